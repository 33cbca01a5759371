"""Design, fit and optimum at up to 1,000 runs by 20 factors, against one scikit-learn fit."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from decisions import factors_of
from peers import fit_scikit_learn
from report import is_quick, peak_megabytes, publish

from skrobust import JitteredCrossArray, RobustGPEvaluator
from skrobust.objectives import NominalTheBest

FACTORS = factors_of(12, 8)


def response(X: pd.DataFrame) -> pd.Series:
    """Return a response in which every factor counts, each less than the one before."""
    controls, noises = X.iloc[:, :12], X.iloc[:, 12:] - 0.5
    damped = (controls.to_numpy()[:, :8] - 0.4) * noises
    return np.sin(2 * controls @ 0.7 ** np.arange(12)) + 2 * damped @ 0.8 ** np.arange(8)


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Return the result of a call, and its seconds."""
    started = time.perf_counter()
    return work(*arguments), time.perf_counter() - started


def study(n_runs: int) -> tuple[pd.DataFrame, dict]:
    """Return the design, and the time of each stage."""
    X, design = timed(JitteredCrossArray(FACTORS, n_runs=n_runs, random_state=0).generate)
    model, fit = timed(RobustGPEvaluator(FACTORS, random_state=0).fit, X, response(X))
    _, optimum = timed(model.optimize, NominalTheBest(0.5))
    return X, {
        "runs": len(X),
        "design": design,
        "fit": fit,
        "optimum": optimum,
        "error": model.loo_error_,
    }


if __name__ == "__main__":
    study(100)  # compile
    designs, rows = zip(
        *map(study, [100, 200] if is_quick() else [100, 200, 500, 1000]), strict=True
    )
    megabytes, table = peak_megabytes(), pd.DataFrame(rows)
    peer = timed(fit_scikit_learn, designs[-1].to_numpy(), response(designs[-1]).to_numpy(), 1)[1]
    ratio = table.iloc[-1][["design", "fit", "optimum"]].sum() / peer
    whole = {"over scikit-learn's fit": ratio, "process peak MB": megabytes}
    powers = {
        x: np.polyfit(np.log(table["runs"]), np.log(table[x]), 1)[0] for x in ("design", "fit")
    }
    publish(
        {
            "Seconds": list(rows),
            "The largest study": [whole | {"met": ratio < 1 and megabytes < 1000}],
            "Power of the runs": [powers | {"met": powers["design"] <= 2 and powers["fit"] <= 3}],
        }
    )
