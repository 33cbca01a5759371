"""A confidence bound on an estimate, in a form that is quick enough to search on."""

import numpy as np

from .._typing import Floats
from ._budgets import MANY_RUNS, REPORT, Resolution
from ._estimate import Estimate, Sensitivity, UncertainEstimate
from ._interval import UNFAVOURABLE, relative_width

_NORMAL_95 = 1.645  # the 95% point of a standard normal distribution


class Bound(Estimate):
    """The estimate J, moved towards a limit by `n_deviations` of its posterior.

    It stands in for `Posterior.bound`, which draws hyperparameters too, and has the last word.
    """

    has_posterior = True

    def __init__(self, estimate: UncertainEstimate, sign: int, confidence: float) -> None:
        self._estimate, self.objective, self.parts = estimate, estimate.objective, estimate.parts
        inflation = UNFAVOURABLE * max(each.understatement for each in self.parts)
        self.n_deviations = sign * inflation * _NORMAL_95 * float(relative_width(confidence))

    def predicted(self, settings: Floats, resolution: Resolution = REPORT) -> Floats:
        """Return the bound. With many runs it is too slow, and near enough to the prediction."""
        if any(each.n_runs >= MANY_RUNS for each in self.parts):
            return self._estimate.predicted(settings, resolution)
        return self._estimate.moved(settings, resolution, self.n_deviations)

    def sample(
        self, settings: Floats, resolution: Resolution, n_pairs: int, rng: np.random.Generator
    ) -> Floats:
        """Return draws of J, all moved as the bound is."""
        draws = self._estimate.sample(settings, resolution, n_pairs, rng)
        return draws + self.n_deviations * deviations_of(draws)[:, None]

    def tie_breaker(self) -> Estimate | None:
        """Return that of J."""
        return self._estimate.tie_breaker()

    def sensitivity(self, settings: Floats) -> Sensitivity | None:
        """Return how J at these settings depends on its parts."""
        return self._estimate.sensitivity(settings)


def deviations_of(draws: Floats) -> Floats:
    """Return the standard deviation along the last axis; zero where a draw is not finite."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(draws.std(axis=-1))
