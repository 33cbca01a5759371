"""Users' own regressors, and the fast path through them."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.decomposition import PCA
from sklearn.gaussian_process import GaussianProcessRegressor as Process
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut, LeaveOneOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, OneHotEncoder, PolynomialFeatures, StandardScaler
from sklearn.tree import DecisionTreeRegressor

from skrobust import Control, Kriging, MaxProLHD, RobustGPEvaluator
from skrobust.objectives import Variance
from tests.helpers import TOY_FACTORS, slow_except

SEPARABLE = {
    "kriging": Kriging(),
    "process": Process(ConstantKernel() * RBF([1, 1], (0.5, 3)), alpha=1e-8, normalize_y=True),
    "sum": Process(RBF(1, "fixed") + 2 * RBF([3, 2], "fixed") + WhiteKernel(1e-6, "fixed")),
    "pipeline": make_pipeline(StandardScaler(), Process(RBF(5, "fixed"), alpha=1e-8)),
    "scaled kriging": make_pipeline(MinMaxScaler(), Kriging()),
    "search": GridSearchCV(Process(RBF(1, "fixed")), {"alpha": [1e-8, 1e-2]}, cv=3),
}
OTHERS = {
    "matern": Process(ConstantKernel() * Matern(nu=2.5), normalize_y=True),
    "rotated": make_pipeline(PCA(), Kriging()),
    "polynomial": make_pipeline(PolynomialFeatures(2), LinearRegression()),
}


@pytest.mark.parametrize("name", slow_except(SEPARABLE | OTHERS, 0, 3))
def test_evaluate_integrates_the_regressors_own_predictions(name, toy_runs):
    regressor = (SEPARABLE | OTHERS)[name]
    model = RobustGPEvaluator(TOY_FACTORS, regressor, random_state=0).fit(*toy_runs)
    assert model._fit.models[0].is_separable == (name in SEPARABLE)
    scores, weights = np.polynomial.hermite_e.hermegauss(30)
    responses = model.regressor_.predict(pd.DataFrame({"x": 0.8, "z": 0.5 + scores / 6}))
    expected = [np.average(responses, weights=weights), np.cov(responses, aweights=weights, ddof=0)]
    row = model.evaluate(0.8, Variance()).iloc[0]
    np.testing.assert_allclose(row[["mean", "objective"]], expected, rtol=1e-4)
    assert model.optimize(Variance(), plug_in=True).setting["x"] == pytest.approx(0.3, abs=0.01)


def test_leave_one_out_error_equals_refitting(toy_runs):
    X, y = toy_runs
    regressor = Process(RBF(0.4, "fixed"), alpha=1e-4)
    errors = y - cross_val_predict(regressor, X, y, cv=LeaveOneOut())
    model = RobustGPEvaluator(TOY_FACTORS, regressor).fit(X, y)
    assert model.loo_error_ == pytest.approx(np.sqrt(np.mean(errors**2)) / np.std(y))
    assert not hasattr(regressor, "kernel_")


def test_replicates_are_left_out_together(toy_runs):
    X, y = (each.iloc[[*range(30), 0, 0, 7]].to_numpy() for each in toy_runs)
    y, process = y + np.arange(33) / 1000, Process(RBF(1.0, "fixed"), alpha=1e-3)
    groups = np.append(range(30), [0, 0, 7])
    refitted = cross_val_predict(process, X, y, groups=groups, cv=LeaveOneGroupOut())
    model = RobustGPEvaluator(TOY_FACTORS, process).fit(X, y)
    assert model.loo_error_ == pytest.approx(np.sqrt(np.mean((refitted - y) ** 2)) / y.std())


def test_batches_do_not_change_the_result(toy_model):
    settings = np.linspace(0, 1, 5000)
    np.testing.assert_allclose(toy_model.evaluate(settings)["std"], abs(settings - 0.3), atol=1e-3)


def test_a_regressor_must_be_one(toy_runs):
    with pytest.raises(TypeError, match="regressor must be"):
        RobustGPEvaluator(TOY_FACTORS, Kriging).fit(*toy_runs)


def fitted_to_grades(regressor, levels):
    factors = [Control("x", 0, 1), Control("grade", levels=levels)]
    X = MaxProLHD(factors, n_runs=30, random_state=0).generate()
    y = X["grade"].map(dict(zip(levels, [0, 5, 0], strict=True)))
    return RobustGPEvaluator(factors, regressor, random_state=0).fit(X, y)


@pytest.mark.parametrize("levels", slow_except([["1", "2", "100"], ["a", "b", "c"]], 0), ids=str)
@pytest.mark.parametrize(
    "regressor",
    slow_except(
        [
            LinearRegression(),
            make_pipeline(StandardScaler(), LinearRegression()),
            TransformedTargetRegressor(LinearRegression()),
            DecisionTreeRegressor(max_depth=1),
            make_pipeline(
                make_column_transformer((OneHotEncoder(), ["grade"])), LinearRegression()
            ),
            make_pipeline(
                make_column_transformer((OneHotEncoder(handle_unknown="ignore"), [1])),
                LinearRegression(),
            ),
        ],
        0,
    ),
)
def test_labels_that_look_like_numbers_have_no_order(regressor, levels):
    means = fitted_to_grades(regressor, levels).evaluate({"x": [0.5] * 3, "grade": levels})["mean"]
    np.testing.assert_allclose(means, [0, 5, 0], atol=1e-6)


def test_a_regressor_that_insists_on_labels_as_numbers_is_refused():
    scaled = make_column_transformer((StandardScaler(), ["grade"]))
    with pytest.raises(ValueError, match=r"takes the labels of \['grade'\] for numbers"):
        fitted_to_grades(make_pipeline(scaled, DecisionTreeRegressor()), ["1", "2", "100"])


@pytest.mark.slow
def test_labels_of_mixed_types_are_encoded():
    levels = [1, "none", 2.5]
    model = fitted_to_grades(LinearRegression(), levels)
    means = model.evaluate({"x": [0.5] * 3, "grade": levels})["mean"]
    np.testing.assert_allclose(means, [0, 5, 0], atol=1e-6)


@pytest.mark.slow
def test_labels_are_encoded_even_if_their_numbers_have_no_slope():
    factors = [Control("grade", levels=["1", "2", "3"]), Control("x", 0, 3)]
    X = pd.DataFrame({"grade": list("123") * 4, "x": np.repeat(range(4), 3)})
    model = RobustGPEvaluator(factors, LinearRegression())
    model.fit(X, 10 + 5 * (X["grade"] == "2") + 20 * X["x"])
    np.testing.assert_allclose(model.evaluate(X[:3])["mean"], [10, 15, 10])
