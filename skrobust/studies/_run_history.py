"""The runs of a search so far, wherever they came from."""

import math
from collections import Counter
from collections.abc import Collection, Hashable, Iterable

import numpy as np
import pandas as pd

from .._curves import SAME_POINTS, changed_points, curves_in, spell_names
from .._typing import Floats
from ..factors._space import FactorSpace
from ..simulation._format import Entry
from ..simulation._journal import tabulate
from ..simulation._names import with_curves_filled
from ..simulation._outcome import Outcome, Run
from ..simulation._response import Response, names_of, spell_response
from ..simulation._run import as_runs, failures_of
from ..simulation._runner import Runner
from ._run_table import NO_RESPONSE


class RunHistory:
    """Keeps runs and outcomes in order, and replays a journal without wasting any of it.

    A search with the same settings asks for the same runs again, and the journal answers. Once it
    asks for others, as with a larger budget, all the journal's remaining runs are taken in at once.
    """

    def __init__(self, space: FactorSpace, runner: Runner) -> None:
        self._space, self._runner = space, runner
        self.runs: list[Run] = []
        self.outcomes: list[Outcome] = []
        self._needed: list[str] = []
        self._waiting = self._last_attempts(runner.earlier)
        runner.forget_earlier()
        if self._waiting:  # a run that these factors cannot hold fails now
            space.read([entry.run for entry in self._waiting], what="the journal")

    def __len__(self) -> int:
        return len(self.runs)

    def require(self, names: Iterable[Hashable]) -> None:
        """Count a run as failed if it has none of these responses, whatever others it has.

        A name may be a column's, or that of a whole curve.
        """
        self._needed = [name for name in names if isinstance(name, str)]
        self._waiting = self._last_attempts(self._waiting)

    @property
    def judged(self) -> list[Outcome]:
        """The outcomes, as they would be without the responses that are not needed."""
        return list(map(self._judge, self.outcomes))

    @property
    def X(self) -> pd.DataFrame:
        """The runs, as users see them."""
        return self._space.present(self.coded)

    @property
    def coded(self) -> Floats:
        """The runs as floats."""
        if not self.runs:
            return np.empty((0, len(self._space.names)))
        return self._space.read(self.runs).to_numpy()

    @property
    def y(self) -> pd.Series | pd.DataFrame:
        """The responses, with NaN for failed runs."""
        responses = tabulate(self.outcomes, pd.RangeIndex(len(self)))
        responses.attrs["failures"] = failures_of(self.judged, range(len(self)))
        return responses

    def add_existing(self, runs: Floats, responses: pd.DataFrame, is_named: bool) -> None:
        """Take in the user's own runs. The journal's copies of them are not counted again."""
        for run, row in zip(
            as_runs(self._space.present(runs)), responses.to_dict("records"), strict=True
        ):
            values = {str(name): y if np.isfinite(y) else np.nan for name, y in row.items()}
            response = values if is_named else values.popitem()[1]
            is_failed = not np.isfinite(list(row.values())).any()
            self._take(run)
            self.runs.append(run)
            self.outcomes.append(Outcome(error=NO_RESPONSE) if is_failed else Outcome(response))

    def add(self, runs: list[Run], outcomes: list[Outcome]) -> None:
        """Take in runs that have ended."""
        self.runs += runs
        self.outcomes += outcomes
        self._reconcile_names()

    def request(self, runs: Floats, retry_failed: bool = False, is_chosen: bool = False) -> bool:
        """Do these runs, or return False and take in the others that the journal holds instead."""
        batch = as_runs(self._space.present(runs))
        asked = Counter(map(self._runner.key, batch))
        held = Counter(self._runner.key(entry.run) for entry in self._waiting)
        if held - asked and asked - held:
            self.take_the_rest()
            return False
        known = [self._take(run) for run in batch]
        known = [
            None if each and retry_failed and self._judge(each).error else each for each in known
        ]
        missing = [position for position, each in enumerate(known) if each is None]
        self._runner.bar.update(len(batch) - len(missing))
        positions, chosen_after = [len(self) + i for i in missing], len(self) if is_chosen else None
        done = iter(self._runner.run([batch[i] for i in missing], positions, chosen_after))
        self.add(batch, [each or next(done) for each in known])
        return True

    @property
    def n_in_journal(self) -> int:
        """How many of the journal's runs are still to be taken in."""
        return len(self._waiting)

    def steps_in_journal(self) -> list[int]:
        """Return how many runs had finished, each time that some of those were chosen."""
        choices = (entry.outcome.choice for entry in self._waiting)
        return sorted({each.chosen_after for each in choices if each})

    def take_the_rest(self, is_sorted: bool = False) -> None:
        """Take in whatever the journal still holds; if asked, in the order that a search noted."""
        entries, self._waiting = self._waiting, []
        if is_sorted and all(entry.outcome.choice for entry in entries):
            entries.sort(key=lambda entry: entry.outcome.choice or ())
        self._runner.bar.update(len(entries))
        self.add([entry.run for entry in entries], [entry.outcome for entry in entries])

    def resume(self, design: Floats, n_runs: int) -> Floats:
        """Take in the whole journal, and return the runs of a starting design that are still due.

        Those that failed are tried again, unless the search had ended. If the journal began with
        another design, no others are due.
        """
        key, has_steps = self._runner.key, bool(self.steps_in_journal())
        keys = list(map(key, as_runs(self._space.present(design)) if len(design) else []))
        held = {key(entry.run) for entry in self._waiting if not entry.outcome.choice}
        if has_steps and len(self) + len(self._waiting) >= n_runs:
            keys = []
        elif not held <= set(keys):
            keys = [each if each in held else () for each in keys]
        self._waiting = [
            entry
            for entry in self._waiting
            if not (key(entry.run) in keys and self._judge(entry.outcome).error)
        ]
        done, due = Counter(key(entry.run) for entry in self._waiting), []
        for position, each in enumerate(keys):
            done[each] -= 1
            if each and done[each] < 0:
                due.append(position)
        self.take_the_rest()
        return design[due][: max(n_runs - len(self), 0)]

    def _judge(self, outcome: Outcome) -> Outcome:
        response = outcome.response
        if not (self._needed and isinstance(response, dict)):
            return outcome
        needed = _columns_of(self._needed, response)
        if any(math.isfinite(response.get(name, math.nan)) for name in needed):
            return outcome
        error = ValueError(
            f"The simulator returned {spell_response(response)}, with no value for "
            f"{spell_names(self._needed)}."
        )
        return Outcome.of_error(error, outcome.seconds)

    def _last_attempts(self, entries: list[Entry]) -> list[Entry]:
        """Return the journal's runs, without failures that a later attempt replaced."""
        last = {self._runner.key(entry.run): entry for entry in entries}
        return [
            entry
            for entry in entries
            if not self._judge(entry.outcome).error or last[self._runner.key(entry.run)] is entry
        ]

    def _take(self, run: Run) -> Outcome | None:
        key = self._runner.key
        keys = [key(entry.run) for entry in self._waiting]
        return self._waiting.pop(keys.index(key(run))).outcome if key(run) in keys else None

    def _reconcile_names(self) -> None:
        """Make the user's responses match the simulator's, which come later in the history."""
        responses = with_curves_filled([each.response for each in self.outcomes])
        successes = [each for each in responses if each is not None]
        for outcome, response in zip(self.outcomes, responses, strict=True):
            if response is not None:
                outcome.response = _named_as(response, names_of(successes[-1]), self._needed)


def _columns_of(names: list[str], columns: Collection[str]) -> list[str]:
    """Return the names, with its columns in place of each curve's."""
    curves = {} if all(name in columns for name in names) else curves_in(columns)
    return [column for name in names for column in curves.get(name, [name])]


def _named_as(response: Response, expected: list[str] | None, needed: list[str]) -> Response:
    """Give a lone response the simulator's form, and insist that several have its names.

    Only those that are not `needed` may be left out.
    """
    names = names_of(response)
    if set(names or ()) == set(expected or ()):
        return response
    if isinstance(response, dict) and len(response) == 1 and not expected:
        return next(iter(response.values()))
    if not isinstance(response, dict) and expected and len(expected) == 1:
        return {expected[0]: response}
    if isinstance(response, dict) and expected:
        if change := changed_points(response, expected, "the simulator's runs"):
            raise ValueError(f"In y, the {change}. {SAME_POINTS}")
        if {*_columns_of(needed, expected)} <= {*response} <= {*expected}:
            return dict.fromkeys(expected, np.nan) | response
    raise ValueError(
        f"y has the responses {spell_names(names) if names else 'of one unnamed column'}, but the "
        f"simulator gives {spell_names(expected) if expected else 'one number'}. Give y those "
        "columns, and no others."
    )
