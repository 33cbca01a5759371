"""A comparison of designs."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from .._tables import read_table
from ._canvas import grid_of_axes, label, name_ticks

_MEASURES = ("prediction_error", "regret")
_FEWEST_FOR_NOTCHES = 20  # seeds; with fewer they fold over, and quartiles say little


class ComparisonDisplay:
    """Box plots by design. A notch spans a 95% interval for the median.

    With fewer than 20 seeds, the boxes have no notch, and each result is shown as a point.

    Parameters
    ----------
    results : DataFrame
        A ``design`` column and the measures, as from `skrobust.compare_designs`.
    measures : list of str, default=("prediction_error", "regret")
        The columns to show.

    Attributes
    ----------
    axes_ : ndarray of Axes, of shape (n_measures,)
        The panels.
    boxes_ : dict
        The artists of each measure, as from ``Axes.boxplot``.
    points_ : dict
        The points of each measure, a collection for each design; empty with 20 seeds or more.
    figure_ : Figure
        The figure.

    Examples
    --------
    >>> import pandas as pd
    >>> from skrobust.plot import ComparisonDisplay
    >>> results = pd.DataFrame({"design": ["a", "a", "b", "b"], "regret": [0.1, 0.2, 0.3, 0.5]})
    >>> len(ComparisonDisplay.from_results(results, ["regret"]).boxes_["regret"]["medians"])
    2
    """

    def __init__(self, results: pd.DataFrame, measures: Sequence[str] = _MEASURES) -> None:
        self.results, self.measures = results, measures

    @classmethod
    def from_results(
        cls, results: pd.DataFrame, measures: Sequence[str] = _MEASURES, *, ax: Any = None
    ) -> Self:
        """Plot a table from `skrobust.compare_designs`.

        Parameters
        ----------
        results, measures
            As for the class.
        ax : Axes or array of Axes, default=None
            Where to draw; a new figure if None.

        Returns
        -------
        ComparisonDisplay
        """
        return cls(results, measures).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure, and return this display."""
        values = read_table(self.results, list(self.measures), what="results")
        groups = dict(list(values.groupby(self.results["design"].to_numpy(), sort=False)))
        self.axes_ = grid_of_axes(ax, 1, len(self.measures), (max(4, 1.2 * len(groups)), 3.4))[0]
        self.figure_, self.boxes_ = self.axes_[0].figure, {}
        self.points_: dict[str, list] = {}
        has_many = min(map(len, groups.values())) >= _FEWEST_FOR_NOTCHES
        for panel, measure in zip(self.axes_, self.measures, strict=True):
            columns = [group[measure] for group in groups.values()]
            self.boxes_[measure] = panel.boxplot(
                columns,
                positions=np.arange(len(groups)),
                notch=has_many,
                showfliers=has_many,
                flierprops={"ms": 3},
            )
            if not has_many:  # side by side, so that equal values do not hide each other
                self.points_[measure] = [
                    panel.scatter(
                        place + np.linspace(-0.1, 0.1, len(x) + 2)[1:-1], x, 14, "C0", zorder=3
                    )
                    for place, x in enumerate(columns)
                ]
            name_ticks(panel.xaxis, list(groups))
            label(panel, y="prediction error" if measure == "prediction_error" else measure)
        return self
