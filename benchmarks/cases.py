"""Running many studies on all cores, and keeping each result so that a rerun can resume."""

import json
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed
from report import is_quick
from tqdm import tqdm
from workflows import run_case

RESULTS = Path(__file__).with_name("results")
Case = tuple[str, str, int]  # a workflow, a problem and a seed


def results_of(cases: Iterable[Case], resume: bool) -> pd.DataFrame:
    """Return a row for each case. If `resume`, cases from an earlier run are not done again."""
    cases, path = list(cases), RESULTS / ("quick.jsonl" if is_quick() else "regret.jsonl")
    RESULTS.mkdir(exist_ok=True)
    lines = path.read_text().splitlines() if resume and path.exists() else []
    rows = {(row["workflow"], row["problem"], row["seed"]): row for row in map(json.loads, lines)}
    jobs = [delayed(run_case)(*case) for case in cases if case not in rows]
    with path.open("a" if resume else "w") as file:
        finished = Parallel(-1, batch_size=1, return_as="generator_unordered")(jobs)
        for row in tqdm(finished, total=len(jobs), unit="study", mininterval=10):
            rows[row["workflow"], row["problem"], row["seed"]] = row
            print(json.dumps(row), file=file, flush=True)
    return pd.DataFrame([rows[case] for case in cases])


def seeds() -> range:
    """Return the 20 seeds that are reported, or those of ``--seeds A:B``; two if quick."""
    if "--seeds" in sys.argv:
        return range(*map(int, sys.argv[sys.argv.index("--seeds") + 1].split(":")))
    return range(2 if is_quick() else 20)


def in_parallel(study: Callable[..., dict], cases: Iterable[tuple], name: str) -> pd.DataFrame:
    """Return a row for each case, and keep the table under this name."""
    jobs = [delayed(study)(*case) for case in cases]
    finished = Parallel(-1, batch_size=1, return_as="generator")(jobs)
    table = pd.DataFrame(tqdm(finished, total=len(jobs), unit="study", mininterval=10))
    RESULTS.mkdir(exist_ok=True)
    table.to_csv(RESULTS / f"{name}.csv", index=False)
    return table


@contextmanager
def caught_warnings() -> Iterator[list[str]]:
    """Give a list that holds, after the block, the messages of the warnings raised in it."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield messages
    messages += [str(each.message) for each in caught]
