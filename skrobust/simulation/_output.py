"""Reading what a program prints: its encoding, and its ways of writing numbers."""

import codecs
import math
import re
from pathlib import Path
from typing import Any

from ._response import Response

_TAIL_CHARACTERS = 1000  # about a dozen lines, which keeps an error message readable
_N_BYTES_SNIFFED = 1024  # from the start of a file, to tell its encoding
# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# Fortran writes D or Q for E in higher precisions, and drops the letter before three digits.
_FORTRAN = re.compile(r"([-+]?[\d.]+)[dq]([-+]?\d+)|([-+]?\d?\.\d+)([-+][1-9]\d\d)", re.IGNORECASE)
# Any number with an exponent. Without a letter it needs three decimals, to differ from a range.
_WITH_EXPONENT = re.compile(
    r"(?:\d+\.\d*|\.\d+)[edq][-+]?\d+|(?<!\d)\d?\.\d{3,}[-+][1-9]\d\d(?![\d.])", re.IGNORECASE
)
_LONGEST_NUMBER = 50  # characters; quadruple precision takes 42
# An empty field; Fortran's, too narrow for its number; and C libraries' NaN and infinity.
_NO_NUMBER = re.compile(r"\**|[-+]?(nan[qs]|nan\(\w*\)|1\.#[a-z]+\d*)", re.IGNORECASE)


def read_text(path: Path) -> str:
    """Return a file's text, with plain line ends."""
    return path.read_text(encoding=_encoding_of(path), errors="replace").removeprefix("\ufeff")


def tail(path: Path) -> str:
    """Return the end of a file, if it has any text, for an error message."""
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        # A character has at most four bytes, and in UTF-16 and UTF-32 starts at a multiple of that.
        file.seek(max(0, path.stat().st_size // 4 - _TAIL_CHARACTERS) * 4)
        text = file.read().decode(_encoding_of(path), errors="replace")
    text = text[-_TAIL_CHARACTERS:].removeprefix("\ufeff").strip()
    return f"\n{path.name} ends:\n{text}" if text else ""


def read_number(text: str) -> float:
    """Return the number that a program printed, or NaN if it printed that it has none."""
    text = text.strip()
    if _NO_NUMBER.fullmatch(text):
        return math.nan
    if fortran := _FORTRAN.fullmatch(text):
        return float("e".join(filter(None, fortran.groups())))
    return float(text)


def last_match(pattern: re.Pattern, text: str) -> Response:
    """Return the numbers in the named groups of the last match, or else that in its one group."""
    matches = _matches(pattern, text)
    named = {name: _number_in(matches[-1], name) for name in pattern.groupindex}
    return named or _number_in(matches[-1], 1)


def all_matches(pattern: re.Pattern, text: str, points: str) -> dict[str, Any]:
    """Return a Series for each named group, with a row for each match at the point in `points`."""
    import pandas as pd  # here, so that a worker that needs no curve starts sooner

    matches = _matches(pattern, text)
    index = pd.Index([_point_in(match, points) for match in matches], name=points)
    return {
        name: pd.Series([_number_in(match, name) for match in matches], index, name=name)
        for name in pattern.groupindex
        if name != points
    }


def _matches(pattern: re.Pattern, text: str) -> list[re.Match]:
    matches = list(pattern.finditer(text))
    if not matches:
        raise ValueError(f"nothing matches {pattern.pattern!r}")
    return matches


def _point_in(match: re.Match, group: str) -> float | str:
    """Read a point: a number, or else a label, such as a node's name."""
    try:
        read_number(match[group] or "")
    except ValueError:
        return match[group].strip()
    return _number_in(match, group)


def _number_in(match: re.Match, group: str | int) -> float:
    """Read a group. A pattern for plain numbers takes only a piece of 1.0D+03, which is not 1."""
    if not match[group]:
        return math.nan
    (start, end), text = match.span(group), match.string
    window = max(0, start - _LONGEST_NUMBER), end + _LONGEST_NUMBER
    for number in _WITH_EXPONENT.finditer(text, *window):
        spans = map(match.span, range(1, match.re.groups + 1))
        pieces = [span for span in spans if span[0] < number.end() and span[1] > number.start()]
        if set(pieces) != {(start, end)}:  # it is another number, or is taken apart on purpose
            continue
        if start > number.start():
            raise ValueError(f"the pattern takes only {match[group]!r} of {number[0]}; use (\\S+)")
        end = max(end, number.end())
    return read_number(text[start:end])


def _encoding_of(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(_N_BYTES_SNIFFED)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark: in UTF-16, every other byte of ASCII text is zero.
    even, odd = (part.count(0) > len(part) / 2 for part in (start[::2], start[1::2]))
    return "utf-8" if even == odd else "utf-16-le" if odd else "utf-16-be"
