"""An objective's value at control settings, given the surrogates.

An `Estimate` gives the value by the predictions, posterior draws of it, their mean, and its change
with one more run. A `NodeEstimate` does so on a quadrature rule, and a `TailEstimate` on rays; both
read a `Source`, which may be a column, a curve or a function. A `Goal` holds the estimates of an
objective and its constraints, and turns them into the functions that the solver minimises.
`_budgets` has every node budget and size threshold.
"""

from ._bind import estimate_of
from ._budgets import (
    FEW_RAYS,
    LEAST_PROBABILITY,
    REPORT,
    SCREEN,
    SEARCH,
    Resolution,
    least_resolved,
)
from ._estimate import Estimate, Sensitivity, UncertainEstimate
from ._function import ResponseFunction
from ._goal import Goal
from ._interval import interval_at, posterior_sample
from ._moments import column_moments
from ._on_nodes import NodeEstimate
from ._probability import ProbabilityEstimate
from ._tail import TailEstimate

__all__ = [
    "FEW_RAYS",
    "LEAST_PROBABILITY",
    "REPORT",
    "SCREEN",
    "SEARCH",
    "Estimate",
    "Goal",
    "NodeEstimate",
    "ProbabilityEstimate",
    "Resolution",
    "ResponseFunction",
    "Sensitivity",
    "TailEstimate",
    "UncertainEstimate",
    "column_moments",
    "estimate_of",
    "interval_at",
    "least_resolved",
    "posterior_sample",
]
