"""Finding the Gaussian process inside a fitted regressor."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import blas, solve_triangular
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MaxAbsScaler, MinMaxScaler, RobustScaler, StandardScaler

from .._typing import Floats, Integers
from ..factors._space import FactorSpace
from ..kriging import Kriging

KERNEL_CELLS_PER_CALL = 2**20  # which bounds the memory, and never changes a result
_COLUMN_SCALERS = (MaxAbsScaler, MinMaxScaler, RobustScaler, StandardScaler)
_LEAST_NUGGET = 1e-6  # a smaller one is only there to keep the fit stable


@dataclass(frozen=True)
class Process:
    """A regressor that predicts ``decode(kernel_(encode(X), X_train_) @ alpha_)``.

    With an output warp, ``decode(v) - asymptote`` is proportional to exp(rate v).
    """

    space: FactorSpace
    steps: tuple[Any, ...]
    final: Any
    gpr: GaussianProcessRegressor
    decode: Callable[[Floats], Floats]
    asymptote: float = 0.0
    rate: float = 0.0

    @property
    def keeps_columns(self) -> bool:
        """Whether each input of the process depends on its own column alone."""
        return all(type(step) in _COLUMN_SCALERS for step in self.steps)

    def encode(self, runs: Floats) -> Floats:
        """Map runs in the user's units to the inputs of the process."""
        # Only Kriging knows the codes of labels; any other regressor was given the labels.
        has_labels = self.space.labels and not isinstance(self.final, Kriging)
        table = self.space.present(runs) if self.steps or has_labels else runs
        for step in self.steps:
            table = step.transform(table)
        if not isinstance(self.final, Kriging):
            return np.asarray(table, dtype=float)
        if self.steps and self.final.factors is not None:
            table = self.final._read(table).to_numpy()
        return self.final._encode(np.asarray(table, dtype=float))

    def predict(self, runs: Floats) -> Floats:
        """Return the predicted response."""
        return self.decode(self.gpr.kernel_(self.encode(runs), self.gpr.X_train_) @ self.gpr.alpha_)

    def decode_draws(self, means: Floats, draws: Floats) -> Floats:
        """Return the responses for values of the process that lie about these posterior means.

        No run shows that the response goes on exponentially past the most extreme one, and a few
        such draws would rule any expectation. So from there, or from the mean if that is farther
        out, the exponential is continued by its tangent.
        """
        if not self.rate:
            return self.decode(draws)
        knots = np.maximum(self.rate * means, (self.rate * self.gpr.y_train_).max()) / self.rate
        within = (np.minimum if self.rate > 0 else np.maximum)(draws, knots)
        slopes = self.rate * (self.decode(knots) - self.asymptote)
        return self.decode(within) + slopes * (draws - within)

    def moved(self, responses: Floats, steps: Floats) -> Floats:
        """Return the responses once the process has moved by these steps, as by its scatter.

        Under an output warp, normal steps would have a lognormal tail, which is heavier than any
        run can show. Past the extreme run, the exponential is continued by its Taylor parabola,
        and the tail is then like that of an exponential distribution.
        """
        if not self.rate:
            return responses + steps * self._slope
        heights, exponents = responses - self.asymptote, self.rate * steps
        extreme = np.abs(self.decode(self.gpr.y_train_) - self.asymptote).max()
        knots = np.log(np.maximum(extreme / (np.abs(heights) + 1e-12 * extreme), 1))
        excess = np.maximum(exponents - knots, 0)
        return self.asymptote + heights * np.exp(exponents - excess) * (1 + excess + excess**2 / 2)

    def marginals(self, runs: Floats) -> tuple[Floats, Floats]:
        """Return the posterior mean and standard deviation of the smooth process at each run."""
        inputs, kernel = self.encode(runs), self.gpr.kernel_
        # In this order the kernel's inner loop is the long one, and BLAS needs no copy.
        with_runs = kernel(self.gpr.X_train_, inputs).T
        means = with_runs @ self.gpr.alpha_
        whitened = blas.dtrsm(1, self.gpr.L_, with_runs, side=1, lower=1, trans_a=1, overwrite_b=1)
        explained = np.einsum("ij,ij->i", whitened, whitened)
        variances = np.maximum(kernel.diag(inputs) - self._white_noise - explained, 0)
        return means, np.sqrt(variances)

    @cached_property
    def _white_noise(self) -> float:
        """What kernel.diag counts, and a call with two arguments leaves out."""
        kernel, point = self.gpr.kernel_, self.gpr.X_train_[:1]
        return float(kernel.diag(point)[0] - kernel(point, point)[0, 0])

    @property
    def nuggets(self) -> Floats:
        """The variance of the scatter of each training value, or of all."""
        return np.asarray(self.gpr.alpha + self._white_noise)

    @property
    def must_interpolate(self) -> bool:
        """Whether the nugget is held at next to nothing."""
        is_fitted = (
            self.final.nugget == "auto" if isinstance(self.final, Kriging) else self._white_noise
        )
        return not is_fitted and bool(self.nuggets.max() < _LEAST_NUGGET)

    def standardised_errors(self, runs: Floats, y: Floats, scatter: Floats) -> Floats:
        """Return how many predictive standard deviations each response lies from its prediction.

        An output warp is followed where it stretches the errors. On its other side it has no value
        past the asymptote, so its tangent stands in.
        """
        means, deviations = self.marginals(runs)
        predicted = self.decode(means)
        if self.rate:
            ratios = (y - predicted) / (predicted - self.asymptote)
            errors = np.where(ratios > 0, np.log1p(np.abs(ratios)), ratios) / self.rate
        else:
            errors = (y - predicted) / (self._slope or 1)
        return np.abs(errors) / np.sqrt(deviations**2 + scatter)

    @property
    def _slope(self) -> float:
        """That of `decode`, if it is linear."""
        return float(np.ptp(self.decode(np.arange(2.0))))

    def half_width(self, values: Floats, errors: Floats) -> Floats:
        """Carry errors in values of the process over to the response."""
        above, below = (self.decode_draws(values, values + sign * errors) for sign in (1, -1))
        return (above - below) / 2

    def whiten(self, covariances: Floats) -> Floats:
        """Apply L^-1 along the last axis, which runs over the training runs."""
        flat = covariances.reshape(-1, covariances.shape[-1])
        solved = solve_triangular(self.gpr.L_, flat.T, lower=True, check_finite=False)
        return solved.T.reshape(covariances.shape)

    @cached_property
    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Each training value's error and deviation when left out, with its replicates."""
        # With the hyperparameters kept, a group's errors are ((K^-1)_gg)^-1 (K^-1 y)_g.
        roots, alpha = self.whiten(np.eye(len(self.gpr.L_))), self.gpr.alpha_
        variances = 1 / (roots**2).sum(axis=1)
        errors, groups = alpha * variances, replicate_groups(np.asarray(self.gpr.X_train_))
        for group in np.flatnonzero(np.bincount(groups) > 1):
            own = groups == group
            covariance = np.linalg.inv(roots[own] @ roots[own].T)
            errors[own], variances[own] = covariance @ alpha[own], covariance.diagonal()
        return errors, np.sqrt(variances)

    def residuals(self) -> tuple[Floats, Floats]:
        """Return each training value less the smooth fit, and its degrees of freedom, 1 - leverage.

        With t_i the variance of its scatter, those are t_i (K^-1 y)_i and t_i (K^-1)_ii. The square
        of the first has the second, times t_i, as its expectation.
        """
        variances, roots = self.nuggets, self.whiten(np.eye(len(self.gpr.L_)))
        return variances * self.gpr.alpha_, variances * (roots**2).sum(axis=1)


def replicate_groups(runs: Floats) -> Integers:
    """Return a number for each run, which those with the same inputs share."""
    return np.unique(runs, axis=0, return_inverse=True)[1].ravel()


def refitted(regressor: Any) -> Any:
    """Return the winner of a fitted search, or any other regressor as it is."""
    while hasattr(regressor, "best_estimator_"):
        regressor = regressor.best_estimator_
    return regressor


def find_process(space: FactorSpace, regressor: Any, y: Floats) -> Process | None:
    """Look through searches and pipelines that were fitted to `y`; None if no process is there.

    Types must match exactly, because a subclass may predict in its own way.
    """
    steps: list[Any] = []
    final = refitted(regressor)
    while type(final) is Pipeline:
        steps += [step for _, step in final.steps[:-1] if step not in (None, "passthrough")]
        final = refitted(final[-1])
    if type(final) is Kriging:
        return Process(
            space, tuple(steps), final, final.gpr_, final._decode, *final._exponential_form()
        )
    if type(final) is GaussianProcessRegressor:
        offset, scale = (y.mean(), y.std()) if final.normalize_y else (0.0, 1.0)
        return Process(space, tuple(steps), final, final, np.polynomial.Polynomial([offset, scale]))
    return None
