import re
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from scipy import stats

from skrobust import (
    Control,
    JitteredCrossArray,
    MaxProLHD,
    Noise,
    RobustGPEvaluator,
    RobustSearch,
    plot,
)
from skrobust.objectives import Constraint, Cost, Mean, OutOfSpec, Variance
from tests.helpers import EVERY_KIND, run_python

# As mathematics, none of these would parse.
WIDTH, GRADE, SITE, COST = r"_w $\oops$", r"$\g$ <m>", r"_$\s$", r"$\c$_y"
LABELS = [r"_$\a$", "b"]


@pytest.fixture(scope="module")
def awkward():
    factors = [
        Control(WIDTH, 1, 100, log=True),
        Control(GRADE, levels=LABELS),
        Noise(SITE, levels=LABELS),
    ]
    X = MaxProLHD(factors, n_runs=16, random_state=0).generate()
    y = np.log(X[WIDTH]) * (1 + (X[SITE] == "b")) + (X[GRADE] == "b")
    return X, RobustGPEvaluator(factors, random_state=0).fit(X, y.rename(COST))


DRAWERS = {
    "design": lambda X, m, ax: plot.DesignDisplay.from_estimator(m, X, ax=ax),
    "effects": lambda X, m, ax: plot.EffectsDisplay.from_estimator(m, X.iloc[0, :2], ax=ax),
    "interactions": lambda X, m, ax: plot.InteractionDisplay.from_estimator(m, ax=ax),
    "distribution": lambda X, m, ax: plot.DistributionDisplay.from_estimator(
        m, X.iloc[:4, :2], ax=ax
    ),
    "trade-off": lambda X, m, ax: plot.TradeOffDisplay.from_estimator(m, X.iloc[:1, :2], ax=ax),
    "left out": lambda X, m, ax: plot.LeaveOneOutDisplay.from_estimator(m, ax=ax),
    "contributions": lambda X, m, ax: plot.ContributionsDisplay.from_estimator(
        m, X.iloc[0, :2], ax=ax
    ),
    "comparison": lambda X, m, ax: plot.ComparisonDisplay.from_results(
        pd.DataFrame({"design": X[GRADE], COST: X[WIDTH]}), [COST], ax=ax
    ),
    "convergence": lambda X, m, ax: plot.ConvergenceDisplay(
        pd.DataFrame({"n_runs": [4], "value": 1, "lower": 0, "upper": 2, "feasible": False}), COST
    ).plot(ax),
}


SLOW_TO_DRAW = ["design", "effects", "interactions", "distribution", "trade-off"]


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=pytest.mark.slow) if x in SLOW_TO_DRAW else x for x in DRAWERS],
)
def test_names_show_as_typed_on_the_given_axes(awkward, name):
    figure, ax = plt.subplots()
    assert DRAWERS[name](*awkward, ax).figure_ is figure
    figure.canvas.draw()
    texts = " ".join(text.get_text() for text in figure.findobj(Text))
    assert (SITE if name == "design" else COST) in texts
    assert LABELS[0] in texts or name in ("trade-off", "left out", "contributions", "convergence")
    assert plt.get_fignums() == [figure.number]


def test_the_design_shows_its_runs_and_densities():
    design = JitteredCrossArray([*EVERY_KIND[:2], Noise("z", stats.norm(5, 2))], random_state=0)
    display = plot.DesignDisplay.from_estimator(design)
    np.testing.assert_array_equal(
        display.scatters_["x", "b"].get_offsets(), design.generate()[["x", "b"]]
    )
    z, density = display.densities_["z"].get_data()
    np.testing.assert_allclose(density, stats.norm(5, 2).pdf(z))
    b, density = display.densities_["b"].get_data()
    np.testing.assert_allclose(density, stats.norm(5, 2).pdf(b), atol=0.01)


def test_effects_follow_the_toys_closed_form(toy_model):
    display = plot.EffectsDisplay.from_estimator(toy_model, toy_model.optimize(Variance()))
    x, std = display.lines_[1].get_data()
    np.testing.assert_allclose(std, abs(x - 0.3), atol=1e-3)
    assert display.markers_[0].get_xdata()[0] == pytest.approx(0.3, abs=1e-3)
    curve = display.curves["x"]
    assert (curve["mean_low"] < curve["mean"]).all()
    assert (curve["mean"] < curve["mean_high"]).all()
    table = toy_model.evaluate({"x": curve.index}, interval=True).set_axis(curve.index)
    for moment, truth in {"mean": 1, "std": abs(curve.index - 0.3)}.items():
        low, high = curve[f"{moment}_low"], curve[f"{moment}_high"]
        assert ((low <= truth) & (truth <= high)).mean() >= 0.9
        # The bands are the 90% intervals, from other draws.
        ratios = (high - low) / (table[f"{moment}_upper"] - table[f"{moment}_lower"])
        assert ratios.median() == pytest.approx(1, abs=0.25)


def test_interaction_lines_cross_at_the_robust_setting(toy_model):
    curves = plot.InteractionDisplay.from_estimator(toy_model).curves["x", "z"]
    expected = 1 + 6 * np.outer(curves.index - 0.3, curves.columns - 0.5)
    np.testing.assert_allclose(curves, expected, atol=2e-3)


def test_the_legend_gives_the_share_out_of_specification(toy_model):
    display = plot.DistributionDisplay.from_estimator(toy_model, 0.8, upper=1.5)
    assert display.ax_.get_legend().get_texts()[0].get_text() == "x = 0.8: 15.9% out"


def test_the_frontier_has_the_least_spread(toy_runs):
    X, y = toy_runs
    model = RobustGPEvaluator(
        [Control("x", 0, 1), Noise("z", stats.norm(0.5, 1 / 6))], random_state=0
    )
    mean, std = plot.TradeOffDisplay.from_estimator(model.fit(X, y + X["x"])).frontier_.get_data()
    np.testing.assert_allclose(std, abs(mean - 1.3), atol=1e-3)


@pytest.mark.slow
def test_bad_arguments_are_named(toy_model):
    with pytest.raises(ValueError, match=r"Pair one of the controls \['x'\]"):
        plot.InteractionDisplay.from_estimator(toy_model, [("z", "x")])
    with pytest.raises(ValueError, match="ax must be one Axes, or 2 by 1"):
        plot.EffectsDisplay.from_estimator(toy_model, ax=plt.subplots(3)[1])
    with pytest.raises(ValueError, match="Swap the limits"):
        plot.DistributionDisplay.from_estimator(toy_model, 0.5, lower=2, upper=1)


@pytest.mark.slow
def test_matplotlib_is_needed_only_on_use(toy_model, monkeypatch):
    script = "import sys, skrobust.plot; print('matplotlib' in sys.modules)"
    assert run_python("-c", script).strip() == "False"
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"skrobust\[plot\]"):
        plot.LeaveOneOutDisplay.from_estimator(toy_model)


BEAM = [Control("t", 1, 9, unit="mm"), Control("w", 1, 2), Noise("load", stats.norm(200, 10))]
STRESS = OutOfSpec(upper=120, response="stress")


def beam(run):
    return {"stress": run["load"] / run["t"], "sag": run["load"] / run["w"] / 50}


def mass(setting):
    return setting["t"] + setting["w"]


@pytest.fixture(scope="module")
def search():
    limits = [Constraint(STRESS, upper=1e-4), Constraint(Mean(response="sag"), upper=3)]
    options = {"n_runs": 28, "n_initial_runs": 20, "batch_size": 4, "random_state": 0}
    units = {"stress": "MPa", "mass": "kg"}
    return RobustSearch(BEAM, beam, Cost(mass), constraints=limits, units=units, **options).fit()


def texts_in(display):
    return " ".join(" ".join(x.get_text() for x in display.figure_.findobj(Text)).split())


@pytest.mark.slow
def test_a_search_is_drawn_at_its_result_with_each_responses_limits(search):
    panels, (t, w) = plot.EffectsDisplay.from_estimator(search), search.result_.setting
    stress, sag = panels.displays_.values()
    np.testing.assert_allclose(stress.curves["w"]["mean"], 200 / t, rtol=0.01)
    np.testing.assert_allclose(sag.curves["t"]["mean"], 4 / w, rtol=0.01)
    assert [each.limits_[0].get_ydata()[0] for each in (stress, sag)] == [120, 3]
    assert f"held at the result: t = {t:.5g} mm" in texts_in(panels)
    assert "mean of stress (MPa)" in texts_in(panels)
    assert "limit on mean: 3" in texts_in(panels)
    middle = plot.InteractionDisplay.from_estimator(search.model_, response="sag")
    assert "held at the middle of their ranges: t = 5 mm, w = 1.5" in texts_in(middle)


@pytest.mark.slow
def test_a_rare_share_is_not_shown_as_none(search):
    display = plot.DistributionDisplay.from_estimator(search).displays_["stress"]
    exact = stats.norm(200, 10).sf(120 * search.result_.setting["t"])
    assert display.shares[0] == pytest.approx(exact, rel=0.2)
    assert re.search(r"result: (0.0\d+%|\d+ ppm) out", texts_in(display))
    with pytest.raises(ValueError, match="which of the responses"):
        plot.DistributionDisplay.from_estimator(search, upper=3)
    doubled = plot.DistributionDisplay.from_estimator(search, response=lambda r: 2 * r["sag"])
    assert doubled.responses[0] @ doubled.weights == pytest.approx(6, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [plot.ContributionsDisplay, plot.LeaveOneOutDisplay])
def test_several_responses_get_a_panel_each(search, kind):
    axes = plt.subplots(1, 2)[1]
    panels = kind.from_estimator(search, ax=axes)
    assert [each.ax_ for each in panels.displays_.values()] == list(axes)
    assert "sag" in axes[1].get_xlabel()


@pytest.mark.slow
def test_starting_and_chosen_runs_are_told_apart(search):
    display = plot.DesignDisplay.from_estimator(search)
    is_hollow = display.scatters_["t", "w"].get_facecolors()[:, 3] == 0
    n_starting = search.history_["n_runs"][0]
    assert is_hollow.tolist() == [False] * n_starting + [True] * (28 - n_starting)
    assert f"{n_starting} starting runs" in texts_in(display)
    progress = plot.ConvergenceDisplay.from_estimator(search)
    assert (progress.n_starting, progress.ax_.get_ylabel()) == (n_starting, "mass (kg)")
    assert len(plot.DesignDisplay.from_estimator(search.model_).X) == 28
    with pytest.raises(TypeError, match="chooses no runs"):
        plot.ConvergenceDisplay.from_estimator(search.model_)


@pytest.mark.slow
def test_a_fronts_axes_are_in_words(search):
    front = search.model_.trade_off(Mean(response="stress"), Cost(mass), n_settings=2)
    ax = plot.TradeOffDisplay.from_results(front).ax_
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("mean of stress (MPa)", "mass (kg)")


def test_few_seeds_are_shown_as_points():
    def points(n_seeds):
        results = pd.DataFrame({"design": ["a", "b"] * n_seeds, "regret": range(2 * n_seeds)})
        return plot.ComparisonDisplay.from_results(results, ["regret"]).points_

    assert points(3)["regret"][1].get_offsets()[:, 1].tolist() == [1, 3, 5]
    assert points(20) == {}


def test_a_curve_has_its_band_and_its_goals_mask(toy_runs, toy_model):
    (X, y), points = toy_runs, np.geomspace(1, 1000, 4)
    curves = pd.DataFrame({f"g[{x:g}]": y * np.log10(10 * x) for x in points})
    model = RobustGPEvaluator(toy_model.factors, random_state=0).fit(X, curves)
    mask = OutOfSpec(upper=[np.inf, np.inf, 3.3, 9], response="g")
    best = model.optimize(mask, fixed={"x": 0.8})
    display = plot.CurveDisplay.from_estimator(model, best)
    np.testing.assert_allclose(
        display.table[["mean", "std"]].T, [[1, 2, 3, 4], [0.5, 1, 1.5, 2]], 0.01
    )
    assert display.band_.get_paths()[0].vertices[:, 1].max() == pytest.approx(8, rel=0.01)
    np.testing.assert_array_equal(display.limits_[0].get_ydata(), [np.nan, np.nan, 3.3, 9])
    assert display.axes_[1].get_xscale() == "log"
    assert plot.DistributionDisplay.from_estimator(model, best).name == "g[100]"
    with pytest.raises(ValueError, match="y has no curve"):
        plot.CurveDisplay.from_estimator(toy_model)


@pytest.mark.slow
def test_another_models_result_is_only_a_setting(toy_model, toy_runs):
    X, y = toy_runs
    best = toy_model.optimize(OutOfSpec(upper=1.2), plug_in=True, fixed={"x": 0.5})
    assert plot.DistributionDisplay.from_estimator(toy_model, best).upper == 1.2
    for other_y in (100 * y, y.rename("sag")):
        other = RobustGPEvaluator(toy_model.factors, random_state=0).fit(X, other_y)
        assert plot.DistributionDisplay.from_estimator(other, best).upper is None
    assert plot.InteractionDisplay.from_estimator(toy_model, best).limits == [(1.2, "limit")]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*runs")
def test_effects_are_shaded_where_runs_fail(toy_model, toy_runs):
    X, y = toy_runs
    model = RobustGPEvaluator(toy_model.factors, on_missing="drop", random_state=0)
    display = plot.EffectsDisplay.from_estimator(model.fit(X, y.where(X["x"] < 0.7)))
    fails = display.curves["x"]["fails"]
    assert fails.loc[0.85:].all()
    assert not fails.loc[:0.55].any()
    assert "expected to fail" in [each.get_text() for each in display.figure_.findobj(Text)]


def test_a_narrow_distribution_does_not_flatten_a_wide_one():
    scores = stats.norm.ppf(np.linspace(0.001, 0.999, 999))
    display = plot.DistributionDisplay(np.outer([1, 1e-4], scores), np.full(999, 1 / 999), "ab")
    assert display.plot().ax_.get_ylim()[1] < 15 * stats.norm.pdf(0)
