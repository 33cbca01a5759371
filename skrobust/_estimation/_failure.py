"""Where the simulator is expected to fail, as a limit on the settings.

A Gaussian process classifier gives the probability that a run fails, and that is averaged over the
noise. Failures that strike at random leave it the same everywhere, and limit nothing.

The classifier only guesses where the edge lies between the runs that failed and those that worked.
So near that edge, an answer takes the values that a run has worked with: see `safe_values`.

References
----------
Gelbart, Snoek and Adams (2014), Bayesian optimization with unknown constraints, Proceedings of the
30th Conference on Uncertainty in Artificial Intelligence, arXiv:1403.5607.
"""

import warnings
from functools import cached_property

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessClassifier, kernels

from .._surrogate import Grid
from .._typing import Floats, Integers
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
_LEAST_RELEVANCE = 0.2  # of the greatest inverse length scale; with less, a control hardly matters
_MOST_FAILING_NOISE = 0.05  # the share of the noise for which a safe setting may yet fail
_MOST_RUNS = 400  # which keeps the fit to about a second


class FailureExcess(Estimate):
    """The probability of failure at a setting, less the most that is allowed.

    A run that `gave_values` and yet has not `succeeded` is an outlier. It may be a slip in a sheet,
    so it only counts towards a pattern.
    """

    def __init__(
        self, space: FactorSpace, runs: Floats, succeeded: np.ndarray, gave_values: np.ndarray
    ) -> None:
        self.space, self._runs, self._succeeded = space, runs, succeeded
        self._gave_values = gave_values
        self._coded, self._owners = (
            space.coded_controls(runs[:, space.is_control]),
            space.control_owners,
        )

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
        """Tell whether failures are notably likely at a setting, for some of the noise."""
        return self.has_pattern and bool(self._probabilities(setting[None])[0] > _NOTABLE)

    def controls_in_doubt(self, setting: Floats, is_held_back: bool = False) -> list[Integers]:
        """Return the groups of controls, by position, whose values are not known to work.

        Under a pattern, those on which it depends are one group. They are in doubt if the setting
        `is_held_back` by this limit, or lies next to a failed run: no run that worked is in the
        ball between the two, as in a Gabriel graph. Failures with no pattern may yet be the first
        sign of an edge. So a control is also in doubt beyond all the runs that worked, if one
        failed out there.
        """
        point = self.space.coded_controls(setting[None])
        if self._classifier is None:
            known, failed = self._coded[self._gave_values], self._coded[~self._gave_values]
            is_beyond = np.zeros(len(self._owners), bool)
            for sign in (1, -1) if len(known) else ():
                edge = (sign * known).max(axis=0)
                is_beyond |= (sign * point[0] > edge) & (sign * failed > edge).any(axis=0)
            return [np.array([each]) for each in np.unique(self._owners[is_beyond])]
        weights = _relevances(self._classifier)[self.space.is_control[self.space.coded_owners]]
        known, failed = (weights * self._coded[x] for x in (self._succeeded, ~self._succeeded))
        to_known, to_failed = (cdist(weights * point, x, "sqeuclidean") for x in (known, failed))
        is_between = to_known + cdist(failed, known, "sqeuclidean") < to_failed.T
        is_known = not to_known.min() or (is_between.any(axis=1).all() and not is_held_back)
        if not weights.any() or (is_known and self._is_safe(setting[None])[0]):
            return []
        return [np.unique(self._owners[weights > 0])]

    def safe_values(self, setting: Floats, controls: Integers) -> Floats:
        """Return copies of a setting, with these controls as in each run that worked."""
        values = np.unique(self._runs[self._succeeded][:, self.space.is_control], axis=0)
        settings = np.tile(setting, (len(values), 1))
        settings[:, controls] = values[:, controls]
        settings = np.unique(settings, axis=0)
        return settings[self._is_safe(settings)] if self.has_pattern else settings

    def _is_safe(self, settings: Floats) -> np.ndarray:
        """Tell which work for nearly all the noise, as a run may have had luck with its own."""
        return self._failing_noise(settings) <= self._least_failing_noise + _MOST_FAILING_NOISE

    def _failing_noise(self, settings: Floats) -> Floats:
        grid = Grid(self.space, SCREEN.rule(self.space, False), self._of_runs, len(self._runs))
        return (grid.table(settings) > 0.5) @ grid.weights

    @cached_property
    def _least_failing_noise(self) -> float:
        settings = self.space.nominal(self._runs[:_MOST_RUNS, self.space.is_control])
        return float(self._failing_noise(settings).min())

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
        if not self._succeeded.any() or np.sum(~self._succeeded) < 2:  # one run is no pattern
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
        # With enough of the d inputs, any few failures can be fenced off. Each further one costs
        # log d, for choosing it.
        cost = (np.count_nonzero(_relevances(fitted)) - 1) * np.log(inputs.shape[1])
        return fitted if gain > _SIGNIFICANT_GAIN + cost else None


def _relevances(classifier: GaussianProcessClassifier) -> Floats:
    """Return each input's inverse length scale; zero if the failures hardly follow it."""
    inverse = 1 / np.atleast_1d(classifier.kernel_.k2.k2.length_scale)
    return inverse * (inverse >= _LEAST_RELEVANCE * inverse.max())
