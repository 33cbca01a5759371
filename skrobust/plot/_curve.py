"""A response that is a curve, under its mask."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._curves import curves_in, labels_in
from .._decision._checks import check_fit
from .._integration._moments import column_intervals, column_moments
from .._model._model import modelled, response_columns
from .._progress import showing_progress
from .._threads import blas_threads_for
from .._typing import Floats
from ..objectives import OutOfSpec
from ..objectives._specification import bounds_of
from ._canvas import (
    ACCENT,
    LOG_SPAN,
    N_DEVIATIONS,
    SPREAD_LABEL,
    caption,
    grid_of_axes,
    label,
    legend,
)
from ._limits import TARGET, levels_on, tightest
from ._models import Placed, place, setting_in_words, study_to_plot
from ._study import Study

_MOST_NAMED_TICKS = 12
_REACH = 6  # greatest standard deviations; a limit farther from the mean is no concern


class CurveDisplay:
    """A curve's mean and spread over the noise, under its mask.

    The lower panel shows the same less the mean, where a tight margin can be seen.

    Parameters
    ----------
    table : DataFrame
        Indexed by the curve's points: ``mean`` and ``std``. It may have ``mean_low`` and
        ``mean_high`` for the model's uncertainty, a mask in ``lower`` and ``upper``, and
        a ``target``.
    name : str, default="response"
        What to call the curve.
    note : str, default=""
        A line above the plot, such as the setting.

    Attributes
    ----------
    line_, band_ : artist
        The mean, and two standard deviations on either side of it.
    uncertainty_ : artist
        The mean's 90% interval, or None.
    limits_ : list
        The lines of the mask.
    ax_ : Axes
        The upper panel, which has those artists.
    axes_ : ndarray of Axes, of shape (2,)
        Both panels.
    figure_ : Figure
        The figure.

    Examples
    --------
    >>> from skrobust import DesignStudy, MaxProLHD, problems
    >>> from skrobust.plot import CurveDisplay
    >>> problem = problems.sallen_key(n_points=4)
    >>> study = DesignStudy(MaxProLHD(problem.factors, random_state=0), problem.simulator).fit()
    >>> setting = {"R1": 10.4, "R2": 10.7, "C1": 18.8, "C2": 6.9}
    >>> CurveDisplay.from_estimator(study, setting, upper=0.6).line_.get_xdata().tolist()
    [1000, 2000, 3000, 4000]
    """

    def __init__(self, table: pd.DataFrame, name: str = "response", *, note: str = "") -> None:
        self.table, self.name, self.note = table, name, note

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        setting: Any = None,
        *,
        response: Hashable = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        ax: Any = None,
    ) -> Self:
        """Plot a model's curve at a setting.

        Parameters
        ----------
        estimator : RobustGPEvaluator, RobustSearch, Campaign or DesignStudy
            The fitted model.
        setting : RobustSetting, Series or mapping, default=None
            If None, the result of a search or a campaign, or else the middle of the ranges.
        response : str, default=None
            The curve, if y has several.
        lower, upper : float or array-like, default=None
            The mask, as for `OutOfSpec`. If both are None, that of the result's goal.
        ax : Axes or array of Axes, default=None
            Where to draw; a new figure if None.

        Returns
        -------
        CurveDisplay
        """
        study = study_to_plot(estimator, setting)
        placed, name = place(study), _curve_meant(study, response)
        placed = placed.for_response(study, name)
        with showing_progress("Computing the plot"):
            table = curve_table(study, placed, name)
        if lower is not None or upper is not None:
            points = labels_in(curves_in(placed.models)[name])
            table["lower"], table["upper"] = bounds_of(OutOfSpec(lower, upper), points)
        where = study.where.replace("their", "the")
        note = f"At {where}: {setting_in_words(placed.base, placed.region)}"
        return cls(table, placed.title(study, name), note=note).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure, and return this display."""
        self.axes_ = grid_of_axes(ax, 2, 1, (6.0, 2.6))[:, 0]
        self.ax_, below = self.axes_
        self.figure_, table = self.ax_.figure, self.table
        is_numeric = pd.api.types.is_numeric_dtype(table.index)
        table = table.sort_index() if is_numeric else table
        x: Any = table.index.to_numpy() if is_numeric else np.arange(len(table))
        figures = table.replace([np.inf, -np.inf], np.nan)
        shown = self._draw(self.ax_, x, figures, 0.0)
        self.line_, self.band_ = shown["mean"], shown[SPREAD_LABEL]
        self.uncertainty_, self.limits_ = shown.get("90% interval of the mean"), shown.pop("", [])
        self._draw(below, x, figures, table["mean"].to_numpy())
        if reach := _REACH * table["std"].max():
            below.set_ylim(np.clip(below.get_ylim(), -reach, reach))
        below.sharex(self.ax_)
        if not is_numeric:
            ticks = x[:: -(-len(x) // _MOST_NAMED_TICKS)]
            below.set_xticks(ticks, list(map(str, table.index[ticks])), parse_math=False)
        elif is_logarithmic(x):
            below.set_xscale("log")
        self.ax_.tick_params(labelbottom=False)
        label(self.ax_, y=self.name)
        label(below, table.index.name or "point of the curve", "less the mean")
        shown |= {"mask": self.limits_[0]} if self.limits_ else {}
        legend(self.ax_, list(shown.values()), list(shown))
        caption(self.ax_, self.note, is_own_figure=ax is None)
        return self

    @staticmethod
    def _draw(ax: Any, x: Floats, table: pd.DataFrame, offsets: Floats | float) -> dict[str, Any]:
        """Draw everything less the offsets. The mask's lines are returned under ""."""
        at = {name: table[name].to_numpy(dtype=float) - offsets for name in table}
        spread = N_DEVIATIONS * table["std"].to_numpy()
        shown: dict[str, Any] = {"mean": ax.plot(x, at["mean"], color="C0")[0], "": []}
        band = at["mean"] + np.outer([-1, 1], spread)
        band = np.fmin(np.fmax(band, at.get("floor", np.nan)), at.get("ceiling", np.nan))
        shown[SPREAD_LABEL] = ax.fill_between(x, *band, color="C0", alpha=0.2, linewidth=0)
        if "mean_low" in at:
            ends = at["mean_low"], at["mean_high"]
            style = {"color": "C1", "alpha": 0.5, "linewidth": 0}
            shown["90% interval of the mean"] = ax.fill_between(x, *ends, **style)
        if "target" in at:
            shown[TARGET] = ax.plot(x, at["target"], ":", color="0.2")[0]
        for side in (
            each for each in ("lower", "upper") if not np.isnan(at.get(each, np.nan)).all()
        ):
            # A limit on one point alone makes no line, so it gets a mark.
            has_limit = np.pad(~np.isnan(at[side]), 1)
            is_alone = has_limit[1:-1] & ~has_limit[:-2] & ~has_limit[2:]
            style = {"marker": "^" if side == "lower" else "v", "markevery": is_alone.tolist()}
            shown[""] += ax.plot(x, at[side], color=ACCENT, **style if is_alone.any() else {})
        return shown


def _curve_meant(study: Study, response: Hashable) -> Hashable:
    curves = list(curves_in(study.fit.models))
    if not curves:
        raise ValueError(
            "y has no curve, with columns such as gain[200] and gain[400]. For a response that is "
            "one number, use DistributionDisplay."
        )
    if response in curves or (response is None and len(curves) == 1):
        return curves[0] if response is None else response
    raise ValueError(f"response is {response!r}. Name one of the curves {curves}.")


def curve_table(study: Study, placed: Placed, name: Hashable) -> pd.DataFrame:
    """Return what a `CurveDisplay` shows, with the mask and the target of the study's goal."""
    columns, settings = response_columns(name, placed.models, "The plot"), placed.base[None]
    models = {each: placed.models[each] for each in columns}
    study.warn(check_fit(study.fit, columns))
    with blas_threads_for(len(study.fit.runs)):
        moments = np.vstack(list(column_moments(models, settings).values()))
        table = pd.DataFrame(moments, points_of(columns), ["mean", "std"])
        if all(each.has_posterior for each in modelled(models).values()):
            ends = column_intervals(models, settings, study.fit.seed)
            table[["mean_low", "mean_high"]] = [ends[each][:, 0, 0] for each in columns]
    levels = levels_on(name, placed.models, study.question, study.wording)
    table["lower"], table["upper"] = tightest(levels, len(columns))
    if np.isfinite(bounds := [each.bounds for each in models.values()]).any():
        table[["floor", "ceiling"]] = bounds
    for each in (each for each in levels if each.label == TARGET):
        table["target"] = each.values
    return table


def points_of(columns: list) -> pd.Index:
    """Return a curve's points: as numbers if they all are, and otherwise as texts."""
    labels = pd.Index(labels_in(columns))
    numbers = pd.to_numeric(labels, errors="coerce")
    return numbers if np.isfinite(numbers).all() else labels


def is_logarithmic(points: Floats) -> bool:
    """Tell whether sorted points are more evenly spaced on a log scale than on a plain one."""
    if points[0] <= 0 or points[-1] < LOG_SPAN * points[0] or len(points) < 3:
        return False
    plain, logged = (np.diff(each) / np.ptp(each) for each in (points, np.log(points)))
    return bool(logged.max() < plain.max())
