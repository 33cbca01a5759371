"""Progress bars, and notices of what is being waited for."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

_DELAY = 1  # in seconds; quicker work is over before anyone wonders
_LOG_INTERVAL = 60  # seconds without a line, after which a log gets one if work goes on
_BAR: ContextVar[Any] = ContextVar("bar", default=None)


@contextmanager
def showing_progress(
    task: str, is_shown: bool = True, total: int | None = None, unit: str = "it"
) -> Iterator[Any]:
    """Yield a bar that counts up to `total` or, without one, the steps of `advance`.

    A task without a total, within another, only puts its name on that one's bar.
    """
    with ExitStack() as stack:
        outer_task = ""
        if total is None and (bar := _BAR.get()) is not None:
            outer_task = getattr(bar, "desc", "")
            bar.set_description_str(outer_task or task, refresh=False)
            stack.callback(bar.set_description_str, outer_task, refresh=False)
            if isinstance(bar, _Log) and not (outer_task or bar.disable):
                bar.write_line()
        else:
            bar = stack.enter_context(_new_bar(task, is_shown, total, unit))
            stack.callback(_BAR.reset, _BAR.set(bar))
        if task and not (outer_task or bar.disable):
            stack.enter_context(_ticking(bar))
        yield bar


def _new_bar(task: str, is_shown: bool, total: int | None, unit: str) -> Any:
    """Return a bar of plain text, since the notebook widget needs a further package."""
    options: dict[str, Any] = {"delay": _DELAY, "miniters": 0, "mininterval": _DELAY / 10}
    if not total:
        options |= {"bar_format": "{desc}: step {n} [{elapsed}]", "leave": False}
    if not is_shown:  # and otherwise TQDM_DISABLE has its say
        options["disable"] = True
    # A notebook is no terminal, but redraws a line as one does.
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    can_redraw = is_notebook or getattr(sys.stderr, "isatty", bool)()
    return (tqdm if can_redraw else _Log)(desc=task, total=total, unit=unit, **options)


class _Log(tqdm):
    """Stands for a bar in a file, which would keep every redraw.

    A long task gets one line. A count gets one for each task within it, such as a round of a
    search, and one at its end.
    """

    _logged: tuple[int, float] | None = None  # the count and the time of the last line

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        """Write the first line of a task, or one after a long silence."""
        since = self.format_dict["elapsed"] - (self._logged[1] if self._logged else 0)
        if since > _LOG_INTERVAL or not (self.total or self._logged):
            self.write_line()
        return False

    def write_line(self) -> None:
        """Write where the work stands, if it has lasted, and has moved on since the last line."""
        elapsed = self.format_dict["elapsed"]
        if elapsed >= self.delay and not (self._logged and self._logged[0] == self.n):
            self._logged = self.n, elapsed
            with suppress(OSError, ValueError):  # the file may be gone
                print(self, file=sys.stderr, flush=True)

    def close(self) -> None:
        """Write the last line of a count."""
        if self.total and not self.disable:
            self.write_line()
        self.leave = False  # or tqdm would end the bar's line
        super().close()


@contextmanager
def _ticking(bar: Any) -> Iterator[None]:
    """Redraw a bar from a thread, so that it shows even within one long step."""
    is_over = threading.Event()

    def tick() -> None:
        with suppress(OSError, ValueError):  # the terminal may be gone
            while not is_over.wait(_DELAY / 2):
                bar.update(0)

    (thread := threading.Thread(target=tick, daemon=True)).start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()


def advance() -> None:
    """Count one step of the task that is under way, if there is one."""
    if (bar := _BAR.get()) is not None and bar.total is None:
        bar.n += 1


def announce(text: str) -> None:
    """Print a line beside any bar. Unlike a warning, it cannot be turned into an error."""
    with suppress(OSError, ValueError):  # the terminal may be gone
        tqdm.write(text, file=sys.stderr)
