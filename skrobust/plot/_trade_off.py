"""The trade-off of two goals, or of the mean and the spread."""

import textwrap
from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from .._decision._result import goals_in
from .._decision._solve import envelope
from .._decision._task import Task
from .._integration._moments import column_moments
from .._model._model import FittedModel, modelled
from .._progress import showing_progress
from .._threads import blas_threads_for
from .._typing import Floats
from ..objectives import Mean, Variance
from ..objectives._constraints import Constraint, Quantity
from ._canvas import ACCENT, LOG_SPAN, label, legend, one_axes, tick_shares
from ._models import place, shown_column, study_to_plot
from ._study import Study

_N_STRIPS = 30
_GAP = 2.5  # times the median spacing; even spacing leaves that only where a front breaks off
_LABEL_WIDTH = 48  # characters on a line of an axis's title


class TradeOffDisplay:
    """A Pareto front with its intervals; or the least spread at each mean, among those in reach.

    Parameters
    ----------
    table : DataFrame
        A front from `RobustGPEvaluator.trade_off`, or the ``mean`` and ``std`` of many settings.
    marked : DataFrame, default=None
        The same two values for settings to mark.
    name : str, default="response"
        What to call the response, whose mean and spread are shown.
    envelope : DataFrame, default=None
        The ``mean`` and ``std`` along the line of least spread, with NaN for a gap. If None, the
        line joins the lowest settings of `table`.
    names : pair of str, default=None
        What to call the two goals of a front.

    Attributes
    ----------
    scatter_, frontier_, markers_ : artist
        The settings, the line through the best of them, and the marked settings or None.
    bars_ : artist
        A front's 90% intervals, or None.
    ax_ : Axes
        The axes.
    figure_ : Figure
        The figure.

    Examples
    --------
    >>> from skrobust import DesignStudy, RobustDesign, problems
    >>> from skrobust.objectives import Cost
    >>> from skrobust.plot import TradeOffDisplay
    >>> problem = problems.lr_circuit()
    >>> study = DesignStudy(RobustDesign(problem.factors, random_state=0), problem.simulator).fit()
    >>> front = study.model_.trade_off(Cost(lambda s: s["R"]), problem.objective, n_settings=5)
    >>> TradeOffDisplay.from_results(front, names=["ohms", "loss"]).ax_.get_xlabel()
    'ohms'
    """

    def __init__(
        self,
        table: pd.DataFrame,
        marked: pd.DataFrame | None = None,
        name: str = "response",
        *,
        envelope: pd.DataFrame | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self.table, self.marked, self.name = table, marked, name
        self.envelope, self.names = envelope, names

    @classmethod
    def from_results(
        cls, front: pd.DataFrame, *, names: Sequence[str] | None = None, ax: Any = None
    ) -> Self:
        """Plot a table from `RobustGPEvaluator.trade_off`.

        Parameters
        ----------
        front : DataFrame
            The table.
        names : pair of str, default=None
            The titles of the axes; the objectives in words, if None.
        ax : Axes, default=None
            Where to draw; a new figure if None.

        Returns
        -------
        TradeOffDisplay
        """
        if not goals_in(front):
            raise ValueError("front must be a table from trade_off, with all of its columns.")
        return cls(front, names=names).plot(ax)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        settings: Any = None,
        *,
        response: Hashable = None,
        objective: Quantity | None = None,
        other: Quantity | None = None,
        constraints: Sequence[Constraint] = (),
        names: Sequence[str] | None = None,
        ax: Any = None,
    ) -> Self:
        """Plot the front of two goals or, without them, a response's mean against its spread.

        Parameters
        ----------
        estimator : RobustGPEvaluator, RobustSearch or DesignStudy
            The fitted model.
        settings : RobustSetting, DataFrame or mapping, default=None
            Settings to mark. If None, the result of a search or a campaign.
        response : str, default=None
            For the mean and the spread: the column of y, if it has several.
        objective, other, constraints
            As for `RobustGPEvaluator.trade_off`. For its other options, use `from_results`.
        names : pair of str, default=None
            What to call the two goals.
        ax : Axes, default=None
            Where to draw; a new figure if None.

        Returns
        -------
        TradeOffDisplay
        """
        study = study_to_plot(estimator, settings)
        if objective is None and other is None and not constraints:
            return cls._of_moments(study, response).plot(ax)
        if objective is None or other is None or response is not None:
            raise ValueError("A front takes both objective and other, each with its own response.")
        evaluator, marked = study.evaluator, None
        front = evaluator.trade_off(objective, other, constraints)
        if study.settings is not None:
            goals: dict[Hashable, Quantity] = dict(
                zip(goals_in(front), (objective, other), strict=True)
            )
            marked = evaluator.evaluate(study.settings, goals)
        return cls(front, marked, names=names).plot(ax)

    @classmethod
    def _of_moments(cls, study: Study, response: Hashable) -> Self:
        everywhere, placed = place(study, is_at_settings=False), place(study)
        own, column, name, _ = shown_column(study, placed, response)
        everywhere = everywhere.for_response(study, response)
        at = everywhere.region.space.present_conditions(everywhere.base[None]).to_dict("records")
        goals = [each(at=at[0] if at else None) for each in (Mean, Variance)]
        model, region = modelled(everywhere.models)[column], everywhere.region
        rng, marked = np.random.default_rng(0), None
        sample, task = region.cover(10, rng), Task(goals, [], {0: model}, region)
        with blas_threads_for(model.n_runs), showing_progress("Computing the plot"):
            if placed.settings is not None:
                marked = _moments(own, placed.settings)
                if own.space.tolerances:  # which may put it below all the rest
                    marked.attrs["label"] = "chosen, with its own tolerances"
            pieces = envelope(task, sample, _N_STRIPS, rng)
            # An empty row after each piece breaks the line.
            lines = [_moments(model, each).reindex(range(len(each) + 1)) for each in pieces]
            table = _moments(model, region.settings(sample))
        return cls(table, marked, name, envelope=pd.concat(lines, ignore_index=True)[:-1])

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure, and return this display."""
        goals = goals_in(self.table)
        if goals and not len(self.table):
            raise ValueError("The front is empty, so there is nothing to draw. Relax a constraint.")
        self.ax_ = one_axes(ax)
        self.figure_, self.markers_, self.bars_ = self.ax_.figure, None, None
        shown = self._front(goals) if goals else self._cloud()
        if self.marked is not None:
            style = {"marker": "*", "s": 160, "color": ACCENT, "zorder": 3}
            x, y = (self.marked[name] for name in goals or ("mean", "std"))
            shown[self.marked.attrs.get("label", "chosen")] = self.markers_ = self.ax_.scatter(
                x, y, **style
            )
        legend(self.ax_, list(shown.values()), list(shown))
        return self

    def _front(self, goals: dict[str, str]) -> dict[str, Any]:
        titles = self.names or [textwrap.fill(each, _LABEL_WIDTH) for each in goals.values()]
        if isinstance(titles, str) or len(titles) != 2:
            raise ValueError(f"names must be two texts, one for each axis; got {titles!r}.")
        table = self.table.sort_values(next(iter(goals)))
        points = table[list(goals)].to_numpy(dtype=float)
        spacings = np.hypot(*np.diff(points / (np.ptp(points, axis=0) + 1e-300), axis=0).T)
        gaps = np.flatnonzero(spacings > _GAP * np.median(spacings if len(spacings) else 0))
        (self.frontier_,) = self.ax_.plot(*np.insert(points, gaps + 1, np.nan, axis=0).T)
        self.scatter_ = self.ax_.scatter(*points.T, s=22, zorder=2.5)
        shown = {"Pareto front": (self.frontier_, self.scatter_)}
        x_errors, y_errors = (
            np.abs(table[[f"{name}_lower", f"{name}_upper"]].to_numpy(dtype=float).T - values)
            for name, values in zip(goals, points.T, strict=True)
        )
        if np.nan_to_num([x_errors, y_errors]).any():
            self.bars_ = self.ax_.errorbar(
                *points.T, y_errors, x_errors, fmt="none", color="0.55", lw=1, zorder=1
            )
            shown["90% intervals"] = self.bars_
        for which, name, values in zip("xy", goals, points.T, strict=True):
            if name in table.attrs.get("shares", ()):
                if 0 < LOG_SPAN * values.min() < values.max():
                    self.ax_.set(**{f"{which}scale": "log"})
                tick_shares(getattr(self.ax_, f"{which}axis"))
        label(self.ax_, *titles)
        return shown

    def _cloud(self) -> dict[str, Any]:
        table, least = self.table, self.envelope
        if least is None:
            strips = table.groupby(pd.cut(table["mean"], _N_STRIPS), observed=True)
            least = table.loc[strips["std"].idxmin()]
        self.scatter_ = self.ax_.scatter(table["mean"], table["std"], s=6, color="0.7")
        (self.frontier_,) = self.ax_.plot(least["mean"], least["std"], marker=".", markersize=4)
        label(self.ax_, f"mean of {self.name}", f"sd of {self.name}")
        return {"settings": self.scatter_, "least spread": self.frontier_}


def _moments(model: FittedModel, settings: Floats | None) -> pd.DataFrame:
    assert settings is not None
    return pd.DataFrame(column_moments({0: model}, settings)[0], columns=["mean", "std"])
