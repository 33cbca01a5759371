"""The runs of a campaign, each under its number: finished, pending or cancelled."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from .._tables import run_column
from .._typing import Floats

NO_RESPONSE = "No response given."


@dataclass(frozen=True, eq=False)
class RunTable:
    """Inputs are floats, in the order of their numbers. A change makes a new table.

    So whatever fails half way, as on a bad sheet or an interrupt, leaves the campaign as it was.
    """

    runs: pd.DataFrame  # those that have finished
    responses: pd.DataFrame  # theirs, with NaN for none
    pending: pd.DataFrame
    cancelled: pd.DataFrame  # kept, so that no number is used twice and a late result finds its run
    failures: Mapping[int, str] = field(default_factory=dict)  # the reasons, by number
    is_series: bool = True  # whether a lone response came as a Series, and not in a table
    units: Mapping[Hashable, str] = field(default_factory=dict)  # where sheets have stated them

    @classmethod
    def empty(cls, names: Sequence[str]) -> Self:
        """Return the table of a campaign of these factors, before any run."""
        index = pd.Index([], dtype=np.int64, name=run_column(names))
        none = pd.DataFrame(np.empty((0, len(names))), index, list(names))
        return cls(none, pd.DataFrame(np.empty((0, 1)), index), none, none)

    @property
    def n_spent(self) -> int:
        """How many runs count against the budget."""
        return len(self.runs) + len(self.pending)

    @property
    def inputs(self) -> pd.DataFrame:
        """Those of every run that has a number."""
        return pd.concat([self.runs, self.pending, self.cancelled])

    @property
    def next_number(self) -> int:
        """The least number above all that are in use."""
        return max(self.inputs.index, default=-1) + 1

    @property
    def has_values(self) -> np.ndarray:
        """For each finished run, whether it gave any response."""
        return self.responses.notna().any(axis=1).to_numpy()

    @property
    def y(self) -> pd.Series | pd.DataFrame:
        """The responses as users see them."""
        y = self.responses.copy()
        if self.is_series and y.shape[1] == 1:
            y = y.iloc[:, 0].rename(y.columns[0] or None)
        y.attrs = {"failures": dict(self.failures)}
        y.attrs |= {"units": dict(self.units)} if self.units else {}
        return y

    def first(self, count: int) -> Self:
        """Return the table of the first so many finished runs."""
        return replace(self, runs=self.runs.iloc[:count], responses=self.responses.iloc[:count])

    def with_pending(self, runs: Floats, numbers: Sequence[int] | None = None) -> Self:
        """Return the table with these runs under way too; by default, under the next numbers."""
        labels = self.next_number + np.arange(len(runs)) if numbers is None else numbers
        index = pd.Index(labels, name=self.pending.index.name)
        asked = pd.DataFrame(runs, index, self.pending.columns)
        return replace(self, pending=pd.concat([self.pending, asked]).sort_index())

    def with_cancelled(self, numbers: Sequence[int]) -> Self:
        """Return the table with these pending runs given up."""
        is_given_up = self.pending.index.isin(numbers)
        cancelled = pd.concat([self.cancelled, self.pending[is_given_up]]).sort_index()
        return replace(self, pending=self.pending[~is_given_up], cancelled=cancelled)
