"""The directions in which failure is nearest, found from several starts at once.

A design point is a point of the limit g = 0 that is locally nearest to the origin, and so the
likeliest. Its distance is the reliability index. Here all starts move on one sphere, towards the
least g on it, while the sphere's radius moves to the nearest limit that any of them sees. The steps
are fixed in number and involve no choice, so the result is a continuous function of the setting.

References
----------
OpenTURNS's manual for ``FORM``, for the design point and the Hasofer-Lind reliability index.
"""

from functools import cache

import numpy as np

from .._typing import Floats
from ._limit_state import LimitState

LARGEST_INDEX = 7.5  # a probability of 3e-14; anything rarer counts as never
_STEP = 0.3  # of the differences, in scores: wide, to see past the steps of a rough model
_OFF_AXIS = 0.1  # a start exactly on an axis could sit on a ridge of a symmetric function


def design_directions(
    state: LimitState, radii: Floats, n_starts: int, n_steps: int, is_radius_known: bool
) -> tuple[Floats, Floats]:
    """Return unit vectors, as rows by starts by axes, and each row's radius."""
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
