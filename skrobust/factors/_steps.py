"""A range in equal steps. The levels are computed, and never listed, so there can be any number."""

from decimal import Decimal
from numbers import Integral
from typing import Any

import numpy as np

from .._arguments import check_number
from .._typing import Floats, Integers
from ._scales import Discrete, Range

# With more levels than this, a design of the usual size cannot run each, and treats the range as
# continuous before it rounds.
_MOST_LISTED = 24
_FINEST = 1e-13  # of the largest value: double precision could not tell finer steps apart
_ROUNDING = 1e-6  # of a step; a range or a step that was computed may be off by this much
_MOST_DECIMALS = 22  # up to which a power of ten is an exact float


class Steps(Discrete):
    """The numbers low, low + step and so on, up to high."""

    def __init__(self, low: float, high: float, step: float, is_log: bool = False) -> None:
        super().__init__(low, high, is_log)
        self.step, self.n_levels = step, round((high - low) / step) + 1
        self.n_listed = self.n_levels if self.n_levels <= _MOST_LISTED and not is_log else 0
        self.is_whole = isinstance(step, Integral) and low.is_integer()
        self._decimals = max(-int(Decimal(repr(x)).as_tuple().exponent) for x in (low, step))

    def values_at(self, indexes: Integers) -> Floats:
        """Return the levels as they would be typed: 0.3, and not 0.30000000000000004."""
        values = self.low + indexes * float(self.step)
        if self._decimals <= _MOST_DECIMALS:
            values = np.round(values, self._decimals) + 0.0  # which turns -0.0 into 0.0
        return np.select(
            [indexes == 0, indexes == self.n_levels - 1], [self.low, self.high], values
        )

    def nearest(self, coded: Floats) -> Integers:
        """Return the number of the level that is nearest to each coded value."""
        return self._index_of(Range.decode(self, coded))

    def _index_of(self, values: Floats) -> Integers:
        return np.clip(np.rint((values - self.low) / self.step), 0, self.n_levels - 1).astype(int)


class LogSteps(Steps):
    """Equal steps whose parts of the unit interval give each decade the same weight."""

    def __init__(self, low: float, high: float, step: float) -> None:
        super().__init__(low, high, step, is_log=True)
        # Half a step further at each end, so that the end levels get whole parts too.
        # The first spans a factor of 3 at most, however near to zero it lies.
        start = max(low * np.sqrt(low / (low + step)), (low + step / 2) / 3)
        self._parts = Range(start, high + step / 2, is_log=True)

    def index_at(self, unit: Floats) -> Integers:
        """Return the number of the level whose part holds each point."""
        return self._index_of(self._parts.decode(unit))

    def unit_at(self, indexes: Integers) -> Floats:
        """Return a point within each level's part."""
        return np.maximum(self._parts.code(self.values_at(indexes)), 0)


def check_step(step: Any, scale: Range, owner: str) -> float:
    """Return a step that divides the range, as an int if it was given as one."""
    size, low, high = check_number(step, f"{owner}: step"), scale.low, scale.high
    if size <= _FINEST * max(abs(low), abs(high)):
        why = "is too fine to compute with" if size > 0 else "is not positive"
        raise ValueError(f"{owner}: step={step} {why}. Give a larger one, or leave it None.")
    count = (high - low) / size
    rounding = _ROUNDING + 8 * np.spacing(abs(high) + abs(low)) / size  # and that of the ends
    if abs(count - round(count)) > rounding or not round(count):
        ends = [f"{low + n * size:.12g}" for n in (np.floor(count), np.ceil(count)) if n]
        raise ValueError(
            f"{owner}: step={step} does not divide the range, {low:.12g} to {high:.12g}. Set high "
            f"to {' or '.join(ends)}, or change the step."
        )
    return int(step) if isinstance(step, Integral) else size
