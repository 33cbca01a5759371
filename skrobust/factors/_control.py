"""Factors that the engineer sets."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from scipy import special

from .._arguments import check_number
from .._typing import Floats
from ._base import Factor, check_name, check_unit
from ._distribution import PLAIN, Warp
from ._measures import Measure, Table, UniformPlusNormal, midpoints
from ._scales import LogSteps, Range, Steps, check_levels, check_step, scale_of_levels
from ._scipy import snapshot
from ._univariate import Univariate

_N_SETTINGS = 1024  # midpoints that stand for a uniform setting; far more than a design has levels
_REACH = 2.5  # a normal score: runs go as far as all but 0.6% of the parts made at an end
# Of the end of a range that is nearest to zero. Runs stop there, for fear of a pole at 0.
_NEAREST_TO_ZERO = 0.25
_N_BINS = 1024  # of the table of setting plus error, which would otherwise have millions of rows


@dataclass(frozen=True, repr=False)
class Control(Factor):
    """A factor that you can set: anywhere in a range, in steps, or to one of some levels.

    Parameters
    ----------
    name : str
        The factor's column in every table.
    low, high : float
        The ends of the range, in your own units.
    log : bool, default=False
        Whether to design, model and search on a logarithmic scale, as suits a range over decades.
    step : float, default=None
        Keeps the factor to `low`, ``low + step`` and so on, however many values that makes. It
        must divide the range. An integer step from a whole number gives integers.
    levels : list, default=None
        In place of a range: numbers, such as stock sizes, or labels, such as materials. Labels
        have no order. Write numbers as text if they only name things.
    error : scipy distribution, default=None
        Internal noise, such as a tolerance: you ask for x, and the part gets ``x + e``.
    relative_error : scipy distribution, default=None
        Internal noise as a fraction: the part gets ``x * (1 + e)``.
    run_range : pair of floats, default=None
        For a control with an error, the least and the greatest value at which the simulator may be
        run; ``(low, high)`` keeps every run in the range. If None, runs stay on the range's side of
        zero.
    unit : str, default=None
        Such as ``"mm"``. It is shown with the factor's values, and converts nothing.

    Notes
    -----
    Internal noise needs no column of its own. Run the simulator at exactly the values in the
    design; the evaluator adds the error through the fitted model. Parts made near an end fall
    beyond it, so `RobustDesign` and the search put some runs out there. A result is always inside.

    Examples
    --------
    >>> from scipy import stats
    >>> from skrobust import Control
    >>> Control("thickness", 1, 4, unit="mm")
    Control('thickness', 1.0, 4.0, unit='mm')
    >>> Control("R", 50, 150, relative_error=stats.norm(0, 0.02))
    Control('R', 50.0, 150.0, relative_error=norm(loc=0, scale=0.02))
    >>> Control("turns", 100, 5000, step=1)
    Control('turns', 100.0, 5000.0, step=1)
    >>> Control("material", levels=["steel", "brass"])
    Control('material', levels=['steel', 'brass'])
    """

    name: str
    low: float | None = None
    high: float | None = None
    log: bool = False
    _: KW_ONLY
    step: float | None = None
    levels: Sequence[Any] | None = None
    error: Any = field(default=None, compare=False)
    relative_error: Any = field(default=None, compare=False)
    run_range: tuple[float, float] | None = None
    unit: str | None = None
    _distribution: Univariate | None = field(init=False, default=None)
    _is_relative: bool = field(init=False, default=False)
    _scale: Range = field(init=False, compare=False)
    _run_scale: Range = field(init=False, compare=False)  # the values that runs may have

    def __post_init__(self) -> None:
        check_name(self.name)
        owner = f"Control {self.name!r}"
        check_unit(self.unit, owner)
        if not isinstance(self.log, bool | np.bool_):
            raise TypeError(f"{owner}: log must be True or False, got {self.log!r}.")
        scale = self._range(owner) if self.levels is None else self._levels(owner)
        object.__setattr__(self, "_scale", scale)
        has_error = self.error is not None or self.relative_error is not None
        if scale.labels and (self.log or has_error):
            raise ValueError(f"{owner}: labels can have no log scale or error. Leave those out.")
        if self.log and scale.low <= 0:
            raise ValueError(
                f"{owner}: a log scale needs positive values, but this starts at {scale.low}. "
                "Raise that above zero, or leave log False."
            )
        if self.step is not None:
            object.__setattr__(self, "_scale", self._steps(owner))
        if has_error:
            self._set_error()
        object.__setattr__(self, "_run_scale", self._widened(*self._run_limits(owner)))

    def __repr__(self) -> str:
        return f"Control({self.name!r}, {self._details})"

    @property
    def _details(self) -> str:
        values = f"levels={list(self.levels)}" if self.levels else f"{self.low!r}, {self.high!r}"
        values += f", step={self.step!r}" if self.step else ""
        error = (
            f", {self._error_name}={self._distribution.description}" if self._distribution else ""
        )
        error += f", run_range={self.run_range}" if self.run_range else ""
        return values + (", log=True" if self.log else "") + error + self._unit_argument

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
    def _error_name(self) -> str:
        return "relative_error" if self._is_relative else "error"

    def _set_error(self) -> None:
        if self.error is not None and self.relative_error is not None:
            raise ValueError(f"Control {self.name!r}: give error or relative_error, not both.")
        object.__setattr__(self, "_is_relative", self.error is None)
        owner = f"Control {self.name!r}, {self._error_name}"
        object.__setattr__(self, self._error_name, snapshot(getattr(self, self._error_name)))
        distribution = Univariate(getattr(self, self._error_name), owner)
        object.__setattr__(self, "_distribution", distribution)
        low, high = self._scale.low, self._scale.high
        setting = np.array(max(low, high, key=abs))
        reached = self._realise(setting, distribution.from_scores(special.ndtri([0.05, 0.95])))
        spread = np.ptp(np.append(reached, setting))
        if spread > high - low:
            raise ValueError(
                f"{owner}: the error spans {spread:.4g}, which is wider than the range, "
                f"{low} to {high}. An error lies about 0, and a relative one is a "
                "fraction (0.05 for 5%). Correct it, widen the range, or declare a Noise."
            )

    def _run_limits(self, owner: str) -> tuple[float, float]:
        """Return the values that no run may pass."""
        low, high = self._scale.low, self._scale.high
        if self.run_range is None:
            return (
                _NEAREST_TO_ZERO * low if low >= 0 else -np.inf,
                _NEAREST_TO_ZERO * high if high <= 0 else np.inf,
            )
        if not self._distribution or self.levels:
            raise ValueError(
                f"{owner}: only an error on a range takes runs beyond it. Leave out run_range."
            )
        if not np.iterable(self.run_range) or np.shape(self.run_range) != (2,):
            raise TypeError(
                f"{owner}: run_range must be the least and the greatest value that may be run, "
                f"such as {low, high}; got {self.run_range!r}."
            )
        least, most = (check_number(end, f"{owner}: an end of run_range") for end in self.run_range)
        if least > low or most < high or (self.log and least <= 0):
            raise ValueError(
                f"{owner}: run_range={least, most} must hold the whole range, {low} to {high}"
                + ", and be positive" * self.log
                + ". Widen it, or narrow the range."
            )
        object.__setattr__(self, "run_range", (least, most))
        return least, most

    def _widened(self, least: float, most: float) -> Range:
        """Return the scale, taken as far as the errors go within these limits."""
        if not self._distribution:
            return self._scale
        ends = self._support()
        parts = self._realise(ends, self._distribution.from_scores(np.array([-_REACH, 0, _REACH])))
        reached = np.append(parts, ends)
        return self._scale.widened(*np.clip([reached.min(), reached.max()], least, most).tolist())

    def _runnable(self, values: Floats) -> Floats:
        """Return the nearest values at which the simulator may be run."""
        return self._run_scale.decode(self._run_scale.code(values))

    def _realise(self, settings: Floats, errors: Floats) -> Floats:
        """Return the values that the parts get."""
        return settings * (1 + errors) if self._is_relative else settings + errors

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
        """Return the distribution of the value that a part gets, for a uniformly chosen setting.

        The density of the error is raised to `power`. For a normal error that divides its standard
        deviation by sqrt(power), and a closed form applies. Any other error is convolved with the
        settings numerically.
        """
        scale = self._scale
        settings = self._from_unit(midpoints(scale.n_listed or _N_SETTINGS))
        if self._distribution is None and scale.n_listed:
            return Table(self._code(settings[:, None]), np.ones(len(settings)))
        if self._distribution is None:
            return UniformPlusNormal()
        if self._distribution.normal_deviation and not (
            self._is_relative or self.log or scale.n_listed
        ):
            return UniformPlusNormal(
                self._distribution.normal_deviation / (scale.high - scale.low) / np.sqrt(power)
            )
        errors, (offset, width) = self._distribution.measure(power), self._distribution.coding
        coded = self._code(self._realise(settings, offset + width * errors.points))
        return _binned(np.clip(coded, -3, 4), errors.masses[:, None])

    def _density(self, values: Floats) -> Floats:
        if self._scale.n_listed and not self._distribution:
            return np.full(len(values), 1 / self._scale.n_listed)
        coded, measure = self._code(values[:, 0]), self._measure(1)
        if isinstance(measure, UniformPlusNormal):
            return measure.density(coded)
        table = measure.tabulated()
        grid = table.points[:, 0]
        return np.interp(coded, grid, table.masses / np.diff(grid).min(), left=0, right=0)


def _binned(points: Floats, masses: Floats) -> Table:
    """Tabulate by linear binning: split each mass between the two nearest points of a grid."""
    grid = np.linspace(points.min(), points.max(), _N_BINS + 1)
    position = (points - grid[0]) / (grid[1] - grid[0])
    below = np.minimum(position.astype(int), _N_BINS - 1)
    upper_fraction = np.clip(position - below, 0, 1)
    totals = np.bincount(below.ravel(), (masses * (1 - upper_fraction)).ravel(), len(grid))
    totals += np.bincount(below.ravel() + 1, (masses * upper_fraction).ravel(), len(grid))
    return Table(grid[:, None], totals.astype(np.float64))
