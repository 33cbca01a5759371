"""A model's errors in parts whose knobs are set by their own responses.

A real part is trimmed on its true response, and not on the prediction. So if the aimed response t
errs by e_t at the run r0 where the knob u is set, the knob moves by -e_t(r0) / (dt/du), and any
response f errs at the run r by

    e_f(r) - (df/du)(r) / (dt/du)(r0) e_t(r0).

For f = t that is a contrast, and far surer than t itself. With several knobs the ratio is that of
their Jacobians. A knob at an end of its range cannot move, and takes out nothing. One with steps
counts as continuous: an error then changes which step a part gets, and not what is left over.
This linearisation is the package's own.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from sklearn.utils import gen_batches

from .._typing import Floats
from ..factors import Adjustment
from ..factors._scales import Range
from ._posterior import Marginals, Paths, ProcessErrors, Update, flat, jittered_cholesky
from ._process import Process

_STEP = 0.01  # of a knob's range, for its slopes
# Of two standardised slopes. A greater one shows a knob that has all but lost its hold.
_LARGEST_RATIO = 10.0
_BLOCK = 32  # pairs of points whose kernel is found at once, as the diagonal of a square

Term = tuple[Floats, Floats]  # inputs of a process, and a weight on its error at each


class _Contrasts:
    """The errors of a process at some runs, as sums of terms in it and in the `aimed` ones."""

    def __init__(self, process: Process, aimed: Mapping[Adjustment, Process], runs: Floats) -> None:
        inputs, space = process.encode(runs), process.space
        self.means = process.means(inputs)
        self.where_set = [space.where_set(knob, runs) for knob in aimed]
        self.ratios = self._ratios(process, aimed, runs)
        self.terms: dict[int, tuple[Process, list[Term]]] = {
            id(process): (process, [(inputs, np.ones(len(runs)))])
        }
        for other, own, ratios in zip(aimed.values(), self.where_set, self.ratios.T, strict=True):
            self.terms.setdefault(id(other), (other, []))[1].append((other.encode(own), -ratios))

    def _ratios(
        self, process: Process, aimed: Mapping[Adjustment, Process], runs: Floats
    ) -> Floats:
        """Return df/du times the inverse of dt/du, over the knobs that can move."""
        names, knobs = process.space.names, list(aimed)
        coded = [Range.code(each._scale, runs[:, names.index(each.name)]) for each in knobs]
        is_free = np.abs(np.column_stack(coded) - 0.5) < 0.5 - 1e-9

        def slopes(of: Process, at: Floats) -> Floats:
            moved = np.repeat(at[:, None], 1 + len(knobs), axis=1)
            for position, (knob, own) in enumerate(zip(knobs, coded, strict=True), 1):
                steps = np.where(own < 0.5, _STEP, -_STEP)
                moved[:, position, names.index(knob.name)] = Range.decode(knob._scale, own + steps)
            means = of.means(of.encode(flat(moved))).reshape(len(at), -1)
            return (means[:, 1:] - means[:, :1]) * is_free

        jacobians = np.stack(list(map(slopes, aimed.values(), self.where_set)), axis=-1)
        jacobians = jacobians * is_free[:, None] + np.eye(len(knobs)) * (~is_free[:, None] + 1e-12)
        ratios = np.linalg.solve(jacobians, slopes(process, runs)[..., None])[..., 0]
        return ratios.clip(-_LARGEST_RATIO, _LARGEST_RATIO)

    @cached_property
    def _whitened(self) -> Floats:
        """L^-1 K(X, .) of each contrast, for one process after another."""
        return np.hstack(
            [
                each.whiten(
                    np.sum([w[:, None] * each.gpr.kernel_(x, each.gpr.X_train_) for x, w in own], 0)
                )
                for each, own in self.terms.values()
            ]
        )

    def covariances(self, rows: slice, other: "_Contrasts", columns: slice) -> Floats:
        """Return those between some of these, and some of another's."""
        total = -self._whitened[rows] @ other._whitened[columns].T
        for (each, ours), (_, theirs) in zip(
            self.terms.values(), other.terms.values(), strict=True
        ):
            for x, w in ours:
                for y, v in theirs:
                    total += w[rows, None] * each.gpr.kernel_(x[rows], y[columns]) * v[columns]
        return total

    def deviations(self) -> Floats:
        """Return the standard deviation of each."""
        variances = -np.einsum("ij,ij->i", self._whitened, self._whitened)
        for each, own in self.terms.values():
            kernel = each.gpr.kernel_
            for position, (x, w) in enumerate(own):
                variances += w**2 * (kernel.diag(x) - each.white_noise)
                for y, v in own[:position]:
                    paired = [kernel(x[i], y[i]).diagonal() for i in gen_batches(len(x), _BLOCK)]
                    variances += 2 * w * v * np.concatenate(paired)
        return np.sqrt(np.maximum(variances, 0))


class TrimmedErrors(ProcessErrors):
    """The errors of a process, less what the knobs take out. Each knob aims one of `aimed`."""

    def __init__(self, process: Process, aimed: Mapping[Adjustment, Process]) -> None:
        super().__init__(process)
        self._aimed = aimed

    def contrasts(self, runs: Floats) -> _Contrasts:
        """Return the errors at runs along all but the last axis."""
        return _Contrasts(self.process, self._aimed, flat(runs))

    def marginals(self, runs: Floats) -> Marginals:
        """Return the posterior at each run by itself."""
        contrasts = self.contrasts(runs)
        return Marginals(self.process, contrasts.means, contrasts.deviations())

    def paths(self, inducing: Floats, scores: Floats) -> Paths:
        """Return joint draws, as functions that hold near each set of `inducing` runs."""
        return _TrimmedPaths(self, inducing, scores)

    def updated(
        self, points: Floats, runs: Floats, scatter: Floats, shares: Floats | float
    ) -> Update:
        """Return what each run would do to the predictions, by its value of this process alone."""
        update, contrasts = super().updated(points, runs, scatter, shares), self.contrasts(points)
        for other, own, ratios in zip(
            self._aimed.values(), contrasts.where_set, contrasts.ratios.T, strict=True
        ):
            if other is self.process:
                update.subtract(super().updated(own[None], runs, scatter, shares), ratios)
        return update


class _TrimmedPaths(Paths):
    """Paths as for any process, with the covariances of the contrasts in place of its own."""

    def __init__(self, errors: TrimmedErrors, inducing: Floats, scores: Floats) -> None:
        self._process, self._contrasts_at, self._scores = errors.process, errors.contrasts, scores
        self._at_inducing = own = errors.contrasts(inducing)
        self._sets = list(gen_batches(len(own.means), inducing.shape[1]))
        covariances = np.array([own.covariances(rows, own, rows) for rows in self._sets])
        prior = self._process.gpr.kernel_.diag(self._process.encode(inducing[0, :1]))
        self._roots = jittered_cholesky(covariances, prior.item())

    def at_inducing(self) -> Floats:
        """Return the responses at the inducing runs, as draws by sets by runs."""
        means = self._at_inducing.means.reshape(len(self._sets), 1, -1)
        return self._process.responses(means, self._scores.T @ self._roots.mT).swapaxes(0, 1)

    def __call__(self, runs: Floats) -> Floats:
        """Return the responses at some runs for each set, as draws by sets by runs."""
        own, tables = self._contrasts_at(runs), []
        batches = gen_batches(len(own.means), runs.shape[1])
        for rows, columns, weights in zip(batches, self._sets, self._weights, strict=True):
            errors = weights @ own.covariances(rows, self._at_inducing, columns).T
            tables.append(self._process.responses(own.means[rows], errors))
        return np.stack(tables, axis=1)

    @cached_property
    def _weights(self) -> Floats:
        return np.array([solve_triangular(root.T, self._scores).T for root in self._roots])
