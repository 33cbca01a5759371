"""Numbers in a sheet's cells, under a decimal mark that has to be found."""

import datetime
import re
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._limits import MOST_OVERSHOOT
from ..._tables import has_no_value, is_blank, readings, tidy
from ..._typing import Floats
from ._grids import NOT_CALCULATED

_WORD_OF_FAILURE = (
    r"((run|job|solver|simulation|mesh|node)[ _])?"
    r"(fail(s|ed|ure)?|err(or)?|crash(ed)?|diverge(d|nce)|abort(ed)?|time[d ]*out|killed"
    r"|(did )?no[nt]?[ -]?converg\w+|out.of.memory)"
)
# After the words come the ways in which programs print that they have no number.
_FAILED = re.compile(
    rf"{_WORD_OF_FAILURE}\b.*|[+-]?(inf(inity)?|nan(\(\w*\))?|1\.#\w+)|\*{{3,}}",
    re.IGNORECASE | re.DOTALL,
)
_NOTE_OF_FAILURE = re.compile(
    rf"{_WORD_OF_FAILURE}(\s*[:(].*| (at|in|to|after|with) .*)?", re.IGNORECASE | re.DOTALL
)
_TO_COME = re.compile(r"pending|running|queued|submitted|cancell?ed|tbd|\?+", re.IGNORECASE)


def is_number(cell: Any) -> bool:
    """Tell whether a cell holds a number, under either decimal mark."""
    return bool(_readings(cell))


def looks_numeric(cell: Any) -> bool:
    """Tell whether a cell begins as a number does, such as "9.5 mm", but not "1/s"."""
    if isinstance(cell, str):
        return bool(re.match(r"[+\-(]?[.,]?\d(?!/)", tidy(cell))) or cell == NOT_CALCULATED
    return is_number(cell) or isinstance(cell, datetime.date)


def is_to_come(cell: Any) -> bool:
    """Tell whether a result has yet to be filled in."""
    return is_blank(cell) or (isinstance(cell, str) and bool(_TO_COME.fullmatch(tidy(cell))))


def says_failed(cell: Any) -> bool:
    """Tell whether a note is just a word for a failure, with any reason after it."""
    return isinstance(cell, str) and bool(_NOTE_OF_FAILURE.fullmatch(tidy(cell)))


def is_failure(cell: Any) -> bool:
    """Tell whether a result's cell begins with such a word, or has a sheet's mark for no number."""
    is_worded = isinstance(cell, str) and bool(_FAILED.fullmatch(tidy(cell)))
    return is_worded or (has_no_value(cell) and not is_blank(cell))


def read_numbers(
    cells: pd.DataFrame,
    ranges: dict[str, Floats],
    units: dict[str, str],
    where: str,
    separator: str | None,
) -> pd.DataFrame:
    """Return floats, with NaN for a failure or a gap. `ranges` has those of the factors.

    A text such as "1,500" has two readings. It is settled by the other cells of its column, then
    by its factor's range, and then by the rest of the file.
    """
    options = {name: list(map(_readings, column)) for name, column in cells.items()}
    marks = {
        name: _marks_shown(each) or _marks_in_range(each, ranges.get(name))
        for name, each in options.items()
    }
    in_file, columns = set().union(*marks.values()), {}
    for name, column in cells.items():
        values = np.empty(len(column))
        for place, ((row, cell), found) in enumerate(
            zip(column.items(), options[name], strict=True)
        ):
            if len(set(found.values())) > 1:
                mark = _mark_for(cell, marks[name], in_file, separator)
                found = {mark: found[mark]} if mark else found
            if len(set(found.values())) != 1 and (found or not _is_gap(cell)):
                raise _unreadable(cell, found, f"Column {name!r} of {where}", row, name in ranges)
            values[place] = next(iter(found.values()), np.nan)
        is_percent = np.array([isinstance(x, str) and tidy(x).endswith("%") for x in column])
        if is_percent.any() and (is_plain := ~is_percent & (np.abs(values) > 0)).any():
            raise ValueError(
                f"Column {name!r} of {where} has percentages, but a plain number in row "
                f"{column.index[is_plain][0]}. Give all its cells one format."
            )
        if is_percent.any() and not _is_in_percent(
            values[is_percent], units[name], ranges.get(name)
        ):
            values[is_percent] /= 100
        columns[name] = values
    return pd.DataFrame(columns, cells.index)


def _is_in_percent(shown: Floats, unit: str, ends: Floats | None) -> bool:
    """Tell whether 55% stands for 55: by the column's unit, or else by its factor's range."""
    if unit or ends is None:
        return "%" in unit or "percent" in unit.lower()
    gaps = [
        np.maximum(each - ends[1], ends[0] - each).clip(0).max() for each in (shown, shown / 100)
    ]
    # Both may lie in a range from 0, of which the fractions would then cover only a hundredth.
    return bool(gaps[0] <= gaps[1] and ends[1] > 1)


def _readings(cell: Any) -> dict[str, float]:
    if isinstance(cell, str):
        return readings(tidy(cell).removesuffix("%").rstrip())
    is_real = isinstance(cell, Real) and not isinstance(cell, bool)
    return dict.fromkeys(".,", float(cell)) if is_real else {}


def _is_gap(cell: Any) -> bool:
    return is_to_come(cell) or is_failure(cell)


def _marks_shown(options: Iterable[dict[str, float]]) -> set[str]:
    """Return the decimal marks of the cells that can be read in one way only."""
    return {mark for each in options if len(each) == 1 for mark in each}


def _marks_in_range(options: Iterable[dict[str, float]], ends: Floats | None) -> set[str]:
    """Return the mark under which a factor's values fit its range, if only one does."""
    unclear = [each for each in options if len(set(each.values())) > 1]
    if ends is None or not unclear:
        return set()
    middle, width = ends.mean(), np.ptp(ends)
    gaps = {mark: max(abs(each[mark] - middle) for each in unclear) / width for mark in ".,"}
    # Where the range itself reaches far below its width, both readings may lie within it.
    fitting = {mark for mark, gap in gaps.items() if gap <= MOST_OVERSHOOT}
    inside = {mark for mark in fitting if gaps[mark] <= 0.5 + 1e-9}
    return next((each for each in (fitting, inside) if len(each) == 1), set())


def _mark_for(
    cell: str, in_column: set[str], in_file: set[str], separator: str | None
) -> str | None:
    """Return the decimal mark for a cell that has two readings, or None if that is unclear."""
    if in_column:
        return next(iter(in_column)) if len(in_column) == 1 else None
    own = "," if "," in cell else "."
    if in_file == {own} or (own == "." and not in_file and separator != ";"):
        return own
    # A column may have been pasted from another program, so the other columns' mark does not prove
    # that this one's is for thousands. Between commas, though, it can be nothing else.
    return "." if in_file == {"."} and separator == "," else None


def _unreadable(
    cell: Any, found: dict[str, float], where: str, row: Any, is_factor: bool
) -> ValueError:
    if cell == NOT_CALCULATED:
        return ValueError(
            f"{where} has {cell} in row {row}. Open the workbook in a spreadsheet program, and "
            "save it again."
        )
    if found:
        first, second = (f"{each:.12g}" for each in found.values())
        return ValueError(
            f"{where} holds {cell!r} in row {row}, which may mean {first} or {second}. Save the "
            "numbers without thousands marks or with another count of decimals, or as xlsx."
        )
    if tidy(str(cell)) == "-":
        return ValueError(
            f"{where} holds {cell!r} in row {row}, which may be the accounting format's zero, or "
            "no result. Write 0 or 'failed'."
        )
    remedy = (
        "for labels, declare the factor with levels=[...]"
        if is_factor
        else "write 'failed'. If this column is no response, name those with responses="
    )
    return ValueError(
        f"{where} holds {cell!r:.60} in row {row}, which is not a number. Leave only the number "
        f"in the cell, or {remedy}."
    )
