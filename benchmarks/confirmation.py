"""How well `confirm` does with 20 runs at the chosen setting, over 20 seeds.

Each problem is modelled from half its usual runs and from all of them. The peer is the objective of
20 independent runs, with no model. Then the simulator is shifted by half a standard deviation.
"""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from cases import caught_warnings, in_parallel, seeds
from report import publish
from suite import problem_for

from skrobust import RobustDesign, RobustGPEvaluator
from skrobust.objectives import Mean, OutOfSpec, Quantile

N_RUNS = 20
SMOOTH = [
    "lr_circuit",
    "piston",
    "otl_circuit",
    "borehole",
    "thermostat",
    "near_pole",
    "several_optima",
]
OTHERS = ["rough", "skewed_noise", "three_bumps"]


def study(name: str, seed: int, share: float) -> dict[str, Any]:
    """Confirm the mean, the problem's objective, a quantile and a common failure."""
    problem = problem_for(name, seed)
    X = RobustDesign(
        problem.factors, n_runs=int(share * problem.n_runs), random_state=seed
    ).generate()
    with caught_warnings():
        model = RobustGPEvaluator(problem.factors, random_state=seed, progress=False)
        best = model.fit(X, problem.simulator(X)).optimize(problem.objective)
        runs = model.sample_runs(best, N_RUNS, random_state=seed)
        many = model.sample_runs(best, 20_000, random_state=seed)
        y, independent = problem.simulator(runs), problem.simulator(many.iloc[:N_RUNS])
        mean, deviation = problem.evaluate(best)[["mean", "std"]].iloc[0]
        objectives = {
            "mean": Mean(),
            "own": problem.objective,
            "quantile": Quantile(0.9),
            "scrap": OutOfSpec(upper=mean + deviation),
        }
        row: dict[str, Any] = {"problem": name, "seed": seed, "share": share}
        for label, objective in objectives.items():
            truth = problem.evaluate(best, objective)["objective"].item()
            found = model.confirm(best, runs, y, objective)
            row[f"{label} covered"] = found.interval[0] <= truth <= found.interval[1]
        found, shifted = (model.confirm(best, runs, y + x * deviation, Mean()) for x in (0, 0.5))
    return row | {
        "error": (found.value - mean) / deviation,
        "plain error": (independent.mean() - mean) / deviation,
        "stratified error": (y.mean() - mean) / deviation,
        "model error": max(abs(best.mean - mean), abs(best.std - deviation)) / deviation,
        "shifted model error": abs(found.predicted - mean - deviation / 2) / deviation,
        "agrees": found.agrees,
        "shifted agrees": shifted.agrees,
    }


def stochastic_study(seed: int) -> dict[str, Any]:
    """Confirm the circuit, at one setting, with exponential scatter about as large as the noise."""
    problem, rng, setting = (
        problem_for("lr_circuit", seed),
        np.random.default_rng(seed),
        {"R": 8, "L": 0.016},
    )

    def simulator(runs: pd.DataFrame) -> pd.Series:
        return problem.simulator(runs) + rng.exponential(0.4, len(runs))

    X = RobustDesign(problem.factors, n_runs=80, random_state=seed).generate()
    with caught_warnings():
        model = RobustGPEvaluator(
            problem.factors, scatter="include", random_state=seed, progress=False
        ).fit(X, simulator(X))
        runs, many = (model.sample_runs(setting, n, random_state=seed) for n in (N_RUNS, 200_000))
        y, truths = simulator(runs), simulator(many)
        objectives = {
            "mean": Mean(),
            "own": problem.objective,
            "quantile": Quantile(0.9),
            "scrap": OutOfSpec(upper=truths.mean() + truths.std()),
        }
        ends = {
            label: model.confirm(setting, runs, y, x).interval for label, x in objectives.items()
        }
    return {f"{x} covered": low <= objectives[x](truths) <= high for x, (low, high) in ends.items()}


def summary(name: str, studies: pd.DataFrame) -> dict[str, Any]:
    """Sum up some studies. Errors are root mean squares, of the mean."""
    error, plain, stratified = np.sqrt(
        (studies[["error", "plain error", "stratified error"]] ** 2).mean()
    )
    covered = studies.filter(like="covered").mean()
    row = {
        "problems": name,
        **covered,
        "over plain": error / plain,
        "over stratified": error / stratified,
    }
    row["good model agrees"] = studies.loc[studies["model error"] < 0.1, "agrees"].mean()
    # A shift can also bring the simulator to where a poor model is.
    row["shift is seen"] = (
        1 - studies.loc[studies["shifted model error"] > 0.4, "shifted agrees"].mean()
    )
    if name == "all":
        return row | {"met": covered.between(0.85, 0.97).all() and row["shift is seen"] >= 0.9}
    return row | {"met": name in OTHERS or row["over plain"] <= 0.5}


if __name__ == "__main__":
    results = in_parallel(study, product(SMOOTH + OTHERS, seeds(), (0.5, 1)), "confirmation")
    smooth = results[results["problem"].isin(SMOOTH)]
    groups = [*results.groupby("problem", sort=False), ("smooth", smooth), ("all", results)]
    scattered = in_parallel(stochastic_study, product(seeds()), "confirmation_with_scatter")
    publish(
        {
            "Confirmation": [summary(*each) for each in groups],
            "With scatter": [scattered.mean().to_dict()],
        }
    )
