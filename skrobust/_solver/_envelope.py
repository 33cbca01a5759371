"""The lower envelope of two values: the least that the second can be, for each level of the first.

The first value's range is cut into strips, and the second is minimised within each. A point that is
the lowest of its strip is also the lowest at its own level, so every point lies on the envelope.
"""

from functools import partial
from itertools import pairwise

import numpy as np

from .._typing import Floats
from ..factors._region import Region
from ._gradient import descend
from ._local_search import Effort, local_search
from ._problem import Function, Points, Problem, typical_sizes

_EFFORT = Effort(n_descents=2, n_steps=10, n_members=3, n_generations=3, n_random_steps=0)
_START_DISTANCE = 0.2  # so that a second start may lie in another basin
# Of the range. The strips at the ends are narrow, so that the line reaches them. The extreme point
# itself could be anywhere in a control that hardly moves the first value.
_END_STRIP = 0.01
_TOLERANCE = 1e-5  # in the cube; finer than a plot can show


def lower_envelope(
    function: Function, region: Region, sample: Floats, n_strips: int, rng: np.random.Generator
) -> list[Floats]:
    """Return the envelope's settings by rising first value, in pieces between its gaps.

    The function gives the two values, and no excesses. `sample` has points of the unit cube.
    """
    rows = function(region.settings(sample))

    def problem_of(columns: Function) -> Problem:
        sizes = typical_sizes(columns(rows))
        return Problem(lambda settings: columns(function(settings)), region, sizes, _TOLERANCE)

    def least(columns: Function) -> Points:
        problem = problem_of(columns)
        pool = problem.judge(sample, columns(rows)).sorted()
        starts = pool.apart(_EFFORT.n_descents, _START_DISTANCE)
        return local_search(problem, starts, pool, True, _EFFORT, rng)[:1]

    first, last = least(lambda rows: rows[:, :1]), least(lambda rows: -rows[:, :1])
    fractions = np.hstack([0, np.linspace(_END_STRIP, 1 - _END_STRIP, n_strips - 1), 1])
    edges = first.values[0] - fractions * (first.values[0] + last.values[0])
    strips = [partial(_in_strip, *ends) for ends in pairwise(edges)]
    best = list(map(least, strips))
    # A basin that one strip has found is handed on to its neighbours, up the range and down again.
    for source, target in pairwise([*range(n_strips), *range(n_strips - 2, -1, -1)]):
        problem = problem_of(strips[target])
        end = descend(problem, problem(best[source].unit), _EFFORT.n_steps).end
        best[target] = (best[target] + end).best()
    pieces: list[list[Floats]] = [[]]
    for each in best:
        if each.violations[0]:
            pieces.append([])
        else:
            pieces[-1].append(each.unit[0])
    return [region.settings(np.array(each)) for each in pieces if each]


def _in_strip(low: float, high: float, rows: Floats) -> Floats:
    return np.column_stack([rows[:, 1], low - rows[:, 0], rows[:, 0] - high])
