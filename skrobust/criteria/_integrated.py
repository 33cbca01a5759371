"""The integrated prediction error of a design in coded units, and the design where it is least.

With f the density of the noise, the criterion of [1]_ is::

    IRMSE_k = (integral of MSE(u)^(k / 2) f(u)^k du / integral of f(u)^k du)^(1 / k)

It has several forms. The cheapest one whose estimated error meets the tolerance is used:

1. For k = 2 and no feasible region, the trace formula IMSE = 1 - tr(R^-1 A).
2. A weighted sum of the MSE over quadrature nodes, in double precision.
3. The same in double-double arithmetic.
4. For a small problem, and without a gradient, the same in decimal arithmetic.

References
----------
.. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
   Experiments", sections 2 and 5.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from itertools import cycle
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from sklearn.utils import gen_batches

from .._threads import blas_threads_for
from .._typing import Floats
from ..factors._distribution import BetaWarp
from ..factors._measures import sobol_points
from ..factors._region import Region
from ..factors._space import FactorSpace
from . import _decimal
from ._mse import DOUBLE_DOUBLE, DOUBLE_PRECISION, Arithmetic, KrigingError

# An upper bound is accepted as the value if its relative error is below this. The error is only
# estimated to first order, so the tolerance is strict.
RELATIVE_TOLERANCE = 1e-3
_CELLS_PER_BATCH = 2**20  # runs times nodes: 8 MB an array
_LARGEST_STRIDE = 3  # thinning the nodes more than this would cost a percent

# For the search for the best design.
N_SEARCH_NODES = 2**12  # an eighth of those for a reported value, as each step sums over them
# The best spread of the noise levels depends on theta, so the starts vary the transform's alpha.
_START_ALPHAS = (0.5, 0.8, 0.35, 2 / 3)
# The variables are multiplied by this, because L-BFGS-B's first step has length 1, and must not
# throw runs across the cube.
VARIABLE_SCALE = 20.0
_REACH = 1.5  # from the centre, which is 9 sd
# The smooth maximum errs by at most log(n_thetas) / sharpness. A low sharpness is easier to
# minimise, and gives the start for a higher one.
_SHARPNESS = (30.0, 300.0)


class Estimate(NamedTuple):
    """An upper bound of IRMSE_k, its relative error, and the gradient of its logarithm."""

    bound: float
    relative_error: float
    gradient: Floats

    @property
    def is_resolved(self) -> bool:
        """Whether the bound is close enough to be reported as the value."""
        return self.relative_error < RELATIVE_TOLERANCE


Form = Callable[[Floats], Estimate]


class IntegratedError:
    """IRMSE_k for given factors and theta; IMSE is the square of IRMSE_2."""

    def __init__(
        self,
        space: FactorSpace,
        theta: Floats,
        power: float,
        n_nodes: int = 2**15,
        region: Region | None = None,
    ) -> None:
        self.space, self._power, self._n_nodes = space, power, n_nodes
        self._theta, self._region = theta[space.coded_owners], region or Region(space)
        self._measures = space.measures(power)

    @property
    def forms(self) -> list[Form]:
        """The ways to compute it, from the cheapest to the most precise."""
        on_nodes: list[Form] = [
            partial(self._on_nodes, each) for each in (DOUBLE_PRECISION, DOUBLE_DOUBLE)
        ]
        has_trace = self._power == 2 and self._region.is_whole
        return [self._by_trace, *on_nodes] if has_trace else on_nodes

    def __call__(self, runs: Floats) -> Estimate:
        """Return the first estimate that is resolved, or else the most precise."""
        for form in self.forms:
            if (estimate := form(runs)).is_resolved:
                break
        return estimate

    def most_precise(self, runs: Floats) -> Estimate:
        """Estimate as a call does, but fall back on decimal arithmetic, which has no gradient."""
        if (estimate := self(runs)).is_resolved:
            return estimate
        stride = -(-len(runs) * len(self._nodes[0]) // _decimal.MOST_CELLS)
        if stride > _LARGEST_STRIDE:
            return estimate
        nodes, weights = (each[::stride] for each in self._nodes)
        scale = np.sqrt(self._theta)
        mse, nugget_bias = _decimal.mse_and_nugget_bias(runs * scale, nodes * scale)
        return self._integrate(
            weights / weights.sum(), mse, nugget_bias, np.full_like(runs, np.nan)
        )

    def _by_trace(self, runs: Floats) -> Estimate:
        """Use IMSE = 1 - tr(R^-1 A), where A is the elementwise product of kernel integrals.

        The gradient follows from d IMSE = tr(R^-1 A R^-1 dR) - tr(R^-1 dA).
        """
        theta, identity = self._theta, np.eye(len(runs))
        correlation = DOUBLE_PRECISION.correlate(runs * np.sqrt(theta), runs * np.sqrt(theta))
        matrix = correlation + DOUBLE_PRECISION.nugget_per_run * len(runs) * identity
        inverse = linalg.cho_solve(linalg.cho_factor(matrix), identity)
        parts = [
            measure.kernel_integrals(runs[:, block], theta[block])
            for measure, block in self._measures
        ]
        integrals = np.array([np.maximum(integral, 1e-100) for integral, _ in parts])
        total = integrals.prod(axis=0)
        # The rounding in A is multiplied by R^-1, and in the gradient by more.
        rounding = 1e-14 * float(np.linalg.norm(inverse))
        imse = max(1 - float((inverse * total).sum()), 0) + rounding
        by_integral = [
            (derivatives * (inverse * total / integral)).sum(axis=2)
            for integral, (_, derivatives) in zip(integrals, parts, strict=True)
        ]
        pairs = inverse @ total @ inverse * correlation
        by_matrix = 2 * theta * (pairs @ runs - pairs.sum(axis=1, keepdims=True) * runs)
        gradient = (by_matrix - np.vstack(by_integral).T) / imse
        return Estimate(np.sqrt(imse), 10 * rounding / imse, gradient)

    def _on_nodes(self, arithmetic: Arithmetic, runs: Floats) -> Estimate:
        nodes, weights = self._nodes
        scale = np.sqrt(self._theta)
        mse, nugget_bias, gradient = np.empty(len(nodes)), np.empty(len(nodes)), np.zeros_like(runs)
        for batch in gen_batches(len(nodes), max(1, _CELLS_PER_BATCH // len(runs))):
            error = KrigingError(runs * scale, nodes[batch] * scale, arithmetic)
            mse[batch], nugget_bias[batch] = error.mse, error.nugget_bias
            gradient += error.gradient(weights[batch] * error.mse ** (self._power / 2 - 1))
        return self._integrate(weights, mse, nugget_bias, gradient * scale)

    def _integrate(
        self, weights: Floats, mse: Floats, nugget_bias: Floats, gradient: Floats
    ) -> Estimate:
        """Sum over the nodes. The error is taken as the change on removing the nugget's bias."""
        half = self._power / 2
        total = max(float(weights @ mse**half), 1e-300)
        fraction = 1 - float(weights @ (mse - nugget_bias) ** half) / total
        return Estimate(total ** (1 / self._power), fraction / self._power, gradient / (2 * total))

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats]:
        nodes, weights = self._nodes_in_box()
        if self._region.is_whole:
            return nodes, weights
        allowed = self._region.allows_settings(self.space.decode(nodes)[:, self.space.is_control])
        if not allowed.any():
            raise ValueError(
                f"feasible allows too small a part of {self.space.control_names} to integrate "
                "over. Narrow the ranges to the region, or use MaxProLHD."
            )
        return nodes[allowed], weights[allowed] / weights[allowed].sum()

    def _nodes_in_box(self) -> tuple[Floats, Floats]:
        if len(self._measures) == 1:
            table = self._measures[0][0].tabulated()
            return table.points, table.masses
        # Tempering spreads the weights unevenly, which many factors cannot afford.
        n_random = int(np.sum(~self.space.is_control))
        tempering = 1 - 1 / max(n_random, 1.5)
        unit = sobol_points(len(self._theta), self._n_nodes)
        samples = [measure.sample(unit[:, block], tempering) for measure, block in self._measures]
        weights = np.prod([weights / weights.mean() for _, weights in samples], axis=0)
        return np.hstack([nodes for nodes, _ in samples]), weights / weights.sum()


def spread_starts(space: FactorSpace, units: Iterable[Floats]) -> list[Floats]:
    """Turn designs in the unit cube into starts whose noise levels spread differently."""
    pairs = zip(units, cycle(_START_ALPHAS))
    return [space.code(space.from_unit(unit, BetaWarp(alpha))) for unit, alpha in pairs]


def movable_box(space: FactorSpace, runs: Floats, n_fixed: int, reach: float = _REACH) -> Floats:
    """Return the least and greatest coded value of each cell.

    Levels, blends and fixed rows stay put.
    """
    limits = np.clip(space.code(space.support), 0.5 - reach, 0.5 + reach)
    is_held = (space.n_listed > 0) | space.is_part
    is_fixed = is_held[space.coded_owners] | (np.arange(len(runs)) < n_fixed)[:, None]
    return np.where(is_fixed, runs, limits[:, None]).reshape(2, -1)


def best_design(criterion: IntegratedError, starts: Sequence[Floats], n_fixed: int = 0) -> Floats:
    """Minimise the criterion locally from each start, and return the best design reached."""
    ends = [_minimize([criterion], np.ones(1), start, 1.0, n_fixed) for start in starts]
    return min(ends, key=lambda runs: criterion(runs).bound)


def most_efficient_design(
    criteria: Sequence[IntegratedError], starts: Sequence[Floats], n_fixed: int = 0
) -> tuple[Floats, Floats]:
    """Return the maximin-efficient design, and its efficiency for each criterion.

    With C_t the criterion for the t-th theta and C*_t its least value, the design maximises
    ``min over t of C*_t / C_t(design)`` [1]_. Each C*_t is found first. The best of those designs
    is then improved, with the worst ratio smoothed as in `_worst_log_ratio`.

    References
    ----------
    .. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
       Experiments", section 2, which credits the approach to Sacks and others.
    """
    optima = [best_design(criterion, starts, n_fixed) for criterion in criteria]
    if len(criteria) == 1:
        return optima[0], np.ones(1)

    def bounds(runs: Floats) -> Floats:
        return np.array([criterion(runs).bound for criterion in criteria])

    least = np.min([bounds(runs) for runs in optima], axis=0)
    runs = start = max(optima, key=lambda runs: min(least / bounds(runs)))
    for sharpness in _SHARPNESS:  # a smooth maximum, sharpened by stages
        runs = _minimize(criteria, least, runs, sharpness, n_fixed)
    runs = max(start, runs, key=lambda runs: min(least / bounds(runs)))
    return runs, np.minimum(least / bounds(runs), 1)


def _minimize(
    criteria: Sequence[IntegratedError], least: Floats, runs: Floats, sharpness: float, n_fixed: int
) -> Floats:
    """Minimise the worst log ratio of the criteria to their `least` values, from `runs`.

    Each criterion keeps one form throughout a call of L-BFGS-B, so that the objective is smooth. If
    the result needs a more precise form, the search goes on from there in that form.
    """
    space = criteria[0].space
    box = optimize.Bounds(*movable_box(space, runs, n_fixed) * VARIABLE_SCALE)
    indexes = np.full(len(criteria), -1)
    with blas_threads_for(len(runs)):
        while any(box.lb < box.ub) and any(
            (needed := [_form_index(criterion, runs) for criterion in criteria]) > indexes
        ):
            indexes = np.maximum(indexes, needed)
            forms = [each.forms[index] for each, index in zip(criteria, indexes, strict=True)]
            result = optimize.minimize(
                _worst_log_ratio,
                runs.ravel() * VARIABLE_SCALE,
                args=(forms, least, sharpness, runs.shape),
                jac=True,
                bounds=box,
                method="L-BFGS-B",
                options={"ftol": 3e-7, "gtol": 1e-6, "maxiter": 250, "maxls": 8, "maxcor": 30},
            )
            runs = result.x.reshape(runs.shape) / VARIABLE_SCALE
    return np.vstack([runs[:n_fixed], space.code(space.decode(runs[n_fixed:]))])


def _form_index(criterion: IntegratedError, runs: Floats) -> int:
    """Return the index of the cheapest form that resolves this design, or of the last."""
    cheaper = criterion.forms[:-1]
    return next((i for i, form in enumerate(cheaper) if form(runs).is_resolved), len(cheaper))


def _worst_log_ratio(
    flat: Floats, forms: list[Form], least: Floats, sharpness: float, shape: tuple[int, int]
) -> tuple[float, Floats]:
    """Return log(sum_t (C_t / C*_t)^s) / s for the sharpness s, and its gradient."""
    estimates: list[Estimate] = [form(flat.reshape(shape) / VARIABLE_SCALE) for form in forms]
    logs = sharpness * np.log([estimate.bound for estimate in estimates] / least)
    terms = np.exp(logs - logs.max())  # scipy's softmax would cost a good part of each step
    gradient = terms / terms.sum() @ [estimate.gradient.ravel() for estimate in estimates]
    return (logs.max() + np.log(terms.sum())) / sharpness, gradient / VARIABLE_SCALE
