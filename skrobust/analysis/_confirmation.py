"""What a few real runs at a setting say of the model's value there."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from .._curves import responses_in
from .._digits import spell_estimate, with_interval
from .._display import Summarised
from .._estimation import (
    REPORT,
    SEARCH,
    ControlVariate,
    Estimate,
    Resolution,
    TailEstimate,
    UncertainEstimate,
    column_moments,
    estimate_of,
    posterior_of,
)
from .._progress import advance
from .._surrogate import FittedSurrogate, Surrogates, modelled
from .._tables import rows
from .._typing import Floats
from .._warn import warn
from ..objectives import LargerTheBetter, NominalTheBest, SmallerTheBetter, Variance
from ..objectives._specification import FailureProbability

_MEAN_SQUARES = LargerTheBetter, NominalTheBest, SmallerTheBetter, Variance
_CHANGE_THAT_MATTERS = 0.2  # of the response's standard deviation: Cohen's "small" effect
_LEAST_SPREAD = 0.01  # of a response's whole spread, which stands in where noise has no effect
_WILD = 3  # times the largest error on a left-out run, which a sound model hardly ever exceeds
_MOST_UNSEEN = 0.5  # of the variance
_SIGNIFICANCE = 0.05
_MOST_TESTS = 10  # that the significance is shared among, since a curve's points move together
_POINTS_THAT_COUNT = 0.1  # of a curve's greatest spread; an error where nothing varies is no news


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Confirmation(Summarised):
    """A model's value beside real runs, as returned by `RobustGPEvaluator.confirm`.

    Attributes
    ----------
    predicted : float
        The objective's value by the model alone, as `RobustGPEvaluator.evaluate` gives it.
    value : float
        That value, corrected by the runs.
    interval : tuple of two floats
        A 90% interval for the true value.
    agrees : bool
        False if the runs differ from the model both significantly and by enough to matter: in the
        objective, or by a fifth of a standard deviation in a response's mean or spread. Also False
        if a run failed, or is far beyond the model's usual errors.

    Examples
    --------
    >>> from skrobust import Confirmation
    >>> Confirmation(predicted=0.04, value=0.05, interval=(0.03, 0.06), agrees=True)
    The runs agree with the model
      predicted  0.040
      corrected  0.050 (90% interval 0.030 to 0.060)
    """

    predicted: float
    value: float
    interval: tuple[float, float]
    agrees: bool

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        value, interval = spell_estimate(self.value, self.interval)
        predicted = spell_estimate(self.predicted, self.interval)[0]
        lines = [("predicted", predicted), ("corrected", with_interval(value, interval))]
        if self.agrees:
            return "The runs agree with the model", lines
        remedy = "if the simulator is unchanged, add these runs to X and y, and fit again"
        return "The runs DO NOT agree with the model", [*lines, ("remedy", remedy)]


def confirmation_of(
    estimate: Estimate,
    setting: Floats,
    runs: Floats,
    responses: pd.DataFrame,
    smoothed: Floats,
    seed: int,
) -> Confirmation:
    """Compare an estimate with the responses that it reads, at runs that sample one setting.

    `smoothed` has, for each response, a variance of scatter that is not to count as noise.
    """
    assert isinstance(estimate, UncertainEstimate)
    models, settings = modelled(estimate.surrogates), setting[None]
    is_known = np.isfinite(responses).all(axis=1).to_numpy()
    variate = ControlVariate(models, runs[is_known], responses.to_numpy()[is_known], smoothed)
    corrected = list(variate.corrected())
    figures = _figures(estimate, corrected[0], settings, REPORT)
    replicates = np.array([_figures(estimate, each, settings, SEARCH) for each in corrected])
    predicted = np.append(estimate.predicted(settings), _moments(models, settings))
    tolerances = _tolerances(estimate, setting, predicted[1:])
    with np.errstate(invalid="ignore"):  # an infinite value has no error
        errors, freedoms = np.nan_to_num(variate.standard_errors(replicates)), len(replicates) - 2
        level = 1 - _SIGNIFICANCE / 2 / min(len(figures), _MOST_TESTS)
        lows, highs = _intervals(estimate, figures, errors * special.stdtrit(freedoms, level))
        differs = ((predicted < lows) | (predicted > highs)) & (
            np.abs(figures - predicted) > tolerances
        )
        ends = _intervals(estimate, figures, errors * special.stdtrit(freedoms, 0.95))[:, 0]
    is_wild = _has_wild_runs(models, variate.errors, tolerances[1::2], responses.index[is_known])
    if _is_beyond_the_runs(estimate, setting, variate):
        ends = _with_models_interval(estimate, settings, ends, figures[0], seed)
    model_value, value, low, high = estimate.from_working(
        np.array([predicted[0], figures[0], *ends])
    ).tolist()
    agrees = bool(is_known.all() and not (differs.any() or is_wild))
    return Confirmation(predicted=model_value, value=value, interval=(low, high), agrees=agrees)


def _has_wild_runs(
    models: Mapping[Hashable, FittedSurrogate], errors: Floats, tolerances: Floats, labels: pd.Index
) -> bool:
    """Tell whether a few runs contradict the model, and name them.

    Such runs inflate the jackknife's error as much as the difference, so no t test finds them.
    """
    largest = np.array([np.abs(x.left_out[0] - x.left_out[1]).max() for x in models.values()])
    is_wild = np.abs(errors) > np.maximum(_WILD * largest, tolerances * np.sqrt(len(errors)))
    if 0 < (is_wild := is_wild.any(axis=1)).sum() <= len(errors) / 2:
        warn(
            f"The model is off in {rows(labels[is_wild])} by far more than in any run that it was "
            "fitted to. Either those responses are mistakes, or it has missed a feature there. The "
            "corrected value rests on them, so check them first."
        )
    return bool(is_wild.any())


def _figures(
    estimate: Estimate, models: Surrogates, settings: Floats, resolution: Resolution
) -> Floats:
    """Return the objective on the estimate's working scale, and then the responses' moments."""
    own = estimate_of(estimate.objective, models)
    value = own.predicted(settings, resolution)
    if type(own) is not type(estimate):  # what the regression leaves has made the noise continuous
        value = estimate.to_working(own.from_working(value))
    advance()
    return np.append(value, _moments(models, settings))


def _moments(models: Surrogates, settings: Floats) -> Floats:
    return np.ravel(list(column_moments(models, settings).values()))


def _tolerances(estimate: UncertainEstimate, setting: Floats, moments: Floats) -> Floats:
    """Return the least change that matters in each of the `_figures`."""
    models = estimate.surrogates
    floors = [_LEAST_SPREAD * each.spread for each in models.values()]
    spreads = pd.Series(np.maximum(moments[1::2], floors), list(models))
    for names in responses_in(models).values():
        spreads.loc[names] = spreads.loc[names].clip(_POINTS_THAT_COUNT * spreads.loc[names].max())
    of_moments = _CHANGE_THAT_MATTERS * spreads.to_numpy().repeat(2)
    return np.append(estimate.tolerance(setting, _CHANGE_THAT_MATTERS), of_moments)


def _intervals(estimate: Estimate, figures: Floats, half_widths: Floats) -> Floats:
    """Return two rows of ends. A spread's or a mean square's are symmetric in its logarithm."""
    changes = np.outer([-1, 1], half_widths)
    is_logged = np.arange(len(figures)) % 2 == 0  # the objective, and each standard deviation
    is_logged[0] = isinstance(estimate.objective, _MEAN_SQUARES)
    is_logged &= figures > 0
    ends = figures + changes
    ends[:, is_logged] = figures[is_logged] * np.exp(changes[:, is_logged] / figures[is_logged])
    if isinstance(estimate.objective, FailureProbability) and not isinstance(
        estimate, TailEstimate
    ):
        ends[:, 0] = ends[:, 0].clip(0, 1)
    return ends


def _is_beyond_the_runs(estimate: Estimate, setting: Floats, variate: ControlVariate) -> bool:
    """Tell whether the objective rests on noise that is too rare for any run to have had it."""
    if (share := variate.unseen_share(setting)) > _MOST_UNSEEN:
        warn(
            f"By the model, {share:.0%} of the variance comes from rare noise that none of these "
            "runs came near, so they cannot check it. Confirm with more runs."
        )
        return True
    if not isinstance(estimate, TailEstimate):
        return False
    probability = estimate.report(setting, is_plug_in=True).probability
    return len(variate.errors) * min(probability, 1 - probability) < 1


def _with_models_interval(
    estimate: Estimate, settings: Floats, ends: Floats, value: float, seed: int
) -> Floats:
    """Widen an interval to the model's own, once that is moved by the correction."""
    predicted = estimate.predicted(settings)
    if not (posterior := posterior_of(estimate, settings, predicted, seed)):
        return ends
    low, high = np.append(posterior.lower, posterior.upper) + value - predicted
    return np.array([np.fmin(ends[0], low), np.fmax(ends[1], high)])
