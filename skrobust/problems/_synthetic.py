"""Formulas from the literature on robust optimisation."""

from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from .._arguments import draw_seed
from .._typing import Floats, Seed
from ..factors import AnyFactor, Control, Noise
from ..objectives import Mean, Variance
from ._problem import Problem

_BUMPS = [(0.5, 0.2, 0.2, 0.2), (0.7, 0.8, 0.2, 0.1), (0.7, 0.5, 0.7, 0.1)]  # height, centre, width


def simulated(random_state: Seed = 0) -> Problem:
    """Minimise the variance in the paper's simulated example.

    Parameters
    ----------
    random_state : int, Generator or RandomState, default=0
        Draws the coefficients, so that each seed is another case.

    Returns
    -------
    Problem

    Examples
    --------
    >>> from skrobust import problems
    >>> problems.simulated(random_state=3).n_runs
    54
    """
    draws = np.random.default_rng(draw_seed(random_state)).random(9)
    noises = [Noise(f"z{number}", stats.norm()) for number in range(1, 5)]
    simulator = partial(_simulated, beta=draws[:4], gamma=draws[4:])
    return Problem("simulated", [Control("x", 0, 1), *noises], simulator, Variance(), 54)


def _simulated(run: Any, beta: Floats, gamma: Floats) -> Any:
    x = run["x"]
    terms = sum(beta[i] * (x - gamma[i]) * run[f"z{i + 1}"] ** 2 for i in range(4))
    return terms * np.exp(-((x - gamma[4]) ** 2))


def branin_product() -> Problem:
    """Minimise the mean of a product of two Branin functions, under discrete noise.

    From Williams, Santner and Notz (2000), as coded in BoRisk.

    Returns
    -------
    Problem

    Examples
    --------
    >>> from skrobust import problems
    >>> round(problems.branin_product().optimum.value, 2)
    323.01
    """
    first = stats.rv_discrete(values=([0.25, 0.5, 0.75], [0.25, 0.5, 0.25]))
    second = stats.rv_discrete(values=([0.2, 0.4, 0.6, 0.8], [0.15, 0.35, 0.35, 0.15]))
    controls = [Control("x1", 0, 1), Control("x2", 0, 1)]
    factors: list[AnyFactor] = [*controls, Noise("z1", first), Noise("z2", second)]
    return Problem("branin_product", factors, _branin_product, Mean(), 80)


def _branin_product(run: Any) -> Any:
    return _branin(run["x1"], run["z1"]) * _branin(run["z2"], run["x2"])


def _branin(first: Any, second: Any) -> Any:
    u, v = 15 * first - 5, 15 * second
    valley = v - 5.1 * u**2 / (4 * np.pi**2) + 5 * u / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(u) + 10


def sine_linear() -> Problem:
    """Find the peak that is highest on average under an error, which is not the tallest.

    From the code of Fröhlich et al. (2020), "Noisy-Input Entropy Search".

    Returns
    -------
    Problem

    Examples
    --------
    >>> from skrobust import problems
    >>> round(problems.sine_linear().optimum.value, 4)
    1.0421
    """
    factors = [Control("x", 0, 1, error=stats.norm(0, 0.05))]
    return Problem("sine_linear", factors, _sine_linear, Mean(maximize=True), 20)


def _sine_linear(run: Any) -> Any:
    return np.sin(5 * np.pi * run["x"] ** 2) + run["x"] / 2


def three_bumps() -> Problem:
    """Prefer a broad bump to two taller, narrow ones, under errors in both controls.

    From the code of Fröhlich et al. (2020), "Noisy-Input Entropy Search".

    Returns
    -------
    Problem

    Examples
    --------
    >>> from skrobust import problems
    >>> round(problems.three_bumps().optimum.value, 4)
    0.4001
    """
    factors = [Control(name, 0, 1, error=stats.norm(0, 0.1)) for name in ("x1", "x2")]
    return Problem("three_bumps", factors, _three_bumps, Mean(maximize=True), 50)


def _three_bumps(run: Any) -> Any:
    return sum(
        height * np.exp(-((run["x1"] - a) ** 2 + (run["x2"] - b) ** 2) / (2 * width**2))
        for height, a, b, width in _BUMPS
    )


def two_hills() -> Problem:
    """Find the higher of two hills on average, when noise moves both.

    Ours. The response is nearly zero over much of the box, which tempts a model to take its
    logarithm and so lose accuracy at the top.

    Returns
    -------
    Problem

    Examples
    --------
    >>> from skrobust import problems
    >>> round(problems.two_hills().evaluate({"x": 0.6, "w": 0.4})["mean"].item(), 2)
    0.92
    """
    controls = [Control(name, 0, 1) for name in ("x", "w")]
    noises = [Noise(name, stats.norm()) for name in ("z1", "z2")]
    return Problem("two_hills", [*controls, *noises], _two_hills, Mean(maximize=True), 40)


def _two_hills(run: Any) -> Any:
    x, w, z1, z2 = run["x"], run["w"], run["z1"], run["z2"]
    broad = np.exp(-6 * (x - 0.6 + 0.1 * z1) ** 2 - 9 * (w - 0.4 + 0.1 * z2 * x) ** 2)
    narrow = np.exp(-30 * (x - 0.2 + 0.05 * z2) ** 2 - 20 * (w - 0.8) ** 2)
    return broad + 0.8 * narrow
