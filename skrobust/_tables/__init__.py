"""The cells of users' tables, and how they become finite floats."""

from ._cells import LabelSet, check_finite, has_no_value, is_blank, readings, rows, tidy, to_floats
from ._frames import (
    as_frame,
    has_column_names,
    is_blank_row,
    next_label,
    pick_columns,
    plain_name,
    read_table,
    read_unit_cube,
    record_columns,
    select_columns,
    unmasked,
    without_blank_rows,
    without_mark,
)

__all__ = [
    "LabelSet",
    "as_frame",
    "check_finite",
    "has_column_names",
    "has_no_value",
    "is_blank",
    "is_blank_row",
    "next_label",
    "pick_columns",
    "plain_name",
    "read_table",
    "read_unit_cube",
    "readings",
    "record_columns",
    "rows",
    "select_columns",
    "tidy",
    "to_floats",
    "unmasked",
    "without_blank_rows",
    "without_mark",
]
