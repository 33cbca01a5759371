"""Reading what a program prints: its encoding, and its ways of writing numbers."""

import math
import re
from pathlib import Path
from typing import Any

from .._files import decoded
from ._outcome import FatalError, Result

_TAIL_CHARACTERS = 1000  # about a dozen lines, which keeps an error message readable
# UTF-8 starts no character with these bytes. Four go at a time, to keep wider encodings in step.
_WITHIN_A_CHARACTER = re.compile(rb"\A([\x80-\xbf]...)+", re.DOTALL)
# Fortran writes D or Q for E in higher precisions, and drops the letter before three digits.
_FORTRAN = re.compile(r"([-+]?[\d.]+)[dq]([-+]?\d+)|([-+]?\d?\.\d+)([-+][1-9]\d\d)", re.IGNORECASE)
# A whole number, however it is written. A hyphen as in "node-3" is no sign, and the last of a row
# of dots is no decimal point. An exponent without a letter needs three decimals, unlike a range.
_NUMBER = re.compile(
    r"""
    (?: (?<![^\W_]) [-\u2212] | [-\u2212] (?=\d*\.\d) )?
    (?P<digits> \d+ (?: \.\d+ | \.(?=[edq][-+]?\d|\#) )? | (?<![.a-z]) \.\d+ )
    (?: [edq][-+\u2212]?\d+
      | (?<=\d{3}) [-+][1-9]\d\d (?![\d.])
      | \ ?[x*\u00d7]\ ?10 (?:\^|\*\*) [-+\u2212]?\d+
      | \#[a-z]+\d*
    )?
    """,
    re.IGNORECASE | re.VERBOSE,
)
# One with marks between its thousands, or with a decimal comma.
_WITH_MARKS = re.compile(
    r"(?<![\d.])(?:\d{1,3}(?:[,'\u202f]\d{3})+(?:\.\d+)?|\d+(?:\.\d{3})*,\d+)(?!\.?\d)"
)
_REPEAT_COUNT = re.compile(r"\{\d*,\d*\}")
_LONGEST_NUMBER = 50  # characters; quadruple precision takes 42
_WHOLE_NUMBERS = (
    "Let each group take a whole number, with its sign and its exponent, as (\\S+) does; or give "
    "parse a function"
)
# An empty field; Fortran's, too narrow for its number; and C libraries' NaN and infinity.
_NO_NUMBER = re.compile(r"\**|[-+]?(nan[qs]|nan\(\w*\)|1\.#[a-z]+\d*)", re.IGNORECASE)
_IN_PLACE_OF_A_NUMBER = re.compile(r"[-+]?\b(nan|inf|infinity)\b|\*{3,}", re.IGNORECASE)


def read_text(path: Path) -> str:
    """Return a file's text, with plain line ends."""
    return _as_text(path.read_bytes())


def tail(path: Path) -> str:
    """Return the end of a file, if it has any text, for an error message."""
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        # A character has at most four bytes, and in UTF-16 and UTF-32 starts at a multiple of that.
        is_cut = file.seek(max(0, path.stat().st_size // 4 - _TAIL_CHARACTERS) * 4) > 0
        end = _WITHIN_A_CHARACTER.sub(b"", file.read()) if is_cut else file.read()
    text = _as_text(end)[-_TAIL_CHARACTERS:].strip()
    return f"\n{path.name} ends:\n{text}" if text else ""


def _as_text(data: bytes) -> str:
    # A result must not be lost for stray bytes elsewhere in a log, and Latin-1 takes any.
    return re.sub(r"\r\n?", "\n", decoded(data) or data.decode("latin-1"))


def read_number(text: str) -> float:
    """Return the number that a program printed, or NaN if it printed that it has none."""
    text = text.strip().replace("\u2212", "-")
    if _NO_NUMBER.fullmatch(text):
        return math.nan
    if fortran := _FORTRAN.fullmatch(text):
        return float("e".join(filter(None, fortran.groups())))
    return float(text)


def last_match(pattern: re.Pattern, text: str) -> Result:
    """Return the numbers in the named groups of the last match, or else that in its one group."""
    (last,) = _matches(pattern, text, only_last=True)
    named = {name: _number_in(last, name) for name in pattern.groupindex}
    return named or _number_in(last, 1)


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


def _matches(pattern: re.Pattern, text: str, only_last: bool = False) -> list[re.Match]:
    """Return the matches that count, unless a sign or an exponent hides another."""
    matches, start = list(pattern.finditer(text)), 0
    if only_last and matches:
        matches, start = matches[-1:], matches[-1].start()
    plain = text[:start] + _NUMBER.sub(r"\g<digits>", text[start:])
    if len(pattern.findall(plain, start)) > len(matches):
        raise FatalError(
            f"{pattern.pattern!r} passes over a result for its sign or exponent. {_WHOLE_NUMBERS}"
        )
    filled = text[:start] + _IN_PLACE_OF_A_NUMBER.sub("0", text[start:])
    if only_last and len(pattern.findall(filled, start)) > len(matches):
        raise ValueError(f"the last result for {pattern.pattern!r} is no number")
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
    """Read a group, unless it begins or ends inside a number."""
    if not (taken := (match[group] or "").strip()):
        return math.nan
    start = match.string.index(taken, match.start(group))
    end = start + len(taken)
    # A pattern that has a comma says itself what commas are.
    has_comma = "," in _REPEAT_COUNT.sub("", match.re.pattern)
    for form in [_NUMBER] if has_comma else [_NUMBER, _WITH_MARKS]:
        for number in form.finditer(
            match.string, max(0, start - _LONGEST_NUMBER), end + _LONGEST_NUMBER
        ):
            cuts = [place for place in (start, end) if number.start() < place < number.end()]
            if not all(_parts_two_fields(match, place) for place in cuts):
                raise FatalError(
                    f"the pattern takes only {taken!r} of {number[0]}. {_WHOLE_NUMBERS}"
                )
    return read_number(taken)


def _parts_two_fields(match: re.Match, place: int) -> bool:
    """Tell whether two groups meet here that each have a decimal point, as full fields do."""
    spans = [match.span(i) for i, text in enumerate(match.groups(""), 1) if "." in text]
    return any(end == place for _, end in spans) and any(start == place for start, _ in spans)
