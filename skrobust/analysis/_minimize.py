"""Global minimisation over the unit cube, of a function that is cheap on many points at once."""

from collections.abc import Callable

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from .._typing import Floats

Cost = Callable[[Floats], Floats]

_N_POLISHED = 8
_SEPARATION = 0.15
# Wide for a central difference, because a smooth model's predictions carry rounding of 1e-8 or so.
_STEP = 1e-4


def spread_candidates(n_dimensions: int, rng: np.random.Generator) -> Floats:
    """Sample the cube and its faces, since robust settings often lie on a bound."""
    exponent = min(8 + n_dimensions, 12)
    interior = qmc.Sobol(n_dimensions, rng=rng).random_base2(exponent)
    faces = np.clip(2 * interior[: len(interior) // 2] - 0.5, 0, 1)
    return np.unique(np.vstack([interior, faces]), axis=0)


def polish_best(cost: Cost, candidates: Floats, costs: Floats) -> Floats:
    """Descend from the best candidates that lie apart, and return the lowest point reached."""
    least = costs.min()
    scale = (np.median(costs) - least) or np.ptp(costs) or 1.0
    starts = _best_apart(candidates, costs)
    ends = [_descend(lambda points: (cost(points) - least) / scale, start) for start in starts]
    finalists = np.vstack([starts[0], *ends])
    return finalists[np.argmin(cost(finalists))]


def _best_apart(candidates: Floats, costs: Floats) -> list[Floats]:
    remaining = candidates[np.argsort(costs, kind="stable")]
    chosen: list[Floats] = []
    while len(remaining) and len(chosen) < _N_POLISHED:
        chosen.append(remaining[0])
        remaining = remaining[np.abs(remaining - remaining[0]).max(axis=1) > _SEPARATION]
    return chosen


def value_and_gradient(point: Floats, cost: Cost) -> tuple[float, Floats]:
    """Take finite differences in one call of `cost`, without leaving the cube."""
    steps = _STEP * np.eye(len(point))
    above, below = np.minimum(point + steps, 1), np.maximum(point - steps, 0)
    values = cost(np.vstack([point, above, below]))
    ups, downs = values[1:].reshape(2, -1)
    return values[0], (ups - downs) / np.diag(above - below)


def _descend(cost: Cost, start: Floats) -> Floats:
    return optimize.minimize(
        value_and_gradient,
        start,
        args=(cost,),
        jac=True,
        bounds=[(0, 1)] * len(start),
        method="L-BFGS-B",
        options={"ftol": 1e-13, "gtol": 1e-9, "maxiter": 200, "maxls": 12},
    ).x
