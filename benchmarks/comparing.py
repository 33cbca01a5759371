"""Ratios and bootstrap intervals, as the gate and the tables share them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

FLOOR = 0.001  # added to a regret, so that differences among negligible ones do not count
_N_RESAMPLES = 10_000  # which leave ten beyond the gate's most extreme quantile


class Estimate(NamedTuple):
    """A figure, with the ends of its interval."""

    value: float
    low: float
    high: float


def interval_of(values: np.ndarray, level: float = 0.95, statistic: Callable = np.mean) -> Estimate:
    """Return a statistic of some values, with its percentile bootstrap interval."""
    resampled = np.random.default_rng(0).choice(values, (_N_RESAMPLES, len(values)))
    ends = np.quantile(statistic(resampled, axis=1), [(1 - level) / 2, (1 + level) / 2])
    return Estimate(statistic(values), *ends)


def floored(regrets: Any) -> Any:
    """Return regrets that can be divided.

    One below 0 has broken a limit, or shows a fault in the truth. It counts by its size.
    """
    return regrets.abs() + FLOOR


def regret_ratios(rows: pd.DataFrame, workflow: str, base: str) -> pd.Series:
    """Return each problem's mean regret over that of a base, on the seeds that both have."""
    regrets = rows.pivot(index=["problem", "budget", "seed"], columns="workflow", values="regret")
    means = floored(regrets[[workflow, base]].dropna()).groupby("problem").mean()
    return means[workflow] / means[base]


def geometric_mean(ratios: pd.Series) -> Estimate:
    """Return the geometric mean of the problems' ratios. The interval resamples the problems."""
    return Estimate(*np.exp(interval_of(np.log(ratios.to_numpy()))))
