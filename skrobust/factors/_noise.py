"""Factors that vary outside the engineer's control."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self

import numpy as np

from .._tables import has_column_names, read_table, without_blank_rows
from .._typing import Floats
from ._base import Factor, check_name, check_unit
from ._correlated import CorrelatedNormal
from ._discrete import WeightedLevels, check_weights
from ._distribution import Distribution
from ._measures import Measure
from ._samples import Samples
from ._scales import Range, check_levels
from ._scipy import snapshot
from ._univariate import Univariate
from ._warp import Warp

_FEWEST_SAMPLES = 10


@dataclass(frozen=True, repr=False)
class Noise(Factor):
    """A factor that you can set in the simulator, but that varies at random in use.

    Parameters
    ----------
    name : str or list of str
        The factor's column in every table, or the columns of correlated noise.
    dist : scipy distribution
        How the factor varies, in your own units. Any one-dimensional distribution serves:
        frozen, like ``stats.norm(100, 3)``, or new-style, like ``stats.Normal(mu=100, sigma=3)``.
        A list of names takes ``stats.multivariate_normal(mean, cov)``.
    levels : list, default=None
        In place of `dist`: the few numbers or labels that occur. Designs run each equally often.
    weights : list or dict, default=None
        How often each level occurs, in any proportion; equally if None.
    unit : str or list of str, default=None
        Such as ``"V"``; for several names, one for all or one for each. It is shown with the
        factor's values, and converts nothing.

    Notes
    -----
    Separate `Noise` objects are independent. A bounded factor prints its range, which is worth
    a look, because scipy's arguments are not always in your units.

    Examples
    --------
    >>> from scipy import stats
    >>> from skrobust import Noise
    >>> Noise("voltage", stats.norm(100, 3), unit="V")
    Noise('voltage', norm(loc=100, scale=3), unit='V')
    >>> Noise("gain", stats.uniform(50, 250))
    Noise('gain', uniform(loc=50, scale=250), from 50 to 300)
    >>> Noise(["a", "b"], stats.multivariate_normal([0, 5], [[1, 1], [1, 4]]))
    Noise(['a', 'b'], multivariate_normal(mean=[0.0, 5.0], cov=[[1.0, 1.0], [1.0, 4.0]]))
    >>> Noise("supplier", levels=["north", "south"], weights=[3, 1])
    Noise('supplier', levels=['north', 'south'], weights=[3.0, 1.0])
    """

    name: str | Sequence[str]
    dist: Any = field(default=None, compare=False)
    _: KW_ONLY
    levels: Sequence[Any] | None = field(default=None, compare=False)
    weights: Any = field(default=None, compare=False)
    unit: str | Sequence[str | None] | None = None
    _distribution: Distribution = field(init=False)
    _scale: Range = field(init=False, compare=False)

    def __post_init__(self) -> None:
        if np.iterable(self.name) and not isinstance(self.name, str | set):
            object.__setattr__(self, "name", tuple(self.name))
        for column in self._columns or ("",):
            check_name(column)
        self._set_unit()
        object.__setattr__(self, "dist", snapshot(self.dist))
        object.__setattr__(self, "_distribution", self._make_distribution())
        object.__setattr__(self, "_scale", self._distribution.scale)

    @classmethod
    def from_samples(cls, frame: Any, *, unit: str | Sequence[str | None] | None = None) -> Self:
        """Declare noise by measured data, with whatever dependence its columns have.

        Parameters
        ----------
        frame : DataFrame, named Series or mapping of columns
            A numeric column for each noise factor, and at least 10 rows.
        unit : str or list of str, default=None
            One for all the columns, or one for each.

        Returns
        -------
        Noise
            One object for all the columns. Designs stay within the range of the data.

        Examples
        --------
        >>> from skrobust import Noise
        >>> Noise.from_samples({"heat": range(12), "damp": [1, 3, 2] * 4})
        Noise(['heat', 'damp'], <12 samples>)
        """
        frame = frame.to_frame() if hasattr(frame, "to_frame") else frame
        if not has_column_names(frame):
            raise TypeError("Noise.from_samples needs named columns. Pass a DataFrame.")
        table = read_table(without_blank_rows(frame, None, "the samples"), what="the samples")
        if len(table) < _FEWEST_SAMPLES:
            raise ValueError(
                f"Noise {list(table)}: {len(table)} rows are too few samples. Give at least "
                f"{_FEWEST_SAMPLES}, or declare a distribution."
            )
        for name in table.columns[table.nunique() == 1]:
            raise ValueError(f"Noise {name!r} is constant in the samples. Leave that column out.")
        return cls(list(table), Samples(table.to_numpy()), unit=unit)

    def __repr__(self) -> str:
        return f"Noise({self._label}, {self._details})"

    @property
    def _details(self) -> str:
        support, limits = self._distribution.support, ""
        if self._distribution.width == 1 and np.isfinite(support).any() and not self.levels:
            limits = ", from {:.10g} to {:.10g}".format(*support[:, 0])
        return self._distribution.description + limits + self._unit_argument

    @property
    def _label(self) -> str:
        return repr(self.name if isinstance(self.name, str) else list(self.name))

    def _set_unit(self) -> None:
        if isinstance(self.unit, list):
            object.__setattr__(self, "unit", tuple(self.unit))
        if len(self._units) != len(self._columns):
            raise ValueError(
                f"Noise {self._label} has {len(self._units)} units. Give one, or one for each name."
            )
        for unit in self._units:
            check_unit(unit, f"Noise {self._label}")

    def _make_distribution(self) -> Distribution:
        owner = f"Noise {self._label}"
        if self.levels is not None or self.weights is not None:
            return self._distribution_of_levels(owner)
        if isinstance(self.dist, Distribution):
            return self.dist
        if len(self._columns) > 1 or (isinstance(self.name, tuple) and hasattr(self.dist, "cov")):
            return CorrelatedNormal(self.dist, len(self._columns), owner)
        return Univariate(self.dist, owner)

    def _distribution_of_levels(self, owner: str) -> Distribution:
        if self.dist is not None or len(self._columns) > 1:
            raise ValueError(f"{owner}: levels and weights take one name and no distribution.")
        levels = check_levels(self.levels, owner)
        weights = None if self.weights is None else check_weights(self.weights, levels, owner)
        object.__setattr__(self, "levels", levels)
        object.__setattr__(self, "weights", weights)
        return WeightedLevels(levels, weights)

    @property
    def _columns(self) -> tuple[Any, ...]:
        return self.name if isinstance(self.name, tuple) else (self.name,)

    def _from_unit(self, unit: Floats, warp: Warp) -> Floats:
        return self._distribution.from_unit(unit, warp)

    def _to_unit(self, values: Floats, warp: Warp) -> Floats:
        return self._distribution.to_unit(values, warp)

    def _code(self, values: Floats) -> Floats:
        return self._distribution.code(values)

    def _decode(self, coded: Floats) -> Floats:
        return self._distribution.decode(coded)

    def _support(self) -> Floats:
        return self._distribution.support

    def _core(self) -> Floats:
        return self._distribution.core()

    def _measure(self, power: float) -> Measure:
        return self._distribution.measure(power)

    def _density(self, values: Floats) -> Floats:
        return self._distribution.density(values)
