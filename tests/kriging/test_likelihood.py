import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.gaussian_process.kernels import RBF

from skrobust.kriging._likelihood import cost_and_gradient, profile

X = np.random.default_rng(0).random((15, 3)) - 0.5
Y = np.sin(5 * X[:, 0]) + X[:, 1] * X[:, 2]


def test_the_profile_is_the_maximum_of_the_full_likelihood():
    theta, nugget = np.array([4.0, 1.0, 0.3]), 1e-3
    correlation = RBF(1 / np.sqrt(2 * theta))(X) + nugget * np.eye(15)

    def full_cost(parameters):
        mean, log_variance = parameters
        return -stats.multivariate_normal.logpdf(Y, [mean] * 15, np.exp(log_variance) * correlation)

    best = optimize.minimize(full_cost, [0, 0])
    fit = profile(X, Y, theta, nugget)
    np.testing.assert_allclose([fit.mean, np.log(fit.variance)], best.x, atol=1e-4)
    assert fit.cost + 15 / 2 * (1 + np.log(2 * np.pi)) == pytest.approx(best.fun)


@pytest.mark.parametrize("seed", range(5))
def test_the_gradient_matches_finite_differences(seed):
    logs = np.random.default_rng(seed).normal([1, 0, 0, -5])
    differences = [
        (cost_and_gradient(logs + step, X, Y)[0] - cost_and_gradient(logs - step, X, Y)[0]) / 2e-5
        for step in 1e-5 * np.eye(4)
    ]
    np.testing.assert_allclose(cost_and_gradient(logs, X, Y)[1], differences, atol=1e-5)
