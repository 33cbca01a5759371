"""Electrical circuits."""

from typing import Any

import numpy as np
from scipy import stats

from ..factors import Control, Noise
from ..objectives import NominalTheBest, Variance
from ._problem import Problem

_TOLERANCE = stats.norm(0, 0.05 / 3)  # 5% at three standard deviations


def lr_circuit() -> Problem:
    """Hold the current through a resistor and a coil at 10 A, on a varying supply.

    From the companion code of Kenett, Zacks and Gedeck, *Industrial Statistics*.

    Returns
    -------
    Problem

    Examples
    --------
    >>> from skrobust import problems
    >>> round(problems.lr_circuit().optimum.value, 4)
    0.0912
    """
    controls = [Control("R", 0.05, 9.5), Control("L", 0.01, 0.03)]
    noises = [Noise("V", stats.norm(100, 3)), Noise("f", stats.norm(55, 5 / 3))]
    return Problem("lr_circuit", [*controls, *noises], _current, NominalTheBest(10), 40)


def _current(run: Any) -> Any:
    return run["V"] / np.hypot(run["R"], 2 * np.pi * run["f"] * run["L"])


def otl_circuit() -> Problem:
    """Hold the midpoint of a push-pull circuit at 6 V, with tolerances on five resistors.

    The function is a standard one. The tolerances, the noise and the target are ours.

    Returns
    -------
    Problem

    Examples
    --------
    >>> from skrobust import problems
    >>> round(problems.otl_circuit().optimum.value, 4)
    0.0047
    """
    ranges = {
        "Rb1": (50, 150),
        "Rb2": (25, 70),
        "Rf": (0.5, 3),
        "Rc1": (1.2, 2.5),
        "Rc2": (0.25, 1.2),
    }
    controls = [Control(name, *ends, relative_error=_TOLERANCE) for name, ends in ranges.items()]
    gain = Noise("gain", stats.uniform(50, 250))
    return Problem("otl_circuit", [*controls, gain], _midpoint_voltage, NominalTheBest(6), 80)


def _midpoint_voltage(run: Any) -> Any:
    base = 12 * run["Rb2"] / (run["Rb1"] + run["Rb2"])
    load, feedback = run["gain"] * (run["Rc2"] + 9), run["Rf"]
    weighted = (base + 0.74) * load + 11.35 * feedback + 0.74 * feedback * load / run["Rc1"]
    return weighted / (load + feedback)


def thermostat() -> Problem:
    """Steady the resistance at which a thermostat switches, with tolerances on six parts.

    Ours, after a textbook circuit. The controls move the response far more than the noise does,
    and a pole lies four standard deviations from one corner.

    Returns
    -------
    Problem

    Examples
    --------
    >>> from skrobust import problems
    >>> round(problems.thermostat().optimum.value, 5)
    0.00169
    """
    ranges = {
        "R1": (2.67, 6),
        "R2/R1": (1.33, 3),
        "R4/R1": (5.33, 16),
        "E0": (8, 12),
        "Ez": (4.8, 7.2),
    }
    controls = [Control(name, *ends) for name, ends in ranges.items()]
    noises = [Noise(f"d{part}", _TOLERANCE) for part in ("R1", "R2", "R3", "R4", "E0", "Ez")]
    return Problem("thermostat", [*controls, *noises], _switching_resistance, Variance(), 108)


def _switching_resistance(run: Any) -> Any:
    r1, e0, ez = (run[part] * (1 + run[f"d{part}"]) for part in ("R1", "E0", "Ez"))
    r2, r4 = (run["R1"] * run[f"{part}/R1"] * (1 + run[f"d{part}"]) for part in ("R2", "R4"))
    return (1 + run["dR3"]) * r2 * (ez * r4 + e0 * r1) / (r1 * (ez * (r2 + r4) - e0 * r2))
