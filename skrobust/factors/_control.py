"""Factors that the engineer sets."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from scipy import special

from .._arguments import check_number
from .._typing import Floats
from ._base import Factor, check_name
from ._distribution import Distribution
from ._measures import Blurred, Measure, Table, midpoints
from ._warp import PLAIN, Warp

_N_SETTINGS = 1024
_N_BINS = 1024


@dataclass(frozen=True, repr=False)
class Control(Factor):
    """A continuous factor that you can set anywhere in a range.

    Parameters
    ----------
    name : str
        The factor's column in every table.
    low, high : float
        The ends of the range, in your own units.
    error : scipy distribution, default=None
        Internal noise, such as a tolerance: you ask for x, and the part gets ``x + e``.
    relative_error : scipy distribution, default=None
        Internal noise as a fraction: the part gets ``x * (1 + e)``.

    Notes
    -----
    Internal noise needs no column of its own. Run the simulator at exactly the values in the
    design; the evaluator adds the error through the fitted model.

    Examples
    --------
    >>> from scipy import stats
    >>> from skrobust import Control
    >>> Control("thickness", 1, 4)
    Control('thickness', 1.0, 4.0)
    >>> Control("R", 50, 150, relative_error=stats.norm(0, 0.02))
    Control('R', 50.0, 150.0, relative_error=norm(loc=0, scale=0.02))
    """

    name: str
    low: float
    high: float
    _: KW_ONLY
    error: Any = field(default=None, compare=False)
    relative_error: Any = field(default=None, compare=False)
    _law: Distribution | None = field(init=False, default=None)
    _is_relative: bool = field(init=False, default=False)

    def __post_init__(self) -> None:
        check_name(self.name)
        for bound in ("low", "high"):
            value = check_number(getattr(self, bound), f"Control {self.name!r}: {bound}")
            object.__setattr__(self, bound, value)
        if self.low >= self.high:
            raise ValueError(
                f"Control {self.name!r}: low ({self.low}) must be less than high ({self.high}). "
                "Swap the bounds or, if the value is fixed, leave the factor out."
            )
        if self.error is not None or self.relative_error is not None:
            self._set_error()

    def __repr__(self) -> str:
        error = f", {self._error_name}={self._law.description}" if self._law else ""
        return f"Control({self.name!r}, {self.low!r}, {self.high!r}{error})"

    @property
    def _error_name(self) -> str:
        return "relative_error" if self._is_relative else "error"

    def _set_error(self) -> None:
        if self.error is not None and self.relative_error is not None:
            raise ValueError(f"Control {self.name!r}: give error or relative_error, not both.")
        object.__setattr__(self, "_is_relative", self.error is None)
        owner = f"Control {self.name!r}, {self._error_name}"
        law = Distribution(getattr(self, self._error_name), owner)
        object.__setattr__(self, "_law", law)
        setting = np.array(max(self.low, self.high, key=abs))
        reached = self._realise(setting, law.from_scores(special.ndtri([0.05, 0.95])))
        spread = np.ptp(np.append(reached, setting))
        if spread > self.high - self.low:
            raise ValueError(
                f"{owner}: the error spans {spread:.4g}, which is wider than the range, "
                f"{self.low} to {self.high}. An error lies about 0, and a relative one is a "
                "fraction (0.05 for 5%). Correct it, widen the range, or declare a Noise."
            )

    def _realise(self, settings: Floats, errors: Floats) -> Floats:
        """Return the values that the parts get."""
        return settings * (1 + errors) if self._is_relative else settings + errors

    @property
    def _columns(self) -> tuple[str, ...]:
        return (self.name,)

    def _from_unit(self, unit: Floats, warp: Warp = PLAIN) -> Floats:
        return self._decode(unit)

    def _to_unit(self, values: Floats, warp: Warp = PLAIN) -> Floats:
        return self._code(values)

    def _code(self, values: Floats) -> Floats:
        return (values - self.low) / (self.high - self.low)

    def _decode(self, coded: Floats) -> Floats:
        # This form hits both bounds exactly; the clip removes rounding in between.
        return np.clip((1 - coded) * self.low + coded * self.high, self.low, self.high)

    def _support(self) -> Floats:
        return np.array([[self.low], [self.high]])

    def _core(self) -> Floats:
        return self._support()

    def _measure(self, power: float) -> Measure:
        if self._law is None:
            return Blurred()
        if self._law.normal_deviation and not self._is_relative:
            return Blurred(self._law.normal_deviation / (self.high - self.low) / np.sqrt(power))
        errors = self._law.measure(power)
        offset, scale = self._law.coding
        settings = self._decode(midpoints(_N_SETTINGS))
        coded = self._code(self._realise(settings, offset + scale * errors.points))
        return _binned(np.clip(coded, -3, 4), errors.masses[:, None])

    def _density(self, values: Floats) -> Floats:
        coded, measure = self._code(values[:, 0]), self._measure(1)
        if isinstance(measure, Blurred):
            return measure.density(coded)
        table = measure.tabulated()
        grid = table.points[:, 0]
        return np.interp(coded, grid, table.masses / np.diff(grid).min(), left=0, right=0)


def _binned(points: Floats, masses: Floats) -> Table:
    """Share each point's mass between its two neighbours on an even grid."""
    grid = np.linspace(points.min(), points.max(), _N_BINS + 1)
    position = (points - grid[0]) / (grid[1] - grid[0])
    below = np.minimum(position.astype(int), _N_BINS - 1)
    upper_share = np.clip(position - below, 0, 1)
    totals = np.bincount(below.ravel(), (masses * (1 - upper_share)).ravel(), len(grid))
    totals += np.bincount(below.ravel() + 1, (masses * upper_share).ravel(), len(grid))
    return Table(grid[:, None], totals.astype(np.float64))
