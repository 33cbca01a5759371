"""The journal's lines, in format version 1. docs/journal.md describes them."""

import json
import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from .._curves import spell_names
from ._names import ResponseNames
from ._outcome import Choice, Outcome, Run
from ._response import Response
from ._torn import is_torn_entry, is_torn_header

_FORMAT, _VERSION = "skrobust-journal", 1
_SPACE = re.compile(r"[ \t\r\n\ufeff]*")  # and the byte-order mark that some editors add
_LINE_END = re.compile(r"\r\n?|\n")


class Entry(NamedTuple):
    """One run in a journal."""

    run: Run
    outcome: Outcome
    finished: datetime


class Contents(NamedTuple):
    """What a journal holds, and how many of its bytes come before a torn last line."""

    names: list[str] | None
    entries: list[Entry]
    size: int


def new_entry(run: Run, outcome: Outcome) -> Entry:
    """Stamp a run that has just ended."""
    return Entry(run, outcome, datetime.now(UTC).replace(microsecond=0))


def header_line(names: Sequence[str]) -> bytes:
    """Return the first line."""
    return _line({"format": _FORMAT, "version": _VERSION, "inputs": list(names)})


def entry_line(entry: Entry) -> bytes:
    """Return the line of one run."""
    outcome, response = entry.outcome, entry.outcome.response
    result: dict[str, Any] = (
        {"error": outcome.error} if response is None else {"response": response}
    )
    if isinstance(response, dict):
        result["response"] = {name: None if math.isnan(y) else y for name, y in response.items()}
    timing = {"seconds": round(outcome.seconds, 6), "finished": entry.finished.isoformat()}
    choice = outcome.choice._asdict() if outcome.choice else {}
    return _line({"inputs": entry.run} | result | timing | choice)


def parse(data: bytes, path: Any) -> Contents:
    """Read a journal's bytes, wherever its lines break. Any damage but a torn line is refused."""
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        raise ValueError(f"{path} is in UTF-16. If it is a skrobust journal, save it as UTF-8.")
    size = _size_without_torn_line(data)
    text = data[:size].decode(errors="surrogateescape")
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeated_keys)
    reader, start = _Reader(), _skip_space(text, 0)
    while start < len(text):
        try:
            record, end = decoder.raw_decode(text, start)
            if not text[start:end].isascii():
                _check_encoding(text[start:end])
            reader.add(record)
        except _NewerVersion as version:
            raise ValueError(
                f"The journal {path} has format version {version}, but this release reads "
                f"version {_VERSION}. Upgrade skrobust."
            ) from None
        except (ValueError, OverflowError, RecursionError) as error:
            if reader.names is None and _FORMAT not in text[start : start + 100]:
                raise ValueError(f"{path} is not a skrobust journal. Give another path.") from None
            number = len(_LINE_END.findall(text, 0, start)) + 1
            cause = f"it is not JSON ({error.msg})" if hasattr(error, "msg") else error
            raise ValueError(
                f"Line {number} of the journal {path} is damaged: {cause}. Mend or remove that "
                "line. The file was left as it is."
            ) from None
        start = _skip_space(text, end)
    return Contents(reader.names, reader.entries, size)


def _size_without_torn_line(data: bytes) -> int:
    """Return where our own unfinished last line starts, or the whole size if there is none."""
    start = data.rfind(b"\n") + 1
    # After a power cut, some file systems fill what was not yet written with zero bytes.
    last = data[start:].rstrip(b"\0")
    if not data[:start].strip():
        return start if last and is_torn_header(last) else len(data)
    return start if is_torn_entry(last) else len(data)


class _NewerVersion(Exception):
    """The header names a version that this release does not know."""


class _Reader:
    """Checks records in turn. Each complaint is a ValueError that completes "it is damaged:"."""

    def __init__(self) -> None:
        self.names: list[str] | None = None
        self.entries: list[Entry] = []
        self._response_names = ResponseNames()

    def add(self, record: Any) -> None:
        if self.names is None:
            self.names = _read_header(record)
            return
        entry = _read_entry(record, self.names)
        response, expected = entry.outcome.response, self._response_names
        if response is not None and not expected.admit(response):
            if change := expected.changed_points(response, "earlier lines"):
                raise ValueError(f"its {change}")
            names = spell_names(response) if isinstance(response, dict) else "one number"
            raise ValueError(f"its response is {names}, but that of earlier lines is {expected}")
        self.entries.append(entry)


def _read_header(record: Any) -> list[str]:
    if _field(record, "format", str) != _FORMAT:
        raise ValueError(f"its format is not {_FORMAT!r}")
    if (version := _field(record, "version", int, float)) != _VERSION:
        raise _NewerVersion(version)
    names = _field(record, "inputs", list)
    if not (names and all(isinstance(x, str) for x in names) and len(set(names)) == len(names)):
        raise ValueError("'inputs' must list distinct names")
    return names


def _read_entry(record: Any, names: list[str]) -> Entry:
    if isinstance(record, dict) and record.get("format") == _FORMAT:
        raise ValueError("it is a second header, as when two journals are put end to end")
    inputs = _field(record, "inputs", dict)
    if set(inputs) != set(names):
        raise ValueError(f"its inputs are {list(inputs)}, but the first line has {names}")
    run = {name: _field(inputs, name, str, bool, int, float) for name in names}
    seconds = float(_field(record, "seconds", int, float))
    finished = datetime.fromisoformat(_field(record, "finished", str))
    finished = finished.astimezone(UTC) if finished.tzinfo else finished.replace(tzinfo=UTC)
    choice = _read_choice(record)
    if "error" not in record:
        return Entry(run, Outcome(_read_response(record), seconds=seconds, choice=choice), finished)
    if "response" in record or not _field(record, "error", str):
        raise ValueError("it must have either a 'response' or the text of an 'error'")
    return Entry(run, Outcome(error=record["error"], seconds=seconds, choice=choice), finished)


def _read_choice(record: dict[str, Any]) -> Choice | None:
    """Return the optional keys. Any other values under their names are the user's own."""
    values: list[Any] = [record.get(key) for key in Choice._fields]
    return Choice(*values) if all(type(each) is int for each in values) else None


def _read_response(record: dict[str, Any]) -> Response:
    response = _field(record, "response", int, float, dict)
    if not isinstance(response, dict):
        return float(response)
    if all(value is None for value in response.values()):
        raise ValueError("its 'response' holds no number")
    return {
        name: math.nan if value is None else float(_field(response, name, int, float))
        for name, value in response.items()
    }


def _field(record: Any, key: str, *kinds: type) -> Any:
    """Return a value of exactly one of these types, so that true is not taken for 1."""
    if not (isinstance(record, dict) and key in record):
        raise ValueError(f"it has no {key!r}")
    value = record[key]
    if type(value) not in kinds or (isinstance(value, float) and not math.isfinite(value)):
        raise ValueError(f"{key!r} cannot be {json.dumps(value):.60}")
    return value


def _without_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(record := dict(pairs)) < len(pairs):
        raise ValueError("it has the same key twice")
    return record


def _check_encoding(text: str) -> None:
    try:
        text.encode()
    except UnicodeEncodeError:
        raise ValueError("it is not in UTF-8") from None


def _skip_space(text: str, start: int) -> int:
    match = _SPACE.match(text, start)
    return match.end() if match else start


def _line(record: dict[str, Any]) -> bytes:
    return json.dumps(record, allow_nan=False).encode() + b"\n"
