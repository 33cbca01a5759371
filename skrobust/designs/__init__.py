"""Where to run the simulator."""

from ._cross import CrossArray, JitteredCrossArray
from ._double import DoubleTransformNoise
from ._hybrid import HybridTransformNoise
from ._hypercube import MaximinLHD, MaxProLHD
from ._optimal import OptimalDesign
from ._robust import RobustDesign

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
