"""Runs on joblib's threads or processes, going on when a worker dies.

``Parallel`` sets the backend up, but we submit to it ourselves, through joblib's interface for
backends. On an error or an interrupt, ``Parallel`` drops results that have already come back.
"""

import queue
import time
from collections import deque
from collections.abc import Mapping
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack
from typing import Any

from joblib import Parallel, delayed
from joblib.parallel import BatchedCalls, LokyBackend

from ._outcome import Run
from ._packing import Packed
from ._workers import POLL_SECONDS, Finished, Job, Scratch, Workers, do_run

_MOST_FRUITLESS_RESTARTS = 2  # isolated runs cannot kill workers, so then something else does
_SECONDS_TO_STOP = 0.5  # for workers to end their programs and send what is done


class JoblibWorkers(Workers):
    """Gives each worker one run at a time, so that a crash cannot lose a finished run as well."""

    def __init__(self, backend: Any, n_workers: int, job: Job, scratch: Scratch) -> None:
        if isinstance(backend, LokyBackend) and isinstance(job.simulator, Packed):
            job = job._replace(simulator=job.simulator.mapped(scratch.folder))
        self._backend, self._n_workers, self._job, self._scratch = backend, n_workers, job, scratch
        self._waiting: deque[tuple[int, Run]] = deque()
        self._under_way: dict[int, Run] = {}
        self._ended: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
        self._is_isolated = self._is_broken = False
        self._n_fruitless, self._stopped_at = 0, 0.0
        self._session = ExitStack()
        self._open()

    def submit(self, runs: Mapping[int, Run]) -> None:
        """Queue the runs, and start those for which a worker is free."""
        self._waiting.extend(runs.items())
        self._fill()

    def collect(self) -> Finished:
        """Wait briefly, and return the runs that have ended since the last call."""
        if self._is_broken and not (self._under_way or self._stopped_at):
            self._restart()
        self._fill()
        try:
            key, reply = self._ended.get(timeout=POLL_SECONDS)
        except queue.Empty:
            is_overdue = self._stopped_at and time.monotonic() > self._stopped_at + _SECONDS_TO_STOP
            if is_overdue and not shares_memory(self._backend):
                self._under_way.clear()  # `close` kills their processes
            return []
        return self._read(key, reply)

    def stop(self) -> None:
        """Start no more runs, and end those under way. Only Python code in a thread goes on."""
        self._waiting.clear()
        self._stopped_at = time.monotonic()
        self._scratch.stop()

    @property
    def n_outstanding(self) -> int:
        """How many runs `collect` may still return."""
        return len(self._waiting) + len(self._under_way)

    @property
    def has_news(self) -> bool:
        """Whether a run has ended that `collect` has yet to return."""
        return not self._ended.empty()

    @property
    def capacity(self) -> int:
        """How many runs can go at once."""
        return self._n_workers

    def close(self) -> None:
        """Give up on whatever is outstanding, and release the workers."""
        with self._session:
            if self._under_way and shares_memory(self._backend):
                time.sleep(_SECONDS_TO_STOP)  # for abandoned threads to see the stop

    def _open(self) -> None:
        self._session.enter_context(Parallel(self._n_workers, backend=self._backend))
        self._backend.start_call()
        self._session.callback(self._backend.stop_call)
        self._session.callback(self._abort_if_stopped)

    def _fill(self) -> None:
        while self._waiting and len(self._under_way) < self._n_workers and not self._is_broken:
            key, run = self._waiting[0]
            options = self._is_isolated, self._scratch.is_stopped
            call = delayed(do_run)(self._job, self._scratch, key, run, *options)
            try:
                self._backend.submit(
                    BatchedCalls([call], self._backend.get_nested_backend()),
                    callback=lambda reply, key=key: self._ended.put((key, reply)),
                )
            except BrokenExecutor:
                self._is_broken = True
            else:
                self._under_way[key] = self._waiting.popleft()[1]

    def _read(self, key: int, reply: Any) -> Finished:
        if (run := self._under_way.pop(key, None)) is None:
            return []
        try:
            (outcome,) = self._backend.retrieve_result_callback(reply)
        except BaseException as error:
            if self._stopped_at:  # the same signal may have reached the workers
                return []
            if not isinstance(error, BrokenExecutor):
                raise
            if self._n_fruitless == _MOST_FRUITLESS_RESTARTS:
                raise
            self._waiting.appendleft((key, run))
            self._is_broken = True
            return []
        self._n_fruitless = 0
        return [] if outcome is None else [(key, outcome)]

    def _restart(self) -> None:
        # Nothing says which run killed the worker. Isolated, it can only kill itself.
        self._is_isolated, self._is_broken = True, False
        self._n_fruitless += 1
        self._session.close()
        self._open()

    def _abort_if_stopped(self) -> None:
        # Even if all are idle: one that the signal reached may have died holding their queue's
        # lock, and the others would then wait for ever.
        if self._stopped_at:
            self._backend.abort_everything(ensure_ready=False)


def shares_memory(backend: Any) -> bool:
    """Tell whether the backend's workers are threads of this process."""
    return getattr(backend, "supports_sharedmem", False)
