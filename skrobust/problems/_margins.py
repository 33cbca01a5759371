"""What the reliability problems share. A part fails where a margin is negative."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from ..objectives import Constraint, OutOfSpec

_WEIBULL_SHAPES = (1, 1000)  # which span coefficients of variation from 1 down to 0.0013


def failure_limits(margins: Iterable[str], beta: float) -> list[Constraint]:
    """Let each margin be negative with probability Phi(-beta), for a reliability index beta."""
    limit = float(stats.norm.sf(beta))
    return [Constraint(OutOfSpec(lower=0, response=name), upper=limit) for name in margins]


def lognormal(mean: float, variation: float) -> Any:
    """Return the lognormal distribution with this mean and coefficient of variation."""
    return stats.lognorm(np.sqrt(np.log1p(variation**2)), scale=mean / np.hypot(1, variation))


def gumbel(mean: float, variation: float) -> Any:
    """Return the Gumbel distribution of maxima with this mean and coefficient of variation."""
    scale = mean * variation * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def weibull(mean: float, variation: float) -> Any:
    """Return the Weibull distribution with this mean and coefficient of variation."""

    def excess(shape: float) -> float:
        return special.gamma(1 + 2 / shape) / special.gamma(1 + 1 / shape) ** 2 - 1 - variation**2

    shape = optimize.brentq(excess, *_WEIBULL_SHAPES)
    return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))
