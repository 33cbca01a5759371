"""The interface of every kind of factor, so that no other module branches on kinds.

Values are arrays with a row for each run and a column for each of the factor's `_columns`. They
come in three kinds of units:

- The user's units, in which a label is held as its position among the sorted labels.
- The unit cube, in which space-filling designs are built. Its coordinates are called levels.
- Coded units, in which correlations are measured. A control's range spans [0, 1], and so does the
  mean +- 3 sd of a noise factor. Each label has a column of its own.

Other packages reach these methods through `FactorSpace`.
"""

from abc import ABC, abstractmethod
from dataclasses import fields
from typing import Any, Self

from .._display import html_table
from .._pickling import Parcel
from .._typing import Floats
from ._distribution import Distribution, Warp
from ._measures import Measure
from ._scales import Range


class Factor(ABC):
    """One input of the simulator, or several that vary together."""

    _distribution: Distribution | None  # how it varies at random, if it does
    _scale: Range  # how its values are spaced and shown
    unit: Any  # the name of the user's unit, such as "mm"

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # A value that never changes needs no copy, and scipy's copies are not all faithful.
        return self

    def __reduce__(self: Any) -> tuple[Any, ...]:
        arguments = {each.name: getattr(self, each.name) for each in fields(self) if each.init}
        return Parcel(type(self), **arguments), ()

    def _repr_html_(self) -> str:
        return html_table(type(self).__name__, [(", ".join(self._columns), self._details)])

    @property
    @abstractmethod
    def _details(self) -> str:
        """The arguments after the name, as they print."""

    @property
    @abstractmethod
    def _columns(self) -> tuple[str, ...]:
        """The names of the factor's columns."""

    @property
    def _scales(self) -> tuple[Range, ...]:
        """The scale of each column."""
        return (self._scale,) * len(self._columns)

    @property
    def _units(self) -> tuple[str | None, ...]:
        """The name of each column's unit."""
        return self.unit if isinstance(self.unit, tuple) else (self.unit,) * len(self._columns)

    @property
    def _unit_argument(self) -> str:
        unit = list(self.unit) if isinstance(self.unit, tuple) else self.unit
        return f", unit={unit!r}" if unit else ""

    @abstractmethod
    def _from_unit(self, unit: Floats, warp: Warp) -> Floats:
        """Map levels in [0, 1] to the user's units; `warp` spreads the levels of noise."""

    @abstractmethod
    def _to_unit(self, values: Floats, warp: Warp) -> Floats:
        """Invert `_from_unit`."""

    @abstractmethod
    def _code(self, values: Floats) -> Floats:
        """Map the user's units to the coded units in which theta is given."""

    @abstractmethod
    def _decode(self, coded: Floats) -> Floats:
        """Invert `_code`, onto values that the factor can take."""

    @abstractmethod
    def _support(self) -> Floats:
        """Return two rows: the least and the greatest values that the factor can take."""

    @abstractmethod
    def _core(self) -> Floats:
        """Return two rows: the ends of the central range, which a study's runs ought to span."""

    @abstractmethod
    def _measure(self, power: float) -> Measure:
        """Return the input's distribution in coded units, with the noise density to `power`."""

    @abstractmethod
    def _density(self, values: Floats) -> Floats:
        """Return the density of the simulator's input at each row, in coded units."""


def check_name(name: Any) -> None:
    """Insist on a name that can head a column."""
    if not isinstance(name, str):
        raise TypeError(
            f"A factor's first argument is its name, a string such as 'x'; got {name!r}."
        )
    if not name.strip():
        raise ValueError(f"The factor name {name!r} is blank. Give the factor a name.")


def check_unit(unit: Any, owner: str) -> None:
    """Insist on a text, or None."""
    if not (unit is None or isinstance(unit, str)):
        raise TypeError(f"{owner}: unit must be a text, such as 'mm', or None; got {unit!r}.")
