"""The blends of a design: they reach each part's bounds, and fill the simplex between them.

A Latin hypercube cannot do that, as its columns do not sum to the total. So the blends are chosen
by themselves, by greedy maximin from a pool of candidates, and are then paired with the runs.

1. For each bound of each part that no blend has reached, one is chosen that does.
2. The rest come in turn from an even sample, and from samples that are stretched towards the faces.
   With many parts, nearly all the volume lies near the centre, and a maximin design on the edges.
   A model needs both.
3. The pairing is the optimal transport from the hypercube's levels, so that runs which were close
   there get like blends. With one part, that would be matching by rank.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from .._typing import Floats
from ..factors._region import Region
from ..factors._simplex import Simplex

# Each sample is stretched further than the last. The first is shrunk, as maximin picks the outer
# points, and the last reaches blends of few parts. The factors were chosen by trial.
_N_SAMPLES, _LEAST_STRETCH = 4, 0.7
_FEWEST_CANDIDATES = 512  # in a sample; there are at least as many as runs
_N_ON_A_BOUND = 16  # candidates for each bound of each part
_MOST_ON_BOUNDS = 2 / 3  # of the runs, which leaves some for the interior
_REACHED = 1e-3  # of a part's range


def with_blends(
    settings: Floats, region: Region, rng: np.random.Generator, n_fixed: int = 0
) -> Floats:
    """Give each point of the region's cube, after the first `n_fixed`, a well-spread blend.

    One that the region would not allow with its new blend keeps its own.
    """
    settings = settings.copy()
    new = settings[n_fixed:]
    for axes, simplex in region.simplices:

        def allows(blends: Floats, axes: np.ndarray = axes) -> np.ndarray:
            trials = np.resize(new, (len(blends), new.shape[1]))
            trials[:, axes] = blends
            return region.allows(trials)

        blends = _spread_blends(simplex, settings[:n_fixed, axes], len(new), allows, rng)
        order = linear_sum_assignment(cdist(new[:, axes], blends, "sqeuclidean"))[1]
        is_allowed = allows(blends[order])[:, None]
        new[:, axes] = np.where(is_allowed, blends[order], simplex.project(new[:, axes]))
    return settings


def runs_with_blends(
    unit: Floats, region: Region, rng: np.random.Generator, n_fixed: int = 0
) -> Floats:
    """Do as `with_blends`, to a design that has columns of noise too."""
    unit, is_control = unit.copy(), region.space.is_control
    unit[:, is_control] = with_blends(unit[:, is_control], region, rng, n_fixed)
    return unit


def _spread_blends(
    simplex: Simplex,
    existing: Floats,
    count: int,
    allows: Callable[[Floats], np.ndarray],
    rng: np.random.Generator,
) -> Floats:
    """Return `count` blends in coded units, each far from the others and the `existing` ones."""
    pool, samples = _candidates(simplex, count, rng)
    if (is_allowed := allows(pool)).any():
        pool, samples = pool[is_allowed], samples[is_allowed]
    chosen, distances = list[Floats](), np.full(len(pool), np.inf)
    for blend in existing:
        distances = np.minimum(distances, ((pool - blend) ** 2).sum(axis=1))

    def choose(is_eligible: np.ndarray) -> None:
        """Take the farthest of these candidates or, if all are taken, of any."""
        eligible = np.where(is_eligible, distances, 0)
        chosen.append(pool[(eligible if eligible.any() else distances).argmax()])
        np.minimum(distances, ((pool - chosen[-1]) ** 2).sum(axis=1), out=distances)

    for direction in np.vstack([np.eye(pool.shape[1]), -np.eye(pool.shape[1])]):
        heights, reached = pool @ direction, np.vstack([existing, *chosen]) @ direction
        is_short = reached.max(initial=-np.inf) < heights.max() - _REACHED
        if is_short and len(chosen) < _MOST_ON_BOUNDS * count:
            choose(np.isclose(heights, heights.max()))
    while len(chosen) < count:
        choose(samples == (len(existing) + len(chosen)) % _N_SAMPLES)
    return np.array(chosen)


def _candidates(simplex: Simplex, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return blends, and the number of the sample that each is from; -1 for those on a bound."""
    width, size = len(simplex.widths), max(_FEWEST_CANDIDATES, count)
    even = simplex.spread(qmc.LatinHypercube(width, rng=rng).random(_N_SAMPLES * size))
    samples = np.arange(len(even)) % _N_SAMPLES
    factors = np.geomspace(_LEAST_STRETCH, width / 2, _N_SAMPLES)
    pinned = np.resize(even, (2 * width * _N_ON_A_BOUND, width))
    pulls = np.repeat(np.vstack([np.eye(width), -np.eye(width)]), _N_ON_A_BOUND, axis=0)
    reach = 2 + simplex.widths.max() / simplex.widths.min()  # beyond what a projection takes back
    blends = [simplex.stretched(even, factors[samples]), simplex.project(pinned + reach**2 * pulls)]
    return np.vstack(blends), np.append(samples, np.full(len(pinned), -1))
