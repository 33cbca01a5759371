"""Whether limits hold in truth: by default, which is with 95% confidence, over 20 seeds.

Each study is a `RobustDesign`, or with ``--search`` a `RobustSearch` in batches of four. A miss is
in standard deviations of the response over the noise, at the chosen setting.
"""

import sys
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from cases import caught_warnings, in_parallel, seeds
from limit_problems import ENOUGH, TOO_FEW, problem_for
from report import publish
from scipy import special

from skrobust import RobustDesign, RobustGPEvaluator, RobustSearch, RobustSetting
from skrobust.objectives import Constraint, OutOfSpec, Variance
from skrobust.problems import Problem

CLEAR_MISS = 0.1
LEAST_HOLDING, MOST_EXCESS = 0.9, 0.02  # the targets


def answer(problem: Problem, seed: int, is_search: bool) -> RobustSetting:
    """Do a study."""
    if is_search:
        search = RobustSearch(
            problem.factors,
            problem.simulator,
            problem.objective,
            n_runs=problem.n_runs,
            constraints=problem.constraints,
            batch_size=4,
            progress=False,
            random_state=seed,
        )
        return search.fit().result_
    X = RobustDesign(problem.factors, n_runs=problem.n_runs, random_state=seed).generate()
    model = RobustGPEvaluator(problem.factors, random_state=seed, progress=False)
    return model.fit(X, problem.simulator(X)).optimize(problem.objective, problem.constraints)


def miss(constraint: Constraint, value: float, deviation: float) -> float:
    """Return by how much a true value is beyond its limit; negative if it is within."""
    sign, limit = (-1, constraint.lower) if constraint.upper is None else (1, constraint.upper)
    if isinstance(constraint.objective, OutOfSpec):  # as if the response were normal
        return sign * (special.ndtri(value) - special.ndtri(limit))
    if isinstance(constraint.objective, Variance):
        return sign * (np.sqrt(value) - np.sqrt(limit)) / deviation
    return sign * (value - limit) / deviation


def study(name: str, seed: int, is_search: bool) -> dict[str, Any]:
    """Do one study, and judge it by the true function."""
    problem = problem_for(name)
    constraints = problem.constraints
    with caught_warnings():
        best = answer(problem, seed, is_search)
    with caught_warnings():
        truths = pd.concat([problem.evaluate(best, each.objective) for each in constraints])
        excess = problem.evaluate(best)["objective"].item() / problem.optimum.value - 1
    values, ends = truths["objective"].to_numpy(), best.constraint_intervals
    misses = np.array(list(map(miss, constraints, values, truths["std"])))
    is_finite = np.isfinite(misses)  # a probability of 0 is too easy to cover
    is_covered = (ends["value_lower"] <= values) & (values <= ends["value_upper"])
    is_met = best.constraints["met"].to_numpy()
    return {"problem": name, "seed": seed} | {
        "feasible": best.feasible,
        "called met": is_met.sum(),
        "hold": (is_met & (misses <= 0)).sum(),
        "clear misses": (is_met & (misses > CLEAR_MISS)).sum(),
        "covered": is_covered[is_finite].mean(),
        "excess cost": abs(excess),
    }


def summary(name: str, studies: pd.DataFrame) -> dict[str, Any]:
    """Sum up one problem's studies, or all of them."""
    row = {
        "problem": name,
        **studies[["feasible", "covered"]].mean(),
        **studies[["called met", "hold", "clear misses"]].sum(),
        "median excess": studies["excess cost"].median(),
        "worst excess": studies["excess cost"].max(),
    }
    if name == "all":
        return row | {"met": row["hold"] >= LEAST_HOLDING * row["called met"]}
    is_cheap = row["feasible"] == 1 and row["worst excess"] < MOST_EXCESS
    return row | {"met": is_cheap or name not in ENOUGH}


if __name__ == "__main__":
    cases = product(ENOUGH | TOO_FEW, seeds(), ["--search" in sys.argv])
    results = in_parallel(study, cases, "limits")
    groups = [*results.groupby("problem", sort=False), ("all", results)]
    publish({"Limits": [summary(*each) for each in groups]})
