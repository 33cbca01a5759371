"""Whether one wrong response in 40 is named, and how often clean studies get any of the warnings.

A wrong response moves the answer if it adds 0.01 to the regret, or moves the stated value by that
much. The steep corners are real, and must not be accused. Each has 20 seeds.
"""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from cases import caught_warnings, in_parallel, seeds
from families import FAMILIES, unit_factors
from limit_problems import ENOUGH
from limit_problems import problem_for as limited
from report import publish
from suite import MAKERS, problem_for

from skrobust import RobustDesign, RobustGPEvaluator, RobustSetting
from skrobust.objectives import Mean
from skrobust.problems import Problem

N_RUNS, MOVED, WELL_FITTED = 40, 0.01, 0.25
CORRUPTED = [
    "lr_circuit",
    "otl_circuit",
    "borehole",
    "sine_linear",
    "thermostat",
    "skewed_noise",
    "rough",
    "several_optima",
]
MISTAKES = {
    "zero": lambda y, rng: 0.0,
    "slipped decimal": lambda y, rng: y * rng.choice([0.1, 10]),
    "sentinel": lambda y, rng: rng.choice([-999, 9999, 1e12]),
}
CORNERS = {
    "pole": lambda r: 1 / (2.05 - r["x1"] - r["x2"]) + 0.1 * r["z1"],
    "spike": lambda r: (
        np.sin(3 * r["x1"]) + 0.1 * r["x2"] * r["z1"] + 8 * np.exp(9 * (r["x1"] + r["x2"] - 2))
    ),
    "cliff": lambda r: (
        r["x1"] + 0.1 * r["x2"] * r["z1"] - 20 * np.maximum(r["x1"] + r["x2"] - 1.6, 0) ** 2
    ),
}
WARNINGS = {
    "outlier": "looks like a mistake",
    "limit": "may well be missed",
    "scatter": "scatter that no factor explains|scatter about the model",
    "other": "only two values|failed runs\\.|Runs near",
}


def answer(
    problem: Problem, X: pd.DataFrame, y: Any, seed: int
) -> tuple[RobustGPEvaluator, RobustSetting]:
    """Fit and optimise."""
    model = RobustGPEvaluator(problem.factors, random_state=seed, progress=False).fit(X, y)
    return model, model.optimize(problem.objective, problem.constraints)


def corrupted_study(name: str, seed: int) -> dict[str, Any]:
    """Make each kind of mistake in a random run."""
    problem, rng = problem_for(name, seed), np.random.default_rng([seed, len(name)])
    X = RobustDesign(problem.factors, n_runs=N_RUNS, random_state=seed).generate()
    row: dict[str, Any] = {"problem": name, "seed": seed}
    with caught_warnings():
        clean = answer(problem, X, problem.simulator(X), seed)[1]
        scale = abs(problem._truth.median - problem.optimum.value)
        for kind, mistake in MISTAKES.items():
            y, wrong = np.array(problem.simulator(X)), rng.integers(N_RUNS)
            y[wrong] = mistake(y[wrong], rng)
            model, best = answer(problem, X, y, seed)
            move = max(
                problem.regret(best) - problem.regret(clean), abs(best.value - clean.value) / scale
            )
            row[kind] = float(wrong in model.outliers_) if move > MOVED else np.nan
            row[f"{kind}: others"] = len(model.outliers_.difference([wrong])) > 0
    return row


def clean_study(name: str, seed: int) -> dict[str, Any]:
    """Do a study with no mistake in it."""
    if name in CORNERS:
        problem = Problem(name, unit_factors(2, 1), CORNERS[name], Mean(), N_RUNS)
    else:
        problem = limited(name) if name in ENOUGH else problem_for(name, seed)
    X = RobustDesign(problem.factors, n_runs=problem.n_runs, random_state=seed).generate()
    with caught_warnings() as messages:
        model = answer(problem, X, problem.simulator(X), seed)[0]
    raised = {
        kind: pd.Series(messages, dtype=str).str.contains(text).any()
        for kind, text in WARNINGS.items()
    }
    return {
        "problem": name,
        "seed": seed,
        "error": np.max(model.loo_error_),
        **raised,
        "any": any(raised.values()),
    }


def named(name: str, studies: pd.DataFrame) -> dict[str, Any]:
    """Give the share that was named, of the mistakes that moved the answer."""
    kinds = studies[list(MISTAKES)]
    row = {
        "problem": name,
        **kinds.mean(),
        "all": kinds.stack().mean(),
        "cases": kinds.count().sum(),
    }
    row["another was named"] = studies.filter(like="others").to_numpy().mean()
    return row | {"met": name != "all" or row["all"] >= 0.9}


def warned(name: str, studies: pd.DataFrame) -> dict[str, Any]:
    """Give the share of clean studies that raised each warning."""
    row = {"studies": name, "count": len(studies), **studies[[*WARNINGS, "any"]].mean()}
    return row | {"met": name != "well fitted" or row["any"] < 0.05}


if __name__ == "__main__":
    wrong = in_parallel(corrupted_study, product(CORRUPTED, seeds()), "wrong_runs")
    names = dict.fromkeys([*MAKERS, *FAMILIES, *ENOUGH, *CORNERS])
    clean = in_parallel(clean_study, product(names, seeds()), "clean_runs")
    is_corner, is_good = clean["problem"].isin(CORNERS), clean["error"] < WELL_FITTED
    groups = {
        "well fitted": is_good & ~is_corner,
        "the rest": ~is_good & ~is_corner,
        "steep corners": is_corner,
    }
    publish(
        {
            "Named": [
                named(*each) for each in [*wrong.groupby("problem", sort=False), ("all", wrong)]
            ],
            "Warned": [warned(name, clean[rows]) for name, rows in groups.items()],
        }
    )
