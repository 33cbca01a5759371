"""The posterior of a Gaussian process: at single runs, as whole paths, and after one more run.

With X the runs, its covariance is C(A, B) = K(A, B) - K(A, X) K(X, X)^-1 K(X, B) [1]_.

References
----------
.. [1] Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, algorithm 2.1; as
   quoted in scikit-learn's ``GaussianProcessRegressor``.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack, solve_triangular
from sklearn.utils import gen_batches

from .._typing import Floats, Integers
from ._process import KERNEL_CELLS_PER_CALL, Process

_JITTERS = 10.0 ** np.arange(-13, 1, 2)  # relative to the prior variance, from rounding upwards
_LEAST_SHARE = 1e-12  # which keeps a variance finite


class Marginals:
    """The posterior at each of some runs by itself: a normal distribution, once it is encoded."""

    def __init__(self, process: Process, means: Floats, deviations: Floats) -> None:
        self._process, self._means, self._deviations = process, means, deviations

    def at(self, scores: Floats | float, rows: Integers | slice = slice(None)) -> Floats:
        """Return the quantiles at these normal scores; at 0, the predictions."""
        means = self._means[rows]
        return self._process.responses(means, scores * self._deviations[rows])

    @property
    def deviations(self) -> Floats:
        """Half the distance between the quantiles at the scores -1 and 1."""
        return (self.at(1) - self.at(-1)) / 2


class Errors:
    """Draws of a process's error, as weights on its kernel.

    Let U be some inducing runs, with C(U, U) = R R', and s a column of `scores`. The error on U is
    R s. It is carried to any point p by its conditional mean, C(p, U) R'^-1 s [2]_, which is a
    weighted sum of the kernel between p and the rows of U and X.

    `priors` is K(U, U) and `with_runs` is K(U, X), each with a first axis for sets of such runs.
    Results are sets by draws by runs.

    References
    ----------
    .. [2] Quiñonero-Candela and Rasmussen (2005), A unifying view of sparse approximate Gaussian
       process regression, JMLR 6; as implemented by the R package gpe.
    """

    def __init__(self, process: Process, priors: Floats, with_runs: Floats, scores: Floats) -> None:
        self._process, self._scores = process, scores
        self._whitened = whitened = process.whiten(with_runs)
        self._roots = jittered_cholesky(priors - whitened @ whitened.mT, priors.max())

    @property
    def at_inducing(self) -> Floats:
        """R s."""
        return self._scores.T @ self._roots.mT

    @cached_property
    def weights(self) -> tuple[Floats, Floats]:
        """Those of the kernel with U, and with X."""
        on_inducing = np.array([lapack.dtrtrs(root.T, self._scores)[0].T for root in self._roots])
        projected = flat(on_inducing @ self._whitened)
        on_runs = solve_triangular(self._process.root.T, projected.T, check_finite=False).T
        return on_inducing, -on_runs.reshape(*on_inducing.shape[:2], -1)


class Paths:
    """Joint posterior draws of a response, as functions that are exact at the `inducing` runs.

    `inducing` is sets by runs by factors, and each set gets paths of its own: one set serves
    settings that are to be compared. `scores` is runs by draws. A column of zeros gives the
    prediction, and fixed scores give draws that vary smoothly with the inducing runs.
    """

    def __init__(self, process: Process, inducing: Floats, scores: Floats) -> None:
        self._process, self._gpr = process, process.gpr
        self._inducing, kernel = self._encoded(inducing), process.gpr.kernel_
        with_runs = kernel(flat(self._inducing.swapaxes(0, 1)), self._gpr.X_train_)  # as a `Grid`
        with_runs = with_runs.reshape(*inducing.shape[1::-1], -1).swapaxes(0, 1).copy()
        priors = np.array([kernel(each, each) for each in self._inducing])
        self._means = with_runs @ self._gpr.alpha_
        self._errors = Errors(process, priors, with_runs, scores)

    def at_inducing(self) -> Floats:
        """Return the responses at the inducing runs, as draws by sets by runs."""
        return self._process.responses(self._means[:, None], self._errors.at_inducing).swapaxes(
            0, 1
        )

    def __call__(self, runs: Floats) -> Floats:
        """Return the responses at some runs for each set, as draws by sets by runs."""
        tables = []
        for position, inputs in enumerate(self._encoded(runs)):
            weights, n_runs = self._weights[position], len(self._gpr.alpha_)
            batches = gen_batches(len(inputs), max(KERNEL_CELLS_PER_CALL // weights.shape[1], 1))
            kernels = (self._gpr.kernel_(inputs[x], self._centres[position]).T for x in batches)
            parts = [
                self._process.responses(self._gpr.alpha_ @ k[-n_runs:], weights @ k)
                for k in kernels
            ]
            tables.append(np.hstack(parts))
        return np.stack(tables, axis=1)

    @cached_property
    def _centres(self) -> list[Floats]:
        return [np.vstack([each, self._gpr.X_train_]) for each in self._inducing]

    @cached_property
    def _weights(self) -> Floats:
        return np.concatenate(self._errors.weights, axis=-1)

    def _encoded(self, runs: Floats) -> Floats:
        return self._process.encode(flat(runs)).reshape(*runs.shape[:2], -1)


class Update:
    """The predictions at some points, once one of some candidate runs has been made.

    Let t be the variance of the scatter. If run r comes out Z standard deviations from its
    prediction, the posterior mean at a point p moves by Z C(p, r) / sqrt(C(r, r) + t). Whatever Z
    is, C(p, q) falls by C(p, r) C(r, q) / (C(r, r) + t).

    A run may be censored, or show another regime; `shares` has its chance of showing this one. It
    then takes out only a part of that variance, in expectation, and t is raised to match.
    """

    def __init__(
        self,
        process: Process,
        points: Floats,
        runs: Floats,
        scatter: Floats,
        shares: Floats | float,
    ) -> None:
        self._process = process
        kernel, inputs = process.gpr.kernel_, process.encode(runs)
        whitened = process.whiten(kernel(inputs, process.gpr.X_train_))
        kriging_weights = solve_triangular(process.root.T, whitened.T, check_finite=False).T
        prior = kernel(inputs, inputs)
        self._among_runs = prior - whitened @ whitened.T
        encoded = process.encode(flat(points))  # which are settings by nodes by factors
        with_earlier = kernel(encoded, process.gpr.X_train_)
        self._latent = (with_earlier @ process.gpr.alpha_).reshape(points.shape[:-1])
        self._with_points = kernel(inputs, encoded) - kriging_weights @ with_earlier.T
        self._scatter = scatter + _JITTERS[0] * prior.diagonal()
        totals = self.variances + self._scatter
        if process.censoring:
            shares = shares * process.censoring.resolved(process.means(inputs), np.sqrt(totals))
        self._scatter += totals * (1 / np.maximum(shares, _LEAST_SHARE) - 1)

    @property
    def variances(self) -> Floats:
        """The posterior variance of the process at each run."""
        return np.maximum(self._among_runs.diagonal(), 0)

    def before(self) -> Floats:
        """Return the predicted responses now, as settings by nodes."""
        return self._process.decode(self._latent)

    def after(self, outcome: float) -> Floats:
        """Return them after each run, if its standardised outcome is Z, with runs as first axis."""
        shifts = self._with_points * (outcome / np.sqrt(self.variances + self._scatter))[:, None]
        return self._process.responses(self._latent, shifts.reshape(-1, *self._latent.shape))

    def subtract(self, other: "Update", weights: Floats) -> None:
        """Make each point's move a contrast: less that of another's point, times its weight."""
        self._with_points -= weights * other._with_points

    def condition_on(self, run: int) -> None:
        """Take out the variance that a run will remove, and leave the predictions as they are."""
        gains = self._among_runs[:, run] / (self.variances[run] + self._scatter[run])
        self._with_points -= np.outer(gains, self._with_points[run])
        self._among_runs -= np.outer(gains, self._among_runs[run])


class ProcessErrors:
    """Gives those three forms of a process's posterior."""

    def __init__(self, process: Process) -> None:
        self.process = process

    def marginals(self, runs: Floats) -> Marginals:
        """Return the posterior at each run by itself."""
        return Marginals(self.process, *self.process.marginals(runs))

    def paths(self, inducing: Floats, scores: Floats) -> Paths:
        """Return joint draws, as functions that hold near each set of `inducing` runs."""
        return Paths(self.process, inducing, scores)

    def updated(
        self, points: Floats, runs: Floats, scatter: Floats, shares: Floats | float
    ) -> Update:
        """Return what each of these runs would do to the predictions at the points."""
        return Update(self.process, points, runs, scatter, shares)


def flat(tables: Floats) -> Floats:
    """Return the rows of all the tables as one."""
    return tables.reshape(-1, tables.shape[-1])


def jittered_cholesky(covariances: Floats, size: float) -> Floats:
    """Factor matrices that rounding may have left a little indefinite."""
    identity = size * np.eye(covariances.shape[-1])
    for jitter in _JITTERS:
        try:
            return np.linalg.cholesky(covariances + jitter * identity)
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError(
        "The regressor's posterior covariance is not positive. Check its kernel, or raise alpha."
    )
