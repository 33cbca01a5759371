"""An objective's value at control settings, given the surrogates.

An `Estimate` gives the value by the predictions, posterior draws of it, their mean, and its change
with one more run. A `NodeEstimate` does so on a quadrature rule, and a `TailEstimate` on rays; both
read a `Source`, which may be a column, a curve or a function. A `Goal` holds the estimates of an
objective and its constraints, and turns them into the functions that the solver minimises.
A `Posterior` says how far the truth may lie from an estimate, and a `Limit` whether it keeps a
constraint. `_budgets` has every node budget and size threshold.
"""

from ._bind import estimate_of, uses_rays
from ._bound import deviations_of
from ._budgets import (
    CELLS_PER_BATCH,
    FEW_RAYS,
    LEAST_PROBABILITY,
    REPORT,
    SCREEN,
    SEARCH,
    Resolution,
    least_resolved,
)
from ._control_variate import ControlVariate
from ._estimate import Estimate, Sensitivity, UncertainEstimate, interval_of
from ._failure import FailureExcess
from ._function import ResponseFunction
from ._goal import Goal
from ._interval import Posterior, posterior_of, rough_half_width
from ._joint import joint_sample
from ._limit import Limit
from ._moments import column_intervals, column_moments
from ._on_nodes import NodeEstimate
from ._probability import ProbabilityEstimate
from ._response import Response
from ._source import Source, source_of, space_of
from ._tail import TailEstimate

__all__ = [
    "CELLS_PER_BATCH",
    "FEW_RAYS",
    "LEAST_PROBABILITY",
    "REPORT",
    "SCREEN",
    "SEARCH",
    "ControlVariate",
    "Estimate",
    "FailureExcess",
    "Goal",
    "Limit",
    "NodeEstimate",
    "Posterior",
    "ProbabilityEstimate",
    "Resolution",
    "Response",
    "ResponseFunction",
    "Sensitivity",
    "Source",
    "TailEstimate",
    "UncertainEstimate",
    "column_intervals",
    "column_moments",
    "deviations_of",
    "estimate_of",
    "interval_of",
    "joint_sample",
    "least_resolved",
    "posterior_of",
    "rough_half_width",
    "source_of",
    "space_of",
    "uses_rays",
]
