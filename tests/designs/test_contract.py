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
)
from tests.helpers import EVERY_KIND, MIXED_FACTORS, is_latin, run_python, unit_controls

SPACE_FILLING = [CrossArray, JitteredCrossArray, MaximinLHD, MaxProLHD]
DESIGNS = [*SPACE_FILLING, partial(OptimalDesign, criterion="imse")]


@pytest.fixture(params=DESIGNS)
def design(request):
    return request.param(MIXED_FACTORS, n_runs=20, random_state=0)


@pytest.fixture(params=SPACE_FILLING)
def step(request):
    return request.param(MIXED_FACTORS, n_runs=20, random_state=0)


def test_every_kind_of_factor(design):
    X = design.set_params(factors=EVERY_KIND).generate()
    assert list(X.columns) == ["x", "a", "b", "t", "heat", "damp", "r", "count"]
    assert np.isfinite(X.to_numpy()).all()
    assert X["t"].between(0, 1).all()
    assert X["count"].isin(range(5)).all()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(design)).generate(), X)


def test_runs_come_in_the_declared_columns_and_ranges(design):
    X = design.generate()
    assert list(X.columns) == ["load", "width", "gain", "angle"]
    assert len(X) == design.n_runs_ == 20
    assert (X.dtypes == np.float64).all()
    for name, limits in {"width": (2, 8), "angle": (-1, 1), "gain": (50, 300)}.items():
        assert X[name].between(*limits).all()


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


@pytest.mark.parametrize("seed", [None, 3, np.random.default_rng(3), np.random.RandomState(3)])
def test_the_global_random_state_is_untouched(design, seed):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    design.set_params(random_state=seed).generate()
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_set_params_takes_effect(design):
    design.generate()
    fresh = type(design)(**design.get_params() | {"n_runs": 12})
    pd.testing.assert_frame_equal(design.set_params(n_runs=12).generate(), fresh.generate())


@pytest.mark.parametrize("factors", [MIXED_FACTORS, EVERY_KIND])
@pytest.mark.parametrize("name", ["double", "hybrid"])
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
        ({"n_runs": 1}, "n_runs=1 is too few"),
        ({"n_runs": 20.5}, "n_runs must be a whole number"),
        ({"random_state": -1}, "random_state must be"),
    ],
)
def test_bad_parameters_are_named(design, parameters, message):
    with pytest.raises((ValueError, TypeError), match=message):
        design.set_params(**parameters).generate()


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
