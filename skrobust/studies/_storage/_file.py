"""A saved file as a whole: its header, its checksum and its version."""

import hashlib
import json
from pathlib import Path

import msgspec

from ... import __version__
from ..._limits import MOST_SAVED_BYTES
from ..._runs import _attempts
from . import _schema
from ._json import Record, plain

FORMAT, _VERSION = "skrobust-study", 3
_KINDS = {"evaluator": _schema.Evaluator, "campaign": _schema.Campaign}


def to_bytes(study: _schema.Study) -> bytes:
    """Return the file that holds a study, with a line for each key and each run."""
    kind = type(study).__name__.lower()
    record: Record = {"format": FORMAT, "version": _VERSION, "release": __version__, "kind": kind}
    record |= plain(study)
    lines = []
    for key, value in (record | {"checksum": _checksum_of(record)}).items():
        items = [
            json.dumps(each, ensure_ascii=False) for each in (value if key == "runs" else [value])
        ]
        lines.append(
            f'"{key}": ' + ("[\n  {}]" if key == "runs" else "{}").format(",\n  ".join(items))
        )
    data = ("{" + ",\n".join(lines) + "}\n").encode(
        errors="backslashreplace"
    )  # as JSON's own escapes
    if len(data) > MOST_SAVED_BYTES:
        raise ValueError(
            f"The study cannot be saved, as it is over {MOST_SAVED_BYTES // 2**20} MB. Use pickle."
        )
    return data


def is_study(data: bytes) -> bool:
    """Tell whether a file is a saved study, or what is left of one, in any Unicode encoding."""
    return f'"{FORMAT}"'.encode() in data.replace(b"\0", b"")


def parse(data: bytes, path: Path) -> _schema.Study:
    """Return the content of a file that is ours, whole, and of a version that is known."""
    if not is_study(data):
        what = "not a study that skrobust has saved" if data.strip() else "empty"
        remedy = "Give the path that was passed to save; a sheet is read by read_runs."
        if f'"{_attempts.FORMAT}"'.encode() in data:
            what, remedy = "a journal, not a saved study", "Open it with read_journal."
        raise ValueError(f"{path} is {what}. {remedy}")
    try:
        record = dict(json.loads(data))
    except (TypeError, ValueError, RecursionError) as error:
        raise damaged(path, f"it is not JSON ({error})") from None
    version = record.get("version")
    if type(version) is int and version > _VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than this release's, {_VERSION}. "
            "Upgrade skrobust."
        )
    if not isinstance(version, int) or version < 1:
        raise damaged(path, f"its version is {version!r:.40}")
    if record.pop("checksum", None) != _checksum_of(record):
        raise damaged(path, "its content does not match its checksum, as after an edit")
    try:
        for migrate in (_schema.from_version_1, _schema.from_version_2)[version - 1 :]:
            record = migrate(record)
        return msgspec.convert(record, _KINDS[record["kind"]])
    except Exception as error:
        raise damaged(path, f"its content is no study ({type(error).__name__}: {error})") from error


def damaged(path: Path, cause: str) -> ValueError:
    """Return the error for a file that began as one of ours."""
    return ValueError(
        f"{path} is damaged: {cause}. Use an earlier copy, or start a new study and tell it the "
        "results from your sheets."
    )


def _checksum_of(record: Record) -> str:
    """Return a digest that does not depend on the layout of the file."""
    text = json.dumps(record, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()
