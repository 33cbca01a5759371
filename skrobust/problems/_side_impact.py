"""A car's side in a crash, as published response surfaces."""

from typing import Any

from scipy import stats

from ..factors import Control, Noise
from ..objectives import AnyOutOfSpec, Constraint, Cost, OutOfSpec
from ._problem import Problem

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
