"""The calibration of a process's errors, against refits by brute force and against unseen runs."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern

from skrobust import Control, Kriging, RobustGPEvaluator
from tests.helpers import T_95, Z_95, error_factors

FACTORS = [Control(name, 0, 1) for name in "abc"]


def smooth(X):
    return np.sin(5 * X[:, 0]) * np.exp(X[:, 1]) + 2 * X[:, 2] ** 3


def meshed(X):
    return smooth(np.round(12 * X) / 12)


def kinked(X):
    return np.abs(X[:, 0] - X[:, 1]) + np.maximum(X[:, 2] - 0.6, 0)


@pytest.mark.filterwarnings("ignore:Poor fit", "ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("is_tuned", [False, True])
def test_the_deviation_is_that_of_refits_by_brute_force(is_tuned):
    X, new = np.split(np.random.default_rng(0).random((35, 3)), [30])
    y, kernel = kinked(X), ConstantKernel(0.2) * Matern(1.5, (0.3, 5), nu=2.5)
    given = GaussianProcessRegressor(kernel, optimizer="fmin_l_bfgs_b" if is_tuned else None)
    model = RobustGPEvaluator(FACTORS, given, outliers="keep").fit(X, y)
    process = model.regressor_
    means, deviations = process.predict(model._fit.space.present(new), return_std=True)
    factors = error_factors(process, X, y, means, lambda *runs: clone(given).fit(*runs).kernel_)
    expected = factors * deviations * T_95 / Z_95
    assert factors.min() > 1.02
    np.testing.assert_allclose(model.predict(new, return_std=True)[1], expected, rtol=2e-3)


def test_errors_are_never_taken_as_smaller_than_the_model_says():
    X, new = np.linspace(0, 1, 9)[:, None], np.array([[0.56]])
    cautious = GaussianProcessRegressor(ConstantKernel(100.0) * RBF(0.2), optimizer=None)
    model = RobustGPEvaluator(FACTORS[:1], cautious).fit(X, X[:, 0])
    own = cautious.fit(X, X[:, 0]).predict(new, return_std=True)[1]
    assert model.predict(new, return_std=True)[1] == pytest.approx(own * T_95 / Z_95, rel=0.02)


@pytest.mark.parametrize("function", [smooth, meshed, kinked])
def test_the_band_holds_about_nine_unseen_runs_in_ten(function):
    shares = []
    for seed in range(10):
        X, new = np.split(np.random.default_rng(seed).random((440, 3)), [40])
        means, deviations = Kriging(random_state=0).fit(X, function(X)).predict(new, True)
        shares.append(np.mean(np.abs(function(new) - means) <= Z_95 * deviations))
    assert 0.84 < np.mean(shares) < 0.97


def test_the_deviation_counts_scatter():
    rng = np.random.default_rng(0)
    X = rng.random((200, 3))
    y = 3 * X[:, 0] + rng.normal(0, 0.2, len(X))
    for model in Kriging(random_state=0), RobustGPEvaluator(FACTORS, random_state=0):
        assert model.fit(X, y).predict(X[:9], True)[1] == pytest.approx(0.2, rel=0.2)


def test_the_evaluator_and_its_regressor_agree():
    X, new = np.split(np.random.default_rng(0).random((40, 3)), [30])
    model = RobustGPEvaluator(FACTORS, random_state=0).fit(X, np.exp(smooth(X)))
    own = model.regressor_.predict(model._fit.space.present(new), return_std=True)
    np.testing.assert_allclose(model.predict(new, return_std=True), own, rtol=0.05)


def test_one_run_that_nothing_foretold_leaves_a_finite_band():
    X = np.random.default_rng(0).random((30, 3))
    y = 1e-9 * X[:, 0] + (np.arange(30) == 3)
    model = Kriging(response_transform=None, random_state=0).fit(X, y)
    assert model.predict(X + 0.05, return_std=True)[1].max() < 10


@pytest.mark.parametrize("y", [[0, 1], [0, 0, 1], [2, 2, 2], [0, 1, 3, 2]])
def test_the_fewest_runs_have_a_deviation(y):
    model = Kriging(random_state=0).fit(np.arange(len(y))[:, None], y)
    assert np.isfinite(model.predict([[0.5]], return_std=True)).all()
