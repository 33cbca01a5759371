"""The interface of whatever does the runs: this thread, joblib's workers, or a Dask cluster."""

import pickle
import shutil
import subprocess
import sys
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ._outcome import Outcome, Run, Simulator, attempt
from ._packing import Packed, attempt_packed
from ._processes import Stopped, describe_exit, stopping_when, supervised

_CHILD = Path(__file__).with_name("_child.py")
_MOST_STARTUP_SECONDS = 300  # imports from a busy network drive can take minutes
_STARTUP_POLL_SECONDS = 0.005  # the error in when the timeout starts

Finished = list[tuple[int, Outcome]]  # each run's key and outcome

POLL_SECONDS = 0.1  # the longest wait in `collect`, and so the longest that a signal is put off


class Scratch:
    """Holds the signal to stop, and each outcome from the moment that its run ends.

    Sending an outcome back takes milliseconds, in which the worker may be killed. Writing it here
    takes a fraction of one. On another machine the folder does not exist, and nothing is kept.
    """

    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="skrobust-batch-"))

    def stop(self) -> None:
        """Tell the workers that the study has stopped."""
        with suppress(OSError):
            (self.folder / "stop").touch()

    def is_stopped(self) -> bool:
        """Tell whether the study has stopped."""
        return (self.folder / "stop").exists()

    def leave(self, key: int, outcome: Outcome) -> None:
        """Keep an outcome that is about to be sent."""
        with suppress(OSError):
            (self.folder / str(key)).write_bytes(pickle.dumps(outcome))

    def find(self, key: int) -> Outcome | None:
        """Return a run's outcome, if it was left here whole."""
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            return pickle.loads((self.folder / str(key)).read_bytes())
        return None

    def remove(self) -> None:
        """Delete the folder."""
        shutil.rmtree(self.folder, ignore_errors=True)


def attempt_in_isolation(simulator: Packed, run: Run, timeout: float | None) -> Outcome:
    """Call the simulator in a fresh interpreter. The timeout starts once its imports are done."""
    # Not multiprocessing: Dask's workers are daemons, which may have no such children.
    with tempfile.TemporaryDirectory(prefix="skrobust-") as name:
        folder, job = Path(name), pickle.dumps(partial(attempt_packed, simulator, run))
        (folder / "job").write_bytes(pickle.dumps((sys.path, job)))
        command = [sys.executable, "-P", str(_CHILD), name]
        with supervised(command, stdin=subprocess.DEVNULL) as child:
            deadline = time.monotonic() + _MOST_STARTUP_SECONDS
            while not (folder / "started").exists() and time.monotonic() < deadline:
                if child.wait(_STARTUP_POLL_SECONDS) is not None:
                    break
            started = time.perf_counter()
            code, seconds = child.wait(timeout), time.perf_counter() - started
        if (folder / "outcome").exists():
            return pickle.loads((folder / "outcome").read_bytes())
    if code is None:
        return Outcome.of_error(TimeoutError(f"The run took more than {timeout} s."), seconds)
    return Outcome.of_error(RuntimeError(f"The run's process {describe_exit(code)}."), seconds)


class Workers(ABC):
    """Does one batch of runs. Each outcome is handed over once, even after `stop`."""

    @abstractmethod
    def submit(self, runs: Mapping[int, Run]) -> None:
        """Queue the runs."""

    @abstractmethod
    def collect(self) -> Finished:
        """Wait briefly, and return the runs that have ended since the last call."""

    @abstractmethod
    def stop(self) -> None:
        """Start no more runs, and end those under way wherever that can be done."""

    @property
    @abstractmethod
    def n_outstanding(self) -> int:
        """How many runs `collect` may still return."""

    @property
    @abstractmethod
    def has_news(self) -> bool:
        """Whether a run has ended that `collect` has yet to return."""

    @property
    @abstractmethod
    def capacity(self) -> int:
        """How many runs can go at once."""

    @abstractmethod
    def close(self) -> None:
        """Give up on whatever is outstanding, and release the workers."""


class Job(NamedTuple):
    """What all the runs of a batch share. The simulator is packed if it leaves the process."""

    simulator: Simulator | Packed
    timeout: float | None

    def labelled(self, number: int) -> "Job":
        """Return the job of one batch, or of one run in it, whose draws no other repeats."""
        if not isinstance(self.simulator, Packed):
            return self
        return self._replace(simulator=self.simulator.labelled(number))

    def attempt(self, run: Run, is_isolated: bool = False) -> Outcome:
        """Do one run from this thread."""
        if not isinstance(self.simulator, Packed):
            return attempt(self.simulator, run)
        if is_isolated or self.timeout is not None:
            return attempt_in_isolation(self.simulator, run, self.timeout)
        return attempt_packed(self.simulator, run)


def do_run(
    job: Job,
    scratch: Scratch,
    key: int,
    run: Run,
    is_isolated: bool,
    is_stopped: Callable[[], bool],
) -> Outcome | None:
    """Do one run in a worker, or return None if the study stops it first.

    If a worker finished this run and then died, the outcome that it left is returned instead.
    """
    if (outcome := scratch.find(key)) is None:
        with suppress(Stopped), stopping_when(is_stopped):
            outcome = job.labelled(key).attempt(run, is_isolated)
            scratch.leave(key, outcome)
    return outcome
