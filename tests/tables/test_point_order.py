"""A curve whose points were sorted as text is read in the order of their sizes."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

from skrobust import (
    Campaign,
    Control,
    MaxProLHD,
    Noise,
    RobustGPEvaluator,
    RobustSearch,
    load,
    read_runs,
    run_simulator,
)
from skrobust.objectives import Mean, NominalTheBest

FACTORS = [Control("x", 0, 1), Noise("z", levels=[-1, 0, 1])]
X = MaxProLHD(FACTORS, n_runs=12, random_state=0).generate()
POINTS, AS_TEXT = [100, 200, 400, 1000], [1000, 100, 200, 400]
ON_TARGET = NominalTheBest(POINTS, response="gain")  # exactly so at x = 1


def gains(runs, points):
    return {f"gain[{point}]": point * runs["x"] + runs["z"] for point in points}


def names(points):
    return [f"gain[{point}]" for point in points]


def fitted(y):
    return RobustGPEvaluator(FACTORS, LinearRegression()).fit(X, y)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "read"),
    [
        (AS_TEXT, POINTS),
        (AS_TEXT[::-1], POINTS),
        ([100, 1000, 200, 400], POINTS),
        ([-1, -2, 0.5, 10, 2], [-2, -1, 0.5, 2, 10]),
        *[(each, each) for each in (POINTS[::-1], [1000, 200, 30], [200, 1000, 100, 400])],
    ],
    ids=str,
)
def test_only_the_order_of_text_is_undone(given, read):
    table = pd.DataFrame({str(point): point * X["x"] for point in given})
    for y in (table.rename(columns="gain[{}]".format), {"gain": table}):
        np.testing.assert_allclose(fitted(y).predict([[1, 0]]), [read])


@pytest.mark.slow
def test_scores_and_confirmations_go_by_the_points():
    y = pd.DataFrame(gains(X, AS_TEXT))
    model = fitted(y)
    assert model.score(X, y) == pytest.approx(1)
    runs = model.sample_runs({"x": 1}, 12, random_state=0)
    confirmed = model.confirm({"x": 1}, runs, gains(runs, AS_TEXT), ON_TARGET)
    assert confirmed.value == pytest.approx(2 / 3)


def test_an_objective_on_a_table_goes_by_the_points():
    y = pd.DataFrame(gains({"x": 1, "z": np.array([-1, 1])}, AS_TEXT))
    assert ON_TARGET(y) == NominalTheBest(POINTS)(y) == 1
    assert NominalTheBest(POINTS)(y.set_axis(list(map(str, AS_TEXT)), axis=1)) == 1
    assert Mean(response=lambda r: r["gain"][..., -1])(y) == 1000


def test_tables_are_returned_in_that_order(tmp_path):
    X.assign(**gains(X, AS_TEXT), mass=1).to_csv(tmp_path / "runs.csv", index=False)
    _, y = read_runs(tmp_path / "runs.csv", FACTORS)
    np.testing.assert_allclose(y, pd.DataFrame(gains(X, POINTS)).assign(mass=1))
    assert list(y) == [*names(POINTS), "mass"]
    assert list(run_simulator(lambda run: gains(run, AS_TEXT), X)) == names(POINTS)


@pytest.mark.slow
def test_a_campaign_and_a_search_find_the_target():
    options = {"n_runs": 13, "n_initial_runs": 12, "progress": False, "random_state": 0}
    campaign = Campaign(FACTORS, ON_TARGET, **options)
    campaign.tell(X, gains(X, AS_TEXT))
    search = RobustSearch(FACTORS, lambda run: gains(run, POINTS), ON_TARGET, **options)
    search.fit(X, gains(X, AS_TEXT))
    for study, result in [(campaign, campaign.result()), (search, search.result_)]:
        assert list(study.y_) == names(POINTS)
        assert result.setting["x"] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("name", ["campaign", "evaluator"])
def test_a_saved_study_keeps_its_order(name):
    study = load(Path(__file__).parent / "data" / f"{name}_sorted_as_text.json")
    if name == "campaign":
        study.tell(X[:1].assign(x=0.5), gains(X[:1].assign(x=0.5), POINTS))
        assert list(study.y_) == names(AS_TEXT)
    np.testing.assert_allclose(getattr(study, "model_", study).predict([[1, 0]]), [AS_TEXT], 0.01)
