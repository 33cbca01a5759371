"""The interface of every distribution of noise.

A distribution is a function of independent standard normal variables, the normal scores. In one
dimension the score z gives the value F^-1(Phi(z)). A rule is a quadrature rule: nodes, and weights
that sum to one. An atom is a value with positive probability.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from functools import cached_property

import numpy as np
from scipy import special

from .._typing import Floats
from ._measures import Measure
from ._scales import Range
from ._tails import MOST_UNREACHED, far_share, quantiles
from ._warp import Warp

Rule = tuple[Floats, Floats]  # nodes, a row each, and weights that sum to one

_USUAL_REACH = 0.008  # the probability beyond each end of thirty double-transformed levels


class Distribution(ABC):
    """The joint distribution of one or more columns. It compares by value."""

    description: str
    support: Floats  # two rows: the least and the greatest values
    scale = Range(-np.inf, np.inf)
    likely_slip = ""  # what seems to be wrong with the parameters, if anything
    _key: Hashable

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Distribution) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.support.shape[1]

    @property
    def is_heavy_tailed(self) -> bool:
        """Whether the variance is infinite, or lies too far out for the rules to reach."""
        return False

    @cached_property
    def is_long_tailed(self) -> bool:
        """Whether this is one number with a variance, much of which lies far beyond its bulk."""
        if self.width > 1 or self.is_heavy_tailed or self.scale.labels:
            return False
        nodes, weights = self.fine_rule
        bulk = quantiles(nodes[:, 0], weights, [_USUAL_REACH, 1 - _USUAL_REACH])
        return far_share(nodes[:, 0], weights, *bulk) > MOST_UNREACHED

    @abstractmethod
    def from_scores(self, scores: Floats) -> Floats:
        """Map independent standard normal scores to values with this distribution."""

    @abstractmethod
    def to_scores(self, values: Floats) -> Floats:
        """Invert `from_scores`."""

    @abstractmethod
    def rule_size(self, per_axis: int) -> int:
        """Return how many nodes `rule` has."""

    @abstractmethod
    def rule(self, per_axis: int) -> Rule:
        """Return a rule that integrates smooth functions, with about `per_axis` nodes an axis."""

    @property
    def fine_rule(self) -> Rule:
        """A rule that can stand for the distribution. By default, `rule` lists it whole."""
        return self.rule(0)

    @abstractmethod
    def moments(self) -> tuple[Floats, Floats]:
        """Return the mean vector and the covariance matrix."""

    @abstractmethod
    def density(self, values: Floats) -> Floats:
        """Return the density of each row in coded units, or its probability if it is an atom."""

    @abstractmethod
    def measure(self, power: float) -> Measure:
        """Return the density raised to `power` and normalised, in coded units."""

    def from_unit(self, unit: Floats, warp: Warp) -> Floats:
        """Map levels in [0, 1] to normal scores by `warp`, and those to values."""
        with np.errstate(invalid="ignore"):  # infinite scores; the caller names their rows
            return self.from_scores(warp.to_scores(unit))

    def to_unit(self, values: Floats, warp: Warp) -> Floats:
        """Invert `from_unit`."""
        return warp.to_unit(self.to_scores(values))

    def draw(self, unit: Floats, inflation: float = 1.0) -> Rule:
        """Map points of the unit cube to an importance sample, with unnormalised weights.

        With z = Phi^-1(u) and s the `inflation`, a node has the scores s z. Its weight is the ratio
        of the N(0, 1) density to the N(0, s^2) density there, which is proportional to
        ``exp((1 - s^2) |z|^2 / 2)``. So s > 1 puts more nodes in the tails, and s = 1 gives a plain
        sample.
        """
        scores = special.ndtri(unit)
        weights = np.exp((1 - inflation**2) * (scores**2).sum(axis=1) / 2)
        return self.from_scores(np.clip(inflation * scores, -7, 7)), weights

    @cached_property
    def median(self) -> Floats:
        """Each column's median; between two atoms if half the probability lies on either side."""
        return self.from_scores(np.outer([-1e-9, 1e-9], np.ones(self.width))).mean(axis=0)

    @property
    def n_atoms(self) -> float:
        """How many values can occur."""
        return np.inf

    def nearest(self, values: Floats) -> Floats:
        """Return, for each row, the nearest value in the support."""
        return np.clip(values, *self.support)

    def support_points(self, count: int, rng: np.random.Generator) -> Floats | None:
        """Return support points for a noise array, or None to use a transformed hypercube."""
        return None

    def optimal_axes(self) -> "Distribution | None":
        """Return the univariate distribution for which the hybrid transform optimises a column.

        None means that there is no density to optimise for.
        """
        return None

    def core(self) -> Floats:
        """Return two rows: each column's mean +- 1.28 sd, the central 80% of a normal."""
        return self.coding[0] + self.coding[1] * (0.5 + np.array([[-1.28], [1.28]]) / 6)

    @cached_property
    def coding(self) -> tuple[Floats, Floats]:
        """The offset and scale that map mean - 3 sd to 0, and mean + 3 sd to 1."""
        mean, covariance = self.moments()
        deviation = np.sqrt(covariance.diagonal())
        return mean - 3 * deviation, 6 * deviation

    def code(self, values: Floats) -> Floats:
        """Map the user's units to coded units."""
        return (values - self.coding[0]) / self.coding[1]

    def decode(self, coded: Floats) -> Floats:
        """Invert `code`, onto values that can occur."""
        return self.nearest(self.coding[0] + self.coding[1] * coded)


def moments_of(nodes: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the mean vector and covariance matrix of a rule."""
    mean = weights @ nodes
    return mean, (weights * (nodes - mean).T) @ (nodes - mean)
