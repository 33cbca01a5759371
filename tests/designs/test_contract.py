"""What every design promises."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skrobust import (
    Control,
    CrossArray,
    DoubleTransformNoise,
    HybridTransformNoise,
    JitteredCrossArray,
    MaximinLHD,
    MaxProLHD,
    Noise,
    OptimalDesign,
    RobustDesign,
)
from skrobust.criteria import min_distance
from tests.helpers import (
    BRACKET,
    EVERY_KIND,
    MIXED_FACTORS,
    is_latin,
    no_corner,
    run_python,
    unit_controls,
)

SPACE_FILLING = [CrossArray, JitteredCrossArray, MaximinLHD, MaxProLHD]
DESIGNS = [*SPACE_FILLING, partial(OptimalDesign, criterion="imse"), RobustDesign]


def quick_for_one(kinds):
    """In a plain run, the jittered cross array stands for every design."""
    return [
        kind if kind is JitteredCrossArray else pytest.param(kind, marks=pytest.mark.slow)
        for kind in kinds
    ]


@pytest.fixture(params=quick_for_one(DESIGNS))
def design(request):
    return request.param(MIXED_FACTORS, n_runs=20, random_state=0)


@pytest.fixture(params=quick_for_one(SPACE_FILLING))
def step(request):
    return request.param(MIXED_FACTORS, n_runs=20, random_state=0)


def test_every_kind_of_factor(design):
    X = design.set_params(factors=EVERY_KIND).generate()
    assert list(X.columns) == ["x", "a", "b", "t", "heat", "damp", "r", "count"]
    assert np.isfinite(X.to_numpy()).all()
    assert X["t"].between(0, 1.13).all()
    assert X["count"].isin(range(5)).all()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(design)).generate(), X)


def test_levels_are_balanced_and_a_log_range_is_spread_by_decades(design):
    X = design.set_params(factors=BRACKET, n_runs=48).generate()
    for name, levels in [("material", 3), ("size", 4), ("site", 2)]:
        assert X[name].value_counts().tolist() == [48 // levels] * levels
    assert X["size"].dtype == np.int64
    assert X["stiffness"].between(0.01, 100).all()
    assert 0.35 < (X["stiffness"] < 1).mean() < 0.65


def ring(settings):
    return np.hypot((settings["width"] - 5) / 3, settings["angle"]).between(0.6, 1)


def test_a_region_is_filled_and_never_left(design):
    X = design.set_params(feasible=ring, n_runs=40).generate()
    assert len(X) == 40
    assert ring(X).all()
    assert len(X.groupby([X["width"] > 5, X["angle"] > 0])) == 4
    assert ring(design.augment(X, 5)).all()


def settings_in_the_ring(kind, factors):
    """Return a design's settings, an even sample, and 50 random designs; on axes of one length."""
    X = kind(factors, n_runs=40, feasible=ring, random_state=0).generate()
    ours = np.unique(X[["width", "angle"]] / [3, 1], axis=0)
    even = np.random.default_rng(0).uniform(-1, 1, (8000, 2))
    even = even[(np.hypot(*even.T) >= 0.6) & (np.hypot(*even.T) <= 1)] + [5 / 3, 0]
    return ours, even, [even[i::50][: len(ours)] for i in range(50)]


@pytest.mark.parametrize("kind", quick_for_one([JitteredCrossArray, MaxProLHD, *DESIGNS[4:]]))
def test_a_region_is_covered_better_than_by_nine_in_ten_random_designs(kind):
    ours, even, chance = settings_in_the_ring(kind, MIXED_FACTORS)
    gap, *by_chance = (KDTree(each).query(even)[0].mean() for each in (ours, *chance))
    assert gap < np.quantile(by_chance, 0.1)


@pytest.mark.parametrize(
    ("kind", "factors"), [(CrossArray, MIXED_FACTORS), (MaximinLHD, MIXED_FACTORS[1::2])]
)
def test_maximin_settings_in_a_region_are_farther_apart_than_any_by_chance(kind, factors):
    ours, _, chance = settings_in_the_ring(kind, factors)
    assert pdist(ours).min() > max(pdist(each).min() for each in chance)


def test_a_table_says_whether_it_keeps_to_a_region(design):
    for feasible, attrs in (None, {}), (lambda s: s["width"] < 7, {"feasible": True}):
        X = design.set_params(feasible=feasible).generate()
        for table in (X, getattr(design, "design_", X), design.augment(X, 2)):
            assert table.attrs == attrs


def test_parts_below_zero_on_a_log_scale_are_refused(design):
    factors = [Control("c", 0.01, 10, log=True, error=stats.norm(0, 0.02)), *unit_controls(1)]
    with pytest.raises(ValueError, match=r"'c' takes up to 3\d.* to zero or below"):
        design.set_params(factors=factors).generate()
    assert len(design.set_params(feasible=lambda s: s["c"] > 0.2).generate())


@pytest.mark.slow
def test_a_tiny_region_and_one_that_depends_on_labels(design):
    def speck(settings):
        return ((settings["width"] - 3).abs() < 0.03) & (settings["angle"].abs() < 0.02)

    if not isinstance(design, OptimalDesign):  # it refuses, as it cannot integrate over a speck
        X = design.set_params(feasible=speck).generate()
        assert speck(X).all()
        assert X["width"].nunique() >= 4

    def stocked(settings):
        return no_corner(settings) & ((settings["material"] != "brass") | (settings["size"] < 10))

    assert stocked(design.set_params(factors=BRACKET, feasible=stocked).generate()).all()


def test_augment_fills_the_gap_in_a_foreign_table(design):
    old = pd.DataFrame(np.random.default_rng(0).random((16, 2)) * [0.5, 1], columns=["x0", "x1"])
    new = design.set_params(factors=unit_controls(2)).augment(old.assign(y=1.0), 10)
    assert list(new.index) == list(range(16, 26))
    assert list(new) == ["x0", "x1"]
    assert (new["x0"] > 0.5).sum() >= 7
    assert min_distance(new) > 0.1
    assert len(design.augment(old, 1)) == 1


def test_augment_restores_the_balance_of_levels(design):
    old = design.set_params(factors=BRACKET, n_runs=24).generate().query("material != 'brass'")
    assert design.augment(old, 8)["material"].tolist() == ["brass"] * 8


@pytest.mark.slow
@pytest.mark.parametrize("kind", [JitteredCrossArray, MaximinLHD, MaxProLHD])
@given(n_controls=st.integers(1, 3), n_runs=st.integers(6, 16), seed=st.integers(0, 2**40))
def test_latin_where_promised(kind, n_controls, n_runs, seed):
    factors = [*unit_controls(n_controls), Noise("z", stats.norm())]
    unit = kind(factors, n_runs=n_runs, random_state=seed).fit_transform(None)
    assert len(unit) <= n_runs
    assert is_latin(unit)


def test_a_seed_fixes_the_design(design):
    first = design.generate()
    with ThreadPoolExecutor(2) as pool:
        in_threads = list(pool.map(lambda copy: copy.generate(), [clone(design), clone(design)]))
    for again in (design.generate(), pickle.loads(pickle.dumps(design)).generate(), *in_threads):
        pd.testing.assert_frame_equal(again, first, check_exact=True)
    assert not design.set_params(random_state=1).generate().equals(first)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [None, 3, np.random.default_rng(3), np.random.RandomState(3)])
def test_the_global_random_state_is_untouched(design, seed):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    design.set_params(random_state=seed).generate()
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_runs_come_in_the_declared_columns_and_ranges_and_set_params_takes_effect(design):
    X = design.generate()
    assert list(X.columns) == ["load", "width", "gain", "angle"]
    assert len(X) == design.n_runs_ == 20
    assert (X.dtypes == np.float64).all()
    for name, limits in {"width": (2, 8), "angle": (-1, 1), "gain": (50, 300)}.items():
        assert X[name].between(*limits).all()
    fresh = type(design)(**design.get_params() | {"n_runs": 12})
    pd.testing.assert_frame_equal(design.set_params(n_runs=12).generate(), fresh.generate())


@pytest.mark.parametrize("factors", [MIXED_FACTORS, EVERY_KIND, BRACKET])
@pytest.mark.parametrize("name", ["double", pytest.param("hybrid", marks=pytest.mark.slow)])
def test_the_pipeline_equals_generate(step, factors, name):
    step.set_params(factors=factors, noise_transform=name)
    kind = {"double": DoubleTransformNoise, "hybrid": HybridTransformNoise}[name]
    piped = make_pipeline(clone(step), kind(factors)).set_output(transform="pandas")
    pd.testing.assert_frame_equal(piped.fit_transform(None), step.generate(), check_exact=True)


def test_noise_transforms(step):
    unit = step.fit_transform(None)
    single = step.set_params(noise_transform="single").generate()
    np.testing.assert_allclose(single["load"], stats.norm(100, 3).ppf(unit[:, 0]))
    own = step.set_params(noise_transform=DoubleTransformNoise(alpha=1)).generate()
    pd.testing.assert_frame_equal(own, single)
    with pytest.raises(ValueError, match="noise_transform must be"):
        step.set_params(noise_transform="triple").generate()
    with pytest.raises(ValueError, match="other factors"):
        step.set_params(noise_transform=DoubleTransformNoise(unit_controls(4))).generate()


def test_noise_without_moments_gets_a_usable_design(design):
    X = design.set_params(factors=[Control("x", 0, 1), Noise("z", stats.cauchy())]).generate()
    assert np.isfinite(X.to_numpy()).all()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"n_runs": 1}, "n_runs == 1, must be >= 2"),
        ({"n_runs": 20.5}, "n_runs must be an instance of int"),
        ({"n_runs": 10**9}, "above this design's limit"),
        ({"feasible": lambda s: s["width"] > 9}, r"feasible allows none .*\['width', 'angle'\]"),
        ({"feasible": lambda s: s["load"] > 9}, "feasible asked for 'load'"),
        ({"feasible": lambda s: s["width"] - 3}, "feasible must return True or False"),
        ({"feasible": lambda s: 3 < s["width"] < 4}, "whole columns"),
        ({"feasible": "width > 3"}, "feasible must be a function"),
        ({"random_state": -1}, "random_state must be"),
    ],
)
def test_bad_parameters_are_named(design, parameters, message):
    with pytest.raises((ValueError, TypeError), match=message):
        design.set_params(**parameters).generate()


@pytest.mark.slow
def test_the_same_design_without_a_cache_folder():
    script = """
import numba.core.caching
numba.core.caching.CacheImpl._locator_classes = []  # as when no folder is writable
from skrobust import Control, MaxProLHD
factors = [Control(f"x{column}", 0, 1) for column in range(3)]
print(MaxProLHD(factors, n_runs=9, random_state=0).generate().to_json())
"""
    here = MaxProLHD(unit_controls(3), n_runs=9, random_state=0).generate()
    assert run_python("-c", script).strip() == here.to_json()
