"""The shape of the scatter's distribution: its skewness, and the weight of its tails."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from .._typing import Floats

# Of normal priors on the skewness and the log tail weight. An exponential distribution, which is
# very skewed, lies about two of these out.
_PRIOR_STDS = np.array([0.5, 0.3])
_SIGNIFICANT_GAIN = 3.0  # a likelihood ratio test of two parameters at the 5% level
_N_NODES = 64  # of a Gauss rule, which give the moments to many digits


@dataclass(frozen=True)
class Shape:
    """The distribution of sinh(tail_weight (arcsinh(u) + skewness)), for a standard normal u.

    It is shifted and scaled to mean 0 and variance 1. The defaults make it normal.

    References
    ----------
    Jones and Pewsey (2009), Sinh-arcsinh distributions, Biometrika 96; as implemented by
    ``SinhArcsinh`` in TensorFlow Probability.
    """

    skewness: float = 0.0
    tail_weight: float = 1.0

    def __call__(self, scores: Floats) -> Floats:
        """Return the quantiles at these normal scores."""
        mean, deviation = self._moments
        return (self._unscaled(scores) - mean) / deviation

    def _unscaled(self, scores: Floats) -> Floats:
        return np.sinh(self.tail_weight * (np.arcsinh(scores) + self.skewness))

    @cached_property
    def _moments(self) -> tuple[float, float]:
        nodes, weights = special.roots_hermitenorm(_N_NODES)
        values, weights = self._unscaled(nodes), weights / weights.sum()
        mean = values @ weights
        return mean, np.sqrt((values - mean) ** 2 @ weights)


def fit_shape(residuals: Floats) -> Shape:
    """Return the most probable shape of standardised residuals; normal, unless clearly not."""

    def cost(vector: Floats) -> float:
        centre, log_scale, skewness, log_tail_weight = vector
        scaled = (residuals - centre) / np.exp(log_scale)
        angles = np.arcsinh(scaled) / np.exp(log_tail_weight) - skewness
        log_slopes = np.log(np.cosh(angles) / np.hypot(1, scaled)) - log_scale - log_tail_weight
        prior = np.sum((vector[2:] / _PRIOR_STDS) ** 2) / 2
        return prior + np.sum(np.sinh(angles) ** 2 / 2 - log_slopes)

    normal = np.array([residuals.mean(), np.log(residuals.std()), 0, 0])
    # Residuals of a few distinct values have a likelihood without a maximum.
    bounds = [(-3, 3), (-4, 2), *zip(-3 * _PRIOR_STDS, 3 * _PRIOR_STDS, strict=True)]
    found = optimize.minimize(cost, normal, bounds=bounds)
    if not found.fun < cost(normal) - _SIGNIFICANT_GAIN:
        return Shape()
    return Shape(found.x[2], np.exp(found.x[3]))
