"""Runs on the Dask cluster of joblib's backend. Dask is imported on use, as it is an extra."""

import math
import pickle
import queue
import time
import uuid
from collections import Counter
from collections.abc import Mapping
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from functools import partial
from typing import Any

from ._dask_task import SECONDS_BETWEEN_QUESTIONS, Record, task
from ._outcome import Run
from ._scratch import Scratch
from ._workers import POLL_SECONDS, Finished, Job, Workers

_MOST_ERRORS = 3  # of a task itself, as when a worker is closing, or lacks this package
_LEAST_PATIENCE = 60  # seconds without any worker; a nanny restarts one well within that
_CANCELLED = (
    "Dask cancelled the runs, as it does when its client or cluster is closed or restarted. "
    "Start a client, and run the study again on its journal."
)


def is_dask(backend: Any) -> bool:
    """Tell whether this is joblib's Dask backend. It is known by name, to spare the import."""
    return type(backend).__name__ == "DaskDistributedBackend"


class DaskWorkers(Workers):
    """Gives the cluster all the runs at once, since more workers may join it."""

    def __init__(self, backend: Any, job: Job, scratch: Scratch) -> None:
        self._client, self._options = backend.client, backend.submit_kwargs
        self._record, self._scratch = Record(self._client, uuid.uuid4().hex), scratch
        self._record.set(value={"job": pickle.dumps(job), "flags": {}, "runs": {}})
        self._patience = _patience(backend)
        self._runs: dict[int, Run] = {}  # those whose outcome may still come
        self._futures: dict[int, Any] = {}
        self._ended: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._n_errors: Counter[int] = Counter()
        self._is_stopped = False
        self._workers_seen_at = time.monotonic()
        self._n_threads: int = sum(self._client.nthreads().values())
        self._session = ExitStack()
        self._session.enter_context(backend.retrieval_context())  # frees a worker that waits here
        self._session.enter_context(_keeping_restarted_workers(self._client))

    def submit(self, runs: Mapping[int, Run]) -> None:
        """Queue the runs."""
        for key, run in runs.items():
            # A partial, so that Dask does not search the run's labels for the names of tasks.
            call = partial(task, self._record.name, self._scratch, key, run)
            name = f"skrobust-{uuid.uuid4().hex}"
            self._runs[key] = run
            self._futures[key] = self._client.submit(call, key=name, **self._options)
            self._futures[key].add_done_callback(lambda _, key=key: self._ended.put(key))

    def collect(self) -> Finished:
        """Wait briefly, and return the runs that have ended since the last call."""
        if self._is_stopped:
            return self._collect_stragglers()
        try:
            key = self._ended.get(timeout=POLL_SECONDS)
        except queue.Empty:
            self._check_cluster()
            return []
        future = self._futures[key]
        if future.cancelled():
            raise RuntimeError(_CANCELLED)
        if finished := self._take(key, self._record.get("runs", key)):
            return finished
        error = future.exception()
        if type(error).__name__ != "KilledWorker":  # for that, the run counts its own starts
            self._n_errors[key] += 1
            if self._n_errors[key] == _MOST_ERRORS:
                raise error or RuntimeError(_CANCELLED)
        self.submit({key: self._runs[key]})
        return []

    def stop(self) -> None:
        """Cancel the runs that have not started, and end the programs of those that have."""
        self._is_stopped = True
        # A task notes its start before it looks at this flag, so none can start unseen.
        self._record.set("flags", "is_stopped", value=True)
        started = self._record.get("runs")
        unstarted = [key for key in self._runs if str(key) not in started]
        self._client.cancel([self._futures[key] for key in unstarted])
        for key in unstarted:
            del self._runs[key]

    @property
    def n_outstanding(self) -> int:
        """How many runs `collect` may still return."""
        return len(self._runs)

    @property
    def has_news(self) -> bool:
        """Whether a run has ended that `collect` has yet to return."""
        return not self._ended.empty()

    @property
    def capacity(self) -> int:
        """How many threads the cluster's workers had, when it was last asked."""
        return self._n_threads

    def close(self) -> None:
        """Give up on whatever is outstanding, and free the scheduler's memory."""
        with self._session, suppress(Exception):  # the cluster may be gone
            self._futures.clear()  # Dask drops a task that nobody refers to
            self._record.set(value={"flags": {"is_stopped": True}})

    def _take(self, key: int, state: Any) -> Finished:
        if not isinstance(state, bytes):
            return []
        del self._runs[key], self._futures[key]
        return [(key, pickle.loads(state))]

    def _collect_stragglers(self) -> Finished:
        """Take what has finished, and stop waiting for a run whose task or worker has ended."""
        time.sleep(POLL_SECONDS)
        done = {key for key in self._runs if self._futures[key].done()}
        workers = self._client.nthreads()
        finished = []
        for key in list(self._runs):  # read last, so that no outcome can come after it
            state = self._record.get("runs", key)
            finished += self._take(key, state)
            if key in self._runs and (key in done or state[-1] not in workers):
                del self._runs[key]
        return finished

    def _check_cluster(self) -> None:
        now = time.monotonic()
        if now < self._workers_seen_at + SECONDS_BETWEEN_QUESTIONS:
            return
        if self._client.status == "closed":
            raise RuntimeError(_CANCELLED)
        self._n_threads = sum(self._client.nthreads().values())
        if self._n_threads:
            self._workers_seen_at = now
        elif now > self._workers_seen_at + self._patience:
            raise TimeoutError(
                f"The Dask cluster has had no worker for {self._patience:g} s. Add some, and run "
                "the study again on its journal. To wait longer, raise wait_for_workers_timeout "
                "in joblib.parallel_config."
            )


def _keeping_restarted_workers(client: Any) -> AbstractContextManager:
    """Keep a LocalCluster from closing for good a worker that its nanny is restarting.

    The cluster does so if the worker is absent 15 s after a death, even through a later death.
    """
    import dask
    from distributed import LocalCluster

    if not isinstance(client.cluster, LocalCluster):
        return nullcontext()
    return dask.config.set({"distributed.deploy.lost-worker-timeout": "365 days"})


def _patience(backend: Any) -> float:
    """Return how long to wait once all the workers have gone."""
    is_adaptive = getattr(backend.client.cluster, "_adaptive", None) is not None  # it asks for more
    if is_adaptive or not backend.wait_for_workers_timeout:
        return math.inf
    return max(backend.wait_for_workers_timeout, _LEAST_PATIENCE)
