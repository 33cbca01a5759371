"""Piecewise Lagrange interpolation, as the page does it, and the choice of its knots."""

import base64
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Floats

# Knots in each piece, as in page/interpolation.js. A quintic needs half the knots of a cubic here.
_ORDER = 6
_MOST_KNOTS, _MOST_ROUNDS = 200, 24  # the second is reached only by halving towards a heavy tail


def lagrange_weights(knots: Floats, values: Floats) -> Floats:
    """Return a row of weights on the knots for each value.

    Those of the six knots about a value x are ``prod_j (x - t_j) / (t_i - t_j)``, for j != i.
    """
    order = min(_ORDER, len(knots))
    starts = np.clip(np.searchsorted(knots, values, "right") - order // 2, 0, len(knots) - order)
    places = starts[:, None] + np.arange(order)
    near, is_own = knots[places], np.eye(order, dtype=bool)
    gaps = np.where(is_own, 1, near[:, :, None] - near[:, None, :])
    factors = np.where(is_own, 1, (values[:, None] - near)[:, None, :] / gaps)
    weights = np.zeros((len(values), len(knots)))
    np.put_along_axis(weights, places, factors.prod(axis=-1), axis=1)
    return weights


def refined(
    knots: Floats, function: Callable[[Floats], Floats], tolerance: float
) -> tuple[Floats, float]:
    """Halve each interval in whose middle the interpolation errs, and return the error left.

    `function` gives a row of any length for each value.
    """
    known = function(knots)
    for _ in range(_MOST_ROUNDS):
        middles = (knots[1:] + knots[:-1]) / 2
        truths = function(middles)
        errors = np.abs(lagrange_weights(knots, middles) @ known - truths).max(axis=1)
        is_added = errors > tolerance
        if not is_added.any() or len(knots) + is_added.sum() > _MOST_KNOTS:
            break
        order = np.argsort(knots := np.append(knots, middles[is_added]))
        knots, known = knots[order], np.vstack([known, truths[is_added]])[order]
    return knots, float(errors.max())


def packed(values: ArrayLike) -> str:
    """Return doubles as text. No digit can be spared, as a smooth fit's coefficients cancel."""
    return base64.b64encode(np.ascontiguousarray(values, dtype="<f8").tobytes()).decode()
