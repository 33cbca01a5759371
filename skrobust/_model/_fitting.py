"""Fitting each response as its runs show it to be: smooth, clipped, or in two regimes."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._curves import Point, responses_in
from .._limits import check_curve_size, usual_runs
from .._runs import exact_pairs
from .._typing import Floats
from ..factors._space import FactorSpace
from ..kriging import Kriging
from ..kriging._posterior_mode import CLEARLY_WORSE
from ._curve import MOST_COMPONENTS, CurveModel, PointModel, to_check
from ._declared import ResponseRange, by_column
from ._jumps import FitSide, in_regimes, in_regimes_of, with_any_jump
from ._margin import Margin
from ._model import UNBOUNDED, FittedModel, MissingModel, Model, Models, modelled
from ._piecewise import Clipped, Constant, Regimes
from ._regressors import prepared
from ._sample import Sample
from ._scatter import learn_scatter, repeats_agree, repeats_needed, shows_scatter
from ._smooth import fit_smooth, fit_with_scatter
from ._ties import bounds_shown, two_values

_SCATTER_FREEDOMS = 8  # degrees of freedom, which give a standard deviation to within a quarter
_REPEATED_THROUGHOUT = 2  # times the distinct runs; if so many all agree, there is no scatter

Fitted = dict[Hashable, FittedModel | MissingModel]
Fitting = TypeVar("Fitting", bound=FittedModel)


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
    `earlier` model of the same kind.

    `scatter` is the evaluator's argument. A model whose scatter counts has a model of that too.
    A few exact repeats may be rows that were entered twice, so they only show that there is no
    scatter if the caller `trusts_repeats`, as a study that has asked for them does. `errors` has
    the responses' standard errors, with NaN for any that is not known.
    """
    models: Fitted = {}
    fitter = _Fitter(space, prepared(regressor, space, seed), scatter, trusts_repeats)
    ranges, places = by_column(declared, responses.columns), {x: j for j, x in enumerate(responses)}
    bounds: dict = {}  # a curve's serve all its points, even where those are fitted one by one
    for names in responses_in(responses.columns).values():
        is_known = np.isfinite(table := responses[names].to_numpy(dtype=float)).all(axis=1)
        shown = bounds_shown(runs[is_known], table[is_known]) if is_known.any() else UNBOUNDED
        bounds |= dict.fromkeys(names, ranges[names[0]].bounds_within(*shown))
    whole = Sample.of(runs, responses.to_numpy(dtype=float), errors)
    for names in fitted_together(responses.columns):
        sample = whole.column([places[name] for name in names])
        sample = sample.take(np.isfinite(sample.y).all(axis=1)).with_every_error()
        is_needed = needed is None or any(name in needed for name in names)
        if len(sample.y) < fewest_runs(runs.shape[1], scatter == "include") or not is_needed:
            models |= dict.fromkeys(names, MissingModel(space, len(sample.y)))
        else:
            first = names[0]
            models |= fitter.fit(names, sample, ranges[first], bounds[first], earlier.get(first))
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
        self,
        names: list,
        sample: Sample,
        declared: ResponseRange,
        bounds: tuple[float, float],
        last: Model | None,
    ) -> Fitted:
        """Return the model of one column, or of each point of a long curve."""
        if sample.errors.any() and type(self.blank) is not Kriging:
            raise TypeError(
                f"Only Kriging can weight runs by their standard errors, and {self.blank!r:.60} "
                "cannot. Leave regressor None, or leave the errors out."
            )
        distinct = sample.distinct()
        values = two_values(distinct, declared, self._is_open and not isinstance(names[0], Point))
        if values and self._is_open:
            return {names[0]: self._two_valued(distinct.column(0), values)}
        bounds = values or bounds
        can_scatter = len(sample.y) < _REPEATED_THROUGHOUT * len(distinct.y)
        scattered = partial(fit_with_scatter, self.blank, self.space, self.scatter == "include")
        if can_scatter and self.scatter == "include":
            return self._of_group(scattered, names, distinct, bounds, last)
        own = distinct if type(self.blank) is Kriging else sample  # which drops exact repeats
        fitted = self._of_group(
            partial(fit_smooth, self.blank, self.space), names, own, bounds, last
        )
        if can_scatter and self.scatter == "auto":
            ((name, smooth),) = modelled(to_check(fitted)).items()
            y = sample.y[:, names.index(name)]
            if _has_scatter(smooth, sample.runs, y, self.trusts_repeats):
                return self._of_group(scattered, names, distinct, bounds, last, smooth.lead)
        return fitted

    def _two_valued(self, sample: Sample, values: tuple[float, float]) -> Regimes:
        is_upper = sample.y == values[1]
        sides = [Constant(self.space, sample.runs[sample.y == x], x) for x in values]
        boundary = Margin.of(self.space, sample.runs, is_upper)
        return self._with_chance(Regimes(boundary, sides, sample.runs, sample.y, is_upper))

    def _with_chance(self, model: Fitting) -> Fitting:
        """Count any chance in which regime holds as noise, unless scatter is to be left out."""
        if isinstance(model, Regimes) and self.scatter != "smooth":
            model.boundary.count_chance_as_noise()
        return model

    def _of_group(
        self,
        fit: FitSide,
        names: list,
        sample: Sample,
        bounds: tuple[float, float],
        last: Model | None,
        lead: Model | None = None,
    ) -> Fitted:
        """Fit one response, or the components of a long curve, in the regimes of any `lead`.

        Without one they are sought: for a curve in its first component, which the others follow.
        """
        is_curve = len(names) > 1
        fit_whole = partial(self._clipped, fit, UNBOUNDED if is_curve else bounds)

        def fit_side(own: Sample, earlier: Model | None) -> FittedModel:
            return (
                fit_whole(own, earlier)
                if np.ptp(own.y)
                else Constant(self.space, own.runs, own.y[0])
            )

        def fit_scores(own: Sample, earlier: Model | None, first: Model | None) -> FittedModel:
            if isinstance(guide := lead or first, Regimes):
                return in_regimes(own, guide.is_upper, fit_side, earlier, guide.boundary)
            if guide or not self._is_open or type(earlier) in (FittedModel, Clipped):
                return fit_whole(own, earlier)  # between full fits, no new jump is sought
            # A curve's scores change with every run, so its regimes cannot be carried over.
            kept = None if is_curve else in_regimes_of(earlier, own, fit_side)
            return self._with_chance(kept or with_any_jump(fit_whole(own, None), own, fit_side))

        if not is_curve:
            return {names[0]: fit_scores(sample.column(0), last, None)}
        last_curve = last.curve if isinstance(last, PointModel) else None
        return points_of(CurveModel(sample, fit_scores, bounds, last_curve), names)

    def _clipped(
        self, fit: FitSide, bounds: tuple[float, float], sample: Sample, last: Model | None
    ) -> FittedModel:
        """Fit a smooth response, whose runs at either bound are censored."""
        last = last.latent if isinstance(last, Clipped) else last
        if bounds == UNBOUNDED:
            return fit(sample, last)
        sides = (sample.y >= bounds[1]).astype(int) - (sample.y <= bounds[0])
        is_censored = self._is_open and not sides.all()  # some run must give it a scale
        return Clipped(fit(sample._replace(sides=sides * is_censored), last), bounds)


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
