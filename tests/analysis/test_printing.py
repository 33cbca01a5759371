import dataclasses
import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from skrobust import (
    Campaign,
    Control,
    MaxProLHD,
    Noise,
    RobustGPEvaluator,
    RobustSearch,
    load,
    objectives,
    save,
)
from skrobust._digits import spell_estimate, spell_share, spell_within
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
from skrobust.objectives._wording import Wording

FACTORS = [Control("t", 1, 4, unit="mm"), Control("w", 10, 20), Noise("load", stats.norm(200, 10))]
UNITS = {"stress": "MPa", "sag": "mm", "mass": "kg"}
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
    lines = [" ".join(line.split()) for line in repr(best).splitlines()]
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


class Shortfall(Objective):
    def reduce(self, responses, weights):
        return responses @ weights


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        (Variance(response="sag"), "variance of sag (mm²)"),
        (MeanStd(3, True, response="sag"), "mean - 3 sd of sag (mm)"),
        (NominalTheBest(2.5, response="sag"), "mean squared deviation of sag from 2.5 mm (mm²)"),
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
        (Constraint(Cost(mass), 1, 2), "mass between 1 and 2 kg"),
        (
            Constraint(AnyOutOfSpec([STRESS, SAG]), upper=1e-6, confidence=0.95),
            "stress above 120 MPa or sag outside 1 to 5 mm in at most 1 ppm, with 95% confidence",
        ),
    ],
)
def test_words(asked, words):
    wording = Wording(["stress", "sag", "gain[1]", "gain[2]"], UNITS | {"gain": "dB"})
    assert (wording.limit if isinstance(asked, Constraint) else wording.title_of)(asked) == words


def test_every_built_in_objective_has_words_of_its_own():
    arguments = {"MeanStd": [1], "NominalTheBest": [1], "ExpectedLoss": [abs], "OutOfSpec": [1]}
    arguments |= {"Quantile": [0.5], "CVaR": [0.5], "AnyOutOfSpec": [[SAG]], "Cost": [mass]}
    for name in set(objectives.__all__) - {"Objective", "Constraint", "Cpk"}:
        objective = getattr(objectives, name)(*arguments.get(name, []))
        assert name not in Wording(["sag"], {}).name(objective)


def test_an_unnamed_response_takes_a_unit_under_the_name_that_it_prints_with():
    assert Wording([0], {"response": "V"}).title(None) == "response (V)"


def test_lambdas_are_told_apart():
    limits = [Constraint(Cost(lambda s: s["t"]), upper=2), Constraint(Cost(lambda s: 1), lower=0)]
    wording = Wording(["sag"], {}, Mean(), limits)
    assert [wording.limit(each) for each in limits] == [
        "function of the controls 1 at most 2",
        "function of the controls 2 at least 0",
    ]


@pytest.mark.parametrize(
    ("arguments", "texts"),
    [
        ((91.23456, (88.1234, 95.6789), "MPa"), ("91.2 MPa", "88.1 to 95.7")),
        ((1234567.8, (1.1e6, 1.4e6)), ("1230000", "1100000 to 1400000")),
        ((2.2512e8, (2.2e8, 2.3e8)), ("2.25e8", "2.20e8 to 2.30e8")),
        ((0.05, (0.002, 3.0)), ("0.050", "0.0020 to 3.0")),
        ((1e-9, (-1.0, 1.0)), ("0", "-1.0 to 1.0")),
        ((0.996, (0.9, 1.1)), ("1.00", "0.90 to 1.10")),
        ((1e7 + 0.03, (1e7 + 0.01, 1e7 + 0.05)), ("10000000.030", "10000000.010 to 10000000.050")),
        ((1 - 1e-13, None, None, True), ("over 99.99999%", "")),
        ((1.23456789, None), ("1.23", "")),
        ((np.inf, (1.0, np.inf)), ("inf", "1 to inf")),
        ((2e-5, (1e-12, 3e-4), None, True), ("20 ppm", "0% to 0.030%")),
        ((1e-15, (0.0, 1e-12), None, True), ("under 0.001 ppm", "")),
        ((0.049984, None, None, True, [0.049985]), ("4.998%", "")),
    ],
)
def test_digits(arguments, texts):
    assert spell_estimate(*arguments) == texts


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


def test_a_narrow_range_gets_its_digits_and_a_yield_is_not_rounded_up():
    assert spell_within(1000.0123456, 1000, 1000.1) == "1000.01235"
    assert spell_within(3e-10, 0, 1) == "0"
    assert spell_share(0.99987) == "99.987%"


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
