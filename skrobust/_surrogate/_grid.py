"""A model on a grid: a row for each control setting, a column for each noise node."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from sklearn.utils import gen_batches

from .._typing import Floats
from ..factors._distribution import Rule
from ..factors._space import FactorSpace
from ._process import Process

# These two bound the memory. They never change a result.
_CELLS_PER_TABLE = 2**16  # a table of this size stays in the processor's cache
KERNEL_CELLS_PER_CALL = 2**20


class Grid:
    """Calls a function of runs on every pair of setting and node, which works for any model."""

    def __init__(
        self, space: FactorSpace, rule: Rule, predict: Callable[[Floats], Any], n_runs: int = 1
    ) -> None:
        self.space, self.rule, (self.nodes, self.weights) = space, rule, rule
        self._predict, self._n_runs = predict, n_runs

    def table(self, settings: Floats) -> Floats:
        """Return the predicted responses."""
        return np.vstack(list(self.tables(settings)))

    def tables(self, settings: Floats) -> Iterator[Floats]:
        """Yield the predicted responses, for a few settings at a time."""
        return self._raw_tables(settings)

    def _raw_tables(self, settings: Floats) -> Iterator[Floats]:
        for batch in batches_of(settings, self.nodes):
            runs = self.space.cross(settings[batch], self.nodes)
            yield predict_in_batches(self._predict, runs, self._n_runs).reshape(-1, len(self.nodes))


def batches_of(settings: Floats, nodes: Floats) -> list[slice]:
    """Return the rows of each table that `Grid.tables` yields."""
    size = max(1, _CELLS_PER_TABLE // len(nodes))
    return [slice(start, start + size) for start in range(0, len(settings), size)]


def predict_in_batches(predict: Callable[[Floats], Any], runs: Floats, n_runs: int) -> Floats:
    """Predict without ever holding a large matrix of correlations with the `n_runs` runs."""
    batches = gen_batches(len(runs), max(1, KERNEL_CELLS_PER_CALL // n_runs))
    return np.concatenate([predict(runs[rows]) for rows in batches])


class ProcessGrid(Grid):
    """A grid on a Gaussian process with any kernel, which also gives prior covariances."""

    def __init__(self, space: FactorSpace, process: Process, rule: Rule) -> None:
        super().__init__(space, rule, process.latent, len(process.gpr.alpha_))
        self.process = process

    def tables(self, settings: Floats) -> Iterator[Floats]:
        """Yield the predicted responses, for a few settings at a time."""
        return map(self.process.decode, self._raw_tables(settings))

    def latent(self, settings: Floats) -> Floats:
        """Return the posterior mean of the process, before it is decoded to the response."""
        return np.vstack(list(self._raw_tables(settings)))

    def with_runs(self, settings: Floats) -> Floats:
        """Return covariances with the training runs, as settings by nodes by runs."""
        gpr, inputs = self.process.gpr, self._inputs(settings)
        flat = gpr.kernel_(inputs.reshape(-1, inputs.shape[-1]), gpr.X_train_)
        return flat.reshape(len(settings), len(self.nodes), -1)

    def with_nodes(self, settings: Floats, other: "ProcessGrid") -> Floats:
        """Return covariances with the nodes of `other` at the same setting, for each setting."""
        pairs = zip(self._inputs(settings), other._inputs(settings), strict=True)
        return np.array([self.process.gpr.kernel_(ours, theirs) for ours, theirs in pairs])

    def shifted(self, settings: Floats, changes: Floats) -> Floats:
        """Return `latent` with changes to the runs' coefficients, as settings by draws by runs."""
        return (self.process.gpr.alpha_ + changes) @ self.with_runs(settings).mT

    def _inputs(self, settings: Floats) -> Floats:
        inputs = self.process.encode(self.space.cross(settings, self.nodes))
        return inputs.reshape(len(settings), len(self.nodes), -1)
