"""The values that a factor can be set to: a range, steps in one, or a few numbers or labels."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._arguments import check_number
from .._display import with_unit
from .._limits import MOST_LEVELS
from .._tables import LabelSet
from .._typing import Floats, Integers

# With more levels than this, a design of the usual size cannot run each, and treats the range as
# continuous before it rounds.
_MOST_LISTED = 24
_FINEST = 1e-13  # of the largest value: double precision could not tell finer steps apart
_ROUNDING = 1e-6  # of a step; a range or a step that was computed may be off by this much
_COMPUTED = 1e-9  # relative; a level or a bound that was computed may differ by this much
_MOST_DECIMALS = 22  # up to which a power of ten is an exact float


class Range:
    """Every number from `low` to `high`, evenly on a plain or a logarithmic scale."""

    n_levels = 0  # which stands for a continuum
    n_listed = 0  # the levels that designs and plots go through one by one, if they do
    coded_width = 1
    is_whole = False
    labels: LabelSet | None = None

    def __init__(self, low: float, high: float, is_log: bool = False) -> None:
        self.low, self.high, self.is_log = low, high, is_log

    def straighten(self, values: Floats) -> Floats:
        """Return the logarithms of values on a log scale, and any others as they are."""
        # An additive error can carry a part to zero, which must not be infinitely far away.
        return np.log(np.maximum(values, self.low / 1000)) if self.is_log else values

    def code(self, values: Floats) -> Floats:
        """Map the range to [0, 1]."""
        low, high = self.straighten(np.array([self.low, self.high]))
        return (self.straighten(values) - low) / (high - low)

    def decode(self, coded: Floats) -> Floats:
        """Invert `code`, onto values that can be set."""
        # These forms hit both bounds exactly; the clip removes rounding in between.
        coded, low, high = np.clip(coded, 0, 1), self.low, self.high
        values = (
            low ** (1 - coded) * high**coded if self.is_log else (1 - coded) * low + coded * high
        )
        return np.clip(values, low, high)

    def from_unit(self, unit: Floats) -> Floats:
        """Map evenly spread points of [0, 1] to evenly spread values."""
        return self.decode(unit)

    def to_unit(self, values: Floats) -> Floats:
        """Invert `from_unit`."""
        return self.code(values)

    def write(self, values: Floats) -> np.ndarray:
        """Return values as users see them."""
        return values

    def read(self, value: Any, what: str, unit: str | None = None) -> float:
        """Invert `write` for one value of the user's, which must be one that can be set."""
        number = check_number(value, what)
        nearest = self._nearest_to(number)
        if abs(number - nearest) > _COMPUTED * (abs(nearest) or self.high - self.low):
            raise ValueError(f"{what} is {value}, {self._remedy(nearest, unit)}")
        return nearest

    def _nearest_to(self, number: float) -> float:
        return float(np.clip(number, self.low, self.high))

    def _remedy(self, nearest: float, unit: str | None) -> str:
        ends = with_unit(f"{self.low} to {self.high}", unit)
        return f"outside its range, {ends}. Give a value in it, or widen it."

    def widened(self, least: float, most: float) -> "Range":
        """Return the scale with all the further values that can be set between these two."""
        return Range(least, most, self.is_log)


class Discrete(Range, ABC):
    """Ordered levels, which are numbered from 0. Each has a part of the unit interval."""

    @abstractmethod
    def values_at(self, indexes: Integers) -> Floats:
        """Return the levels with these numbers."""

    @abstractmethod
    def nearest(self, coded: Floats) -> Integers:
        """Return the number of the level that is nearest to each coded value."""

    def index_at(self, unit: Floats) -> Integers:
        """Return the number of the level whose part holds each point. The parts are equal."""
        return np.clip((unit * self.n_levels).astype(int), 0, self.n_levels - 1)

    def unit_at(self, indexes: Integers) -> Floats:
        """Return a point in the middle of each level's part."""
        return (indexes + 0.5) / self.n_levels

    def decode(self, coded: Floats) -> Floats:
        """Return the nearest levels."""
        return self.values_at(self.nearest(coded))

    def from_unit(self, unit: Floats) -> Floats:
        """Return the level whose part of [0, 1] holds each point."""
        return self.values_at(self.index_at(unit))

    def to_unit(self, values: Floats) -> Floats:
        """Return the middle of the nearest level's part."""
        return self.unit_at(self.nearest(Range.code(self, values)))

    def write(self, values: Floats) -> np.ndarray:
        """Return whole numbers as integers, if they were declared so."""
        return values.astype(np.int64) if self.is_whole and not (values % 1).any() else values

    def _nearest_to(self, number: float) -> float:
        return self.decode(self.code(np.array([super()._nearest_to(number)]))).item()

    def _remedy(self, nearest: float, unit: str | None) -> str:
        kind = f"steps of {self.step}" if isinstance(self, Steps) else "levels"
        example = self.write(np.array([nearest]))[0]
        return f"which is none of its {kind}. Give one of them, such as {example}."


class Levels(Discrete):
    """A few numbers."""

    def __init__(self, levels: Sequence[Any], is_log: bool = False) -> None:
        self.values = np.sort(np.array(levels, dtype=float))
        self.n_levels = self.n_listed = len(levels)
        self.is_whole = all(isinstance(level, Integral) for level in levels)
        super().__init__(float(self.values[0]), float(self.values[-1]), is_log)

    def values_at(self, indexes: Integers) -> Floats:
        """Return the levels with these numbers."""
        return self.values[indexes]

    def nearest(self, coded: Floats) -> Integers:
        """Return the number of the level that is nearest to each coded value."""
        positions = Range.code(self, self.values)
        return np.searchsorted((positions[1:] + positions[:-1]) / 2, coded)

    def widened(self, least: float, most: float) -> Range:
        """Return the scale as it is, since nothing but its levels can be set."""
        return self


class Labels(Levels):
    """Labels, held as 0, 1, 2 and so on. They are sorted, so the order declared has no effect."""

    labels: LabelSet

    def __init__(self, labels: Sequence[Hashable]) -> None:
        super().__init__(range(len(labels)))
        self.labels, self.coded_width = LabelSet(sorted(labels, key=repr)), len(labels)

    def code(self, values: Floats) -> Floats:
        """Return the one-hot coding, over sqrt(2) so that any two labels are 1 apart."""
        return (values == self.values) / np.sqrt(2)

    def decode(self, coded: Floats) -> Floats:
        """Invert `code`."""
        return self.values[coded.argmax(axis=-1), None]

    def write(self, values: Floats) -> np.ndarray:
        """Return the labels."""
        return self.labels.write(values)

    def read(self, value: Any, what: str, unit: str | None = None) -> float:
        """Return the code of one label."""
        if np.ndim(value) or value not in self.labels.labels:
            raise ValueError(
                f"{what} is {value!r}. Give one of the levels {list(self.labels.labels)}."
            )
        return float(self.labels.labels.index(value))


def check_levels(levels: Any, owner: str) -> tuple[Any, ...]:
    """Return two or more distinct numbers or labels, as plain Python values."""
    if isinstance(levels, str | bytes | Mapping) or not hasattr(levels, "__len__"):
        raise TypeError(f"{owner}: levels must be a list of numbers or labels, got {levels!r}.")
    if len(levels) > MOST_LEVELS:
        raise ValueError(
            f"{owner} has {len(levels):,} levels, above the limit of {MOST_LEVELS:,}. Declare it "
            "as continuous and round the result, or group the levels."
        )
    plain = tuple(level.item() if isinstance(level, np.generic) else level for level in levels)
    for position, level in enumerate(plain):
        if not isinstance(level, str | bool):
            check_number(level, f"{owner}: a level that is not text")
        if isinstance(level, str) and not level.strip():
            raise ValueError(f"{owner}: a blank label looks like a gap in a table. Name it.")
        if level in plain[:position]:
            raise ValueError(f"{owner}: the level {level!r} is listed twice. List it once.")
    if len(plain) < 2:
        raise ValueError(f"{owner} needs at least 2 levels. If it is fixed, leave the factor out.")
    return plain


def scale_of_levels(levels: Sequence[Any], is_log: bool = False) -> Levels:
    """Return the scale of checked levels, which are labels unless all are numbers."""
    are_numbers = all(isinstance(each, Real) and not isinstance(each, bool) for each in levels)
    return Levels(levels, is_log) if are_numbers else Labels(levels)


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

    def widened(self, least: float, most: float) -> Range:
        """Return the scale with all the further whole steps between these two values."""
        counts = (np.array([least, most]) - self.low) / self.step
        indexes = np.array([np.ceil(counts[0] - _ROUNDING), np.floor(counts[1] + _ROUNDING)])
        low, high = self.values_at(indexes).tolist()
        return Steps(low, high, self.step, self.is_log)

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
