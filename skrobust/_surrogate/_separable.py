"""Grids for a kernel that is a sum of products k(x, x') k(z, z') of controls x and noise z."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.gaussian_process import kernels

from .._typing import Floats
from ..factors._distribution import Rule
from ..kriging._fitted import partial_product
from ..kriging._kernels import Hierarchical
from ._grid import KERNEL_CELLS_PER_CALL, ProcessGrid, batches_of
from ._process import Process

# An amplitude, times kernels that are each a product over the inputs.
Term = tuple[float, list[Hierarchical]]
_NOTHING = b"", np.empty(0)  # no settings, and no control parts


class SeparableKernel:
    """The control and noise parts of the covariances with the runs, as terms by points by runs."""

    def __init__(self, process: Process, terms: list[Term]) -> None:
        self.process, self._terms = process, terms
        self._trained = np.asarray(process.gpr.X_train_, dtype=float)
        self.any_setting = process.space.support[:1, process.space.is_control]
        self._last = _NOTHING

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": _NOTHING}

    def noise_parts(self, nodes: Floats) -> Floats:
        """Return the noise part at each node, with the amplitudes."""
        space, amplitudes = self.process.space, np.array([each for each, _ in self._terms])
        runs = space.cross(self.any_setting, nodes)
        return amplitudes[:, None, None] * self._parts(runs, ~space.is_control)

    def control_parts(self, settings: Floats, any_node: Floats) -> Floats:
        """Return the control part at each setting. It is kept, as each grid asks for it in turn."""
        space, (key, parts) = self.process.space, self._last
        if key != settings.tobytes():
            parts = self._parts(space.cross(settings, any_node), space.is_control)
            self._last = settings.tobytes(), parts
        return parts

    def _parts(self, runs: Floats, columns: np.ndarray) -> Floats:
        inputs = self.process.encode(runs)
        parts = np.ones((len(self._terms), len(inputs), len(self._trained)))
        for part, (_, factors) in zip(parts, self._terms, strict=True):
            for kernel in factors:
                part *= partial_product(kernel, inputs, self._trained, columns)
        return parts


class SeparableGrid(ProcessGrid):
    """Uses k((x, z), (x', z')) = k(x, x') k(z, z'), which makes a table one matrix product."""

    def __init__(self, kernel: SeparableKernel, rule: Rule) -> None:
        super().__init__(kernel.process.space, kernel.process, rule)
        self._kernel, self._noise_parts = kernel, kernel.noise_parts(self.nodes)
        weighted = np.hstack(self._noise_parts * self.process.gpr.alpha_)
        # The coefficients of a smooth fit are huge and cancel. Taking each node's difference from
        # one of them keeps that rounding out of the variance.
        self._reference = weighted[np.argmax(self.weights)].copy()
        self._differences = np.ascontiguousarray((weighted - self._reference).T)
        self._priors: dict[ProcessGrid, Floats] = {}

    def with_runs(self, settings: Floats) -> Floats:
        """Return covariances with the training runs, as settings by nodes by runs."""
        return np.einsum("tsr,tnr->snr", self._control_parts(settings), self._noise_parts)

    def with_nodes(self, settings: Floats, other: ProcessGrid) -> Floats:
        """Return covariances with the nodes of `other`, which are the same at every setting."""
        if other not in self._priors:
            self._priors[other] = super().with_nodes(self._kernel.any_setting, other)
        return self._priors[other]

    def shifted(self, settings: Floats, changes: Floats) -> Floats:
        """Return `latent` with changes to the runs' coefficients, as settings by draws by runs."""
        tables = self.latent(settings)[:, None]
        for controls, noise in zip(self._control_parts(settings), self._noise_parts, strict=True):
            term = (changes * controls[:, None]).reshape(-1, changes.shape[-1]) @ noise.T
            term = term.reshape(*changes.shape[:2], -1)
            tables = np.add(term, tables, out=term)
        return tables

    def _raw_tables(self, settings: Floats) -> Iterator[Floats]:
        # The controls of several tables are encoded at once, as a pipeline is slow to call.
        batches = batches_of(settings, self.nodes)
        size = batches[0].stop * max(
            1, KERNEL_CELLS_PER_CALL // len(self._reference) // batches[0].stop
        )
        for start in range(0, len(settings), size):
            parts = np.hstack([*self._control_parts(settings[start : start + size])])
            for batch in batches_of(parts, self.nodes):
                table = parts[batch] @ self._differences
                table += (parts[batch] @ self._reference)[:, None]
                yield table

    def _control_parts(self, settings: Floats) -> Floats:
        return self._kernel.control_parts(settings, self.nodes[:1])


def separable_kernel(process: Process) -> SeparableKernel | None:
    """Return the process's kernel in two parts, if it has them."""
    # Internal noise moves the controls, so that the two parts no longer separate.
    if not process.keeps_columns or process.space.internals:
        return None
    terms = product_terms(process.gpr.kernel_)
    return SeparableKernel(process, terms) if terms else None


def product_terms(kernel: kernels.Kernel) -> list[Term] | None:
    """Expand a kernel into a sum of products over the inputs; None if it is no such sum."""
    kind = type(kernel)  # not isinstance: Matern is a subclass of RBF, and is no product
    if kind is Hierarchical:
        return [(1.0, [kernel])]
    if kind is kernels.RBF:
        return [(1.0, [Hierarchical(kernel.length_scale, share=1.0)])]
    if kind is kernels.ConstantKernel:
        return [(kernel.constant_value, [])]
    if kind is kernels.WhiteKernel:
        return []  # it plays no part in predictions
    if kind not in (kernels.Sum, kernels.Product):
        return None
    left, right = product_terms(kernel.k1), product_terms(kernel.k2)
    if left is None or right is None:
        return None
    if kind is kernels.Sum:
        return left + right
    return [(a * b, ours + theirs) for a, ours in left for b, theirs in right]
