import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skrobust import (
    Campaign,
    Condition,
    Control,
    CrossArray,
    JitteredCrossArray,
    MaxProLHD,
    Noise,
    OptimalDesign,
    RobustDesign,
    RobustGPEvaluator,
    RobustSearch,
    load,
    make_report,
    save,
)
from skrobust.exceptions import RobustWarning
from skrobust.objectives import (
    AnyOutOfSpec,
    Constraint,
    Cost,
    Mean,
    MeanStd,
    NominalTheBest,
    Objective,
    OutOfSpec,
    Quantile,
)
from skrobust.plot import DistributionDisplay, EffectsDisplay
from skrobust.problems import Problem
from tests.conditions.helpers import fitted, results, value

NORMAL = stats.norm()
RANGE = [Control("x", 0, 1), Noise("z", NORMAL), Condition("T", -1, 1)]
LOADS = {"brake": (2, 0), "idle": (0.5, 0.5), "tow": (0, 1)}
CASES = [Control("x", 0, 1), Noise("z", NORMAL), Condition("case", levels=list(LOADS))]


def bowed(X):
    """The mean of `bow` is greatest at T = x / 2, where it is x^2 / 4, and least at T = -1."""
    return {"bow": X["x"] * X["T"] - X["T"] ** 2 + 0.1 * X["z"], "tilt": X["z"] * X["T"] + X["x"]}


def loaded(X):
    along, across = np.array([LOADS[each] for each in np.atleast_1d(X["case"])]).T
    return (along * X["x"] + across * (1 - X["x"]) + 0.05 * X["z"]) * 1


@pytest.fixture(scope="module")
def over_a_range():
    return fitted(RANGE, bowed)


@pytest.fixture(scope="module")
def over_cases():
    return fitted(CASES, loaded)


def test_the_worst_condition_may_lie_inside_a_range(over_a_range):
    table = over_a_range.evaluate({"x": [0.3, 0.9]}, Mean(response="bow"))
    np.testing.assert_allclose(table["objective"], [0.0225, 0.2025], rtol=0.02)
    np.testing.assert_allclose(table["T"], [0.15, 0.45], atol=0.01)
    least = value(over_a_range, 0.9, Mean(maximize=True, response="bow"))
    assert least == pytest.approx(-1.9, rel=0.002)
    tail = value(over_a_range, 0.9, Quantile(0.999, response="bow"))
    assert tail == pytest.approx(0.2025 + 0.1 * NORMAL.ppf(0.999), rel=0.02)


def test_at_holds_a_condition_for_any_objective(over_a_range):
    class Own(Objective):
        def reduce(self, responses, weights):
            return responses @ weights

    for kind in (Mean, Own):
        held = kind(response="bow", at={"T": -0.5})
        assert value(over_a_range, 0.8, held) == pytest.approx(-0.65, rel=0.002)


def test_a_part_fails_if_it_is_out_at_any_condition(over_a_range):
    # Half of those that fail do so hot, and the others cold.
    anywhere, hot = (OutOfSpec(upper=3.5, response="tilt", at=x) for x in (None, {"T": 1}))
    assert value(over_a_range, 0.5, hot) == pytest.approx(NORMAL.sf(3), rel=0.05)
    assert value(over_a_range, 0.5, anywhere) == pytest.approx(2 * NORMAL.sf(3), rel=0.05)
    inside = value(over_a_range, 0.9, OutOfSpec(upper=0.5, response="bow"))
    assert inside == pytest.approx(NORMAL.sf(2.975), rel=0.1)
    cold = OutOfSpec(upper=2.5, response="tilt", at={"T": -1})
    both = value(over_a_range, 0.5, AnyOutOfSpec([hot, cold]))
    assert both == pytest.approx(NORMAL.sf(3) + NORMAL.sf(2), rel=0.05)


def test_discrete_noise_fails_at_any_condition_too():
    factors = [RANGE[0], Noise("z", levels=[-2, 0, 1, 2], weights=[1, 4, 3, 2]), RANGE[2]]
    model = fitted(factors, lambda X: bowed(X)["tilt"])
    assert value(model, 0.2, OutOfSpec(upper=1.7)) == pytest.approx(0.3)
    best = model.optimize(Cost(lambda s: -s["x"]), [Constraint(OutOfSpec(upper=1.7), upper=0.35)])
    assert best.setting["x"] == pytest.approx(0.7, abs=0.014)


def test_the_optimum_lies_where_two_load_cases_tie(over_cases):
    best = over_cases.optimize(Mean())  # max(2 x, 0.5, 1 - x) is least at x = 1/3
    assert best.setting["x"] == pytest.approx(1 / 3, rel=0.005)
    assert best.interval[0] <= 2 / 3 * 1.001 <= best.interval[1] * 1.002
    assert best.worst_conditions["case"].item() in ("brake", "tow")


def test_each_side_of_a_limit_has_its_own_worst_condition(over_cases):
    best = over_cases.optimize(Cost(lambda s: -s["x"]), [Constraint(Mean(), 0.45, 1.5)])
    assert best.setting["x"] == pytest.approx(0.55, rel=0.005)  # where towing falls to 0.45
    assert best.verdicts == ["met"]
    assert best.constraints["value"].item() == pytest.approx(0.45, rel=0.005)
    assert best.worst_conditions["case"].tolist() == ["tow", "brake"]
    assert "worst at case = tow" in str(best)


def test_intervals_hold_over_conditions_from_few_runs():
    def wavy(X):
        return np.sin(3 * X["x"] + 2 * X["T"]) + 0.3 * X["z"] * np.exp(X["T"] / 2)

    T = np.linspace(-1, 1, 2001)
    truths = np.array([(np.sin(3 * x + 2 * T) + 0.6 * np.exp(T / 2)).max() for x in (0.1, 0.9)])
    held, widths = [], []
    for seed in range(12):
        table = fitted(RANGE, wavy, 26, seed).evaluate([0.1, 0.9], MeanStd(2), interval=True)
        low, high = table["objective_lower"], table["objective_upper"]
        held, widths = [*held, *((low <= truths) & (truths <= high))], [*widths, *(high - low)]
    assert np.mean(held) >= 0.8
    assert np.median(widths) < 0.6


@pytest.mark.parametrize(
    "kind", [RobustDesign, JitteredCrossArray, CrossArray, MaxProLHD, OptimalDesign]
)
def test_designs_cover_the_ends_and_the_levels(kind):
    X = kind([*RANGE, CASES[2]], n_runs=24, random_state=0).generate()
    assert (X["T"].min(), X["T"].max()) == (-1, 1)
    assert set(X["case"]) == set(LOADS)


def test_a_search_runs_the_load_case_that_decides():
    def simulator(run):
        size = {"brake": 1.0, "idle": 0.2, "tow": 0.3}[run["case"]]
        return size * np.exp(-2 * run["x"] + 0.3 * run["z"]) * (1 + 0.1 * np.sin(9 * run["x"]))

    limit = Constraint(MeanStd(2), upper=0.5)
    options = {"constraints": [limit], "n_runs": 30, "random_state": 0}
    search = RobustSearch(CASES, simulator, Cost(sum), **options).fit()
    assert (search.X_["case"][15:] == "brake").mean() > 0.6
    x, z = search.result_.setting["x"], stats.lognorm(0.3)
    true = simulator({"case": "brake", "x": x, "z": 0}) * (z.mean() + 2 * z.std())
    assert 0.48 < true <= 0.5


def test_confirm_checks_the_worst_case_on_the_side_of_its_limit(over_cases):
    limit = Constraint(Mean(), lower=0.45)
    best = over_cases.optimize(Cost(lambda s: -s["x"]), [limit])
    X = over_cases.sample_runs(best, 24, random_state=0)
    assert (X["case"] == "tow").sum() >= 16
    assert set(X["case"]) == set(LOADS)
    assert over_cases.confirm(best, X, loaded(X), limit.objective).agrees
    found = over_cases.confirm(best, X, loaded(X) - 0.1 * (X["case"] == "tow"), limit.objective)
    assert not found.agrees
    assert found.value == pytest.approx(0.35, abs=0.005)
    assert set(over_cases.sample_runs(best, 5, at={"case": "idle"})["case"]) == {"idle"}


def test_contributions_are_taken_where_the_variance_is_greatest():
    factors = [*RANGE, Noise("w", NORMAL)]
    model = fitted(factors, lambda X: X["x"] + (1 + X["T"]) * X["z"] + X["w"])
    table = model.contributions(0.5)
    assert table.attrs["at"] == {"T": 1}
    np.testing.assert_allclose(table["total"], [0.8, 0.2], atol=0.01)
    np.testing.assert_allclose(model.contributions(0.5, at={"T": 0})["total"], 0.5, atol=0.01)


def test_plots_and_the_report_name_their_conditions(over_a_range):
    limit = Constraint(OutOfSpec(lower=-2, response="bow"), upper=0.01)
    best = over_a_range.optimize(Cost(lambda s: -s["x"]), [limit])
    shown = DistributionDisplay.from_estimator(over_a_range, best, response="bow")
    assert shown.name == "bow at T = -1"
    assert shown.responses @ shown.weights == pytest.approx(-2 + 0.2326, abs=0.01)
    assert shown.shares == pytest.approx(0.01, rel=0.05)
    effects = EffectsDisplay.from_estimator(over_a_range, best, response="bow").curves["x"]
    np.testing.assert_allclose(effects["mean"], -1 - effects.index, atol=0.01)
    html = make_report(over_a_range, best).html
    assert "worst at T = -1" in html
    assert "does not follow conditions" in html


def test_a_campaign_is_saved_with_its_conditions(tmp_path):
    goal = NominalTheBest(0, response="bow")
    limits = [Constraint(Mean(response="tilt", at={"T": 0.5}), lower=0.2)]
    campaign = Campaign(RANGE, goal, constraints=limits, n_runs=24, random_state=0)
    campaign.tell(X := campaign.ask(), results(bowed, X))
    save(campaign, tmp_path / "study.json")
    for other in (load(tmp_path / "study.json"), pickle.loads(pickle.dumps(campaign))):
        assert (other.factors, other.constraints) == (RANGE, limits)
        pd.testing.assert_series_equal(other.result().setting, campaign.result().setting, atol=1e-3)


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ({"t": 0}, r"at names 't', which is no factor. Choose among \['T'\]"),
        ({"z": 0}, "'z', which is no condition"),
        ({"T": 25}, r"at\['T'\] is 25, outside its range"),
    ],
)
def test_a_wrong_at_is_refused_before_any_run(at, message):
    with pytest.raises(ValueError, match=message):
        RobustSearch(RANGE, pytest.fail, Mean(at=at), n_runs=20).fit()


def test_other_slips_are_named(over_cases, toy_model):
    with pytest.raises(ValueError, match=r"Give one of the levels \['brake'"):
        over_cases.evaluate(0.5, Mean(at={"case": "Brake"}))
    with pytest.raises(ValueError, match="values for the condition 'case'"):
        over_cases.evaluate({"x": 0.5, "case": "tow"})
    with pytest.raises(ValueError, match="holds with at="):
        over_cases.optimize(Mean(), fixed={"case": "tow"})
    with pytest.raises(ValueError, match="Declare it with Condition"):
        toy_model.optimize(Mean(at={"T": 25}))
    with pytest.raises(TypeError, match="one value for each condition"):
        Mean(at={"T": [0, 1]})
    with pytest.raises(ValueError, match=r"Condition 'T': low .* Swap"):
        Condition("T", 125, -40)


def test_the_answer_keeps_from_where_one_load_case_fails():
    X = RobustDesign(CASES, n_runs=90, random_state=0).generate()
    y = (0.05 * X["z"] - X["x"]).mask((X["case"] == "tow") & (X["x"] > 0.6))
    model = RobustGPEvaluator(CASES, on_missing="drop", random_state=0).fit(X, y)
    with pytest.warns(RobustWarning, match="held back by failed runs"):
        assert 0.4 < model.optimize(Mean()).setting["x"] <= 0.6


@pytest.mark.parametrize("count", [3, 5])
def test_the_solver_finds_a_corner_that_no_single_condition_points_to(count):
    def saddle(X):
        corner = X["c0"] * X["c1"] + 0.2 * X["c0"] - 0.3 * X["c1"]  # at most 1.1
        return (X["x"] - 0.3) ** 2 + corner + X["c2"] * (X["x"] - 0.5)

    factors = [RANGE[0], *(Condition(f"c{i}", -1, 1) for i in range(count))]
    best = fitted(factors, saddle, 60).optimize(Mean())
    assert (best.setting["x"], best.value) == pytest.approx((0.5, 1.14), abs=0.01)


def test_each_part_has_its_own_worst_direction_of_a_load():
    factors = [*RANGE[:2], Noise("w", NORMAL), Condition("T", 0, 2 * np.pi)]

    def load(run):
        return run["z"] * np.cos(run["T"]) + run["w"] * np.sin(run["T"])

    share = Problem("circle", factors, load, OutOfSpec(upper=3), 1).evaluate(0.5)["objective"]
    assert share.item() == pytest.approx(np.exp(-4.5), rel=0.05)  # Rayleigh's tail
