"""Draws of the true response that hold at every setting at once.

`_posterior` draws the response at each setting by itself, which is enough for an expectation or an
interval. To compare two settings, a draw must be one function at both. It is made in the same way,
but on inducing points from all the settings: exactly there, and by its conditional mean elsewhere.
"""

import numpy as np
from scipy.linalg import solve_triangular
from sklearn.utils import gen_batches

from .._typing import Floats
from ._grid import KERNEL_CELLS_PER_CALL
from ._posterior import jittered_cholesky
from ._process import Process

_LEAST_DEVIATION = 1e-6  # of a standardised process; a smaller one is mostly rounding


class SamplePaths:
    """Posterior draws of a process, from normal `scores`, which are inducing points by draws.

    With U the `inducing` runs, X the training runs and C(U, U) = R R', the error of a draw at a
    point p is C(p, U) R'^-1 s. That is a weighted sum of the kernel between p and the rows of U
    and X, so only those weights are kept.
    """

    def __init__(self, process: Process, inducing: Floats, scores: Floats) -> None:
        gpr, inputs = process.gpr, process.encode(inducing)
        prior, whitened = (
            gpr.kernel_(inputs, inputs),
            process.whiten(gpr.kernel_(inputs, gpr.X_train_)),
        )
        root = jittered_cholesky(prior - whitened @ whitened.T, prior.max())
        on_inducing = solve_triangular(root.T, scores, check_finite=False)
        on_runs = solve_triangular(gpr.L_.T, whitened.T @ on_inducing, check_finite=False)
        self._process, self._centres = process, np.vstack([inputs, gpr.X_train_])
        self._weights = np.vstack([on_inducing, -on_runs])

    def responses(self, runs: Floats) -> Floats:
        """Return the predictions and then each draw, along a new first axis."""
        means, errors = self._means_and_errors(runs)
        return self._process.decode_draws(means, means + np.insert(errors, 0, 0, axis=0))

    def standardised_errors(self, runs: Floats) -> Floats:
        """Return each draw's errors in posterior deviations, along a new first axis."""
        deviations = self._process.marginals(runs.reshape(-1, runs.shape[-1]))[1]
        least = np.maximum(deviations, _LEAST_DEVIATION).reshape(runs.shape[:-1])
        return self._means_and_errors(runs)[1] / least

    def _means_and_errors(self, runs: Floats) -> tuple[Floats, Floats]:
        gpr, inputs = self._process.gpr, self._process.encode(runs.reshape(-1, runs.shape[-1]))
        means, errors = np.empty(len(inputs)), np.empty((self._weights.shape[1], len(inputs)))
        for batch in gen_batches(len(inputs), max(KERNEL_CELLS_PER_CALL // len(self._centres), 1)):
            kernel = gpr.kernel_(self._centres, inputs[batch])
            means[batch] = gpr.alpha_ @ kernel[-len(gpr.alpha_) :]
            errors[:, batch] = self._weights.T @ kernel
        return means.reshape(runs.shape[:-1]), errors.reshape(-1, *runs.shape[:-1])
