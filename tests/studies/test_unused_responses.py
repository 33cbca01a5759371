"""A response that the goal does not use is kept, and changes nothing else."""

from copy import deepcopy
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skrobust import Control, Kriging, MaxProLHD, Noise, RobustGPEvaluator, RobustSearch
from skrobust.objectives import Cost, Mean

FACTORS = [Control("x", 0, 1), Control("w", 0, 1), Noise("z", stats.norm())]
GOAL = Mean(response="y")
EXTRAS = {
    "partly missing": lambda run: np.where(run["x"] > 0.55, np.nan, run["w"]),
    "always missing": lambda run: run["x"] * np.nan,
    "erratic": lambda run: np.sin(1e6 * run["x"] + 1e5 * run["z"]),
}


def response(run):
    return (run["x"] - 0.8) ** 2 + (run["w"] - 0.3) ** 2 + 0.1 * run["z"]


def search(simulator, objective=GOAL):
    options = {"n_runs": 20, "batch_size": 2, "progress": False, "random_state": 0}
    return RobustSearch(FACTORS, simulator, objective, **options).fit()


@pytest.fixture(scope="module")
def plain():
    return search(lambda run: {"y": response(run)})


@pytest.mark.slow
@pytest.mark.parametrize("name", EXTRAS)
def test_the_search_is_unaffected(plain, name):
    done = search(lambda run: {"extra": EXTRAS[name](run), "y": response(run)})
    pd.testing.assert_frame_equal(done.X_, plain.X_)
    pd.testing.assert_frame_equal(done.history_, plain.history_)
    np.testing.assert_array_equal(done.y_["extra"], EXTRAS[name](done.X_))
    assert done.result_.setting.tolist() == pytest.approx([0.8, 0.3], abs=0.01)


@pytest.mark.slow
def test_it_is_fitted_once_and_its_poor_fit_warns_when_it_is_used(monkeypatch):
    fitted, fit = [], Kriging._fit
    monkeypatch.setattr(
        Kriging, "_fit", lambda self, *given: fitted.append(given[1:3]) or fit(self, *given)
    )
    done = search(
        lambda run: {"extra": 100 + EXTRAS["erratic"](run), "y": response(run)},
        Mean(response=lambda r: 2 * r["y"]),
    )
    assert (
        sum(y.min() > 50 and len(y) == len(done.y_) for y, scatters in fitted if not scatters) == 1
    )
    for use in (
        lambda model: model.optimize(Mean(response="extra")),
        lambda model: model.evaluate(done.result_),
        lambda model: model.predict(done.X_),
        lambda model: model.interactions("extra"),
    ):
        with pytest.warns(UserWarning, match="Poor fit of 'extra'"):
            use(deepcopy(done.model_))


@pytest.mark.slow
def test_a_known_cost_uses_no_response():
    def simulator(run):
        return {"left": EXTRAS["partly missing"](run), "right": 1 if run["x"] > 0.45 else np.nan}

    done = search(simulator, Cost(lambda s: s["x"] + s["w"]))
    assert (done.result_.value, done.y_.attrs["failures"]) == (0, {})


def test_suggest_ignores_its_gaps():
    X = MaxProLHD(FACTORS, n_runs=16, random_state=0).generate()
    model = RobustGPEvaluator(FACTORS, on_missing="drop", random_state=0)
    alone = model.fit(X, {"y": response(X)}).suggest(GOAL, 3)
    model.fit(X, {"extra": EXTRAS["partly missing"](X), "y": response(X)})
    pd.testing.assert_frame_equal(model.suggest(GOAL, 3), alone)


def test_one_with_too_few_values_has_no_model():
    X = MaxProLHD(FACTORS, n_runs=20, random_state=0).generate()
    model, y = RobustGPEvaluator(FACTORS, on_missing="drop"), {"extra": np.nan, "y": response(X)}
    with pytest.warns(UserWarning, match="'extra' has a value in 0 run"):
        model.fit(X, pd.DataFrame(y))
    mean, std = model.predict(X, return_std=True)
    assert np.isnan([mean[:, 0], std[:, 0]]).all()
    assert model.score(X, pd.DataFrame(y)) == pytest.approx(1)
    assert model.evaluate([0.8, 0.3]).isna().iloc[0].tolist() == [True, True, False, False]
    for objective in (Mean(response="extra"), Mean(response=lambda r: r["extra"])):
        with pytest.raises(ValueError, match="too few runs for a model"):
            model.optimize(objective)
    with pytest.raises(ValueError, match="Without its gaps, the response 'extra' has 0"):
        model.fit(X, pd.DataFrame(y)[["extra"]])


@pytest.mark.slow
def test_it_does_not_hide_a_failed_run(tmp_path):
    def simulator(run, limit):
        return {"extra": 1.0, "y": response(run) if run["w"] < limit else np.nan}

    options = {"n_runs": 14, "n_initial_runs": 12, "progress": False, "random_state": 0}
    search = RobustSearch(FACTORS, None, GOAL, journal=tmp_path / "runs", **options)
    with pytest.raises(ValueError, match=r"no value for \['y'\]"):
        search.set_params(simulator=partial(simulator, limit=-1)).fit()
    assert len(search.X_) == 12
    with pytest.warns(UserWarning, match="runs failed"):
        search.set_params(simulator=partial(simulator, limit=0.7)).fit()
    assert list(search.y_.attrs["failures"]) == list(search.X_.index[search.X_["w"] >= 0.7])
    assert search.y_["extra"].notna().all()
    assert search.set_params(simulator=partial(simulator, limit=2)).fit().y_["y"][:12].notna().all()


@pytest.mark.slow
def test_a_gap_in_one_of_two_that_are_used_warns():
    def simulator(run):
        return {"extra": EXTRAS["partly missing"](run), "y": response(run)}

    with pytest.warns(UserWarning, match="runs gave no value for 'extra'.*held back by") as caught:
        search(simulator, Mean(response=lambda r: r["y"] + r["extra"]))
    assert len(caught) == 1


@pytest.mark.slow
def test_earlier_runs_may_lack_it():
    X = MaxProLHD(FACTORS, n_runs=18, random_state=0).generate()
    done = RobustSearch(FACTORS, lambda run: {"extra": 1.0, "y": response(run)}, GOAL, n_runs=20)
    done.set_params(progress=False, random_state=0).fit(X, {"y": response(X)})
    assert done.y_.count().to_dict() == {"extra": 2, "y": 20}


@pytest.mark.slow
def test_suggest_works_when_no_run_has_both_responses():
    X = MaxProLHD(FACTORS, n_runs=30, random_state=0).generate()
    y = {"y": X["x"].where(X.index % 2 == 0), "g": X["w"].where(X.index % 2 == 1)}
    model = RobustGPEvaluator(FACTORS, on_missing="drop", random_state=0).fit(X, y)
    assert len(model.suggest(Mean(response=lambda r: r["y"] + r["g"]), 2)) == 2
