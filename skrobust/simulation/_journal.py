"""The file that keeps every finished run."""

import os
from collections import Counter
from collections.abc import Hashable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import pandas as pd

from .._curves import in_point_order
from .._display import unused_name
from .._typing import FilePath
from . import _disk
from ._format import Entry, entry_line, header_line, parse
from ._names import with_curves_filled
from ._outcome import Outcome
from ._response import names_of


class Journal:
    """An open, locked journal of these inputs. A file that is refused is left untouched.

    The file may be edited, replaced or removed meanwhile. Whatever then stands at the path is
    read like any journal, and gets the runs that it lacks.
    """

    def __init__(self, path: FilePath, names: Sequence[str]) -> None:
        self.path = Path(path).expanduser().absolute()  # a simulator may change directory
        self._names, self._lock = list(names), ExitStack()
        self.entries: list[Entry] = []
        try:
            self.entries = self._open()
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                raise type(error)(
                    f"The journal {self.path} cannot be written ({error.strerror}), so nothing was "
                    "run. Give the path of a file in a folder that exists and is writable."
                ) from error
            raise

    def save(self, *entries: Entry) -> None:
        """Return once these runs, and all earlier ones, are on the disk under the path."""
        self.entries += entries
        try:
            if self._is_as_left():
                self._write(b"".join(map(entry_line, entries)))
            if not self._is_as_left():
                self._open()
        except OSError as error:
            raise type(error)(
                f"The journal {self.path} cannot be written ({error.strerror}). Free some space, "
                "or give another path."
            ) from error

    def close(self) -> None:
        """Release the file and its lock."""
        with suppress(OSError):  # only what failed to be written before can fail again
            self._lock.close()

    def _open(self) -> list[Entry]:
        """Lock and read the file at the path, add the runs that it lacks, and return its own."""
        self.close()
        self._size = -1  # nothing may be appended until it has been read
        try:
            self._file = self._lock.enter_context(_disk.locked(self.path))
        except BlockingIOError:
            raise RuntimeError(
                f"The journal {self.path} is in use by another study. Wait for it or stop "
                "it, or give another path. read_journal works meanwhile."
            ) from None
        self._file.seek(0)
        data = self._file.readall() if self.path.is_file() else b""
        names, entries, size = parse(data, self.path)
        if names is not None and set(names) != set(self._names):
            raise ValueError(
                f"The journal {self.path} holds runs of other factors, {names}, not "
                f"{self._names}. Give another path, or pass exactly those columns."
            )
        if size < len(data):
            self._file.truncate(size)
        self._size = size
        lines = [b"\n"] if data[:size][-1:] not in (b"", b"\n") else []
        lines += [header_line(self._names)] if names is None else []
        self._write(b"".join([*lines, *map(entry_line, self._lacking_from(entries))]))
        _disk.sync_folder(self.path.parent)
        return entries

    def _lacking_from(self, entries: Sequence[Entry]) -> list[Entry]:
        """Return the runs that we have recorded and that are not among the given entries.

        A run whose response was edited in the file counts as present.
        """

        def identity(entry: Entry) -> Hashable:
            return frozenset(entry.run.items()), entry.finished, round(entry.outcome.seconds, 6)

        spare, lacking = Counter(map(identity, entries)), []
        for entry in self.entries:
            spare[identity(entry)] -= 1
            if spare[identity(entry)] < 0:
                lacking.append(entry)
        return lacking

    def _is_as_left(self) -> bool:
        """Tell whether the path still leads to our file, and that holds all that we wrote."""
        try:
            found = self.path.stat()
        except OSError:
            return False
        return found.st_size == self._size and os.path.samestat(
            found, os.fstat(self._file.fileno())
        )

    def _write(self, data: bytes) -> None:
        if data:
            self._size += len(data)  # first, so that a write that fails shows in the size
            _disk.append(self._file, data)


def read_journal(path: FilePath) -> pd.DataFrame:
    """Read a journal's runs, even while a study is writing it.

    Parameters
    ----------
    path : str or path
        The file that was passed as ``journal=``.

    Returns
    -------
    DataFrame
        A row for each attempt, in the order in which they ended. The columns are the inputs; the
        responses, with a single one called ``response`` and a column for each point of a curve;
        ``error``, which is empty unless the run failed; ``seconds``; and the time ``finished``.
        A name that is taken gains a ``_``.

    Examples
    --------
    >>> import tempfile
    >>> from skrobust import read_journal, run_simulator
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = run_simulator(lambda run: 2 * run["x"], {"x": [1, 4]}, journal=f"{folder}/j.jsonl")
    ...     read_journal(f"{folder}/j.jsonl")[["x", "response"]]
       x  response
    0  1       2.0
    1  4       8.0
    """
    names, entries, _ = parse(Path(path).expanduser().read_bytes(), path)
    table = pd.DataFrame([entry.run for entry in entries], columns=names)
    outcomes = [entry.outcome for entry in entries]
    responses = tabulate(outcomes, pd.RangeIndex(len(entries)))
    extras = {
        "error": pd.Series([outcome.error for outcome in outcomes], dtype=object),
        "seconds": [outcome.seconds for outcome in outcomes],
        "finished": pd.to_datetime([entry.finished for entry in entries], utc=True),
    }
    named = responses.to_frame("response") if isinstance(responses, pd.Series) else responses
    columns = dict(table.items())
    for name, column in [*named.items(), *extras.items()]:
        columns[unused_name(name, columns)] = column
    return pd.DataFrame(columns)


def tabulate(outcomes: Sequence[Outcome], index: pd.Index) -> pd.Series | pd.DataFrame:
    """Return the responses, with NaN for a failed run."""
    responses = with_curves_filled([outcome.response for outcome in outcomes])
    if any(response is not None and names_of(response) for response in responses):
        table = pd.DataFrame([response or {} for response in responses], index, dtype=float)
        return table[in_point_order(table)]
    return pd.Series(responses, index, dtype=float)
