"""Global minimisation over the unit cube, of a function that is cheap on many points at once.

The function gives a row for each point: the cost, then excesses that must not be positive.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import optimize

from .._typing import Floats

Rows = Callable[[Floats], Floats]

_SEPARATION = 0.15
# Wide for a central difference, because a smooth model's predictions carry rounding of 1e-8 or so.
_STEP = 1e-4
_MARGIN = 1e-6  # inside each limit, as a share of its scale, since SLSQP may end just outside
HUGE = 1e8
_OVERHANG = 0.1  # a population may leave the cube this far, so that it can settle on a face


class Scaling:
    """Brings each column to a typical size of 1, judging by the rows of some candidates."""

    def __init__(self, rows: Floats) -> None:
        finite = [column[np.isfinite(column)] for column in rows.T]
        self._scale = np.array([_typical_size(column) for column in finite])
        self._offset = np.zeros(len(finite))
        self._offset[0] = finite[0].min() if len(finite[0]) else 0

    def __call__(self, rows: Floats) -> Floats:
        """Return scaled, finite rows."""
        return np.clip((rows - self._offset) / self._scale, -HUGE, HUGE)


def _typical_size(values: Floats) -> float:
    if not len(values):
        return 1.0
    return float((np.median(values) - values.min()) or np.ptp(values) or 1.0)


def violation(rows: Floats) -> Floats:
    """Return the total excess of each row."""
    return np.maximum(rows[..., 1:], 0).sum(axis=-1)


def best_first(rows: Floats) -> np.ndarray:
    """Order the rows: feasible ones by cost, then the others by their violation."""
    return np.lexsort([rows[:, 0], violation(rows)])


def best_apart(ranked: Floats, count: int, separation: float = _SEPARATION) -> Floats:
    """Return the first points that lie apart from those before them."""
    chosen: list[Floats] = []
    while len(ranked) and len(chosen) < count:
        chosen.append(ranked[0])
        ranked = ranked[np.abs(ranked - ranked[0]).max(axis=1) > separation]
    return np.array(chosen)


def value_and_gradient(point: Floats, function: Rows) -> tuple[Floats, Floats]:
    """Take finite differences in one call of `function`, without leaving the cube."""
    steps = _STEP * np.eye(len(point))
    above, below = np.minimum(point + steps, 1), np.maximum(point - steps, 0)
    rows = function(np.vstack([point, above, below]))
    ups, downs = np.split(rows[1:], 2)
    return rows[0], np.ascontiguousarray((ups - downs).T / np.diag(above - below))


def descend(function: Rows, start: Floats, n_steps: int) -> Floats:
    """Follow the gradient from `start`."""

    @lru_cache(maxsize=2)
    def at(point: tuple[float, ...]) -> tuple[Floats, Floats]:
        return value_and_gradient(np.clip(point, 0, 1), function)

    method, options = "L-BFGS-B", {"ftol": 1e-13, "gtol": 1e-9, "maxls": 12, "maxfun": n_steps}
    limits = []
    if len(at(tuple(start))[0]) > 1:
        method, options = "SLSQP", {"ftol": 1e-10, "maxiter": n_steps // 2}
        limits = [
            {
                "type": "ineq",
                "fun": lambda point: -at(tuple(point))[0][1:] - _MARGIN,
                "jac": lambda point: -at(tuple(point))[1][1:],
            }
        ]
    result = optimize.minimize(
        lambda point: at(tuple(point))[0][0],
        start,
        jac=lambda point: at(tuple(point))[1][0].copy(),
        bounds=[(0, 1)] * len(start),
        constraints=limits,
        method=method,
        options=options,
    )
    return np.clip(result.x, 0, 1)


def evolve(function: Rows, population: Floats, n_steps: int, rng: np.random.Generator) -> Floats:
    """Search by differential evolution, which only compares values and so copes with steps."""

    def merit(points: Floats) -> Floats:
        rows = function(np.clip(points.T, 0, 1))
        excess = violation(rows)
        return np.where(excess > 0, 2 * HUGE * (1 + excess), rows[:, 0])

    size, width = population.shape
    result = optimize.differential_evolution(
        merit,
        [(-_OVERHANG, 1 + _OVERHANG)] * width,
        init=np.vstack([population, rng.random((max(0, 5 - size), width))]),
        strategy="currenttobest1bin",
        mutation=(0.4, 0.9),
        recombination=0.9,
        maxiter=n_steps,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=rng,
    )
    return np.clip(result.x, 0, 1)
