"""What a design's noise must cover, whatever its criterion prefers.

Runs are in the user's units. Only noise is changed, and only below the first `n_fixed` runs.
"""

import numpy as np
from scipy import special

from .._typing import Floats
from ..factors._distribution import Distribution
from ..factors._measures import midpoints
from ..factors._space import FactorSpace
from ..factors._warp import DOUBLE

# Of the noise's standard deviation. So slight a shortfall is less than a random sample's would be.
_LEAST_SPREAD = 0.9
_BLENDS = np.linspace(0, 1, 65)[:, None]  # which move a standard deviation by 2% at a time, at most


def with_full_spread(runs: Floats, n_fixed: int, space: FactorSpace) -> Floats:
    """Widen each column of noise that is clearly narrower than the noise, until it is as wide.

    The integrated error takes the correlations as known, and so draws runs towards the mode. But a
    factor's effect must first be learnt, and the error of a slope is inverse to the runs' spread.

    A column x becomes (1 - t) x + t q, where q holds the double-transformed levels in the order of
    x. The least t is taken that gives the noise's standard deviation. Listed levels are balanced
    already, and are left so.
    """
    runs = runs.copy()
    for distribution, names in space.noise_blocks():
        deviations = np.sqrt(distribution.moments()[1].diagonal())
        for axis, column in enumerate(map(space.names.index, names)):
            values, wanted = runs[:, column], deviations[axis]
            if values.std() < _LEAST_SPREAD * wanted and not space.n_listed[column]:
                trials = np.tile(values, (len(_BLENDS), 1))
                trials[:, n_fixed:] = _towards_levels(values[n_fixed:], distribution, axis)
                runs[:, column] = trials[np.minimum(trials.std(axis=1), wanted).argmax()]
    return runs


def _towards_levels(values: Floats, distribution: Distribution, axis: int) -> Floats:
    """Return a row for each blend of one column with its double-transformed levels."""
    nodes, weights = distribution.fine_rule
    ranks = values.argsort(kind="stable").argsort()
    levels = special.ndtr(DOUBLE.to_scores(midpoints(len(values))))[ranks]
    targets = np.quantile(nodes[:, axis], levels, weights=weights, method="inverted_cdf")
    blends = (1 - _BLENDS) * values + _BLENDS * targets
    return np.array([distribution.nearest(row[:, None])[:, axis] for row in blends])
