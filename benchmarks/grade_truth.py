"""A catalogue of the filter's parts, and its cheapest grades by brute force on the true circuit."""

from copy import copy
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from reliability_truth import REFERENCES, Sample, least_scrap

from skrobust import problems
from skrobust.objectives import Constraint

FILTER = problems.sallen_key()
# Made-up prices by multiplier. A grade of +-t% is taken as three standard deviations, and the
# problem declares one of 1% for a resistor, and of 3% for a capacitor.
RESISTORS = {t / 3: price for t, price in {0.5: 12, 1: 5, 2: 3, 5: 1}.items()}
CAPACITORS = {t / 9: price for t, price in {1: 90, 2: 45, 5: 22, 10: 9}.items()}
PRICES = {"R1": RESISTORS, "R2": RESISTORS, "C1": CAPACITORS, "C2": CAPACITORS}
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
