"""What each of some runs would teach the model about some settings."""

from typing import Any

import numpy as np

from .._typing import Floats
from ._response import Surface

_SPAN = np.sqrt(3)  # of Gauss' three-point rule


class Outlook:
    """Posterior covariances of one response: of the runs, and of the runs with a grid."""

    def __init__(self, model: Surface, settings: Floats, runs: Floats, smooth: bool) -> None:
        self._grid = grid = model.light_anchors() if smooth else model.coarse_grid(False)
        self._latent, process = grid.latent(settings), grid.process
        kernel, inputs = process.gpr.kernel_, process.encode(runs)
        whitened = process.whiten(kernel(inputs, process.gpr.X_train_))
        prior = kernel(inputs, inputs)
        self._among = prior - whitened @ whitened.T
        nodes = process.encode(model.space.cross(settings, grid.nodes))
        explained = whitened @ process.whiten(grid.with_runs(settings)).reshape(len(nodes), -1).T
        self._across = kernel(inputs, nodes) - explained
        # A call with two arguments leaves white noise out, so the difference is the scatter.
        self._scatter = kernel.diag(inputs) - prior.diagonal() + np.mean(process.gpr.alpha)
        self._scatter += 1e-13 * prior.diagonal()

    @property
    def doubt(self) -> Floats:
        """The posterior variance of the process at each run."""
        return np.maximum(self._among.diagonal(), 0)

    def effects(self, objective: Any) -> tuple[Floats, Floats]:
        """Return a and b, runs by settings.

        If a run comes out Z standard deviations from its prediction, the objective's posterior
        expectation moves by about a Z + b (Z^2 - 1).
        """
        shifts = self._across * (_SPAN / np.sqrt(self.doubt + self._scatter))[:, None]
        shifts = shifts.reshape(-1, *self._latent.shape)
        down, level, up = (
            objective._guide(self._grid.process.respond(values), self._grid.weights)
            for values in (self._latent - shifts, self._latent, self._latent + shifts)
        )
        with np.errstate(invalid="ignore"):
            slopes, bends = (up - down) / (2 * _SPAN), (up + down - 2 * level) / (2 * _SPAN**2)
        is_finite = np.isfinite(slopes) & np.isfinite(bends)
        return np.where(is_finite, slopes, 0), np.where(is_finite, bends, 0)

    def assume_done(self, run: int) -> None:
        """Take out the doubt that a run will remove, whatever its result."""
        gains = self._among[:, run] / (self.doubt[run] + self._scatter[run])
        self._across -= np.outer(gains, self._across[run])
        self._among -= np.outer(gains, self._among[run])
