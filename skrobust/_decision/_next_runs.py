"""Choosing a batch of runs greedily: each as if those before it were done.

References
----------
Ginsbourger, Le Riche and Carraro (2010), Kriging is well-suited to parallelize optimization; as
described in SMT's manual, "Efficient Global Optimization", under the kriging believer.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import qmc

from .._integration._effort import LOOK_AHEAD
from .._model._curve import combination_of
from .._model._failure import FailureModel
from .._model._fit import Fit
from .._model._model import modelled, space_of
from .._progress import advance
from .._typing import Floats, Integers
from ..factors._distribution import DOUBLE
from ..factors._region import Region
from ..factors._scales import Range
from ..factors._space import FactorSpace
from ._candidates import CandidateSettings, candidate_points, candidate_settings
from ._look_ahead import AcquisitionRule, Fantasies
from ._regret import regret_bound
from ._solve import solve
from ._solver._local_search import random_steps
from ._task import Task

# Of a control's allowed range. Settings that are no farther apart mostly refine the same optimum.
_RADIUS = 0.1
_SAMPLE_EXPONENT = 10  # finds the ends of each range to about 1%

# Candidate runs: so many, and so many more for each run to choose. A round chooses only a few,
# as the look-ahead's memory grows with the square of the candidates.
_N_CANDIDATES, _N_MORE_PER_RUN, _MOST_PER_ROUND = 128, 16, 16
# Acquisition values span decades, and are greatest where there is no run, as where runs fail. The
# plain probability of success would hardly hold the search back.
_POWER_OF_SUCCESS = 4
# Factors on the value of a run that is sure to fail, and of a repeat. Neither is zero, so that the
# rule still picks among them if there are no others.
_SURE_TO_FAIL, _REPEAT = 1e-12, 1e-9
_NO_CHECK = 1e-6  # the same for a run that is to be a check, but is in the wrong place for one
_SAME_RUN = 1e-9  # a distance in coded units that is only rounding

_LEAST_TAIL = 0.004  # of a noise level in the unit cube, which is 3.4 standard deviations
# Chosen by trial: the best setting has this fraction of the runs, and half of all runs are moved
# off their setting, since a run beside several settings can teach more than a run on one.
_AT_THE_BEST, _DISPLACEMENTS = 0.3, (0, 0, 0.05, 0.2)
# Of the candidates: those that have deciding conditions and adjusted knobs, where the others have
# any; and those that go to the condition at which a knob is set, which all others are judged by.
_AS_IN_USE, _WHERE_SET = 0.75, 0.25


class Neighbourhood:
    """Settings are neighbours if they have the same labels, and each other control is close."""

    def __init__(self, region: Region) -> None:
        self._scales = list(region.space.setting_scales.values())
        self.sample = region.settings(region.cover(_SAMPLE_EXPONENT, np.random.default_rng(0)))
        extents = np.ptp(self._coded(self.sample), axis=0)
        radii = np.where([bool(each.labels) for each in self._scales], 0, _RADIUS * extents)
        self._radii = np.where(extents > 0, radii, np.inf)
        self.is_all = not extents.any()  # as when every control is held

    def are_outside(self, settings: Floats, centre: Floats) -> np.ndarray:
        """Tell for each setting whether it is outside the neighbourhood of another."""
        gaps = np.abs(self._coded(settings) - self._coded(centre[None]))
        return np.asarray((gaps > self._radii).any(axis=1))

    def _coded(self, settings: Floats) -> Floats:
        pairs = zip(self._scales, settings.T, strict=True)
        return np.column_stack([x if scale.labels else Range.code(scale, x) for scale, x in pairs])


class Suggestion(NamedTuple):
    """Runs in the user's units, and the setting that is best so far."""

    runs: Floats
    setting: Floats
    is_feasible: bool  # whether it keeps the limits
    regret_bound: float = np.nan  # if the search may stop early


class Stop(NamedTuple):
    """A regret that will do, and the runs that are to check a setting once it is reached."""

    regret: float
    neighbourhood: Neighbourhood
    n_checks: Callable[[Floats], tuple[int, int]]  # at a setting, and outside its neighbourhood


def choose_runs(
    task: Task,
    fit: Fit,
    count: int,
    rule: AcquisitionRule,
    pending: Floats,
    cancelled: Floats | None = None,
    stop: Stop | None = None,
    n_final: int = 0,
) -> Suggestion:
    """Choose `count` runs to follow those of a fit, so as to learn about a task.

    The `pending` runs are under way, and count as the first of this batch. The `cancelled` ones
    teach nothing, but to choose one again is a repeat. The last `n_final` are at the best setting.
    """
    # A known cost rests on no response. Its runs go where the best-known one is least certain.
    names = list(task.models) or [fit.is_known[list(modelled(fit.models))].sum().idxmax()]
    models, failure = {name: task.all_models[name] for name in names}, fit.failure(names)
    if not all(each.has_posterior for each in models.values()):
        raise TypeError(
            "suggest needs the model's uncertainty, and this regressor has no posterior. Use "
            "Kriging or a GaussianProcessRegressor, or add runs with a design's augment."
        )
    task, region, seed, runs = task.avoiding_failure(), task.region, task.seed, fit.inputs
    space = space_of(models)
    n_failed = int((~fit.is_known[names].all(axis=1)).sum())
    # Once a run beyond an end of a range has failed, no other goes beyond that end.
    is_closed = region.space.ends_passed(runs[fit.lost_outside(names)]).any(axis=1)
    limits = np.where(is_closed, region.space.support, [[-np.inf], [np.inf]])
    n_done, chosen = len(runs) - n_failed, pending
    earlier = runs if cancelled is None else np.vstack([runs, cancelled])
    n_pending = len(chosen)
    rng = np.random.default_rng([seed, n_done, n_failed])
    parts = list(dict.fromkeys(p for x in models.values() for p in combination_of([x]).parts))
    # A repeat teaches the scatter, unless others were dropped for agreeing, as with a fixed seed.
    repeat = 1.0 if any(x.scatter and x.n_runs >= n_done for x in parts) else _REPEAT
    points, rough = candidate_points(task, LOOK_AHEAD, rng)
    whole, task = task, task.with_branches(region.settings(rough.points[:1])[0])
    everywhere = candidate_settings(task, points, rough, rng)
    if n_pending:  # which may have been the best of the very candidates that would come next
        rng = np.random.default_rng([seed, n_done, n_failed, n_pending])
    bound = _bound_of_best(task, everywhere) if stop else np.nan
    best = everywhere.recommended()
    setting = region.settings(everywhere.points)[best]
    n_inside, n_outside = stop.n_checks(setting) if stop and bound <= stop.regret else (0, 0)
    n_outside = min(n_outside, count - n_final)
    due = max(n_final, min(n_inside, count - n_outside)), n_outside
    for purpose, size in rounds(count, len(runs) + n_pending, everywhere.is_settled, *due):
        near = stop.neighbourhood if stop and purpose == "outside" else None
        if purpose == "final":
            settings, exploration = everywhere.only(task, solve(whole).found.points[0], rng), 1.0
        else:
            settings, exploration = _in_view(region, everywhere, purpose, near)
        values = region.settings(settings.points)
        probes = {term: term.probe(values, LOOK_AHEAD) for term in task.terms if term.parts}
        n_usual = _N_CANDIDATES + _N_MORE_PER_RUN * size
        cases = [each.cases for each in probes.values() if each.cases is not None]
        candidates, is_moved = candidate_runs(space, region, settings.points, cases, n_usual, rng)
        if tails := [each.points for each in probes.values() if each.is_in_tail]:
            in_tails = runs_in_tails(region, settings.points, np.hstack(tails), n_usual, rng)
            candidates = np.vstack([candidates, in_tails])
        for knob in (each for each in space.adjustments if each.at):
            is_there = rng.random(len(candidates)) < _WHERE_SET
            candidates[is_there] = space.where_set(knob, candidates[is_there])
        candidates, n_candidates = candidates.clip(*limits), len(candidates)
        discounts = _discounts(
            region.space, candidates, np.vstack([earlier, chosen]), repeat, failure
        )
        discounts[:n_usual][is_moved] *= _NO_CHECK if purpose == "final" else 1
        with_pending = np.vstack([candidates, chosen])
        fantasies = Fantasies(task, parts, settings, probes, with_pending, exploration)
        for row in range(n_candidates, len(with_pending)):
            fantasies.condition_on(row)
        centre, controls = setting, region.space.is_control
        for _ in range(size):
            if near:  # each check keeps away from those before it too
                is_outside = near.are_outside(candidates[:, controls], centre)
                discounts *= np.where(is_outside, 1, _NO_CHECK)
            pick = int(np.argmax(rule(fantasies.look_ahead())[:n_candidates] * discounts))
            fantasies.condition_on(pick)
            discounts[(candidates == candidates[pick]).all(axis=1)] *= repeat
            chosen, centre = np.vstack([chosen, candidates[pick]]), candidates[pick, controls]
            advance()
    return Suggestion(chosen[n_pending:], setting, bool(everywhere.is_feasible[best]), bound)


def _in_view(
    region: Region, pool: CandidateSettings, purpose: str, near: Neighbourhood | None
) -> tuple[CandidateSettings, float]:
    """Return the settings that a round is to learn about, and the factor on their deviations."""
    if near:
        settings = region.settings(pool.points)
        pool = pool.first_and(near.are_outside(settings, settings[pool.recommended()]))
    exploration = 1.0 if purpose == "improve" else pool.exploration_to_check()
    return pool.most_promising(exploration), exploration


def _bound_of_best(task: Task, candidates: CandidateSettings) -> float:
    """Return about the regret bound that a full optimisation would end with.

    That would end on any limit that binds, where the recommended setting keeps a little inside.
    """
    if not task.has_posterior:  # all is known
        return 0.0
    if not candidates.is_feasible.any():
        return np.inf
    point = candidates.optimum if task.has_limits else candidates.points[0]
    return regret_bound(task, point, candidates.points)


def rounds(
    count: int, n_earlier: int, is_settled: bool, n_final: int = 0, n_outside: int = 0
) -> Iterator[tuple[str, int]]:
    """Yield the purpose and the size of each round of choices.

    The checks that are due before a stop come first, "outside" the best setting's neighbourhood.
    Most runs "improve" that setting. But a model that is sure of it may be sure of the wrong one,
    and has little to gain from refining it. So every other run is then to "explore". The "final"
    runs of a study are at that setting, with the noise that tells most about its figures.
    """
    rest = count - n_final - n_outside
    n_exploring = (rest + n_earlier % 2) // 2 if is_settled else 0
    totals = n_outside, rest - n_exploring, n_exploring, n_final
    for purpose, total in zip(("outside", "improve", "explore", "final"), totals, strict=True):
        for start in range(0, total, _MOST_PER_ROUND):
            yield purpose, min(total - start, _MOST_PER_ROUND)


def _discounts(
    space: FactorSpace,
    candidates: Floats,
    known: Floats,
    repeat: float,
    failure: FailureModel | None,
) -> Floats:
    """Return a factor on each candidate's value, which is small if it may fail or is a repeat."""
    distances = KDTree(space.code(known)).query(space.code(candidates))[0]
    success = failure.chance_of_success(candidates) if failure else 1.0
    return (success**_POWER_OF_SUCCESS + _SURE_TO_FAIL) * np.where(
        distances <= _SAME_RUN, repeat, 1
    )


def candidate_runs(
    space: FactorSpace,
    region: Region,
    points: Floats,
    cases: list[Floats],
    count: int,
    rng: np.random.Generator,
) -> tuple[Floats, np.ndarray]:
    """Pair settings at and near these points, the best first, with noise from its whole range.

    Most have conditions that may decide a figure, which `cases` has for each point, and knobs as
    their parts would. The second result tells which are only near a point.
    """
    rows = _rows(len(points), count, rng)
    sizes = rng.choice(_DISPLACEMENTS, count)
    moved = random_steps(points[rows], sizes, region, rng)
    is_moved = (sizes > 0) & region.allows(moved)
    settings = region.settings(np.where(is_moved[:, None], moved, points[rows]))
    unit = _spread_levels(len(space.names), count, rng)
    runs = space.from_unit(unit, DOUBLE)
    # A control with an error is run where its parts fall, as far as that can be set and is allowed.
    parts = settings.copy()
    for control, levels in zip(space.internals, unit.T[space.is_internal], strict=True):
        column = space.control_names.index(control.name)
        parts[:, column] = space.parts(control, settings[:, column], DOUBLE.to_scores(levels))
    runs[:, space.is_control] = np.where(region.allows_settings(parts)[:, None], parts, settings)
    if not (space.conditions or space.adjustments):
        return runs, is_moved

    made = settings
    if cases:
        pool = np.hstack(cases)
        picked = pool[rows, rng.integers(pool.shape[1], size=count)]
        made = space.cases(settings, space.conditions_of(picked))
    in_use = space.runnable(space.realise(made, _spread_nodes(space, count, rng)))
    is_refused = ~region.allows_settings(in_use[:, space.is_control])
    in_use[np.ix_(is_refused, space.is_control)] = settings[is_refused]
    return np.where(rng.random((count, 1)) < _AS_IN_USE, in_use, runs), is_moved


def _spread_nodes(space: FactorSpace, count: int, rng: np.random.Generator) -> Floats:
    blocks = [_spread_levels(each.width, count, rng) for each in space.distributions]
    pairs = zip(space.distributions, blocks, strict=True)
    return np.hstack([np.empty((count, 0)), *(each.from_unit(x, DOUBLE) for each, x in pairs)])


def _spread_levels(width: int, count: int, rng: np.random.Generator) -> Floats:
    return _LEAST_TAIL + (1 - 2 * _LEAST_TAIL) * qmc.LatinHypercube(width, rng=rng).random(count)


def runs_in_tails(
    region: Region, points: Floats, edges: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Pick runs where parts made at these points begin to fail, however far out that is.

    `edges` holds such parts' inputs, as points by parts by factors.
    """
    space, rows = region.space, _rows(len(points), count, rng)
    runs = edges[rows, rng.integers(edges.shape[1], size=count)]
    settable = space.runnable(runs)
    is_allowed = region.allows_settings(settable[:, space.is_control])[:, None]
    runs[:, space.is_control] = region.settings(points[rows])
    return np.where(space.is_internal & is_allowed | space.is_measured, settable, runs)


def _rows(n_points: int, count: int, rng: np.random.Generator) -> Integers:
    return np.where(rng.random(count) < _AT_THE_BEST, 0, rng.integers(n_points, size=count))
