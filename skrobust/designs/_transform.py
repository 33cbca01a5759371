"""The noise transforms: from the unit cube to the user's units."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special, stats
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._arguments import check_number
from .._tables import read_unit_cube, record_columns, rows
from .._typing import Floats
from ..criteria._integrated import IntegratedError, most_efficient_design, spread_starts
from ..criteria._model_based import read_thetas
from ..factors import AnyFactor, Noise
from ..factors._distribution import DOUBLE, BetaWarp, Distribution, Warp
from ..factors._measures import midpoints
from ..factors._space import FactorSpace

_MOST_SOLVED = 100  # levels; it bounds the time, and further levels are interpolated
_MOST_SOLVED_SLOWLY = 20  # up to this many levels, double-double arithmetic is affordable
_FARTHEST_SCORE = 7.0  # a tail probability of 1e-12; it stands for a bound of the support


class NoiseTransform(OneToOneFeatureMixin, TransformerMixin, BaseEstimator, ABC):
    """Scales controls to their ranges, and warps noise levels on the way to their quantiles."""

    factors: Sequence[AnyFactor] | None

    @abstractmethod
    def _fit_warps(self, space: FactorSpace, unit: pd.DataFrame) -> list[Warp]:
        """Check the parameters, and return a warp for each factor."""

    def _warp_for_samples(self) -> Warp:
        """Return the warp of sampled noise. A cross array inverts it to store support points."""
        return DOUBLE

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Check the parameters and the columns, and prepare the transformation.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_factors)
            A design in the unit cube.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted transformer.
        """
        space = None if self.factors is None else FactorSpace(self.factors)
        unit = read_unit_cube(X, space.names if space else None, reader=type(self).__name__)
        space = space or FactorSpace([Noise(name, stats.norm(0.5, 1 / 6)) for name in unit])
        self._warps = self._fit_warps(space, unit)
        self._space, self.factors_ = space, space.factors
        record_columns(self, X, unit)
        return self

    def transform(self, X: ArrayLike) -> Floats | pd.DataFrame:
        """Map a design from the unit cube to your units.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_factors)
            A design in the unit cube. Unbounded noise has no value at exactly 0 or 1.

        Returns
        -------
        ndarray of shape (n_runs, n_factors)
            The design, with its columns in the order of the factors. It is a DataFrame if
            some levels are labels or integers.
        """
        unit = read_unit_cube(X, self._fitted_space().names, reader=type(self).__name__)
        runs = self._space.from_unit_by_factor(unit.to_numpy(), self._warps)
        for _, block in self._space.blocks():
            _check_finite(runs[:, block], unit.iloc[:, block])
        if any(scale.is_whole for scale in self._space.scales.values()):
            return self._space.present(runs).set_axis(unit.index)
        return runs

    def inverse_transform(self, X: ArrayLike) -> Floats:
        """Map a design from your units back to the unit cube.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_factors)
            A design in your units.

        Returns
        -------
        ndarray of shape (n_runs, n_factors)
            The design in the unit cube. A value of discrete noise comes from a whole interval
            of levels, and gets one inside it.
        """
        design = self._fitted_space().read(X, reader=type(self).__name__)
        for name, limits in zip(design, self._space.support.T, strict=True):
            _check_within(design[name], *limits)
        return self._space.to_unit_by_factor(design.to_numpy(), self._warps)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Any:
        """Return the names of the output columns.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the input columns. They are checked against those seen in `fit`.

        Returns
        -------
        ndarray of str
            The factors' names or, without factors, the names of the input columns.
        """
        names = super().get_feature_names_out(input_features)
        return (
            names if self.factors is None else np.asarray(self._fitted_space().names, dtype=object)
        )

    def _fitted_space(self) -> FactorSpace:
        check_is_fitted(self, "factors_")
        return self._space


def _check_finite(values: Floats, unit: pd.DataFrame) -> None:
    failed = unit[~np.isfinite(values).all(axis=1)]
    if len(failed):
        name = (failed.iloc[0] - 0.5).abs().idxmax()
        raise ValueError(
            f"Column {name!r} of X is {failed[name].iloc[0]} in {rows(failed.index)}, where "
            "that unbounded noise factor is infinite. Keep its levels away from 0 and 1: use a "
            "centred or scrambled design, or a larger alpha, or truncate the distribution."
        )


def _check_within(values: pd.Series, low: float, high: float) -> None:
    outside = values[(values < low) | (values > high)]
    if len(outside):
        raise ValueError(
            f"Column {values.name!r} of X lies outside that factor's range, {low} to {high}, in "
            f"{rows(outside.index)} (found {outside.iloc[0]}). Check the units, or widen the range."
        )


class DoubleTransformNoise(NoiseTransform):
    """Map a design from the unit cube to your units, with noise levels pushed to the tails.

    A control is scaled to its range. A noise level ``u`` becomes ``F^-1(B^-1(u))``, where ``F``
    is the factor's distribution function and ``B`` that of Beta(alpha, alpha). The levels
    then spread a little wider than the noise itself, which suits a smooth response.

    Parameters
    ----------
    factors : list of factors, default=None
        The factors of the columns. Named columns are matched by name, others by position. If
        None, every column is normal noise with mean 1/2 and standard deviation 1/6.
    alpha : float, default=2/3
        Smaller values push the levels farther out. At 1 they follow the noise distribution.

    Attributes
    ----------
    factors_ : list of factors
        The factors in use.
    n_features_in_ : int
        The number of factors.
    feature_names_in_ : ndarray of str
        The factors' names, if the columns given to `fit` had names.

    Notes
    -----
    With f the density of the noise, the levels approach a density that is proportional to
    ``f / (F (1 - F))**(1 - alpha)``. For normal noise, [1]_ derives an alpha of about 0.607 from
    the IRMSE and 0.738 from the IMSE, and chooses 2/3 between them.

    References
    ----------
    .. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
       Experiments", section 4.3.

    Examples
    --------
    >>> from scipy import stats
    >>> from skrobust import Control, DoubleTransformNoise, Noise
    >>> factors = [Control("x", 10, 20), Noise("z", stats.norm(0, 1))]
    >>> transformer = DoubleTransformNoise(factors).set_output(transform="pandas")
    >>> transformer.fit_transform([[0.25, 0.05], [0.75, 0.5]]).round(2)
          x    z
    0  12.5 -2.1
    1  17.5  0.0
    """

    def __init__(self, factors: Sequence[AnyFactor] | None = None, *, alpha: float = 2 / 3) -> None:
        self.factors = factors
        self.alpha = alpha

    def _fit_warps(self, space: FactorSpace, unit: pd.DataFrame) -> list[Warp]:
        return [self._warp_for_samples()] * len(space.factors)

    def _warp_for_samples(self) -> Warp:
        alpha = check_number(self.alpha, "alpha")
        if alpha <= 0:
            raise ValueError(f"alpha must be positive, got {self.alpha}. The usual value is 2/3.")
        return BetaWarp(alpha)


class HybridTransformNoise(NoiseTransform):
    """Map a design from the unit cube to your units, with optimal levels for each noise factor.

    The n centred levels of a noise column go to the n runs that minimise
    `skrobust.criteria.irmse` for that factor alone. Other levels are interpolated.

    Parameters
    ----------
    factors : list of factors, default=None
        The factors of the columns. Named columns are matched by name, others by position. If
        None, every column is normal noise with mean 1/2 and standard deviation 1/6.
    theta : float, list or dict, default=30
        The correlation parameter, in coded units. Too large a value costs less than too small a
        one. A list asks for the best worst efficiency over its values. A dict gives a value for
        each noise column, by name.

    Attributes
    ----------
    factors_ : list of factors
        The factors in use.
    n_solved_ : dict
        For each optimised column, the size of its optimal design. That is the number of distinct
        levels seen in `fit`, or fewer: at most 100, and as many as double precision can resolve.
    n_features_in_ : int
        The number of factors.
    feature_names_in_ : ndarray of str
        The factors' names, if the columns given to `fit` had names.

    Notes
    -----
    Correlated noise gets the optimal levels of its normal scores, before they are correlated.
    Discrete and sampled noise have no density to optimise for, and get the double transform.

    This is the hybrid design of [1]_: the level ``(i - 0.5) / n`` goes to the i-th smallest run of
    the optimal design. Between those levels we interpolate linearly, on the scale of normal scores.

    References
    ----------
    .. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
       Experiments", section 4.2.

    Examples
    --------
    >>> import numpy as np
    >>> from skrobust import HybridTransformNoise
    >>> levels = (np.arange(10).reshape(-1, 1) + 0.5) / 10
    >>> HybridTransformNoise(theta=10).fit_transform(levels)[:5, 0].round(2)
    array([0.03, 0.15, 0.26, 0.36, 0.45])
    """

    def __init__(self, factors: Sequence[AnyFactor] | None = None, *, theta: Any = 30) -> None:
        self.factors = factors
        self.theta = theta

    def _fit_warps(self, space: FactorSpace, unit: pd.DataFrame) -> list[Warp]:
        names = space.noise_names or ["noise"]
        is_flat = np.ndim(self.theta) == 1 and not isinstance(self.theta, pd.Series)
        theta = [[each] for each in self.theta] if is_flat else self.theta
        thetas = pd.DataFrame(read_thetas(theta, names), columns=names)
        self.n_solved_: dict[str, int] = {}
        by_first_column = {
            columns[0]: self._fit_warp(distribution, unit[columns], thetas)
            for distribution, columns in space.noise_blocks()
        }
        # A control ignores its warp.
        return [
            by_first_column.get(space.names[block.start], DOUBLE) for _, block in space.blocks()
        ]

    def _fit_warp(self, joint: Distribution, unit: pd.DataFrame, thetas: pd.DataFrame) -> Warp:
        distribution = joint.optimal_axes()
        if distribution is None:
            return DOUBLE
        columns = []
        for name in unit:
            n_levels = max(unit[name].nunique(), 2)
            columns.append(_optimal_scores(distribution, n_levels, tuple(thetas[name])))
            self.n_solved_[name] = len(columns[-1])
        return _InterpolatedWarp(columns)


class _InterpolatedWarp:
    """Maps each column's centred levels to given scores, interpolating linearly in Phi^-1(u)."""

    def __init__(self, columns: list[Floats]) -> None:
        self._knots = [(special.ndtri(midpoints(len(scores))), scores) for scores in columns]

    def to_scores(self, unit: Floats) -> Floats:
        pairs = zip(special.ndtri(unit).T, self._knots, strict=True)
        return np.column_stack([_interpolate(column, *knots) for column, knots in pairs])

    def to_unit(self, scores: Floats) -> Floats:
        pairs = zip(scores.T, self._knots, strict=True)
        plain = [_interpolate(column, *knots[::-1]) for column, knots in pairs]
        return special.ndtr(np.column_stack(plain))


def _interpolate(values: Floats, before: Floats, after: Floats) -> Floats:
    # Beyond the knots the slope is 1, so that further levels thin out as the noise itself does.
    return values + np.interp(values, before, after - before)


@lru_cache(maxsize=64)
def _optimal_scores(distribution: Distribution, n_levels: int, thetas: tuple[float, ...]) -> Floats:
    """Return the normal scores of the optimal design, at this size or the largest solvable."""
    space = FactorSpace([Noise("z", distribution)])
    criteria = [IntegratedError(space, np.array([theta]), 1) for theta in thetas]

    def starts(size: int) -> list[Floats]:
        return spread_starts(space, [midpoints(size)[:, None]] * 2)

    def is_solvable(size: int) -> bool:
        double, double_double = criteria[np.argmin(thetas)].forms
        form = double_double if n_levels <= _MOST_SOLVED_SLOWLY else double
        return form(starts(size)[0]).is_resolved

    size = 2
    for step in (64, 32, 16, 8, 4, 2, 1):  # bisection: the criterion falls with the size
        if size + step <= min(n_levels, _MOST_SOLVED) and is_solvable(size + step):
            size += step
    runs, _ = most_efficient_design(criteria, starts(size))
    scores = np.sort(distribution.to_scores(space.decode(runs))[:, 0])
    # A run on a bound has an infinite score, and runs that coincide would have no inverse.
    return np.clip(scores, -_FARTHEST_SCORE, _FARTHEST_SCORE) + 1e-9 * (midpoints(size) - 0.5)
