"""What `run_simulator` with a journal costs, against plain joblib."""

import tempfile
import time
from pathlib import Path

from joblib import Parallel, delayed
from report import median_seconds, publish

from skrobust import run_simulator


def journalled(seconds: float, n_runs: int, n_jobs: int) -> None:
    """Run a simulator that only waits, on a fresh journal."""
    with tempfile.TemporaryDirectory() as folder:
        options = {"n_jobs": n_jobs, "journal": Path(folder, "runs"), "progress": False}
        run_simulator(lambda run: time.sleep(seconds) or 0, {"x": range(n_runs)}, **options)


def overhead(n_jobs: int) -> dict:
    """Compare the two on runs of 0.1 s."""
    n_runs = 20 * n_jobs
    plain = median_seconds(
        lambda: Parallel(n_jobs)(delayed(time.sleep)(0.1) for _ in range(n_runs)), 3
    )
    added = median_seconds(lambda: journalled(0.1, n_runs, n_jobs), 3) / plain - 1
    return {"n_jobs": n_jobs, "share added": added, "met": added < 0.1}


def growth(n_jobs: int) -> dict:
    """Compare 10,000 instant runs with 1,000. Linear growth is a ratio of 10; allow for jitter."""
    few = median_seconds(lambda: journalled(0, 1000, n_jobs), 3)
    ratio = median_seconds(lambda: journalled(0, 10_000, n_jobs), 1) / few
    return {"n_jobs": n_jobs, "ms a run": few, "10,000 over 1,000": ratio, "met": ratio < 12}


if __name__ == "__main__":
    publish({"Runs of 0.1 s": [overhead(1), overhead(2)], "Instant runs": [growth(1), growth(2)]})
