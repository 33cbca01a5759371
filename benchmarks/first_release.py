"""Regret, the interval's coverage and the speed of decisions, against the first release.

The release is taken from git, and runs in processes of its own. Today's code judges both sides.
``--quick`` runs two problems on two seeds. ``--resume`` keeps the release's studies from an earlier
run; they are seeded, so they would come out the same. Times are always measured afresh.
"""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
from concurrent.futures import ThreadPoolExecutor
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
from cases import RESULTS
from families import FAMILIES
from ratios import FLOOR, ratio
from report import is_quick, publish
from suite import MAKERS
from tqdm import tqdm
from workflows import judge

RELEASE = "5a4ddd3"
ROOT = Path(__file__).parents[1]
MOST_REGRET = 1.1
N_TIMING_ROUNDS = 2  # the two sides take turns, so that a busy spell does not fall on one


def unpack_release(folder: Path) -> Path:
    """Put the release's package in a folder."""
    command = ["git", "archive", RELEASE, "skrobust"]
    archive = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def ask(
    home: Path, *arguments: object, script: str = "one_version.py", task: object = None
) -> list[dict]:
    """Run a script on the package that is in `home`, with `task` as JSON input; return its rows."""
    printed = subprocess.run(
        [sys.executable, Path(__file__).with_name(script), *map(str, arguments)],
        input=json.dumps(task).encode(),
        env=os.environ | {"PYTHONPATH": str(home), "OPENBLAS_NUM_THREADS": "1"},
        check=True,
        stdout=subprocess.PIPE,
    ).stdout
    origin, *rows = map(json.loads, printed.splitlines())
    if not Path(origin).is_relative_to(home):
        raise SystemExit(f"The package was imported from {origin}, not from {home}.")
    return rows


def studies(version: str, home: Path, resume: bool) -> pd.DataFrame:
    """Return a judged row for each workflow, problem and seed."""
    names, n_seeds = ([*MAKERS, *FAMILIES], 20) if not is_quick() else (["lr_circuit", "waves"], 2)
    RESULTS.mkdir(exist_ok=True)

    def of_problem(name: str) -> list[dict]:
        path = RESULTS / f"{version}-{name}-{n_seeds}.json"
        if not (resume and path.exists()):
            path.write_text(json.dumps(ask(home, "studies", name, n_seeds)))
        return json.loads(path.read_text())

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        done = tqdm(pool.map(of_problem, names), version, len(names), unit="problem")
        rows = [row for rows in done for row in rows]
    return pd.DataFrame(
        row | judge(row["problem"], row["seed"], row["setting"], row["interval"]) for row in rows
    ).assign(version=version)


def regret_ratios(results: pd.DataFrame) -> list[dict]:
    """Compare mean regrets as `regret.py` does, for each workflow and for both together."""
    results = results.assign(case=results["workflow"] + " " + results["problem"])
    regrets = results.pivot(index=["case", "seed"], columns="version", values="regret")
    rows = []
    for workflow, part in [*results.groupby("workflow"), ("both", results)]:
        row = {"workflow": workflow} | ratio(regrets, "today", list(part["case"].unique()), RELEASE)
        rows.append(row | {"met": workflow != "both" or row["ratio"] <= MOST_REGRET})
    return rows


def by_problem(results: pd.DataFrame) -> list[dict]:
    """Give each problem's ratio of mean regrets."""
    means = results.pivot_table("regret", "problem", ["version", "workflow"]) + FLOOR
    return (means["today"] / means[RELEASE]).reset_index().to_dict("records")


def coverage(results: pd.DataFrame) -> list[dict]:
    """Say how often the 90% interval held the truth. A loss must be within sampling error."""
    rows = []
    for workflow, part in results.groupby("workflow"):
        table = part.pivot(index=["problem", "seed"], columns="version", values=["side", "width"])
        held = (table["side"] == 0).astype(float)
        gain = held["today"] - held[RELEASE]
        row = {"workflow": workflow} | held.mean().to_dict() | {"standard error": gain.sem()}
        row["width ratio"] = (table["width"]["today"] / table["width"][RELEASE]).median()
        rows.append(row | {"met": gain.mean() >= -2 * gain.sem()})
    return rows


def cantilever(results: pd.DataFrame) -> list[dict]:
    """Give the worst excess cost, and the worst miss of a constraint in standard deviations."""
    worst = results.groupby(["workflow", "version"])[["excess cost", "miss"]].max()
    return worst.reset_index().to_dict("records")


def times(homes: dict[str, Path]) -> list[dict]:
    """Return today's processor time over the release's, for each task, and the geometric mean."""
    table = pd.DataFrame(
        row | {"version": version}
        for _ in range(1 if is_quick() else N_TIMING_ROUNDS)
        for version, home in homes.items()
        for row in ask(home, "times", *["--quick"] * is_quick())
    ).pivot_table("seconds", "task", ["version", "method"], aggfunc="min", sort=False)
    ratios = table["today"] / table[RELEASE]
    overall = np.exp(np.log(ratios).mean())
    rows = ratios.join(table["today"].add_suffix(", s")).reset_index().to_dict("records")
    return [*rows, {"task": "all"} | overall.to_dict() | {"met": bool((overall <= 1).all())}]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        homes = {RELEASE: unpack_release(Path(folder)), "today": ROOT}
        speed = times(homes)
        results = pd.concat(
            studies(version, home, "--resume" in sys.argv and version == RELEASE)
            for version, home in homes.items()
        )
    is_constrained = results["problem"] == "cantilever"
    tables = {
        "Regret over the release's": regret_ratios(results[~is_constrained]),
        "By problem": by_problem(results[~is_constrained]),
        "The 90% interval": coverage(results[~is_constrained]),
        "Time over the release's": speed,
    }
    publish(
        tables | ({} if is_quick() else {"The cantilever": cantilever(results[is_constrained])})
    )
