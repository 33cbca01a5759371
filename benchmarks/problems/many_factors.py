"""Problems of ours with 15 to 40 factors, whose truth is in closed form.

Each response is f(x) + g(x)' z + h(x)' (z^2 - 1), for controls x in [0, 1] and independent noise z
that is symmetric, with mean 0 and variance 1. So its mean is f(x), and its variance is
|g(x)|^2 + (kurtosis - 1) |h(x)|^2. The objective is the mean plus two standard deviations.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

from skrobust.objectives import MeanStd

from .benchmark import Benchmark, on_rows, unit_factors

NORMAL, UNIFORM = stats.norm(), stats.uniform(-(3**0.5), 12**0.5)


class Quadratic(NamedTuple):
    """The sizes of a study, its noise, and a function that gives f, g and h at settings."""

    n_controls: int
    n_noises: int
    n_runs: int
    noise: Any
    terms: Callable[[np.ndarray], tuple]

    def __call__(self) -> Benchmark:
        """Return the problem."""
        factors = unit_factors(self.n_controls, self.n_noises, self.noise)
        simulator, name = on_rows(self._responses, factors), self.terms.__name__
        return Benchmark(name, factors, simulator, MeanStd(2), self.n_runs, known=self)

    def value(self, setting: pd.Series, objective: Any) -> float:
        """Return the problem's objective at a setting."""
        return self._objective(setting.to_numpy(float)).item()

    def best_and_blind(self) -> tuple[float, float]:
        """Return the least value by scipy's local searches, and the median over the settings."""
        settings = stats.qmc.Sobol(self.n_controls, rng=0).random(4096)
        values, box = self._objective(settings), [(0, 1)] * self.n_controls
        ends = [
            optimize.minimize(lambda x: self._objective(x)[0], start, bounds=box)
            for start in settings[values.argsort()[:16]]
        ]
        return min(end.fun for end in ends), np.median(values)

    def _responses(self, runs: np.ndarray) -> np.ndarray:
        x, z = np.hsplit(runs, [self.n_controls])
        f, g, h = self.terms(x)
        return f + (g * z + h * (z**2 - 1)).sum(axis=1)

    def _objective(self, x: np.ndarray) -> np.ndarray:
        f, g, h = self.terms(np.atleast_2d(x))
        return f + 2 * np.sqrt((g**2 + (self.noise.moment(4) - 1) * h**2).sum(axis=1))


def bowl(x: np.ndarray) -> tuple:
    """Every control counts alike, and three of them each damp a noise."""
    return ((x - np.linspace(0.25, 0.75, 16)) ** 2).sum(axis=1), 0.5 * (x[:, :3] - 0.9), 0


def sparse(x: np.ndarray) -> tuple:
    """Five controls of twenty count, with an interaction; the noise acts through a square too."""
    f = np.sin(4 * x[:, 0]) * x[:, 1] + 2 * (x[:, 2] - 0.6) ** 2 + 0.5 * x[:, 3] * x[:, 4]
    return f, 0.4 * (x[:, 1:5] - [0.2, 0.3, 0.8, 0.5]), 0.1 * x[:, :4]


def crowd(x: np.ndarray) -> tuple:
    """Two controls face thirty noises, each smaller than the one before."""
    g = 0.5 * 0.85 ** np.arange(30) * (np.tile(x, 15) - np.tile([0.8, 0.3], 15))
    return (x[:, 0] - 0.3) ** 2 + 0.5 * np.cos(3 * x[:, 1]), g, 0


def ridge(x: np.ndarray) -> tuple:
    """Ten controls make a wave along one direction, with bounded noise."""
    f = np.sin(2 * x @ 0.7 ** np.arange(10)) + ((x - 0.5) ** 2).mean(axis=1)
    return f, 0.3 * 0.8 ** np.arange(5) * (x[:, :5] - 0.4), 0


def product(x: np.ndarray) -> tuple:
    """Twenty-eight controls form a product, which multiplies twelve noises."""
    f = np.exp((x - 0.35) ** 2 @ (2 * 0.75 ** np.arange(28)))
    return f, 0.2 * f[:, None] * 0.7 ** np.arange(12) * (1 - x[:, :12]), 0


MANY_FACTORS = {
    "bowl": Quadratic(16, 3, 95, NORMAL, bowl),
    "sparse": Quadratic(20, 4, 120, NORMAL, sparse),
    "crowd": Quadratic(2, 30, 160, NORMAL, crowd),
    "ridge": Quadratic(10, 5, 150, UNIFORM, ridge),
    "product": Quadratic(28, 12, 160, NORMAL, product),
}
