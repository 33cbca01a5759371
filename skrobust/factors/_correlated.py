"""Correlated normal noise.

Independent standard normal scores z become ``mean + D C^(1/2) z``, where D is the diagonal matrix
of standard deviations and C^(1/2) is the symmetric root of the correlation matrix. This is the
construction of [1]_, which takes the root of the covariance matrix instead.

References
----------
.. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
   Experiments", section 4.1.
"""

from typing import Any

import numpy as np
from scipy import stats

from .._typing import Floats
from ._distribution import Distribution, Rule
from ._measures import Gaussian, sobol_points
from ._rules import product_rule
from ._univariate import Univariate

_STANDARD = Univariate(stats.norm(), "")
_FROZEN = type(stats.multivariate_normal())
_N_FINE_NODES = 2**12  # which reach 3.7 standard deviations


class CorrelatedNormal(Distribution):
    """A checked multivariate normal; `owner` names the factor in error messages."""

    def __init__(self, dist: Any, width: int, owner: str) -> None:
        self._mean, self._covariance = _read_parameters(dist, width, owner)
        self._deviations = np.sqrt(self._covariance.diagonal())
        self._correlation = self._covariance / np.outer(self._deviations, self._deviations)
        # The symmetric root treats all columns alike. That of the correlation, unlike that of
        # the covariance, gives the same design in any units.
        eigenvalues, vectors = np.linalg.eigh(self._correlation)
        self._root = (vectors * np.sqrt(eigenvalues)) @ vectors.T * self._deviations
        self.support = np.tile([[-np.inf], [np.inf]], width)
        self.description = self._key = (
            f"multivariate_normal(mean={self._mean.tolist()}, cov={self._covariance.tolist()})"
        )

    def from_scores(self, scores: Floats) -> Floats:
        """Map independent standard normal scores to correlated values."""
        return self._mean + scores @ self._root

    def to_scores(self, values: Floats) -> Floats:
        """Invert `from_scores`."""
        return np.linalg.solve(self._root.T, (values - self._mean).T).T

    def rule_size(self, per_axis: int) -> int:
        """Return how many nodes `rule` has."""
        return per_axis**self.width

    def rule(self, per_axis: int) -> Rule:
        """Return a product of Gauss rules in the scores."""
        scores, weights = product_rule([_STANDARD.rule(per_axis)] * self.width)
        return self.from_scores(scores), weights

    @property
    def fine_rule(self) -> Rule:
        """Equally likely points, as a product of fine rules would be too large."""
        nodes, weights = self.draw(sobol_points(self.width, _N_FINE_NODES))
        return nodes, weights / weights.sum()

    def moments(self) -> tuple[Floats, Floats]:
        """Return the mean vector and the covariance matrix."""
        return self._mean, self._covariance

    def density(self, values: Floats) -> Floats:
        """Return the density of each row, in coded units."""
        coded = stats.multivariate_normal(np.full(self.width, 0.5), self._correlation / 36)
        return np.atleast_1d(coded.pdf(self.code(values)))

    def measure(self, power: float) -> Gaussian:
        """Return the density raised to `power` and normalised, in coded units."""
        return Gaussian(self._correlation / (36 * power))

    def optimal_axes(self) -> Distribution:
        """Return the distribution of each score."""
        return _STANDARD


def _read_parameters(dist: Any, width: int, owner: str) -> tuple[Floats, Floats]:
    if not isinstance(dist, _FROZEN):
        raise TypeError(
            f"{owner}: several names take stats.multivariate_normal(mean, cov), but got a "
            f"{type(dist).__name__}. For other dependence, use Noise.from_samples."
        )
    mean, covariance = np.array(dist.mean, dtype=float), np.array(dist.cov, dtype=float)
    if len(mean) != width:
        raise ValueError(
            f"{owner}: the distribution has {len(mean)} dimensions, but there are {width} names. "
            "Give one name for each dimension."
        )
    if not (np.isfinite(mean).all() and _is_positive_definite(covariance)):
        raise ValueError(
            f"{owner}: the mean must be finite, and the covariance symmetric and positive "
            "definite. Check its entries; if one column is fixed by the others, leave it out "
            "and compute it in the simulator."
        )
    return mean, covariance


def _is_positive_definite(covariance: Floats) -> bool:
    if not (np.isfinite(covariance).all() and (covariance.diagonal() > 0).all()):
        return False
    correlation = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    is_symmetric = np.allclose(correlation, correlation.T, rtol=0, atol=1e-8)
    return bool(is_symmetric and np.linalg.eigvalsh(correlation)[0] > 1e-9)
