"""Small probabilities on true functions: our estimate against OpenTURNS's subset sampling.

It needs the bench extra. Our estimate is the same each time, so it has one error; subset sampling
has the root mean square over seeds. Our time and calls are those of `Problem.evaluate`, which also
finds the mean and the standard deviation. Times are processor time.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import openturns as ot
import pandas as pd
from report import is_quick, publish
from scipy import integrate, optimize, stats
from threadpoolctl import threadpool_limits

from skrobust import Control, Noise, problems
from skrobust.objectives import OutOfSpec

DIMENSIONS = [1, 2, 5, 20]
PROBABILITIES = [1e-1, 1e-3, 1e-5, 1e-7]
N_SEEDS = 5  # give a root mean square error to about a third
N_SUBSET_POINTS = 10_000  # in each level, as by OpenTURNS's default
N_CHAINS = 1000  # the tenth of a level that seeds the next; one step of them all is one call
CURVATURE = 0.1  # of the paraboloid: in 20 factors a flat limit is then wrong many times over
LOG_SPREAD = 0.2  # of each lognormal factor: the product of 20 is then strongly skewed
THRESHOLDS = (-8, 8)  # bracket the thresholds that are found by quadrature


@dataclass(frozen=True)
class Case:
    """A function of independent noise, which exceeds a threshold with a known probability."""

    name: str
    n_factors: int
    probability: float
    function: Callable[[np.ndarray], np.ndarray]  # of a table with a column for each factor
    threshold: float
    is_two_sided: bool = False
    is_lognormal: bool = False


class Counted:
    """A function that counts the points at which it is called."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self.function, self.n_calls = function, 0

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return the function's values."""
        self.n_calls += len(points)
        return self.function(points)


def linear(z: np.ndarray) -> np.ndarray:
    """Return a sum that is standard normal."""
    return z.sum(axis=1) / np.sqrt(z.shape[1])


def paraboloid(z: np.ndarray) -> np.ndarray:
    """Return the distance along the diagonal, less a multiple of the squared distance from it."""
    return linear(z) - CURVATURE * ((z**2).sum(axis=1) - linear(z) ** 2)


def paraboloid_tail(threshold: float, n_factors: int) -> float:
    """Integrate the normal tail along the diagonal over the distance from it."""
    distance = stats.chi(n_factors - 1)
    return distance.expect(lambda r: stats.norm.sf(threshold + CURVATURE * r**2), epsabs=0)


def four_branches_tail(threshold: float) -> float:
    """Add the straight branches' tails to an integral over the curved ones between them."""

    def curved(across: float) -> float:
        return min(1, 2 * stats.norm.sf(3 + threshold + 0.2 * across**2)) * stats.norm.pdf(across)

    edge = max(0, 3 + threshold / np.sqrt(2))
    return 2 * stats.norm.sf(edge) + integrate.quad(curved, -edge, edge, epsabs=0)[0]


def threshold_of(tail: Callable[[float], float], probability: float) -> float:
    """Return the threshold at which a tail has this probability."""
    return optimize.brentq(lambda threshold: tail(threshold) - probability, *THRESHOLDS)


def cases_at(n_factors: int, p: float) -> Iterator[Case]:
    """Yield each function that makes sense in this many factors."""
    case, beta = partial(Case, n_factors=n_factors, probability=p), stats.norm.isf(p)
    yield case("linear", function=linear, threshold=beta)
    yield case("two-sided", function=linear, threshold=stats.norm.isf(p / 2), is_two_sided=True)
    threshold = stats.chi2(n_factors).isf(p)
    yield case("sum of squares", function=lambda z: (z**2).sum(axis=1), threshold=threshold)
    threshold, multiply = np.exp(LOG_SPREAD * np.sqrt(n_factors) * beta), partial(np.prod, axis=1)
    yield case("lognormal product", function=multiply, threshold=threshold, is_lognormal=True)
    if n_factors > 1:
        threshold = threshold_of(partial(paraboloid_tail, n_factors=n_factors), p)
        yield case("paraboloid", function=paraboloid, threshold=threshold)
        threshold = stats.norm.isf(-np.expm1(np.log1p(-p) / n_factors))
        yield case("maximum", function=partial(np.max, axis=1), threshold=threshold)
    if n_factors == 2:
        margin = problems.four_branches().simulator
        yield case(
            "four branches",
            function=lambda z: -margin({"shift": 0, "a": z[:, 0], "b": z[:, 1]}),
            threshold=threshold_of(four_branches_tail, p),
        )


def our_estimate(case: Case, function: Counted) -> float:
    """Estimate the probability by `Problem.evaluate`, which needs a control to be given."""
    names = [f"z{number}" for number in range(case.n_factors)]
    dist = stats.lognorm(LOG_SPREAD) if case.is_lognormal else stats.norm()
    factors = [Control("offset", -1, 1), *(Noise(name, dist) for name in names)]

    def simulator(run: Any) -> np.ndarray:
        return function(np.column_stack([run[name] for name in names])) + run["offset"]

    objective = OutOfSpec(-case.threshold if case.is_two_sided else None, case.threshold)
    problem = problems.Problem(case.name, factors, simulator, objective, n_runs=0)
    return problem.evaluate({"offset": 0})["objective"].item()


def subset_estimate(case: Case, function: Counted, seed: int) -> float:
    """Estimate the probability by subset sampling, with the function called on whole blocks."""

    def on_block(points: Any) -> np.ndarray:
        values = function(np.asarray(points))[:, None]
        return np.abs(values) if case.is_two_sided else values

    ot.RandomGenerator.SetSeed(seed)
    marginal = ot.LogNormal(0, LOG_SPREAD) if case.is_lognormal else ot.Normal()
    noise = ot.RandomVector(ot.JointDistribution([marginal] * case.n_factors))
    model = ot.PythonFunction(case.n_factors, 1, func_sample=on_block)
    event = ot.ThresholdEvent(ot.CompositeRandomVector(model, noise), ot.Greater(), case.threshold)
    algorithm = ot.SubsetSampling(event)
    algorithm.setBlockSize(N_CHAINS)
    algorithm.setMaximumOuterSampling(N_SUBSET_POINTS // N_CHAINS)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate()


def root_mean_square(errors: Any) -> float:
    """Return the root mean square."""
    return float(np.sqrt(np.mean(np.square(errors))))


def measured(case: Case, side: str, estimators: list[Callable]) -> dict[str, float]:
    """Return the relative error over some estimates, and the time and calls of one."""
    function, started = Counted(case.function), time.process_time()
    errors = [estimate(case, function) / case.probability - 1 for estimate in estimators]
    return {
        f"{side} error": root_mean_square(errors),
        f"{side} seconds": (time.process_time() - started) / len(errors),
        f"{side} calls": function.n_calls // len(errors),
    }


def compared(case: Case) -> dict[str, Any]:
    """Measure both methods on a case."""
    subsets = [partial(subset_estimate, seed=seed) for seed in range(2 if is_quick() else N_SEEDS)]
    row = {"function": case.name, "factors": case.n_factors, "p": case.probability}
    return row | measured(case, "our", [our_estimate]) | measured(case, "subset", subsets)


def by_function(rows: list[dict]) -> list[dict]:
    """Give each function's root mean square error, median time and calls. Ours must err less."""
    table = pd.DataFrame(rows).drop(columns=["factors", "p"]).set_index("function")
    ways = {name: root_mean_square if name.endswith("error") else "median" for name in table}
    overall = table.groupby("function", sort=False).agg(ways)
    overall["met"] = overall["our error"] <= overall["subset error"]
    return overall.reset_index().to_dict("records")


if __name__ == "__main__":
    sizes = [(2, 1e-3)] if is_quick() else product(DIMENSIONS, PROBABILITIES)
    cases = [case for size in sizes for case in cases_at(*size)]
    ot.TBB.Disable()
    with threadpool_limits(1):
        compared(cases[0])  # compiles and loads what the others need
        rows = [compared(case) for case in cases]
    publish({"Each case": rows, "By function": by_function(rows)})
