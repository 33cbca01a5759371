"""Running a simulator on a table."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._curves import curves_in
from .._tables import describe_gaps, has_column_names, is_blank_row, pick_columns, rows
from .._typing import FilePath
from .._warn import warn
from ._journal import tabulate
from ._outcome import Outcome, Run, Simulator
from ._runner import Runner, cause_of


def run_simulator(
    simulator: Simulator,
    X: Any,
    *,
    n_jobs: int | None = None,
    journal: FilePath | None = None,
    timeout: float | None = None,
    progress: bool = True,
) -> pd.Series | pd.DataFrame:
    """Run a simulator on every row of a table. A run that fails does not stop the others.

    Parameters
    ----------
    simulator : callable
        Takes a dict of one run's values by name. Returns a number, or a mapping of response
        names to numbers or curves. A curve is a Series, whose index has its points, or a 1-D
        array; it must have the same points in every run.
    X : DataFrame or mapping of columns
        The runs. Every column is passed to the simulator.
    n_jobs : int, default=None
        How many runs go at once, as in joblib. ``joblib.parallel_config`` chooses where.
    journal : str or path, default=None
        A file that keeps each run as it ends. Runs that it already holds are not done again,
        unless they failed.
    timeout : float, default=None
        The seconds that a run may take. Each run then gets a process of its own.
    progress : bool, default=True
        Whether to show a progress bar, once a second has passed.

    Returns
    -------
    Series, or DataFrame for named responses
        On the index of X, with NaN where a run failed. ``attrs["failures"]`` holds the reasons,
        by index; a further failure with the same label is under ``(label, position)``.
        The point 200 of a curve "gain" is the column ``gain[200]``.

    Warns
    -----
    UserWarning
        If some runs failed, or a curve has a gap. If all failed, the first one's error is raised.

    Examples
    --------
    >>> from skrobust import run_simulator
    >>> run_simulator(lambda run: run["a"] * run["b"], {"a": [1, 2], "b": [3, 4]}).tolist()
    [3.0, 8.0]
    """
    if not has_column_names(X):
        raise TypeError("X needs named columns, as a simulator takes values by name.")
    frame = pick_columns(X, None, "X", "run_simulator")
    is_run = ~is_blank_row(frame)
    table = frame[is_run]
    runs, labels = as_runs(table), list(table.index)
    options: dict[str, Any] = {"n_jobs": n_jobs, "journal": journal, "timeout": timeout}
    with Runner(simulator, list(table), progress=progress, total=len(runs), **options) as runner:
        outcomes = runner.run(runs, labels)
        report_failures(outcomes, runs, labels)
        # By position, as labels may be repeated. A blank row has neither a response nor an error.
        done = iter(outcomes)
        by_row = [next(done) if each else Outcome() for each in is_run]
        responses = tabulate(by_row, frame.index)
        _warn_of_gaps(pd.DataFrame(responses))
    responses.attrs["failures"] = failures_of(by_row, list(frame.index))
    return responses


def as_runs(table: pd.DataFrame) -> list[Run]:
    """Return the rows as plain values, which a journal can hold exactly."""
    if table.empty:
        raise ValueError(f"X is empty (shape {table.shape}). Pass at least one row.")
    columns = {name: list(map(_plain, column.tolist())) for name, column in table.items()}
    for name, cells in columns.items():
        unusable = [not _is_usable(cell) for cell in cells]
        if any(unusable) or not isinstance(name, str):
            raise ValueError(
                f"Column {name!r} of X must have a text name, and a finite number or a label in "
                f"{rows(table.index[unusable]) if any(unusable) else 'each row'}. Correct it, or "
                "pass only the factors' columns."
            )
    return [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]


def failures_of(outcomes: Sequence[Outcome], labels: Sequence[Hashable]) -> dict[Hashable, str]:
    """Return the reason for each failed run, by its label; if that is taken, with its place."""
    failures: dict[Hashable, str] = {}
    for position, (label, outcome) in enumerate(zip(labels, outcomes, strict=True)):
        if outcome.error:
            failures[(label, position) if label in failures else label] = outcome.reason
    return failures


def report_failures(
    outcomes: Sequence[Outcome], runs: Sequence[Run], labels: Sequence[Hashable]
) -> None:
    """Warn of failed runs or, if there are no others, raise the first one's cause."""
    if all(outcome.error for outcome in outcomes):
        error = cause_of(outcomes[0], runs[0], labels[0])
        error.add_note(f"All {len(outcomes)} runs failed.")
        raise error
    failed = [
        (label, each.reason) for label, each in zip(labels, outcomes, strict=True) if each.error
    ]
    if failed:
        (label, reason), where = failed[0], rows(label for label, _ in failed)
        warn(
            f"{len(failed)} of {len(outcomes)} runs failed, and are NaN: {where}. The "
            "responses' attrs['failures'] has each reason, and RobustGPEvaluator(..., "
            f"on_missing='drop') fits the rest. Run {label} gave {reason}"
        )


def _warn_of_gaps(responses: pd.DataFrame) -> None:
    for name, columns in curves_in(responses.columns).items():
        if gaps := describe_gaps(name, responses[columns]):
            warn(
                f"{gaps} The other values are kept. Fill in a gap, as with np.interp, or fit the "
                "rest with RobustGPEvaluator(..., on_missing='drop')."
            )


def _plain(cell: Any) -> Any:
    return cell.item() if isinstance(cell, np.generic) else cell


def _is_usable(cell: Any) -> bool:
    return isinstance(cell, str | int) or (isinstance(cell, float) and np.isfinite(cell))
