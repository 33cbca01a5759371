"""Leave-one-out predictions."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np

from .._typing import Floats
from ._canvas import label, one_axes
from ._models import model_of


class LeaveOneOutDisplay:
    """Each run's response against its prediction from the other runs, with 90% bars.

    Parameters
    ----------
    observed, predicted : ndarray of shape (n_runs,)
        The responses and their predictions.
    deviations : ndarray of shape (n_runs,), default=None
        The predictions' standard deviations.
    name : str, default="response"
        What to call the response.

    Attributes
    ----------
    points_, line_ : artist
        The runs with their bars, and the line of perfect prediction.
    ax_ : Axes
        The axes.
    figure_ : Figure
        The figure.

    Examples
    --------
    >>> from skrobust.plot import LeaveOneOutDisplay
    >>> LeaveOneOutDisplay([1, 2, 3], [1, 2, 4]).plot().ax_.get_title()
    'Error: 70.7% of the spread'
    """

    def __init__(
        self,
        observed: Floats,
        predicted: Floats,
        deviations: Floats | None = None,
        name: str = "response",
    ) -> None:
        self.observed, self.predicted = observed, predicted
        self.deviations, self.name = deviations, name

    @classmethod
    def from_estimator(cls, estimator: Any, *, response: Hashable = None, ax: Any = None) -> Self:
        """Plot the predictions behind ``loo_error_``.

        Parameters
        ----------
        estimator : RobustGPEvaluator, RobustSearch or DesignStudy
            The fitted model.
        response : str, default=None
            The column of y, if it has several.
        ax : Axes, default=None
            Where to draw; a new figure if None.

        Returns
        -------
        LeaveOneOutDisplay
        """
        model, name, *_ = model_of(estimator, response)
        return cls(*model.left_out, name).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure, and return this display."""
        self.ax_ = one_axes(ax)
        self.figure_, observed = self.ax_.figure, np.asarray(self.observed)
        bars = None if self.deviations is None else 1.645 * np.abs(self.deviations)
        self.points_ = self.ax_.errorbar(observed, self.predicted, bars, fmt="o", ms=4, lw=1)
        ends = [observed.min(), observed.max()]
        (self.line_,) = self.ax_.plot(ends, ends, color="0.6", zorder=0)
        error = np.sqrt(np.mean((observed - self.predicted) ** 2) / (observed.var() or 1))
        title = f"Error: {error:.1%} of the spread"
        label(self.ax_, self.name, f"{self.name}, predicted when left out", title)
        return self
