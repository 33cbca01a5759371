"""Taking a sheet of results into a campaign's table."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from .._display import spell
from .._limits import check_model_size
from .._tables import rows
from .._typing import Floats
from ..objectives._specification import readers_in
from ._matching import IF_FINISHED, IF_NUMBERED, Inputs
from ._numbering import Numbering
from ._plan import Plan
from ._responses import joint_columns, joint_units, named_like
from ._rounding import Results
from ._run_table import NO_RESPONSE, RunTable
from ._sheet import Sheet
from ._steps import responses_used


class Merger:
    """Works out the table after a sheet, and counts what became of the sheet's rows."""

    def __init__(self, plan: Plan, table: RunTable, sheet: Sheet, overwrite: bool) -> None:
        self._plan, self._table, self._sheet, self._overwrite = plan, table, sheet, overwrite
        readers = readers_in(plan.objective, plan.constraints)
        in_goal = [each.response for each in readers if isinstance(each.response, str)]
        told = named_like(sheet.responses, table.responses, in_goal)
        self._columns = joint_columns(told, table.responses)
        self._units = joint_units(dict(zip(told, sheet.units, strict=True)), table.units)
        blanks = pd.DataFrame(sheet.is_blank, columns=told.columns)
        # Which responses each row says something about, be it only that they failed.
        self._is_given = ~blanks.reindex(columns=self._columns, fill_value=True).to_numpy(bool)
        self._known, self._told = (
            each.reindex(columns=self._columns).to_numpy(float) for each in (table.responses, told)
        )
        self._is_used, self._results = self._columns_used(), Results(self._known, self._told)
        self._is_blank = ~self._is_given[:, self._is_used].any(axis=1)
        self._inputs = Inputs.as_told(plan.space, sheet.runs)
        self._finished = Inputs.as_told(plan.space, table.runs.to_numpy())
        self._asked = pd.concat([table.pending, table.cancelled])
        self._numbered = Inputs.as_asked(plan.space, table.inputs.to_numpy())
        # By number, as the rows are taken in:
        self._runs = {number: self._finished[row] for row, number in enumerate(table.runs.index)}
        self._responses = dict(zip(table.runs.index, self._known, strict=True))
        self._reasons, self._own_pending = dict(table.failures), dict[int, Floats]()
        self._taken: set[int] = set()
        self.counts: Counter[str] = Counter()

    def merged(self) -> RunTable:
        """Return the new table, or raise if any row cannot be taken."""
        table, numbers = self._table, self._numbers()
        for row, number in enumerate(numbers):
            self.counts[self._take(row, number)] += 1
            self._taken.add(number)
        if self._own_pending:
            table = table.with_pending(
                np.array([*self._own_pending.values()]), [*self._own_pending]
            )
        if not self.counts.keys() - {"known", "kept", "blank"}:
            return table
        check_model_size(len(self._runs))
        index = pd.Index(sorted(self._runs), dtype=np.int64, name=table.runs.index.name)
        responses = pd.DataFrame([self._responses[x] for x in index], index, self._columns)
        failed = index[responses.loc[:, self._is_used].isna().all(axis=1)]
        return replace(
            table,
            runs=pd.DataFrame([self._runs[x].runs for x in index], index, table.runs.columns),
            responses=responses,
            pending=table.pending[~table.pending.index.isin(index)],
            cancelled=table.cancelled[~table.cancelled.index.isin(index)],
            failures={int(x): self._reasons.get(x, NO_RESPONSE) for x in failed},
            units=self._units,
            is_series=table.is_series if table.has_values.any() else self._sheet.is_series,
        )

    def _columns_used(self) -> np.ndarray:
        """Tell which responses a run must have one of. The goal must find its own among them."""
        used, responses = (
            [],
            pd.DataFrame(np.vstack([self._known, self._told]), columns=self._columns),
        )
        if responses.notna().any(axis=None):
            runs = np.vstack([self._table.runs, self._sheet.runs])
            try:
                used = responses_used(self._plan, runs, responses)
            except ValueError as error:
                error.add_note(
                    "Nothing was told. Give y just the study's responses, as read_runs does with "
                    "responses=."
                )
                raise
        return responses.columns.isin(used or responses.columns)

    def _numbers(self) -> list[int]:
        """Return each row's number. One without is matched by its values, or is given the next."""
        numbering = Numbering(self._inputs, self._sheet.numbers, self._table)
        unmatched = numbering.unmatched
        agrees, adds = np.zeros((2, len(self._told), len(self._known)), dtype=bool)
        fits = self._inputs[unmatched].fits(self._finished, IF_NUMBERED)
        for row, near in zip(unmatched, fits, strict=True):
            old, new = self._known[near], self._told[row]
            agrees[row, near] = ~self._results.conflicts(old, new).any(axis=1)
            adds[row, near] = (np.isnan(old) & ~np.isnan(new)).any(axis=1)
        # First those that were told before, so that a sheet can be told twice.
        numbering.match_finished(self._finished, agrees & ~adds)
        numbering.match_asked()
        numbering.match_finished(self._finished, agrees | self._overwrite)
        return numbering.completed(self._is_blank)

    def _take(self, row: int, number: int) -> str:
        """Take in one row, and return what kind of news it was."""
        if number in self._runs:
            can_replace = self._overwrite and number not in self._taken  # by this very sheet
            return self._replace(row, number) if can_replace else self._fill_in(row, number)
        if is_asked := number in self._asked.index:
            asked = Inputs.as_asked(self._plan.space, self._asked.loc[number].to_numpy())
            self._inputs[row].check_is(number, asked)
        else:
            self._check_range(row)
        if self._is_blank[row]:
            if not (is_asked or np.isnan(self._sheet.numbers[row])):  # so its number stays its own
                self._own_pending[number] = self._sheet.runs[row]
            return "blank"
        self._keep(row, number, self._told[row])
        if not is_asked and self._inputs[[row]].fits(self._numbered, IF_FINISHED).any():
            return "replicate"
        return "asked" if is_asked else "own"

    def _keep(self, row: int, number: int, responses: Floats) -> None:
        self._runs[number], self._responses[number] = self._inputs[row], responses
        if isinstance(reason := self._sheet.reasons[row], str):
            self._reasons[number] = reason

    def _replace(self, row: int, number: int) -> str:
        """Correct a run's results or, if they show it to be the same run, its inputs."""
        old, run = self._responses[number], self._runs[number]
        new = np.where(self._is_given[row], self._told[row], old)
        if self._results.conflicts(old, new).any() or np.isnan(old + self._told[row]).all():
            self._inputs[row].check_is(number, run)
        before, after = np.append(run.runs, old), np.append(self._sheet.runs[row], new)
        if self._is_blank[row] or np.array_equal(before, after, equal_nan=True):
            return "known"
        self._check_range(row)
        self._keep(row, number, new)
        return "replaced"

    def _fill_in(self, row: int, number: int) -> str:
        """Add the responses that a finished run lacks. NaN is no news of one that it has."""
        self._inputs[row].check_is(number, self._runs[number])
        old, new = self._responses[number], self._told[row]
        if len(wrong := np.flatnonzero(self._results.conflicts(old, new))):
            name, pair = self._columns[wrong[0]], (old[wrong[0]], new[wrong[0]])
            raise ValueError(
                f"Run {number} already has the result {spell(pair[0], 12)}"
                + f" for {name!r}" * isinstance(name, str)
                + f", but y gives {spell(pair[1], 12)}. Nothing was told. To correct it, pass "
                "replace=True. If it was run again, tell that without a run number."
            )
        if not (np.isnan(old) & ~np.isnan(new)).any():
            is_denied = np.isnan(new) & self._is_given[row] & ~np.isnan(old)
            return "kept" if is_denied.any() else "known"
        self._responses[number] = np.where(np.isnan(old), new, old)
        return "completed"

    def _check_range(self, row: int) -> None:
        space, run = self._plan.space, self._sheet.runs[row]
        for column in np.flatnonzero(space.is_astray(run[None])):
            name = space.names[column]
            raise ValueError(
                f"{name!r} is {space.spell(name, run[column])} in "
                f"{rows([self._sheet.labels[row]])}, but its range is "
                f"{space.spell(name, *space.core[:, column])}. Nothing was told. Is this a sheet "
                "of another study, or in other units? Correct that row, or leave it out."
            )
