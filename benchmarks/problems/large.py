"""Studies of the size of real ones: many tolerances, many limits, or a hundred sources of noise."""

from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from skrobust import Control, Mixture, Noise, problems
from skrobust.objectives import Constraint, Cpk, MeanStd, NominalTheBest, OutOfSpec

from .benchmark import Benchmark, on_rows, unit_factors


def ladder(n_resistors: int, with_function: bool = False) -> Benchmark:
    """Return a resistor ladder whose parts all have a tolerance, and whose gain has a target."""
    names = [f"R{number}" for number in range(1, n_resistors + 1)]
    factors = [
        Control(name, *((1, 3) if place % 2 else (20, 60)), relative_error=stats.norm(0, 0.02))
        for place, name in enumerate(names)
    ]

    def at_the_input(run: Any) -> dict[str, Any]:
        voltage, current = 1.0, 0.0  # at the output
        for shunt, series in zip(names[::2], names[1::2], strict=True):
            current = current + voltage / run[shunt]
            voltage = voltage + current * run[series]
        return {"voltage": voltage, "current": current}

    if with_function:
        impedance = Cpk(9, 11, response=lambda r: r["voltage"] / r["current"])
        return Benchmark("ladder", factors, at_the_input, impedance, 10 * n_resistors)
    target = NominalTheBest(
        1 / at_the_input({x.name: (x.low + x.high) / 2 for x in factors})["voltage"]
    )
    return Benchmark(
        "ladder", factors, lambda run: 1 / at_the_input(run)["voltage"], target, 10 * n_resistors
    )


def coupled(n_controls: int) -> Benchmark:
    """Return a wavy bowl in toleranced controls, each of which interacts with the next."""
    factors = [Control(f"x{x}", 0, 1, error=stats.norm(0, 0.03)) for x in range(1, n_controls + 1)]

    def response(x: np.ndarray) -> np.ndarray:
        bowl = (x - np.linspace(0.3, 0.7, n_controls)) ** 2 + 0.1 * np.sin(5 * x)
        return bowl.sum(axis=1) + 0.8 * ((x[:, 1:] - 0.5) * (x[:, :-1] - 0.4)).sum(axis=1)

    return Benchmark("coupled", factors, on_rows(response, factors), MeanStd(3), 10 * n_controls)


def ten_limits() -> Benchmark:
    """Return the side impact, with a limit of its own on each of its ten ways to fail."""
    joined = problems.side_impact()
    (limit,) = joined.constraints
    limits = [Constraint(each, upper=0.01) for each in limit.objective.limits]
    return Benchmark.of(joined, constraints=limits)


def coating(with_mask: bool) -> Benchmark:
    """Return a coating's cure curve, from a mixture, two stepped controls and two labels."""
    times = np.linspace(0.1, 4, 60)
    factors = [
        Mixture({"resin": (40, 70), "hardener": (10, 30), "solvent": (10, 40)}, total=100),
        Control("oven", 60, 120, step=5),
        Control("layers", 1, 12, step=1),
        Control("catalyst", levels=["tin", "amine", "zinc"]),
        Noise("humidity", stats.norm(50, 6)),
        Noise("drift", stats.norm(0, 2)),
        Noise("batch", levels=["a", "b"], weights=[2, 1]),
    ]

    def cure(run: Any) -> dict[str, Any]:
        boost = 1 + 0.3 * (run["catalyst"] == "tin") - 0.2 * (run["catalyst"] == "zinc")
        rate = boost * np.exp((run["oven"] + run["drift"] - 90) / 40) / (0.7 + run["layers"] / 20)
        blend = np.exp(-((run["hardener"] / run["resin"] - 0.4) ** 2) * 3)
        damp = 1 - (run["humidity"] - 50) * run["solvent"] / 8000 - 0.02 * (run["batch"] == "b")
        level = np.asarray(blend * damp, dtype=float)
        return {"cure": level[..., None] * -np.expm1(-np.multiply.outer(np.asarray(rate), times))}

    aim = 0.95 * -np.expm1(-1.2 * times)
    goal = OutOfSpec(aim - 0.05, aim + 0.05) if with_mask else NominalTheBest(aim)
    return Benchmark("coating", factors, cure, goal, 90)


def _of_noise(name: str, noises: list[Any], function: Any, goal: Any, n_runs: int) -> Benchmark:
    """Return a function of noise alone. A study needs a control, so it gets an inert one."""
    noises = [Noise(f"z{number}", each) for number, each in enumerate(noises, start=1)]
    return Benchmark(name, [Control("x1", 0, 1), *noises], on_rows(function, noises), goal, n_runs)


def rp63() -> Benchmark:
    """Return problem 63 of the reliability problem repository, in 100 normal factors."""

    def margin(z: np.ndarray) -> np.ndarray:
        return z[:, 0] + 4.5 - 0.1 * (z[:, 1:] ** 2).sum(axis=1)

    return _of_noise("rp63", [stats.norm()] * 100, margin, OutOfSpec(upper=0), 300)


def stack() -> Benchmark:
    """Return the sum of 100 lognormal parts, each of mean 1 and standard deviation 0.2."""
    part = stats.lognorm(np.sqrt(np.log(1.04)), scale=1.04**-0.5)
    return _of_noise("stack", [part] * 100, partial(np.sum, axis=1), OutOfSpec(upper=106), 150)


def uqlab() -> Benchmark:
    """Return the function of 100 uniform inputs from UQLab's examples, at a quarter of its runs."""

    def response(z: np.ndarray) -> np.ndarray:
        own = (z**3 - 5 * z + np.log(z**2 + z**4) / 3) @ np.arange(1, 101) / 100
        x = dict(enumerate(z.T, start=1))
        return 3 + own + x[1] * x[2] ** 2 + x[2] * x[4] - x[3] * x[5] + x[51] + x[50] * x[54] ** 2

    inputs = [stats.uniform(1, 2 if number == 20 else 1) for number in range(1, 101)]
    return _of_noise("uqlab", inputs, response, OutOfSpec(upper=-128), 300)


def mismatch() -> Benchmark:
    """Return an amplifier's offset: 80 mismatches of falling size, of which a few interact."""
    factors, sizes = unit_factors(2, 80), 0.96 ** np.arange(80) * (-1) ** np.arange(80)

    def offset(runs: np.ndarray) -> np.ndarray:
        x, z = np.hsplit(runs, [2])
        gain = 0.6 + (x[:, 0] - 0.6) ** 2 + 0.3 * x[:, 1]
        return (
            gain * (z[:, :3] @ sizes[:3])
            + z[:, 3:] @ sizes[3:]
            + 0.2 * z[:, 0] * z[:, 1]
            + 0.15 * z[:, 2] ** 2
        )

    return Benchmark("mismatch", factors, on_rows(offset, factors), OutOfSpec(upper=11), 320)


def misalignment() -> Benchmark:
    """Return the length of a vector of 90 errors, in which every pair interacts a little."""
    sizes = np.linspace(0.5, 1.5, 90)

    def length(z: np.ndarray) -> np.ndarray:
        return np.linalg.norm(sizes * (z + 2), axis=1)

    return _of_noise("misalignment", [stats.norm()] * 90, length, OutOfSpec(upper=25.3), 360)


def at_the_limits() -> Benchmark:
    """Return the most runs of the most factors: 20 controls with errors, and 180 noises."""
    controls = [Control(f"x{x}", 0, 1, error=stats.norm(0, 0.02)) for x in range(1, 21)]
    factors = [*controls, *unit_factors(0, 180)]

    def response(runs: np.ndarray) -> np.ndarray:
        x, z = np.hsplit(runs, [20])
        waves = np.sin(3 * x[:, :4] + x[:, 4:8]).sum(axis=1) + ((x - 0.4) ** 2).sum(axis=1)
        return (
            waves + ((x[:, :6] - 0.7) * z[:, :6]).sum(axis=1) / 3 + z @ 0.98 ** np.arange(180) / 20
        )

    return Benchmark("at_the_limits", factors, on_rows(response, factors), MeanStd(2), 5000)


DECISIONS = {
    "ladder16": partial(ladder, 16),
    "ladder24": partial(ladder, 24),
    "ladder_function": partial(ladder, 20, with_function=True),
    "coupled22": partial(coupled, 22),
    "ten_limits": ten_limits,
    "ten_joined": problems.side_impact,
    "coating": partial(coating, with_mask=False),
    "coating_mask": partial(coating, with_mask=True),
}
HUNDREDS = {make.__name__: make for make in (rp63, stack, uqlab, mismatch, misalignment)}
LARGE = DECISIONS | HUNDREDS | {"at_the_limits": at_the_limits}
# These are too rare for a million samples to settle.
KNOWN_TAILS = {"rp63": 3.769e-4, "stack": 1.73e-3}
