"""What every objective is."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Floats


class Objective(ABC):
    """A reduction of a table of responses, settings by noise nodes, to a value a setting."""

    def __call__(self, responses: ArrayLike, weights: ArrayLike | None = None) -> Floats:
        """Reduce responses over the noise.

        Parameters
        ----------
        responses : array-like of shape (..., n_nodes)
            Responses from a model or from the simulator, with the noise along the last axis.
        weights : array-like of shape (n_nodes,), default=None
            The nodes' relative probabilities; equal if None.

        Returns
        -------
        ndarray of shape (...)
            The objective's value for each setting.
        """
        table = np.atleast_1d(np.asarray(responses, dtype=float))
        n_nodes = table.shape[-1]
        shares = np.ones(n_nodes) if weights is None else np.asarray(weights, dtype=float)
        if shares.shape != (n_nodes,) or not (np.all(shares >= 0) and shares.sum() > 0):
            raise ValueError(
                f"weights must be {n_nodes} non-negative numbers, one for each noise node along "
                "the last axis of the responses, and not all zero."
            )
        return self._reduce(table, shares / shares.sum())

    @abstractmethod
    def _reduce(self, table: Floats, weights: Floats) -> Floats:
        """Reduce the last axis, with weights that sum to one."""

    @property
    def _sign(self) -> float:
        """The factor that turns the value into something to minimise."""
        return 1.0


def check_objective(objective: Any) -> Objective:
    """Return `objective`, or say what it should have been."""
    if not isinstance(objective, Objective):
        raise TypeError(
            "objective must be an instance from skrobust.objectives, such as Variance() or "
            f"NominalTheBest(10), with the parentheses; got {objective!r}."
        )
    return objective
