"""Factors at every value of which the product must work."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from .._typing import Floats
from ._distribution import PLAIN, Warp
from ._ranged import Ranged
from ._scales import Range

# Of a design's runs. The worst condition mostly lies at an end, where a model is least sure.
AT_EACH_END = 1 / 8


@dataclass(frozen=True, repr=False)
class Condition(Ranged):
    """A factor at every value of which the product must work, such as a range of temperature.

    No value has a probability. Each objective and constraint is judged at its own worst
    condition, unless its ``at`` names one. A part is out of specification if it is out at any.

    Parameters
    ----------
    name : str
        The factor's column in every table of runs.
    low, high : float
        The ends of the range, in your own units. The worst condition may lie between them.
    log : bool, default=False
        Whether to design and model on a logarithmic scale, as suits a range over decades.
    levels : list, default=None
        In place of a range: numbers, or labels such as the names of load cases.
    unit : str, default=None
        Such as ``"°C"``. It is shown with the factor's values, and converts nothing.

    Examples
    --------
    >>> from skrobust import Condition
    >>> Condition("T", -40, 125, unit="°C")
    Condition('T', -40.0, 125.0, unit='°C')
    >>> Condition("case", levels=["braking", "cornering"])
    Condition('case', levels=['braking', 'cornering'])
    """

    name: str
    low: float | None = None
    high: float | None = None
    log: bool = False
    _: KW_ONLY
    levels: Sequence[Any] | None = None
    unit: str | None = None
    _scale: Range = field(init=False, compare=False)
    step = _distribution = None

    def __post_init__(self) -> None:
        self._set_scale()

    @property
    def _details(self) -> str:
        return self._values + self._unit_argument

    @property
    def _usual(self) -> float:
        """The value where none is asked for: the middle of the range, or the first level."""
        if not self.levels:
            return float(self._scale.decode(np.array(0.5)))
        return self._scale.read(self.levels[0], self._owner)

    def _from_unit(self, unit: Floats, warp: Warp = PLAIN) -> Floats:
        if self.levels:
            return self._scale.from_unit(unit)
        return self._scale.from_unit(with_ends(unit))

    def _to_unit(self, values: Floats, warp: Warp = PLAIN) -> Floats:
        if self.levels:
            return self._scale.to_unit(values)
        return AT_EACH_END + (1 - 2 * AT_EACH_END) * self._scale.code(values)


def with_ends(unit: Floats) -> Floats:
    """Stretch evenly spread points of [0, 1], so that the outer ones lie on its ends."""
    return ((unit - AT_EACH_END) / (1 - 2 * AT_EACH_END)).clip(0, 1)


def checked_at(at: Any, owner: str) -> dict[str, Any] | None:
    """Return a copy of the argument `at`, which maps conditions to values; None if it is empty."""
    if at is None:
        return None
    at = at.to_dict() if hasattr(at, "to_dict") else at
    if not isinstance(at, Mapping) or any(np.ndim(each) for each in at.values()):
        raise TypeError(
            f"{owner}: at must give one value for each condition that it names, as in "
            f"at={{'T': 25}}; got {at!r}."
        )
    return {name: x.item() if isinstance(x, np.generic) else x for name, x in at.items()} or None
