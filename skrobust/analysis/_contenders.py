"""The settings that may yet prove best, found quickly enough to repeat before every run."""

from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats, Integers
from ._candidates import scattered, spread_candidates
from ._estimate import Estimate, Known
from ._goal import Goal
from ._minimize import Scaling, best_apart, violation
from ._posterior import Posterior, balanced_scores
from ._search import Terrain

_N_PARENTS, _N_CHILDREN, _STEP_SIZES = 24, 4, (0.15, 0.08, 0.04, 0.02, 0.01)
_N_NEARBY, _N_AT_LARGE, _N_KEPT = 32, 32, 32
_N_PAIRS = 24
_PENALTY = 5.0  # for each typical excess over a limit, in typical costs
# The best hope of a gain, in typical costs, when the choice is settled and when it is wide open.
_SETTLED, _OPEN = 0.01, 0.1
_MOST_BOLDNESS = 300.0


class Contenders(NamedTuple):
    """Points in the controls' unit cube, with the one that is best in expectation first."""

    points: Floats
    draws: list[Floats]  # for each of the goal's estimates, settings by draws
    scaling: Scaling
    gaps: Floats  # how far each is expected to be behind the first, in typical costs
    reaches: Floats  # how much better than expected its best draw is

    def most_hopeful(self, boldness: float) -> "Contenders":
        """Keep the first and those with the best hopes, if the doubt were so many times larger."""
        hopes = self.gaps - boldness * self.reaches
        return self.take(np.append(0, 1 + hopes[1:].argsort()[: _N_KEPT - 1]))

    def take(self, rows: Integers) -> "Contenders":
        """Keep these rows, in this order."""
        draws = [each[rows] for each in self.draws]
        return Contenders(
            self.points[rows], draws, self.scaling, self.gaps[rows], self.reaches[rows]
        )

    def boldness_to_check(self) -> float | None:
        """If the choice looks settled, return how much larger a doubt would open it again."""
        if (self.reaches - self.gaps).max() > _SETTLED:
            return None
        return min(float(((self.gaps + _OPEN) / (self.reaches + 1e-12)).min()), _MOST_BOLDNESS)


def merit(scaled_rows: Floats) -> Floats:
    """Fold the limits into the cost."""
    return scaled_rows[..., 0] + _PENALTY * violation(scaled_rows)


def find_contenders(goal: Goal, rng: np.random.Generator) -> Contenders:
    """Return good settings, their neighbours and others, each with draws of its true worth."""

    def predicted(points: Floats) -> Floats:
        settings = goal.space.settings_from_unit(points)
        return goal.rows([_predicted(each, settings) for each in goal.estimates])

    candidates = spread_candidates(goal.region, rng, most_exponent=8)
    screened = predicted(candidates)
    scaling = Scaling(screened)
    terrain = Terrain(goal, lambda points: scaling(predicted(points)))
    parents = best_apart(candidates[merit(scaling(screened)).argsort()], _N_PARENTS, 0.03)
    good = _improved(parents, terrain, goal, rng)
    leader = terrain.slide(good[0], 12)
    sizes = np.geomspace(0.004, 0.25, _N_NEARBY)
    nearby = scattered(np.tile(leader, (_N_NEARBY, 1)), sizes, goal.region, rng)
    pool = np.unique(np.vstack([leader, good, nearby, rng.choice(candidates, _N_AT_LARGE)]), axis=0)
    draws = [_draws(each, goal.space.settings_from_unit(pool), rng) for each in goal.estimates]
    merits = merit(scaling(goal.rows(draws)))
    means = merits.mean(axis=1)
    everyone = Contenders(pool, draws, scaling, means - means.min(), means - merits.min(axis=1))
    return everyone.take(means.argsort(kind="stable"))


def _improved(points: Floats, terrain: Terrain, goal: Goal, rng: np.random.Generator) -> Floats:
    """Improve each point by itself, so that together they trace any valley of good settings."""
    merits, rows = merit(terrain.rows(points)), np.arange(len(points))
    for size in _STEP_SIZES:
        parents = np.tile(points, (_N_CHILDREN, 1))
        children = scattered(parents, np.full(len(parents), size), goal.region, rng)
        family = np.vstack([points, children]).reshape(-1, *points.shape)
        scores = np.append(merits, merit(terrain.rows(children))).reshape(-1, len(points))
        points, merits = family[scores.argmin(axis=0), rows], scores.min(axis=0)
    return points[merits.argsort()]


def _search_grid(estimate: Any) -> Any:
    grid = estimate.model.coarse_grid(estimate.is_smooth)
    return grid if grid.is_fast or not estimate.is_smooth else estimate.model.light_anchors()


def _predicted(estimate: Estimate, settings: Floats) -> Floats:
    if isinstance(estimate, Known):
        return estimate(settings)
    return _search_grid(estimate).reduce(settings, estimate.objective._guide)


def _draws(estimate: Estimate, settings: Floats, rng: np.random.Generator) -> Floats:
    if isinstance(estimate, Known):
        return np.tile(estimate(settings)[:, None], 2 * _N_PAIRS)
    anchors, reduction = estimate.model.light_anchors(), estimate.objective._guide
    scores = balanced_scores(max(len(anchors.nodes), _N_PAIRS), _N_PAIRS, rng)[: len(anchors.nodes)]
    grid = anchors if estimate.is_smooth else _search_grid(estimate)
    draws = Posterior(anchors, grid).reduce(settings, scores, reduction)
    with np.errstate(invalid="ignore"):
        shift = _predicted(estimate, settings) - grid.reduce(settings, reduction)
    return draws + np.nan_to_num(shift, posinf=0, neginf=0)[:, None]
