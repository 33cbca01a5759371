"""The average information algorithm: Newton's method for the hyperparameters.

The Hessian of the cost is replaced by the average of the observed and expected information [1]_,
less the terms in second derivatives of the covariance. No trace is left in that matrix, so it costs
little beside the gradient, and it is positive semidefinite. The method needs under half the steps
of L-BFGS. In [1]_ it maximises the restricted likelihood. Here the priors' curvature is added, and
the steps have Levenberg-Marquardt damping.

References
----------
.. [1] A. R. Gilmour, R. Thompson and B. R. Cullis (1995), "Average information REML: an
   efficient algorithm for variance parameter estimation in linear mixed models", Biometrics
   51, 1440-1450, as described in the R package sommer.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._typing import Floats
from ._hyperparameters import NUGGET, Hyperparameters
from ._likelihood import FAILED, Likelihood, Profile

# No step changes a theta or the nugget more than 20-fold, as the quadratic model is only local.
_MAX_STEP = 3.0
# The multiplier is extrapolated from one trial, and is unbounded where the cost looks linear.
_MAX_MULTIPLIER = 3.0
# The least damping keeps the system regular. Up to light damping, a step is close to Newton's in
# any direction that the runs determine. Past the most, steps are too short to gain anything.
_MIN_DAMPING, _LIGHT_DAMPING, _MAX_DAMPING = 1e-4, 0.1, 1e4
_ROUNDING = 1e-10  # relative; so much more damping is not lost beside a huge information
# Gains shrink from step to step, so all that are left seldom add up to so many times the last.
_MOST_GAINS_LEFT = 10


class _Point(NamedTuple):
    """A vector with its cost, and the by-products that its derivatives need."""

    vector: Floats
    cost: float
    given: Hyperparameters
    fit: Profile
    prior_gradient: Floats
    prior_curvature: Floats


def minimize_by_newton(
    likelihood: Likelihood,
    start: Floats,
    bounds: Floats,
    n_steps: int,
    tolerance: float,
    to_beat: float = np.inf,
) -> tuple[float, Floats]:
    """Return the least cost reached from `start`, and where.

    Each of at most `n_steps` iterations does this:

    1. Hold the entries that lie on a bound with the gradient pushing them outwards.
    2. Take a damped Newton step in the others, and clip it to the bounds.
    3. If the cost fell, keep the step and lower the damping. Otherwise raise the damping.

    It stops once a lightly damped step changes the cost by less than the `tolerance`, or by so
    little that the cost `to_beat` is out of reach.
    """
    low, high = np.array(bounds.T, order="C")
    vector, damping, multiplier = np.clip(start, low, high), 1.0, 1.0
    is_plain = not bounds[len(likelihood.kinds) : NUGGET].any()
    if (point := _evaluate(likelihood, vector)) is None:
        return FAILED, vector
    gradient, information = _derivatives(likelihood, point, is_plain)
    for _ in range(n_steps):
        step = _step(
            multiplier * gradient, information, low - point.vector, high - point.vector, damping
        )
        moved = _evaluate(likelihood, point.vector + step)
        gain = -np.inf if moved is None else point.cost - moved.cost
        if moved and gain > 0:
            point = moved
        # Under heavy damping a small gain shows only that the step was short.
        least_gain = max(tolerance, (point.cost - to_beat) / _MOST_GAINS_LEFT)
        has_converged = abs(gain) < least_gain and damping <= _LIGHT_DAMPING
        if has_converged or damping > _MAX_DAMPING or not step.any():
            break
        multiplier = _next_multiplier(multiplier, -float(gradient @ step), gain)
        if gain > 0:
            gradient, information = _derivatives(likelihood, point, is_plain)
        damping = max(damping / 4, _MIN_DAMPING) if gain > 0 else max(6 * damping, 0.3)
    return point.cost, np.clip(point.vector, low, high)


def _next_multiplier(multiplier: float, linear_gain: float, gain: float) -> float:
    """Return the multiple of the Newton step that would have been best, for use in the next step.

    The information tends to overstate the curvature, which makes steps too short. A parabola with
    the slope `linear_gain` at 0 and the value `gain` at 1 peaks at
    linear_gain / (2 (linear_gain - gain)) times the last step.
    """
    shortfall = max(linear_gain - gain, 1e-300)
    return min(max(multiplier * linear_gain / (2 * shortfall), 1.0), _MAX_MULTIPLIER)


def _evaluate(likelihood: Likelihood, vector: Floats) -> _Point | None:
    given = Hyperparameters.unpack(vector)
    try:
        fit = likelihood.profile(given)
    except np.linalg.LinAlgError:
        return None
    prior, *of_prior = likelihood.prior(vector)
    return _Point(vector, fit.cost + prior, given, fit, *of_prior)


def _step(
    gradient: Floats, information: Floats, down: Floats, up: Floats, damping: float
) -> Floats:
    """Solve (information + D) step = -gradient in the free entries, and limit the step's length.

    `down` and `up` are the distances to the bounds. D is diagonal, with the entries
    damping + |gradient| / _MAX_STEP. The second term is for a theta or nugget on its way to zero,
    whose logarithm has a gradient but hardly any curvature. Its step would be huge, and scaling
    that back would stall all the other entries.
    """
    step = np.zeros(len(gradient))
    free = np.flatnonzero(np.where(gradient > 0, down < -1e-12, up > 1e-12))
    matrix = information[np.ix_(free, free)]
    diagonal = matrix.diagonal() + damping + np.abs(gradient[free]) / _MAX_STEP
    np.fill_diagonal(matrix, (1 + _ROUNDING) * diagonal)
    step[free] = np.linalg.solve(matrix, -gradient[free])
    return np.minimum(np.maximum(step / max(1.0, np.abs(step).max() / _MAX_STEP), down), up)


def _derivatives(likelihood: Likelihood, point: _Point, is_plain: bool) -> tuple[Floats, Floats]:
    """Return the cost's gradient, and the average information plus the prior's curvature.

    With v_k the working variate of entry k, and F the two columns 1 and z::

        information_kl = v_k' P v_l / 2
        P = K^-1 - K^-1 F (F' K^-1 F)^-1 F' K^-1

    The column of ones in F accounts for profiling out the mean, and z for the variance.
    """
    fit = point.fit
    gradient, variates = likelihood.derivatives(point.given, fit, is_plain)
    whitened = lapack.dtrtrs(fit.cholesky, variates.T, trans=1, overwrite_b=True)[0]
    # The rows of `fit.whitened` are orthogonal and span L^-1 F, so P needs no further solve.
    absorbed = fit.whitened @ whitened / np.sqrt((fit.whitened**2).sum(axis=1, keepdims=True))
    information = (whitened.T @ whitened - absorbed.T @ absorbed) / 2
    return gradient + point.prior_gradient, information + point.prior_curvature
