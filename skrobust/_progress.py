"""Progress bars, and notices of what is being waited for."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple

from tqdm import tqdm

_TASK_DELAY, _TICK = 1.5, 0.5  # in seconds; a quicker task is over before anyone wonders
_TASK_FORMAT = "{desc}: step {n} [{elapsed}]"


class _Task(NamedTuple):
    bar: Any
    is_counted: bool = False  # whether the bar counts the task's steps, and not a study's runs
    is_host: bool = False  # whether it only lends its bar


_TASK: ContextVar[_Task | None] = ContextVar("task", default=None)


def progress_bar(total: int, unit: str, is_shown: bool) -> Any:
    """Return a bar that stays out of sight if the work takes under a second."""
    # Plain text, since the notebook widget needs a further package and warns without it.
    return tqdm(total=total, unit=unit, delay=1, **_unless_shown(is_shown))


def _unless_shown(is_shown: bool) -> dict[str, Any]:
    return {} if is_shown else {"disable": True}  # which leaves TQDM_DISABLE its say


def announce(text: str) -> None:
    """Print a line beside any bar. Unlike a warning, it cannot be turned into an error."""
    with suppress(OSError, ValueError):  # the terminal may be gone
        tqdm.write(text, file=sys.stderr)


@contextmanager
def showing_progress(task: str, is_shown: bool = True) -> Iterator[None]:
    """Show a task's steps and time, once it has taken a while. A task within it adds its steps."""
    outer = _TASK.get()
    if outer is not None and not outer.is_host:
        yield
        return
    with ExitStack() as stack:
        if outer is None:
            options = {"bar_format": _TASK_FORMAT, "delay": _TASK_DELAY, "miniters": 0}
            options |= _unless_shown(is_shown)
            bar = stack.enter_context(tqdm(leave=False, **options))
        else:
            bar = outer.bar
            stack.callback(bar.set_description_str, "", refresh=False)
        stack.callback(_TASK.reset, _TASK.set(_Task(bar, is_counted=outer is None)))
        bar.set_description_str(task, refresh=False)
        if not bar.disable:
            stack.enter_context(_ticking(bar))
        yield


@contextmanager
def hosting_progress(bar: Any = None) -> Iterator[None]:
    """Have the tasks within show their names on this bar, in place of their own; or not at all."""
    token = _TASK.set(_Task(tqdm(disable=True) if bar is None else bar, is_host=True))
    try:
        yield
    finally:
        _TASK.reset(token)


def advance() -> None:
    """Count one step of the task that is under way, if there is one."""
    if (task := _TASK.get()) is not None and task.is_counted:
        task.bar.n += 1


@contextmanager
def _ticking(bar: Any) -> Iterator[None]:
    """Redraw a bar from a thread, so that its clock runs even within one long step."""
    is_over = threading.Event()

    def tick() -> None:
        timeout = _TASK_DELAY
        with suppress(OSError, ValueError):  # the terminal may be gone
            while not is_over.wait(timeout):
                if not bar.update(0):  # it has just been drawn, or waits for a count
                    bar.refresh()
                timeout = _TICK

    thread = threading.Thread(target=tick, daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()
