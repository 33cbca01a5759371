"""The progress of a search."""

from typing import Any, Self

import pandas as pd

from .._decision._words import is_share
from ._canvas import ACCENT, LOG_SPAN, label, legend, one_axes, tick_shares, wrapped
from ._models import study_to_plot
from ._study import Study, count_starting_runs


class ConvergenceDisplay:
    """The best setting's estimated value against the runs so far, with its band.

    Parameters
    ----------
    history : DataFrame
        As in ``RobustSearch.history_``.
    name : str, default="objective"
        What to call the value.
    n_starting : int, default=None
        How many runs came before any that the search chose. They are shaded.
    is_share : bool, default=False
        Whether the value is a share of parts, to be shown in percent.

    Attributes
    ----------
    line_, band_, infeasible_ : artist
        The value, its band, and the steps at which no setting met the constraints.
    ax_ : Axes
        The axes.
    figure_ : Figure
        The figure.

    Examples
    --------
    >>> from skrobust import RobustSearch, problems
    >>> from skrobust.plot import ConvergenceDisplay
    >>> p = problems.lr_circuit()
    >>> search = RobustSearch(p.factors, p.simulator, p.objective, n_runs=24, batch_size=6,
    ...                       random_state=0).fit()
    >>> ConvergenceDisplay.from_estimator(search).line_.get_xdata().tolist()
    [12, 18, 22, 24]
    """

    def __init__(
        self,
        history: pd.DataFrame,
        name: str = "objective",
        *,
        n_starting: int | None = None,
        is_share: bool = False,
    ) -> None:
        self.history, self.name = history, name
        self.n_starting, self.is_share = n_starting, is_share

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> "ConvergenceDisplay":
        """Plot a search's history.

        Parameters
        ----------
        estimator : RobustSearch or Campaign
            A finished search, or a campaign that has enough results for a model.
        ax : Axes, default=None
            Where to draw; a new figure if None.

        Returns
        -------
        ConvergenceDisplay
        """
        return convergence_of(study_to_plot(estimator), cls).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure, and return this display."""
        self.ax_, steps = one_axes(ax), self.history
        self.figure_, missed = self.ax_.figure, steps[~steps["feasible"]]
        (self.line_,) = self.ax_.plot(steps["n_runs"].to_numpy(), steps["value"], marker=".")
        self.band_ = self.ax_.fill_between(
            steps["n_runs"], steps["lower"], steps["upper"], alpha=0.3
        )
        (self.infeasible_,) = self.ax_.plot(missed["n_runs"], missed["value"], "x", color=ACCENT)
        shown = {"best setting so far": self.line_}
        if (steps["lower"] < steps["upper"]).any():
            shown["90% interval"] = self.band_
        if len(missed):
            shown["limits not met"] = self.infeasible_
        if self.n_starting:
            shown["starting runs"] = self.ax_.axvspan(0, self.n_starting, color="0.92", zorder=0)
            self.ax_.set_xlim(left=0)
        legend(self.ax_, list(shown.values()), list(shown))
        if 0 < LOG_SPAN * steps["value"].min() < steps["upper"].max():
            self.ax_.set_yscale("log")
        else:
            self.ax_.ticklabel_format(axis="y", useOffset=False)
        if self.is_share:
            tick_shares(self.ax_.yaxis)
        self.ax_.xaxis.get_major_locator().set_params(integer=True)
        label(self.ax_, "runs", wrapped(self.name, 3))
        return self


def convergence_of(
    study: Study, kind: type[ConvergenceDisplay] = ConvergenceDisplay
) -> ConvergenceDisplay:
    """Return the display of a study's own goal, not yet drawn."""
    if not (question := study.own_question):
        raise TypeError(
            f"A {type(study.estimator).__name__} chooses no runs, and so has no history. Pass a "
            "RobustSearch or a Campaign."
        )
    title = question.wording(study.fit.models, study.units).title_of(question.objective)
    display = kind(study.estimator.history_, title)
    display.n_starting = count_starting_runs(study.estimator)
    display.is_share = is_share(question.objective)
    return display
