"""Objectives that look at the tails of the response."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._typing import Floats
from ._base import Objective, check_limits
from ._moments import mean_and_variance
from ._select import weighted_quantiles

_TIE_BREAK = 1e-9


@dataclass(frozen=True, repr=False)
class _AtQuantile(Objective):
    q: float
    maximize: bool = False
    _is_smooth: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.q < 1:
            raise ValueError(
                f"{type(self).__name__}: q must lie between 0 and 1, got {self.q}. "
                "For 95%, pass 0.95."
            )

    def _tail(self, limit: float | None) -> float:
        return min(self.q, 1 - self.q)

    def _quantile(self, table: Floats, weights: Floats) -> Floats:
        """Return the least response whose cumulative weight reaches q, keeping the last axis."""
        rows = np.ascontiguousarray(table).reshape(-1, table.shape[-1])
        quantiles = weighted_quantiles(rows, np.array(weights), self.q)
        return quantiles.reshape(*table.shape[:-1], 1)


@dataclass(frozen=True, repr=False)
class Quantile(_AtQuantile):
    """The value that the response stays at or below with probability `q`.

    Parameters
    ----------
    q : float
        The probability, between 0 and 1.
    maximize : bool, default=False
        Whether to seek the greatest quantile, as for a strength with ``q=0.05``.
    response : str, default=None
        The column of y, if it has several.

    Examples
    --------
    >>> from skrobust.objectives import Quantile
    >>> Quantile(0.75)([[4, 1, 3, 2]])
    array([3.])
    """

    def _reduce(self, table: Floats, weights: Floats) -> Floats:
        return self._quantile(table, weights)[..., 0]


@dataclass(frozen=True, repr=False)
class CVaR(_AtQuantile):
    """The mean of the response above its `q` quantile: the conditional value at risk.

    Parameters
    ----------
    q : float
        The probability, between 0 and 1. With 0.95, the highest 5% are averaged.
    maximize : bool, default=False
        True gives the mean *below* the quantile, to be maximised, as with ``q=0.05``.
    response : str, default=None
        The column of y, if it has several.

    Examples
    --------
    >>> from skrobust.objectives import CVaR
    >>> CVaR(0.5)([[4, 1, 3, 2]])
    array([3.5])
    """

    def _reduce(self, table: Floats, weights: Floats) -> Floats:
        quantile = self._quantile(table, weights)
        excess = np.maximum(self._sign * (table - quantile), 0) @ weights
        return quantile[..., 0] + self._sign * excess / (self.q if self.maximize else 1 - self.q)


@dataclass(frozen=True, repr=False)
class OutOfSpec(Objective):
    """The probability that the response lies outside its limits, to be minimised.

    Where many settings never fail, `optimize` takes the one with the widest margin, in
    standard deviations.

    Parameters
    ----------
    lower, upper : float, default=None
        The limits, in your units; give one or both. A response on a limit is within it.
    response : str, default=None
        The column of y, if it has several.

    Examples
    --------
    >>> from skrobust.objectives import OutOfSpec
    >>> OutOfSpec(lower=2, upper=3)([[4, 1, 3, 2]])
    array([0.5])
    """

    lower: float | None = None
    upper: float | None = None
    _is_smooth: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_limits(self.lower, self.upper, "OutOfSpec")

    @property
    def _limits(self) -> tuple[float, float]:
        lower, upper = self.lower, self.upper
        return -np.inf if lower is None else lower, np.inf if upper is None else upper

    def _reduce(self, table: Floats, weights: Floats) -> Floats:
        lower, upper = self._limits
        return np.minimum(((table < lower) | (table > upper)) @ weights, 1)

    def _tail(self, limit: float | None) -> float:
        return 1.0 if limit is None else limit

    def _guide(self, table: Floats, weights: Floats) -> Floats:
        mean, variance = mean_and_variance(table, weights)
        lower, upper = self._limits
        margin = np.minimum(mean - lower, upper - mean) / np.sqrt(variance + 1e-300)
        return self._reduce(table, weights) + _TIE_BREAK * (np.pi / 2 - np.arctan(margin))
