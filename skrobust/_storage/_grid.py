"""The cells of a text file or a worksheet, before anything is made of them."""

from typing import Any, NamedTuple

from .._limits import MOST_SHEET_CELLS

Rows = dict[int, list[Any]]  # those that are not empty, by the number that an editor shows


class Grid(NamedTuple):
    """One reading of a file: by one separator, or of one worksheet."""

    name: str  # for messages
    rows: Rows
    separator: str | None = None  # None for a worksheet


def check_cell_count(count: int, name: str) -> None:
    """Refuse a table that is too large to be a study's."""
    if count > MOST_SHEET_CELLS:
        raise ValueError(
            f"{name} has more than the limit of {MOST_SHEET_CELLS:,} cells. Keep only the runs."
        )
