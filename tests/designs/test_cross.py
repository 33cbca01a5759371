import numpy as np
import pandas as pd
import pytest
from pyDOE3 import ff2n, lhs
from scipy import stats
from sklearn.pipeline import make_pipeline

from skrobust import CrossArray, DoubleTransformNoise, JitteredCrossArray, MaximinLHD, Noise
from skrobust.criteria import fill_distance
from tests.helpers import MIXED_FACTORS, TOY_FACTORS, is_latin, unit_controls


def factors_of(n_controls, n_noises):
    return unit_controls(n_controls) + [Noise(f"z{i}", stats.norm()) for i in range(n_noises)]


def sizes(factors, **parameters):
    design = CrossArray(factors, random_state=0, **parameters).fit()
    return len(design.control_array_), len(design.noise_array_)


def test_every_control_row_meets_every_noise_row():
    design = CrossArray(MIXED_FACTORS, n_control_runs=4, n_noise_runs=5, random_state=0)
    unit = design.fit_transform(None)
    expected = [
        [load, width, gain, angle]
        for width, angle in design.control_array_
        for load, gain in design.noise_array_
    ]
    np.testing.assert_array_equal(unit, expected)
    np.testing.assert_array_equal(design.cross_array_, expected)
    assert is_latin(design.control_array_)
    assert is_latin(design.noise_array_)


def test_the_fill_distance_is_that_of_the_full_array():
    design = JitteredCrossArray(MIXED_FACTORS, n_runs=20, random_state=0).fit()
    assert design.fill_distance_ == pytest.approx(fill_distance(design.cross_array_))


def test_default_sizes_are_the_papers():
    assert sizes(factors_of(1, 4)) == (6, 9)
    assert sizes(factors_of(6, 3)) == (13, 7)


@pytest.mark.parametrize("budget", [23, 37, 40, 50, 59, 101])
def test_a_budget_is_used_well(budget):
    control, noise = sizes(MIXED_FACTORS, n_runs=budget)
    assert 0.85 * budget <= control * noise <= budget
    assert 0.5 <= control / noise <= 2


def test_one_given_size_fixes_the_other():
    assert sizes(TOY_FACTORS, n_runs=50, n_control_runs=8) == (8, 6)
    assert sizes(TOY_FACTORS, n_runs=50, n_noise_runs=4) == (12, 4)


@pytest.mark.slow
@pytest.mark.parametrize("n_runs", [4, 5])
def test_a_small_base_array_is_never_a_diagonal(n_runs):
    for seed in range(100):
        array = MaximinLHD(unit_controls(2), n_runs=n_runs, random_state=seed).fit_transform(None)
        assert abs(np.corrcoef(array.T)[0, 1]) < 0.9


@pytest.mark.parametrize("kind", [CrossArray, JitteredCrossArray])
@pytest.mark.parametrize(
    "own",
    [lhs(2, samples=5, seed=0), pd.DataFrame((ff2n(2) + 1) / 2, columns=["width", "angle"])],
    ids=["hypercube", "named factorial"],
)
def test_a_users_array_is_the_control_array(kind, own):
    design = kind(MIXED_FACTORS, n_noise_runs=3, random_state=0)
    X = design.generate(own)
    assert len(X) == 3 * len(own)
    np.testing.assert_array_equal(design.control_array_, own)
    pipeline = make_pipeline(design, DoubleTransformNoise(MIXED_FACTORS))
    pd.testing.assert_frame_equal(pipeline.set_output(transform="pandas").fit_transform(own), X)


@pytest.mark.parametrize("kind", [CrossArray, JitteredCrossArray])
@pytest.mark.parametrize("feasible", [None, lambda s: s["width"] < 7.9])
def test_the_order_of_a_users_rows_changes_only_the_order_of_the_runs(kind, feasible):
    own, order = 0.1 + 0.8 * np.vstack([(ff2n(2) + 1) / 2, [0.5, 0.5]]), [3, 0, 4, 2, 1]
    design = kind(MIXED_FACTORS, n_noise_runs=3, feasible=feasible, random_state=0)
    runs, parents = design.fit_transform(own), design.cross_array_
    rows = np.arange(15).reshape(5, 3)[order].ravel()
    np.testing.assert_allclose(design.fit_transform(own[order]), runs[rows])
    np.testing.assert_array_equal(design.cross_array_, parents[rows])
    assert np.linalg.norm(runs - parents, axis=1).max() <= design.fill_distance_


@pytest.mark.parametrize(
    ("factors", "parameters", "own", "message"),
    [
        (unit_controls(2), {}, None, "no Noise.*MaxProLHD"),
        (factors_of(0, 2), {}, None, "no Control"),
        (factors_of(3, 3), {"n_runs": 6}, None, "too few.*6 factors"),
        (TOY_FACTORS, {"n_runs": 9, "n_control_runs": 5}, None, "Raise n_runs to 10"),
        (TOY_FACTORS, {"n_control_runs": 5}, [[0], [1]], "has 2 runs"),
        (MIXED_FACTORS, {}, ff2n(2), "'width' of X lies outside the unit cube"),
    ],
)
def test_impossible_crossings_are_refused(factors, parameters, own, message):
    with pytest.raises(ValueError, match=message):
        JitteredCrossArray(factors, **parameters).generate(own)
