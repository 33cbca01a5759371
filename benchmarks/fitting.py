"""Time and error of fitting the paper's model, against other packages. It needs the bench extra."""

import os
import time

os.environ["RAYON_NUM_THREADS"] = "1"  # egobox's own pool; all are compared on one thread

import numpy as np
import pandas as pd
from peers import Predictor, fit_egobox, fit_scikit_learn, fit_smt, piston_runs
from report import is_quick, publish
from threadpoolctl import threadpool_limits

from skrobust import Kriging


def fit_ours(X: np.ndarray, y: np.ndarray) -> Predictor:
    """Fit the paper's model."""
    return Kriging(kernel="gaussian", response_transform=None, random_state=0).fit(X, y).predict


FITTERS = {
    "skrobust": fit_ours,
    "scikit-learn": fit_scikit_learn,
    "egobox": fit_egobox,
    "SMT": fit_smt,
}


def measure(n_runs: int, n_seeds: int, test: tuple[np.ndarray, np.ndarray]) -> pd.DataFrame:
    """Return each package's seconds and error, by seed. SMT is slow, and gets one seed."""
    rows = []
    for seed in range(n_seeds):
        X, y = piston_runs(n_runs, seed)
        for name, fit in FITTERS.items():
            if name != "SMT" or (seed == 0 and not is_quick()):
                started = time.perf_counter()
                predict = fit(X, y)
                seconds = time.perf_counter() - started
                error = np.sqrt(np.mean((predict(test[0]).ravel() - test[1]) ** 2)) / test[1].std()
                rows.append({"package": name, "seed": seed, "seconds": seconds, "error": error})
    return pd.DataFrame(rows)


def compare(n_runs: int, n_seeds: int, test: tuple[np.ndarray, np.ndarray]) -> list[dict]:
    """Return the geometric means of ratios on the same data, with the range of the speed-up."""
    table = measure(n_runs, n_seeds, test).pivot(index="seed", columns="package")
    rows = []
    for peer in table["seconds"].columns.drop("skrobust"):
        speed = (table["seconds", peer] / table["seconds", "skrobust"]).dropna()
        error = (table["error", "skrobust"] / table["error", peer]).dropna()
        faster, worse = np.exp([np.log(speed).mean(), np.log(error).mean()])
        rows.append(
            {"runs": n_runs, "peer": peer, "seeds": len(speed), "times faster": faster}
            | {"least": speed.min(), "most": speed.max(), "error ratio": worse}
            | {
                "our seconds": table["seconds", "skrobust"].median(),
                "met": faster >= 5 and worse <= 1.1,
            }
        )
    return rows


if __name__ == "__main__":
    with threadpool_limits(1):
        fresh = piston_runs(500, seed=99)
        fit_ours(*piston_runs(20))  # compile
        sizes = [(91, 3), (300, 2)] if is_quick() else [(91, 20), (300, 20)]
        publish({"Fitting the piston": [row for size in sizes for row in compare(*size, fresh)]})
