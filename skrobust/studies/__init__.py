"""Whole studies: the adaptive search, by hand or not, and comparisons of designs."""

from ._campaign import Campaign
from ._compare import compare_designs
from ._robust_search import RobustSearch
from ._study import DesignStudy

__all__ = ["Campaign", "DesignStudy", "RobustSearch", "compare_designs"]
