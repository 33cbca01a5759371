"""The one place where users' tables come in and become finite floats."""

from ._blanks import BLANK, are_marked_blank
from ._cells import has_no_value, is_blank, readings, rows, tidy, to_floats
from ._frames import (
    as_frame,
    has_column_names,
    is_blank_row,
    pick_columns,
    plain_name,
    unmasked,
    without_blank_rows,
)
from ._gaps import describe_gaps
from ._labels import LabelSet
from ._read import read_response, read_responses, read_table, read_unit_cube, record_columns
from ._runs import next_label, pair_runs, run_column
from ._units import Units, check_units, units_by_column, units_in, unknown_units

__all__ = [
    "BLANK",
    "LabelSet",
    "Units",
    "are_marked_blank",
    "as_frame",
    "check_units",
    "describe_gaps",
    "has_column_names",
    "has_no_value",
    "is_blank",
    "is_blank_row",
    "next_label",
    "pair_runs",
    "pick_columns",
    "plain_name",
    "read_response",
    "read_responses",
    "read_table",
    "read_unit_cube",
    "readings",
    "record_columns",
    "rows",
    "run_column",
    "tidy",
    "to_floats",
    "units_by_column",
    "units_in",
    "unknown_units",
    "unmasked",
    "without_blank_rows",
]
