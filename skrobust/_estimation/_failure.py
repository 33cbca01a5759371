"""Where the simulator is expected to fail, as a limit on the settings.

A Gaussian process classifier gives the probability that a run fails, and that is averaged over the
noise. Failures that strike at random leave it the same everywhere, and limit nothing.

The classifier only guesses where the edge lies between the runs that failed and those that worked.
So near that edge, an answer keeps to values that runs have worked with.

References
----------
Gelbart, Snoek and Adams (2014), Bayesian optimization with unknown constraints, Proceedings of the
30th Conference on Uncertainty in Artificial Intelligence, arXiv:1403.5607.
"""

import warnings
from collections.abc import Iterator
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
_N_BETWEEN = 1024  # settings between runs that worked; in two controls, a few hundredths apart
_SAME = 1e-9  # a distance in coded units that is only rounding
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
        self._gave_values, self._owners = gave_values, space.control_owners
        self._is_coded_control = space.is_control[space.coded_owners]
        self._coded = space.coded_controls(runs[:, space.is_control])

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
        values = self._runs[self._succeeded][:, self.space.is_control]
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
        if self._classifier is None:
            known, failed = self._coded[self._gave_values], self._coded[~self._gave_values]
            is_beyond = np.zeros(points.shape, bool)
            for sign in (1, -1) if len(known) else ():
                edge = (sign * known).max(axis=0) + _SAME
                is_beyond |= (sign * points > edge) & (sign * failed > edge).any(axis=0)
            for each in everything:
                yield np.array([each]), np.all(~is_beyond[:, self._owners == each], axis=1), False
        elif (weights := _relevances(self._classifier)[self._is_coded_control]).any():
            known, failed = (weights * self._coded[x] for x in (self._succeeded, ~self._succeeded))
            to_known = cdist(weights * points, known, "sqeuclidean")
            is_apart = np.ones(len(points), bool)
            for run in failed:
                radii = ((weights * points - run) ** 2).sum(axis=1)
                is_apart &= (to_known + ((known - run) ** 2).sum(axis=1)).min(axis=1) < radii
            is_known = (to_known.min(axis=1) < _SAME**2) | is_apart
            is_known[is_known] = self._is_safe(settings[is_known]) if is_known.any() else False
            yield np.unique(self._owners[weights > 0]), is_known, True
        is_there = cdist(points, self._coded) < _SAME
        n_failed = is_there[:, ~self._succeeded].sum(axis=1)
        yield everything, (n_failed == 0) | (2 * n_failed < is_there.sum(axis=1)), False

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
