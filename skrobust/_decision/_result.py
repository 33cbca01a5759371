"""What an optimisation returns: the best setting, or a Pareto front."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from .._diagnostic import Diagnostic
from .._display import Summarised, unused_name
from .._integration._moments import MOMENTS, column_moments, main_moments
from .._integration._trust import interval_of, posterior_of
from .._model._fit import Fit
from .._typing import Floats
from ..factors._region import Predicate
from ..objectives._constraints import sign_of, signed_limits
from ._checks import Answer, diagnose
from ._in_use import in_use, moments_in_use
from ._refusals import check_finite_value, check_solution
from ._regret import regret_of
from ._solve import solve
from ._solver._pareto import non_dominated
from ._task import Limit, LimitVerdict, Task
from ._words import Account, Lines, Question, Wording, is_share, levels_of, summary_of

_FRONT_COLUMNS, _SUFFIXES = ("objective", "other"), ("", "_lower", "_upper")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RobustSetting(Summarised):
    """The best setting by a model, as returned by `RobustGPEvaluator.optimize`.

    It prints in words, with the digits that its intervals justify, and with its `diagnostics`. The
    attributes keep every digit.

    Attributes
    ----------
    setting : Series
        The value of each control, by name and in your units.
    value : float
        The estimate of the objective there.
    interval : tuple of two floats, or None
        A 90% interval for the objective's true value there; None if the regressor has no
        posterior. For a known `Cost`, both ends are its value.
    regret_bound : float or None
        With 90% probability, no allowed setting is better by more than this, in the objective's
        units. It is infinite if the setting is not feasible, and None if the regressor has no
        posterior.
    mean, std : float
        The predicted mean and standard deviation of the objective's response, over the noise.
        For a `Cost` or `AnyOutOfSpec` with several responses, each is a Series. For a curve, the
        mean and the variance are averaged over the points.
    responses : DataFrame
        The ``mean`` and ``std`` of every response, and of every point of a curve. Each is at
        the worst conditions of the first limit on it, or else of the objective. One that neither
        reads is at those of the first limit, if there is any.
    feasible : bool
        Whether the setting keeps the constraints. If none does, it is the nearest.
    constraints : DataFrame
        Each constraint's ``value`` there, and whether it is ``met`` as it was asked: with its
        confidence, or else by that value. That is so unless its verdict is "not met".
    verdicts : list of str
        Row for row with `constraints`, as the result and the report show them. "met": it holds with
        its confidence or, if it asks for none, with 95% probability. "borderline": it asks for
        none, and only its value keeps it. "unchecked": its value keeps it, by a regressor that has
        no posterior. Otherwise "not met".
    constraint_intervals : DataFrame
        Row for row with `constraints`: a 90% interval from ``value_lower`` to ``value_upper``, and
        the ``probability`` that the limits hold in truth. NaN if the regressor has no posterior.
        The probability is also NaN if measured noise has too few rows for the limit.
    worst_conditions : DataFrame
        The value of each condition at which the objective is worst, and at which each side of each
        limit is. The rows are named in words. A min/max tolerance has a column such as
        ``"x error"``, before any multiplier on it.
    adjustments : DataFrame
        For each knob: its ``mean`` and ``std`` over the parts, and the share that are
        ``out_of_range``, as their target lies beyond its reach by more than half a step.
    unadjusted : Series
        The value of the ``"objective"``, and then of each constraint, at this setting if each knob
        had one value for all parts: that which brings the mean to its target.
    diagnostics : list of Diagnostic
        All that was found about this answer: each reason to doubt it, and notes, such as that a
        control is at the end of its range.
    units : dict
        The unit of each control that has one.

    Examples
    --------
    >>> import pandas as pd
    >>> from skrobust import RobustSetting
    >>> setting = pd.Series({"x": 0.3})
    >>> RobustSetting(setting=setting, value=0.04, interval=(0.03, 0.06), mean=1.0, std=0.2)
    Robust setting
      x          0.3
      objective  0.040 (90% interval 0.030 to 0.060)
      response   mean 1.00, sd 0.20
    """

    setting: pd.Series
    value: float
    interval: tuple[float, float] | None = None
    regret_bound: float | None = None
    mean: float
    std: float
    responses: pd.DataFrame = field(default_factory=pd.DataFrame)
    feasible: bool = True
    constraints: pd.DataFrame = field(default_factory=pd.DataFrame)
    verdicts: list[str] = field(default_factory=list)
    constraint_intervals: pd.DataFrame = field(default_factory=pd.DataFrame)
    worst_conditions: pd.DataFrame = field(default_factory=pd.DataFrame)
    adjustments: pd.DataFrame = field(default_factory=pd.DataFrame)
    unadjusted: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    diagnostics: list[Diagnostic] = field(default_factory=list)
    units: Mapping[str, str] = field(default_factory=dict)
    _account: Account | None = field(default=None, init=False)  # None if it was made by hand

    def _summary(self) -> tuple[str, Lines]:
        return summary_of(self, self._account)


def best_setting(task: Task, fit: Fit | None, feasible: Predicate | None = None) -> RobustSetting:
    """Solve a task of one objective, and say how far to trust the answer.

    `feasible` is any rule of this question alone. With no `fit`, the models are taken as true.
    """
    solution, (objective,), space = solve(task), task.objectives, task.region.space
    settings = solution.settings
    check_solution(task, settings, fit)
    working = objective.stated(settings, task.is_plug_in)
    value = float(objective.from_working(working)[0])
    check_finite_value(task, value)
    low, high = interval_of(objective, settings, working)[:, 0].tolist()
    regret = regret_of(task, solution)
    if regret and is_share(objective.objective) and solution.found.is_feasible:
        regret = min(regret, high)  # as no share is below 0, which a linearisation does not know
    question = Question(objective.objective, tuple(task.constraints), feasible, task.is_plug_in)
    wording = question.wording(task.all_models, fit.runs.units if fit else {})
    judged = [_judged(each, settings) for each in task.by_constraint]
    figures, words = in_use(task, settings[0], wording)
    by_name = moments_in_use(task.all_models, settings[0], words.conditions)
    responses = pd.DataFrame(np.vstack(list(by_name.values())), list(by_name), MOMENTS)
    cases = objective.worst_cases(settings)  # which need not be those of a limit on its response
    own = column_moments(objective.models, cases) if objective.side else {}
    main = main_moments(by_name | own, objective, cases)
    mean, std = [responses[each] for each in MOMENTS] if main is None else main[0].tolist()
    verdicts = [each.verdict for each in judged]
    limits = pd.DataFrame(
        [each.figures for each in judged],
        list(map(repr, task.constraints)),
        ["value", "value_lower", "value_upper", "probability"],
    )
    result = RobustSetting(
        setting=space.present_setting(settings[0]),
        value=value,
        interval=None if np.isnan(low) else (low, high),
        regret_bound=regret,
        mean=mean,
        std=std,
        responses=responses,
        feasible=solution.found.is_feasible,
        constraints=limits[["value"]].assign(
            met=np.array([x != "not met" for x in verdicts], bool)
        ),
        verdicts=list(verdicts),
        constraint_intervals=limits.iloc[:, 1:].copy(),
        diagnostics=diagnose(Answer.of(task, solution, fit, wording)),
        units=dict(space.control_units),
        **figures._asdict(),
    )
    levels = levels_of(settings[0], task.region)
    account = Account(result, question, wording, levels, task.all_models, task.models, words)
    object.__setattr__(result, "_account", account)
    return result


class _Judged(NamedTuple):
    limit: Limit
    verdict: LimitVerdict
    figures: list[float]


def _judged(limits: list[Limit], settings: Floats) -> _Judged:
    """Judge a constraint. If its sides are limits of their own, the least sure stands for all."""
    sides = [
        _Judged(each, each.verdict(settings[0]), _figures_of(each, settings)) for each in limits
    ]
    if len(sides) == 1:
        return sides[0]

    def doubt(side: _Judged) -> tuple[int, float, float]:
        ((sign, level),) = signed_limits(side.limit.constraint)
        value, *_, chance = side.figures
        return (
            get_args(LimitVerdict).index(side.verdict),
            -np.nan_to_num(chance),
            sign * (value - level),
        )

    shown, both = (
        max(sides, key=doubt),
        np.maximum(1 - sum(1 - each.figures[-1] for each in sides), 0),
    )
    return shown._replace(figures=[*shown.figures[:-1], both])


def _figures_of(limit: Limit, settings: Floats) -> list[float]:
    """Return a limit's value, the ends of its interval, and the probability that it holds."""
    integrator, values = limit.integrator, limit.values(settings)
    posterior = posterior_of(integrator, settings, values)
    is_known = not limit.rows_needed(settings[0])
    chance = limit.probability(posterior)[0] if posterior and is_known else np.nan
    return [
        *integrator.from_working(values),
        *interval_of(integrator, settings, values)[:, 0],
        chance,
    ]


def best_front(task: Task, fit: Fit | None, count: int) -> tuple[pd.DataFrame, list[Diagnostic]]:
    """Solve a task of two objectives. Return the table that `trade_off` promises, and findings."""
    solution, space = solve(task, count=count), task.region.space
    figures = np.empty((2, 3, 0))
    if len(solution.settings):
        check_solution(task, solution.settings, fit)
        working = np.array([x.stated(solution.settings, task.is_plug_in) for x in task.objectives])
        kept = non_dominated([sign_of(x.objective) for x in task.objectives] * working.T)
        solution = solution._replace(settings=solution.settings[kept])
        figures = np.array(
            [
                [each.from_working(own), *interval_of(each, solution.settings, own)]
                for each, own in zip(task.objectives, working[:, kept], strict=True)
            ]
        )
    table = space.present_settings(solution.settings)
    wording = Wording(task.all_models, fit.runs.units if fit else {})
    taken = [name.removesuffix(suffix) for name in table for suffix in _SUFFIXES]
    names = [unused_name(each, taken) for each in _FRONT_COLUMNS]
    for name, own in zip(names, figures, strict=True):
        table = table.assign(**{name + suffix: x for suffix, x in zip(_SUFFIXES, own, strict=True)})
    goals = {name: each.objective for name, each in zip(names, task.objectives, strict=True)}
    table.attrs = {
        "objectives": {name: repr(each) for name, each in goals.items()},
        "units": dict(space.control_units),
        "titles": {name: wording.title_of(each) for name, each in goals.items()},
        "shares": [name for name, each in goals.items() if is_share(each)],
    }
    return table, diagnose(Answer.of(task, solution, fit, wording))


def goals_in(table: pd.DataFrame) -> dict[str, str]:
    """Return the columns of a front's two goals, with their titles; none for another table."""
    names = [
        name
        for name in table
        if str(name).rstrip("_") in _FRONT_COLUMNS and all(name + x in table for x in _SUFFIXES)
    ]
    titles = table.attrs.get("titles") or table.attrs.get("objectives", {})
    return {name: titles.get(name, name) for name in names} if len(names) == 2 else {}
