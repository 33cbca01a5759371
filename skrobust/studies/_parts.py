"""Single parts at a setting: a sample of them to simulate, and the knobs of given ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._integration._cases import Cases
from .._tables import as_frame
from .._typing import Floats
from ..factors._condition import with_ends
from ..factors._nodes import sample
from ..factors._space import FactorSpace

_SPREAD_SHARE = 1 / 3  # of the runs, which check that no other condition is worse


def realised(space: FactorSpace, cases: Floats, unit: Floats) -> Floats:
    """Return the simulator's inputs, for noise at points of the unit cube."""
    nodes = sample(space.distributions, unit)[0] if space.distributions else unit[:, :0]
    return space.realise(cases, nodes)


def runs_at(
    space: FactorSpace,
    setting: Floats,
    count: int,
    rng: np.random.Generator,
    held: Mapping[str, float],
    deciding: Floats | None,
) -> Floats:
    """Return a Latin hypercube sample of the simulator's inputs at a setting.

    Most runs are at the `deciding` conditions in turn, if those are known, and at those at which
    a knob is set. The others are spread over all conditions but the `held` ones.
    """
    unit = stats.qmc.LatinHypercube(max(len(space.node_columns), 1), rng=rng).random(count)
    if not space.conditions:
        return realised(space, setting, unit)
    chosen = np.empty((0, len(space.conditions)))
    if deciding is not None:
        where_set = [space.read_at(each.at, each._owner) for each in space.adjustments]
        chosen = np.vstack([deciding, *(space.with_conditions(x, deciding) for x in where_set)])
        chosen = np.unique(space.with_conditions(held, chosen), axis=0)
        # Without noise, a second run at the same conditions would show nothing.
        n_wanted = count - round(_SPREAD_SHARE * count) if space.distributions else 0
        chosen = np.resize(chosen, (min(max(n_wanted, len(chosen)), count), chosen.shape[1]))
    cases = Cases(space, held)
    points = stats.qmc.LatinHypercube(len(cases.is_range), rng=rng).random(count - len(chosen))
    spread = cases.at(setting[None], np.where(cases.is_range, with_ends(points), points)[None])[0]
    return realised(space, np.vstack([space.cases(setting, chosen), spread]), unit)


def knobs_of(space: FactorSpace, setting: Floats, parts: Any) -> pd.DataFrame:
    """Return the table that `RobustGPEvaluator.adjust` promises."""
    if not space.adjustments:
        raise ValueError("There is no knob to set. Declare an Adjustment among the factors.")
    is_one = isinstance(parts, Mapping | pd.Series) and not any(map(np.ndim, dict(parts).values()))
    table = as_frame([dict(parts)] if is_one else parts, "parts")
    names = _seen(space)
    for name in (x.name for x in space.internals if x.name in names and x.name not in table):
        raise ValueError(
            f"parts has no column {name!r}. Add it, with the value that each part really has: the "
            "setting, with that part's error applied."
        )
    given = (
        space.read(table, names, "parts", "adjust") if names else pd.DataFrame(index=table.index)
    )

    # Each of those columns is linear in one noise or condition, which is found from two values.
    n_nodes, ones = len(space.node_columns), np.ones(len(space.conditions))
    at_zero, at_one = (
        space.before_adjustment(space.cases(setting, x * ones), np.full(n_nodes, x))
        for x in (0.0, 1.0)
    )
    nodes = np.tile([x for each in space.distributions for x in each.median], (len(given), 1))
    conditions = np.tile(space.middle_case, (len(given), 1))
    for name, values in given.items():
        column = space.names.index(name)
        own = (values - at_zero[column]) / (at_one[column] - at_zero[column] or np.inf)
        if name in space.node_columns:
            nodes[:, space.node_columns.index(name)] = own
        else:
            condition = name if name in space.conditions else f"{name} error"
            conditions[:, list(space.conditions).index(condition)] = own
    runs = space.realise(space.cases(setting, conditions), nodes)
    knobs = [each.name for each in space.adjustments]
    return space.present(runs[:, space.is_adjustment], knobs).set_axis(given.index)


def _seen(space: FactorSpace) -> list[str]:
    """Return the columns of a run that any knob depends on, but for the setting."""
    varies, seen = (space.is_internal | ~space.is_control) & ~space.is_adjustment, set[str]()
    for knob in space.adjustments:
        seen |= set(space.names) - set(knob.at or ()) if knob.sees is None else space.seen_by(knob)
    return [name for name, own in zip(space.names, varies, strict=True) if own and name in seen]
