"""The mean and the spread against each control."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from .._display import titled
from .._integration._moments import column_intervals, column_moments
from .._model._model import UNBOUNDED, FittedModel
from .._progress import showing_progress
from .._threads import blas_threads_for
from .._typing import Floats
from ..factors import Control
from ..factors._space import FactorSpace
from ._canvas import (
    N_DEVIATIONS,
    PANEL,
    SPREAD_LABEL,
    caption,
    draw_levels,
    drawn,
    grid_of_axes,
    label,
    legend,
    line_style,
    scale_axis,
    wrapped,
)
from ._limits import as_pairs
from ._models import Placed, held_note, place, responses_to_show, shown_column, study_to_plot, sweep
from ._study import Study

_LOW_PANEL, _LEGEND_WIDTH = 1.9, 1.6  # inches: a panel's height among several responses; a legend


class EffectsDisplay:
    """The response's mean and standard deviation over the noise, as one control at a time moves.

    Beside any limits, the mean has two standard deviations on either side.
    As a part of a mixture moves, the others make up for it, and keep their proportions.

    Parameters
    ----------
    curves : dict of DataFrame
        For each control's name, indexed by its values: ``mean`` and ``std`` and, for bands,
        ``mean_low``, ``mean_high``, ``std_low`` and ``std_high``. Where ``fails`` is true, the
        simulator is marked as expected to fail.
    controls : list of Control
        The controls.
    marks : sequence of float, default=None
        The value of each control to mark.
    name : str, default="response"
        What to call the response.
    limits : list of (float, str), default=()
        Levels of the response to draw, each with what to call it.
    note : str, default=""
        A line above the plot, such as where the other controls are held.
    bounds : tuple of two floats, default=(-inf, inf)
        The response's floor and ceiling, at which its spread ends.

    Attributes
    ----------
    axes_ : ndarray of Axes, of shape (2, n_controls)
        The means, above the standard deviations.
    lines_, bands_, markers_, limits_ : list
        The artists, control by control.
    figure_ : Figure
        The figure.

    Examples
    --------
    >>> from skrobust import DesignStudy, RobustDesign, problems
    >>> from skrobust.plot import EffectsDisplay
    >>> problem = problems.lr_circuit()
    >>> study = DesignStudy(RobustDesign(problem.factors, random_state=0), problem.simulator).fit()
    >>> best = study.model_.optimize(problem.objective)
    >>> EffectsDisplay.from_estimator(study.model_, best).axes_.shape
    (2, 2)
    """

    def __init__(
        self,
        curves: Mapping[str, pd.DataFrame],
        controls: Sequence[Control],
        marks: Any = None,
        name: str = "response",
        *,
        limits: Sequence[tuple[float, str]] = (),
        note: str = "",
        bounds: tuple[float, float] = UNBOUNDED,
    ) -> None:
        self.curves, self.controls, self.marks, self.name = curves, controls, marks, name
        self.limits, self.note, self.bounds = limits, note, bounds

    @classmethod
    def from_estimator(
        cls, estimator: Any, setting: Any = None, *, response: Hashable = None, ax: Any = None
    ) -> Any:
        """Plot a model's effects, with 90% bands for its uncertainty.

        Parameters
        ----------
        estimator : RobustGPEvaluator, RobustSearch or DesignStudy
            The fitted model. Settings that its ``feasible`` does not allow are shaded.
        setting : RobustSetting, Series or mapping, default=None
            The setting to mark, at which the other controls are held. A result brings the
            limits of its goal. If None, the result of a search or a campaign, or else the middle
            of the ranges.
        response : str, default=None
            The column of y; all of them if None. A curve is shown at its point that is nearest
            to a limit, or else that varies most.
        ax : Axes or array of Axes, default=None
            Where to draw; a new figure if None.

        Returns
        -------
        EffectsDisplay
            With several responses and none named, an object with a display for each in its
            ``displays_``, and with ``axes_`` and ``figure_``.
        """
        study = study_to_plot(estimator, setting)
        placed = place(study)
        with showing_progress("Computing the plot"):
            names = responses_to_show(study, response)
            displays = {name: effects_of(study, placed, name, cls) for name in names}
        shape = 2, len(placed.region.space.controls)
        return drawn(displays, ax, held_note(study, placed), shape, _panel(shape[1], _LOW_PANEL))

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure, and return this display."""
        self.axes_ = grid_of_axes(ax, 2, len(self.controls), _panel(len(self.controls), PANEL[1]))
        self.figure_ = self.axes_[0, 0].figure
        self.lines_: list[Any] = []
        self.bands_: list[Any] = []
        self.markers_: list[Any] = []
        self.limits_: list[Any] = []
        shown: dict[str, Any] = {}
        for axis, control in enumerate(self.controls):
            for panels, moment in zip(self.axes_, ("mean", "std"), strict=True):
                panel = panels[axis]
                shown |= self._curve(panel, control, moment)
                if self.marks is not None:
                    self.markers_.append(panel.axvline(self.marks[axis], color="0.4", lw=1))
                if axis:
                    panel.sharey(panels[0])
                    panel.tick_params(labelleft=False)
                title = wrapped(f"{moment.replace('std', 'sd')} of {self.name}", 1.7)
                label(panel, titled(control.name, control.unit), None if axis else title)
        for panels in self.axes_:
            panels[0].autoscale_view(scalex=False)
        if shown:
            place_of_legend: dict[str, Any] = {
                "loc": "upper left",
                "bbox_to_anchor": (1, 1),
                "frameon": False,
            }
            legend(self.axes_[0, -1], list(shown.values()), list(shown), **place_of_legend)
        caption(self.axes_[0, 0], self.note, is_own_figure=ax is None)
        return self

    def _curve(self, ax: Any, control: Control, moment: str) -> dict[str, Any]:
        """Draw one panel, and return its artists that a legend should name."""
        curve, scale = self.curves[control.name], FactorSpace([control]).scales[control.name]
        self.lines_ += ax.plot(curve.index, curve[moment], **line_style(scale))
        draw, shown = partial(ax.vlines if scale.n_listed else ax.fill_between, curve.index), {}
        if moment == "mean" and self.limits:
            spread, width = N_DEVIATIONS * curve["std"], 12 * bool(scale.n_listed)
            ends = np.clip([curve["mean"] - spread, curve["mean"] + spread], *self.bounds)
            shown[SPREAD_LABEL] = draw(*ends, color="C0", alpha=0.2, linewidth=width)
            levels = draw_levels(ax.axhline, self.limits)
            self.limits_ += levels.values()
            shown |= levels
        if f"{moment}_low" in curve:
            ends, width = (
                (curve[f"{moment}_low"], curve[f"{moment}_high"]),
                6 * bool(scale.n_listed),
            )
            self.bands_.append(draw(*ends, color="C1", alpha=0.5, linewidth=width))
            shown["90% interval"] = self.bands_[-1]
        if (is_blank := curve[moment].isna()).any():
            shown["not allowed"] = _shade(ax, is_blank, color="0.9")
        if "fails" in curve and curve["fails"].any():
            shown["expected to fail"] = _shade(ax, curve["fails"], color="C4", alpha=0.3)
        ax.update_datalim([(scale.low, 0), (scale.high, 0)], updatey=False)  # blank parts too
        scale_axis(ax, "x", scale)
        return shown


def _shade(ax: Any, is_picked: pd.Series, **style: Any) -> Any:
    """Shade the stretch about each value of a control that is picked."""
    values = is_picked.index
    edges = np.r_[values[0], (values[1:] + values[:-1]) / 2, values[-1]]
    options = {"where": np.repeat(is_picked, 2), "transform": ax.get_xaxis_transform()}
    return ax.fill_between(np.repeat(edges, 2)[1:-1], 0, 1, linewidth=0, **options, **style)


def _panel(n_controls: int, height: float) -> tuple[float, float]:
    return PANEL[0] + _LEGEND_WIDTH / n_controls, height


def effects_of(
    study: Study, placed: Placed, response: Hashable, kind: type[EffectsDisplay] = EffectsDisplay
) -> EffectsDisplay:
    """Return the display of one response, not yet drawn."""
    shown, base, region = shown_column(study, placed, response), placed.base, placed.region
    controls = region.space.controls
    sweeps = [sweep(base, control.name, region) for control in controls]
    settings, owners = np.vstack(sweeps), np.repeat(range(len(sweeps)), list(map(len, sweeps)))
    with blas_threads_for(shown.model.n_runs):
        table = _summary(shown.model, settings)
    table[~region.allows_settings(settings)] = np.nan
    if study.risk:
        table["fails"] = study.risk.is_expected(settings)
    curves = {
        control.name: table[owners == axis].set_axis(settings[owners == axis, axis])
        for axis, control in enumerate(controls)
    }
    display = kind(curves, controls, None if placed.settings is None else base, shown.name)
    display.limits, display.bounds = as_pairs(shown.levels), shown.model.bounds
    return display


def _summary(model: FittedModel, settings: Floats) -> pd.DataFrame:
    table = pd.DataFrame(column_moments({0: model}, settings)[0], columns=["mean", "std"])
    if model.has_posterior:
        ends = column_intervals({0: model}, settings, 0)[0]
        for moment, own in zip(("mean", "std"), ends.T, strict=True):
            table[[f"{moment}_low", f"{moment}_high"]] = own
    return table
