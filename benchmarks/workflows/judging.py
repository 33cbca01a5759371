"""Judging a study's answer by the truth."""

from typing import Any, NamedTuple

import numpy as np

from skrobust import RobustSetting
from skrobust.objectives import Constraint, Cost

from .. import rows
from ..measuring import measuring
from ..problems import Benchmark, problem_for
from ..problems.benchmark import sign_of
from ..rows import Case, Row

_PRECISION = 1e-6  # of a true optimum, in the unit of the regret; a bound is not judged more finely
_ROUNDING = 1e-9  # relative; a known cost may be this far past the limit on which it rests
# Of an interval or a bound that misses. A miss is weighted by its inverse on each side, which makes
# the expected score least at the true quantiles.
_RISK = 0.1


class Yardstick(NamedTuple):
    """A problem's objective at its best, and at the median setting, which is a blind choice."""

    best: float
    blind: float

    @property
    def unit(self) -> float:
        """The regret of a blind choice, in the objective's units."""
        return abs(self.blind - self.best)


def find_truth(case: Case) -> Row:
    """Find a problem's yardstick."""
    truth = problem_for(case).truth
    with measuring() as row:
        best, blind = truth.best_and_blind()
    if np.isclose(best, blind, rtol=_ROUNDING, atol=0):
        raise ValueError(f"A blind choice is as good as the best on {case.problem}. Leave it out.")
    return row | {"best": best, "blind": blind}


def yardstick_of(case: Case) -> Yardstick:
    """Return the committed yardstick, which a change to the solver therefore cannot move."""
    found = rows.read().query("problem == @case.problem and workflow == 'truth' and error == ''")
    if found.empty:
        raise LookupError(f"No true optimum yet: python -m benchmarks run {case.problem}/truth")
    return Yardstick(*found[["best", "blind"]].iloc[0])


def judge(problem: Benchmark, yardstick: Yardstick, result: RobustSetting) -> Row:
    """Return a result's regret, and how its interval, its bound and its limits fare in truth.

    A setting that breaks a limit can have a regret below 0.
    """
    truth, setting = problem.truth, result.setting
    true = truth.value(setting, problem.objective)
    regret = sign_of(problem.objective) * (true - yardstick.best) / yardstick.unit
    row = {"regret": regret, "stated": result.value, "true": true}
    if result.interval and not isinstance(problem.objective, Cost):
        row |= judge_intervals(*result.interval, true, yardstick.unit)
    if result.regret_bound is not None and result.feasible:
        bound = result.regret_bound / yardstick.unit
        row["bound_held"] = regret <= bound + _PRECISION
        row["bound_score"] = bound + max(regret - bound, 0) / _RISK
    return row | judge_limits(problem, result)


def judge_limits(problem: Benchmark, result: RobustSetting) -> Row:
    """Return how each limit fares in truth."""
    truth, setting = problem.truth, result.setting
    verdicts = [
        _verdict(limit, truth.value(setting, limit.objective)) if is_met else "unmet"
        for limit, is_met in zip(
            problem.constraints, result.constraints.get("met", []), strict=True
        )
    ]
    return {"limits": " ".join(verdicts)}


def judge_intervals(lower: Any, upper: Any, true: Any, unit: float) -> Row:
    """Return the share of intervals that hold, and their mean score, which is least if honest."""
    lower, upper, true = map(np.asarray, (lower, upper, true))
    misses = np.abs(true - np.clip(true, lower, upper))
    score = np.mean(upper - lower + misses / (_RISK / 2)) / unit
    # At a floor the interval is a point, which a sum's last digit would miss.
    is_held = misses <= 4 * np.spacing(np.abs(true))
    return {"interval_held": np.mean(is_held), "interval_score": score}


def _verdict(limit: Constraint, value: float) -> str:
    slack = _ROUNDING * abs(value)
    is_below = limit.upper is None or value <= limit.upper + slack
    is_above = limit.lower is None or value >= limit.lower - slack
    return "held" if is_below and is_above else "broken"
