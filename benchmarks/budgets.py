"""What each switch in `skrobust/_estimation/_budgets.py` buys, by turning it off."""

import warnings
from unittest.mock import patch

import numpy as np
from report import is_quick, median_seconds, publish
from scipy import stats
from suite import problem_for

from skrobust import Control, MaxProLHD, Noise, RobustGPEvaluator
from skrobust._estimation import Resolution
from skrobust.objectives import NominalTheBest, OutOfSpec
from skrobust.problems import Problem

N_SEEDS = 1 if is_quick() else 5


class OutOfSpecOnNodes(OutOfSpec):
    """The same objective on the nodes for steps, which a subclass gets in place of rays."""


class OutOfSpecOnGaussRules(OutOfSpec):
    """The same objective, without the nodes for steps."""

    smooth = True


class NominalTheBestOnSamples(NominalTheBest):
    """The same objective, with the nodes for steps."""

    smooth = False


def tail_error(n_noises: int) -> dict:
    """Return the worst relative error in probabilities from 0.002 to 0.2, by the kind of node."""
    names = [f"z{number}" for number in range(n_noises)]
    factors = [Control("x", 0, 1), *(Noise(name, stats.norm()) for name in names)]

    def response(run: dict) -> np.ndarray:
        return run["x"] + sum(run[name] for name in names) / np.sqrt(n_noises)

    x, row = np.linspace(0, 2, 41), {"noise factors": n_noises}
    kinds = {"rays": OutOfSpec, "steps": OutOfSpecOnNodes, "smooth": OutOfSpecOnGaussRules}
    for label, kind in kinds.items():
        found = Problem("", factors, response, kind(upper=2.85), 0).evaluate(x)["objective"]
        row[label] = np.abs(found / stats.norm.sf(2.85 - x) - 1).max()
    return row


def decisions(name: str, n_runs: int, objective: object = None) -> np.ndarray:
    """Return the mean time of `optimize` and the mean regret."""
    problem, results = problem_for(name, 0), []
    for seed in range(N_SEEDS):
        X = MaxProLHD(problem.factors, n_runs=n_runs, random_state=seed).generate()
        model = RobustGPEvaluator(problem.factors, random_state=seed).fit(X, problem.simulator(X))
        best = model.optimize(objective or problem.objective)
        seconds = median_seconds(lambda m=model: m.optimize(objective or problem.objective), 1)
        results.append((seconds, problem.regret(best)))
    return np.mean(results, axis=0)


def compared(switch: str, task: str, on: np.ndarray, off: np.ndarray) -> dict:
    """Return a row of the table."""
    row = {"switch": switch, "problem": task, "time off over on": off[0] / on[0]}
    return row | {"regret on": on[1], "regret off": off[1]}


def switches() -> list[dict]:
    """Compare `optimize` with each switch on and off."""
    on = decisions("lr_circuit", 40)
    off = decisions("lr_circuit", 40, NominalTheBestOnSamples(10))
    rows = [compared("Gauss rules when smooth", "lr_circuit", on, off)]
    rule = Resolution.rule
    for name, n_runs in (("piston", 91), ("robot_arm", 120)):
        on = decisions(name, n_runs)
        with patch.object(
            Resolution, "rule", lambda self, space, smooth, _=False: rule(self, space, smooth)
        ):
            rows.append(compared("finer when separable", name, on, decisions(name, n_runs)))
    on = decisions("thermostat", 40)
    with patch.object(
        Resolution,
        "rule",
        lambda self, space, smooth, _=False: rule(self, space, smooth, True),
    ):
        rows.append(compared("coarser when not", "thermostat", on, decisions("thermostat", 40)))
    on = decisions("robot_arm", 500)
    with (
        patch("skrobust._estimation._goal.MANY_RUNS", np.inf),
        patch("skrobust._estimation._interval.MANY_RUNS", np.inf),
    ):
        rows.append(compared("many runs", "robot_arm", on, decisions("robot_arm", 500)))
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    publish(
        {"Error in a tail": [tail_error(count) for count in (1, 2, 4, 8)], "optimize": switches()}
    )
