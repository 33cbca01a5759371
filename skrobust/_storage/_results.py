"""Which columns of a sheet hold results, and which of those failed or are still to come."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._curves import curves_in, spell_names
from .._tables import BLANK, tidy
from .._warn import warn
from ._header import Header, only_columns
from ._numbers import is_failure, is_number, is_to_come, says_failed
from ._workbooks import NOT_CALCULATED

_NOTES = re.compile(r"(note|comment|remark)s?|status", re.IGNORECASE)
# Such as "4.5 N"; but not a time, which is likelier to be how long the run took.
_WITH_UNIT = re.compile(r"[+-]?[\d.,]*\d ?(?!(s|sec|min|h|st|nd|rd|th)\Z)[^\d\s.,:+-]{1,6}")


def numeric_columns(titles: list[str], cells: pd.DataFrame, header: Header) -> dict[str, int]:
    """Return the columns that hold more numbers than other text, with the rest of their curves.

    If no result is in yet, they are the columns that hold no other text.
    """
    numeric, empty, name = dict[str, list](), list[str](), header.grid.name
    for column, title in enumerate(titles):
        filled = [x for x in cells[column] if not (is_to_come(x) or is_failure(x))] if title else []
        if title and not filled:
            empty.append(title)
        elif title and 2 * sum(is_number(x) or x == NOT_CALCULATED for x in filled) >= len(filled):
            numeric[title] = filled
        elif title and all(_WITH_UNIT.fullmatch(tidy(str(x))) for x in filled):
            warn(
                f"Column {title!r} of {name} is left out, as its cells, such as {filled[0]!r}, are "
                "not plain numbers. If it is a response, take the units out."
            )
    empty = [title for title in empty if not _NOTES.fullmatch(title)] or empty * (not numeric)
    if numeric and empty and all(map(_could_number_jobs, numeric.values())):
        raise ValueError(
            f"In {name}, the only other numbers are whole ones under {spell_names(numeric)}, which "
            f"may count jobs, while {spell_names(empty)} is empty. Name the results with "
            "responses=."
        )
    chosen, found = set(numeric or empty), dict[str, list[int]]()
    for points in curves_in(filter(None, titles)).values():
        chosen.update(points if chosen.intersection(points) else ())
    for column in (column for column, title in enumerate(titles) if title in chosen):
        found.setdefault(titles[column], []).append(column)
    if not found:
        others = f"Only text stands under {list(filter(None, titles))}. " if any(titles) else ""
        raise ValueError(
            f"{name} has no column of results. {others}Give each response a named column, with "
            "only a number in each cell."
        )
    return only_columns(found, header)


def with_gaps_marked(y: pd.DataFrame, cells: pd.DataFrame, outputs: list[int]) -> pd.DataFrame:
    """Tell the runs that failed from those still to come. A failure may be noted in any column."""
    failures, is_blank = {}, cells[outputs].map(is_to_come).to_numpy(dtype=bool, copy=True)
    for position, (label, (_, row)) in enumerate(zip(y.index, cells.iterrows(), strict=True)):
        notes = filter(says_failed, row) if is_blank[position].any() else ()
        if words := [*filter(is_failure, row[outputs]), *notes]:
            failures[label], is_blank[position] = f"The sheet says {tidy(words[0])!r}.", False
    marked = pd.DataFrame(np.where(is_blank, BLANK, y), y.index, y.columns)
    marked.attrs = {"failures": failures}
    return marked


def _could_number_jobs(cells: list[Any]) -> bool:
    texts = [tidy(str(cell)) for cell in cells]
    return all(text.isdecimal() for text in texts) and len(set(texts)) == len(texts)
