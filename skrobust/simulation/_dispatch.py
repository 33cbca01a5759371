"""Choosing where runs are done, and saving every outcome even if a batch is interrupted."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any, Protocol

from joblib.parallel import LokyBackend, MultiprocessingBackend, get_active_backend

from .._progress import announce
from ._dask import DaskWorkers, is_dask
from ._joblib import JoblibWorkers, shares_memory
from ._outcome import Outcome, Run, Simulator
from ._packing import pack
from ._signals import Signals
from ._workers import Job, Scratch, Workers

Keep = Callable[[int, Outcome], None]

_SECONDS_BEFORE_NOTICE = 2  # by then, all that can be ended has been
# While runs are being chosen, one that has ended waits no longer than this to be recorded. Most
# choices are quicker, and are then spared the wait for a thread to end.
_SECONDS_UNRECORDED = 0.5


class Supply(Protocol):
    """Gives further runs while others are under way."""

    def n_wanted(self, capacity: int) -> int:
        """Return how many runs are due now, if so many can go at once."""

    def choose(self, count: int) -> Mapping[int, Run]:
        """Return that many, under new keys. Meanwhile another thread may keep outcomes."""


class Dispatcher:
    """Does runs where `n_jobs` and joblib's active backend say.

    An unsuitable backend, or a simulator that cannot be pickled, is refused before any run.
    """

    def __init__(self, simulator: Simulator, n_jobs: int | None, timeout: float | None) -> None:
        backend, n_workers = choose_backend(n_jobs)
        # Even a cluster with one worker is where the user wants the runs done.
        self.is_serial = n_workers == 1 and not is_dask(backend)
        is_sent = timeout is not None or not (self.is_serial or shares_memory(backend))
        self._job = Job(pack(simulator) if is_sent else simulator, timeout)
        self._start: Callable[[Job, Scratch], Workers] = (
            partial(DaskWorkers, backend)
            if is_dask(backend)
            else partial(JoblibWorkers, backend, n_workers)
        )

    def dispatch(
        self,
        runs: Mapping[int, Run],
        keep: Keep,
        signals: Signals,
        n_done: int,
        supply: Supply | None = None,
    ) -> None:
        """Do the runs, and call `keep` with each one's key and outcome as soon as it ends.

        A `supply` adds runs until it wants no more and all have ended. `n_done` counts the
        study's earlier runs, whose random draws these must not repeat.
        """
        job = self._job.labelled(n_done)
        if not self.is_serial and (runs or (supply and supply.n_wanted(1))):
            self._on_workers(job, runs, keep, signals, supply)
            return
        _in_turn(job, runs, keep, signals)
        while supply and (count := supply.n_wanted(1)):
            _in_turn(job, supply.choose(count), keep, signals)

    def _on_workers(
        self, job: Job, runs: Mapping[int, Run], keep: Keep, signals: Signals, supply: Supply | None
    ) -> None:
        unkept, scratch = set[int](), Scratch()

        def submit(runs: Mapping[int, Run]) -> None:
            with signals.held():
                unkept.update(runs)
                workers.submit(runs)

        def keep_once(key: int, outcome: Outcome) -> None:
            unkept.remove(key)
            keep(key, outcome)

        def keep_late(key: int, outcome: Outcome | None) -> None:
            # A failure now may be the signal's doing. And the first error is the one to report.
            if outcome and not outcome.error:
                with suppress(Exception):
                    keep_once(key, outcome)

        try:
            with closing(self._start(job, scratch)) as workers:
                try:
                    submit(runs)
                    _run_to_completion(workers, submit, keep_once, signals, supply)
                except BaseException:
                    with suppress(Exception):
                        _wind_down(workers, keep_late, signals)
                    raise
        finally:
            with signals.held():
                for key in sorted(unkept):  # a worker may have died with its result
                    keep_late(key, scratch.find(key))
                scratch.remove()


def _in_turn(job: Job, runs: Mapping[int, Run], keep: Keep, signals: Signals) -> None:
    for key, run in runs.items():
        outcome = job.labelled(key).attempt(run)
        signals.raise_if_terminated()  # a simulator's bare except may have caught it
        with signals.held():
            keep(key, outcome)


def _run_to_completion(
    workers: Workers,
    submit: Callable[[Mapping[int, Run]], None],
    keep: Keep,
    signals: Signals,
    supply: Supply | None,
) -> None:
    while (count := supply.n_wanted(workers.capacity) if supply else 0) or workers.n_outstanding:
        if supply and count and not workers.has_news:  # which the choice should know of
            with _collecting_meanwhile(workers, keep, signals):
                runs = supply.choose(count)
            submit(runs)
        else:
            with signals.held():
                _keep_ended(workers, keep)


def _keep_ended(workers: Workers, keep: Keep) -> None:
    for key, outcome in workers.collect():
        keep(key, outcome)


@contextmanager
def _collecting_meanwhile(workers: Workers, keep: Keep, signals: Signals) -> Iterator[None]:
    """Keep outcomes from a thread, so that a crash during a long choice loses no finished run."""
    is_over, errors = threading.Event(), list[BaseException]()

    def collect() -> None:
        is_over.wait(_SECONDS_UNRECORDED)
        try:
            while workers.n_outstanding and not is_over.is_set():
                _keep_ended(workers, keep)
        except BaseException as error:
            errors.append(error)

    thread = threading.Thread(target=collect, daemon=True)
    try:
        with signals.held():
            thread.start()
        yield
    finally:
        with signals.held():
            is_over.set()
            thread.join()
    if errors:
        raise errors[0]


def _wind_down(workers: Workers, keep: Keep, signals: Signals) -> None:
    """Stop the workers, and keep the runs that finish nonetheless."""
    with signals.held():
        workers.stop()
    notice_at: float | None = time.monotonic() + _SECONDS_BEFORE_NOTICE
    while workers.n_outstanding and time.monotonic() < signals.deadline:
        with signals.held():
            _keep_ended(workers, keep)
        if notice_at and time.monotonic() > notice_at and workers.n_outstanding:
            notice_at = None
            announce(
                f"Waiting for {workers.n_outstanding} run(s) that cannot be ended, to keep their "
                "results. Press Ctrl-C to give them up."
            )


def choose_backend(n_jobs: int | None) -> tuple[Any, int]:
    """Return joblib's backend, and how many runs it takes at once."""
    backend, configured = get_active_backend()
    wanted = configured if n_jobs is None else n_jobs
    try:
        count = backend.default_n_jobs if wanted is None else int(wanted)
    except (TypeError, ValueError):
        count = 0
    if count == 0:
        raise ValueError(f"n_jobs must be None, or a whole number other than 0; got {n_jobs!r}.")
    if isinstance(backend, MultiprocessingBackend):  # its pool waits for ever if a worker dies
        backend = LokyBackend(nesting_level=backend.nesting_level)
    n_workers = backend.effective_n_jobs(count)
    if n_workers != 1 and not backend.supports_retrieve_callback:
        raise ValueError(
            f"joblib's {type(backend).__name__} cannot report each run as it ends, so finished "
            "runs could be lost. Use the loky, threading or dask backend."
        )
    return backend, n_workers
