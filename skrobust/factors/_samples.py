"""Noise that is known from measured data.

Moments, and whatever else is summed over nodes, use the rows themselves. Designs and tails need a
continuous map from normal scores, and use a copula, `Dependence`. For a design its margins join the
rows' values. For a tail they go on beyond them, as those of the `Populations` do.
"""

import hashlib
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist

from .._typing import Floats
from ._dependence import Dependence, normal_scores
from ._distribution import Distribution, Rule, moments_of
from ._measures import Table, midpoints
from ._population import Populations
from ._rules import match_moments

# For `support_points`.
_N_STARTS = 3  # the energy distance has local minima
_N_STEPS = 150  # from each start; chosen by trial
_LEAST_DISTANCE = 1e-9  # avoids division by zero where points coincide

_FLOOR = 0.01  # of the least row: no run is nearer to zero, so a logarithm or a ratio is defined
_MOST_NODES = 2048  # the default budget of `noise_nodes`
# Normal data exceed this once in 16,000 values, so nearly all their rows are equally likely picks.
_OUTLYING_SCORE = 4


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

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.rows,)  # all the rest follows from those, and is large

    def from_scores(self, scores: Floats) -> Floats:
        """Map independent scores to values with the data's margins and dependence."""
        levels = special.ndtr(self._dependence.make_dependent(scores))
        pairs = zip(levels.T, self._margins, strict=True)
        return np.column_stack(
            [np.interp(level, knots, values) for level, (values, knots) in pairs]
        )

    def to_scores(self, values: Floats) -> Floats:
        """Invert `from_scores`."""
        pairs = zip(values.T, self._margins, strict=True)
        levels = np.column_stack([np.interp(column, *margin) for column, margin in pairs])
        return self._dependence.make_independent(special.ndtri(levels.clip(1e-15, 1 - 1e-15)))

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

    def from_tail_scores(self, scores: Floats) -> Floats:
        """Map independent scores to the predictive distribution, which goes beyond the rows."""
        return self.populations.from_scores(self._dependence.make_dependent(scores))

    def runnable(self, values: Floats) -> Floats:
        """Keep runs in the tails on the side of zero on which all of a column's rows lie.

        A tail may cross zero, which is the cautious guess. But a simulator may not accept that.
        """
        lows, highs = self.support
        return values.clip(
            np.where(lows >= 0, _FLOOR * lows, -np.inf),
            np.where(highs <= 0, _FLOOR * highs, np.inf),
        )

    @cached_property
    def populations(self) -> Populations:
        """Those from which the rows may have come."""
        dependence = self._dependence
        return Populations(self.rows, dependence.whiten(self._scores), dependence.root)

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
        """At most `_MOST_NODES` rows, weighted where possible to the mean and covariance of all."""
        if len(self.rows) <= _MOST_NODES:
            return self._tree_ordered, np.full(len(self.rows), 1 / len(self.rows))
        nodes, weights = self._pick_by_size(midpoints(_MOST_NODES))
        return nodes, match_moments(nodes, weights / weights.sum(), *self.moments())

    @cached_property
    def _margins(self) -> list[tuple[Floats, Floats]]:
        """Each column's distinct values, and their levels from 0 to 1."""
        margins = []
        for column in self.rows.T:
            values, counts = np.unique(column, return_counts=True)
            middles = (np.cumsum(counts) - counts / 2) / len(column)
            margins.append((values, np.concatenate([[0], middles[1:-1], [1]])))
        return margins

    @cached_property
    def _scores(self) -> Floats:
        return normal_scores(self.rows)

    @cached_property
    def _dependence(self) -> Dependence:
        return Dependence(self._scores)
