"""Finding the Gaussian process inside a fitted regressor."""

import warnings
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MaxAbsScaler, MinMaxScaler, RobustScaler, StandardScaler

from .._typing import Floats
from ..factors._space import FactorSpace
from ..kriging import Kriging
from ..kriging._latent import LatentProcess

KERNEL_CELLS_PER_CALL = 2**20  # which bounds the memory, and never changes a result
_COLUMN_SCALERS = (MaxAbsScaler, MinMaxScaler, RobustScaler, StandardScaler)
_LEAST_NUGGET = 1e-6  # a smaller one is only there to keep the fit stable


@dataclass(frozen=True)
class Process(LatentProcess):
    """The process of a regressor, with the `steps` that come before its `final` one."""

    space: FactorSpace
    steps: tuple[Any, ...] = ()
    final: Any = None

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
        return self.decode(self.means(self.encode(runs)))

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
        return self.posterior(self.encode(runs))

    @property
    def must_interpolate(self) -> bool:
        """Whether the nugget is held at next to nothing."""
        is_fitted = (
            self.final.nugget == "auto" if isinstance(self.final, Kriging) else self.white_noise
        )
        return not is_fitted and bool(self.nuggets.max() < _LEAST_NUGGET)

    @property
    def usual_error(self) -> float:
        """The variance of the known error that a new run may be expected to have."""
        errors = np.broadcast_to(self.errors, len(self.is_exact))[self.is_exact]
        return float(np.median(errors)) if len(errors) else 0.0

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

    def residuals(self) -> tuple[Floats, Floats]:
        """Return each training value less the smooth fit, and its degrees of freedom, 1 - leverage.

        With t_i the variance of its scatter, those are t_i (K^-1 y)_i and t_i (K^-1)_ii. The square
        of the first has the second, times t_i, as its expectation.
        """
        variances, roots = self.scatter_variances, self.inverse_root()
        return variances * self.gpr.alpha_, variances * (roots**2).sum(axis=1)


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
        latent = {each.name: getattr(final._latent, each.name) for each in fields(LatentProcess)}
        return Process(space, tuple(steps), final, **latent)
    if type(final) is GaussianProcessRegressor:
        decode = np.polynomial.Polynomial([y.mean(), y.std()] if final.normalize_y else [0, 1])
        refit = partial(_refit, final) if final.optimizer and final.kernel_.n_dims else None
        return Process(space, tuple(steps), final, gpr=final, decode=decode, refit=refit)
    return None


def _refit(gpr: GaussianProcessRegressor, rows: np.ndarray) -> GaussianProcessRegressor:
    """Return the process on all its runs, with a kernel that is tuned further on these alone."""
    X, y = gpr.X_train_, gpr.y_train_
    other = clone(gpr).set_params(kernel=gpr.kernel_, n_restarts_optimizer=0, normalize_y=False)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        other.set_params(alpha=np.broadcast_to(gpr.alpha, len(y))[rows]).fit(X[rows], y[rows])
    return other.set_params(kernel=other.kernel_, alpha=gpr.alpha, optimizer=None).fit(X, y)
