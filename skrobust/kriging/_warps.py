"""The input warp and the output warp: smooth, increasing maps with one parameter each.

Physical laws are often powers or ratios, steep at one end of a range and flat at the other. A
stationary process fits them far better after such a warp. Each warp is the identity when its
parameter is zero, and its slope at the lower end is exp(parameter) times that at the upper end.
"""

import numpy as np
from scipy.special import exprel

from .._compile import compiled_loosely
from .._typing import Floats
from ._pairs import decay

Line = tuple[float, float]  # an offset and a slope

_NEGLIGIBLE_WARP = 1e-9  # taken as the identity, because the formulas are 0 / 0 at zero
_SMALL_WARP = 1e-3  # below this, two terms of a series are more exact than a closed form
_STEP = 1e-5  # near the cube root of machine epsilon, where a central difference is most accurate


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
    # exprel(t) = (exp(t) - 1) / t is exact at b = 0. The cap prevents overflow far from the runs.
    return inputs * exprel(np.minimum(-input_warps * inputs, 30)) if input_warps.any() else inputs


@compiled_loosely
def input_warp_slopes(points: Floats, input_warps: Floats) -> Floats:
    """Return the derivative of u in b, for transposed inputs x.

    That is (x exp(-b x) - u) / b, which is 0 / 0 at zero. There its series is -x^2 (1/2 - b x / 3).
    """
    slopes = np.empty(points.shape)
    for axis, b in enumerate(input_warps):
        for j, x in enumerate(points[axis]):
            if abs(b) < _SMALL_WARP:
                slopes[axis, j] = -(x**2) * (1 / 2 - b * x / 3)
            else:
                slopes[axis, j] = ((1 + b * x) * decay(max(b * x, -30.0)) - 1) / b**2
    return slopes


@compiled_loosely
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
        return scaled.copy(), 0.0
    logs = np.log1p(np.expm1(output_warp) * scaled)
    return logs / output_warp, len(scaled) * np.log(
        np.expm1(output_warp) / output_warp
    ) - logs.sum()


@compiled_loosely
def output_warp_slopes(scaled: Floats, output_warp: float) -> tuple[Floats, float]:
    """Return the derivatives in c of both results of `warp_response`.

    They are central differences, because the closed forms are 0 / 0 at zero.
    """
    above, above_jacobian = warp_response(scaled, output_warp + _STEP)
    below, below_jacobian = warp_response(scaled, output_warp - _STEP)
    return (above - below) / (2 * _STEP), (above_jacobian - below_jacobian) / (2 * _STEP)


def unwarp_response(
    values: Floats, output_warp: float, before: Line = (0.0, 1.0), after: Line = (0.0, 1.0)
) -> Floats:
    """Return after(g^-1(before(values))), where g^-1(z) = (exp(c z) - 1) / (exp(c) - 1).

    This inverts `warp_response`. `before` and `after` are linear maps, which are folded in so that
    a large table needs few passes.
    """
    if abs(output_warp) < _NEGLIGIBLE_WARP:
        return values * (before[1] * after[1]) + (after[0] + after[1] * before[0])
    flat, height = (
        np.array(values, dtype=float, order="C").ravel(),
        after[1] / np.expm1(output_warp),
    )
    _exponentiate(flat, output_warp * before[0], output_warp * before[1], after[0], height)
    return flat.reshape(np.shape(values))


@compiled_loosely
def _exponentiate(values: Floats, start: float, rate: float, floor: float, height: float) -> None:
    """Overwrite each value v with floor + height * (exp(start + rate * v) - 1)."""
    for i in range(len(values)):
        values[i] = floor + height * (decay(-min(start + rate * values[i], 100.0)) - 1)
