"""How a chosen setting fares in use: the conditions that decide it, and what its knobs do."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._digits import spell_estimated_share, spell_to
from .._display import listed, with_unit
from .._integration._choice import integrator_for, rebound
from .._integration._effort import SEARCH
from .._integration._integrator import Deciding, Integrator
from .._integration._moments import column_moments
from .._model._curve import in_space
from .._model._fitting import fitted_together
from .._model._model import Model, Models, space_of
from .._model._trim import Trim
from .._typing import Floats
from ..factors import Adjustment
from ..factors._space import FactorSpace
from ..factors._wording import describe_adjustment
from ..objectives import OutOfSpec
from ..objectives._constraints import signed_limits
from ..objectives._moments import mean_and_variance
from ..objectives._specification import is_share
from ._task import Limit, Task
from ._words import InUse, Lines, Wording

_FOR_DEMANDS = replace(
    SEARCH, tails=SEARCH.objective_tails or SEARCH.tails
)  # good to a few percent


class Figures(NamedTuple):
    """The attributes of a `RobustSetting` that are about conditions and adjustments."""

    worst_conditions: pd.DataFrame
    adjustments: pd.DataFrame
    unadjusted: pd.Series


def in_use(task: Task, setting: Floats, wording: Wording) -> tuple[Figures, InUse]:
    """Return those figures, and the same in words."""
    space, (objective,) = space_of(task.all_models), task.objectives
    groups = [_titled(objective, wording.name(objective.objective), setting, wording)]
    for limits in task.by_constraint:
        titles = [wording.limit(replace(each.constraint, confidence=None)) for each in limits]
        pairs = zip(limits, titles, strict=True)
        groups.append(
            [x for own, title in pairs for x in _titled(own.integrator, title, setting, wording)]
        )
    notes = [[_where(own, space)] for own in groups]
    found = [each for own in [*groups[1:], groups[0]] for each in own]  # limits come first

    conditions = np.array(
        [space.conditions_of(each.case) for _, each in found] or [np.array(space.usual_case)]
    )
    by_column: dict[Hashable, Floats] = dict.fromkeys(task.all_models, conditions[0])
    for (_, each), own in reversed(list(zip(found, conditions, strict=False))):
        by_column |= dict.fromkeys(each.columns, own)

    titled = dict(each for own in groups for each in own)
    table = pd.DataFrame()
    if titled:
        cases = np.array([each.case for each in titled.values()])
        table = space.present_conditions(cases).set_axis(list(titled))

    knobs, unadjusted, lines = pd.DataFrame(), pd.Series(dtype=float), Lines()
    if isinstance(trim := space.trim, Trim):
        case = space.cases(setting, conditions[0])
        knobs = pd.DataFrame(
            [_knob_figures(trim, each, space, setting, case) for each in trim.knobs],
            [each.name for each in trim.knobs],
            ["mean", "std", "out_of_range"],
        )
        lines = [x for each in trim.knobs for x in _knob_lines(each, space, knobs.loc[each.name])]
        blind = in_space(task.all_models, space.viewed(trim=trim.unadjusted()))
        value_of = partial(_value, models=blind, setting=setting, is_plug_in=task.is_plug_in)
        integrators = [objective, *(own[0].integrator for own in task.by_constraint)]
        values = [value_of(objective), *(_worst_value(own, value_of) for own in task.by_constraint)]
        unadjusted = pd.Series(values, ["objective", *map(repr, task.constraints)])
        for own, each, value in zip(notes, integrators, values, strict=True):
            if each.parts:
                figure = wording.value(each.objective, value, None)[0]
                own.append(f"without {listed(list(knobs.index))}: {figure}")
    texts = ["; ".join(filter(None, own)) for own in notes]
    words = InUse(texts, lines, np.unique(conditions, axis=0), by_column)
    return Figures(table, knobs, unadjusted), words


def moments_in_use(
    models: Models, setting: Floats, conditions: dict[Hashable, Floats]
) -> dict[Hashable, Floats]:
    """Return the `column_moments` at one setting, with each response at its own conditions."""
    found: dict[Hashable, Floats] = {}
    for names in fitted_together(models):
        case = space_of(models).cases(setting, conditions[names[0]])
        found |= column_moments({name: models[name] for name in names}, case[None])
    return {name: found[name] for name in models}


def _titled(
    integrator: Integrator, title: str, setting: Floats, wording: Wording
) -> list[tuple[str, Deciding]]:
    """Return the deciding cases of one figure. Those of a share go by the limits that it has."""
    found = integrator.deciding(setting)
    return [(wording.failure(x.objective) if is_share(x.objective) else title, x) for x in found]


def _where(found: list[tuple[str, Deciding]], space: FactorSpace) -> str:
    """Say at which conditions a figure is worst, but for those that it holds."""
    texts = {
        title: space.spell_conditions(space.conditions_of(x.case), but=x.objective.at or ())
        for title, x in found
    }
    if len(set(texts.values())) > 1:
        return "; ".join(f"{title}: worst at {text}" for title, text in texts.items() if text)
    return next((f"worst at {text}" for text in texts.values() if text), "")


def _value(integrator: Integrator, models: Models, setting: Floats, is_plug_in: bool) -> float:
    own = rebound(integrator, models)
    own.sign = integrator.sign
    return float(own.from_working(own.stated(setting[None], is_plug_in))[0])


def _worst_value(limits: Sequence[Limit], value_of: Callable[[Integrator], float]) -> float:
    """Return the value of a constraint on the side that it keeps least."""
    sides = [(value_of(x.integrator), *signed_limits(x.constraint)[0]) for x in limits]
    return max(sides, key=lambda each: each[1] * (each[0] - each[2]))[0]


class _Demands:
    """Stands for a trim, and puts the `Trim.demands` of one knob in that knob's column."""

    def __init__(self, trim: Trim, knob: Adjustment) -> None:
        self._trim, self._knob = trim, knob
        self.knobs, self.n_predictions = trim.knobs, trim.n_predictions

    def set_knobs(self, space: FactorSpace, runs: Floats, cases: Floats, nodes: Floats) -> None:
        demands = self._trim.demands(self._knob, space.viewed(trim=self._trim), cases, nodes)
        runs[..., space.names.index(self._knob.name)] = demands

    def errors(self, process: Any) -> Any:
        return self._trim.errors(process)


def _knob_figures(
    trim: Trim, knob: Adjustment, space: FactorSpace, setting: Floats, case: Floats
) -> list[float]:
    """Return a knob's mean and standard deviation, and the share of parts that it cannot reach."""
    column, scale = space.names.index(knob.name), knob._scale
    nodes, weights = SEARCH.rule(space, is_smooth=False)
    mean, variance = mean_and_variance(space.realise(case, nodes)[:, column], weights)
    demand = Model(space.viewed(trim=_Demands(trim, knob)), lambda runs: runs[:, column])
    share = integrator_for(OutOfSpec(0, 1, at=knob.at), {0: demand})
    moments = [np.nan, np.nan] if scale.labels else [float(mean), float(np.sqrt(variance))]
    return [*moments, *share.from_working(share.predicted(setting[None], _FOR_DEMANDS))]


def _knob_lines(knob: Adjustment, space: FactorSpace, figures: pd.Series) -> Lines:
    text = f"out of range in {spell_estimated_share(figures['out_of_range'])} of parts"
    if not knob._scale.labels:
        # Its range stands in where all parts get one value.
        size = figures["std"] or knob._scale.high - knob._scale.low
        mean, std = (with_unit(spell_to(figures[x], size), knob.unit) for x in ("mean", "std"))
        text = f"mean {mean}, sd {std}; {text}"
    return [(knob.name, describe_adjustment(knob, space)), ("", text)]
