"""Small probabilities on true functions: our estimate, and OpenTURNS's subset sampling.

A problem's name gives a function, its number of factors and the probability, as in
``linear:5:1e-07``. Our time and calls are those of `Problem.evaluate`, which also finds the mean
and the standard deviation. Our estimate is the same on every seed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import integrate, optimize, stats

from skrobust import Control, Noise, problems
from skrobust.objectives import OutOfSpec

from ..measuring import measuring
from ..rows import Case, Row

N_SUBSET_POINTS = 10_000  # in each level, as by OpenTURNS's default
N_CHAINS = 1000  # the tenth of a level that seeds the next; one step of them all is one call
CURVATURE = 0.1  # of the paraboloid: in 20 factors a flat limit is then wrong many times over
LOG_SPREAD = 0.2  # of each lognormal factor: the product of 20 is then strongly skewed
THRESHOLDS = (-8, 8)  # bracket the thresholds that are found by quadrature


@dataclass(frozen=True)
class Tail:
    """A function of independent noise, which exceeds a threshold with a known probability."""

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


def tail_named(name: str) -> Tail:
    """Return a function, with the threshold that gives it a probability."""
    function, count, probability = name.split(":")
    n_factors, p = int(count), float(probability)
    tail, beta = partial(Tail, n_factors, p), stats.norm.isf(p)
    match function:
        case "linear":
            return tail(linear, beta)
        case "two_sided":
            return tail(linear, stats.norm.isf(p / 2), is_two_sided=True)
        case "sum_of_squares":
            return tail(lambda z: (z**2).sum(axis=1), stats.chi2(n_factors).isf(p))
        case "lognormal_product":
            threshold = np.exp(LOG_SPREAD * np.sqrt(n_factors) * beta)
            return tail(partial(np.prod, axis=1), threshold, is_lognormal=True)
        case "paraboloid":
            return tail(paraboloid, threshold_of(partial(paraboloid_tail, n_factors=n_factors), p))
        case "maximum":
            return tail(
                partial(np.max, axis=1), stats.norm.isf(-np.expm1(np.log1p(-p) / n_factors))
            )
        case "four_branches":
            margin = problems.four_branches().simulator
            threshold = threshold_of(four_branches_tail, p)
            return tail(lambda z: -margin({"shift": 0, "a": z[:, 0], "b": z[:, 1]}), threshold)
    raise KeyError(function)


def by_rays(tail: Tail, function: Counted, seed: int) -> float:
    """Estimate the probability by `Problem.evaluate`, which needs a control to be given."""
    names = [f"z{number}" for number in range(tail.n_factors)]
    dist = stats.lognorm(LOG_SPREAD) if tail.is_lognormal else stats.norm()
    factors = [Control("offset", -1, 1), *(Noise(name, dist) for name in names)]

    def simulator(run: Any) -> np.ndarray:
        return function(np.column_stack([run[name] for name in names])) + run["offset"]

    objective = OutOfSpec(-tail.threshold if tail.is_two_sided else None, tail.threshold)
    problem = problems.Problem("", factors, simulator, objective, n_runs=0)
    return problem.evaluate({"offset": 0})["objective"].item()


def by_subset_sampling(tail: Tail, function: Counted, seed: int) -> float:
    """Estimate the probability by subset sampling, with the function called on whole blocks."""
    import openturns as ot

    def on_block(points: Any) -> np.ndarray:
        values = function(np.asarray(points))[:, None]
        return np.abs(values) if tail.is_two_sided else values

    ot.TBB.Disable()
    ot.RandomGenerator.SetSeed(seed)
    marginal = ot.LogNormal(0, LOG_SPREAD) if tail.is_lognormal else ot.Normal()
    noise = ot.RandomVector(ot.JointDistribution([marginal] * tail.n_factors))
    model = ot.PythonFunction(tail.n_factors, 1, func_sample=on_block)
    event = ot.ThresholdEvent(ot.CompositeRandomVector(model, noise), ot.Greater(), tail.threshold)
    algorithm = ot.SubsetSampling(event)
    algorithm.setBlockSize(N_CHAINS)
    algorithm.setMaximumOuterSampling(N_SUBSET_POINTS // N_CHAINS)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate()


def estimate(method: Callable[[Tail, Counted, int], float], case: Case) -> Row:
    """Estimate a probability. The runs are the calls of the function, and the miss is relative."""
    tail = tail_named(case.problem)
    function = Counted(tail.function)
    with measuring() as row:
        stated = method(tail, function, case.seed)
    row |= {"stated": stated, "true": tail.probability, "runs": function.n_calls}
    return row | {"miss": abs(stated / tail.probability - 1)}
