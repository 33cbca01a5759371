"""Where the simulator is expected to fail, as a limit on the settings.

A Gaussian process classifier gives the probability that a run fails, and that is averaged over the
noise. Failures that strike at random leave it the same everywhere, and limit nothing.

References
----------
Gelbart, Snoek and Adams (2014), Bayesian optimization with unknown constraints, Proceedings of the
30th Conference on Uncertainty in Artificial Intelligence, arXiv:1403.5607.
"""

import warnings
from functools import cached_property

import numpy as np
from scipy import special
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessClassifier, kernels

from .._surrogate import Grid
from .._typing import Floats
from ..factors._space import FactorSpace
from ._budgets import REPORT, SCREEN, Resolution
from ._estimate import Estimate

# A run fails or works for certain, so the logit is steep. Laplace's approximation cannot follow
# one that is much steeper than this.
_AMPLITUDE = 100.0
_LENGTH_SCALES = (0.2, 20.0)  # in coded units: from a fifth of a range, to a factor with no effect
_SIGNIFICANT_GAIN = 2.0  # in the log marginal likelihood, over failures at random
# A setting is avoided if its probability of failure is this far from the least, towards 1. That is
# well short of the middle, as the edge may lie anywhere between failed runs and those that worked.
_AVOIDED = 0.2
_NOTABLE = 0.1  # a probability of failure; the classifier leaves a few percent anywhere
_MOST_RUNS = 400  # which keeps the fit to about a second


class FailureExcess(Estimate):
    """The probability of failure at a setting, less the most that is allowed."""

    def __init__(self, space: FactorSpace, runs: Floats, succeeded: np.ndarray) -> None:
        self.space, self._runs, self._succeeded = space, runs, succeeded

    @property
    def has_pattern(self) -> bool:
        """Whether the failures depend on the factors."""
        return self._classifier is not None

    def predicted(self, settings: Floats, resolution: Resolution = REPORT) -> Floats:
        """Return the excess."""
        return self._rise(settings) - _AVOIDED

    def is_expected(self, settings: Floats) -> np.ndarray:
        """Tell at which settings the simulator is expected to fail."""
        return self.predicted(settings) > 0 if self.has_pattern else np.zeros(len(settings), bool)

    def is_near(self, setting: Floats) -> bool:
        """Tell whether failures are notably likely at a setting, or the nearest runs failed."""
        if self.has_pattern and self._probabilities(setting[None])[0] > _NOTABLE:
            return True
        space, moved = self.space, self._runs.copy()
        moved[:, space.is_control] = setting[: len(space.controls)]
        distances = np.linalg.norm(space.code(self._runs) - space.code(moved), axis=1)
        return bool(self._succeeded[distances == distances.min()].mean() <= 0.5)

    def _rise(self, settings: Floats) -> Floats:
        return (self._probabilities(settings) - self._least) / (1 - self._least)

    @cached_property
    def _least(self) -> float:
        settings = self.space.nominal(self._runs[:_MOST_RUNS, self.space.is_control])
        return float(self._probabilities(settings).min())

    def _probabilities(self, settings: Floats) -> Floats:
        grid = Grid(self.space, SCREEN.inducing_rule(self.space), self._of_runs, len(self._runs))
        return grid.table(settings) @ grid.weights

    def _of_runs(self, runs: Floats) -> Floats:
        assert self._classifier
        # By the latent mean alone, or every corner that has no run would seem likely to fail.
        return special.expit(-self._classifier.latent_mean_and_variance(self.space.code(runs))[0])

    @cached_property
    def _classifier(self) -> GaussianProcessClassifier | None:
        if not self._succeeded.any():
            return None
        # The failed runs may be few, so they are kept first.
        order = np.random.default_rng(0).permutation(len(self._runs))
        rows = np.concatenate(
            [order[self._succeeded[order] == each][: _MOST_RUNS // 2] for each in (False, True)]
        )
        inputs, labels = self.space.code(self._runs[rows]), self._succeeded[rows]
        level = kernels.ConstantKernel(_AMPLITUDE, "fixed")
        kernel = level + level * kernels.RBF(np.ones(inputs.shape[1]), _LENGTH_SCALES)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # of a bound
            fitted = GaussianProcessClassifier(kernel).fit(inputs, labels)
        at_random = GaussianProcessClassifier(level, optimizer=None).fit(inputs, labels)
        gain = fitted.log_marginal_likelihood_value_ - at_random.log_marginal_likelihood_value_
        return fitted if gain > _SIGNIFICANT_GAIN else None
