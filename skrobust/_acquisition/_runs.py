"""The runs among which the next is chosen."""

import numpy as np
from scipy.stats import qmc

from .._solver import random_steps
from .._typing import Floats, Integers
from ..factors._distribution import DOUBLE
from ..factors._region import Region

_LEAST_TAIL = 0.004  # of a noise level in the unit cube, which is 3.4 standard deviations
# Chosen by trial: the best setting has this fraction of the runs, and half of all runs are moved
# off their setting, since a run beside several settings can teach more than a run on one.
_AT_THE_BEST, _DISPLACEMENTS = 0.3, (0, 0, 0.05, 0.2)


def candidate_runs(region: Region, points: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Pair settings at and near these points, the best first, with noise from its whole range."""
    space = region.space
    rows = _rows(len(points), count, rng)
    sizes = rng.choice(_DISPLACEMENTS, count)
    moved = random_steps(points[rows], sizes, region, rng)
    is_moved = (sizes > 0) & region.allows(moved)
    settings = region.settings(np.where(is_moved[:, None], moved, points[rows]))
    unit = qmc.LatinHypercube(len(space.names), rng=rng).random(count)
    unit = _LEAST_TAIL + (1 - 2 * _LEAST_TAIL) * unit
    runs = space.from_unit(unit, DOUBLE)
    # A control with an error is run where its parts fall, as far as that can be set and is allowed.
    parts = settings.copy()
    for control, levels in zip(space.internals, unit.T[space.is_internal], strict=True):
        column = space.control_names.index(control.name)
        parts[:, column] = space.parts(control, settings[:, column], DOUBLE.to_scores(levels))
    runs[:, space.is_control] = np.where(region.allows_settings(parts)[:, None], parts, settings)
    return runs


def runs_in_tails(
    region: Region, points: Floats, edges: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Pick runs where parts made at these points begin to fail, however far out that is.

    `edges` holds such parts' inputs, as points by parts by factors.
    """
    space, rows = region.space, _rows(len(points), count, rng)
    runs = edges[rows, rng.integers(edges.shape[1], size=count)]
    settable = space.decode(space.code(runs))
    is_allowed = region.allows_settings(settable[:, space.is_control])[:, None]
    runs[:, space.is_control] = region.settings(points[rows])
    return np.where(space.is_internal & is_allowed, settable, runs)


def _rows(n_points: int, count: int, rng: np.random.Generator) -> Integers:
    return np.where(rng.random(count) < _AT_THE_BEST, 0, rng.integers(n_points, size=count))
