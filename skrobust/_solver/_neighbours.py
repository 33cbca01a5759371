"""Local search among the levels of the discrete controls."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from .._typing import Floats
from ..factors._region import Region
from ._problem import Points, Problem
from ._random_search import random_search

_MOST_JOINT_MOVES = 3**5  # so up to five numeric controls get every combination of single steps
_MOST_MOVED = 64  # neighbours in a round, for the random search
_N_TUNED = 6  # neighbours in a round; each takes a descent
_MOST_ROUNDS = 30  # a guard only, as the long steps cross any range in a few


def neighbour_search(
    problem: Problem,
    best: Points,
    tune: Callable[[Points], Points],
    step_sizes: Sequence[float],
    rng: np.random.Generator,
) -> Points:
    """Move to the best neighbour until none is better.

    A change of level may only pay once the continuous controls follow it. So a random search with
    these `step_sizes` moves those for all neighbours, and `tune` then for the most promising.
    """
    region, is_discrete = problem.region, problem.region.n_levels > 0
    tuned = {best.unit[0, is_discrete].tobytes()}
    for _ in range(_MOST_ROUNDS if is_discrete.any() else 0):
        around = problem(neighbours(best.unit[0], region, rng))
        found = around.best()
        if not is_discrete.all():
            around = _promising(around)[:_MOST_MOVED]
            around = random_search(problem, around, step_sizes, rng, held=is_discrete)
            found = (found + around).best()
            is_new = [each.tobytes() not in tuned for each in around.unit[:, is_discrete]]
            promising = _promising(around[np.array(is_new) & np.isfinite(around.violations)])
            for row in range(min(_N_TUNED, len(promising))):
                tuned.add(promising.unit[row, is_discrete].tobytes())
                found = (found + tune(promising[[row]])).best()
                if found.beats(best)[0]:
                    break
        has_moved = (found.unit != best.unit)[0, is_discrete].any()
        if not (has_moved and found.beats(best)[0]):
            break
        best = found
    return best


def _promising(points: Points) -> Points:
    """Order the points by their ranks in value and in violation together.

    By the feasibility rules alone, those that gain much and just miss a limit would come last.
    """
    ranks = (np.sort(column).searchsorted(column) for column in (points.values, points.violations))
    return points[np.argsort(sum(ranks), kind="stable")]


def neighbours(point: Floats, region: Region, rng: np.random.Generator) -> Floats:
    """Return the distinct points that differ from this one by a move.

    One control moves to any other label, or by 1, 2, 4 and so on levels. Or several numeric ones
    move by a level each, which follows a valley or a limit that runs across the axes.
    """
    moves, counts = [], region.n_levels

    def moved(axis: int, steps: np.ndarray) -> Floats:
        scale = region.discrete[axis]
        return scale.unit_at(np.clip(scale.index_at(point[[axis]]) + steps, 0, counts[axis] - 1))

    for axis in region.discrete:
        steps = np.arange(counts[axis]) if region.is_label[axis] else _powers_of_two(counts[axis])
        levels = moved(axis, np.append(steps, -steps))
        moves.append(np.where(np.arange(len(point)) == axis, levels[:, None], point))
    numeric = np.flatnonzero((counts > 0) & ~region.is_label)
    if 3 ** len(numeric) <= _MOST_JOINT_MOVES:
        signs = np.array(list(itertools.product([-1, 0, 1], repeat=len(numeric))))
    else:  # in a sample, two or three move at a time
        shape = (_MOST_JOINT_MOVES, len(numeric))
        signs = rng.choice([-1, 1], shape) * (rng.random(shape) < 2.5 / len(numeric))
    joint = np.tile(point, (len(signs), 1))
    for axis, steps in zip(numeric.tolist(), signs.T, strict=True):
        joint[:, axis] = moved(axis, steps)
    points = np.unique(region.snap(np.vstack([*moves, joint])), axis=0)
    return points[(points != point).any(axis=1)]


def _powers_of_two(below: int) -> np.ndarray:
    return 2 ** np.arange(int(below - 1).bit_length())
