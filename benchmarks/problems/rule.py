"""The seeded rule that makes a robust problem of any function on the unit cube.

Changing it makes other benchmarks, whose rows cannot be compared with the committed ones.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from skrobust import Control, Noise
from skrobust.objectives import CVaR, Mean, MeanStd, NominalTheBest, Quantile

from .benchmark import Benchmark, on_rows

Function = Callable[[np.ndarray], np.ndarray]  # of rows in the unit cube

# Up to this many inputs, a problem has the customary ten runs a factor. Beyond, it has five.
FEW_INPUTS, FEWEST_RUNS = 8, 30
_N_BATCHES = 10  # that make up the budget of a search with more inputs, whose steps are slow


def robust_problem(
    name: str,
    function: Function,
    width: int,
    n_inputs: int,
    turn: int,
    rng: np.random.Generator,
    share_with_errors: float = 1 / 3,
) -> Benchmark:
    """Let up to `n_inputs` of a function's inputs vary, with the others at their middles."""
    columns = rng.permutation(width)[:n_inputs]
    factors, is_small = _factors(len(columns), share_with_errors, rng), len(columns) <= FEW_INPUTS

    def of_factors(runs: np.ndarray) -> np.ndarray:
        unit = np.full((len(runs), width), 0.5)
        unit[:, columns] = np.clip(runs, 0, 1)  # where the function is defined
        return function(unit)

    values = function(stats.qmc.Sobol(width, rng=rng).random(1024))
    objective = objective_for(turn, float(np.quantile(values, rng.uniform(0.3, 0.7))))
    n_runs = max((10 if is_small else 5) * len(factors), FEWEST_RUNS)
    simulator, batch_size = on_rows(of_factors, factors), 1 if is_small else n_runs // _N_BATCHES
    return Benchmark(name, factors, simulator, objective, n_runs, batch_size=batch_size)


def objective_for(turn: int, target: float = 0) -> Any:
    """Return objectives that are minimised and maximised by turns."""
    return [
        Mean(),
        Mean(maximize=True),
        MeanStd(2),
        MeanStd(1, maximize=True),
        NominalTheBest(target),
        MeanStd(3, maximize=True),
        CVaR(0.9),
        Quantile(0.1, maximize=True),
    ][turn % 8]


def _noise(rng: np.random.Generator) -> Any:
    """Return a normal, uniform or skewed distribution, with an sd of 4 to 10% of the range."""
    mean, std = rng.uniform(0.35, 0.65), rng.uniform(0.04, 0.1)
    return [
        stats.norm(mean, std),
        stats.uniform(mean - np.sqrt(3) * std, np.sqrt(12) * std),
        stats.gamma(4, mean - 2 * std, std / 2),
    ][rng.integers(3)]


def _factors(
    width: int, share_with_errors: float, rng: np.random.Generator
) -> list[Control | Noise]:
    """Return a factor for each input, in units of its range.

    In a share of the problems with few inputs, each is a control with a normal error of 2 to 6%,
    and a tenth of the range is left free at each end. In the others, up to half are noise.
    """
    names = [f"x{number}" for number in range(1, width + 1)]
    if rng.random() < share_with_errors and width <= FEW_INPUTS:
        error = stats.norm(0, rng.uniform(0.02, 0.06))
        return [Control(name, 0.1, 0.9, error=error) for name in names]
    n_controls = width - rng.integers(1, width // 2 + 1)
    controls = [Control(name, 0, 1) for name in names[:n_controls]]
    return [*controls, *(Noise(name, _noise(rng)) for name in names[n_controls:])]
