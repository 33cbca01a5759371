"""Pareto fronts of 12 settings, against the true front and the time of one `optimize`.

The truth is brute force on the simulator: a dense grid of settings, each with a Gauss-Hermite rule
or a large sample of the noise. Our settings are judged by their true values too. The hypervolume is
the area that they dominate, up to a point a tenth of each range beyond the true front's worst.

No 12 points dominate all that a continuous front does. So the hypervolume is also given over that
of the best 12 points of the true front, which dynamic programming finds.
"""

import time
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from cases import caught_warnings, in_parallel, seeds
from front_truth import CASES, best_hypervolume, hypervolume, true_values, truth_of
from report import is_quick, publish
from solver import random_problem

from skrobust import RobustDesign, RobustGPEvaluator
from skrobust.objectives import Constraint

N_SETTINGS, MOST_TIME, LEAST_HYPERVOLUME = 12, 5, 0.98


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """Return the result, and the least processor time of two calls."""
    seconds = []
    for _ in range(2):
        start, result = time.process_time(), work()
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def study(name: str, seed: int) -> dict[str, Any]:
    """Trace a front, and find its middle setting by `optimize` with a limit on the other goal."""
    case, truth = truth_of(name)
    problem, other, limits = case.problem, case.other, case.constraints
    X = RobustDesign(problem.factors, n_runs=problem.n_runs, random_state=seed).generate()
    with caught_warnings():
        model = RobustGPEvaluator(problem.factors, random_state=seed, progress=False)
        model.fit(X, problem.simulator(X))
        front, seconds = timed(lambda: model.trade_off(problem.objective, other, limits))
        middle = [Constraint(other, upper=front["other"].median())]
        one_point = timed(lambda: model.optimize(problem.objective, middle))[1]
        one_end = timed(lambda: model.optimize(other))[1]
    values = true_values(case, front)
    is_covered = front["other_lower"].le(values[:, 1]) & front["other_upper"].ge(values[:, 1])
    ours, best = ((each - truth.min(axis=0)) / np.ptp(truth, axis=0) for each in (values, truth))
    along = np.linspace(ours[:-1], ours[1:], 200).reshape(-1, 2)
    return {
        "problem": name,
        "over the whole front": hypervolume(ours) / hypervolume(best),
        "the best 12 over it": best_hypervolume(best, N_SETTINGS) / hypervolume(best),
        "over the best 12": hypervolume(ours) / best_hypervolume(best, N_SETTINGS),
        "the drawn line over it": hypervolume(along) / hypervolume(best),
        "intervals held": is_covered.mean(),
        "time over one point": seconds / one_point,
        "time over one end": seconds / one_end,
    }


def random_front(seed: int) -> dict[str, float]:
    """Judge the solver alone, on a true function with mixed controls and limits."""
    with caught_warnings():
        dominated, short, excess = random_problem(seed, 4).judge_front()
    return {"a row is dominated": dominated, "an end is short": short, "a limit is broken": excess}


if __name__ == "__main__":
    names = list(CASES)[: 1 if is_quick() else None]
    studies = in_parallel(study, product(names, seeds()[:10]), "fronts").groupby(
        "problem", sort=False
    )
    table = studies.median().assign(**{"intervals held": studies["intervals held"].mean()})
    table["worst over the best 12"] = studies["over the best 12"].min()
    is_quick_enough = table["time over one point"] <= MOST_TIME
    table["met"] = is_quick_enough & (table["over the whole front"] >= LEAST_HYPERVOLUME)
    errors = in_parallel(
        random_front, product(range(1000, 1002 if is_quick() else 1070)), "random_fronts"
    )
    counts = {"problems": len(errors), **(errors > 0.01).sum(), "worst": errors.max(axis=None)}
    publish(
        {
            "Fronts of 12 settings; medians": table.reset_index().to_dict("records"),
            "Random problems that are off by over 0.01": [counts],
        }
    )
