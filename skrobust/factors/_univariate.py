"""Noise with a one-dimensional scipy distribution."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from .._pickling import Parcel
from .._typing import Floats
from ._atoms import tabulated
from ._distribution import Distribution, Rule, moments_of
from ._measures import Table
from ._quantiles import Quantiles
from ._rules import gauss_rule
from ._scipy import Functions, functions_of, impossible, quietly
from ._tails import Tail, pareto_tail

_PROBES = np.linspace(-3, 3, 9)  # scores at which a distribution is checked and compared
# Scores for expectations, beyond which lies a probability of 1e-9. The error of a smooth model
# grows so fast in the tails that design criteria must look farther.
_FINE_SCORES = np.linspace(-6, 6, 1025)
_FAR_SCORES = np.linspace(-9, 9, 2049)
_MOST_ATOMS = 4096  # beyond which the quantiles at the fine scores stand for the atoms
_FEW_ATOMS = 16  # up to this many, a rule lists every atom, even if fewer nodes are asked for
_FEWEST_FOR_A_TAIL = 16  # nodes of a Gauss rule; a long tail draws half of them from the bulk
# The largest fraction of the variance that may lie in extrapolated tails. If that much is misjudged
# by a third, the standard deviation is off by 2%.
_MOST_EXTRAPOLATED = 0.1


class Univariate(Distribution):
    """A checked one-dimensional scipy distribution.

    Whatever scipy cannot evaluate is refused here, so no later call fails. `owner` names the
    factor in error messages.
    """

    def __init__(self, dist: Any, owner: str) -> None:
        self._arguments = dist, owner
        functions = functions_of(dist, owner)
        self.support = np.reshape(functions.support, (2, 1))
        self.description, self.likely_slip = functions.description, functions.likely_slip
        try:
            self._functions = tabulated(functions) if functions.is_discrete else functions
            self._quantiles = Quantiles(self._functions)
            self._check_reach()
            probes = self.from_scores(_PROBES)
            levels = _checked_levels(self._functions, probes)
        except Exception as error:
            raise ValueError(
                f"{owner}: scipy cannot evaluate {self.description} ({type(error).__name__}: "
                f"{error}). Check its parameters, which need not be a mean and a standard "
                "deviation; or draw from it, and use Noise.from_samples."
            ) from error
        if not np.ptp(self._quantiles.values):
            raise impossible(owner)
        # Histograms and tables have no parameters to compare, so their shapes are compared too.
        self._key = (self.description, *probes, *levels)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it never changes

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel(type(self), *self._arguments), ()

    def from_scores(self, scores: Floats) -> Floats:
        """Return the quantiles at standard normal scores."""
        return self._quantiles(scores)

    def to_scores(self, values: Floats) -> Floats:
        """Invert `from_scores`, taking the midpoint of any jump in the distribution function."""
        half_atom = self._mass(values) / 2
        below = quietly(self._functions.cdf, values) - half_atom
        above = quietly(self._functions.sf, values) + half_atom
        return np.where(below <= above, 1, -1) * special.ndtri(np.minimum(below, above))

    @property
    def n_atoms(self) -> float:
        """How many values can occur, leaving out a far tail."""
        return len(self._fine_rule[0]) if self._is_discrete else np.inf

    def rule_size(self, per_axis: int) -> int:
        """Return how many nodes `rule` has."""
        count = len(self._fine_rule[0])
        fewest = _FEWEST_FOR_A_TAIL if self.is_long_tailed else 0
        return count if count <= _FEW_ATOMS else min(count, max(per_axis, fewest))

    @property
    def fine_rule(self) -> Rule:
        """The quantiles at fine scores, or the atoms."""
        return self._fine_rule[0][:, None], self._fine_rule[1]

    def rule(self, per_axis: int) -> Rule:
        """Return a Gauss rule, or the atoms if they are few."""
        return gauss_rule(*self._fine_rule, self.rule_size(per_axis))

    def moments(self) -> tuple[Floats, Floats]:
        """Return the mean and the variance; infinite ones are cut off at normal scores of +-6."""
        values, weights = self._fine_rule
        return moments_of(values[:, None], weights)

    def density(self, values: Floats) -> Floats:
        """Return the density of each row in coded units, or its probability if it is an atom."""
        density = quietly(self._functions.density, values[:, 0])
        return density if self._is_discrete else density * self.coding[1]

    def measure(self, power: float) -> Table:
        """Return the density raised to `power` and normalised, in coded units."""
        values, weights = self._fine_rule if self._is_discrete else self._on_scores(_FAR_SCORES)
        density = self.density(values[:, None])
        usable = np.isfinite(density) & (density > 0)
        tilted = weights[usable] * (density[usable] / density[usable].max()) ** (power - 1)
        return Table(self.code(values[usable, None]), tilted, is_grid=not self._is_discrete)

    def nearest(self, values: Floats) -> Floats:
        """Move each row to one that can occur."""
        if not self._is_discrete:
            return super().nearest(values)
        atoms = self._fine_rule[0]
        return atoms[np.abs(values - atoms).argmin(axis=1), None]

    def optimal_axes(self) -> Distribution | None:
        """Return this distribution, unless its few values leave nothing to optimise."""
        return None if self._is_discrete else self

    def core(self) -> Floats:
        """Return the central 80% of the distribution or, if that is one atom, the likeliest two."""
        core = self.from_scores(special.ndtri([[0.1], [0.9]]))
        if np.ptp(core):
            return core
        values, weights = self._fine_rule
        return np.sort(values[np.argsort(weights)[-2:]])[:, None]

    @cached_property
    def coding(self) -> tuple[Floats, Floats]:
        """The offset and scale of coded units.

        If the variance is infinite, they are those of a normal distribution with the same median
        and interquartile range.
        """
        if np.isfinite(self._variance_beyond):
            return super().coding
        lower, median, upper = self.from_scores(special.ndtri([[0.25], [0.5], [0.75]]))
        # Most of a discrete distribution may sit on one atom, and then its step is the scale.
        scale = 3 * np.where(upper > lower, upper - lower, 1) / special.ndtri(0.75)
        return median - scale / 2, scale

    @property
    def is_heavy_tailed(self) -> bool:
        """Whether the variance is infinite, or lies too far out for the rules to reach."""
        return bool(self._variance_beyond > _MOST_EXTRAPOLATED * self.moments()[1].item())

    @cached_property
    def normal_deviation(self) -> float | None:
        """The standard deviation, if this is a normal distribution about zero."""
        values = self.from_scores(_PROBES)
        deviation = values[-1] / _PROBES[-1]
        is_normal = np.allclose(values, deviation * _PROBES, rtol=0, atol=1e-9 * abs(deviation))
        return float(deviation) if is_normal else None

    @cached_property
    def _tails(self) -> list[Tail]:
        """What lies beyond the least and the greatest quantile that scipy could compute."""
        pairs = zip(self._quantiles.scores[[0, -1]], self.support[:, 0], strict=True)
        return [pareto_tail(self.from_scores, score, end) for score, end in pairs]

    @property
    def _variance_beyond(self) -> float:
        return sum(tail.variance for tail in self._tails)

    @cached_property
    def _fine_rule(self) -> tuple[Floats, Floats]:
        """A fine discretisation of the distribution, from which moments and Gauss rules follow.

        It holds the quantiles at equally spaced normal scores, weighted by the normal density, or
        else the atoms of a discrete distribution. A heavy tail adds one node beyond them.
        """
        values, weights = self._on_scores(_FINE_SCORES)
        if self._functions.atoms:
            atoms, masses = self._functions.atoms
            inside = (atoms >= values[0]) & (atoms <= values[-1])
            if inside.sum() <= _MOST_ATOMS:
                values, weights = atoms[inside], masses[inside]
        for tail in self._tails:
            if tail.node is not None:
                node = tail.node
                if self._is_discrete:
                    node = values[0] + np.rint(node - values[0])
                values = np.append(values, node)
                weights = np.append(weights, tail.probability * weights.sum())
        distinct, position = np.unique(values, return_inverse=True)
        return distinct, np.bincount(position, weights) / weights.sum()

    def _on_scores(self, scores: Floats) -> tuple[Floats, Floats]:
        return self.from_scores(scores), np.exp(-(scores**2) / 2)

    def _mass(self, values: Floats) -> Floats:
        if self._is_discrete:
            return quietly(self._functions.density, values)
        return np.zeros_like(values)

    @property
    def _is_discrete(self) -> bool:
        return self._functions.is_discrete

    def _check_reach(self) -> None:
        scores = self._quantiles.scores
        if not (len(scores) and scores[0] <= _PROBES[0] and scores[-1] >= _PROBES[-1]):
            raise ArithmeticError("the quantiles of its central 99.7% cannot be computed")


def _checked_levels(functions: Functions, values: Floats) -> Floats:
    """Return the distribution function at some values, having tried the other functions too."""
    levels, *others = (quietly(f, values) for f in (functions.cdf, functions.sf, functions.density))
    if any(np.isnan(each).all() for each in (levels, *others)):
        raise ArithmeticError("its distribution function or density is NaN")
    return np.nan_to_num(levels)
