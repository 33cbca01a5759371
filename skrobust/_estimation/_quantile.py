"""A quantile, and the mean beyond it, on rays."""

import numpy as np
from scipy import special

from .._typing import Floats
from ..objectives import CVaR, Quantile
from ._budgets import N_TAIL_POINTS, RayBudget
from ._limit_state import LimitState
from ._margins import SignedResponse
from ._on_nodes import NodeEstimate
from ._rays import Rays, TailPoints
from ._tail import TailEstimate


class QuantileEstimate(TailEstimate):
    """A quantile v of the response, or its mean beyond v, which is v + E[max(y - v, 0)] / p."""

    def __init__(self, on_nodes: NodeEstimate, objective: Quantile | CVaR) -> None:
        self._is_mean = isinstance(objective, CVaR)
        is_low = objective.maximize if self._is_mean else objective.q < 0.5
        self._sign, self._tail = (1.0, objective.q) if is_low else (-1.0, 1 - objective.q)
        super().__init__(on_nodes, SignedResponse(on_nodes.response.source, self._sign))
        self._index = -special.ndtri(self._tail)
        self._reach = max(self._index, 1.0)

    def tolerance(self, setting: Floats, fraction: float) -> float:
        """Return this fraction of the response's spread, as J moves with the response."""
        response = self.on_nodes.response
        return fraction * response.spread(response.moments(setting[None])[0, 1])

    def _first_order(self, state: LimitState) -> Floats:
        """Take g as normal, with the mean and variance of the mixture of strata."""
        centres, slopes = (x.reshape(-1, len(state.weights)) for x in state.first_order_moments())
        mean = centres @ state.weights
        deviation = np.sqrt(((centres - mean[:, None]) ** 2 + slopes**2) @ state.weights)
        tail_mean = np.exp(-(self._index**2) / 2) / np.sqrt(2 * np.pi) / self._tail
        return self._sign * (mean - (tail_mean if self._is_mean else self._index) * deviation)

    def _cast(self, state: LimitState, budget: RayBudget) -> Rays:
        # Each stratum's index is taken as if it held the whole tail.
        indices = -special.ndtri(np.minimum(self._tail / state.weights, 0.5))
        return Rays(state, budget, np.resize(indices, len(state.rows)), is_index_known=True)

    def _levels(self, rays: Rays) -> Floats:
        return rays.quantile(self._tail)

    def _reduce(self, rays: Rays) -> Floats:
        levels = self._levels(rays)
        return self._sign * (levels - (rays.shortfall(levels) / self._tail if self._is_mean else 0))

    def _points_that_matter(self, rays: Rays) -> TailPoints:
        if self._is_mean:
            return rays.interior(self._levels(rays), N_TAIL_POINTS)
        return super()._points_that_matter(rays)

    def _linear_terms(self, values: Floats, slopes: Floats, n_axes: int) -> tuple[Floats, Floats]:
        """Use that J moves by the mean move of the response: at the quantile, or beyond it."""
        return values, self._sign * slopes[..., n_axes:]
