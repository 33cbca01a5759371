"""The benchmark problems: those of `skrobust.problems`, and six of other kinds, all ours."""

from collections.abc import Callable
from typing import Any

import numpy as np
from families import FAMILIES, unit_factors
from scipy import stats

from skrobust import Control, Noise, problems
from skrobust.objectives import CVaR, Mean, NominalTheBest
from skrobust.problems import Problem

_HARTMANN = (
    [1.0, 1.2, 3.0, 3.2],
    [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]],
    [
        [0.3689, 0.117, 0.2673],
        [0.4699, 0.4387, 0.747],
        [0.1091, 0.8732, 0.5547],
        [0.0381, 0.5743, 0.8828],
    ],
)


def rough() -> Problem:
    """Return a response with kinks and ripples."""

    def response(run: Any) -> Any:
        first = run["x1"] - 0.35 + 0.15 * run["z1"] * run["x2"]
        second = run["x2"] - 0.6 + 0.1 * run["z2"]
        return abs(first) + 0.6 * abs(second) + 0.1 * abs(np.sin(7 * run["x1"] + 4 * run["x2"]))

    return Problem("rough", unit_factors(2, 2), response, Mean(), 50)


def several_optima() -> Problem:
    """Return Hartmann's three-input function, with noise that shifts two of the inputs."""

    def response(run: Any) -> Any:
        point = run["x1"], run["x2"] + 0.08 * run["z1"], run["x3"] + 0.12 * run["z2"] * run["x3"]
        return -sum(
            height
            * np.exp(-sum(a * (x - c) ** 2 for a, x, c in zip(rates, point, centre, strict=True)))
            for height, rates, centre in zip(*_HARTMANN, strict=True)
        )

    return Problem("several_optima", unit_factors(3, 2), response, Mean(), 70)


def skewed_noise() -> Problem:
    """Return the worst tenth of a cost, under lognormal demand and gamma delays."""

    def response(run: Any) -> Any:
        capacity, stock = run["capacity"], run["stock"]
        waiting = run["delay"] * np.exp(-stock) * (1 + capacity / 4)
        return capacity + 0.8 * stock + run["demand"] ** 2 / (capacity + 0.2) + waiting

    controls = [Control("capacity", 0.5, 5), Control("stock", 0, 4)]
    noises = [Noise("demand", stats.lognorm(0.4)), Noise("delay", stats.gamma(2))]
    return Problem("skewed_noise", [*controls, *noises], response, CVaR(0.9), 40)


def mostly_inert() -> Problem:
    """Return ten factors, of which four matter."""

    def response(run: Any) -> Any:
        level = 3 * run["x2"] + np.sin(4 * run["x5"])
        return (
            level
            + (run["x5"] - 0.7) * run["z1"]
            + 0.3 * run["x2"] ** 2 * run["z3"]
            + 0.1 * run["z3"]
        )

    return Problem("mostly_inert", unit_factors(6, 4), response, NominalTheBest(2), 50)


def near_pole() -> Problem:
    """Return an amplifier with positive feedback, whose gain has a pole just past one corner."""

    def response(run: Any) -> Any:
        gain, feedback = run["gain"] * (1 + run["dg"]), run["feedback"] * (1 + run["df"])
        return (run["divider"] + run["dd"]) * gain / (1 - gain * feedback)

    ranges = {"gain": (2, 9), "feedback": (0.02, 0.095), "divider": (0.3, 1)}
    noises = [Noise(name, stats.truncnorm(-3, 3, 0, 0.02)) for name in ("dg", "df", "dd")]
    factors = [*(Control(name, *ends) for name, ends in ranges.items()), *noises]
    return Problem("near_pole", factors, response, NominalTheBest(12), 60)


def robot_arm() -> Problem:
    """Return the reach of a four-link arm, with errors in its joints and lengths: 14 inputs."""

    def response(run: Any) -> Any:
        tip, heading = 0j, 0.0
        for link in range(1, 5):
            if link > 1:
                heading = heading + 1.6 * run[f"x{link + 3}"] + 0.1 * run[f"z{link + 3}"]
            length = (0.3 + 0.7 * run[f"x{link}"]) * (1 + 0.03 * run[f"z{link}"])
            tip = tip + length * np.exp(1j * heading)
        return abs(tip)

    return Problem("robot_arm", unit_factors(7, 7), response, NominalTheBest(2), 120)


# Defaults are tuned on the first group alone, and on other seeds than those reported.
TUNING: list[Callable[..., Problem]] = [
    problems.simulated,
    problems.lr_circuit,
    problems.piston,
    problems.otl_circuit,
    problems.three_bumps,
    rough,
    skewed_noise,
    near_pole,
]
HELD_OUT: list[Callable[..., Problem]] = [
    problems.branin_product,
    problems.borehole,
    problems.thermostat,
    problems.sine_linear,
    several_optima,
    mostly_inert,
    robot_arm,
    problems.cantilever,
]
MAKERS = {make.__name__: make for make in TUNING + HELD_OUT}
_made: dict[str, Problem] = {}


def problem_for(name: str, seed: int) -> Problem:
    """Return a problem, keeping it so that its optimum is found only once."""
    if name in FAMILIES:
        return FAMILIES[name](seed)
    if name == "simulated":  # each seed is another case
        return problems.simulated(seed)
    return _made.setdefault(name, MAKERS[name]())
