"""What all space-filling designs share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted

from .._arguments import check_count, draw_seed
from .._limits import check_design_size
from .._progress import showing_progress
from .._tables import (
    has_column_names,
    next_label,
    read_unit_cube,
    record_columns,
    without_blank_rows,
)
from .._typing import Floats, Seed
from ..criteria._spacing import Gaps
from ..factors import AnyFactor
from ..factors._distribution import DOUBLE, MOST_BELOW_ZERO
from ..factors._measures import midpoints
from ..factors._region import Predicate, Region, marked
from ..factors._space import FactorSpace
from ._blends import runs_with_blends
from ._filling import anywhere_in, further_runs, into_region
from ._transform import DoubleTransformNoise, HybridTransformNoise

_N_SETTINGS = 1024  # of a region, which find each control's least value to about a thousandth

_NAMED_TRANSFORMS = {
    "double": DoubleTransformNoise(),
    "single": DoubleTransformNoise(alpha=1),
    "hybrid": HybridTransformNoise(),
}


def check_designable(region: Region) -> None:
    """Raise for a distribution that is likely a slip, a label without runs, or parts below zero."""
    for distribution in region.space.distributions:
        if distribution.likely_slip:
            raise ValueError(distribution.likely_slip)
    for name, labels in region.lost_labels.items():
        raise ValueError(
            f"feasible allows no setting that was tried with {name!r} at {labels}, so those would "
            "get no run. If that is meant, leave them out of the levels. If feasible pins a "
            "control for them, allow its whole range, and let the simulator ignore it."
        )
    _check_log_scales(region)


def _check_log_scales(region: Region) -> None:
    space = region.space
    if not any(control.log for control in space.internals):
        return
    least = space.support[0, space.is_control]
    if not region.is_whole:
        least = region.settings(region.sample(_N_SETTINGS, np.random.default_rng(0))).min(axis=0)
    for control in space.internals:
        assert control._distribution
        errors, weights = control._distribution.fine_rule
        parts = control._realise(least[space.control_names.index(control.name)], errors[:, 0])
        fraction = weights @ (parts <= 0)
        if control.log and fraction > MOST_BELOW_ZERO:
            raise ValueError(
                f"The error of {control.name!r} takes up to {fraction:.2%} of parts to zero or "
                "below, where its log scale has no meaning. Raise the low end of its range, use a "
                "smaller error or a relative_error, or leave log False."
            )


class AugmentMixin:
    """Gives a design its `augment` method, and the tables that it returns."""

    factors: Sequence[AnyFactor]
    feasible: Predicate | None
    random_state: Seed

    def augment(self, X: ArrayLike, n_runs: int) -> pd.DataFrame:
        """Return further runs that fill the gaps in an existing table, whoever made it.

        Parameters
        ----------
        X : array-like of shape (n_existing, n_factors)
            The runs that you have, in your units. Other columns are left out.
        n_runs : int
            How many to add.

        Returns
        -------
        DataFrame of shape (n_runs, n_factors)
            The new runs alone. Their index goes on from that of X, ready for ``pandas.concat``.
        """
        space, count = FactorSpace(self.factors), check_count(n_runs, "n_runs")
        existing = space.read(without_blank_rows(X, space.names, "X"))
        check_design_size(len(existing) + count, "X with n_runs")
        rng = np.random.default_rng([draw_seed(self.random_state), len(existing)])
        runs = self._further_runs(Region(space, self.feasible), existing.to_numpy(), count, rng)
        table = self._table(space, runs)
        return table.set_axis(pd.RangeIndex(count) + next_label(existing.index))

    def _table(self, space: FactorSpace, runs: Floats) -> pd.DataFrame:
        """Return runs as users get them, with a mark if they keep to a feasible region."""
        return marked(space.present(runs), self.feasible)

    def _further_runs(
        self, region: Region, existing: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        space, gaps = region.space, Gaps.of(region.space)
        to_unit, from_unit = self._unit_maps(space, len(existing) + count)
        old = np.clip(to_unit(np.clip(existing, *space.support)), 0, 1)
        unit = np.vstack([old, further_runs(old, count, gaps, rng)])
        if not region.is_whole:
            propose = anywhere_in(region, count, rng)
            unit = into_region(unit, space.is_control, gaps, region, propose, n_fixed=len(old))
        return from_unit(runs_with_blends(unit, region, rng, len(old))[len(old) :])

    def _unit_maps(self, space: FactorSpace, n_runs: int) -> tuple[Any, Any]:
        """Return the maps to the unit cube and back, for a design of this size."""
        return lambda runs: space.to_unit(runs, DOUBLE), lambda unit: space.from_unit(unit, DOUBLE)


class SpaceFillingDesign(AugmentMixin, TransformerMixin, BaseEstimator, ABC):
    """A design that is built in the unit cube, and then mapped to the user's units."""

    noise_transform: Any

    @abstractmethod
    def _input_names(self) -> list[str]:
        """Name the columns of the array that a user may give as X."""

    @abstractmethod
    def _build(self, given: Floats | None, rng: np.random.Generator) -> tuple[Floats, dict]:
        """Return the design in the unit cube, and the fitted attributes that describe it."""

    def generate(self, X: ArrayLike | None = None) -> pd.DataFrame:
        """Fit the design afresh, and return its runs in your units.

        Parameters
        ----------
        X : array-like, default=None
            Your own array in the unit cube, as for `fit`. One given earlier is not remembered.

        Returns
        -------
        DataFrame of shape (n_runs, n_factors)
            A row for each run, and a column for each factor in the order declared. An integer
            `random_state` gives the same table on every call.
        """
        transformer = self._make_transformer()
        self.fit(X)
        unit = pd.DataFrame(self._unit_design, columns=self._space.names, copy=True)
        runs = transformer.fit_transform(unit)
        return self._table(self._space, _read_output(runs, self._space))

    def fit(self, X: ArrayLike | None = None, y: None = None) -> Self:
        """Build the design in the unit cube.

        Parameters
        ----------
        X : array-like, default=None
            Your own array in the unit cube. A cross array takes it as its control array, with
            a column for each control that has no internal noise (or for each control, if all
            have it). A hypercube takes it as its start, with a column for each factor.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted design.
        """
        self._space = FactorSpace(self.factors)
        self._make_transformer()  # a wrong one fails now, before the work
        check_designable(self._region)
        self._seed = draw_seed(self.random_state)
        given = self._read(X)
        self._given = None if given is None else given.to_numpy(copy=True)
        with showing_progress("Building the design"):
            rng = np.random.default_rng(self._seed)
            self._unit_design, described = self._build(self._given, rng)
        record_columns(self, X, given)
        self.n_runs_ = len(self._unit_design)
        for name, value in described.items():
            setattr(self, name, value)
        return self

    def transform(self, X: ArrayLike | None = None) -> Floats | pd.DataFrame:
        """Return the design in the unit cube, for the next step of a pipeline.

        Parameters
        ----------
        X : array-like, default=None
            None, or the array given to `fit`, gives the fitted design. Another array gets a
            design of its own, from the same seed.

        Returns
        -------
        ndarray or DataFrame of shape (n_runs, n_factors)
            The design; a DataFrame if `X` has named columns or is a DataFrame.
        """
        check_is_fitted(self, "n_runs_")
        given = self._read(X)
        if given is None or (self._given is not None and np.array_equal(given, self._given)):
            design = self._unit_design.copy()
        else:
            design, _ = self._build(given.to_numpy(), np.random.default_rng(self._seed))
        # With pandas output, scikit-learn would force X's index on an array of another length.
        if isinstance(X, pd.DataFrame) or (X is not None and has_column_names(X)):
            return pd.DataFrame(design, columns=self._space.names)
        return design

    def fit_transform(self, X: ArrayLike | None = None, y: None = None) -> Floats | pd.DataFrame:
        """Build the design and return it in the unit cube.

        Parameters
        ----------
        X : array-like, default=None
            Your own array in the unit cube, as for `fit`.
        y : None
            Ignored.

        Returns
        -------
        ndarray or DataFrame of shape (n_runs, n_factors)
            The design, as from `transform`.
        """
        return self.fit(X).transform(X)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Any:
        """Return the names of the design's columns.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Ignored, as the factors fix the names.

        Returns
        -------
        ndarray of str
            The factors' names, in the order declared.
        """
        check_is_fitted(self, "n_runs_")
        return np.asarray(self._space.names, dtype=object)

    def _read(self, X: ArrayLike | None) -> pd.DataFrame | None:
        if X is None:
            return None
        given = read_unit_cube(X, self._input_names(), reader=type(self).__name__)
        if len(given) < 2:
            raise ValueError("X has 1 sample, which is too few runs. Pass at least 2 rows.")
        check_design_size(len(given), "X")
        return given

    @property
    def _region(self) -> Region:
        return Region(self._space, self.feasible)

    def _unit_maps(self, space: FactorSpace, n_runs: int) -> tuple[Any, Any]:
        def named(unit: Floats) -> pd.DataFrame:
            return pd.DataFrame(unit, columns=space.names)

        transformer = self._make_transformer()
        if not hasattr(transformer, "inverse_transform"):
            raise TypeError("augment needs a noise_transform that has inverse_transform.")
        transformer.fit(named(np.tile(midpoints(n_runs)[:, None], len(space.names))))
        return (
            lambda runs: np.asarray(transformer.inverse_transform(space.present(runs)), float),
            lambda unit: _read_output(transformer.transform(named(unit)), space),
        )

    def _make_transformer(self) -> Any:
        choice = self.noise_transform
        if isinstance(choice, str):
            choice = _NAMED_TRANSFORMS.get(choice, choice)
        if isinstance(choice, type) or not hasattr(choice, "fit_transform"):
            raise ValueError(
                "noise_transform must be 'double', 'single', 'hybrid' or a transformer, such as "
                f"DoubleTransformNoise(alpha=0.75); got {choice!r}."
            )
        transformer = clone(choice)
        declared = transformer.get_params(deep=False).get("factors", self.factors)
        if declared is None:
            return transformer.set_params(factors=self.factors)
        if set(declared) != set(self.factors):
            raise ValueError(
                "noise_transform has other factors than the design. Leave its factors as None, "
                "and it gets the design's."
            )
        return transformer


def _read_output(runs: Any, space: FactorSpace) -> Floats:
    return space.read(runs, what="the output of noise_transform").to_numpy()
