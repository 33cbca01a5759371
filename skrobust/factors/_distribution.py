"""The interface of every distribution of noise, its tails, and how a design's levels reach them.

A distribution is a function of independent standard normal variables, the normal scores. In one
dimension the score z gives the value F^-1(Phi(z)). A rule is a quadrature rule: nodes, and weights
that sum to one. An atom is a value with positive probability.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._typing import Floats
from ._measures import Measure
from ._scales import Range

# For `pareto_tail`, and its index.
_RATIO = 100  # of two tail probabilities; large, so that discrete steps matter little
_LIGHT_INDEX = 0.3  # up to which a tail beyond 1e-9 holds about 1/1,000 of the variance, or less
_INFINITE_INDEX = 0.49  # in theory 1/2; the margin is for the error of the estimate
# Of a mildly curved response. Its slope has doubled at five standard deviations.
_CURVATURE = 0.1
_LAST_CURVED = 1e-7  # a probability; so far out, few distributions or simulators still hold
# Of a response's variance. If that much is lost altogether, the standard deviation is 2.5% too low.
MOST_UNREACHED = 0.05
# Parts below zero on a log scale are modelled as if at a thousandth of the low end, which is so far
# from every run that even this fraction of them can sway a variance.
MOST_BELOW_ZERO = 1e-4

Rule = tuple[Floats, Floats]  # nodes, a row each, and weights that sum to one

_FOR_ONE_TAIL, _FOR_ALL_TAILS = 1 / 8, 1 / 2  # of the nodes, at most; the bulk needs the rest
_USUAL_REACH = 0.008  # the probability beyond each end of thirty double-transformed levels


class Warp(Protocol):
    """An increasing map of levels to scores.

    The score Phi^-1(p) is used in place of the probability p, as it is precise in both tails.
    """

    def to_scores(self, unit: Floats) -> Floats:
        """Map levels to scores."""

    def to_unit(self, scores: Floats) -> Floats:
        """Map scores to levels."""


@dataclass(frozen=True)
class BetaWarp:
    """The first step of the double transform [1]_: a level u gets the score Phi^-1(B^-1(u)).

    B is the distribution function of Beta(alpha, alpha).

    References
    ----------
    .. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
       Experiments", section 4.3.
    """

    alpha: float

    def to_scores(self, unit: Floats) -> Floats:
        """Map levels to scores."""
        tail = special.betaincinv(self.alpha, self.alpha, np.minimum(unit, 1 - unit))
        return np.sign(0.5 - unit) * special.ndtri(tail)

    def to_unit(self, scores: Floats) -> Floats:
        """Map scores to levels."""
        tail = special.betainc(self.alpha, self.alpha, special.ndtr(-np.abs(scores)))
        return np.where(scores <= 0, tail, 1 - tail)


PLAIN = BetaWarp(1.0)  # Beta(1, 1) is uniform, so the levels follow the noise distribution
DOUBLE = BetaWarp(2 / 3)  # the paper's choice, between its 0.607 for IRMSE and 0.738 for IMSE


class Tail(NamedTuple):
    """One tail's probability, what it adds to the variance, and a node to stand for it."""

    probability: float
    variance: float
    node: float | None = None  # None if the tail is bounded, negligible or of infinite variance


def pareto_tail(from_scores: Callable[[Floats], Floats], score: float, end: float) -> Tail:
    """Continue the tail beyond a normal score, towards the support's `end`, as a power law.

    Let d(p) be the distance from the median to the quantile at tail probability p. In a Pareto tail
    it is proportional to p^-xi, so the index is xi = log(d(p) / d(100 p)) / log(100). The mean
    square distance beyond p is then d(p)^2 / (1 - 2 xi), or infinite if xi >= 1/2.

    Pareto extrapolation beyond the last computed quantile tells whether the variance is finite.
    scipy's own variance cannot: where it integrates numerically, even Cauchy tails get one.
    """
    probability = special.ndtr(-abs(score))
    inner_score = -np.sign(score) * special.ndtri(_RATIO * probability)
    outer, inner, median = from_scores(np.array([score, inner_score, 0]))
    index = 0.0 if inner == median else np.log((outer - median) / (inner - median)) / np.log(_RATIO)
    distance = np.inf if index > _INFINITE_INDEX else abs(outer - median) / np.sqrt(1 - 2 * index)
    distance = min(distance, abs(end - median))
    has_node = _LIGHT_INDEX < index <= _INFINITE_INDEX and np.isinf(end)
    node = median + np.sign(score) * distance if has_node else None
    return Tail(probability, probability * distance**2, node)


def variance_shares(values: Floats, weights: Floats, last_curved: float = _LAST_CURVED) -> Floats:
    """Return each node's share in the variance of a response that curves mildly.

    With t a node's distance from the mean in standard deviations, the response is taken to depart
    from its own mean by t + t^2 / 10. Beyond a probability of `last_curved` only t counts, since
    the fourth moment may be infinite.
    """
    distances = np.abs(values - weights @ values)
    distances /= np.sqrt(weights @ distances**2)
    low, high = quantiles(values, weights, [last_curved, 1 - last_curved])
    curvature = _CURVATURE * ((low <= values) & (values <= high))
    squares = weights * (distances + curvature * distances**2) ** 2
    return squares / squares.sum()


def tail_shares(values: Floats, weights: Floats) -> Floats:
    """Return each node's mean share in the variances of a curved and a straight response."""
    return np.mean([variance_shares(values, weights, p) for p in (0, 0.5)], axis=0)


def part_for_each_tail(n_tails: int) -> float:
    """Return the fraction of an importance sample that is drawn by each long tail's shares."""
    return min(_FOR_ONE_TAIL, _FOR_ALL_TAILS / n_tails)


def inflation_for(n_axes: int) -> float:
    """Return how far an importance sample stretches its scores. Many axes can afford less."""
    return 1 + 0.6 / np.sqrt(n_axes)


def far_share(values: Floats, weights: Floats, least: float, most: float) -> float:
    """Return the share of that variance which lies over a whole range beyond `least` to `most`."""
    is_far = np.abs(values - values.clip(least, most)) > most - least
    return float(variance_shares(values, weights) @ is_far)


def quantiles(values: Floats, weights: Floats, levels: ArrayLike) -> Floats:
    """Return the least values at which the weights' running share reaches each level."""
    return np.quantile(values, np.asarray(levels), weights=weights, method="inverted_cdf")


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
