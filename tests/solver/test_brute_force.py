"""The optimum of a true function, against every point of a dense grid."""

import pytest

from tests.helpers import slow_except
from tests.solver.random_problems import CONTROLS, LIMITS, OBJECTIVES, RandomProblem

SEEDS = range(2 * len(OBJECTIVES))  # the benchmarks have others, with more controls
TOLERANCE = 2e-3  # of a quantity's spread over the settings; the nodes for steps are about as good


@pytest.mark.filterwarnings("ignore:No setting meets")
@pytest.mark.parametrize("seed", slow_except(SEEDS, 3))
def test_no_feasible_point_is_clearly_better(seed):
    problem = RandomProblem(seed)
    shortfall, excess = problem.judge(problem.solve())
    assert shortfall <= TOLERANCE
    assert excess <= TOLERANCE


@pytest.mark.slow
@pytest.mark.parametrize("seed", [6, 25])  # two quick ones
def test_no_feasible_point_clearly_dominates_a_front(seed):
    assert max(RandomProblem(seed).judge_front()) <= 0.01  # of the front's ranges


def test_the_seeds_cover_every_kind_of_control_and_limit_and_are_mostly_feasible():
    problems = list(map(RandomProblem, SEEDS))
    solvable = [each for each in problems if (each.excess(each.grid(2000)) < -TOLERANCE).any()]
    assert {each.kind for each in solvable} == set(OBJECTIVES)
    assert {kind for each in solvable for kind in each.control_kinds} == set(CONTROLS)
    assert {limit for each in solvable for limit in each.limits} == set(LIMITS)
    assert 0.8 * len(problems) < len(solvable) < len(problems)
