"""The model's hyperparameters as one vector, with their bounds and priors.

For d inputs, the vector holds in order: d log thetas, d log ANOVA weights, d input warps, any
trend's 2 d log variances, the output warp, the log nugget and the log variance of the process,
which is held at zero where it is profiled out. The weights and warps are the "extras". A "plain"
model has all those entries at zero and no trend, and with Gaussian correlations it is the paper's.
An inert input has a log theta of -inf.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from .._typing import Floats

OUTPUT_WARP, NUGGET, VARIANCE = -3, -2, -1  # positions in the vector

# For inputs that span 1: from all but inert, to a correlation that dies within a few percent.
_THETA_BOUNDS = (1e-8, 1e3)
# A logarithm needs a floor. At this one an input has a thousandth of the standard deviation.
_MIN_ANOVA_WEIGHT = 1e-6
# Of a term of the trend: from one that the least nugget hides, to one far above the process.
_TREND_BOUNDS = (1e-14, 1e2)
# The slopes at a range's two ends may differ 150-fold for an input, and 22,000-fold for the output.
_MAX_INPUT_WARP, _MAX_OUTPUT_WARP = 5.0, 10.0
# Scatter with ten times the variance of the process already hides it.
_MAX_NUGGET = 10.0
# Normal priors keep a warp near the identity unless the runs call for it. One standard deviation
# makes the slopes at the two ends differ 2-fold for an input, and 7-fold for the output.
_INPUT_WARP_STD, _OUTPUT_WARP_STD = 0.7, 2.0
# For the log thetas, weights and variances: inputs commonly differ from their geometric mean by
# exp(1.5), about 4.5-fold. Few degrees of freedom give heavy tails, so an inert input can escape.
_POOLING_SCALE, _POOLING_DEGREES = 1.5, 4
_POOLING_SPREAD = _POOLING_DEGREES * _POOLING_SCALE**2
# Where the runs are known to scatter, its standard deviation has a flat prior. That is a density of
# nugget^(1/2) for the log nugget, so that a few runs are not taken to show that there is none.
_SCATTER_POWER = 0.5
# For a y that spans 1: from a response that its errors hide, to a polynomial's limit.
VARIANCE_BOUNDS = (1e-6, 1e6)
# Signs alone hardly show how a margin bends. So the sum of its thetas has a lognormal prior, about
# a gentle curve. By trial, one eight times as rough kept no more limits, and called fewer met.
_MARGIN_THETAS, _MARGIN_THETAS_STD = 0.25, 1.5


class Hyperparameters(NamedTuple):
    """The entries of the vector by name, with the logarithms undone."""

    theta: Floats
    anova_weights: Floats
    input_warps: Floats
    output_warp: float
    nugget: float
    trend: Floats = np.empty(0)  # the variances of its slopes, and then of its squares
    variance: float = 1.0

    @classmethod
    def unpack(cls, vector: Floats, width: int) -> "Hyperparameters":
        """Split the vector of so many inputs into its parts."""
        sizes, warps = np.exp(vector), vector[2 * width : 3 * width]
        theta, anova_weights = sizes[:width], sizes[width : 2 * width]
        trend = sizes[3 * width : OUTPUT_WARP]
        overall = vector[OUTPUT_WARP], sizes[NUGGET]
        return cls(theta, anova_weights, warps, *overall, trend, sizes[VARIANCE])


def isotropic_vector(width: int, total: float, anova_weight: float = 1.0) -> Floats:
    """Return a starting vector with no warps, and equal thetas that sum to `total`.

    Two random points have a mean squared gap of 1/6 in each input, so their Gaussian correlation is
    about exp(-total / 6) for any number of inputs. The nugget of exp(-9), about 1e-4, lets even a
    very smooth start be factorised.
    """
    by_input = np.repeat([np.log(total / width), np.log(anova_weight), 0], width)
    return np.append(by_input, [0, -9.0, 0])


def min_nugget(n_runs: int) -> float:
    """Return a nugget well above the rounding error in a correlation matrix's eigenvalues."""
    return 1e-12 * n_runs


def search_bounds(
    n_runs: int,
    nugget: float | None,
    has_anova_weights: bool,
    can_warp_inputs: np.ndarray,
    can_warp_output: bool,
) -> Floats:
    """Return a lower and an upper bound for each entry of the vector.

    Equal bounds hold an entry fixed. A nugget of None is fitted.
    """
    floor, width = min_nugget(n_runs), len(can_warp_inputs)
    nuggets = (floor, _MAX_NUGGET) if nugget is None else (max(nugget, floor),) * 2
    anova_weights = (_MIN_ANOVA_WEIGHT if has_anova_weights else 1, 1)
    logs = np.log([_THETA_BOUNDS] * width + [anova_weights] * width)
    warps = np.append(_MAX_INPUT_WARP * can_warp_inputs, _MAX_OUTPUT_WARP * can_warp_output)
    return np.vstack([logs, np.outer(warps, [-1, 1]), np.log(nuggets), [0, 0]])


def with_trend(vector: Floats, variance: float) -> Floats:
    """Return a vector with a trend, whose terms all have this variance."""
    return np.insert(vector, [OUTPUT_WARP] * (len(vector[:OUTPUT_WARP]) // 3 * 2), np.log(variance))


def bounds_for(vector: Floats, bounds: Floats) -> Floats:
    """Return the bounds, extended to any trend that this vector has and they lack."""
    of_trend = np.tile(np.log(_TREND_BOUNDS), (len(vector) - len(bounds), 1))
    return np.vstack([bounds[:OUTPUT_WARP], of_trend, bounds[OUTPUT_WARP:]])


class Prior:
    """The negative log prior density of a vector, less a constant: its `cost`.

    Each warp b is normal with mean zero, and adds b^2 / (2 std^2). The log nugget is uniform within
    its bounds, unless it `has_scatter`, and so are the other logarithms unless `is_pooled`.

    If `is_pooled`, the log thetas t_l of the inputs that are not inert have a Student t density
    about their own mean, with nu degrees of freedom. They add::

        (nu + 1) / 2 * sum_l log(1 + (t_l - mean(t))^2 / (nu scale^2))

    The log ANOVA weights add the same, and so do the log variances of any trend's slopes, and those
    of its squares. This is partial pooling as in a hierarchical model [1]_, but with a fixed scale
    and with the sample mean plugged in for the common mean. The choice of these densities and their
    scales is this package's own.

    References
    ----------
    .. [1] Stan Development Team, "Stan User's Guide", section "Hierarchical regression".
    """

    def __init__(
        self,
        vector: Floats,
        width: int,
        is_pooled: bool,
        has_scatter: bool,
        is_margin: bool = False,
    ) -> None:
        is_finite = np.isfinite(vector)
        self._precisions, self._centring = _layout(is_finite.tobytes(), width, is_pooled)
        self._vector = np.where(is_finite, vector, 0)
        self._squares = 1 + (self._centring @ self._vector) ** 2 / _POOLING_SPREAD
        of_pools = (_POOLING_DEGREES + 1) * np.log(self._squares).sum()
        self.cost = (of_pools + self._precisions @ self._vector**2) / 2
        self._power = _SCATTER_POWER * has_scatter
        self.cost -= self._power * vector[NUGGET]
        self._log_thetas = vector[:width] if is_margin else None
        if is_margin:
            self._score = np.log(np.exp(vector[:width]).sum() / _MARGIN_THETAS) / _MARGIN_THETAS_STD
            self.cost += self._score**2 / 2

    def derivatives(self) -> tuple[Floats, Floats]:
        """Return its gradient, and the curvature of iteratively reweighted least squares."""
        weighted = self._centring * ((_POOLING_DEGREES + 1) / _POOLING_SPREAD / self._squares)
        curvature = weighted @ self._centring
        curvature.flat[:: len(curvature) + 1] += self._precisions
        gradient = curvature @ self._vector
        gradient[NUGGET] -= self._power
        if self._log_thetas is not None:
            slopes = special.softmax(self._log_thetas) / _MARGIN_THETAS_STD
            gradient[: len(slopes)] += self._score * slopes
            curvature[: len(slopes), : len(slopes)] += np.outer(slopes, slopes)
        return gradient, curvature


@lru_cache(maxsize=4)
def _layout(finite: bytes, width: int, is_pooled: bool) -> tuple[Floats, Floats]:
    """Return the warps' precisions, and the matrix that takes each pool's mean from its entries."""
    is_finite = np.frombuffer(finite, dtype=bool)
    precisions, centring = np.zeros(len(finite)), np.zeros((len(finite), len(finite)))
    precisions[2 * width : 3 * width] = _INPUT_WARP_STD**-2
    precisions[OUTPUT_WARP] = _OUTPUT_WARP_STD**-2
    active, of_trend = (
        np.flatnonzero(is_finite[:width]),
        np.arange(len(finite))[3 * width : OUTPUT_WARP],
    )
    for pool in (active, width + active, *of_trend.reshape(-1, width)) if is_pooled else ():
        centring[np.ix_(pool, pool)] = np.eye(len(pool)) - 1 / max(len(pool), 1)
    return precisions, centring
