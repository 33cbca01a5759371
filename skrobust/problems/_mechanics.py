"""Machines, flows and structures."""

from typing import Any

import numpy as np
from scipy import stats

from ..factors import AnyFactor, Control, Noise
from ..objectives import Constraint, Cost, MeanStd, NominalTheBest
from ._problem import Problem


def _factors(
    ranges: dict[str, tuple[float, float]], normals: dict[str, tuple[float, float]]
) -> list[AnyFactor]:
    controls = [Control(name, *ends) for name, ends in ranges.items()]
    return [*controls, *(Noise(name, stats.norm(*moments)) for name, moments in normals.items())]


def piston() -> Problem:
    """Hold a piston's cycle time at 0.45 s.

    The function is a standard one. The noise and the target are ours.

    Returns
    -------
    Problem

    Examples
    --------
    >>> from skrobust import problems
    >>> round(problems.piston().optimum.mean, 3)
    0.45
    """
    factors = _factors(
        {"M": (30, 60), "S": (0.005, 0.02), "V0": (0.002, 0.01), "k": (1000, 5000)},
        {"P0": (1e5, 1e4 / 3), "Ta": (293, 1), "T0": (350, 10 / 3)},
    )
    return Problem("piston", factors, _cycle_time, NominalTheBest(0.45), 70)


def _cycle_time(run: Any) -> Any:
    mass, area, spring = run["M"], run["S"], run["k"]
    gas = run["P0"] * run["V0"] * run["Ta"] / run["T0"]
    force = run["P0"] * area + 19.62 * mass - spring * run["V0"] / area
    volume = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * gas / volume**2))


def borehole() -> Problem:
    """Hold the flow through a borehole at 70 cubic metres a year.

    The function is a standard one. The noise and the target are ours.

    Returns
    -------
    Problem

    Examples
    --------
    >>> from skrobust import problems
    >>> round(problems.borehole().optimum.value, 1)
    51.5
    """
    factors = _factors(
        {"rw": (0.05, 0.15), "L": (1120, 1680)},
        {"Kw": (10950, 365), "Hu": (1050, 20), "Hl": (760, 20), "Tl": (89.5, 8.8)},
    )
    return Problem("borehole", factors, _flow, NominalTheBest(70), 48)


def _flow(run: Any) -> Any:
    upper, log_radii = 89335, np.log(2230 / run["rw"])
    through_hole = 2 * run["L"] * upper / (log_radii * run["rw"] ** 2 * run["Kw"])
    resistance = log_radii * (1 + through_hole + upper / run["Tl"])
    return 2 * np.pi * upper * (run["Hu"] - run["Hl"]) / resistance


def cantilever() -> Problem:
    """Find the lightest beam whose stress and deflection keep three deviations from failing.

    From the Dakota manual. Each response is the excess over its allowed value.

    Returns
    -------
    Problem

    Examples
    --------
    >>> from skrobust import problems
    >>> round(problems.cantilever().optimum.value, 2)
    9.52
    """
    factors = _factors(
        {"w": (1, 4), "t": (1, 4)},
        {"R": (4e4, 2e3), "E": (2.9e7, 1.45e6), "X": (500, 100), "Y": (1000, 100)},
    )
    limits = [Constraint(MeanStd(3, response=name), upper=0) for name in ("stress", "deflection")]
    return Problem("cantilever", factors, _beam, Cost(_area), 80, limits)


def _area(setting: Any) -> Any:
    return setting["w"] * setting["t"]


def _beam(run: Any) -> dict[str, Any]:
    width, thickness = run["w"], run["t"]
    stress = 600 * (run["Y"] / thickness + run["X"] / width) / _area(run)
    bending = 4e6 * np.hypot(run["Y"] / thickness**2, run["X"] / width**2) / _area(run)
    return {"stress": stress - run["R"], "deflection": bending / run["E"] - 2.2535}
