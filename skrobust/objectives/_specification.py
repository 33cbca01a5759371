"""The probability that a part breaks its specification."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from .._curves import curves_in, responses_in
from .._typing import Floats
from ..factors._condition import checked_at
from ._base import (
    BuiltInObjective,
    Objective,
    ResponseChoice,
    check_limits,
    has_own_reduction,
    names_in,
    probabilities,
    values_in,
)
from ._constraints import Constraint, Quantity
from ._moments import Cpk
from ._points import PointValues, on_points, read_point_values


@dataclass(frozen=True, repr=False)
class FailureProbability(BuiltInObjective):
    """The probability that any of some `OutOfSpec` events occurs."""

    smooth = False

    def reduce(self, responses: Floats, weights: Floats) -> Floats:
        """Return the probability outside the limits, for each row of one response."""
        is_out = [_is_out(each, responses[..., None], None) for each in limits_of(self)]
        return np.minimum(reduce(np.logical_or, is_out) @ weights, 1)

    def _value_on(self, responses: Any, weights: Any) -> Floats:
        if has_own_reduction(self):
            return super()._value_on(responses, weights)
        events = []
        for each in limits_of(self):
            is_curve = any(isinstance(side, PointValues) for side in (each.lower, each.upper))
            table, labels = values_in(responses, each.response, is_curve)
            events.append(_is_out(each, table if labels else table[..., None], labels))
        is_out = reduce(np.logical_or, events)
        return np.minimum(is_out @ probabilities(weights, is_out.shape[-1]), 1)

    def _least_probability(self, limit: float | None) -> float:
        return 1.0 if limit is None else limit


@dataclass(frozen=True, repr=False)
class OutOfSpec(FailureProbability):
    """The probability that the response lies outside its limits, to be minimised.

    Where many settings never fail, `optimize` takes the one with the widest margin, in
    standard deviations.

    Parameters
    ----------
    lower, upper : float or array-like, default=None
        The limits, in your units; give one or both. A response on a limit is within it. A curve
        is outside if any of its points is. For a mask, give a value for each point, with -inf or
        inf for no limit; a Series is matched to the points by its index.
    response : str or callable, default=None
        The column or curve of y, or a function of the responses and factors; see `Objective`.
    at : dict, default=None
        Conditions at which alone to judge it; see `Objective`.

    Examples
    --------
    >>> from skrobust.objectives import OutOfSpec
    >>> OutOfSpec(lower=2, upper=3)([[4, 1, 3, 2]])
    array([0.5])
    >>> runs = {"gain[200]": [0.1, 0.9], "gain[400]": [-3.5, -3.2]}
    >>> float(OutOfSpec(upper=[0.5, -3], response="gain")(runs))
    0.5
    """

    lower: ArrayLike | None = None
    upper: ArrayLike | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for side, absent in (("lower", -np.inf), ("upper", np.inf)):
            if (given := getattr(self, side)) is not None:
                object.__setattr__(self, side, read_point_values(given, self._what(side), absent))
        lower: Any = self.lower
        upper: Any = self.upper
        masks = [each for each in (lower, upper) if isinstance(each, PointValues)]
        if not masks:
            check_limits(lower, upper, "OutOfSpec")
        elif len({len(each) for each in masks}) > 1:
            raise ValueError(
                f"{self._what('lower')} has {len(lower)} values, but upper has {len(upper)}. Give "
                "each a value for every point of the curve, with -inf or inf for no limit."
            )
        elif len({each.labels is None for each in masks}) == 1:  # or only the curve pairs them
            bounds_of(self, masks[0].labels or list(map(str, range(len(masks[0])))))

    def _what(self, side: str) -> str:
        of = f" of {self.response!r}" if isinstance(self.response, str) else ""
        return f"OutOfSpec{of}: {side}"

    def _tie_breaker(self) -> Objective:
        return CauchyTail(self.lower, self.upper, response=self.response)  # type: ignore[arg-type]


@dataclass(frozen=True, repr=False)
class AnyOutOfSpec(FailureProbability):
    """The probability that a part breaks any of its limits, to be minimised: one minus the yield.

    Each response has a model of its own. They all see the same noise, so a part that breaks two
    limits counts once.

    Parameters
    ----------
    limits : list of OutOfSpec
        The limits, each on a response, a curve, or a function of the responses and factors.
    at : dict, default=None
        Conditions at which alone to judge each limit, unless its own `at` names them.

    Examples
    --------
    >>> from skrobust.objectives import AnyOutOfSpec, OutOfSpec
    >>> stress, sag = OutOfSpec(upper=120, response="stress"), OutOfSpec(upper=5, response="sag")
    >>> runs = {"stress": [100, 125, 130, 110], "sag": [4, 6, 4, 3]}
    >>> float(AnyOutOfSpec([stress, sag])(runs))
    0.5
    """

    limits: Sequence[OutOfSpec]
    response: ResponseChoice = field(default=None, init=False)

    def __post_init__(self) -> None:
        example = 'AnyOutOfSpec([OutOfSpec(upper=5, response="sag"), ...])'
        if isinstance(self.limits, str) or not np.iterable(self.limits):
            raise TypeError(f"AnyOutOfSpec takes a list, as in {example}; got {self.limits!r}.")
        given = list(self.limits)
        if not given:
            raise ValueError(
                "AnyOutOfSpec got an empty list of limits. Give at least one, with the response "
                f"that it is on, as in {example}."
            )
        if has_own_reduction(self):
            raise TypeError(
                "AnyOutOfSpec reads several responses, so its reduce cannot be changed."
            )
        for position, each in enumerate(given):
            if not isinstance(each, FailureProbability) or has_own_reduction(each):
                raise TypeError(
                    f"AnyOutOfSpec: limits[{position}] is {each!r}. Each must be an OutOfSpec, as "
                    f"in {example}."
                )
        limits = [x for each in given for x in limits_of(each)]
        if at := checked_at(self.at, "AnyOutOfSpec"):
            limits = [replace(each, at={**at, **(each.at or {})}) for each in limits]
        object.__setattr__(self, "limits", tuple(limits))
        object.__setattr__(self, "at", None)  # as the limits now have it

    def _value_on(self, responses: Any, weights: Any) -> Floats:
        names = names_in(responses)
        choices = [each.response for each in self.limits]
        known = {*names, *curves_in(names)}
        missing = [x for x in choices if not (x in known or (callable(x) and names))]
        if missing and (len(set(choices)) > 1 or (names and missing != [None] * len(missing))):
            raise ValueError(
                f"AnyOutOfSpec needs the response {missing[0]!r}, but got "
                f"{list(responses_in(names)) or 'a bare array'}. Pass a table of runs, with a "
                "column of that name."
            )
        return super()._value_on(responses, weights)

    def __repr__(self) -> str:
        return f"AnyOutOfSpec({list(self.limits)!r})"


@dataclass(frozen=True, repr=False)
class CauchyTail(BuiltInObjective):
    """The Cauchy tail beyond the margin m = 3 Cpk, which is 1/2 - arctan(m) / pi.

    It falls as the mean moves away from the limits. Unlike a normal tail, it does not round off.
    """

    lower: float | None
    upper: float | None

    def reduce(self, responses: Floats, weights: Floats) -> Floats:
        """Return the tail, for each row."""
        return np.arctan2(1, 3 * Cpk(self.lower, self.upper).reduce(responses, weights)) / np.pi


@dataclass(frozen=True, repr=False)
class Excess(BuiltInObjective):
    """The mean of a margin with its sign changed, which is positive beyond the limit."""

    def reduce(self, responses: Floats, weights: Floats) -> Floats:
        """Return the excess, for each row."""
        return -responses @ weights


def one_sided(limits: Sequence[OutOfSpec]) -> Iterator[OutOfSpec]:
    """Yield each side of each limit as a limit of its own."""
    for each in limits:
        for lower, upper in ((each.lower, None), (None, each.upper)):
            given = upper if lower is None else lower
            if given is not None and np.isfinite(given).any():
                yield OutOfSpec(lower, upper, response=each.response, at=each.at)


def is_share(quantity: Quantity) -> TypeGuard[FailureProbability]:
    """Tell whether an objective's value is the share of parts that break some limits."""
    return isinstance(quantity, FailureProbability) and not has_own_reduction(quantity)


def limits_of(probability: FailureProbability) -> Sequence[OutOfSpec]:
    """Return the limits whose breach is a failure."""
    if isinstance(probability, AnyOutOfSpec):
        return probability.limits
    assert isinstance(probability, OutOfSpec)
    return [probability]


def readers_in(objective: Quantity, constraints: Sequence[Constraint]) -> Iterator[Objective]:
    """Yield the objectives of a goal that each name a response. `AnyOutOfSpec` has its limits."""
    for quantity in (objective, *(each.objective for each in constraints)):
        if isinstance(quantity, Objective):
            yield from quantity.limits if isinstance(quantity, AnyOutOfSpec) else [quantity]


def bounds_of(limit: OutOfSpec, labels: Sequence[str] | None) -> tuple[Floats, Floats]:
    """Return the lower and upper limit at each point of a curve; for None, at the one point."""
    lower = on_points(-np.inf if limit.lower is None else limit.lower, labels, limit._what("lower"))
    upper = on_points(np.inf if limit.upper is None else limit.upper, labels, limit._what("upper"))
    if np.isinf(lower).all() and np.isinf(upper).all():
        raise ValueError(f"{limit!r} has no limit at any point. Give at least one finite value.")
    if len(wrong := np.flatnonzero(lower >= upper)):
        raise ValueError(
            f"{limit._what('lower')} ({lower[wrong[0]]}) must be less than upper "
            f"({upper[wrong[0]]}) at position {wrong[0]}. Swap the limits, or allow a tolerance."
        )
    return lower, upper


def _is_out(limit: OutOfSpec, curve: Floats, labels: Sequence[str] | None) -> np.ndarray:
    lower, upper = bounds_of(limit, labels)
    return np.asarray(((curve < lower) | (curve > upper)).any(axis=-1))
