"""Local search. Each step starts from the best points so far, and can only improve on them.

1. Descend by the gradient from a few starts.
2. Where a gradient cannot finish the job, go on by differential evolution.
3. Try other levels of the discrete controls.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..._typing import Floats
from ...factors._region import Region
from ._gradient import NARROW_STEP, descend
from ._problem import Points, Problem

WIDE_STEP = 0.01  # of a difference across steps: it spans dozens of a sampled estimate's jumps
_FEW_LEVELS = 8  # the neighbour search alone explores a numeric control with no more than these
_LEAST_DISTANCE = 1e-3  # between a population's members, since their differences are its steps
_N_POLISHING_STEPS = 100  # enough to follow a long, curved valley
_MOST_RESTARTS, _SETTLED = 8, 0.01  # a descent that ends this near its start needs no other

# For the random search, and the basins that it starts from.
_N_TRIALS = 4  # for each point and step size
_JUMP_PROBABILITY = 0.15  # of drawing a discrete control afresh, which small steps never change
_MOST_COMPARED = 768  # a basin whose best point ranks below these is unlikely to hold the optimum

# For differential evolution.
_ELITE = 0.25  # of the population: more than one leader keeps several basins alive for a while
_SCALE_FACTORS = (0.4, 1.0)  # smaller ones make a small population collapse before it arrives
_CROSSOVER = 0.9  # high, since valleys and limits seldom run along an axis

# For the search among levels.
_MOST_JOINT_MOVES = 3**5  # so up to five numeric controls get every combination of single steps
_MOST_MOVED = 64  # neighbours in a round, for the random search
_N_TUNED = 6  # neighbours in a round; each takes a descent
_MOST_ROUNDS = 30  # a guard only, as the long steps cross any range in a few


class Stage(NamedTuple):
    """How much a local search may do."""

    n_descents: int
    n_steps: int  # of each descent
    n_members: int  # of the evolution, for each control and two more
    n_generations: int  # for each control and one more
    n_random_steps: int  # for the neighbours of a discrete setting


def local_search(
    problem: Problem,
    starts: Points,
    pool: Points,
    is_smooth: bool,
    stage: Stage,
    rng: np.random.Generator,
) -> Points:
    """Return the best point found, followed by the ends of the descents from the `starts`."""
    region, step = problem.region, NARROW_STEP if is_smooth else WIDE_STEP
    descents = [descend(problem, starts[[row]], stage.n_steps, step) for row in range(len(starts))]
    ends = sum((each.end for each in descents[1:]), descents[0].end).sorted()
    best = (ends + pool).best()
    # Only a first search draws levels at random. Later ones move an optimum to its neighbours.
    has_many_levels = (
        stage.n_random_steps and (region.n_levels[~region.is_label] > _FEW_LEVELS).any()
    )
    is_stuck = any(each.was_blocked for each in descents) or best.violations[0] > 0
    if not is_smooth or has_many_levels or is_stuck:
        width = len(region.names)
        population = (ends + pool.sorted()).apart(stage.n_members * (width + 2), _LEAST_DISTANCE)
        n_generations = stage.n_generations * (width + 1)
        # Within a narrow step of a smooth minimum, values differ only by rounding.
        tolerance = max(step / 10, NARROW_STEP)
        best = (best + evolve(problem, population, n_generations, tolerance, rng)).best()

    def tune(point: Points) -> Points:
        return descend(problem, point, stage.n_steps, step).end

    step_sizes = np.geomspace(0.3, 0.01, stage.n_random_steps).tolist()
    return neighbour_search(problem, best, tune, step_sizes, rng) + ends


def polish(problem: Problem, best: Points) -> Points:
    """Descend to full precision.

    A descent takes its scale from its start, so where values fall over many decades it stalls. A
    new one from its end then goes further.
    """
    for _ in range(_MOST_RESTARTS):
        last, best = best, descend(problem, best, _N_POLISHING_STEPS).end
        if np.abs(best.unit - last.unit).max(initial=0) < _SETTLED:
            break
    return best


def topographical_minima(ranked: Points, region: Region) -> Points:
    """Return the points of a sorted sample that are better than all of their k nearest neighbours.

    Each stands for a basin. Two labels are at least as far apart as the ends of a range.

    References
    ----------
    Törn, Topographical Global Optimization, web.abo.fi/~atorn/ProbAlg/Page53.html.
    """
    places = ranked.unit * np.where(region.is_label, region.n_levels, 1)
    n_neighbours = min(2 * places.shape[1], len(places) - 1)  # two an axis surround a point
    if not n_neighbours:
        return ranked
    leading = np.arange(min(_MOST_COMPARED, len(places)))
    nearest = KDTree(places).query(places[leading], 1 + n_neighbours)[1]  # with the point itself
    return ranked[leading[nearest.min(axis=1) == leading]]


def random_search(
    problem: Problem,
    starts: Points,
    step_sizes: Sequence[float],
    rng: np.random.Generator,
    slack: Floats | float = 0.0,
    held: np.ndarray | bool = False,
) -> Points:
    """Improve each point by itself: for each step size, move it to the best of a few trials.

    All the trials of a step take one call of the function. A point with some `slack` is forgiven a
    violation of that many step sizes, so that it can travel along a narrow band between limits.
    The axes that `held` marks do not move.
    """
    points, count = starts, len(starts)
    slacks = np.resize(slack, (1 + _N_TRIALS) * count)
    for size in step_sizes:
        parents = np.tile(points.unit, (_N_TRIALS, 1))
        moved = random_steps(parents, np.full(len(parents), size), problem.region, rng)
        family = points + problem(np.where(held, parents, moved))
        ranks = family.relaxed(size * slacks).order().argsort().reshape(-1, count)
        points = family[ranks.argmin(axis=0) * count + np.arange(count)]
    return points


def random_steps(unit: Floats, sizes: Floats, region: Region, rng: np.random.Generator) -> Floats:
    """Move each point by a normal step of its own size. The result may lie outside the region."""
    moved = unit + sizes[:, None] * rng.standard_normal(unit.shape)
    jumps = (region.n_levels > 0) & (rng.random(unit.shape) < _JUMP_PROBABILITY)
    return region.snap(np.where(jumps, rng.random(unit.shape), moved))


def evolve(
    problem: Problem,
    population: Points,
    n_generations: int,
    tolerance: float,
    rng: np.random.Generator,
) -> Points:
    """Return the last population, sorted. It ends early once its better half is within `tolerance`.

    Each point x competes with a trial that takes most coordinates from x + F (e - x) + F (a - b).
    Here e is one of the best points, a and b are any two, and F is random.

    scipy's needs one number for each point, which cannot hold the order of `Points`.

    References
    ----------
    Zhang and Sanderson (2009), JADE: adaptive differential evolution with optional external
    archive, IEEE Transactions on Evolutionary Computation 13; as implemented by the R package
    ExpDE. Only its mutation, current-to-pbest, is used.
    """
    region, (size, width) = problem.region, population.unit.shape
    for _ in range(n_generations):
        population = population.sorted()
        unit = population.unit
        if np.ptp(unit[: size // 2 + 1], axis=0).max(initial=0) <= tolerance:
            break
        elite = unit[rng.integers(np.ceil(_ELITE * size), size=size)]
        first = rng.integers(size, size=size)
        second = (first + rng.integers(1, size, size=size)) % size
        factors = rng.uniform(*_SCALE_FACTORS, (size, 1))
        mutants = unit + factors * (elite - unit + unit[first] - unit[second])
        # Labels have no differences, so a trial takes one of its parents' labels whole.
        labels = np.where(rng.random((size, 1)) < 0.5, elite, unit)
        mutants = np.where(region.is_label, labels, mutants)
        is_crossed = rng.random((size, width)) < _CROSSOVER
        population = population.or_better(problem(region.snap(np.where(is_crossed, mutants, unit))))
    return population.sorted()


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
