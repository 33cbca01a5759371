"""The intervals of `evaluate` and `confirm`, on a model of one design."""

import numpy as np

from skrobust import MaxProLHD

from ..measuring import measuring
from ..problems import problem_for
from ..problems.benchmark import control_names
from ..rows import Case, Row
from .judging import judge_intervals, yardstick_of
from .studies import designed_runs, fitted, optimum, simulate

N_SETTINGS, N_CONFIRMATION_RUNS = 8, 20
SHIFT = 0.5  # of the response's standard deviation, which a confirmation should notice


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
