"""Giving each point of a curve a column, in a table whose cells hold whole curves."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from .._curves import (
    SAME_POINTS,
    changed_points,
    check_distinct,
    columns_for,
    is_array,
    points_of,
    values_of,
)
from ._cells import has_no_value


def spread_curves(cells: pd.DataFrame) -> pd.DataFrame:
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
            if change := changed_points(own, columns, f"run {column.index[first]}"):
                raise ValueError(f"The {change}. {SAME_POINTS}")
        table[position] = values[pd.Index(own).get_indexer(pd.Index(columns))]
    return pd.DataFrame(table, columns=columns)


@contextmanager
def _naming_the_run(label: Hashable) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise type(error)(f"In run {label} of y: {error}") from None
