"""What one wrong response in 40 costs, and how often a clean study loses a run.

A spoilt study counts as right if its regret is within 1.5 of the clean study's, with the usual
floor added to both. The steep corners are real, and must not be accused. Each has 20 seeds.
"""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from cases import caught_warnings, in_parallel, seeds
from families import FAMILIES, unit_factors
from limit_problems import ENOUGH
from limit_problems import problem_for as limited
from ratios import FLOOR
from report import publish
from suite import MAKERS, problem_for

from skrobust import RobustDesign, RobustGPEvaluator
from skrobust.objectives import Mean
from skrobust.problems import Problem

N_RUNS, MOST_RATIO = 40, 1.5
LEAST_RIGHT, MOST_LOSING = 0.9, 0.02  # the targets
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


def fitted(problem: Problem, X: pd.DataFrame, y: Any, seed: int) -> RobustGPEvaluator:
    """Fit with every default."""
    return RobustGPEvaluator(problem.factors, random_state=seed, progress=False).fit(X, y)


def corrupted_study(name: str, seed: int) -> dict[str, Any]:
    """Make each kind of mistake in a random run."""
    problem, rng = problem_for(name, seed), np.random.default_rng([seed, len(name)])
    X = RobustDesign(problem.factors, n_runs=N_RUNS, random_state=seed).generate()
    row: dict[str, Any] = {"problem": name, "seed": seed}

    def regret_of(model: RobustGPEvaluator) -> float:
        return max(problem.regret(model.optimize(problem.objective)), 0) + FLOOR

    with caught_warnings():
        clean = regret_of(fitted(problem, X, problem.simulator(X), seed))
        for kind, mistake in MISTAKES.items():
            y, wrong = np.array(problem.simulator(X)), rng.integers(N_RUNS)
            y[wrong] = mistake(y[wrong], rng)
            model = fitted(problem, X, y, seed)
            without = fitted(problem, X.drop(wrong), np.delete(y, wrong), seed)
            row[kind] = regret_of(model) <= MOST_RATIO * clean
            row[f"named: {kind}"] = wrong in model.outliers_
            row[f"by hand: {kind}"] = regret_of(without) <= MOST_RATIO * clean
    return row


def clean_study(name: str, seed: int) -> dict[str, Any]:
    """Fit a study with no mistake in it."""
    if name in CORNERS:
        problem = Problem(name, unit_factors(2, 1), CORNERS[name], Mean(), N_RUNS)
    else:
        problem = limited(name) if name in ENOUGH else problem_for(name, seed)
    X = RobustDesign(problem.factors, n_runs=problem.n_runs, random_state=seed).generate()
    with caught_warnings():
        model = fitted(problem, X, problem.simulator(X), seed)
    return {"problem": name, "seed": seed, "lost a run": len(model.outliers_) > 0}


def right(name: str, studies: pd.DataFrame) -> dict[str, Any]:
    """Give the share that was right, and what it would be with the wrong row deleted by hand."""
    kinds = studies[list(MISTAKES)]
    row = {"problem": name, **kinds.mean(), "all": kinds.to_numpy().mean()}
    row |= {each: studies.filter(like=each).to_numpy().mean() for each in ("named", "by hand")}
    return row | {"met": name != "all" or row["all"] >= LEAST_RIGHT}


def losing(name: str, studies: pd.DataFrame) -> dict[str, Any]:
    """Count the clean studies that lost a run."""
    lost = studies["lost a run"]
    row = {"studies": name, "count": len(lost), "lost a run": lost.sum()}
    return row | {"met": name != "all" or lost.mean() < MOST_LOSING}


if __name__ == "__main__":
    wrong = in_parallel(corrupted_study, product(CORRUPTED, seeds()), "wrong_runs")
    names = dict.fromkeys([*MAKERS, *FAMILIES, *ENOUGH, *CORNERS])
    clean = in_parallel(clean_study, product(names, seeds()), "clean_runs")
    by_problem = [*wrong.groupby("problem", sort=False), ("all", wrong)]
    groups = {"steep corners": clean[clean["problem"].isin(CORNERS)], "all": clean}
    publish(
        {
            "Right": [right(*each) for each in by_problem],
            "Clean": [losing(*each) for each in groups.items()],
        }
    )
