"""The time of an asynchronous search over that of batches, on four workers that really wait.

The studies run side by side, as they mostly sleep. ``rounds.py`` has the regret, on more problems.
"""

import time
from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, parallel_config
from report import is_quick, publish
from suite import problem_for

from skrobust import RobustSearch

N_WORKERS, MOST_RATIO = 4, 0.7
SHORTEST = 0.02 if is_quick() else 3.0  # seconds, which is ten times that of choosing a run
N_SIDE_BY_SIDE = 8
# Each maps a uniform number to a run time from 1 to 10.
RUN_TIMES: dict[str, Callable[[float], float]] = {
    "log-uniform": lambda u: 10**u,
    "one in four slow": lambda u: 10 if u < 0.25 else 1,
}


def study(name: str, run_times: str, seed: int, asynchronous: bool) -> dict:
    """Time one search. Both kinds get the same run times, in the order in which runs start."""
    problem = problem_for(name, seed)
    durations = [SHORTEST * RUN_TIMES[run_times](u) for u in np.random.default_rng(seed).random(99)]
    waits = iter(durations)

    def simulator(run: dict) -> float:
        time.sleep(next(waits))
        return problem.simulator(run)

    options = {"n_runs": problem.n_runs, "n_jobs": N_WORKERS, "progress": False}
    search = RobustSearch(problem.factors, simulator, problem.objective, **options)
    search.set_params(batch_size=N_WORKERS, asynchronous=asynchronous, random_state=seed)
    with parallel_config(backend="threading"):
        RobustSearch(problem.factors, problem.simulator, problem.objective, n_runs=16).fit()  # warm
        started = time.perf_counter()
        search.fit()
    return {
        "run times": run_times,
        "asynchronous": asynchronous,
        "seconds": time.perf_counter() - started,
        "never idle": sum(durations[: problem.n_runs]) / N_WORKERS,
        "regret": problem.regret(search.result_.setting),
    }


if __name__ == "__main__":
    cases = product(["lr_circuit"], RUN_TIMES, range(1 if is_quick() else 10), (False, True))
    results = pd.DataFrame(Parallel(N_SIDE_BY_SIDE)(delayed(study)(*case) for case in cases))
    rows = []
    for run_times, own in results.groupby("run times"):
        batches, free = (own[own["asynchronous"] == each] for each in (False, True))
        ratios = free["seconds"].to_numpy() / batches["seconds"].to_numpy()
        ratio = free["seconds"].sum() / batches["seconds"].sum()
        row = {"run times": run_times, "time": ratio, "from": ratios.min(), "to": ratios.max()}
        row["if never idle"] = free["never idle"].sum() / batches["seconds"].sum()
        row |= {"regret": free["regret"].mean(), "of batches": batches["regret"].mean()}
        rows.append(row | {"met": ratio <= MOST_RATIO})
    publish({"Asynchronous over batches of four": rows})
