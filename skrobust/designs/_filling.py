"""Space-filling designs with discrete factors, beside existing runs, and within a region.

Two methods serve throughout. One anneals the order within each column, as `_anneal` does. The other
is greedy augmentation [1]_: of some candidates, take the one that adds least to the MaxPro or
maximin sum over pairs.

References
----------
.. [1] The manuals of the R packages MaxPro, under MaxProAugment, and SFDesign, under
   maximin.augment.
"""

import heapq
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from .._compile import compiled, inner
from .._typing import Floats, Integers
from ..criteria._spacing import Gaps
from ..factors._distribution import DOUBLE
from ..factors._region import Region
from ._anneal import optimal_hypercube

_N_STAGES = 16  # of the cooling; chosen by trial, as were the temperatures
_N_CANDIDATES = 256  # for each run that is placed greedily; the time grows in proportion

_LEAST_GAP = 1e-9  # gives a tie in a continuous factor a large but finite cost


def balanced_hypercube(
    n_runs: int,
    gaps: Gaps,
    rng: np.random.Generator,
    *,
    maximin: bool,
    start: Floats | None = None,
    is_short: bool = False,
) -> Floats:
    """Return a centred Latin hypercube that fills the space once its levels are made discrete."""
    unit = optimal_hypercube(
        n_runs, len(gaps.n_levels), rng, maximin=maximin, start=start, is_short=is_short
    )
    return _rearrange(unit, 0, gaps, maximin, rng) if gaps.n_levels.any() else unit


def further_runs(existing: Floats, count: int, gaps: Gaps, rng: np.random.Generator) -> Floats:
    """Return `count` runs that augment a design in the unit cube.

    Each factor's new levels go into its widest gaps or, if it is discrete, to its least used
    levels. Annealing then pairs them across the factors, to minimise the MaxPro criterion of all
    the runs.
    """
    pairs = zip(existing.T, gaps.n_levels, strict=True)
    columns = [
        _rarest_levels(column, n_levels, count, rng) if n_levels else _widest_gaps(column, count)
        for column, n_levels in pairs
    ]
    new = rng.permuted(np.column_stack(columns), axis=0)
    if count == 1:  # there is nothing to swap, so choose among the few emptiest levels
        return _best_candidate(further_runs(existing, 8, gaps, rng), existing, gaps, False)[None]
    return _rearrange(np.vstack([existing, new]), len(existing), gaps, False, rng)[len(existing) :]


def into_region(
    unit: Floats,
    is_control: np.ndarray,
    gaps: Gaps,
    region: Region,
    propose: Callable[[int], Floats],
    *,
    maximin: bool = False,
    n_fixed: int = 0,
) -> Floats:
    """Replace the setting of each infeasible run, one run at a time.

    `propose(run)` gives feasible candidates. The one that adds least to the criterion, against the
    runs that are feasible so far, is taken. The first `n_fixed` runs are left as they are.
    """
    unit, is_placed = unit.copy(), region.allows(unit[:, is_control])
    is_placed[:n_fixed] = True
    for run in np.flatnonzero(~is_placed):
        settings = propose(int(run))
        candidates = np.tile(unit[run], (len(settings), 1))
        candidates[:, is_control] = settings
        unit[run] = _best_candidate(candidates, unit[is_placed], gaps, maximin)
        is_placed[run] = True
    return unit


def anywhere_in(region: Region, n_runs: int, rng: np.random.Generator) -> Callable[[int], Floats]:
    """Return a `propose` function for `into_region` that draws from the whole region."""
    pool = region.sample(4 * max(_N_CANDIDATES, n_runs), rng)
    return lambda _: rng.choice(pool, _N_CANDIDATES, replace=False)


def pulled_into_region(runs: Floats, region: Region, rng: np.random.Generator) -> Floats:
    """Move each infeasible run, in the user's units, to the boundary of the region.

    It moves along the line to its nearest neighbour in a sample of feasible settings.
    """
    space, runs = region.space, runs.copy()
    outside = np.flatnonzero(~region.allows_settings(runs[:, space.is_control]))
    if len(outside):
        pool = region.snap(region.sample(4096, rng))
        cells = outside[:, None], np.flatnonzero(space.is_control)
        points = space.settings_to_unit(runs[cells])
        nearest = pool[KDTree(pool).query(points)[1]]
        runs[cells] = space.settings_from_unit(region.pull_back(points, nearest))
    return runs


def with_repeats_replaced(
    runs: Floats, n_fixed: int, region: Region, rng: np.random.Generator
) -> Floats:
    """Replace each repeated run after the first `n_fixed`, as long as unused runs can be found.

    Discrete levels can cause repeats, which teach nothing about a deterministic simulator. Each is
    replaced by the random feasible candidate that adds least to the MaxPro criterion.
    """
    repeats = np.flatnonzero(pd.DataFrame(runs).duplicated())
    if not any(repeats >= n_fixed):
        return runs
    space, runs, gaps = region.space, runs.copy(), Gaps.of(region.space)
    unit = rng.random((4 * max(_N_CANDIDATES, len(runs)), runs.shape[1]))
    unit[:, space.is_control] = region.sample(len(unit), rng)
    known = pd.DataFrame(np.vstack([runs, space.from_unit(unit, DOUBLE)]))
    unused = known[~known.duplicated() & (known.index >= len(runs))].to_numpy()
    candidates = space.to_unit(unused, DOUBLE)
    placed = np.clip(space.to_unit(np.clip(runs, *space.support), DOUBLE), 0, 1)
    for run in repeats[repeats >= n_fixed][: len(unused)]:
        pick = _added_costs(candidates, placed, gaps, False).argmin()
        runs[run], placed[run] = unused[pick], candidates[pick]
        unused, candidates = (np.delete(each, pick, axis=0) for each in (unused, candidates))
    return runs


def _best_candidate(candidates: Floats, placed: Floats, gaps: Gaps, maximin: bool) -> Floats:
    return candidates[_added_costs(candidates, placed, gaps, maximin).argmin()]


def _added_costs(candidates: Floats, placed: Floats, gaps: Gaps, maximin: bool) -> Floats:
    others = np.array(gaps.positions(placed).T, order="C")
    points = np.ascontiguousarray(gaps.positions(candidates))
    costs, separations = np.zeros(len(points)), np.empty(len(placed))
    _add_costs(points, others, gaps.offsets, gaps.is_label, maximin, separations, costs)
    return costs


def _rearrange(
    unit: Floats, n_fixed: int, gaps: Gaps, maximin: bool, rng: np.random.Generator
) -> Floats:
    """Anneal the order within each column, below the first `n_fixed` rows."""
    (n_runs, width), n_free = unit.shape, len(unit) - n_fixed
    points = np.array(gaps.positions(unit).T, order="C")
    origins = np.tile(np.arange(n_runs), (width, 1))
    per_stage, room = min(40 * n_free * width, 20_000), np.empty((n_runs + 2, n_runs))
    for temperature in np.append(np.geomspace(0.2, 0.01, _N_STAGES - 1), 0):
        runs = rng.integers(n_fixed, n_runs, (per_stage, 2))
        swaps = np.column_stack([rng.integers(width, size=per_stage), runs])
        tolerances = temperature * rng.standard_exponential(per_stage)
        swap_levels(points, origins, gaps.offsets, gaps.is_label, maximin, swaps, tolerances, room)
    return np.take_along_axis(unit, origins.T, axis=0)


def _rarest_levels(column: Floats, n_levels: int, count: int, rng: np.random.Generator) -> Floats:
    """Choose the least used discrete level `count` times, breaking ties at random."""
    uses = np.histogram(column, n_levels, (0, 1))[0] + rng.random(n_levels)
    chosen = np.empty(count)
    for position in range(count):
        chosen[position] = level = uses.argmin()
        uses[level] += 1
    return (chosen + 0.5) / n_levels


def _widest_gaps(column: Floats, count: int) -> Floats:
    """Allot `count` new levels to the gaps in a column, to minimise the widest gap left."""
    # Mirroring the outer levels makes an end half a gap, as in a centred design.
    edges = np.concatenate([[0], np.unique(column), [1]])
    widths, spare = np.diff(edges), np.ones(len(edges) - 1)
    spare[[0, -1]] = 0.5
    counts, heap = (
        np.zeros(len(widths), dtype=int),
        sorted(zip(-widths / spare, range(len(widths)), strict=True)),
    )
    for _ in range(count):
        gap = heap[0][1]
        counts[gap] += 1
        heapq.heapreplace(heap, (-widths[gap] / (counts[gap] + spare[gap]), gap))
    steps = widths / (counts + spare)
    firsts = edges[:-1] + steps * np.where(np.arange(len(widths)), 1, 0.5)
    return np.concatenate(
        [a + h * np.arange(n) for a, h, n in zip(firsts, steps, counts, strict=True)]
    )


@inner
def _square(first: float, second: float, offset: float, is_label: bool) -> float:
    """Return a squared gap, scaled to be typically 1 so that long products stay in range.

    The gap between two uniform levels has the geometric mean exp(-3/2), about 1 / 4.5.
    """
    gap = abs(first - second)
    gap = 1.0 if is_label and gap > 0 else gap
    return (4.5 * max(gap + offset, _LEAST_GAP) / (1 + 4 * offset + 2 * is_label)) ** 2


@inner
def _term(separation: float, maximin: bool) -> float:
    """Turn a pair's separation into its cost."""
    return (1 / separation) ** 16 if maximin else 1 / separation


@inner
def _separate(
    point: Floats, others: Floats, offsets: Floats, labels: np.ndarray, maximin: bool, out: Floats
) -> None:
    """Write to `out` the separation of `point` from each of the others."""
    out[:] = 1e-3 if maximin else 1.0
    for axis in range(len(point)):
        level, levels, offset, is_label = point[axis], others[axis], offsets[axis], labels[axis]
        for j in range(len(out)):
            square = _square(level, levels[j], offset, is_label)
            out[j] = out[j] + square if maximin else max(out[j] * square, 1e-250)


@compiled
def _add_costs(
    candidates: Floats,
    placed: Floats,
    offsets: Floats,
    labels: np.ndarray,
    maximin: bool,
    separations: Floats,
    costs: Floats,
) -> None:
    """Add to `costs` what each candidate, a row, would add to the criterion.

    A pair's separation is the product of its squared gaps for MaxPro, and their sum for maximin.
    Its cost is 1 / separation or 1 / separation^16, as in `_anneal`.

    Points come transposed, with a row for each factor. `Gaps` gives the offsets and the labels.
    These loops are slower than those in `_anneal`, which rely on a Latin hypercube.
    """
    for row in range(len(candidates)):
        _separate(candidates[row], placed, offsets, labels, maximin, separations)
        for separation in separations:
            costs[row] += _term(separation, maximin)


@compiled
def swap_levels(
    points: Floats,
    origins: Integers,
    offsets: Floats,
    labels: np.ndarray,
    maximin: bool,
    swaps: Integers,
    tolerances: Floats,
    room: Floats,
) -> None:
    """Make each swap that worsens its two runs' cost by less than its relative tolerance.

    A row of `swaps` holds a factor and two runs. `origins` is permuted along with `points`. `room`
    has a row and a column for each run, and two more rows.
    """
    count = points.shape[1]
    separations, moved = room[:count], room[count:]
    for i in range(count):
        _separate(points[:, i], points, offsets, labels, maximin, separations[i])
    for trial in range(len(swaps)):
        axis, a, b = swaps[trial, 0], swaps[trial, 1], swaps[trial, 2]
        levels, offset, is_label = points[axis], offsets[axis], labels[axis]
        level_a, level_b, before, after = levels[a], levels[b], 0.0, 0.0
        if level_a == level_b:
            continue
        for j in range(count):
            to_a = _square(level_a, levels[j], offset, is_label)
            to_b = _square(level_b, levels[j], offset, is_label)
            from_a, from_b = separations[a, j], separations[b, j]
            moved[0, j] = from_a + (to_b - to_a) if maximin else from_a * (to_b / to_a)
            moved[1, j] = from_b + (to_a - to_b) if maximin else from_b * (to_a / to_b)
            if j != a and j != b:
                before += _term(from_a, maximin) + _term(from_b, maximin)
                after += _term(moved[0, j], maximin) + _term(moved[1, j], maximin)
        if after < before * (1 + tolerances[trial]):
            levels[a], levels[b] = level_b, level_a
            origins[axis, a], origins[axis, b] = origins[axis, b], origins[axis, a]
            for j in range(count):
                if j != a and j != b:
                    separations[a, j] = separations[j, a] = moved[0, j]
                    separations[b, j] = separations[j, b] = moved[1, j]
