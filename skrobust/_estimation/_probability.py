"""The probability of failure, on rays."""

import numpy as np
from scipy import special

from .._typing import Floats
from ._budgets import RayBudget
from ._design_points import LARGEST_INDEX
from ._limit_state import LimitState
from ._rays import Rays
from ._tail import TailEstimate

# Of the predictive variance. Where the model's error is nearly all of it, a linearisation would
# promise any reliability at all.
_LEAST_NOISE_SHARE = 0.25
_NEVER_BINDS = 1e3  # a working value beyond any on a plateau


class ProbabilityEstimate(TailEstimate):
    """The probability p that any margin is negative.

    Its working value is Phi^-1(p), the negative of the generalised reliability index, which is
    nearly linear in the setting. Where p is 0 or 1 the value goes on with the first-order index,
    so that a search finds its way off the plateau, and ends at the widest margin.
    """

    _reach = 3.0  # midway to the rarest failures that are asked about
    _sign = -1.0

    def tolerance(self, setting: Floats, fraction: float) -> float:
        """Return the fraction itself, as the working value is a margin over its spread."""
        return fraction

    def working_limit(self, limit: float, sign: int) -> float:
        """Map a limit to the working scale. The whole plateau at 0 or 1 keeps a limit of that."""
        if sign * limit >= max(sign, 0):  # at most 1, or at least 0
            return sign * _NEVER_BINDS
        if not 0 <= limit <= 1:
            return -sign * _NEVER_BINDS
        return float(self.to_working(np.array(limit)))

    def to_working(self, values: Floats) -> Floats:
        """Map probabilities to the working scale, with 0 and 1 at the edges of their plateaus."""
        return np.clip(special.ndtri(values), -LARGEST_INDEX, LARGEST_INDEX)

    def from_working(self, values: Floats) -> Floats:
        """Map values on the working scale to probabilities."""
        return np.where(np.abs(values) >= LARGEST_INDEX, values > 0, special.ndtr(values))

    def _first_order(self, state: LimitState) -> Floats:
        indices = state.first_order_index().reshape(-1, len(state.weights))
        return _working(special.ndtr(-indices) @ state.weights, indices)

    def _cast(self, state: LimitState, budget: RayBudget) -> Rays:
        return Rays(state, budget, state.first_order_index(), is_index_known=False)

    def _levels(self, rays: Rays) -> float:
        return 0.0

    def _reduce(self, rays: Rays) -> Floats:
        indices = rays.state.first_order_index().reshape(-1, len(rays.state.weights))
        return _working(rays.failure_probability(), indices)

    def _linear_terms(self, values: Floats, slopes: Floats, n_axes: int) -> tuple[Floats, Floats]:
        """Use a margin m + s'u + t'e, in the scores u and the errors e.

        Its predictive index is m / |(s, t)|, and its true index is (m + t'e) / |s|.
        """
        lengths = np.linalg.norm(slopes, axis=-1, keepdims=True)
        cosines = slopes / np.maximum(lengths, 1e-300)
        shares = 1 - (cosines[..., n_axes:] ** 2).sum(axis=-1).mean(axis=-1)
        ratios = np.maximum(shares, _LEAST_NOISE_SHARE) ** -0.5
        gains = np.clip(values * ratios, -LARGEST_INDEX, LARGEST_INDEX)
        centres = np.where(np.abs(values) < LARGEST_INDEX, gains, values)
        return centres, -cosines[..., n_axes:] * ratios[:, None, None]


def _working(probabilities: Floats, indices: Floats) -> Floats:
    """Return Phi^-1(p), continued by the first-order indices, which are settings by strata."""
    values = special.ndtri(np.clip(probabilities, 0, 1))
    margins = np.where(values < 0, indices.min(axis=1), -indices.max(axis=1))
    beyond = LARGEST_INDEX + np.arcsinh(np.maximum(margins, 0) / LARGEST_INDEX)
    return np.where(np.abs(values) < LARGEST_INDEX, values, np.sign(values) * beyond)
