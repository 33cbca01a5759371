"""The input warp and the output warp: smooth, increasing maps with one parameter each.

Physical laws are often powers or ratios, steep at one end of a range and flat at the other. A
stationary process fits them far better after such a warp. Each warp is the identity when its
parameter is zero, and its slope at the lower end is exp(parameter) times that at the upper end.
"""

import math

import numpy as np

from .._typing import Floats

Line = tuple[float, float]  # an offset and a slope

_NO_WARP = 2.0**-200  # stands in for an input warp of zero, and gives the identity exactly
_NEGLIGIBLE_WARP = 1e-9  # taken as the identity, because the formulas are 0 / 0 at zero
_SMALL_WARP = 1e-3  # below this, two terms of a series are more exact than a closed form


def warp_inputs(inputs: Floats, input_warps: Floats) -> Floats:
    """Return u(x) = (1 - exp(-b x)) / b, for columns that span -1/2 to 1/2 and each one's warp b.

    A stationary kernel in u has a length scale that changes along x. Learning such a warp with the
    other hyperparameters follows [1]_, where it is a beta distribution function. This one is the
    exponential transformation [2]_, which also increases outside the range of the runs.

    References
    ----------
    .. [1] J. Snoek, K. Swersky, R. S. Zemel and R. P. Adams (2014), "Input Warping for Bayesian
       Optimization of Non-Stationary Functions", Proceedings of the 31st International
       Conference on Machine Learning, 1674-1682.
    .. [2] B. F. J. Manly (1976), "Exponential data transformations", The Statistician 25,
       37-42, as described in ``expoTrans`` of the R package caret.
    """
    if not input_warps.any():
        return inputs
    rates = -np.where(input_warps, input_warps, _NO_WARP)
    exponents = np.minimum(inputs * rates, 30)  # the cap prevents overflow far from the runs
    return np.divide(np.expm1(exponents, exponents), rates, exponents)


def input_warp_slopes(points: Floats, warped: Floats, input_warps: Floats) -> Floats:
    """Return the derivative of u in b, given x and u with a row for each input.

    That is (x exp(-b x) - u) / b, which is 0 / 0 at zero. There its series is -x^2 (1/2 - b x / 3).
    """
    b, is_small = input_warps[:, None], np.abs(input_warps[:, None]) < _SMALL_WARP
    slopes = (points - warped) / np.where(is_small, 1, b) - points * warped
    return (
        np.where(is_small, points**2 * (b / 3 * points - 1 / 2), slopes)
        if is_small.any()
        else slopes
    )


def warp_response(scaled: Floats, output_warp: float) -> tuple[Floats, float]:
    """Return g(y) = log(1 + (exp(c) - 1) y) / c, and the log Jacobian, for the output warp c.

    `scaled` is the response y, scaled to span 0 to 1; g is a shifted logarithm that keeps both ends
    in place. In a warped Gaussian process [1]_, g(y) is Gaussian. So the log-likelihood of y is
    that of g(y) plus the log Jacobian, sum_i log g'(y_i), which makes values of c comparable::

        g'(y) = (exp(c) - 1) / (c (1 + (exp(c) - 1) y))

    References
    ----------
    .. [1] E. Snelson, C. E. Rasmussen and Z. Ghahramani (2003), "Warped Gaussian Processes",
       Advances in Neural Information Processing Systems 16, 337-344. The Jacobian term is as in
       GPy's ``WarpedGP``.
    """
    if abs(output_warp) < _NEGLIGIBLE_WARP:
        return scaled, 0.0
    rise = math.expm1(output_warp)
    logs = np.log1p(rise * scaled)
    return logs / output_warp, len(scaled) * math.log(rise / output_warp) - logs.sum()


def slopes_of_warp(scaled: Floats, output_warp: float) -> Floats | float:
    """Return g'(y)."""
    if abs(output_warp) < _NEGLIGIBLE_WARP:
        return 1.0
    rise = math.expm1(output_warp)
    return rise / output_warp / (1 + rise * scaled)


def output_warp_slopes(scaled: Floats, warped: Floats, output_warp: float) -> tuple[Floats, Floats]:
    """Return the derivatives in c of g(y) and of log g'(y), given y and g(y).

    With s = y exp(c - c g), they are (s - g) / c and 1 / (1 - exp(-c)) - 1 / c - s. Both are
    0 / 0 at zero, and so come from series there.
    """
    c, rates = output_warp, scaled * np.exp(output_warp * (1 - warped))
    if abs(c) < _SMALL_WARP:
        by_targets = scaled * (1 - scaled) * (1 / 2 + c / 3 * (1 - 2 * scaled))
        return by_targets, 1 / 2 + c / 12 - rates
    return (rates - warped) / c, -1 / math.expm1(-c) - 1 / c - rates


def unwarp_response(
    values: Floats, output_warp: float, before: Line = (0.0, 1.0), after: Line = (0.0, 1.0)
) -> Floats:
    """Return after(g^-1(before(values))), where g^-1(z) = (exp(c z) - 1) / (exp(c) - 1).

    This inverts `warp_response`. `before` and `after` are linear maps, which are folded in so that
    a large table needs few passes.
    """
    if abs(output_warp) < _NEGLIGIBLE_WARP:
        return values * (before[1] * after[1]) + (after[0] + after[1] * before[0])
    table = np.asarray(values * (output_warp * before[1]))
    table += output_warp * before[0]
    np.expm1(np.minimum(table, 100, out=table), out=table)  # the cap prevents overflow
    table *= after[1] / math.expm1(output_warp)
    table += after[0]
    return table
