"""Families of problems, all ours, in which each seed draws another member.

Tuning uses seeds from 100, and the reported figures those from 0, so these are of members that no
default has met.
"""

from typing import Any

import numpy as np
from scipy import stats

from skrobust import Control, Noise
from skrobust.objectives import Mean, MeanStd, NominalTheBest, Variance
from skrobust.problems import Problem


def unit_factors(n_controls: int, n_noises: int) -> list[Control | Noise]:
    """Return controls x1, x2... on [0, 1], and standard normal noise z1, z2..."""
    controls = [Control(f"x{number}", 0, 1) for number in range(1, n_controls + 1)]
    return [*controls, *(Noise(f"z{number}", stats.norm()) for number in range(1, n_noises + 1))]


def _columns(run: Any, letter: str, count: int) -> np.ndarray:
    return np.column_stack([run[f"{letter}{number}"] for number in range(1, count + 1)])


def peaks(seed: int) -> Problem:
    """Return five peaks of unequal widths, which the noise displaces."""
    rng = np.random.default_rng(seed)
    p, q = rng.integers(2, 5), rng.integers(1, 4)
    centres, heights = rng.uniform(0.1, 0.9, (5, p)), rng.uniform(0.4, 1, 5)
    rates, shifts = np.exp(rng.uniform(1.5, 4.5, (5, p))) / p, rng.normal(0, 0.05, (q, p))

    def response(run: Any) -> Any:
        x = _columns(run, "x", p) + _columns(run, "z", q) @ shifts
        return sum(
            height * np.exp(-((x - centre) ** 2) @ rate)
            for height, centre, rate in zip(heights, centres, rates, strict=True)
        )

    return Problem("peaks", unit_factors(p, q), response, Mean(maximize=True), int(13 * (p + q)))


def waves(seed: int) -> Problem:
    """Return a sum of slow waves, each in two controls and one noise factor."""
    rng = np.random.default_rng(seed)
    p, q = rng.integers(2, 6), rng.integers(2, 5)
    by_x, by_z = np.zeros((p, 6)), np.zeros((q, 6))
    for wave in range(6):
        by_x[rng.choice(p, 2, replace=False), wave] = rng.normal(0, 2, 2)
        by_z[rng.integers(q), wave] = rng.normal(0, 0.25)
    phases, heights = rng.uniform(0, 2 * np.pi, 6), 0.75 ** np.arange(6)

    def response(run: Any) -> Any:
        return (
            np.cos(_columns(run, "x", p) @ by_x + _columns(run, "z", q) @ by_z + phases) @ heights
        )

    objective = Variance() if seed % 2 else MeanStd(3)
    return Problem("waves", unit_factors(p, q), response, objective, int(10 * (p + q)))


def tolerances(seed: int) -> Problem:
    """Return a ratio of sums of products, of parts that each have a small relative error."""
    rng = np.random.default_rng(seed)
    p = rng.integers(3, 7)
    powers, sizes = rng.choice([-1, 0, 0, 1, 1], (p, 5)), np.exp(rng.normal(0, 0.7, 5))

    def of_parts(parts: np.ndarray) -> np.ndarray:
        terms = sizes * np.exp(np.log(parts) @ powers)
        return terms[:, :3].sum(axis=1) / terms[:, 3:].sum(axis=1)

    def response(run: Any) -> Any:
        return of_parts((0.5 + _columns(run, "x", p)) * (1 + 0.04 * _columns(run, "z", p)))

    objective = Variance() if seed % 2 else NominalTheBest(of_parts(np.ones((1, p))).item())
    return Problem("tolerances", unit_factors(p, p), response, objective, int(18 * p))


def ripples(seed: int) -> Problem:
    """Return hills and ripples in one or two controls, which carry internal noise."""
    rng = np.random.default_rng(seed)
    p = 1 + seed % 2
    rates, phases = rng.normal(0, 11 / p, (p, 5)), rng.uniform(0, 2 * np.pi, 5)

    def response(run: Any) -> Any:
        return np.cos(_columns(run, "x", p) @ rates + phases).sum(axis=1)

    factors = [Control(f"x{n}", 0, 1, error=stats.norm(0, 0.05)) for n in range(1, p + 1)]
    return Problem("ripples", factors, response, Mean(), 16 * p)


def cosine_of_sum(seed: int) -> Problem:
    """Return a wave along a diagonal, in which all the factors interact, in a shallow bowl."""
    rng = np.random.default_rng(seed)
    p, q = rng.integers(2, 5), rng.integers(1, 3)
    by_x, by_z = rng.uniform(0.6, 1.4, p) * 7 / np.sqrt(p), rng.uniform(0.15, 0.4, q)
    phase, centre = rng.uniform(0, 2 * np.pi), rng.uniform(0.1, 0.9, p)

    def response(run: Any) -> Any:
        x = _columns(run, "x", p)
        wave = np.cos(x @ by_x + _columns(run, "z", q) @ by_z + phase)
        return wave + ((x - centre) ** 2).sum(axis=1) / 2

    objective = MeanStd(2) if seed % 2 else Mean()
    return Problem("cosine_of_sum", unit_factors(p, q), response, objective, int(10 * (p + q)))


FAMILIES = {make.__name__: make for make in (peaks, waves, tolerances, ripples, cosine_of_sum)}
