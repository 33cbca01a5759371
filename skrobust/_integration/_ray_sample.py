"""Directional importance sampling: the limit state along rays from the origin of the scores.

A standard normal vector is a uniform direction times an independent chi radius. So
P(g < t) = E[P(g(R a) < t | a)]: the radius is integrated exactly, however rare the failure, and
only the direction is sampled. In one or two axes the directions are simply all taken, evenly.

References
----------
Bjerager (1988), Probability integration by directional simulation, Journal of Engineering Mechanics
114; as described in OpenTURNS's manual for ``DirectionalSampling``, which samples uniformly.
"""

from collections.abc import Sequence
from copy import copy
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from .._compile import compiled, inner
from .._model._posterior import Paths, flat
from .._typing import Floats, Integers
from ..factors._measures import midpoints
from ..objectives._losses import NEGLIGIBLE_PROBABILITY
from ._directions import (
    LARGEST_INDEX,
    design_directions,
    even_directions,
    sample_directions,
    unit_vectors,
)
from ._effort import CELLS_PER_BATCH, LEAST_PROBABILITY, RayBudget
from ._limit_state import LimitState

_BEYOND = 3.5  # past the typical radius of a failure, where under 1/1,000 of the failures lie
_NEAREST, _FARTHEST = 0.5, 1.4  # of that radius: about as far as the model's error moves the edge
_PLAUSIBLE = 3.0  # standard errors, by which the rays may miss a probability that they do sample
_NO_ERROR = 1e-30  # in a probability: far below any that counts, and yet no zero to divide by
_MOST_BISECTIONS = 200  # enough for a range of many decades; most end within 50

# The logarithm of the survival function is tabulated, and interpolated to about 1e-6.
_SPACING, _LARGEST_RADIUS = 1 / 512, 32


class TailPoints(NamedTuple):
    """A weighted sample of points for each setting. The arrays begin with settings by points."""

    rows: Integers  # of the limit state
    scores: Floats
    weights: Floats


class RaySample:
    """The limit state on a sample of rays, for each of its rows.

    `budget` is that of one stratum. `indices` has the reliability index of each row: known, or a
    guess to be improved. The design points are sought on the `guide`: this state, or one with
    further axes.
    Results are summed over the strata, and so are for each setting.
    """

    def __init__(
        self,
        state: LimitState,
        budget: RayBudget,
        indices: Floats,
        is_index_known: bool,
        guide: LimitState,
    ) -> None:
        self.state, n_axes, n_strata = state, state.n_axes, len(state.weights)
        strata, self._n_bisections = state.rows % n_strata, budget.bisections
        self.indices = np.clip(np.nan_to_num(indices), 0, LARGEST_INDEX)
        if budget.starts:
            centres, self.indices = design_directions(
                guide, self.indices, budget.starts, budget.steps, is_index_known
            )
            centres = unit_vectors(centres[..., :n_axes])
            rarities = 0 if is_index_known else guide.moment_index().clip(0, LARGEST_INDEX)
            self.directions, weights = sample_directions(
                centres, np.maximum(self.indices, rarities), budget.rays, n_strata
            )
            distances, normals = state.planes()
            if is_index_known:  # and the level is not
                distances = np.broadcast_to(self.indices[:, None], distances.shape)
            weights, self._controls = _controlled(self.directions, weights, distances, normals)
            first, last = budget.inner * self.indices, np.sqrt(self.indices**2 + n_axes) + _BEYOND
        else:
            self.directions = even_directions(n_axes, budget.rays, n_strata)[strata]
            weights = np.full(self.directions.shape[:2], 1 / budget.rays)
            self._controls = np.zeros((*weights.shape, 0))
            first, last = 0 * self.indices, np.full(len(strata), LARGEST_INDEX + 1)
        self._is_sampled, self._weights = budget.starts > 0, weights * state.weights[strata, None]
        self._radii = first[:, None] + np.outer(last - first, np.linspace(0, 1, budget.radii + 1))
        self._radii[:, 0] = 0
        self._table = np.empty((*weights.shape, budget.radii + 1))
        self._table[..., 0] = state.at_origin[:, None]
        size = max(1, CELLS_PER_BATCH // self.directions.size)
        for start in range(1, budget.radii + 1, size):
            points = self.directions[:, :, None] * self._radii[:, None, start : start + size, None]
            self._table[..., start : start + size] = state(state.rows[:, None, None], points)
        self._are_gaps_failures = not is_index_known
        self.is_defined = self._fill_gaps()

    def on_paths(self, paths: Sequence[Paths], count: int) -> "RaySample":
        """Return the rays of one setting on each of `count` paths, as if each were a setting.

        The paths share the points, and so the kernel between those and the runs.
        """
        points = self.directions[:, :, None] * self._radii[:, None, :, None]
        rows = self.state.rows.repeat(self._table[0].size)
        table = self.state.on_paths(paths, count, rows, flat(points))
        drawn = copy(self)
        drawn._table, drawn._n_bisections = table.reshape(-1, *self._table.shape[1:]), 0
        drawn._radii = np.tile(self._radii, (count, 1))
        drawn._weights = np.tile(self._weights, (count, 1))
        drawn.is_defined = drawn._fill_gaps()
        return drawn

    def probability(self, levels: Floats | float = 0.0) -> Floats:
        """Return P(g < level)."""
        return self._by_setting(self._weights * self._below(self._table, levels)[0]).sum(axis=1)

    def failure_probability(self) -> Floats:
        """Return P(g < 0), with each crossing narrowed down by bisection if the budget has any."""
        if not self._n_bisections:
            return self.probability()
        is_failed = self._table < 0
        rows, rays, steps = np.nonzero(is_failed[..., 1:] != is_failed[..., :-1])
        ends = np.array([steps, steps + 1])
        radii, values = self._radii[rows, ends], self._table[rows, rays, ends]
        is_entry, each = values[1] < 0, np.arange(len(rows))
        for _ in range(self._n_bisections):
            middles = radii.mean(axis=0)
            found = self.state(rows, middles[:, None] * self.directions[rows, rays])
            found = np.where(np.isnan(found), values.min(axis=0), found)  # as in `_fill_gaps`
            side = ((found < 0) == is_entry).astype(int)
            radii[side, each], values[side, each] = middles, found
        crossings = radii[0] + (radii[1] - radii[0]) * values[0] / (values[0] - values[1])
        tails = special.gammaincc(self.state.n_axes / 2, crossings**2 / 2)
        masses = is_failed[..., 0].astype(float)
        np.add.at(masses, (rows, rays), np.where(is_entry, tails, -tails))
        return self._by_setting(self._weights * masses).sum(axis=1)

    def relative_errors(self, levels: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """Return the relative errors of `probability` from the directions, and from the radii.

        The first is its standard error if the rays were random; they are more even than that, so
        the true error is usually smaller. The second is half its change without every other radius.
        """
        terms = self._weights * self._below(self._table, levels)[0]
        explained = ((terms[:, None] @ self._controls) ** 2).sum(axis=(1, 2))
        variances = np.maximum(terms.var(axis=1) * terms.shape[1] - explained, 0) * self._is_sampled
        total = self._by_setting(terms).sum(axis=1)
        table, radii = (each[..., ::2].copy() for each in (self._table, self._radii))
        coarse = mass_below(table, radii, self._by_row(levels), chi_log_tail(self.state.n_axes))[0]
        change = self._by_setting(self._weights * coarse).sum(axis=1) - total
        size = np.maximum(total, LEAST_PROBABILITY)
        return np.sqrt(self._by_setting(variances).sum(axis=1)) / size, np.abs(change) / 2 / size

    def quantile(self, probability: float) -> Floats:
        """Return the least level with this probability below it, by bisection."""
        table = self._by_setting(self._table)
        low, high = table.min(axis=1), table.max(axis=1)
        for _ in range(_MOST_BISECTIONS):
            if (high - low <= 1e-13 * np.abs(high)).all():
                break
            middle = (low + high) / 2
            is_enough = self.probability(middle) >= probability
            low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
        return low

    def shortfall(self, levels: Floats) -> Floats:
        """Return E[max(level - g, 0)]."""
        n_axes = self.state.n_axes
        tails = chi_log_tail(n_axes), chi_log_tail(n_axes + 1), chi_mean(n_axes)
        shortfalls = np.empty(self._weights.shape)
        _fill_shortfalls(self._table, self._radii, self._by_row(levels), *tails, shortfalls)
        return self._by_setting(self._weights * shortfalls).sum(axis=1)

    def boundary(self, levels: Floats | float, count: int) -> TailPoints:
        """Return a systematic sample of the points where g crosses the level, by their density.

        A setting that has none gets points on the sphere of the design points, with no weight.
        """
        radii = self._below(self._table, levels)[1]
        densities = radii ** (self.state.n_axes - 1) * np.exp(-(radii**2) / 2)
        rows, rays, is_found = self._pick(np.nan_to_num(densities), count)
        radii = np.where(is_found, radii[rows, rays], self.indices[rows])
        return TailPoints(rows, radii[..., None] * self.directions[rows, rays], is_found / count)

    def interior(self, levels: Floats, count: int) -> TailPoints:
        """Return a weighted sample of the tail itself, each ray taken from where it enters that.

        The share of a ray's tail that lies beyond its point is v^2, with v uniform and the weight
        2 v. So a few points lie far out, where a model is least certain.
        """
        masses, entries = self._below(self._table, levels)
        rows, rays, is_found = self._pick(masses, count)
        is_inside = self._table[rows, 0, 0] < self._by_row(levels)[rows]
        entries = np.where(is_inside, 0, np.nan_to_num(entries[rows, rays]))
        v, half = np.random.default_rng(0).permutation(midpoints(count)), self.state.n_axes / 2
        beyond = v**2 * special.gammaincc(half, entries**2 / 2)
        radii = np.sqrt(2 * special.gammainccinv(half, beyond))
        scores = radii[..., None] * self.directions[rows, rays]
        return TailPoints(rows, scores, is_found * 2 * v / count)

    def about_the_edge(self, count: int) -> tuple[Integers, Floats]:
        """Return rows and scores of one setting, spread along the rays about the tail's edge.

        Unlike a sample of the edge itself, they move smoothly with the setting.
        """
        rng, weights = np.random.default_rng(0), self.state.weights
        rows = weights.cumsum().searchsorted(weights.sum() * midpoints(count))
        rays = (rng.permutation(midpoints(count)) * self.directions.shape[1]).astype(int)
        fractions = rng.permutation(np.linspace(_NEAREST, _FARTHEST, count))
        radii = fractions * np.sqrt(self.indices[rows] ** 2 + self.state.n_axes - 1)
        return rows, radii[:, None] * self.directions[rows, rays]

    def _pick(self, sizes: Floats, count: int) -> tuple[Integers, Integers, np.ndarray]:
        """Pick rays by weight times size, as settings by picks; tell which have any size."""
        masses = self._by_setting(self._weights * sizes)
        is_found = masses.max(axis=1, keepdims=True) > 0
        totals = np.where(is_found, masses, 1).cumsum(axis=1)
        picks = np.array([each.searchsorted(each[-1] * midpoints(count)) for each in totals])
        picks += masses.shape[1] * np.arange(len(picks))[:, None]
        rows, rays = np.divmod(picks, sizes.shape[1])
        return rows, rays, is_found.repeat(count, axis=1)

    def _fill_gaps(self) -> np.ndarray:
        """Hold g along a ray where it has no value, and tell where that is negligibly rare.

        For a probability, which may be as rare, such parts count as failures.
        """
        is_gap = np.isnan(self._table)
        if not is_gap.any():
            return np.ones(len(self._by_setting(self._weights)), dtype=bool)
        last_known = np.maximum.accumulate(~is_gap * np.arange(is_gap.shape[-1]), axis=-1)
        self._table = np.nan_to_num(np.take_along_axis(self._table, last_known, axis=-1))
        if self._are_gaps_failures:
            self._table[is_gap] = -np.abs(self._table[is_gap]) - 1e-300
        masses = self._weights * self._below(0.5 - is_gap, 0.0)[0]
        return self._by_setting(masses).sum(axis=1) <= NEGLIGIBLE_PROBABILITY

    def _below(self, table: Floats, levels: Floats | float) -> tuple[Floats, Floats]:
        return mass_below(table, self._radii, self._by_row(levels), chi_log_tail(self.state.n_axes))

    def _by_row(self, levels: Floats | float) -> Floats:
        n_strata = len(self.state.weights)
        return np.full(len(self._table) // n_strata, levels).repeat(n_strata)

    def _by_setting(self, values: Floats) -> Floats:
        return values.reshape(len(values) // len(self.state.weights), -1)


def _controlled(
    directions: Floats, weights: Floats, distances: Floats, normals: Floats
) -> tuple[Floats, Floats]:
    """Adjust the weights by two control variates. Return them, and the controls' orthonormal terms.

    One is the weights' own sum, which should be 1. The other is the sum of the probabilities beyond
    some planes, which is known too. Let the rays overstate one by z standard errors. The regression
    estimator then multiplies each weight by 1 - z c, with c that ray's term; exp(-z c) is about the
    same, and positive. So a limit that is nearly flat, or round, is left with hardly any sampling
    error. A large z shows that the planes lie where the rays do not go, and the adjustment fades.
    """
    distances, cosines = np.maximum(distances, 0), directions @ normals
    log_tail = chi_log_tail(directions.shape[-1])
    radii = distances[:, None] / np.maximum(cosines, 1e-9)  # at which each ray meets each plane
    tails = np.exp(np.interp(radii, _SPACING * np.arange(len(log_tail)), log_tail))
    terms = weights[..., None] * np.insert((tails * (cosines > 0)).sum(-1, keepdims=True), 0, 1, -1)
    misses = terms.sum(axis=1) - np.insert(special.ndtr(-distances).sum(1, keepdims=True), 0, 1, 1)
    controls, roots = np.linalg.qr(terms - terms.mean(axis=1, keepdims=True))
    # Both are in standard errors, the second after the first's part is taken out.
    z = np.linalg.solve(roots.mT + _NO_ERROR * np.eye(2), misses[..., None])
    controls /= 1 + (z.mT / _PLAUSIBLE) ** 4
    return weights * np.exp(-(controls @ z)[..., 0]), controls


@cache
def chi_log_tail(n_axes: int) -> Floats:
    """Return the table of log P(R > r)."""
    radii = np.arange(0, _LARGEST_RADIUS, _SPACING)
    return np.log(special.gammaincc(n_axes / 2, radii**2 / 2))


def chi_mean(n_axes: int) -> float:
    """Return E[R]. With S_d the survival function in d axes, E[R; R > r] = E[R] S_(d+1)(r)."""
    return np.sqrt(2) * np.exp(special.gammaln((n_axes + 1) / 2) - special.gammaln(n_axes / 2))


@inner
def _tail(log_tail: Floats, radius: float) -> float:
    place = min(radius / _SPACING, len(log_tail) - 2)
    below = int(place)
    return np.exp(log_tail[below] + (place - below) * (log_tail[below + 1] - log_tail[below]))


def mass_below(
    table: Floats, radii: Floats, levels: Floats, log_tail: Floats
) -> tuple[Floats, Floats]:
    """Return P(g < level) on each ray of each row, and the first radius at which g crosses it.

    A table has g at a few radii on each ray, from zero, and g is taken as linear between them and
    as constant beyond the last. A ray may cross a level any number of times.
    """
    masses, crossings = np.full((2, *table.shape[:2]), np.nan)
    _fill_masses(table, radii, levels, log_tail, masses, crossings)
    return masses, crossings


@compiled
def _fill_masses(
    table: Floats,
    radii: Floats,
    levels: Floats,
    log_tail: Floats,
    masses: Floats,
    crossings: Floats,
) -> None:
    for row in range(table.shape[0]):
        level, r = levels[row], radii[row]
        for ray in range(table.shape[1]):
            g = table[row, ray]
            mass = 1.0 if g[0] < level else 0.0
            for k in range(len(g) - 1, 0, -1):
                if (g[k] < level) != (g[k - 1] < level):
                    # After a flat stretch, a step or a kink may lie anywhere in the interval.
                    is_resting = k > 1 and g[k - 2] == g[k - 1]
                    part = 0.5 if is_resting else (g[k - 1] - level) / (g[k - 1] - g[k])
                    radius = r[k - 1] + part * (r[k] - r[k - 1])
                    mass += _tail(log_tail, radius) * (1.0 if g[k] < level else -1.0)
                    crossings[row, ray] = radius
            masses[row, ray] = mass


@compiled
def _fill_shortfalls(
    table: Floats,
    radii: Floats,
    levels: Floats,
    log_tail: Floats,
    next_tail: Floats,
    mean: float,
    result: Floats,
) -> None:
    """Fill in E[max(level - g, 0)] on each ray, given the tails in d and d + 1 axes, and E[R].

    By parts, it is its value at the origin, plus its slope times the integral of the survival
    function over each stretch below the level. That integral from r on is E[R; R > r] - r S(r).
    """
    for row in range(table.shape[0]):
        level, r = levels[row], radii[row]
        for ray in range(table.shape[1]):
            g = table[row, ray]
            total = max(level - g[0], 0.0)
            for k in range(1, len(g)):
                if min(g[k], g[k - 1]) < level and g[k] != g[k - 1]:
                    slope = (g[k - 1] - g[k]) / (r[k] - r[k - 1])
                    crossing = r[k - 1] + (g[k - 1] - level) / slope
                    start = r[k - 1] if g[k - 1] < level else crossing
                    end = r[k] if g[k] < level else crossing
                    moment = mean * (_tail(next_tail, start) - _tail(next_tail, end))
                    ends = start * _tail(log_tail, start) - end * _tail(log_tail, end)
                    total += slope * (moment - ends)
            result[row, ray] = total
