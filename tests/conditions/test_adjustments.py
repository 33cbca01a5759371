import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from skrobust import Adjustment, Condition, Control, Noise, RobustSearch, load, make_report, save
from skrobust._model._curve import in_space
from skrobust.exceptions import RobustWarning
from skrobust.objectives import Constraint, Cost, Mean, NominalTheBest, OutOfSpec, Variance
from tests.conditions.helpers import fitted, results, value

NORMAL = stats.norm()
BASE = [Control("x", 0, 1), Noise("z", NORMAL)]
WARM = [*BASE, Condition("T", 0, 2)]


def trimmed(X):
    return X["z"] - X["u"]


def drifting(X):
    return X["z"] * (1 + X["x"] * X["T"]) - X["u"]


@pytest.mark.parametrize(
    ("bits", "error", "scrap"),
    [
        (1, 0, 0.317),
        (2, 0, 0.0455),
        (3, 0, 6.3e-5),
        (1, 0.2, 0.380),
        (2, 0.2, 0.186),
        (3, 0.2, 0.16),
    ],
)
def test_a_trim_in_steps_has_the_scrap_of_its_closed_form(bits, error, scrap):
    end, measured = (2**bits - 1) / 2, stats.norm(0, error) if error else None
    knob = Adjustment("u", -end, end, step=1, target=0, measurement_error=measured)
    best = fitted([*BASE, knob], trimmed).optimize(OutOfSpec(-0.5, 0.5), fixed={"x": 0.5})
    assert best.value == pytest.approx(scrap, rel=0.03)
    assert best.unadjusted["objective"] == pytest.approx(0.617, rel=0.01)
    beyond = 2 * stats.norm(0, np.hypot(1, error)).sf(end + 0.5)
    assert best.adjustments.loc["u", "out_of_range"] == pytest.approx(beyond, rel=0.1)


def test_a_knob_changes_the_best_design():
    def simulator(X):
        return X["u"] + X["x"] * X["z"] + (1 - X["x"]) * X["r"] / 2

    for sees, x, loss in (([], 0.2, 0.2), (["z"], 1, 0)):
        factors = [*BASE, Noise("r", NORMAL), Adjustment("u", -5, 5, target=0, sees=sees)]
        best = fitted(factors, simulator).optimize(NominalTheBest(0))
        assert best.setting["x"] == pytest.approx(x, rel=0.02)
        assert best.value == pytest.approx(loss, rel=0.02, abs=1e-4)


@pytest.mark.parametrize(
    "values", [{"low": -1, "high": 1}, {"low": -3, "high": 3, "step": 0.5}, {"levels": [-1, 0, 2]}]
)
def test_the_loss_that_is_left_agrees_with_quadrature(values):
    levels = values.get("levels", np.arange(-3, 3.1, 0.5) if "step" in values else None)
    z = np.linspace(-8, 8, 160_001)
    left = z - z.clip(-1, 1) if levels is None else np.abs(z[:, None] - levels).min(axis=1)
    model = fitted([*BASE, Adjustment("u", **values, target=0)], trimmed)
    true = integrate.trapezoid(left**2 * NORMAL.pdf(z), z)
    assert value(model, 0.5, NominalTheBest(0)) == pytest.approx(true, rel=0.02)


def test_a_knob_on_labels_takes_the_nearest():
    shims = {"thin": -1.0, "none": 0.0, "thick": 1.0}
    factors = [*BASE, Adjustment("u", levels=list(shims), target=0)]
    model = fitted(factors, lambda X: X["z"] - X["u"].map(shims).astype(float))
    assert model.adjust(0.5, {"z": [-2, 0.4, 0.6]})["u"].tolist() == ["thin", "none", "thick"]
    assert value(model, 0.5, OutOfSpec(-0.6, 0.6)) == pytest.approx(2 * NORMAL.sf(1.6), rel=0.03)


def test_a_knob_is_set_at_one_condition_or_anew_at_each():
    once = fitted([*WARM, Adjustment("u", -9, 9, target=0, at={"T": 0})], drifting)
    assert value(once, 0.4, Variance()) == pytest.approx(0.64, rel=0.02)
    assert value(once, 0.4, Variance(at={"T": 0})) < 1e-8
    assert value(once, 0.4, OutOfSpec(-2, 2)) == pytest.approx(2 * NORMAL.sf(2.5), rel=0.05)
    assert once.adjust(0.4, {"z": 1.5})["u"].item() == pytest.approx(1.5, abs=0.01)
    anew = fitted([*WARM, Adjustment("u", -9, 9, target=0)], drifting)
    assert value(anew, 0.4, Variance()) < 1e-4
    assert anew.adjust(0.4, {"z": 1.5, "T": 2})["u"].item() == pytest.approx(2.7, abs=0.01)
    with pytest.raises(ValueError, match="parts has no column 'T'"):
        anew.adjust(0.4, {"z": 1.5})


def test_an_error_in_the_aimed_response_reaches_what_its_knob_moves():
    # The true rule is u = -z, so the heat is 0 on average, and errs with the aimed y.
    def simulator(X):
        ripple = 0.3 * np.sin(5 * X["r"]) * (1 + X["x"])
        return pd.DataFrame({"y": X["u"] + X["z"] + ripple, "heat": X["u"]})

    knob = Adjustment("u", -5, 5, target=0, response="y", sees=["z"])
    model = fitted([*BASE, Noise("r", NORMAL), knob], simulator)
    row = model.evaluate({"x": 0.5}, Mean(response="heat"), interval=True).iloc[0]
    y, heat = (row[f"mean_{x}_upper"] - row[f"mean_{x}_lower"] for x in ("y", "heat"))
    assert y / 2 < heat < 3 * y  # where the heat's own model is all but exact
    assert row["mean_heat_lower"] < 0 < row["mean_heat_upper"]


def test_a_knob_sees_a_min_max_error_unless_it_is_told_otherwise():
    control = Control("x", 1, 2, error=(-0.1, 0.2))
    for sees, worst in ((None, 0), (["x"], 0), (["z"], 0.15)):
        knob = Adjustment("u", 0, 3, target=0, sees=sees)
        model = fitted([control, BASE[1], knob], lambda X: X["x"] + 0.1 * X["z"] - X["u"])
        assert value(model, 1.5, Mean()) == pytest.approx(worst, abs=0.002)
        knob = model.adjust(1.5, {"x": 1.7, "z": 0})["u"].item()
        assert knob == pytest.approx(1.7 - worst, abs=0.002)


def test_two_knobs_both_reach_their_targets():
    knobs = [
        Adjustment("zero", -6, 6, target=0, at={"T": 0}),
        Adjustment("span", -6, 6, target=2, at={"T": 2}),
    ]
    model = fitted(
        [*WARM, Noise("w", NORMAL), *knobs],
        lambda X: X["z"] + X["zero"] + (0.3 + X["T"]) * (X["w"] + X["span"]) + 0.1 * X["T"] ** 2,
    )
    assert value(model, 0.5, Variance()) < 1e-4
    assert value(model, 0.5, Mean(at={"T": 1})) == pytest.approx(0.9, rel=0.02)


def curved(X):
    own = np.sin(3 * X["x"]) + 0.5 * np.tanh(X["z"]) * (1 + 0.1 * X["T"]) + 0.2 * X["x"] * X["T"]
    return {"y": own - X["u"], "power": X["u"] + 0.1 * X["x"]}


CURVED = [*WARM, Adjustment("u", -1, 2, target=0, response="y", at={"T": 0})]


def test_the_errors_of_trimmed_parts_are_those_of_paths_that_are_trimmed_one_by_one():
    fit = fitted(CURVED, curved, 22)._fit
    models = in_space(fit.models, fit.space)
    run = models["y"].space.realise(np.array([0.35, 1.0]), np.array([[0.7]]))
    knobs = run[0, -1] + np.linspace(-0.5, 0.5, 21)
    points = np.array([[0.35, 0.7, T, u] for T in (0, 1) for u in knobs])[None]
    rng = np.random.default_rng(0)
    y, power = (
        fit.models[name].paths(points, rng.standard_normal((42, 4000)))(points)[:, 0]
        for name in ("y", "power")
    )
    found = [np.interp(0, -each[:21], knobs) for each in y]
    for name, paths in (("y", y), ("power", power)):
        true = np.std([np.interp(u, knobs, x[21:]) for u, x in zip(found, paths, strict=True)])
        drawn = models[name].paths(run[None], rng.standard_normal((1, 4000)))(run[None])
        assert models[name].marginals(run).deviations == pytest.approx(true, rel=0.15)
        assert drawn.std() == pytest.approx(true, rel=0.15)
        assert fit.models[name].marginals(run).deviations != pytest.approx(true, rel=0.15)


def test_sampled_parts_are_adjusted_and_confirm_trims_an_offset_away():
    model, goal = fitted(CURVED, curved, 60), NominalTheBest(0, response="y")
    best = model.optimize(goal, fixed={"x": 0.5})
    X = model.sample_runs(best, 30, random_state=0)
    y = results(curved, X)
    assert y["y"][X["T"] == 0].abs().max() < 0.02
    assert model.confirm(best, X, y, goal).agrees
    offset = model.confirm(best, X, y.assign(y=y["y"] + 0.1), goal)
    with pytest.warns(RobustWarning, match="The model is off"):
        drift = model.confirm(best, X, y.assign(y=y["y"] + X["T"] / 20), goal)
    assert offset.value == pytest.approx(best.value, rel=0.1)
    assert drift.value == pytest.approx(best.value + 0.3**2 - 0.2**2, rel=0.1)


def test_contributions_the_report_and_a_saved_model_follow_the_knob(tmp_path):
    knob = Adjustment("u", -9, 9, target=0, sees=["z"], measurement_error=stats.norm(0, 0.5))
    model = fitted([*BASE, Noise("r", NORMAL), knob], lambda X: trimmed(X) + X["r"] + X["x"])
    shares = model.contributions(0.5)["total"].to_dict()
    assert shares == pytest.approx({"z": 0, "r": 0.8, "u measurement": 0.2}, abs=0.01)
    best = model.optimize(Variance(), fixed={"x": 0.5})
    assert "without u: 2" in make_report(model, best).html
    save(model, tmp_path / "model.json")
    assert value(load(tmp_path / "model.json"), 0.5, Variance()) == pytest.approx(1.25, rel=0.02)


def test_a_knob_that_does_not_move_its_response_is_refused():
    factors = [*BASE, Adjustment("u", -1, 1, target=0)]

    def simulator(run):
        return np.exp(run["x"]) * run["z"]

    with pytest.raises(ValueError, match="Adjustment 'u' does not move"):
        fitted(factors, simulator).optimize(Variance())
    search = RobustSearch(factors, simulator, Variance(), n_runs=60, random_state=0)
    with pytest.raises(ValueError, match="Adjustment 'u' does not move"):
        search.fit()
    assert len(search.X_) <= 30


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sees": ["q"]}, r"sees names 'q', which is no noise.* \['z', 'T'\]"),
        ({"at": {"t": 0}}, "at names 't', which is no factor"),
        ({"sees": ["z"]}, "'T' in just one of sees and at"),
    ],
)
def test_a_wrong_name_is_refused_before_any_run(options, message):
    factors = [*WARM, Adjustment("u", -1, 1, target=0, **options)]
    with pytest.raises(ValueError, match=message):
        RobustSearch(factors, pytest.fail, Variance(), n_runs=20).fit()


def test_a_wrong_response_is_refused_at_the_first_run():
    factors = [*WARM, Adjustment("u", -1, 1, target=0, response="v")]
    search = RobustSearch(factors, curved, Variance(response="y"), n_runs=20)
    with pytest.raises(ValueError, match="Adjustment 'u' asks for the response 'v'"):
        search.fit()
    assert len(search.X_) <= 1


def test_no_knob_takes_out_the_scatter_of_confirmation_runs():
    model = fitted([*BASE, Adjustment("u", -6, 6, target=0)], trimmed)
    X = model.sample_runs(0.5, 40, random_state=0)
    y = trimmed(X) + np.random.default_rng(0).normal(0, 0.4, 40)
    assert model.confirm(0.5, X, y, Variance()).value == pytest.approx(y.var(), rel=0.2)


def test_uneven_shims_run_out_half_of_their_own_last_step_beyond_each_end():
    model = fitted([*BASE, Adjustment("u", levels=[-1, -0.8, 0, 2], target=0)], trimmed)
    share = model.optimize(Variance(), fixed={"x": 0.5}).adjustments["out_of_range"].item()
    assert share == pytest.approx(NORMAL.cdf(-1.1) + NORMAL.sf(3), rel=0.05)


@pytest.mark.parametrize("ends", [(-1, 0.2), (-0.2, 1)])
def test_the_unadjusted_figure_is_that_of_the_side_that_breaks(ends):
    factors = [Control("x", 1, 3, error=(-0.5, 0.5)), Adjustment("u", 0, 4, target=0)]
    limit = Constraint(OutOfSpec(*ends), upper=0)
    best = fitted(factors, lambda X: X["x"] - X["u"]).optimize(Cost(sum), [limit])
    assert (best.constraints["value"].item(), best.unadjusted.iloc[1]) == (0, 1)


def test_a_knob_follows_the_conditions_of_each_view():
    fit = fitted([*WARM, Adjustment("u", -9, 9, target=0)], drifting)._fit
    space, part = in_space(fit.models, fit.space)[0].space, (np.array([0.5]), np.array([1.0]))
    knobs = [space.viewed(usual_case=(T,)).realise(*part)[-1] for T in (0.0, 2.0)]
    assert knobs == pytest.approx([1, 2], abs=0.01)


def test_knobs_that_would_move_each_other_are_refused():
    knobs = [Adjustment("a", 0, 1, target=0, at={"T": 0}), Adjustment("b", 0, 1, target=0)]
    with pytest.raises(ValueError, match="must name the same conditions in at"):
        RobustSearch([*WARM, *knobs], pytest.fail, Variance(), n_runs=20).fit()


@pytest.mark.parametrize("coupling", [0.95, 1.5])
def test_knobs_that_move_each_others_responses_reach_both_targets(coupling):
    knobs = [Adjustment(u, -60, 60, target=0, response=y) for u, y in ("ka", "jb")]

    def coupled(X):
        return {"a": X["z"] + X["k"] + coupling * X["j"], "b": X["x"] + X["j"] + coupling * X["k"]}

    found = fitted([*BASE, *knobs], coupled).adjust(0.5, {"z": 2}).to_numpy()[0]
    true = np.linalg.solve([[1, coupling], [coupling, 1]], [-2, -0.5])
    np.testing.assert_allclose(found, true, rtol=0.01)
