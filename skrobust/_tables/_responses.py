"""Making a table of y, in whatever form it comes. A cell of it may hold a whole curve."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._curves import curves_in, is_array
from ._cells import is_blank
from ._frames import as_frame, unmasked, without_mark


def response_frame(y: Any, n_runs: int) -> pd.DataFrame:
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
        return response_frame({name: np.asarray(y[name]) for name in names}, n_runs)
    if isinstance(y, list | tuple) and len({np.size(each) for each in y if is_array(each)}) > 1:
        position = next(i for i, each in enumerate(y) if np.size(each) != np.size(y[0]))
        raise ValueError(
            f"y has {np.size(y[position])} values at position {position}, but {np.size(y[0])} at "
            'the first. Give every run as many, and name a curve, as in {"gain": curves}.'
        )
    return pd.DataFrame(np.atleast_1d(np.asarray(unmasked(y))))


def indexes_in(y: Any) -> list[pd.Index]:
    """Return the indexes by which y names its runs. A mapping of plain numbers goes by position."""
    has_curves = isinstance(y, Mapping) and any(map(_holds_curves, y.values()))
    parts = y.values() if has_curves else [y]
    return [part.index for part in parts if isinstance(part, pd.Series | pd.DataFrame)]


def _is_records(y: Any) -> bool:
    """Tell whether these are a simulator's named responses, with None or NaN for a failed run."""
    return any(isinstance(each, Mapping) for each in y) and all(
        isinstance(each, Mapping) or is_blank(each) for each in y
    )


def _with_tidy_points(y: pd.DataFrame) -> pd.DataFrame:
    """Take padding and a byte-order mark off the columns of a curve, which they would split."""
    plain = {name: str(without_mark(name)).strip() for name in y if isinstance(name, str)}
    points = {column for group in curves_in(plain.values()).values() for column in group}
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
