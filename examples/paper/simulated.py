"""The simulated example: one control, four noise factors and four designs of 54 runs."""

import warnings

import pandas as pd
from common import medians, papers_model, prediction_error
from joblib import Parallel, delayed

from skrobust import JitteredCrossArray, MaxProLHD, problems
from skrobust.plot import ComparisonDisplay, DesignDisplay

FACTORS = problems.simulated().factors
N_CASES = 5  # that each draw of a design meets
MEASURES = ["prediction error", "error in the robust setting"]


def designs(seed):
    """Return the four designs. The two transforms of each kind share one array."""
    single = {"n_runs": 54, "random_state": seed}
    crossed = {"n_control_runs": 6, "n_noise_runs": 9, "random_state": seed}
    return {
        "TrMaxProLHD": MaxProLHD(FACTORS, noise_transform="single", **single),
        "DTMaxProLHD": MaxProLHD(FACTORS, **single),
        "TrJCA": JitteredCrossArray(FACTORS, noise_transform="single", **crossed),
        "DTJCA": JitteredCrossArray(FACTORS, **crossed),
    }


def judge(seed, n_cases=N_CASES):
    """Judge one draw of each design on the same cases, which no other draw gets."""
    tables, rows = {name: design.generate() for name, design in designs(seed).items()}, []
    for case in range(seed * n_cases, (seed + 1) * n_cases):
        problem = problems.simulated(case)
        for name, X in tables.items():
            model = papers_model(problem, X)
            with warnings.catch_warnings():  # a ruined fit's arbitrary choice counts against it
                warnings.filterwarnings("ignore", "No setting is better")
                best = model.optimize(problem.objective, plug_in=True)
            miss = abs(best.setting["x"] - problem.optimum.setting["x"])
            rows.append([name, seed, prediction_error(problem, model, case), miss])
    return pd.DataFrame(rows, columns=["design", "seed", *MEASURES])


def figures(quick):
    """Yield the design's projections and the box plots."""
    yield "dtjca", DesignDisplay.from_estimator(designs(0)["DTJCA"]).figure_
    n_designs, n_cases = (1, 2) if quick else (40, N_CASES)
    jobs = (delayed(judge)(seed, n_cases) for seed in range(n_designs))
    results = pd.concat(Parallel(1 if quick else -1)(jobs), ignore_index=True)
    print(f"The simulated example, {n_designs * n_cases} cases\n{medians(results, MEASURES)}")
    display = ComparisonDisplay.from_results(results, MEASURES)
    for ax in display.axes_:
        ax.set_yscale("log")
    display.axes_[1].set_ylim(1e-4, 1)
    yield "simulated", display.figure_
