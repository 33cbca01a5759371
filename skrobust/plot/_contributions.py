"""The sources of the spread."""

from typing import Any, Self

import numpy as np
import pandas as pd

from .._decision._words import spell_at
from .._tables import read_table
from ._canvas import caption, drawn, label, legend, name_ticks, pyplot, wrapped
from ._models import place, responses_to_show, setting_in_words, study_to_plot

_INCHES_PER_BAR = 0.32
_MOST_BARS = 15  # which can be taken in at a glance


class ContributionsDisplay:
    """Each source of noise's share of the variance at a setting, with the greatest on top.

    A bar's dark part is the first-order share, and its whole length the total one. Of over 15
    sources, the least share a last bar, in grey.

    Parameters
    ----------
    table : DataFrame
        As from `RobustGPEvaluator.contributions`.
    name : str, default="response"
        What to call the response.
    note : str, default=""
        A line above the plot, such as the setting.

    Attributes
    ----------
    first_order_, total_ : BarContainer
        The bars, from the top down.
    ax_ : Axes
        The axes.
    figure_ : Figure
        The figure.

    Examples
    --------
    >>> from skrobust import DesignStudy, RobustDesign, problems
    >>> from skrobust.plot import ContributionsDisplay
    >>> problem = problems.lr_circuit()
    >>> study = DesignStudy(RobustDesign(problem.factors, random_state=0), problem.simulator).fit()
    >>> display = ContributionsDisplay.from_estimator(study, {"R": 9, "L": 0.012})
    >>> [each.get_text() for each in display.ax_.get_yticklabels()]
    ['V', 'f']
    """

    def __init__(self, table: pd.DataFrame, name: str = "response", *, note: str = "") -> None:
        self.table, self.name, self.note = table, name, note

    @classmethod
    def from_estimator(
        cls, estimator: Any, setting: Any = None, *, response: Any = None, ax: Any = None
    ) -> Any:
        """Plot a model's contributions.

        Parameters
        ----------
        estimator : RobustGPEvaluator, RobustSearch or DesignStudy
            The fitted model.
        setting : RobustSetting, Series or mapping, default=None
            Where the variance is taken. If None, the result of a search or a campaign.
        response : str or callable, default=None
            The column of y or the curve, or a function of the responses; all of them if None.
        ax : Axes, default=None
            Where to draw; a new figure if None.

        Returns
        -------
        ContributionsDisplay
            With several responses and none named, an object with a display for each in its
            ``displays_``, and with ``axes_`` and ``figure_``.
        """
        study = study_to_plot(estimator, setting)
        if study.settings is None:
            raise ValueError("The shares depend on the setting. Pass one, as optimize's result.")
        displays = {
            each: cls(table, study.wording.response(each) + spell_at(table.attrs.get("at")))
            for each in responses_to_show(study, response)
            for table in [study.evaluator.contributions(study.settings, each)]
        }
        placed, n_bars = place(study), max(len(each.table) for each in displays.values())
        note = f"At {study.where}: {setting_in_words(placed.base, placed.region)}"
        return drawn(displays, ax, note, panel=(3.8, height_for(n_bars)))

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure, and return this display."""
        shares = 100 * bars_of(self.table)
        if is_own_figure := ax is None:
            size = (5.5, height_for(len(shares)) + 0.3 * bool(self.note))
            ax = pyplot().subplots(figsize=size, layout="constrained")[1]
        self.ax_, self.figure_, places = ax, ax.figure, np.arange(len(shares))
        colours = ["C0"] * (len(shares) - 1) + ["C7" if len(shares) < len(self.table) else "C0"]
        self.total_ = ax.barh(places, shares["total"], color=colours, alpha=0.35)
        self.first_order_ = ax.barh(places, shares["first_order"], color=colours)
        ax.bar_label(self.total_, fmt="{:.1f}%", padding=3, fontsize="small")
        name_ticks(ax.yaxis, list(shares.index))
        ax.set(xlim=(0, 1.18 * shares["total"].max() or 1), ylim=(len(shares) - 0.4, -0.6))
        label(ax, wrapped(f"share of the variance of {self.name} (%)", 3))
        caption(ax, self.note, is_own_figure)
        if (shares["total"] - shares["first_order"]).max() > 0.5:  # or the pale part is unseen
            legend(ax, [self.first_order_, self.total_], ["by itself", "with interactions"])
        return self


def bars_of(table: pd.DataFrame) -> pd.DataFrame:
    """Return the shares by falling size, with the sum of the least in one row if they are many."""
    shares = read_table(table.fillna(0), ["first_order", "total"], what="table")
    shares = shares.sort_values("total", ascending=False, kind="stable")
    if len(shares) <= _MOST_BARS:
        return shares
    rest = shares.iloc[_MOST_BARS - 1 :]
    return pd.concat([shares.head(_MOST_BARS - 1), rest.sum().to_frame(f"{len(rest)} others").T])


def height_for(n_bars: int) -> float:
    """Return a panel's height in inches."""
    return max(2.2, 1.2 + _INCHES_PER_BAR * min(n_bars, _MOST_BARS))
