"""Warnings that point at the user's line, and that a result or a report can keep."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)

_RECORDS: ContextVar[tuple[list[str], ...]] = ContextVar("records", default=())
_IS_QUIET: ContextVar[bool] = ContextVar("is_quiet", default=False)


def warn(message: str, raised: set[str] | None = None) -> None:
    """Raise a UserWarning from the first frame outside this package, and record it.

    Given the messages that have been `raised`, it raises none twice, but still records it.
    """
    for record in _RECORDS.get():
        record += [message] * (message not in record)
    if _IS_QUIET.get() or message in (raised := set() if raised is None else raised):
        return
    raised.add(message)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


@contextmanager
def recording(is_quiet: bool = False) -> Iterator[list[str]]:
    """Yield a list that gains each warning's message. If `is_quiet`, none is raised."""
    record: list[str] = []
    records = _RECORDS.set((*_RECORDS.get(), record))
    quiet = _IS_QUIET.set(is_quiet or _IS_QUIET.get())
    try:
        yield record
    finally:
        _RECORDS.reset(records)
        _IS_QUIET.reset(quiet)
