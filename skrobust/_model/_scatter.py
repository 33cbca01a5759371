"""Learning the scatter that no factor explains: whether there is any, its size and its shape."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from .._typing import Floats, Integers
from ..factors._space import FactorSpace
from ..kriging._kernels import Hierarchical
from ..kriging._latent import replicate_groups
from ._model import FittedModel, Model, Residuals, Scatter
from ._process import Process
from ._shape import Shape, fit_shape

_AMPLITUDE = 16.0  # of the kernel; it leaves the level of the log variance all but free
# The priors of the hyperparameters are lognormal, with these medians and log standard deviations.
# A variance is learnt far more slowly than a mean, so only broad trends are looked for. And a
# factor is taken to move it little, by about a third, unless the runs show more.
_LENGTH_SCALE, _LENGTH_SCALE_STD = 0.6, 0.5  # of a factor's range
_EFFECT_VARIANCE, _EFFECT_VARIANCE_STD = 0.1, 2.5
_LEAST_FREEDOM = 0.01  # a run with less all but fixes its own fit, and its residual is rounding
_NORMAL_DISPERSION = 2.0
_NO_EFFECT = 1e-9  # an ANOVA weight, which may not be zero
_N_SCORING_STEPS = 4  # before each of the two searches for hyperparameters, and after the last
_LARGEST_STEP = 2.0  # in the log variance; from too low a start, Fisher scoring overshoots
_MOST_RUNS_SEARCHED = 300  # which keeps the search for hyperparameters under a second

_ROUNDING = 1e-5  # of the response's spread: what the least nugget leaves
LEAST_SHOWN = 1e-4  # of the same; few models fit even a smooth response more closely
_NEGLIGIBLE = 0.05  # of the noise's usual effect, whose standard deviation it raises by 0.1%
_N_SETTINGS, _N_NODES = 16, 64  # on which that effect is judged, as its rough size will do
_AGREEMENT = 0.01  # of the scatter's standard deviation; by chance, one pair in 180 is so close
_N_REPEATS_WITH_TIES = 3  # if a third of all repeats tie by chance, these all do one time in 27
_FREE = 0.2  # degrees of freedom; a run with less says little of the scatter's shape
_FEWEST_FOR_SHAPE = 20  # runs; fewer could not show that it is not normal
# Of an eigenvalue of the correlations. It keeps a matrix that was estimated pair by pair regular.
_LEAST_EIGENVALUE = 1e-6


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


class LogVariance(Model):
    """The model of the log variance."""

    def __init__(self, space: FactorSpace, runs: Floats, regression: WorkingRegression) -> None:
        (inputs, spans), self.regression = _scaled(space, runs), regression
        kernel = _kernel(space, regression.length_scale, regression.anova_weights)
        gpr = GaussianProcessRegressor(kernel, alpha=regression.variances, optimizer=None)
        gpr.fit(inputs, regression.responses)
        decode = np.polynomial.Polynomial([np.log(regression.pooled), 1])
        process = _ScaledProcess(space, gpr=gpr, decode=decode, spans=spans)
        super().__init__(space, process.predict, len(runs), process)


def fit_log_variance(
    space: FactorSpace, runs: Floats, residuals: Floats, freedoms: Floats
) -> LogVariance:
    """Return the model of the log variance, from each run's residual and degrees of freedom.

    This is the dispersion model of a double generalised linear model [1]_. A run's squared
    residual, over its degrees of freedom f, is a gamma variable d with mean exp(v). Fisher scoring
    regresses the working response v + d / exp(v) - 1, whose variance is phi / f, on the factors.
    The dispersion phi is 2 for normal scatter, and more for heavy tails. Here the regression is a
    Gaussian process, so it needs no replicates, and has a posterior.

    References
    ----------
    .. [1] Smyth (1989), Generalized linear models with varying dispersion, Journal of the Royal
       Statistical Society B 51; as implemented by the R package dglm.
    """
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


def even_log_variance(space: FactorSpace, runs: Floats, variance: float) -> LogVariance:
    """Return the model of a variance that is the same everywhere, as well as n runs tell one."""
    weights, n_runs = np.full(len(space.names), _NO_EFFECT), len(runs)
    working = np.zeros(n_runs), np.full(n_runs, _NORMAL_DISPERSION)
    return LogVariance(space, runs, WorkingRegression(_LENGTH_SCALE, weights, *working, variance))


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


def shows_scatter(model: FittedModel) -> bool:
    """Tell whether the runs scatter about a smooth fit by enough to add to the noise's effect."""
    if (scatter := model.relative_scatter) < LEAST_SHOWN:
        return False
    space, (nodes, weights) = model.space, model.space.nodes(_N_NODES, True)
    settings = model.runs[:: model.n_runs // _N_SETTINGS + 1, space.is_control]
    table = model.predict(space.cross(settings, nodes)).reshape(len(settings), -1)
    deviations = np.sqrt((table - (table @ weights)[:, None]) ** 2 @ weights)
    return bool(scatter * model.spread > _NEGLIGIBLE * np.median(deviations))


def repeats_needed(runs: Floats, y: Floats) -> int:
    """Return how many repeats must agree to show that a response has no scatter.

    One will do, unless different runs tie, as counts and rounded readings do by chance.
    """
    distinct = np.unique(np.column_stack([runs, y]), axis=0)[:, -1]
    return 1 if len(np.unique(distinct)) == len(distinct) else _N_REPEATS_WITH_TIES


def repeats_agree(runs: Floats, y: Floats, deviation: float) -> bool:
    """Tell whether any repeats are far closer than scatter of this standard deviation would be."""
    spans = pd.Series(y).groupby(replicate_groups(runs)).agg(np.ptp)
    return bool(spans.max() <= _AGREEMENT * deviation)


def learn_scatter(model: FittedModel, rows: Integers, is_expected: bool) -> Scatter | None:
    """Return the model of a model's scatter, or None if its runs show none.

    `rows` has the runs' positions in the whole table. A regressor that is no Gaussian process shows
    scatter only in replicates. Without those, if it `is_expected`, it is the left-out error.
    """
    residuals = model.residuals
    if is_expected and not (model.has_posterior or model.has_replicates):
        observed, predicted = model.left_out
        residuals = Residuals(observed - predicted, np.ones(len(rows)))
    elif model.relative_scatter < _ROUNDING:
        return None
    if residuals is None or not residuals.values.any():
        return None
    values, freedoms, process = residuals
    log_variance = fit_log_variance(model.space, model.runs, values, freedoms)
    is_free = freedoms > _FREE
    variances = freedoms * np.exp(log_variance.predict(model.runs))
    standardised = pd.Series(values[is_free] / np.sqrt(variances[is_free]), rows[is_free])
    shape = fit_shape(standardised.to_numpy()) if is_free.sum() >= _FEWEST_FOR_SHAPE else Shape()
    scores = special.ndtri(standardised.rank() / (len(standardised) + 1))
    return Scatter(log_variance, shape, scores, process)


def correlation_root(scatters: Sequence[Scatter]) -> Floats:
    """Return R, such that R u has the dependence of these scatters, for independent scores u.

    This is a Gaussian copula, with the correlations of the residuals' normal scores.
    """
    scores = pd.concat([each.scores for each in scatters], axis=1)
    correlations = scores.corr(min_periods=3).fillna(0).to_numpy(copy=True)
    np.fill_diagonal(correlations, 1)
    eigenvalues, axes = np.linalg.eigh(correlations)
    root = axes * np.sqrt(np.maximum(eigenvalues, _LEAST_EIGENVALUE)) @ axes.T
    return root / np.linalg.norm(root, axis=1, keepdims=True)
