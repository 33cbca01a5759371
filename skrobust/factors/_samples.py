"""Noise that is known from measured data.

Expectations use the empirical distribution of the rows. Designs need a continuous and invertible
map from normal scores, and use a copula: the margins are interpolated empirical quantile functions,
and the dependence is a kernel density estimate (see `Rosenblatt`).
"""

import hashlib
from functools import cached_property

import numpy as np
from scipy import optimize, special
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist

from .._typing import Floats
from ._distribution import Distribution, Rule, moments_of
from ._measures import Table
from ._rules import match_moments

# For inverting the Rosenblatt transform.
_N_BISECTIONS = 45  # which narrow the bracket to 3e-14 of its width
_FARTHEST_SCORE = 8.0  # a little farther out, a normal probability rounds to 1

# For `support_points`.
_N_STARTS = 3  # the energy distance has local minima
_N_STEPS = 150  # from each start; chosen by trial
_LEAST_DISTANCE = 1e-9  # avoids division by zero where points coincide

_MOST_NODES = 2048  # the default budget of `noise_nodes`
_MOST_KERNELS = 512  # of the density estimate; each step of each bisection sums over them all
# Normal data exceed this once in 16,000 values, so nearly all their rows are equally likely picks.
_OUTLYING_SCORE = 4


class Rosenblatt:
    """The transform for weighted rows, each of whose columns is about standard normal.

    The Rosenblatt transform [1]_ takes a random vector x to independent uniform variables::

        u_1 = F(x_1),  u_2 = F(x_2 | x_1),  ...,  u_d = F(x_d | x_1, ..., x_(d-1))

    Here F is a Gaussian kernel density estimate of the whitened data, with bandwidth h. So each
    conditional distribution is a mixture of normals, and is inverted by bisection. The kernels'
    centres are shrunk by sqrt(1 - h^2), which keeps the variance at 1. For n rows, h is half of
    Scott's rule n^(-1 / (d + 4)) [2]_.

    References
    ----------
    .. [1] M. Rosenblatt (1952); as described in the manual of the R package rvinecopulib, under
       rosenblatt.
    .. [2] D. W. Scott (1992), "Multivariate Density Estimation", Wiley; as described in the
       documentation of scipy.stats.gaussian_kde.
    """

    def __init__(self, rows: Floats, weights: Floats) -> None:
        count, width = rows.shape
        self._mean, covariance = moments_of(rows, weights)
        # Whitening carries linear dependence exactly, however narrow; the kernels carry the rest.
        self._root = np.linalg.cholesky(covariance + 1e-6 * np.eye(width))
        self._bandwidth = 0.5 * count ** (-1 / (width + 4))  # half of Scott's rule, to blur less
        self._centres = np.sqrt(1 - self._bandwidth**2) * self._whiten(rows)
        self._log_weights = np.log(weights)

    def make_dependent(self, scores: Floats) -> Floats:
        """Map independent scores to rows like the data's."""
        targets = special.ndtr(np.clip(scores, -_FARTHEST_SCORE, _FARTHEST_SCORE))
        points = np.zeros_like(scores)
        for column in range(scores.shape[1]):
            mixture_weights = self._mixture_weights(points, column)
            step = np.abs(self._centres).max() + _FARTHEST_SCORE * self._bandwidth
            for _ in range(_N_BISECTIONS):
                step /= 2
                is_short = self._cdf(points, column, mixture_weights) < targets[:, column]
                points[:, column] += np.where(is_short, step, -step)
        return self._mean + points @ self._root.T

    def make_independent(self, rows: Floats) -> Floats:
        """Invert `make_dependent`."""
        points = self._whiten(rows)
        levels = [
            self._cdf(points, c, self._mixture_weights(points, c)) for c in range(rows.shape[1])
        ]
        return special.ndtri(np.clip(np.column_stack(levels), 1e-15, 1 - 1e-15))

    def _whiten(self, rows: Floats) -> Floats:
        return np.linalg.solve(self._root, (rows - self._mean).T).T

    def _mixture_weights(self, points: Floats, column: int) -> Floats:
        """Return each kernel's probability, given the earlier columns of each point."""
        gaps = (points[:, None, :column] - self._centres[:, :column]) / self._bandwidth
        return special.softmax(self._log_weights - (gaps**2).sum(axis=2) / 2, axis=1)

    def _cdf(self, points: Floats, column: int, mixture_weights: Floats) -> Floats:
        """Return the distribution function of one column, conditional on the earlier ones."""
        gaps = (points[:, column, None] - self._centres[:, column]) / self._bandwidth
        return (mixture_weights * special.ndtr(gaps)).sum(axis=1)


def support_points(data: Floats, weights: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Return `count` support points [1]_ of weighted rows, whose columns have a spread near 1.

    For data y_m with weights w_m, the points x_i minimise::

        E = (2 / n) sum_i sum_m w_m |x_i - y_m| - (1 / n^2) sum_i sum_j |x_i - x_j|

    That is the energy distance, less a term that depends on the data alone. It is a difference of
    convex functions. Each step minimises an upper bound that touches it at the current points: a
    quadratic for the first sum, and the tangent plane for the second. With ``a_im = w_m / |x_i -
    y_m|``, and j running over the other points::

        x_i <- (sum_m a_im y_m + (1 / n) sum_j (x_i - x_j) / |x_i - x_j|) / sum_m a_im

    References
    ----------
    .. [1] S. Mak and V. R. Joseph (2018), "Support points", Annals of Statistics 46, 2562-2592; as
       described in its abstract and in the manual of the R package support, under sp and e_dist.
    """
    results = []
    for _ in range(_N_STARTS):
        rows = rng.choice(len(data), count, replace=count > len(data), p=weights)
        # A point that sits on a row of the data could never leave it.
        points = data[rows] + 0.05 * rng.standard_normal((count, data.shape[1]))
        for _ in range(_N_STEPS):
            points = _step(points, data, weights)
        results.append(points)
    return min(results, key=lambda points: _energy(points, data, weights))


def _step(points: Floats, data: Floats, weights: Floats) -> Floats:
    """Update all the points once. The data attract each point, and the other points repel it."""
    attraction = weights / np.maximum(cdist(points, data), _LEAST_DISTANCE)
    repulsion = 1 / np.maximum(cdist(points, points), _LEAST_DISTANCE) / len(points)
    np.fill_diagonal(repulsion, 0)
    repelled = repulsion.sum(axis=1, keepdims=True) * points - repulsion @ points
    return (attraction @ data + repelled) / attraction.sum(axis=1, keepdims=True)


def _energy(points: Floats, data: Floats, weights: Floats) -> float:
    """Return the energy distance, less the data's own term."""
    return 2 * (cdist(points, data) @ weights).mean() - 2 * pdist(points).sum() / len(points) ** 2


class Samples(Distribution):
    """The rows of a table, each as likely as another. Their order does not matter."""

    def __init__(self, rows: Floats) -> None:
        self.rows = rows[np.lexsort(rows.T)]
        self.support = np.array([rows.min(axis=0), rows.max(axis=0)])
        self.description = f"<{len(rows)} samples>"
        self._key = (rows.shape, hashlib.sha256(self.rows.tobytes()).digest())

    def from_scores(self, scores: Floats) -> Floats:
        """Map independent scores to values with the data's margins and dependence."""
        levels = special.ndtr(self._dependence.make_dependent(scores))
        pairs = zip(levels.T, self._margins, strict=True)
        return np.column_stack(
            [np.interp(level, knots, values) for level, (values, knots) in pairs]
        )

    def to_scores(self, values: Floats) -> Floats:
        """Invert `from_scores`."""
        return self._dependence.make_independent(self._marginal_scores(values, 1e-15))

    def rule_size(self, per_axis: int) -> int:
        """Return how many nodes `rule` has."""
        return len(self._nodes[1])

    def rule(self, per_axis: int) -> Rule:
        """Return the rows or, if they are many, a subset with their mean and covariance."""
        return self._nodes

    def draw(self, unit: Floats, inflation: float = 1.0) -> Rule:
        """Pick whole rows by the first column of `unit`, which keeps their dependence."""
        if inflation > 1:
            return self._pick_by_size(unit[:, 0])
        return self._tree_ordered[(unit[:, 0] * len(self.rows)).astype(int)], np.ones(len(unit))

    def tail_rule(self, most: int) -> Rule:
        """Return the rows or, if they are over `most`, a weighted sample that keeps the outermost.

        A row's depth is its least rank from either end of a column or a principal axis. Half of the
        sample is drawn in proportion to 1 / depth, and so evenly over the decades of each tail, and
        half uniformly. A row's weight is inverse to its chance, as Horvitz and Thompson's is.
        """
        rows, count = self._tree_ordered, len(self.rows)
        if count <= most:
            return rows, np.full(count, 1 / count)
        coded = self.code(rows)
        projections = np.hstack([coded, coded @ np.linalg.eigh(np.cov(coded.T))[1]])
        ranks = projections.argsort(axis=0).argsort(axis=0)
        sizes = 1 / (1 + np.minimum(ranks, count - 1 - ranks).min(axis=1))
        sizes = sizes / sizes.sum() + 1 / count
        scale = optimize.brentq(lambda c: np.minimum(c * sizes, 1).sum() - most, 0, count)
        chances = np.minimum(scale * sizes, 1)
        picks = np.searchsorted(np.cumsum(chances), np.arange(most) + 0.5)
        # The rows that are sure to be kept stand for themselves, and the others for all the rest.
        weights, is_sure = 1 / chances[picks], chances[picks] == 1
        weights[~is_sure] *= (count - is_sure.sum()) / weights[~is_sure].sum()
        return rows[picks], weights / count

    @cached_property
    def median(self) -> Floats:
        """Each column's median."""
        return np.median(self.rows, axis=0)

    @property
    def n_atoms(self) -> float:
        """How many values can occur."""
        return len(self.rows)

    def moments(self) -> tuple[Floats, Floats]:
        """Return the mean vector and the covariance matrix."""
        return moments_of(self.rows, np.full(len(self.rows), 1 / len(self.rows)))

    def density(self, values: Floats) -> Floats:
        """Return a kernel estimate of the density at each row, in coded units."""
        nodes, weights = self._nodes
        bandwidth = len(nodes) ** (-1 / (self.width + 4)) / 6  # Scott's rule
        squares = cdist(self.code(values), self.code(nodes), "sqeuclidean") / bandwidth**2
        return np.exp(-squares / 2) @ weights / (np.sqrt(2 * np.pi) * bandwidth) ** self.width

    def measure(self, power: float) -> Table:
        """Return the density raised to `power` and normalised, in coded units."""
        nodes, weights = self._nodes
        return Table(self.code(nodes), weights * self.density(nodes) ** (power - 1))

    def support_points(self, count: int, rng: np.random.Generator) -> Floats:
        """Return `count` support points of the data, found with each column standardised."""
        nodes, weights = self._nodes
        points = support_points(6 * self.code(nodes), weights, count, rng)
        return self.nearest(self.coding[0] + self.coding[1] * points / 6)

    def core(self) -> Floats:
        """Return the central 80% of each column."""
        return np.quantile(self.rows, [0.1, 0.9], axis=0)

    @cached_property
    def _tree_ordered(self) -> Floats:
        """The rows in the order of a k-d tree's leaves, which stratifies a systematic sample."""
        return self.rows[KDTree(self.code(self.rows), leafsize=1).indices]

    def _thinned(self, most: int) -> Rule:
        """Return at most `most` rows, weighted where possible to the mean and covariance of all."""
        if len(self.rows) <= most:
            return self._tree_ordered, np.full(len(self.rows), 1 / len(self.rows))
        nodes, weights = self._pick_by_size((np.arange(most) + 0.5) / most)
        return nodes, match_moments(nodes, weights / weights.sum(), *self.moments())

    def _pick_by_size(self, unit: Floats) -> Rule:
        """Pick rows with probability proportional to size, and weight each by 1 / size.

        A row's size is max(1, (z / 4)^2), for its largest standard score z. So an outlier that
        holds a fair part of the variance is always picked, however many rows there are.
        """
        mean, covariance = self.moments()
        squares = ((self._tree_ordered - mean) ** 2 / covariance.diagonal()).max(axis=1)
        sizes = np.maximum(1, squares / _OUTLYING_SCORE**2)
        picks = np.searchsorted(np.cumsum(sizes)[:-1], unit * sizes.sum(), "right")
        return self._tree_ordered[picks], 1 / sizes[picks]

    @cached_property
    def _nodes(self) -> Rule:
        return self._thinned(_MOST_NODES)

    @cached_property
    def _margins(self) -> list[tuple[Floats, Floats]]:
        """Each column's distinct values, and their levels from 0 to 1."""
        margins = []
        for column in self.rows.T:
            values, counts = np.unique(column, return_counts=True)
            middles = (np.cumsum(counts) - counts / 2) / len(column)
            margins.append((values, np.concatenate([[0], middles[1:-1], [1]])))
        return margins

    def _marginal_scores(self, values: Floats, least_tail: float) -> Floats:
        pairs = zip(values.T, self._margins, strict=True)
        levels = np.column_stack([np.interp(column, *margin) for column, margin in pairs])
        return special.ndtri(np.clip(levels, least_tail, 1 - least_tail))

    @cached_property
    def _dependence(self) -> Rosenblatt:
        nodes, weights = self._thinned(_MOST_KERNELS)
        return Rosenblatt(self._marginal_scores(nodes, 0.5 / len(nodes)), weights)
