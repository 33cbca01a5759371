"""From a goal of two objectives to its Pareto front: solve, tabulate, and warn if uncertain."""

from functools import partial

import numpy as np
import pandas as pd

from .._display import spell, unused_name
from .._estimation import (
    LEAST_PROBABILITY,
    SCREEN,
    SEARCH,
    Estimate,
    FailureExcess,
    Goal,
    ProbabilityEstimate,
    interval_of,
)
from .._solver import Axes, FrontSolution, non_dominated, pareto_front
from .._surrogate import to_check
from .._typing import Floats
from .._warn import warn
from ..factors._region import Region
from ..objectives._constraints import sign_of
from ..objectives._wording import Wording, is_share
from . import _diagnostics
from ._extrapolation import warn_if_noise_is_missed
from ._failure_checks import warn_if_failures_cut_the_front
from ._limit_checks import check_limits_along
from ._optimum import extremes_of
from ._resolution import check_own_event
from ._tail_checks import check_tails_along

_COLUMNS, _SUFFIXES = ("objective", "other"), ("", "_lower", "_upper")


def find_front(
    goal: Goal, region: Region, count: int, plug_in: bool, seed: int, failure: FailureExcess | None
) -> pd.DataFrame:
    """Return the table that `trade_off` promises."""
    goal = goal.avoiding(failure)
    solution = _solve(goal, region, count, plug_in, np.random.default_rng(seed))
    settings = solution.settings
    if not len(settings):
        warn(
            "No setting meets the constraints and gives both objectives a value, so the front is "
            "empty. Relax a constraint, or widen the ranges; optimize shows the nearest setting."
        )
        return _table(goal, region, settings, np.empty((2, 3, 0)))
    if failure and (safe := [x for x in settings if not failure.controls_in_doubt(x)]):
        settings = np.array(safe)
    n_left_out = len(solution.settings) - len(settings)
    working = np.column_stack([each.stated(settings, plug_in) for each in goal.optimised])
    kept = non_dominated(_signs(goal) * working)
    settings, working = settings[kept], working[kept]
    figures = np.array(
        [
            [each.from_working(own), *interval_of(each, settings, own, seed, "front")]
            for each, own in zip(goal.optimised, working.T, strict=True)
        ]
    )
    _warn_if_no_conflict(goal, figures, plug_in)
    for estimate, rows, own in zip(goal.optimised, solution.sample_rows.T, figures, strict=False):
        if len(settings) > 1:
            _diagnostics.warn_if_flat(estimate, region.settings(solution.sample), rows)
        check_tails_along(estimate, settings, own[2], plug_in)
    for surrogate in to_check(goal.surrogates).values():
        warn_if_noise_is_missed(surrogate, settings)
    for limit in goal.limits:
        check_own_event(limit, settings[0])
    check_limits_along(goal, settings, plug_in)
    if failure:
        warn_if_failures_cut_the_front(failure, settings, n_left_out)
    return _table(goal, region, settings, figures)


def _signs(goal: Goal) -> Floats:
    return np.array([sign_of(each.objective) for each in goal.optimised])


def _solve(
    goal: Goal, region: Region, count: int, plug_in: bool, rng: np.random.Generator
) -> FrontSolution:
    """Screen by the predictions on few nodes, search on more, and keep the limits as reported."""
    signs, uses_posterior = _signs(goal), goal.has_posterior and not plug_in
    is_posterior_too_slow = uses_posterior and goal.has_many_runs
    search = goal.expected if uses_posterior and not is_posterior_too_slow else goal.predicted
    is_exact = goal.is_search_exact and not (
        goal.has_tails or goal.has_confidence or is_posterior_too_slow
    )

    def natural(values: Floats) -> Floats:
        columns = zip(goal.optimised, (signs * values).T, strict=True)
        return signs * np.column_stack([each.from_working(own) for each, own in columns])

    reference = partial(goal.reported_excesses, is_plug_in=plug_in)
    bounds = np.sort(signs * np.column_stack(list(map(_useful_range, goal.optimised))), axis=0)
    return pareto_front(
        [partial(goal.predicted, resolution=SCREEN), partial(search, resolution=SEARCH)],
        region,
        Axes(bounds, natural),
        count,
        rng,
        is_smooth=goal.is_smooth,
        is_sampled=goal.has_tails,
        reference=reference if goal.has_limits and not is_exact else None,
        hints=[] if goal.is_smooth else extremes_of(goal, region, rng),
    )


def _useful_range(estimate: Estimate) -> Floats:
    """Return the working values beyond which a probability is as good as 0 or 1."""
    if isinstance(estimate, ProbabilityEstimate):
        return estimate.to_working(np.array([LEAST_PROBABILITY, 1 - LEAST_PROBABILITY]))
    return np.array([-np.inf, np.inf])


def _warn_if_no_conflict(goal: Goal, figures: Floats, is_plug_in: bool) -> None:
    """Warn if all that an objective gains along a front of several settings may be error."""
    names = " and ".join(repr(each.objective) for each in goal.optimised)
    for estimate, (values, lows, highs) in zip(goal.optimised, figures, strict=True):
        if not is_plug_in and 0 < np.ptp(values) < (highs - lows).min() / 2:
            warn(
                f"{names} do not conflict, as far as the runs can tell: along the whole front "
                f"{estimate.objective!r} changes by {spell(float(np.ptp(values)), 3)}, which is "
                "within its uncertainty. Optimise the other alone, or add runs."
            )
            return


def _table(goal: Goal, region: Region, settings: Floats, figures: Floats) -> pd.DataFrame:
    """Return the settings, then each objective's value and the ends of its interval."""
    table, names = region.space.present_settings(settings), {}
    taken = [name.removesuffix(suffix) for name in table for suffix in _SUFFIXES]
    for title, estimate, own in zip(_COLUMNS, goal.optimised, figures, strict=True):
        name = unused_name(title, taken)
        table = table.assign(**{name + suffix: x for suffix, x in zip(_SUFFIXES, own, strict=True)})
        names[name] = repr(estimate.objective)
    table.attrs = {"objectives": names, "units": dict(region.space.control_units)}
    return table


def add_titles(table: pd.DataFrame, goal: Goal, wording: Wording) -> None:
    """Note what to call a front's goals in a plot, and which of them are shares of parts."""
    goals = dict(zip(table.attrs["objectives"], goal.optimised, strict=True))
    table.attrs["titles"] = {name: wording.title_of(x.objective) for name, x in goals.items()}
    table.attrs["shares"] = [name for name, x in goals.items() if is_share(x.objective)]


def goals_in(table: pd.DataFrame) -> dict[str, str]:
    """Return the columns of a front's two goals, with their titles; none for another table."""
    names = [
        name
        for name in table
        if str(name).rstrip("_") in _COLUMNS and all(name + end in table for end in _SUFFIXES)
    ]
    titles = table.attrs.get("titles") or table.attrs.get("objectives", {})
    return {name: titles.get(name, name) for name in names} if len(names) == 2 else {}
