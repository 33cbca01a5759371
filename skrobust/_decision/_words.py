"""Results in words, for people who do not read code: in print, in plots and in the report."""

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._curves import responses_in
from .._diagnostic import Diagnostic, by_kind
from .._digits import (
    Interval,
    spell_digits,
    spell_estimate,
    spell_estimated_share,
    spell_share,
    spell_to,
    spell_within,
    with_interval,
)
from .._display import spell, spell_probability, titled, with_unit
from .._integration._effort import LEAST_PROBABILITY
from .._model._curve import to_check
from .._model._model import POOR_FIT, Models, modelled, space_of
from .._model._outliers import Outliers
from .._model._scatter import LEAST_SHOWN
from .._pickling import Parcel
from .._tables import rows
from .._typing import Floats
from ..factors._region import Predicate, Region
from ..factors._scales import Range
from ..objectives._base import ResponseChoice, has_own_reduction
from ..objectives._constraints import Constraint, Cost, Quantity, sign_of, signed_limits
from ..objectives._losses import ExpectedLoss, LargerTheBetter, SmallerTheBetter
from ..objectives._moments import Cpk, Mean, MeanStd, NominalTheBest, SignalToNoise, Variance
from ..objectives._points import PointValues
from ..objectives._specification import OutOfSpec, is_share, limits_of, readers_in
from ..objectives._tails import CVaR, Quantile

Lines = list[tuple[str, str]]  # each a label and a text
FATES = {"auto": "treated as failed", "keep": "fitted as given"}  # of an outlier, by the rule

# Of a control's range. A solver stops about so near a bound, and a model hardly places an optimum
# to within the second.
_ON_BOUND, _NEAR_BOUND = 1e-6, 0.02
_FINEST = 1e-3  # of a response's whole spread: no model knows a mean much better than this
_MOST_OUTLIERS_SHOWN = 3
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
    def has_several(self) -> bool:
        """Whether y has more than one column."""
        return sum(map(len, self._responses.values())) > 1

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
            return f"{type(quantity).__name__} of {response}{spell_at(quantity.at)}"
        return _phrase(quantity, response, self.unit(quantity.response)) + spell_at(quantity.at)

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
        return " or ".join(self._breach(each) + spell_at(each.at) for each in limits)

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


def spell_at(at: Mapping[str, Any] | None) -> str:
    """Say at which conditions alone something is taken, if any are named."""
    texts = [f"{name} = {x if isinstance(x, str) else spell(x)}" for name, x in (at or {}).items()]
    return f" at {', '.join(texts)}" * bool(texts)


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


class Question(NamedTuple):
    """The arguments of `optimize` that say what was sought."""

    objective: Quantity
    constraints: Sequence[Constraint] = ()
    feasible: Predicate | None = None
    is_plug_in: bool = False

    def wording(self, columns: Any, units: Mapping[Hashable, str]) -> Wording:
        """Return the words for this question about these responses."""
        return Wording(columns, units, self.objective, self.constraints)


class SpeltValue(NamedTuple):
    """A control's value in a result, in words, and a remark such as that it is on its bound."""

    value: Any
    text: str
    remark: str


class Statement(NamedTuple):
    """The goal or a limit in words, with its value and interval. Any text may be ""."""

    verdict: str  # or "goal"
    asked: str
    value: str
    interval: str
    probability: str  # that the limit holds in truth
    note: str  # on its worst conditions, and on its value without any adjustments


class InUse(NamedTuple):
    """What a result says of conditions and adjustments."""

    notes: list[str]  # for the goal, and then for each constraint
    lines: Lines  # on the knobs
    deciding: Floats  # the distinct conditions at which any figure is worst
    conditions: dict[Hashable, Floats]  # at which each column of y is shown


class Account:
    """A result in words, and the question that it answers.

    It holds only texts, but for that question. So a result can be pickled, and opened anywhere,
    whatever becomes of the user's functions. `used` has the models that the question rests on.
    """

    def __init__(
        self,
        result: Any,
        question: Question,
        wording: Wording,
        levels: dict[str, SpeltValue],
        models: Models,
        used: Models,
        in_use: InUse,
    ) -> None:
        self._question: Question | Parcel | None = question
        self.levels, self.lines, self.in_use = levels, Lines(), in_use
        for each in statements_of(result, question, wording, in_use):
            chance = f"; holds with probability {each.probability}" if each.probability else ""
            self.lines += [(_label(each.verdict), each.asked)]
            self.lines += [("", with_interval(each.value, each.interval) + chance)]
            self.lines += [("", each.note)] * bool(each.note)
        self.lines += in_use.lines
        self.lines += regret_lines(result.regret_bound, question.objective, wording)
        if not result.interval:
            self.lines.append(("intervals", "none, as the regressor has no posterior"))
        self.lines += moment_lines(result.responses, models, wording, in_use.conditions)
        self.lines += scatter_lines(models, wording) + _fit_lines(used, wording)
        self.n_runs = max(each.n_runs for each in models.values())
        self.stop_reason = ""  # of a search that reached its tol

    @property
    def question(self) -> Question | None:
        """What was sought; None if its functions did not survive a pickle."""
        if isinstance(self._question, Parcel):
            try:
                self._question = self._question()
            except Exception:  # unpickling can fail in any way
                return None
        assert not isinstance(self._question, Parcel)
        return self._question

    def __getstate__(self) -> dict[str, Any]:
        question = self._question
        try:
            question = Parcel(Question, *question) if isinstance(question, Question) else question
        except Exception:  # and so can pickling
            question = None
        return vars(self) | {"_question": question}


def summary_of(result: Any, account: Account | None) -> tuple[str, Lines]:
    """Return the title and the lines of a result. One that was made by hand has no account."""
    lines = []
    for name, value in result.setting.items():
        level = account.levels.get(name) if account else None
        if level is None or level.value != value:  # as after an edit
            lines.append((str(name), with_unit(spell(value), result.units.get(name))))
        else:
            lines.append(
                (str(name), f"{level.text} ({level.remark})" if level.remark else level.text)
            )
    lines += account.lines if account else _bare_lines(result)
    if account and account.stop_reason:
        lines.append(("search", account.stop_reason))
    for each in by_kind(result.diagnostics):
        label = "WARNING" if each.severity == "warning" else each.code.replace("_", " ")
        lines.append((label, str(each)))
    return "Robust setting" if result.feasible else "Nearest setting; none is feasible", lines


def _bare_lines(result: Any) -> Lines:
    lines = [("objective", with_interval(*spell_estimate(result.value, result.interval)))]
    verdicts = result.verdicts or np.where(result.constraints.get("met", []), "met", "not met")
    for verdict, (name, row) in zip(verdicts, result.constraints.iterrows(), strict=True):
        lines.append((_label(verdict), f"{name} at {spell(row['value'])}"))
    if isinstance(result.mean, pd.Series):
        return lines
    return [*lines, ("response", "mean {}, sd {}".format(*_spell_moments(result.mean, result.std)))]


def _label(verdict: str) -> str:
    return verdict.upper() if verdict == "not met" else verdict


def statements_of(
    result: Any, question: Question, wording: Wording, in_use: InUse
) -> Iterator[Statement]:
    """Word a result's goal and each limit, with their values."""
    objective = question.objective
    figures = wording.value(objective, result.value, result.interval)
    yield Statement("goal", wording.goal(objective), *figures, "", in_use.notes[0])
    columns = result.verdicts, result.constraints["value"], result.constraint_intervals.to_numpy()
    for limit, note, verdict, value, (low, high, chance) in zip(
        question.constraints, in_use.notes[1:], *columns, strict=True
    ):
        figures = wording.value(limit, value, (low, high), verdict == "not met")
        probability = spell_probability(chance) if low < high and not np.isnan(chance) else ""
        yield Statement(verdict, wording.limit(limit), *figures, probability, note)


def levels_of(setting: Floats, region: Region) -> dict[str, SpeltValue]:
    """Spell each control and tolerance of a setting."""
    space, levels = region.space, {}
    shown = space.present_setting(setting)
    for (name, scale), value in zip(space.setting_scales.items(), setting, strict=True):
        if scale.labels:
            text = str(shown[name])
        elif scale.n_levels:
            text = spell_digits(value)
        else:
            text = spell_within(value, *((0, value) if scale.is_log else (scale.low, scale.high)))
        remark = "held" if name in region.fixed else _bound_at(value, scale)
        levels[name] = SpeltValue(shown[name], with_unit(text, space.units.get(name)), remark)
    return levels


def _bound_at(value: float, scale: Range) -> str:
    if scale.labels or np.isinf(scale.high):  # which have no ends
        return ""
    position = Range.code(scale, np.array(value))
    if (gap := min(abs(position), abs(1 - position))) > _NEAR_BOUND:
        return ""
    return (
        f"{'at' if gap <= _ON_BOUND else 'near'} its {'upper' if position > 0.5 else 'lower'} bound"
    )


def spell_regret(regret: float, objective: Quantity, wording: Wording) -> str:
    """Spell a difference between two values of an objective, to two digits."""
    if is_share(objective):
        return spell_estimated_share(max(regret, LEAST_PROBABILITY))
    return with_unit(spell_digits(regret, 2), wording.unit_of(objective))


def regret_lines(bound: float | None, objective: Quantity, wording: Wording) -> Lines:
    """Return a line on the regret bound, if there is a finite one."""
    if bound is None or np.isinf(bound):
        return []
    gain = f" by more than {spell_regret(bound, objective, wording)}" if bound else ""
    return [("regret", f"with 90% probability, no setting is better{gain}")]


def _spell_moments(mean: float, std: float, spread: float = 0.0) -> tuple[str, str]:
    """Spell a mean to the place of its standard deviation's second digit, and that deviation."""
    return spell_to(mean, max(std, _FINEST * spread)), spell_to(std, std)


def moment_lines(
    responses: pd.DataFrame, models: Models, wording: Wording, conditions: Mapping[Hashable, Floats]
) -> Lines:
    """Return a line for each response, at any conditions. A curve's has its points' ranges."""
    lines = []
    for name, columns in responses_in(models).items():
        own, spread = responses.loc[columns], max(models[each].spread for each in columns)
        stds, means = own["std"].agg(["min", "max"]), own["mean"].agg(["min", "max"])
        mean, std = (
            with_unit(" to ".join(dict.fromkeys(texts)), wording.unit(name))
            for texts in (
                [_spell_moments(each, stds["max"], spread)[0] for each in means],
                [spell_to(each, stds["max"]) for each in stds],
            )
        )
        text = f"mean {mean}, sd {std}" + f", over {len(columns):,} points" * (len(columns) > 1)
        if (space := space_of(models)).conditions:
            text += f", at {space.spell_conditions(conditions[columns[0]])}"
        lines.append((wording.response(name), "no model" if np.isnan(stds["max"]) else text))
    return lines


def scatter_lines(models: Models, wording: Wording) -> Lines:
    """Return a line for each response whose scatter is counted, with its usual size."""
    lines = []
    for name, model in modelled(to_check(modelled(models))).items():
        if model.counts_scatter and model.relative_scatter >= LEAST_SHOWN:  # not by chance alone
            size = with_unit(
                spell_digits(model.relative_scatter * model.spread, 2), wording.unit(name)
            )
            which = f" in {wording.response(name)}" * (len(models) > 1)
            lines.append(("scatter", f"sd {size}{which} that no factor explains, counted as noise"))
    return lines


def _fit_lines(models: Models, wording: Wording) -> Lines:
    """Return a line on the worst fit among these models, if any was fitted to measured values."""
    fitted = modelled(to_check(modelled(models)))
    if not (fitted := {name: each for name, each in fitted.items() if not each.is_two_valued}):
        return []
    name = max(fitted, key=lambda name: fitted[name].error_in_regime)
    share, n_runs = fitted[name].error_in_regime, fitted[name].n_runs
    error = f"{share:.0%}" if share > POOR_FIT else spell_share(max(share, 1e-4))  # as its finding
    which = f" at worst, for {wording.response(name)}" * (len(models) > 1)
    return [("fit", f"leave-one-out error {error} of the spread{which}; {n_runs:,} runs")]


def outlier_notes(outliers: Outliers, rule: str, wording: Wording) -> Iterator[Diagnostic]:
    """Say for each response which runs are outliers or give codes, and what became of them."""
    for name in filter(outliers.get, outliers):
        if codes := [each for each in outliers[name] if each.predicted is None]:
            values = " or ".join(dict.fromkeys(spell_digits(each.value) for each in codes))
            yield Diagnostic(
                "failure_codes",
                "note",
                response := wording.response(getattr(name, "curve", name)),
                f"{len(codes)} run(s) give {values} for {response}, which is taken as a code for "
                f"failure: {rows(each.label for each in codes)}.",
                "If it is a real value, declare that with ResponseRange(..., failure_codes=[]).",
            )
        if not (found := [each for each in outliers[name] if each.predicted is not None]):
            continue
        shown = found[:_MOST_OUTLIERS_SHOWN]
        values = ", ".join(f"{x.value:.4g}" for x in shown) + " and more" * (
            len(found) > len(shown)
        )
        which = f" of {name}" * wording.has_several
        yield Diagnostic(
            "outliers",
            "note",
            wording.response(name),
            f"{rows(each.label for each in found)}{which}, {FATES[rule]}: {values}, where the "
            f"other runs predict {', '.join(f'{each.predicted:.4g}' for each in shown)}.",
            "Check them against their source.",
        )
