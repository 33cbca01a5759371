"""A stochastic simulator: two machines in a line, in SimPy.

The controls split a fixed capacity between the machines, and set how much care the second gets.
Care takes time, but without it that machine breaks down, which makes the wait scatter. The arrival
rate is noise. A run is one shift, and gives its jobs' mean wait; its 0.9 quantile is minimised.
The truth comes from Lindley's recursion for the same line, on many shifts.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from skrobust import Control, Noise
from skrobust.objectives import Quantile

from .benchmark import Benchmark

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
    import simpy

    clock, waits = simpy.Environment(), []
    machines = [simpy.Resource(clock) for _ in range(2)]

    def job(arrival: float, durations: np.ndarray) -> Iterator[Any]:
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


class QueueTruth:
    """The quantile by Lindley's recursion."""

    def value(self, setting: pd.Series, objective: Any) -> float:
        """Return the problem's objective at a setting."""
        return true_quantile(**setting)

    def best_and_blind(self) -> tuple[float, float]:
        """Return the objective at the best of a grid of settings, and at the median one."""
        middles = (np.arange(15) + 0.5) / 15
        grid = list(product(0.35 + 0.3 * middles, middles))
        rough = np.array([true_quantile(*each, n_shifts=2000) for each in grid])
        return min(true_quantile(*grid[i]) for i in rough.argsort()[:8]), float(np.median(rough))


def queue() -> Benchmark:
    """Return the problem."""
    options = {"batch_size": 20, "is_stochastic": True, "known": QueueTruth()}
    return Benchmark("queue", FACTORS, shift, Quantile(LEVEL), N_RUNS, **options)
