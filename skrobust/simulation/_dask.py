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

from joblib import parallel_config

from ._outcome import Outcome, Run
from ._signals import Shield
from ._workers import POLL_SECONDS, Finished, Job, Scratch, Workers, do_run

_MOST_ERRORS = 3  # of a task itself, as when a worker is closing, or lacks this package
_LEAST_PATIENCE = 60  # seconds without any worker; a nanny restarts one well within that
_CANCELLED = (
    "Dask cancelled the runs, as it does when its client or cluster is closed or restarted. "
    "Start a client, and run the study again on its journal."
)

# A run is isolated from its second start, and then cannot kill a worker. By its third, other runs
# must be doing so, and all are isolated. Five is one more than Dask itself allows.
_STARTS_BEFORE_ISOLATING_ALL, _MOST_STARTS = 3, 5
SECONDS_BETWEEN_QUESTIONS = 1.0  # to the scheduler, from each of perhaps a thousand workers

_SHIELD = Shield()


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


class Record:
    """One batch's place in the scheduler's metadata.

    It holds the pickled ``job``; ``flags``; and under ``runs``, for each run that has
    started, the workers on which it did so or, once it has ended, its pickled outcome.

    Dask takes tasks to be pure and cheap to repeat: it keeps a result on its worker, computes it
    again if that dies, and discards that of a cancelled task. So each batch has a record in the
    scheduler's metadata. A task notes there that it has started, and leaves its outcome there
    before it returns.
    """

    def __init__(self, client: Any, name: str) -> None:
        self._client, self.name = client, name

    def get(self, *path: Any) -> Any:
        return self._client.get_metadata(["skrobust", self.name, *map(str, path)], None)

    def set(self, *path: Any, value: Any) -> None:
        self._client.set_metadata(["skrobust", self.name, *map(str, path)], value)


class _SchedulerOf:
    """A client's two calls for metadata, over a worker's own connection.

    A real client in each worker would print errors when the cluster closes.
    """

    def __init__(self, worker: Any) -> None:
        from distributed.utils import sync

        self._scheduler, self._call = worker.scheduler, partial(sync, worker.loop)

    def get_metadata(self, keys: list[str], default: Any) -> Any:
        return self._call(self._scheduler.get_metadata, keys=keys, default=default)

    def set_metadata(self, keys: list[str], value: Any) -> None:
        self._call(self._scheduler.set_metadata, keys=keys, value=value)


class _StopFlag:
    """Tells whether the study has stopped, without asking the scheduler too often."""

    def __init__(self, record: Record) -> None:
        self._record, self._asked_at = record, time.monotonic()

    def __call__(self) -> bool:
        if time.monotonic() < self._asked_at + SECONDS_BETWEEN_QUESTIONS:
            return False
        self._asked_at = time.monotonic()
        with suppress(OSError):  # a passing fault in the network must not end a long run
            return bool(self._record.get("flags", "is_stopped"))
        return False


def task(name: str, scratch: Scratch, key: int, run: Run) -> None:
    """Do a run in a worker, and leave its outcome with the scheduler."""
    from distributed import get_worker

    worker = get_worker()
    if worker.nanny:  # or Ctrl-C is meant for this very worker
        worker.loop.add_callback(_SHIELD.install)
    # The simulator's own use of joblib goes to the cluster too.
    with _SHIELD.over_a_run(), parallel_config(backend="dask"):
        _do_once(Record(_SchedulerOf(worker), name), scratch, worker.address, key, run)


def _do_once(record: Record, scratch: Scratch, address: str, key: int, run: Run) -> None:
    """Do a run, unless it is done already or the study has stopped."""
    state = record.get("runs", key)
    if isinstance(state, bytes):
        return
    starts = [*(state or ()), address]
    record.set("runs", key, value=starts)
    if len(starts) == _STARTS_BEFORE_ISOLATING_ALL:
        record.set("flags", "is_isolated", value=True)
    job, flags = record.get("job"), record.get("flags")
    if flags.get("is_stopped"):
        return
    outcome: Outcome | None
    if len(starts) > _MOST_STARTS:
        cause = RuntimeError(f"The run's worker died each of the {_MOST_STARTS} times it started.")
        outcome = Outcome.of_error(cause, 0.0)
    else:
        is_isolated = len(starts) > 1 or flags.get("is_isolated", False)
        try:
            outcome = do_run(pickle.loads(job), scratch, key, run, is_isolated, _StopFlag(record))
        except KeyboardInterrupt as interrupt:  # the simulator's own, which would close the worker
            outcome = Outcome.of_error(interrupt, 0.0, is_fatal=True)
    if outcome:
        record.set("runs", key, value=pickle.dumps(outcome))
