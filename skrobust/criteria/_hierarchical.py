"""The criterion of `RobustDesign`: the integrated mean squared error under an ANOVA kernel.

The kernel is a product over the factors, with an ANOVA weight w::

    k(x, x') = prod_l (1 - w + w exp(-theta_l |x_l - x'_l|^2))

Multiplied out, it has a term for each main effect and interaction, and each further factor in a
term multiplies its variance by w / (1 - w). It is the kernel of [1]_ with tau^2 = w / (1 - w),
scaled to a variance of 1.

With d factors, the variance lies in terms of about d w factors each. So for a fixed w and a growing
d it goes to interactions of ever higher order, and the runs become uncorrelated. Then R is nearly
the identity below, no run makes another redundant, and tr(A) is greatest with all at the noise's
mode. Simulators with many factors are not like that, so w falls as 1 / d from ten factors on.

Let R be the runs' correlation matrix, and r(u) their correlations with a point u. With f the joint
density of uniform settings and the noise::

    IMSE = integral of (1 - r(u)' R^-1 r(u)) f(u) du = 1 - tr(R^-1 A)
    A = integral of r(u) r(u)' f(u) du
    d IMSE = tr(R^-1 A R^-1 dR) - tr(R^-1 dA)

The weight is f, as in the first criterion of [2]_, and not the f^2 of `imse`. Its authors found
that f sends runs far into the tails; `RobustDesign` bounds them.

References
----------
.. [1] Y. Deville, D. Ginsbourger and O. Roustant, the manual of the R package kergp, under
   covANOVA.
.. [2] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
   Experiments", section 2.
"""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from .._typing import Floats
from ..factors._measures import sobol_points
from ..factors._space import FactorSpace

# A typical simulator, in coded units: smoother in the noise than in the controls, mostly additive.
_CONTROL_THETA, _NOISE_THETA, _ANOVA_WEIGHT = 15.0, 5.0, 0.3
_MOST_ORDER = 3.0  # of the typical interaction, d w
_NUGGET = 1e-8  # keeps R invertible where runs coincide
_N_NODES = 128  # for each factor; few are needed, as each integral is over one factor alone


class _Axis(NamedTuple):
    """One factor's coded columns, with its values at the nodes."""

    block: slice
    theta: float
    nodes: Floats


class HierarchicalError:
    """The logarithm of the IMSE, as a function of the design.

    The kernel and the density are both products over the factors, so A is the elementwise product
    of one matrix for each factor. A feasible region makes the controls dependent. Then `settings`,
    a sample from that region, gives the nodes of one joint integral over all the controls.
    """

    def __init__(self, space: FactorSpace, settings: Floats | None = None) -> None:
        self._groups: list[tuple[list[_Axis], Floats]] = []
        self._weight = min(_ANOVA_WEIGHT, _MOST_ORDER / len(space.names))
        joint: list[_Axis] = []
        is_control = space.is_control[space.coded_owners]
        if settings is not None:
            runs = np.tile(space.core[0], (len(settings), 1))  # any noise will do
            runs[:, space.is_control] = settings
            coded = space.code(runs)
        for measure, block in space.measures(1):
            if settings is not None and is_control[block.start]:
                joint.append(_Axis(block, _CONTROL_THETA, coded[:, block]))
                continue
            nodes, weights = measure.sample(sobol_points(measure.width, _N_NODES), 0.5)
            theta = _CONTROL_THETA if is_control[block.start] else _NOISE_THETA
            self._groups.append(([_Axis(block, theta, nodes)], np.sqrt(weights / weights.sum())))
        if settings is not None:
            self._groups.append((joint, np.full(len(settings), len(settings) ** -0.5)))

    def __call__(self, runs: Floats) -> tuple[float, Floats]:
        """Return the logarithm of the error of a design in coded units, and its gradient."""
        terms = [_Terms(runs, self._weight, *group) for group in self._groups]
        matrix = reduce(
            np.multiply, [1 - self._weight + between for each in terms for between in each.between]
        )
        total = reduce(np.multiply, [each.integral for each in terms])
        identity = np.eye(len(runs))
        inverse = linalg.cho_solve(linalg.cho_factor(matrix + _NUGGET * identity), identity)
        by_integrals, by_matrix = inverse * total, inverse @ total @ inverse * matrix
        error, gradient = max(1 - by_integrals.sum(), 0) + _NUGGET, np.empty_like(runs)
        for each in terms:
            for block, gradients in each.gradients(by_matrix, by_integrals):
                gradient[:, block] = gradients
        return float(np.log(error)), gradient / error


class _Terms:
    """The terms of R and of A that belong to one independent group of factors."""

    def __init__(
        self, runs: Floats, weight: float, axes: list[_Axis], root_weights: Floats
    ) -> None:
        self._runs, self._axes, self._root_weights = runs, axes, root_weights
        self._rest = 1 - weight
        self.between = [
            weight * _gaussian(runs[:, a.block], runs[:, a.block], a.theta) for a in axes
        ]
        self._to_nodes = [weight * _gaussian(runs[:, a.block], a.nodes, a.theta) for a in axes]
        self._product = reduce(np.multiply, [self._rest + each for each in self._to_nodes])
        self._features = self._product * root_weights
        self.integral = self._features @ self._features.T

    def gradients(self, by_matrix: Floats, by_integrals: Floats) -> Iterator[tuple[slice, Floats]]:
        """Yield each factor's columns, with the gradient of the IMSE in them.

        `by_matrix` is (R^-1 A R^-1) * R and `by_integrals` is R^-1 * A, with * elementwise.
        """
        by_features = by_integrals / self.integral @ self._features
        for axis, between, to_nodes in zip(self._axes, self.between, self._to_nodes, strict=True):
            own, others = self._runs[:, axis.block], self._product / (self._rest + to_nodes)
            from_runs = _weighted_differences(
                by_matrix * between / (self._rest + between), own, own
            )
            from_nodes = _weighted_differences(
                by_features * (to_nodes * self._root_weights * others), own, axis.nodes
            )
            yield axis.block, 4 * axis.theta * (from_runs - from_nodes)


def _gaussian(first: Floats, second: Floats, theta: float) -> Floats:
    return np.exp(-np.minimum(theta * cdist(first, second, "sqeuclidean"), 100))


def _weighted_differences(weights: Floats, points: Floats, targets: Floats) -> Floats:
    """Return each point's weighted sum of the vectors to the targets."""
    return weights @ targets - weights.sum(axis=1, keepdims=True) * points
