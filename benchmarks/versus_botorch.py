"""The search against the methods of BoTorch's two tutorials, over ten seeds.

Each side chooses its runs, two at a time. Then one rule makes both final choices: the default model
is fitted afresh to the runs, and optimised. ``--resume`` keeps BoTorch's runs from an earlier run.
It needs the bench extra.
"""

import json
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
import torch
from botorch import test_functions
from botorch_peer import BATCH_SIZE, Peer
from cases import RESULTS, in_parallel
from ratios import ratio
from report import is_quick, publish
from scipy import stats
from wide_suite import HELD_OUT, wide_problem

from skrobust import Control, Noise, RobustGPEvaluator, RobustSearch
from skrobust.objectives import CVaR, Quantile
from skrobust.problems import Problem

MOST_REGRET, MOST_TIME = 0.5, 0.1


def _on_unit_square(function: test_functions.SyntheticTestFunction) -> Any:
    def simulator(run: Any) -> np.ndarray:
        unit = torch.tensor(np.stack([run["x1"], run["x2"]], axis=-1)).clip(0, 1)
        return function(torch.lerp(*function.bounds.double(), unit)).numpy()

    return simulator


def _tutorials() -> list[Problem]:
    branin, camel = map(_on_unit_square, (test_functions.Branin(), test_functions.SixHumpCamel()))
    with_errors = [Control(name, 0, 1, error=stats.norm(0, 0.05)) for name in ("x1", "x2")]
    with_noise = [Control("x1", 0, 1), Noise("x2", stats.uniform())]
    return [
        Problem("Branin tutorial", with_noise, branin, CVaR(0.7), 48),
        Problem("camel tutorial", with_errors, camel, Quantile(0.8), 58),
    ]


# The peer is slow, so it gets the three held-out problems that have the fewest runs.
SMALLEST = sorted(map(wide_problem, HELD_OUT), key=lambda each: each.n_runs)[:3]
PROBLEMS = {each.name: each for each in [*_tutorials(), *SMALLEST]}


def peer_study(name: str, seed: int) -> dict[str, Any]:
    """Return BoTorch's runs, their processor time, and the choice of its tutorial's own rule."""
    path = RESULTS / f"botorch-{name}-{seed}.json"
    if "--resume" in sys.argv and path.exists():
        return json.loads(path.read_text())
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # subnormal numbers would slow it down
    peer, started = Peer(PROBLEMS[name], seed), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        peer.spend()
        found = {"seconds": time.process_time() - started, "runs": peer.runs.to_dict("list")}
        found["own choice"] = peer.own_choice()
    torch.set_flush_denormal(False)
    RESULTS.mkdir(exist_ok=True)
    path.write_text(json.dumps(found))
    return found


def final_regret(problem: Problem, X: pd.DataFrame, seed: int) -> float:
    """Apply the one final rule to some runs."""
    model = RobustGPEvaluator(problem.factors, random_state=seed, progress=False)
    return problem.regret(model.fit(X, problem.simulator(X)).optimize(problem.objective))


def both_sides(name: str, seed: int) -> dict[str, Any]:
    """Return each side's regret by the common rule and by its own, and its time."""
    problem, peer = PROBLEMS[name], peer_study(name, seed)
    options = {"batch_size": BATCH_SIZE, "progress": False, "random_state": seed}
    search = RobustSearch(
        problem.factors, problem.simulator, problem.objective, n_runs=problem.n_runs, **options
    )
    with warnings.catch_warnings(action="ignore"):
        started = time.process_time()
        search.fit()
        row = {"problem": name, "seed": seed, "our seconds": time.process_time() - started}
        return row | {
            "its seconds": peer["seconds"],
            "ours": final_regret(problem, search.X_, seed),
            "its": final_regret(problem, pd.DataFrame(peer["runs"]), seed),
            "our own": problem.regret(search.result_),
            "its own": problem.regret(peer["own choice"]),
        }


def compare(results: pd.DataFrame, names: list[str]) -> dict[str, Any]:
    """Return our regret and time over the peer's, on some problems."""
    table = results.set_index(["problem", "seed"])
    times = table.loc[names].groupby("problem").mean()
    row = {"problems": names[0] if len(names) == 1 else f"these {len(names)}"}
    row |= {"its regret": table.loc[names, "its"].mean()} | ratio(table, "ours", names, "its")
    own = ratio(table, "our own", names, "its own")
    row |= {"by own rules": own["ratio"], "own from": own["from"], "own to": own["to"]}
    row["time"] = stats.gmean(times["our seconds"] / times["its seconds"])
    row["its seconds"] = times["its seconds"].mean()
    is_met = row["ratio"] <= MOST_REGRET and row["time"] <= MOST_TIME
    return row | ({"met": is_met} if len(names) > 1 else {})


if __name__ == "__main__":
    names, n_seeds = (list(PROBLEMS)[1:2], 2) if is_quick() else (list(PROBLEMS), 10)
    cases = [(name, seed) for name in names for seed in range(n_seeds)]
    results = in_parallel(both_sides, cases, "versus_botorch")
    groups = [[name] for name in names] + ([] if is_quick() else [names[2:], names])
    publish({"The search over BoTorch": [compare(results, each) for each in groups]})
