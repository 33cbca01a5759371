"""The campaign of a search, whose runs a simulator does."""

from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from .._acquisition import AcquisitionRule
from .._tables import Units, units_by_column, unknown_units
from .._typing import Floats
from ..objectives._wording import Wording
from ._campaign import Campaign, n_starting_runs
from ._history import history_of
from ._plan import Plan
from ._run_table import RunTable


class DrivenCampaign(Campaign):
    """Spends its whole budget unless it converges, prints nothing, and can take over a journal."""

    _is_by_hand = False

    def __init__(self, plan: Plan, rule: AcquisitionRule, units: Units = None) -> None:
        self._set_up(plan, rule)
        self.plan, self._units = plan, units
        self.skipped_steps: list[int] = []  # the runs before each step that a journal has spared

    @property
    def n_initial(self) -> int:
        """The size of the starting design."""
        return self._state.n_initial or self.plan.n_initial

    @property
    def n_starting(self) -> int:
        """How many of the runs came before any that a model chose."""
        if not self.skipped_steps:
            return n_starting_runs(self)
        return max(self._state.n_initial or 0, self.skipped_steps[0])

    def check_units(self, columns: pd.Index) -> None:
        """Insist that each unit belongs to one of these responses, or to a cost or a function."""
        names = Wording(columns, {}, self.plan.objective, self.plan.constraints).names
        if complaint := unknown_units(self._units, columns, names):
            raise ValueError(complaint)

    def starting_runs(self) -> Floats:
        """Return the runs of the starting design that are still to be asked for."""
        self._state = self._asker.with_design(self._state)
        return self._state.design

    def forget_design(self) -> None:
        """Give up those runs. Space-filling ones make up for any that are not told."""
        self._state = self._state._replace(design=self._state.design[:0])

    def tell_all(self, runs: Floats, y: pd.Series | pd.DataFrame, pending: Floats | None) -> None:
        """Take these as all the runs there are, since a journal may hold others than were asked."""
        table = replace(
            RunTable.empty(self.plan.space.names),
            runs=pd.DataFrame(runs, columns=self.plan.space.names),
            responses=pd.DataFrame(y),
            failures=y.attrs["failures"],
            is_series=isinstance(y, pd.Series),
            units=units_by_column(self._units, pd.DataFrame(y).columns),
        )
        table = table if pending is None else table.with_pending(pending)
        self._state = self._state.with_results(table)

    def skip_steps(self, counts: Iterable[int]) -> None:
        """Take on the models that steps after so many runs would have left, and choose nothing.

        When a search with a `tol` stops depends on its steps, so those are worked out at once.
        """
        table = self._state.table
        self.skipped_steps = [count for count in counts if 0 < count < len(table.runs)]
        if self.plan.tol:
            steps, warm_start = self._stepper.retrace(table, self.skipped_steps)
            self._state = self._state._replace(steps=tuple(steps))
        else:
            warm_start = self._stepper.last_models(table, self.skipped_steps)
        self._state = self._state._replace(warm_start=warm_start)

    def whole_history(self) -> pd.DataFrame:
        """Return `history_`, after the steps that were skipped, which takes their time."""
        if self.plan.tol:
            return self.history_
        steps, _ = self._stepper.retrace(self._state.table, self.skipped_steps)
        parts = [history_of(steps, self.plan), self.history_]
        return pd.concat([each for each in parts if len(each)], ignore_index=True)
