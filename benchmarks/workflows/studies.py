"""The ways of spending a budget of runs on a problem."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler

from skrobust import (
    Campaign,
    JitteredCrossArray,
    Kriging,
    RobustDesign,
    RobustGPEvaluator,
    RobustSearch,
    RobustSetting,
    run_simulator,
)

from ..measuring import measuring, scikit_learn_process
from ..problems import Benchmark, problem_for
from ..rows import Case, Row
from .judging import judge, yardstick_of

TOL = 0.01  # of a blind choice's regret
N_ROUNDS, N_WORKERS = 4, 4
# What people do to a response: leave a zero, slip the decimal point, or keep a solver's code.
MISTAKES = [lambda y: 0, lambda y: 10 * y, lambda y: -999, lambda y: y / 10, lambda y: 1e12]


class Answer(NamedTuple):
    """A study's result, the runs that it used, and any figures of its own."""

    result: RobustSetting
    n_runs: int
    more: Row = {}  # noqa: RUF012


def designed_runs(problem: Benchmark, seed: int, kind: type = RobustDesign) -> tuple[Any, Any]:
    """Generate a design, and run it."""
    options = {"n_runs": problem.n_runs, "feasible": problem.feasible, "random_state": seed}
    X = kind(problem.factors, **options).generate()
    return X, simulate(problem, X)


def simulate(problem: Benchmark, X: pd.DataFrame) -> Any:
    """Do some runs."""
    return run_simulator(problem.simulator, X, progress=False)


def fitted(problem: Benchmark, seed: int, X: Any, y: Any, **options: Any) -> RobustGPEvaluator:
    """Fit the evaluator, without the runs that failed."""
    options |= {"feasible": problem.feasible, "on_missing": "drop", "progress": False}
    return RobustGPEvaluator(problem.factors, random_state=seed, **options).fit(X, y)


def optimum(problem: Benchmark, model: RobustGPEvaluator, plug_in: bool = False) -> RobustSetting:
    """Optimise a model."""
    options = {"fixed": problem.fixed, "tolerances": problem.tolerances, "plug_in": plug_in}
    return model.optimize(problem.objective, problem.constraints, **options)


def from_runs(problem: Benchmark, seed: int, X: Any, y: Any, **options: Any) -> Answer:
    """Fit some runs and optimise. Say how many runs were set aside as wrong, if any."""
    model = fitted(problem, seed, X, y, **options)
    more = {"outliers": len(model.outliers_)} if len(model.outliers_) else {}
    return Answer(optimum(problem, model), len(X), more)


def one_shot(problem: Benchmark, case: Case, kind: type = RobustDesign) -> Answer:
    """Spend the budget on one design, with every default."""
    return from_runs(problem, case.seed, *designed_runs(problem, case.seed, kind))


def paper(problem: Benchmark, case: Case) -> Answer:
    """Do as the paper does: its design and its model, whose predictions are taken as true."""
    X, y = designed_runs(problem, case.seed, JitteredCrossArray)
    regressor = Kriging(kernel="gaussian", response_transform=None)
    model = fitted(problem, case.seed, X, y, regressor=regressor, scatter="smooth", outliers="keep")
    limits = [replace(each, confidence=None) for each in problem.constraints]
    return Answer(optimum(replace(problem, constraints=limits), model, plug_in=True), len(X))


def scikit_learn(problem: Benchmark, case: Case) -> Answer:
    """Do one shot with scikit-learn's process, on scaled inputs, in place of our model."""
    regressor = make_pipeline(MinMaxScaler(), scikit_learn_process(len(problem.factors)))
    return from_runs(problem, case.seed, *designed_runs(problem, case.seed), regressor=regressor)


def spoilt(problem: Benchmark, case: Case, is_deleted: bool = False) -> Answer:
    """Do one shot with a mistake in one random response, or with that run deleted by hand."""
    X, y = designed_runs(problem, case.seed)
    rng = np.random.default_rng([case.seed, *case.problem.encode()])
    wrong = rng.integers(len(X))
    if is_deleted:
        return from_runs(problem, case.seed, X.drop(wrong), y.drop(wrong))._replace(n_runs=len(X))
    y.loc[wrong] = rng.choice(MISTAKES)(y.loc[wrong])
    model = fitted(problem, case.seed, X, y)
    return Answer(optimum(problem, model), len(X), {"named": wrong in model.outliers_})


def two_stages(problem: Benchmark, case: Case, is_suggested: bool) -> Answer:
    """Spend half the budget on a design, and the rest by `suggest` or by `augment`."""
    X, y = designed_runs(replace(problem, n_runs=problem.n_runs // 2), case.seed)
    count = problem.n_runs - len(X)
    if is_suggested:
        model = fitted(problem, case.seed, X, y)
        added = model.suggest(problem.objective, count, problem.constraints, fixed=problem.fixed)
    else:
        design = RobustDesign(problem.factors, feasible=problem.feasible, random_state=case.seed)
        added = design.augment(X, count)
    X, y = (pd.concat(x, ignore_index=True) for x in ([X, added], [y, simulate(problem, added)]))
    return from_runs(problem, case.seed, X, y)


def _study_options(problem: Benchmark, seed: int) -> dict[str, Any]:
    names = ["factors", "objective", "n_runs", "constraints", "feasible", "fixed"]
    return {x: getattr(problem, x) for x in names} | {"progress": False, "random_state": seed}


def search(problem: Benchmark, case: Case, **options: Any) -> Answer:
    """Give `RobustSearch` the budget."""
    options = _study_options(problem, case.seed) | {"batch_size": problem.batch_size} | options
    found = RobustSearch(simulator=problem.simulator, **options).fit()
    return Answer(found.result_, len(found.X_))


def search_with_tol(problem: Benchmark, case: Case) -> Answer:
    """Let the search stop once its regret bound is within `TOL`."""
    answer = search(problem, case, tol=TOL * yardstick_of(case).unit)
    return answer._replace(more={"share_used": answer.n_runs / problem.n_runs})


def in_rounds(problem: Benchmark, case: Case) -> Answer:
    """Do a campaign: the starting design, and the rest in equal batches, each told shuffled."""
    campaign, spent = Campaign(**_study_options(problem, case.seed)), 0
    for left in range(N_ROUNDS, 0, -1):
        X = campaign.ask(-((spent - problem.n_runs) // left) if spent else None)
        X, spent = X.sample(frac=1, random_state=case.seed), spent + len(X)
        campaign.tell(X, simulate(problem, X))
    return Answer(campaign.result(), spent)


def asynchronous(problem: Benchmark, case: Case) -> Answer:
    """Ask a campaign for a run whenever a worker is free, on a simulated clock.

    Runs take from 1 to 10, log-uniformly. The clock is given over that of the same runs in
    batches, after a starting design that keeps the workers busy either way.
    """
    campaign = Campaign(**_study_options(problem, case.seed))
    durations = 10 ** np.random.default_rng(case.seed).random(problem.n_runs)
    waiting, now, ends = iter(durations), 0.0, dict[int, float]()
    while ends := ends | {
        run: now + next(waiting) for run in campaign.ask(N_WORKERS - len(ends)).index
    }:
        first = min(ends, key=ends.__getitem__)
        X, now = campaign.pending_.loc[[first]], ends.pop(first)
        campaign.tell(X, simulate(problem, X))
    start, rest = np.split(durations, [problem.n_runs // 2])
    free_at = np.zeros(N_WORKERS)
    for duration in start:
        free_at[free_at.argmin()] += duration
    in_batches = free_at.max() + np.maximum.reduceat(rest, range(0, len(rest), N_WORKERS)).sum()
    return Answer(campaign.result(), problem.n_runs, {"clock": now / in_batches})


def judged(study: Callable[[Benchmark, Case], Answer], case: Case) -> Row:
    """Do a study, and judge its answer."""
    problem, yardstick = problem_for(case), yardstick_of(case)
    with measuring() as row:
        answer = study(problem, case)
    return row | judge(problem, yardstick, answer.result) | {"runs": answer.n_runs} | answer.more


STUDIES = {
    "paper": paper,
    "jittered": partial(one_shot, kind=JitteredCrossArray),
    "design": one_shot,
    "scikit-learn": scikit_learn,
    "spoilt": spoilt,
    "deleted": partial(spoilt, is_deleted=True),
    "augment": partial(two_stages, is_suggested=False),
    "suggest": partial(two_stages, is_suggested=True),
    "search": search,
    "fours": partial(search, batch_size=N_WORKERS),
    "tol": search_with_tol,
    "rounds": in_rounds,
    "asynchronous": asynchronous,
}
