"""The part of `first_release.py` that runs on either version. It prints rows of JSON.

``studies PROBLEM N_SEEDS`` gives chosen settings, ``wide PROBLEM N_SEEDS`` does so in one shot for
`wide.py`, and ``times`` gives the time of each decision. Only released names are used.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from report import is_quick
from scipy import stats
from suite import problem_for
from wide_suite import wide_problem
from workflows import WORKFLOWS

import skrobust
from skrobust import Control, MaxProLHD, Noise, RobustGPEvaluator
from skrobust.objectives import Constraint, Cost, CVaR, Mean, OutOfSpec, Quantile
from skrobust.problems import Problem

N_REPEATS = 3


def studies(name: str, n_seeds: int) -> Iterator[dict]:
    """Do the one-shot study and the search on each seed."""
    for workflow in ("design", "search"):
        for seed in range(n_seeds):
            best = WORKFLOWS[workflow](problem_for(name, seed), seed)
            case = {"workflow": workflow, "problem": name, "seed": seed}
            yield case | {"setting": best.setting.to_dict(), "interval": best.interval}


def wide_studies(name: str, n_seeds: int) -> Iterator[dict]:
    """Do the one-shot study of a problem of the wide benchmark on each seed."""
    for seed in range(n_seeds):
        yield WORKFLOWS["design"](wide_problem(name), seed).setting.to_dict()


def mixed_controls() -> Problem:
    """Return a bowl in a label, a whole number and two ranges."""

    def response(run: dict) -> np.ndarray:
        centre = 0.3 + 0.3 * (run["metal"] == "brass")
        bowl = (run["x"] - centre) ** 2 + (run["w"] - run["turns"] / 50) ** 2
        return bowl + (run["turns"] / 40 - 0.6) ** 2 + centre / 4 + run["x"] * run["z"] / 10

    factors = [Control("metal", levels=["brass", "steel", "zinc"]), Noise("z", stats.norm())]
    factors += [Control("turns", levels=range(1, 41)), Control("x", 0, 1), Control("w", 0, 1)]
    return Problem("mixed controls", factors, response, Mean(), 60)


def timed_problems() -> Iterator[Problem]:
    """Yield the benchmark problems, and others with tails, levels and many runs."""
    circuit = problem_for("lr_circuit", 0)
    yield circuit
    if is_quick():
        return
    names = ["simulated", "piston", "three_bumps", "skewed_noise", "thermostat", "borehole"]
    yield from (problem_for(name, 0) for name in [*names, "robot_arm", "cantilever", "ripples"])
    yield mixed_controls()
    yield replace(circuit, name="out of spec", objective=OutOfSpec(9.5, 10.5))
    limit = Constraint(Quantile(0.05), lower=9.5)
    yield replace(circuit, name="CVaR, quantile limit", objective=CVaR(0.9), constraints=[limit])
    limit, cost = Constraint(OutOfSpec(9, 11), upper=0.05), Cost(lambda setting: setting["R"])
    yield replace(circuit, name="cost, scrap limit", objective=cost, constraints=[limit])
    yield replace(problem_for("piston", 0), name="600 runs", n_runs=600)


def processor_seconds(work: Callable[[], object]) -> float:
    """Return the least time of a few calls. The first may include compilation."""
    seconds = []
    for _ in range(N_REPEATS):
        started = time.process_time()
        work()
        seconds.append(time.process_time() - started)
    return min(seconds)


def times() -> Iterator[dict]:
    """Time `optimize` and `suggest` on each problem."""
    for problem in timed_problems():
        X = MaxProLHD(problem.factors, n_runs=problem.n_runs, random_state=0).generate()
        model = RobustGPEvaluator(problem.factors, random_state=0).fit(X, problem.simulator(X))
        for method in (model.optimize, model.suggest):
            work = partial(method, problem.objective, constraints=problem.constraints)
            yield {"task": problem.name, "method": method.__name__} | {
                "seconds": processor_seconds(work)
            }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(skrobust.__file__))
    of_problem = {"studies": studies, "wide": wide_studies}.get(sys.argv[1])
    for row in of_problem(sys.argv[2], int(sys.argv[3])) if of_problem else times():
        print(json.dumps(row), flush=True)
