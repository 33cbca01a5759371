"""From the unit cube to the user's units: what the noise transforms share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._tables import read_unit_cube, record_columns, rows
from .._typing import Floats
from ..factors import Control, Mixture, Noise
from ..factors._space import FactorSpace
from ..factors._warp import DOUBLE, Warp


class NoiseTransform(OneToOneFeatureMixin, TransformerMixin, BaseEstimator, ABC):
    """Scales controls to their ranges, and warps noise levels on the way to their quantiles."""

    factors: Sequence[Control | Mixture | Noise] | None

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
