"""A quick search for the two groups of runs that are each the smoothest.

Each group is judged as a Gaussian process with one fixed, smooth kernel, and with a mean and a
variance of its own. The search is our own.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from .._typing import Floats

FEWEST_IN_GROUP = 3  # runs, which show a level and how far to trust it
# The kernel bends about once across the runs. Its nugget lets a group be somewhat rougher.
_THETAS, _SLACK = 2.0, 1e-4
_LABEL_SLACK = 0.03  # the same, for the regression that tells whether the groups lie apart
_N_TILTS, _TILTS = 8, (0.5, 0.2)  # planes that are tried about the best so far, and how far off
_MOST_AXES = 8  # of the factors, along which planes are tried
_LEAST_GAIN = 1.0  # in the log likelihood, for which a run changes its group
_LEAST_VARIANCE = 1e-8  # of that of all the runs; it keeps finite the cost of a constant group
_FAR = 1e30  # a variance that no whitened vector's squared length reaches


class Split(NamedTuple):
    """Which runs are in one group, and by how much that raises the log likelihood."""

    gain: float
    is_in: np.ndarray


def smoothest_split(inputs: Floats, y: Floats, noise: Floats, weights: Floats) -> Split:
    """Return the best split of runs whose inputs span about 1, and whose y has a variance of 1.

    `noise` is each run's own variance, and `weights` the factors' shares of the kernel. The runs
    are first cut by planes, and by a level of y. Then single runs change sides.
    """
    points, rng = inputs * np.sqrt(_THETAS * weights), np.random.default_rng(0)
    kernel = np.exp(-cdist(points, points, "sqeuclidean"))
    covariance, centred = kernel + np.diag(_SLACK + noise), points - points.mean(axis=0)
    slopes = np.linalg.lstsq(centred, y)[0]
    normals = np.vstack([np.eye(len(weights))[weights.argsort()[-_MOST_AXES:]], slopes])
    cost, is_in, row = _best_cut(covariance, y, normals @ points.T)
    for tilt in _TILTS:
        steps = rng.standard_normal((_N_TILTS // 2, len(weights))) / np.sqrt(len(weights))
        normal = normals[row] / (np.linalg.norm(normals[row]) or 1)
        tilted = normal + tilt * np.vstack([steps, -steps])
        if (found := _best_cut(covariance, y, tilted @ points.T))[0] < cost:
            (cost, is_in, row), normals = found, tilted
    by_level = _best_cut(covariance, y, np.array([y, y - centred @ slopes]))[1]
    as_one = _costs_of_changes(covariance, y, np.ones(len(y), bool))[0]
    of_labels, splits = np.linalg.inv(kernel + 1 + _LABEL_SLACK * np.eye(len(y))), []
    for start in (is_in, by_level):
        cost, own = _improved(covariance, y, start)
        splits.append(Split(as_one - cost - _cost_of_labels(of_labels, own), own))
    return max(splits, key=lambda each: each.gain)


def _cost(
    count: np.ndarray | int, log_root: Floats, ones: Floats, mixed: Floats, squares: Floats
) -> Floats:
    """Return -log REML, from log det K / 2, 1'K^-1 1, 1'K^-1 y and y'K^-1 y."""
    freedoms = np.maximum(count - 1, 1)
    variances = np.maximum((squares - mixed**2 / ones) / freedoms, _LEAST_VARIANCE)
    return freedoms / 2 * np.log(2 * np.pi * np.exp(1) * variances) + log_root + np.log(ones) / 2


def _best_cut(covariance: Floats, y: Floats, heights: Floats) -> tuple[float, np.ndarray, int]:
    """Return the cost and the group of the best cut at a level of some heights, and their row.

    With the runs in order, one Cholesky factor gives the likelihood of every leading group.
    """
    count, orders = len(y), heights.argsort(axis=1)
    bordered = np.diag(np.append(np.zeros(count), [_FAR, _FAR]))
    bordered[:count, :count], bordered[count, :count], bordered[-1, :count] = covariance, 1, y
    bordered[:count, count:] = bordered[count:, :count].T
    both = np.column_stack(
        [np.vstack([orders, orders[:, ::-1]]), np.tile([count, count + 1], (2 * len(orders), 1))]
    )
    roots = np.linalg.cholesky(np.array([bordered.take(x, 0).take(x, 1) for x in both]))
    (ones, values), logs = (
        roots[:, count:, :count].swapaxes(0, 1),
        np.log(roots.diagonal(0, 1, 2)[:, :count]),
    )
    sums = np.cumsum([logs, ones**2, ones * values, values**2], axis=-1)
    leading, trailing = np.split(_cost(np.arange(1, count + 1), *sums), 2)
    sizes = np.arange(FEWEST_IN_GROUP, count - FEWEST_IN_GROUP + 1)
    costs = leading[:, sizes - 1] + trailing[:, count - sizes - 1]
    row, place = np.unravel_index(costs.argmin(), costs.shape)
    return costs[row, place], orders[row].argsort() >= sizes[place], int(row)


def _improved(covariance: Floats, y: Floats, is_in: np.ndarray) -> tuple[float, np.ndarray]:
    """Move one run at a time to the other group while that gains. Return the cost and the group."""
    is_in = is_in.copy()
    for _ in y:
        (first, ours), (second, theirs) = (
            _costs_of_changes(covariance, y, x) for x in (is_in, ~is_in)
        )
        if not (ours + theirs).min() < first + second - _LEAST_GAIN:
            break
        is_in[np.argmin(ours + theirs)] ^= True
    return first + second, is_in


def _costs_of_changes(covariance: Floats, y: Floats, is_in: np.ndarray) -> tuple[float, Floats]:
    """Return a group's cost, and its cost once each run has left it or joined it."""
    columns, count = covariance[is_in], is_in.sum()
    root = np.linalg.cholesky(columns[:, is_in])
    inverse = lapack.dtrtri(root, lower=1)[0]
    whitened, sides = inverse @ columns, np.array([np.ones_like(y), y])
    own = sides[:, is_in] @ inverse.T
    # Each run's errors and their variance: as the group predicts it, without it if it is a member.
    errors, variances = sides - own @ whitened, covariance.diagonal() - (whitened**2).sum(axis=0)
    variances[is_in] = 1 / (inverse**2).sum(axis=0)
    errors[:, is_in] = own @ inverse * variances[is_in]
    sums = np.array([np.log(root.diagonal()).sum(), *(own @ own.T)[np.triu_indices(2)]])
    terms = np.array([np.log(variances) / 2, *(errors[[0, 0, 1]] * errors[[0, 1, 1]] / variances)])
    signs = np.where(is_in, -1, 1)
    costs = _cost(count + signs, *(sums[:, None] + signs * terms))
    return float(_cost(count, *sums)), np.where(count + signs < FEWEST_IN_GROUP, np.inf, costs)


def _cost_of_labels(precision: Floats, is_in: np.ndarray) -> float:
    """Return the log of the ways to pick the smaller group, or the runs that seem misplaced."""
    signs = np.where(is_in, 1, -1)
    n_misplaced = np.sum(signs * (precision @ signs) > precision.diagonal())
    count = min(n_misplaced + 1, is_in.sum(), np.sum(~is_in))
    return float(-special.betaln(count + 1, len(signs) - count + 1))
