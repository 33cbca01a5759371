"""The file that keeps every finished run."""

import errno
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from .._display import unused_name
from .._typing import FilePath
from ._format import Entry, entry_line, header_line, parse
from ._outcome import Outcome, names_of


class Journal:
    """An open, locked journal of these inputs. A file that is refused is left untouched."""

    def __init__(self, path: FilePath, names: Sequence[str]) -> None:
        self.path = Path(path).expanduser()
        try:
            self._file = self.path.open("a+b")
        except OSError as error:
            raise type(error)(
                f"The journal {self.path} cannot be written ({error.strerror}), so nothing was "
                "run. Give the path of a file in a folder that exists and is writable."
            ) from error
        try:
            self._lock()
            self.entries = self._resume(names)
        except BaseException:
            self.close()
            raise

    def append(self, entry: Entry) -> None:
        """Return once the run is on the disk."""
        self._write(entry_line(entry))

    def close(self) -> None:
        """Release the file and its lock."""
        with suppress(OSError):  # only what failed to be written before can fail again
            self._file.close()

    def _lock(self) -> None:
        # The system drops the lock when this process ends, however it ends.
        try:
            if sys.platform == "win32":
                import msvcrt

                self._file.seek(2**31 - 2)  # far past the runs, which stay readable
                msvcrt.locking(self._file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):  # others mean that there are no locks
                raise RuntimeError(
                    f"The journal {self.path} is in use by another study. Wait for it or stop "
                    "it, or give another path. read_journal works meanwhile."
                ) from None

    def _resume(self, names: Sequence[str]) -> list[Entry]:
        self._file.seek(0)
        data = self._file.read() if self.path.is_file() else b""
        contents = parse(data, self.path)
        if contents.names is not None and set(contents.names) != set(names):
            raise ValueError(
                f"The journal {self.path} holds runs of other factors, {contents.names}, not "
                f"{list(names)}. Give another path, or pass exactly those columns."
            )
        if contents.size < len(data):
            self._file.truncate(contents.size)
        if data[: contents.size][-1:] not in (b"", b"\n"):
            self._write(b"\n")
        if contents.names is None:
            self._write(header_line(names))
            _sync_folder(self.path.parent)
        return contents.entries

    def _write(self, line: bytes) -> None:
        try:
            self._file.write(line)
            self._file.flush()
            os.fsync(self._file.fileno())
        except OSError as error:
            raise type(error)(
                f"The journal {self.path} cannot be written ({error.strerror}). Free some space, "
                "or give another path."
            ) from error


def _sync_folder(folder: Path) -> None:
    """Make a new file's name as safe as its contents, where the system allows that."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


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
        responses, with a single one called ``response``; ``error``, which is empty unless the
        run failed; ``seconds``; and the time ``finished``. A name that is taken gains a ``_``.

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
        "finished": pd.to_datetime([entry.finished for entry in entries]),
    }
    named = responses.to_frame("response") if isinstance(responses, pd.Series) else responses
    for name, column in [*named.items(), *extras.items()]:
        table[unused_name(name, table.columns)] = column
    return table


def tabulate(outcomes: Sequence[Outcome], index: pd.Index) -> pd.Series | pd.DataFrame:
    """Return the responses, with NaN for a failed run."""
    responses = [outcome.response for outcome in outcomes]
    if any(response is not None and names_of(response) for response in responses):
        return pd.DataFrame([response or {} for response in responses], index, dtype=float)
    return pd.Series(responses, index, dtype=float)
