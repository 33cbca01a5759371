"""The likelihood of runs that do not give the smooth response exactly.

A run may have a known standard error. And it may be censored: at a floor or a ceiling, it says only
that the response is at most or at least its value. A pass or a fail is the same, for a margin whose
sign alone is seen. Each adds a variance to the diagonal, which for a censored run is that of its
site in expectation propagation. So the posterior is still that of a Gaussian process.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from .._typing import Floats, Integers
from ._hyperparameters import OUTPUT_WARP, VARIANCE, Hyperparameters, Prior
from ._likelihood import Likelihood, Profile, factorised
from ._propagation import sites_of
from ._warps import output_warp_slopes, slopes_of_warp, warp_response

# The process's constant mean has a normal prior about the middle of y, whose range is 1. A flat
# prior would leave no posterior at all if every run passes.
CENTRE, _MEAN_VARIANCE = 0.5, 1.0


class Readings(NamedTuple):
    """How each run's value is to be read."""

    errors: Floats  # its known standard error
    sides: Integers  # -1 if the response is at most that value, 1 if at least, and otherwise 0

    @property
    def are_signs(self) -> bool:
        """Whether every run shows only on which side of zero it lies."""
        return bool(self.sides.all())


@dataclass(frozen=True)
class InexactLikelihood(Likelihood):
    """The model ``g(y) ~ N(1/2, variance * K + 1 1' + D)``, with K as in `Likelihood`.

    D is diagonal. A known error s adds (g'(y) s)^2 to it. As D does not grow with the variance,
    that cannot be profiled out, and is an entry of the vector.
    """

    readings: Readings = field(kw_only=True)  # with the errors on the scale of y

    def on_rows(self, rows: Integers) -> Self:
        """Return the likelihood of some of the runs."""
        own = Readings(self.readings.errors[rows], self.readings.sides[rows])
        return replace(super().on_rows(rows), readings=own)

    def prior(self, vector: Floats) -> Prior:
        """Return the prior at this vector."""
        has_scatter = self.scatter is not None
        return Prior(vector, len(self.kinds), self.is_pooled, has_scatter, self.readings.are_signs)

    @cached_property
    def _exact(self) -> Integers:
        return np.flatnonzero(self.readings.sides == 0)

    @cached_property
    def _censored(self) -> Integers:
        return np.flatnonzero(self.readings.sides)

    def _known_variances(self, given: Hyperparameters) -> Floats:
        return (slopes_of_warp(self.y, given.output_warp) * self.readings.errors) ** 2

    def profile(self, given: Hyperparameters) -> Profile:
        """Return the likelihood, with the same constant left out as for exact runs.

        The censored runs' part is their probability given the others. The targets are those of
        their sites, and the mean is its posterior expectation.
        """
        points, correlation, covariance = self._covariances(given)
        upper = np.triu(covariance)
        covariance = upper + np.triu(upper, 1).T + _MEAN_VARIANCE / given.variance
        residuals = (warp_response(self.y, given.output_warp)[0] - CENTRE) / np.sqrt(given.variance)
        errors, exact, censored = (
            self._known_variances(given) / given.variance,
            self._exact,
            self._censored,
        )
        covariance.flat[:: len(errors) + 1] += errors
        cost = len(exact) * (np.log(given.variance) - 1) / 2
        cost -= warp_response(self.y[exact], given.output_warp)[1]
        if len(censored):
            sides = self.readings.sides[censored]
            means, among = _conditional(covariance, residuals, exact, censored)
            sites = sites_of(sides * (means - residuals[censored]), among * np.outer(sides, sides))
            residuals[censored] += sides * sites.values
            errors[censored] += sites.variances
            covariance[censored, censored] += sites.variances
            cost += len(censored) * np.log(2 * np.pi) / 2 - sites.log_ratio
        cholesky = factorised(covariance.T, overwrite=True)
        solved = lapack.dpotrs(cholesky, residuals)[0]
        cost += residuals @ solved / 2 + np.log(cholesky.diagonal()).sum()
        deviation, nothing_profiled = np.sqrt(given.variance), np.empty((0, len(errors)))
        mean = CENTRE + _MEAN_VARIANCE * solved.sum() / deviation
        targets, alpha = CENTRE + deviation * residuals, deviation * solved
        by_products = points, targets, correlation, cholesky, alpha, nothing_profiled, errors
        return Profile(cost, mean, given.variance, *by_products)

    def loo_errors(self, vector: Floats) -> Floats:
        """Return each run's leave-one-out error. A censored run has none on its own side."""
        errors = super().loo_errors(vector)
        return np.where(errors * self.readings.sides > 0, 0, errors)

    def derivatives(
        self, given: Hyperparameters, fit: Profile, is_plain: bool = False
    ) -> tuple[Floats, Floats]:
        """Return the gradient and the working variates, as `Likelihood` does.

        The sites count as fixed, since the likelihood is stationary in them.
        """
        inverse, deviation = lapack.dpotri(fit.cholesky)[0].T, np.sqrt(fit.variance)
        scaled, of_mean = fit.alpha / deviation, _MEAN_VARIANCE / fit.variance
        gradient, variates = self._of_covariances(given, fit, inverse, scaled, is_plain)
        diagonal = inverse.diagonal() - scaled**2
        # The variance multiplies all of the covariance matrix but for D and the mean's part.
        residuals, ones = (fit.targets - CENTRE) / deviation, np.ones(len(scaled))
        by_mean = ones @ lapack.dpotrs(fit.cholesky, ones)[0] - scaled.sum() ** 2
        others = of_mean * by_mean + np.sum(fit.errors * diagonal)
        gradient[VARIANCE] = (len(scaled) - scaled @ residuals - others) / 2
        variates[VARIANCE] = residuals - of_mean * scaled.sum() - fit.errors * scaled
        warped = warp_response(self.y, given.output_warp)[0]
        by_targets, by_log_slopes = output_warp_slopes(self.y, warped, given.output_warp)
        by_errors = 2 * by_log_slopes * self._known_variances(given) / fit.variance
        gradient[OUTPUT_WARP] = scaled @ by_targets / deviation + by_errors @ diagonal / 2
        gradient[OUTPUT_WARP] -= by_log_slopes[self._exact].sum()
        variates[OUTPUT_WARP] = by_errors * scaled - by_targets / deviation * np.sqrt(2)
        return gradient, variates


def _conditional(
    covariance: Floats, values: Floats, given: Integers, others: Integers
) -> tuple[Floats, Floats]:
    """Return the mean and the covariance of some entries, when those `given` have their values."""
    among = covariance[others][:, others]
    if not len(given):
        return np.zeros(len(others)), among
    sides = np.column_stack([values[given], covariance[given][:, others]])
    whitened = lapack.dtrtrs(factorised(covariance[given][:, given]), sides, trans=1)[0]
    return whitened[:, 0] @ whitened[:, 1:], among - whitened[:, 1:].T @ whitened[:, 1:]
