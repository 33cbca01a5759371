"""The Pareto front of two values, under limits. A function's row begins with those two.

1. Each value gets a global search of its own, which finds the ends.
2. Random searches move towards targets between them, by the greater of the two distances [1]_.
3. Evenly spaced points of the front so far each get a local search, which lowers one value while
   the other may not rise: the epsilon-constraint method [2]_. Unlike a weighted sum, steps 2 and 3
   reach the parts of a front that are not convex.
4. The points between those are tried, the spacing is redone, and step 3 is repeated where it moved.

The cheap form of the function does all that, and a finer one repeats steps 3 and 4.

References
----------
.. [1] Zhang and Li (2007), MOEA/D: a multiobjective evolutionary algorithm based on decomposition,
   IEEE Transactions on Evolutionary Computation 11, for the Tchebycheff decomposition.
.. [2] Haimes, Lasdon and Wismer (1971), On a bicriterion formulation of the problems of integrated
   system identification and system optimization, IEEE Transactions on Systems, Man, and Cybernetics
   1. Both as described in the manual of the Rust crate scirs2-optimize.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Integers
from ...factors._region import Region
from ._calibration import calibrate
from ._local_search import Stage, local_search, polish, random_search
from ._minimize import STEP_SIZES, first_sample, global_search
from ._problem import TOLERANCE, Found, Function, Points, Problem, typical_sizes

# A point counts as dominated if it gains less than this, by the `yardstick` of one value, for each
# whole range that it loses in the other. Or rounding would add a long, flat leg to the front.
LEAST_RATE = 1e-4
_LEAST_YARDSTICK = 1e-6  # of a value's range; with the rate, that is about a model's rounding
_LEAST_RANGE = 1e-3  # of a value's typical size, for a front that is all but one point
_LEAST_SPACING = 1e-3  # in the front's ranges; closer points are one choice
_N_BISECTIONS = 20  # which find the spacing to a millionth

_N_TARGETS, _N_STARTS, _START_DISTANCE = 16, 2, 0.2  # a second start may lie in another basin
_STAGE = Stage(n_descents=1, n_steps=10, n_members=3, n_generations=3, n_random_steps=0)
_N_BETWEEN = 7  # points between two neighbours, so that the spacing can be right to an eighth
_NEAR = 0.15  # of the spacing: a point that has had its search stands for a pick as near as this
# Of a value's range. A descent keeps a margin to its limits, and needs this room if a limited value
# cannot move, as the cost of some grades.
_SLACK = 1e-4
_N_RECHECKED = 32  # of the sample, as the finer form may favour what the cheap one passed over
_ONE_POINT = 1e-5  # of the values' typical sizes; a front within this is a solver's rounding
_ACTIVE = 0.02  # of a limit's typical size; a reference seldom moves it further


@dataclass(frozen=True)
class Axes:
    """How the two values are compared, and spaced."""

    bounds: Floats  # two rows, beyond which a change is no gain or loss
    natural: Callable[[Floats], Floats]  # a rising map to the scales on which spacing is measured


@dataclass(frozen=True)
class Front:
    """Points that keep the limits and that none dominates, by rising first value."""

    unit: Floats
    rows: Floats
    axes: Axes

    def __len__(self) -> int:
        return len(self.unit)

    def places(self, rows: Floats) -> Floats:
        """Return where rows lie on the natural scales, in units of the front's ranges."""
        return self.axes.natural(rows[:, :2]) / self._natural_ranges

    @cached_property
    def _natural_ranges(self) -> Floats:
        ranges = np.ptp(self.axes.natural(self.rows[:, :2]), axis=0)
        return np.where(ranges > 0, ranges, 1)

    def spread(self, count: int) -> Integers:
        """Return up to `count` positions, with both ends, whose least distance is the greatest."""
        places = self.places(self.rows)
        low, high = _LEAST_SPACING, 2.0
        for _ in range(_N_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if len(walk(places, middle)) >= count else (low, middle)
        picks = walk(places, low)[:count]
        return np.array([*picks[:-1], len(places) - 1] if picks[1:] else picks)


def walk(places: Floats, spacing: float = _LEAST_SPACING) -> list[int]:
    """Return the first place, and each next one that is this far from the last."""
    picks = [0]
    while (is_far := np.hypot(*(places[picks[-1] :] - places[picks[-1]]).T) >= spacing).any():
        picks.append(picks[-1] + int(is_far.argmax()))
    return picks


class Archive:
    """Calls a function, and keeps the front of all that it has returned."""

    def __init__(
        self, function: Function, region: Region, sizes: Floats, axes: Axes, tolerance: float = 0.0
    ) -> None:
        self.problem, self.axes = Problem(function, region, sizes, tolerance), axes
        self._tried = [(np.empty((0, len(region.names))), np.empty((0, len(sizes))))]

    def add(self, unit: Floats, rows: Floats) -> None:
        """Take in points whose rows are known."""
        is_feasible = np.isfinite(rows[:, :2]).all(axis=1) & (rows[:, 2:] <= 0).all(axis=1)
        self._tried.append((unit[is_feasible], rows[is_feasible]))

    def evaluate(self, unit: Floats) -> tuple[Floats, np.ndarray]:
        """Return the rows, and whether each point is allowed."""
        points, rows = self.problem.evaluate(unit)
        self.add(unit, rows)
        return rows, np.isfinite(points.violations)

    def front(self) -> Front:
        """Return the front so far."""
        unit, rows = map(np.vstack, zip(*self._tried, strict=True))
        values = np.clip(rows[:, :2], *self.axes.bounds)
        kept = non_dominated(values)
        self._tried = [(unit[kept], rows[kept])]
        values, ranges = values[kept], self.ranges(rows[kept])
        gains = values / yardstick(values.min(axis=0, initial=np.inf), ranges)
        kept = kept[non_dominated(gains + LEAST_RATE * (values / ranges)[:, ::-1])]
        return Front(unit[kept], rows[kept], self.axes)

    def ranges(self, rows: Floats) -> Floats:
        """Return the extent of a front in each value, or their typical sizes if it has none."""
        sizes, values = self.problem.sizes[:2], np.clip(rows[:, :2], *self.axes.bounds)
        values = values[np.isfinite(values).all(axis=1)]
        return (
            np.maximum(np.ptp(values, axis=0), _LEAST_RANGE * sizes) if values[1:].size else sizes
        )


class Subproblem(Problem):
    """A problem of one value, which `scalarise` makes of the two. The archive sees all it tries."""

    def __init__(
        self, archive: Archive, scalarise: Function, sizes: Floats, tolerance: float
    ) -> None:
        super().__init__(self._scalarised, archive.problem.region, sizes, tolerance)
        self.archive, self.scalarise = archive, scalarise

    def _scalarised(self, settings: Floats) -> Floats:
        return self.scalarise(self.archive.problem.function(settings))

    def evaluate(self, unit: Floats) -> tuple[Points, Floats]:
        """Return both the points and the scalarised rows."""
        rows, is_allowed = self.archive.evaluate(unit)
        rows = self.scalarise(rows)
        points = self.judge(unit, rows)
        points.violations[~is_allowed] = np.inf
        return points, rows

    def known(self, unit: Floats, rows: Floats) -> Points:
        """Return allowed points whose rows of two values are known."""
        return self.judge(unit, self.scalarise(rows))


def yardstick(values: Floats, ranges: Floats) -> Floats:
    """Return what a gain is measured by: the range or, far down in its decades, the value."""
    return np.clip(np.abs(values), _LEAST_YARDSTICK * ranges, ranges)


def non_dominated(values: Floats) -> Integers:
    """Return the rows that no other matches or beats in both columns, by rising first column."""
    order = np.lexsort(values.T[::-1])
    least_before = np.minimum.accumulate(np.append(np.inf, values[order, 1]))[:-1]
    return order[values[order, 1] < least_before]


class _Solved(NamedTuple):
    """A point that has had its local search, with its row of two values."""

    problem: Subproblem
    point: Points
    row: Floats


def pareto_front(
    forms: Sequence[Function],
    region: Region,
    axes: Axes,
    count: int,
    rng: np.random.Generator,
    *,
    is_smooth: bool = True,
    is_sampled: bool = False,
    reference: Function | None = None,
    hints: Sequence[Floats] = (),
) -> Found:
    """Return up to `count` evenly spaced points of the front, in order; none if none is feasible.

    `forms` are a cheap and a finer form of one function. A `reference` gives the excesses alone,
    at too high a cost to search on, and its limits are kept. The rest is as for `minimize`.
    """
    cheap, fine = forms
    unit = first_sample(region, rng, hints)
    rows = cheap(region.settings(unit))
    archive = Archive(cheap, region, typical_sizes(rows), axes, TOLERANCE)
    archive.add(unit, rows)
    ends = []
    for column in (0, 1):
        problem = _least_of(archive, column, archive.problem.sizes)
        ends.append(global_search(problem, problem.known(unit, rows).sorted(), is_smooth, rng)[0])
    _decompose(archive, unit, rows, rng)
    starts = np.vstack([each.unit[:1] for each in ends])
    if len(front := archive.front()):
        solved = _trace(archive, front.unit[front.spread(count)], count, is_smooth, rng)
        starts = np.vstack([each.point.unit for each in solved])
    archive = Archive(fine, region, archive.problem.sizes, axes, TOLERANCE * is_sampled)
    archive.evaluate(rng.permutation(unit)[:_N_RECHECKED])
    solved = _trace(archive, starts, count, is_smooth, rng)
    points = [
        _kept_to(reference, each, is_smooth, rng) if reference else each.point for each in solved
    ]
    found = [each.unit for each in points if not each.violations[0]]
    return Found(np.vstack([unit[:0], *found]), bool(found), unit, rows)


def _least_of(
    archive: Archive, column: int, ranges: Floats, near: float = np.inf, level: float | None = None
) -> Subproblem:
    """Return the problem of the least value in a column; if given, with the other below `level`.

    The other value breaks ties, at the least rate for a value that lies `near` the one given.
    """
    ranges = ranges[:2]
    weights = LEAST_RATE / ranges
    weights[column] = 1 / yardstick(np.array(near), ranges)[column]
    sizes = archive.problem.sizes
    limited = [] if level is None else [1 - column]

    def scalarise(rows: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            values = rows[:, :2] @ weights
        return np.column_stack([values, rows[:, limited] - (level or 0), rows[:, 2:]])

    own = np.hstack([sizes[column] * weights[column], ranges[limited], sizes[2:]])
    # A point that a level places need not be found as precisely as an end.
    tolerance = archive.problem.tolerance if level is None else TOLERANCE
    return Subproblem(archive, scalarise, own, tolerance)


def _decompose(archive: Archive, unit: Floats, rows: Floats, rng: np.random.Generator) -> None:
    """Search towards all targets at once, from the best of a sample and of the front for each."""
    if len(front := archive.front()) < 2:
        return
    lengths = np.append(0, np.hypot(*np.diff(front.places(front.rows), axis=0).T).cumsum())
    along = np.linspace(0, lengths[-1], _N_TARGETS + 2)[1:-1]
    targets = np.column_stack([np.interp(along, lengths, each) for each in front.rows.T[:2]])
    ranges, sizes = archive.ranges(front.rows), np.append(1, archive.problem.sizes[2:])

    def towards(targets: Floats) -> Subproblem:
        def scalarise(rows: Floats) -> Floats:  # the rows take the targets in turn
            gaps = (rows[:, :2] - np.resize(targets, (len(rows), 2))) / ranges
            return np.column_stack([gaps.max(axis=1), rows[:, 2:]])

        return Subproblem(archive, scalarise, sizes, TOLERANCE)

    known = np.vstack([front.unit, unit]), np.vstack([front.rows, rows])
    starts = [towards(x).known(*known).sorted().apart(_N_STARTS, _START_DISTANCE) for x in targets]
    problem = towards(np.repeat(targets, list(map(len, starts)), axis=0))
    random_search(problem, sum(starts[1:], starts[0]), STEP_SIZES, rng)


def _trace(
    archive: Archive, starts: Floats, count: int, is_smooth: bool, rng: np.random.Generator
) -> list[_Solved]:
    """Search from points that lie in order along the front, and space the results evenly."""
    rows = archive.evaluate(starts)[0]
    solved = [_solve(archive, starts, rows, i, is_smooth, rng) for i in range(len(starts))]
    ends = np.vstack([each.point.unit for each in solved])
    fractions = np.linspace(0, 1, _N_BETWEEN + 2)[1:-1, None, None]
    between = np.vstack([ends[:1], *(ends[:-1] + fractions * np.diff(ends, axis=0))])
    archive.evaluate(np.unique(archive.problem.region.snap(between), axis=0))
    if not len(front := archive.front()):
        return solved
    is_one = (np.ptp(front.rows[:, :2], axis=0) <= _ONE_POINT * archive.problem.sizes[:2]).all()
    picks = front.spread(1 if is_one else count)
    unit, rows, places = front.unit[picks], front.rows[picks], front.places(front.rows[picks])
    solved = [each for each in solved if not each.point.violations[0]]
    done = front.places(np.vstack([rows[:0], *(each.row for each in solved)]))
    reach = _NEAR * np.hypot(*np.diff(places, axis=0).T).min(initial=1)
    result = []
    for position, place in enumerate(places):
        distances = np.hypot(*(done - place).T)
        # An end has the least value of all, and no near point can stand for it.
        is_end = position in (0, len(places) - 1)
        if distances.min(initial=np.inf) <= (_SLACK if is_end else reach):
            result.append(solved[distances.argmin()])
        else:
            result.append(_solve(archive, unit, rows, position, is_smooth, rng))
    # Two searches may have ended at one point.
    return [result[i] for i in walk(front.places(np.array([each.row for each in result])))]


def _solve(
    archive: Archive,
    unit: Floats,
    rows: Floats,
    position: int,
    is_smooth: bool,
    rng: np.random.Generator,
) -> _Solved:
    """Improve one of some points that lie in order along the front."""
    front, own, ranges = archive.front(), [position], archive.ranges(rows)
    is_end, column = position in (0, len(rows) - 1), int(position > 0)
    if not is_end:
        held = _direction(archive.axes, rows, position)
        level = rows[position, held] + _SLACK * ranges[held]
        problem = _least_of(archive, 1 - held, ranges, rows[position, 1 - held], level)
    elif rows[position, column] <= (floor := archive.axes.bounds[0, column]):
        problem, is_end = _least_of(archive, 1 - column, ranges, level=floor), False
    else:
        problem = _least_of(archive, column, ranges)
    start = problem.known(unit[own], rows[own])
    pool = problem.known(front.unit, front.rows) + start
    best = local_search(problem, start, pool, is_smooth, _STAGE, rng)[:1]
    if is_end:  # once the ties are broken, it goes on for as long as the value falls
        best = polish(problem, best)
        least = front.rows[:, column].min(initial=rows[position, column])
        problem = _least_of(archive, column, ranges, near=least)
        best = polish(problem, (problem(best.unit) + problem.known(front.unit, front.rows)).best())
    return _Solved(problem, best, archive.evaluate(best.unit)[0][0])


def _direction(axes: Axes, rows: Floats, position: int) -> int:
    """Return the value along which a front mostly runs at one of its rows."""
    values = axes.natural(rows[:, :2])
    with np.errstate(all="ignore"):
        runs = np.abs(values[position + 1] - values[position - 1]) / np.abs(values[-1] - values[0])
    return int(runs.argmax())


def _kept_to(
    reference: Function, solved: _Solved, is_smooth: bool, rng: np.random.Generator
) -> Points:
    """Move a point until it keeps the reference's limits, if they differ where it lies."""
    problem, point, row = solved
    whole = problem.archive.problem
    is_inside = (row[2:] < -_ACTIVE * whole.sizes[2:]).all()
    if is_inside and (reference(whole.region.settings(point.unit)) <= 0).all():
        return point

    def costly(settings: Floats) -> Floats:
        return problem.scalarise(np.hstack([whole.function(settings)[:, :2], reference(settings)]))

    return calibrate(problem, costly, point, is_smooth, rng)
