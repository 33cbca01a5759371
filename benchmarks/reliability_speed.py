"""Time and memory of `optimize` under limits on failure.

Each measurement has a process of its own, with one thread. Times are processor time. ``--quick``
takes the smallest case of each table.
"""

import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

from report import is_quick, publish

from skrobust import MaxProLHD, problems

MOST_MEGABYTES = 1000
N_REPEATS = 3
ACTIVE = 0.9  # a probability above this share of its limit has decided the setting

# The lightest car breaks this limit, so any set of limits that holds it has an active one.
BINDING_MARGIN = "lower_rib"
MEMORY_CASES = [
    ("youn_choi", {}),
    ("youn_choi", {"beta": 5}),
    *((name, {}) for name in ["column", "short_column", "bracket", "side_impact"]),
    *((name, {}) for name in ["four_branches", "sallen_key", "pid_loop", "two_hills"]),
]


@cache
def runs_of(name: str) -> dict[str, list[float]]:
    """Return the runs on which every variant of a problem is fitted."""
    problem = getattr(problems, name)()
    design = MaxProLHD(problem.factors, n_runs=problem.n_runs, random_state=0)
    return design.generate().to_dict("list")


def measure(name: str, **options: object) -> dict:
    """Run `one_decision.py`, and return its row."""
    task = {"problem": name, "arguments": {}, "runs": runs_of(name)}
    task |= {"n_repeats": 1 if is_quick() else N_REPEATS} | options
    printed = subprocess.check_output(
        [sys.executable, Path(__file__).with_name("one_decision.py")],
        input=json.dumps(task).encode(),
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    return json.loads(printed)


def memory(name: str, arguments: dict) -> dict:
    """Give the peak of a process that imports the package, fits and optimises."""
    row = measure(name, arguments=arguments, n_repeats=1)
    shown = {key: row[key] for key in ("fit, s", "optimize, s", "peak MB")}
    label = " ".join([name, *(f"{key}={value}" for key, value in arguments.items())])
    return {"problem": label} | shown | {"met": row["peak MB"] < MOST_MEGABYTES}


def growth_with_limits(counts: list[int], is_joined: bool) -> list[dict]:
    """Time the side impact with more and more of its limits, from a single one."""
    (joint,) = problems.side_impact().constraints
    others = [each.response for each in joint.objective.limits if each.response != BINDING_MARGIN]
    margins = [BINDING_MARGIN, *others]
    results = {n: measure("side_impact", margins=margins[:n], is_joined=is_joined) for n in counts}
    rows = []
    for count, result in results.items():
        growth = result["optimize, s"] / results[1]["optimize, s"]
        n_active = sum(value > ACTIVE * joint.upper for value in result["constraints"])
        row = {"form": "joined" if is_joined else "separate", "limits": count, "active": n_active}
        row |= {"optimize, s": result["optimize, s"], "over one limit": growth}
        rows.append(row | {"met": n_active > 0 and growth <= count})
    return rows


def curve(n_points: int) -> dict:
    """Time the filter with a curve of this length."""
    row = measure("sallen_key", arguments={"n_points": n_points})
    shown = {key: row[key] for key in ("fit, s", "optimize, s", "peak MB")}
    return {"points": n_points} | shown | {"met": row["peak MB"] < MOST_MEGABYTES}


if __name__ == "__main__":
    chosen = slice(1 if is_quick() else None)
    counts = [1, 2, 5, 10][chosen]
    publish(
        {
            "Memory": [memory(*case) for case in MEMORY_CASES[chosen]],
            "The number of limits": [
                row for is_joined in (False, True) for row in growth_with_limits(counts, is_joined)
            ],
            "The length of a curve": [curve(n_points) for n_points in [10, 200, 500][chosen]],
        }
    )
