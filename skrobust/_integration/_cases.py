"""The search for the worst conditions, at many settings at once.

1. Try a grid of the conditions. If that would be too large, try only the middle of the ranges.
2. From the worst points, sweep: try two more values along each axis, and fit a parabola to each.
3. Move all axes at once, each to its parabola's greatest value.

A sweep takes 2 n + 2 values for n ranges. So where a response is monotone in each of n tolerances,
their worst corner is found without trying 2^n of them.
"""

import math
from collections.abc import Callable, Mapping
from itertools import product

import numpy as np

from .._model._posterior import flat
from .._typing import Floats
from ..factors._measures import midpoints, sobol_points
from ..factors._space import FactorSpace
from ._effort import CELLS_PER_BATCH, CaseBudget

_MOST_LEVELS = 64  # combinations that are all tried, whatever the budget
_NARROWING = 4  # of the step, from one sweep to the next
_AT_AN_END = 0.1  # of the step; a shorter one would give a parabola that is mostly rounding
# Of a range. Conditions that are nearer than this have much the same errors, and so only one is kept.
_APART = 0.2
_N_KEPT = 4  # answers, as several figures are taken at the same settings

Badness = Callable[[Floats], Floats]  # of each of some cases


class Cases:
    """The conditions of a study, with some `held`. Each has an axis from 0 to 1."""

    def __init__(self, space: FactorSpace, held: Mapping[str, float]) -> None:
        self.space, self.held = space, held
        self._columns = [i for i, name in enumerate(space.conditions) if name not in held]
        free = {name: scale for name, scale in space.conditions.items() if name not in held}
        self._scales = list(free.values())
        self._n_levels = np.array([scale.n_levels for scale in self._scales], dtype=int)
        self.is_range, self._is_error = (
            self._n_levels == 0,
            np.isin(list(free), list(space.bounded)),
        )
        self.count = math.prod(int(each) or np.inf for each in self._n_levels)
        self._kept: dict[tuple, tuple[Floats, Floats]] = {}

    def at(self, settings: Floats, points: Floats) -> Floats:
        """Return the cases of settings at some points for each, as settings by points."""
        space = self.space
        conditions = np.empty((*points.shape[:-1], len(space.conditions)))
        conditions[:] = space.with_conditions(self.held, space.middle_case)
        for axis, (column, scale) in enumerate(zip(self._columns, self._scales, strict=True)):
            conditions[..., column] = scale.from_unit(points[..., axis])
        return space.cases(settings[:, None], conditions)

    def on_grid(self, settings: Floats, budget: CaseBudget) -> Floats:
        """Return the cases of settings on the first grid, as settings by points."""
        return self.at(settings, self._grid(budget)[0][None])

    def _grid(self, budget: CaseBudget) -> tuple[Floats, float]:
        """Return the first points to try, and their spacing in the ranges; 1 if they are no grid."""
        n_ranges, counts = self.is_range.sum(), self._n_levels[~self.is_range].tolist()
        room = max(budget.grid, _MOST_LEVELS * (not n_ranges)) / math.prod(counts)
        per_range = min(budget.per_range, int(room ** (1 / max(n_ranges, 1)) + 1e-9))
        values = np.linspace(0, 1, per_range) if per_range >= 3 else [0.5]
        if math.prod(counts) <= max(budget.grid, _MOST_LEVELS):
            axes = [midpoints(count) if count else values for count in self._n_levels]
            points = (
                np.array(list(product(*axes))).reshape(-1, len(axes)) if axes else np.empty((1, 0))
            )
            if per_range >= 3 or not n_ranges:
                return points, 1 / max(per_range - 1, 2)
        else:
            points = np.where(self.is_range, 0.5, sobol_points(len(self._scales), _MOST_LEVELS))
        # With room for several starts, corners from all over stand beside the middle.
        corners = sobol_points(len(self._scales), _MOST_LEVELS)[
            : _MOST_LEVELS * (budget.starts > 1)
        ]
        return np.vstack([points, np.where(self.is_range, corners.round(), corners)]), 1.0

    def worst(
        self, badness: Badness, settings: Floats, budget: CaseBudget
    ) -> tuple[Floats, Floats]:
        """Return settings by distinct cases, from the worst down, and how bad each is.

        A case that has no value counts as the worst of all.
        """
        if (key := (settings.tobytes(), budget)) not in self._kept:
            size = max(
                1,
                CELLS_PER_BATCH // (4 * len(self._scales) + budget.grid) // (1 + len(self._scales)),
            )
            found = [
                self._search(badness, settings[i : i + size], budget)
                for i in range(0, len(settings), size)
            ]
            points, values = map(np.concatenate, zip(*found, strict=True))
            latest = dict(list(self._kept.items())[1 - _N_KEPT :])
            self._kept = latest | {key: (self.at(settings, points), values)}
        return self._kept[key]

    def _search(
        self, badness: Badness, settings: Floats, budget: CaseBudget
    ) -> tuple[Floats, Floats]:
        def values_at(own: Floats, points: Floats) -> Floats:
            values = badness(flat(self.at(own, points))).reshape(points.shape[:2])
            return np.nan_to_num(values, nan=np.inf, posinf=np.inf, neginf=-np.finfo(float).max)

        grid, spacing = self._grid(budget)
        tried = np.broadcast_to(grid, (len(settings), *grid.shape))
        values = values_at(settings, tried)
        if spacing == 1:  # from the middle to a corner, and on from there
            steps = [0.5, 0.5, *(0.5 / _NARROWING ** np.arange(1, budget.sweeps))]
        else:
            steps = list(spacing / 2 / _NARROWING ** np.arange(budget.sweeps * self.is_range.any()))
        points, heights = self._distinct(tried, values, min(budget.starts, len(grid)))
        own = settings.repeat(points.shape[1], axis=0)
        points, heights = points.reshape(len(own), grid.shape[1]), heights.ravel()
        all_tried, all_values = [tried], [values]
        for step in steps:
            moved, found = self._sweep(lambda x: values_at(own, x), points, heights, step)
            all_tried.append(moved.reshape(len(settings), -1, moved.shape[-1]))
            all_values.append(found.reshape(len(settings), -1))
            best = np.arange(len(own)), found.argmax(axis=1)
            is_worse = found[best] > heights
            points, heights = (
                np.where(is_worse[:, None], moved[best], points),
                np.fmax(found[best], heights),
            )
        count = min(budget.kept, math.prod(int(x) or round(1 / _APART) for x in self._n_levels))
        return self._distinct(np.hstack(all_tried), np.hstack(all_values), count)

    def _sweep(
        self, values_at: Callable[[Floats], Floats], starts: Floats, heights: Floats, step: float
    ) -> tuple[Floats, Floats]:
        """Return the points that one sweep tries from each start, and their values.

        The longest step also tries every other level, and the opposite corner, which is about as
        bad where a response must keep to a target.
        """
        axes, is_long = np.flatnonzero(self.is_range), step == 0.5
        here = starts[:, axes]
        below = np.where(here < _AT_AN_END * step, here + 2 * step, here - step).clip(0, 1)
        above = np.where(1 - here < _AT_AN_END * step, here - 2 * step, here + step).clip(0, 1)
        moves = [(axis, each[:, i]) for i, axis in enumerate(axes) for each in (below, above)]
        for axis in np.flatnonzero(~self.is_range) if is_long else ():
            moves += [(axis, level) for level in midpoints(self._n_levels[axis])]
        tried = np.repeat(starts[:, None], len(moves), axis=1)
        for position, (axis, value) in enumerate(moves):
            tried[:, position, axis] = value
        values = values_at(tried)

        joint = tried[np.arange(len(starts)), values.argmax(axis=1)]  # with the worst level
        at_below, at_above = values[:, 0 : 2 * len(axes) : 2], values[:, 1 : 2 * len(axes) : 2]
        joint[:, axes] = _peaks([here, below, above], [heights[:, None], at_below, at_above])
        opposite = np.where(self.is_range, 1 - joint, joint)
        proposed = np.stack([joint, opposite][: 1 + is_long], axis=1)
        return np.hstack([tried, proposed]), np.hstack([values, values_at(proposed)])

    def _distinct(self, points: Floats, values: Floats, count: int) -> tuple[Floats, Floats]:
        """Return for each setting the worst point, then the worst that is apart from it, and so on.

        Many small errors count together, or a change in the least of them would be kept.
        """
        rows, left, picks = np.arange(len(points)), values.copy(), []
        least = np.where(self.is_range, _APART, 0.5 / np.maximum(self._n_levels, 1))
        for _ in range(count):
            picks.append(left.argmax(axis=1))
            gaps = np.abs(points - points[rows, picks[-1], None]) / least
            of_errors = gaps[..., self._is_error].sum(axis=-1) / max(self._is_error.sum(), 1)
            left[
                np.maximum(gaps[..., ~self._is_error].max(axis=-1, initial=0), of_errors) < 1
            ] = -np.inf
        chosen = rows[:, None], np.column_stack(picks)
        return points[chosen], values[chosen]


def _peaks(places: list[Floats], values: list[Floats]) -> Floats:
    """Return where the parabola through three points is greatest, within their span."""
    (a, b, c), (at_a, at_b, at_c) = places, np.broadcast_arrays(*values)
    best = np.choose(np.argmax([at_a, at_b, at_c], axis=0), places)
    with np.errstate(all="ignore"):
        slope = (at_b - at_a) / (b - a)
        bend = ((at_c - at_a) / (c - a) - slope) / (c - b)
        vertex = ((a + b) / 2 - slope / (2 * bend)).clip(np.min(places, 0), np.max(places, 0))
    return np.where((bend < 0) & np.isfinite(vertex), vertex, best)
