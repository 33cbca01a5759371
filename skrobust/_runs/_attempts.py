"""The lines of a journal. docs/runs.md describes them."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
import pandas as pd

from .._curves import in_point_order, spell_names
from ._responses import Response, columns_of, joined, responses_of
from ._runs import Runs, Status

FORMAT, _VERSION = "skrobust-journal", 2
BEFORE_VALUES = "\nThe run's values: "  # in the error of a run whose response was refused
_SPACE = re.compile(r"[ \t\r\n\ufeff]*")  # and the byte-order mark that some editors add
_LINE_END = re.compile(r"\r\n?|\n")

_Number = Annotated[
    float, msgspec.Meta(ge=-np.finfo(float).max.item(), le=np.finfo(float).max.item())
]


class Attempt(msgspec.Struct, kw_only=True, omit_defaults=True):
    """One try at a run."""

    inputs: dict[str, str | bool | int | _Number]
    response: _Number | dict[str, _Number | None] | None = None
    error: str | None = None
    seconds: _Number
    finished: str
    # Of a run that a search chose: how many had finished by then, and its number. Anything but
    # whole numbers under these names is a user's own note.
    chosen_after: Any = None
    position: Any = None

    def __post_init__(self) -> None:
        if (self.response is None) == (not self.error):
            raise ValueError("it must have either a 'response' or the text of an 'error'")
        if isinstance(self.response, dict) and all(y is None for y in self.response.values()):
            raise ValueError("its 'response' holds no number")
        if not type(self.chosen_after) is type(self.position) is int:
            self.chosen_after = self.position = None
        datetime.fromisoformat(self.finished)

    @property
    def values(self) -> dict[Any, float]:
        """The response by column."""
        if not isinstance(self.response, dict):
            return {} if self.response is None else {0: self.response}
        return {name: math.nan if y is None else y for name, y in self.response.items()}

    def line(self) -> bytes:
        """Return the attempt as it is written."""
        return _line(msgspec.to_builtins(self))


def now() -> str:
    """Return the time, as an attempt notes it."""
    return datetime.now(UTC).isoformat(timespec="seconds")


def with_responses_of(attempt: Attempt, known: tuple[Response, ...]) -> tuple[Response, ...]:
    """Return what is known of a simulator's responses after an attempt, which must agree."""
    values = attempt.values
    new = responses_of({name: not math.isnan(values[name]) for name in in_point_order(values)})
    if known and new and {each.name for each in new} != {each.name for each in known}:
        own, earlier = (
            "one number" if each[0].name == 0 else spell_names(columns_of(each))
            for each in (new, known)
        )
        raise ValueError(
            f"The simulator returned {own}, but earlier runs gave {earlier}. Every run must give "
            "the same response names; use NaN for one that is missing."
        )
    return joined(known, new)


def runs_of(
    attempts: Sequence[Attempt], inputs: pd.DataFrame, responses: Sequence[Response]
) -> Runs:
    """Return attempts at these inputs as runs. The simulator is known to give these responses."""
    columns = columns_of(responses)
    values = [[own.get(x, math.nan) for x in columns] for own in (x.values for x in attempts)]
    runs = Runs.of_inputs(inputs).with_values(
        columns, np.reshape(values, (len(inputs), len(columns)))
    )
    reasons = [(each.error or "").partition(BEFORE_VALUES)[0] for each in attempts]
    return replace(runs, is_series=columns in ([], [0])).failing(
        runs.status == Status.FAILED, reasons
    )


class _Header(msgspec.Struct):
    format: Literal["skrobust-journal"]
    version: float
    inputs: Annotated[list[str], msgspec.Meta(min_length=1)]


class _Change(msgspec.Struct):
    """Says which simulator writes from here on. With one, a journal of version 1 becomes 2."""

    version: float
    simulator: str | None  # None lets the user vouch for whichever comes next


def header_line(names: Sequence[str], simulator: str) -> bytes:
    """Return the first line."""
    return _line({"format": FORMAT, "version": _VERSION, "inputs": names, "simulator": simulator})


def change_line(simulator: str | None) -> bytes:
    """Return the line that names a new simulator."""
    return _line({"version": _VERSION, "simulator": simulator})


def _line(record: dict[str, Any]) -> bytes:
    return json.dumps(record, allow_nan=False).encode() + b"\n"


@dataclass
class Contents:
    """What a journal holds, and how many of its bytes come before a torn last line."""

    size: int
    names: list[str] | None = None
    simulator: str | None = None  # the fingerprint of the last to write; version 1 has none
    attempts: list[Attempt] = field(default_factory=list)
    responses: tuple[Response, ...] = ()

    def add(self, record: Any) -> None:
        """Take in the next line. A ValueError completes "it is damaged:"."""
        is_attempt = isinstance(record, dict) and ("inputs" in record or "version" not in record)
        if self.names is None or not is_attempt:
            kind: Any = _Change if self.names else _Header
            if (version := msgspec.convert(record, kind).version) > _VERSION:
                raise _NewerVersionError(f"{version:g}")
            if version not in range(1, _VERSION + 1):
                raise ValueError(f"its version is {version:g}")
            names = self.names or record["inputs"]
            if len(set(names)) < len(names):
                raise ValueError("'inputs' must list distinct names")
            self.names = names
            self.simulator = msgspec.convert(record, _Change).simulator if version > 1 else None
        elif record.get("format") == FORMAT:
            raise ValueError("it is a second header, as when two journals are put end to end")
        else:
            attempt = msgspec.convert(record, Attempt)
            if sorted(attempt.inputs) != sorted(self.names):
                raise ValueError(
                    f"its inputs are {list(attempt.inputs)}, but the first line has {self.names}"
                )
            self.responses = with_responses_of(attempt, self.responses)
            self.attempts.append(attempt)


class _NewerVersionError(Exception):
    """A line names a version that this release does not know."""


def parse(data: bytes, path: Any) -> Contents:
    """Read a journal's bytes, wherever its lines break. Any damage but a torn line is refused."""
    contents = Contents(_size_without_torn_line(data))
    text = data[: contents.size].decode(errors="surrogateescape")
    decoder, end = json.JSONDecoder(object_pairs_hook=_without_repeated_keys), 0
    while (start := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        try:
            record, end = decoder.raw_decode(text, start)
            text[start:end].encode()
            contents.add(record)
        except _NewerVersionError as version:
            raise ValueError(
                f"The journal {path} has format version {version}, but this release reads up to "
                f"version {_VERSION}. Upgrade skrobust."
            ) from None
        except (ValueError, msgspec.ValidationError, OverflowError, RecursionError) as error:
            if contents.names is None and FORMAT not in text[start : start + 100]:
                raise ValueError(
                    f"{path} is not a skrobust journal, or is not in UTF-8. Give another path."
                ) from None
            cause = f"it is not JSON ({error.msg})" if hasattr(error, "msg") else str(error)
            cause = "it is not in UTF-8" if isinstance(error, UnicodeError) else cause
            raise ValueError(
                f"Line {len(_LINE_END.findall(text, 0, start)) + 1} of the journal {path} is "
                f"damaged: {cause.rstrip('.')}. Mend or remove that line. The file was left as "
                "it is."
            ) from None
    return contents


def _size_without_torn_line(data: bytes) -> int:
    """Return where our own unfinished last line starts, or the whole size if there is none."""
    start = data.rfind(b"\n") + 1
    # After a power cut, some file systems fill what was not yet written with zero bytes.
    last = data[start:].rstrip(b"\0")
    if not data[:start].strip():
        return start if last and is_torn_header(last) else len(data)
    return start if is_torn_entry(last) else len(data)


def _without_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(record := dict(pairs)) < len(pairs):
        raise ValueError("it has the same key twice")
    return record


def _unless_ended(pattern: str) -> str:
    return rf"(?:{pattern}|\Z)"


def _literal(text: str) -> str:
    return "".join(_unless_ended(re.escape(character)) for character in text)


def _either(*patterns: str) -> str:
    return f"(?:{'|'.join(patterns)})"


def _listed(item: str) -> str:
    return f"{item}(?:{_literal(', ')}{item})*+"


def _object_of(*values: str) -> str:
    return _literal("{") + _listed(_STRING + _literal(": ") + _either(*values)) + _literal("}")


# Printable ASCII, in which a quote or a backslash only follows a backslash.
_STRING = _literal('"') + r"(?:[ !#-\[\]-~]|\\" + _unless_ended("[ -~]") + ")*+" + _literal('"')
_DIGITS = _unless_ended(r"\d++")
_NUMBER = rf"-?{_DIGITS}(?:\.{_DIGITS})?(?:e{_unless_ended('[-+]')}{_DIGITS})?"

_HEADER = re.compile(
    (
        _literal('{"format": "skrobust-journal", "version": ')
        + _DIGITS
        + _literal(', "inputs": [')
        + _listed(_STRING)
        + _literal("]")
        + _either("", _literal(', "simulator": ') + _STRING)
    ).encode()
)
_ENTRY = re.compile(
    (
        _literal('{"inputs": ')
        + _object_of(_NUMBER, _STRING, _literal("true"), _literal("false"))
        + _either(
            _literal(', "response": ') + _either(_NUMBER, _object_of(_NUMBER, _literal("null"))),
            _literal(', "error": ') + _STRING,
        )
        + _literal(', "seconds": ')
        + _NUMBER
        + _literal(', "finished": "')
        + r"[-+:T\d]*+"
        + _literal('"')
        + _either(
            "", _literal(', "chosen_after": ') + _DIGITS + _literal(', "position": ') + _DIGITS
        )
    ).encode()
)
_CHANGE = re.compile((_literal('{"version": 2, "simulator": ') + _STRING).encode())


def is_torn_header(line: bytes) -> bool:
    """Tell whether these bytes are an unfinished first line.

    Such a line is a proper beginning of what this module writes, to the byte. The patterns spell
    those lines without their last brace, and let the text end before any character.
    """
    return _HEADER.fullmatch(line) is not None


def is_torn_entry(line: bytes) -> bool:
    """Tell whether these bytes are an unfinished later line."""
    return bool(_ENTRY.fullmatch(line) or _CHANGE.fullmatch(line))
