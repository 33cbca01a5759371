import os
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skrobust import Campaign, Control, Noise, RobustSearch, load, make_report, problems, save
from skrobust.objectives import Constraint, Cost, Mean, Variance
from tests.helpers import TOY_FACTORS, toy

TOL, CAP = 1e-3, 40
OPTIONS = {"n_runs": CAP, "tol": TOL, "progress": False, "random_state": 0}


class Toy:
    def __init__(self):
        self.n_calls = 0

    def __call__(self, run):
        if self.n_calls == int(os.getenv("STOP_AFTER", "-1")):
            raise KeyboardInterrupt
        self.n_calls += 1
        return toy(run)


def search(simulator=None, **options):
    return RobustSearch(TOY_FACTORS, simulator or Toy(), Variance(), **OPTIONS | options)


@pytest.fixture(scope="module")
def stopped():
    return search(batch_size=2).fit()


def test_it_stops_early_within_tol_and_says_why(stopped):
    n_runs = stopped.simulator.n_calls
    assert stopped.converged_
    assert len(stopped.X_) == n_runs < CAP / 2
    assert (stopped.result_.setting["x"] - 0.3) ** 2 < stopped.result_.regret_bound <= TOL
    assert stopped.stop_reason_.startswith(f"Stopped after {n_runs} of at most {CAP} runs")
    assert "Stopped after" in repr(stopped.result_)
    page = make_report(stopped).html
    assert stopped.stop_reason_ in page
    assert "With 90% probability, no setting is better" in page


def test_it_starts_small_and_checks_other_peaks_before_it_stops(stopped):
    history = stopped.history_
    assert history["n_runs"].iloc[0] == 10
    assert history["regret_bound"].iloc[-1] == stopped.result_.regret_bound
    assert (history["regret_bound"][history["n_runs"] >= len(stopped.X_) - 3] <= TOL).all()
    true_regrets = (history["x"] - 0.3) ** 2
    assert (true_regrets >= history["regret_bound"]).sum() <= 1  # as it is a 90% bound


@pytest.mark.slow
def test_on_a_problem_that_takes_some_runs_the_stops_are_within_tol_in_truth():
    circuit, options = problems.lr_circuit(), OPTIONS | {"n_runs": 60, "n_initial_runs": 10}
    unfitted = RobustSearch(circuit.factors, circuit.simulator, circuit.objective, **options)
    regrets, bounds = np.empty((2, 6))
    for seed in range(6):
        done = unfitted.set_params(batch_size=3, random_state=seed).fit()
        assert done.converged_
        regrets[seed] = circuit.evaluate(done.result_)["objective"].item() - circuit.optimum.value
        bounds[seed] = done.result_.regret_bound
    assert (regrets <= TOL).sum() >= 5  # since a stop rests on a 90% bound
    # Six studies can tell the bound's size, but not how often it holds; the benchmarks do that.
    assert 0.003 < np.median(regrets / bounds) < 3


def hidden_peak(run):
    return (run["x"] - 0.25) ** 2 - np.exp(-(((run["x"] - 0.9) / 0.08) ** 2))


ONE_SIDE = pd.DataFrame({"x": np.linspace(0, 0.55, 10)})


@pytest.mark.slow
@pytest.mark.parametrize("batch_size", [1, 4])
def test_the_checks_find_a_peak_that_the_first_runs_gave_no_sign_of(batch_size):
    options = OPTIONS | {"tol": 0.01, "batch_size": batch_size}
    done = RobustSearch([Control("x", 0, 1)], hidden_peak, Mean(), **options)
    history = done.fit(ONE_SIDE, hidden_peak(ONE_SIDE)).history_
    assert history["regret_bound"].iloc[0] < 0.01  # sure, and wrong
    assert history["x"].iloc[0] == pytest.approx(0.25, abs=0.02)
    assert done.converged_
    least = hidden_peak({"x": np.linspace(0, 1, 1001)}).min()
    assert hidden_peak(done.result_.setting) < least + 0.01


@pytest.mark.slow
def test_a_setting_that_no_run_came_near_is_run_before_a_stop():
    X = pd.DataFrame({"x": np.r_[np.linspace(0, 0.3, 5), np.linspace(0.7, 1, 5)]})
    done = RobustSearch([Control("x", 0, 1)], lambda run: (run["x"] - 0.5) ** 2, Mean(), **OPTIONS)
    assert done.fit(X, (X["x"] - 0.5) ** 2).history_["regret_bound"].iloc[0] < TOL
    assert ((done.X_["x"].tail(2) - 0.5).abs() < 0.1).all()  # as two at random are, once in 25


@pytest.mark.slow
def test_a_model_that_fits_poorly_cannot_end_the_search():
    def rough(run):
        return np.sin(300 * run["x"] ** 2)

    done = RobustSearch([Control("x", 0, 1)], rough, Mean(), **OPTIONS | {"tol": 99, "n_runs": 20})
    with pytest.warns(UserWarning, match="leave-one-out error|scatter"):
        done.set_params(batch_size=5).fit()
    assert "within tol, but the model's leave-one-out error" in done.stop_reason_


@pytest.mark.slow
def test_neither_a_failed_run_nor_one_at_the_optimum_is_a_check():
    campaign = Campaign([Control("x", 0, 1)], Mean(), **OPTIONS)
    campaign.tell(ONE_SIDE, hidden_peak(ONE_SIDE))
    campaign.tell(campaign.ask(3), np.full(3, np.nan))
    assert not campaign.converged_
    near = pd.DataFrame({"x": [0.22, 0.27, 0.29]})
    campaign.tell(near, hidden_peak(near))
    assert not campaign.converged_


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*never run:UserWarning")
def test_every_label_is_run_before_a_stop():
    def response(run):
        return (run["x"] - 0.3) ** 2 - (run["metal"] == "l")

    factors = [Control("metal", levels=list("abcdefghijkl")), Control("x", 0, 1)]
    done = RobustSearch(
        factors, response, Mean(), **OPTIONS | {"n_initial_runs": 8, "batch_size": 3}
    )
    assert done.fit().X_["metal"].nunique() == 12
    assert done.result_.setting["metal"] == "l"


@pytest.mark.slow
@pytest.mark.parametrize(("tol", "reason"), [(0.1, "Stopped after 9"), (None, "Every combination")])
def test_a_campaign_is_over_once_every_combination_of_levels_is_run(tol, reason):
    factors = [Control("a", levels=[1, 2, 3]), Noise("z", levels=[0, 1, 2])]
    campaign = Campaign(factors, Mean(), **OPTIONS | {"tol": tol})
    while len(X := campaign.ask()):
        campaign.tell(X, X["a"] + X["z"] / 2)
    assert campaign.stop_reason_.startswith(reason)


@pytest.mark.slow
def test_a_cap_that_comes_first_warns_and_says_how_near_it_came():
    with pytest.warns(UserWarning, match="All 8 runs were spent before tol was reached") as caught:
        done = search(n_runs=8, tol=1e-30).fit()
    assert not done.converged_
    stated = str(caught[-1].message).partition("bound is ")[2].partition(",")[0]
    assert float(stated) == float(f"{done.result_.regret_bound:.1e}")
    assert "raise n_runs" in str(caught[-1].message)
    assert "WARNING   All 8 runs" in repr(done.result_)


@pytest.mark.slow
def test_without_a_tol_all_runs_are_spent():
    done = search(n_runs=8, tol=None).fit()
    assert (done.converged_, done.stop_reason_) == (False, "All 8 runs were spent.")
    assert "regret_bound" not in done.history_


@pytest.mark.parametrize("tol", [0, -1.0, np.nan, np.inf, "1%", True, [0.1]])
def test_a_bad_tol_is_refused_before_any_run(tol):
    with pytest.raises((ValueError, TypeError), match="tol"):
        search(pytest.fail, tol=tol).fit()
    with pytest.raises((ValueError, TypeError), match="tol"):
        Campaign(TOY_FACTORS, Variance(), n_runs=CAP, tol=tol)


@pytest.mark.slow
def test_it_does_not_stop_while_a_limit_may_well_be_missed():
    rng = np.random.default_rng(0)
    factors = [Control("x", 0, 1, error=stats.norm(0, 0.01))]
    options = OPTIONS | {"n_runs": 16, "tol": 10, "batch_size": 3, "scatter": "smooth"}
    done = RobustSearch(
        factors,
        lambda run: run["x"] + rng.normal(0, 0.1),
        Cost(lambda setting: setting["x"]),
        constraints=[Constraint(Mean(), lower=0.5, confidence=None)],
        **options,
    )
    with pytest.warns(UserWarning, match="may well be missed"):
        done.fit()
    assert not done.converged_
    assert "within tol, but the limit" in done.stop_reason_


@pytest.mark.slow
def test_on_its_journal_it_ends_as_if_unbroken_and_reopens_without_a_run(stopped, tmp_path):
    options = {"batch_size": 2, "journal": tmp_path / "runs"}
    with (
        patch.dict(os.environ, STOP_AFTER=str(len(stopped.X_) - 1)),
        pytest.raises(KeyboardInterrupt),
    ):
        search(Toy(), **options).fit()
    for n_calls in (1, 0):
        resumed = search(Toy(), **options).fit()
        assert resumed.simulator.n_calls == n_calls
        pd.testing.assert_frame_equal(resumed.history_, stopped.history_)
        assert resumed.stop_reason_ == stopped.stop_reason_
    other = search(Toy(), random_state=1, **options).fit()  # which would have chosen other runs
    assert (other.converged_, other.simulator.n_calls) == (True, 0)
    assert other.history_["n_runs"].equals(stopped.history_["n_runs"])


@pytest.mark.slow
def test_an_asynchronous_search_stops_too_and_reopens(tmp_path):
    options = {"asynchronous": True, "batch_size": 2, "journal": tmp_path / "runs"}
    done, reopened = (search(simulator, **options).fit() for simulator in (Toy(), Toy()))
    assert done.converged_
    assert (reopened.converged_, reopened.simulator.n_calls) == (True, 0)
    assert len(reopened.X_) == done.simulator.n_calls < CAP / 2


@pytest.mark.slow
def test_a_campaign_stops_with_the_search_across_saves_and_can_go_on(stopped, tmp_path, capsys):
    campaign = Campaign(TOY_FACTORS, Variance(), **OPTIONS | {"progress": True})
    X = campaign.ask()
    while len(X):
        assert campaign.stop_reason_ is None
        campaign.tell(X, toy(X))
        save(campaign, tmp_path / "study.json")
        campaign = load(tmp_path / "study.json")
        X = campaign.ask(2)
    assert stopped.stop_reason_ in capsys.readouterr().out
    pd.testing.assert_frame_equal(campaign.history_, stopped.history_)
    campaign.tol = 1e-30
    assert not campaign.converged_
    assert len(campaign.ask()) == 1
