"""The search for the best setting: screen many, weigh some, polish a few."""

from typing import NamedTuple

import numpy as np

from .._typing import Floats
from ._goal import Goal
from ._minimize import (
    Rows,
    Scaling,
    best_apart,
    best_first,
    descend,
    evolve,
    spread_candidates,
    violation,
)

_N_PROMISING = 160
_N_AT_LARGE = 64
_N_FINE_STEPS = 8


class Found(NamedTuple):
    """The best point in the controls' unit cube, and what the search saw on the way."""

    point: Floats
    is_feasible: bool
    screened_costs: Floats


def find_best(goal: Goal, rng: np.random.Generator) -> Found:
    """Return the feasible point of least cost or, failing that, the nearest to feasible."""
    candidates = spread_candidates(len(goal.space.controls), rng)
    screened = goal.screen(candidates)
    scaling = Scaling(screened)

    def rows(points: Floats) -> Floats:
        return scaling(goal(points))

    # Where the model is unsure, the best by its predictions may all be poor in expectation.
    promising = candidates[best_first(scaling(screened))[:_N_PROMISING]]
    pool = np.vstack([promising, rng.choice(candidates, _N_AT_LARGE)])
    ranked = pool[best_first(rows(pool))]
    point = _polish(rows, ranked, goal, rng)
    if goal.is_smooth and not goal.estimate.is_guide_exact:
        point = _refine(lambda points: scaling(goal.finely(points)), point)
    return Found(point, bool(violation(rows(point[None]))[0] == 0), screened[:, 0])


def _refine(rows: Rows, point: Floats) -> Floats:
    finalists = np.array([point, descend(rows, point, _N_FINE_STEPS)])
    return finalists[best_first(rows(finalists))[0]]


def _polish(rows: Rows, ranked: Floats, goal: Goal, rng: np.random.Generator) -> Floats:
    n_starts, n_steps = (3, 40) if goal.is_uncertain else (8, 200)
    finalists = ranked[:1]
    if goal.is_smooth:
        ends = [descend(rows, start, n_steps) for start in best_apart(ranked, n_starts)]
        finalists = np.vstack([finalists, *ends])
    if not goal.is_smooth or violation(rows(finalists)).min() > 0:
        population = best_apart(np.vstack([finalists, ranked]), 12 + 3 * ranked.shape[1], 0.005)
        finalists = np.vstack([finalists, evolve(rows, population, min(n_steps, 80), rng)])
    return finalists[best_first(rows(finalists))[0]]
