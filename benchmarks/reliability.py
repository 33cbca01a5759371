"""The search under limits on failure, and on a filter's scrap, judged by the true probabilities.

``folded`` is the filter with its curve folded into one worst margin. That has kinks, which a model
fits badly, so it shows whether the intervals and warnings own up to a poor model.
"""

import argparse
import json
import time
import warnings
from dataclasses import replace
from typing import Any

import pandas as pd
from cases import RESULTS
from joblib import Parallel, delayed
from reliability_truth import MAKERS, Sample, failure_events, margin_of, true_optimum
from report import publish
from threadpoolctl import threadpool_limits

from skrobust import RobustSearch
from skrobust.objectives import OutOfSpec
from skrobust.problems import Problem

FILTER, FOLDED = "sallen_key", "folded"
NAMES = [*MAKERS, FOLDED]
N_RUNS = {"youn_choi_5": 30}  # a rarer failure lies farther from the runs
BATCH_SIZES = {"bracket": 4, "side_impact": 4}  # their budgets are large, and each step is slow
N_BAND_POINTS = 2**16  # give the scrap at every step to a few percent, far within a band's width

# The targets, to be met on nine seeds in ten.
LEAST_SHARE = 0.9
MOST_EXCESS_COST = 0.005
MOST_OVER_LIMIT = 1.15
MOST_OVER_LEAST_SCRAP = 1.25
MOST_MISSTATEMENT = 1.5

Row = dict[str, Any]


def problem_for(name: str) -> Problem:
    """Return a problem, with the budget that it has here."""
    if name != FOLDED:
        problem = MAKERS[name]()
        return replace(problem, n_runs=N_RUNS.get(name, problem.n_runs))
    curve = MAKERS[FILTER]()

    def worst_margin(run: Any) -> Any:
        return margin_of(curve.objective, curve.simulator(run))

    return replace(curve, simulator=worst_margin, objective=OutOfSpec(lower=0))


def study(name: str, seed: int, batch_size: int) -> Row:
    """Do one search, and return what it stated beside what is true."""
    problem, started = problem_for(name), time.process_time()
    with threadpool_limits(1), warnings.catch_warnings(record=True, action="always") as caught:
        search = RobustSearch(
            problem.factors,
            problem.simulator,
            problem.objective,
            n_runs=problem.n_runs,
            constraints=problem.constraints,
            batch_size=batch_size,
            progress=False,
            random_state=seed,
        ).fit()
        seconds = time.process_time() - started
    with threadpool_limits(1):
        truth = true_scrap(search) if name in (FILTER, FOLDED) else true_failures(problem, search)
    row = {"problem": name, "seed": seed, "batch size": batch_size, "seconds": seconds}
    stated = {"value": search.result_.value, "setting": search.result_.setting.to_dict()}
    return row | stated | truth | {"warnings": [str(each.message) for each in caught]}


def true_failures(problem: Problem, search: RobustSearch) -> Row:
    """Return the greatest true probability of failure over its limit."""
    limits = [limit for _, limit in failure_events(problem)]
    probabilities = Sample(problem).probabilities(search.result_.setting)
    return {"over limit": (probabilities / limits).max(), "feasible": bool(search.result_.feasible)}


def true_scrap(search: RobustSearch) -> Row:
    """Return the filter's true scrap, and whether the interval and each step's band held theirs."""
    problem, (low, high) = MAKERS[FILTER](), search.result_.interval
    scrap = Sample(problem).probabilities(search.result_.setting).item()
    sample, steps = Sample(problem, N_BAND_POINTS), search.history_.to_dict("records")
    held = [step["lower"] <= sample.probabilities(step).item() <= step["upper"] for step in steps]
    row = {"true scrap": scrap, "lower": low, "upper": high}
    return row | {"interval held": bool(low <= scrap <= high), "bands held": sum(held) / len(held)}


def saved_study(name: str, seed: int, batch_size: int, resume: bool) -> Row:
    """Do a study and save it. If `resume`, one from an earlier run is not done again."""
    path = RESULTS / f"reliability-{name}-{batch_size}-{seed}.json"
    if not (resume and path.exists()):
        path.write_text(json.dumps(study(name, seed, batch_size)))
    return json.loads(path.read_text())


def judged(row: Row) -> Row:
    """Compare a study with the true optimum and the targets."""
    least, _ = true_optimum(FILTER if row["problem"] == FOLDED else row["problem"])
    row = {key: value for key, value in row.items() if key != "setting"}
    row["warnings"] = len(row["warnings"])
    if "true scrap" in row:
        over, stated = row["true scrap"] / least, row["value"] / row["true scrap"]
        is_honest = 1 / MOST_MISSTATEMENT <= stated <= MOST_MISSTATEMENT
        is_good = over <= MOST_OVER_LEAST_SCRAP and is_honest
        return row | {"over least": over, "stated over true": stated, "good": is_good}
    excess = row["value"] / least - 1
    is_cheap, is_safe = abs(excess) <= MOST_EXCESS_COST, row["over limit"] <= MOST_OVER_LIMIT
    return row | {"excess cost": excess, "good": is_cheap and is_safe and row["feasible"]}


def summary(name: str, studies: pd.DataFrame) -> Row:
    """Sum up one problem's studies. The folded filter has no target."""
    row: Row = {"problem": name, "seeds": len(studies), "good": studies["good"].sum()}
    for column in studies.columns.intersection(["excess cost", "over limit", "over least"]):
        row |= {
            f"median {column}": studies[column].median(),
            f"most {column}": studies[column].max(),
        }
    warned = studies["warnings"] > 0
    if "true scrap" in studies:
        stated = studies["stated over true"]
        row["stated over true"] = f"{stated.min():.3g} to {stated.max():.3g}"
        row |= studies[["interval held", "bands held"]].mean().to_dict()
        row["missed unwarned"] = (~studies["interval held"] & ~warned).sum()
    row |= {"warned": warned.sum(), "warnings": studies["warnings"].sum()}
    row["median seconds"] = studies["seconds"].median()
    return row if name == FOLDED else row | {"met": studies["good"].mean() >= LEAST_SHARE}


def line_of(row: Row) -> str:
    """Spell a study on one line."""
    return ", ".join(f"{k} {v:.4g}" if isinstance(v, float) else f"{k} {v}" for k, v in row.items())


def seed_range(text: str) -> range:
    """Read ``A:B`` as the seeds from A up to, but without, B."""
    first, last = map(int, text.split(":"))
    return range(first, last)


def read_options() -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(NAMES)}; all by default")
    parser.add_argument("--seeds", type=seed_range, metavar="A:B", help="0:10 by default")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; one a core by default")
    parser.add_argument("--batch-size", type=int, help=f"1 by default, but {BATCH_SIZES}")
    parser.add_argument("--resume", action="store_true", help="keep the finished studies")
    parser.add_argument("--quick", action="store_true", help="by default, one seed of column")
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"{sorted(unknown)} are not among {NAMES}.")
    options.names = options.names or (["column"] if options.quick else NAMES)
    options.seeds = options.seeds or range(1 if options.quick else 10)
    return options


if __name__ == "__main__":
    options = read_options()
    RESULTS.mkdir(exist_ok=True)
    sizes = {name: options.batch_size or BATCH_SIZES.get(name, 1) for name in options.names}
    jobs = [
        delayed(saved_study)(name, seed, size, options.resume)
        for name, size in sizes.items()
        for seed in options.seeds
    ]
    rows: dict[str, list[Row]] = {name: [] for name in sizes}
    for row in map(
        judged, Parallel(options.jobs, batch_size=1, return_as="generator_unordered")(jobs)
    ):
        print(line_of(row), flush=True)
        rows[row["problem"]].append(row)
    tables: dict[str, list[Row]] = {}
    for name, studies in rows.items():
        title = {FILTER: "The filter", FOLDED: "The folded filter"}.get(name, "Least cost")
        tables.setdefault(title, []).append(summary(name, pd.DataFrame(studies)))
    publish(tables)
