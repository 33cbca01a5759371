"""The one place where users' tables come in and become finite floats."""

from ._cells import rows
from ._frames import as_frame, has_column_names, without_blank_rows
from ._labels import LabelSet
from ._read import read_response, read_responses, read_table, read_unit_cube, record_columns
from ._runs import next_label, pair_runs

__all__ = [
    "LabelSet",
    "as_frame",
    "has_column_names",
    "next_label",
    "pair_runs",
    "read_response",
    "read_responses",
    "read_table",
    "read_unit_cube",
    "record_columns",
    "rows",
    "without_blank_rows",
]
