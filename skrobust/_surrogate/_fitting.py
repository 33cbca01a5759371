"""Fitting a regressor to each response."""

import warnings
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from .._curves import responses_in
from .._limits import check_curve_size
from .._progress import advance
from .._typing import Floats
from ..factors._space import FactorSpace
from ..kriging import Kriging
from ..kriging._fitted import warm_started
from ._curve import MOST_COMPONENTS, CurveModel, PointSurrogate
from ._model import FittedSurrogate, MissingSurrogate, Surrogate, Surrogates
from ._one_hot import fit_with_labels

# A ratio of leave-one-out errors. From some fifty runs, one such error is only known to a tenth.
_CLEARLY_WORSE = 1.1

Fitted = dict[Hashable, FittedSurrogate | MissingSurrogate]


def fit_surrogates(
    space: FactorSpace,
    regressor: Any,
    runs: Floats,
    responses: pd.DataFrame,
    seed: int,
    earlier: Surrogates,
    needed: Collection[Hashable] | None = None,
) -> Fitted:
    """Fit each response, or each `needed` one, to the runs that have it, if those are enough.

    The result has a model for each column. Those of a long curve share its principal components,
    and the runs that have all its points. `Kriging` is warm-started from the hyperparameters of any
    `earlier` model.
    """

    def fit(own_runs: Floats, y: Floats, last: Surrogate | None) -> FittedSurrogate:
        if isinstance(last, FittedSurrogate) and last.spread and type(last.regressor) is Kriging:
            fitted = warm_started(last.regressor, own_runs, y)
        else:
            fitted = _fit(prepared(regressor, space, seed), space, own_runs, y)
        advance()
        return FittedSurrogate(space, fitted, own_runs, y)

    surrogates: Fitted = {}
    for names in _groups_to_fit(responses):
        table, last = responses[names].to_numpy(dtype=float), earlier.get(names[0])
        is_known = np.isfinite(table).all(axis=1)
        is_needed = needed is None or any(name in needed for name in names)
        if is_known.sum() < fewest_runs(runs.shape[1]) or not is_needed:
            surrogates |= dict.fromkeys(names, MissingSurrogate(space, int(is_known.sum())))
        elif len(names) == 1:
            surrogates[names[0]] = fit(runs[is_known], table[is_known, 0], last)
        else:
            last_curve = last.curve if isinstance(last, PointSurrogate) else None
            curve = CurveModel(runs[is_known], table[is_known], fit, last_curve)
            alone = partial(_fit_alone, prepared(regressor, space, seed), space)
            surrogates |= {name: PointSurrogate(curve, j, alone) for j, name in enumerate(names)}
    return {name: surrogates[name] for name in responses}


def unless_clearly_worse(continued: Fitted, fresh: Fitted) -> Fitted:
    """Return the `continued` models, but the `fresh` ones where they predict clearly better."""
    chosen = dict(continued)
    for names in fitted_together(continued):
        ours, theirs = (sum(each[name].loo_error for name in names) for each in (continued, fresh))
        if ours > _CLEARLY_WORSE * theirs:
            chosen |= {name: fresh[name] for name in names}
    return chosen


def _groups_to_fit(responses: pd.DataFrame) -> Iterator[list]:
    """Yield as `fitted_together` does, but part a curve that has gaps in most of its runs."""
    for names in fitted_together(responses.columns):
        is_known = np.isfinite(responses[names].to_numpy(dtype=float))
        is_whole = 2 * is_known.all(axis=1).sum() >= is_known.any(axis=1).sum()
        yield from [names] if is_whole else ([name] for name in names)


def fitted_together(columns: Iterable[Hashable]) -> Iterator[list]:
    """Yield the columns of each long curve, and every other column by itself."""
    for response, names in responses_in(columns).items():
        check_curve_size(str(response), len(names))
        yield from [names] if len(names) > MOST_COMPONENTS else ([name] for name in names)


def call_regressors(surrogates: Mapping[Hashable, Any], table: pd.DataFrame, std: bool) -> list:
    """Return each column's predictions by the regressors; if `std`, with their deviations."""
    results: dict[Hashable, Any] = {}
    for names in fitted_together(surrogates):
        first = surrogates[names[0]]
        if isinstance(first, PointSurrogate):
            curve = first.curve.call_regressors(table, std, slice(None))
            results |= dict(zip(names, np.moveaxis(curve, -1, 0), strict=True))
        else:
            results |= {name: surrogates[name].call_regressor(table, std) for name in names}
    return [results[name] for name in surrogates]


def fewest_runs(n_factors: int) -> int:
    """Return how many runs it takes to fit a linear model, and a few to check it."""
    return max(n_factors + 1, 4)


def check_enough_runs(n_runs: int, n_factors: int, what: str) -> None:
    """Insist on `fewest_runs`."""
    least = fewest_runs(n_factors)
    if n_runs < least:
        raise ValueError(
            f"{what} has {n_runs} sample(s): too few runs to fit and check a model of {n_factors} "
            f"factor(s). It takes at least {least}; about {10 * n_factors} is usual."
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


def _fit_alone(model: Any, space: FactorSpace, runs: Floats, y: Floats) -> Any:
    return _fit(clone(model), space, runs, y)


def _fit(model: Any, space: FactorSpace, runs: Floats, y: Floats) -> Any:
    with warnings.catch_warnings():
        # These fire on excellent fits and miss ruined ones. Leave-one-out error is the judge.
        warnings.filterwarnings(
            "ignore", category=ConvergenceWarning, module=r"sklearn\.gaussian_process"
        )
        if not space.labels or isinstance(model, Kriging):
            return model.fit(space.present(runs), y)
        return fit_with_labels(model, space.present(runs), y, list(space.labels))
