"""The columns of a response, from the scalar models that they rest on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._typing import Floats
from ._curve import PointSurrogate
from ._model import Surrogate, Surrogates

Tables = Mapping[Surrogate, Floats]  # each part's values, in shapes that broadcast together


@dataclass(frozen=True, eq=False)
class Combination:
    """Gives ``offsets + sum_k term_k loadings[k]``, with the columns along a new last axis."""

    terms: Sequence[Surrogate]
    offsets: Floats
    loadings: Floats | None = None  # None stands for the identity

    @property
    def parts(self) -> list[Surrogate]:
        """All the models that it rests on: the terms, and the log variance of any one's scatter."""
        variances = [each.scatter.log_variance for each in self.terms if each.scatter]
        return list(dict.fromkeys([*self.terms, *variances]))

    def __call__(self, tables: Tables, scores: Tables) -> Floats:
        """Return the columns, given the parts' values and the normal scores of any scatter."""
        stacked = self.stacked_terms(tables, scores)
        if self.loadings is not None:
            flat = stacked.reshape(-1, len(self.terms)) @ self.loadings
            stacked = flat.reshape(*stacked.shape[:-1], -1)
        stacked += self.offsets
        return stacked

    def stacked_terms(self, tables: Tables, scores: Tables) -> Floats:
        """Return the terms along a new last axis, with their scatter if it has `scores`."""
        values = [
            each.scatter.added_to(tables[each], tables[each.scatter.log_variance], scores[each])
            if each.scatter and each in scores
            else tables[each]
            for each in self.terms
        ]
        return np.stack(np.broadcast_arrays(*values), axis=-1)

    def averaged(self) -> "Combination":
        """Return one column: the mean of these."""
        return Combination(self.terms, self.offsets.mean()[None], self.matrix.mean(1)[:, None])

    def compressed(self, targets: Floats | float = 0.0) -> "Combination":
        """Return fewer columns, whose mean square is that of these columns less their targets.

        With the terms c and the QR decomposition [offsets - targets, loadings'] = Q R, the columns
        are Q R (1, c)'. As Q is orthonormal, R (1, c)' has the same sum of squares.
        """
        if self.loadings is None:
            return replace(self, offsets=self.offsets - targets)
        root = np.linalg.qr(np.vstack([self.offsets - targets, self.loadings]).T, mode="r")
        root *= np.sqrt(len(root) / len(self.offsets))
        return Combination(self.terms, root[:, 0], root[:, 1:].T)

    @property
    def matrix(self) -> Floats:
        """The loadings, as terms by columns."""
        return np.eye(len(self.terms)) if self.loadings is None else self.loadings


def combination_of(columns: Sequence[Surrogate]) -> Combination:
    """Return the combination that gives these columns: one number, or points of one curve."""
    points = [each for each in columns if isinstance(each, PointSurrogate)]
    if not points:
        return Combination(columns, np.zeros(len(columns)))
    curve, positions = points[0].curve, [each.position for each in points]
    return Combination(curve.parts, curve.offsets[positions], curve.loadings[:, positions])


def predict_columns(surrogates: Surrogates, runs: Floats) -> Floats:
    """Return the smooth predictions, as runs by columns. Each component is predicted once."""
    combinations = [combination_of([each]) for each in surrogates.values()]
    terms = {term for each in combinations for term in each.terms}
    tables = {term: term.predict(runs) for term in terms}
    return np.hstack([each(tables, {}) for each in combinations])
