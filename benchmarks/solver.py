"""The solver against brute force, on more of the tests' random problems than the tests can afford.

The solver was tuned on seeds below 1,000.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed
from report import is_quick, publish

ROOT = Path(__file__).parents[1]


def random_problem(seed: int, most_controls: int) -> Any:
    """Return one of the tests' problems."""
    if str(ROOT) not in sys.path:
        sys.path.append(str(ROOT))
    from tests.solver.random_problems import RandomProblem

    return RandomProblem(seed, most_controls)


def judged(seed: int, most_controls: int) -> tuple[float, float]:
    """Return the shortfall from the best of the grid, and the excess over the limits."""
    problem = random_problem(seed, most_controls)
    with warnings.catch_warnings(action="ignore"):
        return problem.judge(problem.solve())


def row(most_controls: int, seeds: range) -> dict:
    """Count the problems on which brute force is better by some fraction of the spread."""
    seeds = seeds[:14] if is_quick() else seeds
    results = Parallel(-1)(delayed(judged)(seed, most_controls) for seed in seeds)
    table = pd.DataFrame(results, columns=["shortfall", "excess"])
    return {
        "controls": f"2 to {most_controls}",
        "problems": len(table),
        "short by 0.002": (table["shortfall"] > 0.002).sum(),
        "by 0.02": (table["shortfall"] > 0.02).sum(),
        "worst": table["shortfall"].max(),
        "wrong on a limit": (table["excess"] > 0.002).sum(),
    }


if __name__ == "__main__":
    publish({"Against brute force": [row(4, range(1000, 1280)), row(7, range(2000, 2140))]})
