"""Where the simulator fails, by a Gaussian process classifier.

References
----------
Gelbart, Snoek and Adams (2014), Bayesian optimization with unknown constraints, Proceedings of the
30th Conference on Uncertainty in Artificial Intelligence, arXiv:1403.5607.
"""

import warnings
from functools import cached_property

import numpy as np
from scipy import special
from scipy.spatial import KDTree
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessClassifier, kernels

from .._typing import Floats
from ..factors._space import FactorSpace
from ._model import Model

# A run fails or works for certain, so the logit is steep. Laplace's approximation cannot follow
# one that is much steeper than this.
_AMPLITUDE = 100.0
_LENGTH_SCALES = (0.2, 20.0)  # in coded units: from a fifth of a range, to a factor with no effect
_SIGNIFICANT_GAIN = 2.0  # in the log marginal likelihood, over failures at random
_LEAST_RELEVANCE = 0.2  # of the greatest inverse length scale; with less, a factor hardly matters
MOST_CLASSIFIED = 400  # runs, which keeps the fit to about a second


class FailureModel(Model):
    """Predicts the probability that a run fails, if the failures have a pattern.

    A run that `gave_values` and yet has not `succeeded` is an outlier. It may be a slip in a sheet,
    so it only counts towards a pattern.
    """

    def __init__(
        self, space: FactorSpace, runs: Floats, succeeded: np.ndarray, gave_values: np.ndarray
    ) -> None:
        super().__init__(space, self._probabilities, len(runs))
        self.runs, self.succeeded, self.gave_values = runs, succeeded, gave_values

    @property
    def has_pattern(self) -> bool:
        """Whether the failures depend on the factors. Those that strike at random limit nothing."""
        return self._classifier is not None

    @property
    def relevances(self) -> Floats:
        """The weight of each coded column in the pattern; without one, all count alike."""
        if self._classifier is None:
            return np.ones(len(self.space.coded_owners))
        return _relevances(self._classifier)

    def chance_of_success(self, runs: Floats) -> Floats:
        """Return a rough probability that each run works, which is 0 at any that has failed.

        It is f^4 / (f^4 + d^4), times that of any pattern. Here f and d are the distances to the
        nearest failed and finished runs, by the `relevances`. They guard the surroundings of each
        failure, which the classifier smooths over.
        """
        if not self.succeeded.any():  # nothing tells one place from another
            return np.ones(len(runs))
        new, known = (self.relevances * self.space.code(each) for each in (runs, self.runs))
        to_done, to_failed = (
            KDTree(known[rows]).query(new)[0] ** 4 for rows in (self.succeeded, ~self.succeeded)
        )
        by_pattern = 1 - self.predict(runs) if self.has_pattern else 1.0
        return by_pattern * to_failed / (to_failed + to_done + 1e-300)

    def _probabilities(self, runs: Floats) -> Floats:
        assert self._classifier
        # By the latent mean alone, or every corner that has no run would seem likely to fail.
        return special.expit(-self._classifier.latent_mean_and_variance(self.space.code(runs))[0])

    @cached_property
    def _classifier(self) -> GaussianProcessClassifier | None:
        if not self.succeeded.any() or np.sum(~self.succeeded) < 2:  # one run is no pattern
            return None
        # The failed runs may be few, so they are kept first.
        order = np.random.default_rng(0).permutation(len(self.runs))
        rows = np.concatenate(
            [order[self.succeeded[order] == each][: MOST_CLASSIFIED // 2] for each in (False, True)]
        )
        inputs, labels = self.space.code(self.runs[rows]), self.succeeded[rows]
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
