"""Factors that vary outside the engineer's control."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self

import numpy as np
from scipy import special, stats

from .._arguments import check_number
from .._tables import has_column_names, read_table, without_blank_rows
from .._typing import Floats
from ._base import Factor, check_name, check_unit
from ._distribution import Distribution, Rule, Warp, moments_of
from ._measures import Gaussian, Measure, Table, sobol_points
from ._rules import product_rule
from ._samples import Samples
from ._scales import Range, check_levels, scale_of_levels
from ._scipy import snapshot
from ._univariate import Univariate

_FEWEST_SAMPLES = 10

_STANDARD = Univariate(stats.norm(), "")
_FROZEN = type(stats.multivariate_normal())
_N_FINE_NODES = 2**12  # which reach 3.7 standard deviations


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


class CorrelatedNormal(Distribution):
    """A checked multivariate normal; `owner` names the factor in error messages.

    Independent standard normal scores z become ``mean + D C^(1/2) z``, where D is the diagonal
    matrix of standard deviations and C^(1/2) is the symmetric root of the correlation matrix. This
    is the construction of [1]_, which takes the root of the covariance matrix instead.

    References
    ----------
    .. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
       Experiments", section 4.1.
    """

    def __init__(self, dist: Any, width: int, owner: str) -> None:
        self._mean, self._covariance = _read_parameters(dist, width, owner)
        self._deviations = np.sqrt(self._covariance.diagonal())
        self._correlation = self._covariance / np.outer(self._deviations, self._deviations)
        # The symmetric root treats all columns alike. That of the correlation, unlike that of
        # the covariance, gives the same design in any units.
        eigenvalues, vectors = np.linalg.eigh(self._correlation)
        self._root = (vectors * np.sqrt(eigenvalues)) @ vectors.T * self._deviations
        self.support = np.tile([[-np.inf], [np.inf]], width)
        self.description = self._key = (
            f"multivariate_normal(mean={self._mean.tolist()}, cov={self._covariance.tolist()})"
        )

    def from_scores(self, scores: Floats) -> Floats:
        """Map independent standard normal scores to correlated values."""
        return self._mean + scores @ self._root

    def to_scores(self, values: Floats) -> Floats:
        """Invert `from_scores`."""
        return np.linalg.solve(self._root.T, (values - self._mean).T).T

    def rule_size(self, per_axis: int) -> int:
        """Return how many nodes `rule` has."""
        return per_axis**self.width

    def rule(self, per_axis: int) -> Rule:
        """Return a product of Gauss rules in the scores."""
        scores, weights = product_rule([_STANDARD.rule(per_axis)] * self.width)
        return self.from_scores(scores), weights

    @property
    def fine_rule(self) -> Rule:
        """Equally likely points, as a product of fine rules would be too large."""
        nodes, weights = self.draw(sobol_points(self.width, _N_FINE_NODES))
        return nodes, weights / weights.sum()

    def moments(self) -> tuple[Floats, Floats]:
        """Return the mean vector and the covariance matrix."""
        return self._mean, self._covariance

    def density(self, values: Floats) -> Floats:
        """Return the density of each row, in coded units."""
        coded = stats.multivariate_normal(np.full(self.width, 0.5), self._correlation / 36)
        return np.atleast_1d(coded.pdf(self.code(values)))

    def measure(self, power: float) -> Gaussian:
        """Return the density raised to `power` and normalised, in coded units."""
        return Gaussian(self._correlation / (36 * power))

    def optimal_axes(self) -> Distribution:
        """Return the distribution of each score."""
        return _STANDARD


def _read_parameters(dist: Any, width: int, owner: str) -> tuple[Floats, Floats]:
    if not isinstance(dist, _FROZEN):
        raise TypeError(
            f"{owner}: several names take stats.multivariate_normal(mean, cov), but got a "
            f"{type(dist).__name__}. For other dependence, use Noise.from_samples."
        )
    mean, covariance = np.array(dist.mean, dtype=float), np.array(dist.cov, dtype=float)
    if len(mean) != width:
        raise ValueError(
            f"{owner}: the distribution has {len(mean)} dimensions, but there are {width} names. "
            "Give one name for each dimension."
        )
    if not (np.isfinite(mean).all() and _is_positive_definite(covariance)):
        raise ValueError(
            f"{owner}: the mean must be finite, and the covariance symmetric and positive "
            "definite. Check its entries; if one column is fixed by the others, leave it out "
            "and compute it in the simulator."
        )
    return mean, covariance


def _is_positive_definite(covariance: Floats) -> bool:
    if not (np.isfinite(covariance).all() and (covariance.diagonal() > 0).all()):
        return False
    correlation = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    is_symmetric = np.allclose(correlation, correlation.T, rtol=0, atol=1e-8)
    return bool(is_symmetric and np.linalg.eigvalsh(correlation)[0] > 1e-9)
