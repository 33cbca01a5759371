"""Running a simulator on a table."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._curves import curves_in
from .._diagnostic import Diagnostic, warn, warning
from .._progress import announce
from .._runs import Runs, Status, describe_gaps, exact_pairs
from .._runs._attempts import runs_of
from .._tables import has_column_names, is_blank_row, pick_columns, rows
from .._typing import FilePath
from ._outcome import Outcome, Run, Simulator
from ._runner import Runner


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
        unless they failed. If the simulator has been edited since, one is done again as a check.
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
    RobustWarning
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
    wanted, labels = as_runs(frame[is_run]), frame.index[is_run]
    with Runner(simulator, list(frame), n_jobs, journal, timeout, progress, len(wanted)) as runner:
        done = [each for each in runner.earlier if not each.error]
        keys = (map(runner.key, each) for each in (wanted, [each.inputs for each in done]))
        attempts = {place: done[held] for place, held in exact_pairs(*keys).items()}
        if done and not attempts:
            announce(
                "The journal holds none of these runs, so all will be done. Inputs must match to "
                "the last digit; to resume, stop this and pass the very table that you ran before."
            )
        runner.bar.update(len(attempts))

        def keep(place: int, outcome: Outcome) -> None:
            attempts[place] = runner.record(wanted[place], outcome, labels[place])

        runner.run({x: run for x, run in enumerate(wanted) if x not in attempts}, keep)
        runs = runs_of([attempts[x] for x in range(len(wanted))], frame[is_run], runner.responses)
        runner.check_some_succeeded(runs, wanted[0])
        warn(_missing_results(runs))
    # A blank row is no run, but has its place in the table.
    runs = runs[np.maximum(np.cumsum(is_run) - 1, 0)].with_status(~is_run, Status.CANCELLED)
    return replace(
        runs, inputs=frame, values=np.where(is_run[:, None], runs.values, np.nan)
    ).to_frame()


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


def _missing_results(runs: Runs) -> Iterator[Diagnostic]:
    if len(failed := runs[runs.status == Status.FAILED]):
        labels = failed.inputs.index
        yield warning(
            "failed_runs",
            "",
            f"{len(failed)} of {len(runs)} runs failed, and are NaN: {rows(labels)}.",
            "The responses' attrs['failures'] has each reason, and RobustGPEvaluator(..., "
            f"on_missing='drop') fits the rest. Run {labels[0]} gave {failed.reasons[0]}",
        )
    for name, columns in curves_in(runs.columns).items():
        if gaps := describe_gaps(name, runs.y[columns]):
            yield warning(
                "gaps",
                name,
                f"{gaps} The other values are kept.",
                "Fill in a gap, as with np.interp, or fit the rest with RobustGPEvaluator(..., "
                "on_missing='drop').",
            )


def _plain(cell: Any) -> Any:
    return cell.item() if isinstance(cell, np.generic) else cell


def _is_usable(cell: Any) -> bool:
    return isinstance(cell, str | int) or (isinstance(cell, float) and np.isfinite(cell))
