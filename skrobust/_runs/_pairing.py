"""Pairing the rows of X with those of y, in whatever form each comes."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._curves import (
    Point,
    check_distinct,
    check_same_points,
    columns_for,
    in_point_order,
    is_array,
    labels_in,
    points_of,
    values_of,
    with_points,
)
from .._display import unused_name
from .._tables import (
    as_frame,
    has_no_value,
    is_blank,
    is_blank_row,
    pick_columns,
    plain_name,
    rows,
    select_columns,
    to_floats,
    unmasked,
    without_mark,
)
from .._typing import Floats, Integers
from ._errors import split_errors

NO_NUMBER = -1
_LARGEST_NUMBER = 10**15  # spreadsheets keep 15 digits


def run_column(names: Sequence[str]) -> str:
    """Return the name of the runs' numbers: "run", with a "_" more if that is a factor's."""
    return unused_name("run", set(map(plain_name, names)))


def paired_cells(
    X: Any, y: Any, y_std: Any, names: Sequence[str] | None, reader: str, is_numbered: bool
) -> tuple[pd.DataFrame, pd.DataFrame, Floats, Integers, pd.Index]:
    """Return the cells of X and y, any errors, the runs' numbers, and y's own labels for them.

    Rows that are empty in both are left out. A curve in y becomes a column for each of its points.
    If the runs may be `is_numbered`, a y that is indexed by their numbers may be in any order, and
    for only some of them.
    """
    if y is None:
        raise ValueError(f"{reader} requires y to be passed, but the target y is None.")
    if is_numbered:
        assert names
        y_std = y_std if y_std is None or np.isscalar(y_std) else _by_number(X, y_std, names)[1]
        X, y = _by_number(X, y, names)
        cells, numbers = numbered_cells(X, names, reader)
    else:
        cells = pick_columns(X, names, "X", reader)
        numbers = np.full(len(cells), NO_NUMBER)
    outputs = _response_frame(y, len(cells))
    if len(outputs) != len(cells):
        raise ValueError(
            f"X has {len(cells)} runs but y has {len(outputs)} responses. Give one response a run."
        )
    _check_indexes(X, y)
    labels, outputs = outputs.index, _in_columns(outputs.set_axis(cells.index), "y")
    outputs, errors = split_errors(
        outputs, None if y_std is None else _errors_like(y_std, y, outputs)
    )
    is_run = ~(is_blank_row(outputs) & is_blank_row(cells))
    return cells[is_run], outputs[is_run], errors[is_run], numbers[is_run], labels[is_run]


def _in_columns(cells: pd.DataFrame, what: str) -> pd.DataFrame:
    """Return a column for each number, and for each point of a curve in order."""
    cells = _spread_curves(select_columns(cells, list(cells), what))
    columns = pd.Index(in_point_order(cells), dtype=object, tupleize_cols=False)
    return cells.iloc[:, cells.columns.get_indexer(columns)].set_axis(columns, axis=1)


def _errors_like(y_std: Any, y: Any, outputs: pd.DataFrame) -> pd.DataFrame:
    """Return the cells of y_std, row for row with those of y. One number serves them all."""
    if np.isscalar(y_std):
        return pd.DataFrame(y_std, outputs.index, outputs.columns)
    cells, count = _response_frame(y_std, len(outputs)), len(outputs)
    cells = (
        cells.set_axis([0], axis=1)
        if isinstance(y_std, pd.Series) and cells.shape[1] == 1
        else cells
    )
    if len(cells) != count:
        lacking = f": it has none for {rows(outputs.index[len(cells) :])}" * (len(cells) < count)
        raise ValueError(
            f"y_std has {len(cells)} rows but y has {count}{lacking}. Give it the shape of y."
        )
    indexes = [*_indexes_in(y), *_indexes_in(y_std)]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise ValueError(
            "y and y_std have different indexes, so it is unclear which error belongs to which "
            "run. Pass y_std.loc[y.index] to match by label, or y_std.to_numpy() by position."
        )
    return _in_columns(cells.set_axis(outputs.index), "y_std")


def numbered_cells(X: Any, names: Sequence[str], reader: str) -> tuple[pd.DataFrame, Integers]:
    """Return the cells of some runs, labelled by any numbers that they have, and those numbers."""
    frame = as_frame([dict(X)] if _is_one_run(X) else X, "X")
    cells = pick_columns(frame, names, "X", reader)
    found = [frame[name] for name in frame if _is_run_column(name, names)]
    if not (found or _is_run_column(frame.index.name, names)):
        return cells, np.full(len(cells), NO_NUMBER)
    given = pd.Series(np.asarray(found[0] if found else frame.index))
    what = f"Column {run_column(names)!r} of X"
    remedy = "Keep the numbers that ask gave, and leave that cell empty for a run of your own."
    try:
        numbers = to_floats(given, what)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{str(error).partition(', which')[0]}: no run number. {remedy}") from None
    if (
        wrong := (numbers < 0) | (numbers >= _LARGEST_NUMBER) | (np.floor(numbers) < numbers)
    ).any():
        raise ValueError(
            f"{what} holds {numbers[wrong][0]:g} in {rows(given.index[wrong])}, but runs are "
            f"numbered 0, 1, 2 and so on. {remedy}"
        )
    labels = [f"at position {i}" if np.isnan(x) else int(x) for i, x in enumerate(numbers)]
    return cells.set_axis(labels), np.nan_to_num(numbers, nan=NO_NUMBER).astype(np.int64)


def _is_run_column(name: Hashable, names: Sequence[str]) -> bool:
    return name not in names and plain_name(name) == run_column(names)


def _is_one_run(X: Any) -> bool:
    return _is_named(X) and all(np.ndim(value) == 0 for _, value in X.items())


def _is_named(values: Any) -> bool:
    return isinstance(values, Mapping | pd.Series) and all(isinstance(x, str) for x in dict(values))


def _by_number(X: Any, y: Any, names: Sequence[str]) -> tuple[Any, Any]:
    """Return X and y as tables whose rows are in one order, where both have the runs' numbers."""
    if isinstance(y, dict) and all(isinstance(k, Integral) and np.isscalar(y[k]) for k in y):
        y = pd.Series(y).rename_axis(run_column(names))
    if _is_one_run(X):
        return [dict(X)], [dict(y) if _is_named(y) else y]
    indexes = [*_indexes_in(X)[:1], *_indexes_in(y)]
    are_numbers = all(_is_run_column(x.name, names) and x.is_unique for x in indexes)
    if not (isinstance(X, pd.DataFrame) and are_numbers and indexes[-1].isin(X.index).all()):
        return X, y
    if not isinstance(y, Mapping):
        return X.loc[indexes[-1]], y
    is_whole = len(indexes) == len(y) + 1 and all(set(x) == set(indexes[1]) for x in indexes[1:])
    return (X.loc[indexes[1]], {k: y[k].loc[indexes[1]] for k in y}) if is_whole else (X, y)


def _indexes_in(table: Any) -> list[pd.Index]:
    parts = table.values() if isinstance(table, Mapping) else [table]
    return [part.index for part in parts if isinstance(part, pd.Series | pd.DataFrame)]


def _check_indexes(X: Any, y: Any) -> None:
    indexes = [*_indexes_in(X), *_indexes_in(y)]
    if not all(index.equals(indexes[0]) for index in indexes):
        owners = "X and y" if _indexes_in(X) else "The responses in y"
        raise ValueError(
            f"{owners} have different indexes, so it is unclear which response belongs to which "
            "run. Pass y.loc[X.index] to match by label, or y.to_numpy() to match by position."
        )


def _response_frame(y: Any, n_runs: int) -> pd.DataFrame:
    """Return a row for each run, and a column for each name."""
    if isinstance(y, list | tuple | pd.Series) and _is_records(y):
        records = [dict(each) if isinstance(each, Mapping) else {} for each in y]
        return pd.DataFrame(records, index=y.index if isinstance(y, pd.Series) else None)
    if isinstance(y, pd.Series):
        return y.to_frame()
    if isinstance(y, Mapping):
        return as_frame({name: _by_run(name, each, n_runs) for name, each in y.items()}, "y")
    if isinstance(y, pd.DataFrame):
        return _with_tidy_points(y)
    if hasattr(y, "columns"):  # a column of arrays of one length comes with two axes
        names = getattr(y, "column_names", y.columns)
        return _response_frame({name: np.asarray(y[name]) for name in names}, n_runs)
    if isinstance(y, list | tuple) and len({np.size(each) for each in y if is_array(each)}) > 1:
        position = next(i for i, each in enumerate(y) if np.size(each) != np.size(y[0]))
        raise ValueError(
            f"y has {np.size(y[position])} values at position {position}, but {np.size(y[0])} at "
            'the first. Give every run as many, and name a curve, as in {"gain": curves}.'
        )
    return pd.DataFrame(np.atleast_1d(np.asarray(unmasked(y))))


def _is_records(y: Any) -> bool:
    """Tell whether these are a simulator's named responses, with None or NaN for a failed run."""
    return any(isinstance(each, Mapping) for each in y) and all(
        isinstance(each, Mapping) or is_blank(each) for each in y
    )


def _with_tidy_points(y: pd.DataFrame) -> pd.DataFrame:
    """Take padding and a byte-order mark off the columns of a curve, which they would split."""
    plain = {name: str(without_mark(name)).strip() for name in y if isinstance(name, str)}
    points = {name for name in with_points(plain.values()) if isinstance(name, Point)}
    changes = {name: tidy for name, tidy in plain.items() if tidy in points and tidy != name}
    return y.rename(columns=changes) if changes else y


def _holds_curves(column: Any) -> bool:
    if isinstance(column, list | tuple | pd.Series):
        return any(map(is_array, column))
    return hasattr(column, "columns") or getattr(column, "ndim", 1) > 1


def _by_run(name: Hashable, column: Any, n_runs: int) -> Any:
    """Return a table of runs by points as one cell for each run, and anything else as it is."""
    if not _holds_curves(column):
        return column
    if len(column) != n_runs:
        raise ValueError(
            f"X has {n_runs} runs but y has {len(column)} rows for {name!r}. Give it a row for "
            "each run and a column for each point; transpose it if it is the other way round."
        )
    if hasattr(column, "columns"):
        frame = as_frame(column, "y")
        points = pd.Index(map(_as_point, frame.columns))
        column = [pd.Series(row, points) for row in frame.to_numpy()]
    elif isinstance(column, np.matrix):  # whose rows have two axes
        column = np.asarray(column)
    return np.fromiter(column, dtype=object)


def _as_point(label: Hashable) -> Hashable:
    """Return a column's label, as the float that it was if a CSV file has made it text."""
    label = without_mark(label)
    with suppress(ValueError):
        if isinstance(label, str) and repr(float(label)) == label:
            return float(label)
    return label


def _spread_curves(cells: pd.DataFrame) -> pd.DataFrame:
    """Return the cells of y, with the columns of its points in place of each column of curves."""
    if not any(map(is_array, cells.select_dtypes(exclude="number").to_numpy().flat)):
        return cells
    parts = {name: _spread(name, column) for name, column in cells.items()}
    curves = {str(name): list(part) for name, part in parts.items() if part.shape[1] > 1}
    check_distinct(curves, [name for name in parts if name not in curves])
    return pd.concat(parts.values(), axis="columns").set_axis(cells.index)


def _spread(name: Hashable, column: pd.Series) -> pd.DataFrame:
    """Return the one column of a number, or the columns of a curve."""
    cells, curves = column.to_numpy(dtype=object, copy=True), {}
    for position, (label, cell) in enumerate(column.items()):
        if is_array(cell):
            with _naming_the_run(label):
                values = values_of(name, cell)
            if len(values) > 1:
                curves[position] = values
            else:
                cells[position] = values[0]
    if not curves:
        return pd.DataFrame({name: cells}).infer_objects()
    if not isinstance(name, str):
        raise ValueError('y holds curves without a name. Name them, as in {"gain": curves}.')
    for position, (label, cell) in enumerate(zip(column.index, cells, strict=True)):
        if position not in curves and not has_no_value(cell):
            raise ValueError(
                f"In run {label} of y: {name!r} is {cell!s:.60}, but in other runs a curve. Give "
                "the whole curve, or NaN if it is missing."
            )
    return _stack(name, column, curves)


def _stack(name: str, column: pd.Series, curves: dict[int, np.ndarray]) -> pd.DataFrame:
    """Match each run's values to the points of the first. Runs without a curve get NaN."""
    first = next(iter(curves))
    points = points_of(column.iloc[first])
    with _naming_the_run(column.index[first]):
        columns = columns_for(name, points)
    is_numeric = all(values.dtype.kind in "fiub" for values in curves.values())
    table = np.full((len(column), len(columns)), np.nan, dtype=float if is_numeric else object)
    for position, values in curves.items():
        if (own_points := points_of(column.iloc[position])) == points:
            table[position] = values
            continue
        with _naming_the_run(column.index[position]):
            own = columns_for(name, own_points)
            check_same_points(
                name, labels_in(own), labels_in(columns), f"run {column.index[first]}"
            )
        table[position] = values[pd.Index(own).get_indexer(pd.Index(columns))]
    return pd.DataFrame(table, columns=columns)


@contextmanager
def _naming_the_run(label: Hashable) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise type(error)(f"In run {label} of y: {error}") from None
