"""Whether limits hold in truth: by default, and at ``confidence=0.95``, over 20 seeds.

Each study is a `RobustDesign`, or with ``--search`` a `RobustSearch` in batches of four. A miss is
in standard deviations of the response over the noise, at the chosen setting.
"""

import sys
from dataclasses import replace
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

CONFIDENCE, CLEAR_MISS = 0.95, 0.1


def answer(
    problem: Problem, constraints: list[Constraint], seed: int, is_search: bool
) -> RobustSetting:
    """Do a study."""
    if is_search:
        search = RobustSearch(
            problem.factors,
            problem.simulator,
            problem.objective,
            n_runs=problem.n_runs,
            constraints=constraints,
            batch_size=4,
            progress=False,
            random_state=seed,
        )
        return search.fit().result_
    X = RobustDesign(problem.factors, n_runs=problem.n_runs, random_state=seed).generate()
    model = RobustGPEvaluator(problem.factors, random_state=seed, progress=False)
    return model.fit(X, problem.simulator(X)).optimize(problem.objective, constraints)


def miss(constraint: Constraint, value: float, deviation: float) -> float:
    """Return by how much a true value is beyond its limit; negative if it is within."""
    sign, limit = (-1, constraint.lower) if constraint.upper is None else (1, constraint.upper)
    if isinstance(constraint.objective, OutOfSpec):  # as if the response were normal
        return sign * (special.ndtri(value) - special.ndtri(limit))
    if isinstance(constraint.objective, Variance):
        return sign * (np.sqrt(value) - np.sqrt(limit)) / deviation
    return sign * (value - limit) / deviation


def study(name: str, seed: int, confidence: float | None, is_search: bool) -> dict[str, Any]:
    """Do one study, and judge it by the true function."""
    problem = problem_for(name)
    constraints = [replace(each, confidence=confidence) for each in problem.constraints]
    with caught_warnings() as messages:
        best = answer(problem, constraints, seed, is_search)
    with caught_warnings():
        truths = pd.concat([problem.evaluate(best, each.objective) for each in constraints])
        excess = problem.evaluate(best)["objective"].item() / problem.optimum.value - 1
    values, ends = truths["objective"].to_numpy(), best.constraint_intervals
    misses = np.array(list(map(miss, constraints, values, truths["std"])))
    worst, is_finite = misses.max(), np.isfinite(misses)  # a probability of 0 is too easy to cover
    is_covered = (ends["value_lower"] <= values) & (values <= ends["value_upper"])
    return {"problem": name, "seed": seed, "confidence": confidence or 0} | {
        "feasible": best.feasible,
        "holds": worst <= 0,
        "clear miss": worst > CLEAR_MISS,
        "warned": bool(messages),
        "risk warned": any("may well be missed" in each for each in messages),
        "covered": is_covered[is_finite].mean(),
        "excess cost": abs(excess),
    }


def summary(name: str, studies: pd.DataFrame) -> dict[str, Any]:
    """Sum up one problem's studies, or all of them."""
    plain, safe = (studies[studies["confidence"] == each] for each in (0, CONFIDENCE))
    row = {
        "problem": name,
        "default: holds": plain["holds"].mean(),
        "clear miss": plain["clear miss"].mean(),
        "unwarned": (plain["clear miss"] & ~plain["warned"]).mean(),
        "risk warned": plain["risk warned"].mean(),
        "covered": plain["covered"].mean(),
        "0.95: feasible": safe["feasible"].mean(),
        "holds": safe["holds"].mean(),
        "holds if feasible": safe.loc[safe["feasible"], "holds"].mean(),
        "0.95: covered": safe["covered"].mean(),
        "median excess": safe["excess cost"].median(),
        "worst excess": safe["excess cost"].max(),
    }
    if name == "all":
        is_covered = 0.85 <= row["covered"] <= 0.97 and 0.85 <= row["0.95: covered"] <= 0.97
        return row | {"met": row["holds"] >= 0.9 and row["unwarned"] <= 0.05 and is_covered}
    is_cheap = row["0.95: feasible"] == 1 and row["worst excess"] < 0.02
    return row | {"met": row["holds"] >= 0.8 and (is_cheap or name not in ENOUGH)}


if __name__ == "__main__":
    cases = product(ENOUGH | TOO_FEW, seeds(), (None, CONFIDENCE), ["--search" in sys.argv])
    results = in_parallel(study, cases, "limits")
    groups = [*results.groupby("problem", sort=False), ("all", results)]
    publish({"Limits": [summary(*each) for each in groups]})
