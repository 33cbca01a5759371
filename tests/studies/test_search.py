import os
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from skrobust import (
    MaxProLHD,
    RobustDesign,
    RobustGPEvaluator,
    RobustSearch,
    problems,
    read_journal,
)
from skrobust._model._fitting import unless_clearly_worse
from skrobust.objectives import Constraint, Cost, Mean, Variance
from tests.helpers import (
    BRACKET,
    ONLY_LEVELS,
    TOY_FACTORS,
    bracket,
    near_the_bracket_optimum,
    no_corner,
    toy,
)

CIRCUIT = problems.lr_circuit()


class Circuit:
    def __init__(self):
        self.calls = []

    def __call__(self, run):
        if len(self.calls) == int(os.getenv("STOP_AFTER", "-1")):
            raise KeyboardInterrupt
        self.calls.append(run)
        return CIRCUIT.simulator(run)


def search(simulator, **options):
    options = {"n_runs": 24, "batch_size": 3, "progress": False, "random_state": 0} | options
    return RobustSearch(CIRCUIT.factors, simulator, CIRCUIT.objective, **options)


@pytest.fixture(scope="module")
def unbroken():
    return search(Circuit()).fit()


def test_the_budget_is_spent_and_the_optimum_found(unbroken):
    assert unbroken.X_.to_dict("records") == unbroken.simulator.calls
    assert unbroken.y_.equals(CIRCUIT.simulator(unbroken.X_))
    assert CIRCUIT.regret(unbroken.result_.setting) < 0.003
    assert unbroken.history_["n_runs"].tolist() == [12, 15, 18, 21, 22, 24]
    assert unbroken.history_.iloc[-1][["value", "R"]].tolist() == [
        unbroken.result_.value,
        unbroken.result_.setting["R"],
    ]


def test_the_chosen_runs_go_to_good_settings(unbroken):
    chosen = unbroken.X_[12:][["R", "L"]]
    # By the definition of regret, runs at random would have a median of 1.
    assert np.median([CIRCUIT.regret(setting) for _, setting in chosen.iterrows()]) < 0.2


@pytest.fixture(scope="module")
def six_searches():
    return [search(CIRCUIT.simulator, random_state=seed).fit() for seed in range(6)]


@pytest.mark.slow
def test_it_beats_the_best_one_shot_design_of_as_many_runs(six_searches):
    def one_shot(seed):
        X = RobustDesign(CIRCUIT.factors, n_runs=24, random_state=seed).generate()
        model = RobustGPEvaluator(CIRCUIT.factors, random_state=seed).fit(X, CIRCUIT.simulator(X))
        return model.optimize(CIRCUIT.objective)

    ours = [CIRCUIT.regret(done.result_.setting) for done in six_searches]
    theirs = [CIRCUIT.regret(one_shot(seed).setting) for seed in range(6)]
    # A design's own luck is worth about a factor of two, over so few seeds.
    assert np.mean(ours) < np.mean(theirs) / 3


@pytest.mark.slow
def test_the_historys_intervals_hold_the_true_values(six_searches):
    steps = pd.concat([done.history_ for done in six_searches], ignore_index=True)
    truth = CIRCUIT.evaluate(steps[["R", "L"]])["objective"]
    misses = abs(2 * truth - steps["lower"] - steps["upper"]) / (steps["upper"] - steps["lower"])
    # For normal errors, 90% intervals give 0.9 and 0.41. Half the width would cover 59%, and three
    # times the width would give a median of 0.14. The steps of one search are far from independent.
    assert (misses <= 1).mean() >= 0.7
    assert misses.median() > 0.2


def test_an_interrupted_search_goes_on_as_if_unbroken(unbroken, tmp_path):
    options = {"journal": tmp_path / "runs"}
    simulator = Circuit()
    for n_calls in (5, 16):  # in the starting design, then within a batch
        with patch.dict(os.environ, STOP_AFTER=str(n_calls)), pytest.raises(KeyboardInterrupt):
            search(simulator, **options).fit()
    resumed = search(simulator, **options).fit()
    assert len(simulator.calls) == 24
    pd.testing.assert_frame_equal(resumed.X_, unbroken.X_)
    pd.testing.assert_frame_equal(resumed.history_, unbroken.history_)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change", [{"n_runs": 18}, {"n_runs": 32}, {"n_runs": 17, "random_state": None}, {"n_runs": 12}]
)
def test_with_other_settings_every_journalled_run_is_still_used(tmp_path, change):
    first = search(Circuit(), n_runs=15, journal=tmp_path / "runs").fit()
    second = search(Circuit(), journal=tmp_path / "runs", **{"batch_size": 8} | change).fit()
    assert len(second.simulator.calls) == max(change["n_runs"] - 15, 0)
    assert len(second.X_.merge(first.X_)) == 15
    assert len(second.X_.drop_duplicates()) == len(read_journal(tmp_path / "runs"))


@pytest.mark.slow
@pytest.mark.parametrize("n_existing", [4, 18])
def test_it_starts_from_existing_runs(n_existing):
    X = MaxProLHD(CIRCUIT.factors, n_runs=n_existing, random_state=1).generate()
    done = search(Circuit(), batch_size=6).fit(X, CIRCUIT.simulator(X).rename("current"))
    assert len(done.simulator.calls) == 24 - n_existing
    pd.testing.assert_frame_equal(done.X_[:n_existing], X)
    assert done.y_.equals(CIRCUIT.simulator(done.X_))


@pytest.mark.parametrize(("continued_error", "is_continued"), [(1.05, True), (1.5, False)])
def test_the_last_model_goes_on_unless_a_fresh_fit_is_clearly_better(continued_error, is_continued):
    continued, fresh = ({"y": SimpleNamespace(smooth_error=each)} for each in (continued_error, 1))
    assert (
        unless_clearly_worse(continued, fresh)["y"] is (continued if is_continued else fresh)["y"]
    )


@pytest.mark.slow
def test_after_a_large_batch_the_last_model_is_a_fresh_fit():
    done = search(Circuit(), n_initial_runs=9, n_runs=11).fit()
    assert done.model_.loo_error_ == clone(done.model_).fit(done.X_, done.y_).loo_error_
    np.testing.assert_allclose(done.model_.predict(done.X_), done.y_, rtol=1e-3)


@pytest.mark.slow
def test_the_starting_design_repeats_no_run():
    done = RobustSearch(
        ONLY_LEVELS,
        lambda run: run["a"] * (run["z"] + 1) + (run["b"] == "x"),
        Mean(),
        n_runs=18,
        n_initial_runs=18,
        progress=False,
        random_state=0,
    ).fit()
    assert not done.X_.duplicated().any()


@pytest.mark.slow
def test_it_survives_and_avoids_a_failing_region():
    def fragile(run):
        return 1 / 0 if run["f"] < 54 else CIRCUIT.simulator(run)

    with pytest.warns(UserWarning, match="runs failed, so.*for some of the noise") as caught:
        done = search(fragile, n_runs=40, batch_size=4).fit()
    assert len(caught) == 1
    assert done.y_[:20].isna().sum() >= 6
    assert done.y_[20:].isna().sum() <= 3
    assert CIRCUIT.regret(done.result_.setting) < 0.01


@pytest.mark.slow
def test_constraints_on_several_responses():
    done = RobustSearch(
        TOY_FACTORS,
        lambda run: {"toy": toy(run), "square": run["x"] ** 2},
        Cost(lambda setting: -setting["x"]),
        constraints=[
            Constraint(Variance(response="toy"), upper=0.09),
            Constraint(Mean(response="square"), upper=0.25),
        ],
        n_runs=16,
        batch_size=4,
        progress=False,
        random_state=0,
    ).fit()
    assert done.result_.setting["x"] == pytest.approx(0.5, abs=0.005)


@pytest.mark.slow
def test_real_factors_and_a_forbidden_corner(tmp_path):
    options = {"feasible": no_corner, "journal": tmp_path / "runs", "progress": False}
    done = RobustSearch(
        BRACKET, bracket, Mean(), n_runs=48, batch_size=6, random_state=0, **options
    ).fit()
    assert no_corner(done.X_).all()
    assert (done.X_["material"][24:] == "brass").mean() > 2 / 3  # twice what chance would give
    assert done.result_.setting.to_dict() == near_the_bracket_optimum(0.1)
    pd.testing.assert_frame_equal(read_journal(tmp_path / "runs")[list(done.X_)], done.X_)


@pytest.mark.slow
def test_a_broken_simulator_stops_the_search_and_a_mended_one_resumes_it(tmp_path):
    with pytest.raises(ValueError, match="returned nan"):
        search(lambda run: np.nan, journal=tmp_path / "runs").fit()
    assert (
        search(Circuit(), n_initial_runs=12, n_runs=14, journal=tmp_path / "runs")
        .fit()
        .y_.notna()
        .all()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_runs": 3}, "too few runs"),
        ({"batch_size": 0}, "batch_size == 0, must be >= 1"),
        ({"n_initial_runs": 99}, "exceeds n_runs"),
        ({"constraints": [Mean()]}, "Wrap an objective"),
        ({"constraints": [Constraint(Cost(lambda s: s["typo"]), upper=1)]}, "asked for 'typo'"),
        ({"feasible": lambda s: s["R"] < 0}, "allows none"),
    ],
)
def test_mistakes_show_before_the_first_run(options, message):
    simulator = Circuit()
    with pytest.raises((ValueError, TypeError), match=message):
        search(simulator, **options).fit()
    assert not simulator.calls


def test_a_misspelt_response_shows_after_one_run(tmp_path):
    misspelt = search(lambda run: {"current": 1.0}, journal=tmp_path / "runs")
    with pytest.raises(ValueError, match=r"response 'curent', but y has \['current'\]"):
        misspelt.set_params(objective=Mean(response="curent")).fit()
    assert len(read_journal(tmp_path / "runs")) == 1
