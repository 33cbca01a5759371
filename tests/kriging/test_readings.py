"""Censored runs and known errors, against closed forms and brute force."""

import numpy as np
import pytest
from scipy import stats
from sklearn.gaussian_process.kernels import RBF

from skrobust import Kriging
from skrobust.kriging._hyperparameters import Hyperparameters
from skrobust.kriging._latent import Censoring
from skrobust.kriging._readings import InexactLikelihood, Readings

RNG = np.random.default_rng(0)
X = RNG.random((12, 2)) - 0.5
SMOOTH = np.sin(3 * X[:, 0]) + X[:, 1]
Y = (SMOOTH.clip(-0.4, 0.7) + 0.4) / 1.1
SIDES, ERRORS = (Y >= 1 - 1e-12).astype(int) - (Y == 0), 0.1 * RNG.random(12)
THETA, NUGGET, VARIANCE = np.array([3.0, 1.0]), 1e-3, 0.6
GIVEN = Hyperparameters(THETA, np.ones(2), np.zeros(2), 0.0, NUGGET, variance=VARIANCE)
KERNEL = RBF(1 / np.sqrt(2 * THETA))
COVARIANCE = VARIANCE * (KERNEL(X) + NUGGET * np.eye(12)) + 1 + np.diag(ERRORS**2)


def likelihood_of(sides, y=Y):
    return InexactLikelihood(X, y, np.zeros(2, int), True, readings=Readings(ERRORS, sides))


def given_the_exact_runs(sides):
    exact, censored = sides == 0, sides != 0
    weights = np.linalg.solve(COVARIANCE[exact][:, exact], COVARIANCE[exact][:, censored])
    left = COVARIANCE[censored][:, censored] - COVARIANCE[censored][:, exact] @ weights
    return 0.5 + (Y[exact] - 0.5) @ weights, left


def test_known_errors_give_the_normal_likelihood():
    expected = -stats.multivariate_normal.logpdf(Y, np.full(12, 0.5), COVARIANCE)
    cost = likelihood_of(0 * SIDES).profile(GIVEN).cost
    assert cost + 6 * (1 + np.log(2 * np.pi)) == pytest.approx(expected)


@pytest.mark.parametrize(("count", "error"), [(1, 0.005), (12, 0.1)])  # for one, it is exact
def test_censored_runs_give_the_probability_and_the_means_of_rejection_sampling(count, error):
    sides = SIDES * (np.abs(SIDES).cumsum() <= count)
    exact, (means, left) = sides == 0, given_the_exact_runs(sides)
    assert {-1, 0, 1} == set(SIDES)
    draws = np.random.default_rng(1).multivariate_normal(means, left, 400_000)
    is_kept = (sides[~exact] * (draws - Y[~exact]) > 0).all(axis=1)
    density = stats.multivariate_normal.logpdf(Y[exact] - 0.5, cov=COVARIANCE[exact][:, exact])
    fit = likelihood_of(sides).profile(GIVEN)
    cost = fit.cost + exact.sum() / 2 * (1 + np.log(2 * np.pi))
    assert cost == pytest.approx(-density - np.log(is_kept.mean()), abs=error)
    fitted = 0.5 + COVARIANCE @ fit.alpha / VARIANCE
    np.testing.assert_allclose(
        fitted[~exact], draws[is_kept].mean(axis=0), atol=max(error / 5, 0.005)
    )


@pytest.mark.parametrize("kind", ["exact", "clipped", "signs"])
def test_the_gradient_matches_finite_differences(kind):
    signs = np.where(SMOOTH > 0, 1, -1), np.full(12, 0.5)
    likelihood = likelihood_of(*{"exact": [0 * SIDES], "clipped": [SIDES], "signs": signs}[kind])
    vector = np.array([1, 0, -0.5, -1, 0.3, -0.2, 0.8 * (kind != "signs"), -5, -0.7])
    given, steps = likelihood.unpack(vector), 1e-3 * np.eye(9)
    gradient = likelihood.derivatives(given, likelihood.profile(given))[0]
    gradient += likelihood.prior(vector).derivatives()[0]
    expected = [(likelihood.cost(vector + h) - likelihood.cost(vector - h)) / 2e-3 for h in steps]
    np.testing.assert_allclose(gradient, expected, atol=0.01)


@pytest.mark.parametrize("levels", [(-0.5, np.inf), (-1.0, 0.4), (0.7, 0.7)])
def test_the_variance_that_a_censored_run_resolves_is_that_of_sampling(levels):
    draws = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    known = draws.copy()
    for tail in (draws < levels[0], draws > levels[1]):
        known[tail] = draws[tail].mean() if tail.any() else 0
    found = Censoring(SIDES, *levels).resolved(np.zeros(1), np.ones(1))
    assert found.item() == pytest.approx(known.var(), abs=1e-3)


def test_a_margin_is_sure_of_its_sign_far_from_the_boundary_and_unsure_on_it():
    x = np.linspace(0, 1, 20)[:, None]
    signs = np.where(x[:, 0] > 0.5, 1, -1)
    model = Kriging()._fit(x, signs.astype(float), False, Readings(np.zeros(20), signs))
    means, deviations = model._latent.posterior(model._encode(np.array([[0.2], [0.5], [0.8]])))
    scores = model.decode(means) / deviations
    assert scores[0] < -6 < 6 < scores[2]
    assert abs(scores[1]) < 0.1
