"""Objectives, constraints and several responses, through the fitted model."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from skrobust import (
    Control,
    JitteredCrossArray,
    Kriging,
    MaxProLHD,
    Noise,
    RobustGPEvaluator,
    problems,
)
from skrobust.objectives import (
    Constraint,
    Cost,
    CVaR,
    ExpectedLoss,
    Mean,
    NominalTheBest,
    OutOfSpec,
    Quantile,
    Variance,
)
from tests.helpers import (
    BRACKET,
    BRACKET_OPTIMUM,
    TOY_FACTORS,
    bracket,
    near_the_bracket_optimum,
    no_corner,
    slow_except,
)


@pytest.fixture
def two_responses(toy_runs):
    X, y = toy_runs
    return RobustGPEvaluator(TOY_FACTORS, random_state=0).fit(X, {"toy": y, "mass": 1000 * X["x"]})


@pytest.mark.parametrize(
    ("objective", "least"),
    slow_except(
        [
            (Quantile(0.9), 1),
            (CVaR(0.9), 1),
            (OutOfSpec(0.9, 1.1), 0),
            (ExpectedLoss(lambda y: abs(y - 1)), 0),
        ],
        0,
    ),
    ids=["Quantile", "CVaR", "OutOfSpec", "ExpectedLoss"],
)
def test_objectives_with_steps_find_the_robust_setting(toy_model, objective, least):
    best = toy_model.optimize(objective)
    assert best.setting["x"] == pytest.approx(0.3, abs=0.01)
    assert best.interval[0] <= best.value <= best.interval[1]
    assert best.interval == pytest.approx((least, least), abs=1e-3)


@pytest.mark.slow
def test_an_own_loss_agrees_with_the_built_in_one(toy_runs):
    X, y = toy_runs
    model = RobustGPEvaluator(TOY_FACTORS, random_state=0).fit(
        X[::2], (y + np.sin(5 * X["x"]))[::2]
    )
    own, built_in = ExpectedLoss(lambda y: (y - 1.5) ** 2), NominalTheBest(1.5)
    pd.testing.assert_frame_equal(
        model.evaluate(0.6, own), model.evaluate(0.6, built_in), rtol=1e-3
    )
    ours, theirs = model.optimize(own), model.optimize(built_in)
    assert ours.setting["x"] == pytest.approx(theirs.setting["x"], abs=0.01)
    assert ours.interval == pytest.approx(theirs.interval, abs=np.ptp(theirs.interval) / 2)


def test_each_response_has_its_own_model_and_scale(two_responses):
    row = two_responses.evaluate(0.8).iloc[0].to_dict()
    expected = {"mean_toy": 1, "std_toy": 0.5, "mean_mass": 800, "std_mass": 0}
    assert row == pytest.approx(expected, rel=1e-3, abs=1e-3)
    assert two_responses.predict({"x": [0.8], "z": [0.5]}) == pytest.approx(
        np.array([[1, 800]]), 1e-3
    )
    with pytest.raises(ValueError, match=r"response 'cost', but y has \['toy', 'mass'\]"):
        two_responses.optimize(Mean(response="cost"))
    with pytest.raises(ValueError, match="Pass one, as in response='toy'"):
        two_responses.optimize(Mean())


@pytest.mark.slow
def test_a_constraint_binds(two_responses):
    best = two_responses.optimize(
        Variance(response="toy"), [Constraint(Mean(response="mass"), lower=600)]
    )
    assert (best.setting["x"], best.feasible) == (pytest.approx(0.6, abs=1e-3), True)
    cheapest = two_responses.optimize(
        Cost(lambda s: -s["x"]), Constraint(Variance(response="toy"), upper=0.04)
    )
    assert cheapest.setting["x"] == pytest.approx(0.5, abs=1e-3)
    assert cheapest.interval == (cheapest.value, cheapest.value)


def test_a_chance_constraint(toy_model):
    limit = Constraint(OutOfSpec(upper=1.5), upper=0.05)
    best = toy_model.optimize(Cost(lambda s: -s["x"]), [limit])
    assert best.setting["x"] == pytest.approx(0.3 + 0.5 / stats.norm.isf(0.05), abs=0.01)
    with pytest.raises(ValueError, match="below 1e-09"):
        toy_model.evaluate(0.5, Quantile(1 - 1e-11))


@pytest.mark.slow
def test_impossible_constraints_show_the_nearest_setting(two_responses):
    with pytest.warns(UserWarning, match="No setting meets the constraints"):
        best = two_responses.optimize(
            Variance(response="toy"), [Constraint(Mean(response="mass"), lower=2000)]
        )
    assert (best.setting["x"], best.feasible) == (pytest.approx(1, abs=1e-3), False)
    assert "NOT MET" in repr(best)


@pytest.mark.slow
def test_failed_runs_are_named_and_one_argument_fits_the_rest(toy_runs):
    X, y = toy_runs
    y = y.mask(y.index == 4).mask(y.index == 9, np.inf)
    with pytest.raises(ValueError, match=r"rows 4, 9.*on_missing='drop'"):
        RobustGPEvaluator(TOY_FACTORS).fit(X, y)
    model = RobustGPEvaluator(TOY_FACTORS, on_missing="drop", random_state=0).fit(X, y)
    assert model.optimize(Variance()).setting["x"] == pytest.approx(0.3, abs=1e-3)


@pytest.mark.slow
def test_the_cantilever_is_light_and_safe():
    problem = problems.cantilever()
    X = JitteredCrossArray(problem.factors, n_runs=80, random_state=0).generate()
    model = RobustGPEvaluator(problem.factors, random_state=0).fit(X, problem.simulator(X))
    best = model.optimize(problem.objective, problem.constraints)
    truth = problem.evaluate(best.setting).iloc[0]
    assert best.value == pytest.approx(9.52, rel=0.03)
    assert max(truth[f"mean_{n}"] / truth[f"std_{n}"] for n in ("stress", "deflection")) < -2.9


@pytest.fixture(scope="module")
def bracket_runs():
    X = JitteredCrossArray(BRACKET, n_runs=72, feasible=no_corner, random_state=0).generate()
    return X, bracket(X)


@pytest.mark.slow
def test_a_material_a_stock_size_a_log_range_and_a_forbidden_corner(bracket_runs):
    model = RobustGPEvaluator(BRACKET, feasible=no_corner, random_state=0).fit(*bracket_runs)
    best = model.optimize(Mean())
    assert best.setting.to_dict() == near_the_bracket_optimum(0.03)
    assert no_corner(best.setting)
    assert best.interval[0] - 1e-3 < 1.27 < best.interval[1] + 1e-3
    assert model.evaluate(best.setting)["mean"].item() == pytest.approx(1.27, abs=0.005)
    no_brass = model.optimize(Mean(), feasible=lambda s: s["material"] != "brass")
    assert no_brass.setting.to_dict() == near_the_bracket_optimum(0.03) | {"material": "steel"}


@pytest.mark.parametrize(
    "regressor",
    slow_except(
        [
            make_pipeline(StandardScaler(), PolynomialFeatures(), LinearRegression()),
            make_pipeline(
                StandardScaler(),
                GaussianProcessRegressor(
                    ConstantKernel() * RBF([3] * 9), alpha=1e-4, normalize_y=True
                ),
            ),
            GridSearchCV(Kriging("gaussian"), {"response_transform": [None]}, cv=2),
        ],
        1,
    ),
    ids=["linear", "process", "search"],
)
@pytest.mark.filterwarnings("ignore:Poor fit")
def test_other_regressors_take_labels(bracket_runs, regressor):
    X, _ = bracket_runs
    y = (X["material"] != "nylon") + X["angle"] + (X["site"] == "wet")
    model = RobustGPEvaluator(BRACKET, regressor, random_state=0).fit(X, y)
    assert model.evaluate(BRACKET_OPTIMUM)["mean"].item() == pytest.approx(2, abs=0.02)
    assert model.predict(X) == pytest.approx(y.to_numpy(), abs=0.02)


def test_only_levels_are_chosen_and_an_unseen_label_is_flagged():
    factors = [
        Control("n", levels=range(1, 200, 2)),
        Control("m", levels=["a", "b"]),
        Noise("z", stats.norm()),
    ]
    X = MaxProLHD(factors, n_runs=30, random_state=0).generate()
    y = (X["n"] - 60.2) * X["z"] / 100 + (X["m"] == "a")
    model = RobustGPEvaluator(factors, random_state=0)
    assert model.fit(X, y).optimize(NominalTheBest(0)).setting.to_dict() == {"n": 61, "m": "b"}
    with pytest.warns(UserWarning, match=r"'m' was never run at \['b'\]"):
        model.fit(X[X["m"] == "a"], y[X["m"] == "a"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_scatter_is_not_taken_for_the_effect_of_noise(toy_runs, seed):
    X = pd.concat([toy_runs[0]] * 3, ignore_index=True)
    scatter = np.random.default_rng(seed).normal(0, 0.1, len(X))
    model = RobustGPEvaluator(TOY_FACTORS, scatter="smooth", random_state=0)
    assert model.fit(X, np.sin(4 * X["x"]) + scatter).evaluate([0.2, 0.5, 0.8])["std"].max() < 0.035
    y = np.tile(toy_runs[1], 3) + scatter
    assert model.fit(X, y).evaluate(0.8)["std"].item() == pytest.approx(0.5, abs=0.05)
    assert model.optimize(Variance()).setting["x"] == pytest.approx(0.3, abs=0.04)


@pytest.mark.slow
def test_many_runs_take_the_shortcuts_to_the_same_answers():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.random(500), "z": rng.normal(0.5, 0.2, 500)})
    y = 1 + 6 * (X["x"] - 0.3) * (X["z"] - 0.5) + rng.normal(0, 0.02, 500)
    model = RobustGPEvaluator(TOY_FACTORS, random_state=0).fit(X, y)
    best = model.optimize(NominalTheBest(2))
    assert best.setting["x"] == pytest.approx(0.3, abs=0.02)
    assert best.interval[0] < best.value < best.interval[1]
    assert best.interval == pytest.approx((1, 1), abs=0.02)
    farthest = model.optimize(Cost(lambda s: -s["x"]), [Constraint(Variance(), upper=0.04)])
    assert (farthest.setting["x"], farthest.feasible) == (pytest.approx(0.5, abs=0.01), True)
