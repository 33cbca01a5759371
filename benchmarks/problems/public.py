"""Problems made by the rule from 35 test functions of SMT and pymoo. Defaults are tuned on them."""

from functools import partial
from typing import Any

import numpy as np

from .benchmark import Benchmark
from .rule import FEW_INPUTS, Function, robust_problem

SEED = 0


def from_smt(
    kind: str, width: int, is_scalable: bool = False, **options: Any
) -> tuple[Function, int]:
    """Return one of SMT's functions on its published ranges, and its number of inputs."""
    from smt import problems

    function = getattr(problems, kind)(**options, **({"ndim": width} if is_scalable else {}))
    low, high = function.xlimits.T
    return lambda unit: function(low + (high - low) * unit)[:, 0], len(low)


def from_pymoo(name: str, width: int, is_scalable: bool = False) -> tuple[Function, int]:
    """Do the same for the last objective of one of pymoo's problems, without its constraints."""
    from pymoo.problems import get_problem

    problem = get_problem(name, **({"n_var": width} if is_scalable else {}))
    low, high = problem.bounds()
    evaluate = partial(problem.evaluate, return_values_of=["F"])
    return lambda unit: evaluate(low + (high - low) * unit)[:, -1], len(low)


_SCALABLE = "ackley griewank rastrigin schwefel zakharov zdt1 zdt3 dtlz2 dtlz7"
_FIXED = "himmelblau pressure_vessel cantilevered_beam kursawe welded_beam carside osy"
_FIXED += " g4 g5 g6 g7 g9 g13 g16"
# Each takes a number of inputs, which a function of a fixed size ignores.
SOURCES = {
    "smt_branin": partial(from_smt, "Branin"),
    "smt_cantilever_beam": partial(from_smt, "CantileverBeam", ndim=6),
    "smt_lp_norm": partial(from_smt, "LpNorm", is_scalable=True),
    "smt_robot_arm": partial(from_smt, "RobotArm", ndim=4),
    "smt_rosenbrock": partial(from_smt, "Rosenbrock", is_scalable=True),
    "smt_sphere": partial(from_smt, "Sphere", is_scalable=True),
    **{
        f"smt_tensor_{kind}": partial(from_smt, "TensorProduct", is_scalable=True, func=kind)
        for kind in ("cos", "exp", "tanh", "gaussian")
    },
    "smt_torsion_vibration": partial(from_smt, "TorsionVibration"),
    "smt_welded_beam": partial(from_smt, "WeldedBeam"),
    "smt_wing_weight": partial(from_smt, "WingWeight"),
    **{f"pymoo_{name}": partial(from_pymoo, name, is_scalable=True) for name in _SCALABLE.split()},
    **{f"pymoo_{name}": partial(from_pymoo, name) for name in _FIXED.split()},
}


def public_problem(name: str, turn: int) -> Benchmark:
    """Return the problem that the rule makes of a function; a scalable one gets 3 to 6 inputs."""
    rng = np.random.default_rng([SEED, turn])
    function, width = SOURCES[name](int(rng.integers(3, 7)))
    return robust_problem(name, function, width, FEW_INPUTS, turn, rng)


_ORDER = np.random.default_rng(SEED).permutation(list(SOURCES)).tolist()
PUBLIC = {name: partial(public_problem, name, turn) for turn, name in enumerate(_ORDER)}
del PUBLIC["pymoo_g5"]  # the rule happens to give it controls that have no effect
