"""Tables of predictions: a row for each control setting, a column for each noise node."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import kernels
from sklearn.utils import gen_batches

from .._typing import Floats
from ..factors._nodes import noise_nodes
from ..factors._space import FactorSpace
from ._process import Process

_CELLS_PER_BATCH = 2**16  # a table of this size stays in the processor's cache
_KERNEL_CELLS_PER_CALL = 2**22

# amplitude * exp(-sum_l theta_l * gap_l^2), as (amplitude, theta)
GaussianTerm = tuple[float, Floats]


class Tabulator(ABC):
    """Predicts at every noise node, for any control settings."""

    def __init__(self, space: FactorSpace) -> None:
        self.space = space
        self.nodes, self.weights = noise_nodes(space.noises)

    @abstractmethod
    def prepare(self, settings: Floats) -> Floats:
        """Do the work on settings that is cheap, but has too much overhead to do by batch."""

    @abstractmethod
    def tabulate(self, prepared: Floats) -> Floats:
        """Return the table for some rows from `prepare`."""

    def reduce(self, settings: Floats, reduction: Callable[[Floats, Floats], Floats]) -> Floats:
        """Apply ``reduction(table, weights)`` in batches, so that memory stays bounded."""
        prepared = self.prepare(settings)
        batches = gen_batches(len(settings), max(1, _CELLS_PER_BATCH // len(self.nodes)))
        return np.concatenate(
            [reduction(self.tabulate(prepared[batch]), self.weights) for batch in batches]
        )

    def _runs(self, settings: Floats, nodes: Floats) -> pd.DataFrame:
        return pd.DataFrame(self.space.combine(settings, nodes), columns=self.space.names)


class PredictTabulator(Tabulator):
    """Calls `predict` on every pair of setting and node, which works for any regressor."""

    def __init__(self, space: FactorSpace, regressor: Any, n_runs: int) -> None:
        super().__init__(space)
        self._regressor = regressor
        self._rows_per_call = max(1, _KERNEL_CELLS_PER_CALL // n_runs)

    def prepare(self, settings: Floats) -> Floats:
        return settings

    def tabulate(self, prepared: Floats) -> Floats:
        runs = self._runs(prepared, self.nodes)
        batches = gen_batches(len(runs), self._rows_per_call)
        table = np.concatenate([self._regressor.predict(runs.iloc[rows]) for rows in batches])
        if not np.isfinite(table).all():
            raise ValueError(
                "The regressor predicts NaN or infinity at "
                f"{runs.iloc[np.argmin(np.isfinite(table))].to_dict()}. It must be defined "
                "wherever the noise can go: change the regressor, or truncate the distribution."
            )
        return np.asarray(table, dtype=float).reshape(len(prepared), len(self.nodes))


class ProductTabulator(Tabulator):
    """Uses k((x, z), (x', z')) = k(x, x') k(z, z'), which makes the table one matrix product."""

    def __init__(self, space: FactorSpace, process: Process, terms: list[GaussianTerm]) -> None:
        super().__init__(space)
        self._process = process
        self._thetas = [theta for _, theta in terms]
        any_setting = np.array([[control.low for control in space.controls]])
        inputs = process.encode(self._runs(any_setting, self.nodes))
        coefficients = [process.scale * amplitude * process.gpr.alpha_ for amplitude, _ in terms]
        noise_part = self._correlations(inputs, ~space.is_control) * np.concatenate(coefficients)
        # The weights of a smooth fit are huge and cancel. Taking each node's difference from one
        # of them keeps that rounding out of the variance.
        self._reference = noise_part[np.argmax(self.weights)].copy()
        self._differences = np.ascontiguousarray((noise_part - self._reference).T)

    def prepare(self, settings: Floats) -> Floats:
        return self._process.encode(self._runs(settings, self.nodes[:1]))

    def tabulate(self, prepared: Floats) -> Floats:
        control_part = self._correlations(prepared, self.space.is_control)
        table = control_part @ self._differences
        table += (control_part @ self._reference + self._process.offset)[:, None]
        return table

    def _correlations(self, inputs: Floats, columns: np.ndarray) -> Floats:
        """Correlate `inputs` with the training runs in some columns; the terms lie side by side."""
        trained = np.asarray(self._process.gpr.X_train_, dtype=float)
        scales = [np.sqrt(theta) * columns for theta in self._thetas]
        squares = [cdist(inputs * scale, trained * scale, "sqeuclidean") for scale in scales]
        return np.exp(-np.hstack(squares))


def make_tabulator(
    space: FactorSpace, regressor: Any, process: Process | None, n_runs: int
) -> Tabulator:
    """Return the fastest tabulator that is exact for this regressor."""
    if process is not None and process.keeps_columns:
        terms = _gaussian_terms(process.gpr.kernel_, len(space.factors))
        if terms:
            return ProductTabulator(space, process, terms)
    return PredictTabulator(space, regressor, n_runs)


def _gaussian_terms(kernel: kernels.Kernel, n_inputs: int) -> list[GaussianTerm] | None:
    """Expand a kernel into a sum of Gaussian terms; None if it is no such sum."""
    kind = type(kernel)  # not isinstance: Matern is a subclass of RBF, and is no product
    if kind is kernels.RBF:
        return [(1.0, np.broadcast_to(0.5 / np.square(kernel.length_scale), n_inputs))]
    if kind is kernels.ConstantKernel:
        return [(kernel.constant_value, np.zeros(n_inputs))]
    if kind is kernels.WhiteKernel:
        return []  # it plays no part in predictions
    if kind not in (kernels.Sum, kernels.Product):
        return None
    left, right = _gaussian_terms(kernel.k1, n_inputs), _gaussian_terms(kernel.k2, n_inputs)
    if left is None or right is None:
        return None
    if kind is kernels.Sum:
        return left + right
    return [(a * b, theta_a + theta_b) for a, theta_a in left for b, theta_b in right]
