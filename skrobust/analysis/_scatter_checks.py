"""Warnings of scatter that is smoothed away although it changes an answer."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._estimation import Estimate, UncertainEstimate, column_moments, estimate_of
from .._surrogate import (
    FittedSurrogate,
    PointSurrogate,
    Surrogates,
    modelled,
    to_check,
    with_scatter_added,
)
from .._typing import Floats
from .._warn import warn
from ..objectives import Variance
from ._extrapolation import few_of
from ._inputs import models_for

# Scatter changes an answer if it does as much as moving the response by this fraction of its
# standard deviation over the noise, or stretching it by this fraction.
_CHANGE_OF_ANSWER = 0.1
# Of the response's spread. Without replicates, a nugget below this is as likely the model's own
# misfit, at a kink say, or the rounding of a sheet.
_LEAST_UNREPLICATED = 0.02
_LEAST_SHARE = 0.05  # of the noise's usual effect; less only shows where that all but vanishes
_MOST_SETTINGS = 4  # of a table, which keeps the check quick
_MOST_LEFT_OUT = 0.25  # of the variance of a curve's errors
_REMEDY = (
    "Pass scatter='include' if your product varies so too, or scatter='smooth' if the scatter is "
    "only an error of measurement or of a solver."
)


class ScatterCheck:
    """Compares answers with what they would be if the scatter counted, when `scatter` is "auto"."""

    def __init__(
        self, models: Surrogates, runs: Floats, is_known: pd.DataFrame, scatter: str
    ) -> None:
        self._models, self._runs, self._is_known, self._scatter = models, runs, is_known, scatter
        self._with_scatter = dict(models)
        self._unchecked = set(modelled(models))

    def warn(
        self, estimates: Iterable[Estimate], settings: pd.DataFrame, of_deviations: bool = False
    ) -> None:
        """Warn of the first estimate that would change; if asked, of the responses' variances."""
        if self._scatter != "auto":
            return
        if of_deviations:
            names = to_check(modelled(self._models))
            models = models_for(settings, self._models)
            estimates = [estimate_of(Variance(response=name), models) for name in names]
        for smooth in estimates:
            if not (isinstance(smooth, UncertainEstimate) and self._learn(smooth.surrogates)):
                continue
            if message := self._difference(smooth, settings):
                warn(f"The runs have scatter that no factor explains. {message} {_REMEDY}")
                return

    def variances_to_smooth(self, used: Surrogates, setting: pd.DataFrame) -> Floats:
        """Return the variance of each response's scatter at a setting, if it is not to count."""
        if self._scatter != "smooth" or not self._learn(used):
            return np.zeros(len(used))
        without, with_it = (
            _deviations(models_for(setting, {n: models[n] for n in used}), setting.to_numpy())[:, 0]
            for models in (self._models, self._with_scatter)
        )
        return np.maximum(with_it**2 - without**2, 0)

    def _learn(self, used: Surrogates) -> bool:
        """Model the scatter of these responses, once, and tell whether any has some."""
        unchecked = {name: self._models[name] for name in used if name in self._unchecked}
        due = _with_whole_curves(unchecked, self._models)
        if any(map(_shows_scatter, modelled(to_check(due)).values())):
            self._with_scatter |= with_scatter_added(due, self._runs, self._is_known)
        self._unchecked -= set(due)
        return any(self._with_scatter[name] is not self._models[name] for name in used)

    def _difference(self, smooth: UncertainEstimate, settings: pd.DataFrame) -> str:
        scattered = estimate_of(smooth.objective, models_for(settings, self._with_scatter))
        assert isinstance(scattered, UncertainEstimate)
        for setting in few_of(settings.to_numpy(), _MOST_SETTINGS):
            both = [x.from_working(x.predicted(setting[None]))[0] for x in (smooth, scattered)]
            without, with_it = both
            if without == with_it:  # both may be infinite
                continue
            change = np.ptp(scattered.to_working(np.array(both)))
            if change > scattered.tolerance(setting, _CHANGE_OF_ANSWER):
                return (
                    f"It is smoothed away, which makes {smooth.objective!r} {without:.3g}; with "
                    f"it, that would be {with_it:.3g}."
                )
        return ""


def _shows_scatter(model: FittedSurrogate) -> bool:
    """Tell whether the scatter is more than rounding, beside the spread that the noise causes."""
    if not (model.pure_error or model.relative_scatter > _LEAST_UNREPLICATED):
        return False
    deviations = _deviations({0: model}, few_of(model.runs[:, model.space.is_control]))
    return bool(model.relative_scatter * model.spread > _LEAST_SHARE * np.median(deviations))


def _deviations(models: Surrogates, settings: Floats) -> Floats:
    """Return the standard deviations over the noise, as responses by settings."""
    return np.array(list(column_moments(models, settings).values()))[..., 1]


def _with_whole_curves(some: Surrogates, models: Surrogates) -> Surrogates:
    """Add the other points of any long curve, which must all rest on the same components."""
    curves = {each.curve for each in some.values() if isinstance(each, PointSurrogate)}
    return {
        name: each
        for name, each in models.items()
        if name in some or (isinstance(each, PointSurrogate) and each.curve in curves)
    }


def warn_if_curve_scatters_by_point(model: FittedSurrogate, label: str) -> None:
    """Warn if the scatter of a long curve counts as noise, but is too rough for its components."""
    if not (isinstance(model, PointSurrogate) and any(each.scatter for each in model.curve.parts)):
        return
    if model.curve.left_out_share > _MOST_LEFT_OUT:
        warn(
            f"The curve's scatter, as that{label}, changes from point to point faster than its "
            "components can follow. Each point's spread is about right, but whatever joins points, "
            "such as a mask, a maximum or a difference, can be far off. Model that as a response "
            "of its own, or keep at most 12 points."
        )
