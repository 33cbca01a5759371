"""Steps of the calculation whose results no public name exposes."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

from skrobust import Control, Kriging, MaxProLHD, Noise, RobustDesign, RobustGPEvaluator
from skrobust._decision._look_ahead import hermite_coefficients
from skrobust._decision._next_runs import rounds
from skrobust._integration._choice import integrator_for
from skrobust._integration._directions import sample_directions
from skrobust._integration._effort import LOOK_AHEAD
from skrobust._model._shape import fit_shape
from skrobust.objectives import Mean, Quantile
from tests.helpers import TOY_FACTORS, toy


@pytest.mark.filterwarnings("ignore:Poor fit")
@pytest.mark.usefixtures("no_growth")
def test_the_foreseen_effect_of_a_run_on_a_mean_equals_refitting():
    X = MaxProLHD(TOY_FACTORS, n_runs=8, random_state=0).generate()
    model = RobustGPEvaluator(TOY_FACTORS, GaussianProcessRegressor(RBF(0.3, "fixed"), alpha=1e-4))
    run, settings = pd.DataFrame({"x": [0.95], "z": [0.9]}), np.array([[0.2], [0.9]])
    estimate = integrator_for(Mean(), model.fit(X, toy(X))._fit.models)
    probe = estimate.probe(settings, LOOK_AHEAD)
    update = model._fit.models[0].updated(probe.points, run.to_numpy())
    slopes = hermite_coefficients(probe, [update])[..., 0]
    before, (mean, std) = model.evaluate(settings)["mean"], model.regressor_.predict(run, True)
    model.fit(pd.concat([X, run]), np.append(toy(X), mean + np.hypot(std, 0.01)))
    np.testing.assert_allclose(slopes[0], model.evaluate(settings)["mean"] - before, atol=1e-5)
    update.condition_on(0)
    assert update.variances[0] == pytest.approx(model.regressor_.predict(run, True)[1][0] ** 2)


@pytest.mark.usefixtures("no_growth")
def test_the_foreseen_effect_of_a_run_on_a_quantile_equals_refitting():
    factors = [Control("x", 0, 1), Noise("z", stats.norm())]
    X = MaxProLHD(factors, n_runs=10, random_state=0).generate()
    process, y = GaussianProcessRegressor(RBF([1, 2], "fixed"), alpha=1e-6), X.sum(axis=1) / 3
    model, run = RobustGPEvaluator(factors, process).fit(X, y), pd.DataFrame({"x": [0.4], "z": 1.4})
    probe = integrator_for(Quantile(0.9), model._fit.models).probe(np.array([[0.5]]), LOOK_AHEAD)
    update = model._fit.models[0].updated(probe.points, run.to_numpy())
    foreseen = hermite_coefficients(probe, [update])[0, 0, 0]
    before, (mean, std) = model.evaluate(0.5, Quantile(0.9)), model.regressor_.predict(run, True)
    model.fit(pd.concat([X, run]), np.append(y, mean + np.hypot(std, 1e-3)))
    change = model.evaluate(0.5, Quantile(0.9)) - before
    assert foreseen == pytest.approx(change["objective"].item(), rel=0.05)


def test_the_weights_of_sampled_directions_give_means_over_the_sphere():
    centres = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 4)))[0].T[None]
    (directions,), (weights,) = sample_directions(centres, np.array([4.0]), 8192, 1)
    assert np.linalg.norm(directions, axis=1) == pytest.approx(1)
    assert weights @ directions == pytest.approx(0, abs=0.01)
    assert (weights * directions.T) @ directions == pytest.approx(np.eye(5) / 5, abs=0.01)


def test_errors_grow_linearly_past_the_extreme_run_but_predictions_do_not():
    X = RobustDesign(TOY_FACTORS, n_runs=20, random_state=0).generate()
    y = np.exp(4 * X["x"] + 2 * X["z"])
    model = RobustGPEvaluator(TOY_FACTORS, Kriging("gaussian"), random_state=0).fit(X, y)
    process = model._fit.models[0]._process
    top = process.gpr.y_train_.max()
    within, beyond = top - np.arange(3.0), top + np.arange(3.0)
    np.testing.assert_allclose(process._decode_near(top - 1, within), process.decode(within))
    slope = (process.decode(np.array(top + 1e-6)) - y.max()) / 1e-6
    np.testing.assert_allclose(np.diff(process._decode_near(top - 1, beyond)), slope, rtol=1e-3)
    assert model.predict([[1, 1.3]]).item() == pytest.approx(np.exp(6.6), rel=0.01)


@pytest.mark.parametrize("distribution", [stats.norm(), stats.gumbel_l(), stats.t(6)])
def test_the_shape_of_scatter_follows_the_residuals(distribution):
    mean, deviation, levels = (
        distribution.mean(),
        distribution.std(),
        np.array([0.02, 0.3, 0.7, 0.98]),
    )
    shape = fit_shape((distribution.rvs(4000, random_state=0) - mean) / deviation)
    expected = (distribution.ppf(levels) - mean) / deviation
    np.testing.assert_allclose(shape(stats.norm.ppf(levels)), expected, atol=0.12)


@pytest.mark.parametrize("count", [1, 2, 5, 40])
def test_every_other_run_is_a_check_whatever_the_batch(count):
    planned = [each for done in (10, 10 + count) for each in rounds(count, done, True)]
    assert sum(size for _, size in planned) == 2 * count
    assert sum(size for purpose, size in planned if purpose == "explore") == count
    assert {purpose for purpose, _ in rounds(count, 11, False)} == {"improve"}
    before_a_stop = [
        purpose for purpose, size in rounds(count + 5, 11, False, 2, 3) for _ in range(size)
    ]
    assert before_a_stop == ["outside"] * 3 + ["improve"] * count + ["final"] * 2
