"""Regions that sampling cannot reach are refused, and those that it can are not."""

import warnings

import numpy as np
import pytest
from scipy import stats

from skrobust import Control, JitteredCrossArray, MaxProLHD, Noise, RobustDesign, RobustGPEvaluator
from skrobust.objectives import Mean

FACTORS = [
    Control("x", 0, 1),
    Control("w", 0, 1),
    Control("m", levels=["a", "b", "c"]),
    Noise("z", stats.norm()),
]
SLIVERS = {
    "sum": (lambda s: np.isclose(s["x"] + s["w"], 1), r"no volume.*\['x', 'w'\].*drop one control"),
    "value": (lambda s: s["x"] == 0.5, "allows none.*use fixed="),
    "label at a bound": (lambda s: (s["m"] != "b") | (s["w"] == 0), r"m = 'b'.*no volume.*\['w'\]"),
    "label": (lambda s: (s["m"] != "c") | np.isclose(s["x"], 0.37), r"m = 'c'.*no volume.*\['x'\]"),
    "label twice": (lambda s: (s["m"] != "c") | (s["x"] == 0.25) & (s["w"] == 0.75), "m = 'c'"),
    "label at a third": (lambda s: (s["m"] != "c") | np.isclose(s["x"], 1 / 3), "m = 'c'"),
    "label with a sum": (lambda s: (s["m"] != "a") | np.isclose(s["x"], s["w"]), "m = 'a'"),
}


@pytest.fixture(scope="module")
def model():
    X = MaxProLHD(FACTORS, n_runs=30, random_state=0).generate()
    y = (X["x"] - 0.9) ** 2 + (X["w"] - 0.5) ** 2 + (X["m"] == "a") + X["z"] / 10
    return RobustGPEvaluator(FACTORS, random_state=0).fit(X, y)


@pytest.mark.parametrize("name", SLIVERS)
def test_a_region_with_no_volume_is_refused(model, name):
    feasible, message = SLIVERS[name]
    for kind in (JitteredCrossArray, MaxProLHD, RobustDesign):
        with pytest.raises(ValueError, match=message):
            kind(FACTORS, n_runs=30, feasible=feasible, random_state=0).generate()
    with pytest.raises(ValueError, match=message):
        model.optimize(Mean(), feasible=feasible)


@pytest.mark.slow
@pytest.mark.parametrize("width", [1e-2, 3e-4, 3e-5])
def test_a_thin_band_is_filled_and_searched(model, width):
    def feasible(s):
        return abs(s["x"] + s["w"] - 1) < width

    X = MaxProLHD(FACTORS, n_runs=40, feasible=feasible, random_state=0).generate()
    assert feasible(X).all()
    assert np.diff(np.sort([0, 1, *X["x"]])).max() < 0.1
    best = model.optimize(Mean(), feasible=feasible).setting
    assert [best["x"], best["w"]] == pytest.approx([0.7 + width / 2, 0.3 + width / 2], abs=2e-3)


@pytest.mark.slow
def test_a_number_that_is_left_a_corner_can_be_the_optimum():
    factors = [Control("n", levels=[1, 2, 3, 4]), Control("x", 0.25, 1), *FACTORS[1::2]]
    options = {"feasible": lambda s: s["n"] * s["x"] <= 1, "random_state": 0}
    X = MaxProLHD(factors, n_runs=40, **options).generate()
    y = (X["w"] - 0.437) ** 2 - X["n"] - X["x"] + X["z"] / 10
    with warnings.catch_warnings(action="ignore"):  # no run has n = 4
        best = RobustGPEvaluator(factors, **options).fit(X, y).optimize(Mean()).setting
    assert best.tolist() == pytest.approx([4, 0.25, 0.437], abs=0.02)


def test_a_number_that_is_left_a_line_is_refused():
    factors = [Control("n", levels=[1, 2, 4]), *FACTORS[:2]]
    with pytest.raises(ValueError, match=r"n = 4.*no volume"):
        MaxProLHD(factors, feasible=lambda s: (s["n"] < 4) | (s["x"] == s["w"])).generate()


def test_a_design_refuses_to_lose_a_label():
    def feasible(s):
        return (s["m"] != "c") | (s["x"] == np.pi / 4)

    with pytest.raises(ValueError, match=r"'m' at \['c'\], so those would get no run"):
        MaxProLHD(FACTORS, n_runs=20, feasible=feasible).generate()


@pytest.mark.slow
def test_a_narrow_part_of_a_wide_range_is_no_sliver():
    design = MaxProLHD([Control("x", 0, 1e5)], n_runs=10, feasible=lambda s: s["x"] < 8)
    assert design.set_params(random_state=0).generate()["x"].nunique() == 10
