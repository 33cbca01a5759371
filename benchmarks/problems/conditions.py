"""Problems with conditions, min/max tolerances and adjustments. Their truth is by brute force."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

from skrobust import Adjustment, Condition, Control, Noise
from skrobust.objectives import (
    AnyOutOfSpec,
    Constraint,
    Cost,
    Mean,
    MeanStd,
    NominalTheBest,
    OutOfSpec,
)

from .benchmark import Benchmark, sign_of

RUNS_A_FACTOR = 10
# Sobol points of the noise. In two axes they give a share of 1% to about a 500th of itself, and
# moments far closer.
_N_FOR_TAILS, _N_FOR_MOMENTS = 2**18, 2**12
_N_ON_A_RANGE = 41  # which miss the top of a parabola by a 1,600th of its height at most
_N_BISECTIONS = 20
_N_ON_A_CURVE = 129  # of a knob against the one noise that it sees, which is interpolated
_N_UNSEEN = 256


@dataclass(frozen=True)
class BruteForce:
    """Many parts at every condition on a grid, each with its knob set by trial.

    Of the package it uses only the factors' arguments, and the objectives' reductions of a table.
    A limit's worst case is taken to lie as its objective is sought.
    """

    problem: Benchmark
    thinning: int = 1

    def _of(self, kind: type) -> list:
        return [each for each in self.problem.factors if isinstance(each, kind)]

    @cached_property
    def _noise(self) -> dict[str, np.ndarray]:
        noises = self._of(Noise)
        unit = stats.qmc.Sobol(len(noises), rng=0).random(_N_FOR_TAILS)
        return {x.name: x.dist.ppf(own) for x, own in zip(noises, unit.T, strict=True)}

    def _tables(self, setting: Mapping, count: int) -> Iterator[dict]:
        """Yield the responses of the same parts, at each condition and corner in turn."""
        noise = {name: values[: count // self.thinning] for name, values in self._noise.items()}
        made = {
            each.name: setting[each.name] + np.linspace(*each.error, 3)
            if each.error
            else [setting[each.name]]
            for each in self._of(Control)
        }
        used = {
            each.name: each.levels or np.linspace(each.low, each.high, _N_ON_A_RANGE)
            for each in self._of(Condition)
        }
        for controls in product(*made.values()):
            parts, knobs = dict(zip(made, controls, strict=True)) | noise, {}
            for conditions in product(*used.values()):
                run = parts | dict(zip(used, conditions, strict=True))
                for knob in self._of(Adjustment):
                    if not (knob.at and knobs):
                        knobs = {knob.name: self._set(knob, run | (knob.at or {}))}
                yield self.problem.simulator(run | knobs)

    def _set(self, knob: Adjustment, run: dict) -> np.ndarray:
        """Return each part's knob. One that has no steps must raise its response."""
        seen = [name for name in knob.sees or () if name in self._noise]
        if knob.step:
            values = np.arange(knob.low, knob.high + knob.step / 2, knob.step)
            responses = self.problem.simulator(run | {knob.name: values[:, None]})[knob.response]
            return values[np.abs(responses - knob.target).argmin(axis=0)]
        (name,) = seen
        grid = np.linspace(run[name].min(), run[name].max(), _N_ON_A_CURVE)[:, None]
        others = run | {x: values[:_N_UNSEEN] for x, values in self._noise.items()} | {name: grid}
        low, high = np.full_like(grid, knob.low), np.full_like(grid, knob.high)
        for _ in range(_N_BISECTIONS):
            middle = (low + high) / 2
            responses = self.problem.simulator(others | {knob.name: middle})[knob.response]
            is_short = responses.mean(axis=1, keepdims=True) < knob.target
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return np.interp(run[name], grid[:, 0], low[:, 0])

    def _least_margins(self, setting: pd.Series, objective: Any) -> np.ndarray:
        """Return each part's least margin at any condition, relative to the limit."""
        least = np.inf
        for table in self._tables(setting, _N_FOR_TAILS):
            for each in getattr(objective, "limits", [objective]):
                for sign, limit in ((-1, each.lower), (1, each.upper)):
                    if limit is not None:
                        least = np.minimum(
                            least, sign * (limit - table[each.response]) / abs(limit)
                        )
        return least

    def _slack(self, setting: pd.Series, limit: Constraint) -> float:
        """Return a continuous function that is positive where an upper limit holds."""
        if isinstance(limit.objective, OutOfSpec | AnyOutOfSpec):
            return np.quantile(self._least_margins(setting, limit.objective), limit.upper)
        return 1 - self.value(setting, limit.objective) / limit.upper

    def value(self, setting: pd.Series, objective: Any) -> float:
        """Return an objective's value at its worst conditions."""
        if isinstance(objective, Cost):
            return objective.function(setting)
        if isinstance(objective, OutOfSpec | AnyOutOfSpec):
            return float(np.mean(self._least_margins(setting, objective) < 0))
        sign, tables = sign_of(objective), self._tables(setting, _N_FOR_MOMENTS)
        return sign * max(sign * objective(each[objective.response]) for each in tables)

    def best_and_blind(self) -> tuple[float, float]:
        """Return the best value, by a sample of settings and then COBYLA; and their median."""
        problem, controls, rough = self.problem, self._of(Control), replace(self, thinning=8)
        low, high = np.array([(each.low, each.high) for each in controls]).T

        def row(truth: BruteForce, unit: np.ndarray) -> list[float]:
            setting = pd.Series(low + (high - low) * unit.clip(0, 1), [x.name for x in controls])
            slacks = [truth._slack(setting, each) for each in problem.constraints]
            return [sign_of(problem.objective) * truth.value(setting, problem.objective), *slacks]

        sample = stats.qmc.Sobol(len(controls), rng=0).random(128)
        rows = np.array([row(rough, each) for each in sample])
        blind, order = (
            np.median(rows[:, 0]),
            np.lexsort([rows[:, 0], (rows[:, 1:] < 0).any(axis=1)]),
        )
        scale, kept = blind - rows[:, 0].min(), []

        def descend(truth: BruteForce, start: np.ndarray, step: float) -> Any:
            known: dict[bytes, list[float]] = {}

            def at(unit: np.ndarray) -> list[float]:
                if unit.tobytes() not in known:
                    known[unit.tobytes()] = found = row(truth, unit)
                    if truth is self and min(found[1:], default=0) >= -1e-5:
                        kept.append(found[0])
                return known[unit.tobytes()]

            return optimize.minimize(
                lambda x: at(x)[0] / scale,
                start,
                method="COBYLA",
                bounds=[(0, 1)] * len(start),
                constraints=[{"type": "ineq", "fun": lambda x: at(x)[1:] or [0]}],
                options={"rhobeg": step, "tol": 1e-5, "maxiter": 200},
            )

        ends = [descend(rough, sample[each], 0.1) for each in order[:3]]
        descend(self, min(ends, key=lambda x: (x.maxcv > 1e-3, x.fun)).x, 0.02)
        return sign_of(problem.objective) * min(kept), sign_of(problem.objective) * blind


def _problem(
    name: str, factors: list, simulator: Callable, objective: Any, *limits: Any
) -> Benchmark:
    problem = Benchmark(
        name, factors, simulator, objective, RUNS_A_FACTOR * len(factors), list(limits)
    )
    return replace(problem, known=BruteForce(problem))


def loaded_beam() -> Benchmark:
    """Return the lightest cantilever that bears three loads, each from its own direction."""
    loads = {"landing": (1100, 65), "braking": (1000, 15), "towing": (1050, 42)}  # and degrees

    def beam(run: Any) -> dict:
        w, t, (force, degrees) = run["w"], run["t"], loads[run["case"]]
        angle, force = np.radians(degrees + run["skew"]), force * run["load"]
        x, y = force * np.cos(angle), force * np.sin(angle)
        sag = 0.138 / (w * t) * np.hypot(y / t**2, x / w**2)
        return {"stress": 0.6 * (y / (w * t**2) + x / (w**2 * t)), "sag": sag}

    factors = [Control("w", 2, 5), Control("t", 2, 5), Condition("case", levels=list(loads))]
    factors += [Noise("load", stats.norm(1, 0.08)), Noise("skew", stats.norm(0, 3))]
    limits = [
        Constraint(OutOfSpec(upper=35, response="stress"), upper=0.01),
        Constraint(MeanStd(3, response="sag"), upper=2),
    ]
    return _problem("loaded_beam", factors, beam, Cost(lambda s: s["w"] * s["t"]), *limits)


def three_bars() -> Benchmark:
    """Return the lightest truss of three bars that bears five loads, in tension and compression."""
    loads = {"a": (40, 45), "b": (30, 90), "c": (20, 135), "d": (22, 10), "e": (18, 250)}

    def truss(run: Any) -> dict:
        a1, a2, a3, (force, degrees) = run["a1"], run["a2"], run["a3"], loads[run["case"]]
        angle, force = np.radians(degrees + run["skew"]), force * run["load"]
        xx, xy = (a1 + a3) / 8**0.5, (a1 - a3) / 8**0.5
        x, y, yy = force * np.cos(angle), force * np.sin(angle), xx + a2
        u, v = (yy * x - xy * y) / (xx * yy - xy**2), (xx * y - xy * x) / (xx * yy - xy**2)
        return {"s1": (u + v) / 2, "s2": v, "s3": (v - u) / 2}

    def weight(setting: Any) -> float:
        return 2**0.5 * (setting["a1"] + setting["a3"]) + setting["a2"]

    factors = [Control("a1", 1.5, 5), Control("a2", 0.5, 4), Control("a3", 0.8, 4)]
    factors += [Condition("case", levels=list(loads))]
    factors += [Noise("load", stats.norm(1, 0.06)), Noise("skew", stats.norm(0, 3))]
    broken = AnyOutOfSpec([OutOfSpec(-15, 20, response=each) for each in ("s1", "s2", "s3")])
    return _problem("three_bars", factors, truss, Cost(weight), Constraint(broken, upper=0.01))


def mast() -> Benchmark:
    """Return the lightest tube that bears six combinations of wind, ice and a hoisted load."""
    # Factors on the wind and on the hoisted load, and the ice in mm.
    loads = {
        "storm": (1.0, 0, 0),
        "iced": (0.3, 0, 25),
        "iced gale": (0.6, 0, 12),
        "hoisting": (0.1, 1.0, 0),
        "hoisting in wind": (0.35, 0.6, 0),
        "calm": (0.05, 0.2, 0),
    }

    def tube(run: Any) -> dict:
        d, t, (wind, hoist, ice) = run["diameter"], run["wall"], loads[run["case"]]
        area, inertia = np.pi * d * t, np.pi * d**3 * t / 8
        side = wind * run["gust"] * (900 + 4 * (d + 2 * ice))
        down = 2000 + 24e3 * hoist * run["payload"] + 0.2 * ice * (d + ice)
        growth = 1 / (1 - down / (np.pi**2 * 2.1e5 * inertia / (2 * 6000) ** 2))
        moment = (6000 * side + 150 * down) * growth
        sway = side * 6000**3 / (3 * 2.1e5 * inertia) * growth
        return {"stress": down / area + moment * d / 2 / inertia, "sway": sway}

    factors = [Control("diameter", 130, 220), Control("wall", 3, 8)]
    factors += [Condition("case", levels=list(loads))]
    factors += [Noise("gust", stats.gumbel_r(1, 0.1)), Noise("payload", stats.norm(1, 0.1))]
    slender = Cost(lambda s: s["diameter"] / s["wall"])
    limits = [
        Constraint(OutOfSpec(upper=160, response="stress"), upper=0.01),
        Constraint(Mean(response="sway"), upper=90),
        Constraint(slender, upper=45),
    ]
    return _problem("mast", factors, tube, Cost(lambda s: s["diameter"] * s["wall"]), *limits)


def trimmed_reference() -> Benchmark:
    """Return a bandgap reference, trimmed in 16 steps at 25 °C and judged from -40 to 125."""

    def reference(run: Any) -> dict:
        ratio = (run["T"] + 273.15) / 298.15
        junction = 1.17 - (0.52 + 0.006 * run["process"]) * ratio
        junction -= 0.075 * (ratio * np.log(ratio) - ratio + 1)
        offset = 0.008 * run["mismatch"] / np.sqrt(run["area"])
        leak = 0.0003 * run["area"] * np.exp((run["T"] - 125) / 40)
        gain = run["gain"] + 0.003 * run["trim"]
        return {"v": 1000 * (junction + gain * ratio + offset + run["shift"] - leak)}

    factors = [Control("gain", 0.5, 0.56), Control("area", 1, 30, log=True)]
    factors += [Control("shift", 0.01, 0.05), Condition("T", -40, 125)]
    factors += [Noise("process", stats.norm()), Noise("mismatch", stats.norm())]
    factors += [Adjustment("trim", -8, 7, step=1, target=1200, response="v", at={"T": 25})]
    return _problem("trimmed_reference", factors, reference, NominalTheBest(1200, response="v"))


def steered_reactor() -> Benchmark:
    """Return a reactor whose operator heats for a conversion, and knows the catalyst's activity."""

    def reactor(run: Any) -> dict:
        kelvin = run["heater"] + 0.4 * run["coolant"] + 12 * run["feed"] * run["loading"] + 273
        first = run["activity"] * run["loading"] * np.exp(5000 * (1 / 360 - 1 / kelvin))
        second = 0.08 * run["loading"] ** 1.5 * np.exp(7500 * (1 / 360 - 1 / kelvin))
        conversion = first * run["hours"] / (1 + first * run["hours"])
        made = conversion / (1 + second * run["hours"]) * run["feed"]
        profit = 100 * made - 2.5 * run["hours"] - 3 * run["loading"]
        return {"conversion": conversion, "profit": profit, "celsius": kelvin - 273}

    factors = [Control("hours", 1, 8), Control("loading", 0.5, 2), Condition("coolant", 5, 35)]
    factors += [Noise("activity", stats.lognorm(0.2)), Noise("feed", stats.norm(1, 0.05))]
    aim = {"target": 0.75, "response": "conversion", "sees": ["activity", "coolant"]}
    factors += [Adjustment("heater", 30, 90, **aim)]
    limit = Constraint(MeanStd(2, response="celsius"), upper=85)
    return _problem("steered_reactor", factors, reactor, Mean(True, response="profit"), limit)


def aerofoil() -> Benchmark:
    """Return a wing section over ranges of speed and lift. Its moment is worst inside them."""

    def section(run: Any) -> dict:
        thick, camber, mach, lift = run["thickness"], run["camber"], run["mach"], run["lift"]
        cosine = np.cos(np.radians(run["sweep"]))
        critical = 0.87 / cosine - thick / cosine**2 - lift / (10 * cosine**3) - 0.1
        wave = 60 * np.log1p(np.exp((mach - critical) / 0.04)) ** 2 / 10
        friction = 55 * (1 + 2 * thick) * run["roughness"] * (0.7 / mach) ** 0.2
        drag = friction + wave + 150 * (lift - 12 * camber) ** 2 + 4 / thick / cosine**2
        bump = np.exp(-(((mach - 0.66 - 0.3 * (0.12 - thick)) / 0.1) ** 2))
        moment = camber * (1.5 + 1.5 * bump) * run["roughness"] ** 0.5 + 0.04 * lift * (1 - cosine)
        return {"drag": drag, "moment": moment}

    factors = [Control("thickness", 0.07, 0.16), Control("camber", 0.01, 0.06)]
    factors += [Control("sweep", 5, 40), Condition("mach", 0.55, 0.8), Condition("lift", 0.3, 0.6)]
    factors += [Noise("roughness", stats.lognorm(0.08))]
    limit = Constraint(MeanStd(2, response="moment"), upper=0.11)
    return _problem("aerofoil", factors, section, Mean(response="drag"), limit)


def drawn_spring() -> Benchmark:
    """Return a coil spring whose drawing has three min/max tolerances, of a steel that varies."""

    def spring(run: Any) -> dict:
        d, coil, index = run["wire"], run["coil"], run["coil"] / run["wire"]
        wahl = (4 * index - 1) / (4 * index - 4) + 0.615 / index
        rate = run["modulus"] * d**4 / (8 * coil**3 * run["turns"])
        return {"rate": rate, "shear": wahl * 8 * 20 * rate * coil / (np.pi * d**3)}

    factors = [
        Control("wire", 2.4, 3.4, error=(-0.03, 0.03)),
        Control("coil", 20, 30, error=(-0.2, 0.4)),
        Control("turns", 5, 10, error=(-0.25, 0.25)),
        Noise("modulus", stats.norm(79e3, 1500)),
    ]
    limit = Constraint(MeanStd(3, response="shear"), upper=283)
    return _problem("drawn_spring", factors, spring, NominalTheBest(6, response="rate"), limit)


def two_ranges(goal: str) -> Benchmark:
    """Return a circuit over ranges of temperature and supply. It serves only for speed."""

    def circuit(run: Any) -> dict:
        a, b, heat, supply = run["a"], run["b"], (run["T"] - 40) / 85, (run["V"] - 3.15) / 0.45
        drift = (
            2 * (a - 0.5) * heat + (1 - (heat - 0.3) ** 2) * (0.3 + b) + 0.3 * supply * (b - 0.4)
        )
        delay = 3 - a - b + 0.3 * heat**2 + 0.2 * supply + 0.1 * run["w"]
        return {
            "y": drift + 0.1 * run["z"] * (1 + a) + 0.05 * run["w"] * np.exp(heat),
            "delay": delay,
        }

    factors = [
        Control("a", 0, 1),
        Control("b", 0, 1),
        Noise("z", stats.norm()),
        Noise("w", stats.norm()),
    ]
    factors += [Condition("T", -40, 125), Condition("V", 2.7, 3.6)]
    late = Constraint(OutOfSpec(upper=2.8, response="delay"), upper=0.01)
    objective, *limits = {
        "target": [NominalTheBest(0.5, response="y")],
        "limit": [Cost(sum), late],
        "scrap": [OutOfSpec(-0.3, 0.9, response="y")],
    }[goal]
    return Benchmark("two_ranges", factors, circuit, objective, 60, limits)


def twenty_tolerances(goal: str) -> Benchmark:
    """Return a stack of twenty parts with min/max tolerances. It too serves only for speed."""
    factors = [Control(f"x{i}", 1, 3, error=(-0.05, 0.1)) for i in range(20)]
    weights = np.linspace(0.5, 1.5, len(factors)) * (-1) ** np.arange(len(factors))

    def gap(run: Any) -> Any:
        return sum(w * run[each.name] ** 2 / 4 for w, each in zip(weights, factors, strict=True))

    objective, *limits = {
        "target": [NominalTheBest(0)],
        "limit": [Cost(lambda s: -s.sum()), Constraint(OutOfSpec(-2, 2), upper=0)],
    }[goal]
    return Benchmark("twenty_tolerances", factors, gap, objective, 144, limits)


FOR_SPEED = {f"two_ranges:{x}": partial(two_ranges, x) for x in ("target", "limit", "scrap")}
FOR_SPEED |= {f"twenty_tolerances:{x}": partial(twenty_tolerances, x) for x in ("target", "limit")}
CONDITIONS = {
    make.__name__: make
    for make in (
        loaded_beam,
        mast,
        three_bars,
        trimmed_reference,
        steered_reactor,
        aerofoil,
        drawn_spring,
    )
}
