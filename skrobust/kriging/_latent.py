"""A fitted Gaussian process behind an output warp, and the true size of its errors."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import blas, solve_triangular
from sklearn.gaussian_process import GaussianProcessRegressor

from .._threads import blas_threads_for
from .._typing import Floats, Integers
from ._kernels import without_trend

DEGREES_OF_FREEDOM = 4  # of the errors, since a model that is wrong is often very wrong
_N_FOLDS = 5  # each leaves enough runs to estimate from, and all take a quarter of a fit's time
_ENOUGH_ERRORS = 200  # which give their root mean square to about a tenth, despite heavy tails
# A run that the others gave no hint of has any score at all. But it has widened the process itself.
_LARGEST_SCORE = 20.0
_ROUNDING = 1e-6  # of a variance: what is left of it once a nugget of the same size is taken off
# In variances of the runs: the squared distance from their mean at which errors have twice the
# variance. By trial; at 1 intervals are needlessly wide, and with no growth one in four misses.
_DOUBLING = 2.0
_SURE = 8.0  # standard deviations, beyond which a tail is only rounding


class Censoring(NamedTuple):
    """Beyond two levels of a process, a run shows only its side. For a margin they are one."""

    sides: Integers  # of each run: -1 below, 1 above, and 0 between
    low: float
    high: float

    def resolved(self, means: Floats, deviations: Floats) -> Floats:
        """Return the share of a normal value's variance that its run is expected to take out.

        All goes but the variance within each tail. Beyond a standardised level a, which has the
        probability p, that is p + a phi(a) - phi(a)^2 / p.
        """
        levels = (np.array([means - self.low, self.high - means]) / deviations).clip(-_SURE, _SURE)
        tails, densities = special.ndtr(-levels), np.exp(-(levels**2) / 2) / np.sqrt(2 * np.pi)
        return np.clip(1 - (tails + levels * densities - densities**2 / tails).sum(axis=0), 0, 1)


@dataclass(frozen=True, kw_only=True)
class LatentProcess:
    """Predicts ``decode(kernel_(inputs, X_train_) @ alpha_)``.

    With an output warp, ``decode(v) - asymptote`` is proportional to exp(rate v).

    `refit` takes a mask of the runs. It returns a process on all the runs, with hyperparameters
    that only those have had a say in. It is None if none were estimated, or if the runs are too
    many for them to have fitted chance.

    `errors` is the part of the `nuggets` that is no scatter: of a known error, or of censoring.
    """

    gpr: GaussianProcessRegressor
    decode: Callable[[Floats], Floats]
    asymptote: float = 0.0
    rate: float = 0.0
    refit: Callable[[np.ndarray], GaussianProcessRegressor] | None = None
    errors: Floats | float = 0.0
    censoring: Censoring | None = None

    @cached_property
    def is_exact(self) -> np.ndarray:
        """Whether each run has a value, and is not censored."""
        return self.censoring.sides == 0 if self.censoring else np.ones(len(self.gpr.L_), bool)

    def means(self, inputs: Floats) -> Floats:
        """Return the posterior mean of the process at each input."""
        kernel, trend = without_trend(self.gpr.kernel_)
        runs, alpha = self.gpr.X_train_, self.gpr.alpha_
        means = kernel(inputs, runs) @ alpha
        return means + trend.weighted_sum(inputs, runs, alpha) if trend else means

    def posterior(self, inputs: Floats) -> tuple[Floats, Floats]:
        """Return the posterior mean and standard deviation of the smooth process at each input."""
        kernel = self.gpr.kernel_
        with_runs = kernel(inputs, self.gpr.X_train_)
        means = with_runs @ self.gpr.alpha_
        whitened = blas.dtrsm(1, self.root, with_runs.T, lower=1, overwrite_b=1)
        explained = np.einsum("ij,ij->j", whitened, whitened)
        variances = np.maximum(kernel.diag(inputs) - self.white_noise - explained, 0)
        return means, np.sqrt(variances)

    def responses(self, means: Floats, errors: Floats) -> Floats:
        """Return the responses if the process has these posterior means, and these errors."""
        return self._decode_near(means, means + self.growth(means) * errors)

    def growth(self, means: Floats) -> Floats:
        """Return sqrt(1 + e^2 / 2), for predictions e standard deviations from the runs' mean.

        A stationary process is as sure of an extreme prediction as of any other. Real responses
        are roughest where they are extreme, and that is where an optimiser goes. So every error is
        multiplied by this. The formula is our own.
        """
        centre, rate = self.growth_terms
        return np.sqrt(1 + rate * (means - centre) ** 2)

    @cached_property
    def growth_terms(self) -> tuple[float, float]:
        """The c and r for which the `growth` at a mean m is sqrt(1 + r (m - c)^2).

        A search's runs crowd at the optimum. So each counts by its deviation when left out.
        """
        values, weights = self.gpr.y_train_, self.leave_one_out[1]
        if not self.is_exact.any():  # a margin, whose extremes are where its sign is surest
            return 0.0, 0.0
        if np.any(self.errors):  # which are no part of the response, nor of how lonely a run is
            values = values - self.errors * self.gpr.alpha_
            weights = np.sqrt(self.smooth_deviations**2 + self.scatter_variances)
        centre = np.average(values, weights=weights)
        variance = np.average((values - centre) ** 2, weights=weights)
        return centre, 1 / (_DOUBLING * variance) if np.ptp(values) else 0.0

    def _decode_near(self, means: Floats, values: Floats) -> Floats:
        """Return the responses for values of the process that lie about these posterior means.

        No run shows that the response goes on exponentially past the most extreme one, and a few
        such draws would rule any expectation. So from there, or from the mean if that is farther
        out, the exponential is continued by its tangent.
        """
        if not self.rate:
            return self.decode(values)
        knots = np.maximum(self.rate * means, (self.rate * self.gpr.y_train_).max()) / self.rate
        within = (np.minimum if self.rate > 0 else np.maximum)(values, knots)
        slopes = self.rate * (self.decode(knots) - self.asymptote)
        return self.decode(within) + slopes * (values - within)

    def half_width(self, means: Floats, changes: Floats) -> Floats:
        """Carry changes in values of the process over to the response."""
        above, below = (self._decode_near(means, means + sign * changes) for sign in (1, -1))
        return (above - below) / 2

    def run_deviations(self, means: Floats, deviations: Floats, scatter: Floats | float) -> Floats:
        """Return the calibrated standard deviation of a run about its prediction, in its units.

        The process has a `posterior` there, and `scatter` is the variance of a run about it. Its
        error counts as the normal one that has the same 90% interval.
        """
        own = t_quantile(0.95) / special.ndtri(0.95) * self.growth(means) * deviations
        return self.half_width(means, self.calibration * np.sqrt(own**2 + scatter))

    @cached_property
    def calibration(self) -> float:
        """The factor on its errors, in every statement of how far to trust a figure.

        It is the root mean square of the standardised leave-one-out errors, or 1 if that is more.
        Hyperparameters that have seen a run make its error look small. So each fifth of the runs
        is judged with those of the other four. Its errors are standardised both by that fit's
        deviations and by this one's, which are far less if it has fitted chance. The worse counts.
        A censored run has no error to show.
        """
        if not self.is_exact.any():
            return 1.0
        groups, y = replicate_groups(np.asarray(self.gpr.X_train_)), np.asarray(self.gpr.y_train_)
        # By the rank of the response, so that the folds are alike, in any order of the runs.
        ranks = (np.bincount(groups, y) / np.bincount(groups)).argsort(kind="stable").argsort()
        folds, squares = np.where(self.is_exact, ranks[groups] % _N_FOLDS, -1), list[Floats]()
        with blas_threads_for(len(y)):
            for fold in np.unique(folds[self.is_exact]):
                if len(squares) < _ENOUGH_ERRORS:
                    other = self._without(folds == fold)
                    errors = other.leave_one_out[0]
                    scale = np.ptp(y[self.is_exact]) / (
                        np.ptp(other.gpr.y_train_[self.is_exact]) or 1
                    )
                    both = other._squared_scores(errors), self._squared_scores(scale * errors)
                    squares += list(np.column_stack(both)[folds == fold])
        return max(1.0, *np.sqrt(np.minimum(squares, _LARGEST_SCORE**2).mean(axis=0)).tolist())

    def _without(self, is_left_out: np.ndarray) -> "LatentProcess":
        if self.refit and len(np.unique(self.gpr.y_train_[~is_left_out])) > 1:
            with suppress(np.linalg.LinAlgError):  # the new kernel is too smooth for all the runs
                gpr = self.refit(~is_left_out)
                return LatentProcess(gpr=gpr, decode=np.positive, censoring=self.censoring)
        return self

    def _squared_scores(self, errors: Floats) -> Floats:
        growth = self.growth(self.gpr.y_train_ - errors)
        return errors**2 / ((growth * self.smooth_deviations) ** 2 + self.nuggets)

    @property
    def smooth_deviations(self) -> Floats:
        """The posterior standard deviation of the smooth process at each run, when left out."""
        variances = self.leave_one_out[1] ** 2
        least = _ROUNDING * np.maximum(variances - self.errors, _ROUNDING**2 * variances)
        return np.sqrt(np.maximum(variances - self.nuggets, least))

    @property
    def roughness(self) -> float:
        """By how much a typical error is understated, if the nugget is part of the response."""
        with_scatter = np.sqrt(self.smooth_deviations**2 + self.scatter_variances)
        return float(np.median(with_scatter / self.smooth_deviations))

    @cached_property
    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Each training value's error and deviation when left out, with its replicates."""
        # With the hyperparameters kept, a group's errors are ((K^-1)_gg)^-1 (K^-1 y)_g.
        roots, alpha = self.inverse_root(), self.gpr.alpha_
        variances = 1 / (roots**2).sum(axis=1)
        errors, groups = alpha * variances, replicate_groups(np.asarray(self.gpr.X_train_))
        for group in np.flatnonzero(np.bincount(groups) > 1):
            own = groups == group
            covariance = np.linalg.inv(roots[own] @ roots[own].T)
            errors[own], variances[own] = covariance @ alpha[own], covariance.diagonal()
        return errors, np.sqrt(variances)

    def inverse_root(self) -> Floats:
        """Return R, such that R R' is the inverse of the runs' covariance matrix."""
        root = self.gpr.L_
        return solve_triangular(root, np.eye(len(root)), lower=True, check_finite=False).T

    @cached_property
    def root(self) -> Floats:
        """The L for which the posterior covariance is K - K(., X) (L L')^-1 K(X, .).

        If the runs show only signs, any multiple of a margin suits them as well as it does. A
        normal posterior would spread along those multiples, past zero, where every sign is
        reversed. So it is taken given its size along the mean. With the sites' variances D, that
        takes D a a' D / a' D a off the runs' covariances, where a is `alpha_`. This is our own.
        """
        root, alpha = self.gpr.L_, self.gpr.alpha_
        if self.is_exact.any():
            return root
        along = self.errors * alpha
        return np.linalg.cholesky(root @ root.T - np.outer(along, along) / (along @ alpha))

    def whiten(self, covariances: Floats) -> Floats:
        """Apply L^-1 along the last axis, which runs over the training runs."""
        flat = covariances.reshape(-1, covariances.shape[-1])
        solved = solve_triangular(self.root, flat.T, lower=True, check_finite=False)
        return solved.T.reshape(covariances.shape)

    @cached_property
    def white_noise(self) -> float:
        """What kernel.diag counts, and a call with two arguments leaves out."""
        kernel, point = self.gpr.kernel_, self.gpr.X_train_[:1]
        return float(kernel.diag(point)[0] - kernel(point, point)[0, 0])

    @property
    def nuggets(self) -> Floats:
        """The variance of each training value about the smooth process, or of all."""
        return np.asarray(self.gpr.alpha + self.white_noise)

    @property
    def scatter_variances(self) -> Floats:
        """The part of those that is scatter."""
        return np.maximum(self.nuggets - self.errors, 0)


def t_quantile(probability: Floats | float) -> Floats:
    """Return a quantile of the Student t distribution that calibrated errors have."""
    return special.stdtrit(DEGREES_OF_FREEDOM, probability)


def replicate_groups(runs: Floats) -> Integers:
    """Return a number for each run, which those with the same inputs share."""
    return np.unique(runs, axis=0, return_inverse=True)[1].ravel()
