"""Settings to try, in the controls' unit cube. All can be built, and all are allowed."""

import itertools
import math

import numpy as np
from scipy.stats import qmc

from .._typing import Floats
from ..factors._measures import midpoints
from ..factors._region import Region

_MOST_ENUMERATED = 4096


def spread_candidates(region: Region, rng: np.random.Generator, most_exponent: int = 11) -> Floats:
    """Sample the cube and its faces, since robust settings often lie on a bound."""
    space = region.space
    counts = space.n_levels[space.is_control].tolist()
    exponent = min(8 + len(counts), most_exponent)
    if 0 < math.prod(counts) <= min(_MOST_ENUMERATED, 2 ** (most_exponent + 1)):
        points = np.array(list(itertools.product(*map(midpoints, counts))))
    else:
        interior = qmc.Sobol(len(counts), rng=rng).random_base2(exponent)
        faces = np.clip(2 * interior[: len(interior) // 2] - 0.5, 0, 1)
        points = np.vstack([interior, np.where(counts, interior[: len(faces)], faces)])
    points = points[region.allows(points)]
    if not region.is_whole and len(points) < 2 ** (exponent - 1):
        points = np.vstack([points, region.sample(2 ** (exponent - 1), rng)])
    return np.unique(space.snap(points), axis=0)


def neighbours(point: Floats, region: Region) -> Floats:
    """Change one discrete control: to any other label, or to a number up to two levels away."""
    space, moved = region.space, [np.empty((0, len(point)))]
    for axis, control in enumerate(space.controls):
        levels = midpoints(control._scale.n_levels)
        steps = np.abs(levels - point[axis]) * len(levels)
        levels = levels[(steps > 0.5) & ((steps < 2.5) | bool(control._scale.labels))]
        moved.append(np.where(np.arange(len(point)) == axis, levels[:, None], point))
    points = np.vstack(moved)
    return points[region.allows(points)]


def scattered(points: Floats, sizes: Floats, region: Region, rng: np.random.Generator) -> Floats:
    """Move each point at random by about its size. A move that is not allowed is not made."""
    space = region.space
    moved = np.clip(points + sizes[:, None] * rng.standard_normal(points.shape), 0, 1)
    # Levels are far apart, so that small moves would never change one.
    jumps = (space.n_levels[space.is_control] > 0) & (rng.random(points.shape) < 0.15)
    moved = space.snap(np.where(jumps, rng.random(points.shape), moved))
    return np.where(region.allows(moved)[:, None], moved, points)
