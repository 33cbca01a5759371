"""Noise that is measured, and noise that is dependent, against closed forms and brute force."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

from skrobust import Control, Noise, RobustDesign, RobustGPEvaluator
from skrobust._decision._task import Limit
from skrobust._integration._choice import integrator_for
from skrobust.objectives import Constraint, Cost, CVaR, OutOfSpec

from ..measuring import measuring
from ..rows import Case, Row

POPULATIONS = {
    "normal": stats.norm(100, 10),
    "lognormal": stats.lognorm(0.5, scale=100),
    "gumbel": stats.gumbel_r(100, 10),
}
SHARES = (1e-2, 1e-3)
N_SAMPLES = 100  # of each case, which give a share near 90% to within 3%
_N_MARGINS = 40  # samples in which the margin is found too, which takes several verdicts
_STRONGEST = 100  # standard deviations of the rows above their mean, which is margin enough
_N_RUNS = 12  # of a plane, which a model then knows almost exactly
_PRECISION = 0.01  # of a margin, in standard deviations
_N_BRUTE_FORCE = 2**21  # which put 2,000 evenly spread points in the rarest tail


class Beam:
    """The least strength that a measured load exceeds in no more than a share of parts."""

    def __init__(self, loads: np.ndarray) -> None:
        self.mean, self.std = loads.mean(), loads.std(ddof=1)
        self.strongest = self.mean + _STRONGEST * self.std
        factors = [
            Control("strength", self.mean, self.strongest),
            Noise.from_samples({"load": loads}),
        ]
        unit = stats.qmc.LatinHypercube(2, rng=0).random(_N_RUNS)
        runs = stats.qmc.scale(unit, [self.mean, loads.min()], [self.strongest, loads.max()])
        X = pd.DataFrame(runs, columns=["strength", "load"])
        self._model = RobustGPEvaluator(factors, random_state=0).fit(X, X["load"] - X["strength"])
        integrator = integrator_for(OutOfSpec(upper=0), self._model._fit.models)
        self._limits = {
            share: Limit(Constraint(OutOfSpec(upper=0), upper=share), integrator, False)
            for share in SHARES
        }

    def is_met(self, share: float, strength: float) -> bool:
        """Return the verdict that a result with this strength would have."""
        return self._limits[share].verdict(np.array([strength])) == "met"

    def least_met(self, share: float, guess: float) -> float:
        """Return the strength at which the limit's confidence bound reaches it."""
        limit = self._limits[share]

        def excess(strength: float) -> float:
            (bound,) = limit.exact_bounds(np.array([[strength]])).values()
            return bound[0] - limit.sides[1]

        return optimize.newton(excess, guess, x1=guess + self.std, tol=_PRECISION * self.std)

    def optimized(self, share: float) -> Any:
        """Return the result of `optimize`, for which the other two methods stand in."""
        cost = Cost(lambda setting: setting["strength"])
        return self._model.optimize(cost, constraints=[self._limits[share].constraint])


def tolerance_factor(n_rows: int, share: float) -> float:
    """Return the k for which mean + k sd of normal rows passes a quantile in 95% of samples."""
    return stats.nct.ppf(0.95, n_rows - 1, stats.norm.isf(share) * n_rows**0.5) / n_rows**0.5


def measured(case: Case) -> Row:
    """Count the samples in which each limit is called met, and those in which it then holds.

    A problem's name gives a population and a number of rows, as in ``gumbel:30``. The verdict rises
    with the strength, and `optimize` returns the least that is met. So it finds one if the greatest
    is met, and that is too weak if the population's true quantile is met too.
    """
    name, count = case.problem.split(":")
    population, n_rows = POPULATIONS[name], int(count)
    rng, found = np.random.default_rng([case.seed, n_rows, *name.encode()]), []
    with measuring() as row:
        for sample in range(case.budget or N_SAMPLES):
            beam = Beam(population.rvs(n_rows, random_state=rng))
            for share in SHARES:
                figures = {"share": share, "met": beam.is_met(share, beam.strongest)}
                if figures["met"]:
                    figures["held"] = not beam.is_met(share, population.isf(share))
                if figures["met"] and name == "normal" and sample < _N_MARGINS:
                    exact = tolerance_factor(n_rows, share) * beam.std
                    least = beam.least_met(share, beam.mean + exact)
                    figures["margin"] = (least - beam.mean) / exact
                found.append(figures)
    table = pd.DataFrame(found, columns=["share", "met", "held", "margin"], dtype=float)
    summary = table.groupby("share").agg({"met": "mean", "held": "mean", "margin": "median"})
    row["miss"] = 1 - summary["held"].min()
    return row | {f"{what}_{share:g}": x for (share, what), x in summary.stack().dropna().items()}


def dependent(case: Case) -> Row:
    """Return the relative errors of a study whose noise is lognormal and Weibull, in turn.

    A problem's name gives the number of columns, the lognormal's sigma and the correlation of any
    two normal scores, as in ``copula:2:0.5:0.8``. Brute force draws from that copula by scipy
    alone. The study is told only the margins, and the Pearson correlations of that sample.
    """
    width, sigma, of_scores = map(float, case.problem.split(":")[1:])
    dists = [stats.lognorm(sigma), stats.weibull_min(1.5)] * int(width / 2)
    names = [f"z{number}" for number in range(len(dists))]
    correlation = np.where(np.eye(len(dists)), 1, of_scores)
    scores = stats.qmc.MultivariateNormalQMC(np.zeros(len(dists)), correlation, rng=0)
    levels = stats.norm.cdf(scores.random(_N_BRUTE_FORCE)).T
    parts = pd.DataFrame({x: dist.ppf(p) for x, dist, p in zip(names, dists, levels, strict=True)})

    def simulator(X: pd.DataFrame) -> pd.Series:
        return X[names].sum(axis=1) + X["x"] * X["z0"] + 3 * np.tanh(X["z1"] / 2)

    y = simulator(parts.assign(x=0.5))
    low, high, far = y.quantile([0.01, 0.99, 0.999])
    asked = {"low": OutOfSpec(lower=low), "far": OutOfSpec(upper=far), "cvar": CVaR(0.99)}
    true = {"mean": y.mean(), "std": y.std(), "low": 0.01, "far": 0.001, "cvar": y[y > high].mean()}
    with measuring() as row:
        factors = [Control("x", 0, 1), Noise(names, dists, correlation=parts.corr())]
        X = RobustDesign(factors, n_runs=40 + 8 * len(dists), random_state=case.seed).generate()
        model = RobustGPEvaluator(factors, random_state=case.seed).fit(X, simulator(X))
        stated = model.evaluate(0.5, asked).iloc[0]
    misses = {f"miss_{name}": abs(stated[name] / true[name] - 1) for name in true}
    return row | misses | {"runs": len(X), "miss": max(misses.values())}
