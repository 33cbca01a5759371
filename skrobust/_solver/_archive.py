"""The best trade-offs among all the points that a search for a Pareto front has tried.

Here a function's row begins with two values to minimise, and goes on with the excesses.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Floats, Integers
from ..factors._region import Region
from ._problem import Function, Points, Problem

# A point counts as dominated if it gains less than this, by the `yardstick` of one value, for each
# whole range that it loses in the other. Or rounding would add a long, flat leg to the front.
LEAST_RATE = 1e-4
_LEAST_YARDSTICK = 1e-6  # of a value's range; with the rate, that is about a model's rounding
_LEAST_RANGE = 1e-3  # of a value's typical size, for a front that is all but one point
_LEAST_SPACING = 1e-3  # in the front's ranges; closer points are one choice
_N_BISECTIONS = 20  # which find the spacing to a millionth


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
