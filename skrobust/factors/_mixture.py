"""Controls that sum to a total."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np

from .._arguments import check_number
from .._typing import Floats
from ._base import Factor, check_name, check_unit
from ._control import Control
from ._measures import Measure, Table, sobol_points
from ._scales import Range
from ._simplex import ROUNDING, Simplex
from ._warp import PLAIN, Warp

_N_BLENDS = 2048  # that stand for the whole simplex in a design criterion


@dataclass(frozen=True, repr=False)
class Mixture(Factor):
    """Controls that sum to a total, such as the ingredients of a recipe. Each has a column.

    Parameters
    ----------
    parts : dict
        The least and the greatest amount of each part, by name.
    total : float, default=1
        What the amounts sum to, such as 100 for percentages.
    unit : str, default=None
        Such as ``"%"``. It is shown with the amounts, and converts nothing.

    Notes
    -----
    A part's range is narrowed to what the bounds of the others allow. A table whose blends miss
    the total by more than rounding is refused.

    Examples
    --------
    >>> from skrobust import MaximinLHD, Mixture
    >>> glue = Mixture({"resin": (40, 80), "hardener": (10, 30), "filler": (0, 50)}, total=100)
    >>> X = MaximinLHD([glue], n_runs=12, random_state=0).generate()
    >>> X.sum(axis=1).round(9).unique()
    array([100.])
    >>> X.max().round(9).tolist()
    [80.0, 30.0, 50.0]
    """

    parts: Mapping[str, tuple[float, float]] = field(compare=False)
    total: float = 1
    _: KW_ONLY
    unit: str | None = None
    _controls: tuple[Control, ...] = field(init=False)  # each part, over the range it can reach
    _simplex: Simplex = field(init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "parts", MappingProxyType(_check_parts(self.parts)))
        owner = f"Mixture {list(self.parts)}"
        check_unit(self.unit, owner)
        object.__setattr__(self, "total", check_number(self.total, f"{owner}: total"))
        lows, highs = np.transpose(list(self.parts.values()))
        _check_total(lows.sum(), highs.sum(), self.total, owner)
        simplex = Simplex(lows, highs, self.total)
        ranges = zip(self.parts, simplex.lows, simplex.highs, strict=True)
        controls = tuple(Control(name, low, high, unit=self.unit) for name, low, high in ranges)
        object.__setattr__(self, "_simplex", simplex)
        object.__setattr__(self, "_controls", controls)

    def __repr__(self) -> str:
        return f"Mixture({self._details})"

    @property
    def _details(self) -> str:
        return f"{dict(self.parts)}, total={self.total!r}{self._unit_argument}"

    @property
    def _columns(self) -> tuple[str, ...]:
        return tuple(self.parts)

    @property
    def _scales(self) -> tuple[Range, ...]:
        return tuple(each._scale for each in self._controls)

    def _from_unit(self, unit: Floats, warp: Warp = PLAIN) -> Floats:
        return self._simplex.amounts(unit)

    def _to_unit(self, values: Floats, warp: Warp = PLAIN) -> Floats:
        return self._simplex.code(values)

    def _code(self, values: Floats) -> Floats:
        return self._simplex.code(values)

    def _decode(self, coded: Floats) -> Floats:
        return self._simplex.amounts(coded)

    def _support(self) -> Floats:
        return np.array([self._simplex.lows, self._simplex.highs])

    def _core(self) -> Floats:
        return self._support()

    def _measure(self, power: float) -> Measure:
        blends = self._simplex.spread(sobol_points(len(self.parts), _N_BLENDS))
        return Table(blends, np.ones(_N_BLENDS))

    def _density(self, values: Floats) -> Floats:
        """Return 1, the density relative to the uniform distribution on the blends."""
        return np.ones(len(values))


def _check_parts(parts: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(parts, Mapping) or len(parts) < 2:
        raise (ValueError if isinstance(parts, Mapping) else TypeError)(
            "A Mixture takes the bounds of two or more parts by name, as in "
            f"{{'resin': (0.4, 0.8), 'filler': (0, 1)}}; got {parts!r}."
        )
    checked = {}
    for name, bounds in parts.items():
        check_name(name)
        owner = f"Mixture part {name!r}"
        if np.ndim(bounds) != 1 or len(bounds) != 2:
            raise TypeError(f"{owner}: give its bounds as (low, high), not {bounds!r}.")
        low, high = (check_number(each, f"{owner}: a bound") for each in bounds)
        if low == high:
            raise ValueError(f"{owner} is always {low:g}. Leave it out, and take that off total.")
        if not 0 <= low < high:
            raise ValueError(f"{owner} has the bounds {bounds!r}. Give 0 <= low < high.")
        checked[name] = low, high
    return checked


def _check_total(least: float, most: float, total: float, owner: str) -> None:
    margin = 2 * ROUNDING * abs(total)
    if least + margin < total < most - margin:
        return
    which, found, remedy = (
        ("lower", least, "Lower some") if total <= least + margin else ("upper", most, "Raise some")
    )
    leaves = "only one blend" if abs(found - total) <= margin else "no blend"
    raise ValueError(
        f"{owner}: the {which} bounds sum to {found:.12g}, which leaves {leaves} with a total of "
        f"{total:.12g}. {remedy}, or change total: it is 100 for percentages, and 1 for fractions."
    )
