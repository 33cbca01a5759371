"""The dependence among measured columns: the copula of a mixture of normal distributions."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy import special
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from .._typing import Floats

_RIDGE = 1e-6  # for samples in which one column follows from the others
_LEAST_VARIANCE = 1e-3  # of a component, in whitened units, so that none shrinks onto a few rows
_ROWS_PER_COLUMN = 10  # that each component needs, for a covariance matrix of its own
_MOST_COMPONENTS, _MOST_ROWS = 16, 8192  # which keep the fit to about a second
_PRECISION = 1e-7  # of a bisection, in whitened units
_KNOTS = np.linspace(-12, 12, 2401)  # at which each margin is tabulated, past any ray's end


class Dependence:
    """Maps independent normal scores to dependent ones, like the normal scores of some rows.

    The rows are fitted by a mixture of normal distributions, whose size has the least BIC. One
    component is a Gaussian copula, and more can follow clusters and curves. The map is the inverse
    of the Rosenblatt transform [1]_::

        u_1 = F(x_1),  u_2 = F(x_2 | x_1),  ...,  u_d = F(x_d | x_1, ..., x_(d-1))

    Each of those is a mixture of normals too, and is inverted by bisection. Last, the mixture's own
    margins are made standard normal.

    References
    ----------
    .. [1] M. Rosenblatt (1952); as described in the manual of the R package rvinecopulib, under
       rosenblatt.
    """

    def __init__(self, rows: Floats) -> None:
        # Whitening carries linear dependence exactly, however narrow; the mixture carries the rest.
        self.root = np.linalg.cholesky(rows.T @ rows / len(rows) + _RIDGE * np.eye(rows.shape[1]))
        mixture = _best_mixture(self.whiten(rows))
        self._weights, self._means = mixture.weights_, mixture.means_
        self._roots = np.linalg.cholesky(mixture.covariances_)
        means, deviations = (
            self._means @ self.root.T,
            np.linalg.norm(self.root @ self._roots, axis=2),
        )
        self._margins = _score_of((_KNOTS[:, None, None] - means.T) / deviations.T, self._weights).T

    def whiten(self, rows: Floats) -> Floats:
        """Return the rows in coordinates in which their covariance is the identity."""
        return np.linalg.solve(self.root, rows.T).T

    def make_dependent(self, scores: Floats) -> Floats:
        """Map independent scores to rows like the data's."""

        def quantiles(column: int, weights: Floats, means: Floats, deviations: Floats) -> Floats:
            own = scores[:, column, None]
            each = means + deviations * own
            low, high = each.min(axis=1), each.max(axis=1)
            signs = np.where(own > 0, -1, 1)  # so that either tail is a small probability
            wanted = special.ndtr(signs * own)[:, 0]
            while (high - low > _PRECISION).any():
                middle = (low + high) / 2
                found = (
                    weights * special.ndtr(signs * (middle[:, None] - means) / deviations)
                ).sum(1)
                is_short = signs[:, 0] * (found - wanted) < 0
                low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
            return (low + high) / 2

        points = self._in_turn(len(scores), quantiles) @ self.root.T
        pairs = zip(points.T, self._margins, strict=True)
        return np.column_stack([np.interp(x, _KNOTS, margin) for x, margin in pairs])

    def make_independent(self, rows: Floats) -> Floats:
        """Invert `make_dependent`."""
        pairs = zip(rows.T, self._margins, strict=True)
        points = self.whiten(np.column_stack([np.interp(x, margin, _KNOTS) for x, margin in pairs]))
        scores = np.empty_like(points)

        def keep(column: int, weights: Floats, means: Floats, deviations: Floats) -> Floats:
            scores[:, column] = _score_of((points[:, column, None] - means) / deviations, weights)
            return points[:, column]

        self._in_turn(len(rows), keep)
        return scores

    def _in_turn(
        self, count: int, choose: Callable[[int, Floats, Floats, Floats], Floats]
    ) -> Floats:
        """Return points whose columns are chosen in turn, each from its mixture given the earlier."""
        points, logs = np.empty((count, len(self.root))), np.tile(np.log(self._weights), (count, 1))
        residuals = np.empty((count, *self._means.shape))  # standardised, under each component
        for j, rows in enumerate(self._roots.swapaxes(0, 1)):
            means = self._means[:, j] + np.einsum("nki,ki->nk", residuals[..., :j], rows[:, :j])
            points[:, j] = choose(j, special.softmax(logs, axis=1), means, rows[:, j])
            residuals[..., j] = (points[:, j, None] - means) / rows[:, j]
            logs -= residuals[..., j] ** 2 / 2 + np.log(rows[:, j])
        return points


def _score_of(scores: Floats, weights: Floats) -> Floats:
    """Return the normal score under a mixture, from those under its components on the last axis."""
    below, above = (special.logsumexp(special.log_ndtr(x), -1, weights) for x in (scores, -scores))
    return np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above))


def _best_mixture(rows: Floats) -> GaussianMixture:
    """Double the number of components for as long as the BIC falls."""
    rows = np.random.default_rng(0).permutation(rows)[:_MOST_ROWS]
    most = min(len(rows) // (_ROWS_PER_COLUMN * rows.shape[1]), _MOST_COMPONENTS)
    best = GaussianMixture(reg_covar=_RIDGE, random_state=0).fit(rows)
    while rows.shape[1] > 1 and (count := 2 * best.n_components) <= most:
        with warnings.catch_warnings(
            action="ignore", category=ConvergenceWarning
        ):  # BIC is the judge
            mixture = GaussianMixture(count, reg_covar=_LEAST_VARIANCE, random_state=0).fit(rows)
        if mixture.bic(rows) >= best.bic(rows):
            break
        best = mixture
    return best
