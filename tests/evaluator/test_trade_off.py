"""Pareto fronts, against their formulas."""

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression

from skrobust import Control, MaxProLHD, Mixture, Noise, RobustGPEvaluator, plot
from skrobust.objectives import Constraint, Cost, Mean, MeanStd, OutOfSpec, Variance
from tests.helpers import reach_needed

Z = Noise("z", stats.norm())
FACTORS = [Control("x", 0, 1), Control("w", 0, 1), Z]
PRICE = Cost(lambda setting: setting["x"])


def fitted(factors, simulator, n_runs=40, **options):
    X = MaxProLHD(factors, n_runs=n_runs, random_state=0).generate()
    return RobustGPEvaluator(factors, random_state=0, **options).fit(X, simulator(X))


def spacings(front):
    values = front[["objective", "other"]].to_numpy()
    return np.hypot(*np.diff(values / np.ptp(values, axis=0), axis=0).T)


@pytest.fixture(scope="module")
def concave():
    """At the best w, which is x, the mean is 1 - x^2. No weighted sum finds any but the ends."""
    return fitted(FACTORS, lambda r: 1 - r["x"] ** 2 + (r["w"] - r["x"]) ** 2 + r["z"] / 10)


@pytest.fixture(scope="module")
def beam():
    return fitted(
        [Control("x", 1, 9), Z], lambda r: r["x"] + r["z"], 8, regressor=LinearRegression()
    )


def test_a_concave_front_follows_its_formula_evenly_from_end_to_end(concave):
    front = concave.trade_off(PRICE, Mean())
    figures = [name + end for name in ("objective", "other") for end in ("", "_lower", "_upper")]
    assert list(front) == ["x", "w", *figures]
    assert len(front) == 12
    truth = 1 - front["x"] ** 2
    np.testing.assert_allclose(front["other"], truth, atol=2e-3)
    np.testing.assert_allclose(front["w"], front["x"], atol=0.01)
    np.testing.assert_allclose(front["objective"].iloc[[0, -1]], [0, 1], atol=1e-4)
    assert np.ptp(spacings(front)) < 0.2 * spacings(front).mean()
    assert ((front["other_lower"] <= truth) & (truth <= front["other_upper"])).mean() > 0.8
    # A truth in 90% intervals is nearer than a quarter of the way to the end one time in three.
    assert reach_needed(truth, *front[figures[3:]].to_numpy().T).max() > 0.25
    assert front["objective_lower"].equals(front["objective_upper"])


@pytest.mark.slow
def test_a_limit_that_binds_along_it_and_a_goal_that_is_maximised(concave):
    gain = Mean(maximize=True, response=lambda r: -r[0])
    apart = Constraint(Cost(lambda setting: setting["x"] - setting["w"]), lower=0.2)
    front = concave.trade_off(gain, PRICE, [apart], n_settings=5)
    np.testing.assert_allclose(front["objective"], front["x"] ** 2 - 1.04, atol=2e-3)
    np.testing.assert_allclose(front["x"].iloc[[0, -1]], [1, 0.2], atol=1e-3)
    assert (front["x"] - front["w"] >= 0.2).all()


@pytest.mark.slow
def test_a_front_in_two_pieces_skips_what_is_dominated():
    def wear(x):
        return 1 - x - np.sin(12 * x) / 4

    model = fitted([Control("x", 0, 1), Z], lambda r: wear(r["x"]) + r["z"] / 20, 30)
    front, grid = model.trade_off(PRICE, Mean()), np.linspace(0, 1, 2001)
    least_so_far = np.interp(front["x"], grid, np.minimum.accumulate(wear(grid)))
    np.testing.assert_allclose(wear(front["x"]), least_so_far, atol=2e-3)
    assert len(front) == 12
    assert np.isnan(plot.TradeOffDisplay.from_results(front).frontier_.get_xdata()).sum() == 1


@pytest.mark.slow
def test_mass_against_scrap_under_a_limit_on_the_scrap(beam):
    scrap = OutOfSpec(lower=2)
    front = beam.trade_off(PRICE, scrap, [Constraint(scrap, upper=0.1)], n_settings=6)
    np.testing.assert_allclose(front["other"], stats.norm.sf(front["x"] - 2), rtol=0.01)
    assert 0.099 < front["other"].iloc[0] <= 0.1
    assert front["other"].iloc[-1] == pytest.approx(1e-9, rel=0.05)  # all beyond is as good
    assert front["other_upper"].isna().all()  # as the regressor has no posterior


def test_grades_give_each_step_that_is_worth_its_price(beam):
    prices = {0.25: 9, 0.5: 3, 0.75: 4, 1: 1}  # the third is dearer than a better one
    price = Cost(lambda setting: prices[setting["z tolerance"]])
    options = {"tolerances": [Control("z", levels=list(prices))], "fixed": {"x": 5}}
    front = beam.trade_off(price, Variance(), **options)
    assert front["z tolerance"].tolist() == [1, 0.5, 0.25]
    np.testing.assert_allclose(beam.evaluate(front)["std"] ** 2, front["other"])


@pytest.mark.slow
def test_blends_with_steps_in_a_region():
    factors = [Mixture(dict.fromkeys("abc", (0, 1))), Control("other", 0, 40, step=1), Z]
    model = fitted(
        factors,
        lambda r: r["a"] + 2 * r["b"] + r["other"] / 40 + r["z"],
        regressor=LinearRegression(),
    )
    price = Cost(lambda setting: setting["a"] + 4 * setting["b"])
    front = model.trade_off(price, Mean(True), n_settings=5, feasible=lambda s: s["other"] <= 20)
    assert (front["other"] == 20).all()
    exact = np.interp(front["objective"], [0, 1, 4], [0.5, 1.5, 2.5])
    np.testing.assert_allclose(front["other_"], exact, atol=1e-3)
    np.testing.assert_allclose(front[list("abc")].sum(axis=1), 1)


@pytest.mark.slow
def test_a_confidence_holds_at_every_setting_and_its_lack_warns():
    model = fitted(FACTORS, lambda r: np.sin(3 * r["x"] * r["w"]) + r["x"] + r["z"] / 50, 11)
    goals = PRICE, Cost(lambda setting: setting["w"])
    with pytest.warns(UserWarning, match="may well be missed along the front"):
        model.trade_off(*goals, [Constraint(Mean(), lower=1.2, confidence=None)], n_settings=3)
    sure = [Constraint(Mean(), lower=1.2, confidence=0.9)]
    for setting in model.trade_off(*goals, sure, n_settings=3)[["x", "w"]].to_dict("records"):
        probability = model.optimize(PRICE, sure, fixed=setting).constraint_intervals["probability"]
        assert 0.9 <= probability.item() < 0.92


@pytest.mark.slow
def test_it_keeps_away_from_failed_runs():
    def simulator(run):
        return (1 - run["x"] + run["z"] / 10).where(run["x"] < 0.7)

    model = fitted([Control("x", 0, 1), Z], simulator, on_missing="drop")
    with pytest.warns(UserWarning, match="Runs failed near row 3 of the front"):
        assert 0.55 < model.trade_off(PRICE, Mean(), n_settings=4)["x"].max() < 0.7


@pytest.mark.slow
def test_goals_that_do_not_conflict(concave):
    assert len(concave.trade_off(Mean(), MeanStd(1))) == 1
    cheapest = concave.trade_off(PRICE, Variance(), n_settings=3)  # which is the same everywhere
    assert len(cheapest) == 1


@pytest.mark.slow
def test_an_empty_front_warns_and_wrong_arguments_are_named(beam):
    with pytest.warns(UserWarning, match="No setting meets the constraints"):
        front = beam.trade_off(PRICE, Mean(True), [Constraint(Mean(), lower=20)])
    assert front.shape == (0, 7)
    with pytest.raises(ValueError, match="The front is empty"):
        plot.TradeOffDisplay.from_results(front)
    with pytest.raises(ValueError, match="n_settings is 1, but a front takes from 2"):
        beam.trade_off(PRICE, Mean(), n_settings=1)
    with pytest.raises(TypeError, match="other must be one objective"):
        beam.trade_off(PRICE, [Constraint(Mean(), lower=2)])
    with pytest.raises(ValueError, match="both objective and other"):
        plot.TradeOffDisplay.from_estimator(beam, objective=PRICE)


@pytest.mark.slow
def test_the_display_draws_a_front_with_its_intervals_and_a_chosen_setting(concave):
    options = {"objective": PRICE, "other": Mean(), "names": [r"$\p$", "wear"]}
    display = plot.TradeOffDisplay.from_estimator(concave, {"x": 0.5, "w": 0}, **options)
    display.figure_.canvas.draw()
    x, y = display.frontier_.get_data()
    np.testing.assert_allclose(y, 1 - x**2, atol=2e-3)
    np.testing.assert_allclose(display.markers_.get_offsets(), [[0.5, 1]], atol=2e-3)
    bars = np.array(display.bars_.lines[2][1].get_segments())[..., 1]
    np.testing.assert_allclose(bars, display.table[["other_lower", "other_upper"]])
    assert display.ax_.get_xlabel() == r"$\p$"


@pytest.mark.slow
def test_the_line_of_least_spread_is_found_where_no_sample_lies():
    factors = [*(Control(name, 0, 1) for name in "xabcd"), Z]

    def simulator(run):
        spread = 1 + np.sin(3 * run["x"]) / 2 + run[list("abcd")].sum(axis=1)
        return run["x"] + spread * run["z"] / 10

    display = plot.TradeOffDisplay.from_estimator(fitted(factors, simulator, 90))
    mean, std = display.frontier_.get_data()
    np.testing.assert_allclose(std, (1 + np.sin(3 * mean) / 2) / 10, rtol=0.03)
    np.testing.assert_allclose(mean[[0, -1]], [0, 1], atol=0.015)


@pytest.mark.slow
def test_a_goal_that_falls_over_decades_is_followed_to_its_best():
    model = fitted(
        [Control("x", 1, 20, log=True), Z], lambda r: 1000 / r["x"] ** 3 * (1 + r["z"] / 20)
    )
    front = model.trade_off(Cost(lambda setting: setting["x"] ** 2), Variance(), plug_in=True)
    np.testing.assert_allclose(front["x"].iloc[[0, -1]], [1, 20], rtol=1e-6)
    assert len(front) == 12
    assert spacings(front).max() < 2 * spacings(front).min()


def test_with_every_control_held_there_is_one_row(beam):
    assert beam.trade_off(PRICE, Mean(True), fixed={"x": 2})["other"].item() == pytest.approx(2)
