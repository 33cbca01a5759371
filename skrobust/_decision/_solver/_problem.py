"""A function on a region, and the order of its points.

Points are compared by Deb's feasibility rules: one that keeps the limits beats one that does not,
two that keep them are ordered by their values, and two that do not by their violations. No value is
ever weighed against a limit, so the order holds whatever the values' scale or offset.

References
----------
Deb (2000), An efficient constraint handling method for genetic algorithms, Computer Methods in
Applied Mechanics and Engineering 186; as described in pymoo's manual, under "Feasibility First".
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats, Integers
from ...factors._region import Region

Function = Callable[[Floats], Floats]

# The violation where a limit has no value. It is worse than any other, but better than infinity,
# which marks a point outside the region.
_WORST_ALLOWED = 1e300
TOLERANCE = 2e-5  # of a sampled function, in the cube; far less than its error moves an optimum


@dataclass(frozen=True)
class Points:
    """Points of the unit cube, each with its value and its total violation of the limits."""

    unit: Floats
    values: Floats
    violations: Floats

    def __len__(self) -> int:
        return len(self.unit)

    def __getitem__(self, rows: Any) -> "Points":
        return Points(self.unit[rows], self.values[rows], self.violations[rows])

    def __add__(self, other: "Points") -> "Points":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Points(*(np.concatenate(pair) for pair in pairs))

    def order(self) -> Integers:
        """Return the rows from best to worst; of equals, the earlier comes first."""
        return np.lexsort([self.values, self.violations])

    def sorted(self) -> "Points":
        """Return the points from best to worst."""
        return self[self.order()]

    def best(self) -> "Points":
        """Return the best point alone."""
        return self[self.order()[:1]]

    def beats(self, other: "Points") -> np.ndarray:
        """Tell, row by row, whether these are strictly better than the others."""
        is_tied = self.violations == other.violations
        return np.where(is_tied, self.values < other.values, self.violations < other.violations)

    def relaxed(self, tolerance: Floats | float) -> "Points":
        """Return the points with any violation up to this tolerance forgiven."""
        return Points(self.unit, self.values, np.maximum(self.violations - tolerance, 0))

    def or_better(self, other: "Points") -> "Points":
        """Return, row by row, the better of the two. The other wins a tie, to cross a plateau."""
        rows = np.arange(len(self))
        return (self + other)[np.where(self.beats(other), rows, len(self) + rows)]

    def apart(self, count: int, distance: float) -> "Points":
        """Return the first points that are farther than `distance` from all those before them."""
        rows, chosen = np.arange(len(self)), list[int]()
        while len(rows) and len(chosen) < count:
            chosen.append(rows[0])
            gaps = np.abs(self.unit[rows] - self.unit[rows[0]])
            rows = rows[gaps.max(axis=1, initial=0) > distance]
        return self[chosen]


class Found(NamedTuple):
    """What a search ends with, and the sample that it began with, in the unit cube."""

    points: Floats
    is_feasible: bool  # if it is not, the first point is the nearest to keeping the limits
    sample: Floats
    sample_rows: Floats  # by the first form of the function


class Problem:
    """A function on a region's unit cube. It is never called outside the region.

    `sizes` has a typical size for each column of the function. It only serves to add up the
    violations of several limits. A sampled function has a `tolerance`: the distance in the cube
    below which its changes are not worth following.
    """

    def __init__(
        self, function: Function, region: Region, sizes: Floats, tolerance: float = 0.0
    ) -> None:
        self.function, self.region, self.sizes, self.tolerance = function, region, sizes, tolerance

    def __call__(self, unit: Floats) -> Points:
        """Return the points with their values and violations."""
        return self.evaluate(unit)[0]

    def evaluate(self, unit: Floats) -> tuple[Points, Floats]:
        """Return both the points and the function's rows."""
        rows, is_allowed = np.full((len(unit), len(self.sizes)), np.nan), self.region.allows(unit)
        if is_allowed.any():
            rows[is_allowed] = self.function(self.region.settings(unit[is_allowed]))
        points = self.judge(unit, rows)
        points.violations[~is_allowed] = np.inf
        return points, rows

    def judge(self, unit: Floats, rows: Floats) -> Points:
        """Return allowed points whose rows are known."""
        with np.errstate(over="ignore"):
            violations = (np.maximum(rows[:, 1:], 0) / self.sizes[1:]).sum(axis=1)
        return Points(unit, np.fmin(rows[:, 0], np.inf), np.fmin(violations, _WORST_ALLOWED))


def typical_sizes(rows: Floats) -> Floats:
    """Return each column's median less its least value; failing that its range, or else 1."""
    sizes = np.ones(rows.shape[1])
    for position, column in enumerate(rows.T):
        if len(finite := column[np.isfinite(column)]):
            sizes[position] = (np.median(finite) - finite.min()) or np.ptp(finite) or 1
    return sizes
