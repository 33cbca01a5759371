"""The settings that may yet prove best, found quickly enough to repeat before every run."""

from dataclasses import dataclass, replace

import numpy as np

from .._estimation import FEW_RAYS, SCREEN, Goal
from .._solver import Problem, descend, random_search, random_steps, typical_sizes
from .._typing import Floats, Integers
from ..factors._region import Region
from ._penalty import PenalisedCost

# This search is repeated before every run, and need only come near the optimum. So it is a small
# copy of the solver's, sized by trial to stay quicker than a fit.
_SAMPLE_EXPONENT = 8
# Starts this close, each improved by itself, together trace any valley of good settings.
_N_STARTS, _START_DISTANCE, _STEP_SIZES = 24, 0.03, (0.15, 0.08, 0.04, 0.02, 0.01)
_N_DESCENT_STEPS, _TOLERANCE = 6, 1e-4
_NEARBY_DISTANCES = np.geomspace(0.004, 0.25, 32)  # from the best setting, at every scale
_N_AT_RANDOM = 32  # where the model is unsure, the predictions may hide the best setting
_N_KEPT = 32  # the look-ahead's time grows in proportion
_N_PAIRS = 24  # of draws; the best of 48 is about two standard deviations out
# The largest gain that any draw offers, in penalised cost, when the choice is settled and when it
# is wide open.
_SETTLED, _OPEN = 0.01, 0.1
_MOST_EXPLORATION = 300.0  # beyond this factor, the posterior deviation is only rounding
_LEAST_EXPLORATION = 2.0  # below this, a check would be much like any other run


@dataclass(frozen=True)
class CandidateSettings:
    """Points of the region's unit cube, with the one that is best in expectation first."""

    points: Floats
    draws: list[Floats]  # for each of the goal's terms, settings by posterior draws
    cost: PenalisedCost
    gaps: Floats  # each one's expected cost, less that of the first
    widths: Floats  # each one's expected cost, less that of its best draw
    is_feasible: np.ndarray  # whether each keeps the limits in expectation
    optimum: Floats  # the best point by the predictions, which may lie right on a limit

    def recommended(self) -> int:
        """Return the best row or, if that just misses a limit, the next that keeps them all."""
        return int(np.argmax(self.is_feasible & (self.gaps <= _OPEN)))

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


def candidate_settings(goal: Goal, region: Region, rng: np.random.Generator) -> CandidateSettings:
    """Return the best settings by the predictions, some near the very best, and some at random."""
    sample = region.cover(_SAMPLE_EXPONENT, rng)
    values = [each.predicted(region.settings(sample), SCREEN) for each in goal.terms]
    rows = goal.rows(values)
    sizes = typical_sizes(goal.rows(values[: len(goal.main_terms)]))  # without the tie-breakers
    problem = Problem(lambda settings: goal.predicted(settings, SCREEN), region, sizes)
    starts = problem.judge(sample, rows).sorted().apart(_N_STARTS, _START_DISTANCE)
    good = random_search(problem, starts, _STEP_SIZES, rng).sorted()
    if goal.has_tails:  # whose first-order estimates may put a limit half a deviation off
        problem = Problem(
            lambda settings: goal.predicted(settings, FEW_RAYS), region, sizes, _TOLERANCE
        )
        good = problem(good.unit).sorted()
    best = descend(problem, good[:1], _N_DESCENT_STEPS).end if goal.is_smooth else good[:1]
    copies = np.repeat(best.unit, len(_NEARBY_DISTANCES), axis=0)
    nearby = random_steps(copies, _NEARBY_DISTANCES, region, rng)
    at_random = sample[rng.integers(len(sample), size=_N_AT_RANDOM)]
    points = np.vstack([best.unit, good.unit, nearby[region.allows(nearby)], at_random])
    points = np.unique(points, axis=0)
    draws = [each.sample(region.settings(points), SCREEN, _N_PAIRS, rng) for each in goal.terms]
    least = rows[:, 0].min(where=np.isfinite(rows[:, 0]), initial=np.inf)
    cost = PenalisedCost(least if np.isfinite(least) else 0.0, sizes)
    expected = goal.rows([mean_of(each) for each in draws])
    cost = cost.made_exact(expected)
    costs = cost(goal.rows(draws))
    means = costs.mean(axis=1)
    gaps, widths = means - means.min(), means - costs.min(axis=1)
    is_feasible = expected[:, 1:].max(axis=1, initial=0) <= 0
    found = CandidateSettings(points, draws, cost, gaps, widths, is_feasible, best.unit[0])
    return found.take(means.argsort(kind="stable"))


def mean_of(draws: Floats) -> Floats:
    """Return each setting's mean; NaN if its draws are infinite in both directions."""
    with np.errstate(invalid="ignore"):
        return draws.mean(axis=-1)
