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

from .._estimation import Goal
from .._progress import advance
from .._surrogate import Surrogates, combination_of
from .._typing import Floats
from ..factors._region import Region
from ._failures import probability_of_success
from ._look_ahead import AcquisitionRule, Fantasies
from ._neighbourhood import Neighbourhood
from ._regret import regret_bound
from ._runs import candidate_runs, runs_in_tails
from ._settings import CandidateSettings, candidate_settings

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


class Suggestion(NamedTuple):
    """Runs in the user's units, and the setting that is best so far."""

    runs: Floats
    setting: Floats
    is_feasible: bool  # whether it keeps the limits
    regret_bound: float = np.nan  # if there is a tolerance


class Tolerance(NamedTuple):
    """A regret that will do, and the runs that are to check a setting once it is reached."""

    regret: float
    neighbourhood: Neighbourhood
    n_checks: Callable[[Floats], tuple[int, int]]  # inside a setting's neighbourhood, and outside


def choose_runs(
    goal: Goal,
    surrogates: Surrogates,
    region: Region,
    count: int,
    runs: Floats,
    succeeded: np.ndarray,
    rule: AcquisitionRule,
    seed: int,
    pending: Floats | None = None,
    cancelled: Floats | None = None,
    tolerance: Tolerance | None = None,
) -> Suggestion:
    """Choose `count` runs to follow `runs`, so as to learn about the goal from `surrogates`.

    The `pending` runs are under way, and count as the first of this batch. The `cancelled` ones
    teach nothing, but to choose one again is a repeat.
    """
    if not all(each.has_posterior for each in surrogates.values()):
        raise TypeError(
            "suggest needs the model's uncertainty, and this regressor has no posterior. Use "
            "Kriging or a GaussianProcessRegressor, or add runs with a design's augment."
        )
    done, failed = runs[succeeded], runs[~succeeded]
    chosen, cancelled = (runs[:0] if each is None else each for each in (pending, cancelled))
    n_pending = len(chosen)
    rng = np.random.default_rng([seed, len(done), len(failed)])
    parts = list(dict.fromkeys(p for x in surrogates.values() for p in combination_of([x]).parts))
    # A repeat teaches the scatter, unless others were dropped for agreeing, as with a fixed seed.
    repeat = 1.0 if any(x.scatter and x.n_runs >= len(done) for x in parts) else _REPEAT
    everywhere = candidate_settings(goal, region, rng)
    if n_pending:  # which may have been the best of the very candidates that would come next
        rng = np.random.default_rng([seed, len(done), len(failed), n_pending])
    bound = _bound_of_best(goal, region, everywhere, seed) if tolerance else np.nan
    best = everywhere.recommended()
    setting = region.settings(everywhere.points)[best]
    due = tolerance.n_checks(setting) if tolerance and bound <= tolerance.regret else (0, 0)
    for purpose, size in rounds(count, len(runs) + n_pending, everywhere.is_settled, *due):
        pool, near = everywhere, tolerance.neighbourhood if tolerance else None
        if near and purpose == "outside":
            pool = pool.first_and(near.are_outside(region.settings(pool.points), setting))
        exploration = pool.exploration_to_check() if purpose in ("outside", "explore") else 1.0
        settings = pool.most_promising(exploration)
        sensitivities = [term.sensitivity(region.settings(settings.points)) for term in goal.terms]
        n_usual = _N_CANDIDATES + _N_MORE_PER_RUN * size
        candidates = candidate_runs(region, settings.points, n_usual, rng)
        if tails := [each.points for each in sensitivities if each and each.is_in_tail]:
            in_tails = runs_in_tails(region, settings.points, np.hstack(tails), n_usual, rng)
            candidates = np.vstack([candidates, in_tails])
        n_candidates = len(candidates)
        coded = map(region.space.code, (candidates, np.vstack([done, chosen]), failed, cancelled))
        discounts = _discounts(*coded, repeat=repeat, seed=seed)
        with_pending = np.vstack([candidates, chosen])
        fantasies = Fantasies(goal, parts, settings, sensitivities, with_pending, exploration)
        for row in range(n_candidates, len(with_pending)):
            fantasies.condition_on(row)
        centre, controls = setting, region.space.is_control
        for _ in range(size):
            if near and purpose in ("inside", "outside"):
                are_outside = near.are_outside(candidates[:, controls], centre)
                discounts *= np.where(are_outside == (purpose == "outside"), 1, _NO_CHECK)
            pick = int(np.argmax(rule(fantasies.look_ahead())[:n_candidates] * discounts))
            fantasies.condition_on(pick)
            discounts[(candidates == candidates[pick]).all(axis=1)] *= repeat
            chosen = np.vstack([chosen, candidates[pick]])
            if purpose == "outside":  # each of which keeps away from those before it too
                centre = candidates[pick, controls]
            advance()
    return Suggestion(chosen[n_pending:], setting, bool(everywhere.is_feasible[best]), bound)


def _bound_of_best(goal: Goal, region: Region, candidates: CandidateSettings, seed: int) -> float:
    """Return about the regret bound that a full optimisation would end with.

    That would end on any limit that binds, where the recommended setting keeps a little inside.
    """
    if not goal.has_posterior:  # all is known
        return 0.0
    if not candidates.is_feasible.any():
        return np.inf
    point = candidates.optimum if goal.has_limits else candidates.points[0]
    return regret_bound(goal, region, point, candidates, seed)


def rounds(
    count: int, n_earlier: int, is_settled: bool, n_inside: int = 0, n_outside: int = 0
) -> Iterator[tuple[str, int]]:
    """Yield the purpose and the size of each round of choices.

    The checks that are due before a stop come first, "inside" the best setting's neighbourhood and
    "outside" it. Other runs "improve" that setting. But a model that is sure of it may be sure of
    the wrong one, and has little to gain from refining it. So every other run is then to "explore".
    """
    n_inside = min(n_inside, count)
    n_outside = min(n_outside, count - n_inside)
    rest = count - n_inside - n_outside
    n_exploring = (rest + n_earlier % 2) // 2 if is_settled else 0
    totals = n_inside, n_outside, rest - n_exploring, n_exploring
    for purpose, total in zip(("inside", "outside", "improve", "explore"), totals, strict=True):
        for start in range(0, total, _MOST_PER_ROUND):
            yield purpose, min(total - start, _MOST_PER_ROUND)


def _discounts(
    candidates: Floats, done: Floats, failed: Floats, cancelled: Floats, *, repeat: float, seed: int
) -> Floats:
    """Return a factor on each candidate's value, which is small if it may fail or is a repeat."""
    distances = KDTree(np.vstack([done, failed, cancelled])).query(candidates)[0]
    is_repeat = distances <= 1e-9  # in coded units
    success = probability_of_success(candidates, done, failed, seed)
    return (success**_POWER_OF_SUCCESS + _SURE_TO_FAIL) * np.where(is_repeat, repeat, 1)
