"""What a few real runs at a setting say of the model's value there."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from .._curves import responses_in
from .._display import Summarised, spell
from .._estimation import (
    LEAST_SPREAD,
    REPORT,
    SEARCH,
    ControlVariate,
    Estimate,
    Resolution,
    TailEstimate,
    UncertainEstimate,
    column_moments,
    estimate_of,
    jackknife_error,
    posterior_of,
)
from .._progress import advance
from .._surrogate import Surrogates, modelled
from .._typing import Floats
from ..objectives import LargerTheBetter, NominalTheBest, SmallerTheBetter, Variance
from ..objectives._specification import FailureProbability

_MEAN_SQUARES = LargerTheBetter, NominalTheBest, SmallerTheBetter, Variance
_CHANGE_THAT_MATTERS = 0.2  # of the response's standard deviation: Cohen's "small" effect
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
        if a run failed.

    Examples
    --------
    >>> from skrobust import Confirmation
    >>> Confirmation(predicted=0.04, value=0.05, interval=(0.03, 0.06), agrees=True)
    The runs agree with the model
      predicted     0.04
      corrected     0.05
      90% interval  0.03 to 0.06
    """

    predicted: float
    value: float
    interval: tuple[float, float]
    agrees: bool

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        lines = [
            ("predicted", spell(self.predicted)),
            ("corrected", spell(self.value)),
            ("90% interval", " to ".join(map(spell, self.interval))),
        ]
        if self.agrees:
            return "The runs agree with the model", lines
        remedy = "if the simulator is unchanged, add these runs to X and y, and fit again"
        return "The runs DO NOT agree with the model", [*lines, ("remedy", remedy)]


def confirmation_of(
    estimate: Estimate,
    setting: Floats,
    runs: Floats,
    responses: pd.DataFrame,
    seed: int,
    scatter: str,
) -> Confirmation:
    """Compare an estimate with the responses that it reads, at runs that sample one setting."""
    assert isinstance(estimate, UncertainEstimate)
    models, settings = modelled(estimate.surrogates), setting[None]
    is_known = np.isfinite(responses).all(axis=1).to_numpy()
    smoothed = [
        (x.relative_scatter * x.spread) ** 2 if scatter == "smooth" else 0 for x in models.values()
    ]
    variate = ControlVariate(
        models, runs[is_known], responses.to_numpy()[is_known], np.array(smoothed)
    )
    corrected, *without_groups = variate.corrected()
    figures = _figures(estimate, corrected, settings, REPORT)
    replicates = np.array([_figures(estimate, each, settings, SEARCH) for each in without_groups])
    predicted = np.append(estimate.predicted(settings), _moments(models, settings))
    with np.errstate(invalid="ignore"):  # an infinite value has no error
        errors, differences = (
            np.nan_to_num(jackknife_error(replicates)),
            np.abs(figures - predicted),
        )
    level = 1 - _SIGNIFICANCE / 2 / min(len(figures), _MOST_TESTS)
    is_significant = differences > special.stdtrit(len(replicates) - 1, level) * errors
    matters = differences > _tolerances(estimate, setting, predicted[1:])
    ends = _interval(estimate, figures[0], errors[0] * special.stdtrit(len(replicates) - 1, 0.95))
    if _is_beyond_the_runs(estimate, setting, len(runs)):
        ends = _with_models_interval(estimate, settings, ends, figures[0], seed)
    model_value, value, low, high = estimate.from_working(
        np.array([predicted[0], figures[0], *ends])
    ).tolist()
    agrees = bool(is_known.all() and not (is_significant & matters).any())
    return Confirmation(predicted=model_value, value=value, interval=(low, high), agrees=agrees)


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
    floors = [LEAST_SPREAD * each.spread for each in models.values()]
    spreads = pd.Series(np.maximum(moments[1::2], floors), list(models))
    for names in responses_in(models).values():
        spreads.loc[names] = spreads.loc[names].clip(_POINTS_THAT_COUNT * spreads.loc[names].max())
    of_moments = _CHANGE_THAT_MATTERS * spreads.to_numpy().repeat(2)
    return np.append(estimate.tolerance(setting, _CHANGE_THAT_MATTERS), of_moments)


def _interval(estimate: Estimate, value: float, half_width: float) -> Floats:
    """Return the ends on the working scale. A mean square's are symmetric in its logarithm."""
    changes = np.array([-half_width, half_width])
    if isinstance(estimate.objective, _MEAN_SQUARES) and value > 0:
        return value * np.exp(changes / value)
    if isinstance(estimate.objective, FailureProbability) and not isinstance(
        estimate, TailEstimate
    ):
        return np.clip(value + changes, 0, 1)
    return value + changes


def _is_beyond_the_runs(estimate: Estimate, setting: Floats, n_runs: int) -> bool:
    """Tell whether the objective rests on a tail in which no run is expected."""
    if not isinstance(estimate, TailEstimate):
        return False
    probability = estimate.report(setting, is_plug_in=True).probability
    return n_runs * min(probability, 1 - probability) < 1


def _with_models_interval(
    estimate: Estimate, settings: Floats, ends: Floats, value: float, seed: int
) -> Floats:
    """Widen an interval to the model's own, once that is moved by the correction."""
    predicted = estimate.predicted(settings)
    if not (posterior := posterior_of(estimate, settings, predicted, seed)):
        return ends
    low, high = np.append(posterior.lower, posterior.upper) + value - predicted
    return np.array([np.fmin(ends[0], low), np.fmax(ends[1], high)])
