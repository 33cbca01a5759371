import numpy as np
import pytest
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern

from skrobust.kernels import Hierarchical
from skrobust.kriging._pairs import decay

X, Y = np.random.default_rng(0).random((2, 12, 3))


def test_the_vectorised_exponential_is_exact():
    points = np.linspace(-100, 100, 5001)
    np.testing.assert_allclose([decay(x) for x in points], np.exp(-points), rtol=2e-14)


def test_anova_weights_of_one_give_the_gaussian_kernel():
    np.testing.assert_allclose(Hierarchical([1, 2, 0.3], 1)(X, Y), RBF([1, 2, 0.3])(X, Y))


@pytest.mark.parametrize("nu", [np.inf, 2.5])
def test_it_is_a_product_of_scikit_learns_kernels(nu):
    scales, shares, bends = [1, 2, 0.3], [0.2, 1, 0.7], [1, -2, 0.5]
    expected = 1
    for column, (scale, share, bend) in enumerate(zip(scales, shares, bends, strict=True)):
        first, second = ((1 - np.exp(-bend * each[:, [column]])) / bend for each in (X, Y))
        expected *= 1 - share + share * Matern(scale, nu=nu)(first, second)
    np.testing.assert_allclose(Hierarchical(scales, shares, nu, bends)(X, Y), expected)


@pytest.mark.parametrize("share", [1, 0.4])
def test_a_partial_product_is_the_kernel_of_those_columns(share):
    kernel, mask = Hierarchical([1, 2, 0.3], share, bend=0.5), np.array([True, False, True])
    part = kernel._between(X, Y, mask)
    np.testing.assert_allclose(
        part, Hierarchical([1, 0.3], share, bend=0.5)(X[:, mask], Y[:, mask])
    )
    np.testing.assert_allclose(part * kernel._between(X, Y, ~mask), kernel(X, Y))


def test_all_labels_are_equally_far_apart():
    kernel = Hierarchical(1, 1, unordered=[0])([[0], [1], [7]])
    np.testing.assert_allclose(kernel, np.where(np.eye(3), 1, np.exp(-0.5)))


@pytest.mark.parametrize(
    "kernel",
    [
        Hierarchical(),
        Hierarchical([1, 2, 0.3], [0.2, 0.9, 0.7], nu=2.5, unordered=[1]),
        Hierarchical([1, 2, 0.3], bend=1, share_bounds="fixed"),
    ],
    ids=repr,
)
def test_the_gradient_matches_finite_differences(kernel):
    gradient = clone(kernel)(X, eval_gradient=True)[1]
    for entry, step in enumerate(1e-6 * np.eye(kernel.n_dims)):
        up, down = (kernel.clone_with_theta(kernel.theta + h)(X) for h in (step, -step))
        np.testing.assert_allclose(gradient[..., entry], (up - down) / 2e-6, atol=1e-7)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_scikit_learn_can_tune_it():
    runs, fresh = np.random.default_rng(1).random((2, 70, 4))
    process = GaussianProcessRegressor(1.0 * Hierarchical(0.5), alpha=1e-6, normalize_y=True)
    process.fit(runs, np.sin(6 * runs).sum(axis=1))
    assert process.score(fresh, np.sin(6 * fresh).sum(axis=1)) > 0.99


@pytest.mark.parametrize("wrong", [{"nu": 1.5}, {"share": 2}, {"length_scale": [1, 2]}])
def test_bad_parameters_are_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        Hierarchical(**wrong)(X)
