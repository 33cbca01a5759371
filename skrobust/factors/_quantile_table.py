"""A distribution's quantiles in a table, as scipy's own are slow."""

import numpy as np
from scipy import special

from .._typing import Floats
from ._distribution import Distribution

# Beyond these scores lies 1e-15 of the noise, and between two of them a straight line errs by about
# a millionth.
_LARGEST_SCORE, _N_INTERVALS = 8.0, 4096
SCORES = np.linspace(-_LARGEST_SCORE, _LARGEST_SCORE, _N_INTERVALS + 1)
MASSES = special.softmax(-(SCORES**2) / 2)  # a quadrature rule on those


class QuantileTable:
    """The `values` of one column at the `SCORES`."""

    def __init__(self, distribution: Distribution) -> None:
        self.values = distribution.from_scores(SCORES[:, None])[:, 0]
        self._rises = np.append(np.diff(self.values), 0)
        self._is_discrete = distribution.n_atoms < np.inf

    def from_scores(self, scores: Floats) -> Floats:
        """Return the quantiles at normal scores."""
        places = (scores + _LARGEST_SCORE) * (_N_INTERVALS / (2 * _LARGEST_SCORE))
        places = np.minimum(np.maximum(places, 0), _N_INTERVALS)
        if self._is_discrete:
            return self.values[np.rint(places).astype(int)]
        below = places.astype(int)
        return self.values[below] + (places - below) * self._rises[below]

    def to_scores(self, values: Floats) -> Floats:
        """Invert `from_scores`, for continuous noise."""
        return np.interp(values, self.values, SCORES)
