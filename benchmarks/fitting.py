"""Time and error of `Kriging`'s fits, against other packages. It needs the bench extra."""

import itertools
import os
import time

os.environ["RAYON_NUM_THREADS"] = "1"  # egobox's own pool; all are compared on one thread

import numpy as np
import pandas as pd
from peers import Predictor, fit_egobox, fit_scikit_learn, fit_smt, piston_runs
from report import is_quick, publish
from threadpoolctl import threadpool_limits

from skrobust import Kriging


def fit_papers_model(X: np.ndarray, y: np.ndarray) -> Predictor:
    """Fit the paper's model."""
    return Kriging(kernel="gaussian", response_transform=None, random_state=0).fit(X, y).predict


def fit_default_model(X: np.ndarray, y: np.ndarray) -> Predictor:
    """Fit the default model, which tries two richer kernels and a transform of the response."""
    return Kriging(random_state=0).fit(X, y).predict


OURS = {"the paper's": fit_papers_model, "default": fit_default_model}
PEERS = {"scikit-learn": fit_scikit_learn, "egobox": fit_egobox, "SMT": fit_smt}


def measure(n_runs: int, n_seeds: int, test: tuple[np.ndarray, np.ndarray]) -> pd.DataFrame:
    """Return each package's seconds and error, by seed. SMT is slow, and gets one seed."""
    rows = []
    for seed in range(n_seeds):
        X, y = piston_runs(n_runs, seed)
        for name, fit in (OURS | PEERS).items():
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
    for model, peer in itertools.product(OURS, table["seconds"].columns.drop(list(OURS))):
        speed = (table["seconds", peer] / table["seconds", model]).dropna()
        error = (table["error", model] / table["error", peer]).dropna()
        faster, worse = np.exp([np.log(speed).mean(), np.log(error).mean()])
        # The peers all fit the paper's model. The default does more, and has a lower target.
        least_speed = {"scikit-learn": 3}.get(peer, 0) if model == "default" else 5
        rows.append(
            {"runs": n_runs, "model": model, "peer": peer, "seeds": len(speed)}
            | {"times faster": faster, "least": speed.min(), "most": speed.max()}
            | {"error ratio": worse, "our seconds": table["seconds", model].median()}
            | {"met": faster >= least_speed and worse <= 1.1}
        )
    return rows


if __name__ == "__main__":
    with threadpool_limits(1):
        fresh = piston_runs(500, seed=99)
        for fit in OURS.values():
            fit(*piston_runs(20))  # compile
        sizes = [(91, 3), (300, 2)] if is_quick() else [(91, 20), (300, 20)]
        publish({"Fitting the piston": [row for size in sizes for row in compare(*size, fresh)]})
