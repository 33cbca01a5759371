"""True failure probabilities and optima of the reliability problems, without our estimators.

Only the problems' formulas and distributions are taken from the package. Run as a script, it
prints each optimum beside its reference value, with the sampling error of its probabilities.
"""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from report import is_quick, publish
from scipy import optimize, special, stats

from skrobust import Control, problems
from skrobust.objectives import AnyOutOfSpec, Cost, OutOfSpec
from skrobust.problems import Problem

Setting = Mapping[str, float]

MAKERS: dict[str, Callable[[], Problem]] = {
    "youn_choi": problems.youn_choi,
    "youn_choi_5": partial(problems.youn_choi, beta=5),
    "column": problems.column,
    "short_column": problems.short_column,
    "bracket": problems.bracket,
    "side_impact": problems.side_impact,
    "sallen_key": problems.sallen_key,
}
# The reference least cost, if there is one, and a setting from which to start looking.
REFERENCES = {
    "youn_choi": (6.728, [3.454, 3.275]),
    "youn_choi_5": (np.nan, [3.454, 3.275]),
    "column": (238.45**2, [238.45, 238.45]),
    "short_column": (216.2, [8.649, 25]),
    "bracket": (1390, [0.0537, 0.0765, 0.3]),
    "side_impact": (25.19, [0.5, 1.35, 0.5, 1.402, 0.875, 1.2, 0.4]),
    "sallen_key": (np.nan, [10.5, 10.5, 20, 6.5]),
}

N_POINTS = 2**19  # which give each probability to within 1% near an optimum; the script checks it
N_SEARCH_POINTS = 2**16  # enough to find the least scrap, which is flat about its setting
BLOCK = 2**14  # points at a time, so that a curve's table stays small
MOST_ERROR = 0.01  # small beside the 15% by which a search may exceed a limit
N_SCRAMBLES = 4  # independent samples, whose spread gives the sampling error
MOST_GAP = 0.001  # from a reference cost, which has four digits and was itself found by sampling
STEP = 2e-3  # of a control's range: a difference over it takes in many points that change sides
LEAST_PROBABILITY = 1e-12  # keeps the reliability index finite where no point fails


def controls_of(problem: Problem) -> list[Control]:
    """Return a problem's controls."""
    return [factor for factor in problem.factors if isinstance(factor, Control)]


def failure_events(problem: Problem) -> list[tuple[Any, float | None]]:
    """Return each objective that is a probability of failure, with its limit if it has one."""
    pairs = [(problem.objective, None), *((c.objective, c.upper) for c in problem.constraints)]
    return [pair for pair in pairs if isinstance(pair[0], OutOfSpec | AnyOutOfSpec)]


def margin_of(event: Any, responses: Mapping[str, Any]) -> np.ndarray:
    """Return how far each run is inside its nearest limit."""
    if isinstance(event, AnyOutOfSpec):
        return np.min([margin_of(each, responses) for each in event.limits], axis=0)
    values = np.asarray(responses[event.response])
    lower = -np.inf if event.lower is None else np.asarray(event.lower)
    upper = np.inf if event.upper is None else np.asarray(event.upper)
    margins = np.minimum(values - lower, upper - values)
    return margins.min(axis=-1) if np.ndim(lower) or np.ndim(upper) else margins


class Sample:
    """A problem's noise and errors at scrambled Sobol points, for importance sampling.

    The normal scores are widened until a typical point lies at the reliability index of the
    strictest limit. Unlike a shift to a design point, that favours no region of failure.
    """

    def __init__(self, problem: Problem, n_points: int = N_POINTS, seed: int = 0) -> None:
        self.problem, self.events = problem, failure_events(problem)
        sources = [(np.atleast_1d(f.name), _distribution_of(f)) for f in problem.factors]
        sources = [(names, dist) for names, dist in sources if dist is not None]
        n_scores = sum(len(names) for names, _ in sources)
        # Where scrap is the objective, three standard deviations are about its least.
        beta = max(3 if limit is None else stats.norm.isf(limit) for _, limit in self.events)
        spread = max(1, beta / np.sqrt(n_scores))
        unit = stats.qmc.Sobol(n_scores, bits=52, rng=seed).random(n_points)
        scores = spread * special.ndtri(unit.T)
        density_ratios = spread * np.exp(-(scores**2) * (1 - spread**-2) / 2)
        self.weights = density_ratios.prod(axis=0) / n_points
        self.draws: dict[str, np.ndarray] = {}
        for names, dist in sources:
            own = scores[len(self.draws) :][: len(names)]
            self.draws |= dict(zip(names, _values_at(dist, own), strict=True))

    def probabilities(self, setting: Setting) -> np.ndarray:
        """Return the probability of each failure event."""
        total = np.zeros(len(self.events))
        for start in range(0, len(self.weights), BLOCK):
            block = slice(start, start + BLOCK)
            responses = self.problem.simulator(self._runs(setting, block))
            fails = np.array([margin_of(event, responses) < 0 for event, _ in self.events])
            total += fails @ self.weights[block]
        return total

    def indices(self, setting: Setting) -> np.ndarray:
        """Return the reliability index of each event, which is nearly linear in the setting."""
        bounded = np.clip(self.probabilities(setting), LEAST_PROBABILITY, 1 - LEAST_PROBABILITY)
        return -special.ndtri(bounded)

    def _runs(self, setting: Setting, block: slice) -> dict[str, Any]:
        runs = {name: values[block] for name, values in self.draws.items()}
        for control in controls_of(self.problem):
            value = setting[control.name]
            scale = 1 if control.relative_error is None else value
            runs[control.name] = value + scale * runs.get(control.name, 0)
        return runs


def _distribution_of(factor: Any) -> Any:
    return (factor.error or factor.relative_error) if isinstance(factor, Control) else factor.dist


def _values_at(dist: Any, scores: np.ndarray) -> np.ndarray:
    """Map rows of normal scores to values, each tail from its own side to keep its digits."""
    if len(scores) > 1:
        return dist.mean[:, None] + np.linalg.cholesky(dist.cov) @ scores
    tails = special.ndtr(-np.abs(scores))
    return np.where(scores < 0, dist.ppf(tails), dist.isf(tails))


def true_probabilities(name: str, setting: Setting, seed: int = 0) -> np.ndarray:
    """Return the probability of each of a problem's failure events at a setting."""
    return Sample(MAKERS[name](), seed=seed).probabilities(setting)


@cache
def true_optimum(name: str) -> tuple[float, dict[str, float]]:
    """Return the least cost or scrap, and its setting."""
    problem = MAKERS[name]()
    controls = controls_of(problem)
    low, high = np.array([(control.low, control.high) for control in controls]).T

    def setting_at(unit: np.ndarray) -> dict[str, float]:
        values = low + unit * (high - low)
        return {control.name: float(value) for control, value in zip(controls, values, strict=True)}

    start = (REFERENCES[name][1] - low) / (high - low)
    if isinstance(problem.objective, Cost):
        best = setting_at(_least_cost(Sample(problem), setting_at, start))
        return float(problem.objective.function(best)), best
    best = setting_at(least_scrap(Sample(problem, N_SEARCH_POINTS), setting_at, start))
    return true_probabilities(name, best).item(), best


def _least_cost(sample: Sample, setting_at: Callable, start: np.ndarray) -> np.ndarray:
    """Solve a sequence of linear programs, each with the limits linearised in a shrinking box."""
    problem = sample.problem
    betas = stats.norm.isf([limit for _, limit in sample.events])
    known = [each for each in problem.constraints if isinstance(each.objective, Cost)]

    def cost_and_excesses(unit: np.ndarray) -> np.ndarray:
        setting = setting_at(unit)
        excesses = [each.objective.function(setting) - each.upper for each in known]
        return np.r_[problem.objective.function(setting), betas - sample.indices(setting), excesses]

    unit = start
    for reach in 0.1 / 2 ** np.arange(8):  # down to under a thousandth of each range
        values = cost_and_excesses(unit)
        ahead = [cost_and_excesses(unit + step) for step in STEP * np.eye(len(unit))]
        slopes = (np.array(ahead) - values).T / STEP
        box = np.c_[np.maximum(-unit, -reach), np.minimum(1 - unit, reach)]
        program = optimize.linprog(slopes[0], slopes[1:], -values[1:], bounds=box)
        if not program.success:
            raise RuntimeError(f"{problem.name} has no feasible setting near {setting_at(unit)}.")
        unit = unit + program.x
    return unit


def least_scrap(sample: Sample, setting_at: Callable, start: np.ndarray) -> np.ndarray:
    """Search by the simplex method, which does not mind the steps of a sampled probability."""
    simplex = np.vstack([start, start + 0.1 * np.eye(len(start))])
    return optimize.minimize(
        lambda unit: -sample.indices(setting_at(unit)).item(),
        start,
        method="Nelder-Mead",
        bounds=[(0, 1)] * len(start),
        options={"initial_simplex": simplex, "xatol": STEP, "fatol": 1e-3},
    ).x


def checked_optimum(name: str) -> dict[str, Any]:
    """Compare an optimum with its reference, and sample its probabilities afresh."""
    (least, setting), reference = true_optimum(name), REFERENCES[name][0]
    seeds = range(1, 1 + N_SCRAMBLES)
    table = pd.DataFrame([true_probabilities(name, setting, seed) for seed in seeds])
    active = table.loc[:, table.mean() > table.mean().max() / 2]
    error, gap = (active.std() / active.mean()).max(), least / reference - 1
    return {
        "problem": name,
        "least": f"{least:.6g}",
        "over reference": gap,
        "setting": " ".join(f"{value:.5g}" for value in setting.values()),
        "probabilities": " ".join(f"{value:.4g}" for value in table.mean()),
        "sampling error": error,
        "met": error <= MOST_ERROR and (np.isnan(gap) or abs(gap) <= MOST_GAP),
    }


if __name__ == "__main__":
    publish({"True optima": [checked_optimum(n) for n in (["column"] if is_quick() else MAKERS)]})
