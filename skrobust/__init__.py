"""Robust parameter design with simulators, in scikit-learn's manner."""

from . import criteria, kernels, objectives
from .analysis import RobustGPEvaluator, RobustSetting
from .designs import (
    CrossArray,
    DoubleTransformNoise,
    HybridTransformNoise,
    JitteredCrossArray,
    MaximinLHD,
    MaxProLHD,
    OptimalDesign,
)
from .factors import Control, Noise
from .kriging import Kriging

__version__ = "0.1.0"

__all__ = [
    "Control",
    "CrossArray",
    "DoubleTransformNoise",
    "HybridTransformNoise",
    "JitteredCrossArray",
    "Kriging",
    "MaxProLHD",
    "MaximinLHD",
    "Noise",
    "OptimalDesign",
    "RobustGPEvaluator",
    "RobustSetting",
    "criteria",
    "kernels",
    "objectives",
]
