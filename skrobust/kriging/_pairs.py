"""Compiled loops over pairs of points, for the ANOVA kernel prod_l (1 - w_l + w_l k_l).

The w_l are the ANOVA weights. An input's `kind` says what its correlation k_l is at a gap h::

    GAUSSIAN     exp(-theta h^2)
    MATERN       (1 + s + s^2 / 3) exp(-s), with s = sqrt(10 theta) |h|
    UNORDERED    1 for equal labels, and exp(-theta) for different ones

With theta = 1 / (2 length_scale^2), the second is the Matérn 5/2 correlation [1]_.

Points come transposed, with a row for each input. Each inner loop has no branch and no call, so
that it compiles to vector instructions.

References
----------
.. [1] C. E. Rasmussen and C. K. I. Williams (2006), "Gaussian Processes for Machine
   Learning", section 4.2, as described in scikit-learn's ``Matern``.
"""

import numpy as np

from .._compile import compiled_loosely
from .._typing import Floats, Integers

GAUSSIAN, MATERN, UNORDERED = 0, 1, 2
_TINY = 1e-100  # subnormal numbers are very slow to compute with
_VECTOR = 8  # floats; the widest vector registers hold so many


@compiled_loosely
def decay(x: float) -> float:
    """Return exp(-x) for x from -100 to 100. Unlike the library's exp, this vectorises.

    Uses exp(-x) = 2^-m exp(m log 2 - x), where m is the integer nearest x / log 2. The second
    factor is a short Taylor series, and the first is written into the exponent bits of a float.
    """
    x = min(x, 100.0)
    halvings = np.floor(x * 1.4426950408889634 + 0.5)
    rest = halvings * 0.6931471805599453 - x
    # Taylor's series, grouped by Estrin's scheme so that the terms need not wait for each other.
    square = rest * rest
    low = 1 / 2 + rest * (1 / 6) + square * (1 / 24 + rest * (1 / 120))
    middle = 1 / 720 + rest * (1 / 5040) + square * (1 / 40320 + rest * (1 / 362880))
    high = 1 / 3628800 + rest * (1 / 39916800) + square * (1 / 479001600)
    series = 1 + (rest + square * (low + square**2 * (middle + square**2 * high)))
    return series * np.int64((1023 - np.int32(halvings)) << 52).view(np.float64)


@compiled_loosely
def _padded(count: int, most: int) -> int:
    """Round the length of a loop up to whole vectors, since a remainder is done one at a time."""
    return min((count + _VECTOR - 1) // _VECTOR * _VECTOR, most)


@compiled_loosely
def _correlate(
    level: float, others: Floats, theta: float, kind: int, values: Floats, rates: Floats
) -> None:
    """Fill `values` with k_l(h), and `rates` with k_l'(h) / h, for the gaps h = level - others."""
    if kind == GAUSSIAN:
        for j in range(len(values)):
            values[j] = value = decay(theta * (level - others[j]) ** 2)
            rates[j] = -2 * theta * value
    elif kind == MATERN:
        scale = np.sqrt(10 * theta)
        for j in range(len(values)):
            distance = min(scale * abs(level - others[j]), 100.0)
            value = decay(distance)
            values[j] = (1 + distance + distance**2 * (1 / 3)) * value
            rates[j] = -10 / 3 * theta * (1 + distance) * value
    else:
        apart = decay(theta)
        for j in range(len(values)):
            is_same = level == others[j]
            values[j] = 1.0 if is_same else apart
            rates[j] = 0.0 if is_same else -2 * theta * apart / (level - others[j]) ** 2


@compiled_loosely
def _factor(anova_weight: float, value: float) -> float:
    """Return 1 - w + w k. It is at least k, which rounding must not turn into zero."""
    return max((1 - anova_weight) + anova_weight * value, value)


@compiled_loosely
def _correlations(
    first: Floats,
    second: Floats,
    theta: Floats,
    anova_weights: Floats,
    kinds: Integers,
    lower: bool,
) -> Floats:
    """Return the ANOVA kernel, one input's factor at a time; if `lower`, at least for j < i."""
    result = np.ones((first.shape[1], second.shape[1]))
    values, rates = np.empty(second.shape[1]), np.empty(second.shape[1])
    for i in range(first.shape[1]):
        row, count = result[i], _padded(i, len(result)) if lower else second.shape[1]
        for axis in range(len(theta)):
            if theta[axis] > _TINY:
                _correlate(
                    first[axis, i], second[axis], theta[axis], kinds[axis], values[:count], rates
                )
                anova_weight = anova_weights[axis]
                for j in range(count):
                    row[j] = max(row[j] * _factor(anova_weight, values[j]), _TINY)
    return result


@compiled_loosely
def anova_derivatives(
    points: Floats,
    by_warps: Floats,
    theta: Floats,
    anova_weights: Floats,
    kinds: Integers,
    inverse: Floats,
    alpha: Floats,
    correlation: Floats,
) -> tuple[Floats, Floats]:
    """Return tr((inverse - alpha alpha') D) / 2 and D alpha, for each derivative D of the kernel.

    Those are in each log theta, then each log ANOVA weight, and then each input warp, in which the
    points have the derivatives `by_warps`. Summing as it goes avoids storing any D. `inverse` and
    `correlation` are read only below the diagonal.
    """
    width, n_runs = points.shape
    traces, products = np.zeros((3, width)), np.zeros((3, width, n_runs))
    values, rates = np.empty(n_runs), np.empty(n_runs)
    row, pairs = np.zeros(n_runs), np.zeros(n_runs)  # which stay zero from the diagonal on
    for i in range(n_runs):
        count, alpha_i = _padded(i, n_runs), alpha[i]
        for j in range(i):
            row[j], pairs[j] = correlation[i, j], inverse[i, j] - alpha_i * alpha[j]
        for axis in range(width):
            levels, moves, anova_weight = points[axis], by_warps[axis], anova_weights[axis]
            of_theta, of_weight, of_warp = products[0, axis], products[1, axis], products[2, axis]
            level, move = levels[i], moves[i]
            _correlate(level, levels, theta[axis], kinds[axis], values[:count], rates)
            theta_trace = weight_trace = warp_trace = theta_sum = weight_sum = warp_sum = 0.0
            for j in range(count):
                by_value = row[j] * anova_weight / _factor(anova_weight, values[j])
                by_gap = by_value * rates[j] * (level - levels[j])
                # k depends on sqrt(theta) * gap, so a step in log theta is half a step in log gap.
                by_theta, by_warp = by_gap * (level - levels[j]) / 2, by_gap * (move - moves[j])
                by_weight = by_value * (values[j] - 1)
                theta_trace += by_theta * pairs[j]
                weight_trace += by_weight * pairs[j]
                warp_trace += by_warp * pairs[j]
                theta_sum += by_theta * alpha[j]
                weight_sum += by_weight * alpha[j]
                warp_sum += by_warp * alpha[j]
                of_theta[j] += by_theta * alpha_i
                of_weight[j] += by_weight * alpha_i
                of_warp[j] += by_warp * alpha_i
            traces[0, axis] += theta_trace
            traces[1, axis] += weight_trace
            traces[2, axis] += warp_trace
            of_theta[i] += theta_sum
            of_weight[i] += weight_sum
            of_warp[i] += warp_sum
    return traces.ravel(), products.reshape(-1, n_runs)


@compiled_loosely
def log_kernel_derivatives(
    points: Floats, theta: Floats, anova_weights: Floats, kinds: Integers
) -> Floats:
    """Return the matrices d(log K) for each log length scale, and for each log ANOVA weight."""
    width, count = points.shape
    result = np.empty((2, width, count, count))
    values, rates = np.empty(count), np.empty(count)
    for axis in range(width):
        levels, anova_weight = points[axis], anova_weights[axis]
        for i in range(count):
            _correlate(levels[i], levels, theta[axis], kinds[axis], values, rates)
            for j in range(count):
                weight = anova_weight / _factor(anova_weight, values[j])
                result[0, axis, i, j] = -weight * rates[j] * (levels[i] - levels[j]) ** 2
                result[1, axis, i, j] = weight * (values[j] - 1)
    return result


@compiled_loosely
def _gaussian_correlations(first: Floats, second: Floats, theta: Floats, lower: bool) -> Floats:
    """Return the same as `_correlations` for the paper's kernel, with one exponential a pair."""
    result = np.zeros((first.shape[1], second.shape[1]))
    for i in range(first.shape[1]):
        row, count = result[i], _padded(i, len(result)) if lower else second.shape[1]
        for axis in range(len(theta)):
            level, levels, rate = first[axis, i], second[axis], theta[axis]
            if rate > _TINY:
                for j in range(count):
                    row[j] += rate * (level - levels[j]) ** 2
        for j in range(count):
            row[j] = decay(row[j])
    return result


def is_gaussian(anova_weights: Floats, kinds: Integers) -> bool:
    """Tell whether the kernel reduces to the paper's, exp(-sum_l theta_l h_l^2)."""
    return bool(anova_weights.min() == 1 and not kinds.any())


def between(
    first: Floats,
    second: Floats,
    theta: Floats,
    anova_weights: Floats,
    kinds: Integers,
    lower: bool = False,
) -> Floats:
    """Return the kernel between two sets of points; if `lower`, at least below the diagonal."""
    if is_gaussian(anova_weights, kinds):
        return _gaussian_correlations(first, second, theta, lower)
    return _correlations(first, second, theta, anova_weights, kinds, lower)


@compiled_loosely
def gaussian_derivatives(
    points: Floats, theta: Floats, inverse: Floats, alpha: Floats, correlation: Floats
) -> tuple[Floats, Floats]:
    """Return the same as `anova_derivatives` for the paper's kernel R, in each log theta alone.

    The derivative in log theta_l has the entries -theta_l (x_il - x_jl)^2 R_ij.
    """
    traces, products = np.zeros(len(theta)), np.zeros(points.shape)
    for i in range(len(alpha)):
        row, inverse_row, alpha_i = correlation[i], inverse[i], alpha[i]
        for axis in range(len(theta)):
            levels, sums = points[axis], products[axis]
            level, rate, trace, own = levels[i], -theta[axis], 0.0, 0.0
            for j in range(i):
                derivative = rate * (level - levels[j]) ** 2 * row[j]
                trace += derivative * (inverse_row[j] - alpha_i * alpha[j])
                own += derivative * alpha[j]
                sums[j] += derivative * alpha_i
            sums[i] += own
            traces[axis] += trace
    return traces, products
