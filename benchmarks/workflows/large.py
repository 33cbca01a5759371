"""Large studies: each decision's time over that of the study's own fit, and the model's error."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LassoCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skrobust import Noise
from skrobust.objectives import Cost

from ..measuring import measuring
from ..problems import Benchmark, problem_for
from ..problems.benchmark import control_names
from ..problems.large import KNOWN_TAILS
from ..rows import Case, Row
from .judging import judge_intervals, judge_limits
from .studies import designed_runs, fitted, optimum

_LEAST_FIT = 1.0  # seconds; nobody waits for a quicker fit, so it is no yardstick
_N_TEST_RUNS, _N_BLOCKS = 20_000, 50  # a million in all give a probability of 0.001 to 3%


class _Clock:
    """Times the stages of a study. The first is the fit."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    def __call__(self, stage: str, work: Callable[..., Any], *arguments: Any) -> Any:
        started = time.process_time()
        result = work(*arguments)
        self.seconds[stage] = time.process_time() - started
        return result

    def row(self) -> Row:
        """Return the fit's seconds, and each other stage's time over that."""
        (_, fit), *others = self.seconds.items()
        return {"fit_seconds": fit} | {f"{x}_over_fit": t / max(fit, _LEAST_FIT) for x, t in others}


def decide(case: Case) -> Row:
    """Fit one design, optimise, and find the contributions at the optimum."""
    problem, timed = problem_for(case), _Clock()
    with measuring() as row:
        X, y = designed_runs(problem, case.seed)
        model = timed("fit", fitted, problem, case.seed, X, y)
        result = timed("optimize", optimum, problem, model)
        response = getattr(problem.objective, "response", result.responses.index[0])
        timed("contributions", model.contributions, result, response)
    true = problem.truth.value(result.setting, problem.objective)
    row |= {"stated": result.value, "true": true, "runs": len(X)}
    if not isinstance(problem.objective, Cost):
        row["interval_held"] = judge_intervals(*result.interval, true, 1)["interval_held"]
    return row | judge_limits(problem, result) | timed.row()


def _in_use(problem: Benchmark, block: int) -> pd.DataFrame:
    """Return random runs with the controls in the middle of their ranges."""
    rng = np.random.default_rng([1, block])
    return pd.DataFrame(
        {
            each.name: each.dist.rvs(_N_TEST_RUNS, rng) if isinstance(each, Noise) else 0.5
            for each in problem.factors
        }
    )


def _error(problem: Benchmark, predict: Callable[[pd.DataFrame], Any]) -> float:
    """Return the root mean square error in use, over the response's standard deviation."""
    runs = _in_use(problem, 0)
    true = problem.simulator(runs)
    return np.sqrt(np.mean((np.ravel(predict(runs)) - true) ** 2)) / true.std()


def hundred(case: Case) -> Row:
    """Fit one design, and find a tail and the contributions. The truth is by brute force."""
    problem, timed = problem_for(case), _Clock()
    X, y = designed_runs(problem, case.seed)
    setting = dict.fromkeys(control_names(problem.factors), 0.5)
    with measuring() as row:
        model = timed("fit", fitted, problem, case.seed, X, y)
        stated = timed("tail", model.evaluate, setting, problem.objective).iloc[0]
        timed("contributions", model.contributions, setting)
    values = np.hstack([problem.simulator(_in_use(problem, x)) for x in range(_N_BLOCKS)])
    true = KNOWN_TAILS.get(case.problem, np.mean(values > problem.objective.upper))
    row |= {
        "stated": stated["objective"],
        "true": true,
        "sd_over_true": stated["std"] / values.std(),
    }
    return row | {"miss": _error(problem, model.predict), "runs": len(X)} | timed.row()


def _lasso(problem: Benchmark, X: pd.DataFrame, y: np.ndarray) -> Callable:
    """Fit scikit-learn's lasso to slopes and squares, with its penalty by cross-validation."""
    squares = FunctionTransformer(lambda x: np.hstack([x, x**2]))
    lasso = LassoCV(eps=1e-4, max_iter=5000)
    return make_pipeline(StandardScaler(), squares, StandardScaler(), lasso).fit(X, y).predict


def _sparse_chaos(problem: Benchmark, X: pd.DataFrame, y: np.ndarray) -> Callable:
    """Fit OpenTURNS's Legendre chaos, by least angle regression and corrected leave-one-out errors.

    It chooses from each input's powers up to the third, and the products of any two.
    """
    import openturns as ot

    noises = [each for each in problem.factors if isinstance(each, Noise)]
    names, ranges = [x.name for x in noises], [ot.Uniform(*x.dist.support()) for x in noises]
    order = ot.HyperbolicAnisotropicEnumerateFunction(len(names), 0.7)
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * len(names), order)
    terms = ot.FixedStrategy(basis, 1 + 3 * len(names) + len(names) * (len(names) - 1) // 2)
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    data = X[names].to_numpy(copy=True), y[:, None].copy(), ot.JointDistribution(ranges)
    ot.TBB.Disable()
    # By default it stops as soon as its error is over half the variance, as it is at first here.
    ot.ResourceMap.SetAsScalar("LeastSquaresMetaModelSelection-MaximumError", 10)
    algorithm = ot.FunctionalChaosAlgorithm(*data, terms, ot.LeastSquaresStrategy(selection))
    algorithm.run()
    return lambda runs: algorithm.getResult().getMetaModel()(runs[names].to_numpy(copy=True))


def _peer(fit: Callable[..., Callable], case: Case) -> Row:
    """Fit another package's model to the same runs."""
    problem = problem_for(case)
    X, y = designed_runs(problem, case.seed)
    with measuring() as row:
        predict = fit(problem, X, np.ravel(y))
    return row | {"miss": _error(problem, predict), "runs": len(X)}


LARGE_WORKFLOWS = {
    "decide": decide,
    "hundred": hundred,
    "lasso": partial(_peer, _lasso),
    "chaos": partial(_peer, _sparse_chaos),
}
