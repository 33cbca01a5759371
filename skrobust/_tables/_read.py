"""Reading tables of runs and of responses."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._curves import curves_in
from .._typing import Floats
from ._cells import check_finite, rows, to_floats
from ._frames import has_column_names, pick_columns, unmasked
from ._gaps import check_whole
from ._labels import LabelSet

_MISSING_RESPONSE = (
    "Leave those rows out, or fit the rest with RobustGPEvaluator(..., on_missing='drop')."
)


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


def read_response(cells: pd.DataFrame, y: Any) -> Floats:
    """Return one finite response a row, from the cells that `pair_runs` found in `y`."""
    from sklearn.utils import column_or_1d  # slow to import, and only a model needs it

    if cells.shape[1] > 1:
        raise ValueError(
            f"y has {cells.shape[1]} columns, but this model takes one response. "
            "Fit one model to each column, as RobustGPEvaluator does."
        )
    values = read_responses(cells).to_numpy()
    return column_or_1d(values if np.asarray(unmasked(y)).ndim == 2 else values[:, 0], warn=True)


def read_responses(cells: pd.DataFrame, *, allow_missing: bool = False) -> pd.DataFrame:
    """Return a column of floats for each response, from the cells that `pair_runs` found."""
    columns, curves = {}, curves_in(cells.columns)
    points = {column for group in curves.values() for column in group}
    for name, column in cells.items():
        what = f"The response {name!r}" if cells.shape[1] > 1 else "The response y"
        columns[name] = to_floats(column, what)
        if not (allow_missing or name in points):
            check_finite(columns[name], column, what, _MISSING_RESPONSE)
    responses = pd.DataFrame(columns, index=cells.index)
    if not allow_missing:
        for name, group in curves.items():
            check_whole(name, responses[group], _MISSING_RESPONSE)
    return responses


def record_columns(estimator: Any, table: Any, frame: pd.DataFrame | None) -> None:
    """Set scikit-learn's fitted attributes for the columns `frame` that were read from `table`."""
    for left_by_earlier_fit in ("n_features_in_", "feature_names_in_"):
        vars(estimator).pop(left_by_earlier_fit, None)
    if frame is not None:
        estimator.n_features_in_ = frame.shape[1]
        if has_column_names(table):
            estimator.feature_names_in_ = np.asarray(frame.columns, dtype=object)
