"""The problems of BoTorch's two tutorials on risk-averse optimisation."""

from typing import Any

import numpy as np
from scipy import stats

from skrobust import Control, Noise
from skrobust.objectives import CVaR, Quantile

from .benchmark import Benchmark


def branin_tutorial() -> Benchmark:
    """Return Branin's function, with its second input as uniform noise."""

    def branin(run: Any) -> Any:
        x, z = 15 * run["x1"] - 5, 15 * run["x2"]
        valley = z - 5.1 / (4 * np.pi**2) * x**2 + 5 / np.pi * x - 6
        return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10

    factors = [Control("x1", 0, 1), Noise("x2", stats.uniform())]
    return Benchmark("branin_tutorial", factors, branin, CVaR(0.7), 48, batch_size=2)


def camel_tutorial() -> Benchmark:
    """Return the six-hump camel function, with an error on each input."""

    def camel(run: Any) -> Any:
        x, y = 6 * np.clip(run["x1"], 0, 1) - 3, 4 * np.clip(run["x2"], 0, 1) - 2
        return (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + 4 * (y**2 - 1) * y**2

    factors = [Control(name, 0, 1, error=stats.norm(0, 0.05)) for name in ("x1", "x2")]
    return Benchmark("camel_tutorial", factors, camel, Quantile(0.8), 58, batch_size=2)


TUTORIALS = {make.__name__: make for make in (branin_tutorial, camel_tutorial)}
