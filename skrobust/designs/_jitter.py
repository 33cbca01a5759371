"""The jitter that turns a cross array into a Latin hypercube [1]_.

1. Each run may move within the cube inscribed in a ball about its parent, its row of the cross
   array. The radius r is the fill distance, so in d factors the half-width is r / sqrt(d).
2. The run nearest the centre of the unit cube goes to the centre.
3. The others follow in random order. Each goes to the point u of its cube that minimises the
   sequential MaxPro criterion, ``sum_j 1 / prod_l (u_l - x_jl)^2`` over the runs x_j placed so far.
4. Each column is replaced by equally spaced levels in the same order.
5. Of several random orders, the one with the least MaxPro criterion is kept.

The paper leaves the minimisation in step 3 open. Here it starts from the best of some random
candidates, and goes on by coordinate exchange.

References
----------
.. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
   Experiments", section 3.
"""

from collections.abc import Iterator

import numpy as np

from .._compile import compiled, inner
from .._typing import Floats, Integers
from ..criteria._spacing import Gaps
from ..factors._region import Region
from ._anneal import equal_levels
from ._filling import into_region

_N_ORDERS = 10  # the paper says only "many"; the time grows in proportion
_MANY_RUNS, _FEW_ORDERS = 500, 3  # with so many runs, the orders come out nearly alike
_MOST_GAPS = 2**28  # with more, even one order takes several seconds, and must do
_N_CANDIDATES = 32  # for each run; chosen by trial
_N_SWEEPS = 2  # of coordinate exchange over all the factors; chosen by trial


def jitter(
    cross_array: Floats, fill_distance: float, rng: np.random.Generator, gaps: Gaps | None = None
) -> Floats:
    """Return the jittered Latin hypercube, row for row with `cross_array`.

    The result is not annealed further. That would lower its MaxPro value, but undo the crossing
    that reveals control-by-noise interactions.
    """
    gaps = gaps or Gaps.continuous(cross_array.shape[1])
    boxes = _boxes(cross_array, fill_distance, gaps)
    return min(map(equal_levels, _placements(cross_array, *boxes, rng)), key=gaps.maxpro)


def jitter_within(
    region: Region, cross_array: Floats, fill_distance: float, rng: np.random.Generator
) -> Floats:
    """Jitter allowed runs within a region. Continuous controls cannot then be equally spaced."""
    is_control, gaps = region.space.is_control, Gaps.of(region.space)
    lower, upper = _boxes(cross_array, fill_distance, gaps)
    placed = min(_placements(cross_array, lower, upper, rng), key=gaps.maxpro)

    def near_parent(run: int) -> Floats:
        # Ever closer to the parent, which is allowed, and at last the parent itself.
        reach = np.append(np.geomspace(4, 1e-4, 63).clip(max=1), 0)[:, None]
        draws = rng.uniform(lower[run], upper[run], (len(reach), len(is_control)))
        settings = (cross_array[run] + reach * (draws - cross_array[run]))[:, is_control]
        return settings[region.allows(settings)]

    unit = np.where(is_control & (gaps.n_levels == 0), placed, equal_levels(placed))
    return into_region(unit, is_control, gaps, region, near_parent)


def _boxes(cross_array: Floats, fill_distance: float, gaps: Gaps) -> tuple[Floats, Floats]:
    """Return the lower and upper corners of the box in which each run may move.

    A label stays within its own part of [0, 1], since no other label is near it.
    """
    half_width = fill_distance / np.sqrt(cross_array.shape[1])
    own = gaps.positions(cross_array) * (1 - gaps.offsets)
    lower = np.where(gaps.is_label, own, np.maximum(cross_array - half_width, 0))
    upper = np.where(gaps.is_label, own + gaps.offsets, np.minimum(cross_array + half_width, 1))
    return np.ascontiguousarray(lower), np.ascontiguousarray(upper)


def _placements(
    cross_array: Floats, lower: Floats, upper: Floats, rng: np.random.Generator
) -> Iterator[Floats]:
    n_runs, n_factors = cross_array.shape
    first = np.argmin(((cross_array - 0.5) ** 2).sum(axis=1))
    others = np.delete(np.arange(n_runs), first)
    n_orders = _N_ORDERS if n_runs <= _MANY_RUNS else _FEW_ORDERS
    for _ in range(n_orders if n_runs**2 * n_factors <= _MOST_GAPS else 1):
        order = np.append(first, rng.permutation(others))
        yield place_in_turn(lower, upper, order, rng.random((n_runs, _N_CANDIDATES, n_factors)))


def place_in_turn(lower: Floats, upper: Floats, order: Integers, draws: Floats) -> Floats:
    """Put the first run at the centre, and each next one by the sequential MaxPro criterion.

    A run stays in its box, from `lower` to `upper`. Its `draws`, in the unit cube, give the
    candidates there. The best is refined a factor at a time, over the candidates' levels.
    """
    candidates, placed = draws[order], np.full(lower.shape[::-1], 0.5)
    candidates *= (upper - lower)[order, None]
    candidates += lower[order, None]
    _place(candidates, placed, np.ones((len(placed) + 1, len(order))))
    return np.ascontiguousarray(placed.T[order.argsort()])


@compiled
def _place(candidates: Floats, placed: Floats, products: Floats) -> None:
    """Take each run's best candidate against those before it; improve it by coordinate exchange.

    Row l of `products` is for the squared gaps to those runs, multiplied over the factors from l
    on. In a sweep, the first row is for those of the factors that have had their turn.
    """
    n_runs, n_candidates, n_factors = candidates.shape
    for run in range(1, n_runs):
        own, earlier, best, least = candidates[run], products[0, :run], 0, np.inf
        for row in range(n_candidates):
            _start_sweep(own[row], placed, run, products)
            cost = _sequential_maxpro(own[row, 0], placed[0], earlier, products[1])
            if cost < least:
                best, least = row, cost
        point = own[best]  # which trades levels with the other candidates, so that none is lost
        for _ in range(_N_SWEEPS):
            _start_sweep(point, placed, run, products)
            for factor in range(n_factors):
                levels, pick, least = placed[factor], best, np.inf
                for row in range(n_candidates):
                    cost = _sequential_maxpro(
                        own[row, factor], levels, earlier, products[factor + 1]
                    )
                    if cost < least:
                        pick, least = row, cost
                point[factor], own[pick, factor] = own[pick, factor], point[factor]
                levels[run] = point[factor]
                _times_gaps(earlier, point[factor], levels, earlier)


@inner
def _start_sweep(point: Floats, placed: Floats, count: int, products: Floats) -> None:
    for factor in range(len(point) - 1, 0, -1):
        _times_gaps(products[factor + 1], point[factor], placed[factor], products[factor, :count])
    for j in range(count):
        products[0, j] = 1.0


@inner
def _times_gaps(products: Floats, level: float, levels: Floats, result: Floats) -> None:
    for j in range(len(result)):
        gap = 4.5 * (level - levels[j])  # typically 1, which keeps long products in range
        result[j] = products[j] * gap * gap


@inner
def _sequential_maxpro(level: float, levels: Floats, earlier: Floats, later: Floats) -> float:
    """Return the paper's sequential MaxPro criterion, up to a constant factor."""
    total = 0.0
    for j in range(len(earlier)):
        gap = level - levels[j]
        total += 1 / (earlier[j] * later[j] * gap * gap)
    return total
