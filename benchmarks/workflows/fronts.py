"""Pareto fronts of 12 settings, judged by their true values against a front by brute force.

The hypervolume is the area that some settings dominate, up to a point a tenth of each range beyond
the true front's worst. The regret is its shortfall from that of the true front's best 12 points.
"""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from skrobust import Control, Noise, problems
from skrobust.objectives import Cost, Mean, NominalTheBest

from ..measuring import measuring
from ..problems import Benchmark
from ..rows import Case, Row
from .judging import judge_intervals
from .studies import designed_runs, fitted

N_SETTINGS, REFERENCE = 12, 1.1


class TradeOff(NamedTuple):
    """A problem whose objective is a cost, another goal, and the truth of both at any settings."""

    problem: Benchmark
    other: Any
    true_other: Callable[[pd.DataFrame], np.ndarray]
    grid: pd.DataFrame  # which holds the true front, to within its spacing


def _grid(**axes: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(product(*axes.values()), columns=list(axes))


def circuit() -> TradeOff:
    """Return the resistance against the loss of the current, a convex front."""
    lr = problems.lr_circuit()
    scores, weights = np.polynomial.hermite_e.hermegauss(9)
    noise = {"V": 100 + 3 * scores[:, None], "f": 55 + 5 / 3 * scores}

    def loss(settings: pd.DataFrame) -> np.ndarray:
        runs = {name: settings[name].to_numpy()[:, None, None] for name in ("R", "L")} | noise
        return (lr.simulator(runs) - 10) ** 2 @ weights @ weights / weights.sum() ** 2

    problem = Benchmark("circuit", lr.factors, lr.simulator, Cost(lambda s: s["R"]), 40)
    grid = _grid(R=np.linspace(0.05, 9.5, 300), L=np.linspace(0.01, 0.03, 1500))
    return TradeOff(problem, NominalTheBest(10), loss, grid)


def concave() -> TradeOff:
    """Return a front of ours that is concave throughout, along a curved path in four controls."""

    def wear(run: Any) -> Any:
        path = (
            (run["u"] - run["x"] ** 2) ** 2 + (run["v"] - 0.3) ** 2 + (run["w"] + run["x"] - 1) ** 2
        )
        return 1 - run["x"] ** 2 + np.log1p(path) + run["z"] * (1 + run["u"]) / 20

    factors = [*(Control(name, 0, 1) for name in "xuvw"), Noise("z", stats.norm())]
    x = np.linspace(0, 1, 1000)
    grid = pd.DataFrame({"x": x, "u": x**2, "v": 0.3, "w": 1 - x})
    problem = Benchmark("concave", factors, wear, Cost(lambda s: s["x"]), 80)
    return TradeOff(problem, Mean(), lambda s: wear(s.assign(z=0)).to_numpy(), grid)


TRADE_OFFS = {"circuit": circuit, "concave": concave}


def true_values(goals: TradeOff, settings: pd.DataFrame) -> np.ndarray:
    """Return the cost and the other goal."""
    return np.column_stack([goals.problem.objective.function(settings), goals.true_other(settings)])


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


def trade_off(case: Case) -> Row:
    """Trace a front on a model of one design, and judge it on the true front's scales."""
    goals = TRADE_OFFS[case.problem]()
    problem = goals.problem
    model = fitted(problem, case.seed, *designed_runs(problem, case.seed))
    with measuring() as row:
        front = model.trade_off(problem.objective, goals.other, n_settings=N_SETTINGS)
    values, truth = true_values(goals, front), front_of(true_values(goals, goals.grid))
    ranges = np.ptp(truth, axis=0)
    ours, best = ((each - truth.min(axis=0)) / ranges for each in (values, truth))
    row |= judge_intervals(front["other_lower"], front["other_upper"], values[:, 1], ranges[1])
    regret = 1 - hypervolume(ours) / best_hypervolume(best, N_SETTINGS)
    return row | {"regret": regret, "runs": problem.n_runs}
