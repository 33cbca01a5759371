"""Text files of runs: their encoding, and their cells under a separator."""

import codecs
import csv
import io
import re
from collections.abc import Collection
from contextlib import suppress

from charset_normalizer import from_bytes

from .._tables import plain_name
from ._grid import Grid, Rows, check_cell_count

SEPARATORS = (",", ";", "\t", "|", " ")
_MARKS = {  # UTF-32's first, as one of them begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Those in which spreadsheets save: Windows's by region, then the old ones of the Mac and of DOS.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850"),
)
_SAMPLE_BYTES = 2**16  # from which an encoding is judged
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19]")


def decoded(data: bytes, words: Collection[str], name: str) -> str:
    """Return a file's text. `words` are expected in it, and so show which code page is right."""
    encoding = next((each for mark, each in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and 4 * data[:_SAMPLE_BYTES].count(0) > len(data[:_SAMPLE_BYTES]):
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"{name} is damaged: it begins as {encoding}, but byte {error.start} is not. Save "
                "it again, as UTF-8."
            ) from None
        text = _in_a_code_page(data, words)
    if len(_CONTROLS.findall(text[:_SAMPLE_BYTES])) > len(text[:_SAMPLE_BYTES]) / 50:
        raise ValueError(f"{name} is neither text nor an xlsx workbook. Save it as CSV or xlsx.")
    return text.rstrip("\x1a")  # with which DOS ended a file


def _in_a_code_page(data: bytes, words: Collection[str]) -> str:
    """Decode by the code page that shows most of the words; of those, by one that looks right.

    A table has too little text for a detector to tell similar code pages apart. So it only rules
    out those that give nonsense, and the commonest of the rest is taken.
    """
    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())[:_SAMPLE_BYTES]
    wanted = [plain_name(word) for word in words if not word.isascii()]
    matches = from_bytes(sample, cp_isolation=list(_CODE_PAGES))
    plausible = {codecs.lookup(x).name for each in matches for x in each.could_be_from_charset}

    def merit(page: str) -> tuple[int, bool]:
        text = plain_name(sample.decode(page, errors="replace"))
        return sum(word in text for word in wanted), codecs.lookup(page).name in plausible

    for page in sorted(_CODE_PAGES, key=merit, reverse=True):
        with suppress(UnicodeDecodeError):
            return data.decode(page)
    raise AssertionError("cp850 has a character for every byte")


def split(text: str, separator: str, name: str, most_rows: int | None = None) -> Grid:
    """Return the cells as they are written, as text."""
    lines = io.StringIO(text, newline="")
    padded = (line.strip(" \r\n") + "\n" for line in lines) if separator == " " else lines
    reader = csv.reader(padded, delimiter=separator, skipinitialspace=True)
    rows: Rows = {}
    line, count = 1, 0
    try:
        for cells in reader:
            if separator == " " and cells[:1] == ["#"]:  # the mark of a comment is no cell
                cells[:2] = [" ".join(cells[:2])]
            if any(cell.strip() for cell in cells):
                rows[line] = cells
            line, count = reader.line_num + 1, count + len(cells)
            check_cell_count(count, name)
            if len(rows) == most_rows:
                break
    except csv.Error as error:
        if most_rows is None:
            raise ValueError(
                f"Row {line} of {name} cannot be read ({error}). Is a quotation mark left open?"
            ) from None
    return Grid(name, rows, separator)
