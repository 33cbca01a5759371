"""Finding the table of runs in a file: its header, and the rows that are no notes or totals."""

import re
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import pandas as pd

from ..._curves import spell_names
from ..._tables import is_blank, tidy
from ...factors._space import FactorSpace
from ._grids import SEPARATORS, Grid, split
from ._names import (
    MOST_ROWS_ABOVE,
    columns_named,
    only_columns,
    remedy_for,
    split_unit,
    title_of,
    with_ansys_names,
)
from ._numbers import is_number, looks_numeric

_NO_UNIT = ("", "-", "\u2013", "\u2014", "1")
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)
_STATISTIC = re.compile(
    r"(mean|average|avg|median|min(imum)?|max(imum)?|range|count|sd|std"
    r"|st(d|andard)?\.? ?dev(iation)?)\.?:?",
    re.IGNORECASE,
)


class Header(NamedTuple):
    """A row of a grid, as a header."""

    grid: Grid
    number: int
    titles: list[str]
    columns: dict[str, list[int]]  # those that may be each factor's, for the factors that it names


def find_header(
    contents: str | list[Grid], name: str, space: FactorSpace, responses: list[str]
) -> Header:
    """Return the first row that names the most factors, in any sheet or by any separator."""

    def best_in(grid: Grid) -> Header:
        grid = with_ansys_names(grid, [*space.names, *responses])
        best = Header(grid, 0, [], {})
        for number, cells in islice(grid.rows.items(), MOST_ROWS_ABOVE + 1):
            columns = columns_named(space.names, titles := list(map(title_of, cells)))
            if len(columns) > len(best.columns) or not best.titles:
                best = Header(grid, number, titles, columns)
            if len(columns) == len(space.names):
                break
        return best

    def merit(header: Header) -> tuple[int, bool]:
        """Between spaces a title may name a factor too, but the next row is of another width."""
        below = next((x for number, x in header.grid.rows.items() if number > header.number), [])
        return len(header.columns), header.grid.separator != " " or len(below) == len(header.titles)

    if isinstance(contents, str):
        heads = []
        for separator in SEPARATORS:
            with suppress(ValueError):  # as for a quotation mark that is none under this separator
                heads.append(best_in(split(contents, separator, name, 2 * MOST_ROWS_ABOVE)))
        return best_in(split(contents, str(max(heads, key=merit).grid.separator), name))
    headers = list(map(best_in, contents))
    if len(whole := [x.grid.name for x in headers if len(x.columns) == len(space.names)]) > 1:
        raise ValueError(f"Both {whole[0]} and {whole[1]} name the factors. Choose with sheet=.")
    return max(headers, key=merit)


class Table:
    """The rows under a header that are runs. Another header further down may have other columns.

    Attributes
    ----------
    titles : list of str
        The title of each column, with the factors' own first.
    cells : DataFrame
        The cells as they are written, by the number of the row and the position of the column.
    """

    def __init__(self, header: Header, space: FactorSpace) -> None:
        self.name, self.separator, self._space = header.grid.name, header.grid.separator, space
        self.n_factors = len(space.names)
        self.titles, self._units = list(space.names), dict[int, str]()
        self._widths: dict[int, list[int]] = {}  # the columns that a short line leaves out
        self._begin(header)
        rows: dict[int, dict[int, Any]] = {}
        is_under_header = True
        for number, given in header.grid.rows.items():
            if number <= header.number:
                continue
            self._check_quotes(given, number)
            cells = dict(zip(self._places, given, strict=False))
            has_inputs = any(self._is_input(cells.get(j), x) for j, x in enumerate(space.names))
            if not has_inputs and self._is_header(titles := list(map(title_of, given))):
                self._begin(Header(header.grid, number, titles, columns_named(space.names, titles)))
                is_under_header = True
            elif self._is_note(given, has_inputs):
                continue
            elif has_inputs or any(is_number(x) for j, x in cells.items() if self._is_named(j)):
                self._check_width(given, number)
                rows[number], is_under_header = cells, False
            elif is_under_header:
                for place, cell in cells.items():
                    self._state_unit(place, title_of(cell).strip("()[]:-"), number)
        places = range(len(self.titles))
        table = [[cells.get(j) for j in places] for cells in rows.values()]
        self.cells = self._without_summaries(pd.DataFrame(table, list(rows), places, dtype=object))
        if self.cells.empty:
            raise ValueError(f"{self.name} has no runs under its header, in row {header.number}.")

    def unit_of(self, name: str, place: int) -> str:
        """Return the unit that the sheet states for a column; a name's own brackets hold none."""
        in_title = split_unit(self.titles[place])[1] if not split_unit(name)[1] else ""
        unit = in_title or self._units.get(place, "")
        return "" if unit in _NO_UNIT else unit

    def check_lengths(self, responses: list[int]) -> None:
        """Refuse a line that ends among the responses, as a cell before them may have been lost.

        Spaces cannot mark an empty cell at all, so between those every cell must be there.
        """
        for number in self.cells.index.intersection(list(self._widths)):
            lacking = set(self._widths[number])
            if self.separator == " " or 0 < len(lacking.intersection(responses)) < len(responses):
                count = len(self._places) - len(lacking)
                raise ValueError(
                    f"Row {number} of {self.name} has {count} cells, but its header has "
                    f"{len(self._places)}, so it is unclear which are missing. Separate the cells "
                    "by commas, with one for each empty cell too."
                )

    def _begin(self, header: Header) -> None:
        """Go on under a header, whose columns are those of any before it where their titles are."""
        _check_has_factors(header, self._space)
        factors = {j: x for x, j in only_columns(header.columns, header.titles, self.name).items()}
        earlier = {x: j for j, x in enumerate(self.titles) if x and j >= len(factors)}
        self._places: list[int] = []
        for column, title in enumerate(header.titles):
            if name := factors.get(column):
                place = self._space.names.index(name)
                self._state_unit(
                    place, "" if split_unit(name)[1] else split_unit(title)[1], header.number
                )
            elif (place := earlier.pop(title, len(self.titles))) == len(self.titles):
                self.titles.append(title)
            self._places.append(place)

    def _state_unit(self, place: int, unit: str, number: int) -> None:
        if (
            unit not in _NO_UNIT
            and self._units.setdefault(place, unit) != unit
            and self._is_named(place)
        ):
            raise ValueError(
                f"Row {number} of {self.name} gives {self.titles[place]!r} in {unit!r}, but an "
                f"earlier row in {self._units[place]!r}. Convert those values to one unit."
            )

    def _is_header(self, titles: list[str]) -> bool:
        return len(columns_named(self._space.names, titles)) == self.n_factors

    def _is_named(self, place: int) -> bool:
        """Tell whether a column has a title, and another than that of the runs' numbers."""
        title = self.titles[place]
        return place < self.n_factors or bool(title and not is_run_title(title))

    def _is_input(self, cell: Any, name: str) -> bool:
        """Tell whether a cell is meant for a value of this factor, even if it is mistyped."""
        labels = self._space.labels.get(name)
        return labels.has(cell) if labels else looks_numeric(cell)

    def _is_note(self, cells: list[Any], has_inputs: bool) -> bool:
        """Tell whether a row is a comment, or one text that cannot be a whole run."""
        first, *others = [cell for cell in cells if not is_blank(cell)]
        if not isinstance(first, str) or is_number(first):
            return False
        is_comment = re.match(r"[#%](\s|$)", first) and (self.separator == " " or not has_inputs)
        return bool(is_comment) or (not others and self.n_factors > 1)

    def _check_width(self, cells: list[Any], number: int) -> None:
        width = len(self._places)
        if self.separator and len(cells) < width:
            self._widths[number] = self._places[len(cells) :]
        if self.separator and not all(map(is_blank, cells[width:])):
            cause = "a decimal comma or a note" if self.separator == "," else "a note"
            raise ValueError(
                f"Row {number} of {self.name} has {len(cells)} cells, but its header has {width}. "
                f"Name every column, and put quotes round {cause} that holds {self.separator!r}."
            )

    def _check_quotes(self, cells: list[Any], number: int) -> None:
        """Refuse a cell that has swallowed whole rows."""
        least = max(self.n_factors - 1, 1)
        for cell in cells if self.separator else ():
            for line in (line.split(self.separator) for line in cell.splitlines()[1:]):
                if len(line) > least and any(map(is_number, line)):
                    raise ValueError(
                        f"A quotation mark in row {number} of {self.name} is left open, so that "
                        "one cell holds the rows after it. Close it, or take it out."
                    )

    def _without_summaries(self, cells: pd.DataFrame) -> pd.DataFrame:
        """Leave out the rows that are headed as a total or a statistic."""
        n_factors, is_run = self.n_factors, []
        # The columns in which no run has a word.
        keys = [j for j, name in enumerate(self._space.names) if name not in self._space.labels]
        keys += [
            j
            for j in cells.columns[n_factors:]
            if is_run_title(self.titles[j]) and any(map(is_number, cells[j]))
        ]
        for number, *row in cells.itertuples(name=None):
            texts = {j: tidy(x) for j, x in enumerate(row) if isinstance(x, str)}
            words = {
                j: x for j, x in texts.items() if _TOTAL.fullmatch(x) or _STATISTIC.fullmatch(x)
            }
            words = {j: x for j, x in words.items() if j >= n_factors or j in keys}
            is_sure = words and (
                any(j in keys for j in words) or any(map(is_blank, row[:n_factors]))
            )
            heading = words.get(next((j for j in self._places if not is_blank(row[j])), -1), "")
            if not is_sure and _STATISTIC.fullmatch(heading):  # a run at a corner may be "max"
                raise ValueError(
                    f"Row {number} of {self.name} is headed {heading!r}, so it may be a statistic "
                    "or a run. Delete it or, if it is a run, call it something else."
                )
            is_run.append(not (is_sure or heading))
        return cells.loc[is_run]


def is_run_title(title: str) -> bool:
    """Tell whether this title, which is no factor's, is that of the runs' numbers."""
    return bool(re.fullmatch(r"run[ _-]*(#|no\.?|nr\.?|number|id)?", title, re.IGNORECASE))


def _check_has_factors(header: Header, space: FactorSpace) -> None:
    if not (missing := [name for name in space.names if name not in header.columns]):
        return
    if not header.columns:
        start = f"; it begins with {header.titles!r:.80}" if header.titles else ": it is empty"
        remedy = "Is it a sheet of another study? It needs such a header, and a row a run."
        raise ValueError(
            f"{header.grid.name} has no row that names the factors {spell_names(space.names)}"
            f"{start}. {remedy_for(missing[0], [], remedy)}"
        )
    taken = {column for columns in header.columns.values() for column in columns}
    spare = [x for j, x in enumerate(header.titles) if x and j not in taken and not is_run_title(x)]
    raise ValueError(
        f"{header.grid.name} has no column {missing[0]!r} in its header, row {header.number}. "
        + remedy_for(missing[0], spare, space.how_to_stack(header.columns, len(spare)))
    )
