"""The cells of an xlsx workbook. openpyxl is imported on use, as it takes a while."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from .._limits import MOST_SHEET_BYTES
from ._grid import Grid, Rows, check_cell_count

ZIP, OLD_OR_ENCRYPTED = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how such files begin
NOT_CALCULATED = "a formula that was never calculated"
_MOST_ROWS = 2**20  # that a worksheet can have


class _Refused(ValueError):
    """A complaint of ours, which is not to be taken for damage."""


def worksheets(data: bytes, name: str, sheet: str | int | None) -> list[Grid]:
    """Return the sheet that is asked for or, if None, all that are not hidden."""
    import openpyxl

    with _reading(name):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(each.file_size for each in archive.infolist()) > MOST_SHEET_BYTES:
                raise _Refused(
                    f"{name} unpacks to more than the limit of {MOST_SHEET_BYTES // 2**20} MB. "
                    "Copy the runs to a workbook of their own."
                )
        options = {"read_only": True, "keep_links": False}
        with (
            closing(openpyxl.load_workbook(io.BytesIO(data), data_only=True, **options)) as values,
            closing(openpyxl.load_workbook(io.BytesIO(data), **options)) as formulas,
        ):
            return [
                Grid(f"{name} (sheet {title!r})", _rows_of(values[title], formulas[title], name))
                for title in _titles(values.worksheets, sheet, name)
            ]


@contextmanager
def _reading(name: str) -> Iterator[None]:
    """Silence openpyxl's notes on styles and extensions, and name the file in its many errors."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except _Refused as error:
        raise ValueError(str(error)) from None
    except Exception as error:
        raise ValueError(
            f"{name} is damaged, or is no xlsx workbook ({type(error).__name__}: {error}). Open "
            "it in a spreadsheet program, and save it as xlsx or CSV."
        ) from error


def _titles(sheets: list[Any], wanted: str | int | None, name: str) -> list[str]:
    titles = [each.title for each in sheets]
    if wanted is None:
        return [each.title for each in sheets if each.sheet_state == "visible"] or titles[:1]
    if wanted in titles:
        return [str(wanted)]
    if isinstance(wanted, int) and -len(titles) <= wanted < len(titles):
        return [titles[wanted]]
    raise _Refused(f"{name} has no sheet {wanted!r}. Choose one of {titles}.")


def _rows_of(values: Any, formulas: Any, name: str) -> Rows:
    """Return each cell's value as it was last calculated."""
    for each in (values, formulas):
        each.reset_dimensions()  # some programs state a wrong size, and rows would be lost
    rows: Rows = {}
    count = 0
    for number, (cells, sources) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        row = list(map(_value_of, cells, sources))
        if any(each is not None for each in row):
            rows[number] = row
        count += len(row)
        check_cell_count(count, name)
        if number > _MOST_ROWS:
            raise ValueError("it has more rows than a worksheet can")
    return rows


def _value_of(cell: Any, source: Any) -> Any:
    # A formula that gave an empty text has no value either, but has the type of a text.
    is_missing = cell.value is None and source.data_type == "f" and cell.data_type == "n"
    return NOT_CALCULATED if is_missing else cell.value
