"""The cells of a text file or a workbook, before anything is made of them."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from ..._files import decoded, read_at_most
from ..._limits import MOST_SHEET_BYTES, MOST_SHEET_CELLS
from ..._tables import is_blank

NOT_CALCULATED = "a formula that was never calculated"
SEPARATORS = (",", ";", "\t", "|", " ")

_ZIP, _OLD_OR_ENCRYPTED = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how such files begin
_MOST_ROWS = 2**20  # that a worksheet can have
# Between spaces, a comment's mark goes with the word after it, and a unit with the word before.
_WORD = re.compile(r"""^[#%]\s+\S+(?: [(\[][^)\]]*[)\]])?|"([^"]*)"|\S+(?: [(\[][^)\]]*[)\]])?""")


class Grid(NamedTuple):
    """One reading of a file: by one separator, or of one worksheet."""

    name: str  # for messages
    rows: dict[int, list[Any]]  # those that are not empty, by the number that an editor shows
    separator: str | None = None  # None for a worksheet


def contents_of(path: Path, encoding: str | None, sheet: str | int | None) -> str | list[Grid]:
    """Return a file's text or, if it is a workbook, the sheets to look in."""
    data = read_at_most(path, MOST_SHEET_BYTES)
    if data.startswith(_OLD_OR_ENCRYPTED):
        raise ValueError(
            f"{path.name} is an old xls workbook, or has a password. Save it as plain xlsx or CSV."
        )
    if data.startswith(_ZIP):
        return _worksheets(data, path.name, sheet)
    if sheet is not None:
        raise ValueError(f"{path.name} is a text file, which has no sheets. Leave sheet None.")
    text = decoded(data, encoding)
    if text is None:
        raise ValueError(
            f"{path.name} is neither text{f' in {encoding}' * bool(encoding)} nor an xlsx "
            "workbook. Save it as CSV in UTF-8, or pass its encoding, such as encoding='cp932'."
        )
    return text.rstrip("\x1a")  # with which DOS ended a file


def split(text: str, separator: str, name: str, most_lines: int | None = None) -> Grid:
    """Return the cells of a text, or of its first lines, as they are written."""
    lines = islice(io.StringIO(text, newline=""), most_lines)
    if separator == " ":
        return _grid(name, _between_spaces(list(lines)), separator)
    reader, starts = csv.reader(lines, delimiter=separator, skipinitialspace=True), [1]

    def numbered() -> Iterator[tuple[int, list[str]]]:
        for cells in reader:
            yield starts[0], cells
            starts[0] = reader.line_num + 1

    try:
        return _grid(name, numbered(), separator)
    except csv.Error as error:
        raise ValueError(
            f"Row {starts[0]} of {name} cannot be read ({error}). Is a quotation mark left open?"
        ) from None


def _between_spaces(lines: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Split each line into words. A heading that has more than the next line may have wide gaps."""
    rows = [[x[1] or x[0].strip('"') for x in _WORD.finditer(line.strip())] for line in lines]
    for number, (line, cells, below) in enumerate(
        zip(lines, rows, [*rows[1:], []], strict=False), 1
    ):
        if len(cells) > len(below) and re.search("[^\\W\\deEdD]", line):
            wide = re.split(r"(?<!^[#%])(?<!\s)\s{2,}|\t|(?<=\)) (?=\w)", line.strip())
            cells = wide if len(wide) == len(below) else cells
        yield number, cells


def _grid(name: str, rows: Iterable[tuple[int, list]], separator: str | None = None) -> Grid:
    grid, count = Grid(name, {}, separator), 0
    for number, cells in rows:
        if not all(map(is_blank, cells)):
            grid.rows[number] = cells
        if (count := count + len(cells)) > MOST_SHEET_CELLS:
            raise _RefusedError(
                f"{name} has more than the limit of {MOST_SHEET_CELLS:,} cells. Keep only the runs."
            )
    return grid


class _RefusedError(ValueError):
    """A complaint of ours, which is not to be taken for damage."""


def _worksheets(data: bytes, name: str, sheet: str | int | None) -> list[Grid]:
    import openpyxl  # which takes a while

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions
            is_stale = _asks_to_be_calculated(data, name)
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), True, data_only=x, keep_links=False)
                for x in (True, False)
            )
            return [
                _grid(f"{name} (sheet {x!r})", _rows_of(values[x], formulas[x], is_stale))
                for x in _titles(values.worksheets, sheet, name)
            ]
    except _RefusedError:
        raise
    except Exception as error:
        raise ValueError(
            f"{name} is damaged, or is no xlsx workbook ({type(error).__name__}: {error}). Open "
            "it in a spreadsheet program, and save it as xlsx or CSV."
        ) from error


def _asks_to_be_calculated(data: bytes, name: str) -> bool:
    """Tell whether a workbook says that its formulas' values are not to be trusted."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(each.file_size for each in archive.infolist()) > MOST_SHEET_BYTES:
            raise _RefusedError(
                f"{name} unpacks to more than the limit of {MOST_SHEET_BYTES // 2**20} MB. Copy "
                "the runs to a workbook of their own."
            )
        book = archive.read("xl/workbook.xml")
    if b"purl.oclc.org/ooxml" in book:
        raise _RefusedError(
            f"{name} is a Strict Open XML workbook, which cannot be read. Save it as an ordinary "
            "Excel workbook, or as CSV."
        )
    return bool(re.search(rb'fullCalcOnLoad="(1|true)"', book))


def _titles(sheets: list[Any], wanted: str | int | None, name: str) -> list[str]:
    titles = [each.title for each in sheets]
    if wanted is None:
        return [each.title for each in sheets if each.sheet_state == "visible"] or titles[:1]
    if wanted in titles:
        return [str(wanted)]
    if isinstance(wanted, int) and -len(titles) <= wanted < len(titles):
        return [titles[wanted]]
    raise _RefusedError(f"{name} has no sheet {wanted!r}. Choose one of {titles}.")


def _rows_of(values: Any, formulas: Any, is_stale: bool) -> Iterator[tuple[int, list]]:
    for each in (values, formulas):
        each.reset_dimensions()  # some programs state a wrong size, and rows would be lost
    for number, (cells, sources) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        if number > _MOST_ROWS:
            raise ValueError("it has more rows than a worksheet can")
        yield number, [_shown(*pair, is_stale) for pair in zip(cells, sources, strict=True)]


def _shown(cell: Any, source: Any, is_stale: bool) -> Any:
    """Return a cell's value as it was last calculated; a percentage as the text that is seen."""
    value = cell.value
    # A program that cannot calculate leaves no value, or a 0. An empty text has the type of a text.
    if (
        source.data_type == "f"
        and cell.data_type == "n"
        and (value is None or (is_stale and not value))
    ):
        return NOT_CALCULATED
    # A percent sign in quotes, or after a backslash, is only printed.
    if type(value) in (int, float) and "%" in re.sub(r'".*?"|[\\_].', "", cell.number_format):
        return f"{100 * value:.14e}%"
    return value
