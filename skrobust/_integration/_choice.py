"""Choosing how each objective is estimated."""

from functools import singledispatch
from typing import Any

import numpy as np

from .._model._model import Models, space_of
from ..factors._space import FactorSpace
from ..objectives import AnyOutOfSpec, CVaR, Mean, Objective, OutOfSpec, Quantile
from ..objectives._checks import check_fits
from ..objectives._constraints import Cost, Quantity, sign_of
from ..objectives._specification import Excess, FailureProbability, is_share, limits_of
from ._any_case import AnyCase, AnyCaseRays, OnePart, Sides
from ._cases import Cases
from ._effort import suits_rays
from ._integrator import Integrator, KnownCost
from ._quadrature import Quadrature
from ._rays import ProbabilityRays, QuantileRays, RateRays
from ._source import ColumnSource, CurveLoss, Margins, Source, WorstMargin, source_of
from ._worst_case import worst_case


def integrator_for(objective: Any, models: Models, seed: int = 0, side: float = 0.0) -> Integrator:
    """Bind an objective to the models, at its worst conditions.

    Those are where it is greatest for a `side` of 1, and least for -1; by default, as it is sought.
    """
    own, space = one_case_integrator(objective, models, seed), space_of(models)
    if not isinstance(objective, Objective):
        return own
    held = space.read_at(objective.at, repr(objective))
    if not space.conditions:
        return own
    if not is_share(objective):
        return worst_case(own, Cases(space, held), side or sign_of(objective))
    sides = Sides(limits_of(objective), models)
    if isinstance(own, ProbabilityRays):
        return AnyCaseRays(own, sides)
    source, reducer = _by_worst_margin(objective, models)
    if source.noise_space(space).distributions:
        return AnyCase(own, Quadrature(objective, source, space, reducer, seed), sides)
    return OnePart(own, Quadrature(objective, source, space, Excess(), seed), sides)


def rebound(integrator: Integrator, models: Models) -> Integrator:
    """Return the same figure of other models."""
    if integrator.side:
        return integrator_for(integrator.objective, models, integrator.seed, integrator.side)
    return one_case_integrator(integrator.objective, models, integrator.seed)


@singledispatch
def one_case_integrator(objective: Any, models: Models, seed: int = 0) -> Integrator:
    """Bind an objective to the models. A new integrator registers here, for its objectives."""
    source, reducer = _as_one_number(objective, models)
    on_nodes = Quadrature(objective, source, space_of(models), reducer, seed)
    is_rate = type(objective) is Mean and source.column and source.column.is_two_valued
    if is_rate and suits_rays(on_nodes.tabulator.space):
        above = OutOfSpec(upper=np.mean(source.bounds), response=objective.response)
        return RateRays(on_nodes, Margins([above], models))
    if not uses_rays(objective, on_nodes.tabulator.space):
        return on_nodes
    if isinstance(objective, Quantile | CVaR):
        return QuantileRays(on_nodes, objective)
    margins = source.of_limits if isinstance(source, WorstMargin) else None
    return ProbabilityRays(on_nodes, margins or Margins(limits_of(objective), models))


@one_case_integrator.register
def _for_cost(cost: Cost, models: Models, seed: int = 0) -> Integrator:
    return KnownCost(cost, space_of(models))


def uses_rays(quantity: Quantity, space: FactorSpace) -> bool:
    """Tell whether it is integrated on rays. A subclass is not, as it may reduce in its own way."""
    return type(quantity) in (OutOfSpec, AnyOutOfSpec, Quantile, CVaR) and suits_rays(space)


def _as_one_number(objective: Objective, models: Models) -> tuple[Source, Objective]:
    """Return a source of one number for each part, and the objective that gives J from it."""
    if isinstance(objective, AnyOutOfSpec):
        return _by_worst_margin(objective, models)
    source = source_of(objective.response, models, repr(objective))
    check_fits(objective, source.labels)
    if isinstance(source, ColumnSource) and source.labels:
        if isinstance(objective, OutOfSpec):
            return _by_worst_margin(objective, models)
        return CurveLoss(objective, source), Mean()
    return source, objective


def _by_worst_margin(objective: FailureProbability, models: Models) -> tuple[Source, Objective]:
    return WorstMargin(Margins(limits_of(objective), models), models), OutOfSpec(lower=0)
