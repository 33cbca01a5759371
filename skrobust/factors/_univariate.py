"""Noise with a one-dimensional scipy distribution."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from .._pickling import Parcel
from .._typing import Floats
from ._distribution import Distribution, Rule, Tail, moments_of, pareto_tail
from ._measures import Table
from ._rules import gauss_rule
from ._scipy import Function, Functions, functions_of, impossible, quietly, tabulated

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

# Normal scores at which scipy is tried when a factor is declared: out to a probability of 1e-9.
_KNOTS = np.linspace(-6, 6, 25)
_LARGEST_VALUE = 1e150  # whose square is still a float
# Designs ask for fewer quantiles than this at a time, and rules of integration for more.
_MOST_SEARCHED = 1000
# Beyond this, a search from the upper tail would integrate the density at each of its steps.
_FAR_SCORE = 5
_MOST_SCORE_ERROR = 0.25  # in scores: half the distance between two knots
_SCORE_TOLERANCE = 1e-4  # of interpolation; the error is about that many standard deviations
_CENTRAL_TAILS = np.array([0.1, 0.25, 0.4])  # at which 1 - p loses nothing to rounding
_MOST_HALVINGS = 14  # which place a jump within 1/10,000 of the distance between two knots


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


class Quantiles:
    """Maps standard normal scores z to values, ``F^-1(Phi(z))``.

    Each half is reached from its own tail, which is precise. Where scipy fails, or contradicts its
    own values at the knots, the quantile is interpolated; beyond the last knot that scipy could
    compute, it stays at that knot's value.
    """

    def __init__(self, functions: Functions) -> None:
        self._functions = functions = _with_sound_inverses(functions)
        values = self._from_scipy(_KNOTS)
        if functions.is_slow:  # a search also ends where scipy wrongly cuts a tail off
            is_unbounded = np.isinf(np.where(_KNOTS > 0, *functions.support[::-1]))
            errors = np.abs(_first_answer(values, self._scores_at) - _KNOTS)
            values[is_unbounded & ~(errors < _MOST_SCORE_ERROR)] = np.nan
        middle = len(_KNOTS) // 2
        is_sound = np.append(_is_rising(-values[middle::-1])[:0:-1], _is_rising(values[middle:]))
        self.scores, self.values = _KNOTS[is_sound], values[is_sound]

    def __call__(self, scores: Floats) -> Floats:
        """Return the quantiles. Infinite scores go to the ends of the support."""
        low, high = self._functions.support
        values = np.where(scores > 0, high, low)
        inside = special.ndtr(-np.abs(scores)) > 0
        values[inside] = self._at_finite(scores[inside])
        return np.clip(values, low, high)

    def _at_finite(self, scores: Floats) -> Floats:
        if self._functions.is_slow and len(scores) > _MOST_SEARCHED:
            return np.interp(scores, *self._table)
        values = self._from_scipy(np.where(self._is_in_reach(scores), scores, np.nan))
        bounds = np.concatenate([[-np.inf], self.values, [np.inf]])
        slack = 1e-9 * np.ptp(np.quantile(self.values, [0.25, 0.75]))  # for a search's last digits
        is_sound = (values >= bounds[np.searchsorted(self.scores, scores, "right")] - slack) & (
            values <= bounds[np.searchsorted(self.scores, scores, "left") + 1] + slack
        )
        if not is_sound.all():
            values[~is_sound] = self._interpolated(scores[~is_sound])
        return values

    def _is_in_reach(self, scores: Floats) -> np.ndarray:
        """Tell where scipy may be asked: not beyond a knot at which it has failed."""
        first, last = self.scores[[0, -1]]
        return ((scores >= first) | (first == _KNOTS[0])) & (
            (scores <= last) | (last == _KNOTS[-1])
        )

    def _from_scipy(self, scores: Floats) -> Floats:
        """Return scipy's quantiles, with NaN wherever it has none."""
        functions, tails = self._functions, special.ndtr(-np.abs(scores))
        lower, far = scores <= 0, (scores > _FAR_SCORE) & functions.is_slow
        upper, values = (scores > 0) & ~far, np.full(len(scores), np.nan)
        values[lower] = _first_answer(tails[lower], functions.ppf, lambda p: functions.isf(1 - p))
        values[upper] = _first_answer(tails[upper], functions.isf, lambda p: functions.ppf(1 - p))
        values[far] = _first_answer(1 - tails[far], functions.ppf)
        return np.where(np.abs(values) <= _LARGEST_VALUE, values, np.nan)

    def _interpolated(self, scores: Floats) -> Floats:
        if self._functions.is_discrete:  # whole steps from a known atom
            first = self.values[0]
            return first + np.rint(np.interp(scores, self.scores, self.values) - first)
        return np.interp(scores, *self._table)

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """A table of scores and values, in which linear interpolation meets the tolerance.

        Intervals are bisected until the score of each midpoint lies on the chord. That takes one
        evaluation of the distribution function for each point, where a search for a quantile takes
        dozens.
        """
        scores, values = self.scores, self.values
        rough = np.arange(len(scores) - 1)  # the left ends of the intervals still to check
        for _ in range(_MOST_HALVINGS):
            middles = (values[rough] + values[rough + 1]) / 2
            expected = (scores[rough] + scores[rough + 1]) / 2
            found = _first_answer(middles, self._scores_at)
            found = np.where(
                np.isnan(found), expected, found.clip(scores[rough], scores[rough + 1])
            )
            scores, values = (
                np.insert(scores, rough + 1, found),
                np.insert(values, rough + 1, middles),
            )
            # In the far tails, rounding in scipy's probabilities exceeds the tolerance.
            allowed = _SCORE_TOLERANCE + 1e-8 / special.ndtr(-np.abs(expected))
            lefts = (rough + np.arange(len(rough)))[np.abs(found - expected) > allowed]
            rough = np.sort(np.append(lefts, lefts + 1))
        return scores, values

    def _scores_at(self, values: Floats) -> Floats:
        return special.ndtri(self._functions.cdf(values))


def _with_sound_inverses(functions: Functions) -> Functions:
    """Replace ppf by isf(1 - p), or the reverse, if only one of them inverts its probability.

    In a truncation 8 standard deviations above a normal's mean, scipy's lower quantiles are rounded
    to a handful of values, while its upper ones are exact.
    """
    if functions.is_discrete or functions.is_slow:  # steps have no inverse, and a search inverts
        return functions

    def inverts(quantile: Function, probability: Function) -> bool:
        found = _first_answer(_first_answer(_CENTRAL_TAILS, quantile), probability)
        return np.allclose(special.ndtri(found), special.ndtri(_CENTRAL_TAILS), 0, _SCORE_TOLERANCE)

    lower, upper = inverts(functions.ppf, functions.cdf), inverts(functions.isf, functions.sf)
    if upper and not lower:
        return replace(functions, ppf=lambda tails: functions.isf(1 - tails))
    if lower and not upper:
        return replace(functions, isf=lambda tails: functions.ppf(1 - tails))
    return functions


def _first_answer(points: Floats, *functions: Function) -> Floats:
    """Return for each point the first finite value that one of the functions gives, or NaN."""
    values = np.full(len(points), np.nan)
    for function in functions:
        if (missing := ~np.isfinite(values)).any():
            with suppress(Exception):  # scipy raises errors of every kind in far tails
                values[missing] = quietly(function, points[missing])
    # One point's error must not cost the others their values. Rules have a table to fall back on.
    if 1 < len(points) <= len(_KNOTS) and np.isnan(values).all():
        return np.concatenate([_first_answer(point, *functions) for point in points[:, None]])
    return values


def _is_rising(values: Floats) -> np.ndarray:
    """Tell for each value whether it is known, and no less than any before it."""
    return values >= np.fmax.accumulate(values)
