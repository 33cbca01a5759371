"""Maximin and MaxPro Latin hypercubes, by simulated annealing.

Both criteria are minimised as a sum S over the pairs of runs. For MaxPro [2]_ a pair adds one over
the product of its squared gaps. For maximin it adds distance^-32, so S is phi_p^p with p = 32, the
smooth substitute for the least distance in [1]_.

1. Start from a random Latin hypercube, or from a given one.
2. Propose to swap two entries of one column, which keeps it a Latin hypercube.
3. At the temperature T, accept a rise dS with probability exp(-dS / (T S)), and any fall. This is
   the Metropolis rule, for the relative change.
4. Lower T geometrically by stages, and end with a stage at T = 0.

Annealing by swaps is that of [1]_. The relative rule, the schedule and the preference for swaps
between near ranks are this package's own.

References
----------
.. [1] M. D. Morris and T. J. Mitchell (1995), "Exploratory designs for computational experiments",
   Journal of Statistical Planning and Inference 43, 381-402; as described in the manual of the R
   package DiceDesign, under maximinSA_LHS and phiP.
.. [2] V. R. Joseph, E. Gul and S. Ba (2015), "Maximum projection designs for computer experiments",
   Biometrika 102, 371-380; as described in the manual of the R package SFDesign, under maxpro.crit.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyDOE3 import lhs
from scipy.spatial.distance import pdist, squareform

from .._compile import compiled, inner
from .._typing import Floats, Integers

_N_STAGES = 32  # of the cooling; chosen by trial, as were the temperatures
_SMALL = 30  # up to this many runs, several short anneals beat a long one
_N_SMALL_STARTS = 4  # which divide the budget of swaps among them
_SHORTENING = 5  # times fewer swaps, for a hypercube that only starts another search


def equal_levels(points: Floats) -> Floats:
    """Replace each column by the levels (i - 0.5) / n in the same order; ties go by row."""
    return (_ranks(points) + 0.5) / len(points)


def reach_ends(unit: Floats, columns: ArrayLike) -> Floats:
    """Stretch the centred levels of some columns to i / (n - 1), for i from 0 to n - 1.

    Those levels are close to IMSE-optimal for a control with internal noise [1]_.

    References
    ----------
    .. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
       Experiments", section 5.
    """
    return np.where(columns, _ranks(unit) / (len(unit) - 1), unit)


def optimal_hypercube(
    n_runs: int,
    n_factors: int,
    rng: np.random.Generator,
    *,
    maximin: bool,
    start: Floats | None = None,
    is_short: bool = False,
) -> Floats:
    """Return a centred Latin hypercube that is good by the maximin or the MaxPro criterion."""
    n_starts = _N_SMALL_STARTS if n_runs <= _SMALL else 1
    starts = [
        lhs(n_factors, samples=n_runs, criterion="center", seed=rng) if start is None else start
        for _ in range(n_starts)
    ]
    if n_factors == 1 or n_runs == 2:  # all such hypercubes are equally good
        return equal_levels(starts[0])
    n_swaps = _swap_budget(n_runs * n_factors) // (n_starts * (_SHORTENING if is_short else 1))
    results = [_anneal(_ranks(points), maximin, n_swaps, rng) for points in starts]
    if maximin:
        ranks, _ = min(results, key=lambda result: (-pdist(result[0]).min(), result[1]))
    else:
        ranks, _ = min(results, key=lambda result: result[1])
    return (ranks + 0.5) / n_runs


def _ranks(points: Floats) -> Integers:
    return points.argsort(axis=0, kind="stable").argsort(axis=0)


def _swap_budget(n_cells: int) -> int:
    """Return how many swaps to try: more for a larger design, with a cap that bounds the time."""
    return min(max(1_100_000, 1200 * n_cells), 8000 * n_cells, 4_000_000)


def _temperatures(n_runs: int, maximin: bool) -> Floats:
    """Return each stage's temperature, ending at zero to settle in a local optimum."""
    # One swap moves about 1/n of the criterion. The steep maximin terms need more heat when
    # the runs are few, since a step of one level is then a large change.
    hottest = (0.3 + 25 / n_runs if maximin else 0.45) / n_runs
    return np.append(np.geomspace(hottest, hottest / 10, _N_STAGES - 1), 0)


def _anneal(
    ranks: Integers, maximin: bool, n_swaps: int, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Return the annealed ranks, and the logarithm of their sum over pairs."""
    n_runs, n_factors = ranks.shape
    levels = np.array(ranks.T, dtype=np.float64, order="C")
    run_at = levels.argsort(axis=1).astype(np.int64)
    per_stage = n_swaps // _N_STAGES
    # Swaps between distant ranks are nearly always refused, so most proposals are near.
    steps = np.minimum(rng.geometric(1 / max(2, n_runs / 20), per_stage), n_runs - 1)
    lower = rng.integers(n_runs - steps)
    swaps = np.column_stack([np.zeros_like(lower), lower, lower + steps])
    terms = pair_terms(levels, maximin)
    for temperature in _temperatures(n_runs, maximin):
        swaps[:, 0] = rng.integers(n_factors, size=per_stage)
        tolerances = temperature * rng.standard_exponential(per_stage)  # Metropolis' rule
        total = try_swaps(levels, run_at, swaps, tolerances, *terms)
    # Mirror images tie, and rounding must not choose between them differently on each machine.
    return levels.T, float(np.float32(np.log(total)))


@inner
def _maximin_term(square: Any, unit: float) -> Any:
    """Return (unit / square)^16, by squaring four times."""
    term = unit / square
    term *= term
    term *= term
    term *= term
    return term * term


def pair_terms(levels: Floats, maximin: bool) -> tuple[Floats, Floats | None]:
    """Return each pair's term in the criterion and, for maximin, its squared distance.

    MaxPro has None for those, by which the loops know it, so that only its own are compiled.

    `levels` has a row for each factor, and holds the ranks 0 to n - 1 as floats. For MaxPro, a term
    is one over the product of squared gaps. For maximin it is ``(unit / squared distance)**16``,
    whose sum is ruled by the closest pairs.
    """
    if maximin:
        squares = squareform(pdist(levels.T, "sqeuclidean"))
        np.fill_diagonal(squares, np.inf)  # a run is no neighbour of itself
        return _maximin_term(squares, _distance_unit(levels)), squares
    products = np.ones(math.comb(levels.shape[1], 2))
    for column in 4.5 / levels.shape[1] * levels:  # a typical gap is then 1, to stay in range
        products *= pdist(column[:, None], "sqeuclidean")
    return squareform(1 / products), None


@inner
def _distance_unit(levels: Floats) -> float:
    n_factors, n_runs = levels.shape
    return n_factors * n_runs * (n_runs + 1) / 6  # the mean squared distance


@inner
def _maxpro_change(levels: Floats, factor: int, a: int, b: int, terms: Floats) -> float:
    """Return the change in the MaxPro sum if runs a and b swap their levels of `factor`."""
    level_a, level_b = levels[factor, a], levels[factor, b]
    change = 0.0
    for j in range(levels.shape[1]):
        gap_a, gap_b = (level_a - levels[factor, j]) ** 2, (level_b - levels[factor, j]) ** 2
        # Each term is multiplied by a ratio of the gaps; this form needs one division for both.
        step = (gap_a - gap_b) * (terms[a, j] * gap_a - terms[b, j] * gap_b) / (gap_a * gap_b)
        change += step if gap_a * gap_b > 0 else 0.0
    return change


@inner
def _maximin_change(
    levels: Floats, factor: int, a: int, b: int, terms: Floats, squares: Floats
) -> float:
    """Return the change in the maximin sum if runs a and b swap their levels of `factor`."""
    level_a, level_b, unit = levels[factor, a], levels[factor, b], _distance_unit(levels)
    change = 0.0
    for j in range(levels.shape[1]):
        gap_a, gap_b = (level_a - levels[factor, j]) ** 2, (level_b - levels[factor, j]) ** 2
        shift = gap_b - gap_a
        after = _maximin_term(squares[a, j] + shift, unit) + _maximin_term(
            squares[b, j] - shift, unit
        )
        step = after - terms[a, j] - terms[b, j]
        change += step if gap_a * gap_b > 0 else 0.0
    return change


@inner
def _update_run(
    levels: Floats, factor: int, run: int, other: int, terms: Floats, squares: Floats | None
) -> None:
    """Update the pairs of `run`, which is about to take the level of `other`."""
    old, new, unit = levels[factor, run], levels[factor, other], _distance_unit(levels)
    for j in range(levels.shape[1]):
        gap_old, gap_new = (old - levels[factor, j]) ** 2, (new - levels[factor, j]) ** 2
        if squares is not None:
            squares[run, j] += gap_new - gap_old if gap_old * gap_new > 0 else 0.0
            terms[run, j] = _maximin_term(squares[run, j], unit)
        else:
            terms[run, j] *= gap_old / gap_new if gap_old * gap_new > 0 else 1.0
    for j in range(levels.shape[1]):
        terms[j, run] = terms[run, j]
        if squares is not None:
            squares[j, run] = squares[run, j]


@compiled
def try_swaps(
    levels: Floats,
    run_at: Integers,
    swaps: Integers,
    tolerances: Floats,
    terms: Floats,
    squares: Floats | None,
) -> float:
    """Make each swap that worsens the criterion by less than its relative tolerance.

    A row of `swaps` holds a factor and two ranks. `run_at` maps a factor and a rank to the run that
    has it. That and the `pair_terms` are kept up to date, and the sum of the terms is returned.

    A swap between runs a and b changes only the pairs that hold one of them, so it costs O(n).
    """
    total, peak = 0.0, np.inf
    for trial in range(len(swaps)):
        if total < 1e-4 * peak:  # at the start, and once the running sum has lost four digits
            total = 0.0
            for i in range(len(terms)):
                for j in range(i):
                    total += terms[i, j]
            peak = total
        factor, rank_a, rank_b = swaps[trial, 0], swaps[trial, 1], swaps[trial, 2]
        a, b = run_at[factor, rank_a], run_at[factor, rank_b]
        if squares is None:
            change = _maxpro_change(levels, factor, a, b, terms)
        else:
            change = _maximin_change(levels, factor, a, b, terms, squares)
        if change < tolerances[trial] * total:
            for side in range(2):
                run = b if side else a
                _update_run(levels, factor, run, a + b - run, terms, squares)
            levels[factor, a], levels[factor, b] = rank_b, rank_a
            run_at[factor, rank_a], run_at[factor, rank_b] = b, a
            total += change
            peak = total if total > peak else peak
    return total
