"""Robust parameter design with simulators, in scikit-learn's manner."""

from . import criteria, objectives
from .analysis import RobustGPEvaluator, RobustSetting
from .designs import CrossArray, DoubleTransformNoise, JitteredCrossArray, MaximinLHD, MaxProLHD
from .factors import Control, Noise
from .kriging import Kriging

__version__ = "0.1.0"

__all__ = [
    "Control",
    "CrossArray",
    "DoubleTransformNoise",
    "JitteredCrossArray",
    "Kriging",
    "MaxProLHD",
    "MaximinLHD",
    "Noise",
    "RobustGPEvaluator",
    "RobustSetting",
    "criteria",
    "objectives",
]
