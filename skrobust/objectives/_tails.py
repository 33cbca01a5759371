"""Objectives that look at the tails of the response."""

from dataclasses import dataclass

import numpy as np

from .._compile import compiled, inner
from .._typing import Floats
from ._base import BuiltInObjective


@dataclass(frozen=True, repr=False)
class AtQuantile(BuiltInObjective):
    """An objective that rests on the q quantile."""

    q: float
    maximize: bool = False
    smooth = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.q < 1:
            raise ValueError(
                f"{type(self).__name__}: q must lie between 0 and 1, got {self.q}. "
                "For 95%, pass 0.95."
            )

    def _least_probability(self, limit: float | None) -> float:
        return min(self.q, 1 - self.q)

    def _quantile(self, table: Floats, weights: Floats) -> Floats:
        """Return the least response whose cumulative weight reaches q, keeping the last axis."""
        rows = np.ascontiguousarray(table).reshape(-1, table.shape[-1])
        quantiles = weighted_quantiles(rows, np.array(weights), self.q)
        return quantiles.reshape(*table.shape[:-1], 1)


@dataclass(frozen=True, repr=False)
class Quantile(AtQuantile):
    """The value that the response stays at or below with probability `q`.

    Parameters
    ----------
    q : float
        The probability, between 0 and 1.
    maximize : bool, default=False
        Whether to seek the greatest quantile, as for a strength with ``q=0.05``.
    response : str or callable, default=None
        The column of y, or a function of the responses and factors; see `Objective`.
    at : dict, default=None
        Conditions at which alone to judge it; see `Objective`.

    Examples
    --------
    >>> from skrobust.objectives import Quantile
    >>> Quantile(0.75)([[4, 1, 3, 2]])
    array([3.])
    """

    def reduce(self, responses: Floats, weights: Floats) -> Floats:
        """Return the quantile, for each row."""
        return self._quantile(responses, weights)[..., 0]


@dataclass(frozen=True, repr=False)
class CVaR(AtQuantile):
    """The mean of the response above its `q` quantile: the conditional value at risk.

    With v the quantile, it is v + E[max(y - v, 0)] / (1 - q), which also holds for discrete noise.

    Parameters
    ----------
    q : float
        The probability, between 0 and 1. With 0.95, the highest 5% are averaged.
    maximize : bool, default=False
        True gives the mean *below* the quantile, to be maximised, as with ``q=0.05``.
    response : str or callable, default=None
        The column of y, or a function of the responses and factors; see `Objective`.
    at : dict, default=None
        Conditions at which alone to judge it; see `Objective`.

    References
    ----------
    Rockafellar and Uryasev, Optimization of conditional value-at-risk; as implemented by the R
    package portfolio.optimization.

    Examples
    --------
    >>> from skrobust.objectives import CVaR
    >>> CVaR(0.5)([[4, 1, 3, 2]])
    array([3.5])
    """

    def reduce(self, responses: Floats, weights: Floats) -> Floats:
        """Return the conditional value at risk, for each row."""
        quantile = self._quantile(responses, weights)
        side = -1 if self.maximize else 1
        excess = np.maximum(side * (responses - quantile), 0) @ weights
        return quantile[..., 0] + side * excess / (self.q if self.maximize else 1 - self.q)


def weighted_quantiles(table: Floats, weights: Floats, q: float) -> Floats:
    """Return each row's least value whose cumulative weight reaches q; NaN if it holds a NaN."""
    (values, masses), result = np.empty((2, len(weights))), np.empty(len(table))
    _fill_quantiles(table, weights, q, values, masses, result)
    return result


@compiled
def _fill_quantiles(
    table: Floats, weights: Floats, q: float, values: Floats, masses: Floats, result: Floats
) -> None:
    for row in range(len(table)):
        n_missing = 0
        for j in range(len(weights)):
            values[j], masses[j] = table[row, j], weights[j]
            n_missing += np.isnan(values[j])
        result[row] = np.nan if n_missing else _select(values, masses, q - 1e-12)


@inner
def _select(values: Floats, masses: Floats, wanted: float) -> float:
    count, turn = len(values), 0.0
    while True:
        turn = (turn + 0.6180339887) % 1  # scattered pivots, since nodes often come in order
        pivot, below, through = values[int(turn * count)], 0.0, 0.0
        for j in range(count):
            below += masses[j] if values[j] < pivot else 0.0
            through += masses[j] if values[j] <= pivot else 0.0
        if below < wanted <= through:
            return pivot
        side, kept = -1.0 if wanted <= below else 1.0, 0
        wanted -= through if side > 0 else 0.0
        for j in range(count):  # without a branch, which could not be predicted
            value = values[j]
            values[kept], masses[kept] = value, masses[j]
            kept += side * value > side * pivot
        if not kept:
            return pivot
        count = kept
