"""Three trade-offs with their true fronts, by brute force, and the hypervolume of a front."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from reliability_truth import Sample
from scipy import stats

from skrobust import Control, Noise, problems
from skrobust.objectives import Constraint, Cost, Mean, NominalTheBest
from skrobust.problems import Problem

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
