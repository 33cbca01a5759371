import numpy as np
import pytest
from scipy import stats

from skrobust import JitteredCrossArray, MaxProLHD, RobustDesign
from skrobust.criteria import _hierarchical
from skrobust.criteria._hierarchical import HierarchicalError
from skrobust.factors._space import FactorSpace
from skrobust.kernels import Hierarchical
from tests.helpers import BRACKET, EVERY_KIND, TOY_FACTORS


def coded(kind, factors, n_runs):
    space = FactorSpace(factors)
    return space.code(
        space.read(kind(factors, n_runs=n_runs, random_state=0).generate()).to_numpy()
    )


def test_the_criterion_is_the_mean_posterior_variance():
    runs, unit = coded(MaxProLHD, TOY_FACTORS, 8), stats.qmc.Sobol(2, rng=0).random(2**14)
    points = np.column_stack([unit[:, 0], stats.norm(0.5, 1 / 6).ppf(unit[:, 1])])
    theta = np.array([_hierarchical._CONTROL_THETA, _hierarchical._NOISE_THETA])
    kernel = Hierarchical(1 / np.sqrt(2 * theta), _hierarchical._SHARE)
    across = kernel(runs, points)
    expected = 1 - np.mean((across * np.linalg.solve(kernel(runs), across)).sum(axis=0))
    assert np.exp(HierarchicalError(FactorSpace(TOY_FACTORS))(runs)[0]) == pytest.approx(
        expected, rel=0.02
    )


@pytest.mark.parametrize("factors", [EVERY_KIND, BRACKET])
def test_the_gradient_matches_finite_differences(factors):
    runs, criterion = coded(MaxProLHD, factors, 10), HierarchicalError(FactorSpace(factors))
    for step in 1e-6 * np.random.default_rng(0).normal(size=(4, *runs.shape)):
        change = (criterion(runs + step)[0] - criterion(runs - step)[0]) / 2
        assert np.sum(criterion(runs)[1] * step) == pytest.approx(change, rel=1e-4)


@pytest.mark.parametrize("factors", [TOY_FACTORS, EVERY_KIND, BRACKET])
def test_it_beats_its_start_on_its_criterion(factors):
    criterion = HierarchicalError(FactorSpace(factors))
    ours, start = (
        criterion(coded(kind, factors, 24))[0] for kind in (RobustDesign, JitteredCrossArray)
    )
    assert ours < start - 0.05
