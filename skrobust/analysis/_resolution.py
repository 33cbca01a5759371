"""Refusing a probability that is too small to be shown."""

from collections.abc import Iterable

import numpy as np

from .._estimation import (
    LEAST_PROBABILITY,
    REPORT,
    Limit,
    NodeEstimate,
    least_resolved,
    uses_rays,
)
from .._typing import Floats
from ..factors._space import FactorSpace
from ..objectives._base import Objective, least_probability, reduce_table
from ..objectives._constraints import Constraint, Quantity, signed_limits
from ..objectives._specification import FailureProbability

# Responses of either sign and any usual size, to try an objective on before there are any runs.
_ANY_RESPONSES = np.outer([-1, 1], np.geomspace(1e-12, 1e12, 200)).ravel()


def check_resolved(
    space: FactorSpace, objectives: Iterable[Quantity], constraints: Iterable[Constraint] = ()
) -> None:
    """Insist that the integration over this noise can give each probability that is asked for."""
    for objective in objectives:
        _check(objective, least_probability(objective), space)
    for each in constraints:
        _check(each.objective, least_probability(each.objective, each.upper), space)
        if isinstance(each.objective, Objective) and _may_be_too_rare(each, space):
            _check_if_probability(each, each.objective, _ANY_RESPONSES, space)


def check_own_event(limit: Limit, setting: Floats) -> None:
    """Do the same for a probability that only shows as one on the responses at a setting."""
    estimate = limit.estimate
    if isinstance(estimate, NodeEstimate) and _may_be_too_rare(
        limit.constraint, estimate.response.space
    ):
        responses = estimate.response.table(setting[None], estimate.rule(REPORT))[0]
        _check_if_probability(
            limit.constraint, estimate.reducer, responses, estimate.response.space
        )


def _tail_of(constraint: Constraint) -> float:
    """Return the least probability that its limits turn on, if they are on a probability."""
    return min(min(abs(limit), abs(1 - limit)) for _, limit in signed_limits(constraint))


def _may_be_too_rare(constraint: Constraint, space: FactorSpace) -> bool:
    is_built_in = isinstance(constraint.objective, FailureProbability)
    return not is_built_in and _tail_of(constraint) < least_resolved(space)


def _check_if_probability(
    constraint: Constraint, objective: Objective, responses: Floats, space: FactorSpace
) -> None:
    """Check a probability that the user has written. With no noise, its values are 0 and 1."""
    try:
        with np.errstate(all="ignore"):
            values = reduce_table(objective, np.column_stack([responses] * 2), np.full(2, 0.5))
    except ValueError:  # as from a table that covers only the true responses
        return
    if set(values) == {0, 1}:
        _check(constraint.objective, _tail_of(constraint), space)


def _check(objective: Quantity, tail: float, space: FactorSpace) -> None:
    least, remedy = least_resolved(space), "For rarer events, use OutOfSpec, Quantile or CVaR."
    if uses_rays(objective, space):
        # The rays reach the very ends of bounded noise, so there a probability can be zero.
        is_bounded = all(np.isfinite(each.support).all() for each in space.distributions)
        least = 0.0 if is_bounded else LEAST_PROBABILITY
        remedy = "The noise has no bound: allow a small share, such as 1e-6, or truncate the noise."
    if tail < 0.999 * least:  # not for the rounding in 1 - q
        raise ValueError(
            f"{objective!r} turns on a probability of {tail:.1g}, but no setting can be shown to "
            f"have one below {least:g}. {remedy}"
        )
