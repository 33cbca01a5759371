"""Timing and printing, shared by the benchmarks."""

import resource
import statistics
import sys
import timeit
from collections.abc import Callable

import pandas as pd


def median_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """Return the median time of several calls."""
    return statistics.median(timeit.repeat(work, number=1, repeat=repeats))


def publish(tables: dict[str, list[dict]]) -> None:
    """Print tables, and exit with an error if any row has missed its target."""
    for title, rows in tables.items():
        text = pd.DataFrame(rows).to_string(index=False, float_format="{:.4g}".format)
        print(f"{title}\n{text}\n")
    if is_quick():
        print("A quick run is too small to judge the targets by.")
    elif not all(row.get("met", True) for rows in tables.values() for row in rows):
        raise SystemExit("A target was missed.")


def is_quick() -> bool:
    """Tell whether the script was asked only to show that it works, with few seeds."""
    return "--quick" in sys.argv


def peak_megabytes() -> float:
    """Return the most memory that this whole process has held, imports included."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
