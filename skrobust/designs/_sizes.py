"""How many runs each array gets."""

import math
from collections.abc import Iterator, Sized

import numpy as np

from .._limits import check_design_size, usual_runs
from .._typing import Integers

# An unused tenth of the budget is as bad as a ratio of two sizes that is off by a factor e.
_WASTE_PENALTY = 10.0
# An array is sized to show every level of a factor with at most this many, and if possible each
# equally often.
_FEW_LEVELS = 16


def hypercube_size(n_factors: int, n_runs: int | None, given: Sized | None = None) -> int:
    """Return the size of a single array, which may start from a given one."""
    if given is None:
        return n_runs or usual_runs(n_factors)
    if n_runs not in (None, len(given)):
        raise ValueError(f"X has {len(given)} runs, but n_runs={n_runs}. Leave n_runs None.")
    return len(given)


def array_sizes(
    levels: dict[str, Integers], asked: dict[str, int | None], n_runs: int | None
) -> dict[str, int]:
    """Fill in the sizes that are None, so that their product is within `n_runs`.

    `levels` holds the number of levels in each column of each array; 0 if it is continuous.
    """
    if n_runs is None:
        # If nothing is crossed, the one array is sized as a hypercube is.
        usual = _usual_size if len(levels) > 1 else lambda counts: hypercube_size(len(counts), None)
        sizes = {array: asked[array] or usual(counts) for array, counts in levels.items()}
        check_design_size(math.prod(sizes.values()), f"The crossing of arrays {sizes}")
        return sizes
    _check_budget(sum(map(len, levels.values())), asked, n_runs)
    options = _within(list(asked.values()), n_runs)
    best = min(options, key=lambda sizes: _cost(sizes, list(levels.values()), n_runs))
    return dict(zip(levels, best, strict=True))


def _check_budget(n_factors: int, asked: dict[str, int | None], n_runs: int) -> None:
    least = math.prod(size or 2 for size in asked.values())
    if n_runs < least:
        parts = " with ".join(
            f"{size or 'at least 2'} {array} runs" for array, size in asked.items()
        )
        raise ValueError(
            f"n_runs={n_runs} is too few to cross {parts}. Raise n_runs to {least} or more"
            + (", or make the arrays smaller." if any(asked.values()) else ".")
        )
    if n_runs < n_factors + 2 and not any(asked.values()):
        raise ValueError(
            f"n_runs={n_runs} is too few to learn the effects of {n_factors} factors. Raise it "
            f"to at least {n_factors + 2}; about {usual_runs(n_factors)} is usual."
        )


def _usual_size(levels: Integers) -> int:
    """Return the size that the paper's examples give an array, adjusted to balance its levels."""
    size, few = max(2 * len(levels) + 1, 6), _few(levels)
    step = math.lcm(*few) if math.lcm(*few) <= _FEW_LEVELS else max(few)
    return min(-(-size // step) * step, math.prod(levels.tolist()) or 2**31)


def _few(levels: Integers) -> list[int]:
    """Return 1, and the number of levels of each factor that has few."""
    return [1, *(count for count in levels.tolist() if 0 < count <= _FEW_LEVELS)]


def _within(asked: list[int | None], budget: int) -> Iterator[list[int]]:
    """Yield the sizes whose last free one takes all that is left of the budget."""
    if None not in asked:
        yield [size for size in asked if size]
        return
    free = asked.index(None)
    most = 2 * budget // math.prod(size or 2 for size in asked)
    # Largest first, so that controls win ties: they have the rougher effects.
    for size in range(most, 1, -1) if asked.count(None) > 1 else [most]:
        yield from _within([*asked[:free], size, *asked[free + 1 :]], budget)


def _cost(sizes: list[int], levels: list[Integers], n_runs: int) -> tuple[bool, int, float]:
    """Return the key by which sizes are ranked; the least is best.

    First comes whether there are too few runs for a linear model, and then how many arrays are too
    small. Last is a sum of penalties: for unused runs, for departing from the usual ratios of the
    sizes, and for levels that cannot occur equally often.
    """
    arrays = list(zip(sizes, levels, strict=True))
    # An array of k runs or fewer cannot tell the linear effects of k factors apart.
    n_too_small = sum(size <= len(each) or size < max(_few(each)) for size, each in arrays)
    unevenness = sum(count / size for size, each in arrays for count in _few(each) if size % count)
    waste = 1 - math.prod(sizes) / n_runs
    imbalance = 4 * np.log(np.divide(sizes, list(map(_usual_size, levels)))).var()
    fits_model = math.prod(sizes) >= sum(map(len, levels)) + 2
    return not fits_model, n_too_small, round(_WASTE_PENALTY * waste + imbalance + unevenness, 9)
