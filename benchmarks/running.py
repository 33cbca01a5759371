"""Running cases in parallel, each in a process of its own, and resuming."""

import hashlib
import io
import json
import multiprocessing
import os
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from contextlib import nullcontext, redirect_stderr
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from .rows import KEY, ROOT, Case, Row, read, table_of
from .sabotage import SABOTAGES
from .workflows import WORKFLOWS

RESULTS = Path(__file__).with_name("results")
# What a row can depend on.
_SOURCES = ["skrobust", "benchmarks/problems", "benchmarks/workflows", "examples", "tests/solver"]
# Imported once, before the processes are forked. One that is not installed is passed over.
_PRELOADED = [
    "benchmarks.warm_up",
    "smt.problems",
    "pymoo.problems",
    "cocoex",
    "control",
    "openturns",
]


def journal_for(purpose: str) -> Path:
    """Return the file of finished rows for this very code, so that a resumed run is never stale."""
    files = [path for folder in _SOURCES for path in sorted((ROOT / folder).rglob("*.*"))]
    files += [Path(__file__).with_name(name) for name in ("measuring.py", "sabotage.py")]
    digest = hashlib.sha256(b"".join(x.read_bytes() for x in files if "__pycache__" not in x.parts))
    digest.update(str(sorted((x.name, x.version) for x in metadata.distributions())).encode())
    digest.update(read()[["best", "blind"]].dropna().to_numpy().tobytes())  # the yardsticks
    return RESULTS / f"{digest.hexdigest()[:12]}-{purpose}.jsonl"


def run(
    cases: Sequence[Case], journal: Path, n_jobs: int, sabotage: str | None = None
) -> pd.DataFrame:
    """Return a row for each case. Those that ended well are kept in the journal, and not redone."""
    journal.parent.mkdir(exist_ok=True)
    # The last piece is empty, or a line that a kill has torn.
    lines = journal.read_text().split("\n")[:-1] if journal.exists() else []
    journal.write_text("".join(f"{line}\n" for line in lines))
    rows = {Case(*map(row.get, KEY)): row for row in map(json.loads, lines)}
    os.environ |= dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1")
    multiprocessing.set_forkserver_preload(_PRELOADED)
    _forked(os.getpid)  # so that no case's clock counts the imports
    threads = ThreadPoolExecutor(n_jobs)
    try:
        jobs = {threads.submit(_in_process, x, sabotage): x for x in cases if x not in rows}
        done = {"initial": len(cases) - len(jobs), "total": len(cases)}
        for job in tqdm(as_completed(jobs), unit="case", mininterval=5, **done):
            row = rows[jobs[job]] = jobs[job]._asdict() | job.result()
            if row.get("error"):
                tqdm.write(f"{jobs[job]}: {row['error']}", sys.stderr)
            else:
                with journal.open("a") as file:
                    print(json.dumps(row, default=float), file=file)
    finally:
        threads.shutdown(cancel_futures=True)
    return table_of(rows[case] for case in cases)


def _in_process(case: Case, sabotage: str | None) -> Row:
    """Give a case a process, so that its memory is its own, and so is any crash."""
    started = time.monotonic()
    try:
        return _forked(_row_of, case, sabotage) | {"wall": time.monotonic() - started}
    except Exception as error:
        tqdm.write(str(error.__cause__ or ""), sys.stderr)  # the traceback in that process
        return {"error": " ".join(f"{type(error).__name__}: {error}".split())}


def _forked(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as process:
        return process.submit(function, *arguments).result()


def _row_of(case: Case, sabotage: str | None) -> Row:
    warnings.simplefilter("ignore")  # but for those of the measured work, which are its findings
    progress_bars = redirect_stderr(io.StringIO())
    with progress_bars, SABOTAGES[sabotage]() if sabotage else nullcontext():
        return WORKFLOWS[case.workflow](case)
