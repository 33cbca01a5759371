"""How far a spreadsheet may have rounded a number, as its digits show."""

from decimal import Decimal

import numpy as np

from .._typing import Floats

PRECISION = float(np.finfo(np.float32).eps)  # relative; a sheet may have passed through that
FEWEST_TO_AGREE = 3  # values, or rows, whose likeness is no longer chance
_MOST_DIGITS = 12  # beyond which a float's digits are left over from arithmetic
_MOST_ROUNDED = 0.01  # of a response's range; a greater difference is another result
_FEWEST_DIGITS = 3  # significant ones, to which a value is taken to be rounded among longer ones


def rounding_errors(column: Floats, is_coarse: bool = True) -> Floats:
    """Return half a unit of the last digit to which each value may have been rounded.

    A column is rounded to so many decimals, or to so many significant digits. Its longest values
    show how many, so that 0.5 among values such as 0.137 stands for 0.500. But a column may join
    sheets of different precision, so a value's own digits count too, from the third on. Unless
    `is_coarse`, only those do.
    """
    places, is_zero = _last_places(column), column == 0
    leading = 10.0 ** np.floor(np.log10(np.where(is_zero, 1, np.abs(column)))) * ~is_zero
    own = np.minimum(np.minimum(places, 1), leading / 10 ** (_FEWEST_DIGITS - 1))
    by_digits = leading * np.min(places[~is_zero] / leading[~is_zero], initial=1)
    by_column = np.maximum(places.min(initial=np.inf), by_digits)
    return np.maximum(own, by_column if is_coarse else 0) / 2


def _last_places(values: Floats) -> Floats:
    """Return the place value of each number's last digit, zeros apart; infinity for 0 itself."""
    texts = (Decimal(f"{value:.{_MOST_DIGITS}g}").normalize() for value in values)
    places = np.array([10.0 ** int(text.as_tuple().exponent) for text in texts])
    return np.where(values == 0, np.inf, places)


class Results:
    """Compares the responses in some tables, which have the same columns."""

    def __init__(self, *tables: Floats) -> None:
        self._tables, self._errors = tables, dict[int, dict[float, float]]()
        both = np.vstack(tables)
        self._ranges = np.fmax.reduce(both) - np.fmin.reduce(both)

    def conflicts(self, old: Floats, new: Floats) -> np.ndarray:
        """Tell which responses have two values that are not one value, rounded differently."""
        old, new = np.broadcast_arrays(old, new)
        gaps = np.abs(old - new) - PRECISION * np.abs(old)
        is_conflict = gaps > np.maximum(_MOST_ROUNDED * self._ranges, 0)
        for cell in map(tuple, np.argwhere((gaps > 0) & ~is_conflict)):
            errors = self._errors_in(cell[-1])
            is_conflict[cell] = gaps[cell] > errors[old[cell]] + errors[new[cell]]
        return is_conflict

    def _errors_in(self, column: int) -> dict[float, float]:
        """Return the rounding error of each value in a column. Few columns are ever asked about."""
        if column not in self._errors:
            errors = self._errors[column] = {}
            for values in (table[~np.isnan(table[:, column]), column] for table in self._tables):
                found = rounding_errors(values, len(np.unique(values)) >= FEWEST_TO_AGREE)
                errors |= {x: max(e, errors.get(x, 0)) for x, e in zip(values, found, strict=True)}
        return self._errors[column]
