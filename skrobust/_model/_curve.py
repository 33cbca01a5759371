"""A model of a long curve: a few principal components, each with a regressor of its own.

At the point j, the curve is y_j = m_j + sum_k c_k v_kj + e r_j. The scores c_k are modelled as
functions of the factors. What they leave out has the standard deviation r_j, and e is a standard
Gaussian process that no run informs. So it counts as error in every posterior draw. Where the
components' scatter counts as noise, what they leave out is mostly scatter too, and e is then noise.

References
----------
The manual of the R package mlegp, for independent processes on principal component scores.
"""

from collections.abc import Callable, Hashable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.decomposition import PCA
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.model_selection import KFold

from .._typing import Floats, Integers
from ..factors._space import FactorSpace
from ._model import UNBOUNDED, FittedModel, Model, Models, Residuals, Scatter, Tables, space_of
from ._piecewise import clipped_margin, within
from ._process import Process
from ._sample import Sample
from ._trim import Trim

# A curve with no more points than this gets a model for each, as components would save nothing.
MOST_COMPONENTS = 12
# Of the variance. The error is then a 3,000th of the curve's spread, which few models reach.
_LEFT_OUT = 1e-7
# Points are scaled to one spread, so that a tight limit on a quiet stretch is served too. Below
# this fraction of the greatest, a spread may be only rounding, and is not magnified further.
_LEAST_SPREAD = 0.01
_N_FOLDS = 8  # in which what the components leave out is measured, on curves that they did not see
_POINTS_THAT_COUNT = 0.1  # of the greatest spread; a poor fit where nothing varies does no harm

# From one component's scores, any earlier model of those, and any first component.
FitScores = Callable[[Sample, Model | None, Model | None], FittedModel]


class Basis(NamedTuple):
    """The principal axes of the scaled curves, and what they miss at each point of a new curve."""

    axes: Floats
    unseen: Floats


class CurveModel:
    """The components of a curve.

    Given an `earlier` model, the components keep its number and signs, for a warm start. Given
    a `basis`, as from a file, none is sought. Every point is clipped to the `bounds`.
    """

    def __init__(
        self,
        sample: Sample,
        fit: FitScores,
        bounds: tuple[float, float],
        earlier: "CurveModel | None" = None,
        basis: Basis | None = None,
    ) -> None:
        sample, self.bounds = sample.distinct(), bounds
        self.runs, self.curves = sample.runs, sample.y
        curves, self.errors = self.curves, sample.errors
        # A point that never changes stays exact, as it may lie on a limit.
        self.spreads = np.where(np.ptp(curves, axis=0), self.curves.std(axis=0), 0)
        self.offsets = np.where(self.spreads > 0, self.curves.mean(axis=0), curves[0])
        scales = np.maximum(self.spreads, _LEAST_SPREAD * self.spreads.max() or 1)
        scaled = (self.curves - self.offsets) * (self.spreads > 0) / scales
        self.basis = basis or self._find_basis(scaled, scales, earlier)
        axes = self.basis.axes
        # The points' errors are taken as independent.
        errors = np.sqrt((self.errors / scales) ** 2 @ axes.T**2)
        self.components: list[FittedModel] = []
        for position, axis in enumerate(axes):
            scores = sample._replace(y=scaled @ axis, errors=errors[:, position])
            last = earlier.components[position] if earlier else None
            self.components.append(fit(scores, last, self.components[0] if position else None))
        self._component_loadings = axes * scales
        # As scatter, r is what is left of these very runs, whose scores hold all the rest. It has
        # the signs of one run's remainder, so that it averages out over the points as those do.
        left = (scaled - scaled @ axes.T @ axes) * scales
        self._scatter = np.copysign(left.std(axis=0), left[0])
        self._add_remainder()

    def _find_basis(self, scaled: Floats, scales: Floats, earlier: "CurveModel | None") -> Basis:
        count = len(earlier.components) if earlier else _n_components(scaled)
        axes = _principal_axes(scaled, count).components_ * (self.spreads > 0)
        if earlier:
            axes[(axes * earlier.loadings[:count] / scales).sum(axis=1) < 0] *= -1
        unseen = _left_out(scaled, count) * scales * (self.spreads > 0)
        return Basis(np.ascontiguousarray(axes), unseen)

    def _add_remainder(self) -> None:
        self.parts: list[Model] = [*self.components]
        self.loadings: Floats = self._component_loadings
        if all(each.has_posterior for each in self.components):
            self.parts.append(remainder := _remainder(self.components, self.runs))
            rest = self._scatter if remainder.scatter else self.basis.unseen
            self.loadings = np.vstack([self.loadings, rest])

    def with_components(self, components: list[FittedModel]) -> "CurveModel":
        """Return a copy with other models of the same scores."""
        other = copy(self)
        other.components = components
        other._add_remainder()
        return other

    @property
    def left_out_share(self) -> float:
        """The fraction of the leave-one-out errors' variance that the components leave out."""
        errors = ((self.curves - self.left_out) ** 2).mean(axis=0)
        return float((self.basis.unseen**2).sum() / (errors.sum() or 1))

    def call_regressors(self, table: pd.DataFrame, return_std: bool, points: Any) -> Floats:
        """Return predictions at these points, as runs by points; if asked, with deviations."""
        results = np.stack([each.call_regressor(table, return_std) for each in self.components], -1)
        offsets, (loadings, rest) = self.offsets[points], self._split(self.loadings[:, points])
        if not return_std:
            return (offsets + results @ loadings).clip(*self.bounds)
        variances = results[1] ** 2 @ loadings**2 + (rest**2).sum(axis=0)
        return np.array(within(self.bounds, offsets + results[0] @ loadings, np.sqrt(variances)))

    @cached_property
    def left_out(self) -> Floats:
        """Each run's curve when its scores are left out."""
        return self._from_scores([each.left_out[1] for each in self.components])

    @cached_property
    def left_out_in_regime(self) -> Floats:
        """The same, if it is known on which side of any jump each run lies."""
        return self._from_scores([each.left_out_in_regime for each in self.components])

    def _from_scores(self, scores: list[Floats]) -> Floats:
        return (self.offsets + np.column_stack(scores) @ self._component_loadings).clip(
            *self.bounds
        )

    def left_out_deviations(self, is_calibrated: bool, point: int) -> Floats | None:
        """Return the standard deviations of those at one point."""
        loadings, rest = self._split(self.loadings[:, point])
        if not len(rest):
            return None
        deviations = np.array([each.left_out_deviations(is_calibrated) for each in self.components])
        return np.sqrt(loadings**2 @ deviations**2 + rest**2)

    @cached_property
    def worst_point(self) -> int:
        """The position of the point that is predicted worst, beside its spread."""
        errors = np.sqrt(((self.curves - self.left_out_in_regime) ** 2).mean(axis=0))
        floor = _POINTS_THAT_COUNT * self.spreads.max() or 1
        return int(np.argmax(errors / np.maximum(self.spreads, floor)))

    def _split(self, loadings: Floats) -> list[Floats]:
        return np.split(loadings, [len(self.components)])


class PointModel(FittedModel):
    """One point of a curve, which rests on the curve's components."""

    def __init__(self, curve: CurveModel, position: int) -> None:
        Model.__init__(self, curve.parts[0].space, self._from_parts, len(curve.runs))
        self.curve, self.position = curve, position
        self.runs, self.y = curve.runs, curve.curves[:, position]
        self.regressor = PointRegressor(curve, position)
        self.spread, self.bounds = curve.spreads[position], curve.bounds
        self.is_smooth = all(each.is_smooth for each in curve.components)

    @cached_property
    def residuals(self) -> Residuals | None:
        """The scatter about the fit, with the components' mean degrees of freedom."""
        found = [each.residuals for each in self.curve.components if each.residuals]
        if not found or not self.spread:
            return None
        return Residuals(self.misfits, np.mean([each.freedoms for each in found], axis=0))

    @property
    def misfits(self) -> Floats:
        """Each run's scatter. Beside known errors or regimes, it is that of the components."""
        if self.is_smooth and not self.known_errors.any():
            return super().misfits
        of_components = np.column_stack([each.misfits for each in self.curve.components])
        return of_components @ self.curve.loadings[: of_components.shape[1], self.position]

    @property
    def known_errors(self) -> Floats:
        """The standard error that each run was given."""
        return self.curve.errors[:, self.position]

    @property
    def lead(self) -> FittedModel:
        """The curve's first component, whose regimes the others share."""
        return self.curve.components[0]

    @property
    def counts_scatter(self) -> bool:
        """Whether its scatter counts as noise."""
        return any(x.scatter for each in self.curve.parts for x in each.pieces)

    @property
    def has_posterior(self) -> bool:
        """Whether the model's uncertainty is known."""
        return all(each.has_posterior for each in self.curve.parts)

    @cached_property
    def left_out(self) -> tuple[Floats, Floats]:
        """The responses, and their predictions when left out."""
        return self.y, self.curve.left_out[:, self.position]

    @property
    def left_out_in_regime(self) -> Floats:
        """Those predictions, if it is known on which side of any jump each run lies."""
        return self.curve.left_out_in_regime[:, self.position]

    def left_out_deviations(self, is_calibrated: bool) -> Floats | None:
        """Return the standard deviations of those."""
        return self.curve.left_out_deviations(is_calibrated, self.position)

    def _from_parts(self, runs: Floats) -> Floats:
        scores = np.column_stack([each.predict(runs) for each in self.curve.parts])
        values = self.curve.offsets[self.position] + scores @ self.curve.loadings[:, self.position]
        return values.clip(*self.bounds)


class PointRegressor:
    """Predicts one point of a curve, from the regressors of the curve's `components`."""

    def __init__(self, curve: CurveModel, position: int) -> None:
        self._curve, self._position = curve, position
        self.components = [each.regressor for each in curve.components]

    def __repr__(self) -> str:
        return f"<a point of a curve, from {len(self.components)} principal components>"

    def predict(self, X: pd.DataFrame, return_std: bool = False) -> Any:
        """Return the predictions, and their standard deviations if asked."""
        result = self._curve.call_regressors(X, return_std, self._position)
        return tuple(result) if return_std else result


def to_check(models: Models) -> Models:
    """Return those that need checks of their own. One point of a long curve stands for it all."""
    chosen: dict[Any, Hashable] = {}  # the name, for each curve or other model
    for name, each in models.items():
        if not isinstance(each, PointModel):
            chosen.setdefault(each, name)
        elif each.curve not in chosen or each.position == each.curve.worst_point:
            chosen[each.curve] = name
    return {name: models[name] for name in chosen.values()}


def _principal_axes(scaled: Floats, count: int | None) -> PCA:
    with np.errstate(invalid="ignore"):  # a constant curve has no variance to take ratios of
        return PCA(count, svd_solver="full").fit(scaled)


def _n_components(scaled: Floats) -> int:
    variances = _principal_axes(scaled, None).explained_variance_
    needed = np.sum(variances.sum() - variances.cumsum() > _LEFT_OUT * variances.sum()) + 1
    return int(min(needed, MOST_COMPONENTS, max(len(scaled) // 2, 1)))


def _left_out(scaled: Floats, count: int) -> Floats:
    """Return the root mean square at each point of what `count` components miss in a new curve."""
    errors = np.zeros_like(scaled)
    folds = KFold(min(_N_FOLDS, len(scaled)), shuffle=True, random_state=0)
    for seen, unseen in folds.split(scaled):
        pca = _principal_axes(scaled[seen], count)
        errors[unseen] = scaled[unseen] - pca.inverse_transform(pca.transform(scaled[unseen]))
    return np.sqrt((errors**2).mean(axis=0))


class _PriorProcess(Process):
    def encode(self, runs: Floats) -> Floats:
        return runs


def _remainder(components: list[FittedModel], runs: Floats) -> Model:
    """Return e: a standard process that is unobserved, or else zero with a standard scatter."""
    space, has_scatter = components[0].space, any(each.counts_scatter for each in components)
    # Like the higher components themselves, it changes several times across the runs.
    kernel = kernels.RBF(np.where(np.ptp(runs, axis=0), runs.std(axis=0), 1), "fixed")
    # The one run has such a nugget that it teaches nothing.
    gpr = GaussianProcessRegressor(kernel, alpha=1e12, optimizer=None).fit(runs[:1], [0.0])
    process = _PriorProcess(space, gpr=gpr, decode=np.zeros_like if has_scatter else np.positive)
    remainder = Model(space, process.predict, len(runs), process)
    if has_scatter:
        remainder.scatter = Scatter(log_variance=remainder)
    return remainder


@dataclass(frozen=True, eq=False)
class Combination:
    """Gives ``offsets + sum_k term_k loadings[k]``, with the columns along a new last axis.

    It is then clipped to any `bounds`.
    """

    terms: Sequence[Model]
    offsets: Floats
    loadings: Floats | None = None  # None stands for the identity
    bounds: tuple[float, float] | None = None

    @property
    def parts(self) -> list[Model]:
        """All that it rests on: the terms' pieces, and the log variances of their scatter."""
        pieces = [piece for each in self.terms for piece in each.pieces]
        variances = [each.scatter.log_variance for each in pieces if each.scatter]
        return list(dict.fromkeys([*pieces, *variances]))

    @property
    def is_smooth(self) -> bool:
        """Whether its terms are. A curve's own clip counts for little, among all its points."""
        return all(each.is_smooth for each in self.terms)

    def __call__(self, tables: Tables, scores: Tables) -> Floats:
        """Return the columns, given the parts' values and the normal scores of any scatter."""
        values = self._unclipped(tables, scores)
        return values.clip(*self.bounds) if self.bounds else values

    def margins(
        self, tables: Tables, scores: Tables, columns: Integers, limits: Floats, signs: Floats
    ) -> Floats:
        """Return the `Model.margin` of each of some columns, along a new last axis."""
        if self.loadings is None:
            asked = zip(columns, limits, signs, strict=True)
            own = [self.terms[j].margin(tables, scores, limit, sign) for j, limit, sign in asked]
            return np.stack(np.broadcast_arrays(*own), axis=-1)
        margins = signs * (self._unclipped(tables, scores).take(columns, axis=-1) - limits)
        return clipped_margin(margins, self.bounds, limits, signs) if self.bounds else margins

    def _unclipped(self, tables: Tables, scores: Tables) -> Floats:
        stacked = self.stacked_terms(tables, scores)
        if self.loadings is not None:
            flat = stacked.reshape(-1, len(self.terms)) @ self.loadings
            stacked = flat.reshape(*stacked.shape[:-1], -1)
        stacked += self.offsets
        return stacked

    def stacked_terms(self, tables: Tables, scores: Tables) -> Floats:
        """Return the terms along a new last axis, with their scatter if it has `scores`."""
        values = [each.combined(tables, scores) for each in self.terms]
        return np.stack(np.broadcast_arrays(*values), axis=-1)

    def deviations(self, runs: Floats) -> Floats:
        """Return the posterior standard deviations of the smooth columns, as runs by columns."""
        of_terms = np.column_stack(
            [
                x.marginals(runs).deviations if x.is_smooth else x.deviations(runs)
                for x in self.terms
            ]
        )
        return np.sqrt(of_terms**2 @ self.matrix**2)

    def averaged(self) -> "Combination":
        """Return one column: the mean of these."""
        return Combination(self.terms, self.offsets.mean()[None], self.matrix.mean(1)[:, None])

    def compressed(self, targets: Floats | float = 0.0) -> "Combination":
        """Return fewer columns, whose mean square is that of these columns less their targets.

        With the terms c and the QR decomposition [offsets - targets, loadings'] = Q R, the columns
        are Q R (1, c)'. As Q is orthonormal, R (1, c)' has the same sum of squares.
        """
        if self.loadings is None:
            return replace(self, offsets=self.offsets - targets)
        root = np.linalg.qr(np.vstack([self.offsets - targets, self.loadings]).T, mode="r")
        root *= np.sqrt(len(root) / len(self.offsets))
        return Combination(self.terms, root[:, 0], root[:, 1:].T)

    @property
    def column_bounds(self) -> Floats:
        """The floor and the ceiling of each column, as a row for each."""
        if self.loadings is None:
            return np.array([each.bounds for each in self.terms])
        return np.tile(self.bounds or UNBOUNDED, (len(self.offsets), 1))

    @property
    def matrix(self) -> Floats:
        """The loadings, as terms by columns."""
        return np.eye(len(self.terms)) if self.loadings is None else self.loadings


def combination_of(columns: Sequence[Model]) -> Combination:
    """Return the combination that gives these columns: one number, or points of one curve."""
    points = [each for each in columns if isinstance(each, PointModel)]
    if not points:
        return Combination(columns, np.zeros(len(columns)))
    curve, positions = points[0].curve, [each.position for each in points]
    bounds = curve.bounds if np.isfinite(curve.bounds).any() else None
    return Combination(curve.parts, curve.offsets[positions], curve.loadings[:, positions], bounds)


def predict_columns(models: Models, runs: Floats) -> Floats:
    """Return the smooth predictions, as runs by columns. Each component is predicted once."""
    combinations = [combination_of([each]) for each in models.values()]
    terms = {term for each in combinations for term in each.parts}
    tables = {term: term.predict(runs) for term in terms}
    return np.hstack([each(tables, {}) for each in combinations])


def in_space(models: Models, space: FactorSpace) -> Models:
    """Return the models with `space` for their factors, and with any knobs set for each part.

    It differs from their own only in its `view`.
    """
    if space.adjustments and not space.trim:
        space = space.viewed(trim=space_of(models).trim or Trim(space.adjustments, models))
    if all(each.space.viewed(**space.view) is each.space for each in models.values()):
        return models
    parts: dict[Model, Model] = {}
    curves: dict[CurveModel, CurveModel] = {}

    def of_part(part: Model) -> Model:
        if part not in parts:  # it is listed first, as it may be its own log variance
            parts[part] = view = part.in_space(space)
            if part.scatter:
                view.scatter = replace(
                    part.scatter, log_variance=of_part(part.scatter.log_variance)
                )
        return parts[part]

    def of_column(column: Model) -> Model:
        if not isinstance(column, PointModel):
            return column.with_pieces(of_part)
        if column.curve not in curves:
            curves[column.curve] = copy(column.curve)
            curves[column.curve].parts = [x.with_pieces(of_part) for x in column.curve.parts]
        return PointModel(curves[column.curve], column.position)

    return {name: of_column(each) for name, each in models.items()}
