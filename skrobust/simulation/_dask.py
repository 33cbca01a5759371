"""Two mends to joblib's Dask backend, in force while our runs are out."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from joblib.parallel import get_active_backend


@contextmanager
def dask_mended() -> Iterator[bool]:
    """Yield whether Dask is the active backend. It is known by name, as it may not be installed."""
    backend = get_active_backend()[0]
    if type(backend).__name__ != "DaskDistributedBackend":
        yield False
        return
    submit, count_workers = backend.submit, backend.effective_n_jobs

    def submit_and_watch(function: Any, callback: Any) -> Any:
        # joblib would wait for ever for a job that Dask gave up on, after it killed its workers.
        future = submit(function, callback)
        future.add_done_callback(lambda done: done.exception() and callback(done.exception()))
        return future

    # With one worker up, joblib would do the runs in this process, and not on the cluster.
    backend.effective_n_jobs = lambda n_jobs: max(count_workers(n_jobs), 2)
    backend.submit = submit_and_watch
    try:
        yield True
    finally:
        backend.submit, backend.effective_n_jobs = submit, count_workers
