"""Telling a result that is still to come from one that failed, although both are NaN.

A blank cell of a sheet is a NaN with a mark in its spare bits, as R's NA is. To all other code it
is any NaN. But unlike a note beside the table, the mark stays with its cell when tables are sliced,
joined, indexed anew or turned into arrays.
"""

from typing import Any

import numpy as np
import pandas as pd

_MARKED = np.uint64(0x7FFD_5500_0000_0000)  # a quiet NaN, whose mark single precision keeps too
BLANK = float(_MARKED.view(np.float64))


def are_marked_blank(cells: pd.DataFrame) -> np.ndarray:
    """Tell which cells hold `BLANK`."""
    return np.column_stack([_as_floats(x).view(np.uint64) == _MARKED for _, x in cells.items()])


def _as_floats(column: pd.Series) -> Any:
    values = column.to_numpy()
    if values.dtype.kind != "f":
        values = [cell if isinstance(cell, float) else 0.0 for cell in values]
    return np.ascontiguousarray(values, dtype=np.float64)
