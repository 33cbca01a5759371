"""The solver on true functions, against brute force. Each seed draws one of the tests' problems."""

from tests.solver.random_problems import RandomProblem

from ..measuring import measuring
from ..rows import Case, Row

_FIRST_SEED, _MOST_CONTROLS = 2000, 7  # the tests have lower seeds, and at most four controls
_SLACK = 0.002  # of a quantity's spread over the settings, as in the tests


def solve(case: Case) -> Row:
    """Give the shortfall from the best of 100,000 settings, in the objective's sd over them."""
    problem = RandomProblem(_FIRST_SEED + case.seed, _MOST_CONTROLS)
    with measuring() as row:
        result = problem.solve()
    shortfall, excess = problem.judge(result)
    if excess > _SLACK:
        raise ValueError("The answer breaks a limit, or misses that one can be kept.")
    return row | {"miss": max(shortfall, 0)}
