"""Reading what a campaign is told: runs, their numbers and their responses."""

from collections.abc import Hashable, Mapping, Sized
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._limits import check_model_size
from .._tables import (
    are_marked_blank,
    as_frame,
    pair_runs,
    plain_name,
    read_responses,
    rows,
    run_column,
    to_floats,
    units_in,
    without_blank_rows,
)
from .._typing import Floats
from ..factors._space import FactorSpace

_LARGEST_NUMBER = 10**15  # spreadsheets keep 15 digits


class Sheet(NamedTuple):
    """A user's rows. Each is called by its label in messages, which is its number if it has one."""

    labels: list[Hashable]
    numbers: Floats  # NaN for a row without one
    runs: Floats
    responses: pd.DataFrame
    is_blank: np.ndarray  # for each response of each row, whether it is yet to be filled in
    reasons: list[str | None]  # of failures, where y gave them
    is_series: bool
    units: list[str | None]  # of each response, where its sheet stated one


def read_sheet(X: Any, y: Any, space: FactorSpace) -> Sheet:
    """Read runs and their responses. One run may come as a Series or a dict."""
    if y is None:
        raise ValueError("y is None. Give each run's response, with NaN for one that failed.")
    notes = getattr(y, "attrs", {})  # from read_runs or run_simulator
    if _is_by_number(y):
        y = pd.Series(y).rename_axis(run_column(space.names))
    if _is_one_run(X):
        X, y = [dict(X)], [dict(y) if _is_named(y) else y]
    frame, column = _with_numbers(X, space)
    if _is_numbered(y, space) and _is_numbered(X, space) and X.index.is_unique:
        frame = frame.loc[y.index] if y.index.isin(X.index).all() else frame
    cells, outputs = pair_runs(frame, y, [*space.names, *column], "Campaign")
    check_model_size(len(cells))
    labels, numbers = _labels_and_numbers(cells, column)
    runs = space.read(cells.set_axis(labels)).to_numpy()
    responses = read_responses(outputs.set_axis(labels), allow_missing=True)
    responses = responses.where(np.isfinite(responses)).reset_index(drop=True)
    reasons = [notes.get("failures", {}).get(label) for label in labels]
    units = list(map(units_in(y, responses.columns).get, responses))
    is_series = isinstance(y, pd.Series) or not isinstance(responses.columns[0], str)
    return Sheet(
        labels, numbers, runs, responses, are_marked_blank(outputs), reasons, is_series, units
    )


def is_empty(table: Any) -> bool:
    """Tell whether this is a table without rows."""
    return isinstance(table, Sized) and not len(table)


def read_inputs(X: Any, space: FactorSpace) -> tuple[list[Hashable], Floats, Floats]:
    """Return the labels, the numbers and the inputs of some runs."""
    frame, column = _with_numbers([dict(X)] if _is_one_run(X) else X, space)
    cells = without_blank_rows(frame, [*space.names, *column], "X")
    labels, numbers = _labels_and_numbers(cells, column)
    return labels, numbers, space.read(cells.set_axis(labels)).to_numpy()


def _is_by_number(y: Any) -> bool:
    """Tell whether y is a dict of one response for each run number."""
    return isinstance(y, dict) and all(
        isinstance(k, Integral) and np.isscalar(x) for k, x in y.items()
    )


def _is_one_run(X: Any) -> bool:
    return _is_named(X) and all(np.ndim(value) == 0 for _, value in X.items())


def _is_named(values: Any) -> bool:
    return isinstance(values, Mapping | pd.Series) and all(isinstance(x, str) for x in dict(values))


def _is_numbered(table: Any, space: FactorSpace) -> bool:
    is_pandas = isinstance(table, pd.Series | pd.DataFrame)
    return is_pandas and _is_run_column(table.index.name, space)


def _is_run_column(name: Hashable, space: FactorSpace) -> bool:
    return name not in space.names and plain_name(name) == plain_name(run_column(space.names))


def _with_numbers(X: Any, space: FactorSpace) -> tuple[Any, list[str]]:
    """Return X with any run numbers in a column, and a list with that column's name."""
    frame, name = as_frame(X, "X"), run_column(space.names)
    if found := [each for each in frame if _is_run_column(each, space)]:
        return (X if found == [name] else frame.rename(columns={found[0]: name})), [name]
    return (frame.assign(**{name: frame.index}), [name]) if _is_numbered(X, space) else (X, [])


def _labels_and_numbers(cells: pd.DataFrame, column: list[str]) -> tuple[list[Hashable], Floats]:
    if not column:
        return list(cells.index), np.full(len(cells), np.nan)
    given = cells[column[0]].reset_index(drop=True)
    remedy = "Keep the numbers that ask gave, and leave that cell empty for a run of your own."
    try:
        numbers = to_floats(given, f"Column {column[0]!r} of X")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{str(error).partition(', which')[0]}: no run number. {remedy}") from None
    is_wrong = (numbers < 0) | (numbers >= _LARGEST_NUMBER) | (np.floor(numbers) < numbers)
    if is_wrong.any():
        raise ValueError(
            f"Column {column[0]!r} of X holds {numbers[is_wrong][0]:g} in "
            f"{rows(given.index[is_wrong])}, but runs are numbered 0, 1, 2 and so on. {remedy}"
        )
    return [f"at position {i}" if np.isnan(x) else int(x) for i, x in enumerate(numbers)], numbers
