"""Warnings are errors in this suite, so every other test shows that a good fit is quiet."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.linear_model import LinearRegression

from skrobust import Control, JitteredCrossArray, Noise, RobustGPEvaluator
from skrobust.objectives import Mean, Variance
from tests.helpers import TOY_FACTORS, slow_except, toy


@pytest.mark.parametrize("seed", slow_except(range(10), 1))
def test_random_responses_warn(toy_runs, seed):
    y = np.random.default_rng(seed).normal(size=30)
    with pytest.warns(UserWarning, match="Poor fit.*Add runs") as caught:
        RobustGPEvaluator(TOY_FACTORS, random_state=0).fit(toy_runs[0], y)
    assert caught[0].filename == __file__


@pytest.mark.slow
@pytest.mark.parametrize("regressor", [GaussianProcessRegressor(), LinearRegression()])
def test_an_unsuitable_regressor_warns(regressor):
    factors = [Control("x", 0, 1e4), Noise("z", stats.norm(0, 1e3))]
    X = JitteredCrossArray(factors, n_runs=30, random_state=0).generate()
    with pytest.warns(UserWarning, match="Poor fit.*leave it None"):
        RobustGPEvaluator(factors, regressor).fit(X, (X["x"] - 5e3) * X["z"])


@pytest.mark.slow
def test_replicates_neither_hide_a_poor_fit_nor_spoil_a_good_one(toy_runs):
    X, rng = pd.concat([toy_runs[0]] * 3, ignore_index=True), np.random.default_rng(0)
    model = RobustGPEvaluator(TOY_FACTORS, random_state=0)
    with pytest.warns(UserWarning, match="Poor fit.*scatter among replicates"):
        model.fit(X, np.tile(rng.normal(size=30), 3) + rng.normal(0, 0.01, 90))
    assert model.fit(X, toy(X) + rng.normal(0, 0.3, 90)).loo_error_ > 0.5


def test_runs_that_span_little_of_a_factor_warn(toy_runs):
    factors = [Control("x", 0, 1), Noise("z", stats.norm(0, 3))]
    with pytest.warns(UserWarning, match="do not cover the factors.*cannot tell.*'z'"):
        RobustGPEvaluator(factors, random_state=0).fit(*toy_runs)


def test_settings_out_of_range_warn(toy_model):
    with pytest.warns(UserWarning, match="'x' lies outside its range.*row 1"):
        toy_model.evaluate([0.5, 1.5])


@pytest.mark.parametrize(
    "response", slow_except([lambda x: 0 * x + 4.2, lambda x: x, lambda x: np.sin(5 * x)], 0)
)
def test_a_response_that_ignores_the_noise_has_no_robust_setting(toy_runs, response):
    X, _ = toy_runs
    model = RobustGPEvaluator(TOY_FACTORS, random_state=0).fit(X, response(X["x"]))
    with pytest.warns(UserWarning, match="No setting is better"):
        assert model.optimize(Variance()).value == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
def test_a_faint_noise_effect_still_has_a_robust_setting(toy_runs):
    X, y = toy_runs
    model = RobustGPEvaluator(TOY_FACTORS, random_state=0).fit(X, X["x"] + y / 100)
    assert model.optimize(Variance()).setting["x"] == pytest.approx(0.3, abs=0.02)


def test_noise_without_a_variance_is_flagged():
    factors = [Control("x", 0, 1), Noise("z", stats.cauchy())]
    X = JitteredCrossArray(factors, n_runs=30, random_state=0).generate()
    model = RobustGPEvaluator(factors, random_state=0).fit(X, toy(X))
    with pytest.warns(UserWarning, match=r"\['z'\] has no finite variance"):
        model.evaluate(0.5, Mean())
