import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from scipy import stats

from skrobust import Control, JitteredCrossArray, MaxProLHD, Noise, RobustGPEvaluator, plot
from skrobust.objectives import Variance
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
    "effects": lambda X, m, ax: plot.EffectsDisplay.from_estimator(m, X.iloc[0], ax=ax),
    "interactions": lambda X, m, ax: plot.InteractionDisplay.from_estimator(m, ax=ax),
    "distribution": lambda X, m, ax: plot.DistributionDisplay.from_estimator(m, X[:4], ax=ax),
    "trade-off": lambda X, m, ax: plot.TradeOffDisplay.from_estimator(m, X[:1], ax=ax),
    "left out": lambda X, m, ax: plot.LeaveOneOutDisplay.from_estimator(m, ax=ax),
    "comparison": lambda X, m, ax: plot.ComparisonDisplay.from_results(
        pd.DataFrame({"design": X[GRADE], COST: X[WIDTH]}), [COST], ax=ax
    ),
    "convergence": lambda X, m, ax: plot.ConvergenceDisplay(
        pd.DataFrame({"n_runs": [4], "value": 1, "lower": 0, "upper": 2, "feasible": False}), COST
    ).plot(ax),
}


@pytest.mark.parametrize("name", DRAWERS)
def test_names_show_as_typed_on_the_given_axes(awkward, name):
    figure, ax = plt.subplots()
    assert DRAWERS[name](*awkward, ax).figure_ is figure
    figure.canvas.draw()
    texts = " ".join(text.get_text() for text in figure.findobj(Text))
    assert (SITE if name == "design" else COST) in texts
    assert LABELS[0] in texts or name in ("trade-off", "left out", "convergence")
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


def test_bad_arguments_are_named(toy_model):
    with pytest.raises(ValueError, match=r"Pair one of the controls \['x'\]"):
        plot.InteractionDisplay.from_estimator(toy_model, [("z", "x")])
    with pytest.raises(ValueError, match="ax must be one Axes, or 2 by 1"):
        plot.EffectsDisplay.from_estimator(toy_model, ax=plt.subplots(3)[1])
    with pytest.raises(ValueError, match="Swap the limits"):
        plot.DistributionDisplay.from_estimator(toy_model, 0.5, lower=2, upper=1)


def test_matplotlib_is_needed_only_on_use(toy_model, monkeypatch):
    script = "import sys, skrobust.plot; print('matplotlib' in sys.modules)"
    assert run_python("-c", script).strip() == "False"
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"skrobust\[plot\]"):
        plot.LeaveOneOutDisplay.from_estimator(toy_model)
