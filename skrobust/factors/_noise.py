"""Factors that vary outside the engineer's control."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self

import numpy as np
from scipy import special

from .._arguments import check_number
from .._tables import has_column_names, read_table, without_blank_rows
from .._typing import Floats
from ._base import Factor, check_name, check_unit
from ._copula import Copula, CorrelatedNormal, range_of
from ._distribution import Distribution, Rule, Warp, moments_of
from ._measures import Measure, Table
from ._samples import Samples
from ._scales import Range, check_levels, scale_of_levels
from ._scipy import snapshot
from ._univariate import Univariate

_FEWEST_SAMPLES = 10


@dataclass(frozen=True, repr=False)
class Noise(Factor):
    """A factor that you can set in the simulator, but that varies at random in use.

    Parameters
    ----------
    name : str or list of str
        The factor's column in every table, or the columns of correlated noise.
    dist : scipy distribution, or list of them
        How the factor varies, in your own units. Any one-dimensional distribution serves:
        frozen, like ``stats.norm(100, 3)``, or new-style, like ``stats.Normal(mu=100, sigma=3)``.
        A list of names takes a list of continuous distributions and `correlation`, or
        ``stats.multivariate_normal(mean, cov)``.
    correlation : float, array-like or DataFrame, default=None
        For a list of distributions: the matrix of Pearson correlations between the variables
        themselves. A DataFrame is matched by its labels. Two names also take one number.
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

    A list of distributions is joined by a Gaussian copula, as in the Nataf model [1]_. Variable i
    is ``F_i^-1(Phi(y_i))``, where F_i is its distribution function and y is multivariate normal.
    The correlations of y are solved for, so that the variables have those that you give. Skewed
    distributions cannot have every correlation, and one without a variance has none.

    References
    ----------
    .. [1] The manual of UQpy, under "Nataf".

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
    >>> Noise(["load", "wear"], [stats.lognorm(0.5), stats.weibull_min(2)], correlation=0.6)
    Noise(['load', 'wear'], [lognorm(s=0.5, ...], correlation=[[1.0, 0.6], [0.6, 1.0]])
    >>> Noise("supplier", levels=["north", "south"], weights=[3, 1])
    Noise('supplier', levels=['north', 'south'], weights=[3.0, 1.0])
    """

    name: str | Sequence[str]
    dist: Any = field(default=None, compare=False)
    _: KW_ONLY
    correlation: Any = field(default=None, compare=False)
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
        is_list = isinstance(self.dist, list | tuple) and len(self._columns) > 1
        dist = tuple(map(snapshot, self.dist)) if is_list else snapshot(self.dist)
        object.__setattr__(self, "dist", dist)
        object.__setattr__(self, "_distribution", self._make_distribution())
        object.__setattr__(self, "_scale", self._distribution.scale)

    @classmethod
    def from_samples(cls, frame: Any, *, unit: str | Sequence[str | None] | None = None) -> Self:
        """Declare noise by measured data, with whatever dependence its columns have.

        The rows are taken as a sample of a population. Its tails go beyond the rows, and the
        sampling error counts in intervals and confidences.

        Parameters
        ----------
        frame : DataFrame, named Series or mapping of columns
            A numeric column for each noise factor, and at least 10 rows.
        unit : str or list of str, default=None
            One for all the columns, or one for each.

        Returns
        -------
        Noise
            One object for all the columns. Designs stay within the range of the data. For a tail,
            `suggest` and a search go beyond it.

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
        limits = "" if self.levels else range_of(self._distribution)
        return self._distribution.description + f", {limits}" * bool(limits) + self._unit_argument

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
        has_levels = self.levels is not None or self.weights is not None
        is_list = isinstance(self.dist, tuple) and len(self._columns) > 1
        if self.correlation is not None and (has_levels or not is_list):
            raise ValueError(
                f"{owner}: correlation needs two or more names and a list with a distribution for "
                "each, as in Noise(['a', 'b'], [stats.lognorm(0.5), stats.norm()], "
                "correlation=0.6). Leave it out for one name, for levels, and for "
                "multivariate_normal, which has it in cov."
            )
        if has_levels:
            return self._distribution_of_levels(owner)
        if is_list:
            copula = Copula(self.dist, self.correlation, self._columns, owner)
            object.__setattr__(self, "correlation", tuple(map(tuple, copula.pearson.tolist())))
            return copula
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


class WeightedLevels(Distribution):
    """Checked levels, each with its probability."""

    def __init__(self, levels: Sequence[Any], weights: Sequence[float] | None) -> None:
        self.scale = scale = scale_of_levels(levels)
        by_level = dict(zip(levels, weights or np.ones(len(levels)), strict=True))
        masses = np.array([by_level[level] for level in scale.write(scale.values).tolist()])
        self._values, self._masses = scale.values, masses / masses.sum()
        self.support = np.array([[scale.low], [scale.high]])
        self.description = f"levels={list(levels)}" + (
            f", weights={list(weights)}" if weights else ""
        )
        self._key = (*scale.write(scale.values).tolist(), *self._masses)

    def from_scores(self, scores: Floats) -> Floats:
        """Map standard normal scores to levels, each as often as its probability."""
        return self._values[np.searchsorted(np.cumsum(self._masses)[:-1], special.ndtr(scores))]

    def to_scores(self, values: Floats) -> Floats:
        """Invert `from_scores`, taking the midpoint of each jump in the distribution function."""
        return special.ndtri(np.cumsum(self._masses) - self._masses / 2)[self._positions(values)]

    def from_unit(self, unit: Floats, warp: Warp) -> Floats:
        """Give all levels equal parts of [0, 1], since the model must learn even a rare one."""
        return self.scale.from_unit(unit)

    def to_unit(self, values: Floats, warp: Warp) -> Floats:
        """Invert `from_unit`."""
        return self.scale.to_unit(values)

    @property
    def n_atoms(self) -> float:
        """How many values can occur."""
        return len(self._values)

    def rule_size(self, per_axis: int) -> int:
        """Return how many nodes `rule` has."""
        return len(self._values)

    def rule(self, per_axis: int) -> Rule:
        """Return the levels and their probabilities."""
        return self._values[:, None], self._masses

    def moments(self) -> tuple[Floats, Floats]:
        """Return the mean and the variance."""
        return moments_of(*self.rule(0))

    def density(self, values: Floats) -> Floats:
        """Return the probability of each row."""
        return self._masses[self._positions(values[:, 0])]

    def measure(self, power: float) -> Table:
        """Return the probabilities raised to `power` and normalised, in coded units."""
        return Table(self.code(self._values[:, None]), self._masses**power)

    def nearest(self, values: Floats) -> Floats:
        """Move each row to a level."""
        return self._values[self._positions(values)]

    def core(self) -> Floats:
        """Return the range of the levels."""
        return self.support

    def code(self, values: Floats) -> Floats:
        """Map the user's units to coded units."""
        return self.scale.code(values) if self.scale.labels else super().code(values)

    def decode(self, coded: Floats) -> Floats:
        """Invert `code`."""
        return self.scale.decode(coded) if self.scale.labels else super().decode(coded)

    def _positions(self, values: Floats) -> np.ndarray:
        return (self.scale.to_unit(values) * len(self._values)).astype(int)


def check_weights(weights: Any, levels: Sequence[Any], owner: str) -> tuple[float, ...]:
    """Return a positive weight for each level, from a list or from a mapping by level."""
    if isinstance(weights, Mapping):
        if set(weights) != set(levels):
            raise ValueError(
                f"{owner}: weights names {list(weights)}. Name each of {list(levels)}."
            )
        weights = [weights[level] for level in levels]
    if np.ndim(weights) != 1 or len(weights) != len(levels):
        raise ValueError(
            f"{owner} has {len(levels)} levels, but weights={weights!r}. Give one weight for each "
            "level, or None for equal ones."
        )
    checked = tuple(check_number(weight, f"{owner}: a weight") for weight in weights)
    if min(checked) <= 0:
        raise ValueError(
            f"{owner}: weights must be positive, got {list(checked)}. Leave out a level that "
            "never occurs."
        )
    return checked
