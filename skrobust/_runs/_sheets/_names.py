"""Finding the column of each name, however a sheet spells it."""

import difflib
import re
from collections.abc import Callable, Collection, Sequence
from itertools import islice
from typing import Any

from ..._curves import spell_names
from ..._tables import is_blank, plain_name, tidy
from ._grids import Grid

MOST_ROWS_ABOVE = 200  # of titles and notes; a solver's banner may be long
_WITH_UNIT = re.compile(r"(.+?)\s*(?:[(\uff08](.*)[)\uff09]|\[(.*)\]|\s/\s*(.+))", re.DOTALL)
_ANSYS_PARAMETER = re.compile(r"\b(P\d+) - (.+?)(?=[ ,]+P\d+ - |[ ,]*$)", re.IGNORECASE)


def title_of(cell: Any) -> str:
    """Return a header's cell as a name, without padding or the mark of a comment."""
    return "" if is_blank(cell) else re.sub(r"^[#%]\s+", "", tidy(str(cell)))


def split_unit(title: str) -> tuple[str, str]:
    """Return the name and the unit in a title such as "load (kN)"; "" if it has no unit."""
    match = _WITH_UNIT.fullmatch(title)
    return (match[1], match[match.lastindex or 0].strip()) if match else (title, "")


def as_words(name: str) -> str:
    """Return what "Wall thickness", "wall_thickness" and "%wall_thickness" have in common."""
    return re.sub(r"^['#%]|[ _-]", "", plain_name(name))


_LIKENESSES: list[tuple[Callable[[str], str], Callable[[str], str]]] = [
    (tidy, tidy),
    (title_of, title_of),
    (plain_name, plain_name),
    (as_words, as_words),
    (tidy, lambda title: split_unit(title)[0]),
    (as_words, lambda title: as_words(split_unit(title)[0])),
]


def columns_named(names: Sequence[str], titles: Sequence[str]) -> dict[str, list[int]]:
    """Return the columns of the names that are found, each by the strictest likeness that serves.

    So "t" and "T" can both be factors.
    """
    found: dict[str, list[int]] = {}
    for of_name, of_title in _LIKENESSES:
        taken = {column for columns in found.values() for column in columns}
        by_form: dict[str, list[int]] = {}
        for column, title in enumerate(titles):
            if title and column not in taken:
                by_form.setdefault(of_title(title), []).append(column)
        found |= {x: by_form[of_name(x)] for x in names if x not in found and of_name(x) in by_form}
    return found


def only_columns(found: dict[str, list[int]], titles: Sequence[str], where: str) -> dict[str, int]:
    """Insist on one column for each name, and one name for each column."""
    owners: dict[int, str] = {}
    for name, (column, *others) in found.items():
        if others:
            raise ValueError(
                f"{where} has more than one column for {name!r}: "
                f"{[titles[each] for each in found[name]]}. Keep only one, or rename the others."
            )
        if owners.setdefault(column, name) != name:
            raise ValueError(
                f"The column {titles[column]!r} of {where} may be {owners[column]!r} or {name!r}. "
                "Give each its exact name."
            )
    return {name: column for column, name in owners.items()}


def remedy_for(name: str, spare: list[str], otherwise: str = "") -> str:
    """Say what to do about a name that is none of these titles."""
    by_plain_name = {plain_name(title): title for title in spare}
    if near := difflib.get_close_matches(plain_name(name), by_plain_name, n=1):
        otherwise = f"Did you mean {by_plain_name[near[0]]!r}? If so, rename that column."
    others = f" Its other columns are {spell_names(spare)}." if spare else ""
    remedy = otherwise or f"Add or rename one, unless this is a sheet of another study.{others}"
    hint = " If letters are garbled, pass the file's encoding, such as encoding='cp1251'."
    return remedy + hint * (not name.isascii())


def with_ansys_names(grid: Grid, wanted: Collection[str]) -> Grid:
    """Return Ansys Workbench's design points as a plain table, and any other grid as it is.

    Its comments say "P1 - width [mm]", and its headers only "P1". Its log gains a row whenever a
    design point is updated, so the last row of each name counts.
    """
    head = (" | ".join(map(plain_name, row)) for row in islice(grid.rows.values(), MOST_ROWS_ABOVE))
    if not any(re.search(r"\bname \| p\d+\b|\bp\d+ \| name$", line) for line in head):
        return grid
    titles: dict[str, str] = {}
    rows, last = dict[int, list[Any]](), dict[str, int]()
    for number, cells in grid.rows.items():
        texts = [tidy(str(cell)) for cell in cells if not is_blank(cell)]
        for key, title in (found for text in texts for found in _ANSYS_PARAMETER.findall(text)):
            titles[key.upper()] = f"{key} [{split_unit(title)[1]}]" if key in wanted else title
        if any(text.startswith("#") for text in texts):
            continue
        if name := next((text for text in texts if re.fullmatch(r"DP ?\d+", text)), None):
            rows.pop(last.get(name, 0), None)
            rows[number], last[name] = cells, number
        else:
            rows[number] = [titles.get(title_of(x).partition(" - ")[0].upper(), x) for x in cells]
    return grid._replace(rows=rows)
