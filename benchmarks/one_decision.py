"""The part of `reliability_speed.py` that runs in a process of its own.

It reads a task as JSON from standard input, and prints the times.
"""

import json
import statistics
import sys
import time
import warnings
from dataclasses import replace

import pandas as pd
from report import peak_megabytes
from scipy import stats

from skrobust import Control, Noise, RobustGPEvaluator, problems
from skrobust.objectives import AnyOutOfSpec, Constraint, Cost, OutOfSpec
from skrobust.problems import Problem


def warm_up() -> None:
    """Compile what a decision needs, on the smallest problem with a limit on failure."""
    factors = [Control("x", 0, 1), Noise("z", stats.norm())]
    X = pd.DataFrame({"x": [0, 0.2, 0.4, 0.6, 0.8, 1] * 2, "z": [-2, 1, -1, 2] * 3})
    model = RobustGPEvaluator(factors, random_state=0).fit(X, 5 * X["x"] + X["z"])
    model.optimize(Cost(lambda setting: setting["x"]), [Constraint(OutOfSpec(lower=0), upper=0.01)])


def with_margins(problem: Problem, margins: list[str], is_joined: bool) -> Problem:
    """Keep only some of a problem's margins, under one limit together or under one each."""

    def simulator(run: pd.DataFrame) -> dict:
        responses = problem.simulator(run)
        return {name: responses[name] for name in margins}

    events = [OutOfSpec(lower=0, response=name) for name in margins]
    if is_joined:
        events = [AnyOutOfSpec(events)]
    limits = [Constraint(event, upper=problem.constraints[0].upper) for event in events]
    return replace(problem, simulator=simulator, constraints=limits)


def timed(problem: Problem, X: pd.DataFrame, n_repeats: int) -> dict:
    """Return median processor times. Each repeat fits afresh, so that it finds nothing cached."""
    y, fits, decisions = problem.simulator(X), [], []
    for _ in range(n_repeats):
        started = time.process_time()
        model = RobustGPEvaluator(problem.factors, random_state=0).fit(X, y)
        fitted = time.process_time()
        best = model.optimize(problem.objective, problem.constraints)
        fits.append(fitted - started)
        decisions.append(time.process_time() - fitted)
    row = {"fit, s": statistics.median(fits), "optimize, s": statistics.median(decisions)}
    bounded = best.constraints["value"].tolist() if problem.constraints else []
    return row | {"peak MB": peak_megabytes(), "value": best.value, "constraints": bounded}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    task = json.load(sys.stdin)
    problem = getattr(problems, task["problem"])(**task["arguments"])
    if "margins" in task:
        problem = with_margins(problem, task["margins"], task["is_joined"])
    warm_up()
    print(json.dumps(timed(problem, pd.DataFrame(task["runs"]), task["n_repeats"])))
