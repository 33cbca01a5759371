"""A model on a grid: a row for each control setting, a column for each noise node."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from sklearn.gaussian_process import kernels

from .._typing import Floats
from ..factors._distribution import Rule
from ..factors._space import FactorSpace
from ..kriging._kernels import Hierarchical, without_trend
from ..kriging._trend import Trend
from ._posterior import Errors, Paths, flat
from ._process import KERNEL_CELLS_PER_CALL, Process

_CELLS_PER_TABLE = 2**16  # a table of this size stays in the processor's cache
_MOST_CELLS_HELD = 2**25  # of a separable grid, which has them twice: 540 MB
# An amplitude, times kernels that are each a product over the inputs.
Term = tuple[float, list[Hierarchical]]
_NOTHING = b"", np.empty(0)  # no settings, and no control parts


class Grid:
    """Tabulates a model's `predict` and its `paths` on every pair of setting and node."""

    def __init__(
        self,
        space: FactorSpace,
        rule: Rule,
        predict: Callable[[Floats], Floats],
        paths: Callable[[Floats, Floats], Paths],
    ) -> None:
        self.space, self.rule, (self.nodes, self.weights) = space, rule, rule
        self._predict, self._paths = predict, paths

    def table(self, settings: Floats) -> Floats:
        """Return the predicted responses."""
        return np.vstack(list(self.tables(settings)))

    def tables(self, settings: Floats) -> Iterator[Floats]:
        """Yield the predicted responses, for a few settings at a time."""
        for batch in batches_of(settings, self.nodes):
            # Node by node, as a kernel is quicker where a run differs little from the one before.
            runs = self.space.realise(settings[batch], self.nodes[:, None])
            yield self._predict(flat(runs)).reshape(len(self.nodes), -1).T.copy()

    def draws(self, settings: Floats, inducing: "Grid", scores: Floats) -> Floats:
        """Return paths that are exact on the `inducing` grid, as draws by settings by nodes."""
        paths = self._paths(inducing.runs(settings), scores)
        return paths.at_inducing() if inducing is self else paths(self.runs(settings))

    def runs(self, settings: Floats) -> Floats:
        """Return the simulator's inputs, as settings by nodes by factors."""
        return self.space.realise(settings[:, None], self.nodes)


def batches_of(settings: Floats, nodes: Floats) -> list[slice]:
    """Return the rows of each table that `Grid.tables` yields."""
    size = max(1, _CELLS_PER_TABLE // len(nodes))
    return [slice(start, start + size) for start in range(0, len(settings), size)]


class SeparableKernel:
    """The control and noise parts of the covariances with the runs, as terms by points by runs.

    A trend is two last terms: its part in the controls times 1, and 1 times its part in the noise.
    """

    def __init__(self, process: Process, terms: list[Term], trend: Trend | None) -> None:
        self.process, self._terms, self._trend = process, terms, trend
        self._n_terms = len(terms) + 2 * bool(trend)
        self._trained = np.asarray(process.gpr.X_train_, dtype=float)
        self.any_setting = process.space.support[:1, process.space.is_control]
        self._last = _NOTHING

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": _NOTHING}

    def can_hold(self, rule: Rule) -> bool:
        """Tell whether the noise parts of a rule leave memory enough."""
        return self._n_terms * len(self._trained) * len(rule[1]) <= _MOST_CELLS_HELD

    def noise_parts(self, nodes: Floats) -> Floats:
        """Return the noise part at each node, with the amplitudes."""
        space = self.process.space
        parts = self._parts(space.cross(self.any_setting, nodes), space.is_noise, -1)
        parts[: len(self._terms)] *= np.array([each for each, _ in self._terms])[:, None, None]
        return parts

    def control_parts(self, settings: Floats, any_node: Floats) -> Floats:
        """Return the control part at each setting. It is kept, as each grid asks for it in turn."""
        space, (key, parts) = self.process.space, self._last
        if key != settings.tobytes():
            parts = self._parts(space.cross(settings, any_node), ~space.is_noise, -2)
            self._last = settings.tobytes(), parts
        return parts

    def added_variances(self, settings: Floats, any_node: Floats) -> Floats:
        """Return what each setting adds to every prior covariance, over `any_setting`."""
        if not self._trend:
            return np.zeros(len(settings))
        runs = np.vstack(
            [self.process.space.cross(x, any_node) for x in (self.any_setting, settings)]
        )
        variances = self._trend.diag(self.process.encode(runs))
        return variances[1:] - variances[0]

    def _parts(self, runs: Floats, columns: np.ndarray, trend_term: int) -> Floats:
        inputs = self.process.encode(runs)
        parts = np.ones((self._n_terms, len(inputs), len(self._trained)))
        if self._trend:
            parts[trend_term] = self._trend.within(columns)(inputs, self._trained)
        for part, (_, factors) in zip(parts, self._terms, strict=False):
            for kernel in factors:
                part *= kernel._between(inputs, self._trained, columns)
        return parts


class SeparableGrid(Grid):
    """The same tables, for a kernel that is a sum of products k(x, x') k(z, z').

    A table is then one matrix product of a part for the controls x and a part for the noise z.
    """

    def __init__(self, kernel: SeparableKernel, rule: Rule) -> None:
        self._kernel, self._process = kernel, kernel.process
        self.space, self.rule, (self.nodes, self.weights) = self._process.space, rule, rule
        self._noise_parts = kernel.noise_parts(self.nodes)
        weighted = np.hstack(self._noise_parts * self._process.gpr.alpha_)
        # The coefficients of a smooth fit are huge and cancel. Taking each node's difference from
        # one of them keeps that rounding out of the variance.
        self._reference = weighted[np.argmax(self.weights)].copy()
        self._differences = np.subtract(weighted, self._reference, out=weighted).T
        self._priors: dict[Grid, Floats] = {}

    def tables(self, settings: Floats) -> Iterator[Floats]:
        """Yield the predicted responses, for a few settings at a time."""
        return map(self._process.decode, self._means(settings))

    def draws(self, settings: Floats, inducing: Grid, scores: Floats) -> Floats:
        """Return paths that are exact on the `inducing` grid, as draws by settings by nodes."""
        assert isinstance(inducing, SeparableGrid)
        controls = self._kernel.control_parts(settings, self.nodes[:1])
        with_runs = np.einsum("tsr,tnr->snr", controls, inducing._noise_parts)
        added = self._kernel.added_variances(settings, self.nodes[:1])[:, None, None]
        errors = Errors(self._process, inducing._prior(inducing) + added, with_runs, scores)
        if inducing is self:
            draws = errors.at_inducing
        else:
            on_inducing, on_runs = errors.weights
            draws = on_inducing @ self._prior(inducing).T + added * on_inducing.sum(
                -1, keepdims=True
            )
            for own, noise in zip(controls, self._noise_parts, strict=True):
                draws += (flat(on_runs * own[:, None]) @ noise.T).reshape(draws.shape)
        means = np.vstack(list(self._means(settings)))[:, None]
        return self._process.responses(means, draws).swapaxes(0, 1)

    def _prior(self, other: Grid) -> Floats:
        """Return covariances with the nodes of `other`. Only a trend's depend on the setting."""
        if other not in self._priors:
            runs = (each.runs(self._kernel.any_setting)[0] for each in (self, other))
            self._priors[other] = self._process.gpr.kernel_(*map(self._process.encode, runs))
        return self._priors[other]

    def _means(self, settings: Floats) -> Iterator[Floats]:
        # The controls of several tables are encoded at once, as a pipeline is slow to call.
        size = batches_of(settings, self.nodes)[0].stop
        size *= max(1, KERNEL_CELLS_PER_CALL // len(self._reference) // size)
        for start in range(0, len(settings), size):
            own = self._kernel.control_parts(settings[start : start + size], self.nodes[:1])
            parts = np.hstack([*own])
            for batch in batches_of(parts, self.nodes):
                table = parts[batch] @ self._differences
                table += (parts[batch] @ self._reference)[:, None]
                yield table


def separable_kernel(process: Process) -> SeparableKernel | None:
    """Return the process's kernel in two parts, if it has them."""
    # Internal noise moves the controls, so that the two parts no longer separate.
    if not process.keeps_columns or process.space.statistical:
        return None
    kernel, trend = without_trend(process.gpr.kernel_)
    terms = product_terms(kernel)
    return SeparableKernel(process, terms, trend) if terms else None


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
