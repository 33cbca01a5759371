"""From a goal to the robust setting: solve, describe the result, and say what is doubtful."""

from functools import partial

import numpy as np
import pandas as pd

from .._estimation import REPORT, SCREEN, SEARCH, Goal, column_moments, interval_at
from .._solver import Function, Solution, minimize, roughly_least
from .._surrogate import Surrogates, to_check
from .._typing import Floats
from .._warn import warn
from ..factors._region import Region
from ..objectives import Mean
from ..objectives._constraints import sign_of
from . import _diagnostics
from ._extrapolation import warn_if_noise_is_missed
from ._result import RobustSetting
from ._summary import MOMENTS, main_moments
from ._tail_checks import check_tails_of_result


def find_optimum(
    goal: Goal, surrogates: Surrogates, region: Region, plug_in: bool, seed: int
) -> RobustSetting:
    """Return the best allowed setting, by the predictions or by the posterior expectations."""
    solution = _solve(goal, region, plug_in, np.random.default_rng(seed))
    settings = solution.setting[None]
    values = [(each.predicted if plug_in else each.expected)(settings) for each in goal.estimates]
    value = float(goal.estimate.from_working(values[0])[0])
    _check_finite(goal, value)
    interval = interval_at(goal.estimate, solution.setting, float(values[0][0]), seed)
    by_name = column_moments(surrogates, settings)
    responses = pd.DataFrame(np.vstack(list(by_name.values())), list(by_name), MOMENTS)
    main = main_moments(by_name, goal.estimate, settings)
    mean, std = [responses[each] for each in MOMENTS] if main is None else main[0].tolist()
    constraints = _constraint_table(goal, values[1:])
    result = RobustSetting(
        setting=region.space.present_setting(solution.setting),
        value=value,
        interval=interval,
        mean=mean,
        std=std,
        responses=responses,
        feasible=solution.is_feasible,
        constraints=constraints,
    )
    _check_result(goal, region, solution, result)
    check_tails_of_result(goal, solution.setting, result, plug_in)
    return result


def _check_result(goal: Goal, region: Region, solution: Solution, result: RobustSetting) -> None:
    settings = solution.setting[None]
    if not result.feasible:
        warn(f"No setting meets the constraints. Relax one, or widen the ranges.\n{result!r}")
    elif len(solution.sample) > 1:
        tried = np.vstack([region.settings(solution.sample), settings])
        rows = np.vstack([solution.sample_rows, goal.predicted(settings, SCREEN)])
        _diagnostics.warn_if_flat(goal.estimate, tried, rows[:, 0])
    for surrogate in to_check(goal.surrogates).values():
        warn_if_noise_is_missed(surrogate, settings)
    for estimate in goal.estimates:
        _diagnostics.warn_if_not_smooth(estimate, solution.setting)
    for estimate, constraint in zip(goal.bounded, goal.constraints, strict=True):
        _diagnostics.warn_if_own_event_is_rare(estimate, constraint, solution.setting)


def _solve(goal: Goal, region: Region, plug_in: bool, rng: np.random.Generator) -> Solution:
    """Screen by the predictions on few nodes, search on more, and end on those that report."""
    uses_posterior = goal.has_posterior and not plug_in
    is_posterior_too_slow = uses_posterior and goal.has_many_runs
    exact = partial(goal.expected if uses_posterior else goal.predicted, resolution=REPORT)
    search = partial(goal.predicted if is_posterior_too_slow else exact, resolution=SEARCH)
    functions: list[Function] = [partial(goal.predicted, resolution=SCREEN), search]
    judge = reference = None
    if goal.has_tails:
        reference = exact if goal.constraints else None
    elif is_posterior_too_slow and not goal.constraints:
        judge = exact  # with no limit to keep, it only picks among the local optima
    elif is_posterior_too_slow or not goal.is_search_exact:
        functions.append(exact)
    hints = [] if goal.is_smooth else _extremes(goal, region, rng)
    return minimize(
        functions,
        region,
        rng,
        is_smooth=goal.is_smooth,
        judge=judge,
        reference=reference,
        hints=hints,
        is_sampled=goal.has_tails,
    )


def _extremes(goal: Goal, region: Region, rng: np.random.Generator) -> list[Floats]:
    """Return the points where each response's mean is least and greatest.

    An objective with steps may be flat everywhere but near one of them, as when nearly every
    setting fails a limit. A sample would miss that.
    """
    sample, points = region.cover(8, rng), []  # a mean is smooth, so a few hundred points do
    names = {name for each in goal.estimates if not each.is_smooth for name in each.surrogates}
    for name in filter(names.__contains__, to_check(goal.surrogates)):
        for maximize in (False, True):
            mean = Goal(Mean(maximize, response=name), [], goal.surrogates)
            function = partial(mean.predicted, resolution=SCREEN)
            points.append(roughly_least(function, region, sample, rng))
    return points


def _check_finite(goal: Goal, value: float) -> None:
    if np.isfinite(value):
        return
    where = "every setting that was tried" + " and keeps the constraints" * bool(goal.constraints)
    if np.isnan(value):
        raise ValueError(
            f"{goal.objective!r} has no value at {where}. It must be finite wherever the noise can "
            "take the responses; clip them, as with np.maximum, before a root or a logarithm."
        )
    if sign_of(goal.objective) * value < 0:
        raise ValueError(
            f"{goal.objective!r} is infinite at its best, as where the response has no spread. "
            "Declare the noise that moves it, or use an objective such as NominalTheBest."
        )
    raise ValueError(
        f"{goal.objective!r} is infinite at {where}, as the response may be zero or negative. Use "
        "Mean(maximize=True) or MeanStd(k, maximize=True)."
    )


def _constraint_table(goal: Goal, values: list[Floats]) -> pd.DataFrame:
    lines = [
        (estimate.from_working(own)[0], all(sign * (own[0] - limit) <= 0 for sign, limit in limits))
        for estimate, limits, own in zip(goal.bounded, goal.limits, values, strict=True)
    ]
    return pd.DataFrame(lines, list(map(repr, goal.constraints)), ["value", "met"])
