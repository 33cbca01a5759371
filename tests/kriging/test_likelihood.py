import numpy as np
import pytest
from scipy import linalg, optimize, stats
from sklearn.gaussian_process.kernels import RBF

from skrobust.kriging._hyperparameters import Hyperparameters, isotropic_vector, search_bounds
from skrobust.kriging._likelihood import Likelihood
from skrobust.kriging._posterior_mode import _derivatives, _evaluate, minimize_by_newton

X = np.random.default_rng(0).random((15, 3)) - 0.5
X[:, 2] = np.arange(15) % 3
Y = np.sin(5 * X[:, 0]) + X[:, 1] * X[:, 2]
Y = (Y - Y.min()) / np.ptp(Y)


@pytest.mark.parametrize("output_warp", [0, 2])
def test_the_profile_is_the_maximum_of_the_full_likelihood(output_warp):
    theta, nugget = np.array([4.0, 1.0, 0.3]), 1e-3
    correlation = RBF(1 / np.sqrt(2 * theta))(X) + nugget * np.eye(15)
    rise = np.exp(output_warp) - 1
    targets = np.log(1 + rise * Y) / output_warp if output_warp else Y
    jacobian = np.log(rise / output_warp / (1 + rise * Y)).sum() if output_warp else 0

    def full_cost(parameters):
        mean, covariance = [parameters[0]] * 15, np.exp(parameters[1]) * correlation
        return -stats.multivariate_normal.logpdf(targets, mean, covariance) - jacobian

    best = optimize.minimize(full_cost, [0, 0])
    given = Hyperparameters(theta, np.ones(3), np.zeros(3), output_warp, nugget)
    fit = Likelihood(X, Y, np.zeros(3, dtype=int)).profile(given)
    np.testing.assert_allclose([fit.mean, np.log(fit.variance)], best.x, atol=1e-4)
    assert fit.cost + 15 / 2 * (1 + np.log(2 * np.pi)) == pytest.approx(best.fun)


def gradient_of(likelihood, vector):
    given = likelihood.unpack(vector)
    return (
        likelihood.derivatives(given, likelihood.profile(given))[0]
        + likelihood.prior(vector).derivatives()[0]
    )


def differences(likelihood, vector):
    steps = 1e-5 * np.eye(len(vector))
    return (
        np.array([likelihood.cost(vector + h) - likelihood.cost(vector - h) for h in steps]) / 2e-5
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kinds", [[0, 0, 0], [1, 1, 2]])
@pytest.mark.parametrize("scatter", [None, np.geomspace(0.1, 10, 15)])
def test_the_gradient_matches_finite_differences(seed, kinds, scatter):
    likelihood = Likelihood(X, Y, np.array(kinds), is_pooled=True, scatter=scatter)
    vector = np.random.default_rng(seed).normal([1, 0, 0, -2, -2, -2, 0, 0, 0, 0, -5, 0], 0.5)
    can_vary = np.arange(12) != 8  # labels are never warped
    gradient = gradient_of(likelihood, vector)
    np.testing.assert_allclose(
        gradient[can_vary], differences(likelihood, vector)[can_vary], atol=1e-4
    )


def test_the_gradient_holds_where_correlations_are_below_rounding():
    likelihood = Likelihood(X, Y, np.zeros(3, dtype=int), is_pooled=True)
    vector = np.array([4.5, 0, -1, *[0] * 7, -5.0, 0])  # with ANOVA weights of 1, at their bound
    below = np.array([likelihood.cost(vector - 1e-6 * each) for each in np.eye(len(vector))])
    gradient = gradient_of(likelihood, vector)
    np.testing.assert_allclose(gradient, (likelihood.cost(vector) - below) / 1e-6, 0.02, 1e-3)


def test_reml_is_the_likelihood_of_the_contrasts():
    contrasts = linalg.null_space(np.ones((1, 15)))
    likelihood, ours, theirs = Likelihood(X, Y, np.zeros(3, dtype=int), is_pooled=True), [], []
    for theta in ([4.0, 1.0, 0.3], [0.5, 9.0, 2.0]):
        correlation = RBF(1 / np.sqrt(2 * np.array(theta)))(X) + 1e-3 * np.eye(15)
        among = contrasts.T @ correlation @ contrasts

        def full_cost(log_variance, among=among):
            return -stats.multivariate_normal.logpdf(
                Y @ contrasts, cov=np.exp(log_variance) * among
            )

        theirs.append(optimize.minimize_scalar(full_cost, bounds=(-9, 9)).fun)
        given = Hyperparameters(np.array(theta), np.ones(3), np.zeros(3), 0.0, 1e-3)
        ours.append(likelihood.profile(given).cost)
    assert np.diff(ours) == pytest.approx(np.diff(theirs), abs=1e-6)


def test_the_papers_model_has_the_gradient_and_the_average_information():
    likelihood = Likelihood(X, Y, np.zeros(3, dtype=int))
    vector, varied = np.array([1, 0, -1, *[0] * 7, -5.0, 0]), [0, 1, 2, -2]
    point = _evaluate(likelihood, vector)
    gradient, information = _derivatives(likelihood, point, is_plain=True)
    given, fit, information = point.given, point.fit, information[np.ix_(varied, varied)]
    np.testing.assert_allclose(gradient[varied], differences(likelihood, vector)[varied], atol=1e-5)
    squares, identity = given.theta * (X[:, None] - X) ** 2, np.eye(len(X))
    correlation = np.exp(-squares.sum(axis=-1))
    slopes = np.array([*(-squares.T * correlation), given.nugget * identity]) @ fit.alpha
    inverse = np.linalg.inv(correlation + given.nugget * identity)
    fitted = np.column_stack([np.ones(len(X)), Y])
    left = inverse - inverse @ fitted @ np.linalg.solve(
        fitted.T @ inverse @ fitted, fitted.T @ inverse
    )
    np.testing.assert_allclose(
        information, slopes @ left @ slopes.T / (2 * fit.variance), rtol=1e-6
    )


@pytest.mark.parametrize("scatter", [0, 0.05])
def test_newtons_method_reaches_scipys_optimum(scatter):
    rng = np.random.default_rng(1)
    runs = rng.random((40, 3)) - 0.5
    y = np.sin(5 * runs[:, 0]) * runs[:, 1] + runs[:, 2] + scatter * rng.normal(size=40)
    likelihood = Likelihood(runs, (y - y.min()) / np.ptp(y), np.zeros(3, dtype=int))
    start, bounds = isotropic_vector(3, 2), search_bounds(40, None, False, np.zeros(3), False)
    peer = optimize.minimize(likelihood.cost, start, bounds=bounds, method="SLSQP")
    cost, vector = minimize_by_newton(likelihood, start, bounds, 50, 0.002)
    assert cost == pytest.approx(likelihood.cost(vector))
    assert cost < peer.fun + 0.02


@pytest.mark.parametrize("kinds", [[0, 0, 0], [1, 1, 1]])
def test_newtons_method_reaches_scipys_optimum_with_weights_and_warps(kinds):
    runs = np.random.default_rng(2).random((40, 3)) - 0.5
    y = np.exp(np.sin(4 * runs[:, 0]) + runs[:, 1] * runs[:, 2]) + np.cos(9 * runs[:, 1]) / 5
    likelihood = Likelihood(runs, (y - y.min()) / np.ptp(y), np.array(kinds), is_pooled=True)
    start, bounds = isotropic_vector(3, 6, 0.3), search_bounds(40, 1e-6, True, np.ones(3), True)
    cost, vector = minimize_by_newton(likelihood, start, bounds, 100, 0.002)
    peer = optimize.minimize(likelihood.cost, vector, bounds=bounds, method="SLSQP")
    assert cost < likelihood.cost(np.clip(start, *bounds.T)) - 10
    assert cost < peer.fun + 0.05
