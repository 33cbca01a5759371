"""Scatter that no factor explains, as one more source of noise.

On the scale of its process, a run is f(x) + exp(v(x) / 2) h(u). Here f is the smooth response, v
the log variance, h the scatter's standardised quantile function, and u a standard normal score.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from .._typing import Floats, Integers
from ._log_variance import fit_log_variance
from ._model import FittedSurrogate, Residuals, Surrogate
from ._process import Process, replicate_groups
from ._shape import Shape, fit_shape

_ROUNDING = 1e-5  # of the response's spread: what the least nugget leaves
_LEAST_SHOWN = 1e-4  # of the same; few models fit even a smooth response more closely
_NEGLIGIBLE = 0.05  # of the noise's usual effect, whose standard deviation it raises by 0.1%
_N_SETTINGS, _N_NODES = 16, 64  # on which that effect is judged, as its rough size will do
_AGREEMENT = 0.01  # of the scatter's standard deviation; by chance, one pair in 180 is so close
_N_REPEATS_WITH_TIES = 3  # if a third of all repeats tie by chance, these all do one time in 27
_LEAST_FREEDOM = 0.2  # a run with less is mostly fitted, and says little of the scatter's shape
_FEWEST_FOR_SHAPE = 20  # runs; fewer could not show that it is not normal
# Of an eigenvalue of the correlations. It keeps a matrix that was estimated pair by pair regular.
_LEAST_EIGENVALUE = 1e-6


@dataclass(frozen=True, eq=False)
class Scatter:
    """The scatter of one surrogate, on the scale of its `process` if it has one."""

    log_variance: Surrogate
    shape: Shape = field(default_factory=Shape)
    # The normal scores of the standardised residuals, by the runs' positions in the whole table.
    scores: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    process: Process | None = None

    def added_to(self, values: Floats, log_variances: Floats, scores: Floats) -> Floats:
        """Return the responses that scatter about these smooth ones, for these normal scores."""
        errors = np.exp(log_variances / 2) * self.shape(scores)
        return self.process.moved(values, errors) if self.process else values + errors


def shows_scatter(surrogate: FittedSurrogate) -> bool:
    """Tell whether the runs scatter about a smooth fit by enough to add to the noise's effect."""
    if (scatter := surrogate.relative_scatter) < _LEAST_SHOWN:
        return False
    space, (nodes, weights) = surrogate.space, surrogate.space.nodes(_N_NODES, True)
    settings = surrogate.runs[:: surrogate.n_runs // _N_SETTINGS + 1, space.is_control]
    table = surrogate.predict(space.cross(settings, nodes)).reshape(len(settings), -1)
    deviations = np.sqrt((table - (table @ weights)[:, None]) ** 2 @ weights)
    return bool(scatter * surrogate.spread > _NEGLIGIBLE * np.median(deviations))


def repeats_needed(runs: Floats, y: Floats) -> int:
    """Return how many repeats must agree to show that a response has no scatter.

    One will do, unless different runs tie, as counts and rounded readings do by chance.
    """
    distinct = np.unique(np.column_stack([runs, y]), axis=0)[:, -1]
    return 1 if len(np.unique(distinct)) == len(distinct) else _N_REPEATS_WITH_TIES


def repeats_agree(runs: Floats, y: Floats, deviation: float) -> bool:
    """Tell whether any repeats are far closer than scatter of this standard deviation would be."""
    spans = pd.Series(y).groupby(replicate_groups(runs)).agg(np.ptp)
    return bool(spans.max() <= _AGREEMENT * deviation)


def learn_scatter(surrogate: FittedSurrogate, rows: Integers, is_expected: bool) -> Scatter | None:
    """Return the model of a surrogate's scatter, or None if its runs show none.

    `rows` has the runs' positions in the whole table. A regressor that is no Gaussian process shows
    scatter only in replicates. Without those, if it `is_expected`, it is the left-out error.
    """
    residuals = surrogate.residuals
    if is_expected and not (surrogate.has_posterior or surrogate.has_replicates):
        observed, predicted, _ = surrogate.left_out
        residuals = Residuals(observed - predicted, np.ones(len(rows)))
    elif surrogate.relative_scatter < _ROUNDING:
        return None
    if residuals is None or not residuals.values.any():
        return None
    values, freedoms, process = residuals
    log_variance = fit_log_variance(surrogate.space, surrogate.runs, values, freedoms)
    is_free = freedoms > _LEAST_FREEDOM
    variances = freedoms * np.exp(log_variance.predict(surrogate.runs))
    standardised = pd.Series(values[is_free] / np.sqrt(variances[is_free]), rows[is_free])
    shape = fit_shape(standardised.to_numpy()) if is_free.sum() >= _FEWEST_FOR_SHAPE else Shape()
    scores = special.ndtri(standardised.rank() / (len(standardised) + 1))
    return Scatter(log_variance, shape, scores, process)


def correlation_root(scatters: Sequence[Scatter]) -> Floats:
    """Return R, such that R u has the dependence of these scatters, for independent scores u.

    This is a Gaussian copula, with the correlations of the residuals' normal scores.
    """
    scores = pd.concat([each.scores for each in scatters], axis=1)
    correlations = scores.corr(min_periods=3).fillna(0).to_numpy(copy=True)
    np.fill_diagonal(correlations, 1)
    eigenvalues, axes = np.linalg.eigh(correlations)
    root = axes * np.sqrt(np.maximum(eigenvalues, _LEAST_EIGENVALUE)) @ axes.T
    return root / np.linalg.norm(root, axis=1, keepdims=True)
