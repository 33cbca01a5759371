"""What runs with exactly the same value show: a floor, a ceiling, a pass or a fail, or a code.

Two runs of a smooth response tie only if its value is rounded, or if they differ in nothing that
matters. So a tie counts if it is far commoner than any other, and no factor's value explains it.
"""

import numpy as np

from .._typing import Floats
from ._declared import ResponseRange
from ._sample import Sample

FEWEST_TIED = 3  # distinct runs; two may tie by symmetry
_OVER_OTHER_TIES = 2  # times the runs at any value in between, which rounding would tie as often
NINES = 10.0 ** np.arange(2, 10) - 1
# In ranges of the other runs. A clipped response comes near its bound, and leaves no such gap.
_APART = 0.5
ABSURD = 100  # and no response has one of this size


def bounds_shown(runs: Floats, y: Floats) -> tuple[float, float]:
    """Return the floor and the ceiling of a response or a curve; infinite where none shows."""
    table = y.reshape(len(y), -1)
    # A point shows nothing if it never moves, or only jumps while the rest of its curve varies.
    n_values = 1 + np.count_nonzero(np.diff(np.sort(table, axis=0), axis=0), axis=0)
    table = table[:, n_values > np.clip(n_values.max() - 1, 1, 2)]

    def shown(end: float, otherwise: float) -> float:
        points = table.T[(table == end).sum(axis=0) >= FEWEST_TIED]
        return float(end) if any(_is_tie(runs, each, end) for each in points) else otherwise

    return shown(y.min(), -np.inf), shown(y.max(), np.inf)


def _is_tie(runs: Floats, y: Floats, value: float) -> bool:
    y = np.unique(np.column_stack([runs, y]), axis=0)  # as a repeat says nothing new
    runs, is_tied, counts = y[:, :-1], y[:, -1] == value, np.unique(y[:, -1], return_counts=True)[1]
    is_common = is_tied.sum() > _OVER_OTHER_TIES * counts[1:-1].max(initial=1)
    return bool(is_common and not _is_explained(runs, is_tied))


def _is_explained(runs: Floats, is_tied: np.ndarray) -> bool:
    """Tell whether the tied runs are just those that have some values of some factors."""
    is_shared = np.ptp(runs[is_tied], axis=0) == 0
    return bool(is_tied[(runs == runs[is_tied][0])[:, is_shared].all(axis=1)].all())


def two_values(
    sample: Sample, declared: ResponseRange, may_be_one: bool
) -> tuple[float, float] | None:
    """Return the two values of a number that has no others, and is not declared to go further.

    Zeros and ones always count, as booleans become those; if it `may_be_one`, even either alone.
    """
    values, counts = np.unique(sample.y, return_counts=True)
    if sample.y.shape[1] > 1 or sample.errors.any():
        return None
    if np.isin(values, [0, 1]).all() and (may_be_one or len(values) == 2):
        found = 0.0, 1.0
    elif len(values) == 2 and counts.min() > 1:  # a lone run may be the first off a floor
        found = values[0], values[1]
        if _is_explained(sample.runs, sample.y[:, 0] == values[0]):
            return None
    else:
        return None
    return found if declared.bounds_within(*found) == found else None


def is_apart(value: float, others: Floats, n_ranges: float = _APART) -> bool:
    """Tell whether a value lies so many of the others' ranges beyond them."""
    return bool(max(value - others.max(), others.min() - value) > n_ranges * np.ptp(others))


def codes_in(y: Floats, declared: ResponseRange) -> list[float]:
    """Return the values by which a simulator seems to say that it has failed.

    One shows if it recurs at an end of the response, and is a usual choice: a negative whole number
    where nothing else is negative; -1 or all nines, apart from the rest; or absurdly far from them.
    Any other such value may well be real, as a time at which a simulation is cut off.
    """
    values, counts = np.unique(y[np.isfinite(y)], return_counts=True)
    for end in (0, -1) if len(values) > 2 else ():
        value, others = values[end], np.delete(values, end)
        if counts[end] < 2 or value in (declared.low, declared.high):
            continue
        is_usual = (value == -1 or abs(value) in NINES) and is_apart(value, others)
        is_alone = value < 0 <= others.min() and value % 1 == 0
        # Counts and grades are whole numbers throughout, and may have a level of -1.
        is_graded = len(values) > 3 and (np.diff(values) == 1).all()
        if (is_usual or is_alone or is_apart(value, others, ABSURD)) and not is_graded:
            return [float(value), *codes_in(y[y != value], declared)]
    return []
