"""What a saved file holds, and how an earlier one becomes that. docs/runs.md describes it."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from ..._curves import with_points
from ..._limits import MOST_MODELLED_RUNS
from ..._runs._responses import responses_of
from ._json import Count, Record

Seed = Annotated[int, Meta(ge=0, lt=2**32)]
Label = int | float | str | None
Row = list[bool | int | float | str]  # the value of each factor or control, in the user's terms


class Run(Struct):
    run: Label
    status: Literal["pending", "cancelled", "failed", "done"]
    inputs: Row
    responses: list[float | str | None]
    reason: str = ""
    errors: list[float | str | None] | None = None  # None if no run has any


class Response(Struct):
    name: Any
    points: tuple[str, ...] | None
    unit: str | None


class Declared(Struct):
    name: str | None
    low: float | str | None
    high: float | str | None
    failure_codes: list[float | str] | None


class Outlier(Struct):
    response: Count
    position: Count
    label: str
    value: float
    predicted: float | None  # None for a code for failure


class Fit(Struct):
    seed: Seed
    held: list[str] | None
    models: list[Record]
    outliers: list[Outlier]


class Step(Struct):
    n_runs: Count
    value: float | str | None
    lower: float | str | None
    upper: float | str | None
    feasible: bool
    setting: Row
    regret_bound: float | str | None = None
    n_before_checks: Count | None = None


class Design(Struct):
    size: Count | None
    unasked: list[Row]


class WarmStart(Struct):
    n_runs: Count
    n_runs_at_full_fit: Count
    models: list[Record]


class Probes(Struct):
    """What the user's functions gave at some runs, by where each is used."""

    inputs: list[Row] = []
    results: dict[str, Any] = {}


class Study(Struct, kw_only=True):
    functions: dict[str, str]
    probes: Probes
    factors: list[Record]
    feasible: Any
    regressor: Record | None
    scatter: Literal["auto", "smooth", "include"]
    outliers: Literal["auto", "keep"]
    progress: bool
    responses: list[Response]
    declared: list[Declared] = []
    other_units: dict[str, str] = {}
    is_series: bool = True
    runs: Annotated[list[Run], Meta(max_length=MOST_MODELLED_RUNS)]


class Evaluator(Study, kw_only=True):
    are_factors_declared: bool
    on_missing: str
    random_state: Count | None
    has_column_names: bool
    index_name: str | None
    needs_feasible: bool = False
    fit: Fit


class Campaign(Study, kw_only=True):
    seed: Seed
    objective: Record
    constraints: list[Record]
    fixed: Record | None
    n_runs: int
    tol: float | None = None
    n_initial_runs: int | None
    design: Design
    steps: list[Step]
    result: Step | None
    warm_start: WarmStart
    fit: Fit | None


def from_version_1(old: Record) -> Record:
    """Return a file's content in version 2, which has one table of runs, and probes."""
    if "outliers" not in old:  # release 0.2 fitted every run, and its "auto" smoothed scatter
        old = old | {"outliers": "keep", "scatter": old["scatter"].replace("auto", "smooth")}
    names = old["responses"]
    has_value = [
        any(run["responses"][j] is not None for run in old["runs"]) for j in range(len(names))
    ]
    # A name that is no text or number is a record, which stands for itself.
    columns = with_points(name if isinstance(name, str) else (j,) for j, name in enumerate(names))
    units = dict(zip(columns, old.get("response_units", ()), strict=False))
    found, places = (
        responses_of(dict(zip(columns, has_value, strict=True))),
        {x: j for j, x in enumerate(columns)},
    )
    order = [places[column] for each in found for column in each.columns]
    runs = []
    for status in ("runs", "pending", "cancelled"):
        for run in old.get(status, ()):
            values = (
                [run["responses"][j] for j in order] if status == "runs" else [None] * len(names)
            )
            has_failed = "error" in run or not any(isinstance(x, int | float) for x in values)
            own = status if status != "runs" else "failed" if has_failed else "done"
            runs.append(run | {"status": own, "responses": values, "reason": run.get("error", "")})
    responses = [
        {
            "name": names[x.name[0]] if isinstance(x.name, tuple) else x.name,
            "points": x.points,
            "unit": units.get(x.columns[0]),
        }
        for x in found
    ]
    new: Record = old | {"responses": responses, "runs": runs, "probes": {}}
    # A curve's columns are now side by side, and the models name theirs by position.
    moved = {before: place for place, before in enumerate(order)}
    for part in filter(None, (new["fit"], new.get("warm_start"))):
        for model in part["models"]:
            model["responses"] = [moved[each] for each in model["responses"]]
        for outlier in part.get("outliers", ()):
            outlier["response"] = moved[outlier["response"]]
    return new


def from_version_2(old: Record) -> Record:
    """Return a file's content in version 3, which allows for runs that are not exact."""
    for part in filter(None, (old["fit"], old.get("warm_start"))):
        for model in (each for own in part["models"] for each in own.get("components", [own])):
            if kriging := model.get("kriging"):
                bounds = [[*each, 0] for each in kriging["bounds"]]
                kriging |= {"log_variance": 0, "bounds": bounds, "readings": None}
    return old
