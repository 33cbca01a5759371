"""The lower envelope of two values: the least that the second can be, for each level of the first.

The first value's range is cut into strips, and the second is minimised within each. A point that is
the lowest of its strip is also the lowest at its own level, so every point lies on the envelope.

All strips share one random search: a trial competes in whichever strip it falls. So a basin that
one strip finds is handed on to its neighbours.
"""

from functools import partial

import numpy as np

from ..._typing import Floats
from ...factors._region import Region
from ._gradient import descend
from ._local_search import random_steps
from ._minimize import STEP_SIZES, roughly_least
from ._problem import TOLERANCE, Function, Problem, typical_sizes

# Of the range. The strips at the ends are narrow, so that the line reaches them. The extreme point
# itself could be anywhere in a control that hardly moves the first value.
_END_STRIP = 0.01
_N_TRIALS = 12  # for each strip and step size; half of them move along one axis only
_N_DESCENT_STEPS = 10


def lower_envelope(
    function: Function,
    region: Region,
    sample: Floats,
    n_strips: int,
    rng: np.random.Generator,
    is_smooth: bool = True,
) -> list[Floats]:
    """Return the envelope's settings by rising first value, in pieces between its gaps.

    The function gives the two values, and no excesses. `sample` has points of the unit cube.
    """
    ends = [roughly_least([partial(_first, function, s)], region, rng).points[0] for s in (1, -1)]
    unit = np.vstack([sample, *ends])
    rows = function(region.settings(unit))
    fractions = np.hstack([0, np.linspace(_END_STRIP, 1 - _END_STRIP, n_strips - 1), 1])
    edges, sizes = rows[:, 0].min() + fractions * np.ptp(rows[:, 0]), typical_sizes(rows)[[1, 0, 0]]
    strips, unit, rows = _lowest_of_each(edges, unit, rows)
    for size in STEP_SIZES:
        parents = np.repeat(unit, _N_TRIALS, axis=0)
        trials = random_steps(parents, np.full(len(parents), size), region, rng)
        is_held = np.arange(unit.shape[1]) != rng.integers(unit.shape[1], size=(len(parents), 1))
        is_held[::2] = False
        trials = region.snap(np.where(is_held, parents, trials))
        trials = np.vstack([unit, trials[region.allows(trials)]])
        strips, unit, rows = _lowest_of_each(edges, trials, function(region.settings(trials)))
    for position, strip in enumerate(strips if is_smooth else ()):
        problem = Problem(
            partial(_in_strip, function, *edges[strip : strip + 2]), region, sizes, TOLERANCE
        )
        unit[position] = descend(problem, problem(unit[[position]]), _N_DESCENT_STEPS).end.unit[0]
    return np.split(region.settings(unit), 1 + np.flatnonzero(np.diff(strips) > 1))


def _lowest_of_each(edges: Floats, unit: Floats, rows: Floats) -> tuple[np.ndarray, Floats, Floats]:
    """Return the strips that hold a point, with the lowest of each and its row."""
    order = rows[:, 1].argsort(kind="stable")
    strips, firsts = np.unique(np.digitize(rows[order, 0], edges[1:-1]), return_index=True)
    return strips, unit[order[firsts]], rows[order[firsts]]


def _first(function: Function, sign: int, settings: Floats) -> Floats:
    return sign * function(settings)[:, :1]


def _in_strip(function: Function, low: float, high: float, settings: Floats) -> Floats:
    first, second = function(settings).T
    return np.column_stack([second, low - first, first - high])
