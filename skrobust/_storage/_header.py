"""Finding the row that names the factors, and the column of each name."""

import difflib
import re
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any, NamedTuple

from .._curves import curves_in, spell_names
from .._tables import is_blank, plain_name, run_column, tidy
from ..factors._space import FactorSpace
from ._grid import Grid

MOST_ROWS_ABOVE = 200  # of titles and notes; a solver's banner may be long
_WITH_UNIT = re.compile(r"(.+?)\s*(?:[(\uff08](.*)[)\uff09]|\[(.*)\]|\s/\s*(.+))", re.DOTALL)
_RUN_NUMBER = ("", "#", "no", "no.", "nr", "nr.", "number", "id")  # after the word "run"


class Header(NamedTuple):
    """A row of a grid, as a header."""

    grid: Grid
    number: int
    titles: list[str]
    columns: dict[str, list[int]]  # those that may be each factor's, for the factors that it names


def best_header(grid: Grid, space: FactorSpace) -> Header:
    """Return the first of the rows that name the most factors."""
    best = Header(grid, 0, [], {})
    for number, cells in islice(grid.rows.items(), MOST_ROWS_ABOVE):
        titles = list(map(title_of, cells))
        columns = columns_named(space.names, titles)
        if len(columns) > len(best.columns) or not best.titles:
            best = Header(grid, number, titles, columns)
        if len(columns) == len(space.names):
            break
    return best


def title_of(cell: Any) -> str:
    """Return a header's cell as a name, without padding or the mark of a comment."""
    return "" if is_blank(cell) else tidy(str(cell)).removeprefix("# ").strip()


def columns_named(names: Sequence[str], titles: Sequence[str]) -> dict[str, list[int]]:
    """Return the columns of the names that are found, each by the strictest likeness that serves.

    So "t" and "T" can both be factors.
    """
    found: dict[str, list[int]] = {}
    likenesses: list[tuple[Callable[[str], str], Callable[[str], str]]] = [
        (tidy, tidy),
        (plain_name, plain_name),
        (_as_words, _as_words),
        (tidy, lambda title: split_unit(title)[0]),
        (_as_words, lambda title: _as_words(split_unit(title)[0])),
    ]
    for of_name, of_title in likenesses:
        taken = {column for columns in found.values() for column in columns}
        by_form: dict[str, list[int]] = {}
        for column, title in enumerate(titles):
            if title and column not in taken:
                by_form.setdefault(of_title(title), []).append(column)
        found |= {x: by_form[of_name(x)] for x in names if x not in found and of_name(x) in by_form}
    return found


def only_columns(found: dict[str, list[int]], header: Header) -> dict[str, int]:
    """Insist on one column for each name, and one name for each column."""
    owners: dict[int, str] = {}
    for name, (column, *others) in found.items():
        if others:
            titles = [header.titles[each] for each in (column, *others)]
            raise ValueError(
                f"{header.grid.name} has more than one column for {name!r}: {titles}. Keep only "
                "one of them, or rename the others."
            )
        if owners.setdefault(column, name) != name:
            raise ValueError(
                f"The column {header.titles[column]!r} of {header.grid.name} may be "
                f"{owners[column]!r} or {name!r}. Give each its exact name."
            )
    return {name: column for column, name in owners.items()}


def factor_columns(header: Header, space: FactorSpace) -> dict[str, int]:
    """Return each factor's column, or say what is missing."""
    missing = [name for name in space.names if name not in header.columns]
    if not missing:
        found = only_columns(header.columns, header)
        return {name: found[name] for name in space.names}
    if not header.columns:
        start = f"; it begins with {header.titles!r:.80}" if header.titles else ": it is empty"
        raise ValueError(
            f"{header.grid.name} has no row that names the factors {spell_names(space.names)}"
            f"{start}. Is it a sheet of another study? It needs such a header, and a row a run."
        )
    taken = {column for columns in header.columns.values() for column in columns}
    spare = [title for column, title in enumerate(header.titles) if title and column not in taken]
    spare = [title for title in spare if not is_run_column(title, space)]
    remedy = _remedy(missing[0], spare, space.how_to_stack(header.columns, len(spare)))
    raise ValueError(
        f"{header.grid.name} has no column {missing[0]!r} in its header, row {header.number}. "
        + remedy
    )


def named_responses(names: Sequence[str], titles: Sequence[str], header: Header) -> dict[str, int]:
    """Return the column of each response that is asked for, or of each of its points."""
    curves, found = curves_in(filter(None, titles)), dict[str, list[int]]()
    whole_curves, single = (
        columns_named(names, list(map(str, curves))),
        columns_named(names, titles),
    )
    for name in names:
        if name in whole_curves and name not in titles:
            curve = list(curves)[whole_curves[name][0]]
            for title in curves[curve]:
                columns = [column for column, each in enumerate(titles) if each == title]
                found[name + title[title.rindex("[") :]] = columns
        elif name in single:
            found[name] = single[name]
        else:
            remedy = _remedy(name, list(filter(None, titles)))
            raise ValueError(
                f"{header.grid.name} has no column for the response {name!r}. {remedy}"
            )
    return only_columns(found, header)


def is_run_column(title: str, space: FactorSpace) -> bool:
    """Tell whether this title, which is no factor's, is that of the runs' numbers."""
    if plain_name(title) == run_column(space.names):
        return True
    words = _as_words(title)
    return words.startswith("run") and words.removeprefix("run") in _RUN_NUMBER


def split_unit(title: str) -> tuple[str, str]:
    """Return the name and the unit in a title such as "load (kN)"; "" if it has no unit."""
    match = _WITH_UNIT.fullmatch(title)
    return (match[1], match[match.lastindex or 0].strip()) if match else (title, "")


def _as_words(name: str) -> str:
    """Return what "Wall thickness" and "wall_thickness" have in common."""
    return re.sub(r"[ _-]", "", plain_name(name))


def _remedy(name: str, spare: list[str], otherwise: str = "") -> str:
    by_plain_name = {plain_name(title): title for title in spare}
    if near := difflib.get_close_matches(plain_name(name), by_plain_name, n=1):
        return f"Did you mean {by_plain_name[near[0]]!r}? If so, rename that column."
    others = f" Its other columns are {spell_names(spare)}." if spare else ""
    return otherwise or f"Add or rename one, unless this is a sheet of another study.{others}"
