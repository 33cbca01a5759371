"""Warnings of limits that are not met, or that are called met and may not hold."""

import numpy as np

from .._digits import spell_estimate
from .._display import spell, spell_probability
from .._estimation import Goal, Limit, ProbabilityEstimate, UncertainEstimate
from .._typing import Floats
from .._warn import warn
from ._result import RobustSetting
from ._tail_checks import check_tails_along

# A limit that binds is missed slightly about half the time, which is no news. It is clearly missed
# if that takes a change in the response of this fraction of its standard deviation over the noise.
_CLEAR_MISS = 0.1
_MOST_RISK = 0.1  # of a clear miss
_REMEDY = (
    "Leave its confidence at 0.95 to keep to the safe side, add runs with suggest or a search, or "
    "check the setting with confirm."
)


def check_limits(goal: Goal, setting: Floats, result: RobustSetting, is_plug_in: bool) -> list[int]:
    """Warn if the result is not feasible, and of each limit that is met but may well be missed.

    The positions of those limits are returned. With `is_plug_in` the user takes the predictions as
    true, so the model is not judged.
    """
    if not result.feasible:
        warn(
            "No setting meets the constraints, as far as the runs can "
            f"tell{_remedy(goal, result)}\n{result!r}"
        )
    unsettled = []
    for position, limit in enumerate(goal.limits):
        if not result.constraints["met"].iloc[position] or is_plug_in or limit.confidence:
            continue
        if (risk := _risk_of_clear_miss(limit, setting)) > _MOST_RISK:
            unsettled.append(position)
            lower, upper, _ = result.constraint_intervals.iloc[position]
            is_share = isinstance(limit.estimate, ProbabilityEstimate)
            _, ends = spell_estimate(lower, (lower, upper), is_share=is_share)
            warn(
                f"{limit.constraint!r} is met in expectation, but the runs cannot tell whether it "
                f"holds, and it may well be missed: its 90% interval is {ends or spell(lower)}, "
                f"and the probability of a clear miss is {spell_probability(risk)}. {_REMEDY}"
            )
    return unsettled


def check_limits_along(goal: Goal, settings: Floats, is_plug_in: bool) -> None:
    """Warn of each limit that may well be missed along a Pareto front.

    A posterior is slow, so of the settings at which a limit binds most, only a few are checked.
    """
    for limit in goal.limits:
        if not (isinstance(limit.estimate, UncertainEstimate) and limit.estimate.parts):
            continue
        values = limit.estimate.stated(settings, is_plug_in)
        excesses = np.max([sign * (values - level) for sign, level in limit.sides.items()], axis=0)
        tolerance = limit.estimate.tolerance(settings[excesses.argmax()], _CLEAR_MISS)
        tightest = np.flatnonzero(excesses >= excesses.max() - tolerance)
        checked = np.unique([excesses.argmax(), *tightest[[0, -1]]])
        upper = limit.constraint.upper if isinstance(limit.estimate, ProbabilityEstimate) else None
        check_tails_along(limit.estimate, settings, None, is_plug_in, upper or 0.0)
        if is_plug_in or limit.confidence:
            continue
        risks = np.array([_risk_of_clear_miss(limit, each) for each in settings[checked]])
        if risks.max() > _MOST_RISK:
            warn(
                f"{limit.constraint!r} is met in expectation, but the runs cannot tell whether it "
                "holds, and it may well be missed along the front: in row "
                f"{checked[risks.argmax()]}, the probability of a clear miss is "
                f"{spell_probability(risks.max())}. {_REMEDY}"
            )


def _risk_of_clear_miss(limit: Limit, setting: Floats) -> float:
    posterior, estimate = limit.posterior(setting[None], False), limit.estimate
    if not (posterior and isinstance(estimate, UncertainEstimate) and estimate.parts):
        return 0.0
    return 1 - limit.probability(posterior, estimate.tolerance(setting, _CLEAR_MISS))[0]


def _remedy(goal: Goal, result: RobustSetting) -> str:
    missed = [x for x, met in zip(goal.limits, result.constraints["met"], strict=True) if not met]
    if all(each.confidence for each in missed):
        return (
            ", with the confidence asked for. If the interval is wide, add runs with suggest or a "
            "search. Otherwise relax a limit, or widen the ranges."
        )
    return ". Relax one, or widen the ranges."
