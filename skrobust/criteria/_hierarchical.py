"""The mean squared error of prediction under a hierarchical kernel, weighted by the density."""

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from .._typing import Floats
from ..factors._measures import sobol_points
from ..factors._space import FactorSpace

# A typical simulator, in coded units: smoother in the noise than in the controls, mostly additive.
_CONTROL_THETA, _NOISE_THETA, _SHARE = 15.0, 5.0, 0.3
_NUGGET = 1e-8
_N_NODES = 128


class HierarchicalError:
    """Uses IMSE = 1 - tr(R^-1 A), where both R and the overlaps A are products over factors."""

    def __init__(self, space: FactorSpace) -> None:
        self._parts = []
        for factor, block in space.coded_blocks():
            measure = factor._measure(1)
            nodes, weights = measure.sample(sobol_points(measure.width, _N_NODES), 0.5)
            theta = _CONTROL_THETA if factor in space.controls else _NOISE_THETA
            self._parts.append((block, theta, nodes, np.sqrt(weights / weights.sum())))

    def __call__(self, runs: Floats) -> tuple[float, Floats]:
        """Return the logarithm of the error of a design in coded units, and its gradient."""
        matrix, total, kept = np.ones((len(runs),) * 2), np.ones((len(runs),) * 2), []
        for block, theta, nodes, roots in self._parts:
            between, to_nodes = (
                _varying(runs[:, block], x, theta) for x in (runs[:, block], nodes)
            )
            features = (1 - _SHARE + to_nodes) * roots
            kept.append((between, to_nodes * roots, features, features @ features.T))
            matrix *= 1 - _SHARE + between
            total *= kept[-1][-1]
        identity = np.eye(len(runs))
        inverse = linalg.cho_solve(linalg.cho_factor(matrix + _NUGGET * identity), identity)
        by_overlaps, by_matrix = inverse * total, inverse @ total @ inverse * matrix
        error, gradient = max(1 - by_overlaps.sum(), 0) + _NUGGET, np.empty_like(runs)
        for (block, theta, nodes, _), (between, to_nodes, features, overlap) in zip(
            self._parts, kept, strict=True
        ):
            own = runs[:, block]
            from_runs = _pull(by_matrix * between / (1 - _SHARE + between), own, own)
            from_nodes = _pull(by_overlaps / overlap @ features * to_nodes, own, nodes)
            gradient[:, block] = 4 * theta * (from_runs - from_nodes)
        return float(np.log(error)), gradient / error


def _varying(first: Floats, second: Floats, theta: float) -> Floats:
    return _SHARE * np.exp(-np.minimum(theta * cdist(first, second, "sqeuclidean"), 100))


def _pull(weights: Floats, points: Floats, targets: Floats) -> Floats:
    """Return each point's weighted sum of the vectors to the targets."""
    return weights @ targets - weights.sum(axis=1, keepdims=True) * points
