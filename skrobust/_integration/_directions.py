"""An importance sample of directions from the origin, which favours those of the design points.

It is a mixture with fixed numbers from each component, weighted by the balance heuristic [1]_:

- Half come from a spherical Cauchy distribution [2]_ about each design direction.
- A quarter come from the angular Gaussian distribution with the design points' second moments.
  That covers a ring or a shell of failures, on which the design points are only a few of many.
- A quarter are uniform. So no weight exceeds 4, and a region that no start found is still seen.

Each is a smooth map of fixed, evenly spread directions, so the estimate is smooth in the setting.

References
----------
.. [1] Owen and Zhou (2000), Safe and effective importance sampling, Journal of the American
   Statistical Association 95: a weight is the target's density over that of the whole mixture.
.. [2] Kato and McCullagh (2020), Some properties of a Cauchy family on the sphere derived from the
   Möbius transformations, Bernoulli 26; as implemented by the R package circlus.
"""

from functools import cache, lru_cache

import numpy as np
from scipy import special

from .._typing import Floats
from ..factors._measures import sobol_points
from ._limit_state import LimitState

LARGEST_INDEX = 7.5  # a probability of 3e-14; anything rarer counts as never
_STEP = 0.3  # of the differences, in scores: wide, to see past the steps of a rough model
_OFF_AXIS = 0.1  # a start exactly on an axis could sit on a ridge of a symmetric function

_GOLDEN = (np.sqrt(5) - 1) / 2  # whose multiples are the most evenly spread fractions


def design_directions(
    state: LimitState, radii: Floats, n_starts: int, n_steps: int, is_radius_known: bool
) -> tuple[Floats, Floats]:
    """Return unit vectors, as rows by starts by axes, and each row's radius.

    A design point is a point of the limit g = 0 that is locally nearest to the origin, and so the
    likeliest. Its distance is the reliability index. Here all starts move on one sphere, towards
    the least g on it, while the sphere's radius moves to the nearest limit that any of them sees.
    The steps are fixed in number and involve no choice, so the result is a continuous function of
    the setting.

    References
    ----------
    OpenTURNS's manual for ``FORM``, for the design point and the Hasofer-Lind reliability index.
    """
    directions = np.tile(_starts(state.n_axes, n_starts), (len(radii), 1, 1))
    for step in range(n_steps):
        points = radii[:, None, None] * directions
        values, slopes = state.gradients(state.rows[:, None], points, _STEP)
        lengths = np.linalg.norm(slopes, axis=-1)
        downhill = -slopes / np.maximum(lengths, 1e-300)[..., None]
        if not is_radius_known:
            with np.errstate(divide="ignore", invalid="ignore"):
                distances = (points * downhill).sum(axis=-1) + values / lengths  # of the tangents
            distances = np.where(lengths > 0, distances, np.inf)
            nearest = np.clip(distances.min(axis=1), radii / 2, LARGEST_INDEX)
            radii = np.where(lengths.any(axis=1), nearest, radii)
        # A running mean of the steps, since the plain iteration oscillates on a curved limit.
        directions = unit_vectors((step + 1e-3) * directions + downhill)
    return directions, radii


def unit_vectors(vectors: Floats) -> Floats:
    """Scale each vector, along the last axis, to length 1."""
    return vectors / (np.sqrt(np.einsum("...i,...i", vectors, vectors))[..., None] + 1e-300)


@cache
def _starts(n_axes: int, count: int) -> Floats:
    """Return opposite pairs: near every axis if there are enough, and otherwise far apart."""
    half = np.random.default_rng(0).standard_normal((count // 2, n_axes))
    if len(half) >= n_axes:
        half[:n_axes] = np.eye(n_axes) + _OFF_AXIS * unit_vectors(half[:n_axes])
    else:
        half = np.linalg.qr(half.T)[0].T
    return unit_vectors(np.vstack([half, -half]))


def even_directions(n_axes: int, count: int, n_strata: int) -> Floats:
    """Return both directions on a line, or equally spaced ones in a plane, for each stratum."""
    turns = (np.arange(count) + (0.5 + _GOLDEN * np.arange(n_strata)[:, None]) % 1) / count
    plane = np.stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], axis=-1)
    return plane if n_axes == 2 else np.tile([[1.0], [-1.0]], (n_strata, 1, 1))


def sample_directions(
    centres: Floats, radii: Floats, count: int, n_strata: int
) -> tuple[Floats, Floats]:
    """Return directions, as rows by rays by axes, and weights for a mean over the sphere.

    `centres` has each row's design directions, and `radii` their distance from the origin.
    """
    n_rows, n_centres, n_axes = centres.shape
    even = _on_sphere(n_axes, count, n_strata)[np.arange(n_rows) % n_strata]
    for_centres, for_moments, uniform = np.split(even, [count // 2, 3 * count // 4], axis=1)
    # Beyond a plane at the distance r, the typical angle t to its normal has tan t = sqrt(d-1) / r.
    # This concentration takes the equator to that angle.
    rho = (radii / (np.sqrt(radii**2 + n_axes - 1) + np.sqrt(n_axes - 1)))[:, None, None]
    turned = _turned(for_centres.reshape(n_rows, n_centres, -1, n_axes), centres)
    cauchy = _moebius(turned, (rho * centres)[:, :, None]).reshape(n_rows, -1, n_axes)
    root = np.linalg.cholesky(
        np.eye(n_axes) + radii[:, None, None] ** 2 * (centres.mT @ centres) / n_centres
    )
    directions = np.hstack([cauchy, unit_vectors(for_moments @ root.mT), uniform])
    # The densities, over the uniform one.
    cosines = directions @ centres.mT
    of_cauchy = ((1 - rho**2) / (1 + rho**2 - 2 * rho * cosines)) ** (n_axes - 1)
    lengths = np.linalg.norm(directions @ np.linalg.inv(root).mT, axis=-1)
    of_moments = lengths**-n_axes / root.diagonal(0, 1, 2).prod(axis=1, keepdims=True)
    return directions, 1 / (count * (of_cauchy.mean(axis=-1) / 2 + of_moments / 4 + 1 / 4))


def _moebius(points: Floats, pole: Floats) -> Floats:
    """Map uniform directions x to p + (1 - |p|^2) (x + p) / |x + p|^2, which are Cauchy about p."""
    moved = points + pole
    squares = np.einsum("...i,...i", moved, moved)[..., None]
    return pole + moved * ((1 - (pole**2).sum(axis=-1, keepdims=True)) / squares)


def _turned(points: Floats, centres: Floats) -> Floats:
    """Reflect each centre's points so that their pole, along which they are stratified, is it."""
    normals = unit_vectors(_pole(centres.shape[-1]) - centres)[..., None]
    return points - 2 * (points @ normals) * normals.mT


def _pole(n_axes: int) -> Floats:
    """Return a direction that no problem favours, as a reflection to it from itself is unstable."""
    return unit_vectors(np.sin(np.arange(1.0, n_axes + 1) ** 2))


@lru_cache(maxsize=16)
def _on_sphere(n_axes: int, count: int, n_strata: int) -> Floats:
    """Return opposite pairs of Sobol directions for each stratum, stratified along the pole."""
    size = count // 2 * n_strata
    unit = sobol_points(n_axes, 1 << (size - 1).bit_length())[:size]
    # A uniform direction's (1 + height) / 2 has a beta distribution.
    heights = 1 - 2 * special.betaincinv((n_axes - 1) / 2, (n_axes - 1) / 2, unit[:, :1] / 2)
    around = unit_vectors(special.ndtri(unit[:, 1:]))
    if n_axes == 3:  # one angle is more even than two scores
        around = np.column_stack([f(2 * np.pi * unit[:, 1]) for f in (np.cos, np.sin)])
    half = np.hstack([heights, np.sqrt(1 - heights**2) * around])
    points = np.stack([half, -half], axis=1).reshape(1, 1, -1, n_axes)
    return _turned(points, np.eye(n_axes)[None, :1]).reshape(n_strata, count, n_axes)
