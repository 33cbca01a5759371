"""The search for the worst conditions, at many settings at once.

1. Try a grid of the conditions. If that would be too large, try the middle, and points all over.
2. From the worst points, sweep: try two more values along each axis, and fit a parabola to each.
3. Move all axes at once, each to its parabola's greatest value, and halve the step.

A sweep takes 2 n + 2 values for n ranges. So where a response is monotone in each of n tolerances,
their worst corner is found without trying 2^n of them. Conditions that interact take a thorough
search, from many starts. That is made at a few settings, and quick ones start from what it found.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import product

import numpy as np
from sklearn.utils import gen_batches

from .._model._posterior import flat
from .._typing import Floats
from ..factors._measures import midpoints, sobol_points
from ..factors._space import FactorSpace
from ._effort import CELLS_PER_BATCH, MANY_CASES, CaseBudget

_MOST_LEVELS = 64  # combinations that are all tried, whatever the budget
_LONGEST = 0.5  # of the steps, which reaches both ends from the middle
_N_TRIALS = 8  # settings, spread over the controls, whose worst points serve where no grid does
_AT_AN_END = 0.1  # of the step; a shorter one would give a parabola that is mostly rounding
# Of a range. Conditions that are nearer have much the same errors, and so only one is kept.
_APART = 0.2

Badness = Callable[[Floats], Floats]  # of each of some cases


class Cases:
    """The conditions of a study, with some `held`. Each of the others has an axis from 0 to 1."""

    def __init__(self, space: FactorSpace, held: Mapping[str, float]) -> None:
        self.space, self.held = space, held
        self._columns = np.flatnonzero([name not in held for name in space.conditions])
        free = {name: scale for name, scale in space.conditions.items() if name not in held}
        self._scales = list(free.values())
        self._n_levels = np.array([scale.n_levels for scale in self._scales], dtype=int)
        self.is_range = self._n_levels == 0
        self._is_error = np.isin(list(free), list(space.bounded))
        self._ends = np.reshape([(x.low, x.high) for x in self._scales], (-1, 2)).T
        self._others = space.with_conditions(held, space.middle_case)
        self.count = math.prod(int(each) or np.inf for each in self._n_levels)
        self._known = np.empty((0, len(self._scales)))  # points that were the worst at some setting
        self._last: dict[CaseBudget, tuple[Floats, Floats, Floats]] = {}

    def at(self, settings: Floats, points: Floats) -> Floats:
        """Return the cases of settings at some points for each, as settings by points."""
        values = (1 - points) * self._ends[0] + points * self._ends[1]
        for axis, scale in enumerate(self._scales):
            if scale.n_levels or scale.is_log:
                values[..., axis] = scale.from_unit(points[..., axis])
        conditions = np.tile(self._others, (*points.shape[:-1], 1))
        conditions[..., self._columns] = values
        return self.space.cases(settings[:, None], conditions)

    def on_grid(self, settings: Floats, budget: CaseBudget) -> Floats:
        """Return the cases of settings on the first grid, as settings by points."""
        return self.at(settings, self._grid(budget)[0][None])

    def _grid(self, budget: CaseBudget) -> tuple[Floats, float | None]:
        return _first_points(tuple(self._n_levels.tolist()), budget)

    def worst(
        self, badness: Badness, settings: Floats, budget: CaseBudget
    ) -> tuple[Floats, Floats]:
        """Return settings by distinct cases, from the worst down, and how bad each is.

        A case that has no value counts as the worst of all. The last answer is kept. To first
        order, a small move changes the worst value as if its conditions stayed, so settings that
        are close to the last, as a descent's mostly are, are only tried there and at known points.
        """
        searched, points, values = self._last.get(budget, (settings[:0],) * 3)
        is_near = len(searched) == 1 and self._are_close(settings, searched, budget)
        if not (is_near or np.array_equal(searched, settings)):
            searched = settings[:1] if self._are_close(settings, settings[:1], budget) else settings
            points, values = self._search_all(badness, searched, budget)
            self._last[budget] = searched.copy(), points, values
        if not np.array_equal(searched, settings):
            near = np.vstack([points[0], self._known])
            tried = np.broadcast_to(near, (len(settings), *near.shape))
            points, values = self._kept(tried, self._values(badness, settings, tried), budget)
        return self.at(settings, points), values

    def _are_close(self, settings: Floats, others: Floats, budget: CaseBudget) -> bool:
        return bool((np.abs(settings - others) <= budget.reuse * self._sizes(others)).all())

    def _sizes(self, settings: Floats) -> Floats:
        """Return the range of each column of some settings; on a log scale, its very value."""
        widths, is_log = self._widths
        return np.where(is_log, np.minimum(np.abs(settings), widths), widths)

    @cached_property
    def _widths(self) -> tuple[Floats, np.ndarray]:
        scales = self.space.setting_scales.values()
        widths = [0 if x.n_levels or np.isinf(x.high) else x.high - x.low for x in scales]
        return np.array(widths), np.array([each.is_log for each in scales])

    def _search_all(
        self, badness: Badness, settings: Floats, budget: CaseBudget
    ) -> tuple[Floats, Floats]:
        """Search at each setting. A thorough search teaches the others where to start."""
        grid, spacing = self._grid(budget)
        if spacing is None and not (budget.is_thorough or len(self._known)):
            trials = self.space.settings_from_unit(
                sobol_points(len(self.space.controls), _N_TRIALS)
            )
            self._learn(self._search(badness, trials, MANY_CASES)[0][:, :2])
        n_tried = len(grid) + len(self._known) + 4 * len(self._scales)
        batches = gen_batches(
            len(settings), max(1, CELLS_PER_BATCH // n_tried // (1 + len(self._scales)))
        )
        if spacing is None and len(settings) > budget.most_swept:
            budget = replace(budget, sweeps=0)
        found = [self._search(badness, settings[each], budget) for each in batches]
        points, values = map(np.concatenate, zip(*found, strict=True))
        if budget.is_thorough:
            self._learn(points[:1, :1])
        return points, values

    def _learn(self, points: Floats) -> None:
        """Keep the points that are not near a known one, for later searches to start from."""
        for point in np.vstack(list(points)):
            gaps = np.abs(self._known - point) * np.maximum(self._n_levels, 1)
            if not (gaps.max(axis=1, initial=0) < _APART / 2).any():
                self._known = np.vstack([self._known, point])
                self._last = {key: x for key, x in self._last.items() if key.is_thorough}

    def _values(self, badness: Badness, settings: Floats, points: Floats) -> Floats:
        values = badness(flat(self.at(settings, points))).reshape(points.shape[:2])
        return np.where(np.isnan(values), np.inf, np.maximum(values, np.finfo(float).min))

    def _search(
        self, badness: Badness, settings: Floats, budget: CaseBudget
    ) -> tuple[Floats, Floats]:
        grid, spacing = self._grid(budget)
        grid = grid if budget.is_thorough else np.vstack([grid, self._known])
        tried = np.broadcast_to(grid, (len(settings), *grid.shape))
        values = self._values(badness, settings, tried)
        longest = _LONGEST if spacing is None else spacing / 2
        steps = list(longest / 2.0 ** np.arange(budget.sweeps))
        if spacing is None and budget.is_thorough:  # from a start to a corner, and on from there
            steps = [_LONGEST, _LONGEST, *steps]
        steps *= spacing is None or bool(self.is_range.any())
        points, heights = self._distinct(tried, values, min(budget.starts, len(grid)), 1)
        own = settings.repeat(points.shape[1], axis=0)
        points, heights = points.reshape(len(own), grid.shape[1]), heights.ravel()
        all_tried, all_values = [tried], [values]
        for step in steps:
            moved, found = self._sweep(partial(self._values, badness, own), points, heights, step)
            all_tried.append(moved.reshape(len(settings), -1, moved.shape[-1]))
            all_values.append(found.reshape(len(settings), -1))
            best = np.arange(len(own)), found.argmax(axis=1)
            is_worse = found[best] > heights
            points, heights = (
                np.where(is_worse[:, None], moved[best], points),
                np.fmax(found[best], heights),
            )
        return self._kept(np.hstack(all_tried), np.hstack(all_values), budget)

    def _sweep(
        self, values_at: Callable[[Floats], Floats], starts: Floats, heights: Floats, step: float
    ) -> tuple[Floats, Floats]:
        """Return the points that one sweep tries from each start, and their values.

        The longest step also tries every other level, and the opposite corner, which is about as
        bad where a response must keep to a target.
        """
        axes, is_long = np.flatnonzero(self.is_range), step == _LONGEST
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
        halfway = np.where(self.is_range, (starts + joint) / 2, joint)  # as the axes may overshoot
        proposed = np.stack([joint, halfway, opposite][: 1 + (len(axes) > 1) + is_long], axis=1)
        return np.hstack([tried, proposed]), np.hstack([values, values_at(proposed)])

    def n_kept(self, budget: CaseBudget) -> int:
        """Return how many cases `worst` gives for each setting."""
        n_distinct = math.prod(int(x) or round(1 / _APART) for x in self._n_levels)
        of_ranges = (budget.kept - 1) * bool(self.is_range.any())
        return min(max(budget.kept, self._n_of_levels(budget) + of_ranges), n_distinct)

    def _n_of_levels(self, budget: CaseBudget) -> int:
        return min(math.prod(self._n_levels[~self.is_range].tolist()), budget.levels)

    def _kept(self, points: Floats, values: Floats, budget: CaseBudget) -> tuple[Floats, Floats]:
        return self._distinct(points, values, self.n_kept(budget), self._n_of_levels(budget))

    def _distinct(
        self, points: Floats, values: Floats, count: int, n_of_levels: int
    ) -> tuple[Floats, Floats]:
        """Return for each setting the worst point, then the worst that is apart from it, and so on.

        The first `n_of_levels` differ in their levels. Many small errors count together, or a
        change in the least of them would be kept.
        """
        rows, (left, unseen), picks = np.arange(len(points)), np.array([values, values]), []
        least = np.where(self.is_range, _APART, 0.5 / np.maximum(self._n_levels, 1))
        for place in range(count):
            picks.append((unseen if place < n_of_levels else left).argmax(axis=1))
            gaps = np.abs(points - points[rows, picks[-1], None]) / least
            unseen[gaps[..., ~self.is_range].max(axis=-1, initial=0) < 1] = -np.inf
            of_errors = gaps[..., self._is_error].sum(axis=-1) / max(self._is_error.sum(), 1)
            left[
                np.maximum(gaps[..., ~self._is_error].max(axis=-1, initial=0), of_errors) < 1
            ] = -np.inf
        chosen = rows[:, None], np.column_stack(picks)
        return points[chosen], values[chosen]


@cache
def _first_points(counts: tuple[int, ...], budget: CaseBudget) -> tuple[Floats, float | None]:
    """Return a grid and its spacing or, if none fits the budget, other points and None."""
    n_levels = np.array(counts, dtype=int)
    is_range, n_combinations = n_levels == 0, math.prod(n_levels[n_levels > 0].tolist())
    spread = sobol_points(max(len(n_levels), 1), _MOST_LEVELS)
    if n_combinations > max(budget.grid, _MOST_LEVELS):
        points = np.where(is_range, 0.5, spread)
    else:
        room = (budget.grid / n_combinations) ** (1 / max(is_range.sum(), 1))
        count = min(budget.per_range, int(room + 1e-9))
        values = np.linspace(0, 1, count) if count >= 3 else [0.5]
        points = np.array(list(product(*(midpoints(x) if x else values for x in n_levels))))
        if count >= 3 or not is_range.any():
            return points, 1 / max(count - 1, 2)
    if budget.is_thorough:  # which has room for corners from all over, and for points between
        points = np.vstack(
            [points, np.vstack([np.where(is_range, spread.round(), spread), spread])[: budget.grid]]
        )
    return points, None


def _peaks(places: list[Floats], values: list[Floats]) -> Floats:
    """Return where the parabola through three points is greatest, within their span."""
    (a, b, c), (at_a, at_b, at_c) = places, np.broadcast_arrays(*values)
    best = np.choose(np.argmax([at_a, at_b, at_c], axis=0), places)
    with np.errstate(all="ignore"):
        slope = (at_b - at_a) / (b - a)
        bend = ((at_c - at_a) / (c - a) - slope) / (c - b)
        vertex = ((a + b) / 2 - slope / (2 * bend)).clip(np.min(places, 0), np.max(places, 0))
    return np.where((bend < 0) & np.isfinite(vertex), vertex, best)
