"""The progress of a search."""

from typing import Any, Self

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..studies import Campaign
from ._canvas import ACCENT, label, legend, one_axes
from ._models import evaluator_of


class ConvergenceDisplay:
    """The best setting's estimated value against the runs so far, with its band.

    Parameters
    ----------
    history : DataFrame
        As in ``RobustSearch.history_``.
    name : str, default="objective"
        What to call the value.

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
    [12, 18, 24]
    """

    def __init__(self, history: pd.DataFrame, name: str = "objective") -> None:
        self.history, self.name = history, name

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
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
        if isinstance(estimator, Campaign):
            evaluator_of(estimator)  # which says if there are too few results
        else:
            check_is_fitted(estimator, "history_")
        return cls(estimator.history_, repr(estimator.objective)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure, and return this display."""
        self.ax_, steps = one_axes(ax), self.history
        self.figure_, missed = self.ax_.figure, steps[~steps["feasible"]]
        (self.line_,) = self.ax_.plot(steps["n_runs"].to_numpy(), steps["value"], marker=".")
        self.band_ = self.ax_.fill_between(
            steps["n_runs"], steps["lower"], steps["upper"], alpha=0.3
        )
        (self.infeasible_,) = self.ax_.plot(missed["n_runs"], missed["value"], "x", color=ACCENT)
        if len(missed):
            legend(self.ax_, [self.infeasible_], ["constraints not met"])
        if 0 < 20 * steps["value"].min() < steps["upper"].max():
            self.ax_.set_yscale("log")
        self.ax_.xaxis.get_major_locator().set_params(integer=True)
        label(self.ax_, "runs", self.name)
        return self
