"""Reasons not to trust a result, each as a warning that says what to do."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._display import with_unit
from .._estimation import (
    LEAST_PROBABILITY,
    REPORT,
    SCREEN,
    Estimate,
    Limit,
    NodeEstimate,
    TailEstimate,
    least_resolved,
)
from .._surrogate import FittedSurrogate
from .._tables import rows
from .._typing import Floats
from .._warn import warn
from ..factors._scales import Range
from ..factors._space import FactorSpace
from ..objectives._built_in import BuiltInObjective, least_probability
from ..objectives._constraints import Constraint, signed_limits
from ..objectives._specification import FailureProbability

_RESOLUTION = 1e-4  # of the response's spread: smaller differences mean nothing
_NODE_ERROR = 0.02  # of the response's standard deviation: about twice what sound nodes leave


def warn_if_extrapolating(space: FactorSpace, settings: pd.DataFrame) -> None:
    """Warn of settings outside the controls' ranges."""
    for name in space.control_names:
        scale = space.scales[name]
        outside = np.abs(Range.code(scale, settings[name].to_numpy()) - 0.5) > 0.5 + 1e-6
        if outside.any():
            ends = with_unit(f"{scale.low} to {scale.high}", space.units.get(name))
            warn(
                f"Control {name!r} lies outside its range, {ends}, in "
                f"{rows(settings.index[outside])}. The model extrapolates there; check the units, "
                "or widen the range and add runs."
            )


def warn_if_heavy_tailed(space: FactorSpace) -> None:
    """Warn of noise whose moments, and so perhaps the response's, do not exist."""
    if names := space.heavy_tailed:
        warn(
            f"The noise {names} has no finite variance, or one that lies too far out in its tails "
            "to integrate. The response may have no mean or standard deviation, and those reported "
            "may be far too small. Truncate the distribution to the range that can really occur."
        )


def warn_if_unresolved(estimate: Estimate, tail: float) -> None:
    """Warn if an objective turns on a probability that is too small for its estimate."""
    least, remedy = LEAST_PROBABILITY, "MeanStd(k)"
    if isinstance(estimate, NodeEstimate):
        least, remedy = least_resolved(estimate.response.space), "OutOfSpec, Quantile or CVaR"
    if tail < 0.999 * least:  # not for the rounding in 1 - q
        warn(
            f"{estimate.objective!r} turns on a probability of {tail:.1g}, but the noise nodes "
            f"resolve only {least:g}. The result is rough; for rarer events, use {remedy}."
        )


def warn_if_own_event_is_rare(estimate: Estimate, constraint: Constraint, setting: Floats) -> None:
    """Do as `warn_if_unresolved`, for a limit on a probability that the user has written.

    It is known as one by its values when there is no noise, which are only 0 and 1.
    """
    if not isinstance(estimate, NodeEstimate) or isinstance(estimate.objective, FailureProbability):
        return
    space, limits = estimate.response.space, [limit for _, limit in signed_limits(constraint)]
    tail = min(min(abs(limit), abs(1 - limit)) for limit in limits)
    if estimate.is_smooth or tail >= least_resolved(space):
        return
    responses = estimate.response.table(setting[None], estimate.rule(REPORT))[0]
    without_noise = estimate.reduce(np.column_stack([responses, responses]), np.full(2, 0.5))
    if set(without_noise) == {0, 1}:
        warn_if_unresolved(estimate, tail)


def warn_if_flat(estimate: Estimate, settings: Floats, values: Floats) -> None:
    """Warn if a sample of settings differ by no more than a negligible change in the response."""
    estimate = estimate.on_nodes if isinstance(estimate, TailEstimate) else estimate
    if not (isinstance(estimate, NodeEstimate) and np.isfinite(values).all()):
        return
    if not any(isinstance(each, FittedSurrogate) for each in estimate.surrogates.values()):
        return
    rule, negligible = SCREEN.inducing_rule(estimate.response.space), 0.0
    # The response's spread is taken over the deciles of the sample. Its effect is judged at the
    # median, as the best setting may be near a pole, such as that of Cpk.
    quantiles = values.argsort()[np.linspace(0, len(values) - 1, 11).astype(int)]
    table = estimate.response.table(settings[quantiles], rule)
    responses, nudge = table[len(table) // 2], _RESOLUTION * table.std()
    if estimate.is_smooth:
        outwards = np.where(responses > responses @ rule[1], nudge, -nudge)
        moved = [responses, responses + nudge, responses - nudge, responses + outwards]
        negligible = np.ptp(
            np.nan_to_num(estimate.reduce(np.array(moved), rule[1]), posinf=0, neginf=0)
        )
    if not np.ptp(table) or np.ptp(values) <= negligible:
        warn(
            f"No setting is better than another: by this model, {estimate.objective!r} is the same "
            "at every setting that was tried, so the one returned is arbitrary. Choose another "
            "objective, or check that the response depends on the factors."
        )


def warn_if_not_smooth(estimate: Estimate, setting: Floats) -> None:
    """Warn if a user's code was taken as smooth, but the nodes for steps give another value.

    The difference must exceed what a small change in the response's mean, spread or shape makes.
    """
    if not (isinstance(estimate, NodeEstimate) and estimate.is_smooth):
        return
    if isinstance(estimate.objective, BuiltInObjective) and not callable(
        estimate.objective.response
    ):
        return
    rule = estimate.response.rule(REPORT, is_smooth=False)
    responses, weights = estimate.response.table(setting[None], rule)[0], rule[1]
    centred = responses - responses @ weights
    deviation = np.sqrt(centred**2 @ weights)
    if not deviation > 0:
        return
    changes = _NODE_ERROR * deviation * (centred / deviation) ** np.arange(3)[:, None]
    table = responses + np.vstack([0 * centred, changes, -changes])
    sampled, *moved = estimate.reduce(table, weights)
    stated = estimate.predicted(setting[None])[0]
    if np.isfinite([stated, *moved]).all() and not np.isclose(stated, sampled, 1e-6, np.ptp(moved)):
        warn(
            f"{estimate.objective!r} is {stated:.4g} on the nodes for smooth objectives, but "
            f"{sampled:.4g} on those for steps and tails. If it has a kink or looks at a "
            "tail, write it as a subclass of Objective with smooth = False."
        )


def warn_if_undefined(estimate: Estimate, values: pd.Series) -> None:
    """Warn of the settings at which an objective has no value."""
    if values.isna().any():
        warn(
            f"{estimate.objective!r} has no value in {rows(values.index[values.isna()])}. It must "
            "be finite wherever the noise can take the responses; clip them, as with np.maximum, "
            "before a root or a logarithm."
        )


def warn_if_unreliable(
    space: FactorSpace, estimates: Iterable[Estimate], limits: Iterable[Limit] = ()
) -> None:
    """Warn of all that the integration cannot do for some objectives, and under constraints."""
    warn_if_heavy_tailed(space)
    for estimate in estimates:
        warn_if_unresolved(estimate, least_probability(estimate.objective))
    for limit in limits:
        tail = least_probability(limit.estimate.objective, limit.constraint.upper)
        warn_if_unresolved(limit.estimate, tail)
