"""Whole studies: the evaluator, the adaptive search, and comparisons of designs."""

from ._campaign import Campaign
from ._compare import compare_designs
from ._confirmation import Confirmation
from ._evaluator import RobustGPEvaluator
from ._robust_search import RobustSearch
from ._study import DesignStudy

__all__ = [
    "Campaign",
    "Confirmation",
    "DesignStudy",
    "RobustGPEvaluator",
    "RobustSearch",
    "compare_designs",
]
