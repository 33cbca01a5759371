"""The regret of `RobustDesign` over the jittered cross array's, on problems of 15 to 40 factors.

Each response is f(x) + g(x)' z + h(x)' (z^2 - 1), for controls x in [0, 1] and independent noise z
that is symmetric, with mean 0 and variance 1. So its mean is f(x), and its variance is
|g(x)|^2 + (kurtosis - 1) |h(x)|^2. The objective is the mean plus two standard deviations.
"""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from ratios import ratio
from report import is_quick, publish
from scipy import optimize, stats

from skrobust import Control, JitteredCrossArray, Noise, RobustDesign, RobustGPEvaluator
from skrobust.objectives import MeanStd

TARGET = 1.25
DESIGNS = {"robust": RobustDesign, "jittered": JitteredCrossArray}
NORMAL, UNIFORM = stats.norm(), stats.uniform(-(3**0.5), 12**0.5)


class Problem(NamedTuple):
    """The sizes of a study, its noise, and a function that gives f, g and h at settings."""

    n_controls: int
    n_noises: int
    n_runs: int
    noise: Any
    terms: Callable[[np.ndarray], tuple]

    def simulate(self, X: pd.DataFrame) -> np.ndarray:
        """Return the response of each run."""
        x, z = np.hsplit(X.to_numpy(), [self.n_controls])
        f, g, h = self.terms(x)
        return f + (g * z + h * (z**2 - 1)).sum(axis=1)

    def truth(self, x: np.ndarray) -> np.ndarray:
        """Return the objective at each setting."""
        f, g, h = self.terms(np.atleast_2d(x))
        return f + 2 * np.sqrt((g**2 + self.fourth * h**2).sum(axis=1))

    @property
    def fourth(self) -> float:
        """The variance of z^2."""
        return 2.0 if self.noise is NORMAL else 0.8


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


PROBLEMS = {
    "bowl": Problem(16, 3, 95, NORMAL, bowl),
    "sparse": Problem(20, 4, 120, NORMAL, sparse),
    "crowd": Problem(2, 30, 160, NORMAL, crowd),
    "ridge": Problem(10, 5, 150, UNIFORM, ridge),
    "product": Problem(28, 12, 160, NORMAL, product),
}


@cache
def best_and_blind(name: str) -> tuple[float, float]:
    """Return the least value of the true objective, and its median over the settings."""
    problem = PROBLEMS[name]
    settings = stats.qmc.Sobol(problem.n_controls, rng=0).random(4096)
    values, box = problem.truth(settings), [(0, 1)] * problem.n_controls
    starts = settings[values.argsort()[:16]]
    ends = [optimize.minimize(lambda x: problem.truth(x)[0], each, bounds=box) for each in starts]
    return min(end.fun for end in ends), np.median(values)


def regret(design: type, name: str, seed: int) -> float:
    """Return the regret of the setting that the default evaluator chooses from this design."""
    problem, (best, blind) = PROBLEMS[name], best_and_blind(name)
    factors = [Control(f"x{i}", 0, 1) for i in range(problem.n_controls)]
    factors += [Noise(f"z{i}", problem.noise) for i in range(problem.n_noises)]
    X = design(factors, n_runs=problem.n_runs, random_state=seed).generate()
    with warnings.catch_warnings(action="ignore"):
        model = RobustGPEvaluator(factors, random_state=seed).fit(X, problem.simulate(X))
        setting = model.optimize(MeanStd(2)).setting
    return (problem.truth(setting.to_numpy(float)).item() - best) / (blind - best)


if __name__ == "__main__":
    names, seeds = (["bowl"], range(2)) if is_quick() else (list(PROBLEMS), range(5))
    cases = pd.MultiIndex.from_product([names, seeds])
    regrets = pd.DataFrame(
        {key: [regret(design, *case) for case in cases] for key, design in DESIGNS.items()}, cases
    )
    rows = [
        {"problem": name, **regrets.loc[name].mean()} | ratio(regrets, "robust", [name], "jittered")
        for name in names
    ]
    whole = ratio(regrets, "robust", names, "jittered")
    publish({"Mean regret": rows, "All": [whole | {"met": whole["ratio"] <= TARGET}]})
