"""Responses that are clipped, pass or fail, jump, hold codes or have known errors."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression

from skrobust import (
    Campaign,
    Control,
    Noise,
    ResponseRange,
    RobustDesign,
    RobustGPEvaluator,
    RobustSearch,
    load,
    read_runs,
    save,
    write_runs,
)
from skrobust.exceptions import RobustWarning
from skrobust.objectives import Constraint, Cost, Mean, OutOfSpec, Quantile
from skrobust.plot import CurveDisplay, EffectsDisplay, LeaveOneOutDisplay

FACTORS = [Control("x", 0, 1), Control("w", 0, 1), Noise("z", stats.norm())]
X = RobustDesign(FACTORS, n_runs=40, random_state=0).generate()
NEW = RobustDesign(FACTORS, n_runs=100, random_state=1).generate()
Z = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
TIMES = np.linspace(0, 1, 16)
PRICE = Cost(lambda setting: setting["x"] + setting["w"])


def bowl(r):
    return 4 * (r["x"] - 0.6 + 0.05 * r["z"]) ** 2 + 3 * (r["w"] - 0.3) ** 2


def floor(r):
    return np.maximum(0.1, bowl(r) - 0.5)


def percent(r):
    return np.clip(250 * (r["x"] + 0.5 * r["w"] + 0.05 * r["z"] - 0.6), 0, 100)


def passes(r):
    return r["x"] + 0.5 * r["w"] + 0.15 * r["z"] > 0.6


def cliff(r):
    v = r["x"] + 0.02 * r["z"]
    return 1 + (r["w"] - 0.5) ** 2 + np.where(v > 0.7, 2, 2 * (0.7 - v))


def coded(r, code=-1):
    return np.where(
        r["x"] > 0.67, code, 2 + (r["x"] - 0.3) ** 2 + (r["w"] - 0.5) ** 2 + r["z"] / 50
    )


def sampled(runs, seed=0):
    rng = np.random.default_rng(seed)
    errors = 0.02 * 50 ** rng.random(len(runs))
    return (bowl(runs) + errors * rng.normal(size=len(runs))).to_numpy(), errors


def parts(simulator, setting):
    return simulator({"x": setting["x"], "w": setting["w"], "z": Z})


def fitted(y, runs=X, y_std=None, **options):
    y = y.to_numpy() if isinstance(y, pd.Series) else y
    return RobustGPEvaluator(FACTORS, random_state=0, **options).fit(runs, y, y_std)


def searched(simulator, objective, *limits, n_runs=40, **options):
    options = {"progress": False, "random_state": 0, "constraints": limits} | options
    return RobustSearch(FACTORS, simulator, objective, n_runs=n_runs, **options).fit()


def codes_of(result):
    return {each.code for each in result.diagnostics}


@pytest.mark.parametrize(
    ("simulator", "is_greatest", "end"), [(floor, False, 0.1), (percent, True, 100)]
)
def test_the_best_mean_of_a_clipped_response_is_its_clip(simulator, is_greatest, end):
    model = fitted(simulator(X))
    best = model.optimize(Mean(maximize=is_greatest))
    assert (best.value, parts(simulator, best.setting).mean()) == pytest.approx((end, end))
    assert best.interval == pytest.approx((end, end), abs=1e-4)
    assert "clipped" in codes_of(best)
    assert f"at {end} (in" in str(best)
    np.testing.assert_allclose(model.predict(NEW), simulator(NEW), atol=0.05 * simulator(X).std())


@pytest.mark.slow
def test_no_figure_and_no_band_goes_beyond_the_clip():
    model = fitted(percent(X) + 0)
    goals = {"level": Mean(), "tail": Quantile(0.99)}
    table = model.evaluate(NEW[["x", "w"]][:12], goals, interval=True)
    assert (table.min(axis=None), table.max(axis=None)) == (0, 100)
    limit = Constraint(Quantile(0.05), lower=90)
    best = model.optimize(PRICE, [limit])
    assert 90 <= np.quantile(parts(percent, best.setting), 0.05) < 90.5
    effects = EffectsDisplay.from_estimator(model, best)
    bands = [x.vertices[:, 1] for own in effects.axes_[0, 0].collections for x in own.get_paths()]
    bars = LeaveOneOutDisplay.from_estimator(model).points_.lines[2][0].get_segments()
    for heights in (np.concatenate(bands), np.array(bars)[..., 1]):
        assert (heights.min(), heights.max()) == pytest.approx((0, 100))


@pytest.mark.parametrize(
    ("limit", "expected"),
    [({"upper": 0}, 0.5), ({"lower": 0}, 0), ({"upper": 100}, 0), ({"lower": 101}, 1)],
)
def test_a_limit_on_the_clip_or_beyond_it_has_its_share(limit, expected):
    share = fitted(percent(X)).evaluate({"x": 0.4, "w": 0.4}, OutOfSpec(**limit))["objective"]
    assert share.item() == pytest.approx(expected, abs=0.005)


@pytest.mark.slow
def test_scatter_is_clipped_with_the_response():
    def reading(r, errors):
        return np.maximum(0.1, r["x"] - r["w"] + 0.1 * errors)

    runs = RobustDesign(FACTORS, n_runs=150, random_state=0).generate()
    model = fitted(reading(runs, np.random.default_rng(0).normal(size=150)), runs)
    truth = reading(setting := {"x": 0.6, "w": 0.5}, Z)
    found = model.evaluate(setting).iloc[0].tolist()
    assert found == pytest.approx([truth.mean(), truth.std()], abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize(
    "limit", [Constraint(Mean(), lower=0.95), Constraint(OutOfSpec(lower=1), upper=0.05)]
)
def test_a_search_keeps_a_limit_on_a_pass_rate_at_nearly_the_least_cost(limit):
    best = searched(passes, PRICE, limit).result_
    assert best.feasible
    assert parts(passes, best.setting).mean() >= 0.95
    assert best.setting.sum() < 0.847 + 0.02
    assert "pass_or_fail" in codes_of(best)


def test_any_two_values_are_a_pass_and_a_fail():
    model = fitted(np.where(passes(X), 7.0, 3.0))
    table = model.evaluate({"x": [0.1, 0.5, 0.9], "w": [0.2] * 3}, Mean(), interval=True)
    truths = 3 + 4 * stats.norm.cdf((np.array([0.1, 0.5, 0.9]) - 0.5) / 0.15)
    assert (table["objective_lower"] <= truths).all()
    assert (truths <= table["objective_upper"]).all()
    np.testing.assert_allclose(table["objective"], truths, atol=0.5)
    assert set(model.predict(NEW)) == {3, 7}


@pytest.mark.slow
def test_a_pass_by_chance_has_its_rate():
    runs = RobustDesign(FACTORS, n_runs=300, random_state=0).generate()
    y = runs["x"] + 0.3 * np.random.default_rng(0).normal(size=300) > 0.5
    rates = fitted(y, runs).evaluate({"x": [0.2, 0.8], "w": [0.5, 0.5]})["mean"]
    np.testing.assert_allclose(rates, stats.norm.cdf([-1, 1]), atol=0.07)


def test_runs_that_all_pass_show_about_what_their_count_does():
    model = fitted(np.ones(40, bool))
    with pytest.warns(RobustWarning, match="All 40 runs gave 1"):
        table = model.evaluate({"x": 0.5, "w": 0.5}, Mean(), interval=True)
    assert 0.05 ** (1 / 40) - 0.05 < table["objective_lower"].item() < 0.99
    with pytest.warns(RobustWarning, match="No setting meets"):
        assert not model.optimize(PRICE, [Constraint(Mean(), lower=0.995)]).feasible


@pytest.mark.slow
def test_a_search_whose_first_runs_all_fail_finds_those_that_pass():
    def rare(r):
        return r["x"] + r["w"] + 0.03 * r["z"] > 1.85

    search = searched(rare, Mean(maximize=True), n_runs=24, n_initial_runs=10)
    assert not search.y_[:10].any()
    assert parts(rare, search.result_.setting).mean() > 0.99


def test_each_side_of_a_jump_is_predicted():
    model, is_clear = fitted(cliff(X)), (NEW["x"] - 0.7).abs() > 0.1
    np.testing.assert_allclose(model.predict(NEW[is_clear]), cliff(NEW[is_clear]), atol=0.005)
    table = model.evaluate({"x": [0.3, 0.68], "w": [0.5, 0.5]}, interval=True)
    far, near = table["mean_upper"] - table["mean_lower"]
    assert far < 0.01 < 0.5 < near


@pytest.mark.slow
def test_a_search_finds_the_edge_of_a_cliff_by_runs_on_it():
    search = searched(cliff, Mean())
    best, truth = search.result_, parts(cliff, search.result_.setting).mean()
    assert truth < 1.113 + 0.005
    assert best.interval[0] <= truth <= best.interval[1] < best.interval[0] + 0.05
    assert ((search.X_["x"] + 0.02 * search.X_["z"] - 0.7)[20:].abs() < 0.03).mean() > 0.5


@pytest.mark.slow
def test_runs_on_a_wrong_branch_are_named_at_the_first_step(capsys):
    campaign = Campaign(FACTORS, Mean(), n_runs=72, random_state=0)
    runs = campaign.ask()
    is_wrong = np.arange(len(runs)) % 7 < 2
    campaign.tell(runs, (2 + bowl(runs)).to_numpy() * np.where(is_wrong, 0.6, 1))
    campaign.ask()
    said = capsys.readouterr().out
    assert f"two groups, and cannot tell what decides which: {is_wrong.sum()} runs" in said
    assert "rows 0, 1, 7, 8, 14, 15" in said
    assert not len(campaign.outliers_)


@pytest.mark.parametrize("code", [-1, -999, 9999, 1e30])
def test_a_code_is_a_failure_and_the_result_says_so(code):
    model = fitted(coded(X, code))
    best = model.optimize(Mean())
    assert best.value == pytest.approx(2, abs=1e-3)
    assert list(model.outliers_) == list(X.index[X["x"] > 0.67])
    assert "failure_codes" in codes_of(best)


@pytest.mark.slow
def test_a_value_that_may_be_real_is_asked_about_until_it_is_declared():
    with pytest.warns(RobustWarning, match="exactly 0.*real, or a code"):
        assert fitted(coded(X, 0)).optimize(Mean()).value == pytest.approx(0, abs=1e-3)
    for codes, expected in (([0], 2), ([], 0)):
        model = fitted(coded(X, 0), responses=[ResponseRange(failure_codes=codes)])
        assert model.optimize(Mean()).value == pytest.approx(expected, abs=1e-3)


def test_declared_bounds_hold_where_no_run_shows_them():
    model = fitted({"gap": X["x"] + 0.001}, responses=[ResponseRange("gap", low=0)])
    assert model.predict([[-0.1, 0.5, 0], [0.5, 0.5, 0]]) == pytest.approx([0, 0.501], abs=1e-3)


def test_another_regressor_is_clipped_too():
    predicted = fitted(percent(X), regressor=LinearRegression()).predict(NEW)
    assert (predicted.min(), predicted.max()) == (0, 100)


@pytest.mark.parametrize(
    "smooth",
    [
        lambda r: bowl(r).round(1),
        lambda r: np.abs(r["x"] - 0.5) + r["w"],
        lambda r: np.maximum(3 * r["x"], 1 + r["w"] + r["z"] / 9),
        lambda r: np.exp(6 * r["x"] * r["w"] + r["z"] / 2),
        lambda r: np.sin(7 * r["x"]) * np.cos(5 * r["w"]) + r["z"] / 9,
        lambda r: r["x"] + np.random.default_rng(0).normal(size=len(r)) / 4,
    ],
)
def test_rounding_kinks_steepness_and_scatter_are_none_of_these(smooth):
    assert all(each.is_smooth for each in fitted(smooth(X))._fit.models.values())


def test_ties_at_one_value_of_a_factor_are_no_floor():
    runs = X.assign(x=(3 * X["x"]).round() / 3)
    assert fitted(runs["x"] * (1 + runs["w"]), runs)._fit.models[0].is_smooth


@pytest.mark.filterwarnings("ignore:Poor fit")  # of the model that is not told them
def test_known_errors_weight_the_runs_and_are_no_part_of_the_spread():
    y, errors = sampled(X)
    weighted, plain = fitted(y, y_std=errors), fitted(y, scatter="smooth")
    misses = [np.std(each.predict(NEW) - bowl(NEW)) for each in (weighted, plain)]
    assert misses[0] < misses[1] / 3
    setting = {"x": 0.2, "w": 0.3}
    assert weighted.evaluate(setting)["std"].item() == pytest.approx(
        parts(bowl, setting).std(), 0.2
    )


@pytest.mark.slow
def test_scatter_beyond_the_known_errors_still_counts():
    runs = RobustDesign(FACTORS, n_runs=200, random_state=0).generate()
    y = runs["x"] + np.hypot(0.1, 0.2) * np.random.default_rng(0).normal(size=200)
    found = fitted(y, runs, y_std=0.1).evaluate({"x": 0.5, "w": 0.5})["std"].item()
    assert found == pytest.approx(0.2, rel=0.12)


def test_errors_come_alike_as_an_argument_a_column_and_a_sheet(tmp_path):
    y, errors = sampled(X)
    expected = fitted(y, y_std=errors).predict(NEW)
    X.assign(**{"load": y, "Load Std Error (N)": errors}).to_csv(tmp_path / "runs.csv", index=False)
    for runs, table in [
        (X, {"load": y, "load_stderr": errors}),
        (X, {"load": y, "y_std": errors}),
        read_runs(tmp_path / "runs.csv", FACTORS),
        read_runs(tmp_path / "runs.csv", FACTORS, responses="load"),
    ]:
        np.testing.assert_allclose(fitted(table, runs).predict(NEW), expected, atol=1e-6)


@pytest.mark.slow
def test_a_simulators_errors_reach_the_search_and_its_journal(tmp_path):
    def simulator(run):
        rng = np.random.default_rng(int(1e9 * run["x"] + 1e6 * abs(run["z"])))
        error = 0.02 * 50 ** rng.random()
        return {"load": bowl(run) + error * rng.normal(), "load_stderr": error}

    first, again = (searched(simulator, Mean(), journal=tmp_path / "j.jsonl") for _ in range(2))
    assert parts(bowl, first.result_.setting).mean() < 0.01 + 0.005
    assert list(first.y_) == ["load", "load_stderr"]
    assert again.result_.value == pytest.approx(first.result_.value)


def test_a_campaign_keeps_its_errors_and_takes_better_ones(tmp_path):
    campaign = Campaign(FACTORS, Mean(), n_runs=40, progress=False, random_state=0)
    runs = campaign.ask()
    y, errors = sampled(runs)
    campaign.tell(runs, y, errors)
    before = campaign.model_.predict(NEW)
    save(campaign, tmp_path / "study.json")
    loaded = load(tmp_path / "study.json")
    np.testing.assert_array_equal(loaded.y_["y_std"], errors)
    np.testing.assert_allclose(fitted(loaded.y_, loaded.X_).predict(NEW), before, atol=0.01)
    with pytest.raises(ValueError, match="Run 0 already has the standard error"):
        loaded.tell(runs, y, y_std=0.001)
    loaded.tell(runs, y, y_std=0.001, replace=True)
    assert np.abs(loaded.model_.predict(NEW) - before).max() > 0.1


def ramp(r):
    return np.multiply.outer(np.asarray(1 + r["x"] + r["z"] / 10), TIMES)


@pytest.mark.slow
def test_a_long_curve_is_clipped_jumps_and_fails_as_a_whole():
    clipped = fitted({"rise": ramp(X).clip(max=1.2)})
    assert clipped.predict(NEW).max() == 1.2
    band = CurveDisplay.from_estimator(clipped, {"x": 0.3, "w": 0.5}).band_.get_paths()[0]
    assert band.vertices[:, 1].max() == 1.2
    is_clear = (NEW["w"] - 0.6).abs() > 0.1
    steps = [np.outer(each["w"] > 0.6, 1 - TIMES**2) for each in (X, NEW[is_clear])]
    jumping = fitted({"rise": ramp(X) + steps[0]}).predict(NEW[is_clear])
    np.testing.assert_allclose(jumping, ramp(NEW[is_clear]) + steps[1], atol=0.01)
    assert fitted({"rise": ramp(X)[:, ::3].clip(max=1.6)}).predict(2 * NEW).max() == 1.6
    failing = fitted({"rise": np.where(X[["w"]] > 0.8, -1, ramp(X))})
    assert list(failing.outliers_) == list(X.index[X["w"] > 0.8])


@pytest.mark.slow
def test_runs_that_all_pass_confirm_a_rate_without_making_it_certain():
    model, setting = fitted(passes(X)), {"x": 0.8, "w": 0.3}
    runs = model.sample_runs(setting, 20, random_state=0)
    found = model.confirm(setting, runs, passes(runs), Mean())
    assert found.agrees
    assert found.interval[0] < parts(passes, setting).mean() < found.interval[1] <= 1
    assert not model.confirm(setting, runs, runs["z"] > 0, Mean()).agrees


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"y_std": np.where(X.index == 7, -0.1, 0.1)}, "y_std is -0.1 in row 7"),
        ({"y_std": np.ones(39)}, "39 rows but y has 40: it has none for row 39"),
        ({"y_std": np.ones((40, 2))}, r"2 value\(s\) in row 0.*but y has 1"),
        ({"y_std": pd.Series("low", X.index)}, "y_std.*row 0"),
        ({"responses": [ResponseRange(high=np.sort(bowl(X))[-2])]}, f"in row {bowl(X).idxmax()},"),
    ],
)
def test_bad_input_names_its_row(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fitted(bowl(X), **given)


@pytest.mark.parametrize("words", [(True, False), ("yes", "No"), ("PASS", "fail")])
@pytest.mark.parametrize(
    ("name", "title", "asked"), [("a.csv", "safe", None), ("a.xlsx", "ok", "ok")]
)
def test_a_sheet_may_say_pass_or_fail_in_words(tmp_path, words, name, title, asked):
    write_runs(X.assign(**{title: np.where(passes(X), *words)}), tmp_path / name)
    y = read_runs(tmp_path / name, FACTORS, responses=asked)[1]
    np.testing.assert_array_equal(y[title], passes(X))
    assert not y.attrs["failures"]


@pytest.mark.parametrize("huge", [1e3, 1e9, 1e200])
def test_a_huge_error_switches_its_run_off(huge):
    y = bowl(X) + 0.05 * np.random.default_rng(0).normal(size=40)
    models = fitted(y, y_std=np.append(huge, [0.05] * 39)), fitted(y[1:], X[1:], 0.05)
    found, expected = (x.evaluate({"x": 0.2, "w": 0.5}, interval=True).iloc[0, :3] for x in models)
    np.testing.assert_allclose(found, expected, atol=0.01)


def test_the_effect_of_a_label_is_no_jump():
    factors = [Control("metal", levels=list("abcd")), *FACTORS]
    runs = RobustDesign(factors, n_runs=24, random_state=0).generate()
    y = bowl(runs) + 5 * (runs["metal"] == "c")
    (model,) = RobustGPEvaluator(factors, random_state=0).fit(runs, y)._fit.models.values()
    assert model.is_smooth


def test_a_wrong_declaration_is_refused():
    with pytest.raises(ValueError, match="declares 'lod', but y has"):
        fitted({"load": bowl(X)}, responses=[ResponseRange("lod", 0)])
    with pytest.raises(ValueError, match="not below its high"):
        ResponseRange("load", 1, 0)
    with pytest.raises(TypeError, match="list of ResponseRange"):
        Campaign(FACTORS, Mean(), n_runs=20, responses={"load": (0, 1)})
    with pytest.raises(TypeError, match="Only Kriging"):
        fitted(bowl(X), y_std=0.1, regressor=LinearRegression())
    campaign = Campaign(FACTORS, Mean(), n_runs=20, responses=[ResponseRange(low=0)])
    with pytest.raises(ValueError, match=r"outside its declared bounds.*row 2,"):
        campaign.tell(campaign.ask(3), [1, 0, -2])
    assert not len(campaign.X_)
