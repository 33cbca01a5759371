"""Studies with conditions: against simulating every load case at every run, and their speed."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from skrobust import Condition
from skrobust.objectives import AnyOutOfSpec, Constraint, Cost, OutOfSpec

from ..measuring import measuring
from ..problems import problem_for
from ..rows import Case, Row
from .judging import judge, yardstick_of
from .studies import designed_runs, fitted, optimum, search


def _of_each_case(limit: Constraint, levels: list[str]) -> Iterator[Constraint]:
    """Yield the same limit on a response for each load case. A share stays one, of all of them."""
    objective: Any = limit.objective
    if isinstance(objective, Cost):
        yield limit
    elif isinstance(objective, OutOfSpec | AnyOutOfSpec):
        own = getattr(objective, "limits", [objective])
        each = [replace(x, response=f"{x.response} {level}") for x in own for level in levels]
        yield replace(limit, objective=AnyOutOfSpec(each))
    else:
        for level in levels:
            yield replace(
                limit, objective=replace(objective, response=f"{objective.response} {level}")
            )


def every_case(case: Case) -> Row:
    """Search with no `Condition`: a run simulates every load case, and the budget counts each."""
    problem = problem_for(case)
    (loads,) = (each for each in problem.factors if isinstance(each, Condition))

    def simulator(run: Any) -> dict:
        results = {x: problem.simulator({**run, loads.name: x}) for x in loads.levels}
        return {f"{name} {x}": y for x, own in results.items() for name, y in own.items()}

    groups = [list(_of_each_case(each, loads.levels)) for each in problem.constraints]
    posed = replace(
        problem,
        factors=[each for each in problem.factors if each is not loads],
        simulator=simulator,
        constraints=[each for own in groups for each in own],
        n_runs=problem.n_runs // len(loads.levels),
    )
    with measuring() as row:
        result = search(posed, case).result
    owners = np.repeat(range(len(groups)), list(map(len, groups)))
    result = replace(result, constraints=result.constraints.groupby(owners)[["met"]].all())
    return row | judge(problem, yardstick_of(case), result) | {"runs": problem.n_runs}


def worst_case_speed(case: Case) -> Row:
    """Time `optimize` on one design, over its fit. The first fit loads the compiled code."""
    problem = problem_for(case)
    X, y = designed_runs(problem, case.seed)
    fitted(problem, case.seed, X, y)
    with measuring() as row:
        started = time.process_time()
        model = fitted(problem, case.seed, X, y)
        between = time.process_time()
        optimum(problem, model)
        ratio = (time.process_time() - between) / (between - started)
    return row | {"own_fits": ratio, "runs": len(X)}
