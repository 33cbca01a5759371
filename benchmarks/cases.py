"""Running many studies on all cores, and keeping each result so that a rerun can resume."""

import json
from collections.abc import Iterable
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
