"""Responses that are clipped, pass or fail, jump, hold codes for failure, or have known errors.

One of each kind runs a real simulator. Every truth is brute force on a closed form.
"""

import re
import subprocess
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

from skrobust import Control, Noise
from skrobust.objectives import Constraint, Cost, Mean, MeanStd, NominalTheBest, OutOfSpec, Quantile

from .benchmark import Benchmark, sign_of

_N_NODES, _N_SETTINGS = 2**14, 256  # which give a share of 5% to about a hundredth of itself
_MOST_FAILING = 0.05  # the share of the noise for which an allowed setting may fail
_N_RUNS = 40
_X, _W, _Z = Control("x", 0, 1), Control("w", 0, 1), Noise("z", stats.norm())


@dataclass(frozen=True)
class BruteForce:
    """Sobol points on a formula, and differential evolution. NaN is a run that would fail.

    A setting at which too many would is as bad as a blind choice.
    """

    problem: Benchmark

    def value(self, setting: pd.Series, objective: Any) -> float:
        """Return an objective's value at a setting."""
        value = self._value(dict(setting), objective)
        return self._blind() if np.isnan(value) else value

    def best_and_blind(self) -> tuple[float, float]:
        """Return the best value among the allowed settings, and the median."""
        problem, sign = self.problem, sign_of(self.problem.objective)
        names, blind = [each.name for each in self._controls], self._blind()

        def penalised(values: np.ndarray) -> float:
            setting = dict(zip(names, values, strict=True))
            for limit in problem.constraints:
                value = self._value(setting, limit.objective)
                if (
                    excess := max(value - (limit.upper or value), (limit.lower or value) - value)
                ) > 0:
                    return 1e6 + excess
            return np.nan_to_num(sign * self._value(setting, problem.objective), nan=1e6)

        ranges = [(each.low, each.high) for each in self._controls]
        found = optimize.differential_evolution(penalised, ranges, tol=1e-5, polish=False, rng=0)
        return sign * found.fun, blind

    @property
    def _controls(self) -> list[Control]:
        return [each for each in self.problem.factors if isinstance(each, Control)]

    def _blind(self) -> float:
        unit = stats.qmc.Sobol(len(self._controls), rng=0).random(_N_SETTINGS)
        settings = [
            {x.name: x.low + u * (x.high - x.low) for x, u in zip(self._controls, row, strict=True)}
            for row in unit
        ]
        return float(np.nanmedian([self._value(x, self.problem.objective) for x in settings]))

    def _value(self, setting: dict[str, float], objective: Any) -> float:
        if isinstance(objective, Cost):
            return objective(pd.DataFrame([setting])).item()
        noises = [each for each in self.problem.factors if isinstance(each, Noise)]
        run = setting | dict(zip([x.name for x in noises], _nodes(*noises), strict=True))
        y = np.broadcast_to(self.problem.simulator(run), _N_NODES).astype(float)
        if np.isnan(y).mean() > _MOST_FAILING:
            return np.nan
        y = y[~np.isnan(y)]
        value = objective.reduce(y[None], np.full(len(y), 1 / len(y))).item()
        return float(f"{value:.12g}")  # or rounding would take a mean below its floor


@cache
def _nodes(*noises: Noise) -> list[np.ndarray]:
    unit = stats.qmc.Sobol(len(noises), rng=0).random(_N_NODES)
    return [each.dist.ppf(own) for each, own in zip(noises, unit.T, strict=True)]


def _problem(
    factors: list, formula: Callable, objective: Any, *limits: Constraint, **changes: Any
) -> Benchmark:
    """Return a problem whose truth is the formula, which is also its simulator unless changed."""
    exact = Benchmark("", factors, formula, objective, _N_RUNS, list(limits))
    return replace(exact, known=BruteForce(exact), **changes)


def floor() -> Benchmark:
    """Return a bowl that rests on a floor."""

    def level(r: Any) -> Any:
        return np.maximum(
            0.1, 4 * (r["x"] - 0.6 + r["z"] / 20) ** 2 + 3 * (r["w"] - 0.3) ** 2 - 0.5
        )

    return _problem([_X, _W, _Z], level, Mean())


def ceiling() -> Benchmark:
    """Return a yield that rises from 0 to 100%."""

    def percent(r: Any) -> Any:
        return np.clip(250 * (r["x"] + r["w"] / 2 + r["z"] / 20 - 0.6), 0, 100)

    return _problem([_X, _W, _Z], percent, Mean(maximize=True))


def impurity() -> Benchmark:
    """Return the cheapest wash that keeps an impurity near the least that can be detected."""

    def found(r: Any) -> Any:
        left = 3 * np.exp(-2.5 * r["x"] * (1 + r["z"] / 10)) + 2 * (r["w"] - 0.7) ** 2
        return np.maximum(left + r["z2"] / 20 - 0.9, 0.05)

    price, factors = Cost(lambda s: s["x"] + s["w"] / 4), [_X, _W, _Z, Noise("z2", stats.norm())]
    return _problem(factors, found, price, Constraint(Quantile(0.95), upper=0.1))


def amplifier() -> Benchmark:
    """Return an amplifier in ngspice, whose output should stay just under its upper rail."""
    netlist = """amplifier
        vin in 0 {signal}
        vb bias 0 {bias}
        rs in plus {source}
        rp plus 0 {shunt}
        rg bias minus 1
        rf out minus {feedback}
        e1 inner 0 plus minus 1e7
        r1 inner out 1u
        b1 railed 0 v=min(max(v(out),0),5)
        .control
        op
        set numdgt=10
        print v(railed)
        .endc
        .end"""

    def by_ngspice(run: Any) -> float:
        text = re.sub(r"\n +", "\n", netlist.format(**run))
        ran = subprocess.run(["ngspice", "-b"], input=text, capture_output=True, text=True)
        return float(re.findall(r"v\(railed\) = (\S+)", ran.stdout)[0])

    def volts(r: Any) -> Any:
        plus = r["signal"] * r["shunt"] / (r["shunt"] + r["source"])
        return np.clip(plus + r["feedback"] * (plus - r["bias"]), 0, 5)

    controls = [Control("feedback", 8, 40), Control("shunt", 1, 10), Control("bias", 0, 0.9)]
    noises = [Noise("signal", stats.norm(1, 0.01)), Noise("source", stats.norm(1, 0.1))]
    return _problem([*controls, *noises], volts, NominalTheBest(4.6), simulator=by_ngspice)


def threshold() -> Benchmark:
    """Return the cheapest setting that passes 95% of the time."""

    def passes(r: Any) -> Any:
        return r["x"] + r["w"] / 2 + 0.15 * r["z"] > 0.6

    limit = Constraint(OutOfSpec(lower=0.5), upper=0.05)
    return _problem([_X, _W, _Z], passes, Cost(lambda s: s["x"] + s["w"]), limit)


def window() -> Benchmark:
    """Return the greatest pass rate, in a process window that is curved and closed."""

    def passes(r: Any) -> Any:
        along, across = r["x"] - 0.6 + 0.14 * r["z"], r["w"] - 0.4 - (r["x"] - 0.5) / 2
        return (along / 0.35) ** 2 + (across / 0.3) ** 2 < 1

    return _problem([_X, _W, _Z], passes, Mean(maximize=True))


_LOOP = [
    Control("kp", 0.2, 6),
    Control("ki", 0.1, 4),
    Noise("gain", stats.norm(1, 0.1)),
    Noise("lag", stats.norm(1, 0.1)),
]


def _closed_loop(r: Any) -> tuple[Any, Any, Any, Any]:
    """Return the polynomial of a PI loop about gain / ((2 s + 1) (lag s + 1)), highest first."""
    return 2 * r["lag"], 2 + r["lag"], 1 + r["gain"] * r["kp"], r["gain"] * r["ki"]


def _loop_error(run: Any) -> Any:
    """Return the same loop in python-control, from a step in the set point to the error."""
    import control

    s = control.tf("s")
    plant = run["gain"] / ((2 * s + 1) * (run["lag"] * s + 1))
    return control.minreal(
        control.feedback(1, (run["kp"] + run["ki"] / s) * plant) / s, verbose=False
    )


def stable_loop() -> Benchmark:
    """Return the most integral action for the least gain, with 95% of the loops stable."""

    def by_routh(r: Any) -> Any:
        a, b, c, d = _closed_loop(r)
        return b * c > a * d

    def by_poles(run: Any) -> bool:
        return bool(_loop_error(run).poles().real.max() < 0)

    factors = [Control("kp", 0.2, 4), Control("ki", 1, 10), *_LOOP[2:]]
    price = Cost(lambda s: s["kp"] ** 2 / 3 - s["ki"])
    limit = Constraint(Mean(), lower=0.95)
    return _problem(factors, by_routh, price, limit, simulator=by_poles)


def cliff() -> Benchmark:
    """Return a slope that ends at a cliff, just before which the best setting lies."""

    def height(r: Any) -> Any:
        v = r["x"] + 0.02 * r["z"]
        return 1 + (r["w"] - 0.5) ** 2 + np.where(v > 0.7, 2, 2 * (0.7 - v))

    return _problem([_X, _W, _Z], height, Mean())


def snap() -> Benchmark:
    """Return a force that drops once a part snaps through. The two modes' values overlap."""

    def force(r: Any) -> Any:
        held = 1 + 2 * r["x"] + np.sin(2.5 * r["w"]) + r["z"] / 20
        has_snapped = r["x"] + 0.6 * (r["w"] - 0.2) ** 2 + 0.03 * r["z"] > 0.75
        return np.where(has_snapped, 0.55 * held, held)

    return _problem([_X, _W, _Z], force, Mean(maximize=True))


def settling() -> Benchmark:
    """Return the time for a mass to settle within 5%, which jumps once it overshoots by that."""
    times = np.linspace(0, 40, 8001)  # in units of the natural period over 2 pi

    def last_time_out(errors: np.ndarray) -> float:
        k = np.flatnonzero(errors > 0.05)[-1]
        return float(np.interp(0.05, errors[[k + 1, k]], times[[k + 1, k]]))

    @cache
    def by_ratio() -> tuple[np.ndarray, list[float]]:
        ratios = np.linspace(0.2, 3.0001, 8000)
        roots = -ratios + np.outer([1, -1], np.emath.sqrt(ratios**2 - 1))
        errors = (
            abs(b * np.exp(a * times) - a * np.exp(b * times)) / abs(b - a) for a, b in roots.T
        )
        return ratios, list(map(last_time_out, errors))

    def by_formula(r: Any) -> Any:
        ratio = r["damping"] / (2 * np.sqrt(r["stiffness"] * r["mass"]))
        return np.interp(ratio, *by_ratio()) * np.sqrt(r["mass"] / r["stiffness"])

    def by_step(run: Any) -> float:
        import control

        system = control.tf([run["stiffness"]], [run["mass"], run["damping"], run["stiffness"]])
        unit = np.sqrt(run["mass"] / run["stiffness"])
        return unit * last_time_out(abs(control.step_response(system, unit * times).outputs - 1))

    factors = [
        Control("stiffness", 1, 2),
        Control("damping", 1.4, 2.6),
        Noise("mass", stats.norm(1, 0.04)),
    ]
    return _problem(factors, by_formula, Mean(), simulator=by_step)


def _coded(problem: Benchmark, code: float) -> Benchmark:
    """Return a problem whose simulator gives a code in place of NaN."""
    return replace(problem, simulator=lambda run: np.nan_to_num(problem.simulator(run), nan=code))


def minus_one() -> Benchmark:
    """Return a bowl, a third of whose runs give -1."""

    def level(r: Any) -> Any:
        bowl = 1 + (r["x"] - 0.45) ** 2 + (r["w"] - 0.3) ** 2 / 2 + r["z"] / 50
        return np.where(r["x"] > 0.67, np.nan, bowl)

    return _coded(_problem([_X, _W, _Z], level, Mean()), -1)


def nines() -> Benchmark:
    """Return a simulator that gives 9999 in a corner, which the noise moves."""

    def level(r: Any) -> Any:
        wave = 5 + np.sin(4 * r["x"] + 2) + 3 * (r["w"] - 0.45) ** 2 + (r["x"] - 0.4) * r["z"] / 3
        return np.where(r["x"] + r["w"] + r["z"] / 20 > 1.35, np.nan, wave)

    return _coded(_problem([_X, _W, _Z], level, MeanStd(2)), 9999)


def unstable_loop() -> Benchmark:
    """Return the integral of a loop's squared error, or -1 if the loop is unstable."""

    def by_formula(r: Any) -> Any:
        a, b, c, d = _closed_loop(r)  # the error is (a s^2 + b s + 1) over this polynomial
        integral = (a * c * d + (b**2 - 2 * a) * d + b) / (2 * d * (b * c - a * d))
        return np.where(b * c > a * d, integral, np.nan)

    def by_norm(run: Any) -> float:
        import control

        error = _loop_error(run)
        return control.norm(error, 2) ** 2 if error.poles().real.max() < 0 else -1

    factors = [Control("kp", 0.2, 3), Control("ki", 0.3, 6), *_LOOP[2:]]
    return _problem(factors, by_formula, Mean(), simulator=by_norm)


def _sampled(problem: Benchmark, error: Callable[[np.random.Generator, Any], float]) -> Benchmark:
    """Return a problem whose simulator errs, and gives its standard error."""

    def simulator(rng: np.random.Generator, run: Any) -> dict[str, float]:
        size = error(rng, run)
        return {"y": problem.simulator(run) + size * rng.normal(), "y_std": size}

    return replace(problem, simulator=simulator, is_stochastic=True)


def uneven_errors() -> Benchmark:
    """Return a bowl whose runs have errors from 0.02 to 1, at random."""

    def level(r: Any) -> Any:
        return 4 * (r["x"] - 0.6) ** 2 + 3 * (r["w"] - 0.3) ** 2 + (r["x"] - 0.5) * r["z"] / 2

    problem = _problem([_X, _W, _Z], level, Mean(response="y"))
    return _sampled(problem, lambda rng, _: 0.02 * 50 ** rng.random())


def growing_errors() -> Benchmark:
    """Return a spread that is least where the solver's errors are greatest."""

    def level(r: Any) -> Any:
        return np.cos(3 * r["w"] + 1.2) + r["x"] / 4 + (0.9 - r["x"]) * r["z"] / 3

    problem = _problem([_X, _W, _Z], level, MeanStd(2, response="y"))
    return _sampled(problem, lambda rng, r: (0.01 + 0.3 * r["x"] ** 2) * rng.choice([0.3, 1, 2]))


def shaken_mount() -> Benchmark:
    """Return the mean square load through a mount, from random shakes of unequal lengths."""
    step, n_batches = 0.05, 20

    def by_formula(r: Any) -> Any:
        k, c, m = r["stiffness"], r["damping"], r["mass"]
        return k / (2 * c) + c / (2 * m) + 1 / (2 * k * c)  # the force's, plus the travel's

    def by_shaking(rng: np.random.Generator, run: Any) -> dict[str, float]:
        import control

        k, c, m = run["stiffness"], run["damping"], run["mass"]
        mount = control.ss([[0, 1], [-k / m, -c / m]], [[0], [1 / m]], [[k, c], [1, 0]], 0).sample(
            step
        )
        shakes = rng.normal(0, step**-0.5, (n_batches + 1) * rng.choice([200, 600, 3000]))
        squares = (control.forced_response(mount, inputs=shakes).outputs ** 2).sum(axis=0)
        means = squares.reshape(n_batches + 1, -1)[1:].mean(axis=1)  # the first starts from rest
        return {"y": means.mean(), "y_std": stats.sem(means)}

    factors = [
        Control("stiffness", 0.4, 2.5),
        Control("damping", 0.6, 3),
        Noise("mass", stats.norm(1, 0.1)),
    ]
    changes = {"simulator": by_shaking, "is_stochastic": True}
    return _problem(factors, by_formula, MeanStd(2, response="y"), **changes)


KINDS_OF_RESPONSE = {
    "Floors and ceilings": [floor, ceiling, impurity, amplifier],
    "Pass or fail": [threshold, window, stable_loop],
    "Jumps": [cliff, snap, settling],
    "Codes for failure": [minus_one, nines, unstable_loop],
    "Known errors": [uneven_errors, growing_errors, shaken_mount],
}
NOT_SMOOTH = {make.__name__: make for own in KINDS_OF_RESPONSE.values() for make in own}
