"""The trend that the model finds among many inputs, against closed forms and brute force."""

import numpy as np
import pytest
from scipy import stats

from skrobust import Kriging
from skrobust.kernels import Hierarchical
from skrobust.kriging._kernels import without_trend
from skrobust.kriging._likelihood import Likelihood
from tests.helpers import Z_95


def normal_runs(n_runs, width, seed=0):
    return stats.norm.ppf(stats.qmc.LatinHypercube(width, rng=seed).random(n_runs))


def error_of(model, function, width):
    new = np.random.default_rng(1).normal(size=(500, width))
    return np.sqrt(np.mean((model.predict(new) - function(new)) ** 2)) / function(new).std()


def parabolas(z):
    return z[:, 0] + 4.5 - 0.1 * (z[:, 1:] ** 2).sum(axis=1)


def test_a_sum_of_parabolas_is_exact_from_under_three_runs_an_input():
    X = normal_runs(80, 30)
    assert error_of(Kriging(random_state=0).fit(X, parabolas(X)), parabolas, 30) < 1e-3
    plain = Kriging("hierarchical", random_state=0).fit(X, parabolas(X))
    assert without_trend(plain.gpr_.kernel_)[1] is None


def test_the_process_keeps_only_the_inputs_that_interact():
    def function(z):
        return z @ np.linspace(-1, 1, 24) + np.sin(z[:, 3]) * z[:, 7]

    X = normal_runs(120, 24)
    model = Kriging(random_state=0).fit(X, function(X))
    assert error_of(model, function, 24) < 0.01
    assert np.flatnonzero(model.gpr_.kernel_.k1.length_scale < 1e50).tolist() == [3, 7]
    scaled = (X[:5] + 0.3 - model.X_offset_) / model.X_scale_
    np.testing.assert_allclose(
        model.decode(model.gpr_.predict(scaled)), model.predict(X[:5] + 0.3), 1e-5
    )


@pytest.mark.parametrize("seed", range(4))
def test_scattered_peaks_are_not_taken_for_a_trend(seed):
    rng = np.random.default_rng(seed)
    X, peaks = rng.random((60, 20)), rng.random((50, 20))
    y = np.exp(-((X[:, None] - peaks) ** 2).sum(axis=-1)).max(axis=1)
    assert without_trend(Kriging(random_state=0).fit(X, y).gpr_.kernel_)[1] is None


def test_the_gradient_in_a_trends_variances_matches_finite_differences():
    rng = np.random.default_rng(0)
    likelihood = Likelihood(rng.random((20, 3)) - 0.5, rng.random(20), np.array([0, 0, 2]), True)
    vector = rng.normal([1, 0, 0, -2, -2, -2, 0, 0, 0, *[-1] * 6, 0, -5, 0], 0.5)
    given, steps = likelihood.unpack(vector), 1e-5 * np.eye(18)[9:]
    gradient = likelihood.derivatives(given, likelihood.profile(given))[0]
    gradient += likelihood.prior(vector).derivatives()[0]
    expected = [(likelihood.cost(vector + h) - likelihood.cost(vector - h)) / 2e-5 for h in steps]
    np.testing.assert_allclose(gradient[9:], expected, atol=1e-5)


@pytest.mark.slow
def test_the_band_holds_where_the_runs_are_too_few_for_the_terms():
    X, new = normal_runs(150, 100, seed=150), np.random.default_rng(1).normal(size=(500, 100))
    means, deviations = Kriging(random_state=0).fit(X, parabolas(X)).predict(new, return_std=True)
    assert np.mean(np.abs(means - parabolas(new)) < Z_95 * deviations) > 0.85


def test_a_kernel_does_not_depend_on_the_points_beside_it():
    rng = np.random.default_rng(0)
    runs, start, scales, shares = rng.random((13, 19)), *rng.uniform(0.1, 1, (3, 19))
    points = start + np.vstack([np.eye(19), np.zeros((2, 19)), rng.integers(2, size=(9, 19))])
    factors = np.exp(-(((points[:, None] - runs) / scales) ** 2) / 2)
    kernel = Hierarchical(scales, shares)
    np.testing.assert_allclose(
        kernel(points, runs), (1 - shares + shares * factors).prod(-1), 1e-12
    )
    assert (kernel(points, runs) == np.vstack([kernel(each, runs) for each in points])).all()
