"""The cost of one stage of a study, and of a peer that does the same."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import qmc

from skrobust import (
    Control,
    Kriging,
    MaximinLHD,
    MaxProLHD,
    OptimalDesign,
    RobustDesign,
    criteria,
    read_runs,
    run_simulator,
)

from ..measuring import measuring, scikit_learn_process
from ..problems import Benchmark, problem_for
from ..problems.benchmark import control_names
from ..rows import Case, Row
from .studies import designed_runs, fitted, optimum

N_TEST_RUNS, N_SETTINGS = 1000, 1000
N_REPEATS = 3  # of a fit that takes only milliseconds
IMPORTS = "import pandas, scipy.stats, sklearn.gaussian_process"
FIRST_EXAMPLE = Path(__file__).parents[2] / "examples" / "lr_circuit.py"


def fit(make: Callable[[int], Any], case: Case) -> Row:
    """Fit a regressor on scaled inputs, and give its error on new runs, over their spread."""
    problem = problem_for(case)
    X, y = designed_runs(problem, case.seed, MaxProLHD)
    new = MaxProLHD(problem.factors, n_runs=N_TEST_RUNS, random_state=case.seed + 1).generate()
    scaled, new_scaled = (((each - X.min()) / np.ptp(X, axis=0)).to_numpy() for each in (X, new))
    with measuring() as row:
        model = make(X.shape[1]).fit(scaled, np.ravel(y))
    true = problem.simulator(new)
    return row | {"miss": np.sqrt(np.mean((model.predict(new_scaled) - true) ** 2)) / true.std()}


def stages(case: Case) -> Row:
    """Time each stage of a study, in reference fits. The row's own time is their sum."""
    problem, costs = problem_for(case), {}

    def timed(stage: str, work: Callable[..., Any], *arguments: Any) -> Any:
        with measuring() as costs[stage]:
            return work(*arguments)

    with measuring() as whole:  # for the memory; its time has the stages' reference fits in it
        X, y = timed("design", designed_runs, problem, case.seed, RobustDesign)
        model = timed("fit", fitted, problem, case.seed, X, y)
        timed("optimize", optimum, problem, model)
        timed("suggest", model.suggest, problem.objective, 1, problem.constraints)
        settings = X[control_names(problem.factors)].sample(
            N_SETTINGS, replace=True, random_state=0
        )
        timed("evaluate", model.evaluate, settings)
    row = {name: sum(each[name] for each in costs.values()) for name in ("seconds", "fits")}
    row |= {"peak_mb": whole["peak_mb"], "runs": len(X)}
    return row | {f"{stage}_fits": each["fits"] for stage, each in costs.items()}


def _ours_in_unit_cube(kind: type, problem: Benchmark, seed: int) -> np.ndarray:
    return kind(problem.factors, n_runs=problem.n_runs, random_state=seed).fit_transform(None)


def _scipys_hypercube(problem: Benchmark, seed: int) -> np.ndarray:
    options = {"optimization": "random-cd", "scramble": False, "rng": seed}
    return qmc.LatinHypercube(len(problem.factors), **options).random(problem.n_runs)


def hypercube(build: Callable[[Benchmark, int], np.ndarray], case: Case) -> Row:
    """Build a Latin hypercube, and give both of its criteria."""
    problem = problem_for(case)
    with measuring() as row:
        unit = build(problem, case.seed)
    return row | {"maxpro": criteria.maxpro(unit), "min_distance": criteria.min_distance(unit)}


def optimal_design(case: Case) -> Row:
    """Build an IMSE design at a moderate theta, and give its criterion over a hypercube's."""
    problem, theta = problem_for(case), 10
    options = {"factors": problem.factors, "n_runs": problem.n_runs, "random_state": case.seed}
    with measuring() as row:
        X = OptimalDesign(theta=theta, criterion="imse", **options).generate()
    ours, plain = (
        criteria.imse(x, problem.factors, theta) for x in (X, MaxProLHD(**options).generate())
    )
    return row | {"imse": ours / plain}


def journalled(case: Case) -> Row:
    """Do instant runs on a fresh journal."""
    with tempfile.TemporaryDirectory() as folder, measuring() as row:
        options = {"journal": Path(folder, "runs"), "progress": False}
        run_simulator(lambda run: 0, {"x": range(case.budget)}, **options)
    return row | {"runs": case.budget}


def plain_joblib(case: Case) -> Row:
    """Do the same with joblib alone, which keeps nothing."""
    with measuring() as row:
        Parallel(1)(delayed(abs)(x) for x in range(case.budget))
    return row | {"runs": case.budget}


def read_sheet(read: Callable[[Path, list[Control]], Any], case: Case) -> Row:
    """Read a CSV file of five factors, a response and a status."""
    factors = [Control(f"x{column}", 0, 1) for column in range(5)]
    values = np.random.default_rng(case.seed).random((case.budget, len(factors) + 1))
    table = pd.DataFrame(values, columns=[*(each.name for each in factors), "y"])
    with tempfile.TemporaryDirectory() as folder:
        table.assign(status="ok").to_csv(path := Path(folder, "runs.csv"), index_label="run")
        with measuring() as row:
            read(path, factors)
    return row | {"runs": case.budget}


def new_process(arguments: list[Any], case: Case, is_first: bool = False) -> Row:
    """Run Python afresh: for the first time after installing, which compiles, or the second."""
    with tempfile.TemporaryDirectory() as folder:
        options = {"env": os.environ | {"NUMBA_CACHE_DIR": folder}, "capture_output": True}
        launch = partial(subprocess.run, [sys.executable, *arguments], check=True, **options)
        if not is_first:
            launch()
        with measuring() as row:
            launch()
    return row | {"peak_mb": np.nan}  # which is of this process alone


def in_pieces(case: Case) -> Row:
    """Time the evaluator's whole fit, over that of one plain `Kriging` to the same values."""
    problem = problem_for(case)
    X, y = designed_runs(problem, case.seed)
    fitted(problem, case.seed, X, y)  # which compiles whatever it takes
    with measuring() as plain:
        for _ in range(N_REPEATS):
            Kriging(random_state=case.seed).fit(X, y["y"] if y.ndim > 1 else y)
    with measuring() as row:
        for _ in range(N_REPEATS):
            fitted(problem, case.seed, X, y)
    return row | {"over_plain": row["seconds"] / plain["seconds"]}


SPEEDS = {
    "pieces": in_pieces,
    "fit": partial(fit, lambda _: Kriging(random_state=0)),
    "fit_paper": partial(fit, lambda _: Kriging("gaussian", None, random_state=0)),
    "fit_scikit-learn": partial(fit, scikit_learn_process),
    "stages": stages,
    "maxpro": partial(hypercube, partial(_ours_in_unit_cube, MaxProLHD)),
    "maximin": partial(hypercube, partial(_ours_in_unit_cube, MaximinLHD)),
    "random-cd": partial(hypercube, _scipys_hypercube),
    "optimal_design": optimal_design,
    "journal": journalled,
    "joblib": plain_joblib,
    "read_runs": partial(read_sheet, read_runs),
    "read_csv": partial(read_sheet, lambda path, _: pd.read_csv(path)),
    "imports": partial(new_process, ["-c", IMPORTS]),
    "example": partial(new_process, [FIRST_EXAMPLE]),
    "first_example": partial(new_process, [FIRST_EXAMPLE], is_first=True),
}
