"""The intervals of `predict`, `evaluate` and `confirm`, on a model of one design."""

import numpy as np
import pandas as pd
from scipy import stats

from skrobust import DoubleTransformNoise, MaxProLHD

from ..measuring import measuring
from ..problems import problem_for
from ..problems.benchmark import control_names
from ..rows import Case, Row
from .judging import judge_intervals, yardstick_of
from .studies import designed_runs, fitted, optimum, simulate

N_UNSEEN_RUNS, N_SETTINGS, N_CONFIRMATION_RUNS = 200, 8, 20
SHIFT = 0.5  # of the response's standard deviation, which a confirmation should notice


def predict(case: Case) -> Row:
    """Judge the 90% band at random runs: any settings, with the noise as it is in use."""
    problem = problem_for(case)
    model = fitted(problem, case.seed, *designed_runs(problem, case.seed))
    unit = np.random.default_rng(case.seed).random((N_UNSEEN_RUNS, model.n_features_in_))
    X = DoubleTransformNoise(problem.factors, alpha=1).fit_transform(unit)
    X = pd.DataFrame(X, columns=model.feature_names_in_)
    with measuring() as row:
        means, deviations = model.predict(X, return_std=True)
    y, half_widths = simulate(problem, X), stats.norm.ppf(0.95) * deviations
    row |= judge_intervals(means - half_widths, means + half_widths, y, y.std())
    return row | {"runs": problem.n_runs}


def evaluate(case: Case) -> Row:
    """Judge the objective's intervals at settings that the model had no part in choosing."""
    problem = problem_for(case)
    model = fitted(problem, case.seed, *designed_runs(problem, case.seed))
    spread = MaxProLHD(problem.factors, n_runs=N_SETTINGS, random_state=case.seed).generate()
    settings = spread[control_names(problem.factors)]
    with measuring() as row:
        stated = model.evaluate(settings, problem.objective, interval=True)
    true = problem.evaluate(settings)["objective"]
    ends = stated["objective_lower"], stated["objective_upper"]
    return row | judge_intervals(*ends, true, yardstick_of(case).unit) | {"runs": problem.n_runs}


def confirm(case: Case) -> Row:
    """Confirm the chosen setting; and again, as if the simulator had shifted since."""
    problem = problem_for(case)
    model = fitted(problem, case.seed, *designed_runs(problem, case.seed))
    best = optimum(problem, model)
    with measuring() as row:
        runs = model.sample_runs(best, N_CONFIRMATION_RUNS, random_state=case.seed)
        y = simulate(problem, runs)
        found = model.confirm(best, runs, y, problem.objective)
    true, deviation = problem.evaluate(best)[["objective", "std"]].iloc[0]
    shifted = model.confirm(best, runs, y + SHIFT * deviation, problem.objective)
    row |= judge_intervals(*found.interval, true, yardstick_of(case).unit)
    row |= {"stated": found.value, "true": true, "runs": problem.n_runs + len(runs)}
    error, plain = np.abs(np.array([found.value, problem.objective(y)]) - true)
    return row | {"over_plain": error / plain, "shift_seen": not shifted.agrees}
