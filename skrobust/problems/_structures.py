"""Problems of reliability: the lightest structures that seldom fail, and some formulas."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from .._arguments import check_number
from ..factors import AnyFactor, Control, Noise
from ..objectives import AnyOutOfSpec, Constraint, Cost, OutOfSpec
from ._problem import Problem

_WEIBULL_SHAPES = (1, 1000)  # which span coefficients of variation from 1 down to 0.0013

_SERVICE_LOAD = 1.4622e6  # on the column, in newtons
_GRAVITY = 9.81  # m/s^2
_BRACKET_MASS = 7860 * 5  # mean density times mean span: kilograms for a square metre of section

_THICKNESSES = {
    "x1": (0.5, 1.5),
    "x2": (1.1, 1.35),
    "x3": (0.5, 1.5),
    "x4": (1, 1.5),
    "x5": (0.875, 2.625),
    "x6": (0.9, 1.2),
    "x7": (0.4, 1.2),
}
# Means and standard deviations: of two materials, and of the barrier's height and position.
_NOISES = {"x8": (0.345, 0.006), "x9": (0.192, 0.006), "u": (0, 10), "v": (0, 10)}
# The most that is allowed of each load, deflection, viscous criterion and velocity.
_ALLOWED = {
    "abdomen": 1,
    "upper_rib": 32,
    "middle_rib": 32,
    "lower_rib": 32,
    "upper_viscous": 0.32,
    "middle_viscous": 0.32,
    "lower_viscous": 0.32,
    "pubis": 4.01,
    "pillar": 9.9,
    "door": 15.69,
}


def failure_limits(margins: Iterable[str], beta: float) -> list[Constraint]:
    """Let each margin be negative with probability Phi(-beta), for a reliability index beta."""
    limit = float(stats.norm.sf(beta))
    return [Constraint(OutOfSpec(lower=0, response=name), upper=limit) for name in margins]


def lognormal(mean: float, variation: float) -> Any:
    """Return the lognormal distribution with this mean and coefficient of variation."""
    return stats.lognorm(np.sqrt(np.log1p(variation**2)), scale=mean / np.hypot(1, variation))


def gumbel(mean: float, variation: float) -> Any:
    """Return the Gumbel distribution of maxima with this mean and coefficient of variation."""
    scale = mean * variation * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def weibull(mean: float, variation: float) -> Any:
    """Return the Weibull distribution with this mean and coefficient of variation."""

    def excess(shape: float) -> float:
        return special.gamma(1 + 2 / shape) / special.gamma(1 + 1 / shape) ** 2 - 1 - variation**2

    shape = optimize.brentq(excess, *_WEIBULL_SHAPES)
    return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))


def column() -> Problem:
    """Find the least section of a column that buckles with probability 5%.

    From UQLab's examples. The depth h may not exceed the width b, and the optimum is known in
    closed form: both are 238.45 mm.

    Returns
    -------
    Problem

    Examples
    --------
    >>> from skrobust import problems
    >>> run = {"b": 240, "h": 240, "k": 0.6, "E": 1e4, "L": 3000}
    >>> round(problems.column().simulator(run)["buckling"])
    356965
    """
    factors: list[AnyFactor] = [
        Control("b", 150, 350),
        Control("h", 150, 350),
        Noise("k", lognormal(0.6, 0.1)),
        Noise("E", lognormal(1e4, 0.05)),
        Noise("L", lognormal(3000, 0.01)),
    ]
    limits = [*failure_limits(["buckling"], 1.645), Constraint(Cost(_depth_less_width), upper=0)]
    return Problem("column", factors, _column, Cost(_section), 20, limits)


def _section(setting: Any) -> Any:
    return setting["b"] * setting["h"]


def _depth_less_width(setting: Any) -> Any:
    return setting["h"] - setting["b"]


def _column(run: Any) -> dict[str, Any]:
    inertia = run["b"] * run["h"] ** 3 / 12
    return {"buckling": run["k"] * np.pi**2 * run["E"] * inertia / run["L"] ** 2 - _SERVICE_LOAD}


def short_column() -> Problem:
    """Find the least section that bears a correlated force and moment, at reliability index 2.5.

    From the Dakota manual. The least area is about 216, with b = 8.65 and h = 25.

    Returns
    -------
    Problem

    Examples
    --------
    >>> from skrobust import problems
    >>> run = {"b": 10, "h": 20, "P": 500, "M": 2000, "Y": 5}
    >>> round(problems.short_column().simulator(run)["yielding"], 2)
    0.35
    """
    spreads, correlations = np.array([100, 400]), np.array([[1, 0.5], [0.5, 1]])
    loads = stats.multivariate_normal([500, 2000], correlations * np.outer(spreads, spreads))
    factors: list[AnyFactor] = [
        Control("b", 5, 15),
        Control("h", 15, 25),
        Noise(["P", "M"], loads),
        Noise("Y", lognormal(5, 0.1)),
    ]
    limits = failure_limits(["yielding"], 2.5)
    return Problem("short_column", factors, _short_column, Cost(_section), 25, limits)


def _short_column(run: Any) -> dict[str, Any]:
    capacity = _section(run) * run["Y"]
    return {"yielding": 1 - 4 * run["M"] / (capacity * run["h"]) - (run["P"] / capacity) ** 2}


def bracket() -> Problem:
    """Find the lightest bracket whose beam does not yield and whose strut does not buckle.

    From UQLab's examples, with a reliability index of 2 for each. The strut's width a, the beam's
    width c and their thickness t have errors, and four of the five noise factors are skewed. The
    least mass is about 1390 kg, at (0.0537, 0.0765, 0.3) m.

    Returns
    -------
    Problem

    Examples
    --------
    >>> from skrobust import problems
    >>> [limit.objective.response for limit in problems.bracket().constraints]
    ['bending', 'buckling']
    """
    controls = [Control(name, 0.05, 0.3, relative_error=stats.norm(0, 0.05)) for name in "act"]
    noises = [
        Noise("P", gumbel(1e5, 0.15)),
        Noise("E", gumbel(2e11, 0.08)),
        Noise("f", lognormal(2.25e8, 0.08)),
        Noise("rho", weibull(7860, 0.1)),
        Noise("L", stats.norm(5, 0.25)),
    ]
    limits = failure_limits(["bending", "buckling"], 2)
    return Problem("bracket", [*controls, *noises], _bracket, Cost(_bracket_mass), 80, limits)


def _bracket_mass(setting: Any) -> Any:
    return _BRACKET_MASS * setting["t"] * (4 * np.sqrt(3) / 9 * setting["a"] + setting["c"])


def _bracket(run: Any) -> dict[str, Any]:
    load, span, thickness = run["P"], run["L"], run["t"]
    own_weight = _GRAVITY * run["rho"] * run["c"] * thickness  # for each metre of the beam
    moment = load * span / 3 + own_weight * span**2 / 18
    strut_length = 4 * span / (3 * np.sqrt(3))
    critical_load = np.pi**2 * run["E"] * thickness * run["a"] ** 3 / (12 * strut_length**2)
    return {
        "bending": run["f"] - 6 * moment / (run["c"] * thickness**2),
        "buckling": critical_load - 3 * load - 1.5 * own_weight * span,
    }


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
    factors: list[AnyFactor] = [Control("shift", 0, 2), *noises]
    return Problem("four_branches", factors, _four_branches, OutOfSpec(lower=0), 60)


def _four_branches(run: Any) -> Any:
    along, across = run["a"] + run["b"], run["a"] - run["b"]
    curved = 3 + 0.1 * across**2 - np.abs(along) / np.sqrt(2)
    straight = 6 / np.sqrt(2) - np.abs(across)
    return np.minimum(curved, straight) + run["shift"]


def side_impact() -> Problem:
    """Find the lightest car side that keeps ten crash limits together, nine times in ten.

    A standard problem, in Dakota's form. Each response is a margin: the allowed value less the
    actual one. The least weight is 25.19, at (0.5, 1.35, 0.5, 1.402, 0.875, 1.2, 0.4).

    Returns
    -------
    Problem

    Examples
    --------
    >>> from skrobust import problems
    >>> problem = problems.side_impact()
    >>> len(problem.factors), problem.constraints[0].upper
    (11, 0.1)
    """
    error = stats.norm(0, 0.03)
    controls = [Control(name, *ends, error=error) for name, ends in _THICKNESSES.items()]
    noises = [Noise(name, stats.norm(*moments)) for name, moments in _NOISES.items()]
    failure = AnyOutOfSpec([OutOfSpec(lower=0, response=name) for name in _ALLOWED])
    limits = [Constraint(failure, upper=0.1)]
    return Problem("side_impact", [*controls, *noises], _margins, Cost(_weight), 120, limits)


def _weight(setting: Any) -> Any:
    x1, x2, x3, x4, x5, _, x7 = (setting[name] for name in _THICKNESSES)
    return 1.98 + 4.9 * x1 + 6.67 * x2 + 6.98 * x3 + 4.01 * x4 + 1.78 * x5 + 2.73 * x7


def _margins(run: Any) -> dict[str, Any]:
    return {name: _ALLOWED[name] - value for name, value in _crash(run).items()}


def _crash(run: Any) -> dict[str, Any]:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, u, v = (run[name] for name in [*_THICKNESSES, *_NOISES])
    # The formatter would give each term a line.
    return {
        "abdomen": 1.16 - 0.3717 * x2 * x4 - 0.00931 * x2 * u - 0.484 * x3 * x9 + 0.01343 * x6 * u,
        "upper_rib": (
            28.98 + 3.818 * x3 - 4.2 * x1 * x2 + 0.0207 * x5 * u + 6.63 * x6 * x9 - 7.7 * x7 * x8
            + 0.32 * x9 * u
        ),
        "middle_rib": (
            33.86 + 2.95 * x3 + 0.1792 * u - 5.057 * x1 * x2 - 11 * x2 * x8 - 0.0215 * x5 * u
            - 9.98 * x7 * x8 + 22 * x8 * x9
        ),
        "lower_rib": 46.36 - 9.9 * x2 - 12.9 * x1 * x8 + 0.1107 * x3 * u,
        "upper_viscous": (
            0.261 - 0.0159 * x1 * x2 - 0.188 * x1 * x8 - 0.019 * x2 * x7 + 0.0144 * x3 * x5
            + 0.0008757 * x5 * u + 0.08045 * x6 * x9 + 0.00139 * x8 * v + 0.00001575 * u * v
        ),
        "middle_viscous": (
            0.214 + 0.00817 * x5 - 0.131 * x1 * x8 - 0.0704 * x1 * x9 + 0.03099 * x2 * x6
            - 0.018 * x2 * x7 + 0.0208 * x3 * x8 + 0.121 * x3 * x9 - 0.00364 * x5 * x6
            + 0.0007715 * x5 * u - 0.0005354 * x6 * u + 0.00121 * x8 * v
        ),
        "lower_viscous": (
            0.74 - 0.61 * x2 - 0.163 * x3 * x8 + 0.001232 * x3 * u - 0.166 * x7 * x9 + 0.227 * x2**2
        ),
        "pubis": (
            4.72 - 0.5 * x4 - 0.19 * x2 * x3 - 0.0122 * x4 * u + 0.009325 * x6 * u + 0.000191 * v**2
        ),
        "pillar": (
            10.58 - 0.674 * x1 * x2 - 1.95 * x2 * x8 + 0.02054 * x3 * u - 0.0198 * x4 * u
            + 0.028 * x6 * u
        ),
        "door": (
            16.45 - 0.489 * x3 * x7 - 0.843 * x5 * x6 + 0.0432 * x9 * u - 0.0556 * x9 * v
            - 0.000786 * v**2
        ),
    }  # fmt: skip
