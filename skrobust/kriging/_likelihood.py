"""The likelihood of ordinary kriging, with its mean and variance profiled out.

The model is y ~ N(mean, variance * (R + nugget * I)), where the correlation between runs i and j
is R_ij = exp(-sum_l theta_l (x_il - x_jl)^2).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from .._typing import Floats


class Profile(NamedTuple):
    """The best mean and variance for given correlations, and what was computed on the way."""

    cost: float  # the negative log-likelihood, less a constant
    mean: float
    variance: float
    correlation: Floats
    cholesky: Floats
    weights: Floats  # (R + nugget * I)^-1 (y - mean)


def profile(X: Floats, y: Floats, theta: Floats, nugget: float) -> Profile:
    """Profile out the mean and variance; raise LinAlgError if the nugget is too small."""
    n_runs = len(y)
    scaled = X * np.sqrt(theta)
    # The floor keeps clear of subnormal numbers, which are very slow to compute with.
    correlation = np.exp(-np.minimum(cdist(scaled, scaled, "sqeuclidean"), 100.0))
    matrix = correlation.copy()
    matrix.flat[:: n_runs + 1] += nugget
    cholesky, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The correlation matrix is singular.")
    (ones, whitened) = lapack.dtrtrs(cholesky, np.array([np.ones(n_runs), y]).T, lower=True)[0].T
    mean = ones @ whitened / (ones @ ones)
    residuals = whitened - mean * ones
    variance = residuals @ residuals / n_runs
    weights = lapack.dtrtrs(cholesky, residuals, lower=True, trans=1)[0]
    cost = n_runs / 2 * np.log(variance) + np.log(cholesky.diagonal()).sum()
    return Profile(cost, mean, variance, correlation, cholesky, weights)


def cost_and_gradient(logs: Floats, X: Floats, y: Floats) -> tuple[float, Floats]:
    """Return the cost and its gradient in `logs`: each log theta, then the log nugget."""
    theta, nugget = np.exp(logs[:-1]), np.exp(logs[-1])
    fit = profile(X, y, theta, nugget)
    # d cost = tr(W dK) / 2, with W = K^-1 - weights weights' / variance.
    lower = lapack.dpotri(fit.cholesky, lower=True, overwrite_c=True)[0]
    by_nugget = nugget / 2 * (lower.trace() - fit.weights @ fit.weights / fit.variance)
    pairs = lower + lower.T
    pairs -= np.outer(fit.weights, fit.weights / fit.variance)
    pairs *= fit.correlation
    np.fill_diagonal(pairs, 0)
    # Expanding (x_i - x_j)^2 turns the sum over pairs into matrix products.
    by_theta = theta * (((pairs @ X) * X).sum(axis=0) - pairs.sum(axis=1) @ X**2)
    return fit.cost, np.append(by_theta, by_nugget)
