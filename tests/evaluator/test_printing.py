import dataclasses
import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats
from sklearn.linear_model import LinearRegression

from skrobust import (
    Campaign,
    Control,
    MaxProLHD,
    Noise,
    RobustGPEvaluator,
    RobustSearch,
    RobustSetting,
    load,
    objectives,
    plot,
    save,
)
from skrobust._digits import spell_estimate
from skrobust.objectives import (
    AnyOutOfSpec,
    Constraint,
    Cost,
    Cpk,
    CVaR,
    Mean,
    MeanStd,
    NominalTheBest,
    Objective,
    OutOfSpec,
    Quantile,
    SignalToNoise,
    Variance,
)
from tests.helpers import slow_except

FACTORS = [Control("t", 1, 4, unit="mm"), Control("w", 10, 20), Noise("load", stats.norm(200, 10))]
UNITS = {"stress": "MPa", "sag": "mm", "mass": "kg"}
HELD = {"t": 2, "w": 10}
STRESS, SAG = OutOfSpec(upper=120, response="stress"), OutOfSpec(1, 5, response="sag")


def simulator(run):
    return {"stress": run["load"] / run["t"], "sag": run["load"] / 50 + 0.01 * run["w"]}


def mass(setting):
    return setting["t"] * setting["w"]


@pytest.fixture(scope="module")
def model():
    X = MaxProLHD(FACTORS, n_runs=30, random_state=0).generate()
    y = pd.DataFrame(simulator(X))
    y.attrs["units"] = UNITS
    return RobustGPEvaluator(FACTORS, random_state=0).fit(X, y)


def test_a_result_reads_as_an_engineer_would_say_it(model):
    best = model.optimize(Cost(mass), [Constraint(STRESS, upper=0.01)])
    lines = lines_of(best)
    # Exactly, t = (200 + 2.326 * 10) / 120 = 1.8605.
    assert lines[1].startswith("t 1.86")
    assert lines[1].endswith(" mm")
    assert lines[2:4] == ["w 10 (at its lower bound)", "goal least mass"]
    assert lines[4] == f"{best.value:.5g} kg"
    assert lines[5] == "met stress above 120 MPa in at most 1%, with 95% confidence"
    assert "% (90% interval " in lines[6]
    assert lines[7].startswith("regret with 90% probability, no setting is better")
    assert lines[8] == "stress mean 107.5 MPa, sd 5.4 MPa"
    assert lines[10].startswith("fit leave-one-out error ")
    assert "OutOfSpec" not in repr(best) + best._repr_html_()


def lines_of(result):
    return [" ".join(line.split()) for line in repr(result).splitlines()]


def linear_model(y, units, factors=FACTORS):
    X = MaxProLHD(factors, n_runs=12, random_state=0).generate()
    table = pd.DataFrame(y(X))
    table.attrs["units"] = units
    return RobustGPEvaluator(factors, LinearRegression(), random_state=0).fit(X, table)


@pytest.fixture(scope="module")
def plain():
    def y(X):
        load = X["load"] / X["load"].mean()
        return {"stress": 80 * load, "sag": 3 * load, "gain[1]": load, "gain[2]": 1.5 * load}

    return linear_model(y, UNITS | {"gain": "dB"})


def title_of(model, objective):
    """Return what a plot calls an objective."""
    front = model.trade_off(objective, Cost(mass), fixed=HELD)
    return plot.TradeOffDisplay.from_results(front, ax=Figure().subplots()).ax_.get_xlabel()


class Shortfall(Objective):
    def reduce(self, responses, weights):
        return responses @ weights


@pytest.mark.parametrize(
    ("objective", "words"),
    slow_except(
        [
            (Variance(response="sag"), "variance of sag (mm²)"),
            (MeanStd(3, True, response="sag"), "mean - 3 sd of sag (mm)"),
            (
                NominalTheBest(2.5, response="sag"),
                "mean squared deviation of sag from 2.5 mm (mm²)",
            ),
            (Quantile(0.999, response="stress"), "99.9% quantile of stress (MPa)"),
            (CVaR(0.95, response="sag"), "mean of the highest 5% of sag (mm)"),
            (CVaR(0.05, True, response="sag"), "mean of the lowest 5% of sag (mm)"),
            (Cpk(1, 5, response="sag"), "Cpk of sag (between 1 and 5 mm)"),
            (SignalToNoise(response="sag"), "signal-to-noise ratio of sag (dB)"),
            (Shortfall(response="sag"), "Shortfall of sag"),
            (Mean(response=lambda r: r["sag"]), "mean of derived response"),
            (OutOfSpec(upper=[1, 2], response="gain"), "share with gain outside its mask"),
            (OutOfSpec(lower=0, response="gain"), "share with gain anywhere below 0 dB"),
            (Mean(response="gain[2]"), "mean of gain[2] (dB)"),
            (AnyOutOfSpec([STRESS, SAG, SAG]), "share with any of 3 limits broken"),
        ],
        0,
        3,
        10,
        13,
    ),
)
def test_an_objective_in_words(plain, objective, words):
    assert title_of(plain, objective) == words


def test_limits_in_words_and_lambdas_told_apart(plain):
    limits = {
        "mass between 1 and 30 kg": Constraint(Cost(mass), 1, 30),
        "stress above 120 MPa or sag outside 1 to 5 mm in at most 1 ppm, with 95% confidence": (
            Constraint(AnyOutOfSpec([STRESS, SAG]), upper=1e-6, confidence=0.95)
        ),
        "function of the controls 1 at most 2": Constraint(Cost(lambda s: s["t"]), upper=2),
        "function of the controls 2 at least 0": Constraint(Cost(lambda s: 1), lower=0),
    }
    lines = lines_of(plain.optimize(Mean(response="sag"), list(limits.values()), fixed=HELD))
    found = [x.partition(" ")[2] for x in lines if x.startswith(("met ", "unchecked "))]
    assert found == list(limits)


@pytest.mark.slow
def test_every_built_in_objective_has_words_of_its_own():
    model = linear_model(lambda X: {"sag": X["load"] / 100}, {})
    arguments = {"MeanStd": [1], "NominalTheBest": [1], "ExpectedLoss": [abs], "OutOfSpec": [1]}
    arguments |= {"Quantile": [0.5], "CVaR": [0.5], "AnyOutOfSpec": [[SAG]], "Cost": [mass]}
    for name in set(objectives.__all__) - {"Objective", "Constraint", "Cpk"}:
        objective = getattr(objectives, name)(*arguments.get(name, []))
        assert name not in title_of(model, objective)


def test_an_unnamed_response_takes_a_unit_under_the_name_that_it_prints_with():
    model = linear_model(lambda X: X["load"].to_numpy(), {"response": "V"})
    assert title_of(model, Mean()) == "mean of response (V)"
    display = plot.DistributionDisplay.from_estimator(model, HELD, ax=Figure().subplots())
    assert display.ax_.get_xlabel() == "response (V)"


@pytest.mark.parametrize(
    ("value", "interval", "text"),
    [
        (91.23456, (88.1234, 95.6789), "91.2 (90% interval 88.1 to 95.7)"),
        (1234567.8, (1.1e6, 1.4e6), "1230000 (90% interval 1100000 to 1400000)"),
        (2.2512e8, (2.2e8, 2.3e8), "2.25e8 (90% interval 2.20e8 to 2.30e8)"),
        (0.05, (0.002, 3.0), "0.050 (90% interval 0.0020 to 3.0)"),
        (1e-9, (-1.0, 1.0), "0 (90% interval -1.0 to 1.0)"),
        (0.996, (0.9, 1.1), "1.00 (90% interval 0.90 to 1.10)"),
        (
            1e7 + 0.03,
            (1e7 + 0.01, 1e7 + 0.05),
            "10000000.030 (90% interval 10000000.010 to 10000000.050)",
        ),
        (1.23456789, None, "1.23"),
        (np.inf, (1.0, np.inf), "inf (90% interval 1 to inf)"),
    ],
)
def test_digits(value, interval, text):
    setting = pd.Series({"x": 0})
    result = RobustSetting(setting=setting, value=value, interval=interval, mean=1.0, std=1.0)
    assert lines_of(result)[2] == f"objective {text}"


# No public name lets a share, or a value beside a limit, be given to the digit.
@pytest.mark.parametrize(
    ("value", "interval", "limits", "texts"),
    [
        (1 - 1e-13, None, [], ("over 99.99999%", "")),
        (0.99987, None, [], ("99.987%", "")),
        (2e-5, (1e-12, 3e-4), [], ("20 ppm", "0% to 0.030%")),
        (1e-15, (0.0, 1e-12), [], ("under 0.001 ppm", "")),
        (0.049984, None, [0.049985], ("4.998%", "")),
    ],
)
def test_the_digits_of_a_share(value, interval, limits, texts):
    assert spell_estimate(value, interval, is_share=True, limits=limits) == texts


@settings(max_examples=200)
@given(st.floats(-1e12, 1e12), st.floats(1e-7, 10), st.floats(-0.1, 0.1))
def test_rounding_is_small_beside_the_interval_and_keeps_to_its_side(value, fraction, offset):
    width = fraction * abs(value) + 1e-12
    limit = value + offset * width
    text = spell_estimate(value, (value - width / 2, value + width / 2), limits=[limit])[0]
    assert abs(float(text) - value) <= width / 10
    assert (float(text) - limit) * (value - limit) >= 0 or abs(limit - value) < 1e-8 * abs(value)


def test_rounding_never_hides_that_a_limit_is_broken():
    assert spell_estimate(0.01004, (0.005, 0.02), None, True, [0.01], True)[0] == "1.004%"
    assert spell_estimate(0.004, (-1, 1), limits=[0.001])[0] == "0.004"
    assert spell_estimate(0.004, (-1, 1), limits=[0], is_broken=True)[0] == "0.004"


def test_a_setting_gets_the_digits_that_its_range_needs():
    factors = [Control("t", 1000, 1000.1), Control("w", 0, 1)]
    model = linear_model(lambda X: X["t"] + X["w"], {}, factors)
    best = model.optimize(Mean(), fixed={"t": 1000.0123456, "w": 3e-10})
    assert lines_of(best)[1:3] == ["t 1000.01235 (held)", "w 0 (held)"]


@pytest.mark.slow
def test_a_warning_stays_with_every_result_that_it_bears_on():
    X = MaxProLHD(FACTORS, n_runs=40, random_state=0).generate()
    with pytest.warns(UserWarning, match="Poor fit"):
        model = RobustGPEvaluator(FACTORS, random_state=0).fit(
            X, np.sin(1e3 * X["load"]) + X["t"] / 9
        )
    with pytest.warns(UserWarning, match="No setting meets"):
        text = repr(model.optimize(Cost(mass), [Constraint(Mean(), upper=-9)], fixed={"w": 12}))
    assert "WARNING   Poor fit: the leave-one-out error is" in text
    assert "WARNING   No setting meets the constraints" in text
    assert "12 (held)" in text


def test_a_result_is_pickled_and_copied_whatever_its_goal_holds(model):
    lock = threading.Lock()
    best = model.optimize(Cost(lambda setting: setting["t"] + lock.locked()))
    for protocol in (0, pickle.HIGHEST_PROTOCOL):
        assert repr(pickle.loads(pickle.dumps(best, protocol))) == repr(best)
    assert "objective  1\n" in repr(dataclasses.replace(best)) + "\n"
    best.setting["t"] = 2.5
    assert "2.5 mm\n" in repr(best)


@pytest.mark.slow
def test_units_come_from_sheets_and_searches_and_are_saved(model, tmp_path):
    save(model, tmp_path / "model.json")
    assert "MPa" in repr(load(tmp_path / "model.json").optimize(Mean(response="stress")))
    campaign = Campaign(FACTORS, STRESS, n_runs=24, progress=False, random_state=0)
    X = campaign.ask()
    y = pd.DataFrame(simulator(X))
    y.attrs["units"] = {"stress": "MPa"}
    campaign.tell(X, y)
    assert "least share with stress above 120 MPa" in repr(campaign)
    options = {"n_runs": 12, "n_initial_runs": 12, "random_state": 0}
    search = RobustSearch(FACTORS, simulator, Cost(mass), units=UNITS | {"sagg": "m"}, **options)
    with pytest.raises(ValueError, match="'sagg', which is no response"):
        search.fit()
    assert "10 kg" in repr(search.set_params(units=UNITS).fit().result_)
    assert search.y_.attrs["units"]["stress"] == "MPa"
    with pytest.raises(TypeError, match="must map each response's name to a text"):
        search.set_params(units=["MPa"]).fit()
