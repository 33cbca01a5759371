"""The interface of whatever does the runs: this thread, joblib's workers, or a Dask cluster."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple

from ._isolation import attempt_in_isolation
from ._outcome import Outcome, Run, Simulator, attempt
from ._packing import Packed, attempt_packed
from ._processes import Stopped, stopping_when
from ._scratch import Scratch

Finished = list[tuple[int, Outcome]]  # each run's key and outcome

POLL_SECONDS = 0.1  # the longest wait in `collect`, and so the longest that a signal is put off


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
