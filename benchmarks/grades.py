"""The cheapest grades of the filter's parts, against brute force on the true circuit.

The model has the filter's usual 48 runs, from `RobustDesign`. A study counts if its grades cost no
more than those of brute force, and its true scrap is at most a fifth above the allowed.
"""

import time
from copy import copy
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from cases import caught_warnings, in_parallel, seeds
from reliability_truth import REFERENCES, Sample, least_scrap
from report import is_quick, publish

from skrobust import Control, RobustDesign, RobustGPEvaluator, problems
from skrobust.objectives import Constraint, Cost

FILTER = problems.sallen_key()
# Made-up prices by multiplier. A grade of +-t% is taken as three standard deviations, and the
# problem declares one of 1% for a resistor, and of 3% for a capacitor.
RESISTORS = {t / 3: price for t, price in {0.5: 12, 1: 5, 2: 3, 5: 1}.items()}
CAPACITORS = {t / 9: price for t, price in {1: 90, 2: 45, 5: 22, 10: 9}.items()}
PRICES = {"R1": RESISTORS, "R2": RESISTORS, "C1": CAPACITORS, "C2": CAPACITORS}
ALLOWED = [1e-2, 1e-3, 1e-4, 1e-6]
MOST_EXCESS = 1.2
N_SEARCH_POINTS = 2**13

Grades = tuple[float, ...]


def price_of(grades: Grades) -> float:
    """Return the price of the four parts."""
    return sum(prices[grade] for prices, grade in zip(PRICES.values(), grades, strict=True))


def grades_in(setting: Any) -> Grades:
    """Return a setting's multipliers."""
    return tuple(setting[f"{name} tolerance"] for name in PRICES)


@cache
def _sample(allowed: float, *n_points: int) -> Sample:
    limited = replace(
        FILTER, objective=None, constraints=[Constraint(FILTER.objective, upper=allowed)]
    )
    return Sample(limited, *n_points)


def parts_of(grades: Grades, allowed: float, *n_points: int) -> Sample:
    """Return a sample of parts of these grades, which suits a scrap near the allowed."""
    sample = copy(_sample(allowed, *n_points))
    sample.draws = {n: grade * sample.draws[n] for n, grade in zip(PRICES, grades, strict=True)}
    return sample


@cache
def can_keep(grades: Grades, allowed: float) -> bool:
    """Tell whether some setting has no more than the allowed scrap, on the true circuit."""
    low, high = np.array([(each.low, each.high) for each in FILTER.factors]).T

    def setting_at(unit: np.ndarray) -> dict[str, float]:
        return dict(zip(PRICES, low + unit * (high - low), strict=True))

    unit, few = (
        (REFERENCES["sallen_key"][1] - low) / (high - low),
        parts_of(grades, allowed, N_SEARCH_POINTS),
    )
    for _ in range(2):  # the simplex method can stall, and a fresh start then goes on
        unit = least_scrap(few, setting_at, unit)
    return parts_of(grades, allowed).probabilities(setting_at(unit)).item() <= allowed


def brute_force(allowed: float) -> dict[str, float]:
    """Try all 256 combinations from the cheapest, but for those that a tighter one rules out."""
    for grades in sorted(product(*PRICES.values()), key=price_of):
        resistors, capacitors = sorted(grades[:2]), grades[2:]  # the circuit is symmetric in those
        with_best = (min(RESISTORS), min(RESISTORS), *capacitors)
        if can_keep(with_best, allowed) and can_keep((*resistors, *capacitors), allowed):
            return {"allowed": allowed, "least price": price_of(grades)}
    raise RuntimeError(f"No grades have a scrap of {allowed}.")


def study(allowed: float, seed: int) -> dict[str, Any]:
    """Choose the grades and the setting on a model, and judge them on the true circuit."""
    X = RobustDesign(FILTER.factors, n_runs=FILTER.n_runs, random_state=seed).generate()
    tolerances = [Control(name, levels=list(prices)) for name, prices in PRICES.items()]
    price = Cost(lambda setting: price_of(grades_in(setting)))
    with caught_warnings() as messages:
        model = RobustGPEvaluator(FILTER.factors, random_state=seed, progress=False)
        model.fit(X, FILTER.simulator(X))
        start = time.process_time()
        limit = Constraint(FILTER.objective, upper=allowed)
        best = model.optimize(price, [limit], tolerances=tolerances)
        seconds = time.process_time() - start
    scrap = parts_of(grades_in(best.setting), allowed).probabilities(best.setting).item()
    row = {"allowed": allowed, "seed": seed, "price": best.value, "ratio": scrap / allowed}
    return row | {"seconds": seconds, "warned": bool(messages)}


if __name__ == "__main__":
    limits = ALLOWED[: 1 if is_quick() else None]
    least = in_parallel(brute_force, product(limits), "grades_truth")
    studies = in_parallel(study, product(limits, seeds()[:10]), "grades").merge(least)
    studies["is cheapest"] = studies["price"] <= studies["least price"]
    studies["keeps yield"] = studies["ratio"] <= MOST_EXCESS
    rows = [
        {"allowed": allowed, "least price": own["least price"].min()}
        | own[["is cheapest", "keeps yield", "warned"]].sum().to_dict()
        | {"of": len(own), "worst price": own["price"].max(), "worst scrap": own["ratio"].max()}
        | {"median s": own["seconds"].median()}
        | {"met": own[["is cheapest", "keeps yield"]].all(axis=None)}
        for allowed, own in studies.groupby("allowed", sort=False)
    ]
    publish({"Grades of the filter; scrap is over the allowed": rows})
