"""How the size of the scatter depends on the factors: a Gaussian process for its log variance.

This is the dispersion model of a double generalised linear model [1]_. A run's squared residual,
over its degrees of freedom f, is a gamma variable d with mean exp(v). Fisher scoring regresses the
working response v + d / exp(v) - 1, whose variance is phi / f, on the factors. The dispersion phi
is 2 for normal scatter, and more for heavy tails. Here the regression is a Gaussian process, so it
needs no replicates, and has a posterior.

References
----------
.. [1] Smyth (1989), Generalized linear models with varying dispersion, Journal of the Royal
   Statistical Society B 51; as implemented by the R package dglm.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from .._typing import Floats
from ..factors._space import FactorSpace
from ..kriging._kernels import Hierarchical
from ._model import Surrogate
from ._process import Process

_AMPLITUDE = 16.0  # of the kernel; it leaves the level of the log variance all but free
# The priors of the hyperparameters are lognormal, with these medians and log standard deviations.
# A variance is learnt far more slowly than a mean, so only broad trends are looked for. And a
# factor is taken to move it little, by about a third, unless the runs show more.
_LENGTH_SCALE, _LENGTH_SCALE_STD = 0.6, 0.5  # of a factor's range
_EFFECT_VARIANCE, _EFFECT_VARIANCE_STD = 0.1, 2.5
_LEAST_FREEDOM = 0.01  # a run with less all but fixes its own fit, and its residual is rounding
_NORMAL_DISPERSION = 2.0
_N_SCORING_STEPS = 4  # before each of the two searches for hyperparameters, and after the last
_LARGEST_STEP = 2.0  # in the log variance; from too low a start, Fisher scoring overshoots
_MOST_RUNS_SEARCHED = 300  # which keeps the search for hyperparameters under a second


@dataclass(frozen=True)
class _ScaledProcess(Process):
    """A process on inputs that are divided by their `spans`."""

    spans: Floats | float = 1.0

    def encode(self, runs: Floats) -> Floats:
        return self.space.straighten(runs) / self.spans


class WorkingRegression(NamedTuple):
    """The last step of Fisher scoring, in which the variance is relative to the pooled one."""

    length_scale: float
    anova_weights: Floats
    responses: Floats
    variances: Floats  # of the working responses
    pooled: float


class LogVariance(Surrogate):
    """The model of the log variance."""

    def __init__(self, space: FactorSpace, runs: Floats, regression: WorkingRegression) -> None:
        (inputs, spans), self.regression = _scaled(space, runs), regression
        kernel = _kernel(space, regression.length_scale, regression.anova_weights)
        gpr = GaussianProcessRegressor(kernel, alpha=regression.variances, optimizer=None)
        gpr.fit(inputs, regression.responses)
        decode = np.polynomial.Polynomial([np.log(regression.pooled), 1])
        process = _ScaledProcess(space, (), gpr, gpr, decode, spans=spans)
        super().__init__(space, process.predict, len(runs), process)


def fit_log_variance(
    space: FactorSpace, runs: Floats, residuals: Floats, freedoms: Floats
) -> LogVariance:
    """Return the model of the log variance, from each run's residual and degrees of freedom."""
    (inputs, spans), freedoms = _scaled(space, runs), np.maximum(freedoms, _LEAST_FREEDOM)
    pooled = residuals @ residuals / freedoms.sum()
    squares, logs = residuals**2 / freedoms / pooled, np.zeros(len(runs))
    kernel = _kernel(space, _LENGTH_SCALE, np.full(len(spans), _EFFECT_VARIANCE / _AMPLITUDE))
    prior_mode = kernel.theta
    for step in range(3 * _N_SCORING_STEPS):
        departures = squares / np.exp(logs) - 1
        dispersion = max(np.mean(freedoms * departures**2) if step else 0, _NORMAL_DISPERSION)
        working, variances = logs + departures, dispersion / freedoms
        if step and not step % _N_SCORING_STEPS:
            kernel = _tuned(kernel, prior_mode, inputs, working, variances)
        gpr = GaussianProcessRegressor(kernel, alpha=variances, optimizer=None).fit(inputs, working)
        logs += np.clip(working - variances * gpr.alpha_ - logs, -_LARGEST_STEP, _LARGEST_STEP)
    found = float(kernel.k2.length_scale), np.atleast_1d(kernel.k2.share)
    return LogVariance(space, runs, WorkingRegression(*found, working, variances, pooled))


def _scaled(space: FactorSpace, runs: Floats) -> tuple[Floats, Floats]:
    """Return the runs over their spans, and those spans."""
    spans = np.ptp(space.straighten(runs), axis=0)
    spans[spans == 0] = 1
    return space.straighten(runs) / spans, spans


def _kernel(space: FactorSpace, length_scale: float, anova_weights: Floats) -> kernels.Kernel:
    unordered = np.flatnonzero(space.is_label).tolist()
    correlation = Hierarchical(length_scale, anova_weights, unordered=unordered)
    return kernels.ConstantKernel(_AMPLITUDE, "fixed") * correlation


def _tuned(
    kernel: kernels.Kernel, prior_mode: Floats, inputs: Floats, working: Floats, variances: Floats
) -> kernels.Kernel:
    """Return the kernel at the posterior mode of its length scale and ANOVA weights."""
    stds = np.append(_LENGTH_SCALE_STD, np.full(len(prior_mode) - 1, _EFFECT_VARIANCE_STD))

    def find_mode(cost: Callable, start: Floats, bounds: Floats) -> tuple[Floats, float]:
        def with_prior(theta: Floats) -> tuple[float, Floats]:
            (value, gradient), scores = cost(theta), (theta - prior_mode) / stds
            return value + scores @ scores / 2, gradient + scores / stds

        found = optimize.minimize(with_prior, start, jac=True, bounds=bounds, tol=1e-4)
        return found.x, found.fun

    rows = np.random.default_rng(0).permutation(len(inputs))[:_MOST_RUNS_SEARCHED]
    gpr = GaussianProcessRegressor(kernel, alpha=variances[rows], optimizer=find_mode)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # of a bound
        return gpr.fit(inputs[rows], working[rows]).kernel_
