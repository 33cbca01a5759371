"""A factor's unit is shown wherever its values are."""

import pickle

import numpy as np
import pytest
from matplotlib.text import Text
from scipy import stats

from skrobust import Control, MaxProLHD, Noise, RobustGPEvaluator, plot
from skrobust.objectives import Variance
from tests.helpers import banana

# As mathematics or as HTML, neither would show as typed.
LENGTH, FORCE = r"$\mm$", "<kN>"
FACTORS = [
    Control("x", 0, 1, unit=LENGTH, error=stats.norm(0, 0.01)),
    Noise("z", stats.norm(5, 1), unit=FORCE),
]


@pytest.fixture(scope="module")
def model():
    X = MaxProLHD(FACTORS, n_runs=16, random_state=0).generate()
    return RobustGPEvaluator(FACTORS, random_state=0).fit(X, (X["x"] - 0.3) * X["z"])


def test_units_print_and_survive_a_pickle():
    pair = Noise.from_samples(banana(20), unit=["K", None])
    assert repr(pair).endswith("unit=['K', None])")
    assert pickle.loads(pickle.dumps([*FACTORS, pair])) == [*FACTORS, pair]
    assert Control("x", 0, 1, unit="mm") != Control("x", 0, 1, unit="m")
    assert "&lt;kN&gt;" in FACTORS[1]._repr_html_()


def test_a_result_shows_them_and_its_setting_stays_plain_numbers(model):
    best = model.optimize(Variance())
    assert f"{best.setting['x']:.4g} {LENGTH}" in repr(best)
    assert best.units == {"x": LENGTH}
    assert best.setting.dtype == float


def test_messages_show_them(model):
    with pytest.raises(ValueError, match=r"0\.0 to 1\.0 \$\\mm\$\."):
        model.optimize(Variance(), fixed={"x": 2})
    X = MaxProLHD(FACTORS, n_runs=8, random_state=0).generate().assign(z=np.arange(8) / 7)
    with pytest.raises(ValueError, match="goes from 0 to 1 <kN>"):
        RobustGPEvaluator(FACTORS).fit(X, X["x"] + X["z"])


@pytest.mark.slow
def test_plots_show_them(model):
    def texts(display):
        display.figure_.canvas.draw()
        return {each.get_text() for each in display.figure_.findobj(Text)}

    titles = {f"x ({LENGTH})", f"z ({FORCE})"}
    assert titles <= texts(plot.DesignDisplay.from_estimator(MaxProLHD(FACTORS)))
    assert {*titles, f"x error ({LENGTH})"} <= texts(plot.InteractionDisplay.from_estimator(model))
    assert f"x ({LENGTH})" in texts(plot.EffectsDisplay.from_estimator(model))
    assert f"x = 0.5 {LENGTH}" in texts(plot.DistributionDisplay.from_estimator(model, 0.5))


def test_a_wrong_unit_names_its_factor():
    with pytest.raises(TypeError, match="Control 'x': unit must be a text"):
        Control("x", 0, 1, unit=1e-3)
    with pytest.raises(ValueError, match="one for each name"):
        Noise.from_samples(banana(20), unit=["K", "%", "m"])
