"""Finding the wanted columns in anything that is like a table, and reading them."""

import difflib
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._curves import spell_names
from ._cells import LabelSet, check_finite, is_blank, rows, tidy, to_floats

_BYTE_ORDER_MARKS = ("\ufeff", "\xef\xbb\xbf")  # the second is the first, read as Latin-1


def as_frame(table: Any, what: str) -> pd.DataFrame:
    """Return a table as a DataFrame, with its cells as they are."""
    if table is None:
        raise ValueError(f"{what} is None. Pass a table with one column for each factor.")
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, pd.Series) and all(isinstance(label, str) for label in table.index):
        raise ValueError(
            f"{what} is a Series, but must be a table with a row for each run and a column for "
            "each factor, noise included. For one run, pass [{**series, **other_values}]. To "
            "average a setting over the noise, use the evaluator's evaluate."
        )
    if hasattr(table, "columns"):  # polars and the like; their to_pandas needs pyarrow
        names = getattr(table, "column_names", table.columns)  # pyarrow's columns are the data
        return pd.DataFrame({name: np.asarray(table[name]) for name in names})
    is_records = isinstance(table, list) and table and isinstance(table[0], Mapping | pd.Series)
    if is_records or (isinstance(table, Mapping) and not sparse.issparse(table)):
        return pd.DataFrame(table)
    from sklearn.utils import check_array  # slow to import, and running a simulator seldom needs it

    array = check_array(unmasked(table), dtype=None, ensure_all_finite=False, input_name=what)
    return pd.DataFrame(array)


def unmasked(values: Any) -> Any:
    """Put NaN in the place of masked values, which NumPy's conversions would bring back."""
    if isinstance(values, list | tuple) and any(map(np.ma.is_masked, values)):
        return [unmasked(each) for each in values]
    if not np.ma.is_masked(values):
        return values
    return values.astype(float if values.dtype.kind in "fiub" else object).filled(np.nan)[()]


def has_column_names(table: Any) -> bool:
    """Tell whether this table's columns are matched by name."""
    return any(isinstance(column, str) for column in as_frame(table, "X").columns)


def is_blank_row(frame: pd.DataFrame) -> np.ndarray:
    """Tell for each row whether all its cells are empty."""
    blank = np.ones(len(frame), dtype=bool)
    for _, column in frame.items():
        cells = column.to_numpy()[blank]
        blank[blank] = np.isnan(cells) if cells.dtype.kind == "f" else list(map(is_blank, cells))
        if not blank.any():
            break
    return blank


def next_label(index: pd.Index) -> int:
    """Return the number from which further runs can be labelled without a clash."""
    return max([len(index), *(int(label) + 1 for label in index if isinstance(label, Integral))])


def without_blank_rows(table: Any, names: Sequence[str] | None, what: str) -> pd.DataFrame:
    """Return the cells of the columns `names`, without the empty rows that sheets often have."""
    frame = pick_columns(table, names, what, "skrobust")
    return frame[~is_blank_row(frame)]


def pick_columns(table: Any, names: Sequence[str] | None, what: str, reader: str) -> pd.DataFrame:
    """Return the columns `names`, by name if the table has names, and otherwise by position."""
    frame = as_frame(table, what)
    if has_column_names(frame):
        return select_columns(frame, list(frame.columns) if names is None else names, what)
    width = frame.shape[1]
    if names is None:
        names = [f"x{column}" for column in range(width)]
    if width != len(names):
        raise ValueError(
            f"{what} has {width} features, but {reader} is expecting {len(names)} features as "
            f"input. Give the columns {list(names)}, in that order or by name."
        )
    return frame.set_axis(list(names), axis="columns")


def select_columns(frame: pd.DataFrame, names: Sequence[Hashable], what: str) -> pd.DataFrame:
    """Return the named columns, or say why one cannot be found."""
    wanted = set(names)
    present = [column if column in wanted else without_mark(column) for column in frame.columns]
    counts = Counter(present)
    for name in names:
        if counts[name] > 1:
            raise ValueError(f"{what} has more than one column {name!r}. Keep only one of them.")
        if name not in counts:
            spare = [str(column) for column in present if column not in wanted]
            raise ValueError(f"{what} has no column {name!r}. {_remedy(str(name), spare, frame)}")
    if list(frame.columns) == list(names):
        return frame
    return frame.set_axis(present, axis="columns")[list(names)]


def without_mark(column: Hashable) -> Hashable:
    """Return a column's name without the byte-order mark that began its file."""
    for mark in _BYTE_ORDER_MARKS:
        if isinstance(column, str):
            column = column.removeprefix(mark)
    return column


def plain_name(column: Hashable) -> str:
    """Return a column's name without what sheets change in it: case, padding and typography."""
    return " ".join(tidy(str(without_mark(column))).casefold().split())


def _remedy(name: str, spare: list[str], frame: pd.DataFrame) -> str:
    for separator in ";\t,|":
        if any(separator in column and name in _fields(column, separator) for column in spare):
            return f"The file was not split into columns: pass sep={separator!r} to read_csv."
    by_plain_name = {column.strip().casefold(): column for column in spare}
    near = difflib.get_close_matches(name.strip().casefold(), by_plain_name, n=1)
    if near:
        return f"Did you mean {by_plain_name[near[0]]!r}? If so, rename that column."
    if name in map(str, frame.head(10).reset_index(allow_duplicates=True).to_numpy().ravel()):
        return "Its name stands in a row, so lines lie above the header: pass skiprows to read_csv."
    if spare:
        return f"Add it, or rename one of the unused columns {spell_names(spare)}."
    return "Add it."


def _fields(line: str, separator: str) -> list[str]:
    return [field.strip(' "') for field in line.split(separator)]


def read_table(
    table: Any,
    names: Sequence[str] | None = None,
    *,
    what: str = "X",
    reader: str = "skrobust",
    labels: Mapping[str, LabelSet] | None = None,
) -> pd.DataFrame:
    """Return the columns `names` of a table, in that order, as finite floats on its index.

    Named columns are matched by name and the others are left out. Columns without names are
    taken by position. Columns of `labels` become their codes. `what` and `reader` name the table
    and its user in error messages.
    """
    frame, columns = pick_columns(table, names, what, reader), {}
    if frame.empty:
        raise ValueError(f"{what} is empty (shape {frame.shape}). Pass at least one row.")
    for name, column in frame.items():
        title = f"Column {name!r} of {what}"
        read = labels[name].read if labels and name in labels else to_floats
        columns[name] = read(column, title)
        check_finite(columns[name], column, title, "Fill in those values, or leave those rows out.")
    return pd.DataFrame(columns, index=frame.index)


def read_unit_cube(
    table: Any, names: Sequence[str] | None = None, *, what: str = "X", reader: str = "skrobust"
) -> pd.DataFrame:
    """Read a table as `read_table` does, and insist that it lies in the unit cube."""
    frame = read_table(table, names, what=what, reader=reader)
    for name, column in frame.items():
        outside = column[(column < 0) | (column > 1)]
        if len(outside):
            raise ValueError(
                f"Column {name!r} of {what} lies outside the unit cube in {rows(outside.index)} "
                f"(found {outside.iloc[0]}). Scale every column to [0, 1] first: for levels "
                "coded -1 to 1, use (levels + 1) / 2."
            )
    return frame


def record_columns(estimator: Any, table: Any, frame: pd.DataFrame | None) -> None:
    """Set scikit-learn's fitted attributes for the columns `frame` that were read from `table`."""
    for left_by_earlier_fit in ("n_features_in_", "feature_names_in_"):
        vars(estimator).pop(left_by_earlier_fit, None)
    if frame is not None:
        estimator.n_features_in_ = frame.shape[1]
        if has_column_names(table):
            estimator.feature_names_in_ = np.asarray(frame.columns, dtype=object)
