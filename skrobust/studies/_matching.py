"""Recognising a run, or a result, that a spreadsheet has rounded."""

from decimal import Decimal

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._typing import Floats, Integers
from ..factors._space import FactorSpace

_PRECISION = float(np.finfo(np.float32).eps)  # relative; a sheet may have passed through that
_MOST_DIGITS = 12  # beyond which a float's digits are left over from arithmetic
# The most that rounding may explain, as a fraction of a factor's range: under a run's own number,
# for a pending run that has lost its number, and for a run that is already in the table. The less
# else there is to go by, the less is allowed, or a run of the user's own would pass for another.
_IF_NUMBERED, _IF_PENDING, IF_FINISHED = 0.25, 0.05, 0.01
_FEWEST_TO_AGREE = 3  # rows that all fit pending runs, which is as good as their numbers
# Under its own number a run may also have been set a little off, as to a dial's nearest mark.
_SET_OFF = 0.02
_MOST_ROUNDED = 0.01  # of a response's range; a greater difference is another result


class Inputs:
    """The inputs of a user's rows, which are known only to their last digits."""

    def __init__(self, space: FactorSpace, runs: Floats) -> None:
        self._space, self.runs = space, runs
        self._widths = np.ptp(space.core, axis=0)
        self._errors = np.column_stack([_rounding_errors(column) for column in runs.T])
        self._errors[:, [scale.is_whole for scale in space.scales.values()]] = 0

    def differences(self, row: int, others: Floats, most: float) -> np.ndarray:
        """Tell which inputs of the other runs cannot have been rounded to those of this row."""
        run = self.runs[row]
        allowed = np.minimum(self._errors[row], most * self._widths)
        return np.abs(others - run) > allowed + _PRECISION * np.abs(run)

    def misfits(self, row: int, asked: Floats) -> np.ndarray:
        """Tell which of this row's inputs are not those of the run whose number it has."""
        low, high, *pair = self._space.straighten(
            np.vstack([self._space.core, self.runs[row], asked])
        )
        is_off = self._space.is_label | (np.abs(pair[0] - pair[1]) > _SET_OFF * (high - low))
        return is_off & self.differences(row, asked, _IF_NUMBERED)

    def paired_with_asked(
        self, rows: Integers, asked: Floats, is_free: np.ndarray
    ) -> dict[int, int]:
        """Pair rows with runs that were asked for. If several all fit, coarse rounding may do."""
        pairs = self.paired(rows, asked, _IF_NUMBERED, is_free)
        is_sure = len(pairs) == len(rows) >= _FEWEST_TO_AGREE
        return pairs if is_sure else self.paired(rows, asked, _IF_PENDING, is_free)

    def paired(
        self, rows: Integers, others: Floats, most: float, allowed: np.ndarray
    ) -> dict[int, int]:
        """Pair as many rows as can be with one other run each, the nearest where several fit.

        `allowed` may rule out pairs, as rows by others. The result has each partner's position.
        """
        fits = np.array([~self.differences(row, others, most).any(axis=1) for row in rows], bool)
        fits = fits.reshape(len(rows), len(others)) & allowed
        costs, (ours, theirs) = np.zeros(fits.shape), np.nonzero(fits)
        gaps = np.abs(self.runs[rows[ours]] - others[theirs]) / self._widths
        costs[ours, theirs] = gaps.mean(axis=1) / max(len(rows), 1) - 1  # any pair beats none
        pairs = zip(*linear_sum_assignment(costs), strict=True)
        return {int(rows[i]): int(j) for i, j in pairs if fits[i, j]}


def conflicts(old: Floats, new: Floats, ranges: Floats) -> np.ndarray:
    """Tell which responses have two values, of which neither is the other rounded."""
    gaps = np.abs(old - new) - _PRECISION * np.abs(old)
    is_conflict = gaps > _MOST_ROUNDED * ranges
    old, new = np.broadcast_arrays(old, new)
    if (is_near := (gaps > 0) & ~is_conflict).any():
        places = np.maximum(_last_places(old[is_near]), _last_places(new[is_near]))
        is_conflict[is_near] = gaps[is_near] > places / 2
    return is_conflict


def _last_places(values: Floats) -> Floats:
    """Return the place value of each number's last digit, zeros apart; infinity for 0 itself."""
    texts = (Decimal(f"{value:.{_MOST_DIGITS}g}").normalize() for value in values)
    places = np.array([10.0 ** int(text.as_tuple().exponent) for text in texts])
    return np.where(values == 0, np.inf, places)


def _rounding_errors(column: Floats) -> Floats:
    """Return half a unit of the last digit to which each value may have been rounded.

    A column is rounded to so many decimals, or to so many significant digits. Its longest values
    show how many, so that 0.5 among values such as 0.137 stands for 0.500.
    """
    places, is_zero = _last_places(column), column == 0
    leading = 10.0 ** np.floor(np.log10(np.where(is_zero, 1, np.abs(column)))) * ~is_zero
    by_digits = leading * np.min(places[~is_zero] / leading[~is_zero], initial=1)
    return np.maximum(places.min(), by_digits) / 2
