"""Newton's method for the paper's model, with the average information in place of the Hessian.

That matrix costs little beside the gradient, and needs about
half the steps of L-BFGS.
"""

import numpy as np
from scipy.linalg import blas, lapack

from .._typing import Floats
from ._hyperparameters import Hyperparameters
from ._likelihood import FAILED, Likelihood, Profile

_LONGEST_STEP = 3.0  # in a logarithm
_LEAST_GAIN = 2e-3  # in log-likelihood
_LEAST_DAMPING, _LIGHT_DAMPING, _MOST_DAMPING = 1e-4, 0.1, 1e4


def score(
    likelihood: Likelihood, start: Floats, bounds: Floats, n_steps: int
) -> tuple[float, Floats]:
    """Return the least cost reached from `start`, and where. Only theta and the nugget vary."""
    vector, entries = np.clip(start, *bounds.T), [*range(len(likelihood.kinds)), -1]
    (low, high), damping = bounds[entries].T, 1.0
    if (fit := _profile(likelihood, vector)) is None:
        return FAILED, vector
    gradient, information = _derivatives(likelihood, vector, fit)
    for _ in range(n_steps):
        logs = vector[entries]
        is_free = np.where(gradient > 0, logs > low, logs < high) & np.isfinite(logs)
        trial = vector.copy()
        trial[entries] = np.clip(logs + _step(gradient, information, is_free, damping), low, high)
        moved = _profile(likelihood, trial)
        gain = -np.inf if moved is None else fit.cost - moved.cost
        if moved and gain > 0:
            vector, fit = trial, moved
        # Under heavy damping a small gain shows only that the step was short.
        is_settled = abs(gain) < _LEAST_GAIN and damping <= _LIGHT_DAMPING
        if is_settled or damping > _MOST_DAMPING or not is_free.any():
            break
        if gain > 0:
            gradient, information = _derivatives(likelihood, vector, fit)
        damping = max(damping / 4, _LEAST_DAMPING) if gain > 0 else max(6 * damping, 0.3)
    return fit.cost, vector


def _profile(likelihood: Likelihood, vector: Floats) -> Profile | None:
    try:
        return likelihood.profile(Hyperparameters.unpack(vector))
    except np.linalg.LinAlgError:
        return None


def _step(gradient: Floats, information: Floats, is_free: np.ndarray, damping: float) -> Floats:
    # An entry on its way to zero has a slope but hardly any curvature; the slope then limits it.
    ridge = damping + np.abs(gradient) / _LONGEST_STEP
    matrix = information * np.outer(is_free, is_free) + np.diag(ridge)
    step = np.linalg.solve(matrix, -gradient * is_free)
    return step / max(1.0, np.abs(step).max() / _LONGEST_STEP)


def _derivatives(likelihood: Likelihood, vector: Floats, fit: Profile) -> tuple[Floats, Floats]:
    """Return the gradient and the average information, in log theta and the log nugget."""
    given, x, weights = Hyperparameters.unpack(vector), fit.points.T, fit.weights[:, None]
    width = x.shape[1]
    # Expanding (x_i - x_j)^2 gives each slope of the correlation matrix times the weights.
    sums = blas.dsymm(1.0, fit.correlation.T, np.hstack([weights * x**2, weights * x, weights]))
    squares = sums[:, :width] - 2 * x * sums[:, width:-1] + x**2 * sums[:, -1:]
    columns = [
        -given.theta * squares,
        given.nugget * weights,
        fit.targets - fit.mean,
        np.ones(len(x)),
    ]
    whitened = lapack.dtrtrs(fit.cholesky, np.column_stack(columns), trans=1)[0]
    # The mean and the variance are profiled out, so the two directions that they absorb are too.
    slopes, absorbed = whitened[:, :-2], whitened[:, -2:] / np.linalg.norm(whitened[:, -2:], axis=0)
    slopes = slopes - absorbed @ (absorbed.T @ slopes)
    gradient = likelihood.gradient(given, fit, is_plain=True)
    return gradient[[*range(width), -1]], slopes.T @ slopes / (2 * fit.variance)
