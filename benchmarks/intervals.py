"""The intervals of `evaluate` and of `history_`, and a search's last model, over 20 seeds."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from cases import caught_warnings, in_parallel, seeds
from report import publish
from sklearn.base import clone
from suite import MAKERS, problem_for

from skrobust import Control, RobustDesign, RobustGPEvaluator, RobustSearch, problems
from skrobust.problems import Problem

N_SETTINGS, FIGURES = 8, ["mean", "std", "objective"]
EVALUATED = [name for name in MAKERS if name != "cantilever"]
SEARCHED = {
    "lr_circuit": (problems.lr_circuit, 32),
    "branin_product": (problems.branin_product, 60),
    "two_hills": (problems.two_hills, 40),
    "pid_loop": (problems.pid_loop, 72),
}


def blind_settings(problem: Problem, seed: int) -> pd.DataFrame:
    """Return settings at random."""
    rng, controls = (
        np.random.default_rng(seed),
        [x for x in problem.factors if isinstance(x, Control)],
    )
    return pd.DataFrame({x.name: rng.uniform(x.low, x.high, N_SETTINGS) for x in controls})


def evaluated(name: str, seed: int) -> dict[str, Any]:
    """Tell how often each figure's interval holds the truth, at random settings."""
    problem = problem_for(name, seed)
    X = RobustDesign(problem.factors, n_runs=problem.n_runs, random_state=seed).generate()
    settings, model = (
        blind_settings(problem, seed),
        RobustGPEvaluator(problem.factors, random_state=seed, progress=False),
    )
    with caught_warnings():
        table = model.fit(X, problem.simulator(X)).evaluate(
            settings, problem.objective, interval=True
        )
        truth = problem.evaluate(settings)
    held = {x: truth[x].between(table[f"{x}_lower"], table[f"{x}_upper"]).mean() for x in FIGURES}
    return {"problem": name, "seed": seed, **held}


def searched(name: str, seed: int) -> dict[str, Any]:
    """Judge each step's interval, and the last model beside a fresh fit with another seed."""
    make, n_runs = SEARCHED[name]
    problem = make()
    with caught_warnings():
        search = RobustSearch(
            problem.factors,
            problem.simulator,
            problem.objective,
            n_runs=n_runs,
            constraints=problem.constraints,
            batch_size=4,
            progress=False,
            random_state=seed,
        ).fit()
        fresh = clone(search.model_).set_params(random_state=seed + 1).fit(search.X_, search.y_)
        steps, y = search.history_, pd.DataFrame(search.y_)
        truth = problem.evaluate(steps)["objective"]
        bands = search.model_.evaluate(blind_settings(problem, seed), interval=True)
    tops = bands.filter(regex="^mean.*_upper").max().to_numpy()
    return {"problem": name, "seed": seed} | {
        "steps held": truth.between(steps["lower"], steps["upper"]).mean(),
        "error over fresh": np.max(search.model_.loo_error_ / fresh.loo_error_),
        "top of band": ((tops - y.min()) / (y.max() - y.min())).max(),  # in ranges of the runs
    }


if __name__ == "__main__":
    settings = in_parallel(evaluated, product(EVALUATED, seeds()), "evaluated")
    groups = [*settings.groupby("problem", sort=False), ("all", settings)]
    searches = in_parallel(searched, product(SEARCHED, seeds()), "searched")
    summaries = {"steps held": "mean", "error over fresh": "max", "top of band": "max"}
    publish(
        {
            "Held at random settings": [
                {"problem": name, **own[FIGURES].mean()} for name, own in groups
            ],
            "Searches": searches.groupby("problem").agg(summaries).reset_index().to_dict("records"),
        }
    )
