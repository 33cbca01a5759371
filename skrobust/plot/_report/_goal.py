"""The goal and its limits, as figures that the page can work out at any setting."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ..._curves import labels_in
from ..._decision._words import is_share
from ..._integration._choice import integrator_for
from ..._typing import Floats
from ...objectives import (
    Cost,
    Cpk,
    CVaR,
    Mean,
    MeanStd,
    NominalTheBest,
    OutOfSpec,
    Quantile,
    SignalToNoise,
    SmallerTheBetter,
    Variance,
)
from ...objectives._base import has_own_reduction
from ...objectives._constraints import Quantity
from ...objectives._moments import targets_of
from ...objectives._specification import bounds_of, limits_of
from .._limits import columns_of
from .._models import Placed
from .._study import Study
from ._lookups import Record, packed, tabulate_values

_N_COSTS = 4096  # in a table; a cost is called for one setting at a time
_LEAST_TAIL = 0.005  # of a quantile; beyond it lie too few of the page's nodes


class GoalRecords:
    """Describes a study's goal to page/goal.js. `responses` has the columns of each on the page."""

    def __init__(self, study: Study, placed: Placed, responses: Mapping[Hashable, list]) -> None:
        self._study, self._placed, self._responses = study, placed, list(responses.values())

    def rows(self) -> list[Record]:
        """Return the objective and each constraint, with a formula or the reason for none."""
        question, wording = self._study.question, self._study.wording
        if not question:
            return []
        rows = [
            self._row(question.objective) | {"text": f"Goal: {wording.goal(question.objective)}"}
        ]
        for each in question.constraints:
            limits = {
                "lower": each.lower,
                "upper": each.upper,
                "hasConfidence": bool(each.confidence),
            }
            rows.append(self._row(each.objective) | limits | {"text": wording.limit(each)})
        return rows

    def _row(self, quantity: Quantity) -> Record:
        formula = self._formula(quantity)
        if isinstance(formula, str):
            return {"reason": formula}
        return formula | {"unit": self._study.wording.unit_of(quantity)}

    def _formula(self, quantity: Any) -> Record | str:
        if isinstance(quantity, Cost):
            return self._cost(quantity)
        if has_own_reduction(quantity):
            return "it is computed by Python code"
        readers = limits_of(quantity) if is_share(quantity) else [quantity]
        if any(callable(each.response) for each in readers):
            return "it rests on a Python function of the responses"
        if is_share(quantity):
            return {"kind": "share", "limits": list(map(self._limit, readers))}
        response, points, labels = self._locate(quantity.response)
        formula = _statistic(quantity, labels)
        return (
            formula
            if isinstance(formula, str)
            else formula | {"response": response, "points": points}
        )

    def _cost(self, cost: Cost) -> Record | str:
        space, base = self._placed.region.space, self._placed.base
        table = tabulate_values(
            integrator_for(cost, self._placed.models).predicted, space, base, _N_COSTS
        )
        if table is None:
            return "it is a Python function that could not be tabulated closely enough"
        return {"kind": "cost", "table": table}

    def _limit(self, limit: OutOfSpec) -> Record:
        response, points, labels = self._locate(limit.response)
        bounds: Floats = np.tile([[-np.inf], [np.inf]], len(self._responses[response]))
        bounds[:, points] = bounds_of(limit, labels)
        return {"response": response, "lower": packed(bounds[0]), "upper": packed(bounds[1])}

    def _locate(self, choice: Hashable) -> tuple[int, list[int], list[str] | None]:
        """Return a response's place on the page, those of the columns meant, and their labels."""
        columns = columns_of(choice, self._placed.models)
        response = next(i for i, own in enumerate(self._responses) if columns[0] in own)
        places = {name: place for place, name in enumerate(self._responses[response])}
        labels = labels_in(columns) if len(columns) > 1 else None
        return response, [places[each] for each in columns], labels


def _statistic(objective: Any, labels: list[str] | None) -> Record | str:
    if isinstance(objective, Mean | MeanStd):
        k = getattr(objective, "k", 0.0)
        return {"kind": "mean", "k": -k if objective.maximize else k}
    if isinstance(objective, NominalTheBest):
        return {"kind": "meanSquare", "targets": targets_of(objective, labels).tolist()}
    if isinstance(objective, SmallerTheBetter):
        return {"kind": "meanSquare", "targets": [0.0] * len(labels or [0])}
    if isinstance(objective, Cpk):
        return {"kind": "cpk", "ends": [objective.lower, objective.upper]}
    if isinstance(objective, Quantile | CVaR):
        if min(objective.q, 1 - objective.q) < _LEAST_TAIL:
            return "it lies farther out in the tail than the page's noise nodes resolve"
        side = 0 if isinstance(objective, Quantile) else -1 if objective.maximize else 1
        return {"kind": "tail", "q": objective.q, "side": side}
    if isinstance(objective, Variance | SignalToNoise):
        return {"kind": "variance" if isinstance(objective, Variance) else "signalToNoise"}
    return "the page has no formula for it"
