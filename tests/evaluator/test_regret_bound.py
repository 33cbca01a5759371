import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.linear_model import LinearRegression

from skrobust import Control, MaxProLHD, Noise, RobustGPEvaluator
from skrobust.objectives import Constraint, Cost, Mean, MeanStd, OutOfSpec, Variance
from tests.helpers import TOY_FACTORS, calibrated_posterior

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # the runs are few on purpose

FACTORS = [Control("x", 0, 1), Noise("z", stats.rv_discrete(values=([0, 0.5], [0.5, 0.5])))]
GRID = np.linspace(0, 1, 101)
DEGREES_OF_FREEDOM = 4  # of the model's errors, as docs/trust.md gives it


def process():
    return GaussianProcessRegressor(RBF([0.25, 1.0], "fixed"))


@pytest.fixture(scope="module")
def runs():
    X = pd.DataFrame({"x": [0, 0.15, 0.3, 0.45, 0.55, 1], "z": [0, 0.5] * 3})
    return X, np.sin(4 * X["x"] + 2) / 2 + X["x"] * X["z"] / 2


@pytest.fixture(scope="module")
def model(runs):
    return RobustGPEvaluator(FACTORS, process(), random_state=0).fit(*runs)


def truths(runs, x):
    """Draws of a Student t process by scikit-learn, at x and then on the grid: x by z by draws."""
    points = np.array([(each, z) for each in [x, *GRID] for z in (0, 0.5)])
    fitted, rng = process().fit(runs[0].to_numpy(), runs[1]), np.random.default_rng(0)
    means, covariance = calibrated_posterior(fitted, points)
    errors = rng.multivariate_normal(0 * means, covariance, 5000, method="eigh").T
    scales = np.sqrt(DEGREES_OF_FREEDOM / rng.chisquare(DEGREES_OF_FREEDOM, 5000))
    return (means[:, None] + scales * errors).reshape(-1, 2, 5000)


@pytest.mark.parametrize(
    ("objective", "cost"),
    [
        (Mean(), lambda y: y.mean(axis=1)),
        (Mean(maximize=True), lambda y: -y.mean(axis=1)),
        (MeanStd(2), lambda y: y.mean(axis=1) + 2 * y.std(axis=1)),
    ],
    ids=["least mean", "greatest mean", "mean and sd"],
)
def test_the_bound_is_the_quantile_of_the_regret_over_the_posterior(runs, model, objective, cost):
    result = model.optimize(objective)
    costs = cost(truths(runs, result.setting["x"]))
    expected = np.quantile(costs[0] - costs.min(axis=0), 0.9)
    assert result.regret_bound == pytest.approx(expected, rel=0.3)


def test_under_a_limit_only_settings_that_keep_it_in_truth_count(runs, model):
    result = model.optimize(
        Cost(lambda each: each["x"]), [Constraint(Mean(), upper=-0.33, confidence=None)]
    )
    x = result.setting["x"]
    is_allowed = truths(runs, x)[1:].mean(axis=1) <= -0.33
    least = np.where(is_allowed, GRID[:, None], x).min(axis=0)
    assert 0.8 < result.regret_bound / np.quantile(x - least, 0.9) < 1.5  # it is to first order


@pytest.mark.slow
def test_held_controls_and_forbidden_settings_are_no_alternatives(runs, model):
    assert model.optimize(Mean(), fixed={"x": 0.8}).regret_bound == 0
    fenced = RobustGPEvaluator(FACTORS, process(), feasible=lambda s: s["x"] < 0.5, random_state=0)
    result = fenced.fit(*runs).optimize(Mean())
    costs = truths(runs, result.setting["x"]).mean(axis=1)
    expected = np.quantile(costs[0] - costs[1:][GRID <= 0.5].min(axis=0), 0.9)
    # A quantile of 128 draws is only good to a quarter.
    fits = (fenced.set_params(random_state=seed).fit(*runs) for seed in range(10))
    bound = np.mean([each.optimize(Mean()).regret_bound for each in fits])
    assert bound == pytest.approx(expected, rel=0.2)
    assert bound < model.optimize(Mean()).regret_bound / 3


@pytest.mark.slow
def test_it_is_in_the_objectives_units_and_shrinks_with_more_runs():
    def bound(n_runs, scale):
        X = MaxProLHD(TOY_FACTORS, n_runs=n_runs, random_state=0).generate()
        y = scale * (np.sin(7 * X["x"]) + X["x"] * X["z"])
        return (
            RobustGPEvaluator(TOY_FACTORS, random_state=0).fit(X, y).optimize(Mean()).regret_bound
        )

    few = bound(10, 1)
    assert bound(10, 1024) == pytest.approx(1024 * few, rel=0.05)
    assert 0 < bound(25, 1) < few / 10 < np.inf


@pytest.mark.slow
def test_where_there_is_no_bound_or_no_need_of_one(toy_runs, toy_model):
    linear = RobustGPEvaluator(TOY_FACTORS, LinearRegression()).fit(*toy_runs).optimize(Variance())
    infeasible = toy_model.optimize(Variance(), [Constraint(Mean(), upper=0)])
    known = toy_model.optimize(Cost(lambda each: each["x"]))
    assert [each.regret_bound for each in (linear, infeasible, known)] == [None, np.inf, 0]
    assert "regret" not in repr(linear) + repr(infeasible)


@pytest.mark.slow
def test_where_failed_runs_hold_the_optimum_back_the_bound_counts_what_lies_beyond():
    X = pd.DataFrame({"x": np.linspace(0, 1, 11)})
    model = RobustGPEvaluator([Control("x", 0, 1)], on_missing="drop", random_state=0)
    result = model.fit(X, X["x"].where(X["x"] > 0.25)).optimize(Mean())
    # It may well still work just above 0.2, and no setting at all has a response below 0.
    assert result.setting["x"] - 0.21 <= result.regret_bound <= result.setting["x"] + 0.01


@pytest.mark.slow
def test_a_share_that_is_predicted_as_none_has_a_bound_of_its_intervals_order():
    factors = [Control("x", 0, 1), Noise("z", stats.uniform(-1, 2))]
    X = MaxProLHD(factors, n_runs=7, random_state=0).generate()
    regressor = GaussianProcessRegressor(RBF([0.3, 1], "fixed"))
    model = RobustGPEvaluator(factors, regressor, random_state=0).fit(X, X["z"] / 5)
    best = model.optimize(OutOfSpec(upper=0.3))
    assert model.evaluate(best, OutOfSpec(upper=0.3))["objective"].item() == 0
    assert 1e-4 < best.interval[1] / 100 < best.regret_bound <= best.interval[1]
