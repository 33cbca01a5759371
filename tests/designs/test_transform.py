import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyDOE3 import lhs
from scipy import stats

from skrobust import Control, DoubleTransformNoise, Noise
from tests.helpers import MIXED_FACTORS, TOY_FACTORS, centred_levels


def levels(count, **parameters):
    return DoubleTransformNoise(**parameters).fit_transform(centred_levels(count)[:, None])[:, 0]


def test_reference_levels():
    lower = np.array([0.149918, 0.277876, 0.354973, 0.417002, 0.472911])
    np.testing.assert_allclose(levels(10), np.append(lower, 1 - lower[::-1]), atol=1e-6)


@pytest.mark.parametrize(("alpha", "reach"), [(2 / 3, 3.2554), (0.476, 3.9485)])
def test_reference_reach(alpha, reach):
    assert 6 * (levels(100, alpha=alpha)[-1] - 0.5) == pytest.approx(reach, abs=1e-4)


def test_far_tails_match_mpmath():
    scores = 6 * (levels(200, alpha=0.1) - 0.5)
    np.testing.assert_allclose(scores, -scores[::-1], atol=1e-9)
    level = mpmath.betainc(0.1, 0.1, 0, mpmath.ncdf(-scores[-1]), regularized=True)
    assert float(level) == pytest.approx(0.5 / 200)


def test_both_scipy_interfaces_agree():
    old, new = (
        levels(9, factors=[Noise("z", dist)])
        for dist in (stats.norm(10, 2), stats.Normal(mu=10, sigma=2))
    )
    np.testing.assert_allclose(old, new)


@given(
    unit=st.lists(st.floats(0.001, 0.999), min_size=2, max_size=2),
    alpha=st.floats(0.4, 2),
    dist=st.sampled_from([stats.norm(5, 2), stats.gamma(2), stats.Uniform(a=-1.0, b=3.0)]),
)
def test_the_inverse_returns_the_levels(unit, alpha, dist):
    transformer = DoubleTransformNoise([Control("x", -3, 8), Noise("z", dist)], alpha=alpha)
    runs = transformer.fit_transform([unit])
    np.testing.assert_allclose(transformer.inverse_transform(runs), [unit], atol=1e-7)


def test_discrete_noise_stays_on_its_values():
    transformer = DoubleTransformNoise([Noise("z", stats.poisson(3))])
    runs = transformer.fit_transform([[0], [0.3], [0.5], [0.99]])
    assert runs[0, 0] == 0
    np.testing.assert_array_equal(runs, runs.round())
    np.testing.assert_array_equal(transformer.transform(transformer.inverse_transform(runs)), runs)


@pytest.mark.parametrize("unit", [lhs(4, samples=8, seed=0), stats.qmc.Sobol(4, rng=0).random(8)])
def test_other_packages_designs_get_names_and_units(unit):
    X = DoubleTransformNoise(MIXED_FACTORS).set_output(transform="pandas").fit_transform(unit)
    assert list(X.columns) == ["load", "width", "gain", "angle"]
    np.testing.assert_allclose(X["width"], 2 + 6 * unit[:, 1])
    np.testing.assert_allclose(X["gain"], 50 + 250 * stats.beta(2 / 3, 2 / 3).ppf(unit[:, 2]))


def test_named_columns_keep_their_meaning_and_index():
    unit = pd.DataFrame({"z": [0.5], "x": [0.25]}, index=["first"])
    X = DoubleTransformNoise(TOY_FACTORS).set_output(transform="pandas").fit_transform(unit)
    pd.testing.assert_frame_equal(X, unit[["x", "z"]])


@pytest.mark.parametrize(
    ("level", "message"),
    [(0, "'z' of X is 0.0 in row 0"), (1, "'z' of X is 1.0"), (1.2, "'z' of X lies outside")],
)
def test_impossible_levels_name_the_column(level, message):
    with pytest.raises(ValueError, match=message):
        DoubleTransformNoise(TOY_FACTORS).fit_transform([[0.5, level]])


def test_bad_alpha_and_bad_inverse_are_refused():
    with pytest.raises(ValueError, match="alpha must be positive"):
        levels(3, alpha=0)
    with pytest.raises(ValueError, match="'x' of X lies outside that factor's range"):
        DoubleTransformNoise(TOY_FACTORS).fit([[0.5, 0.5]]).inverse_transform([[2, 0.5]])
