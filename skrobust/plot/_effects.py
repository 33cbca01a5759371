"""The mean and the spread against each control."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from .._display import titled
from .._estimation import column_intervals, column_moments
from .._progress import showing_progress
from .._surrogate import FittedSurrogate
from .._threads import blas_threads_for
from .._typing import Floats
from ..factors import Control
from ..factors._space import FactorSpace
from ._canvas import ACCENT, grid_of_axes, label, line_style, scale_axis
from ._models import base_setting, model_of, sweep


class EffectsDisplay:
    """The response's mean and standard deviation over the noise, as one control at a time moves.

    As a part of a mixture moves, the others make up for it, and keep their proportions.

    Parameters
    ----------
    curves : dict of DataFrame
        For each control's name, indexed by its values: ``mean`` and ``std`` and, for bands,
        ``mean_low``, ``mean_high``, ``std_low`` and ``std_high``.
    controls : list of Control
        The controls.
    marks : sequence of float, default=None
        The value of each control to mark.
    name : str, default="response"
        What to call the response.

    Attributes
    ----------
    axes_ : ndarray of Axes, of shape (2, n_controls)
        The means, above the standard deviations.
    lines_, bands_, markers_ : list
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
    ) -> None:
        self.curves, self.controls, self.marks, self.name = curves, controls, marks, name

    @classmethod
    def from_estimator(
        cls, estimator: Any, setting: Any = None, *, response: Hashable = None, ax: Any = None
    ) -> Self:
        """Plot a model's effects, with 90% bands for its uncertainty.

        Parameters
        ----------
        estimator : RobustGPEvaluator, RobustSearch or DesignStudy
            The fitted model. Settings that its ``feasible`` does not allow are left blank.
        setting : RobustSetting, Series or mapping, default=None
            The setting to mark, at which the other controls are held. If None, they are held at
            the middle of their ranges.
        response : str, default=None
            The column of y, if it has several.
        ax : Axes or array of Axes, default=None
            Where to draw; a new figure if None.

        Returns
        -------
        EffectsDisplay
        """
        model, name, region, _ = shown = model_of(estimator, response, setting)
        base, controls = base_setting(shown), region.space.controls
        sweeps = [sweep(base, control.name, region) for control in controls]
        settings, owners = np.vstack(sweeps), np.repeat(range(len(sweeps)), list(map(len, sweeps)))
        with blas_threads_for(model.n_runs), showing_progress("Computing the plot"):
            table = _summary(model, settings)
        table[~region.allows_settings(settings)] = np.nan
        curves = {
            control.name: table[owners == axis].set_axis(settings[owners == axis, axis])
            for axis, control in enumerate(controls)
        }
        return cls(curves, controls, None if setting is None else base, name).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure, and return this display."""
        self.axes_ = grid_of_axes(ax, 2, len(self.controls))
        self.figure_ = self.axes_[0, 0].figure
        self.lines_: list[Any] = []
        self.bands_: list[Any] = []
        self.markers_: list[Any] = []
        for axis, control in enumerate(self.controls):
            for panels, moment in zip(self.axes_, ("mean", "std"), strict=True):
                panel = panels[axis]
                self._curve(panel, control, moment)
                if self.marks is not None:
                    self.markers_.append(panel.axvline(self.marks[axis], color=ACCENT, ls="--"))
                if axis:
                    panel.sharey(panels[0])
                title = titled(control.name, control.unit)
                label(panel, title, None if axis else f"{moment} of {self.name}")
        for panels in self.axes_:
            panels[0].autoscale_view(scalex=False)
        return self

    def _curve(self, ax: Any, control: Control, moment: str) -> None:
        curve, scale = self.curves[control.name], FactorSpace([control]).scales[control.name]
        self.lines_ += ax.plot(curve.index, curve[moment], **line_style(scale))
        if f"{moment}_low" in curve:
            draw = ax.vlines if scale.n_listed else ax.fill_between
            ends = curve[f"{moment}_low"], curve[f"{moment}_high"]
            self.bands_.append(
                draw(curve.index, *ends, color="C0", alpha=0.3, linewidth=6 * bool(scale.n_listed))
            )
        ax.update_datalim([(scale.low, 0), (scale.high, 0)], updatey=False)  # blank parts too
        scale_axis(ax, "x", scale)


def _summary(model: FittedSurrogate, settings: Floats) -> pd.DataFrame:
    table = pd.DataFrame(column_moments({0: model}, settings)[0], columns=["mean", "std"])
    if model.has_posterior:
        ends = column_intervals({0: model}, settings, 0)[0]
        for moment, own in zip(("mean", "std"), ends.T, strict=True):
            table[[f"{moment}_low", f"{moment}_high"]] = own
    return table
