"""The journal's lines, in format version 1. docs/journal.md describes them."""

import json
import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from ._outcome import Outcome, Run

_FORMAT, _VERSION = "skrobust-journal", 1
_HEADER_START = f'{{"format": "{_FORMAT}"'.encode()


class Entry(NamedTuple):
    """One run in a journal."""

    run: Run
    outcome: Outcome
    finished: str


class Contents(NamedTuple):
    """What a journal holds, and how many of its bytes are sound."""

    names: list[str] | None
    entries: list[Entry]
    size: int


def new_entry(run: Run, outcome: Outcome) -> Entry:
    """Stamp a run that has just ended."""
    return Entry(run, outcome, datetime.now(UTC).isoformat(timespec="seconds"))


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
    timing = {"seconds": round(outcome.seconds, 6), "finished": entry.finished}
    return _line({"inputs": entry.run} | result | timing)


def parse(data: bytes, path: Any) -> Contents:
    """Read a journal's bytes. Only the last line may be torn; other damage is refused."""
    lines, names, entries, size = data.split(b"\n"), None, [], 0
    for number, line in enumerate(lines, 1):
        try:
            if line.strip() and names is None:
                names = _read_header(json.loads(line), path)
            elif line.strip() and names:
                entries.append(_read_entry(json.loads(line), names))
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
            is_last = not data[size + len(line) :].strip()
            if is_last and (names or _HEADER_START.startswith(line[: len(_HEADER_START)])):
                break
            raise ValueError(
                f"Line {number} of the journal {path} is damaged. Mend or remove that line."
                if names
                else f"{path} is not a skrobust journal. Give another path."
            ) from None
        size += len(line) + 1
    return Contents(names, entries, min(size, len(data)))


def _line(record: dict[str, Any]) -> bytes:
    return json.dumps(record, allow_nan=False).encode() + b"\n"


def _read_header(record: Any, path: Any) -> list[str]:
    if record["format"] != _FORMAT:
        raise KeyError("format")
    if record["version"] != _VERSION:
        raise ValueError(
            f"The journal {path} has format version {record['version']!r}, but this release "
            f"reads version {_VERSION}. Upgrade skrobust."
        )
    return list(record["inputs"])


def _read_entry(record: Any, names: list[str]) -> Entry:
    run = {name: record["inputs"][name] for name in names}
    hash(tuple(run.values()))  # raises TypeError unless each input is a single value
    seconds, finished = record["seconds"], record["finished"]
    if "error" in record:
        return Entry(run, Outcome(error=record["error"], seconds=seconds), finished)
    response = record["response"]
    if isinstance(response, dict):
        response = {name: math.nan if y is None else y + 0.0 for name, y in response.items()}
    else:
        response += 0.0
    return Entry(run, Outcome(response, seconds=seconds), finished)
