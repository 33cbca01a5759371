"""The likelihood of ordinary kriging, with its mean and variance profiled out.

The model is g(y) ~ N(mean * 1, variance * K), with K = R + T + nugget * I. Here g is the output
warp, R is the ANOVA kernel between the warped inputs, and T is the kernel of any trend. The paper's
model has no trend, no warps and ANOVA weights of 1: R_ij = exp(-sum_l theta_l (x_il - x_jl)^2).
Where the runs are known to scatter, each may have a variance of its own, and a diagonal matrix of
those takes the place of I.

A "cost" is a negative log density, less a constant: of the likelihood in a `Profile`, and of the
posterior in `Likelihood.cost`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import blas, lapack

from .._typing import Floats, Integers
from . import _pairs
from ._hyperparameters import NUGGET, OUTPUT_WARP, Hyperparameters, Prior
from ._trend import terms_of
from ._warps import (
    input_warp_slopes,
    output_warp_slopes,
    unwarp_response,
    warp_inputs,
    warp_response,
)

# The cost where K is singular: above any real one, but finite so that a line search can back off.
FAILED = 1e10


class Profile(NamedTuple):
    """The maximum likelihood mean and variance for given hyperparameters, with the by-products."""

    cost: float  # the negative logarithm of the likelihood, less a constant
    mean: float
    variance: float
    points: Floats  # the warped inputs, transposed
    targets: Floats  # the warped responses
    correlation: Floats  # K without any trend, filled on and below the diagonal
    cholesky: Floats  # L', where K = L L'; filled on and above the diagonal
    alpha: Floats  # K^-1 (targets - mean)
    whitened: Floats  # two rows: L^-1 1 and L^-1 (targets - mean)
    errors: Floats | float = 0.0  # what K has on its diagonal for runs that are not exact


@dataclass(frozen=True)
class Likelihood:
    """The cost of hyperparameters, for inputs that span -1/2 to 1/2 and a y that spans 0 to 1."""

    X: Floats
    y: Floats
    kinds: Integers
    is_pooled: bool = False  # whether REML and the partial pooling of `Prior` apply
    # Each run's variance over the nugget, if they are known to scatter.
    scatter: Floats | None = None

    def as_matern(self) -> Self:
        """Return the likelihood with Matérn correlations in place of Gaussian ones."""
        return replace(self, kinds=np.maximum(self.kinds, _pairs.MATERN))

    def on_rows(self, rows: Integers) -> Self:
        """Return the likelihood of some of the runs."""
        scatter = None if self.scatter is None else self.scatter[rows]
        return replace(self, X=self.X[rows], y=self.y[rows], scatter=scatter)

    def unpack(self, vector: Floats) -> Hyperparameters:
        """Split a vector into its parts."""
        return Hyperparameters.unpack(vector, len(self.kinds))

    @cached_property
    def trend_terms(self) -> Floats:
        """The terms of a trend at each run. A label has none."""
        return terms_of(self.X * (self.kinds != _pairs.UNORDERED))

    @property
    def relative_variances(self) -> Floats | float:
        """What the nugget is multiplied by, for each run or for all."""
        return 1.0 if self.scatter is None else self.scatter

    def profile(self, given: Hyperparameters) -> Profile:
        """Return the profile, or concentrated, likelihood [1]_.

        For n warped responses z = g(y), the mean and variance have closed forms::

            mean = 1' K^-1 z / 1' K^-1 1
            variance = (z - mean)' K^-1 (z - mean) / n
            cost = n log(variance) / 2 + log(det K) / 2 - sum_i log g'(y_i)

        The cost leaves out n (1 + log(2 pi)) / 2. That is maximum likelihood, as in the paper. If
        `is_pooled`, the mean is integrated out instead, which gives the restricted likelihood
        (REML) [2]_ and adds log(1' K^-1 1 / variance) / 2 to the cost. It raises LinAlgError if
        the nugget is too small for K to have a Cholesky factor.

        References
        ----------
        .. [1] J.-S. Park and J. Baek (2001), "Efficient computation of maximum likelihood
           estimators in a spatial linear model with power exponential covariogram", as described
           in ``logLikFun`` of the R package DiceKriging.
        .. [2] H. D. Patterson and R. Thompson (1971), "Recovery of inter-block information when
           block sizes are unequal", Biometrika 58, 545-554.
        """
        n_runs = len(self.y)
        targets, log_jacobian = warp_response(self.y, given.output_warp)
        points, correlation, covariance = self._covariances(given)
        cholesky = factorised(covariance, overwrite=len(given.trend) > 0)
        sides = np.ones((2, n_runs))
        sides[1] = targets
        whitened = lapack.dtrtrs(cholesky, sides.T, trans=1, overwrite_b=True)[0].T
        ones, residuals = whitened
        mean = ones @ residuals / (ones @ ones)
        residuals -= mean * ones
        variance = max(residuals @ residuals / n_runs, 1e-100)  # keeps its logarithm finite
        alpha = lapack.dtrtrs(cholesky, residuals)[0]
        cost = n_runs / 2 * np.log(variance) + np.log(cholesky.diagonal()).sum() - log_jacobian
        if self.is_pooled:
            cost += np.log(ones @ ones / variance) / 2
        return Profile(
            cost, mean, variance, points, targets, correlation, cholesky, alpha, whitened
        )

    def _covariances(self, given: Hyperparameters) -> tuple[Floats, Floats, Floats]:
        """Return a profile's `points` and `correlation`, and K on and above its diagonal."""
        warped = warp_inputs(self.X, given.input_warps)
        points = np.array(warped.T, order="C")
        correlation = _pairs.between(
            warped, points, given.theta, given.anova_weights, self.kinds, True
        )
        correlation.flat[:: len(self.y) + 1] = 1 + given.nugget * self.relative_variances
        covariance = correlation.T
        if len(given.trend):
            covariance = blas.dsyrk(1, self.trend_terms * np.sqrt(given.trend), 1, covariance)
        return points, correlation, covariance

    def cost(self, vector: Floats) -> float:
        """Return the negative log posterior, or `FAILED` where K is singular."""
        try:
            fit = self.profile(self.unpack(vector))
        except np.linalg.LinAlgError:
            return FAILED
        return fit.cost + self.prior(vector).cost

    def prior(self, vector: Floats) -> Prior:
        """Return the prior at this vector."""
        return Prior(vector, len(self.kinds), self.is_pooled, self.scatter is not None)

    def loo_errors(self, vector: Floats) -> Floats:
        """Return each run's leave-one-out error, on the scale of y.

        Without run i, the prediction of its warped response is z_i - alpha_i / (K^-1)_ii [1]_. The
        mean and the hyperparameters keep their values from all the runs. Each prediction is
        unwarped before it meets y_i, so that fits with different output warps are comparable.

        References
        ----------
        .. [1] C. E. Rasmussen and C. K. I. Williams (2006), "Gaussian Processes for Machine
           Learning", section 5.4.2, as described in GPyTorch's ``LeaveOneOutPseudoLikelihood``.
        """
        fit = self.profile(self.unpack(vector))
        errors = fit.alpha / lapack.dpotri(fit.cholesky)[0].diagonal()
        predictions = unwarp_response(fit.targets - errors, vector[OUTPUT_WARP])
        return predictions - self.y

    def derivatives(
        self, given: Hyperparameters, fit: Profile, is_plain: bool = False
    ) -> tuple[Floats, Floats]:
        """Return the gradient of `fit.cost`, and a working variate for each entry of the vector.

        For a hyperparameter of K, the derivative is tr(W dK) / 2, with
        W = K^-1 - alpha alpha' / variance [1]_. The mean and variance add no term, because the cost
        is stationary in both. Its working variate is dK alpha / sqrt(variance), and that of the
        output warp is -dz sqrt(2 / variance), as a shift in the data has twice the information.
        Under REML, K^-1 loses the term K^-1 1 1' K^-1 / (1' K^-1 1), and the variance has n - 1
        degrees of freedom. With `is_plain`, only theta and the nugget vary, so the other entries
        may be left at zero.

        References
        ----------
        .. [1] C. E. Rasmussen and C. K. I. Williams (2006), "Gaussian Processes for Machine
           Learning", equation 5.9, as described in scikit-learn's ``GaussianProcessRegressor``.
        """
        inverse, deviation = lapack.dpotri(fit.cholesky)[0], np.sqrt(fit.variance)
        if self.is_pooled:
            ones, n_runs = fit.whitened[0], len(self.y)
            solved = lapack.dtrtrs(fit.cholesky, ones)[0]
            inverse = blas.dsyr(-1 / (ones @ ones), solved, a=inverse, overwrite_a=True)
            deviation *= np.sqrt(n_runs / (n_runs - 1))
        scaled = fit.alpha / deviation
        gradient, variates = self._of_covariances(given, fit, inverse.T, scaled, is_plain)
        if not is_plain:
            by_targets, by_log_slopes = output_warp_slopes(self.y, fit.targets, given.output_warp)
            gradient[OUTPUT_WARP] = scaled @ by_targets / deviation - by_log_slopes.sum()
            variates[OUTPUT_WARP] = -by_targets / deviation * np.sqrt(2)
        return gradient, variates

    def _of_covariances(
        self, given: Hyperparameters, fit: Profile, inverse: Floats, scaled: Floats, is_plain: bool
    ) -> tuple[Floats, Floats]:
        """Return the `derivatives` in the hyperparameters of K, if W = inverse - scaled scaled'."""
        width = len(self.kinds)
        size = 3 * width + len(given.trend) - OUTPUT_WARP
        gradient, variates = np.zeros(size), np.zeros((size, len(self.y)))
        if is_plain and _pairs.is_gaussian(given.anova_weights, self.kinds):
            gradient[:width], variates[:width] = _pairs.gaussian_derivatives(
                fit.points, given.theta, inverse, scaled, fit.correlation
            )
        else:
            by_warps = input_warp_slopes(
                np.array(self.X.T, order="C"), fit.points, given.input_warps
            )
            kernel = given.theta, given.anova_weights, self.kinds
            gradient[: 3 * width], variates[: 3 * width] = _pairs.anova_derivatives(
                fit.points, by_warps, *kernel, inverse, scaled, fit.correlation
            )
        if len(given.trend):
            terms, own = self.trend_terms, slice(3 * width, OUTPUT_WARP)
            traces = np.einsum("ij,ij->j", terms, blas.dsymm(1, inverse.T, terms))
            gradient[own] = given.trend * (traces - (scaled @ terms) ** 2) / 2
            variates[own] = (given.trend * (scaled @ terms) * terms).T
        by_nugget = given.nugget * self.relative_variances
        gradient[NUGGET] = np.sum(by_nugget * (inverse.diagonal() - scaled**2)) / 2
        variates[NUGGET] = by_nugget * scaled
        return gradient, variates


def factorised(covariance: Floats, overwrite: bool = False) -> Floats:
    """Return L' from a matrix's upper triangle, with the rest left as it was."""
    cholesky, failed = lapack.dpotrf(covariance, clean=False, overwrite_a=overwrite)
    if failed:
        raise np.linalg.LinAlgError("The correlation matrix is singular.")
    return cholesky


def without_repeats(X: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return the `distinct_rows`."""
    rows = distinct_rows(X, y)
    return (X, y) if len(rows) == len(X) else (X[rows], y[rows])


def distinct_rows(X: Floats, y: Floats) -> Integers:
    """Drop repeated runs if every repeat agrees; otherwise all are evidence of the scatter."""
    first = np.sort(np.unique(X, axis=0, return_index=True)[1])
    if len(first) == len(X) or len(np.unique(np.column_stack([X, y]), axis=0)) > len(first):
        return np.arange(len(X))
    return first
