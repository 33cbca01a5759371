"""Problems with limits, or with a probability of failure as the objective."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from skrobust import Control, Noise, problems
from skrobust.objectives import (
    Constraint,
    Cost,
    CVaR,
    Mean,
    MeanStd,
    NominalTheBest,
    OutOfSpec,
    Variance,
)
from skrobust.problems import Problem

from .benchmark import Benchmark


def reactor() -> Problem:
    """Return the shortest time for a yield of 0.55. The yield falls steeply just short of that."""

    def product_yield(run: Any) -> Any:
        rate = np.exp(4 * run["heat"] - 2 + 0.3 * run["z1"])
        decay = 0.08 * run["time"] * rate**2 * np.exp(0.2 * run["z2"])
        return (1 - np.exp(-rate * run["time"])) * np.exp(-decay)

    noise = [Noise(name, stats.norm()) for name in ("z1", "z2")]
    factors = [Control("time", 0.2, 8), Control("heat", 0, 1), *noise]
    time, limits = Cost(lambda setting: setting["time"]), [Constraint(Mean(), lower=0.55)]
    return Problem("reactor", factors, product_yield, time, 30, limits)


def hot_circuit() -> Problem:
    """Return the circuit, with a limit on its heat."""
    circuit = problems.lr_circuit()

    def responses(run: Any) -> dict[str, Any]:
        current = circuit.simulator(run)
        return {"current": current, "heat": run["R"] * current**2}

    limits = [Constraint(MeanStd(3, response="heat"), upper=700)]
    objective = NominalTheBest(10, response="current")
    return Problem("hot_circuit", circuit.factors, responses, objective, 60, limits)


def steady_piston() -> Problem:
    """Return the piston's longest cycle, with a variance in the lowest fifth of the settings'."""
    piston = problems.piston()
    controls = [each for each in piston.factors if isinstance(each, Control)]
    unit = stats.qmc.Sobol(len(controls), rng=0).random(256).T
    settings = {x.name: x.low + u * (x.high - x.low) for x, u in zip(controls, unit, strict=True)}
    limit = piston.evaluate(settings, Variance())["objective"].quantile(0.2)
    limits = [Constraint(Variance(), upper=limit)]
    return replace(piston, objective=Mean(maximize=True), constraints=limits, n_runs=36)


def cheap_hill() -> Problem:
    """Return the least sum of two controls at which the worst tenth stays high on a hill."""
    hills = problems.two_hills()
    limits = [Constraint(CVaR(0.1, maximize=True), lower=0.5)]
    cost = Cost(lambda setting: setting.sum())
    return replace(hills, objective=cost, constraints=limits, n_runs=30)


def folded_filter() -> Benchmark:
    """Return the filter with its curve folded into the worst margin, which has kinks."""
    curve = problems.sallen_key()
    lower, upper = np.asarray(curve.objective.lower), np.asarray(curve.objective.upper)

    def worst_margin(run: Any) -> Any:
        gain = np.asarray(curve.simulator(run)[curve.objective.response])
        return np.minimum(gain - lower, upper - gain).min(axis=-1)

    return Benchmark.of(curve, simulator=worst_margin, objective=OutOfSpec(lower=0))


LIMITS = {
    "cantilever": problems.cantilever,
    "youn_choi": problems.youn_choi,
    "column": problems.column,
    "short_column": problems.short_column,
    "bracket": lambda: Benchmark.of(problems.bracket(), batch_size=8),
    "side_impact": problems.side_impact,
    "pid_loop": problems.pid_loop,
    "hot_circuit": hot_circuit,
    "reactor": reactor,
    "steady_piston": steady_piston,
    "cheap_hill": cheap_hill,
    "sallen_key": lambda: Benchmark.of(problems.sallen_key(), batch_size=8),
    "folded_filter": folded_filter,
}
