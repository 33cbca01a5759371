"""The settings that may yet prove best, found quickly enough to repeat before every run."""

from dataclasses import dataclass, replace

import numpy as np

from .._integration._effort import LOOK_AHEAD, Effort
from .._integration._integrator import mean_of
from .._typing import Floats, Integers
from ._solve import solve
from ._solver._local_search import random_steps
from ._solver._problem import Found
from ._task import Task

_LEAST_WEIGHT = 5.0  # so that a limit counts even where no setting in view gains by breaking it
# A violation below this, in typical sizes, is too small to judge the weight by: across a step in
# the objective, the gain over the violation would have no bound.
_LEAST_VIOLATION = 0.01
_LARGEST = 1e8  # stands in for an infinite value or none, so that expectations are finite

_NEARBY_DISTANCES = np.geomspace(0.004, 0.25, 32)  # from the best setting, at every scale
_N_AT_RANDOM = 32  # where the model is unsure, the predictions may hide the best setting
_N_KEPT = 32  # the look-ahead's time grows in proportion
# The largest gain that any draw offers, in penalised cost, when the choice is settled and when it
# is wide open.
_SETTLED, _OPEN = 0.01, 0.1
_MOST_EXPLORATION = 300.0  # beyond this factor, the posterior deviation is only rounding
_LEAST_EXPLORATION = 2.0  # below this, a check would be much like any other run


@dataclass(frozen=True)
class PenalisedCost:
    """The exact penalty function (f - f0) / s + w sum_j max(g_j, 0) / s_j.

    An expectation needs one number for each setting, and not just their order.

    Here f is the objective, f0 its least value in a sample of settings, g_j the excess over a
    limit, and each s a typical size. So a blind choice costs about 1 more than the best.
    """

    least: float
    sizes: Floats
    weight: float = _LEAST_WEIGHT

    def __call__(self, rows: Floats) -> Floats:
        """Return the cost of each row of a goal."""
        values, violations = self._scaled(rows)
        return values + self.weight * violations

    def made_exact(self, rows: Floats) -> "PenalisedCost":
        """Raise w, until none of these rows that breaks a limit beats the best that keeps them."""
        values, violations = self._scaled(rows)
        gains = values[np.lexsort([values, violations])[0]] - values
        excesses = np.maximum(violations - violations.min(), _LEAST_VIOLATION)
        # Twice the least weight that would do leaves the feasible setting clearly ahead.
        return PenalisedCost(self.least, self.sizes, max(self.weight, 2 * (gains / excesses).max()))

    def _scaled(self, rows: Floats) -> tuple[Floats, Floats]:
        values = np.fmin((rows[..., 0] - self.least) / self.sizes[0], _LARGEST)
        excesses = np.fmin(np.maximum(rows[..., 1:], 0) / self.sizes[1:], _LARGEST)
        return np.maximum(values, -_LARGEST), excesses.sum(axis=-1)


@dataclass(frozen=True)
class CandidateSettings:
    """Points of the region's unit cube, with the one that is best in expectation first."""

    points: Floats
    draws: list[Floats]  # for each of the task's terms, settings by posterior draws
    cost: PenalisedCost
    gaps: Floats  # each one's expected cost, less that of the first
    widths: Floats  # each one's expected cost, less that of its best draw
    is_feasible: np.ndarray  # whether each keeps the limits in expectation
    optimum: Floats  # the best point by the predictions, which may lie right on a limit

    def recommended(self) -> int:
        """Return the best row or, if that just misses a limit, the next that keeps them all."""
        return int(np.argmax(self.is_feasible & (self.gaps <= _OPEN)))

    def only(self, task: Task, point: Floats, rng: np.random.Generator) -> "CandidateSettings":
        """Return another point in place of them all."""
        settings = task.region.settings(point[None])
        draws = [each.sample(settings, LOOK_AHEAD, rng) for each in task.terms]
        return replace(self.take(np.array([0])), points=point[None], draws=draws)

    def take(self, rows: Integers) -> "CandidateSettings":
        """Keep these rows, in this order."""
        return replace(
            self,
            points=self.points[rows],
            draws=[each[rows] for each in self.draws],
            gaps=self.gaps[rows],
            widths=self.widths[rows],
            is_feasible=self.is_feasible[rows],
        )

    def most_promising(self, exploration: float) -> "CandidateSettings":
        """Keep the first, and those with the least confidence bound, gap - exploration * width."""
        bounds = self.gaps - exploration * self.widths
        return self.take(np.append(0, 1 + bounds[1:].argsort()[: _N_KEPT - 1]))

    def first_and(self, is_kept: np.ndarray) -> "CandidateSettings":
        """Keep the first, and those of the others that are marked."""
        return self.take(np.append(0, 1 + np.flatnonzero(is_kept[1:])))

    @property
    def is_settled(self) -> bool:
        """Whether no draw offers a gain worth having."""
        return bool((self.widths - self.gaps).max() <= _SETTLED)

    def exploration_to_check(self) -> float:
        """Return the factor on the widths that would open the choice again."""
        factors = (self.gaps + _OPEN) / np.maximum(self.widths, 1e-12)
        return float(np.clip(factors.min(), _LEAST_EXPLORATION, _MOST_EXPLORATION))


def candidate_points(task: Task, effort: Effort, rng: np.random.Generator) -> tuple[Floats, Found]:
    """Return the best points by the predictions, some near the very best, and some at random.

    The rough search that found them comes second.
    """
    region, found = task.region, solve(task, effort, rng).found
    copies = np.repeat(found.points[:1], len(_NEARBY_DISTANCES), axis=0)
    nearby = random_steps(copies, _NEARBY_DISTANCES, region, rng)
    at_random = found.sample[rng.integers(len(found.sample), size=_N_AT_RANDOM)]
    points = np.vstack([found.points, nearby[region.allows(nearby)], at_random])
    return np.unique(points, axis=0), found


def candidate_settings(
    task: Task, points: Floats, rough: Found, rng: np.random.Generator
) -> CandidateSettings:
    """Return the `candidate_points` with their draws, the best in expectation first."""
    region, (good, _, sample, rows) = task.region, rough
    draws = [each.sample(region.settings(points), LOOK_AHEAD, rng) for each in task.terms]
    least = rows[:, 0].min(where=np.isfinite(rows[:, 0]), initial=np.inf)
    sizes = task.sizes(region.settings(sample), rows)
    cost = PenalisedCost(least if np.isfinite(least) else 0.0, sizes)
    expected = task.rows([mean_of(each) for each in draws])
    cost = cost.made_exact(expected)
    costs = cost(task.rows(draws))
    means = costs.mean(axis=1)
    gaps, widths = means - means.min(), means - costs.min(axis=1)
    is_feasible = expected[:, 1:].max(axis=1, initial=0) <= 0
    found = CandidateSettings(points, draws, cost, gaps, widths, is_feasible, good[0])
    return found.take(means.argsort(kind="stable"))
