"""All that the live profiler needs, as one record for the page's scripts."""

from collections.abc import Hashable, Iterator

import numpy as np

from ..._decision._words import levels_of
from ..._integration._moments import column_moments
from ..._model._curve import combination_of
from ..._model._fitting import fitted_together
from ..._model._product import NoProductError
from ...factors._measures import midpoints
from ...factors._scales import Range, Steps
from .._canvas import N_DEVIATIONS
from .._curve import is_logarithmic, points_of
from .._limits import LIMIT, columns_of, critical_point, levels_on, tightest
from .._models import Placed, responses_to_show
from .._study import Study
from ._goal import GoalRecords
from ._lookups import N_SLIDER_STEPS, Record, packed, tabulate_region
from ._model import ModelTables

# The class of the style sheet for each verdict.
TAGS = {"goal": "", "met": "good", "borderline": "unsure", "unchecked": "unsure", "not met": "bad"}
_N_VERDICTS = 2**17  # of feasible, which takes a whole table at once
_N_FAILURE_VERDICTS = 1024  # each of which is a classifier's prediction over the noise


def profiler_record(study: Study, placed: Placed, verdicts: list[str]) -> Record:
    """Return the record, or raise `NoProductError`. `verdicts` are those of any result."""
    models, space, base = placed.models, placed.region.space, placed.base
    if space.conditions or space.adjustments:
        raise NoProductError(
            "the profiler does not follow conditions, min/max tolerances or adjustments"
        )
    responses = {name: columns_of(name, models) for name in responses_to_show(study, None)}
    combinations = {
        name: [combination_of([models[x] for x in group]) for group in fitted_together(columns)]
        for name, columns in responses.items()
    }
    model = ModelTables(combinations, space, base).record()
    regions, notes = _regions(study, placed)
    if study.chooses_runs:
        notes.append(
            "A search puts its runs near its optimum. Far from there, the model can be wrong by "
            "more than its ±."
        )
    if space.tolerances:
        levels = levels_of(base, placed.region)
        held = ", ".join(f"{name} = {levels[name].text}" for name in space.tolerances)
        notes.append(f"The tolerances stay as they were chosen: {held}.")
    return {
        "model": model,
        "start": base[: len(space.controls)].tolist(),
        "controls": list(_controls(study, placed)),
        "mixtures": [
            {"parts": list(map(space.control_names.index, each.parts)), "total": each.total}
            for each in space.mixtures
        ],
        "responses": [_response(study, placed, *each) for each in responses.items()],
        "goal": GoalRecords(study, placed, responses).rows(),
        "verdicts": [(TAGS[each], each) for each in verdicts],
        "regions": regions,
        "notes": notes,
        "nSteps": N_SLIDER_STEPS,
        "nDeviations": N_DEVIATIONS,
    }


def _controls(study: Study, placed: Placed) -> Iterator[Record]:
    space, fit = placed.region.space, study.fit
    for name in space.control_names:
        scale = space.scales[name]
        yield {
            "name": name,
            "unit": space.units.get(name),
            "low": scale.low,
            "high": scale.high,
            "isLog": bool(scale.is_log),
            "step": scale.step if isinstance(scale, Steps) else None,
            "levels": _levels(scale),
            "labels": scale.labels and list(map(str, scale.labels.labels)),
            # The runs say nothing of its other values.
            "isHeld": name in (fit.held or ()) or not np.ptp(fit.runs.inputs[name]),
        }


def _levels(scale: Range) -> list[float] | None:
    return scale.from_unit(midpoints(scale.n_listed)).tolist() if scale.n_listed else None


def _response(study: Study, placed: Placed, name: Hashable, columns: list) -> Record:
    wording, models = study.wording, {each: placed.models[each] for each in columns}
    levels = levels_on(name, placed.models, study.question, wording)
    bounds = tightest(levels, len(columns))
    record = {
        "name": wording.response(name),
        "unit": wording.unit(name),
        "spread": max(each.spread for each in models.values()),
        "levels": [
            {
                "values": packed(each.values),
                "kind": "limit" if each.sign else "target",
                "caption": each.label if each.sign and each.label != LIMIT else "",
            }
            for each in levels
        ],
        "bounds": list(map(packed, bounds)) if np.isfinite(bounds).any() else None,
    }
    if len(columns) == 1:
        return record
    points = points_of(columns)
    is_numeric = points.dtype.kind in "fiu"
    places = points.to_numpy(dtype=float) if is_numeric else np.arange(len(points), dtype=float)
    moments = np.vstack(list(column_moments(models, placed.base[None]).values()))
    return record | {
        "labels": [each[len(str(name)) + 1 : -1] for each in columns],
        "places": places.tolist(),
        "isNumeric": is_numeric,
        "isLog": is_logarithmic(np.sort(places)),
        "point": critical_point(moments, levels),
    }


def _regions(study: Study, placed: Placed) -> tuple[list[Record], list[str]]:
    """Return the regions to keep out of, and a note for each that the page cannot mark."""
    region, wanted = placed.region, []
    if not region.is_whole:
        wanted.append(("forbidden", lambda x: ~region.allows_settings(x), _N_VERDICTS))
    if risk := study.risk:
        wanted.append(("failing", risk.is_expected, _N_FAILURE_VERDICTS))
    regions, notes = [], []
    for kind, function, size in wanted:
        if table := tabulate_region(function, region.space, placed.base, size):
            regions.append({"kind": kind, "table": table})
            notes += ["A very small forbidden region may go unmarked."] * (kind == "forbidden")
        else:
            what = "are forbidden" if kind == "forbidden" else "make the simulator fail"
            notes.append(f"Some settings {what}, but in a region too intricate to mark here.")
    return regions, notes
