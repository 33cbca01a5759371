"""The model's hyperparameters as one vector, with their bounds and priors.

For d inputs, the vector holds in order: d log thetas, d log ANOVA weights, d input warps, the
output warp and the log nugget. The weights and warps are the "extras". A "plain" model has all
those entries at zero, and with Gaussian correlations it is the paper's. An inert input has a log
theta of -inf.
"""

from typing import NamedTuple

import numpy as np

from .._compile import compiled_loosely
from .._typing import Floats, Integers

OUTPUT_WARP, NUGGET = -2, -1  # positions in the vector

# For inputs that span 1: from all but inert, to a correlation that dies within a few percent.
_THETA_BOUNDS = (1e-8, 1e3)
# A logarithm needs a floor. At this one an input has a thousandth of the standard deviation.
_MIN_ANOVA_WEIGHT = 1e-6
# The slopes at a range's two ends may differ 150-fold for an input, and 22,000-fold for the output.
_MAX_INPUT_WARP, _MAX_OUTPUT_WARP = 5.0, 10.0
# Scatter with ten times the variance of the process already hides it.
_MAX_NUGGET = 10.0
# Normal priors keep a warp near the identity unless the runs call for it. One standard deviation
# makes the slopes at the two ends differ 2-fold for an input, and 7-fold for the output.
_INPUT_WARP_STD, _OUTPUT_WARP_STD = 0.7, 2.0
# For the log thetas and the log ANOVA weights: inputs commonly differ from their geometric mean by
# exp(1.5), about 4.5-fold. Few degrees of freedom give heavy tails, so an inert input can escape.
_POOLING_SCALE, _POOLING_DEGREES = 1.5, 4


class Hyperparameters(NamedTuple):
    """The entries of the vector by name, with the logarithms undone."""

    theta: Floats
    anova_weights: Floats
    input_warps: Floats
    output_warp: float
    nugget: float

    @classmethod
    def unpack(cls, vector: Floats) -> "Hyperparameters":
        """Split the vector into its parts."""
        by_input = vector[:OUTPUT_WARP].reshape(3, -1)
        theta, anova_weights = np.exp(by_input[:2])
        return cls(theta, anova_weights, by_input[2], vector[OUTPUT_WARP], np.exp(vector[NUGGET]))


class Estimates(NamedTuple):
    """All that a fit has found. With the runs, it gives the fitted model without any search."""

    vector: Floats
    bounds: Floats  # within which the vector was sought, and is sampled
    kinds: Integers  # of each input's correlation
    offsets: Floats  # with the scales, how the inputs are mapped to span -1/2 to 1/2
    scales: Floats
    scatter: Floats | None  # each run's variance over the nugget, if they are known to scatter


def isotropic_vector(width: int, total: float, anova_weight: float = 1.0) -> Floats:
    """Return a starting vector with no warps, and equal thetas that sum to `total`.

    Two random points have a mean squared gap of 1/6 in each input, so their Gaussian correlation is
    about exp(-total / 6) for any number of inputs. The nugget of exp(-9), about 1e-4, lets even a
    very smooth start be factorised.
    """
    return np.append(np.repeat([np.log(total / width), np.log(anova_weight), 0], width), [0, -9.0])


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
    return np.vstack([logs, np.outer(warps, [-1, 1]), np.log(nuggets)])


@compiled_loosely
def prior_cost(vector: Floats, is_pooled: bool) -> tuple[float, Floats, Floats]:
    """Return the negative log prior density, less a constant, with its gradient and curvature.

    Each warp b is normal with mean zero, and adds b^2 / (2 std^2). The log nugget is uniform within
    its bounds, and so are the log thetas and log ANOVA weights unless `is_pooled`.

    If `is_pooled`, the log thetas t_l of the inputs that are not inert have a Student t density
    about their own mean, with nu degrees of freedom. They add::

        (nu + 1) / 2 * sum_l log(1 + (t_l - mean(t))^2 / (nu scale^2))

    The log ANOVA weights add the same. This is partial pooling as in a hierarchical model [1]_, but
    with a fixed scale and with the sample mean plugged in for the common mean. The choice of these
    densities and their scales is this package's own. Their curvature is that of iteratively
    reweighted least squares, which is never negative.

    References
    ----------
    .. [1] Stan Development Team, "Stan User's Guide", section "Hierarchical regression".
    """
    size, width = len(vector), len(vector) // 3
    cost, gradient, curvature = 0.0, np.zeros(size), np.zeros((size, size))
    for entry in range(2 * width, size + NUGGET):
        precision = (_INPUT_WARP_STD if entry < 3 * width else _OUTPUT_WARP_STD) ** -2
        cost += precision * vector[entry] ** 2 / 2
        gradient[entry], curvature[entry, entry] = precision * vector[entry], precision
    active = [entry for entry in range(width) if np.isfinite(vector[entry])]
    if is_pooled and len(active) > 1:
        cost += _pooling_cost(vector, active, gradient, curvature)
        cost += _pooling_cost(vector, [width + entry for entry in active], gradient, curvature)
    return cost, gradient, curvature


@compiled_loosely
def _pooling_cost(vector: Floats, entries: list[int], gradient: Floats, curvature: Floats) -> float:
    """Return the Student t term for these entries, and fill in their gradient and curvature.

    It is written in loops, which compile several times faster than array expressions.
    """
    count, spread = len(entries), _POOLING_DEGREES * _POOLING_SCALE**2
    mean = sum([vector[entry] for entry in entries]) / count
    cost, mean_weight, mean_slope, weights = 0.0, 0.0, 0.0, np.zeros(len(vector))
    for entry in entries:
        gap = vector[entry] - mean
        cost += (_POOLING_DEGREES + 1) / 2 * np.log1p(gap**2 / spread)
        weights[entry] = (_POOLING_DEGREES + 1) / (spread + gap**2)
        mean_weight += weights[entry] / count
        mean_slope += weights[entry] * gap / count
    # Each entry moves the mean, and so every gap.
    for row in entries:
        gradient[row] = weights[row] * (vector[row] - mean) - mean_slope
        for column in entries:
            curvature[row, column] = (mean_weight - weights[row] - weights[column]) / count
        curvature[row, row] += weights[row]
    return cost
