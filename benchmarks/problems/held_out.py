"""The held-out problems, made by the rule from COCO's bbob functions and OpenTURNS's use cases.

Never choose a default by them. They are not in the gate, and once one has guided a change, the set
needs another `SEED`, or other functions.
"""

from dataclasses import replace
from functools import partial
from importlib import import_module

import numpy as np
from scipy import stats

from skrobust import Control
from skrobust.objectives import Constraint, Cost, CVaR, MeanStd, NominalTheBest, OutOfSpec, Quantile

from .benchmark import Benchmark, control_names, sign_of
from .rule import FEW_INPUTS, objective_for, robust_problem

SEED = 1
# Left out are the linear slope, which any method solves, and those with steps or with such fine
# ripples that no rule of integration would give their truth.
_BBOB = sorted(set(range(1, 25)) - {5, 7, 16, 19, 23})
# The first problems have these many inputs, and the others from 3 to 6.
_MANY_INPUTS, _N_FROM_BBOB = [15, 20, 24, 30, 40], 17
_BBOB_REACH = 5  # its functions are searched from -5 to 5
# Each has a module, a class, and the output that is limited.
_USE_CASES = {
    "flood": ("flood_model", "FloodModel", 1),
    "oscillator": ("oscillator", "Oscillator", 0),
    "stiffened_panel": ("stiffened_panel", "StiffenedPanel", 0),
    "chaboche": ("chaboche_model", "ChabocheModel", 0),
    "ishigami": ("ishigami_function", "IshigamiModel", 0),
}
_TAIL = 0.001  # a use case's input ranges between the quantiles that leave this out at each end


def from_bbob(number: int, turn: int) -> Benchmark:
    """Return a problem whose best is at the function's own optimum, and not in a corner."""
    from cocoex import BareProblem

    rng = np.random.default_rng([SEED, turn])
    width = _MANY_INPUTS[turn] if turn < len(_MANY_INPUTS) else int(rng.integers(3, 7))
    bare, sign = BareProblem("bbob", number, width, 1), sign_of(objective_for(turn))

    def function(unit: np.ndarray) -> np.ndarray:
        return sign * bare(_BBOB_REACH * (2 * unit - 1))

    return robust_problem(f"bbob_f{number}", function, width, width, turn, rng)


def at_a_corner(number: int, turn: int) -> Benchmark:
    """Return a problem that seeks a function's worst values, with an error on every control.

    Most of these functions rise towards the ends of their ranges, so its best is near a corner.
    """
    from cocoex import BareProblem

    rng = np.random.default_rng([SEED, _N_FROM_BBOB + len(_USE_CASES) + turn])
    width = int(rng.integers(3, 7))
    bare, sign = BareProblem("bbob", number, width, 1), -sign_of(objective_for(turn))

    def function(unit: np.ndarray) -> np.ndarray:
        return sign * bare(_BBOB_REACH * (2 * unit - 1))

    return robust_problem(f"corner_f{number}", function, width, width, turn, rng, 1)


def from_openturns(name: str, turn: int) -> Benchmark:
    """Return a problem of least cost, under an upper limit on a use case's output.

    The limit is the level that 99% of parts stay below at three settings in ten. Each control is
    cheap at the end that raises the output, so the limit binds.
    """
    module, kind, output = _USE_CASES[name]
    case = getattr(import_module(f"openturns.usecases.{module}"), kind)()
    marginals = map(case.distribution.getMarginal, range(case.dim))
    low, high = np.array([np.ravel(x.computeQuantile([_TAIL, 1 - _TAIL])) for x in marginals]).T

    def function(unit: np.ndarray) -> np.ndarray:
        return np.asarray(case.model(low + (high - low) * unit))[:, output]

    rng = np.random.default_rng([SEED, _N_FROM_BBOB + turn])
    problem = robust_problem(f"ot_{name}", function, case.dim, FEW_INPUTS, turn, rng)
    names = control_names(problem.factors)
    settings, levels = _high_levels(problem, rng)
    slopes = np.linalg.lstsq(settings - settings.mean(axis=0), levels)[0]
    prices, cheap_ends = rng.uniform(0.5, 1.5, len(names)), slopes > 0
    cost = Cost(lambda setting: 1 + prices @ abs(setting[names].to_numpy(float) - cheap_ends))
    level = float(np.quantile(levels, 0.3))
    limit = [
        Constraint(OutOfSpec(upper=level), upper=0.01),
        Constraint(MeanStd(3), upper=level),
        Constraint(OutOfSpec(upper=level), upper=0.001),
        Constraint(Quantile(0.95), upper=level),
        Constraint(CVaR(0.9), upper=level),
    ][turn]
    return replace(problem, objective=cost, constraints=[limit], batch_size=4)


def _high_levels(problem: Benchmark, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return 64 settings, and the 99% point of 1,024 parts at each, by plain sampling."""
    unit = stats.qmc.Sobol(len(problem.factors), rng=rng).random(1024).T
    settings, parts = [], {}
    for factor, column in zip(problem.factors, unit, strict=True):
        if isinstance(factor, Control):
            settings.append(factor.low + (factor.high - factor.low) * column[:64, None])
            parts[factor.name] = settings[-1] + (factor.error.ppf(column) if factor.error else 0)
        else:
            parts[factor.name] = factor.dist.ppf(column)
    return np.hstack(settings), np.quantile(problem.simulator(parts), 0.99, axis=1)


_NUMBERS = np.random.default_rng(SEED).permutation(_BBOB)[:_N_FROM_BBOB].tolist()
_FROM_BBOB = [(f"bbob_f{n}", partial(from_bbob, n, turn)) for turn, n in enumerate(_NUMBERS)]
HELD_OUT_LARGE = dict(_FROM_BBOB[: len(_MANY_INPUTS)])
HELD_OUT_SMALL = dict(_FROM_BBOB[len(_MANY_INPUTS) :])
HELD_OUT_LIMITS = {f"ot_{x}": partial(from_openturns, x, turn) for turn, x in enumerate(_USE_CASES)}
HELD_OUT_CORNERS = {
    f"corner_f{n}": partial(at_a_corner, n, turn)
    for turn, n in enumerate(_NUMBERS)
    if not isinstance(objective_for(turn), NominalTheBest)  # whose best is at no end
}
HELD_OUT = HELD_OUT_SMALL | HELD_OUT_LARGE | HELD_OUT_LIMITS | HELD_OUT_CORNERS
