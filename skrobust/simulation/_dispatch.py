"""Spreading runs over joblib's workers, and going on when one dies."""

import warnings
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from typing import Any

from joblib import Parallel, delayed

from ._dask import dask_mended
from ._isolation import attempt_in_isolation
from ._outcome import Outcome, Run, Simulator, attempt

_MOST_FRUITLESS_RESTARTS = 2


def dispatch(
    simulator: Simulator, runs: Mapping[int, Run], n_jobs: int | None, timeout: float | None
) -> Generator[tuple[int, Outcome], None, None]:
    """Yield each run's key and outcome as soon as it ends."""
    waiting, is_isolated, n_fruitless = dict(runs), timeout is not None, 0
    while waiting:
        jobs = [
            delayed(_job)(key, simulator, run, is_isolated, timeout) for key, run in waiting.items()
        ]
        try:
            with _results_of(jobs, n_jobs) as results:
                for key, outcome in results:
                    del waiting[key]
                    n_fruitless = 0
                    yield key, outcome
        except Exception as error:
            n_fruitless += 1
            if not _is_dead_worker(error) or n_fruitless > _MOST_FRUITLESS_RESTARTS:
                raise
            # Nothing says which run killed the worker. Isolated, it can only kill itself.
            is_isolated = True


@contextmanager
def _results_of(jobs: list[Any], n_jobs: int | None) -> Iterator[Any]:
    with dask_mended() as is_dask:
        # Without batches, no finished run waits in a worker's memory for another to end. A cluster
        # is given all the jobs, since more workers may join it.
        ahead = "all" if is_dask else "2 * n_jobs"
        parallel = Parallel(
            n_jobs, batch_size=1, pre_dispatch=ahead, return_as="generator_unordered"
        )
        results = parallel(iter(jobs))
        try:
            yield results
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib's, about cancelled jobs
                results.close()


def _job(
    key: int, simulator: Simulator, run: Run, is_isolated: bool, timeout: float | None
) -> tuple[int, Outcome]:
    return key, attempt_in_isolation(simulator, run, timeout) if is_isolated else attempt(
        simulator, run
    )


def _is_dead_worker(error: Exception) -> bool:
    # Dask's error is known by name, since Dask need not be installed.
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"
