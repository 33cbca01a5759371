"""Pareto fronts of 12 settings, against the true front and the time of one `optimize`.

The truth is brute force on the simulator: a dense grid of settings, each with a Gauss-Hermite rule
or a large sample of the noise. Our settings are judged by their true values too. The hypervolume is
the area that they dominate, up to a point a tenth of each range beyond the true front's worst.

No 12 points dominate all that a continuous front does. So the hypervolume is also given over that
of the best 12 points of the true front, which dynamic programming finds.
"""

import time
from collections.abc import Callable, Sequence
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from cases import caught_warnings, in_parallel, seeds
from reliability_truth import Sample
from report import is_quick, publish
from scipy import stats
from solver import random_problem

from skrobust import Control, Noise, RobustDesign, RobustGPEvaluator, problems
from skrobust.objectives import Constraint, Cost, Mean, NominalTheBest
from skrobust.problems import Problem

N_SETTINGS, MOST_TIME, LEAST_HYPERVOLUME = 12, 5, 0.98
REFERENCE = 1.1


class Case(NamedTuple):
    """A problem whose objective is a cost, another goal, and the truth of both at any settings."""

    problem: Problem
    other: Any
    constraints: Sequence[Constraint]
    true_other: Callable[[pd.DataFrame], np.ndarray]
    grid: pd.DataFrame  # which holds the true front, to within its spacing


def _grid(**axes: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(product(*axes.values()), columns=list(axes))


def circuit() -> Case:
    """Return the resistance against the loss of the current, a convex front."""
    lr = problems.lr_circuit()
    scores, weights = np.polynomial.hermite_e.hermegauss(9)
    noise = {"V": 100 + 3 * scores[:, None], "f": 55 + 5 / 3 * scores}

    def loss(settings: pd.DataFrame) -> np.ndarray:
        runs = {name: settings[name].to_numpy()[:, None, None] for name in ("R", "L")} | noise
        return (lr.simulator(runs) - 10) ** 2 @ weights @ weights / weights.sum() ** 2

    problem = Problem("circuit", lr.factors, lr.simulator, Cost(lambda s: s["R"]), 40)
    grid = _grid(R=np.linspace(0.05, 9.5, 300), L=np.linspace(0.01, 0.03, 1500))
    return Case(problem, NominalTheBest(10), [], loss, grid)


def column() -> Case:
    """Return the section of the short column against its probability of failure, up to 5%."""
    problem = problems.short_column()
    failure, sample = problem.constraints[0].objective, Sample(problem, 2**16)

    def probability(settings: pd.DataFrame) -> np.ndarray:
        return np.array([sample.probabilities(row).item() for row in settings.to_dict("records")])

    grid = _grid(b=np.linspace(5, 15, 400), h=np.linspace(15, 25, 11))
    return Case(problem, failure, [Constraint(failure, upper=0.05)], probability, grid)


def concave() -> Case:
    """Return a front of ours that is concave throughout, along a curved path in four controls."""

    def wear(run: Any) -> Any:
        path = (
            (run["u"] - run["x"] ** 2) ** 2 + (run["v"] - 0.3) ** 2 + (run["w"] + run["x"] - 1) ** 2
        )
        return 1 - run["x"] ** 2 + np.log1p(path) + run["z"] * (1 + run["u"]) / 20

    factors = [*(Control(name, 0, 1) for name in "xuvw"), Noise("z", stats.norm())]
    x = np.linspace(0, 1, 1000)
    grid = pd.DataFrame({"x": x, "u": x**2, "v": 0.3, "w": 1 - x})
    problem = Problem("concave", factors, wear, Cost(lambda s: s["x"]), 80)
    return Case(problem, Mean(), [], lambda s: wear(s.assign(z=0)).to_numpy(), grid)


CASES = {"circuit": circuit, "column": column, "concave": concave}


def true_values(case: Case, settings: pd.DataFrame) -> np.ndarray:
    """Return the cost and the other goal."""
    return np.column_stack([case.problem.objective.function(settings), case.true_other(settings)])


def front_of(values: np.ndarray) -> np.ndarray:
    """Return the rows that none dominates, by rising cost."""
    values = values[np.lexsort(values.T[::-1])]
    return values[values[:, 1] < np.minimum.accumulate(np.append(np.inf, values[:-1, 1]))]


def hypervolume(values: np.ndarray) -> float:
    """Return the area between the staircase of some scaled points and the reference point."""
    x, y = front_of(np.minimum(values, REFERENCE)).T
    return float(np.diff(x, append=REFERENCE) @ (REFERENCE - y))


def best_hypervolume(front: np.ndarray, count: int) -> float:
    """Return the most that `count` points of a scaled front dominate."""
    x, y = front.T
    areas = (REFERENCE - x) * (REFERENCE - y)  # of the best subsets that end at each point
    added = np.where(np.tri(len(x), dtype=bool).T, (REFERENCE - x) * (y[:, None] - y), -np.inf)
    for _ in range(count - 1):
        areas = (areas[:, None] + added).max(axis=0)
    return float(areas.max())


@cache
def truth_of(name: str) -> tuple[Case, np.ndarray]:
    """Return a case with its true front."""
    case = CASES[name]()
    values = true_values(case, case.grid)
    return case, front_of(
        values[values[:, 1] <= min([np.inf, *(x.upper for x in case.constraints)])]
    )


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
