"""The model's hyperparameters as one vector, with their bounds and priors.

The vector holds each input's log theta, each one's log share, each one's bend, and then the
response's skew and the log nugget. Zero in all between theta and the nugget is the paper's model.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Floats

SKEW, NUGGET = -2, -1

# For inputs that span 1: from all but inert, to a correlation that dies within a few percent.
_THETA_BOUNDS = (1e-8, 1e3)
_LEAST_SHARE, _MOST_BEND, _MOST_SKEW, _LARGEST_NUGGET = 1e-6, 5.0, 10.0, 10.0
# Normal priors keep a warp near the identity unless the runs call for it.
_BEND_DEVIATION, _SKEW_DEVIATION = 0.7, 2.0
# Student priors draw logarithms towards their mean, yet let an inert input's escape.
_POOLING_SCALES, _POOLING_DEGREES = np.array([[1.5], [1.5]]), 4


class Hyperparameters(NamedTuple):
    """What the search varies."""

    theta: Floats
    shares: Floats
    bends: Floats
    skew: float
    nugget: float

    @classmethod
    def unpack(cls, vector: Floats) -> "Hyperparameters":
        """Read the vector."""
        by_input = vector[:SKEW].reshape(3, -1)
        theta, shares = np.exp(by_input[:2])
        return cls(theta, shares, by_input[2], vector[SKEW], np.exp(vector[NUGGET]))


def even_vector(width: int, total: float, share: float = 1.0) -> Floats:
    """Treat all inputs alike. The thetas' sum sets the typical correlation, whatever the width."""
    return np.append(np.repeat([np.log(total / width), np.log(share), 0], width), [0, -9.0])


def least_nugget(n_runs: int) -> float:
    """Return a nugget well above the rounding error in a correlation matrix's eigenvalues."""
    return 1e-12 * n_runs


def search_bounds(
    n_runs: int, nugget: float | None, has_shares: bool, can_bend: np.ndarray, can_skew: bool
) -> Floats:
    """Return a row of bounds for each entry of the vector. A nugget of None is fitted."""
    floor, width = least_nugget(n_runs), len(can_bend)
    nuggets = (floor, _LARGEST_NUGGET) if nugget is None else (max(nugget, floor),) * 2
    shares = (_LEAST_SHARE if has_shares else 1, 1)
    warps = np.outer(np.append(_MOST_BEND * can_bend, _MOST_SKEW * can_skew), [-1, 1])
    return np.vstack([np.log([_THETA_BOUNDS] * width + [shares] * width), warps, np.log(nuggets)])


def prior_cost(vector: Floats, is_pooled: bool) -> tuple[float, Floats]:
    """Return the negative logarithm of the prior, and its gradient."""
    width, gradient = len(vector) // 3, np.zeros(len(vector))
    warps = slice(2 * width, NUGGET)
    gradient[warps] = vector[warps] / _BEND_DEVIATION**2
    gradient[SKEW] = vector[SKEW] / _SKEW_DEVIATION**2
    cost = float(gradient[warps] @ vector[warps] / 2)
    active = np.flatnonzero(np.isfinite(vector[:width]))
    if is_pooled and len(active) > 1:
        entries = np.array([active, width + active])
        gaps = vector[entries] - vector[entries].mean(axis=1, keepdims=True)
        spreads = _POOLING_DEGREES * _POOLING_SCALES**2
        cost += (_POOLING_DEGREES + 1) / 2 * np.log1p(gaps**2 / spreads).sum()
        pulls = (_POOLING_DEGREES + 1) * gaps / (spreads + gaps**2)
        gradient[entries] = pulls - pulls.mean(axis=1, keepdims=True)
    return cost, gradient
