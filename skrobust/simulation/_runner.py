"""Doing runs so that none is lost and none is done twice."""

import inspect
import os
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any, Self

from .._arguments import check_timeout
from .._curves import SAME_POINTS, curves_in
from .._limits import check_curve_size
from .._progress import announce, progress_bar
from .._typing import FilePath
from ._dispatch import Dispatcher, Keep, Supply
from ._format import Entry, entry_line, header_line, new_entry
from ._journal import Journal
from ._names import ResponseNames
from ._outcome import Choice, Outcome, Run, Simulator
from ._response import Response, names_of, spell_response
from ._signals import Signals, Terminated

CheckRun = Callable[[Run, Response], Any]


class Runner:
    """A context in which batches of runs share one journal and one progress bar."""

    def __init__(
        self,
        simulator: Simulator,
        names: Sequence[str],
        *,
        n_jobs: int | None,
        journal: FilePath | None,
        timeout: float | None,
        progress: bool,
        total: int,
    ) -> None:
        _check_simulator(simulator, names)
        self._names = list(names)
        self._dispatcher = Dispatcher(simulator, n_jobs, check_timeout(timeout))
        # Last, so that no other mistake leaves a trace in the user's file.
        self._journal = None if journal is None else Journal(journal, names)
        self.earlier = list(self._journal.entries) if self._journal else []
        self._fresh: list[Entry] = []
        self._unused: dict[tuple, list[Outcome]] = defaultdict(list)
        self._response_names = ResponseNames()
        self._first: Entry | None = None  # the journal's first success
        for entry in reversed(self.earlier):
            if entry.outcome.response is not None:
                self._unused[self.key(entry.run)].append(entry.outcome)
                self._response_names.admit(entry.outcome.response)
                self._first = entry
        self._check: CheckRun = lambda run, response: None
        self._unsettled_at_check: set[str] | None = None
        self.bar = progress_bar(total, "run", progress)
        self._counts: Counter[str] = Counter()
        # A serial study with a journal has no unsaved runs, and no workers to stop.
        self._signals = Signals(has_cleanup=not (self._dispatcher.is_serial and self._journal))

    def __enter__(self) -> Self:
        self._signals.__enter__()
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        with ExitStack() as stack:
            stack.push(self._signals)
            stack.callback(self.bar.close)
            with self._signals.held():
                self._save_all(error)

    def check_first_run_with(self, check: CheckRun) -> None:
        """Have the responses checked as soon as a run has shown them, here or in the journal."""
        self._check = check
        if self._first and self._first.outcome.response is not None:
            self._check_if_new(self._first.run, self._first.outcome.response)

    def key(self, run: Run) -> tuple:
        """Return what identifies a run: its exact inputs."""
        return tuple(run[name] for name in self._names)

    def forget_earlier(self) -> None:
        """Stop reusing the journal's earlier runs, for a caller that has read them itself."""
        self._unused.clear()

    def run(
        self, runs: Sequence[Run], labels: Sequence[Any], chosen_after: int | None = None
    ) -> list[Outcome]:
        """Return each run's outcome, from the journal if it is there and otherwise by running it.

        Each entry of the journal is used once, so a replicate is run again. If a search chose these
        runs after so many others, the labels are their positions in it.
        """
        outcomes, missing = {}, {}
        for position, run in enumerate(runs):
            if stored := self._unused.get(self.key(run)):
                outcomes[position] = stored.pop()
            else:
                missing[position] = run
        if missing and not outcomes and any(self._unused.values()):
            announce(
                "The journal holds none of these runs, so all will be done. Inputs must match to "
                "the last digit; to resume, stop this and pass the very table that you ran before."
            )
        self.bar.update(len(outcomes))

        def keep(position: int, outcome: Outcome) -> None:
            outcomes[position] = self.keep(runs[position], outcome, labels[position], chosen_after)

        self.stream(missing, keep)
        return [outcomes[position] for position in range(len(runs))]

    def stream(self, runs: Mapping[int, Run], keep: Keep, supply: Supply | None = None) -> None:
        """Do these runs, and then any supply's as workers become free. `keep` must record each."""
        n_done = len(self.earlier) + len(self._fresh)
        self._dispatcher.dispatch(runs, keep, self._signals, n_done, supply)

    def keep(self, run: Run, outcome: Outcome, label: Any, chosen_after: int | None) -> Outcome:
        """Record a run that has ended, and return its outcome with the usual response names."""
        outcome = self._with_same_names(outcome)
        choice = None if chosen_after is None else Choice(chosen_after, label)
        self._fresh.append(new_entry(run, replace(outcome, choice=choice)))
        if self._journal:
            self._journal.save(self._fresh[-1])
        if outcome.is_fatal:
            raise cause_of(outcome, run, label)
        if outcome.response is not None:
            self._check_if_new(run, outcome.response)
        if outcome.error:
            self._counts["failed"] += 1
            self.bar.set_postfix(self._counts, refresh=False)
            if self._counts["failed"] == 1 and not self.bar.disable:
                announce(f"Run {label} failed: {outcome.error}")
        self.bar.update()
        return outcome

    def _with_same_names(self, outcome: Outcome) -> Outcome:
        if outcome.response is None:
            return outcome
        try:
            self._admit(outcome.response)
        except ValueError as error:
            return outcome.refused(error)
        return replace(outcome, response=self._response_names.filled(outcome.response))

    def _admit(self, response: Response) -> None:
        for name, columns in curves_in(names_of(response) or ()).items():
            check_curve_size(name, len(columns))
        if self._response_names.admit(response):
            return
        if change := self._response_names.changed_points(response, "earlier runs"):
            raise ValueError(f"The {change}. {SAME_POINTS} A changed sweep needs a new journal.")
        raise ValueError(
            f"The simulator returned {spell_response(response)}, but earlier runs gave "
            f"{self._response_names}. Every run must give the same response names; use NaN "
            "for one that is missing, and a new journal for a changed simulator."
        )

    def _check_if_new(self, run: Run, response: Response) -> None:
        """Check the first response, and any that shows whether a name is a number or a curve."""
        unsettled = self._response_names.unsettled
        if unsettled == self._unsettled_at_check:
            return
        self._unsettled_at_check = unsettled
        try:
            self._check(run, self._response_names.filled(response))
        except Exception:
            if not unsettled:  # otherwise the goal may suit a curve that has yet to be seen
                raise

    def _save_all(self, error: BaseException | None) -> None:
        """Close the journal. Runs that would otherwise be lost go to a temporary one."""
        trouble = None
        if self._journal:
            with closing(self._journal):
                try:
                    self._journal.save()
                    return
                except (OSError, RuntimeError, ValueError) as caught:
                    trouble = caught
        if not (error or trouble) or not any(each.outcome.has_values for each in self._fresh):
            return
        try:
            note = self._rescue()
        except OSError as caught:
            note = f"The finished runs could not be saved in a temporary file: {caught}."
        if error is None:
            announce(f"{trouble} {note}")
        elif isinstance(error, Terminated):  # the process ends without a traceback
            announce(note)
        else:
            error.add_note(note)

    def _rescue(self) -> str:
        """Write all the runs to a temporary journal, and say where."""
        descriptor, path = tempfile.mkstemp(".jsonl", "skrobust-runs-")
        entries = [*self.earlier, *self._fresh]
        with os.fdopen(descriptor, "wb") as file:
            file.writelines([header_line(self._names), *map(entry_line, entries)])
        return (
            f"The {len(entries)} finished runs are saved. To go on with run_simulator or "
            f"RobustSearch, pass journal={path!r}."
        )


def cause_of(outcome: Outcome, run: Run, label: Hashable) -> BaseException:
    """Return the error behind a failed run, with the run named."""
    cause, where = outcome.cause, f"run {label}, {run}"
    if not isinstance(cause, Exception):
        return RuntimeError(f"{outcome.reason} (in {where})")
    if outcome.is_fatal:
        return type(cause)(f"In {where}: {cause}")
    cause.add_note(f"This happened in {where}.")
    return cause


def _check_simulator(simulator: Simulator, names: Sequence[str]) -> None:
    if not callable(simulator):
        raise TypeError(f"simulator must be a function of one run, got {simulator!r}.")
    if hasattr(simulator, "_check_inputs"):
        simulator._check_inputs(names)
    try:
        # A decorator may supply arguments, so its own signature is the one that counts.
        signature = inspect.signature(simulator, follow_wrapped=False)
    except (TypeError, ValueError):  # compiled functions may have none
        return
    try:
        signature.bind({})
    except TypeError:
        raise TypeError(
            f"simulator must take one argument, a dict of a run's values, but takes {signature}. "
            "If those are your factors, pass lambda run: simulator(**run)."
        ) from None
