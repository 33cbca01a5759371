"""Gauss quadrature rules, their products, and the calibration of a rule's weights."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import linalg

from .._typing import Floats
from ._distribution import Rule

MOST_CORRELATED = 24  # columns; the time to match all their covariances grows as the fourth power
_RAKING_SWEEPS = 10  # the columns are nearly independent, so each sweep gains about a digit


def product_rule(rules: Sequence[Rule]) -> Rule:
    """Return the tensor product of rules: every combination of nodes, with weights multiplied."""
    rows = np.indices([len(weights) for _, weights in rules]).reshape(len(rules), -1)
    nodes = np.hstack([nodes[row] for (nodes, _), row in zip(rules, rows, strict=True)])
    return nodes, reduce(np.multiply.outer, (weights for _, weights in rules)).ravel()


def gauss_rule(values: Floats, weights: Floats, n_nodes: int) -> Rule:
    """Return the Gauss rule of a discrete distribution, whose values are sorted and distinct.

    This is the Golub-Welsch algorithm [1]_. The three-term recurrence of the distribution's
    orthonormal polynomials forms a symmetric tridiagonal matrix, the Jacobi matrix. Its eigenvalues
    are the nodes, and the squared first components of its unit eigenvectors are the weights.

    The rule is built in ``t = arcsinh((x - median) / width)``, where the width is that of the
    central 98%. It is therefore exact for polynomials in t, not in x, up to degree 2 n_nodes - 1.

    References
    ----------
    .. [1] G. H. Golub and J. H. Welsch (1969), "Calculation of Gauss quadrature rules", Mathematics
       of Computation 23, 221-230; as described in the NAG Library's documentation of
       quad.dim1_gauss_wrec.
    """
    if len(values) <= n_nodes:
        return values[:, None], weights
    # The arcsinh is nearly linear over the bulk, and keeps a heavy tail from drawing all the
    # nodes away.
    low, centre, high = values[np.searchsorted(np.cumsum(weights), [0.01, 0.5, 0.99])]
    width = (high - low) or np.ptp(values)
    scores, vectors = linalg.eigh_tridiagonal(
        *_jacobi_matrix(np.arcsinh((values - centre) / width), weights, n_nodes)
    )
    nodes = np.clip(centre + width * np.sinh(scores), values[0], values[-1])
    return nodes[:, None], vectors[0] ** 2


def _jacobi_matrix(values: Floats, weights: Floats, size: int) -> tuple[Floats, Floats]:
    """Return the diagonal and off-diagonal of the Jacobi matrix, by the Lanczos iteration."""
    basis = np.zeros((size, len(values)))
    basis[0] = np.sqrt(weights)
    for degree in range(1, size):
        vector = values * basis[degree - 1]
        for _ in range(2):  # one pass of Gram-Schmidt loses orthogonality
            vector -= (basis @ vector) @ basis
        basis[degree] = vector / np.linalg.norm(vector)
    matrix = (basis * values) @ basis.T
    return np.diag(matrix), np.diag(matrix, 1)


def match_moments(
    nodes: Floats,
    weights: Floats,
    mean: Floats,
    covariance: Floats,
    fourths: Sequence[tuple[int, float]] = (),
) -> Floats:
    """Adjust a rule's weights so that its nodes have this mean and covariance.

    `fourths` pairs some columns with their central fourth moments, which are matched too.

    This is exponential tilting, also known as entropy balancing [1]_. Let g_i hold the first and
    second moments of node i, less their targets, and q_i be its weight. The weights w that are
    nearest to q in Kullback-Leibler divergence, subject to ``sum(w_i g_i) = 0``, are proportional
    to ``q_i exp(-lambda' g_i)``. The multipliers lambda are found by a damped Newton iteration
    [2]_.

    If the nodes are too few for that, the columns too many, or the iteration does not converge, the
    correlations are left out, and then the fourth moments. Failing that too, the weights are
    returned unchanged.

    References
    ----------
    .. [1] J. Hainmueller (2012); as described in the SAS manual of the PSMATCH procedure, under
       "Entropy Balancing".
    .. [2] The manual of the R package rbw, under eb2.
    """
    deviation = np.sqrt(covariance.diagonal())
    scores = (nodes - mean) / deviation
    correlation = covariance / np.outer(deviation, deviation)
    higher = [(nodes[:, column] - mean[column]) ** 4 / moment - 1 for column, moment in fourths]
    every, own = np.triu_indices(len(mean)), np.diag_indices(len(mean))
    for (first, second), others in (every, higher), (own, higher), (own, []):
        if 2 * len(first) <= len(nodes) and len(first) <= math.comb(MOST_CORRELATED + 1, 2):
            products = scores[:, first] * scores[:, second] - correlation[first, second]
            tilted = _tilted(weights, np.column_stack([scores, products, *others]))
            if tilted is not None:
                return tilted
    return weights


def _tilted(weights: Floats, residuals: Floats) -> Floats | None:
    """Return the exponential tilt under which the residuals have mean zero, if it is found."""
    weights = weights / weights.sum()
    for _ in range(30):  # Newton's method; an exponential tilt keeps the weights positive
        mean_residual = weights @ residuals
        if np.abs(mean_residual).max() < 1e-9:
            return weights
        hessian = (weights * residuals.T) @ residuals
        step = residuals @ np.linalg.lstsq(hessian, mean_residual, rcond=1e-12)[0]
        # The tilt minimises the total weight, so each step is halved until that no longer grows.
        while (tilted := weights * np.exp(np.minimum(-step, 100))).sum() > 1 + 1e-12:
            step /= 2
        weights = tilted / tilted.sum()
    return None


def rake(weights: Floats, margins: Sequence[tuple[Floats, Rule]]) -> Floats:
    """Scale the weights until each value of some discrete columns has its own probability.

    This is raking, or iterative proportional fitting [1]_. For each column in turn, a node's weight
    is multiplied by the probability of its value, over the total weight of the nodes with that
    value.

    A margin is a column of the nodes, and the rule that lists its values. A value that no node
    takes leaves its probability to the others.

    References
    ----------
    .. [1] The manual of the R package survey, under rake.
    """
    for _ in range(_RAKING_SWEEPS):
        for column, (values, masses) in margins:
            is_value = column[:, None] == values[:, 0]
            weights = weights * (is_value @ masses) / (is_value @ (weights @ is_value))
            weights /= weights.sum()
    return weights
