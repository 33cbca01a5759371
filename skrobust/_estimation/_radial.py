"""Integrals along rays from the origin, on which the radius has the chi distribution.

A table has g at a few radii on each ray, from zero, and g is taken as linear between them and as
constant beyond the last. A ray may cross a level any number of times.
"""

from functools import cache

import numpy as np
from scipy import special

from .._compile import compiled
from .._typing import Floats

# The logarithm of the survival function is tabulated, and interpolated to about 1e-6.
_SPACING, _LARGEST_RADIUS = 1 / 512, 32


@cache
def chi_log_tail(n_axes: int) -> Floats:
    """Return the table of log P(R > r)."""
    radii = np.arange(0, _LARGEST_RADIUS, _SPACING)
    return np.log(special.gammaincc(n_axes / 2, radii**2 / 2))


def chi_mean(n_axes: int) -> float:
    """Return E[R]. With S_d the survival function in d axes, E[R; R > r] = E[R] S_(d+1)(r)."""
    return np.sqrt(2) * np.exp(special.gammaln((n_axes + 1) / 2) - special.gammaln(n_axes / 2))


@compiled
def _tail(log_tail: Floats, radius: float) -> float:
    place = min(radius / _SPACING, len(log_tail) - 2)
    below = int(place)
    return np.exp(log_tail[below] + (place - below) * (log_tail[below + 1] - log_tail[below]))


@compiled
def mass_below(
    table: Floats, radii: Floats, levels: Floats, log_tail: Floats
) -> tuple[Floats, Floats]:
    """Return P(g < level) on each ray of each row, and the first radius at which g crosses it."""
    masses, crossings = np.zeros(table.shape[:2]), np.full(table.shape[:2], np.nan)
    for row in range(table.shape[0]):
        level, r = levels[row], radii[row]
        for ray in range(table.shape[1]):
            g = table[row, ray]
            mass = 1.0 if g[0] < level else 0.0
            for k in range(len(g) - 1, 0, -1):
                if (g[k] < level) != (g[k - 1] < level):
                    # After a flat stretch, a step or a kink may lie anywhere in the interval.
                    is_resting = k > 1 and g[k - 2] == g[k - 1]
                    part = 0.5 if is_resting else (g[k - 1] - level) / (g[k - 1] - g[k])
                    radius = r[k - 1] + part * (r[k] - r[k - 1])
                    mass += _tail(log_tail, radius) * (1.0 if g[k] < level else -1.0)
                    crossings[row, ray] = radius
            masses[row, ray] = mass
    return masses, crossings


@compiled
def shortfall_below(
    table: Floats, radii: Floats, levels: Floats, log_tail: Floats, next_tail: Floats, mean: float
) -> Floats:
    """Return E[max(level - g, 0)] on each ray, given the tails in d and d + 1 axes, and E[R].

    By parts, it is its value at the origin, plus its slope times the integral of the survival
    function over each stretch below the level. That integral from r on is E[R; R > r] - r S(r).
    """
    result = np.zeros(table.shape[:2])
    for row in range(table.shape[0]):
        level, r = levels[row], radii[row]
        for ray in range(table.shape[1]):
            g = table[row, ray]
            total = max(level - g[0], 0.0)
            for k in range(1, len(g)):
                if min(g[k], g[k - 1]) < level and g[k] != g[k - 1]:
                    slope = (g[k - 1] - g[k]) / (r[k] - r[k - 1])
                    crossing = r[k - 1] + (g[k - 1] - level) / slope
                    start = r[k - 1] if g[k - 1] < level else crossing
                    end = r[k] if g[k] < level else crossing
                    moment = mean * (_tail(next_tail, start) - _tail(next_tail, end))
                    ends = start * _tail(log_tail, start) - end * _tail(log_tail, end)
                    total += slope * (moment - ends)
            result[row, ray] = total
    return result
