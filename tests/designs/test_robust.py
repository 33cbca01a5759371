import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skrobust import Control, JitteredCrossArray, MaxProLHD, RobustDesign
from skrobust.criteria._hierarchical import HierarchicalError
from skrobust.factors._space import FactorSpace
from skrobust.kernels import Hierarchical
from tests.helpers import BRACKET, EVERY_KIND, ONLY_LEVELS, TOY_FACTORS


def coded(kind, factors, n_runs):
    space = FactorSpace(factors)
    return space.code(
        space.read(kind(factors, n_runs=n_runs, random_state=0).generate()).to_numpy()
    )


THREE = [Control("w", 0, 1), *TOY_FACTORS]  # whose own units are the coded ones


def even_points(most_sum=2):
    unit = stats.qmc.Sobol(3, rng=0).random(2**14)
    unit = unit[unit[:, :2].sum(axis=1) < most_sum]
    return np.column_stack([unit[:, :2], stats.norm(0.5, 1 / 6).ppf(unit[:, 2])])


def mean_variance(runs, points):
    """Return the mean posterior variance of the typical model that the manual describes."""
    runs, kernel = np.asarray(runs), Hierarchical(1 / np.sqrt(2 * np.array([15, 15, 5])), 0.3)
    across = kernel(runs, points)
    return 1 - np.mean((across * np.linalg.solve(kernel(runs), across)).sum(axis=0))


@pytest.mark.parametrize("is_restricted", [False, True])
def test_the_criterion_is_the_mean_posterior_variance(is_restricted):
    runs, points = coded(MaxProLHD, THREE, 12), even_points(0.7 if is_restricted else 2)
    criterion = HierarchicalError(FactorSpace(THREE), points[:, :2] if is_restricted else None)
    assert np.exp(criterion(runs)[0]) == pytest.approx(mean_variance(runs, points), rel=0.02)


@pytest.mark.parametrize("is_restricted", [False, True])
@pytest.mark.parametrize("factors", [EVERY_KIND, BRACKET])
def test_the_gradient_matches_finite_differences(factors, is_restricted):
    space, rng = FactorSpace(factors), np.random.default_rng(0)
    settings = space.settings_from_unit(rng.random((20, len(space.controls))))
    runs = coded(MaxProLHD, factors, 10)
    criterion = HierarchicalError(space, settings if is_restricted else None)
    for step in 1e-6 * rng.normal(size=(4, *runs.shape)):
        change = (criterion(runs + step)[0] - criterion(runs - step)[0]) / 2
        assert np.sum(criterion(runs)[1] * step) == pytest.approx(change, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("factors", [TOY_FACTORS, EVERY_KIND, BRACKET])
def test_it_beats_its_start_on_its_criterion(factors):
    criterion = HierarchicalError(FactorSpace(factors))
    ours, start = (
        criterion(coded(kind, factors, 24))[0] for kind in (RobustDesign, JitteredCrossArray)
    )
    assert ours < start - 0.05


def test_it_predicts_better_than_the_other_designs():
    ours, *others = (
        mean_variance(kind(THREE, n_runs=24, random_state=0).generate(), even_points())
        for kind in (RobustDesign, JitteredCrossArray, MaxProLHD)
    )
    assert ours < 0.95 * min(others)  # by more than twice the criterion's error, as checked above


def test_in_a_region_it_moves_the_controls_and_keeps_to_the_region():
    options = {"n_runs": 24, "feasible": lambda s: s["w"] + s["x"] < 0.9, "random_state": 0}
    start = JitteredCrossArray(THREE, **options).generate()
    moved = RobustDesign(THREE, **options).generate(start)
    assert options["feasible"](moved).all()
    assert (moved - start)[["w", "x"]].abs().mean().min() > 0.01
    points = even_points(0.9)
    assert mean_variance(moved, points) < np.exp(-0.3) * mean_variance(start, points)


@pytest.mark.parametrize("n_runs", [16, 18, 20])
def test_no_run_is_repeated_while_another_is_left(n_runs):
    design = RobustDesign(ONLY_LEVELS, n_runs=n_runs, random_state=1)
    assert len(design.generate().drop_duplicates()) == min(n_runs, 18)


def test_further_runs_complete_a_factorial():
    design = RobustDesign(ONLY_LEVELS, n_runs=11, random_state=0)
    first = design.generate()
    assert not pd.concat([first, design.augment(first, 7)]).duplicated().any()
