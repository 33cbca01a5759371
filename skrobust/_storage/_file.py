"""A saved file as a whole: its header, its checksum, its limits, and writing it atomically."""

import hashlib
import json
import os
import re
import shutil
import uuid
from contextlib import suppress
from pathlib import Path

import numpy as np

from .._limits import MOST_SAVED_BYTES, MOST_SAVED_DEPTH
from ..simulation import _disk
from ._json import Record, laid_out

FORMAT, VERSION = "skrobust-study", 1
_JOURNAL = b'"skrobust-journal"'
_HEAD_BYTES = 200  # within which a file of ours names its format
_TOO_LARGE = f"is larger than the limit of {MOST_SAVED_BYTES // 2**20} MB"
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)


def checksum_of(record: Record) -> str:
    """Return the digest of all but the checksum itself, whatever the layout of the file."""
    content = {key: value for key, value in record.items() if key != "checksum"}
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def to_bytes(content: Record) -> bytes:
    """Return the file that holds this content, unless it could not be loaded again."""
    record = {"format": FORMAT, "version": VERSION, "checksum": ""} | content
    record["checksum"] = checksum_of(record)
    data = (laid_out(record) + "\n").encode(errors="backslashreplace")  # as JSON's own escapes
    if complaint := _beyond_limits(data):
        raise ValueError(f"The study cannot be saved, as its file {complaint}. Use pickle.")
    return data


def read(path: Path) -> Record:
    """Return the content of a file that is ours, whole, and of a version that is known."""
    if path.stat().st_size > MOST_SAVED_BYTES:
        raise ValueError(f"{path} {_TOO_LARGE}, so it is no saved study. Give another path.")
    with path.open("rb") as file:
        data = file.read(MOST_SAVED_BYTES + 1)  # a device has no size
    if complaint := _beyond_limits(data):
        raise ValueError(f"{path} {complaint}, so it is no saved study. Give another path.")
    try:
        record = json.loads(data)
    except (ValueError, RecursionError) as error:
        if FORMAT.encode() in data[:_HEAD_BYTES]:
            raise damaged(path, f"it is not JSON ({error})") from None
        record = None
    if not (isinstance(record, dict) and record.get("format") == FORMAT):
        what = "empty" if not data.strip() else "not a study that skrobust has saved"
        remedy = "Give the path that was passed to save; a sheet is read by read_runs."
        if _JOURNAL in data[:_HEAD_BYTES]:
            what, remedy = "a journal, not a saved study", "Open it with read_journal."
        raise ValueError(f"{path} is {what}. {remedy}")
    version = record.get("version")
    if type(version) is int and version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than this release's, {VERSION}. "
            "Upgrade skrobust."
        )
    if version != VERSION:
        raise damaged(path, f"its version is {version!r:.40}")
    if record.get("checksum") != checksum_of(record):
        raise damaged(path, "its content does not match its checksum, as after an edit")
    return record


def damaged(path: Path, cause: str) -> ValueError:
    """Return the error for a file that began as one of ours."""
    return ValueError(
        f"{path} is damaged: {cause}. Use an earlier copy, or start a new study and tell it the "
        "results from your sheets."
    )


def format_named_in(path: Path) -> str | None:
    """Return "study" or "journal" if the file at this path begins as such, and otherwise None."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    return "journal" if _JOURNAL in head else "study" if FORMAT.encode() in head else None


def write_atomically(path: Path, data: bytes) -> None:
    """Put the data under the path, so that a crash leaves either the old file or the new."""
    temporary = path.with_name(f".skrobust-{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb", buffering=0) as file:
            with suppress(OSError):  # there may be no old file, or no modes
                shutil.copymode(path, temporary)
            _disk.append(file, data)
        os.replace(temporary, path)
    finally:
        with suppress(OSError):
            temporary.unlink()
    _disk.sync_folder(path.parent)


def _beyond_limits(data: bytes) -> str:
    """Say which limit the file is past, before a parser spends time or stack on it; "" if none."""
    if len(data) > MOST_SAVED_BYTES:
        return _TOO_LARGE
    brackets = _STRING.sub(b"", data).translate(None, bytes(set(range(256)) - set(b"[]{}")))
    is_opening = np.isin(np.frombuffer(brackets, np.uint8), list(b"[{"))
    depth = np.where(is_opening, np.int8(1), np.int8(-1)).cumsum(dtype=np.int32).max(initial=0)
    is_deep = depth > MOST_SAVED_DEPTH and data.lstrip(b"\xef\xbb\xbf \t\r\n")[:1] in (b"[", b"{")
    return f"is nested deeper than the limit of {MOST_SAVED_DEPTH} levels" if is_deep else ""
