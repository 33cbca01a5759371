"""Reading what a campaign is told: runs, their numbers and their responses."""

from collections.abc import Hashable, Mapping, Sized
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._curves import SAME_POINTS, changed_points, curves_in, responses_in, spell_names
from .._tables import (
    as_frame,
    pair_runs,
    plain_name,
    read_responses,
    rows,
    run_column,
    to_floats,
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
    has_blanks: np.ndarray  # whether each row has cells that are yet to be filled in
    reasons: list[str | None]  # of failures, where y gave them
    is_series: bool


def read_sheet(X: Any, y: Any, space: FactorSpace) -> Sheet:
    """Read runs and their responses. One run may come as a Series or a dict."""
    if y is None:
        raise ValueError("y is None. Give each run's response, with NaN for one that failed.")
    notes = getattr(y, "attrs", {})
    if _is_one_run(X):
        X, y = [dict(X)], [dict(y) if _is_named(y) else y]
    frame, column = _with_numbers(X, space)
    if _is_numbered(y, space) and _is_numbered(X, space) and X.index.is_unique:
        frame = frame.loc[y.index] if y.index.isin(X.index).all() else frame
    cells, outputs = pair_runs(frame, y, [*space.names, *column], "Campaign")
    labels, numbers = _labels_and_numbers(cells, column)
    runs = space.read(cells.set_axis(labels)).to_numpy()
    responses = read_responses(outputs.set_axis(labels), allow_missing=True)
    responses = responses.where(np.isfinite(responses)).reset_index(drop=True)
    # read_runs names the rows that are blank, and like run_simulator those that failed.
    index = pd.Index(numbers if column and not _is_numbered(X, space) else cells.index)
    index = index.where(index.notna(), cells.index) if index.hasnans else index
    has_blanks = index.isin(notes.get("blank", ()))
    reasons = [notes.get("failures", {}).get(label) for label in index]
    is_series = isinstance(y, pd.Series) or not isinstance(responses.columns[0], str)
    return Sheet(labels, numbers, runs, responses, has_blanks, reasons, is_series)


def is_empty(table: Any) -> bool:
    """Tell whether this is a table without rows."""
    return isinstance(table, Sized) and not len(table)


def read_inputs(X: Any, space: FactorSpace) -> tuple[list[Hashable], Floats, Floats]:
    """Return the labels, the numbers and the inputs of some runs."""
    frame, column = _with_numbers([dict(X)] if _is_one_run(X) else X, space)
    cells = without_blank_rows(frame, [*space.names, *column], "X")
    labels, numbers = _labels_and_numbers(cells, column)
    return labels, numbers, space.read(cells.set_axis(labels)).to_numpy()


def named_like(told: pd.DataFrame, known: pd.DataFrame, in_goal: list[str]) -> pd.DataFrame:
    """Forgive a name's case and padding, and a lone response that is named only some times.

    Until some responses are known, the names to go by are those `in_goal`.
    """
    if known.isna().all(axis=None):
        return _respelled(told, in_goal)
    names = [*told, *known]
    if len(names) == 2 and not all(isinstance(name, str) for name in names):
        return told.set_axis(known.columns, axis="columns")
    return _respelled(told, list(known))


def _respelled(told: pd.DataFrame, names: list) -> pd.DataFrame:
    """Give columns, and curves, those of these names that they match but for case and padding."""
    groups = responses_in(told)
    spelled = {plain_name(name): name for name in responses_in(names) if name not in groups}
    changes: dict[str, str] = {}
    for name, columns in groups.items():
        if isinstance(name, str) and name not in names and plain_name(name) in spelled:
            proper = spelled.pop(plain_name(name))
            changes |= {column: f"{proper}{column.removeprefix(name)}" for column in columns}
    return told.rename(columns=changes)


def joint_columns(told: pd.DataFrame, known: pd.DataFrame) -> pd.Index:
    """Return the responses of either table, or refuse those of another study."""
    if known.isna().all(axis=None):
        return told.columns
    added = [name for name in told if name not in known and told[name].notna().any()]
    if added and (change := changed_points(told, known, "the campaign")):
        raise ValueError(f"In y, the {change}. {SAME_POINTS}")
    # A curve that has been missing so far is one empty column.
    unseen = [name for name in curves_in(added) if name in known and known[name].isna().all()]
    if added and not (unseen or told.columns.isin(known.columns).any()):
        raise ValueError(
            f"y has the responses {spell_names(told)}, but the campaign has {spell_names(known)}. "
            "Is this a sheet of another study? If not, give the columns those names."
        )
    return pd.Index([name for name in [*known, *added] if name not in unseen])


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
