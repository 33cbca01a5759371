"""Rounds of faults on a real Dask cluster.

Each round is one study of 30 runs on two workers, of which one always kills its worker. A worker
is killed from outside; the study gets Ctrl-C, is resumed, gets SIGTERM, and is resumed to its end.
Each fault comes at a random moment. It needs the dask extra, and a POSIX system.
"""

import itertools
import os
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import dask
import joblib
import numpy as np
import psutil
from distributed import Client, LocalCluster

from skrobust import CommandSimulator, read_journal, run_simulator

from ..measuring import measuring
from ..rows import Case, Row

N_RUNS, RUN_SECONDS = 30, 0.6
PATIENCE_SECONDS = 120  # anything slower counts as a hang
LINGERING_SECONDS = 5  # how long after the study's end a program may take to go
# Like a solver, it has a child of its own, which would outlast the round if it were left behind.
PROGRAM = f"sleep 600 & sleep {RUN_SECONDS}; kill $!; echo {{x}} >> ../finished; echo {{x}}"


class Round(NamedTuple):
    """How one round is set up."""

    simulator: str  # "function" or "program"
    cluster: str  # "own" if the study starts it, or "shared" if it outlives the study
    signalled: str  # "study", or "group" for its whole process group, as a terminal does


def new_cluster() -> LocalCluster:
    """Start two workers on this machine."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=2, threads_per_worker=1, **options)


@contextmanager
def shared_cluster() -> Iterator[str]:
    """Yield the address of a cluster for studies in other processes, set up as the manual says."""
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "365 days"}),
        new_cluster() as cluster,
    ):
        yield cluster.scheduler_address


def study(folder: str, kind: str, killer: str, address: str) -> None:
    """Do the runs that the folder's journal lacks. Each notes its end."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    program = CommandSimulator(["sh", "-c", PROGRAM], template="", parse=float, folder=folder)

    def simulator(run: dict) -> float:
        if run["x"] == int(killer):
            os.kill(os.getpid(), signal.SIGKILL)
        if kind == "program":
            return program(run)
        time.sleep(RUN_SECONDS)
        with open(f"{folder}/finished", "a") as log:
            print(run["x"], file=log)
        return run["x"]

    with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        client = stack.enter_context(Client(address or stack.enter_context(new_cluster())))
        Path(folder, "address").write_text(client.scheduler.address)
        stack.enter_context(joblib.parallel_config(backend="dask"))
        run_simulator(simulator, {"x": range(N_RUNS)}, journal=f"{folder}/journal", progress=False)


def logged(path: Path) -> list[int]:
    """Return the runs in a log."""
    return list(map(int, path.read_text().split())) if path.exists() else []


def wait_until(condition: Callable[[], bool], seconds: float = PATIENCE_SECONDS) -> bool:
    """Tell whether the condition came true in time."""
    deadline = time.monotonic() + seconds
    while not (is_met := condition()) and time.monotonic() < deadline:
        time.sleep(0.02)
    return is_met


def programs_in(folder: Path) -> list[psutil.Process]:
    """Return the live processes that work in a run's folder."""
    every = psutil.process_iter(["cwd"])
    return [each for each in every if (each.info["cwd"] or "").startswith(f"{folder}/")]


def kill_a_worker(folder: Path, rng: np.random.Generator) -> None:
    """Kill one of the study's workers, whatever it is doing."""
    with Client((folder / "address").read_text(), set_as_default=False) as client:
        client.wait_for_workers(1, PATIENCE_SECONDS)
        pids = list(client.run(os.getpid, on_error="ignore").values())
    time.sleep(rng.uniform(0, RUN_SECONDS))
    with suppress(ProcessLookupError, ValueError):  # the killing run may have come first
        os.kill(rng.choice(pids), signal.SIGKILL)


def play(setup: Round, seed: int, folder: Path, address: str) -> Counter[str]:
    """Play one round, and count what went wrong."""
    rng, faults = np.random.default_rng(seed), Counter[str]()
    killer = int(rng.integers(N_RUNS))
    command = [sys.executable, "-m", __name__, folder, setup.simulator, str(killer), address]

    def let_runs_finish() -> None:
        target = len(logged(folder / "finished")) + rng.integers(1, 5)
        faults["hangs"] += not wait_until(lambda: len(logged(folder / "finished")) >= target)
        time.sleep(rng.uniform(0, RUN_SECONDS))

    for stop in (signal.SIGINT, signal.SIGTERM, None):
        with (
            (folder / "stderr").open("a") as stderr,
            subprocess.Popen(command, start_new_session=True, stderr=stderr) as process,
        ):
            if stop == signal.SIGINT:
                let_runs_finish()
                kill_a_worker(folder, rng)
            if stop:
                let_runs_finish()
                (os.killpg if setup.signalled == "group" else os.kill)(process.pid, stop)
            faults["hangs"] += not wait_until(lambda: process.poll() is not None)
            faults["wrong exits"] += process.returncode != (-stop if stop else 0)
            wait_until(lambda: not programs_in(folder), LINGERING_SECONDS)
            for program in programs_in(folder):
                faults["programs left"] += 1
                program.kill()
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        kept = read_journal(folder / "journal").dropna(subset="response")
        faults["lost"] += len(set(logged(folder / "finished")) - set(kept["x"]))
    finished = logged(folder / "finished")
    faults["repeated"] = len(finished) - len(set(finished))
    expected = [x for x in range(N_RUNS) if x != killer]
    faults["wrong results"] = sorted(kept["response"]) != expected
    return +faults


def play_round(case: Case) -> Row:
    """Play the round whose set-up the seed picks. Whatever went wrong is the row's error."""
    kinds = [["function", "program"], ["own", "shared"], ["study", "group"]]
    setups = list(itertools.starmap(Round, itertools.product(*kinds)))
    setup = setups[case.seed % len(setups)]
    with measuring() as row, ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory())).resolve()
        address = stack.enter_context(shared_cluster()) if setup.cluster == "shared" else ""
        faults = play(setup, case.seed, folder, address)
    # When the faults fall decides the work, so its cost says little of the code.
    error = ", ".join(f"{name}: {count}" for name, count in faults.items())
    return {"seconds": row["seconds"], "error": error}


if __name__ == "__main__":
    study(*sys.argv[1:])
