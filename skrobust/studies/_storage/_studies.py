"""Evaluators and campaigns as the content of a saved file."""

from collections.abc import Mapping
from dataclasses import astuple, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._model._declared import ResponseRange, check_declared
from ..._model._fit import Fit
from ..._model._outliers import Outlier
from ..._runs import Response, Runs, Status
from ..._runs._responses import columns_of
from ..._typing import Floats
from ...factors._space import FactorSpace
from .. import Campaign
from .._evaluator import RobustGPEvaluator
from .._inputs import space_with_controls
from .._plan import Plan
from .._state import State, Step, WarmStart
from . import _schema
from ._factors import factor_from, factor_record
from ._functions import Namer, Prober, probe_inputs
from ._json import Record, numbers
from ._models import model_records, models_from, regressor_from, regressor_record, seed_record
from ._objectives import value_from, value_record

Code = Mapping[str, Any]  # the user's functions and classes, by name


def evaluator_record(evaluator: RobustGPEvaluator) -> _schema.Evaluator:
    """Describe a fitted evaluator."""
    fit = evaluator._fit
    index_name = fit.runs.inputs.index.name
    return _schema.Evaluator(
        **_common_record(evaluator, fit, fit.runs, {}, Namer()),
        are_factors_declared=evaluator.factors is not None,
        on_missing=evaluator.on_missing,
        random_state=seed_record(evaluator.random_state),
        has_column_names=hasattr(evaluator, "feature_names_in_"),
        index_name=None if index_name is None else str(index_name),
        needs_feasible=fit.needs_feasible,
        fit=_fit_record(fit),
    )


def evaluator_from(record: _schema.Evaluator, code: Code, path: Any) -> RobustGPEvaluator:
    """Invert `evaluator_record`."""
    common = _common_from(record, code)
    space = space_with_controls(common["factors"])
    common["factors"] = common["factors"] if record.are_factors_declared else None
    evaluator = RobustGPEvaluator(
        **common, on_missing=record.on_missing, random_state=record.random_state
    )
    runs = runs_from(record, space)
    _check_functions(record, space, evaluator.feasible, {}, runs, path)
    fit = _fit_from(record.fit, evaluator, space, runs)
    X = runs.inputs if record.has_column_names else fit.inputs
    evaluator._keep(replace(fit, needs_feasible=record.needs_feasible), X)
    return evaluator


def campaign_record(campaign: Campaign) -> _schema.Campaign:
    """Describe a campaign, with all that decides its next runs and its result."""
    plan, state, namer = campaign._plan, campaign._state, Namer()
    space, finished, warm = plan.space, state.runs.finished, state.warm_start
    fit = state.model._fit if state.model else None
    if fit and not (fit.runs.inputs.equals(finished.inputs) and fit.runs.y.equals(finished.y)):
        fit = None  # the user has fitted model_ to something else
    objective, *constraints = (value_record(x, namer, where) for where, x in _goal_of(plan).items())
    return _schema.Campaign(
        **_common_record(plan, plan, state.runs, _goal_of(plan), namer),
        seed=plan.seed,
        objective=objective,
        constraints=constraints,
        fixed=value_record(plan.fixed or None, namer, "fixed"),
        n_runs=plan.n_runs,
        tol=plan.tol,
        n_initial_runs=plan.n_initial_runs,
        design=_schema.Design(state.n_initial, _rows_of(state.design, space)),
        steps=[_step_record(each, space) for each in state.steps],
        result=state.last_step and _step_record(state.last_step, space),
        warm_start=_schema.WarmStart(
            warm.n_runs, warm.n_at_full_fit, model_records(warm.models, finished)
        ),
        fit=_fit_record(fit) if fit else None,
    )


def campaign_from(record: _schema.Campaign, code: Code, path: Any) -> Campaign:
    """Invert `campaign_record`."""
    plan = Plan(
        **_common_from(record, code),
        objective=value_from(record.objective, code),
        constraints=value_from(record.constraints, code),
        fixed=value_from(record.fixed or None, code),
        **{name: getattr(record, name) for name in ("seed", "n_runs", "tol", "n_initial_runs")},
    )
    space, runs, warm, model = plan.space, runs_from(record, plan.space), record.warm_start, None
    _check_functions(record, space, plan.feasible, _goal_of(plan), runs, path)
    models = models_from(warm.models, space, plan.regressor, plan.seed, runs.finished)
    if record.fit:
        model = plan.evaluator()
        model._keep(_fit_from(record.fit, model, space, runs.finished), runs.finished.inputs)
    state = State(
        runs,
        design=_inputs_from(record.design.unasked, space),
        n_initial=record.design.size,
        warm_start=WarmStart(models, warm.n_runs, warm.n_runs_at_full_fit),
        steps=tuple(_step_from(each, space) for each in record.steps),
        model=model,
        last_step=_step_from(record.result, space) if record.result else None,
    )
    return Campaign._of(plan, state)


def _goal_of(plan: Plan) -> dict[str, Any]:
    limits = {f"constraints[{place}]": each for place, each in enumerate(plan.constraints)}
    return {"the objective": plan.objective} | limits


def _common_record(
    study: RobustGPEvaluator | Plan, basis: Fit | Plan, runs: Runs, goal: Code, namer: Namer
) -> Record:
    space, inputs = basis.space, runs.inputs
    record = {
        "factors": [factor_record(each, namer) for each in space.factors],
        "feasible": value_record(study.feasible, namer, "feasible"),
        "regressor": regressor_record(basis.regressor),
        "scatter": study.scatter,
        "outliers": study.outliers,
        "progress": bool(study.progress),
        "responses": [
            each._asdict() | {"name": value_record(each.name, namer, "the names of the responses")}
            for each in runs.responses
        ],
        "declared": [_schema.Declared(*astuple(each)) for each in check_declared(study.responses)],
        "other_units": {str(name): unit for name, unit in runs.other_units.items()},
        "is_series": runs.is_series,
    }
    statuses: list = [Status(each).name.lower() for each in runs.status]
    reasons = np.where(runs.status == Status.FAILED, runs.reasons, "")
    columns = (
        map(_label, inputs.index),
        statuses,
        _rows_of(inputs.to_numpy(), space),
        runs.values,
        reasons,
        [None] * len(runs) if np.isnan(runs.errors).all() else runs.errors,
    )
    probes = probe_inputs(space) if namer.uses else inputs.to_numpy()[:0]
    results = Prober(space, study.feasible, goal, runs, probes).results()
    return record | {
        "functions": namer.uses,
        "probes": _schema.Probes(_rows_of(probes, space), results),
        "runs": [_schema.Run(*each) for each in zip(*columns, strict=True)],
    }


def _common_from(record: _schema.Study, code: Code) -> Record:
    return {
        "factors": [factor_from(each, code) for each in record.factors],
        "feasible": value_from(record.feasible, code),
        "regressor": regressor_from(record.regressor),
        "responses": tuple(map(_declared_from, record.declared)),
        **{name: getattr(record, name) for name in ("scatter", "outliers", "progress")},
    }


def _declared_from(record: _schema.Declared) -> ResponseRange:
    low, high = (x if x is None else float(x) for x in (record.low, record.high))
    codes = None if record.failure_codes is None else list(map(float, record.failure_codes))
    return ResponseRange(record.name, low, high, failure_codes=codes)


def _check_functions(
    record: _schema.Study, space: FactorSpace, feasible: Any, goal: Code, runs: Runs, path: Any
) -> None:
    if saved := {
        where: np.array(each, dtype=float) for where, each in record.probes.results.items()
    }:
        Prober(space, feasible, goal, runs, _inputs_from(record.probes.inputs, space)).check(
            saved, path
        )


def runs_from(record: _schema.Study, space: FactorSpace) -> Runs:
    """Return a file's runs; those of a campaign, in the order of their numbers."""
    responses = tuple(Response(value_from(x.name, {}), x.points, x.unit) for x in record.responses)
    if len(set(columns := columns_of(responses))) < len(columns):
        raise ValueError("the responses lack distinct names")
    index = pd.Index([each.run for each in record.runs], name=getattr(record, "index_name", None))
    inputs = _inputs_from([each.inputs for each in record.runs], space)
    values = numbers([each.responses for each in record.runs], -1, len(columns), is_finite=False)
    errors = [each.errors or [None] * len(columns) for each in record.runs]
    runs = replace(
        Runs.of_inputs(pd.DataFrame(inputs, index, space.names)),
        status=np.array([Status[each.status.upper()] for each in record.runs], dtype=np.int64),
        reasons=np.array([each.reason for each in record.runs], dtype=object),
        responses=responses,
        values=np.where(np.isfinite(values), values, np.nan),
        errors=numbers(errors, -1, len(columns), is_finite=False),
        is_series=record.is_series,
        other_units=record.other_units,
    )
    if isinstance(record, _schema.Evaluator):
        return runs
    if len(index) and not (index.dtype == np.int64 and index.is_unique and index.min() >= 0):
        raise ValueError("the runs lack distinct numbers")
    return runs.with_numbers(index)[index.argsort()]


def _label(label: Any) -> Any:
    """Return a row's label; as text if it is no number, such as a date."""
    label = label.item() if isinstance(label, np.number) else label
    return label if type(label) in (int, float, str) else None if label is pd.NA else str(label)


def _rows_of(runs: Floats, space: FactorSpace, names: list[str] | None = None) -> list[list]:
    """Return each run's values of these factors, or of all."""
    columns = [each.tolist() for each in space.columns_of(runs, names).values()]
    return [list(row) for row in zip(*columns, strict=True)]


def _inputs_from(rows: list[list], space: FactorSpace, names: list[str] | None = None) -> Floats:
    """Invert `_rows_of`. Labels must match exactly, since no spreadsheet has touched them."""
    names, coded = names or space.names, [list(row) for row in rows]
    for column, name in enumerate(names):
        if name in space.labels:
            codes = {(type(x), x): code for code, x in enumerate(space.labels[name].labels)}
            for row in coded:
                row[column] = codes[type(row[column]), row[column]]
    return numbers(coded, -1, len(names))


def _fit_record(fit: Fit) -> _schema.Fit:
    outliers = [
        _schema.Outlier(fit.runs.columns.index(name), *each)
        for name, found in fit.outliers.items()
        for each in found
    ]
    held = None if fit.held is None else list(fit.held)
    return _schema.Fit(fit.seed, held, model_records(fit.models, fit.runs), outliers)


def _fit_from(
    record: _schema.Fit, evaluator: RobustGPEvaluator, space: FactorSpace, runs: Runs
) -> Fit:
    models = models_from(record.models, space, evaluator.regressor, record.seed, runs)
    if not 0 < len(models) == len(runs.columns):
        raise ValueError("a response has no model")
    outliers: dict[Any, list[Outlier]] = {}
    for each in record.outliers:
        if each.position >= len(runs):
            raise ValueError("an outlier is none of the runs")
        outlier = Outlier(each.position, each.label, each.value, each.predicted)
        outliers.setdefault(runs.columns[each.response], []).append(outlier)
    options = evaluator.regressor, evaluator.scatter, evaluator.outliers, record.held
    return Fit(space, runs, models, outliers, record.seed, *options, declared=evaluator.responses)


def _step_record(step: Step, space: FactorSpace) -> _schema.Step:
    (setting,) = _rows_of(step.setting[None], space, space.control_names)
    record: Record = step._asdict() | {"setting": setting}
    return _schema.Step(**record)


def _step_from(record: _schema.Step, space: FactorSpace) -> Step:
    figures = [record.value, record.lower, record.upper, record.regret_bound]
    value, lower, upper, bound = np.array(figures, dtype=float).tolist()
    (setting,) = _inputs_from([record.setting], space, space.control_names)
    return Step(
        record.n_runs, value, lower, upper, record.feasible, setting, bound, record.n_before_checks
    )
