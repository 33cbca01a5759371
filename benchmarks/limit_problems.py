"""Constrained problems, each with a budget that is enough for it, or one that is too small."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy import stats

from skrobust import Control, Noise, problems
from skrobust.objectives import Constraint, Cost, CVaR, Mean, MeanStd, NominalTheBest, Variance
from skrobust.problems import Problem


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
    return replace(piston, objective=Mean(maximize=True), constraints=limits)


def cheap_hill() -> Problem:
    """Return the least sum of two controls at which the worst tenth stays high on a hill."""
    hills = problems.two_hills()
    limits = [Constraint(CVaR(0.1, maximize=True), lower=0.5)]
    return replace(hills, objective=Cost(lambda setting: setting.sum()), constraints=limits)


ENOUGH: dict[str, tuple[Callable[[], Problem], int]] = {
    "cantilever": (problems.cantilever, 80),
    "youn_choi": (problems.youn_choi, 40),
    "column": (problems.column, 60),
    "short_column": (problems.short_column, 80),
    "hot_circuit": (hot_circuit, 80),
}
TOO_FEW: dict[str, tuple[Callable[[], Problem], int]] = {
    "reactor": (reactor, 30),
    "cantilever, few": (problems.cantilever, 24),
    "short_column, few": (problems.short_column, 16),
    "steady_piston": (steady_piston, 36),
    "cheap_hill": (cheap_hill, 30),
}


@cache
def problem_for(name: str) -> Problem:
    """Return a problem with its budget, keeping it so that its optimum is found only once."""
    make, n_runs = (ENOUGH | TOO_FEW)[name]
    return replace(make(), n_runs=n_runs)
