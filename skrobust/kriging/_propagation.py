"""A normal vector that is known to be positive, by expectation propagation.

Each entry's condition is replaced by a normal observation of that entry, its "site". The site is
chosen so that, given all the others, it leaves the entry the mean and variance that the condition
itself would. The entry's distribution given only the others is its "cavity".

References
----------
Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, section 3.6; as implemented
by ``EP`` in GPy.
"""

import math
from typing import NamedTuple

import numpy as np

from .._compile import compiled, inner
from .._typing import Floats

# A site is left alone if it would move its entry by less than this many standard deviations, which
# changes the log probability by about the square of that.
_TOLERANCE = 1e-3
_MOST_SWEEPS = 40  # about five is usual
_LEAST_SHRINKAGE = 1e-8  # of a variance; it keeps finite the site of an entry that is sure to pass
_FAR_BELOW = -25.0  # standard deviations; further down, the exact formulas lose their digits


class Sites(NamedTuple):
    """Normal observations that stand for the conditions."""

    values: Floats
    variances: Floats
    log_ratio: float  # of the conditions' probability, over the density of those observations


def sites_of(means: Floats, covariance: Floats) -> Sites:
    """Return the sites, or raise LinAlgError if the covariance is too nearly singular."""
    found = np.zeros((6, len(means)))
    _propagate(means.copy(), np.array(covariance, order="C"), *found)
    *_, values, variances, log_ratios = found
    if not (np.isfinite(found).all() and (variances > 0).all()):
        raise np.linalg.LinAlgError("The correlation matrix is singular.")
    return Sites(values, variances, log_ratios.sum())


@inner
def _truncated(z: float) -> tuple[float, float, float]:
    """Return the mean, the variance and the log probability of N(z, 1), where it is positive."""
    if z < _FAR_BELOW:
        log_probability = -z * z / 2 - math.log(-z * math.sqrt(2 * math.pi))
        return (2 / (z * z) - 1) / z, (1 - 6 / (z * z)) / (z * z), log_probability
    probability = math.erfc(-z / math.sqrt(2)) / 2
    hazard = math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / probability
    return z + hazard, 1 - hazard * (z + hazard), math.log(probability)


@compiled
def _propagate(
    means: Floats,
    covariance: Floats,
    precisions: Floats,
    weighted: Floats,
    column: Floats,
    values: Floats,
    variances: Floats,
    log_ratios: Floats,
) -> None:
    """Turn the means and the covariance into those given the sites, and fill in the last three.

    `precisions` has those of the sites so far, and `weighted` their values times those.
    """
    count = len(means)
    for _ in range(_MOST_SWEEPS):
        is_settled = True
        for i in range(count):
            now = covariance[i, i]
            cavity_variance = 1 / (1 / now - precisions[i])
            cavity_mean = cavity_variance * (means[i] / now - weighted[i])
            deviation = np.sqrt(cavity_variance)
            mean, left, log_probability = _truncated(cavity_mean / deviation)
            shrinkage = 1 - left if 1 - left > _LEAST_SHRINKAGE else _LEAST_SHRINKAGE
            values[i] = cavity_mean + deviation / mean
            variances[i] = cavity_variance * left / shrinkage
            log_ratios[i] = (
                log_probability + (np.log(2 * np.pi * cavity_variance / shrinkage)) / 2
            ) + shrinkage / (2 * mean * mean)
            step, fall = (
                (deviation * mean - means[i]) / now,
                (1 - cavity_variance * left / now) / now,
            )
            if not (step * step + fall * fall * now) * now > _TOLERANCE * _TOLERANCE:
                continue
            is_settled = False
            precisions[i] = (1 / left - 1) / cavity_variance
            weighted[i] = mean / left / deviation - cavity_mean / cavity_variance
            for j in range(count):
                column[j] = covariance[i, j]
            for j in range(count):
                means[j] += step * column[j]
                scale = fall * column[j]
                for k in range(count):
                    covariance[j, k] -= scale * column[k]
        if is_settled:
            break
