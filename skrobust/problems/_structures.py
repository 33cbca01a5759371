"""The lightest structures that seldom fail. Each response is a margin, negative on failure."""

from typing import Any

import numpy as np
from scipy import stats

from ..factors import Control, Mixture, Noise
from ..objectives import Constraint, Cost
from ._margins import failure_limits, gumbel, lognormal, weibull
from ._problem import Problem

_SERVICE_LOAD = 1.4622e6  # on the column, in newtons
_GRAVITY = 9.81  # m/s^2
_BRACKET_MASS = 7860 * 5  # mean density times mean span: kilograms for a square metre of section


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
    factors: list[Control | Mixture | Noise] = [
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
    factors: list[Control | Mixture | Noise] = [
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
