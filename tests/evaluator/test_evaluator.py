import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

from skrobust import Control, JitteredCrossArray, MaxProLHD, Noise, RobustGPEvaluator
from skrobust.objectives import Mean, NominalTheBest, Variance
from tests.helpers import MIXED_FACTORS, TOY_FACTORS, slow_except, toy, unit_controls


def robust_x(X, y, factors=TOY_FACTORS):
    return RobustGPEvaluator(factors, random_state=0).fit(X, y).optimize(Variance()).setting["x"]


def test_moments_of_the_toy(toy_model):
    settings = pd.DataFrame({"x": [0.0, 0.5, 0.8]}, index=list("abc"))
    variance = (settings["x"] - 0.3) ** 2
    expected = pd.DataFrame({"mean": 1.0, "std": np.sqrt(variance), "objective": variance + 1})
    pd.testing.assert_frame_equal(
        toy_model.evaluate(settings, NominalTheBest(2)), expected, atol=1e-3
    )
    assert list(toy_model.evaluate(settings)) == ["mean", "std"]


def test_moments_with_interleaved_factors():
    X = JitteredCrossArray(MIXED_FACTORS, n_runs=60, random_state=0).generate()
    y = X["width"] * (X["load"] - 100) + X["angle"] * X["gain"] / 10
    model = RobustGPEvaluator(MIXED_FACTORS, random_state=0).fit(X, y)
    mean, std = model.evaluate({"angle": 0.5, "width": 3}).iloc[0]
    assert mean == pytest.approx(0.05 * 175, rel=2e-3)
    assert std**2 == pytest.approx(9**2 + 0.05**2 * 250**2 / 12, rel=2e-3)


def test_the_search_is_global_and_reaches_bounds():
    factors = [Control("x", 0, 10), Control("w", -1, 1), Noise("z", stats.norm())]
    X = MaxProLHD(factors, n_runs=70, random_state=0).generate()
    y = np.sin(1.5 * X["x"]) + X["x"] / 10 + X["w"] + X["z"] / 10
    model = RobustGPEvaluator(factors, random_state=0).fit(X, y)
    turn = np.arccos(-1 / 15)  # where the slope in x is zero
    lowest, highest = model.optimize(Mean()), model.optimize(Mean(maximize=True))
    assert lowest.setting.tolist() == [pytest.approx((2 * np.pi - turn) / 1.5, abs=0.01), -1]
    assert highest.setting.tolist() == [pytest.approx((4 * np.pi + turn) / 1.5, abs=0.01), 1]
    assert highest.value == pytest.approx(highest.mean)


@pytest.mark.parametrize(
    "change",
    slow_except(
        [
            lambda X, y: (X, 1e9 * y),
            lambda X, y: (X, 1e-9 * y),
            lambda X, y: (X, y + 1e6),
            lambda X, y: (X, y.to_numpy()[:, None]),
            lambda X, y: (X[["z", "x"]].assign(run=range(30)), y),
            lambda X, y: (X.astype("float32"), y.astype("Float64")),
            lambda X, y: (X.to_numpy().tolist(), y.tolist()),
            lambda X, y: (pl.DataFrame(X.to_dict("list")), pl.Series(y.tolist())),
            lambda X, y: (X.iloc[[*range(30), 0]], y.iloc[[*range(30), 0]]),
            lambda X, y: (X.iloc[[*range(30), 0]], np.append(y, y[0] + 0.01)),
        ],
        7,
    ),
)
def test_the_form_of_the_data_does_not_change_the_answer(toy_runs, change):
    assert robust_x(*change(*toy_runs)) == pytest.approx(0.3, abs=0.005)


@pytest.mark.slow
def test_a_tiny_control_range(toy_runs):
    X, y = toy_runs
    factors = [Control("x", 0, 1e-7), TOY_FACTORS[1]]
    assert robust_x(X.assign(x=X["x"] * 1e-7), y, factors) == pytest.approx(3e-8, rel=0.005)


def test_one_setting_in_any_form(toy_model):
    for settings in (0.8, [0.8], [[0.8]], {"x": 0.8}, {"x": [0.8]}, pd.Series({"x": 0.8})):
        assert toy_model.evaluate(settings)["std"].tolist() == [pytest.approx(0.5, abs=1e-3)]


def test_without_factors_every_column_is_a_control():
    X = MaxProLHD(unit_controls(2), n_runs=20, random_state=0).generate()
    model = RobustGPEvaluator(random_state=0).fit(X, (X["x0"] - 0.4) ** 2 + X["x1"])
    best = model.optimize(Mean())
    assert best.setting.tolist() == pytest.approx([0.4, X["x1"].min()], abs=1e-3)
    assert best.std == 0


def test_predictions_and_score(toy_model):
    fresh = MaxProLHD(TOY_FACTORS, n_runs=9, random_state=1).generate()
    mean, std = toy_model.predict(fresh, return_std=True)
    np.testing.assert_allclose(mean, toy(fresh), atol=1e-3)
    assert std.max() < 0.01
    assert toy_model.score(fresh, toy(fresh)) > 0.9999
    assert toy_model.score(fresh, -toy(fresh)) < 0


def test_a_result_describes_its_setting_and_can_be_evaluated_but_is_no_run(toy_model):
    best = toy_model.optimize(Variance(), plug_in=True)
    assert best.setting.to_dict() == {"x": pytest.approx(0.3, abs=1e-3)}
    row = toy_model.evaluate(best.setting, Variance()).iloc[0]
    assert [best.mean, best.std, best.value] == pytest.approx(row.tolist())
    assert toy_model.evaluate(best).iloc[0].tolist() == pytest.approx([best.mean, best.std])
    assert toy_model.evaluate([best, best])["mean"].tolist() == pytest.approx([best.mean] * 2)
    with pytest.raises(ValueError, match=r"noise included.*evaluate"):
        toy_model.predict(best.setting)
    assert toy_model.predict([{**best.setting, "z": 0.5}]).shape == (1,)


@pytest.mark.slow
def test_a_fitted_model_survives_pickle(toy_model):
    copy = pickle.loads(pickle.dumps(toy_model))
    assert copy.optimize(Variance()).setting.equals(toy_model.optimize(Variance()).setting)


def test_evaluating_does_not_swell_the_pickle(toy_model):
    toy_model.evaluate(0.5, interval=True)  # which keeps a few numbers for each run
    size = len(pickle.dumps(toy_model))
    assert size < 30_000
    toy_model.evaluate(np.linspace(0, 1, 5000))
    assert len(pickle.dumps(toy_model)) == size


def test_bad_arguments_are_named(toy_model, toy_runs):
    X, y = toy_runs
    with pytest.raises(TypeError, match="with the parentheses"):
        toy_model.optimize(Variance)
    with pytest.raises(ValueError, match="settings has no column 'x'"):
        toy_model.evaluate({"y": 0.5})
    with pytest.raises(ValueError, match="too few runs"):
        robust_x(X[:3], y[:3])
    with pytest.raises(ValueError, match="y is NaN or infinite in rows 4, 9"):
        robust_x(X, y.mask(y.index.isin([4, 9])))
    with pytest.raises(ValueError, match="all noise"):
        robust_x(X, y, TOY_FACTORS[1:])
