import numpy as np
import pytest
from scipy.stats import qmc
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor

from skrobust import Kriging
from tests.helpers import slow_except

RUNS = qmc.LatinHypercube(3, rng=0).random(60)
FRESH = qmc.Sobol(3, rng=1).random(256)


def wavy(X):
    return np.sin(8 * X[:, 0]) + X[:, 2] * np.cos(6 * X[:, 1])


def relative_error(predictions):
    return np.sqrt(np.mean((predictions - wavy(FRESH)) ** 2)) / wavy(FRESH).std()


@pytest.fixture(scope="module")
def model():
    return Kriging(kernel="gaussian", response_transform=None, random_state=0).fit(RUNS, wavy(RUNS))


@pytest.mark.parametrize("seed", slow_except(range(5), 0))
def test_a_wavy_response_is_learned_from_any_start(seed):
    assert relative_error(Kriging(random_state=seed).fit(RUNS, wavy(RUNS)).predict(FRESH)) < 0.05


def test_a_deterministic_response_is_interpolated(model):
    np.testing.assert_allclose(model.predict(RUNS), wavy(RUNS), atol=1e-3)


def test_gpr_is_a_real_process_with_the_same_predictions(model):
    assert type(model.gpr_) is GaussianProcessRegressor
    mean, std = model.gpr_.predict((FRESH - model.X_offset_) / model.X_scale_, return_std=True)
    ours = model.predict(FRESH, return_std=True)
    np.testing.assert_allclose(ours[0], model.y_offset_ + model.y_scale_ * mean, atol=1e-9)
    assert (ours[1] > model.y_scale_ * std).all()  # by its calibration


@pytest.mark.parametrize("kernel", ["gaussian", "auto"])
def test_units_do_not_matter(kernel):
    model = Kriging(kernel, random_state=0).fit(RUNS, wavy(RUNS))
    scale, shift = np.array([1e-7, 1e6, 1]), np.array([0, 0, 1e5])
    scaled = clone(model).fit(RUNS * scale + shift, 1e9 * wavy(RUNS) + 1e12)
    predictions = (scaled.predict(FRESH * scale + shift) - 1e12) / 1e9
    np.testing.assert_allclose(predictions, model.predict(FRESH), atol=2e-3)


def test_a_product_of_effects_is_modelled_on_a_log_scale():
    def product(X):
        return np.exp(3 * X[:, 0] + np.sin(4 * X[:, 1]) - 2 * X[:, 2]) - 5

    plain, logged = (
        Kriging(response_transform=choice, random_state=0).fit(RUNS[:30], product(RUNS[:30]))
        for choice in (None, "auto")
    )
    assert 1 - logged.score(FRESH, product(FRESH)) < (1 - plain.score(FRESH, product(FRESH))) / 4
    values = logged.gpr_.predict((FRESH - logged.X_offset_) / logged.X_scale_)
    np.testing.assert_allclose(logged.decode(values), logged.predict(FRESH), atol=1e-6)


def test_auto_takes_matern_for_a_kink_and_not_for_a_wave():
    kink = np.abs(RUNS[:, 0] - 0.4) + RUNS[:, 1]
    assert Kriging(random_state=0).fit(RUNS, kink).gpr_.kernel_.nu == 2.5
    assert Kriging(random_state=0).fit(RUNS, wavy(RUNS)).gpr_.kernel_.nu == np.inf


def test_the_nugget_finds_the_scatter():
    X = np.linspace(0, 1, 150)[:, None]
    y = np.sin(6 * X[:, 0]) + np.random.default_rng(0).normal(0, 0.1, 150)
    model = Kriging(random_state=0).fit(X, y)
    assert model.y_scale_ * np.sqrt(model.nugget_) == pytest.approx(0.1, rel=0.15)
    assert Kriging(nugget=0.25, random_state=0).fit(X, y).nugget_ == 0.25


def test_repeated_runs_do_no_harm(model):
    X, y = np.vstack([RUNS, RUNS[0]]), np.append(wavy(RUNS), wavy(RUNS)[0])
    same = clone(model).fit(X, y)
    np.testing.assert_allclose(same.predict(FRESH), model.predict(FRESH), atol=1e-9)
    y[-1] += 0.01
    assert relative_error(Kriging(random_state=0).fit(X, y).predict(FRESH)) < 0.08


def test_constant_columns_and_responses():
    X = np.column_stack([RUNS, np.full(60, 3.0)])
    padded = np.column_stack([FRESH, np.full(256, 3.0)])
    assert relative_error(Kriging(random_state=0).fit(X, wavy(X)).predict(padded)) < 0.05
    mean, std = Kriging().fit(X, np.full(60, 7.0)).predict(padded, return_std=True)
    assert set(mean) == {7}
    assert set(std) == {0}


@pytest.mark.parametrize(
    "parameters",
    [{"kernel": "cubic"}, {"response_transform": "exp"}, {"nugget": -1}, {"nugget": "small"}],
)
def test_bad_parameters_are_named(parameters):
    with pytest.raises((ValueError, TypeError), match=next(iter(parameters))):
        Kriging(**parameters).fit(RUNS, wavy(RUNS))
