"""Sums over pairs of points, for the ANOVA kernel prod_l (1 - w_l + w_l k_l).

The w_l are the ANOVA weights. An input's `kind` says what its correlation k_l is at a gap h::

    GAUSSIAN     exp(-theta h^2)
    MATERN       (1 + s + s^2 / 3) exp(-s), with s = sqrt(10 theta) |h|
    UNORDERED    1 for equal labels, and exp(-theta) for different ones

With theta = 1 / (2 length_scale^2), the second is the Matérn 5/2 correlation [1]_.

The runs come transposed, with a row for each input. Each inner loop goes along them, and has no
branch and no call, so that it compiles to vector instructions.

References
----------
.. [1] C. E. Rasmussen and C. K. I. Williams (2006), "Gaussian Processes for Machine
   Learning", section 4.2, as described in scikit-learn's ``Matern``.
"""

import math

import numpy as np
from scipy.linalg import blas
from scipy.spatial.distance import cdist

from .._compile import compiled_loosely, inner
from .._typing import Floats, Integers

GAUSSIAN, MATERN, UNORDERED = 0, 1, 2
_TINY = 1e-100  # subnormal numbers are very slow to compute with
_VECTOR = 8  # floats; the widest vector registers hold so many
_GROUP = 8  # inputs whose product is kept: near the root of their number, where that is large


@inner
def decay(x: float) -> float:
    """Return exp(-x) for x from -100 to 100. Unlike the library's exp, this vectorises.

    Uses exp(-x) = 2^-m exp(m log 2 - x), where m is the integer nearest x / log 2. The second
    factor is a short Taylor series, and the first is written into the exponent bits of a float.
    """
    x = 100.0 if x > 100 else x
    halvings = np.floor(x * 1.4426950408889634 + 0.5)
    rest = halvings * 0.6931471805599453 - x
    # Taylor's series, grouped by Estrin's scheme so that the terms need not wait for each other.
    square = rest * rest
    low = 1 / 2 + rest * (1 / 6) + square * (1 / 24 + rest * (1 / 120))
    middle = 1 / 720 + rest * (1 / 5040) + square * (1 / 40320 + rest * (1 / 362880))
    high = 1 / 3628800 + rest * (1 / 39916800) + square * (1 / 479001600)
    series = 1 + (rest + square * (low + square**2 * (middle + square**2 * high)))
    return series * np.int64(np.int64(1023 - np.int32(halvings)) << 52).view(np.float64)


@inner
def _correlate(
    level: float, others: Floats, theta: float, kind: int, count: int, values: Floats, rates: Floats
) -> int:
    """Fill `values` with k_l(h), and `rates` with k_l'(h) / h, for the gaps h = level - others.

    The `count` is rounded up to whole vectors, since a remainder is done one at a time, and is
    returned.
    """
    count = (count + _VECTOR - 1) // _VECTOR * _VECTOR
    count = count if count < len(others) else len(others)
    if kind == GAUSSIAN:
        for j in range(count):
            gap = level - others[j]
            values[j] = value = decay(theta * gap * gap)
            rates[j] = -2 * theta * value
    elif kind == MATERN:
        scale = math.sqrt(10 * theta)
        for j in range(count):
            distance = scale * abs(level - others[j])
            distance = 100.0 if distance > 100 else distance
            value = decay(distance)
            values[j] = (1 + distance + distance * distance * (1 / 3)) * value
            rates[j] = -10 / 3 * theta * (1 + distance) * value
    else:
        apart = math.exp(-theta if theta < 100 else -100.0)
        for j in range(count):
            gap = level - others[j]
            values[j] = apart if gap else 1.0
            rates[j] = -2 * theta * apart / (gap * gap) if gap else 0.0
    return count


@inner
def _factor(anova_weight: float, value: float) -> float:
    """Return 1 - w + w k. It is at least k, which rounding must not turn into zero."""
    factor = (1 - anova_weight) + anova_weight * value
    return factor if factor > value else value


@compiled_loosely
def _correlations(
    points: Floats,
    runs: Floats,
    theta: Floats,
    anova_weights: Floats,
    kinds: Integers,
    lower: bool,
    kept: Floats,
    result: Floats,
) -> None:
    """Multiply `result` by the ANOVA kernel; if `lower`, at least for j < i.

    Points that follow each other often differ in a few inputs only, as in a gradient or a Sobol
    index. So for each group of inputs, the correlations and the product of their factors are `kept`
    until one changes: in a row each, and with a last row as room for the rates. The weights are
    padded with zeros to whole groups. A result does not depend on the points beside it.
    """
    for i in range(len(points) - 1, -1, -1):  # so that what is kept of a triangle is long enough
        count = i if lower else runs.shape[1]
        for group in range(len(kept)):
            own, first, filled = kept[group], group * _GROUP, 0
            for axis in range(first, first + _GROUP if group + 1 < len(kept) else len(theta)):
                level = points[i, axis]
                if i + 1 == len(points) or level != points[i + 1, axis]:
                    filled = _correlate(
                        level,
                        runs[axis],
                        theta[axis],
                        kinds[axis],
                        count,
                        own[axis - first],
                        own[-1],
                    )
            for j in range(filled):
                product = 1.0
                for k in range(_GROUP):
                    product *= _factor(anova_weights[first + k], own[k, j])
                own[_GROUP, j] = product
            for j in range(count):
                product = result[i, j] * own[_GROUP, j]
                result[i, j] = _TINY if product < _TINY else product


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
    traces, products = np.zeros((3, len(points))), np.zeros((3, *points.shape))
    given = points, by_warps, theta, anova_weights, kinds, inverse, alpha, correlation
    _add_derivatives(*given, np.zeros((4, len(alpha))), traces, products)
    return traces.ravel(), products.reshape(-1, len(alpha))


@compiled_loosely
def _add_derivatives(
    points: Floats,
    by_warps: Floats,
    theta: Floats,
    anova_weights: Floats,
    kinds: Integers,
    inverse: Floats,
    alpha: Floats,
    correlation: Floats,
    zeros: Floats,
    traces: Floats,
    products: Floats,
) -> None:
    width, n_runs = points.shape
    values, rates = zeros[0], zeros[1]
    row, pairs = zeros[2], zeros[3]  # which stay zero from the diagonal on
    for i in range(n_runs):
        alpha_i = alpha[i]
        for j in range(i):
            row[j], pairs[j] = correlation[i, j], inverse[i, j] - alpha_i * alpha[j]
        for axis in range(width):
            levels, moves, anova_weight = points[axis], by_warps[axis], anova_weights[axis]
            of_theta, of_weight, of_warp = products[0, axis], products[1, axis], products[2, axis]
            level, move = levels[i], moves[i]
            count = _correlate(level, levels, theta[axis], kinds[axis], i, values, rates)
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


def log_kernel_derivatives(
    points: Floats, theta: Floats, anova_weights: Floats, kinds: Integers
) -> Floats:
    """Return the matrices d(log K) for each log length scale, and for each log ANOVA weight."""
    result = np.empty((2, *points.shape, points.shape[1]))
    _fill_log_derivatives(points, theta, anova_weights, kinds, result)
    return result


@compiled_loosely
def _fill_log_derivatives(
    points: Floats, theta: Floats, anova_weights: Floats, kinds: Integers, result: Floats
) -> None:
    for axis in range(len(points)):
        levels, anova_weight = points[axis], anova_weights[axis]
        for i in range(len(levels)):
            rates, values = result[0, axis, i], result[1, axis, i]
            _correlate(levels[i], levels, theta[axis], kinds[axis], len(levels), values, rates)
            for j in range(len(levels)):
                weight = anova_weight / _factor(anova_weight, values[j])
                rates[j] *= -weight * (levels[i] - levels[j]) ** 2
                values[j] = weight * (values[j] - 1)


def is_gaussian(anova_weights: Floats, kinds: Integers) -> bool:
    """Tell whether the kernel reduces to the paper's, exp(-sum_l theta_l h_l^2)."""
    return bool(anova_weights.min(initial=1) == 1 and not kinds.any())


def between(
    points: Floats,
    runs: Floats,
    theta: Floats,
    anova_weights: Floats,
    kinds: Integers,
    lower: bool = False,
) -> Floats:
    """Return the kernel between points and runs; if `lower`, at least below the diagonal."""
    if theta.min() <= _TINY:  # an inert input has a factor of 1
        own = np.flatnonzero(theta > _TINY)
        points, runs = points.take(own, axis=1), runs[own]
        theta, anova_weights, kinds = theta[own], anova_weights[own], kinds[own]
    if is_gaussian(anova_weights, kinds):
        scaled = [np.multiply(each, np.sqrt(theta), order="C") for each in (points, runs.T)]
        return np.exp(-np.minimum(cdist(*scaled, "sqeuclidean"), 100))
    points, result = np.ascontiguousarray(points), np.ones((len(points), runs.shape[1]))
    kept = np.ones((math.ceil(len(theta) / _GROUP), _GROUP + 2, runs.shape[1]))
    weights = np.zeros(len(kept) * _GROUP)
    weights[: len(theta)] = anova_weights
    _correlations(points, runs, theta, weights, kinds, lower, kept, result)
    return result


def gaussian_derivatives(
    points: Floats, theta: Floats, inverse: Floats, alpha: Floats, correlation: Floats
) -> tuple[Floats, Floats]:
    """Return the same as `anova_derivatives` for the paper's kernel R, in each log theta alone.

    The derivative in log theta_l has the entries -theta_l (x_il - x_jl)^2 R_ij. With that square
    multiplied out, its sums are matrix products.
    """
    width, powers = len(theta), np.vstack([points, points**2, np.ones(len(alpha))])
    weighted = blas.dsyr(-1, alpha, a=inverse.T)
    weighted *= correlation.T
    np.fill_diagonal(weighted, 0)  # which adds nothing, but for its rounding
    sums = blas.dsymm(1, weighted, powers.T).T
    traces = (points * (sums[:width] - points * sums[-1])).sum(axis=1)
    sums = blas.dsymm(1, correlation.T, (powers * alpha).T).T
    products = points * (2 * sums[:width] - points * sums[-1]) - sums[width:-1]
    return theta * traces, theta[:, None] * products
