"""Numbers with the digits that their uncertainty justifies.

As is usual in metrology, an uncertainty gets two significant digits, and the value ends at the
same decimal place.
"""

import math
from collections.abc import Sequence

from ._display import with_unit

Interval = tuple[float, float]

_MOST_DIGITS = 12  # which tells 10 MHz from a millihertz more, and stays clear of rounding errors
_KNOWN_DIGITS, _ROUGH_DIGITS = 5, 3  # of a value that is certain, and of one without an interval
_PLAIN_EXPONENTS = range(-4, 7)  # beyond these, zeros are hard to count
_LEAST_PERCENT = 1e-4  # a smaller share is given in parts per million, as scrap usually is
_LEAST_SETTING = 1e-6  # of a range; a solver that aims at zero stops about this near
_LEAST_SHARE = 1e-9  # no integration here is checked below this
_GREATEST_SHARE = 1 - 1e-7  # a nearer one would be rounded to 100%


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def spell_to(value: float, uncertainty: float, fewest_digits: int = 0) -> str:
    """Spell a value to the decimal place of the second digit of an uncertainty."""
    if not (math.isfinite(value) and value):
        return f"{value + 0.0:g}"
    if not (math.isfinite(uncertainty) and uncertainty > 0):
        return spell_digits(value, _ROUGH_DIGITS)
    digits = _exponent(value) - _exponent(uncertainty) + 2
    if max(digits, fewest_digits) < 1:
        return "0"
    if fewest_digits <= digits <= _MOST_DIGITS:
        rounded = float(f"{value:.{digits - 1}e}")  # which may carry, as from 0.996 to 1.00
        value, digits = rounded, _exponent(rounded) - _exponent(uncertainty) + 2
    return _rounded(value, min(max(digits, fewest_digits), _MOST_DIGITS))


def _rounded(value: float, digits: int) -> str:
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    # A large number is shorter in full than with an exponent, once all of its digits count.
    if (
        int(exponent) not in _PLAIN_EXPONENTS
        and not 0 < int(exponent) < len(mantissa.strip("-0")) - 1
    ):
        return f"{mantissa}e{int(exponent)}"
    return f"{float(f'{mantissa}e{exponent}'):.{max(digits - 1 - int(exponent), 0)}f}"


def spell_digits(value: float, digits: int = 12) -> str:
    """Spell a value to at most so many digits, with no trailing zeros; by default, as typed."""
    if not (math.isfinite(value) and value):
        return f"{value + 0.0:g}"
    mantissa, mark, exponent = _rounded(value, digits).partition("e")
    return (mantissa.rstrip("0").rstrip(".") if "." in mantissa else mantissa) + mark + exponent


def spell_within(value: float, low: float, high: float) -> str:
    """Spell a setting to a ten-thousandth of its range, and to at least four digits."""
    width = high - low
    finer = _exponent(value) - _exponent(width) if value and math.isfinite(width) else 0
    if math.isfinite(width) and abs(value) < _LEAST_SETTING * width:
        return "0"
    return spell_digits(value, min(max(5 + finer, 4), _MOST_DIGITS))


def spell_share(share: float, digits: int = 2, keeps_zeros: bool = False) -> str:
    """Spell a probability in percent or, if it is small, in parts per million."""
    spell = _rounded if keeps_zeros and 0 < share < 1 else spell_digits
    if 0 < share < _LEAST_SHARE:
        return f"under {spell_share(_LEAST_SHARE)}"
    if 0 < share < _LEAST_PERCENT:
        return f"{spell(1e6 * share, digits)} ppm"
    if _GREATEST_SHARE < share < 1:
        return f"over {spell_digits(100 * _GREATEST_SHARE)}%"
    if 0.9 < share < 1:  # where it is the rest that matters, and 100% would be untrue
        digits = max(digits, min(1 - _exponent(1 - share), _MOST_DIGITS))
    return f"{spell(100 * share, digits)}%"


def spell_estimated_share(share: float, digits: int = 2) -> str:
    """Do as `spell_share`. An estimate of none is only known to be below what is integrated."""
    return spell_share(share or _LEAST_SHARE / 2, digits, keeps_zeros=True)


def spell_estimate(
    value: float,
    interval: Interval | None,
    unit: str | None = None,
    is_share: bool = False,
    limits: Sequence[float] = (),
    is_broken: bool = False,
) -> tuple[str, str]:
    """Spell a value and its interval, which is "" if there is none or the value is certain.

    The value is never rounded to the other side of one of its `limits`, nor onto one if the
    constraint `is_broken`.
    """
    low, high = interval or (math.nan, math.nan)
    fewest = _digits_that_keep_side(value, limits, is_broken)
    if is_share:
        return _spell_share_and_interval(value, low, high, fewest)
    if not low < high:
        digits = _KNOWN_DIGITS if low == high else _ROUGH_DIGITS
        return with_unit(spell_digits(value, max(digits, fewest)), unit), ""
    # Across decades, as from 0.002 to 3, the small end would otherwise be rounded away.
    least = 2 if low > 0 or high < 0 else 0
    ends = [spell_to(each, high - low, least) for each in (low, high)]
    text = spell_to(value, high - low, max(fewest, least))
    return with_unit(text, unit), " to ".join(ends)


def _spell_share_and_interval(
    value: float, low: float, high: float, fewest: int
) -> tuple[str, str]:
    # A third digit is all that the integration supports, however sure the model is.
    digits = 3 if high - low < value / 5 else 2
    text = spell_estimated_share(value, max(digits, fewest))
    if not low < high or high < _LEAST_SHARE:
        return text, ""
    ends = (0.0 if low < _LEAST_SHARE else low, high)
    return text, " to ".join(spell_share(each, digits, keeps_zeros=True) for each in ends)


def _digits_that_keep_side(value: float, limits: Sequence[float], is_strict: bool) -> int:
    """Return the fewest digits from which on rounding keeps a value's side of each limit."""
    fewest = 0
    for digits in range(_MOST_DIGITS):  # with none, a value is rounded to 0
        rounded = float(f"{value:.{digits}g}") if digits else 0.0
        for limit in limits:
            is_onto = is_strict and rounded == limit != value
            if is_onto or (rounded - limit) * (value - limit) < 0:
                fewest = digits + 1
    return fewest


def with_interval(value: str, interval: str) -> str:
    """Join what `spell_estimate` returns."""
    return f"{value} (90% interval {interval})" if interval else value
