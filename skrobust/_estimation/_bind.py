"""Choosing how each objective is estimated."""

from .._surrogate import Surrogates
from ..factors._space import FactorSpace
from ..objectives import AnyOutOfSpec, CVaR, Mean, Objective, OutOfSpec, Quantile
from ..objectives._checks import check_fits
from ..objectives._constraints import Cost, Quantity
from ..objectives._specification import FailureProbability, limits_of
from ._budgets import suits_rays
from ._curve_loss import CurveLoss
from ._estimate import Estimate, KnownEstimate
from ._margins import Margins, WorstMargin
from ._on_nodes import NodeEstimate
from ._probability import ProbabilityEstimate
from ._quantile import QuantileEstimate
from ._response import Response
from ._source import ColumnSource, Source, source_of, space_of


def estimate_of(quantity: Quantity, surrogates: Surrogates, seed: int = 0) -> Estimate:
    """Bind an objective or a cost to the surrogates."""
    space = space_of(surrogates)
    if isinstance(quantity, Cost):
        return KnownEstimate(quantity, space)
    source, reducer = _as_one_number(quantity, surrogates)
    on_nodes = NodeEstimate(quantity, Response(source, space), reducer, seed)
    space = on_nodes.response.space
    if not uses_rays(quantity, space):
        return on_nodes
    if isinstance(quantity, Quantile | CVaR):
        return QuantileEstimate(on_nodes, quantity)
    assert isinstance(quantity, FailureProbability)
    margins = source.margins if isinstance(source, WorstMargin) else None
    return ProbabilityEstimate(on_nodes, margins or Margins(limits_of(quantity), surrogates))


def uses_rays(quantity: Quantity, space: FactorSpace) -> bool:
    """Tell whether it is integrated on rays. A subclass is not, as it may reduce in its own way."""
    return type(quantity) in (OutOfSpec, AnyOutOfSpec, Quantile, CVaR) and suits_rays(space)


def _as_one_number(objective: Objective, surrogates: Surrogates) -> tuple[Source, Objective]:
    """Return a source of one number for each part, and the objective that gives J from it."""
    if isinstance(objective, AnyOutOfSpec):
        return _by_worst_margin(objective, surrogates)
    source = source_of(objective.response, surrogates, repr(objective))
    check_fits(objective, source.labels)
    if isinstance(source, ColumnSource) and source.labels:
        if isinstance(objective, OutOfSpec):
            return _by_worst_margin(objective, surrogates)
        return CurveLoss(objective, source), Mean()
    return source, objective


def _by_worst_margin(
    objective: FailureProbability, surrogates: Surrogates
) -> tuple[Source, Objective]:
    return WorstMargin(Margins(limits_of(objective), surrogates), surrogates), OutOfSpec(lower=0)
