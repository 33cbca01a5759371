"""Finding the pending runs that a user gives up."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._tables import rows
from ._matching import Inputs
from ._numbering import Numbering
from ._plan import Plan
from ._run_table import RunTable
from ._sheet import is_empty, read_inputs


def numbers_to_cancel(plan: Plan, table: RunTable, X: Any) -> list[int]:
    """Return the numbers of some runs, which are given as a table or by those numbers."""
    listed = [X] if isinstance(X, Integral) else X
    is_listed = isinstance(listed, list | tuple | set | range | pd.Index | np.ndarray)
    if is_listed and all(isinstance(x, Integral) and not isinstance(x, bool) for x in listed):
        numbers = [int(each) for each in listed]
    elif isinstance(X, str) or (isinstance(X, pd.Series) and X.dtype == bool):
        raise TypeError(
            f"cancel takes rows of pending_, or their numbers as in [3, 7]; got {X!r:.40}."
        )
    else:
        numbers = [] if is_empty(X) else _numbers_of_rows(plan, table, X)
    for number in numbers:
        if number in table.runs.index:
            raise ValueError(
                f"Run {number} is finished, so nothing was cancelled. To correct its result, or to "
                "make it NaN, use tell with replace=True."
            )
        if number not in table.pending.index and number not in table.cancelled.index:
            raise ValueError(
                f"Run {number} was never asked for, so nothing was cancelled. Choose from pending_."
            )
    return numbers


def _numbers_of_rows(plan: Plan, table: RunTable, X: Any) -> list[int]:
    labels, given, runs = read_inputs(X, plan.space)
    inputs, known = Inputs.as_told(plan.space, runs), table.inputs
    numbering = Numbering(inputs, given, table)
    for row, number in numbering.numbers.items():
        if number in known.index and number not in table.runs.index:
            inputs[row].check_is(number, Inputs.as_asked(plan.space, known.loc[number].to_numpy()))
    numbering.match_asked()
    if unknown := [labels[row] for row in numbering.unmatched]:
        raise ValueError(
            f"No pending run has the inputs in {rows(unknown)} of X, so nothing was cancelled. "
            "Pass rows of pending_, or their numbers."
        )
    return list(numbering.numbers.values())
