"""Small problems of ours that, between them, have each kind of factor and goal that others lack."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from skrobust import Control, Mixture, Noise, objectives, problems
from skrobust.objectives import AnyOutOfSpec, Constraint, Cost, NominalTheBest, OutOfSpec
from skrobust.problems import Problem

from .benchmark import Benchmark, FormulaTruth, unit_factors


def glue() -> Benchmark:
    """Return the strongest blend, under measured noise with dependent columns."""

    def strength(run: Any) -> Any:
        cure = np.exp(-((run["hardener"] / run["resin"] - 0.3 - 0.01 * run["damp"]) ** 2) / 0.08)
        return 5 + 20 * cure * (1 + np.sin(run["filler"] / 15) / 3) * (1 + run["warmth"] / 30)

    def with_damp(run: Any) -> dict[str, Any]:
        return {**run, "damp": np.exp(run["warmth"] / 2) + run["rest"]}

    blend = Mixture({"resin": (40, 80), "hardener": (10, 30), "filler": (0, 50)}, total=100)
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(2, 60)).T, columns=["warmth", "rest"])
    weather = Noise.from_samples(pd.DataFrame(with_damp(rows))[["warmth", "damp"]])
    # The truth is the population from which the rows were drawn.
    factors = [blend, *(Noise(name, stats.norm()) for name in rows)]
    objective = objectives.LargerTheBetter()
    population = Problem("", factors, lambda run: strength(with_damp(run)), objective, 0)
    return Benchmark(
        "glue", [blend, weather], strength, objective, 36, known=FormulaTruth(population)
    )


def coil() -> Benchmark:
    """Return the least loss over steps, a log range and labels, with labels as noise."""

    def loss(run: Any) -> Any:
        core = 1 + 0.5 * (run["core"] == "iron") + 0.2 * (run["core"] == "air")
        field = core * run["turns"] / 100 * (1 + 0.2 * (run["supplier"] == "south"))
        return np.hypot(field - 1.5, np.log10(run["gap"]) + 0.3 * field) + core + 0.1 * run["z"]

    factors = [
        Control("turns", 20, 300, step=5),
        Control("gap", 0.01, 10, log=True),
        Control("core", levels=["ferrite", "iron", "air"]),
        Noise("supplier", levels=["north", "south"], weights=[3, 1]),
        Noise("z", stats.norm()),
    ]
    return Benchmark("coil", factors, loss, objectives.SmallerTheBetter(), 45)


def gear() -> Benchmark:
    """Return the best Cpk of a function of two responses, with stock sizes and Poisson noise."""

    def shafts(run: Any) -> dict[str, Any]:
        wear = 1 + 0.02 * run["shocks"] * (1 + (run["width"] - 0.6) ** 2 * 4)
        return {"input": (2 + run["width"]) * wear, "output": np.sqrt(run["teeth"]) + run["z"] / 20}

    factors = [
        Control("teeth", levels=[12, 16, 24, 36]),
        Control("width", 0, 1),
        Noise("shocks", stats.poisson(3)),
        Noise("z", stats.norm()),
    ]
    ratio = objectives.Cpk(1.3, 2.1, response=lambda r: r["output"] / r["input"])
    return Benchmark("gear", factors, shafts, ratio, 32)


def cool_circuit() -> Benchmark:
    """Return the circuit's signal-to-noise ratio, with some settings forbidden."""
    circuit = replace(problems.lr_circuit(), objective=objectives.SignalToNoise())

    def heat(setting: Any) -> Any:
        return setting["R"] + 200 * setting["L"]

    known = FormulaTruth(replace(circuit, constraints=[Constraint(Cost(heat), upper=9)]))
    return Benchmark.of(circuit, n_runs=24, feasible=lambda x: heat(x) <= 9, known=known)


def held_valve() -> Benchmark:
    """Return a loss that the user gives, with one control held."""

    def flow(run: Any) -> Any:
        return np.sin(3 * run["x1"]) + run["x2"] * run["x3"] + (run["x2"] - 0.7) * run["z1"] / 3

    factors, loss = unit_factors(3, 1), objectives.ExpectedLoss(lambda y: np.cosh(2 * (y - 0.9)))
    others = [each for each in factors if each.name != "x3"]
    known = FormulaTruth(Problem("", others, lambda run: flow({**run, "x3": 0.4}), loss, 0))
    return Benchmark("held_valve", factors, flow, loss, 30, fixed={"x3": 0.4}, known=known)


class MeanDeviation(objectives.Objective):
    """An objective of the user's own, with a kink: the mean distance from a level of 1."""

    def reduce(self, responses: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return its value at each setting."""
        return np.abs(responses - 1) @ weights


def own_objective() -> Benchmark:
    """Return a level that should stay near 1, by that objective."""

    def level(run: Any) -> Any:
        return run["x1"] * np.exp(run["x2"]) + (0.1 + (run["x2"] - 0.4) ** 2) * run["z1"]

    return Benchmark("own_objective", unit_factors(2, 1), level, MeanDeviation(), 24)


def two_sided() -> Benchmark:
    """Return the least share of parts that break either of two limits."""

    def margins(run: Any) -> dict[str, Any]:
        shape = 2 * (run["x2"] - 0.6) ** 2
        return {
            "loose": run["x1"] - 0.1 - shape + 0.12 * run["z1"],
            "tight": np.cos(1.7 * run["x1"]) - shape + 0.15 * run["z2"] * (0.5 + run["x2"]),
        }

    scrap = AnyOutOfSpec([OutOfSpec(lower=0, response=name) for name in ("loose", "tight")])
    return Benchmark("two_sided", unit_factors(2, 2), margins, scrap, 24, batch_size=4)


def step_response() -> Benchmark:
    """Return a curve of 30 points that should be near a target curve."""
    times = np.linspace(0.1, 3, 30)

    def rise(run: Any) -> dict[str, Any]:
        gain, rate = 0.5 + run["x1"] + 0.05 * run["z1"], 0.5 + 3 * run["x2"] * (1 + run["z1"] / 10)
        return {"level": np.expand_dims(gain, -1) * -np.expm1(-np.multiply.outer(rate, times))}

    near = NominalTheBest(np.tanh(1.5 * times), response="level")
    return Benchmark("step_response", unit_factors(2, 1), rise, near, 20)


def scattered() -> Benchmark:
    """Return a stochastic simulator, whose scatter depends on a control."""

    def response(run: Any) -> Any:
        level = 2 * (run["x1"] - 0.4) ** 2 + 0.4 * run["x2"] + 0.05 * run["z1"]
        return level + 0.3 * np.exp(-2.5 * run["x2"]) * run["z2"]

    def simulator(rng: np.random.Generator, run: Any) -> Any:
        return response({**run, "z2": rng.normal()})

    factors, goal = unit_factors(2, 2), objectives.MeanStd(2)
    known = FormulaTruth(Problem("", factors, response, goal, 0))
    return Benchmark(
        "scattered", factors[:-1], simulator, goal, 80, is_stochastic=True, known=known
    )


def failing() -> Benchmark:
    """Return a simulator that fails in one corner, near the best setting."""

    def response(run: Any) -> Any:
        wave = np.sin(3 * run["x1"] + 2) + 2 * (run["x2"] - 0.55) ** 2
        return wave + 0.2 * (run["x1"] - 0.5) * run["z1"]

    def simulator(run: Any) -> float:
        return np.nan if run["x1"] + run["x2"] > 1.55 else response(run)

    whole = Problem("failing", unit_factors(2, 1), response, objectives.MeanStd(1), 30)
    return Benchmark.of(whole, simulator=simulator, known=FormulaTruth(whole))


class Grades:
    """The cheapest grades of four parts, whose errors add with weights that a lever sets."""

    # Made-up prices, by multiplier on the spread, and each part's share of the price list.
    PRICES, SHARES = {0.1: 10, 0.2: 5, 0.5: 2, 1: 1}, np.array([1, 2, 3, 5])
    NAMES, LIMIT, MOST_SCRAP = [f"z{number}" for number in range(1, 5)], 2.2, 1e-3

    def __call__(self) -> Benchmark:
        """Return the problem."""

        def gap(run: Any) -> Any:
            weights = self._weights(run["x1"])
            return sum(w * run[name] for w, name in zip(weights, self.NAMES, strict=True))

        price = Cost(lambda setting: self._price(self._grades(setting)))
        limit = Constraint(OutOfSpec(upper=self.LIMIT), upper=self.MOST_SCRAP)
        grades = [Control(name, levels=list(self.PRICES)) for name in self.NAMES]
        options = {"tolerances": grades, "known": self}
        return Benchmark("grades", unit_factors(1, 4), gap, price, 40, [limit], **options)

    def value(self, setting: pd.Series, objective: Any) -> float:
        """Return the price, or the scrap in closed form."""
        grades = self._grades(setting)
        return (
            self._price(grades)
            if isinstance(objective, Cost)
            else self._scrap(setting["x1"], grades)
        )

    def best_and_blind(self) -> tuple[float, float]:
        """Try all 256 combinations, each at 1,001 settings of the lever."""
        every, levers = list(product(self.PRICES, repeat=4)), np.linspace(0, 1, 1001)
        allowed = [x for x in every if self._scrap(levers, x).min() <= self.MOST_SCRAP]
        return min(map(self._price, allowed)), np.median(list(map(self._price, every)))

    def _weights(self, lever: Any) -> list[Any]:
        return [2 * lever, 2 - 2 * lever, 1 + lever**2, np.exp(-lever)]

    def _grades(self, setting: Any) -> list[float]:
        return [setting[f"{name} tolerance"] for name in self.NAMES]

    def _price(self, grades: Any) -> float:
        return float(self.SHARES @ [self.PRICES[each] for each in grades])

    def _scrap(self, lever: Any, grades: Any) -> Any:
        variance = np.square(grades) @ np.square(self._weights(lever))
        return stats.norm.sf(self.LIMIT / np.sqrt(variance))


KINDS = {
    make.__name__: make
    for make in (
        glue,
        coil,
        gear,
        cool_circuit,
        held_valve,
        own_objective,
        two_sided,
        step_response,
        scattered,
        failing,
    )
} | {"grades": Grades()}
