"""Where to run the simulator."""

from ._cross import CrossArray, JitteredCrossArray
from ._hypercube import MaximinLHD, MaxProLHD
from ._optimal import OptimalDesign
from ._robust import RobustDesign
from ._transform import DoubleTransformNoise, HybridTransformNoise

__all__ = [
    "CrossArray",
    "DoubleTransformNoise",
    "HybridTransformNoise",
    "JitteredCrossArray",
    "MaxProLHD",
    "MaximinLHD",
    "OptimalDesign",
    "RobustDesign",
]
