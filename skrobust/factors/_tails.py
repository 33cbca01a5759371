"""A distribution's tails: how much of a response's variance they hold, and how they go on.

Pareto extrapolation beyond the last computed quantile tells whether the variance is finite. scipy's
own variance cannot: where it integrates numerically, even Cauchy tails get one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._typing import Floats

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


def far_share(values: Floats, weights: Floats, least: float, most: float) -> float:
    """Return the share of that variance which lies over a whole range beyond `least` to `most`."""
    is_far = np.abs(values - values.clip(least, most)) > most - least
    return float(variance_shares(values, weights) @ is_far)


def quantiles(values: Floats, weights: Floats, levels: ArrayLike) -> Floats:
    """Return the least values at which the weights' running share reaches each level."""
    return np.quantile(values, np.asarray(levels), weights=weights, method="inverted_cdf")
