"""How the posterior on a grid would change with the result of one more run."""

from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from .._typing import Floats
from ._process import Process

_LEAST_NUGGET = 1e-13  # of the prior variance; a smaller posterior variance is rounding


class PosteriorUpdate:
    """The one-step update of a Gaussian process, for each of some candidate runs.

    Let C be the posterior covariance and t the variance of the scatter. If run r comes out Z
    standard deviations from its prediction, the posterior mean at a point p moves by
    Z C(p, r) / sqrt(C(r, r) + t). Whatever Z is, C(p, q) falls by C(p, r) C(r, q) / (C(r, r) + t).
    """

    def __init__(self, process: Process, points: Floats, runs: Floats, scatter: Floats) -> None:
        self._process, self._points = process, points  # settings by nodes by factors
        kernel, inputs = process.gpr.kernel_, process.encode(runs)
        whitened = process.whiten(kernel(inputs, process.gpr.X_train_))
        kriging_weights = solve_triangular(process.gpr.L_.T, whitened.T, check_finite=False).T
        prior = kernel(inputs, inputs)
        self._among_runs = prior - whitened @ whitened.T
        encoded = process.encode(points.reshape(-1, points.shape[-1]))
        with_earlier = kernel(encoded, process.gpr.X_train_)
        self._latent = (with_earlier @ process.gpr.alpha_).reshape(points.shape[:-1])
        self._with_points = kernel(inputs, encoded) - kriging_weights @ with_earlier.T
        self._scatter = scatter + _LEAST_NUGGET * prior.diagonal()

    @property
    def variances(self) -> Floats:
        """The posterior variance of the process at each run."""
        return np.maximum(self._among_runs.diagonal(), 0)

    def before(self) -> Floats:
        """Return the predicted responses now, as settings by nodes."""
        return self._process.decode(self._latent)

    def after(self, outcome: float) -> Floats:
        """Return them after each run, if its standardised outcome is Z, with runs as first axis."""
        return self._process.decode_draws(self._latent, self._latent + self._shifts(outcome))

    def standardised_shifts(self) -> Floats:
        """Return each run's shift of the points for Z = 1, over their posterior deviations now."""
        return np.clip(self._shifts(1.0) / np.maximum(self._deviations, 1e-15), -1, 1)

    @cached_property
    def _deviations(self) -> Floats:
        flat = self._points.reshape(-1, self._points.shape[-1])
        return self._process.marginals(flat)[1].reshape(self._latent.shape)

    def _shifts(self, outcome: float) -> Floats:
        shifts = self._with_points * (outcome / np.sqrt(self.variances + self._scatter))[:, None]
        return shifts.reshape(-1, *self._latent.shape)

    def condition_on(self, run: int) -> None:
        """Take out the variance that a run will remove, and leave the predictions as they are."""
        gains = self._among_runs[:, run] / (self.variances[run] + self._scatter[run])
        self._with_points -= np.outer(gains, self._with_points[run])
        self._among_runs -= np.outer(gains, self._among_runs[run])
