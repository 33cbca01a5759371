"""Finding the numbers of a sheet's rows that have none."""

import numpy as np
import pandas as pd

from .._typing import Floats
from ._matching import IF_FINISHED, IF_PENDING, Inputs
from ._run_table import RunTable


class Numbering:
    """Matches rows to a campaign's runs by their values, each run to one row at most."""

    def __init__(self, inputs: Inputs, given: Floats, table: RunTable) -> None:
        self._inputs, self._table = inputs, table
        self.numbers = {row: int(x) for row, x in enumerate(given) if not np.isnan(x)}

    @property
    def unmatched(self) -> np.ndarray:
        """The rows that have no number yet."""
        return np.setdiff1d(np.arange(len(self._inputs.runs)), list(self.numbers))

    def match_asked(self) -> None:
        """Match rows to pending runs, and then to cancelled ones."""
        for runs in (self._table.pending, self._table.cancelled):
            asked, rows = Inputs.as_asked(self._inputs.space, runs.to_numpy()), self.unmatched
            pairs = self._inputs.paired(rows, asked, self._are_free(runs), IF_PENDING, len(rows))
            self.numbers |= {row: runs.index[other] for row, other in pairs.items()}

    def match_finished(self, finished: Inputs, allowed: np.ndarray) -> None:
        """Match rows to finished runs, where their results allow it, as rows by runs."""
        runs, rows = self._table.runs, self.unmatched
        # A sheet that is told again may have grown, and the results are evidence too.
        n_convincing = (min(len(rows), len(runs)) + 1) // 2
        allowed = allowed[rows] & self._are_free(runs)
        pairs = self._inputs.paired(rows, finished, allowed, IF_FINISHED, n_convincing)
        self.numbers |= {row: runs.index[other] for row, other in pairs.items()}

    def completed(self, is_left_out: np.ndarray) -> list[int]:
        """Give the other rows the next numbers, last to those that are left out, and return all."""
        first = max([self._table.next_number, *(x + 1 for x in self.numbers.values())])
        own = sorted(self.unmatched, key=is_left_out.__getitem__)
        numbers = self.numbers | {row: first + position for position, row in enumerate(own)}
        return [numbers[row] for row in range(len(numbers))]

    def _are_free(self, runs: pd.DataFrame) -> np.ndarray:
        return ~runs.index.isin(list(self.numbers.values()))
