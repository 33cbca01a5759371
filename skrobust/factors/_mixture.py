"""Controls that sum to a total, and their blends in a user's table."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import check_number
from .._display import with_unit
from .._tables import rows
from .._typing import Floats
from ._base import Factor, check_name, check_unit
from ._control import Control
from ._distribution import PLAIN, Warp
from ._measures import Measure, Table, sobol_points
from ._scales import Range
from ._simplex import ROUNDING, Simplex

_N_BLENDS = 2048  # that stand for the whole simplex in a design criterion

# Of the total. So small a gap may come from single precision, or from a balance's graduation.
_ALWAYS_ACCEPTED = 0.005
# The coarsest rounding is to whole numbers, and leaves at least this many steps in the total.
_FEWEST_STEPS = 50
_N_FINER_DIGITS = 3  # beyond which rounding cannot add up to more than is always accepted
_N_DEVIATIONS = 4.5  # that a sum of rounding errors exceeds about once in 150,000 rows
# A zero may be a trace that was rounded away. Were all zeros taken so, in a long list of parts
# they would explain a part that was forgotten.
_MOST_TRACES = 4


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


def check_blends(mixture: Mixture, amounts: pd.DataFrame, what: str) -> None:
    """Refuse the rows that miss the total by more than the rounding of their digits explains."""
    sums = amounts.to_numpy().sum(axis=1)
    gaps, total = np.abs(sums - mixture.total), mixture.total
    if (gaps <= _ALWAYS_ACCEPTED * total).all():
        return
    errors, is_zero = _rounding_errors(amounts.to_numpy(), total), amounts.to_numpy() == 0
    errors[is_zero & (is_zero.cumsum(axis=1) > _MOST_TRACES)] = 0
    traces, others = errors * is_zero, errors * ~is_zero
    likely = _N_DEVIATIONS * np.sqrt((others**2).sum(axis=1) / 3)  # each is uniform
    explained = np.minimum(others.sum(axis=1), likely) + traces.sum(axis=1) * (sums < total)
    allowed = np.maximum(explained, _ALWAYS_ACCEPTED * total)
    if (is_off := gaps > allowed + ROUNDING * total).any():
        found, wanted = (with_unit(f"{x:.6g}", mixture.unit) for x in (sums[is_off][0], total))
        raise ValueError(
            f"The parts {list(amounts)} of {what} sum to {found}, not {wanted}, in "
            f"{rows(amounts.index[is_off])}. Correct the amounts, or the Mixture's total. If they "
            "are only proportions, scale each row to the total."
        )


def rounding_allowances(mixture: Mixture, amounts: Floats) -> Floats:
    """Return how far each amount of some accepted blends may lie from that which was meant."""
    gaps = np.abs(amounts.sum(axis=1, keepdims=True) - mixture.total)
    return _rounding_errors(amounts, mixture.total) + gaps


def _rounding_errors(amounts: Floats, total: float) -> Floats:
    """Return half a unit of each amount's last digit."""
    coarsest = min(int(np.floor(np.log10(total / _FEWEST_STEPS))), 0)
    errors = np.zeros_like(amounts)
    for step in 10.0 ** np.arange(coarsest - _N_FINER_DIGITS, coarsest + 1):
        errors[np.abs(amounts / step - np.rint(amounts / step)) < 1e-3] = step / 2
    return errors


def balanced(mixture: Mixture, amounts: Floats) -> Floats:
    """Share out what rounding took from the total. Parts on a bound stay there if they can."""
    simplex, gaps = mixture._simplex, mixture.total - amounts.sum(axis=1, keepdims=True)
    rooms = np.maximum(np.minimum(amounts - simplex.lows, simplex.highs - amounts), 0)
    rooms = np.where(rooms.sum(axis=1, keepdims=True) >= np.abs(gaps), rooms, np.abs(amounts))
    shares = rooms / np.maximum(rooms.sum(axis=1, keepdims=True), ROUNDING * mixture.total)
    return np.where(np.abs(gaps) > ROUNDING * mixture.total, amounts + gaps * shares, amounts)
