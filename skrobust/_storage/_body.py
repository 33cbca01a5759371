"""The rows under a header that are runs, and not units, notes or totals."""

import re
from contextlib import suppress
from typing import Any

import pandas as pd

from .._tables import is_blank, tidy
from ..factors._space import FactorSpace
from ._header import Header, title_of
from ._numbers import is_number, looks_numeric

_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)
_STATISTIC = re.compile(
    r"(mean|average|avg|median|min(imum)?|max(imum)?|count|sd|std|st\.? ?dev)\.?:?", re.IGNORECASE
)


def run_rows(
    header: Header, factors: dict[str, int], run: int | None, space: FactorSpace
) -> tuple[pd.DataFrame, list[str]]:
    """Return the cells of the runs, by row number and column position, and any row of units."""
    width, rows = len(header.titles), dict[int, list[Any]]()
    named = [column for column, title in enumerate(header.titles) if title and column != run]
    units = [""] * width
    for number, given in header.grid.rows.items():
        cells = [*given[:width], *[None] * (width - len(given))]
        if number <= header.number or list(map(title_of, cells)) == header.titles:
            continue
        _check_quotes(given, number, header)
        has_inputs = any(_is_input(cells[j], name, space) for name, j in factors.items())
        if _is_note(given, has_inputs, len(factors)):
            continue
        if has_inputs or any(is_number(cells[column]) for column in named):
            _check_width(given, number, header)
            rows[number] = cells
        elif not rows:
            units = [title_of(cell).strip("()[]") for cell in cells]
    # The columns in which no run has a word. Runs may be named, though, and one of them "max".
    keys = [column for name, column in factors.items() if name not in space.labels]
    if run is not None and any(is_number(cells[run]) for cells in rows.values()):
        keys.append(run)
    rows = {
        number: cells
        for number, cells in rows.items()
        if not _is_summary(cells, keys, factors, f"Row {number} of {header.grid.name}")
    }
    if not rows:
        raise ValueError(
            f"{header.grid.name} has no runs under its header, in row {header.number}."
        )
    return pd.DataFrame(list(rows.values()), list(rows), dtype=object), units


def check_short_rows(header: Header, numbers: pd.Index, responses: list[int]) -> None:
    """Refuse a line that ends among the responses, as a cell before them may have been lost.

    Spaces cannot mark an empty cell at all, so between those every cell must be there.
    """
    separator, short = header.grid.separator, range(min(responses) + 1, max(responses) + 1)
    for number in numbers if separator else ():
        count = len(header.grid.rows[number])
        if count in (range(len(header.titles)) if separator == " " else short):
            raise ValueError(
                f"Row {number} of {header.grid.name} has {count} cells, but its header has "
                f"{len(header.titles)}, so it is unclear which are missing. Separate the cells "
                "by commas, with one for each empty cell too."
            )


def _is_input(cell: Any, name: str, space: FactorSpace) -> bool:
    """Tell whether a cell is meant for a value of this factor, even if it is mistyped."""
    if name not in space.labels:
        return looks_numeric(cell)
    with suppress(ValueError):
        space.labels[name].read(pd.Series([cell], dtype=object), name)
        return True
    return False


def _is_note(cells: list[Any], has_inputs: bool, n_factors: int) -> bool:
    """Tell whether a row is a comment, or one text that cannot be a whole run."""
    first, *others = [cell for cell in cells if not is_blank(cell)] or [""]
    if not isinstance(first, str) or is_number(first):
        return False
    return (first.startswith("# ") and not has_inputs) or (not others and n_factors > 1)


def _is_summary(cells: list[Any], keys: list[int], factors: dict[str, int], where: str) -> bool:
    """Tell whether a row is headed as a total or a statistic, where that cannot be a run's note."""
    lacks_inputs = any(is_blank(cells[each]) for each in factors.values())
    texts = {j: tidy(x) for j, x in enumerate(cells) if isinstance(x, str) and not is_blank(x)}
    sure = [text for column, text in texts.items() if column in keys or lacks_inputs]
    if any(_TOTAL.fullmatch(text) or _STATISTIC.fullmatch(text) for text in sure):
        return True
    first = next(column for column, cell in enumerate(cells) if not is_blank(cell))
    heading = "" if first in factors.values() else texts.get(first, "")
    if _STATISTIC.fullmatch(heading):  # a run at a corner may well be called "max"
        raise ValueError(
            f"{where} is headed {heading!r}, so it may be a statistic or a run. Delete it or, if "
            "it is a run, call it something else."
        )
    return bool(_TOTAL.fullmatch(heading))


def _check_width(cells: list[Any], number: int, header: Header) -> None:
    width, separator = len(header.titles), header.grid.separator
    if separator and not all(map(is_blank, cells[width:])):
        cause = "a decimal comma or a note" if separator == "," else "a note"
        raise ValueError(
            f"Row {number} of {header.grid.name} has {len(cells)} cells, but its header has "
            f"{width}. Name every column, and put quotes round {cause} that holds {separator!r}."
        )


def _check_quotes(cells: list[Any], number: int, header: Header) -> None:
    """Refuse a cell that has swallowed whole rows."""
    separator, least = header.grid.separator, max(len(header.columns) - 1, 1)
    for cell in cells if separator else ():
        lines = [line.split(separator) for line in cell.splitlines()[1:]]
        if any(len(line) > least and any(map(is_number, line)) for line in lines):
            raise ValueError(
                f"A quotation mark in row {number} of {header.grid.name} is left open, so that one "
                "cell holds the rows after it. Close it, or take it out."
            )
