"""Joint draws of the true response over the noise nodes, given the runs.

At one setting, let U be a few inducing nodes, Z all the nodes and X the runs. The posterior
covariance is C(A, B) = K(A, B) - K(A, X) K(X, X)^-1 K(X, B). With C(U, U) = R R' and standard
normal scores s, the error on U is drawn exactly as R s. It is carried to Z by its conditional
mean, C(Z, U) R'^-1 s, which has the covariance C(Z, U) C(U, U)^-1 C(U, Z). Fixed scores give draws
that vary smoothly with the setting, so that an optimiser can follow them.

References
----------
Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, algorithm 2.1, for C; as
quoted in scikit-learn's ``GaussianProcessRegressor``.

Quiñonero-Candela and Rasmussen (2005), A unifying view of sparse approximate Gaussian process
regression, JMLR 6, for inducing points; as implemented by the R package gpe.
"""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from .._typing import Floats
from ._grid import ProcessGrid

_JITTERS = 10.0 ** np.arange(-13, 1, 2)  # relative to the prior variance, from rounding upwards


def draw_responses(
    grid: ProcessGrid, inducing: ProcessGrid, settings: Floats, scores: Floats
) -> Floats:
    """Turn scores, inducing nodes by draws, into responses, draws by settings by nodes."""
    process, draws = grid.process, draw_process(grid, inducing, settings, scores)
    if not process.rate:
        return process.decode(draws).swapaxes(0, 1)
    return process.decode_draws(grid.latent(settings)[:, None], draws).swapaxes(0, 1)


def draw_process(
    grid: ProcessGrid, inducing: ProcessGrid, settings: Floats, scores: Floats
) -> Floats:
    """Return the draws of the process, as settings by draws by nodes."""
    process = grid.process
    whitened = process.whiten(inducing.with_runs(settings))
    prior = inducing.with_nodes(settings, inducing)
    roots = jittered_cholesky(prior - whitened @ whitened.mT, prior.max())
    if grid is inducing:
        return grid.latent(settings)[:, None] + scores.T @ roots.mT
    on_inducing = np.array([lapack.dtrtrs(root.T, scores)[0].T for root in roots])  # R'^-1 s
    projected = (on_inducing @ whitened).reshape(-1, whitened.shape[-1])
    on_runs = solve_triangular(process.gpr.L_.T, projected.T, check_finite=False).T
    draws = grid.shifted(settings, -on_runs.reshape(*on_inducing.shape[:2], -1))
    draws += on_inducing @ grid.with_nodes(settings, inducing).mT
    return draws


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
