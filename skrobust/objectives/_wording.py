"""Objectives, limits and responses in words, for people who do not read code."""

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any

from .._curves import responses_in
from .._digits import Interval, spell_digits, spell_estimate, spell_share
from .._display import titled, with_unit
from ._base import ResponseChoice, has_own_reduction
from ._constraints import Constraint, Cost, Quantity, sign_of, signed_limits
from ._losses import ExpectedLoss, LargerTheBetter, SmallerTheBetter
from ._moments import Cpk, Mean, MeanStd, NominalTheBest, SignalToNoise, Variance
from ._points import PointValues
from ._specification import FailureProbability, OutOfSpec, limits_of, readers_in
from ._tails import CVaR, Quantile

_MOST_BRIEF_LIMITS = 2  # that a title spells out; more would not fit along an axis
_AS_TYPED = 6  # digits of a limit or a level that is a probability


class Wording:
    """The words for some responses, with their units, and for whatever is asked of them.

    A user's function goes by its name. Those of one goal that have none are numbered.
    """

    def __init__(
        self,
        columns: Collection[Hashable],
        units: Mapping[Hashable, str],
        objective: Quantity | None = None,
        constraints: Sequence[Constraint] = (),
    ) -> None:
        self._responses, self._units = responses_in(columns), dict(units)
        for name, own in self._responses.items():  # a curve and its points share one unit
            if unit := next(filter(None, map(units.get, [name, *own])), None):
                self._units = dict.fromkeys([name, *own], unit) | self._units
        self._function_names = _names_of_functions(objective, constraints)

    @property
    def names(self) -> list[str]:
        """What can have a unit: the responses, and the goal's functions."""
        return [*map(self.response, self._responses), *self._function_names.values()]

    def response(self, choice: ResponseChoice) -> str:
        """Name a response, a curve or a function of them."""
        if callable(choice):
            return self._function(choice, "derived response")
        choice = next(iter(self._responses)) if choice is None else choice
        if isinstance(choice, str):
            return choice
        return "response" if len(self._responses) == 1 else f"response {choice}"

    def unit(self, choice: ResponseChoice) -> str | None:
        """Return a response's unit, if it is known."""
        choice = next(iter(self._responses)) if choice is None else choice
        own = None if callable(choice) else self._units.get(choice)
        return own or self._units.get(self.response(choice))

    def title(self, choice: ResponseChoice) -> str:
        """Name a response with its unit, as on an axis."""
        return titled(self.response(choice), self.unit(choice))

    def name(self, quantity: Quantity, is_brief: bool = False) -> str:
        """Name an objective, as in "variance of stress"."""
        if isinstance(quantity, Cost):
            return self._function(quantity.function, "cost")
        if is_share(quantity):
            return f"share with {self.failure(quantity, is_brief)}"
        response = self.response(quantity.response)
        if has_own_reduction(quantity):
            return f"{type(quantity).__name__} of {response}"
        return _phrase(quantity, response, self.unit(quantity.response))

    def unit_of(self, quantity: Quantity) -> str | None:
        """Return the unit of an objective's value, if it has one and that is known."""
        if isinstance(quantity, Cost):
            return self._units.get(self.name(quantity))
        if has_own_reduction(quantity):
            return None
        if isinstance(quantity, SignalToNoise):
            return "dB"
        unit = self.unit(quantity.response)
        if isinstance(quantity, Mean | MeanStd | Quantile | CVaR) or not unit:
            return unit
        squared = f"{unit}²" if unit.isalpha() else f"({unit})²"
        if isinstance(quantity, Variance | NominalTheBest | SmallerTheBetter):
            return squared
        return f"1/{squared}" if isinstance(quantity, LargerTheBetter) else None

    def title_of(self, quantity: Quantity) -> str:
        """Name an objective with its unit, as on an axis."""
        return titled(self.name(quantity, is_brief=True), self.unit_of(quantity))

    def goal(self, objective: Quantity) -> str:
        """Say what is sought, as in "least variance of stress"."""
        return f"{'least' if sign_of(objective) > 0 else 'greatest'} {self.name(objective)}"

    def failure(self, probability: Any, is_brief: bool = False) -> str:
        """Name the event that a probability is of, as in "stress above 120 MPa"."""
        limits = limits_of(probability)
        if is_brief and len(limits) > _MOST_BRIEF_LIMITS:
            return f"any of {len(limits)} limits broken"
        return " or ".join(map(self._breach, limits))

    def limit(self, constraint: Constraint) -> str:
        """Say what a constraint asks, as in "stress above 120 MPa in at most 1%"."""
        quantity, ends = constraint.objective, (constraint.lower, constraint.upper)
        if is_share(quantity):
            lower, upper = (None if x is None else spell_share(x, _AS_TYPED) for x in ends)
            text = f"{self.failure(quantity)} in {_bounds(lower, upper)}"
        else:
            lower, upper = (None if x is None else spell_digits(x) for x in ends)
            bounds = with_unit(_bounds(lower, upper), self.unit_of(quantity))
            text = f"{self.name(quantity)} {bounds}"
        if constraint.confidence and not isinstance(quantity, Cost):  # which is certain
            text += f", with {spell_share(constraint.confidence, _AS_TYPED)} confidence"
        return text

    def value(
        self,
        asked: Quantity | Constraint,
        value: float,
        interval: Interval | None,
        is_broken: bool = False,
    ) -> tuple[str, str]:
        """Spell the value of an objective or a constraint with its unit, and its interval."""
        quantity = asked.objective if isinstance(asked, Constraint) else asked
        limits = [x for _, x in signed_limits(asked)] if isinstance(asked, Constraint) else []
        return spell_estimate(
            value, interval, self.unit_of(quantity), is_share(quantity), limits, is_broken
        )

    def _breach(self, limit: OutOfSpec) -> str:
        response, unit = self.response(limit.response), self.unit(limit.response)
        lower: Any = limit.lower
        upper: Any = limit.upper
        if isinstance(lower, PointValues) or isinstance(upper, PointValues):
            return f"{response} outside its mask"
        if lower is not None and upper is not None:
            ends = f"outside {spell_digits(lower)} to {spell_digits(upper)}"
        else:
            ends = (
                f"above {spell_digits(upper)}" if lower is None else f"below {spell_digits(lower)}"
            )
        is_curve = len(self._responses.get(response, ())) > 1
        return f"{response}{' anywhere' * is_curve} {with_unit(ends, unit)}"

    def _function(self, function: Callable, otherwise: str) -> str:
        return self._function_names.get(id(function)) or _own_name(function) or otherwise


def is_share(quantity: Quantity) -> bool:
    """Tell whether an objective's value is the share of parts that break some limits."""
    return isinstance(quantity, FailureProbability) and not has_own_reduction(quantity)


def _phrase(objective: Any, response: str, unit: str | None) -> str:
    """Name a built-in objective. One that is not listed goes by its class."""
    if isinstance(objective, MeanStd):
        k = -objective.k if objective.maximize else objective.k
        return f"mean {'-' if k < 0 else '+'} {spell_digits(abs(k))} sd of {response}"
    if isinstance(objective, NominalTheBest):
        target: Any = objective.target
        aim = (
            "its target"
            if isinstance(target, PointValues)
            else with_unit(spell_digits(target), unit)
        )
        return f"mean squared deviation of {response} from {aim}"
    if isinstance(objective, Quantile):
        return f"{spell_share(objective.q, 12)} quantile of {response}"
    if isinstance(objective, CVaR):
        side, share = (
            ("lowest", objective.q) if objective.maximize else ("highest", 1 - objective.q)
        )
        return f"mean of the {side} {spell_share(share, _AS_TYPED)} of {response}"
    if isinstance(objective, Cpk):
        lower, upper = (
            x if x is None else spell_digits(x) for x in (objective.lower, objective.upper)
        )
        return f"Cpk of {response} ({with_unit(_bounds(lower, upper), unit)})"
    kinds = {
        Mean: "mean",
        Variance: "variance",
        SmallerTheBetter: "mean square",
        LargerTheBetter: "mean inverse square",
        SignalToNoise: "signal-to-noise ratio",
        ExpectedLoss: "expected loss",
    }
    known = (words for kind, words in kinds.items() if isinstance(objective, kind))
    return f"{next(known, type(objective).__name__)} of {response}"


def _bounds(lower: str | None, upper: str | None) -> str:
    if lower is None or upper is None:
        return f"at most {upper}" if lower is None else f"at least {lower}"
    return f"between {lower} and {upper}"


def _own_name(function: Callable) -> str:
    """Return the name of a function, or of the one in a partial; "" for a lambda."""
    name = getattr(getattr(function, "func", function), "__name__", "")
    return name.strip("_") if name.isidentifier() else ""


def _names_of_functions(
    objective: Quantity | None, constraints: Sequence[Constraint]
) -> dict[int, str]:
    """Return a distinct name for each function in a goal, by its identity."""
    if objective is None:
        return {}
    kinds = {id(x.function): (x.function, "cost") for x in [objective] if isinstance(x, Cost)}
    for cost in (x.objective for x in constraints if isinstance(x.objective, Cost)):
        kinds.setdefault(id(cost.function), (cost.function, "function of the controls"))
    for reader in readers_in(objective, constraints):
        if callable(reader.response):
            kinds.setdefault(id(reader.response), (reader.response, "derived response"))
    names = {key: _own_name(function) or kind for key, (function, kind) in kinds.items()}
    totals, seen = Counter(names.values()), Counter[str]()
    for key, name in names.items():
        seen[name] += 1
        names[key] = f"{name} {seen[name]}" if totals[name] > 1 else name
    return names
