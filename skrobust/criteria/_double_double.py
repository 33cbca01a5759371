"""Double-double arithmetic: each number is the sum of two floats, which gives some 31 digits.

A smooth model's error is 1 less a number very near 1. Ordinary floats lose it from about 15 runs in
one factor. This is far faster than mpmath, and the same on every platform, which NumPy's long
double is not.

Sums and products rest on error-free transformations [1]_. Two-sum gives a + b exactly, as the
rounded sum and its rounding error. Two-product does the same for a b, after splitting each operand
in half. Both fail if the compiler reorders or fuses operations, hence `compiled_exactly`.

References
----------
.. [1] The QD library of Y. Hida, X. Li and D. Bailey, as included in SciPy: two_sum, quick_two_sum,
   two_split and two_prod in scipy/special/cephes/dd_idefs.h.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from .._compile import compiled_exactly, inner
from .._typing import Floats

_LN2 = (0.6931471805599453, 2.3190468138462996e-17)  # its high and low parts
# The Taylor series of exp(x) - 1, for Horner's rule. For |x| <= ln(2) / 32, the terms after the
# 14th are below 1e-36.
_RECIPROCALS = [Fraction(1, math.factorial(degree)) for degree in range(14, 0, -1)]
_TAYLOR = np.array([[float(term), float(term - Fraction(float(term)))] for term in _RECIPROCALS])


@inner
def _add(a: Any, a_low: Any, b: Any, b_low: Any) -> tuple[Any, Any]:
    """Add two double-doubles: two-sum of the high parts, plus the low parts, renormalised."""
    total = a + b
    from_b = total - a
    error = (a - (total - from_b)) + (b - from_b) + (a_low + b_low)
    high = total + error
    return high, error - (high - total)


@inner
def _split(a: Any) -> tuple[Any, Any]:
    """Split a float into two of 26 bits, whose products are exact (Dekker)."""
    shifted = 134217729.0 * a  # 2^27 + 1
    head = shifted - (shifted - a)
    return head, a - head


@inner
def _multiply(a: Any, a_low: Any, b: Any, b_low: Any) -> tuple[Any, Any]:
    """Multiply two double-doubles: two-product of the high parts, plus the cross terms."""
    product = a * b
    (a_head, a_tail), (b_head, b_tail) = _split(a), _split(b)
    error = ((a_head * b_head - product) + a_head * b_tail + a_tail * b_head) + a_tail * b_tail
    error = error + (a * b_low + a_low * b)
    high = product + error
    return high, error - (high - product)


@compiled_exactly
def _add_multiple(
    to: Floats, to_low: Floats, a: float, a_low: float, row: Floats, row_low: Floats
) -> None:
    for j in range(len(to)):
        term, term_low = _multiply(a, a_low, row[j], row_low[j])
        to[j], to_low[j] = _add(to[j], to_low[j], term, term_low)


@compiled_exactly
def _matmul(a: Floats, a_low: Floats, b: Floats, b_low: Floats, c: Floats, c_low: Floats) -> None:
    for i in range(a.shape[0]):
        for k in range(a.shape[1]):
            _add_multiple(c[i], c_low[i], a[i, k], a_low[i, k], b[k], b_low[k])


@compiled_exactly
def _whiten(rows: Floats, low: Floats) -> None:
    """Turn the rows [K | B] into [L' | L^-1 B] in place, where L L' = K, by elimination."""
    for i in range(len(rows)):
        # One Newton step doubles the digits of 1 / sqrt(pivot).
        guess = 1 / np.sqrt(rows[i, i])
        square, square_low = _multiply(guess, 0.0, guess, 0.0)
        one, one_low = _multiply(square, square_low, rows[i, i], low[i, i])
        correction = guess * ((1 - one) - one_low) / 2
        for j in range(rows.shape[1]):
            rows[i, j], low[i, j] = _multiply(rows[i, j], low[i, j], guess, correction)
        for k in range(i + 1, len(rows)):
            _add_multiple(rows[k], low[k], -rows[i, k], -low[i, k], rows[i], low[i])


@compiled_exactly
def _back_substitute(upper: Floats, upper_low: Floats, rows: Floats, low: Floats) -> None:
    for i in range(len(rows) - 1, -1, -1):
        guess = 1 / upper[i, i]
        one, one_low = _multiply(guess, 0.0, upper[i, i], upper_low[i, i])
        correction = guess * ((1 - one) - one_low)
        for j in range(rows.shape[1]):
            rows[i, j], low[i, j] = _multiply(rows[i, j], low[i, j], guess, correction)
        for k in range(i):
            _add_multiple(rows[k], low[k], -upper[k, i], -upper_low[k, i], rows[i], low[i])


@compiled_exactly
def _exp_small(values: Floats, low: Floats) -> None:
    """Exponentiate numbers of size at most ln(2) / 2, in place.

    A Taylor series gives s = exp(x / 16) - 1. Then s <- s (s + 2) doubles the argument, four times.
    """
    for j in range(len(values)):
        small, small_low = values[j] / 16, low[j] / 16
        series, series_low = 0.0, 0.0
        for term in range(len(_TAYLOR)):
            series, series_low = _add(series, series_low, _TAYLOR[term, 0], _TAYLOR[term, 1])
            series, series_low = _multiply(series, series_low, small, small_low)
        for _ in range(4):
            plus_two, plus_two_low = _add(series, series_low, 2.0, 0.0)
            series, series_low = _multiply(series, series_low, plus_two, plus_two_low)
        values[j], low[j] = _add(series, series_low, 1.0, 0.0)


@dataclass(frozen=True)
class DoubleDouble:
    """An array of double-double numbers. The other operand may be an ordinary array."""

    high: Floats
    low: Floats

    @classmethod
    def of(cls, values: Any) -> "DoubleDouble":
        """Convert an ordinary array, with low parts of zero."""
        return values if isinstance(values, DoubleDouble) else cls(values, np.zeros_like(values))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        return self.high

    def __getitem__(self, index: Any) -> "DoubleDouble":
        return DoubleDouble(self.high[index], self.low[index])

    def __add__(self, other: Any) -> "DoubleDouble":
        return DoubleDouble(*_add(*self._parts(), *DoubleDouble.of(other)._parts()))

    def __sub__(self, other: Any) -> "DoubleDouble":
        return self + DoubleDouble.of(other) * -1.0

    def __mul__(self, other: Any) -> "DoubleDouble":
        return DoubleDouble(*_multiply(*self._parts(), *DoubleDouble.of(other)._parts()))

    def __matmul__(self, other: Any) -> "DoubleDouble":
        right = DoubleDouble.of(other)
        product = DoubleDouble.of(np.zeros((len(self.high), right.high.shape[1])))
        _matmul(*self._parts(), *right._parts(), *product._parts())
        return product

    @property
    def T(self) -> "DoubleDouble":
        """The transpose."""
        return DoubleDouble(self.high.T, self.low.T)

    def _parts(self) -> tuple[Floats, Floats]:
        return np.ascontiguousarray(self.high), np.ascontiguousarray(self.low)


def correlate(first: Floats, second: Floats) -> DoubleDouble:
    """Return exp(-squared distance) between the rows of two arrays.

    The argument is reduced by ``exp(-d) = 2^-m exp(m ln(2) - d)``, with m the integer nearest to d
    / ln(2).
    """
    squares = DoubleDouble.of(np.zeros((len(first), len(second))))
    for a, b in zip(first.T, second.T, strict=True):
        gaps = DoubleDouble.of(a[:, None]) + -b
        squares = squares + gaps * gaps
    halvings = np.rint(squares.high / _LN2[0])
    high, low = (DoubleDouble(*np.array(_LN2)) * halvings - squares)._parts()
    _exp_small(high.ravel(), low.ravel())
    scale = 0.5 ** np.minimum(halvings, 250)  # subnormal numbers are very slow to compute with
    return DoubleDouble(high * scale, low * scale)


def solve(matrix: DoubleDouble, right: DoubleDouble) -> tuple[DoubleDouble, DoubleDouble]:
    """Return L^-1 right and matrix^-1 right, where L is the matrix's Cholesky factor."""
    count = len(matrix.high)
    rows = DoubleDouble(np.hstack([matrix.high, right.high]), np.hstack([matrix.low, right.low]))
    _whiten(rows.high, rows.low)
    solved = DoubleDouble(rows.high[:, count:].copy(), rows.low[:, count:].copy())
    _back_substitute(*rows[:, :count]._parts(), solved.high, solved.low)
    return rows[:, count:], solved
