"""Evaluators and campaigns as the content of a saved file. docs/saving.md describes it."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from .._surrogate import Surrogates
from .._tables import run_column
from ..analysis import RobustGPEvaluator
from ..analysis._inputs import check_outliers, check_scatter, space_with_controls
from ..analysis._outliers import Outlier
from ..analysis._regressor import Fit, fit_of, restore
from ..factors._space import FactorSpace
from ..studies import Campaign
from ..studies._campaign import campaign_from, parts_of
from ..studies._history import Step
from ..studies._plan import Plan
from ..studies._run_table import RunTable
from ..studies._state import CampaignState
from ..studies._steps import WarmStart
from ._factors import factor_from, factor_record
from ._functions import Namer
from ._json import Record, numbers, whole
from ._models import model_records, models_from, regressor_from, regressor_record, seed_record
from ._objectives import value_from, value_record
from ._runs import input_rows, inputs_from, responses_from, run_records, runs_from

Code = Mapping[str, Any]  # the user's functions and classes, by name

_N_SEEDS = 2**32
_OUTLIER_KEYS = ("position", "label", "value", "predicted")
_WITHOUT_TOL = {"regret_bound": math.nan, "n_before_checks": None}  # a step then lacks these keys


def evaluator_record(evaluator: RobustGPEvaluator, namer: Namer) -> Record:
    """Describe a fitted evaluator."""
    fit = fit_of(evaluator)
    units = [fit.units.get(name) for name in fit.responses]
    return {
        **_common_record(evaluator, fit, namer),
        "are_factors_declared": evaluator.factors is not None,
        "on_missing": evaluator.on_missing,
        "random_state": seed_record(evaluator.random_state),
        "has_column_names": hasattr(evaluator, "feature_names_in_"),
        "index_name": None if fit.runs.index.name is None else str(fit.runs.index.name),
        "responses": value_record(list(fit.responses), namer, "the names of the responses"),
        **({"response_units": units} if any(units) else {}),
        **({"needs_feasible": True} if fit.needs_feasible else {}),
        "runs": run_records(fit.runs, fit.space, fit.responses),
        "fit": _fit_record(fit),
    }


def evaluator_from(record: Record, code: Code) -> RobustGPEvaluator:
    """Invert `evaluator_record`."""
    common = _common_from(record, code)
    space = space_with_controls(common["factors"])
    common["factors"] = common["factors"] if record["are_factors_declared"] else None
    evaluator = RobustGPEvaluator(
        **common,
        on_missing=record["on_missing"],
        random_state=record["random_state"],
    )
    runs = runs_from(record["runs"], space, record["index_name"])
    responses = responses_from(record["runs"], value_from(record["responses"], code), runs.index)
    fit = _fit_from(record["fit"], evaluator, space, runs, responses)
    units = _units_from(record, responses) if "response_units" in record else {}
    fit = fit._replace(units=units, needs_feasible="needs_feasible" in record)
    restore(evaluator, fit, bool(record["has_column_names"]))
    return evaluator


def campaign_record(campaign: Campaign, namer: Namer) -> Record:
    """Describe a campaign, with all that decides its next runs and its result."""
    plan, state = parts_of(campaign)
    space, table, warm_start = plan.space, state.table, state.warm_start
    runs = run_records(table.runs, space, table.responses)
    for each in runs:
        each |= {"error": table.failures[each["run"]]} if each["run"] in table.failures else {}
    fit = fit_of(state.model) if state.model else None
    if fit and not (fit.runs.equals(table.runs) and fit.responses.equals(table.responses)):
        fit = None  # the user has fitted model_ to something else
    return {
        **_common_record(plan, plan, namer),
        "seed": plan.seed,
        "objective": value_record(plan.objective, namer, "the objective"),
        "constraints": [
            value_record(each, namer, f"constraints[{position}]")
            for position, each in enumerate(plan.constraints)
        ],
        "fixed": plan.fixed and value_record(plan.fixed, namer, "fixed"),
        "n_runs": plan.n_runs,
        **({"tol": plan.tol} if plan.tol else {}),
        "n_initial_runs": plan.n_initial_runs,
        "responses": value_record(list(table.responses), namer, "the names of the responses"),
        "response_units": [table.units.get(name) for name in table.responses],
        "is_series": table.is_series,
        "runs": runs,
        "pending": run_records(table.pending, space),
        "cancelled": run_records(table.cancelled, space),
        "design": {"size": state.n_initial, "unasked": input_rows(state.design, space)},
        "steps": [_step_record(each, plan) for each in state.steps],
        "result": state.last_step and _step_record(state.last_step, plan),
        "warm_start": {
            "n_runs": warm_start.n_runs,
            "n_runs_at_full_fit": warm_start.n_at_full_fit,
            "models": model_records(warm_start.models, table.runs.to_numpy(), table.responses),
        },
        "fit": fit and _fit_record(fit),
    }


def campaign_from_record(record: Record, code: Code) -> Campaign:
    """Invert `campaign_record`."""
    plan = Plan(
        **_common_from(record, code),
        objective=value_from(record["objective"], code),
        constraints=value_from(record["constraints"], code),
        fixed=value_from(record["fixed"] or None, code),
        seed=whole(record["seed"], _N_SEEDS),
        n_runs=record["n_runs"],
        tol=record.get("tol"),
        n_initial_runs=record["n_initial_runs"],
    )
    space, table, warm = plan.space, _table_from(record, plan.space, code), record["warm_start"]
    models: Surrogates = models_from(
        warm["models"], space, plan.regressor, plan.seed, table.runs.to_numpy(), table.responses
    )
    model, size = None, record["design"]["size"]
    if record["fit"] is not None:
        model = plan.evaluator()
        fit = _fit_from(record["fit"], model, space, table.runs, table.responses)
        restore(model, fit._replace(units=table.units), has_names=True)
    state = CampaignState(
        table,
        design=inputs_from(record["design"]["unasked"], space),
        n_initial=None if size is None else whole(size),
        warm_start=WarmStart(models, whole(warm["n_runs"]), whole(warm["n_runs_at_full_fit"])),
        steps=tuple(_step_from(each, space) for each in record["steps"]),
        model=model,
        last_step=None if record["result"] is None else _step_from(record["result"], space),
    )
    return campaign_from(plan, state)


def _common_record(study: RobustGPEvaluator | Plan, basis: Fit | Plan, namer: Namer) -> Record:
    return {
        "factors": [factor_record(each, namer) for each in basis.space.factors],
        "feasible": value_record(study.feasible, namer, "feasible"),
        "regressor": regressor_record(basis.regressor),
        "scatter": study.scatter,
        "outliers": study.outliers,
        "progress": bool(study.progress),
    }


def _common_from(record: Record, code: Code) -> Record:
    if "outliers" not in record:  # release 0.2 fitted every run, and its "auto" smoothed scatter
        scatter = "smooth" if record["scatter"] == "auto" else record["scatter"]
        record = record | {"outliers": "keep", "scatter": scatter}
    return {
        "factors": [factor_from(each, code) for each in record["factors"]],
        "feasible": value_from(record["feasible"], code),
        "regressor": regressor_from(record["regressor"]),
        "scatter": check_scatter(record["scatter"]),
        "outliers": check_outliers(record["outliers"]),
        "progress": bool(record["progress"]),
    }


def _table_from(record: Record, space: FactorSpace, code: Code) -> RunTable:
    runs, pending, cancelled = (
        runs_from(record[key], space, run_column(space.names))
        for key in ("runs", "pending", "cancelled")
    )
    taken = [whole(each["run"]) for key in ("runs", "pending", "cancelled") for each in record[key]]
    if len(set(taken)) < len(taken):
        raise ValueError("two runs have one number")
    responses = responses_from(record["runs"], value_from(record["responses"], code), runs.index)
    failures = {each["run"]: str(each["error"]) for each in record["runs"] if "error" in each}
    units = _units_from(record, responses)
    return RunTable(runs, responses, pending, cancelled, failures, bool(record["is_series"]), units)


def _units_from(record: Record, responses: pd.DataFrame) -> dict[Any, str]:
    pairs = zip(responses, record["response_units"], strict=True)
    return {name: str(unit) for name, unit in pairs if unit}


def _fit_record(fit: Fit) -> Record:
    columns = list(fit.responses)
    return {
        "seed": fit.seed,
        "held": fit.held,
        "models": model_records(fit.models, fit.runs.to_numpy(), fit.responses),
        "outliers": [
            {"response": columns.index(name), **dict(zip(_OUTLIER_KEYS, each, strict=True))}
            for name, found in fit.outliers.items()
            for each in found
        ],
    }


def _fit_from(
    record: Record,
    evaluator: RobustGPEvaluator,
    space: FactorSpace,
    runs: pd.DataFrame,
    responses: pd.DataFrame,
) -> Fit:
    regressor, seed = evaluator.regressor, whole(record["seed"], _N_SEEDS)
    models = models_from(record["models"], space, regressor, seed, runs.to_numpy(), responses)
    if len(models) < responses.shape[1]:
        raise ValueError("a response has no model")
    outliers: dict[Any, list[Outlier]] = {}
    for each in record["outliers"]:
        values = numbers([each["value"], each["predicted"]], 2).tolist()
        outlier = Outlier(whole(each["position"], len(runs)), str(each["label"]), *values)
        outliers.setdefault(responses.columns[whole(each["response"])], []).append(outlier)
    options = regressor, evaluator.scatter, evaluator.outliers, record["held"]
    return Fit(space, runs, responses, models, outliers, seed, *options)


def _step_record(step: Step, plan: Plan) -> Record:
    (setting,) = input_rows(step.setting[None], plan.space, plan.space.control_names)
    record = step._asdict() | {"setting": setting}
    return {key: each for key, each in record.items() if plan.tol or key not in _WITHOUT_TOL}


def _step_from(record: Record, space: FactorSpace) -> Step:
    record = _WITHOUT_TOL | record
    keys = "value", "lower", "upper", "regret_bound"
    value, lower, upper, bound = numbers([record[key] for key in keys], 4, is_finite=False).tolist()
    (setting,) = inputs_from([record["setting"]], space, space.control_names)
    n_runs, is_feasible = whole(record["n_runs"]), bool(record["feasible"])
    start = None if record["n_before_checks"] is None else whole(record["n_before_checks"])
    return Step(n_runs, value, lower, upper, is_feasible, setting, bound, start)
