"""Keeping the limits of a costly function, in few calls to it."""

import numpy as np
import pytest

from skrobust._decision._solver._calibration import calibrate
from skrobust._decision._solver._problem import Problem
from skrobust.factors._region import Region
from skrobust.factors._space import FactorSpace
from tests.helpers import unit_controls


def calibrated(cheap, costly, optima):
    """Return the least x that keeps the costly limit, and the number of calls to that."""
    calls = []

    def with_cost(limit):
        return lambda unit: np.column_stack([unit[:, 0], limit(*unit.T)])

    def counted(x, w):
        calls.append(len(x))
        return costly(x, w)

    problem = Problem(with_cost(cheap), Region(FactorSpace(unit_controls(2))), np.ones(2))
    starts = problem(np.array(optima)).sorted()
    best = calibrate(problem, with_cost(counted), starts, True, np.random.default_rng(0))
    assert best.violations[0] == 0
    return best.values[0], sum(calls)


def test_optima_that_differ_in_an_inert_control_cost_no_more_than_one():
    limits = (lambda x, w: 0.5 - x, lambda x, w: 0.52 - x)
    least, n_calls = calibrated(*limits, [[0.5, 0.1], [0.5, 0.9]])
    assert least == pytest.approx(0.52, abs=1e-3)
    assert n_calls == calibrated(*limits, [[0.5, 0.1]])[1]


def test_the_costly_function_chooses_between_optima_that_a_hill_parts():
    def cheap(x, w):
        return 0.5 + w * (1 - w) - x

    least, _ = calibrated(cheap, lambda x, w: cheap(x, w) - 0.03 * w, [[0.5, 0], [0.5, 1]])
    assert least == pytest.approx(0.47, abs=1e-3)
