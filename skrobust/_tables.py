"""The one place where users' tables come in and become finite floats."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array, column_or_1d

from ._typing import Floats

_MOST_LISTED = 8
_MISSING_RESPONSE = (
    "Leave those rows out, or fit the rest with RobustGPEvaluator(..., on_missing='drop')."
)


def read_table(
    table: Any, names: Sequence[str] | None = None, *, what: str = "X", reader: str = "skrobust"
) -> pd.DataFrame:
    """Return the columns `names` of a table, in that order, as finite floats on its index.

    Named columns are matched by name and the others are left out. Columns without names are
    taken by position. `what` and `reader` name the table and its user in error messages.
    """
    frame = _as_frame(table, what)
    if _is_named(frame):
        frame = _select_columns(frame, list(frame.columns) if names is None else names, what)
    else:
        frame = _name_columns(frame, names, what, reader)
    if frame.empty:
        raise ValueError(f"{what} is empty (shape {frame.shape}). Pass at least one row.")
    columns = {name: _finite_floats(frame[name], f"Column {name!r} of {what}") for name in frame}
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


def read_response(y: Any, X: Any, index: pd.Index) -> Floats:
    """Return one finite response for each run of `X`, whose rows are labelled by `index`."""
    responses = read_responses(y, X, index)
    if responses.shape[1] > 1:
        raise ValueError(
            f"y has {responses.shape[1]} columns, but this model takes one response. "
            "Fit one model to each column, as RobustGPEvaluator does."
        )
    return column_or_1d(responses.to_numpy().reshape(np.shape(np.asarray(y))), warn=True)


def read_responses(y: Any, X: Any, index: pd.Index, *, allow_missing: bool = False) -> pd.DataFrame:
    """Return a column of floats for each response, on the `index` of the runs `X`."""
    if y is None:
        raise ValueError("fit requires y to be passed, but the target y is None.")
    frame = _response_frame(y)
    if len(frame) != len(index):
        raise ValueError(
            f"X has {len(index)} runs but y has {len(frame)} responses. Give one response a run."
        )
    both_indexed = isinstance(X, pd.DataFrame) and isinstance(y, pd.Series | pd.DataFrame)
    if both_indexed and not frame.index.equals(index):
        raise ValueError(
            "X and y have different indexes, so it is unclear which response belongs to which "
            "run. Pass y.loc[X.index] to match by label, or y.to_numpy() to match by position."
        )
    frame, columns = _select_columns(frame.set_axis(index), list(frame), "y"), {}
    for name, column in frame.items():
        what = f"The response {name!r}" if frame.shape[1] > 1 else "The response y"
        columns[name] = _floats(column, what)
        if not allow_missing:
            _check_finite(columns[name], index, what, _MISSING_RESPONSE)
    return pd.DataFrame(columns, index=index)


def _response_frame(y: Any) -> pd.DataFrame:
    if isinstance(y, pd.Series):
        return y.to_frame()
    is_records = isinstance(y, list) and y and isinstance(y[0], Mapping)
    if is_records or isinstance(y, Mapping) or hasattr(y, "columns"):
        return _as_frame(y, "y")
    return pd.DataFrame(np.atleast_1d(np.asarray(y)))


def record_columns(estimator: Any, table: Any, frame: pd.DataFrame | None) -> None:
    """Set scikit-learn's fitted attributes for the columns `frame` that were read from `table`."""
    for left_by_earlier_fit in ("n_features_in_", "feature_names_in_"):
        vars(estimator).pop(left_by_earlier_fit, None)
    if frame is not None:
        estimator.n_features_in_ = frame.shape[1]
        if has_column_names(table):
            estimator.feature_names_in_ = np.asarray(frame.columns, dtype=object)


def has_column_names(table: Any) -> bool:
    """Tell whether `read_table` matches this table by name."""
    return _is_named(_as_frame(table, "X"))


def rows(labels: Iterable[Any]) -> str:
    """Name some rows in a message."""
    texts = [str(label) for label in labels]
    listed = ", ".join(texts[:_MOST_LISTED])
    if len(texts) > _MOST_LISTED:
        listed += f" and {len(texts) - _MOST_LISTED} more"
    return f"row {listed}" if len(texts) == 1 else f"rows {listed}"


def _is_named(frame: pd.DataFrame) -> bool:
    return any(isinstance(column, str) for column in frame.columns)


def _as_frame(table: Any, what: str) -> pd.DataFrame:
    if table is None:
        raise ValueError(f"{what} is None. Pass a table with one column for each factor.")
    if isinstance(table, pd.DataFrame):
        return table
    if hasattr(table, "columns"):  # polars and the like; their to_pandas needs pyarrow
        return pd.DataFrame({name: np.asarray(table[name]) for name in table.columns})
    is_records = isinstance(table, list) and table and isinstance(table[0], Mapping | pd.Series)
    if is_records or (isinstance(table, Mapping) and not sparse.issparse(table)):
        return pd.DataFrame(table)
    return pd.DataFrame(check_array(table, dtype=None, ensure_all_finite=False, input_name=what))


def _select_columns(frame: pd.DataFrame, names: Sequence[str], what: str) -> pd.DataFrame:
    present = list(frame.columns)
    for name in names:
        if present.count(name) > 1:
            raise ValueError(f"{what} has more than one column {name!r}. Keep only one of them.")
        if name not in present:
            spare = [str(column) for column in present if column not in names]
            raise ValueError(f"{what} has no column {name!r}. {_missing_remedy(name, spare)}")
    return frame[list(names)]


def _missing_remedy(name: str, spare: list[str]) -> str:
    by_plain_name = {column.strip().casefold(): column for column in spare}
    near = difflib.get_close_matches(name.strip().casefold(), by_plain_name, n=1)
    if near:
        return f"Did you mean {by_plain_name[near[0]]!r}? If so, rename that column."
    return f"Add it, or rename one of the unused columns {spare}." if spare else "Add it."


def _name_columns(
    frame: pd.DataFrame, names: Sequence[str] | None, what: str, reader: str
) -> pd.DataFrame:
    width = frame.shape[1]
    if names is None:
        names = [f"x{column}" for column in range(width)]
    if width != len(names):
        raise ValueError(
            f"{what} has {width} features, but {reader} is expecting {len(names)} features as "
            f"input. Give the columns {list(names)}, in that order or by name."
        )
    return frame.set_axis(list(names), axis="columns")


def _finite_floats(column: pd.Series, what: str) -> Floats:
    values = _floats(column, what)
    _check_finite(values, column.index, what, "Fill in those values, or leave those rows out.")
    return values


def _floats(column: pd.Series, what: str) -> Floats:
    if column.dtype.kind in "cmM":
        raise ValueError(f"{what} holds {column.dtype} values. Convert them to real numbers.")
    if column.dtype.kind in "fiub":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    return np.array([_read_cell(cell, label, what) for label, cell in column.items()])


def _check_finite(values: Floats, index: pd.Index, what: str, remedy: str) -> None:
    missing = ~np.isfinite(values)
    if missing.any():
        raise ValueError(f"{what} is NaN or infinite in {rows(index[missing])}. {remedy}")


def _read_cell(cell: Any, label: Any, what: str) -> float:
    if cell is None or cell is pd.NA:
        return np.nan
    try:
        return float(cell)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"{what} holds {cell!r} in row {label}, which is not a number ({error}). Correct "
            "it; for a file with decimal commas, pass decimal=',' to pandas.read_csv."
        ) from None
