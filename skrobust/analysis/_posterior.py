"""Joint draws of the true response over the noise nodes, given the runs."""

import numpy as np
from scipy.linalg import solve_triangular
from sklearn.utils import gen_batches

from .._typing import Floats
from ._grid import ProcessGrid, Reduction

_CELLS_PER_BATCH = 2**18
_JITTERS = 10.0 ** np.arange(-13, 1, 2)


class Posterior:
    """Draws the model's error exactly on a few `anchors`, and carries it to the nodes of `grid`.

    Fixed scores give draws that vary smoothly with the setting, so an optimiser can follow them.
    """

    def __init__(self, anchors: ProcessGrid, grid: ProcessGrid) -> None:
        self.anchors, self.grid = anchors, grid

    def errors(self, settings: Floats, scores: Floats) -> Floats:
        """Turn scores, anchors by draws, into errors, settings by draws by nodes."""
        process, anchors, grid = self.grid.process, self.anchors, self.grid
        whitened = process.whiten(anchors.with_runs(settings))
        prior = anchors.with_nodes(settings, anchors)
        factors = _cholesky(prior - whitened @ whitened.mT, prior.max())
        if grid is anchors:
            return (factors @ scores).mT
        # Each draw is the posterior covariance with the anchors, times coefficients.
        on_anchors = np.array([solve_triangular(each.T, scores) for each in factors])
        on_runs = [solve_triangular(process.gpr.L_.T, each) for each in whitened.mT @ on_anchors]
        explained = np.array(on_runs).mT @ grid.with_runs(settings).mT
        return on_anchors.mT @ grid.with_nodes(settings, anchors).mT - explained

    def reduce(self, settings: Floats, scores: Floats, reduction: Reduction) -> Floats:
        """Return the reduction of each draw, as settings by draws."""
        width = max(scores.shape[1], len(self.grid.process.gpr.alpha_))
        batches = gen_batches(
            len(settings), max(1, _CELLS_PER_BATCH // len(self.grid.nodes) // width)
        )
        return np.concatenate(
            [reduction(self.draws(settings[rows], scores), self.grid.weights) for rows in batches]
        )

    def draws(self, settings: Floats, scores: Floats) -> Floats:
        """Return responses, as settings by draws by nodes."""
        errors = self.errors(settings, scores)
        return self.grid.process.respond(self.grid.latent(settings)[:, None] + errors)


def balanced_scores(n_anchors: int, n_pairs: int, rng: np.random.Generator) -> Floats:
    """Return mirrored normal scores whose covariance is exact for the leading anchors."""
    scores = rng.standard_normal((n_anchors, n_pairs))
    scores[:n_pairs] = np.sqrt(n_pairs) * np.linalg.qr(scores[:n_pairs].T)[0].T
    return np.hstack([scores, -scores])


def _cholesky(covariances: Floats, size: float) -> Floats:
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
