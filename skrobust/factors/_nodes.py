"""Nodes and weights for integrating over independent noise factors."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import linalg
from scipy.stats import qmc

from .._typing import Floats
from ._noise import Noise

# Gauss nodes a factor, by the number of factors. Beyond these, a product rule of a thousand or
# so nodes would have too few on each axis.
_GAUSS_NODES = {1: 64, 2: 24, 3: 11, 4: 6}
_N_SOBOL_NODES = 2048


def noise_nodes(noises: Sequence[Noise]) -> tuple[Floats, Floats]:
    """Return nodes, a row each and a column for each factor, and weights that sum to one."""
    if not noises:
        return np.empty((1, 0)), np.ones(1)
    if len(noises) not in _GAUSS_NODES:
        return _sobol_nodes(noises)
    rules = [_gauss_rule(*noise._law.fine_rule, _GAUSS_NODES[len(noises)]) for noise in noises]
    axes = np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij")
    weights = reduce(np.multiply.outer, (weights for _, weights in rules))
    return np.column_stack([axis.ravel() for axis in axes]), weights.ravel()


def _sobol_nodes(noises: Sequence[Noise]) -> tuple[Floats, Floats]:
    # A fixed scramble, so that results carry no sampling noise from one call to the next.
    points = qmc.Sobol(len(noises), rng=0).random(_N_SOBOL_NODES)
    centred = (np.floor(points * _N_SOBOL_NODES) + 0.5) / _N_SOBOL_NODES
    columns = [noise._from_unit(unit) for noise, unit in zip(noises, centred.T, strict=True)]
    return np.column_stack(columns), np.full(_N_SOBOL_NODES, 1 / _N_SOBOL_NODES)


def _gauss_rule(values: Floats, weights: Floats, n_nodes: int) -> tuple[Floats, Floats]:
    """Condense sorted, weighted values into a Gauss rule, by the Golub-Welsch method."""
    distinct, position = np.unique(values, return_inverse=True)
    if len(distinct) <= n_nodes:
        return distinct, np.bincount(position, weights).astype(np.float64)
    # The rule is built on an arcsinh scale. That is nearly linear over the bulk, and it keeps a
    # heavy tail from drawing all the nodes away.
    low, centre, high = values[np.searchsorted(np.cumsum(weights), [0.01, 0.5, 0.99])]
    width = (high - low) or np.ptp(values)
    scores, vectors = linalg.eigh_tridiagonal(
        *_jacobi_matrix(np.arcsinh((values - centre) / width), weights, n_nodes)
    )
    return np.clip(centre + width * np.sinh(scores), values[0], values[-1]), vectors[0] ** 2


def _jacobi_matrix(values: Floats, weights: Floats, size: int) -> tuple[Floats, Floats]:
    """Return the recurrence of the orthogonal polynomials, by Lanczos' iteration."""
    basis = np.zeros((size, len(values)))
    basis[0] = np.sqrt(weights)
    for degree in range(1, size):
        vector = values * basis[degree - 1]
        for _ in range(2):  # one pass of Gram-Schmidt loses orthogonality
            vector -= (basis @ vector) @ basis
        basis[degree] = vector / np.linalg.norm(vector)
    matrix = (basis * values) @ basis.T
    return np.diag(matrix), np.diag(matrix, 1)
