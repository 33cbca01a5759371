"""The dependence among measured columns: the copula of a mixture of normal distributions."""

import math
import warnings
from collections.abc import Callable

import numpy as np
from scipy import special
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from .._compile import compiled
from .._typing import Floats
from ._measures import midpoints

_RIDGE = 1e-6  # for samples in which one column follows from the others
_LEAST_VARIANCE = 1e-3  # of a component, in whitened units, so that none shrinks onto a few rows
_ROWS_PER_COLUMN = 10  # that each component needs, for a covariance matrix of its own
_MOST_COMPONENTS, _MOST_ROWS = 16, 8192  # which keep the fit to about a second
_LAST_STEP = 1e-5  # of Newton's method, in whitened units; the error left is about its square
_MOST_STEPS = 60  # enough to reach that by bisection alone
_NEGLIGIBLE = 1e-10  # of a tail's probability: a component with less weight cannot change it
_MOST_TIED = 0.02  # of the rows; the order within smaller ties hardly moves a correlation
_N_SWEEPS = 100  # over tied values; enough for columns that tie alike to find the same order
_KNOTS = np.linspace(-12, 12, 2401)  # at which each margin is tabulated, past any ray's end


def normal_scores(rows: Floats) -> Floats:
    """Return the normal score of each value, by its rank in its column.

    Ties in a random order would weaken the dependence. So, as in a Gibbs sampler for a Gaussian
    copula, each column's ties are put in the order of draws given the other columns' scores. Each
    draw is truncated to the scores that its value shares.
    """
    (n_rows, width), rng = rows.shape, np.random.default_rng(0)
    grid, edges = special.ndtri(midpoints(n_rows)), special.ndtri(np.linspace(0, 1, n_rows + 1))
    scores = grid[np.lexsort([rng.random(rows.shape), rows], axis=0).argsort(axis=0)]
    tied = {}
    for j, column in enumerate(rows.T):
        _, which, counts = np.unique(column, return_inverse=True, return_counts=True)
        if width > 1 and counts.max() > max(_MOST_TIED * n_rows, 1):
            ends = counts.cumsum()
            tied[j] = edges[np.array([ends - counts, ends])[:, which]]
    for j, ends in list(tied.items()) * _N_SWEEPS:
        precision = np.linalg.inv(scores.T @ scores / n_rows + _RIDGE * np.eye(width))[j]
        means, deviation = scores[:, j] - scores @ precision / precision[j], precision[j] ** -0.5
        low, high = special.ndtr((ends - means) / deviation)
        draws = means + deviation * special.ndtri(low + (high - low) * rng.random(n_rows))
        scores[np.lexsort([draws.clip(*ends), rows[:, j]]), j] = grid
    return scores


class Dependence:
    """Maps independent normal scores to dependent ones, like the normal scores of some rows.

    The rows are fitted by a mixture of normal distributions, whose size has the least BIC. One
    component is a Gaussian copula, and more can follow clusters and curves. The map is the inverse
    of the Rosenblatt transform [1]_::

        u_1 = F(x_1),  u_2 = F(x_2 | x_1),  ...,  u_d = F(x_d | x_1, ..., x_(d-1))

    Each of those is a mixture of normals too, and is inverted by Newton's method. Last, the
    mixture's own margins are made standard normal.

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
        means = self._means @ self.root.T
        deviations = np.linalg.norm(self.root @ self._roots, axis=2)
        self._margins = _score_of((_KNOTS[:, None, None] - means.T) / deviations.T, self._weights).T

    def whiten(self, rows: Floats) -> Floats:
        """Return the rows in coordinates in which their covariance is the identity."""
        return np.linalg.solve(self.root, rows.T).T

    def make_dependent(self, scores: Floats) -> Floats:
        """Map independent scores to rows like the data's."""

        def quantiles(column: int, weights: Floats, means: Floats, deviations: Floats) -> Floats:
            return _quantiles(scores[:, column].copy(), weights, means, deviations.copy())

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


@compiled
def _quantiles(scores: Floats, weights: Floats, means: Floats, deviations: Floats) -> Floats:
    """Return each row's quantile of its mixture of normals, at a normal score.

    It lies between the components' own quantiles. Newton's method finds it, on the logarithm of the
    nearer tail's probability; a step that leaves the bracket gives way to bisection.
    """
    found = np.empty(len(scores))
    for row, score in enumerate(scores):
        low, high, x = np.inf, -np.inf, 0.0
        for k in range(len(deviations)):
            own = means[row, k] + deviations[k] * score
            low, high, x = min(low, own), max(high, own), x + weights[row, k] * own
        sign, wanted = 1.0 if score > 0 else -1.0, math.erfc(abs(score) / math.sqrt(2))
        for _ in range(_MOST_STEPS if high - low > _LAST_STEP**2 else 0):
            tail = density = 0.0  # both doubled, as `wanted` is
            for k in range(len(deviations)):
                if weights[row, k] > _NEGLIGIBLE * wanted:
                    z = sign * (x - means[row, k]) / (deviations[k] * math.sqrt(2))
                    tail += weights[row, k] * math.erfc(z)
                    density += weights[row, k] * math.exp(-z * z) / deviations[k]
            low, high = (x, high) if sign * (tail - wanted) > 0 else (low, x)
            step = sign * np.log(tail / wanted) * tail / density * math.sqrt(math.pi / 2)
            x = x + step if low <= x + step <= high else (low + high) / 2
            if abs(step) < _LAST_STEP:
                break
        found[row] = x
    return found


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
        # A fit that has not converged is judged by its BIC like any other.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            mixture = GaussianMixture(count, reg_covar=_LEAST_VARIANCE, random_state=0).fit(rows)
        if mixture.bic(rows) >= best.bic(rows):
            break
        best = mixture
    return best
