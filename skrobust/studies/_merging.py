"""Taking a sheet of results into a campaign's table."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from .._display import spell
from .._tables import rows
from ..objectives._specification import readers_in
from ._matching import IF_FINISHED, Inputs, conflicts
from ._plan import Plan
from ._run_table import RunTable
from ._sheet import Sheet, joint_columns, named_like
from ._steps import responses_used

NO_RESPONSE = "No response given."
_MOST_OVERSHOOT = 10  # ranges; farther out, a run has other units, or is a row of totals


class Merger:
    """Works out the table after a sheet, and counts what became of the sheet's rows."""

    def __init__(self, plan: Plan, table: RunTable, sheet: Sheet, overwrite: bool) -> None:
        self._plan, self._table, self._sheet, self._overwrite = plan, table, sheet, overwrite
        self._inputs = Inputs(plan.space, sheet.runs)
        in_goal = [each.response for each in readers_in(plan.objective, plan.constraints)]
        told = named_like(
            sheet.responses, table.responses, [x for x in in_goal if isinstance(x, str)]
        )
        self._columns = joint_columns(told, table.responses)
        self._is_given = self._columns.isin(told.columns)
        known, told = (each.reindex(columns=self._columns) for each in (table.responses, told))
        self._told = told.to_numpy(dtype=float)
        both = pd.concat([known, told], ignore_index=True)
        self._ranges = (both.max() - both.min()).to_numpy(dtype=float)
        self._is_used = self._columns_used(both)
        self._is_blank = sheet.has_blanks & np.isnan(self._told[:, self._is_used]).all(axis=1)
        self._runs = dict(zip(table.runs.index, table.runs.to_numpy(), strict=True))
        self._responses = dict(zip(known.index, known.to_numpy(dtype=float), strict=True))
        self._asked = pd.concat([table.pending, table.cancelled])
        self._reasons = dict(table.failures)
        self.counts: Counter[str] = Counter()

    def merged(self) -> RunTable:
        """Return the new table, or raise if any row cannot be taken."""
        table, numbers = self._table, self._numbers()
        for row, number in enumerate(numbers):
            self.counts[self._take(row, number)] += 1
        if not self.counts.keys() - {"known", "blank"}:
            return table
        index = pd.Index(sorted(self._runs), dtype=np.int64, name=table.runs.index.name)
        responses = pd.DataFrame([self._responses[x] for x in index], index, self._columns)
        failed = index[responses.loc[:, self._is_used].isna().all(axis=1)]
        return replace(
            table,
            runs=pd.DataFrame([self._runs[x] for x in index], index, table.runs.columns),
            responses=responses,
            pending=table.pending[~table.pending.index.isin(index)],
            cancelled=table.cancelled[~table.cancelled.index.isin(index)],
            failures={int(x): self._reasons.get(x, NO_RESPONSE) for x in failed},
            is_series=table.is_series if table.has_values.any() else self._sheet.is_series,
        )

    def _columns_used(self, responses: pd.DataFrame) -> np.ndarray:
        """Tell which responses a run must have one of. The goal must find its own among them."""
        used = []
        if responses.notna().any(axis=None):
            runs = np.vstack([self._table.runs, self._sheet.runs])
            try:
                used = responses_used(self._plan, runs, responses)
            except ValueError as error:
                error.add_note("Nothing was told. Pass y with just the study's responses.")
                raise
        return responses.columns.isin(used or responses.columns)

    def _numbers(self) -> list[int]:
        """Return each row's number. One without is matched by its values, or is given the next."""
        given = self._sheet.numbers
        numbers = {row: int(x) for row, x in enumerate(given) if not np.isnan(x)}
        finished = self._table.runs
        old = np.reshape(list(self._responses.values()), (len(finished), len(self._columns)))
        agrees, adds = np.zeros((2, len(given), len(finished)), dtype=bool)
        for row in np.flatnonzero(np.isnan(given)).tolist():
            same = ~self._inputs.differences(row, finished.to_numpy(), IF_FINISHED).any(axis=1)
            new = self._told[row]
            agrees[row, same] = ~conflicts(old[same], new, self._ranges).any(axis=1)
            adds[row, same] = (np.isnan(old[same]) & ~np.isnan(new)).any(axis=1)
        # First those that were told before, so that a sheet can be told twice.
        for others, allowed in [
            (finished, agrees & ~adds),
            (self._table.pending, None),
            (self._table.cancelled, None),
            (finished, agrees | self._overwrite),
        ]:
            left = np.setdiff1d(np.arange(len(given)), list(numbers))
            runs, is_free = others.to_numpy(), ~others.index.isin(list(numbers.values()))
            if allowed is None:
                pairs = self._inputs.paired_with_asked(left, runs, is_free)
            else:
                pairs = self._inputs.paired(left, runs, IF_FINISHED, is_free & allowed[left])
            numbers |= {row: others.index[other] for row, other in pairs.items()}
        first = max([self._table.next_number, *(x + 1 for x in numbers.values())])
        own = [row for row in range(len(given)) if row not in numbers]
        own.sort(key=self._is_blank.__getitem__)  # a blank row is left out, and takes no number
        numbers |= {row: first + position for position, row in enumerate(own)}
        return [numbers[row] for row in range(len(given))]

    def _take(self, row: int, number: int) -> str:
        """Take in one row, and return what kind of news it was."""
        is_finished, is_asked = number in self._runs, number in self._asked.index
        if is_finished and not self._overwrite:
            check_same_run(self._plan, self._inputs, row, number, self._runs[number])
        elif is_asked and not is_finished:
            asked = self._asked.loc[number].to_numpy()
            check_same_run(self._plan, self._inputs, row, number, asked)
        if self._is_blank[row]:
            return "known" if is_finished else "blank"
        if is_finished and not self._overwrite:
            return self._fill_in(row, number)
        if not is_asked:
            self._check_range(row)
        run, told = self._sheet.runs[row], self._told[row]
        if is_finished:  # responses that y has no column for are not replaced
            told = np.where(self._is_given, told, self._responses[number])
            before = np.append(self._runs[number], self._responses[number])
            if np.array_equal(before, np.append(run, told), equal_nan=True):
                return "known"
        self._runs[number], self._responses[number] = run, told
        if isinstance(reason := self._sheet.reasons[row], str):
            self._reasons[number] = reason
        return "replaced" if is_finished else "asked" if is_asked else "own"

    def _fill_in(self, row: int, number: int) -> str:
        """Add the responses that a finished run lacks. NaN is no news of one that it has."""
        old, new = self._responses[number], self._told[row]
        if len(wrong := np.flatnonzero(conflicts(old, new, self._ranges))):
            name, pair = self._columns[wrong[0]], (old[wrong[0]], new[wrong[0]])
            raise ValueError(
                f"Run {number} already has the result {spell(pair[0], 12)}"
                + f" for {name!r}" * isinstance(name, str)
                + f", but y gives {spell(pair[1], 12)}. Nothing was told. To correct it, pass "
                "replace=True. If it was run again, tell that without a run number."
            )
        if not (np.isnan(old) & ~np.isnan(new)).any():
            return "known"
        self._responses[number] = np.where(np.isnan(old), new, old)
        return "completed"

    def _check_range(self, row: int) -> None:
        space, run = self._plan.space, self._sheet.runs[row]
        low, high, value = space.straighten(np.vstack([space.core, run]))
        is_astray = np.maximum(value - high, low - value) > _MOST_OVERSHOOT * (high - low)
        for column in np.flatnonzero(is_astray & space.is_control):
            name = space.names[column]
            raise ValueError(
                f"{name!r} is {space.spell(name, run[column])} in "
                f"{rows([self._sheet.labels[row]])}, but its range is "
                f"{space.spell(name, *space.core[:, column])}. Nothing was told. Is this a sheet "
                "of another study, or in other units? Correct that row, or leave it out."
            )


def check_same_run(plan: Plan, inputs: Inputs, row: int, number: int, run: np.ndarray) -> None:
    """Insist that a row has the inputs of the run whose number it has."""
    space = plan.space
    for column in np.flatnonzero(inputs.misfits(row, run)):
        name = space.names[column]
        ours, theirs = (space.spell(name, x[column], digits=6) for x in (run, inputs.runs[row]))
        raise ValueError(
            f"Run {number} has {name} = {ours} in this campaign, but {theirs} in X, so nothing was "
            "changed. Is this a sheet of another study, or was one column sorted by itself? If the "
            "run was really made there, tell it without a run number, and cancel the one asked for."
        )
