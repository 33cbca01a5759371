"""With every option at its default, an answer is right, or refused, or says what is not known."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression

from skrobust import (
    Campaign,
    Control,
    CrossArray,
    DesignStudy,
    JitteredCrossArray,
    MaxProLHD,
    Mixture,
    Noise,
    RobustDesign,
    RobustGPEvaluator,
    RobustSearch,
    load,
    problems,
    save,
)
from skrobust.objectives import (
    Constraint,
    Cost,
    Mean,
    NominalTheBest,
    Objective,
    OutOfSpec,
    Quantile,
)
from tests.helpers import slow_except

CONTROLS = [Control("x", 0, 1), Control("w", 0, 1)]
FACTORS = [*CONTROLS, Noise("z", stats.norm())]
CIRCUIT = problems.lr_circuit()
MIDDLE = {"x": 0.5, "w": 0.5}


def design(factors=FACTORS, n_runs=30, seed=0, **options):
    return RobustDesign(factors, n_runs=n_runs, random_state=seed, **options).generate()


def fitted(X, y, factors=FACTORS, **options):
    return RobustGPEvaluator(factors, random_state=0, **options).fit(X, y)


def currents_at(setting):
    """The circuit's current in a million parts."""
    rng = np.random.default_rng(0)
    volts, hertz = rng.normal(100, 3, 10**6), rng.normal(55, 5 / 3, 10**6)
    return volts / np.hypot(setting["R"], 2 * np.pi * hertz * setting["L"])


def never(run):
    raise SystemExit("A run was spent.")


# Limits


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_limit_that_is_called_met_holds(seed):
    X = design(CIRCUIT.factors, 24, seed)
    model = fitted(X, CIRCUIT.simulator(X), CIRCUIT.factors)
    best = model.optimize(Mean(maximize=True), [Constraint(OutOfSpec(upper=11), upper=0.01)])
    currents = currents_at(best.setting)
    assert best.feasible
    assert np.mean(currents > 11) <= 0.01
    assert currents.mean() > 9.5  # the best is 10.28


@pytest.mark.parametrize(
    ("goal", "limits"),
    slow_except(
        [
            (Mean(), [Constraint(OutOfSpec(upper=5), upper=0)]),
            (Mean(), [Constraint(OutOfSpec(upper=5), upper=1e-12)]),
            (Quantile(1 - 1e-12), []),
        ],
        0,
    ),
)
def test_a_probability_that_cannot_be_shown_is_refused_before_any_run(goal, limits):
    X = design()
    with pytest.raises(ValueError, match="no setting can be shown"):
        fitted(X, X["x"] + X["z"]).optimize(goal, limits)
    with pytest.raises(ValueError, match="no setting can be shown"):
        RobustSearch(FACTORS, never, goal, constraints=limits, n_runs=20).fit()


@pytest.mark.slow
def test_bounded_noise_can_keep_a_limit_of_zero():
    factors = [Control("x", 0, 1), Noise("z", stats.uniform(-0.1, 0.2))]
    X = design(factors)
    never_over = Constraint(OutOfSpec(upper=0.7), upper=0)
    best = fitted(X, X["x"] + X["z"], factors).optimize(Mean(maximize=True), [never_over])
    assert 0.59 < best.setting["x"] <= 0.6 + 1e-6


def test_a_regressor_with_no_posterior_keeps_limits_and_calls_them_unchecked():
    X = design()
    model = fitted(X, X["x"] + 0.1 * X["z"], regressor=LinearRegression())
    best = model.optimize(Mean(maximize=True), [Constraint(Quantile(0.975), upper=0.7)])
    assert best.setting["x"] == pytest.approx(0.7 - 0.196, abs=2e-3)
    assert "unchecked" in str(best)
    assert " met " not in str(best)


# Scatter


def scattering(seed):
    rng = np.random.default_rng(seed)
    return lambda run: 10 + 4 * run["w"] + 0.1 * run["z"] + rng.normal(0, 0.5, np.shape(run["w"]))


def kinked(run):
    return abs(run["x"] - 0.4 + 0.05 * run["z"]) + 0.2 * abs(np.sin(40 * run["w"])) + run["w"]


@pytest.mark.parametrize("seed", slow_except(range(3), 0))
@pytest.mark.parametrize("slope", slow_except([0, 100], 0))
def test_scatter_is_counted_however_much_the_controls_move_the_response(seed, slope):
    X = design(n_runs=80, seed=seed)
    y = scattering(seed)(X) + slope * X["x"]
    model = fitted(X, y)
    assert model.evaluate(MIDDLE)["std"].item() == pytest.approx(0.51, rel=0.25)
    assert "scatter" in str(model.optimize(Mean()))
    assert fitted(X, y, scatter="smooth").evaluate(MIDDLE)["std"].item() < 0.25


@pytest.mark.slow
def test_a_row_that_was_entered_twice_does_not_hide_the_scatter():
    X = design(n_runs=80)
    rows = [*range(80), 3]
    model = fitted(X.iloc[rows], scattering(0)(X).iloc[rows])
    assert model.evaluate(MIDDLE)["std"].item() == pytest.approx(0.51, rel=0.25)


@pytest.mark.slow
def test_a_search_repeats_a_run_and_counts_scatter_that_is_real():
    search = RobustSearch(FACTORS, scattering(0), Mean(), n_runs=60, batch_size=10, random_state=0)
    assert search.fit().X_.duplicated().any()
    assert search.result_.std == pytest.approx(0.51, rel=0.3)


@pytest.mark.slow
def test_a_search_repeats_a_run_and_does_not_take_a_rough_response_for_scatter():
    search = RobustSearch(FACTORS, kinked, Mean(), n_runs=60, batch_size=10, random_state=1).fit()
    repeats = np.flatnonzero(search.X_.duplicated())
    assert len(set(repeats // 10)) == 1  # one batch settles it
    assert search.result_.std < 0.06  # the noise alone gives 0.03 to 0.05
    assert "scatter" not in str(search.result_)


# Outliers


@pytest.mark.parametrize("wrong", slow_except([-999, 0, 1e12], 0))
def test_a_wrong_response_is_left_out_kept_in_the_data_and_named(wrong, tmp_path):
    X = design(CIRCUIT.factors, 40)
    y = CIRCUIT.simulator(X)
    y[7] = wrong
    save(fitted(X, y, CIRCUIT.factors), tmp_path / "study.json")
    model = load(tmp_path / "study.json")
    best = model.optimize(NominalTheBest(10))
    assert list(model.outliers_) == [7]
    assert np.mean((currents_at(best.setting) - 10) ** 2) < 0.095  # the least is 0.0899
    assert "row 7, treated as failed" in str(best)
    assert json.loads((tmp_path / "study.json").read_text())["runs"][7]["responses"] == [wrong]


def test_the_centre_of_a_box_behnken_design_is_no_outlier():
    levels = np.array([each for each in np.ndindex(3, 3, 3) if each.count(1) in (1, 3)])
    X = pd.DataFrame(levels * [0.5, 0.5, 2] - [0, 0, 2], columns=["x", "w", "z"])
    y = 100 * (X["x"] - 0.3) ** 2 + 50 * (X["w"] - 0.7) ** 2 + 5 * (X["x"] - 0.5) * X["z"] + 10.1
    model = fitted(X, y)
    assert model.outliers_.empty
    assert model.optimize(Mean()).setting.tolist() == pytest.approx([0.3, 0.7], abs=0.05)


@pytest.mark.filterwarnings("ignore:Poor fit")
def test_the_only_run_of_a_rare_case_is_no_outlier():
    X = design().assign(k=np.arange(30) == 7).astype(float)
    factors = [*FACTORS, Noise("k", levels=[0, 1], weights=[0.97, 0.03])]
    model = fitted(X, X["x"] + 0.1 * X["z"] + 20 * X["k"], factors)
    assert model.evaluate(MIDDLE)["mean"].item() == pytest.approx(0.5 + 0.03 * 20, rel=0.05)


def test_a_blank_that_gives_zero_is_no_outlier():
    X = pd.concat([design(), pd.DataFrame({"x": 0, "w": 0.5, "z": 0}, [30])])
    assert fitted(X, X["x"] / (0.03 + X["x"]) * (2 + X["w"] + 0.1 * X["z"])).outliers_.empty


@pytest.mark.slow
def test_slips_at_different_points_of_a_long_curve_are_all_found():
    X = design(n_runs=40)
    curves = 2 + np.sin(np.outer(X["x"] + 0.1 * X["z"], np.linspace(0.1, 2, 30)))
    curves[4, 17], curves[20, 3] = 0, -999
    assert list(fitted(X, {"c": curves}).outliers_) == [4, 20]


def test_an_outlier_can_be_kept():
    X = design()
    y = (X["x"] + 0.1 * X["z"]).mask(X.index == 7, -999)
    with warnings.catch_warnings(action="ignore"):
        model = fitted(X, y, outliers="keep")
    assert list(model.outliers_) == [7]
    assert model.predict(X.iloc[[7]])[0] < -10


@pytest.mark.slow
def test_every_kind_of_study_leaves_a_wrong_response_out():
    def slipping():
        calls = iter(range(1000))
        return lambda run: -999 if next(calls) == 7 else CIRCUIT.simulator(run)

    goal, options = NominalTheBest(10), {"n_runs": 40, "random_state": 0, "progress": False}
    study = DesignStudy(RobustDesign(CIRCUIT.factors, random_state=0), slipping()).fit()
    search = RobustSearch(CIRCUIT.factors, slipping(), goal, batch_size=10, **options).fit()
    campaign, simulator = Campaign(CIRCUIT.factors, goal, **options), slipping()
    for count in (None, 10, 10):
        X = campaign.ask(count)
        campaign.tell(X, X.apply(simulator, axis=1))
    results = study.model_.optimize(goal), search.result_, campaign.result()
    for each, result in zip((study, search, campaign), results, strict=True):
        assert list(each.outliers_) == [7]
        assert each.y_[7] == -999
        assert np.mean((currents_at(result.setting) - 10) ** 2) < 0.095


# Where the simulator works

FAILURES = {
    "an edge": (lambda r: r["x"] > 0.63, 0.5),
    "a thin edge": (lambda r: r["x"] > 0.95, 0.8),
    "both ends": (lambda r: abs(r["x"] - 0.5) > 0.33, 0.7),
    "a slanting edge": (lambda r: r["x"] + r["w"] > 1.2, 0.4),
    "a corner": (lambda r: r["x"] * r["w"] > 0.4, 0.5),
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", FAILURES)
def test_the_answer_can_be_run(kind, seed):
    (fails, least), X = FAILURES[kind], design(seed=seed)
    y = (-X["x"] + (X["w"] - 0.5) ** 2 + 0.05 * X["z"]).mask(fails(X))
    with pytest.warns(UserWarning, match="held back by failed runs"):
        best = fitted(X, y, on_missing="drop").optimize(Mean())
    assert not fails(best.setting)
    assert best.setting["x"] > least


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_it_can_be_run_with_a_control_held_or_under_a_narrow_limit(seed):
    X = design(n_runs=40, seed=seed)
    y = pd.DataFrame({"sum": X["x"] + X["w"] + 0.05 * X["z"], "gap": X["w"] - X["x"]})
    model = fitted(X, y.where(X["x"] + X["w"] > 0.9, axis=0), on_missing="drop")
    narrow = [Constraint(Mean(response="gap"), lower=0.25, upper=0.3)]
    for options in ({"fixed": {"x": 0.3}}, {"constraints": narrow}):
        with pytest.warns(UserWarning, match="held back by failed runs"):
            best = model.optimize(Mean(response="sum"), **options)
        assert best.feasible
        assert 0.9 < best.setting.sum() < 1.35


def test_labels_are_not_chosen_if_half_their_runs_failed():
    levels = {"m": list("abcd"), "k": list("pqr"), "site": ["north", "south"]}
    factors = [(Noise if name == "site" else Control)(name, levels=x) for name, x in levels.items()]
    X = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    y = 1.3 * (X.index // 6) + 0.4 * (X.index // 2 % 3) + 0.37 * (X["site"] == "north")
    with pytest.warns(UserWarning, match="held back by failed runs"):
        best = fitted(X, y.mask(X.index == 0), factors, on_missing="drop").optimize(Mean())
    assert best.setting.tolist() == ["a", "q"]


@pytest.mark.slow
def test_failures_far_from_the_answer_do_not_move_it():
    X = design()
    y = (X["x"] + X["w"] + 0.05 * X["z"]).mask(X["x"] > 0.63)
    best = fitted(X, y, on_missing="drop").optimize(Mean())
    assert best.setting.tolist() == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.slow
def test_a_blend_and_a_label_are_kept_to_where_runs_work():
    blend = Mixture({"a": (0, 1), "b": (0, 1), "c": (0, 1)})
    factors = [blend, Control("kind", levels=["p", "q", "r"]), Noise("z", stats.norm())]
    X = design(factors, 60)
    fails = lambda r: (r["a"] > 0.6) | (r["kind"] == "q")  # noqa: E731
    y = (-X["a"] - (X["kind"] != "p") + 0.05 * X["z"]).mask(fails(X))
    with pytest.warns(UserWarning, match="cannot tell"):
        best = fitted(X, y, factors, on_missing="drop").optimize(Mean())
    assert not fails(best.setting)
    assert best.setting["kind"] == "r"
    assert best.setting[["a", "b", "c"]].sum() == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("n_others", [0, 6])
@pytest.mark.parametrize(
    "allowed", [lambda s: s["x"] + s["w"] <= 1, lambda s: s["x"] * s["w"] <= 0.15]
)
def test_a_forgotten_region_is_asked_for_even_after_a_csv_file(allowed, n_others, tmp_path):
    factors = [*FACTORS, *(Control(f"u{i}", 0, 1) for i in range(n_others))]
    X = design(factors, 10 * len(factors), feasible=allowed)
    X.to_csv(tmp_path / "runs.csv")
    y = X["x"] + X["w"] + 0.05 * X["z"]
    for table in (X, pd.read_csv(tmp_path / "runs.csv")):
        with pytest.raises(ValueError, match="Pass feasible"):
            fitted(table, y, factors).optimize(Mean(maximize=True))
    for options in ({"fixed": {"x": 0.9}}, {"feasible": lambda s: s["x"] > 0.02}):
        with pytest.raises(ValueError, match="Pass feasible"):
            fitted(table, y, factors).optimize(Mean(maximize=True), **options)
    save(fitted(X, y, factors), tmp_path / "study.json")
    with pytest.raises(ValueError, match="Pass feasible"):
        load(tmp_path / "study.json").suggest(Mean(maximize=True))
    best = fitted(X, y, factors).optimize(Mean(maximize=True), feasible=allowed)
    assert allowed(best.setting)


def test_every_study_asks_for_a_forgotten_region():
    def ring(settings):
        return np.hypot(settings["x"] - 0.5, settings["w"] - 0.5) > 0.2

    X = Campaign(FACTORS, Mean(), n_runs=40, feasible=ring, random_state=0).ask()
    y = X["x"] + X["z"]
    for work in (
        lambda: Campaign(FACTORS, Mean(), n_runs=40).tell(X, y),
        lambda: RobustSearch(FACTORS, never, Mean(), n_runs=40).fit(X, y),
        lambda: fitted(X, y).optimize(Mean()),
    ):
        with pytest.raises(ValueError, match="Pass feasible"):
            work()


@pytest.mark.slow
def test_a_design_that_keeps_from_the_ends_of_many_controls_is_not_refused():
    controls = [Control(f"x{i}", 0, 1) for i in range(7)]
    factors = [*controls, *(Noise(f"z{i}", stats.norm()) for i in range(7))]
    X = design(factors, 120, seed=3)
    best = fitted(X, X.sum(axis=1), factors).optimize(Mean())
    assert best.setting.tolist() == pytest.approx([0] * 7, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [CrossArray, JitteredCrossArray, MaxProLHD, RobustDesign])
def test_a_corner_of_a_whole_design_is_not_refused(kind):
    X = kind(FACTORS, n_runs=36, random_state=0).generate()
    for x, w in np.ndindex(2, 2):
        y = (-1) ** x * X["x"] + (-1) ** w * X["w"] + 0.05 * X["z"]
        assert fitted(X, y).optimize(Mean()).setting.tolist() == pytest.approx([x, w], abs=1e-6)


# What is asked


def test_a_value_for_the_noise_is_not_ignored():
    X = design()
    with pytest.raises(ValueError, match=r"noise \['z'\].*predict"):
        fitted(X, X["x"] + 2 * X["z"]).evaluate(MIDDLE | {"z": -1})


@pytest.mark.slow
def test_a_model_does_not_answer_for_factors_that_have_changed():
    X = design()
    y = X["x"] + X["z"]
    model = fitted(X, y).set_params(factors=[*CONTROLS, Noise("z", stats.norm(0, 0.5))])
    with pytest.raises(NotFittedError, match="factors has changed"):
        model.evaluate(MIDDLE)
    assert model.fit(X, y).evaluate(MIDDLE)["std"].item() == pytest.approx(0.5, rel=0.01)
    model.factors[2] = FACTORS[2]
    with pytest.raises(NotFittedError, match="factors has changed"):
        model.optimize(Mean())


@pytest.mark.slow
@pytest.mark.parametrize("base", [Objective, Mean])
def test_an_own_objective_with_a_kink_needs_no_attribute(base):
    class Excess(base):
        def reduce(self, responses, weights):
            return np.maximum(responses - 2.5, 0) @ weights

    factors = [CONTROLS[0], *(Noise(f"z{i}", stats.norm()) for i in range(4))]
    X = design(factors, 50)
    y = X["x"] + X["z0"] + 0.001 * (X["z1"] + X["z2"] + X["z3"])
    value = fitted(X, y, factors).evaluate({"x": 0.5}, Excess())["objective"].item()
    assert value == pytest.approx(stats.norm.pdf(2) - 2 * stats.norm.sf(2), rel=0.03)


@pytest.mark.slow
def test_runs_in_other_units_and_a_row_of_totals_are_refused():
    X = design(CIRCUIT.factors, 40)
    y, totals = CIRCUIT.simulator(X), pd.concat([X, X.sum().to_frame("total").T])
    with pytest.raises(ValueError, match=r"'V' goes from.*own units"):
        fitted(X.assign(V=X["V"] / 1000), y, CIRCUIT.factors)
    with pytest.raises(ValueError, match=r"'R' goes from.*row total"):
        fitted(totals, [*y, y.sum()], CIRCUIT.factors)
    with pytest.raises(ValueError, match="row total"):
        RobustSearch(CIRCUIT.factors, never, Mean(), n_runs=50).fit(totals, [*y, y.sum()])


# Saved studies


@pytest.mark.parametrize("confidence", [None, 0.8, 0.95])
@pytest.mark.parametrize(("scatter", "outliers"), [("auto", "auto"), ("smooth", "keep")])
def test_a_saved_study_keeps_its_options(confidence, scatter, outliers, tmp_path):
    limits = [Constraint(Mean(), upper=1, confidence=confidence)]
    options = {"scatter": scatter, "outliers": outliers}
    save(Campaign(FACTORS, Mean(), constraints=limits, n_runs=20, **options), tmp_path / "a.json")
    campaign = load(tmp_path / "a.json")
    assert campaign.constraints == limits
    assert (campaign.scatter, campaign.outliers) == (scatter, outliers)


@pytest.mark.slow
def test_a_study_saved_by_the_last_release_keeps_what_its_defaults_meant():
    def price(setting):
        return setting["x"]

    path = Path(__file__).parent / "storage" / "data" / "scattering_campaign.json"
    campaign = load(path, functions=[price])
    assert campaign.objective == Cost(price)
    assert campaign.constraints[0].confidence is None
    assert (campaign.scatter, campaign.outliers) == ("smooth", "keep")
    # The response is x + 0.1 z, with scatter of sd 0.1. Its 0.9 quantile, smoothed, is x + 0.128.
    with pytest.warns(UserWarning, match="may well be missed"):
        assert campaign.result().setting["x"] == pytest.approx(0.7 - 0.128, abs=0.04)


@pytest.mark.slow
def test_a_sample_with_the_safe_defaults_keeps_them():
    campaign = load(Path(__file__).parent / "storage" / "data" / "campaign_with_an_outlier.json")
    assert campaign.constraints[0].confidence == 0.95
    assert (campaign.scatter, campaign.outliers, list(campaign.outliers_)) == ("auto", "auto", [7])
    assert campaign.result().setting["x"] == pytest.approx(0.7 - 0.128, abs=0.005)
