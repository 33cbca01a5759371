"""The global search.

1. Sample the region and its faces, and find the basins in that sample.
2. Go down the best basins together, by random search.
3. Do a local search from the best few.

Given several forms of the function, the cheapest does all that. Each of the others then repeats the
local search, from where the last one ended.
"""

from collections.abc import Sequence

import numpy as np

from ..._typing import Floats
from ...factors._region import Region
from ._calibration import calibrate
from ._gradient import NARROW_STEP, descend
from ._local_search import (
    WIDE_STEP,
    Stage,
    local_search,
    polish,
    random_search,
    random_steps,
    topographical_minima,
)
from ._problem import TOLERANCE, Found, Function, Points, Problem, typical_sizes

# The numbers here were chosen by trial, on random problems and against brute force.
_FEWEST_BASINS, _MOST_BASINS = 24, 96
_BASINS_PER_CONTROL = 8  # a sample in many controls is too thin to show them, so its best fill up
_BASIN_DISTANCE = 0.03  # small, so that the points can trace a valley
STEP_SIZES = np.geomspace(0.2, 0.004, 14).tolist()  # of the random search, in the unit cube
_SAME_BASIN = 0.1  # two descents that start closer than this would end together
_N_RECHECKED = 32  # of the sample's best points, and as many at random
_NEARBY_DISTANCES = np.geomspace(0.002, 0.05, 12)  # about how far a finer form moves an optimum
# A start is dropped if it is worse than the best by this much of the value's typical size. It is
# already near the bottom of its basin, so that a descent would gain far less.
_LARGEST_GAP = 0.25
# The first form of the function is cheap, so it gets the long random searches. The second may
# move an optimum far along a valley, which takes steps. A later one only refines, at a high cost.
_STAGES = (
    Stage(n_descents=3, n_steps=8, n_members=10, n_generations=30, n_random_steps=10),
    Stage(n_descents=3, n_steps=12, n_members=5, n_generations=6, n_random_steps=0),
    Stage(n_descents=2, n_steps=8, n_members=5, n_generations=2, n_random_steps=0),
)
_SAMPLED_STAGE = Stage(n_descents=2, n_steps=12, n_members=5, n_generations=3, n_random_steps=0)
# A rough search is repeated before every run, and is sized by trial to stay quicker than a fit. Its
# starts lie close, and together trace any valley of good settings.
_ROUGH_EXPONENT, _ROUGH_STEP_SIZES = 8, (0.15, 0.08, 0.04, 0.02, 0.01)
_N_ROUGH_STEPS, _ROUGH_TOLERANCE = 6, 1e-4  # of its descent
_MOST_EVOLVED = 8  # continuous controls of a large function; the work grows as their square
_AGREEMENT = 0.15  # of a column's typical size; a shift makes up for so small a difference
_THRIFT = 4  # times fewer points; among many controls, the descents gain more than those do
# By whether a function is sampled, and whether it is large. A large one that is smooth may have a
# long and flat valley. One that is sampled gets fewer rays, and so is rougher.
_TOLERANCES = {
    (False, False): 0,
    (False, True): TOLERANCE / 10,
    (True, False): TOLERANCE,
    (True, True): 10 * TOLERANCE,
}


def minimize(
    functions: Sequence[Function],
    region: Region,
    rng: np.random.Generator,
    *,
    is_smooth: bool = True,
    reference: Function | None = None,
    hints: Sequence[Floats] = (),
    is_sampled: bool = False,
    is_reference_far: bool = False,
    is_large: bool = False,
) -> Found:
    """Return the allowed point of least value within the limits or, if none is, the nearest.

    `functions` are forms of one function, from the cheapest to the exact one. If the later forms
    are sampled, they are costly and a little rough, and get less effort. A `reference` is a form
    that is too costly to search on. It picks among the local optima, and its limits are kept; they
    get a wider search if they may be far from those of the other forms.
    `hints` are allowed points of the unit cube to add to the sample. If the function `is_large`,
    even its cheapest form is dear. The random searches then get a fraction of their points.
    """
    thrift = _THRIFT if is_large else 1
    unit = first_sample(region, rng, hints, thrift)
    rows = functions[0](region.settings(unit))
    problem = Problem(functions[0], region, typical_sizes(rows))
    sample = problem.judge(unit, rows).sorted()
    ends, pool = global_search(problem, sample, is_smooth, rng, thrift)
    # The next form may favour what the first passed over, as where a model is unsure.
    count = _N_RECHECKED // max(thrift, 1 + is_sampled)
    rechecked = [sample.unit[:count], rng.permutation(unit)[:count]]
    others = np.vstack([pool.unit[: 3 * count // 2], *rechecked])
    tolerance, finer = _TOLERANCES[is_sampled, is_large], functions[1:]
    if is_large and is_sampled and reference and _agree(problem, reference, ends[:1]):
        # The first form is then a better guide than the few rays that a large one can afford.
        problem.tolerance, finer = tolerance, []
    for position, function in enumerate(finer, start=1):
        problem = Problem(function, region, problem.sizes, tolerance)
        stage = _SAMPLED_STAGE if is_sampled else _STAGES[min(position, 2)]
        ends = _correct(
            problem,
            ends.unit,
            others,
            position == 1,
            is_smooth,
            _thinned(stage, thrift, region),
            rng,
        )
    if reference:
        if is_large and is_smooth and not is_sampled:  # a descent may stall in a flat valley
            ends = polish(problem, ends[:1]) + ends[1:]
        best = calibrate(
            problem, reference, ends, is_smooth, rng, sample if is_reference_far else None
        )
    else:
        best = polish(problem, ends[:1])
    return Found(best.unit, not best.violations[0], unit, rows)


def _agree(cheap: Problem, costly: Function, point: Points) -> bool:
    """Tell whether two forms are close at a point: in the value, and in each limit that is near."""
    rows = np.vstack([cheap.evaluate(point.unit)[1], costly(cheap.region.settings(point.unit))])
    rows /= cheap.sizes
    rows[:, 1:] = np.maximum(rows[:, 1:], -2 * _AGREEMENT)
    with np.errstate(invalid="ignore"):
        return bool((np.ptp(rows, axis=0) < _AGREEMENT).all())


def _thinned(stage: Stage, thrift: int, region: Region) -> Stage:
    """Return a stage with fewer generations. A few would gain nothing among many controls."""
    is_futile = thrift > 1 and (region.n_levels == 0).sum() > _MOST_EVOLVED
    return stage._replace(n_generations=0 if is_futile else stage.n_generations // thrift)


def first_sample(
    region: Region, rng: np.random.Generator, hints: Sequence[Floats] = (), thrift: int = 1
) -> Floats:
    """Return the points that a global search begins with."""
    exponent = min(8 + len(region.names), 11)  # 512 to 2,048, and half as many again
    unit = region.cover(exponent - int(np.log2(thrift)), rng)
    return np.vstack([unit, *hints])


def global_search(
    problem: Problem, sample: Points, is_smooth: bool, rng: np.random.Generator, thrift: int = 1
) -> tuple[Points, Points]:
    """Return the local optima from a sorted sample, the best first, and a point of each basin."""
    pool = _explore(problem, sample, rng, thrift)
    starts = pool.apart(_STAGES[0].n_descents, _SAME_BASIN)
    stage = _thinned(_STAGES[0], thrift, problem.region)
    return local_search(problem, starts, pool + sample, is_smooth, stage, rng), pool


def roughly_least(
    functions: Sequence[Function], region: Region, rng: np.random.Generator, is_smooth: bool = True
) -> Found:
    """Return a point near the least value, and then other good ones, by a small random search.

    Any second form of the function is a sampled one, which ranks those again.
    """
    unit = region.cover(_ROUGH_EXPONENT, rng)
    rows = functions[0](region.settings(unit))
    problem = Problem(functions[0], region, typical_sizes(rows))
    starts = problem.judge(unit, rows).sorted().apart(_FEWEST_BASINS, _BASIN_DISTANCE)
    good = random_search(problem, starts, _ROUGH_STEP_SIZES, rng).sorted()
    for function in functions[1:]:
        problem = Problem(function, region, problem.sizes, _ROUGH_TOLERANCE)
        good = problem(good.unit).sorted()
    best = descend(problem, good[:1], _N_ROUGH_STEPS).end if is_smooth else good[:1]
    return Found((best + good).unit, not best.violations[0], unit, rows)


def rough_descent(
    function: Function, region: Region, sizes: Floats, start: Floats, is_smooth: bool
) -> Floats:
    """Return a point near the local optimum that is nearest to another."""
    problem = Problem(function, region, sizes, _ROUGH_TOLERANCE)
    step = NARROW_STEP if is_smooth else WIDE_STEP
    return descend(problem, problem(start[None]), _STAGES[0].n_steps, step).end.unit[0]


def _explore(problem: Problem, sample: Points, rng: np.random.Generator, thrift: int) -> Points:
    """Return a good point from each of the best basins, the most promising first.

    Where the limits leave little room, the feasibility rules hardly look at the value. So under
    limits a second set of basins is found and searched with some slack.
    """
    width = len(problem.region.names)

    def basins(ranked: Points) -> Points:
        minima = topographical_minima(ranked, problem.region)
        count = min(max(len(minima), _FEWEST_BASINS, _BASINS_PER_CONTROL * width), _MOST_BASINS)
        return (minima + ranked).apart(count // thrift, _BASIN_DISTANCE)

    strict = basins(sample)
    if len(problem.sizes) == 1:
        return random_search(problem, strict, STEP_SIZES, rng).sorted()
    loose = basins(sample[sample.relaxed(STEP_SIZES[0]).order()])
    slack = np.repeat([0.0, 1.0], [len(strict), len(loose)])
    found = random_search(problem, strict + loose, STEP_SIZES, rng, slack)
    return _alternate(found.sorted(), found[found.relaxed(2 * STEP_SIZES[-1]).order()])


def _correct(
    problem: Problem,
    earlier: Floats,
    others: Floats,
    always_others: bool,
    is_smooth: bool,
    stage: Stage,
    rng: np.random.Generator,
) -> Points:
    """Search again from the `earlier` optima, which were found on a rougher form of the function.

    They may now all lie just beyond a limit, and so rank last. So the starts are taken in turn from
    their earlier order, and from the new order of all points. The `others` join those if
    `always_others`, or if no point near the optima is feasible and has a value.
    """
    copies = np.repeat(earlier[:1], len(_NEARBY_DISTANCES), axis=0)
    nearby = random_steps(copies, _NEARBY_DISTANCES, problem.region, rng)
    pool = problem(np.vstack([earlier, nearby]))
    if always_others or not np.isfinite(pool.values[pool.violations == 0]).any():
        pool += problem(others)
    starts, best = _alternate(pool[: len(earlier)], pool.sorted()), pool.best()
    if not best.violations[0]:
        starts = starts[starts.values <= best.values[0] + _LARGEST_GAP * problem.sizes[0]]
    starts = starts.apart(stage.n_descents, _SAME_BASIN)
    return local_search(problem, starts, pool, is_smooth, stage, rng)


def _alternate(first: Points, second: Points) -> Points:
    """Return the points of two lists in turn."""
    turns = np.append(np.arange(len(first)), np.arange(len(second)))
    return (first + second)[turns.argsort(kind="stable")]
