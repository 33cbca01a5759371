"""The search for the best setting: screen many, weigh some, polish a few."""

from typing import NamedTuple

import numpy as np

from .._typing import Floats
from ._candidates import neighbours, spread_candidates
from ._goal import Goal
from ._minimize import HUGE, Rows, Scaling, best_apart, best_first, descend, evolve, violation

_N_PROMISING = 160
_N_AT_LARGE = 64
_N_FINE_STEPS = 8
_N_NEIGHBOURS, _MOST_HOPS = 6, 8


class Found(NamedTuple):
    """The best point in the controls' unit cube, and what the search saw on the way."""

    point: Floats
    is_feasible: bool
    screened_costs: Floats


def find_best(goal: Goal, rng: np.random.Generator) -> Found:
    """Return the allowed point of least cost within the limits or, if none is, the nearest."""
    candidates = spread_candidates(goal.region, rng)
    screened = goal.screen(candidates)
    scaling = Scaling(screened)
    terrain = Terrain(goal, lambda points: scaling(goal(points)))
    promising = candidates[best_first(scaling(screened))[:_N_PROMISING]]
    if goal.is_large and goal.is_uncertain and goal.is_smooth:
        point = _by_predictions_first(goal, scaling, promising, terrain, rng)
    else:
        # Where the model is unsure, the best by its predictions may all be poor in expectation.
        pool = np.vstack([promising, rng.choice(candidates, _N_AT_LARGE)])
        point = terrain.hop(terrain.polish(terrain.ranked(pool), rng))
    if goal.is_smooth and not goal.estimate.is_guide_exact:
        fine = Terrain(goal, lambda points: scaling(goal.finely(points)))
        point = fine.ranked(np.array([point, fine.slide(point, _N_FINE_STEPS)]))[0]
    return Found(point, bool(violation(terrain.rows(point[None]))[0] == 0), screened[:, 0])


def _by_predictions_first(
    goal: Goal, scaling: Scaling, promising: Floats, terrain: "Terrain", rng: np.random.Generator
) -> Floats:
    """Search by the predictions. The doubt picks among the ends, and moves them only for limits."""
    predicted = Terrain(goal, lambda points: scaling(goal.screen(points)))
    ends = [predicted.hop(predicted.polish(promising, rng))]
    ends += [predicted.slide(start, _N_FINE_STEPS) for start in best_apart(promising, 6)[3:]]
    ranked = terrain.ranked(np.array(ends))
    return terrain.polish(ranked, rng) if goal.constraints else ranked[0]


class Terrain:
    """Scaled rows over the controls' unit cube, with the moves that stay in the region."""

    def __init__(self, goal: Goal, rows: Rows) -> None:
        self.rows, self._region, self._is_smooth = rows, goal.region, goal.is_smooth
        self._is_free = goal.space.n_levels[goal.space.is_control] == 0
        self._n_starts, self._n_steps = (3, 40) if goal.is_uncertain else (8, 200)
        self._met_edge = False

    def ranked(self, points: Floats) -> Floats:
        """Return the points, best first."""
        return points[best_first(self._walled(points))]

    def slide(self, start: Floats, n_steps: int) -> Floats:
        """Follow the gradient in the continuous controls, as far as the region's edge."""
        if not (self._is_smooth and self._is_free.any()):
            return start

        def completed(free: Floats) -> Floats:
            points = np.tile(start, (len(free), 1))
            points[:, self._is_free] = free
            return points

        end = descend(lambda free: self.rows(completed(free)), start[self._is_free], n_steps)
        unbounded = completed(end[None])
        self._met_edge |= not self._region.allows(unbounded)[0]
        return self._region.pull_back(unbounded, start[None])[0]

    def polish(self, ranked: Floats, rng: np.random.Generator) -> Floats:
        """Return the best point that can be reached from the leading ones."""
        ends = [self.slide(start, self._n_steps) for start in best_apart(ranked, self._n_starts)]
        finalists = self.ranked(np.vstack([ranked[0], *ends]))
        if self._is_smooth and not self._met_edge and violation(self.rows(finalists[:1]))[0] == 0:
            return finalists[0]
        population = best_apart(np.vstack([finalists, ranked]), 12 + 3 * ranked.shape[1], 0.005)
        n_steps = 120 if self._met_edge else min(self._n_steps, 80)
        evolved = self._region.space.snap(evolve(self._walled, population, n_steps, rng))
        return self.ranked(np.array([finalists[0], evolved]))[0]

    def hop(self, point: Floats) -> Floats:
        """Try other levels of the discrete controls, tuning the continuous ones to each."""
        tried = {point[~self._is_free].tobytes()}
        for _ in range(_MOST_HOPS):
            others = neighbours(point, self._region)
            others = others[[each[~self._is_free].tobytes() not in tried for each in others]]
            if not len(others):
                break
            starts = self.ranked(others)[:_N_NEIGHBOURS]
            tried |= {start[~self._is_free].tobytes() for start in starts}
            ends = [self.slide(start, self._n_steps) for start in starts]
            before, point = point, self.ranked(np.vstack([point, *ends]))[0]
            if np.array_equal(before, point):
                break
        return point

    def _walled(self, points: Floats) -> Floats:
        """Add a limit that outweighs all others, so that even the nearest setting is allowed."""
        rows = self.rows(points)
        wall = np.where(self._region.allows(points), 0, HUGE * rows.shape[1])
        return np.column_stack([rows, wall])
