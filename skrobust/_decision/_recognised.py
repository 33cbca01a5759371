"""Saying what the runs have shown a response to be, and asking where they leave that open."""

from collections.abc import Hashable, Iterator

import numpy as np

from .._diagnostic import Diagnostic, warning
from .._digits import spell_digits
from .._display import with_unit
from .._integration._effort import SCREEN
from .._model._curve import PointModel, to_check
from .._model._declared import by_column
from .._model._fit import Fit
from .._model._model import FittedModel, Models, modelled
from .._model._piecewise import Constant, Regimes
from .._runs import Runs, exact_pairs
from .._tables import rows
from .._typing import Floats
from ._words import Wording


def recognised(runs: Runs, models: Models, wording: Wording) -> Iterator[Diagnostic]:
    """Find what these responses have been taken to be, if not smooth and exact."""
    for column, model in modelled(to_check(models)).items():
        choice = getattr(column, "curve", column) if isinstance(model, PointModel) else column
        name, unit = wording.response(choice), wording.unit(choice)
        lead = model.lead
        if isinstance(lead, Regimes) and lead.is_two_valued:
            yield _two_values(name, lead)
            continue
        if isinstance(lead, Regimes):
            yield _regimes(name, lead, runs, column, model)
        if np.isfinite(model.bounds).any():
            yield from _clips(name, unit, model)
        if (errors := model.known_errors).any():
            sizes = with_unit(
                " to ".join(dict.fromkeys(f"{x:.2g}" for x in np.sort(errors)[[0, -1]])), unit
            )
            message = f"The runs of {name} are weighted by their standard errors, {sizes}."
            yield Diagnostic("known_errors", "note", name, message, "")
        elif f"{choice}_std" in runs.columns and f"{choice}_std" not in models:
            message = f"{name}_std is taken as a response of its own."
            remedy = f"If it holds the standard errors of {name}, call it {name}_stderr."
            yield Diagnostic("known_errors", "note", name, message, remedy)


def _two_values(name: str, model: Regimes) -> Diagnostic:
    lower, upper = map(spell_digits, model.bounds)
    if not model.spread:
        return warning(
            "one_outcome",
            name,
            f"All {model.n_runs} runs gave {spell_digits(model.y[0])} for {name}. Taken as a pass "
            "or a fail, they cannot tell where it changes, nor how rare the other outcome is.",
            "Add runs with suggest or a search, which look for the boundary, or widen the ranges. "
            "If it is a number that never changes, declare ResponseRange(..., -np.inf, np.inf).",
        )
    by_chance = ", in part by chance" * model.counts_scatter
    return Diagnostic(
        "pass_or_fail",
        "note",
        name,
        f"{name} is taken as a pass or a fail{by_chance}: {upper} in {model.is_upper.sum()} runs, "
        f"and {lower} in {np.sum(~model.is_upper)}.",
        "",
    )


def _regimes(
    name: str, model: Regimes, runs: Runs, column: Hashable, shown: FittedModel
) -> Diagnostic:
    own, every = (
        map(bytes, np.column_stack(each))
        for each in ([shown.runs, shown.y], [runs.inputs, runs.y[column]])
    )
    labels = runs.inputs.index[[place for _, place in sorted(exact_pairs(own, every).items())]]
    is_fewer = model.is_upper == (model.is_upper.mean() < 0.5)
    fewer, others = (
        " to ".join(dict.fromkeys(f"{x:.3g}" for x in np.sort(shown.y[each])[[0, -1]]))
        for each in (is_fewer, ~is_fewer)
    )
    where = f" at {column}" * isinstance(shown, PointModel)
    groups = f"{is_fewer.sum()} runs give {fewer}{where} ({rows(labels[is_fewer])})"
    groups += f", and the others {others}"
    if model.boundary.has_pattern:
        message = f"{name} jumps between two regimes: {groups}."
        remedy = "If one is a solver's wrong branch, give those runs as NaN."
        return Diagnostic("regimes", "note", name, message, remedy)
    return warning(
        "two_groups",
        name,
        f"The runs of {name} fall into two groups, and cannot tell what decides which: {groups}.",
        "Both count as real. If one is a solver's wrong branch, give those runs as NaN.",
    )


def _clips(name: str, unit: str | None, model: FittedModel) -> Iterator[Diagnostic]:
    values = model.curve.curves if isinstance(model, PointModel) else model.y[:, None]
    plateaus = [x.value for x in getattr(model, "sides", ()) if isinstance(x, Constant)]
    ends = [
        f"a {kind} at {with_unit(spell_digits(end), unit)} (in {count} of {model.n_runs} runs)"
        for kind, end in zip(("floor", "ceiling"), model.bounds, strict=True)
        if (count := (values == end).any(axis=1).sum()) and end not in plateaus
    ]
    if ends:
        yield Diagnostic("clipped", "note", name, f"{name} has {' and '.join(ends)}.", "")


def check_plateaus(
    fit: Fit, models: Models, setting: Floats, wording: Wording
) -> Iterator[Diagnostic]:
    """Find a setting that rests on one value beyond a jump, which may be a code for failure."""
    ranges = by_column(fit.declared, fit.models)
    for column, model in models.items():
        is_declared = ranges[column].failure_codes is not None
        if not isinstance(model, Regimes) or model.is_two_valued or is_declared:
            continue
        nodes, weights = SCREEN.rule(model.space, False)
        values, name = model.predict(model.space.realise(setting, nodes)), wording.response(column)
        for side in (each for each in model.sides if isinstance(each, Constant)):
            if weights @ (values == side.value) > 0.5:
                value = spell_digits(side.value)
                yield warning(
                    "plateau",
                    name,
                    f"The setting lies where {name} is exactly {value}, far from its other values. "
                    "The runs cannot tell whether that is real, or a code for failure.",
                    f"Say which, with responses=[ResponseRange(..., failure_codes=[{value}])], or "
                    "with failure_codes=[].",
                )
