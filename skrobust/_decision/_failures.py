"""Where the simulator is expected to fail, as a limit on the settings.

The model of failure only guesses where the edge lies between the runs that failed and those that
worked. So near that edge, an answer keeps to values that runs have worked with.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from .._integration._cases import Cases
from .._integration._effort import ALL_OVER, REPORT, SCREEN, Effort
from .._integration._integrator import Integrator
from .._model._failure import MOST_CLASSIFIED, FailureModel
from .._model._grid import Grid
from .._model._model import Model
from .._model._posterior import flat
from .._typing import Floats, Integers
from ..factors._space import FactorSpace

# A setting is avoided if its probability of failure is this far from the least, towards 1. That is
# well short of the middle, as the edge may lie anywhere between failed runs and those that worked.
_AVOIDED = 0.2
_NOTABLE = 0.1  # a probability of failure; its model leaves a few percent near any edge
_MOST_FAILING_NOISE = 0.05  # the share of the noise for which a safe setting may yet fail
_N_BETWEEN = 1024  # settings between runs that worked; in two controls, a few hundredths apart
_SAME = 1e-9  # a distance in coded units that is only rounding


class FailureRisk(Integrator):
    """The probability of failure at a setting, over the noise, less the most that is allowed."""

    def __init__(self, failure: FailureModel, space: FactorSpace) -> None:
        super().__init__(None)
        self.failure, self.space, self._owners = failure, space, space.control_owners
        self._model, self._cases = Model(space, failure.predict), Cases(space, {})
        self._is_coded_control = space.is_control[space.coded_owners]
        self._coded = space.coded_controls(failure.runs[:, space.is_control])
        self._tried = space.nominal(failure.runs[:MOST_CLASSIFIED, space.is_control])

    def predicted(self, settings: Floats, effort: Effort = REPORT) -> Floats:
        """Return the excess, at its worst conditions."""
        least = self._least
        rises = (self._probabilities(settings) - least) / (1 - least)
        # At conditions where most runs fail whatever the setting, a rise would be only chance.
        return rises[:, least <= max(least.min(), 0.5)].max(axis=1) - _AVOIDED

    def is_expected(self, settings: Floats) -> np.ndarray:
        """Tell at which settings the simulator is expected to fail.

        Tolerances that this space lacks are left out, and so are taken as declared.
        """
        settings = settings[:, : len(self.space.setting_names)]
        return (
            self.predicted(settings) > 0
            if self.failure.has_pattern
            else np.zeros(len(settings), bool)
        )

    def is_near(self, setting: Floats) -> bool:
        """Tell whether failures are notably likely at a setting, for some of the noise."""
        return self.failure.has_pattern and bool(
            self._probabilities(setting[None]).max() > _NOTABLE
        )

    def controls_in_doubt(self, setting: Floats, is_held_back: bool = False) -> list[Integers]:
        """Return the groups of controls, by position, whose values are not known to work.

        The controls that a pattern depends on are always in doubt if it `is_held_back` by that.
        """
        return [
            group
            for group, is_known, is_pattern in self._verdicts(setting[None])
            if not is_known[0] or (is_held_back and is_pattern)
        ]

    def is_known_to_work(self, settings: Floats, controls: Integers) -> np.ndarray:
        """Tell at which settings no group is in doubt that has one of these controls."""
        is_clear = np.ones(len(settings), bool)
        for group, is_known, _ in self._verdicts(settings):
            is_clear &= is_known | ~np.isin(group, controls).any()
        return is_clear

    def near_successes(self, setting: Floats, controls: Integers) -> Floats:
        """Return copies of a setting, with these controls as at or between runs that worked."""
        values = self.failure.runs[self.failure.succeeded][:, self.space.is_control]
        rng = np.random.default_rng(0)
        first, second = rng.choice(values, (2, _N_BETWEEN))
        between = first + rng.random((_N_BETWEEN, 1)) * (second - first)
        between = np.where(self.space.is_label[self.space.is_control], first, between)
        settings = np.tile(setting, (len(values) + _N_BETWEEN, 1))
        settings[:, controls] = np.vstack([values, between])[:, controls]
        return settings

    def _verdicts(self, settings: Floats) -> Iterator[tuple[Integers, np.ndarray, bool]]:
        """Yield groups of controls, at which settings each is known to work, and if by a pattern.

        1. The controls of a pattern are, if a run worked at just those values, or if none that
           failed is a neighbour: each has a run that worked in the ball between it and the setting,
           as in a Gabriel graph.
        2. Failures with no pattern may yet be the first sign of an edge. So a control is not known
           to work beyond all the runs that did, if one failed out there.
        3. Nor is a whole setting, if half the runs at that very setting failed.
        """
        points, everything = self.space.coded_controls(settings), np.unique(self._owners)
        if not self.failure.has_pattern:
            known, failed = (
                self._coded[self.failure.gave_values],
                self._coded[~self.failure.gave_values],
            )
            is_beyond = np.zeros(points.shape, bool)
            for sign in (1, -1) if len(known) else ():
                edge = (sign * known).max(axis=0) + _SAME
                is_beyond |= (sign * points > edge) & (sign * failed > edge).any(axis=0)
            for each in everything:
                yield np.array([each]), np.all(~is_beyond[:, self._owners == each], axis=1), False
        elif (weights := self.failure.relevances[self._is_coded_control]).any():
            known, failed = (
                weights * self._coded[x] for x in (self.failure.succeeded, ~self.failure.succeeded)
            )
            to_known = cdist(weights * points, known, "sqeuclidean")
            is_apart = np.ones(len(points), bool)
            for run in failed:
                radii = ((weights * points - run) ** 2).sum(axis=1)
                is_apart &= (to_known + ((known - run) ** 2).sum(axis=1)).min(axis=1) < radii
            is_known = (to_known.min(axis=1) < _SAME**2) | is_apart
            is_known[is_known] = self._is_safe(settings[is_known]) if is_known.any() else False
            yield np.unique(self._owners[weights > 0]), is_known, True
        is_there = cdist(points, self._coded) < _SAME
        n_failed = is_there[:, ~self.failure.succeeded].sum(axis=1)
        yield everything, (n_failed == 0) | (2 * n_failed < is_there.sum(axis=1)), False

    def _is_safe(self, settings: Floats) -> np.ndarray:
        """Tell which work for nearly all the noise, as a run may have had luck with its own."""
        return self._failing_noise(settings) <= self._least_failing_noise + _MOST_FAILING_NOISE

    def _failing_noise(self, settings: Floats) -> Floats:
        grid = self._model.grid(SCREEN.rule(self.space, False))
        return ((self._table(grid, settings) > 0.5) @ grid.weights).mean(axis=1)

    @cached_property
    def _least_failing_noise(self) -> float:
        return float(self._failing_noise(self._tried).min())

    @cached_property
    def _least(self) -> Floats:
        return self._probabilities(self._tried).min(axis=0)

    def _probabilities(self, settings: Floats) -> Floats:
        grid = self._model.grid(SCREEN.inducing_rule(self.space))
        return self._table(grid, settings) @ grid.weights

    def _table(self, grid: Grid, settings: Floats) -> Floats:
        """Return the probabilities as settings by cases by nodes."""
        cases = self._cases.on_grid(settings, ALL_OVER)
        return grid.table(flat(cases)).reshape(*cases.shape[:2], -1)
