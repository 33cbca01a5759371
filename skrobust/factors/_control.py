"""Factors that the engineer sets."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from scipy import special, stats

from .._arguments import check_number
from .._typing import Floats
from ._measures import Measure, Table, UniformPlusNormal, midpoints
from ._ranged import Ranged
from ._scales import Range
from ._scipy import snapshot
from ._univariate import Univariate

_N_SETTINGS = 1024  # midpoints that stand for a uniform setting; far more than a design has levels
_REACH = 2.5  # a normal score: runs go as far as all but 0.6% of the parts made at an end
# Of the end of a range that is nearest to zero. Runs stop there, for fear of a pole at 0.
_NEAREST_TO_ZERO = 0.25
_N_BINS = 1024  # of the table of setting plus error, which would otherwise have millions of rows


@dataclass(frozen=True, repr=False)
class Control(Ranged):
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
    error : scipy distribution or pair of floats, default=None
        Internal noise, such as a tolerance: you ask for x, and the part gets ``x + e``. A pair,
        such as ``(-0.1, 0.1)``, is a min/max tolerance. The product must work for every e between
        those, as for a `Condition`, whose name is then such as ``"thickness error"``.
    relative_error : scipy distribution or pair of floats, default=None
        The same as a fraction: the part gets ``x * (1 + e)``.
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
    >>> Control("gap", 0.5, 2, error=(-0.05, 0.1))
    Control('gap', 0.5, 2.0, error=(-0.05, 0.1))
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
    # For a min/max tolerance it is uniform, and only tells designs where the parts may fall.
    _distribution: Univariate | None = field(init=False, default=None)
    _is_bounded: bool = field(init=False, default=False)
    _is_relative: bool = field(init=False, default=False)
    _scale: Range = field(init=False, compare=False)
    _run_scale: Range = field(init=False, compare=False)  # the values that runs may have

    def __post_init__(self) -> None:
        self._set_scale()
        if self.error is not None or self.relative_error is not None:
            self._set_error()
        object.__setattr__(self, "_run_scale", self._widened(*self._run_limits(self._owner)))

    @property
    def _details(self) -> str:
        error = ""
        if self._distribution:
            error = f", {self._error_name}={self._ends or self._distribution.description}"
        error += f", run_range={self.run_range}" if self.run_range else ""
        return self._values + error + self._unit_argument

    @property
    def _ends(self) -> tuple[float, float] | None:
        """The least and the greatest error, if it is a min/max tolerance."""
        error = getattr(self, self._error_name)
        return error if isinstance(error, tuple) else None

    @property
    def _error_name(self) -> str:
        return "relative_error" if self._is_relative else "error"

    def _set_error(self) -> None:
        if self.error is not None and self.relative_error is not None:
            raise ValueError(f"Control {self.name!r}: give error or relative_error, not both.")
        if self._scale.labels:
            raise ValueError(f"Control {self.name!r}: labels can have no error. Leave that out.")
        object.__setattr__(self, "_is_relative", self.error is None)
        owner, given = f"Control {self.name!r}, {self._error_name}", getattr(self, self._error_name)
        object.__setattr__(self, "_is_bounded", isinstance(given, tuple | list | np.ndarray))
        if isinstance(given, Real):
            raise TypeError(
                f"{owner} must be a scipy distribution, such as stats.norm(0, {given}), or the "
                f"ends of a min/max tolerance, such as (-{given}, {given}); got {given!r}."
            )
        given = _checked_ends(given, owner) if self._is_bounded else snapshot(given)
        object.__setattr__(self, self._error_name, given)
        dist = stats.uniform(given[0], given[1] - given[0]) if self._is_bounded else given
        distribution = Univariate(dist, owner)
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
        errors = self._ends or self._distribution.from_scores(np.array([-_REACH, 0, _REACH]))
        reached = np.append(self._realise(ends, np.array(errors)), ends)
        return self._scale.widened(*np.clip([reached.min(), reached.max()], least, most).tolist())

    def _runnable(self, values: Floats) -> Floats:
        """Return the nearest values at which the simulator may be run."""
        return self._run_scale.decode(self._run_scale.code(values))

    def _realise(self, settings: Floats, errors: Floats) -> Floats:
        """Return the values that the parts get."""
        return settings * (1 + errors) if self._is_relative else settings + errors

    def _measure(self, power: float) -> Measure:
        """Return the distribution of the value that a part gets, for a uniformly chosen setting.

        The density of the error is raised to `power`. For a normal error that divides its standard
        deviation by sqrt(power), and a closed form applies. Any other error is convolved with the
        settings numerically.
        """
        if self._distribution is None:
            return super()._measure(power)
        scale = self._scale
        settings = self._from_unit(midpoints(scale.n_listed or _N_SETTINGS))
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
        if not self._distribution:
            return super()._density(values)
        coded, measure = self._code(values[:, 0]), self._measure(1)
        if isinstance(measure, UniformPlusNormal):
            return measure.density(coded)
        table = measure.tabulated()
        grid = table.points[:, 0]
        return np.interp(coded, grid, table.masses / np.diff(grid).min(), left=0, right=0)


def _checked_ends(given: Any, owner: str) -> tuple[float, float]:
    """Return the ends of a min/max tolerance."""
    if len(given) != 2:
        raise TypeError(
            f"{owner}: a min/max tolerance is the least and the greatest error, such as "
            f"(-0.1, 0.1); got {given!r}."
        )
    low, high = (check_number(each, f"{owner}: an end") for each in given)
    if low >= high:
        remedy = f"For ±, write {-abs(low), abs(low)}" if low else "For no error, leave it None"
        remedy = f"Swap them, as in {high, low}" if low > high else remedy
        raise ValueError(
            f"{owner}: the least error ({low}) must come first, and be less than the greatest "
            f"({high}). {remedy}."
        )
    return low, high


def _binned(points: Floats, masses: Floats) -> Table:
    """Tabulate by linear binning: split each mass between the two nearest points of a grid."""
    grid = np.linspace(points.min(), points.max(), _N_BINS + 1)
    position = (points - grid[0]) / (grid[1] - grid[0])
    below = np.minimum(position.astype(int), _N_BINS - 1)
    upper_fraction = np.clip(position - below, 0, 1)
    totals = np.bincount(below.ravel(), (masses * (1 - upper_fraction)).ravel(), len(grid))
    totals += np.bincount(below.ravel() + 1, (masses * upper_fraction).ravel(), len(grid))
    return Table(grid[:, None], totals.astype(np.float64))
