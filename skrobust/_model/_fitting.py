"""Fitting a regressor to each response."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._curves import Point, responses_in
from .._limits import check_curve_size, usual_runs
from .._progress import advance
from .._runs import exact_pairs
from .._typing import Floats
from ..factors._space import FactorSpace
from ..kriging import Kriging
from ..kriging._posterior_mode import CLEARLY_WORSE
from ._curve import MOST_COMPONENTS, CurveModel, FitSample, PointModel, to_check
from ._declared import ResponseRange, by_column
from ._jumps import can_fit, in_regimes, regimes_after, with_any_jump
from ._margin import Margin
from ._model import UNBOUNDED, FittedModel, MissingModel, Model, Models, modelled
from ._piecewise import Clipped, Constant, Regimes
from ._regressors import fit_clone, prepared
from ._sample import Sample
from ._scatter import learn_scatter, repeats_agree, repeats_needed, shows_scatter
from ._ties import bounds_shown, two_values

_SCATTER_FREEDOMS = 8  # degrees of freedom, which give a standard deviation to within a quarter
_REPEATED_THROUGHOUT = 2  # times the distinct runs; if so many all agree, there is no scatter
_N_REWEIGHTINGS = 2  # after which the scatter hardly changes

Fitted = dict[Hashable, FittedModel | MissingModel]


def fit_models(
    space: FactorSpace,
    regressor: Any,
    runs: Floats,
    responses: pd.DataFrame,
    seed: int,
    earlier: Models,
    needed: Collection[Hashable] | None = None,
    *,
    scatter: str = "smooth",
    trusts_repeats: bool = False,
    errors: Floats | None = None,
    declared: Sequence[ResponseRange] = (),
) -> Fitted:
    """Fit each response, or each `needed` one, to the runs that have it, if those are enough.

    The result has a model for each column. Those of a long curve share its principal components,
    and the runs that have all its points. `Kriging` is warm-started from the hyperparameters of any
    `earlier` model.

    `scatter` is the evaluator's argument. A model whose scatter counts has a model of that too.
    A few exact repeats may be rows that were entered twice, so they only show that there is no
    scatter if the caller `trusts_repeats`, as a study that has asked for them does. `errors` has
    the responses' standard errors, with NaN for any that is not known.
    """
    models: Fitted = {}
    fitter = _Fitter(space, prepared(regressor, space, seed), scatter, trusts_repeats)
    ranges, places = by_column(declared, responses.columns), {x: j for j, x in enumerate(responses)}
    whole = Sample.of(runs, responses.to_numpy(dtype=float), errors)
    for names in fitted_together(responses.columns):
        sample = whole.column([places[name] for name in names])
        sample = sample.take(np.isfinite(sample.y).all(axis=1))
        is_needed = needed is None or any(name in needed for name in names)
        if len(sample.y) < fewest_runs(runs.shape[1], scatter == "include") or not is_needed:
            models |= dict.fromkeys(names, MissingModel(space, len(sample.y)))
        else:
            models |= fitter.fit(names, sample, ranges[names[0]], earlier.get(names[0]))
    return {name: models[name] for name in responses}


@dataclass(frozen=True)
class _Fitter:
    """Fits a response as its runs show it to be: in two values, clipped, or in two regimes."""

    space: FactorSpace
    blank: Any  # the regressor
    scatter: str
    trusts_repeats: bool

    @property
    def _is_open(self) -> bool:
        """Whether the model is ours to choose. Another, or the paper's, is only clipped."""
        return type(self.blank) is Kriging and self.blank.kernel != "gaussian"

    def fit(
        self, names: list, sample: Sample, declared: ResponseRange, last: Model | None
    ) -> Fitted:
        """Return the model of one column, or of each point of a long curve."""
        if sample.errors.any() and type(self.blank) is not Kriging:
            raise TypeError(
                f"Only Kriging can weight runs by their standard errors, and {self.blank!r:.60} "
                "cannot. Leave regressor None, or leave the errors out."
            )
        distinct, shown = sample.distinct(), bounds_shown(sample.runs, sample.y)
        bounds = declared.bounds_within(*shown)
        if len(names) == 1 and not sample.errors.any():
            values = two_values(distinct.runs, distinct.y[:, 0], not isinstance(names[0], Point))
            if values and declared.bounds_within(*values) != values:  # it is said to go further
                values = None
            if values and self._is_open:
                return {names[0]: self._two_valued(distinct.column(0), values)}
            bounds = values if values and np.ptp(sample.y) else bounds
        can_scatter = len(sample.y) < _REPEATED_THROUGHOUT * len(distinct.y)
        is_counted = can_scatter and self.scatter == "include"
        fit = partial(_fit_with_scatter, self.blank, self.space, self.scatter == "include")
        own = distinct if is_counted or type(self.blank) is Kriging else sample
        first = fit if is_counted else partial(_fit_smooth, self.blank, self.space)
        fitted = self._of_group(first, names, own, bounds, last)
        if can_scatter and self.scatter == "auto":
            ((name, smooth),) = modelled(to_check(fitted)).items()
            if _has_scatter(
                smooth, sample.runs, sample.y[:, names.index(name)], self.trusts_repeats
            ):
                return self._of_group(fit, names, distinct, bounds, last, _lead(fitted[names[0]]))
        return fitted

    def _two_valued(self, sample: Sample, values: tuple[float, float]) -> Regimes:
        is_upper = sample.y == values[1]
        sides = [Constant(self.space, sample.runs[sample.y == x], x) for x in values]
        boundary = self._with_chance(Margin.of(self.space, sample.runs, is_upper))
        advance()
        return Regimes(boundary, sides, sample.runs, sample.y, is_upper)

    def _with_chance(self, boundary: Margin) -> Margin:
        return boundary if self.scatter == "smooth" else boundary.with_chance_as_noise()

    def _of_group(
        self,
        fit: FitSample,
        names: list,
        sample: Sample,
        bounds: tuple[float, float],
        last: Model | None,
        lead: Model | None = None,
    ) -> Fitted:
        """Fit one response, or the components of a long curve, in the regimes of any `lead`.

        Without one they are sought: for a curve in its first component, which the others follow.
        """
        own_bounds = bounds if len(names) == 1 else UNBOUNDED

        def fit_side(own: Sample, earlier: Model | None) -> FittedModel:
            if np.ptp(own.y):
                return self._clipped(fit, own_bounds, own, earlier)
            return Constant(self.space, own.runs, own.y[0])

        def fit_scores(own: Sample, earlier: Model | None) -> FittedModel:
            nonlocal lead
            if isinstance(lead, Regimes):
                return in_regimes(own, lead.is_upper, fit_side, earlier, lead.boundary)
            if lead or not self._is_open:
                return self._clipped(fit, own_bounds, own, earlier)
            if (
                isinstance(earlier, Regimes)
                and not earlier.is_two_valued
                and can_fit(is_upper := regimes_after(earlier, own))
            ):
                lead = in_regimes(own, is_upper, fit_side, earlier)
            else:
                lead = self._clipped(fit, own_bounds, own, earlier)
                if type(earlier) not in (FittedModel, Clipped):  # between full fits, none is sought
                    lead = with_any_jump(lead, own, fit_side)
            if isinstance(lead, Regimes):
                self._with_chance(lead.boundary)
            return lead

        if len(names) == 1:
            return {names[0]: fit_scores(sample.column(0), last)}
        last_curve = last.curve if isinstance(last, PointModel) else None
        return points_of(CurveModel(sample, fit_scores, bounds, last_curve), names)

    def _clipped(
        self, fit: FitSample, bounds: tuple[float, float], sample: Sample, last: Model | None
    ) -> FittedModel:
        """Fit a smooth response, whose runs at either bound are censored."""
        last = last.latent if isinstance(last, Clipped) else last
        if bounds == UNBOUNDED:
            return fit(sample, last)
        sides = (sample.y == bounds[1]).astype(int) - (sample.y == bounds[0])
        is_censored = self._is_open and not sides.all()  # some run must give it a scale
        return Clipped(fit(sample._replace(sides=sides * is_censored), last), bounds)


def _lead(model: Model) -> Model:
    return model.curve.components[0] if isinstance(model, PointModel) else model


def _has_scatter(smooth: FittedModel, runs: Floats, y: Floats, trusts_repeats: bool) -> bool:
    """Tell whether what a smooth fit leaves is scatter.

    It may instead be a rough response that the model cannot follow, and only repeats can tell.
    Without any, it counts if there are runs enough to learn it.
    """
    if not shows_scatter(smooth):
        return False
    if not repeats_agree(runs, y, smooth.relative_scatter * smooth.spread):
        return True
    n_repeats = len(runs) - len(np.unique(runs, axis=0))
    if (trusts_repeats or smooth.has_replicates) and n_repeats >= repeats_needed(runs, y):
        return False
    return smooth.n_runs >= fewest_runs(runs.shape[1], include_scatter=True)


def points_of(curve: CurveModel, names: list) -> Fitted:
    """Return the model of each point of a curve."""
    return {name: PointModel(curve, position) for position, name in enumerate(names)}


def fit_default(
    space: FactorSpace, runs: Floats, y: Floats, seed: int, has_scatter: bool = False
) -> FittedModel:
    """Fit the default regressor to one response, as if that were smooth."""
    blank, sample = prepared(None, space, seed), Sample.of(runs, y).distinct()
    if has_scatter:
        return _fit_with_scatter(blank, space, True, sample, None)
    return _fit_smooth(blank, space, sample, None)


def _fit_smooth(blank: Any, space: FactorSpace, sample: Sample, last: Model | None) -> FittedModel:
    if type(blank) is not Kriging:
        fitted = fit_clone(blank, space, sample.runs, sample.y)
    elif start := _kriging_of(last, sample := sample.distinct()):
        fitted = start._warm_started(sample.runs, sample.y, None, sample.readings)
    else:
        fitted = clone(blank)._fit(space.present(sample.runs), sample.y, False, sample.readings)
    advance()
    return FittedModel(space, fitted, sample.runs, sample.y)


def suited_to_end(model: FittedModel | MissingModel, end: int) -> FittedModel | MissingModel:
    """Return the model with the output warp that suits its least (0) or greatest (1) values.

    Left-out errors cannot judge that if they are mostly scatter, or if the runs are not exact.
    """
    if not isinstance(model, FittedModel) or model.scatter or not (own := _kriging_of(model)):
        return model
    other = own._toward(end)
    return model if other is own else FittedModel(model.space, other, model.runs, model.y)


def _fit_with_scatter(
    blank: Any, space: FactorSpace, is_declared: bool, sample: Sample, last: Model | None
) -> FittedModel:
    """Fit the response and its scatter in turn. `Kriging` weights each run by the last scatter.

    References
    ----------
    Kersting, Plagemann, Pfaff and Burgard (2007), Most likely heteroscedastic Gaussian process
    regression, Proceedings of the 24th International Conference on Machine Learning.
    """
    sample = sample.distinct()
    runs, y, readings = sample.runs, sample.y, sample.readings

    def with_scatter(regressor: Any) -> FittedModel:
        model = FittedModel(space, regressor, runs, y)
        if is_declared:
            check_can_scatter(model)
        model.scatter = learn_scatter(model, sample.rows, is_expected=is_declared)
        advance()
        return model

    def reweighted(earlier: Any) -> FittedModel:
        logs = earlier.scatter.log_variance.predict(runs)
        variances = np.exp(logs - logs.mean())
        return with_scatter(earlier.regressor._warm_started(runs, y, variances, readings))

    if type(blank) is not Kriging:
        return with_scatter(fit_clone(blank, space, runs, y))
    if _kriging_of(last, sample) and last and last.scatter:
        return reweighted(last)
    model = with_scatter(clone(blank)._fit(space.present(runs), y, True, readings))
    for _ in range(_N_REWEIGHTINGS):
        model = reweighted(model) if model.scatter else model
    return model


def check_can_scatter(model: FittedModel) -> None:
    """Insist that the regressor does not pass through every run."""
    if model.must_interpolate:
        raise ValueError(
            "scatter='include' needs a model that can smooth, but this regressor passes through "
            "every run. Add a WhiteKernel to its kernel or, for Kriging, leave nugget='auto'."
        )


def _kriging_of(last: Model | None, sample: Sample | None = None) -> Kriging | None:
    """Return an earlier regressor, if a fit to a sample, or else to exact runs, can go on."""
    if not (type(last) is FittedModel and last.spread and type(last.regressor) is Kriging):
        return None
    is_alike = bool(last.regressor._readings) == bool(sample and sample.readings)
    return last.regressor if is_alike else None


def with_scatter_added(models: Models, runs: Floats, is_known: pd.DataFrame) -> Models:
    """Return copies of models that smooth their scatter, in which it counts as noise.

    `is_known` tells which of all the `runs` have each response.
    """

    def added(model: FittedModel, names: list) -> FittedModel:
        rows = np.flatnonzero(is_known[names].all(axis=1))

        def of_piece(piece: FittedModel) -> FittedModel:
            if isinstance(other := copy(piece), Margin):
                return piece
            places = exact_pairs(map(bytes, piece.runs), map(bytes, runs[rows]))
            own = rows[[places[run] for run in range(piece.n_runs)]]
            other.scatter = learn_scatter(piece, own, is_expected=False)
            return other

        return model.with_pieces(of_piece)

    found, curves = dict(models), dict[CurveModel, CurveModel]()
    for name, each in models.items():
        if isinstance(each, PointModel):
            if (curve := each.curve) not in curves:
                names = next(own for own in fitted_together(is_known) if name in own)
                curves[curve] = curve.with_components([added(x, names) for x in curve.components])
            found[name] = PointModel(curves[curve], each.position)
        elif isinstance(each, FittedModel):
            found[name] = added(each, [name])
    return found


def unless_clearly_worse(continued: Fitted, fresh: Fitted) -> Fitted:
    """Return the `fresh` models, but any `continued` ones that predict about as well."""
    chosen = dict(fresh)
    for names in fitted_together(fresh):
        ours, theirs = (
            sum(each[name].smooth_error for name in names) for each in (continued, fresh)
        )
        if ours <= CLEARLY_WORSE * theirs:  # a missing model's error is NaN
            chosen |= {name: continued[name] for name in names}
    return chosen


def fitted_together(columns: Iterable[Hashable]) -> Iterator[list]:
    """Yield the columns of each long curve, and every other column by itself."""
    for response, names in responses_in(columns).items():
        check_curve_size(str(response), len(names))
        yield from [names] if len(names) > MOST_COMPONENTS else ([name] for name in names)


def call_regressors(models: Mapping[Hashable, Any], table: pd.DataFrame, std: bool) -> list:
    """Return each column's predictions by the regressors; if `std`, with their deviations."""
    results: dict[Hashable, Any] = {}
    for names in fitted_together(models):
        first = models[names[0]]
        if isinstance(first, PointModel):
            curve = first.curve.call_regressors(table, std, slice(None))
            results |= dict(zip(names, np.moveaxis(curve, -1, 0), strict=True))
        else:
            results |= {name: models[name].call_regressor(table, std) for name in names}
    return [results[name] for name in models]


def fewest_runs(n_factors: int, include_scatter: bool = False) -> int:
    """Return how many runs it takes to fit a linear model, and to check it or learn its scatter."""
    return n_factors + 1 + _SCATTER_FREEDOMS if include_scatter else max(n_factors + 1, 4)


def check_enough_runs(
    n_runs: int, n_factors: int, what: str, include_scatter: bool = False
) -> None:
    """Insist on `fewest_runs`."""
    least = fewest_runs(n_factors, include_scatter)
    if n_runs >= least:
        return
    if include_scatter:
        raise ValueError(
            f"{what} has {n_runs} run(s): too few runs to learn the scatter beside {n_factors} "
            f"factor(s). It takes at least {least}, and about {30 * n_factors} to see how its size "
            "changes. Add runs or replicates, or pass scatter='smooth'."
        )
    raise ValueError(
        f"{what} has {n_runs} sample(s): too few runs to fit and check a model of {n_factors} "
        f"factor(s). It takes at least {least}; about {usual_runs(n_factors)} is usual."
    )
