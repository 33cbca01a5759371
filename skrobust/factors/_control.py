"""Factors that the engineer sets."""

from dataclasses import dataclass

import numpy as np

from .._arguments import check_number
from .._typing import Floats
from ._base import Factor


@dataclass(frozen=True, repr=False)
class Control(Factor):
    """A continuous factor that you can set anywhere in a range.

    Parameters
    ----------
    name : str
        The factor's column in every table.
    low, high : float
        The ends of the range, in your own units.

    Examples
    --------
    >>> from skrobust import Control
    >>> Control("thickness", 1, 4)
    Control('thickness', 1.0, 4.0)
    """

    name: str
    low: float
    high: float

    def __post_init__(self) -> None:
        self._check_name()
        for bound in ("low", "high"):
            value = check_number(getattr(self, bound), f"Control {self.name!r}: {bound}")
            object.__setattr__(self, bound, value)
        if self.low >= self.high:
            raise ValueError(
                f"Control {self.name!r}: low ({self.low}) must be less than high ({self.high}). "
                "Swap the bounds or, if the value is fixed, leave the factor out."
            )

    def __repr__(self) -> str:
        return f"Control({self.name!r}, {self.low!r}, {self.high!r})"

    def _from_unit(self, unit: Floats, alpha: float = 1.0) -> Floats:
        # This form hits both bounds exactly; the clip removes rounding in between.
        return np.clip((1 - unit) * self.low + unit * self.high, self.low, self.high)

    def _to_unit(self, values: Floats, alpha: float = 1.0) -> Floats:
        return (values - self.low) / (self.high - self.low)

    def _support(self) -> tuple[float, float]:
        return self.low, self.high

    def _core(self) -> tuple[float, float]:
        return self.low, self.high
