"""Where to run the simulator."""

from ._cross import CrossArray, JitteredCrossArray
from ._hypercube import MaximinLHD, MaxProLHD
from ._transform import DoubleTransformNoise

__all__ = ["CrossArray", "DoubleTransformNoise", "JitteredCrossArray", "MaxProLHD", "MaximinLHD"]
