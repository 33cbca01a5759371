"""Plain Monte Carlo on the limit state, for tails in many axes at which rays cannot be aimed.

Heavy tails or rare values in many factors give as many ways to fail. And among so many axes all
points lie at about one radius, so a ray's many points are worth little more than one.
"""

import numpy as np
from sklearn.utils import gen_batches

from .._progress import advance
from .._typing import Floats
from ..objectives._losses import NEGLIGIBLE_PROBABILITY
from ._effort import CELLS_PER_BATCH
from ._limit_state import LimitState


class PointSample:
    """The limit state of one setting at random points. It answers as a `RaySample` does.

    The points are the same at every setting. One where g has no value counts as a failure.
    """

    def __init__(self, state: LimitState, count: int) -> None:
        self.state, rng, values = state, np.random.default_rng(0), np.empty(count)
        for batch in gen_batches(count, CELLS_PER_BATCH // state.n_axes):
            rows = rng.choice(state.rows, batch.stop - batch.start, p=state.weights)
            values[batch] = state(rows, rng.standard_normal((len(rows), state.n_axes)))
            advance()
        is_gap = np.isnan(values)
        self.is_defined = np.array([is_gap.mean() <= NEGLIGIBLE_PROBABILITY])
        values[is_gap] = np.min(values, where=~is_gap, initial=-1e-300)
        self._sorted = np.sort(values)

    def probability(self, levels: Floats | float = 0.0) -> Floats:
        """Return P(g < level)."""
        return self._sorted.searchsorted(np.atleast_1d(levels)) / len(self._sorted)

    failure_probability = probability

    def relative_errors(self, levels: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """Return the relative standard error of `probability`, and none for any radii."""
        n_below = self.probability(levels) * len(self._sorted)
        return np.maximum(n_below, 1) ** -0.5, np.zeros(1)

    def quantile(self, probability: float) -> Floats:
        """Return the least level with this probability below it."""
        return self._sorted[[int(probability * len(self._sorted))]]

    def shortfall(self, levels: Floats) -> Floats:
        """Return E[max(level - g, 0)]."""
        return np.maximum(levels - self._sorted, 0).mean(keepdims=True)
