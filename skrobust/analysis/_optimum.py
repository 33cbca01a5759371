"""From a goal to the robust setting: solve, describe the result, and warn if it is uncertain."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._acquisition import candidate_settings, regret_bound
from .._estimation import (
    REPORT,
    SCREEN,
    SEARCH,
    FailureExcess,
    Goal,
    Limit,
    column_moments,
    interval_of,
)
from .._solver import Function, Solution, minimize, roughly_least, typical_sizes
from .._surrogate import Surrogates, to_check
from .._typing import Floats, Integers
from ..factors._region import Predicate, Region
from ..objectives import Mean
from ..objectives._constraints import sign_of
from . import _account, _diagnostics
from ._extrapolation import warn_if_noise_is_missed
from ._failure_checks import warn_of_failures_at
from ._limit_checks import check_limits
from ._resolution import check_own_event
from ._result import RobustSetting, findings_in, set_account
from ._summary import MOMENTS, main_moments
from ._tail_checks import check_tails_of_result

_CENTRING = 1e-6  # of a cost's typical size: below any price, and far above a difference's rounding
_MOST_SAFE_TRIALS = 3  # each is a whole search, and if these are not feasible, few others are
_SHARPNESS = 30.0  # of the smooth maximum, which then errs by a few hundredths of a typical excess


def find_optimum(
    goal: Goal,
    surrogates: Surrogates,
    region: Region,
    plug_in: bool,
    seed: int,
    failure: FailureExcess | None = None,
    units: Mapping[Hashable, str] | None = None,
    feasible: Predicate | None = None,
    outliers: Sequence[str] = (),
) -> RobustSetting:
    """Return the best allowed setting, by the predictions or by the posterior expectations.

    If runs have failed, it is the best that is known to work, if there is one. The responses'
    `units`, any `feasible` of this call alone, and words on the `outliers` are for the account.
    """
    solution = optimum = _solve(goal, region, plug_in, np.random.default_rng(seed))
    of_bound = goal.avoiding(failure)
    if failure:
        solution, works = _known_to_work(goal, region, optimum, failure, plug_in, seed)
        warn_of_failures_at(failure, optimum.setting, solution.setting, works)
        if solution is not optimum:  # a few failures do not show how far the simulator still works
            of_bound = goal
    result = _describe(goal, surrogates, region, solution, plug_in, seed)
    result = replace(result, regret_bound=_bound(of_bound, region, solution, seed))
    question = _account.Question(goal.objective, tuple(goal.constraints), feasible, plug_in)
    levels = _account.levels_of(solution.setting, region)
    account = _account_for(result, question, levels, goal, surrogates, units or {})
    account.lines += [("outliers", each) for each in outliers]
    set_account(result, account)
    if result.feasible:
        _warn_if_flat(goal, region, optimum)
    for surrogate in to_check(goal.surrogates).values():
        warn_if_noise_is_missed(surrogate, solution.setting[None])
    for limit in goal.limits:
        check_own_event(limit, solution.setting)
    account.unsettled = check_limits(goal, solution.setting, result, plug_in)
    check_tails_of_result(goal, solution.setting, result, plug_in)
    return result


def _known_to_work(
    goal: Goal, region: Region, optimum: Solution, failure: FailureExcess, plug_in: bool, seed: int
) -> tuple[Solution, bool]:
    """Return the best solution that is known to work, and True; or the nearest to that, and False.

    The classifier first keeps it from where runs fail. Controls whose values are still in doubt
    are then held at values that are known to work, and the others are chosen again.
    """
    solution, held = optimum, dict(region.fixed)
    if is_held_back := bool(failure.is_expected(optimum.setting[None])[0]):
        solution = _solve(goal.avoiding(failure), region, plug_in, np.random.default_rng(seed))
        if not solution.is_feasible:
            return optimum, False
    names = np.array(region.space.control_names)
    while groups := failure.controls_in_doubt(solution.setting, is_held_back):
        controls, narrowed = groups[0][~np.isin(names[groups[0]], list(held))], region.holding(held)
        for setting in _best_known(goal, narrowed, failure, solution.setting, controls):
            values = dict(zip(names[controls].tolist(), setting[controls], strict=True))
            trial = _solve(
                goal, region.holding(held | values), plug_in, np.random.default_rng(seed)
            )
            if trial.is_feasible or not solution.is_feasible:
                break
        else:
            # With nothing left to move, a setting that was only held back may well be known.
            return solution, not (len(controls) or failure.controls_in_doubt(solution.setting))
        held, is_held_back = held | values, False
        point = region.points(trial.setting[None])[0]
        solution = solution._replace(
            setting=trial.setting, point=point, is_feasible=trial.is_feasible
        )
    return solution, True


def _best_known(
    goal: Goal, region: Region, failure: FailureExcess, setting: Floats, controls: Integers
) -> Floats:
    """Return the best few allowed settings that are known to work, by changing these controls."""
    if not len(controls):
        return np.empty((0, len(setting)))
    space = region.space
    names = {space.control_names[each] for each in controls}
    for mixture in space.mixtures:  # whose other parts make up the total
        names |= set(mixture.parts) if names & set(mixture.parts) else set()
    settings = failure.near_successes(
        setting, np.flatnonzero(np.isin(space.control_names, list(names)))
    )
    settings = np.unique(region.settings(region.points(settings)), axis=0)  # as they can be set
    settings = settings[
        region.allows_settings(settings) & failure.is_known_to_work(settings, controls)
    ]
    if not len(settings):
        return settings
    rows = goal.predicted(settings, SCREEN)
    violations = np.maximum(rows[:, 1:] / typical_sizes(rows)[1:], 0).sum(axis=1)
    return settings[np.lexsort([rows[:, 0], violations])[:_MOST_SAFE_TRIALS]]


def _describe(
    goal: Goal, surrogates: Surrogates, region: Region, solution: Solution, plug_in: bool, seed: int
) -> RobustSetting:
    settings = solution.setting[None]
    working = goal.estimate.stated(settings, plug_in)
    value = float(goal.estimate.from_working(working)[0])
    _check_finite(goal, value)
    low, high = interval_of(goal.estimate, settings, working, seed, "optimum")[:, 0].tolist()
    by_name = column_moments(surrogates, settings)
    responses = pd.DataFrame(np.vstack(list(by_name.values())), list(by_name), MOMENTS)
    main = main_moments(by_name, goal.estimate, settings)
    mean, std = [responses[each] for each in MOMENTS] if main is None else main[0].tolist()
    limits = pd.DataFrame(
        [_describe_limit(each, settings, plug_in) for each in goal.limits],
        list(map(repr, goal.constraints)),
        ["value", "met", "value_lower", "value_upper", "probability"],
    )
    return RobustSetting(
        setting=region.space.present_setting(solution.setting),
        value=value,
        interval=None if np.isnan(low) else (low, high),
        mean=mean,
        std=std,
        responses=responses,
        feasible=solution.is_feasible,
        constraints=limits.iloc[:, :2].copy(),
        constraint_intervals=limits.iloc[:, 2:].copy(),
        units=dict(region.space.control_units),
    )


def _bound(goal: Goal, region: Region, solution: Solution, seed: int) -> float | None:
    """Return the regret bound, if the models have posteriors."""
    if any(each.parts and not each.has_posterior for each in goal.estimates):
        return None
    if not solution.is_feasible:
        return np.inf
    if not goal.has_posterior:  # all is known
        return 0.0
    candidates = candidate_settings(goal, region, np.random.default_rng(seed))
    return regret_bound(goal, region, solution.point, candidates, seed)


def _account_for(
    result: RobustSetting,
    question: _account.Question,
    levels: dict[str, _account.SpeltValue],
    goal: Goal,
    surrogates: Surrogates,
    units: Mapping[Hashable, str],
) -> _account.Account:
    wording = question.wording(surrogates, units)
    lines = list(_account.finding_lines(findings_in(result, question, wording)))
    lines += _account.regret_line(result.regret_bound, question.objective, wording)
    if not result.interval:
        lines.append(("intervals", "none, as the regressor has no posterior"))
    lines += _account.moment_lines(result.responses, surrogates, wording)
    lines += _account.scatter_line(surrogates, wording)
    lines += _account.fit_line(goal.surrogates, wording)
    n_runs = max(each.n_runs for each in surrogates.values())
    words = _account.words_by_repr(question, wording)
    return _account.Account(levels, lines, words, n_runs, question)


def _describe_limit(limit: Limit, settings: Floats, plug_in: bool) -> tuple[Any, ...]:
    estimate, is_met = limit.estimate, bool(limit.is_met(settings, plug_in)[0])
    value = estimate.from_working(estimate.stated(settings, plug_in))[0]
    if not (posterior := limit.posterior(settings, plug_in)):
        return value, is_met, np.nan, np.nan, np.nan
    ends = estimate.from_working(np.append(posterior.lower, posterior.upper))
    return value, is_met, *ends, limit.probability(posterior)[0]


def _warn_if_flat(goal: Goal, region: Region, optimum: Solution) -> None:
    if len(optimum.sample) > 1:
        tried = np.vstack([region.settings(optimum.sample), optimum.setting])
        rows = np.vstack([optimum.sample_rows, goal.predicted(optimum.setting[None], SCREEN)])
        _diagnostics.warn_if_flat(goal.estimate, tried, rows[:, 0])


def _solve(goal: Goal, region: Region, plug_in: bool, rng: np.random.Generator) -> Solution:
    """Screen by the predictions on few nodes, search on more, and end on those that report."""
    uses_posterior = goal.has_posterior and not plug_in
    is_posterior_too_slow = uses_posterior and goal.has_many_runs
    exact = partial(goal.expected if uses_posterior else goal.predicted, resolution=REPORT)
    search = partial(goal.predicted if is_posterior_too_slow else exact, resolution=SEARCH)
    functions: list[Function] = [partial(goal.predicted, resolution=SCREEN), search]
    judge: Function | None = None
    reference: Function | None = None
    if goal.has_tails or goal.has_confidence:
        reference = partial(goal.reported, is_plug_in=plug_in) if goal.has_limits else None
    elif is_posterior_too_slow and not goal.has_limits:
        judge = exact  # with no limit to keep, it only picks among the local optima
    elif is_posterior_too_slow or not goal.is_search_exact:
        functions.append(exact)
    if region.space.tolerances and goal.has_limits and not goal.estimate.parts:
        sample = region.settings(region.cover(6, rng))  # a rough size will do
        centred = partial(_design_centring, typical_sizes(functions[0](sample)))
        functions, reference = list(map(centred, functions)), reference and centred(reference)
    hints = [] if goal.is_smooth else extremes_of(goal, region, rng)
    return minimize(
        functions,
        region,
        rng,
        is_smooth=goal.is_smooth,
        judge=judge,
        reference=reference,
        hints=hints,
        is_sampled=goal.has_tails,
        is_reference_far=goal.has_confidence,
    )


def _design_centring(sizes: Floats, function: Function) -> Function:
    """Among settings of one cost, prefer that which is farthest inside its limits.

    The cost of some grades seldom depends on the controls, which would then be left anywhere that
    is just feasible. So a tiny multiple of a smooth maximum of the excesses is added to it.
    """

    def centred(settings: Floats) -> Floats:
        rows = function(settings)
        excesses = np.arcsinh(np.nan_to_num(rows[:, 1:] / sizes[1:]))
        worst = special.logsumexp(_SHARPNESS * excesses, axis=1) / _SHARPNESS
        return np.column_stack([rows[:, 0] + _CENTRING * sizes[0] * worst, rows[:, 1:]])

    return centred


def extremes_of(goal: Goal, region: Region, rng: np.random.Generator) -> list[Floats]:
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
            "Declare the noise that moves it, pass scatter='include' if the runs scatter, or use "
            "an objective such as NominalTheBest."
        )
    raise ValueError(
        f"{goal.objective!r} is infinite at {where}, as the response may be zero or negative. Use "
        "Mean(maximize=True) or MeanStd(k, maximize=True)."
    )
