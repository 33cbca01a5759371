"""Problems that we wrote or chose, and have tuned on: nine of the package's, and six more."""

from typing import Any

import numpy as np
from scipy import stats

from skrobust import Control, Noise, problems
from skrobust.objectives import CVaR, Mean, NominalTheBest

from .benchmark import Benchmark, unit_factors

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


def rough() -> Benchmark:
    """Return a response with kinks and ripples."""

    def response(run: Any) -> Any:
        first = run["x1"] - 0.35 + 0.15 * run["z1"] * run["x2"]
        second = run["x2"] - 0.6 + 0.1 * run["z2"]
        return abs(first) + 0.6 * abs(second) + 0.1 * abs(np.sin(7 * run["x1"] + 4 * run["x2"]))

    return Benchmark("rough", unit_factors(2, 2), response, Mean(), 50)


def several_optima() -> Benchmark:
    """Return Hartmann's three-input function, with noise that shifts two of the inputs."""

    def response(run: Any) -> Any:
        point = run["x1"], run["x2"] + 0.08 * run["z1"], run["x3"] + 0.12 * run["z2"] * run["x3"]
        return -sum(
            height
            * np.exp(-sum(a * (x - c) ** 2 for a, x, c in zip(rates, point, centre, strict=True)))
            for height, rates, centre in zip(*_HARTMANN, strict=True)
        )

    return Benchmark("several_optima", unit_factors(3, 2), response, Mean(), 70)


def skewed_noise() -> Benchmark:
    """Return the worst tenth of a cost, under lognormal demand and gamma delays."""

    def response(run: Any) -> Any:
        capacity, stock = run["capacity"], run["stock"]
        waiting = run["delay"] * np.exp(-stock) * (1 + capacity / 4)
        return capacity + 0.8 * stock + run["demand"] ** 2 / (capacity + 0.2) + waiting

    controls = [Control("capacity", 0.5, 5), Control("stock", 0, 4)]
    noises = [Noise("demand", stats.lognorm(0.4)), Noise("delay", stats.gamma(2))]
    return Benchmark("skewed_noise", [*controls, *noises], response, CVaR(0.9), 40)


def mostly_inert() -> Benchmark:
    """Return ten factors, of which four matter."""

    def response(run: Any) -> Any:
        level = 3 * run["x2"] + np.sin(4 * run["x5"])
        return (
            level
            + (run["x5"] - 0.7) * run["z1"]
            + 0.3 * run["x2"] ** 2 * run["z3"]
            + 0.1 * run["z3"]
        )

    return Benchmark("mostly_inert", unit_factors(6, 4), response, NominalTheBest(2), 50)


def near_pole() -> Benchmark:
    """Return an amplifier with positive feedback, whose gain has a pole just past one corner."""

    def response(run: Any) -> Any:
        gain, feedback = run["gain"] * (1 + run["dg"]), run["feedback"] * (1 + run["df"])
        return (run["divider"] + run["dd"]) * gain / (1 - gain * feedback)

    ranges = {"gain": (2, 9), "feedback": (0.02, 0.095), "divider": (0.3, 1)}
    noises = [Noise(name, stats.truncnorm(-3, 3, 0, 0.02)) for name in ("dg", "df", "dd")]
    factors = [*(Control(name, *ends) for name, ends in ranges.items()), *noises]
    return Benchmark("near_pole", factors, response, NominalTheBest(12), 60)


def robot_arm() -> Benchmark:
    """Return the reach of a four-link arm, with errors in its joints and lengths: 14 inputs."""

    def response(run: Any) -> Any:
        tip, heading = 0j, 0.0
        for link in range(1, 5):
            if link > 1:
                heading = heading + 1.6 * run[f"x{link + 3}"] + 0.1 * run[f"z{link + 3}"]
            length = (0.3 + 0.7 * run[f"x{link}"]) * (1 + 0.03 * run[f"z{link}"])
            tip = tip + length * np.exp(1j * heading)
        return abs(tip)

    return Benchmark("robot_arm", unit_factors(7, 7), response, NominalTheBest(2), 120)


OURS = {
    make.__name__: make
    for make in (
        problems.simulated,
        problems.lr_circuit,
        problems.branin_product,
        problems.piston,
        problems.borehole,
        problems.otl_circuit,
        problems.thermostat,
        problems.sine_linear,
        problems.three_bumps,
        rough,
        several_optima,
        skewed_noise,
        mostly_inert,
        near_pole,
        robot_arm,
    )
}
