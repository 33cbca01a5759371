"""The trade-off of the mean and the spread."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np
import pandas as pd

from .._estimation import column_moments
from .._progress import showing_progress
from .._threads import blas_threads_for
from ._canvas import ACCENT, label, legend, one_axes
from ._models import model_of

_N_STRIPS = 30


class TradeOffDisplay:
    """The mean and standard deviation that settings can reach, and the least spread at each mean.

    Parameters
    ----------
    table : DataFrame
        The ``mean`` and ``std`` of many settings.
    marked : DataFrame, default=None
        The same for settings to mark.
    name : str, default="response"
        What to call the response.

    Attributes
    ----------
    scatter_, frontier_, markers_ : artist
        The settings, the line of least spread, and the marked settings or None.
    ax_ : Axes
        The axes.
    figure_ : Figure
        The figure.

    Examples
    --------
    >>> from skrobust import DesignStudy, RobustDesign, problems
    >>> from skrobust.plot import TradeOffDisplay
    >>> problem = problems.lr_circuit()
    >>> study = DesignStudy(RobustDesign(problem.factors, random_state=0), problem.simulator).fit()
    >>> TradeOffDisplay.from_estimator(study.model_).ax_.get_xlabel()
    'mean of response'
    """

    def __init__(
        self, table: pd.DataFrame, marked: pd.DataFrame | None = None, name: str = "response"
    ) -> None:
        self.table, self.marked, self.name = table, marked, name

    @classmethod
    def from_estimator(
        cls, estimator: Any, settings: Any = None, *, response: Hashable = None, ax: Any = None
    ) -> Self:
        """Plot the predictions for settings spread over the allowed region.

        Parameters
        ----------
        estimator : RobustGPEvaluator, RobustSearch or DesignStudy
            The fitted model.
        settings : RobustSetting, DataFrame or mapping, default=None
            Settings to mark.
        response : str, default=None
            The column of y, if it has several.
        ax : Axes, default=None
            Where to draw; a new figure if None.

        Returns
        -------
        TradeOffDisplay
        """
        model, name, _, marked_settings = model_of(estimator, response, settings)
        region = model_of(estimator, response).region
        spread = model.space.nominal(region.settings(region.cover(10, np.random.default_rng(0))))
        chosen = [] if marked_settings is None else [marked_settings]
        with blas_threads_for(model.n_runs), showing_progress("Computing the plot"):
            table, *marked = (
                pd.DataFrame(column_moments({0: model}, each)[0], columns=["mean", "std"])
                for each in (spread, *chosen)
            )
        return cls(table, marked[0] if marked else None, name).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure, and return this display."""
        self.ax_, table = one_axes(ax), self.table
        self.figure_, self.markers_ = self.ax_.figure, None
        strips = table.groupby(pd.cut(table["mean"], _N_STRIPS), observed=True)
        least = table.loc[strips["std"].idxmin()]
        self.scatter_ = self.ax_.scatter(table["mean"], table["std"], s=6, color="0.7")
        (self.frontier_,) = self.ax_.plot(least["mean"], least["std"])
        shown = {"settings": self.scatter_, "least spread": self.frontier_}
        if self.marked is not None:
            style = {"marker": "*", "s": 160, "color": ACCENT, "zorder": 3}
            self.markers_ = self.ax_.scatter(self.marked["mean"], self.marked["std"], **style)
            shown["chosen"] = self.markers_
        label(self.ax_, f"mean of {self.name}", f"std of {self.name}")
        legend(self.ax_, list(shown.values()), list(shown))
        return self
