"""From the unit cube to the user's units."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._arguments import check_number
from .._tables import read_table, read_unit_cube, record_columns, rows
from .._typing import Floats
from ..factors import Control, Noise
from ..factors._space import FactorSpace


class DoubleTransformNoise(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Map a design from the unit cube to your units, with noise levels pushed to the tails.

    A control is scaled to its range. A noise level ``u`` becomes ``F^-1(B^-1(u))``, where ``F``
    is the factor's distribution function and ``B`` that of Beta(alpha, alpha). The levels
    then spread a little wider than the noise itself, which suits a smooth response.

    Parameters
    ----------
    factors : list of Control and Noise, default=None
        One factor for each column. Named columns are matched by name, others by position. If
        None, every column is normal noise with mean 1/2 and standard deviation 1/6.
    alpha : float, default=2/3
        Smaller values push the levels farther out. At 1 they follow the noise distribution.

    Attributes
    ----------
    factors_ : list of Control and Noise
        The factor of each column.
    n_features_in_ : int
        The number of factors.
    feature_names_in_ : ndarray of str
        The factors' names, if the columns given to `fit` had names.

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

    def __init__(
        self, factors: Sequence[Control | Noise] | None = None, *, alpha: float = 2 / 3
    ) -> None:
        self.factors = factors
        self.alpha = alpha

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Check the parameters and the columns. Nothing is learned from the values.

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
        self._alpha = check_number(self.alpha, "alpha")
        if self._alpha <= 0:
            raise ValueError(f"alpha must be positive, got {self.alpha}. The usual value is 2/3.")
        space = None if self.factors is None else FactorSpace(self.factors)
        unit = read_unit_cube(X, space.names if space else None, reader=type(self).__name__)
        space = space or FactorSpace([Noise(name, stats.norm(0.5, 1 / 6)) for name in unit])
        self.factors_ = space.factors
        record_columns(self, X, unit)
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """Map a design from the unit cube to your units.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_factors)
            A design in the unit cube. Unbounded noise has no value at exactly 0 or 1.

        Returns
        -------
        ndarray of shape (n_runs, n_factors)
            The design, with its columns in the order of the factors.
        """
        unit = read_unit_cube(X, self._names(), reader=type(self).__name__)
        columns = []
        for factor in self.factors_:
            columns.append(factor._from_unit(unit[factor.name].to_numpy(), self._alpha))
            _check_finite(columns[-1], unit[factor.name])
        return np.column_stack(columns)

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
        design = read_table(X, self._names(), reader=type(self).__name__)
        columns = []
        for factor in self.factors_:
            _check_within(design[factor.name], *factor._support())
            columns.append(factor._to_unit(design[factor.name].to_numpy(), self._alpha))
        return np.column_stack(columns)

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
        return names if self.factors is None else np.asarray(self._names(), dtype=object)

    def _names(self) -> list[str]:
        check_is_fitted(self, "factors_")
        return [factor.name for factor in self.factors_]


def _check_finite(values: Floats, unit: pd.Series) -> None:
    infinite = unit[~np.isfinite(values)]
    if len(infinite):
        raise ValueError(
            f"Column {unit.name!r} of X is {infinite.iloc[0]} in {rows(infinite.index)}, where "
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
