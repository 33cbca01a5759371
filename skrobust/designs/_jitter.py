"""The jitter of a cross array (Joseph, Gu, Ba and Myers, section 3)."""

import numpy as np

from .._compile import compiled
from .._typing import Floats, Integers
from ..criteria import maxpro
from ._anneal import equal_levels

_N_ORDERS = 10
_N_CANDIDATES = 32
_N_SWEEPS = 2


def jitter(cross_array: Floats, fill_distance: float, rng: np.random.Generator) -> Floats:
    """Return the best Latin hypercube, row for row with `cross_array`, of several orders.

    The result is not annealed further. That would lower its MaxPro value, but undo the
    crossing that reveals control-by-noise interactions.
    """
    n_runs, n_factors = cross_array.shape
    half_width = fill_distance / np.sqrt(n_factors)  # the cube inscribed in the ball
    lower = np.ascontiguousarray(np.maximum(cross_array - half_width, 0))
    upper = np.ascontiguousarray(np.minimum(cross_array + half_width, 1))
    first = np.argmin(((cross_array - 0.5) ** 2).sum(axis=1))
    others = np.delete(np.arange(n_runs), first)
    designs = []
    for _ in range(_N_ORDERS):
        order = np.append(first, rng.permutation(others))
        draws = rng.random((n_runs, _N_CANDIDATES, n_factors))
        designs.append(equal_levels(place_in_turn(lower, upper, order, draws)))
    return min(designs, key=maxpro)


@compiled
def place_in_turn(lower: Floats, upper: Floats, order: Integers, draws: Floats) -> Floats:
    """Put the first run at the centre, and each next one where it crowds the earlier least.

    A run stays in its box, from `lower` to `upper`. Its `draws`, in the unit cube, give the
    candidates there. The best is refined a factor at a time, over the candidates' levels.
    """
    n_runs, n_candidates, n_factors = draws.shape
    placed = np.full((n_factors, n_runs), 0.5)
    design = np.full((n_runs, n_factors), 0.5)
    candidates = np.empty((n_candidates, n_factors))
    for count in range(1, n_runs):
        run = order[count]
        for factor in range(n_factors):
            width = upper[run, factor] - lower[run, factor]
            for row in range(n_candidates):
                candidates[row, factor] = lower[run, factor] + width * draws[run, row, factor]
        point = _least_crowded(candidates, placed, count)
        for factor in range(n_factors):
            placed[factor, count] = design[run, factor] = point[factor]
    return design


@compiled
def _least_crowded(candidates: Floats, placed: Floats, count: int) -> Floats:
    n_candidates, n_factors = candidates.shape
    products = np.empty(count)
    best, least = 0, np.inf
    for row in range(n_candidates):
        _gap_products(candidates[row], placed, 0, products)
        crowding = _crowding(candidates[row, 0], placed[0], products)
        if crowding < least:
            best, least = row, crowding
    point = candidates[best].copy()
    for step in range(_N_SWEEPS * n_factors):
        factor = step % n_factors
        _gap_products(point, placed, factor, products)
        least = np.inf
        for row in range(n_candidates):
            crowding = _crowding(candidates[row, factor], placed[factor], products)
            if crowding < least:
                point[factor], least = candidates[row, factor], crowding
    return point


@compiled
def _gap_products(point: Floats, placed: Floats, skipped: int, products: Floats) -> None:
    """Multiply the squared gaps from `point` to each placed run, in all factors but one."""
    for j in range(len(products)):
        products[j] = 1.0
    for factor in range(len(point)):
        if factor != skipped:
            level = point[factor]
            for j in range(len(products)):
                # A typical gap is 1 / 4.5; scaling by that keeps long products in range.
                products[j] *= (4.5 * (level - placed[factor, j])) ** 2


@compiled
def _crowding(level: float, placed_levels: Floats, products: Floats) -> float:
    """Return the paper's sequential MaxPro criterion, up to a constant factor."""
    total = 0.0
    for j in range(len(products)):
        total += 1 / (products[j] * (level - placed_levels[j]) ** 2)
    return total
