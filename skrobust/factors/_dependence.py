"""The dependence among measured columns: the copula of a mixture of normal distributions."""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats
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
_FREEDOMS = (3, 4, 6, 10, 20)  # of the t copulas that are tried; with more, one is nearly Gaussian
_CHI_SCORES = np.arange(-5.0, 3)  # of their components, which reach joint tails of 1e-6
_KNOTS = np.sinh(np.linspace(-8, 8, 4001))  # at which each margin is tabulated, past any ray's end


class _Mixture(NamedTuple):
    weights: Floats
    means: Floats
    covariances: Floats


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

    The rows are fitted by the mixture of normal distributions that has the least BIC. One component
    is a Gaussian copula. Several about one centre are a t copula, in which extremes come together,
    and others can follow clusters and curves. The map is the inverse of the Rosenblatt transform
    [1]_::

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
        covariance = rows.T @ rows / len(rows) + _RIDGE * np.eye(rows.shape[1])
        self.root: Floats = np.asarray(np.linalg.cholesky(covariance), dtype=float)
        self._weights, self._means, covariances = _best_mixture(rows, self.whiten(rows))
        self._roots = np.linalg.cholesky(covariances)
        means = self._means @ self.root.T
        deviations = np.linalg.norm(self.root @ self._roots, axis=2)
        self._margins = _score_of((_KNOTS[:, None, None] - means.T) / deviations.T, self._weights).T

    def whiten(self, rows: Floats) -> Floats:
        """Return the rows in coordinates in which their covariance is the identity."""
        return np.asarray(np.linalg.solve(self.root, rows.T).T, dtype=float)

    def make_dependent(self, scores: Floats) -> Floats:
        """Map independent scores to rows like the data's."""
        if len(self.root) == 1:  # one column depends on nothing
            return scores

        def quantiles(column: int, weights: Floats, means: Floats, deviations: Floats) -> Floats:
            if column == 0:  # which rests on no other, so that its table serves
                return np.interp(scores[:, 0], self._margins[0], _KNOTS) / self.root[0, 0]
            found = np.empty(len(scores))
            _fill_quantiles(scores[:, column].copy(), weights, means, deviations.copy(), found)
            return found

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
        scores[:, 0] = rows[:, 0]  # exactly, where the table errs a little
        return scores

    def _in_turn(
        self, count: int, choose: Callable[[int, Floats, Floats, Floats], Floats]
    ) -> Floats:
        """Return points whose columns are chosen in turn, each given the earlier ones."""
        points, logs = np.empty((count, len(self.root))), np.tile(np.log(self._weights), (count, 1))
        residuals = np.empty((count, *self._means.shape))  # standardised, under each component
        for j, rows in enumerate(self._roots.swapaxes(0, 1)):
            means = self._means[:, j] + np.einsum("nki,ki->nk", residuals[..., :j], rows[:, :j])
            points[:, j] = choose(j, special.softmax(logs, axis=1), means, rows[:, j])
            residuals[..., j] = (points[:, j, None] - means) / rows[:, j]
            logs -= residuals[..., j] ** 2 / 2 + np.log(rows[:, j])
        return points


@compiled
def _fill_quantiles(
    scores: Floats, weights: Floats, means: Floats, deviations: Floats, found: Floats
) -> None:
    """Fill in each row's quantile of its mixture of normals, at a normal score.

    It lies between the components' own quantiles. Newton's method finds it, on the logarithm of the
    nearer tail's probability; a step that leaves the bracket gives way to bisection.
    """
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


def _score_of(scores: Floats, weights: Floats) -> Floats:
    """Return the normal score under a mixture, from those under its components on the last axis."""
    below, above = (special.logsumexp(special.log_ndtr(x), -1, weights) for x in (scores, -scores))
    return np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above))


def _best_mixture(scores: Floats, whitened: Floats) -> _Mixture:
    """Return the mixture of least BIC for the whitened scores: a fitted one, or a t copula's."""
    picks = np.random.default_rng(0).permutation(len(scores))[:_MOST_ROWS]
    scores, whitened, width = scores[picks], whitened[picks], scores.shape[1]
    best = _Mixture(np.ones(1), np.zeros((1, width)), np.eye(width)[None])
    if width == 1:
        return best
    normal = last = GaussianMixture(reg_covar=_RIDGE, random_state=0).fit(whitened).bic(whitened)
    most = min(len(scores) // (_ROWS_PER_COLUMN * width), _MOST_COMPONENTS)
    while (count := 2 * len(best.weights)) <= most:
        # A fit that has not converged is judged by its BIC like any other.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            fit = GaussianMixture(count, reg_covar=_LEAST_VARIANCE, random_state=0).fit(whitened)
        if fit.bic(whitened) >= last:
            break
        best, last = _Mixture(fit.weights_, fit.means_, fit.covariances_), fit.bic(whitened)
    gain, freedom = max((_gain_of_t(scores, each), each) for each in _FREEDOMS)
    return _t_mixture(freedom, width) if normal - 2 * gain + np.log(len(scores)) < last else best


def _gain_of_t(scores: Floats, freedom: float) -> float:
    """Return the log likelihood of a t copula, less that of the Gaussian one."""
    shape = scores.T @ scores / len(scores) + _RIDGE * np.eye(scores.shape[1])
    shape /= np.sqrt(np.outer(shape.diagonal(), shape.diagonal()))
    points = special.stdtrit(freedom, special.ndtr(scores))
    of_t = stats.multivariate_t.logpdf(points, shape=shape, df=freedom).sum()
    of_normal = stats.multivariate_normal.logpdf(scores, cov=shape).sum()
    return (
        of_t - stats.t.logpdf(points, freedom).sum() - of_normal + stats.norm.logpdf(scores).sum()
    )


def _t_mixture(freedom: float, width: int) -> _Mixture:
    """Return Student's t as normals about one centre, with the variances freedom / chi-squared."""
    variances = freedom / stats.chi2.ppf(special.ndtr(_CHI_SCORES), freedom)
    weights, means = special.softmax(-(_CHI_SCORES**2) / 2), np.zeros((len(variances), width))
    return _Mixture(weights, means, variances[:, None, None] * np.eye(width))
