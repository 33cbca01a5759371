"""Fitting a regressor to each response."""

import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from copy import copy
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder

from .._curves import responses_in
from .._limits import check_curve_size, usual_runs
from .._progress import advance
from .._typing import Floats, Integers
from ..factors._space import FactorSpace
from ..kriging import Kriging
from ..kriging._likelihood import distinct_rows
from ..kriging._posterior_mode import CLEARLY_WORSE
from ._curve import MOST_COMPONENTS, CurveModel, PointModel, to_check
from ._model import FittedModel, MissingModel, Model, Models, modelled
from ._scatter import learn_scatter, repeats_agree, repeats_needed, shows_scatter

_SCATTER_FREEDOMS = 8  # degrees of freedom, which give a standard deviation to within a quarter
_REPEATED_THROUGHOUT = 2  # times the distinct runs; if so many all agree, there is no scatter
_N_REWEIGHTINGS = 2  # after which the scatter hardly changes

Fitted = dict[Hashable, FittedModel | MissingModel]

_NUDGE = 1e-6  # relative: too small to change a numeric prediction, enough to make another label
_N_PROBED_RUNS, _N_PROBED_LABELS = 20, 50  # which keep the probe quick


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
) -> Fitted:
    """Fit each response, or each `needed` one, to the runs that have it, if those are enough.

    The result has a model for each column. Those of a long curve share its principal components,
    and the runs that have all its points. `Kriging` is warm-started from the hyperparameters of any
    `earlier` model.

    `scatter` is the evaluator's argument. A model whose scatter counts has a model of that too.
    A few exact repeats may be rows that were entered twice, so they only show that there is no
    scatter if the caller `trusts_repeats`, as a study that has asked for them does.
    """
    models: Fitted = {}
    for names in fitted_together(responses.columns):
        table, last = responses[names].to_numpy(dtype=float), earlier.get(names[0])
        rows = np.flatnonzero(np.isfinite(table).all(axis=1))
        is_needed = needed is None or any(name in needed for name in names)
        if len(rows) < fewest_runs(runs.shape[1], scatter == "include") or not is_needed:
            models |= dict.fromkeys(names, MissingModel(space, len(rows)))
            continue
        model, distinct = (
            prepared(regressor, space, seed),
            rows[distinct_rows(runs[rows], table[rows])],
        )
        can_scatter = len(rows) < _REPEATED_THROUGHOUT * len(distinct)
        is_counted = can_scatter and scatter == "include"
        if not is_counted:
            fit = partial(_fit_smooth, model, space)
            fitted = _fit_group(fit, names, runs[rows], table[rows], last)
            if can_scatter and scatter == "auto":
                ((name, smooth),) = modelled(to_check(fitted)).items()
                y = table[rows, names.index(name)]
                is_counted = _has_scatter(smooth, runs[rows], y, trusts_repeats)
        if is_counted:
            fit = partial(_fit_with_scatter, model, space, distinct, scatter == "include")
            fitted = _fit_group(fit, names, runs[distinct], table[distinct], last)
        models |= fitted
    return {name: models[name] for name in responses}


def _fit_group(
    fit: Callable, names: list, runs: Floats, table: Floats, last: Model | None
) -> Fitted:
    """Fit one response, or the points of a long curve."""
    if len(names) == 1:
        return {names[0]: fit(runs, table[:, 0], last)}
    last_curve = last.curve if isinstance(last, PointModel) else None
    return points_of(CurveModel(runs, table, fit, last_curve), names)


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
    space: FactorSpace, runs: Floats, y: Floats, seed: int, scatter: str = "smooth"
) -> FittedModel:
    """Fit the default model to one response."""
    (fitted,) = fit_models(space, None, runs, pd.DataFrame(y), seed, {}, scatter=scatter).values()
    assert isinstance(fitted, FittedModel)
    return fitted


def _fit_smooth(
    model: Any, space: FactorSpace, runs: Floats, y: Floats, last: Model | None
) -> FittedModel:
    start = _kriging_of(last)
    fitted = start._warm_started(runs, y) if start else _fit(model, space, runs, y)
    advance()
    return FittedModel(space, fitted, runs, y)


def suited_to_end(model: FittedModel | MissingModel, end: int) -> FittedModel | MissingModel:
    """Return the model with the output warp that suits its least (0) or greatest (1) values.

    Left-out errors cannot judge that if they are mostly scatter.
    """
    if not isinstance(model, FittedModel) or model.scatter or not (own := _kriging_of(model)):
        return model
    other = own._toward(end)
    return model if other is own else FittedModel(model.space, other, model.runs, model.y)


def _fit_with_scatter(
    blank: Any,
    space: FactorSpace,
    rows: Integers,
    is_declared: bool,
    runs: Floats,
    y: Floats,
    last: Model | None,
) -> FittedModel:
    """Fit the response and its scatter in turn. `Kriging` weights each run by the last scatter.

    References
    ----------
    Kersting, Plagemann, Pfaff and Burgard (2007), Most likely heteroscedastic Gaussian process
    regression, Proceedings of the 24th International Conference on Machine Learning.
    """

    def with_scatter(regressor: Any) -> FittedModel:
        model = FittedModel(space, regressor, runs, y)
        if is_declared:
            check_can_scatter(model)
        model.scatter = learn_scatter(model, rows, is_expected=is_declared)
        advance()
        return model

    def reweighted(earlier: Any) -> FittedModel:
        logs = earlier.scatter.log_variance.predict(runs)
        return with_scatter(earlier.regressor._warm_started(runs, y, np.exp(logs - logs.mean())))

    if type(blank) is not Kriging:
        return with_scatter(_fit(blank, space, runs, y))
    if _kriging_of(last) and last and last.scatter:
        return reweighted(last)
    model = with_scatter(clone(blank)._fit(space.present(runs), y, has_scatter=True))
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


def _kriging_of(last: Model | None) -> Kriging | None:
    """Return the regressor of an earlier model, if a fit can go on from it."""
    if isinstance(last, FittedModel) and last.spread and type(last.regressor) is Kriging:
        return last.regressor
    return None


def with_scatter_added(models: Models, runs: Floats, is_known: pd.DataFrame) -> Models:
    """Return copies of models that smooth their scatter, in which it counts as noise.

    `is_known` tells which of all the `runs` have each response.
    """

    def added(model: FittedModel, names: list) -> FittedModel:
        rows, other = np.flatnonzero(is_known[names].all(axis=1)), copy(model)
        if len(rows) > model.n_runs:  # it has dropped exact repeats
            rows = rows[distinct_rows(runs[rows], np.zeros(len(rows)))]
        other.scatter = learn_scatter(model, rows, is_expected=False)
        return other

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
        ours, theirs = (sum(each[name].loo_error for name in names) for each in (continued, fresh))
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


def prepared(regressor: Any, space: FactorSpace, seed: int) -> Any:
    """Return a clone, with `seed` wherever it has none, and with what Kriging needs to know."""
    if regressor is None:
        regressor = Kriging()
    if isinstance(regressor, type) or not hasattr(regressor, "fit"):
        raise TypeError(
            f"regressor must be a scikit-learn regressor, such as Kriging(); got {regressor!r}."
        )
    model = clone(regressor)
    unseeded = [
        name
        for name, value in model.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    model.set_params(**dict.fromkeys(unseeded, seed))
    inner = getattr(model, "estimator", model)  # a search passes the table on as it is
    if isinstance(inner, Kriging):
        is_plain = not any(scale.labels or scale.is_log for scale in space.scales.values())
        inner.set_params(factors=None if is_plain else space.factors)
    return model


def _fit(model: Any, space: FactorSpace, runs: Floats, y: Floats) -> Any:
    model = clone(model)
    with warnings.catch_warnings():
        # These fire on excellent fits and miss ruined ones. Leave-one-out error is the judge.
        warnings.filterwarnings(
            "ignore", category=ConvergenceWarning, module=r"sklearn\.gaussian_process"
        )
        if not space.labels or isinstance(model, Kriging):
            return model.fit(space.present(runs), y)
        return fit_with_labels(model, space.present(runs), y, list(space.labels))


def fit_with_labels(model: Any, table: pd.DataFrame, y: Floats, labelled: list[str]) -> Any:
    """Fit the model, behind a one-hot encoder if it refuses labels or takes them for numbers."""
    # Only trying shows whether a regressor has its own way with labels.
    try:
        model.fit(table, y)
    except (TypeError, ValueError):
        return _behind_encoder(model, labelled).fit(table, y)
    misread = [name for name in labelled if _reads_as_number(model, table, y, name)]
    if not misread:
        return model
    try:
        return _behind_encoder(model, misread).fit(table, y)
    except (KeyError, TypeError, ValueError):  # it asks for those columns by name
        raise ValueError(
            f"The regressor takes the labels of {misread} for numbers, in their order. If they are "
            "numbers, declare the levels as such; if not, give those columns to a OneHotEncoder."
        ) from None


def _behind_encoder(model: Any, names: list[str]) -> Any:
    encoder = make_pipeline(
        FunctionTransformer(_as_text, feature_names_out="one-to-one"),
        OneHotEncoder(sparse_output=False, handle_unknown="ignore"),
    )
    columns = ColumnTransformer(
        [("labels", encoder, names)], remainder="passthrough", verbose_feature_names_out=False
    )
    return make_pipeline(columns.set_output(transform="pandas"), clone(model))


def _as_text(labels: pd.DataFrame) -> pd.DataFrame:
    """Spell the labels, as the encoder refuses a mixture of numbers and text."""
    return labels.map(lambda label: str(label if isinstance(label, str | bool) else float(label)))


def _reads_as_number(model: Any, table: pd.DataFrame, y: Floats, name: str) -> bool:
    """Tell whether labels such as "1" and "100" are converted to floats, as scikit-learn does.

    A copy of the model is fitted to a response that rises with those numbers, and is asked about
    others right beside them. One that knows labels refuses these, or treats all unknown ones alike;
    one that converts them tells them apart.
    """
    labels = table[name].unique()[:_N_PROBED_LABELS]
    if all(isinstance(label, bool | np.bool_) for label in labels):  # 0 and 1 are a fair code
        return False
    runs = table.head(_N_PROBED_RUNS)
    try:
        strangers = [repr(float(label) * (1 + _NUDGE) + _NUDGE) for label in labels]
        # Within the range of y, which the model is known to accept.
        rising = y.min() + np.ptp(y) * table[name].astype(float).rank(pct=True).to_numpy()
        with warnings.catch_warnings(action="ignore"):
            probe = clone(model).fit(table, rising)
            predictions = [probe.predict(runs.assign(**{name: each})) for each in strangers]
    except Exception:  # they are no numbers, or it refuses them, in any way of its own
        return False
    # Rounding apart: some regressors sum in threads, in no fixed order.
    return not np.allclose(predictions, predictions[0], rtol=1e-12, atol=0)
