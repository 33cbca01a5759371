"""The levels that a goal sets on a response's axis: its limits and its target."""

from collections.abc import Collection, Hashable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._curves import labels_in
from .._decision._words import Question, Wording, spell_at
from .._model._model import response_columns
from .._typing import Floats
from ..objectives import Cpk, CVaR, Mean, MeanStd, NominalTheBest, OutOfSpec, Quantile
from ..objectives._base import ResponseChoice, has_own_reduction
from ..objectives._constraints import signed_limits
from ..objectives._points import on_points
from ..objectives._specification import readers_in

LIMIT, TARGET = "limit", "target"


class Level(NamedTuple):
    """A value for each column of a response, with NaN where it has none."""

    values: Floats
    sign: int  # 1 for an upper limit, -1 for a lower one, and 0 for a target
    label: str  # `LIMIT` if it holds for each part, and not for a statistic such as the mean


def specifications_in(question: Question | None) -> list[OutOfSpec]:
    """Return the limits on single parts that a goal has, each once."""
    found: list[OutOfSpec] = []
    for each in readers_in(question.objective, question.constraints) if question else ():
        if isinstance(each, Cpk | OutOfSpec) and not has_own_reduction(each):
            found.append(OutOfSpec(each.lower, each.upper, response=each.response, at=each.at))
    return list(dict.fromkeys(found))


def columns_of(choice: ResponseChoice, columns: Collection[Hashable]) -> list:
    """Return the columns of y that a response stands for. A function stands for itself."""
    return [choice] if callable(choice) else response_columns(choice, list(columns), "The plot")


def levels_on(
    choice: ResponseChoice,
    columns: Collection[Hashable],
    question: Question | None,
    wording: Wording,
) -> list[Level]:
    """Return the levels on a response, a curve, one of its points or a function."""
    wanted, levels = columns_of(choice, columns), {}
    for owner, given, sign, label in _all_levels(question, wording) if question else ():
        own = columns_of(owner, columns)
        if len(own) > 1 and label not in (LIMIT, TARGET):  # it is on an average over the points
            continue
        points = labels_in(own) if len(own) > 1 else None
        by_column = dict(zip(own, on_points(given, points, label), strict=True))
        values = np.array([by_column.get(each, np.nan) for each in wanted], dtype=float)
        values[np.isinf(values)] = np.nan
        if not np.isnan(values).all():
            levels[values.tobytes(), sign, label] = Level(values, sign, label)
    return list(levels.values())


def _all_levels(question: Question, wording: Wording) -> Iterator[tuple[Any, Any, int, str]]:
    for limit in specifications_in(question):
        for sign, given in ((-1, limit.lower), (1, limit.upper)):
            if given is not None:
                yield limit.response, given, sign, LIMIT + spell_at(limit.at)
    for reader in readers_in(question.objective, question.constraints):
        if isinstance(reader, NominalTheBest) and not has_own_reduction(reader):
            yield reader.response, reader.target, 0, TARGET
    for constraint in question.constraints:
        bounded = constraint.objective
        if isinstance(bounded, Mean | MeanStd | Quantile | CVaR) and not has_own_reduction(bounded):
            statistic = wording.name(replace(bounded, at=None))
            statistic = statistic.removesuffix(f" of {wording.response(bounded.response)}")
            for sign, value in signed_limits(constraint):
                yield bounded.response, value, sign, f"limit on {statistic}{spell_at(bounded.at)}"


def tightest(levels: list[Level], width: int) -> tuple[Floats, Floats]:
    """Return the lower and the upper limit on single parts at each column, or else infinity."""
    lower, upper = np.full(width, -np.inf), np.full(width, np.inf)
    for each in (each for each in levels if each.label == LIMIT):
        lower = np.fmax(lower, each.values) if each.sign < 0 else lower
        upper = np.fmin(upper, each.values) if each.sign > 0 else upper
    return lower, upper


def critical_point(moments: Floats, levels: list[Level]) -> int:
    """Return a curve's point that is fewest sd from a limit or, with none, that varies most.

    `moments` has a mean and a standard deviation for each point.
    """
    (means, deviations), (lower, upper) = moments.T, tightest(levels, len(moments))
    if np.isinf(lower).all() and np.isinf(upper).all():
        return int(np.argmax(deviations))
    margins = np.minimum(means - lower, upper - means)
    with np.errstate(divide="ignore", invalid="ignore"):  # a point that never varies
        return int(np.argmin(np.nan_to_num(margins / deviations, nan=np.inf)))


def as_pairs(levels: list[Level]) -> list[tuple[float, str]]:
    """Return the levels on one number, as a Display takes them."""
    return [(float(each.values[0]), each.label) for each in levels]
