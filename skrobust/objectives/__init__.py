"""What makes a setting good: reductions of its responses over the noise."""

from ._base import Objective
from ._constraints import Constraint, Cost
from ._losses import ExpectedLoss, LargerTheBetter, SmallerTheBetter
from ._moments import Cpk, Mean, MeanStd, NominalTheBest, SignalToNoise, Variance
from ._specification import AnyOutOfSpec, OutOfSpec
from ._tails import CVaR, Quantile

__all__ = [
    "AnyOutOfSpec",
    "CVaR",
    "Constraint",
    "Cost",
    "Cpk",
    "ExpectedLoss",
    "LargerTheBetter",
    "Mean",
    "MeanStd",
    "NominalTheBest",
    "Objective",
    "OutOfSpec",
    "Quantile",
    "SignalToNoise",
    "SmallerTheBetter",
    "Variance",
]
