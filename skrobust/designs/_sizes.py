"""How many runs each array gets."""

import math
from collections.abc import Iterator, Sized

import numpy as np

# An unused tenth of the budget is as bad as a ratio of two sizes that is off by a factor e.
_WASTE_PENALTY = 10.0


def hypercube_size(n_factors: int, n_runs: int | None, given: Sized | None = None) -> int:
    """Return the size of a single array, which may start from a given one."""
    if given is None:
        return n_runs or 10 * n_factors
    if n_runs not in (None, len(given)):
        raise ValueError(f"X has {len(given)} runs, but n_runs={n_runs}. Leave n_runs None.")
    return len(given)


def array_sizes(
    widths: dict[str, int], asked: dict[str, int | None], n_runs: int | None
) -> dict[str, int]:
    """Fill in the sizes that are None, so that their product is within `n_runs`."""
    if n_runs is None:
        if len(widths) == 1:  # nothing is crossed, so it is sized as a hypercube is
            return {array: hypercube_size(width, asked[array]) for array, width in widths.items()}
        return {array: asked[array] or _usual_size(width) for array, width in widths.items()}
    _check_budget(sum(widths.values()), asked, n_runs)
    options = _within(list(asked.values()), n_runs)
    best = min(options, key=lambda sizes: _cost(sizes, list(widths.values()), n_runs))
    return dict(zip(widths, best, strict=True))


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
            f"to at least {n_factors + 2}; about {10 * n_factors} is usual."
        )


def _usual_size(n_factors: int) -> int:
    """Return the size that the paper's examples give an array."""
    return max(2 * n_factors + 1, 6)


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


def _cost(sizes: list[int], widths: list[int], n_runs: int) -> tuple[bool, int, float]:
    """Trade unused runs against the usual ratios of the sizes."""
    # An array of k runs or fewer cannot tell the linear effects of k factors apart.
    n_too_small = sum(size <= width for size, width in zip(sizes, widths, strict=True))
    waste = 1 - math.prod(sizes) / n_runs
    skew = 4 * np.log(np.divide(sizes, [_usual_size(width) for width in widths])).var()
    fits_model = math.prod(sizes) >= sum(widths) + 2
    return not fits_model, n_too_small, round(_WASTE_PENALTY * waste + skew, 9)
