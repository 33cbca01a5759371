"""A stochastic simulator: two machines in a line, in SimPy, over 20 seeds.

The controls split a fixed capacity between the machines, and set how much care the second gets.
Care takes time, but without it that machine breaks down, which makes the wait scatter. The arrival
rate is noise. A run is one shift, and gives its jobs' mean wait; its 0.9 quantile is minimised.
The truth comes from Lindley's recursion for the same line, on many shifts.
"""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import simpy
from cases import caught_warnings, in_parallel, seeds
from report import publish
from scipy import stats

from skrobust import Control, DesignStudy, Noise, RobustDesign, RobustSearch
from skrobust.objectives import Quantile

FACTORS = [Control("split", 0.35, 0.65), Control("care", 0, 1), Noise("rate", stats.norm(1, 0.05))]
N_JOBS, N_RUNS, LEVEL = 300, 240, 0.9
CAPACITY, CARE_TIME, REPAIR_TIME = 3.8, 0.25, 5.0


def times(run: Any, rng: np.random.Generator) -> np.ndarray:
    """Draw the gap before each job, and its time on each machine, for one shift or many."""
    gap, first, second, repair = rng.exponential(size=(4, N_JOBS, *np.shape(run["rate"])))
    breaks = rng.random(gap.shape) < 0.06 * np.exp(-5 * run["care"])
    second = second / (CAPACITY * (1 - run["split"])) + CARE_TIME * run["care"]
    return np.array(
        [
            gap / run["rate"],
            first / (CAPACITY * run["split"]),
            second + REPAIR_TIME * repair * breaks,
        ]
    )


def shift(rng: np.random.Generator, run: Any) -> float:
    """Simulate one shift, and return the mean time that a job waits."""
    clock, waits = simpy.Environment(), []
    machines = [simpy.Resource(clock) for _ in range(2)]

    def job(arrival: float, durations: np.ndarray) -> Iterator[simpy.Event]:
        yield clock.timeout(arrival)
        for machine, duration in zip(machines, durations, strict=True):
            with machine.request() as turn:
                yield turn
                yield clock.timeout(duration)
        waits.append(clock.now - arrival - durations.sum())

    drawn = times(run, rng)
    for arrival, durations in zip(drawn[0].cumsum(), drawn[1:].T, strict=True):
        clock.process(job(arrival, durations))
    clock.run()
    return float(np.mean(waits))


def true_quantile(split: float, care: float, n_shifts: int = 20_000) -> float:
    """Return the objective by Lindley's recursion, with the same random numbers at each setting."""
    rng = np.random.default_rng(0)
    gaps, first, second = times(
        {"split": split, "care": care, "rate": rng.normal(1, 0.05, n_shifts)}, rng
    )
    arrival, leaves_first, leaves_second, total = np.zeros((4, n_shifts))
    for gap, one, two in zip(gaps, first, second, strict=True):
        arrival = arrival + gap
        leaves_first = np.maximum(arrival, leaves_first) + one
        leaves_second = np.maximum(leaves_first, leaves_second) + two
        total += leaves_second - arrival - one - two
    return float(np.quantile(total / N_JOBS, LEVEL))


def best_and_median() -> tuple[float, float]:
    """Return the objective at the best of a grid of settings, and at the median one."""
    middles = (np.arange(15) + 0.5) / 15
    grid = list(product(0.35 + 0.3 * middles, middles))
    rough = np.array([true_quantile(*each, n_shifts=2000) for each in grid])
    return min(true_quantile(*grid[i]) for i in rough.argsort()[:8]), float(np.median(rough))


def study(workflow: str, scatter: str, seed: int, best: float, median: float) -> dict[str, Any]:
    """Do one study, and judge it by the truth."""
    simulator, objective = partial(shift, np.random.default_rng(seed)), Quantile(LEVEL)
    with caught_warnings() as messages:
        if workflow == "search":
            search = RobustSearch(
                FACTORS,
                simulator,
                objective,
                n_runs=N_RUNS,
                batch_size=20,
                scatter=scatter,
                progress=False,
                random_state=seed,
            )
            result = search.fit().result_
        else:
            design = RobustDesign(FACTORS, n_runs=N_RUNS, random_state=seed)
            result = (
                DesignStudy(design, simulator, scatter=scatter).fit().model_.optimize(objective)
            )
    truth = true_quantile(*result.setting)
    return {"workflow": workflow, "scatter": scatter, "seed": seed} | {
        "error": result.value / truth - 1,
        "regret": (truth - best) / (median - best),
        "covered": result.interval[0] <= truth <= result.interval[1],
        "width": np.ptp(result.interval) / truth,
        "warned": bool(messages),
    }


def summary(workflow: str, scatter: str, studies: pd.DataFrame) -> dict[str, Any]:
    """Sum up one way of doing the study."""
    errors = studies["error"].abs()
    row = {"workflow": workflow, "scatter": scatter, "median error": studies["error"].median()}
    row |= {"worst error": errors.max(), "within 15%": (errors <= 0.15).mean()}
    row |= {
        "worst regret": studies["regret"].max(),
        **studies[["regret", "covered", "width", "warned"]].mean(),
    }
    return row | {"met": row["within 15%"] >= 0.9 and row["regret"] < 0.05}


if __name__ == "__main__":
    ways = list(product(["design", "search"], ["auto", "include"]))
    ends = best_and_median()
    results = in_parallel(
        study, [(*way, seed, *ends) for way in ways for seed in seeds()], "scatter"
    )
    publish(
        {"The queue": [summary(*way, own) for way, own in results.groupby(["workflow", "scatter"])]}
    )
