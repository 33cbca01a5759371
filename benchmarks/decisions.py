"""Time of an optimal design, of `optimize` and of `suggest`, each against a model fit."""

import numpy as np
import pandas as pd
from peers import fit_scikit_learn, piston_runs
from report import median_seconds, peak_megabytes, publish
from scipy import stats

from skrobust import Control, JitteredCrossArray, Kriging, Noise, OptimalDesign, RobustGPEvaluator
from skrobust.criteria import imse
from skrobust.objectives import NominalTheBest


def factors_of(n_controls: int, n_noises: int) -> list[Control | Noise]:
    """Return unit controls and normal noise."""
    controls = [Control(f"x{column}", 0, 1) for column in range(n_controls)]
    return [*controls, *(Noise(f"z{column}", stats.norm(0.5, 1 / 6)) for column in range(n_noises))]


def nine_factor_study(n_runs: int) -> tuple:
    """Return an unfitted evaluator, its runs and their responses."""
    design = JitteredCrossArray(factors_of(6, 3), n_runs=n_runs, random_state=0)
    X = design.generate()
    if len(X) < n_runs:
        X = pd.concat([X, design.augment(X, n_runs - len(X))])
    y = np.exp(np.sin(3 * X.mean(axis=1)) + (X["x0"] - 0.3) * X["z0"]) + X["x1"] * X["z1"] ** 2
    return RobustGPEvaluator(factors_of(6, 3), random_state=0), X, y


def optimum() -> dict:
    """Time `optimize` with its interval. This comes first, so that the peak memory is its own."""
    model, X, y = nine_factor_study(91)
    model.fit(X, y)
    ours, megabytes = median_seconds(lambda: model.optimize(NominalTheBest(3)), 3), peak_megabytes()
    runs = piston_runs(300)
    ratio = ours / median_seconds(lambda: fit_scikit_learn(*runs), 3)
    row = {"seconds": ours, "over scikit-learn's fit": ratio, "process peak MB": megabytes}
    return row | {"met": ratio <= 1 and megabytes < 500}


def next_run() -> dict:
    """Time `suggest` at 100 runs."""
    model, X, y = nine_factor_study(100)
    fit = median_seconds(lambda: model.fit(X, y))
    ours = median_seconds(lambda: model.suggest(NominalTheBest(3)))
    return {"runs": len(X), "seconds": ours, "in fresh fits": ours / fit, "met": ours <= 5 * fit}


def optimal_design() -> dict:
    """Time a 50-run IMSE design in 5 factors, and compare it with the jittered array."""
    factors, runs = factors_of(2, 3), piston_runs(300)
    design = OptimalDesign(factors, n_runs=50, theta=10, criterion="imse", random_state=0)
    jittered = JitteredCrossArray(factors, n_control_runs=5, n_noise_runs=10, random_state=0)
    ours, theirs = (imse(each.generate(), factors, 10) for each in (design, jittered))
    fit = median_seconds(lambda: Kriging("gaussian", None, random_state=0).fit(*runs), 3)
    ratio = median_seconds(design.generate, 3) / fit
    row = {"IMSE": ours, "jittered IMSE": theirs, "in fits of the paper's model": ratio}
    return row | {"met": ours < theirs and ratio < 10}


if __name__ == "__main__":
    publish({"optimize": [optimum()], "suggest": [next_run()], "IMSE design": [optimal_design()]})
