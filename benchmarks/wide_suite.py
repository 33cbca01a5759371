"""Robust problems made by one seeded rule from 36 test functions of SMT and pymoo.

The rule, the seed and the held-out third were fixed before any of them was run. Changing one makes
another benchmark. It needs the bench extra.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from pymoo.problems import get_problem
from scipy import stats
from scipy.stats import qmc
from smt import problems as smt

from skrobust import Control, Noise, RobustSetting
from skrobust.objectives import CVaR, Mean, MeanStd, NominalTheBest, Quantile
from skrobust.problems import Problem

SEED = 0
MOST_INPUTS = 8  # the others of a larger function stay at the middle of their ranges
RUNS_PER_INPUT, FEWEST_RUNS = 10, 30

Function = Callable[[np.ndarray], np.ndarray]  # of rows in the unit cube
# Each takes a number of inputs, which a function of a fixed size ignores.
Source = Callable[[int], tuple[Function, int]]


def from_smt(kind: type, is_scalable: bool = False, **options: Any) -> Source:
    """Return the source of one of SMT's functions, on its published ranges."""

    def source(width: int) -> tuple[Function, int]:
        function = kind(**options, **({"ndim": width} if is_scalable else {}))
        low, high = function.xlimits.T
        return lambda unit: function(low + (high - low) * unit)[:, 0], len(low)

    return source


def from_pymoo(name: str, is_scalable: bool = False) -> Source:
    """Do the same for the last objective of one of pymoo's problems, without its constraints."""

    def source(width: int) -> tuple[Function, int]:
        problem = get_problem(name, **({"n_var": width} if is_scalable else {}))
        low, high = problem.bounds()
        evaluate = partial(problem.evaluate, return_values_of=["F"])
        return lambda unit: evaluate(low + (high - low) * unit)[:, -1], len(low)

    return source


_SCALABLE = "ackley griewank rastrigin schwefel zakharov zdt1 zdt3 dtlz2 dtlz7"
_FIXED = "himmelblau pressure_vessel cantilevered_beam kursawe welded_beam carside osy"
_FIXED += " g4 g5 g6 g7 g9 g13 g16"
SOURCES: dict[str, Source] = {
    "smt branin": from_smt(smt.Branin),
    "smt cantilever_beam": from_smt(smt.CantileverBeam, ndim=6),
    "smt lp_norm": from_smt(smt.LpNorm, True),
    "smt robot_arm": from_smt(smt.RobotArm, ndim=4),
    "smt rosenbrock": from_smt(smt.Rosenbrock, True),
    "smt sphere": from_smt(smt.Sphere, True),
    **{
        f"smt tensor_{kind}": from_smt(smt.TensorProduct, True, func=kind)
        for kind in ("cos", "exp", "tanh", "gaussian")
    },
    "smt torsion_vibration": from_smt(smt.TorsionVibration),
    "smt welded_beam": from_smt(smt.WeldedBeam),
    "smt wing_weight": from_smt(smt.WingWeight),
    **{f"pymoo {name}": from_pymoo(name, True) for name in _SCALABLE.split()},
    **{f"pymoo {name}": from_pymoo(name) for name in _FIXED.split()},
}
# In a seeded order, every third is held out, and the objectives below are dealt in turn.
ORDER: list[str] = np.random.default_rng(SEED).permutation(list(SOURCES)).tolist()
HELD_OUT = ORDER[::3]
TUNING = [name for name in ORDER if name not in HELD_OUT]


def _objective(position: int, target: float) -> Any:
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
    ][position % 8]


def _noise(rng: np.random.Generator) -> Any:
    """Return a normal, uniform or skewed distribution, with an sd of 4 to 10% of the range."""
    mean, std = rng.uniform(0.35, 0.65), rng.uniform(0.04, 0.1)
    return [
        stats.norm(mean, std),
        stats.uniform(mean - np.sqrt(3) * std, np.sqrt(12) * std),
        stats.gamma(4, mean - 2 * std, std / 2),
    ][rng.integers(3)]


def _factors(width: int, rng: np.random.Generator) -> list[Control | Noise]:
    """Return a factor for each input, in units of its range.

    In a third of the problems, every input is a control with a normal error of 2 to 6%, which
    leaves a tenth of the range free at each end. In the others, up to half the inputs are noise.
    """
    names = [f"x{number}" for number in range(1, width + 1)]
    if rng.random() < 1 / 3:
        error = stats.norm(0, rng.uniform(0.02, 0.06))
        return [Control(name, 0.1, 0.9, error=error) for name in names]
    n_controls = width - rng.integers(1, width // 2 + 1)
    controls = [Control(name, 0, 1) for name in names[:n_controls]]
    return [*controls, *(Noise(name, _noise(rng)) for name in names[n_controls:])]


class WideProblem(Problem):
    """A problem whose optimum may be a narrow peak at a corner, which the solver can miss."""

    @cached_property
    def optimum(self) -> RobustSetting:
        """The better of the solver's optimum and the best corner; only its value is to be used."""
        found, controls = self._truth.optimum, [x for x in self.factors if isinstance(x, Control)]
        ends = product(*((each.low, each.high) for each in controls))
        corners = pd.DataFrame(ends, columns=[each.name for each in controls])
        best = max if self.objective.maximize else min
        return replace(found, value=best(found.value, *self.evaluate(corners)["objective"]))

    def regret(self, setting: Any) -> float:
        """Return the distance from that optimum, over that of a blind choice."""
        value, best = self.evaluate(setting)["objective"].item(), self.optimum.value
        return (value - best) / ((self._truth.median - best) or 1)


@cache
def wide_problem(name: str) -> Problem:
    """Return the robust problem that the rule makes of a function."""
    position = ORDER.index(name)
    rng = np.random.default_rng([SEED, position])
    function, width = SOURCES[name](int(rng.integers(3, 7)))
    columns = rng.permutation(width)[:MOST_INPUTS]
    factors = _factors(len(columns), rng)

    def simulator(run: Any) -> Any:
        inputs = np.broadcast_arrays(*(run[each.name] for each in factors))
        unit = np.full((inputs[0].size, width), 0.5)
        unit[:, columns] = np.clip(np.column_stack(inputs), 0, 1)  # where the function is defined
        return function(unit).reshape(inputs[0].shape)

    target = np.quantile(function(qmc.Sobol(width, rng=rng).random(1024)), rng.uniform(0.3, 0.7))
    n_runs = max(RUNS_PER_INPUT * len(factors), FEWEST_RUNS)
    return WideProblem(name, factors, simulator, _objective(position, float(target)), n_runs)
