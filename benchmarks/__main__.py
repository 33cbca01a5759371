"""Run every benchmark, each in a process of its own: ``python benchmarks [--quick]``."""

import subprocess
import sys
from pathlib import Path

SCRIPTS = [
    "startup",
    "hypercubes",
    "evaluate",
    "decisions",
    "budgets",
    "solver",
    "runner",
    "faults",
    "scale",
    "fitting",
    "regret",
    "wide",
    "many_factors",
    "versus_botorch",
    "tails",
    "reliability_truth",
    "reliability_speed",
    "reliability",
    "limits",
    "intervals",
    "confirmation",
    "scatter",
    "bad_runs",
    "grades",
    "fronts",
    "rounds",
    "asynchronous",
    "profiler",
]

missed = []
for script in SCRIPTS:
    print(f"== {script}", flush=True)
    command = [sys.executable, Path(__file__).with_name(f"{script}.py"), *sys.argv[1:]]
    if subprocess.run(command, check=False).returncode:
        missed.append(script)
if missed:
    raise SystemExit(f"A target was missed, or a script failed, in: {', '.join(missed)}.")
