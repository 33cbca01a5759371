"""The response's distribution at chosen settings."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._digits import spell_estimated_share
from .._integration._choice import one_case_integrator
from .._integration._effort import REPORT
from .._integration._quadrature import Tabulator
from .._integration._source import source_of
from .._model._model import response_columns
from .._progress import showing_progress
from .._threads import blas_threads_for
from .._typing import Floats
from ..objectives import OutOfSpec
from ._canvas import caption, draw_levels, drawn, label, legend, one_axes, wrapped
from ._limits import LIMIT, as_pairs, levels_on, tightest
from ._models import Placed, place, responses_to_show, setting_in_words, shown_column, study_to_plot
from ._study import Study

_N_BINS = 60
_NO_SPREAD = 1e-12  # of the response's size; less is rounding, and too little to divide into bins
_MOST_PEAK_RATIO = 8  # a higher peak is cut off, or it would flatten the other distributions


class DistributionDisplay:
    """How the predicted response varies with the noise at some settings, against its limits.

    Parameters
    ----------
    responses : ndarray of shape (n_settings, n_nodes)
        The response at each noise node.
    weights : ndarray of shape (n_nodes,)
        The nodes' probabilities.
    labels : list of str
        What to call each setting.
    lower, upper : float, default=None
        The specification.
    name : str, default="response"
        What to call the response.
    shares : ndarray of shape (n_settings,), default=None
        Each setting's share outside the specification; if None, it is counted on the nodes.
    limits : list of (float, str), default=()
        Other levels to draw, each with what to call it.
    note : str, default=""
        A line above the plot, such as the setting.

    Attributes
    ----------
    histograms_, limits_ : list
        The artists of the settings, and of the limits.
    ax_ : Axes
        The axes.
    figure_ : Figure
        The figure.

    Examples
    --------
    >>> from skrobust import DesignStudy, RobustDesign, problems
    >>> from skrobust.plot import DistributionDisplay
    >>> problem = problems.lr_circuit()
    >>> study = DesignStudy(RobustDesign(problem.factors, random_state=0), problem.simulator).fit()
    >>> settings = {"R": [9.4, 2], "L": [0.01, 0.028]}
    >>> len(DistributionDisplay.from_estimator(study.model_, settings, upper=11).histograms_)
    2
    """

    def __init__(
        self,
        responses: Floats,
        weights: Floats,
        labels: Sequence[str],
        lower: float | None = None,
        upper: float | None = None,
        name: str = "response",
        *,
        shares: Floats | None = None,
        limits: Sequence[tuple[float, str]] = (),
        note: str = "",
    ) -> None:
        self.responses, self.weights, self.labels = responses, weights, labels
        self.lower, self.upper, self.name = lower, upper, name
        self.shares, self.limits, self.note = shares, limits, note

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        settings: Any = None,
        *,
        lower: float | None = None,
        upper: float | None = None,
        labels: Sequence[str] | None = None,
        response: Any = None,
        ax: Any = None,
    ) -> Any:
        """Plot the predicted distributions.

        Parameters
        ----------
        estimator : RobustGPEvaluator, RobustSearch or DesignStudy
            The fitted model.
        settings : DataFrame, mapping, RobustSetting or list of those results, default=None
            The settings to compare. If None, the result of a search or a campaign.
        lower, upper : float, default=None
            The specification; if both are None, that of a result's goal. The legend gives each
            setting's share outside it, as `RobustGPEvaluator.evaluate` does.
        labels : list of str, default=None
            What to call the settings; their values if None.
        response : str or callable, default=None
            The column of y, as for `EffectsDisplay`, or a function of the responses; all of them
            if None.
        ax : Axes, default=None
            Where to draw; a new figure if None.

        Returns
        -------
        DistributionDisplay
            With several responses and none named, an object with a display for each in its
            ``displays_``, and with ``axes_`` and ``figure_``.
        """
        study = study_to_plot(estimator, settings)
        placed, note = place(study), ""
        if (chosen := placed.settings) is None:
            raise ValueError("settings is None. Pass one or more, such as optimize's result.")
        if labels is None and settings is None:
            labels = ["result"]
            note = f"At the result: {setting_in_words(chosen[0], placed.region)}"
        elif labels is None:
            labels = [setting_in_words(each, placed.region, space=" ") for each in chosen]
        if len(labels) != len(chosen):
            raise ValueError(f"There are {len(chosen)} settings. Give as many labels.")
        given = None if lower is None and upper is None else OutOfSpec(lower, upper)
        if given and response is None:  # which must then be the only one
            response_columns(None, placed.models, "The specification")
        with showing_progress("Computing the plot"):
            displays = {
                each: distribution_of(study, placed, each, labels, given, cls)
                for each in responses_to_show(study, response)
            }
        return drawn(displays, ax, note, panel=(4.2, 3.4))

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure, and return this display."""
        ends = [(x, LIMIT) for x in (self.lower, self.upper) if x is not None]
        texts, shares = list(self.labels), self.shares
        if ends:
            if shares is None:  # the nodes resolve no more digits than these
                counted = OutOfSpec(self.lower, self.upper)(self.responses, self.weights)
                outs = [f"{each:.1%} out" for each in counted]
            else:
                outs = [f"{spell_estimated_share(x, 2 + (x >= 0.1))} out" for x in shares]
            texts = [f"{x}: {out}" if x else out for x, out in zip(texts, outs, strict=True)]
        self.ax_ = one_axes(ax)
        self.figure_ = self.ax_.figure
        self.histograms_ = [self._histogram(values) for values in self.responses]
        peaks = [each.get_data().values.max() for each in self.histograms_]
        if max(peaks) > _MOST_PEAK_RATIO * min(peaks):
            self.ax_.set_ylim(0, _MOST_PEAK_RATIO * min(peaks))
        levels = draw_levels(self.ax_.axvline, [*ends, *self.limits])
        self.limits_ = list(levels.values())
        inches = 0.85 * self.ax_.bbox.width / self.figure_.dpi
        shown = [
            (x, wrapped(str(text), inches))
            for x, text in zip(self.histograms_, texts, strict=True)
            if text
        ]
        shown += [(line, text) for text, line in levels.items()]
        if shown:
            n_lines = sum(text.count("\n") + 1 for _, text in shown)
            self.ax_.set_ylim(0, self.ax_.get_ylim()[1] * (1.1 + 0.12 * n_lines))  # for the legend
            legend(self.ax_, *zip(*shown, strict=True), loc="upper center", framealpha=1)
        label(self.ax_, self.name, "density")
        caption(self.ax_, self.note, is_own_figure=ax is None)
        return self

    def _histogram(self, values: Floats) -> Any:
        weights = self.weights
        ends = np.quantile(values, [1e-4, 1 - 1e-4], weights=weights, method="inverted_cdf")
        if np.ptp(ends) <= _NO_SPREAD * np.abs(ends).max():  # a thin bar stands for one value
            ends = ends.mean() + np.array([-1, 1]) * (0.01 * abs(ends.mean()) or 0.01)
        heights = np.histogram(values, _N_BINS, tuple(ends), weights=weights, density=True)
        patch = self.ax_.stairs(*heights, fill=True, alpha=0.55)
        patch.set(edgecolor=patch.get_facecolor(), linewidth=1)  # so that a thin one shows
        return patch


def distribution_of(
    study: Study,
    placed: Placed,
    response: Any,
    labels: Sequence[str],
    given: OutOfSpec | None = None,
    kind: type[DistributionDisplay] = DistributionDisplay,
) -> DistributionDisplay:
    """Return the display of one response, not yet drawn, under `given` limits or the goal's."""
    placed = placed.for_response(study, response)
    models, settings = (
        placed.models,
        placed.base[None] if placed.settings is None else placed.settings,
    )
    choice = response if callable(response) else shown_column(study, placed, response).column
    levels = [] if given else levels_on(choice, models, study.question, study.wording)
    lower, upper = (None if np.isinf(x[0]) else float(x[0]) for x in tightest(levels, 1))
    ends: Any = (given.lower, given.upper) if given else (lower, upper)
    values = Tabulator(source_of(choice, models, "The plot"), placed.region.space)
    rule = values.rule(REPORT, is_smooth=False)
    with blas_threads_for(len(study.fit.runs)):
        table = values.table(settings, rule)
        if np.isnan(table).any():
            raise ValueError(
                "The response has no value for some of the noise. Clip what it reads, as with "
                "np.maximum, before a root or a logarithm."
            )
        display = kind(table, rule[1], labels, ends[0], ends[1], placed.title(study, choice))
        if ends != (None, None):
            share = one_case_integrator(OutOfSpec(*ends, response=choice), models)
            display.shares = share.from_working(share.predicted(settings))
    display.limits = [x for x in as_pairs(levels) if not (x[1] == LIMIT and x[0] in ends)]
    return display
