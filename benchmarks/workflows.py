"""The ways of spending a budget of runs that are compared, and how each result is judged."""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from suite import problem_for

from skrobust import (
    Campaign,
    JitteredCrossArray,
    Kriging,
    RobustDesign,
    RobustGPEvaluator,
    RobustSearch,
    RobustSetting,
)
from skrobust.problems import Problem


def one_shot(problem: Problem, seed: int, kind: type, is_paper: bool = False) -> RobustSetting:
    """Generate a design, fit a model and optimise it."""
    X = kind(problem.factors, n_runs=problem.n_runs, random_state=seed).generate()
    regressor = Kriging(kernel="gaussian", response_transform=None) if is_paper else None
    options = {"scatter": "smooth", "outliers": "keep"} if is_paper else {}
    model = RobustGPEvaluator(problem.factors, regressor, random_state=seed, **options)
    model.fit(X, problem.simulator(X))
    limits = [replace(each, confidence=None) if is_paper else each for each in problem.constraints]
    return model.optimize(problem.objective, limits, plug_in=is_paper)


def fitted_search(problem: Problem, seed: int, share: float = 1, **options: Any) -> RobustSearch:
    """Give RobustSearch the budget, or a part of it."""
    return RobustSearch(
        problem.factors,
        problem.simulator,
        problem.objective,
        n_runs=int(share * problem.n_runs),
        constraints=problem.constraints,
        progress=False,
        random_state=seed,
        **options,
    ).fit()


def search(problem: Problem, seed: int, **options: Any) -> RobustSetting:
    """Return the result of that search."""
    return fitted_search(problem, seed, **options).result_


def in_rounds(problem: Problem, seed: int, n_rounds: int = 4) -> RobustSetting:
    """Do a campaign: the starting design, and the rest in equal batches, each told shuffled."""
    campaign, spent = _campaign(problem, seed), 0
    for left in range(n_rounds, 0, -1):
        X = campaign.ask(-((spent - problem.n_runs) // left) if spent else None)
        X, spent = X.sample(frac=1, random_state=seed), spent + len(X)
        campaign.tell(X, problem.simulator(X))
    return campaign.result()


def as_workers_free(problem: Problem, seed: int, n_workers: int = 4) -> RobustSetting:
    """Do as an asynchronous search does, on a simulated clock, so that no time is spent waiting."""
    campaign, rng, now = _campaign(problem, seed), np.random.default_rng(seed), 0.0
    ends: dict[int, float] = {}
    while True:
        if len(ends) < n_workers:
            ends |= {
                run: now + 10 ** rng.random() for run in campaign.ask(n_workers - len(ends)).index
            }
        if not ends:
            return campaign.result()
        first = min(ends, key=ends.__getitem__)
        X, now = campaign.pending_.loc[[first]], ends.pop(first)
        campaign.tell(X, problem.simulator(X))


def _campaign(problem: Problem, seed: int) -> Campaign:
    return Campaign(
        problem.factors,
        problem.objective,
        n_runs=problem.n_runs,
        constraints=problem.constraints,
        progress=False,
        random_state=seed,
    )


WORKFLOWS: dict[str, Callable[[Problem, int], RobustSetting]] = {
    "paper": partial(one_shot, kind=JitteredCrossArray, is_paper=True),
    "jittered": partial(one_shot, kind=JitteredCrossArray),
    "design": partial(one_shot, kind=RobustDesign),
    "search": search,
    "search, fours": partial(search, batch_size=4),
    "search, half": partial(search, share=0.5),
    "four rounds": in_rounds,
    "asynchronous": as_workers_free,
}


def run_case(workflow: str, name: str, seed: int) -> dict[str, Any]:
    """Do one study, and judge it by the true function."""
    problem, started = problem_for(name, seed), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        best = WORKFLOWS[workflow](problem, seed)
    row = {"workflow": workflow, "problem": name, "seed": seed}
    row |= {"seconds": time.process_time() - started}
    return row | judge(name, seed, best.setting, best.interval)


def judge(name: str, seed: int, setting: Any, interval: Any) -> dict[str, Any]:
    """Return a setting's regret, and how its constraints or its interval fare in truth."""
    problem = problem_for(name, seed)
    row, truth = {"regret": problem.regret(setting)}, problem.evaluate(setting).iloc[0]
    if problem.constraints:
        names = [each.objective.response for each in problem.constraints]
        miss = max(truth[f"mean_{each}"] / truth[f"std_{each}"] + 3 for each in names)
        return row | {"excess cost": truth["objective"] / problem.optimum.value - 1, "miss": miss}
    low, high = interval or (np.nan, np.nan)
    side = np.sign(truth["objective"] - np.clip(truth["objective"], low, high))
    sign = -1 if problem.objective.maximize else 1
    return row | {"side": sign * side, "width": (high - low) / blind_regret(problem)}


def blind_regret(problem: Problem) -> float:
    """Return the regret of the median setting, in the objective's units."""
    return abs(problem._truth.median - problem.optimum.value)
