"""Regret, the regret bound and early stops, on SMT's and pymoo's functions and on our simulators.

The targets are judged on the held-out third. Name some of the `GROUPS` to run only those.
``--resume`` keeps the problems that an earlier run finished, so use it only on unchanged code.
"""

import json
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from cases import RESULTS
from joblib import Parallel, delayed
from ratios import FLOOR, mean_with_interval, ratio
from report import is_quick, publish
from tqdm import tqdm
from wide_suite import HELD_OUT, SOURCES, TUNING, wide_problem
from workflows import WORKFLOWS, blind_regret, fitted_search

from skrobust import RobustSetting, problems
from skrobust.problems import Problem

GROUPS = {
    "held-out": HELD_OUT,
    "tuning": TUNING,
    "simulators": ["lr_circuit", "piston", "otl_circuit", "borehole", "thermostat"],
    "constrained": ["cantilever", "short_column", "pid_loop"],
}
N_SEEDS = dict.fromkeys(GROUPS, 3) | {"held-out": 10}
TOL = 0.01  # of a blind choice's regret
PRECISION = 1e-6  # of the true optimum, in the same unit; a bound is not judged more finely

# The targets.
MOST_OVER_PAPER = 0.25
MOST_ON_A_PROBLEM = 1.5
MOST_RUNS, LEAST_WITHIN_TOL = 0.6, 0.9
LEAST_HELD, MOST_HELD = 0.85, 0.98

Row = dict[str, Any]


def judged(problem: Problem, result: RobustSetting) -> Row:
    """Return a result's regret and its bound. A setting that beats the optimum has no regret.

    Under constraints, it may do so by breaking one, which neither figure is about.
    """
    truth, scale = problem.evaluate(result)["objective"].item(), blind_regret(problem) or 1
    sign = -1 if getattr(problem.objective, "maximize", False) else 1
    low, high = result.interval or (np.nan, np.nan)
    row = {"regret": max(sign * (truth - problem.optimum.value) / scale, 0)}
    row["bound"] = result.regret_bound / scale
    return row | {"interval held": bool(low <= truth <= high)}


def studies(name: str, n_seeds: int) -> Iterator[Row]:
    """Do each workflow on each seed."""
    problem = wide_problem(name) if name in SOURCES else getattr(problems, name)()
    for seed in range(n_seeds):
        for workflow in ("paper", "design", "search"):
            result = WORKFLOWS[workflow](problem, seed)
            yield {"workflow": workflow, "seed": seed} | judged(problem, result)
        search = fitted_search(problem, seed, tol=TOL * (blind_regret(problem) or 1))
        row = {"workflow": "tol", "seed": seed, "runs": len(search.X_) / problem.n_runs}
        yield row | {"converged": search.converged_} | judged(problem, search.result_)


def kept_studies(name: str, n_seeds: int, resume: bool) -> pd.DataFrame:
    """Return a problem's studies, and keep them for a rerun."""
    path = RESULTS / f"wide-{name}-{n_seeds}.json"
    if not (resume and path.exists()):
        with warnings.catch_warnings(action="ignore"):
            path.write_text(json.dumps(list(studies(name, n_seeds))))
    return pd.DataFrame(json.loads(path.read_text())).assign(problem=name)


def results_of(group: str) -> pd.DataFrame:
    """Return a row for each problem, workflow and seed."""
    names, n_seeds = (["smt branin"], 2) if is_quick() else (GROUPS[group], N_SEEDS[group])
    jobs = [delayed(kept_studies)(name, n_seeds, "--resume" in sys.argv) for name in names]
    finished = Parallel(-1, batch_size=1, return_as="generator")(jobs)
    return pd.concat(tqdm(finished, group, len(jobs), unit="problem"), ignore_index=True)


def regrets_in(results: pd.DataFrame) -> pd.DataFrame:
    """Return a column for each workflow."""
    return results.pivot(index=["problem", "seed"], columns="workflow", values="regret")


def regret_ratios(results: pd.DataFrame, is_judged: bool) -> Iterator[Row]:
    """Compare each workflow with the paper's.

    Where both sides have a mean regret under the floor, neither can win: that is a tie.
    """
    regrets = regrets_in(results)
    means = regrets.groupby("problem").mean()
    for workflow in ("design", "search", "tol"):
        row = {"workflow": workflow} | ratio(regrets, workflow, [*means.index])
        untied = [*means.index[means[[workflow, "paper"]].max(axis=1) > FLOOR]]
        row["ties"] = len(means) - len(untied)
        row["without ties"] = ratio(regrets, workflow, untied)["ratio"] if untied else np.nan
        row["worst"] = ((means[workflow] + FLOOR) / (means["paper"] + FLOOR)).max()
        is_met = row["ratio"] <= MOST_OVER_PAPER and row["worst"] <= MOST_ON_A_PROBLEM
        yield row | ({"met": is_met} if is_judged and workflow == "design" else {})


def stopping_and_bounds(results: pd.DataFrame, is_judged: bool) -> Iterator[Row]:
    """Say how many runs a search with a tol used, and how often stops and bounds were right."""
    held = results["regret"] <= results["bound"] + PRECISION
    searches = results.query("workflow == 'tol'")
    early = searches.query("converged == True and runs < 1")
    measures = {
        "runs used": (searches["runs"], 0, MOST_RUNS),
        "stopped early": (searches["runs"] < 1, 0, 1),
        "within tol, of those": (early["regret"] <= TOL, LEAST_WITHIN_TOL, 1),
    }
    for workflow in ("design", "search", "tol"):
        own = results["workflow"] == workflow
        measures[f"bound held, {workflow}"] = (held[own], LEAST_HELD, MOST_HELD)
        measures[f"interval held, {workflow}"] = (results["interval held"][own], 0, 1)
    ours = results["workflow"].isin(["design", "search", "tol"])
    measures["bound held, regret not negligible"] = held[ours & (results["regret"] > FLOOR)], 0, 1
    for name, (values, least, most) in measures.items():
        row = {"measure": name, "studies": len(values)}
        row |= mean_with_interval(values.astype(float), results["problem"][values.index])
        has_target = is_judged and (least, most) != (0, 1)
        yield row | ({"met": least <= row["mean"] <= most} if has_target else {})


def by_problem(results: pd.DataFrame) -> list[Row]:
    """Give the paper's mean regret, each workflow's ratio to it, and how the stops fared."""
    means = regrets_in(results).groupby("problem").mean()
    table = (means + FLOOR).div(means["paper"] + FLOOR, axis=0).assign(paper=means["paper"])
    searches = results.query("workflow == 'tol'").eval("wrong = converged & (regret > @TOL)")
    stops = searches.groupby("problem").agg({"runs": "mean", "wrong": "sum"})
    ours = results.query("workflow in ['design', 'search', 'tol']")
    held = (ours["regret"] <= ours["bound"] + PRECISION).groupby(ours["problem"]).mean()
    table = pd.concat([table, stops.rename(columns={"wrong": "wrong stops"})], axis=1)
    return table.assign(held=held).reset_index().to_dict("records")


if __name__ == "__main__":
    chosen = [each for each in GROUPS if each in sys.argv] or list(GROUPS)
    RESULTS.mkdir(exist_ok=True)
    tables = {}
    for group in ["tuning"] if is_quick() else chosen:
        results, is_judged = results_of(group), group == "held-out"
        if group != "constrained":  # where a workflow could win by breaking the limits
            tables[f"Regret: {group}"] = list(regret_ratios(results, is_judged))
        tables[f"Stops and bounds: {group}"] = list(stopping_and_bounds(results, is_judged))
        tables[f"By problem: {group}"] = by_problem(results)
    publish(tables)
