"""Runs in a process of their own, which can hang or crash without harm."""

import pickle
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import cloudpickle

from ._outcome import Outcome, Run, Simulator, judge
from ._processes import describe_exit, supervised

_CHILD = Path(__file__).with_name("_child.py")
_MOST_STARTUP_SECONDS = 300


def attempt_in_isolation(simulator: Simulator, run: Run, timeout: float | None) -> Outcome:
    """Call the simulator in a fresh interpreter. The timeout starts once its imports are done."""
    # Not multiprocessing: Dask's workers are daemons, which may have no such children.
    with tempfile.TemporaryDirectory(prefix="skrobust-") as name:
        folder = Path(name)
        (folder / "job").write_bytes(pickle.dumps((sys.path, cloudpickle.dumps((simulator, run)))))
        with supervised([sys.executable, "-P", str(_CHILD), name], stdin=subprocess.PIPE) as child:
            deadline = time.monotonic() + _MOST_STARTUP_SECONDS
            while child.poll() is None and time.monotonic() < deadline:
                if (folder / "started").exists():
                    break
                time.sleep(0.005)
            started = time.perf_counter()
            with suppress(subprocess.TimeoutExpired):
                child.wait(timeout)
            code, seconds = child.poll(), time.perf_counter() - started
        if (folder / "answer").exists():
            result, error = pickle.loads((folder / "answer").read_bytes())
            return judge(result, seconds) if error is None else Outcome.of_error(error, seconds)
    if code is None:
        return Outcome.of_error(TimeoutError(f"The run took more than {timeout} s."), seconds)
    return Outcome.of_error(RuntimeError(f"The run's process {describe_exit(code)}."), seconds)
