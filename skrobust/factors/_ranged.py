"""What all factors share that are declared by a range, by steps in one, or by levels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arguments import check_number
from .._typing import Floats
from ._base import Factor, check_name, check_unit
from ._distribution import PLAIN, Warp
from ._measures import Measure, Table, UniformPlusNormal, midpoints
from ._scales import LogSteps, Range, Steps, check_levels, check_step, scale_of_levels


class Ranged(Factor):
    """One column, of which no value is likelier than another. A subclass is a frozen dataclass."""

    name: str
    low: float | None
    high: float | None
    log: bool
    step: float | None
    levels: Sequence[Any] | None

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r}, {self._details})"

    @property
    def _owner(self) -> str:
        return f"{type(self).__name__} {self.name!r}"

    @property
    def _values(self) -> str:
        """The range or the levels, as they print."""
        values = f"levels={list(self.levels)}" if self.levels else f"{self.low!r}, {self.high!r}"
        values += f", step={self.step!r}" if self.step else ""
        return values + ", log=True" * bool(self.log)

    def _set_scale(self) -> None:
        """Check the name, the unit and the values."""
        check_name(self.name)
        owner = self._owner
        check_unit(self.unit, owner)
        if not isinstance(self.log, bool | np.bool_):
            raise TypeError(f"{owner}: log must be True or False, got {self.log!r}.")
        scale = self._range(owner) if self.levels is None else self._levels(owner)
        object.__setattr__(self, "_scale", scale)
        if scale.labels and self.log:
            raise ValueError(f"{owner}: labels can have no log scale. Leave that out.")
        if self.log and scale.low <= 0:
            raise ValueError(
                f"{owner}: a log scale needs positive values, but this starts at {scale.low}. "
                "Raise that above zero, or leave log False."
            )
        if self.step is not None:
            object.__setattr__(self, "_scale", self._steps(owner))

    def _range(self, owner: str) -> Range:
        if np.iterable(self.low) and self.high is None:
            raise TypeError(f"{owner}: give low and high apart, or levels={self.low!r} by name.")
        low, high = (check_number(getattr(self, end), f"{owner}: {end}") for end in ("low", "high"))
        if low >= high:
            raise ValueError(
                f"{owner}: low ({low}) must be less than high ({high}). "
                "Swap the bounds or, if the value is fixed, leave the factor out."
            )
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", high)
        return Range(low, high, self.log)

    def _levels(self, owner: str) -> Range:
        if self.low is not None or self.high is not None:
            raise ValueError(f"{owner}: give low and high, or levels, not both.")
        levels = check_levels(self.levels, owner)
        object.__setattr__(self, "levels", levels)
        return scale_of_levels(levels, self.log)

    def _steps(self, owner: str) -> Range:
        if self.levels is not None:
            raise ValueError(f"{owner}: a step goes with low and high. Leave out it or levels.")
        step = check_step(self.step, self._scale, owner)
        object.__setattr__(self, "step", step)
        return (LogSteps if self.log else Steps)(self._scale.low, self._scale.high, step)

    @property
    def _columns(self) -> tuple[str, ...]:
        return (self.name,)

    def _from_unit(self, unit: Floats, warp: Warp = PLAIN) -> Floats:
        return self._scale.from_unit(unit)

    def _to_unit(self, values: Floats, warp: Warp = PLAIN) -> Floats:
        return self._scale.to_unit(values)

    def _code(self, values: Floats) -> Floats:
        return self._scale.code(values)

    def _decode(self, coded: Floats) -> Floats:
        return self._scale.decode(coded)

    def _support(self) -> Floats:
        return np.array([[self._scale.low], [self._scale.high]])

    def _core(self) -> Floats:
        return self._support()

    def _measure(self, power: float) -> Measure:
        if not (count := self._scale.n_listed):
            return UniformPlusNormal()
        return Table(self._code(self._from_unit(midpoints(count))[:, None]), np.ones(count))

    def _density(self, values: Floats) -> Floats:
        if count := self._scale.n_listed:
            return np.full(len(values), 1 / count)
        return UniformPlusNormal().density(self._code(values[:, 0]))
