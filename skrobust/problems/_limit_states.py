"""Formulas from the literature on reliability."""

from typing import Any

import numpy as np
from scipy import stats

from .._arguments import check_number
from ..factors import Control, Mixture, Noise
from ..objectives import Cost, OutOfSpec
from ._margins import failure_limits
from ._problem import Problem


def youn_choi(beta: float = 3) -> Problem:
    """Minimise the sum of two controls with errors, under three curved failure limits.

    From UQLab's examples. A part fails where a margin is negative. At ``beta=3`` the least cost is
    6.73, at (3.454, 3.275).

    Parameters
    ----------
    beta : float, default=3
        The reliability index: each margin may fail with probability ``stats.norm.sf(beta)``.

    Returns
    -------
    Problem

    Examples
    --------
    >>> from skrobust import problems
    >>> problem = problems.youn_choi()
    >>> round(problem.constraints[0].upper, 5)
    0.00135
    >>> problem.simulator({"a": 4, "b": 5})["g1"]
    3.0
    """
    factors = [Control(name, 0, 10, error=stats.norm(0, 0.3)) for name in "ab"]
    limits = failure_limits(["g1", "g2", "g3"], check_number(beta, "beta"))
    return Problem("youn_choi", factors, _youn_choi, Cost(_total), 20, limits)


def _total(setting: Any) -> Any:
    return setting["a"] + setting["b"]


def _youn_choi(run: Any) -> dict[str, Any]:
    a, b = run["a"], run["b"]
    return {
        "g1": a**2 * b / 20 - 1,
        "g2": (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120 - 1,
        "g3": 80 / (a**2 + 8 * b + 5) - 1,
    }


def four_branches() -> Problem:
    """Estimate the probability of failure of one margin that fails in four separate regions.

    The function is a standard one. It tests the integration, and leaves nothing to decide: the
    control, which is ours, is added to the margin, so that more is always better. At ``shift=0``
    the probability is 4.457e-3.

    Returns
    -------
    Problem

    Examples
    --------
    >>> from skrobust import problems
    >>> float(problems.four_branches().simulator({"shift": 0, "a": 0, "b": 0}))
    3.0
    """
    noises = [Noise(name, stats.norm()) for name in "ab"]
    factors: list[Control | Mixture | Noise] = [Control("shift", 0, 2), *noises]
    return Problem("four_branches", factors, _four_branches, OutOfSpec(lower=0), 60)


def _four_branches(run: Any) -> Any:
    along, across = run["a"] + run["b"], run["a"] - run["b"]
    curved = 3 + 0.1 * across**2 - np.abs(along) / np.sqrt(2)
    straight = 6 / np.sqrt(2) - np.abs(across)
    return np.minimum(curved, straight) + run["shift"]
