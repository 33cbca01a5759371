"""Fitting a regressor to one smooth response, with or without its scatter."""

from typing import Any

import numpy as np
from sklearn.base import clone

from .._progress import advance
from .._typing import Floats
from ..factors._space import FactorSpace
from ..kriging import Kriging
from ._model import FittedModel, MissingModel, Model
from ._regressors import fit_clone, prepared
from ._sample import Sample
from ._scatter import learn_scatter

_N_REWEIGHTINGS = 2  # after which the scatter hardly changes


def fit_default(
    space: FactorSpace, runs: Floats, y: Floats, seed: int, has_scatter: bool = False
) -> FittedModel:
    """Fit the default regressor to one response, as if that were smooth."""
    blank, sample = prepared(None, space, seed), Sample.of(runs, y)
    if has_scatter:
        return fit_with_scatter(blank, space, True, sample, None)
    return fit_smooth(blank, space, sample, None)


def fit_smooth(blank: Any, space: FactorSpace, sample: Sample, last: Model | None) -> FittedModel:
    """Fit a clone of a regressor. `Kriging` goes on from any `last` model that is like this one."""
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


def fit_with_scatter(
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
    if last and last.scatter and _kriging_of(last, sample):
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
