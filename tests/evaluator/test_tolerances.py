"""Choosing tolerances with the setting, and applying them wherever a setting is taken."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression

from skrobust import Control, MaxProLHD, Noise, RobustGPEvaluator, plot
from skrobust.objectives import Constraint, Cost, NominalTheBest, OutOfSpec, Variance
from skrobust.problems import Problem

SPREADS, NAMES = np.array([0.3, 0.1, 0.2]), ["a", "b", "x"]
STACK = [
    Control("x", 0, 4, error=stats.norm(0, 0.2)),
    Noise("a", stats.norm(5, 0.3)),
    Noise("b", stats.uniform(3 - np.sqrt(0.03), np.sqrt(0.12))),
]
SLOPES, PRICES = np.array([1.0, 4.0, 2.0]), np.array([1.0, 2.0, 0.5])
COLUMNS = [f"{name} tolerance" for name in NAMES]
RANGES = [Control(name, 0.05, 1) for name in NAMES]
PRICE = Cost(lambda setting: PRICES @ [1 / setting[name] for name in COLUMNS])


def length(run):
    return run["a"] + 4 * run["b"] + 2 * run["x"]


def fitted(factors, simulator, n_runs=24, **options):
    X = MaxProLHD(factors, n_runs=n_runs, random_state=0).generate()
    return RobustGPEvaluator(factors, random_state=0, **options).fit(X, simulator(X))


@pytest.fixture(scope="module")
def stack():
    return fitted(STACK, length)


@pytest.mark.slow
@pytest.mark.parametrize("confidence", [None, 0.9])
def test_a_linear_stack_gets_the_lagrange_solution(stack, confidence):
    """The least of sum c / m, with sum (s m)^2 = V, has m proportional to (c / s^2)^(1/3)."""
    limit = Constraint(NominalTheBest(21), upper=0.09, confidence=confidence)
    best = stack.optimize(PRICE, [limit], tolerances=RANGES)
    effects = SLOPES * SPREADS
    exact = (PRICES / effects**2) ** (1 / 3)
    exact *= 0.3 / np.linalg.norm(effects * exact)
    assert list(best.setting.index) == ["x", *COLUMNS]
    np.testing.assert_allclose(best.setting, [2, *exact], rtol=0.02)
    assert best.value == pytest.approx((PRICES / exact).sum(), rel=0.002)
    assert best.std == pytest.approx(0.3, rel=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("half_width", [0.55, 1.1])
def test_grades_equal_an_exhaustive_search_and_the_setting_is_centred(half_width):
    factors = [*STACK[:2], Noise("b", stats.norm(3, 0.1))]
    model, grades = fitted(factors, length, regressor=LinearRegression()), [0.1, 0.2, 0.5, 1]
    scrap = Constraint(OutOfSpec(21 - half_width, 21 + half_width), upper=1e-3)
    best = model.optimize(PRICE, [scrap], tolerances=[Control(n, levels=grades) for n in NAMES])
    every = np.array(list(product(grades, repeat=3)))
    deviations = np.linalg.norm(every * SLOPES * SPREADS, axis=1)
    every = every[2 * stats.norm.sf(half_width / deviations) <= 1e-3]
    assert best.setting[COLUMNS].tolist() == every[(PRICES / every).sum(axis=1).argmin()].tolist()
    assert best.setting["x"] == pytest.approx(2, abs=0.005)


def test_a_budget_is_spent_on_the_least_variance(stack):
    options = {"tolerances": RANGES[:2], "fixed": {"x": 2, "x tolerance": 0.5}}
    best = stack.optimize(Variance(), [Constraint(PRICE, upper=9)], **options)
    exact = (PRICES / (SLOPES * SPREADS) ** 2)[:2] ** (1 / 3)
    np.testing.assert_allclose(
        best.setting, [2, *exact * (PRICES[:2] / exact).sum() / 8, 0.5], 0.01
    )


@pytest.mark.slow
def test_only_the_calls_own_feasible_sees_tolerances():
    model = fitted(STACK, length, feasible=lambda settings: settings.sum(axis=1) <= 1)
    options = {"tolerances": RANGES[:1], "feasible": lambda s: s["a tolerance"] >= 0.5}
    best = model.optimize(NominalTheBest(21), **options)
    np.testing.assert_allclose(best.setting, [1, 0.5], atol=0.01)


@pytest.mark.parametrize(
    ("noise", "name", "median"),
    [
        (Noise("z", stats.lognorm(0.3, scale=2)), "z", 2),
        (Noise("z", levels=[1, 2, 4, 9]), "z", 3),
        (Noise.from_samples({"z": np.arange(11) ** 2, "w": np.arange(11) % 3}), "z+w", 25),
        (Noise(["w", "z"], stats.multivariate_normal([0, 7], [[1, 0.5], [0.5, 1]])), "z", 7),
    ],
)
def test_the_spread_is_scaled_about_the_median(noise, name, median):
    problem = Problem("", [Control("x", 0, 1), noise], lambda run: run["z"], Variance(), 10)
    settings = {"x": [0.5, 0.5], f"{name} tolerance": [1, 0.25]}
    (mean, std), scaled = problem.evaluate(settings)[["mean", "std"]].to_numpy()
    np.testing.assert_allclose(scaled, [median + (mean - median) / 4, std / 4], rtol=1e-6)


@pytest.mark.slow
def test_everything_that_takes_a_setting_applies_them(stack):
    setting = {"x": 2, "a tolerance": 0.5, "x tolerance": 0.25}
    std = np.linalg.norm([0.15, 0.4, 0.1])
    table = stack.evaluate([setting, {"x": 2}], Variance(), interval=True)
    np.testing.assert_allclose(table["std"], [std, np.linalg.norm(SLOPES * SPREADS)], rtol=1e-3)
    assert table["std_lower"][0] < std < table["std_upper"][0] < 1.01 * std
    runs = stack.sample_runs(setting, 500, random_state=0)
    np.testing.assert_allclose(runs.std(), [0.05, 0.15, 0.1], rtol=0.03)
    few = stack.sample_runs(setting, 20, random_state=0)
    confirmed = stack.confirm(setting, few, length(few) + np.resize([0.02, -0.02], 20), Variance())
    assert confirmed.value == pytest.approx(std**2, rel=0.03)
    with pytest.raises(ValueError, match="no sample of the noise"):
        stack.confirm({"x": 2, "x tolerance": 0.25}, runs, length(runs), Variance())
    shown = plot.DistributionDisplay.from_estimator(stack, setting)
    assert shown.labels == ["x = 2, a tolerance = 0.5, x tolerance = 0.25"]
    assert np.sqrt((shown.responses[0] - 21) ** 2 @ shown.weights) == pytest.approx(std, rel=1e-3)
    effects = plot.EffectsDisplay.from_estimator(stack, setting).curves["x"]
    np.testing.assert_allclose(effects["std"], std, rtol=1e-2)
    lines = plot.InteractionDisplay.from_estimator(stack, [("x", "a")], setting=setting)
    np.testing.assert_allclose(lines.curves["x", "a"].columns, [4.7, 5, 5.3])


@pytest.mark.slow
def test_they_work_on_a_long_curve_and_leave_scatter_alone():
    factors, rng = [Control("x", 0, 1), Noise("z", stats.norm())], np.random.default_rng(0)

    def simulator(X):
        return {"curve": np.outer(X["x"] + X["z"] + rng.normal(0, 0.5, len(X)), np.ones(20))}

    model = fitted(factors, simulator, 150, scatter="include")
    variances = model.evaluate({"x": [0.5] * 2, "z tolerance": [1, 0.01]}, Variance())["objective"]
    np.testing.assert_allclose(variances, [1.25, 0.25], atol=0.1)


@pytest.mark.slow
def test_loosening_beyond_the_runs_warns(stack):
    limit = Constraint(Variance(), upper=4)
    cost = Cost(lambda setting: 1 / setting["a tolerance"])
    with pytest.warns(UserWarning, match="'a tolerance' is loosened to 3, beyond what was simul"):
        stack.optimize(cost, [limit], tolerances=[Control("a", 0.5, 3)], fixed={"x": 2})
    with pytest.warns(UserWarning, match="'b tolerance' is loosened to 1.5"):
        stack.evaluate({"x": 2, "b tolerance": 1.5})
    with pytest.warns(UserWarning, match="'b tolerance' is loosened to 4"):
        plot.DistributionDisplay.from_estimator(stack, {"x": 2, "b tolerance": 4})
    stack.evaluate({"x": 2, "x tolerance": 2})  # its parts stay well within the runs


def test_tightening_between_the_only_two_levels_warns():
    factors = [Control("x", 0, 1), Noise("z", levels=[-1, 1])]
    model = fitted(factors, lambda X: X["x"] + X["z"], 12)
    with pytest.warns(UserWarning, match="between the only two values that were run"):
        model.evaluate({"x": 0.5, "z tolerance": 0.5})


@pytest.mark.parametrize(
    ("tolerances", "message"),
    [
        ([Control("c", 0.5, 1)], r"'c' is no source of noise.*one of \['a', 'b', 'x'\]"),
        ([Control("a", 0, 1)], "'a' starts at 0, .* must be above zero"),
        ([Control("a", levels=[-1, 1])], "'a' starts at -1"),
        ([Control("a", levels=["fine", "coarse"])], "'a' must be a plain multiplier"),
        (RANGES[:1] * 2, "'a' is given two tolerances"),
        ({"a": (0.5, 1)}, "must be a list such as"),
    ],
)
def test_a_wrong_tolerance_names_the_factor_and_the_remedy(stack, tolerances, message):
    with pytest.raises((TypeError, ValueError), match=message):
        stack.optimize(Variance(), tolerances=tolerances)


def test_wrong_tolerances_in_a_setting_are_named(stack, toy_model):
    with pytest.raises(ValueError, match="The control 'x' has no error to scale"):
        toy_model.optimize(Variance(), tolerances=[Control("x", 0.5, 1)])
    with pytest.raises(ValueError, match="'a tolerance' is at or below zero in row 1 of settings"):
        stack.evaluate(pd.DataFrame({"x": 2, "a tolerance": [1, 0]}))
    with pytest.raises(ValueError, match="'a tolerance' is at or below zero"):
        stack.optimize(Variance(), fixed={"a tolerance": -1})
    for name in ("a_tol", "tol a", "a tolerence", "a tolerances", "c tolerance", "c_tolerance"):
        with pytest.raises(ValueError, match=f"column '{name}' .*'a"):
            stack.evaluate({"x": 2, name: 0.5})
    with pytest.raises(ValueError, match="'a_tolerance' gives 'a tolerance' a second time"):
        stack.evaluate({"x": 2, "a tolerance": 1, "a_tolerance": 0.5})


@pytest.mark.parametrize("name", ["A tolerance", "a_tolerance", "a Tolerance ", "tolerance.a"])
def test_a_tolerance_in_another_spelling_is_applied(stack, name):
    std = stack.evaluate({"x": 2, name: 0.5, "toluene": 3, "rtol": 1e-6})["std"].item()
    assert std == pytest.approx(np.linalg.norm(SLOPES * SPREADS * [0.5, 1, 1]), rel=0.01)


def test_a_setting_without_a_tolerance_has_one_of_1_for_a_cost_too(stack):
    assert stack.evaluate({"x": 2}, PRICE)["objective"].item() == PRICES.sum()
    mixed = pd.DataFrame([{"x": 2}, {"x": 2, "b tolerance": 0.5}])
    assert stack.evaluate(mixed, PRICE)["objective"].tolist() == [3.5, 5.5]


@pytest.mark.slow
def test_an_error_may_be_named_as_in_the_contributions(stack):
    best = stack.optimize(Variance(), tolerances=[Control("x error", 0.5, 1)], fixed={"x": 2})
    assert best.setting["x tolerance"] == 0.5
    with pytest.raises(ValueError, match="which only optimize and trade_off take"):
        stack.suggest(Variance(), fixed=best.setting)
