"""Leave-one-out predictions."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np

from .._decision._checks import check_fit
from .._model._curve import to_check
from .._model._model import UNBOUNDED, modelled, response_columns
from .._typing import Floats
from ._canvas import drawn, label, one_axes
from ._models import responses_to_show, study_to_plot
from ._study import Study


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
    bounds : tuple of two floats, default=(-inf, inf)
        Its floor and its ceiling, at which the bars end.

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
        bounds: tuple[float, float] = UNBOUNDED,
    ) -> None:
        self.observed, self.predicted = observed, predicted
        self.deviations, self.name, self.bounds = deviations, name, bounds

    @classmethod
    def from_estimator(cls, estimator: Any, *, response: Hashable = None, ax: Any = None) -> Any:
        """Plot the predictions behind ``loo_error_``.

        Parameters
        ----------
        estimator : RobustGPEvaluator, RobustSearch or DesignStudy
            The fitted model.
        response : str, default=None
            The column of y; all of them if None. A curve is shown at its point that is predicted
            worst.
        ax : Axes, default=None
            Where to draw; a new figure if None.

        Returns
        -------
        LeaveOneOutDisplay
            With several responses and none named, an object with a display for each in its
            ``displays_``, and with ``axes_`` and ``figure_``.
        """
        study = study_to_plot(estimator)
        names = responses_to_show(study, response)
        return drawn({x: cls(*left_out_of(study, x)) for x in names}, ax, panel=(3.6, 3.4))

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure, and return this display."""
        self.ax_ = one_axes(ax)
        self.figure_, observed = self.ax_.figure, np.asarray(self.observed)
        bars = None
        if self.deviations is not None:
            ends = self.predicted + 1.645 * np.outer([-1, 1], np.abs(self.deviations))
            bars = np.abs(ends.clip(*self.bounds) - self.predicted)
        self.points_ = self.ax_.errorbar(observed, self.predicted, bars, fmt="o", ms=4, lw=1)
        ends = [observed.min(), observed.max()]
        (self.line_,) = self.ax_.plot(ends, ends, color="0.6", zorder=0)
        error = np.sqrt(np.mean((observed - self.predicted) ** 2) / (observed.var() or 1))
        title = f"Error: {error:.1%} of the spread"
        label(self.ax_, f"{self.name}, as run", "predicted from the other runs", title)
        return self


def left_out_of(
    study: Study, response: Hashable
) -> tuple[Floats, Floats, Floats | None, str, tuple[float, float]]:
    """Return the arguments of one response's display."""
    models = study.fit.models
    columns = {name: models[name] for name in response_columns(response, models, "The plot")}
    candidates = modelled(to_check(columns))
    worst = max(candidates, key=lambda name: candidates[name].loo_error)
    study.warn(check_fit(study.fit, [worst]))
    deviations = candidates[worst].left_out_deviations(is_calibrated=True)
    return (
        *candidates[worst].left_out,
        deviations,
        study.wording.title(worst),
        candidates[worst].bounds,
    )
