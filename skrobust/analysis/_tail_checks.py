"""Reasons not to trust a tail estimate, each with what to do."""

import numpy as np
import pandas as pd
from scipy import special

from .._estimation import Estimate, Goal, ProbabilityEstimate, TailEstimate, least_resolved
from .._tables import rows
from .._typing import Floats
from .._warn import warn
from ._result import RobustSetting

_MOST_INTEGRATION_ERROR = 0.1  # relative; an estimate is refined to half of this where it can be
# Plain nodes must find this many times the probability, and exceed it by so many standard errors.
_MOST_MISSED, _N_STANDARD_ERRORS = 1.5, 2.5
_MOST_CHECKED = 8  # settings of a long table, for the checks that take further work
_MOST_FACTOR = 10  # by which the model's error may raise a probability without a warning
_NEGLIGIBLE = 1e-7  # a probability that stays below this, even so, is as good as stated
_N_DEVIATIONS = 2  # of the posterior, which an error may well reach


def check_tails_at(estimate: Estimate, settings: pd.DataFrame) -> None:
    """Check the plug-in estimates at a table of settings."""
    if isinstance(estimate, TailEstimate):
        _TailCheck(estimate, settings.to_numpy(), is_plug_in=True, index=settings.index).warn(True)


def check_tails_of_result(
    goal: Goal, setting: Floats, result: RobustSetting, is_plug_in: bool
) -> None:
    """Check the objective and the constraints at the chosen setting.

    With `is_plug_in` the user takes the predictions as true, so the model is not judged.
    """
    if isinstance(goal.estimate, TailEstimate):
        check = _TailCheck(goal.estimate, setting[None], is_plug_in)
        check.warn(not is_plug_in, np.array(result.interval[1:]) if result.interval else None)
    for each in goal.limits:
        if isinstance(estimate := each.estimate, TailEstimate):
            limit = each.constraint.upper if isinstance(estimate, ProbabilityEstimate) else None
            _TailCheck(estimate, setting[None], is_plug_in, limit=limit or 0.0).warn(not is_plug_in)


def check_tails_along(
    estimate: Estimate,
    settings: Floats,
    uppers: Floats | None,
    is_plug_in: bool,
    limit: float = 0.0,
) -> None:
    """Check an estimate along a Pareto front. `uppers` has the upper ends of its intervals."""
    if isinstance(estimate, TailEstimate):
        check = _TailCheck(estimate, settings, is_plug_in, pd.RangeIndex(len(settings)), limit)
        check.warn(not is_plug_in, uppers)


class _TailCheck:
    """Warns of errors that could matter; those that leave a probability under `limit` do not."""

    def __init__(
        self,
        estimate: TailEstimate,
        settings: Floats,
        is_plug_in: bool,
        index: pd.Index | None = None,
        limit: float = 0.0,
    ) -> None:
        self._estimate, self._settings, self._index, self._limit = estimate, settings, index, limit
        reports = np.array([estimate.report(each, is_plug_in) for each in settings])
        values, self._probabilities, self._errors, self._levels = reports.T
        if isinstance(estimate, ProbabilityEstimate):
            self._probabilities = estimate.from_working(values)
        self._defined = np.flatnonzero(~np.isnan(values))
        self._few = self._defined[:: len(self._defined) // (_MOST_CHECKED + 1) + 1]

    def warn(self, of_model: bool, uppers: Floats | None = None) -> None:
        """Check the integration and, if asked, the model. `uppers` end the values' intervals."""
        if not len(self._defined):
            return
        self._warn_if_rough()
        self._check_no_failures_are_missed()
        is_probability = isinstance(self._estimate, ProbabilityEstimate)
        if of_model and is_probability and self._estimate.has_posterior:
            self._warn_if_model_is_uncertain(uppers)

    def _warn_if_rough(self) -> None:
        objective, own = self._estimate.objective, self._defined
        matters = _MOST_FACTOR * self._probabilities[own] >= self._limit
        if len(rough := own[matters & (self._errors[own] > _MOST_INTEGRATION_ERROR)]):
            warn(
                f"{objective!r} is rough {self._where(rough)}: the tail's probability has an "
                f"integration error of about {self._errors[rough].max():.0%}. Either the failures "
                "lie in thin or scattered regions, or they rest on a few rows of large tables of "
                "samples. Drop noise factors that have no effect, join tables of samples in one, "
                "or give each way of failing a response of its own, within AnyOutOfSpec."
            )

    def _check_no_failures_are_missed(self) -> None:
        estimate, few = self._estimate, self._few
        found = [estimate.plain_probability(self._settings[i], self._levels[i]) for i in few]
        plain, errors = np.transpose(found)
        floor = max(least_resolved(estimate.space), self._limit / _MOST_MISSED)
        ratios = plain / np.maximum(self._probabilities[few], floor)
        ratios *= plain - self._probabilities[few] > _N_STANDARD_ERRORS * errors
        if len(missed := few[ratios > _MOST_MISSED]):
            worst = ratios.argmax()
            raise ValueError(
                f"{estimate.objective!r} cannot be integrated {self._where(missed)}: the tail has "
                f"a probability of {self._probabilities[few[worst]]:.2g} along rays, but of "
                f"{plain[worst]:.2g} by plain sampling. Failures in a narrow band of the noise can "
                "be missed; give each limit a smooth response of its own."
            )

    def _warn_if_model_is_uncertain(self, uppers: Floats | None) -> None:
        estimate, few = self._estimate, self._few
        if uppers is None:
            linear = estimate.linearisation(self._settings[few])
            likely = special.ndtr(linear.predictive + _N_DEVIATIONS * linear.deviations())
        else:
            likely = uppers[few]
        allowed = _MOST_FACTOR * np.maximum(self._probabilities[few], self._limit)
        if not (is_uncertain := likely > np.maximum(allowed, _NEGLIGIBLE)).any():
            return
        where = self._where(few[is_uncertain])
        remedy = "Add runs with suggest or a search, which go where parts begin to fail."
        if len(estimate.surrogates) == 1:
            remedy += (
                " If the response is the worst of several margins, or of a curve, return them all "
                "and use AnyOutOfSpec or a mask on the curve: each is far easier to model."
            )
        warn(
            f"The model is too uncertain for {estimate.objective!r} {where}: "
            f"it gives {self._probabilities[few[is_uncertain][0]]:.2g}, but the truth may well be "
            f"{likely[is_uncertain][0]:.2g}. {remedy}"
        )

    def _where(self, positions: np.ndarray) -> str:
        return (
            "at the chosen setting" if self._index is None else f"in {rows(self._index[positions])}"
        )
