import re

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

from skrobust import Campaign, Control, RobustSearch, problems, read_runs
from skrobust.criteria import min_distance
from skrobust.objectives import Constraint, Mean, OutOfSpec, Variance
from skrobust.plot import ConvergenceDisplay, EffectsDisplay
from tests.helpers import BRACKET, ONLY_LEVELS, TOY_FACTORS, bracket, toy

CIRCUIT = problems.lr_circuit()


def started(factors=TOY_FACTORS, objective=None, **options):
    """Return a campaign, and its starting design."""
    options = {"n_runs": 16, "random_state": 0} | options
    campaign = Campaign(factors, objective or Variance(), **options)
    return campaign, campaign.ask()


def coded(X, factors):
    """Scale each control by its range, and each noise factor by six standard deviations."""
    ends = [
        (each.low, each.high)
        if isinstance(each, Control)
        else each.dist.mean() + each.dist.std() * np.array([-3, 3])
        for each in factors
    ]
    low, high = np.transpose(ends)
    return (X - low) / (high - low)


def snapshot(campaign):
    return [each.to_csv() for each in (campaign.X_, campaign.y_, campaign.pending_)]


@pytest.mark.slow
def test_it_makes_the_searchs_choices_whatever_the_order_of_results():
    options = {"n_runs": 18, "progress": False, "random_state": 0}
    search = RobustSearch(CIRCUIT.factors, CIRCUIT.simulator, CIRCUIT.objective, **options)
    search.set_params(batch_size=5).fit()
    campaign, X = started(CIRCUIT.factors, CIRCUIT.objective, **options)
    while len(X):
        for part in (X[:1:-1], X[:2]):
            campaign.tell(part, [CIRCUIT.simulator(run) for run in part.to_dict("records")])
        X = campaign.ask(2 if len(campaign.X_) >= 14 else 5)  # the last two by themselves
    pd.testing.assert_frame_equal(campaign.X_, search.X_.rename_axis("run"))
    pd.testing.assert_frame_equal(campaign.history_, search.history_)
    assert CIRCUIT.regret(campaign.result().setting) < 0.01
    assert ConvergenceDisplay.from_estimator(campaign).line_.get_xdata()[-1] == 18
    assert EffectsDisplay.from_estimator(campaign).figure_


def test_asking_again_allows_for_pending_runs_and_keeps_to_the_budget(capsys):
    campaign, X = started(CIRCUIT.factors, CIRCUIT.objective, n_runs=20, n_initial_runs=14)
    campaign.tell(X, CIRCUIT.simulator(X))
    more = pd.concat([campaign.ask(3), campaign.ask(9)])
    assert more.equals(campaign.pending_)
    assert list(more.index) == list(range(len(X), 20))
    assert min_distance(np.clip(coded(more, CIRCUIT.factors), 0, 1)) > 0.1
    assert campaign.ask().empty
    assert "The rest of the budget is pending" in capsys.readouterr().out
    campaign.n_runs = 21
    assert list(campaign.ask(4).index) == [20]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("is_numbered", "form"), [(True, "{:.3f}"), (True, "{:.3g}"), (False, "{:.9g}")]
)
def test_rounded_and_resorted_rows_find_their_runs(is_numbered, form):
    campaign, X = started(CIRCUIT.factors, CIRCUIT.objective)
    sheet = X.map(lambda x: float(form.format(x))).sort_values("V")[:-2]
    told = sheet if is_numbered else sheet.reset_index(drop=True)
    for _ in range(2):
        campaign.tell(told, CIRCUIT.simulator(told))
        pd.testing.assert_frame_equal(campaign.X_, sheet.sort_index())
        assert campaign.pending_.equals(X.drop(sheet.index))


def test_a_rounded_copy_of_a_result_is_no_news(capsys):
    campaign, X = started()
    campaign.tell(X, toy(X))
    before = snapshot(campaign)
    campaign.tell(X.round(3).reset_index(), toy(X).round(3).to_numpy())
    campaign.tell(X.astype("float32").to_numpy(), toy(X).round(5).to_numpy())
    assert snapshot(campaign) == before
    assert capsys.readouterr().out.count(f"no new runs; {len(X)} known already") == 2


@pytest.mark.slow
def test_a_sheet_at_another_precision_is_no_news():
    campaign, X = started()
    sheet = X.assign(y=toy(X)).reset_index()
    for digits in (1, 17, 3):
        campaign.tell(sheet.round(digits), sheet["y"].round(digits + 2))
        assert (len(campaign.X_), len(campaign.pending_)) == (len(X), 0)


@pytest.mark.slow
@pytest.mark.parametrize(("first", "second"), [(11000, 11020), (0, 4.2), (10.0, 10.4)])
def test_a_round_result_is_not_taken_for_a_rounded_one(first, second):
    campaign, X = started()
    campaign.tell(X[:4], [first, 123.456, 5432.1, 9876.5])
    with pytest.raises(ValueError, match="Run 0 already has"):
        campaign.tell(X[:1], [second])


def test_replace_corrects_inputs_or_results_but_a_blank_erases_nothing(tmp_path, capsys):
    campaign, X = started(objective=Mean(response="a"))
    campaign.tell(X[:3], {"a": [1.0, 2.0, 3.0], "b": [4.0, 5.0, 6.0]})
    sheet = X[:3].assign(a=[1, 7, "failed"], b=[4, None, "failed"])
    sheet.loc[0, "z"] = 2.0
    sheet.to_csv(tmp_path / "runs.csv")
    told = read_runs(tmp_path / "runs.csv", TOY_FACTORS)
    campaign.tell(*(each[2:] for each in told))
    assert "1 said to have failed, whose results are kept" in capsys.readouterr().out
    campaign.tell(*told, replace=True)
    np.testing.assert_array_equal(campaign.y_, [[1, 4], [7, 5], [np.nan, np.nan]])
    assert campaign.X_["z"][0] == 2


@pytest.mark.slow
def test_a_response_in_another_unit_or_misspelt_is_refused(tmp_path):
    def tell(row, **columns):
        X[row : row + 1].assign(mass=0.5, **columns).to_csv(tmp_path / "runs.csv")
        names = ["mass", *(name.split()[0] for name in columns)]
        campaign.tell(*read_runs(tmp_path / "runs.csv", TOY_FACTORS, responses=names))

    campaign, X = started(objective=Mean(response=lambda r: r["heat"] / r["mass"]))
    tell(0, **{"heat (W)": 1.5})
    with pytest.raises(ValueError, match="'heat' in 'kW', but an earlier one in 'W'"):
        tell(1, **{"heat [kW]": 0.002})
    with pytest.raises(ValueError, match="new response 'haet', and lacks 'heat'"):
        tell(1, haet=2.5)


def test_own_runs_and_replicates_get_numbers_and_take_the_designs_place():
    campaign = Campaign(TOY_FACTORS, Variance(), n_runs=16, random_state=0)
    own = pd.DataFrame({"x": [0.5, 0.5, 0.1], "z": 0.5})
    for _ in range(2):
        campaign.tell(own, [1.0, 1.0, 1.0])
    with pytest.raises(ValueError, match="row 0 has no number, and has the inputs of several runs"):
        campaign.tell(own[:1], [1.2])
    campaign.tell(own.iloc[[0, 1, 0]], [1.0, 1.0, 1.2])
    campaign.tell(own[:1].assign(run=40), [1.0])
    campaign.tell({"x": 0.9, "z": 0.2}, 0.3)
    assert campaign.y_.to_dict() == {0: 1, 1: 1, 2: 1, 3: 1.2, 40: 1, 41: 0.3}
    assert list(campaign.ask().index) == [42, 43]


def test_a_run_of_ones_own_is_not_taken_for_a_pending_one_beside_it():
    campaign, X = started()
    campaign.tell(X[:1].to_numpy() + 0.001, [1.0])
    assert campaign.pending_.equals(X)
    campaign.tell(X, {3: 1.5})
    assert campaign.y_.to_dict() == {3: 1.5, len(X): 1}


def test_a_failure_counts_until_its_result_comes():
    campaign, X = started(n_initial_runs=12)
    y = toy(X).mask(X.index == 2)
    campaign.tell(X, y)
    assert (list(campaign.y_.attrs["failures"]), len(campaign.pending_)) == ([2], 0)
    with pytest.warns(UserWarning, match="1 of 12 runs failed"):
        campaign.result()
    for told in (toy(X), y):  # the older sheet again takes nothing back
        campaign.tell(X, told)
        assert (campaign.y_.tolist(), campaign.y_.attrs["failures"]) == (toy(X).tolist(), {})


def test_blank_cells_of_a_sheet_stay_pending(tmp_path, capsys):
    campaign, X = started(BRACKET, Mean(response="cost"), n_runs=24)
    sheet = X.assign(Cost=pd.Series(bracket(X), X.index, object), job=X.index + 700)
    sheet.loc[[1, 4], "Cost"], sheet.loc[2, "Cost"] = None, "crashed"
    sheet.loc[30] = sheet.loc[1]  # a run of one's own, under way
    sheet[::-1].to_csv(tmp_path / "runs.csv", sep=";")
    runs, y = read_runs(tmp_path / "runs.csv", BRACKET)
    joined = pd.concat([runs[:5].join(y), runs[5:].join(y)]).reset_index()
    campaign.tell(joined, joined[["Cost"]].astype("float32"))
    assert list(campaign.pending_.index) == [1, 4]
    campaign, _ = started(BRACKET, Mean(response="cost"), n_runs=24)
    campaign.tell(runs, y)
    assert campaign.y_.attrs["failures"] == {2: "The sheet says 'crashed'."}
    assert "no result yet in rows 2, 10, 13" in capsys.readouterr().err
    assert "2: runs 1, 4" in repr(campaign)


def test_responses_may_come_one_at_a_time_and_a_curve_late():
    limit = Constraint(OutOfSpec(upper=9, response="gain"), upper=0.1)
    campaign, X = started(objective=Mean(response="mass"), constraints=[limit])
    campaign.tell(X[:1], {"mass": [1.0], "gain": [np.nan]})
    campaign.tell(X[:2], {"gain": np.array([[1, 2], [3, 4]])})
    campaign.tell(X, pd.DataFrame({" MASS": [5.0]}, X.index[1:2]))
    assert campaign.y_.to_dict("list") == {"mass": [1, 5], "gain[0]": [1, 3], "gain[1]": [2, 4]}
    with pytest.raises(ValueError, match="other points"):
        campaign.tell(X[2:3], {"gain": np.ones((1, 3))})


@pytest.mark.slow
def test_a_slip_is_named_before_it_steers_the_search_and_can_be_corrected(capsys):
    campaign, X = started(n_runs=30, n_initial_runs=24)
    campaign.tell(X, toy(X).mask(X.index == 7, 999))
    campaign.cancel(campaign.ask())
    assert re.search("row 7, treated as failed.*replace=True", capsys.readouterr().out)
    campaign.tell(X, toy(X), replace=True)
    campaign.ask()
    assert campaign.result().setting["x"] == pytest.approx(0.3, abs=0.005)


@pytest.mark.slow
def test_no_combination_of_levels_is_asked_for_twice(capsys):
    campaign, X = started(ONLY_LEVELS, Mean(), n_runs=30, n_initial_runs=9)
    campaign.cancel(X[:1])
    X = X[1:]
    while len(X):
        campaign.tell(X, X["a"] * (X["z"] + 1) + (X["b"] == "x"))
        X = campaign.ask(6)
    assert len(campaign.X_) == len(campaign.X_.drop_duplicates()) == 18
    assert "have all been run" in capsys.readouterr().out


def test_a_factor_may_be_called_run():
    campaign, X = started([Control("Run", 0, 1), TOY_FACTORS[1]])
    campaign.tell(X.reset_index()[::-1], X["z"].to_numpy()[::-1])
    assert (X.index.name, campaign.y_.tolist()) == ("run_", X["z"].tolist())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c, X, y: c.tell(X, y + (X.index == 1) / 9), "Run 1 already has.*replace=True"),
        (lambda c, X, y: c.tell(X.iloc[[5, 5]], [1.0, 2.0]), "Run 5 already has the result 1 "),
        (lambda c, X, y: c.tell(started(random_state=5)[1], y), "Run 0 has.*another study"),
        (
            lambda c, X, y: c.tell(X.assign(x=X["x"].to_numpy()[[*range(6), 7, 6]]), y),
            "Run 6 has x",
        ),
        (lambda c, X, y: c.tell(started(random_state=5)[1], y + 1, replace=True), "another study"),
        (lambda c, X, y: c.tell(X.iloc[[1, 1]], [1.0, 2.0], replace=True), "Run 1 already has"),
        (lambda c, X, y: c.tell(X.rename(columns={"z": "w"}), y), "no column 'z'"),
        (lambda c, X, y: c.tell(X, y.rename("other")), r"\['other'\].*another study"),
        (lambda c, X, y: c.tell(X, pd.DataFrame({"y": y, "job": 1})), "does not say which"),
        (lambda c, X, y: c.tell(X.to_numpy() * [1000, 1], y.to_numpy()), "other units"),
        (lambda c, X, y: c.tell(X.assign(run="A"), y), "no run number"),
        (lambda c, X, y: c.tell(X.assign(run=-1), y), "numbered 0, 1, 2"),
        (lambda c, X, y: c.tell(X, y[:3].to_numpy()), "8 runs but y has 3"),
        (lambda c, X, y: c.tell(X, None), "y is None"),
        (lambda c, X, y: c.cancel(X), "Run 0 is finished"),
        (lambda c, X, y: c.cancel([5, 99]), "Run 99 was never asked for"),
        (lambda c, X, y: c.cancel({"x": [0.5], "z": [9]}), "No pending run"),
        (lambda c, X, y: c.ask(0), "must be >= 1"),
        (lambda c, X, y: c.result(), "3 results so far: too few"),
        (lambda c, X, y: setattr(c, "n_runs", 2), "too few runs"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(call, message):
    campaign, X = started()
    y = toy(X).rename("y")
    campaign.tell(X[:3], y[:3])
    before = snapshot(campaign)
    with pytest.raises(ValueError, match=message):
        call(campaign, X, y)
    assert snapshot(campaign) == before


def test_mistakes_in_the_arguments_show_at_once():
    with pytest.raises(ValueError, match="allows none"):
        Campaign(TOY_FACTORS, Mean(), n_runs=9, feasible=lambda s: s["x"] < 0)
    campaign = Campaign(TOY_FACTORS, Mean(), n_runs=9)
    with pytest.raises(AttributeError):
        campaign.objective = Variance()
    with pytest.raises(NotFittedError):
        _ = campaign.model_
    assert campaign.X_.empty & campaign.y_.empty & campaign.history_.empty
