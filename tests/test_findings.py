"""Findings are data: one for each cause, with one verdict on each limit."""

import pickle
import re
import warnings

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression

from skrobust import (
    Campaign,
    Control,
    MaxProLHD,
    Mixture,
    Noise,
    RobustGPEvaluator,
    RobustSearch,
    make_report,
    run_simulator,
)
from skrobust.exceptions import RobustWarning, UncertaintyWarning
from skrobust.objectives import Constraint, Cost, Mean, OutOfSpec, Variance
from tests.helpers import TOY_FACTORS, toy

TOLERANCED = [Control(name, 0, 1, error=stats.norm(0, 0.05)) for name in "abc"]
LEAST_X = Cost(lambda setting: setting["x"])


def erratic(run):
    return np.sin(1e3 * run["a"] + 2e3 * run["b"]) + (run["a"] + run["b"] + run["c"]) / 9


def codes(result, severity="warning"):
    return [each.code for each in result.diagnostics if each.severity == severity]


def fitted(factors, simulator, n_runs=20, **options):
    X = MaxProLHD(factors, n_runs=n_runs, random_state=0).generate()
    return RobustGPEvaluator(factors, random_state=0, **options).fit(X, simulator(X))


def test_a_sound_answer_has_no_finding(toy_model):
    assert toy_model.optimize(Variance()).diagnostics == []


def test_a_poor_fit_is_one_finding_of_a_search_whatever_follows_from_it():
    options = {"n_runs": 24, "batch_size": 6, "tol": 1e-3, "random_state": 0}
    search = RobustSearch(TOLERANCED, erratic, Mean(), **options)
    with pytest.warns(UncertaintyWarning, match="Poor fit") as caught:
        search.fit()
    assert len(caught) == 1
    assert codes(search.result_) == ["poor_fit"]
    assert "before tol was reached" in " ".join(repr(search.result_).split())
    (finding,) = (each for each in search.result_.diagnostics if each.code == "poor_fit")
    assert str(caught[0].message) == f"{finding.message} {finding.remedy}"
    assert pickle.loads(pickle.dumps(search.result_)).diagnostics == search.result_.diagnostics


@pytest.mark.slow
def test_a_campaign_raises_a_finding_once_and_every_result_keeps_it():
    campaign, found = Campaign(TOLERANCED, Mean(), n_runs=40, progress=False, random_state=0), []
    with warnings.catch_warnings(record=True, action="always") as caught:
        while len(X := campaign.ask(20 if not found else 5)):
            campaign.tell(X, erratic(X))
            found.append(codes(campaign.result()))
            campaign.model_.predict(X)
    assert sum("poor_fit" in each for each in found) > 1
    assert sum("Poor fit" in str(each.message) for each in caught) == 1
    assert len(caught) == len({code for each in found for code in each})


def test_noise_without_a_variance_is_found_before_a_run_is_spent():
    factors = [Control("x", 0, 1), Noise("z", stats.cauchy())]
    with pytest.raises(RobustWarning, match="no finite variance"):  # as warnings are errors here
        RobustSearch(factors, pytest.fail, Mean(), n_runs=10).fit()


def test_errors_beyond_the_runs_are_one_finding():
    model = fitted(TOLERANCED, lambda X: X.sum(axis=1), regressor=LinearRegression())
    with pytest.warns(UncertaintyWarning, match=r"error of 'a'.*So it is for b, c\.") as caught:
        best = model.optimize(Mean())
    assert len(caught) == 1
    assert [(x.code, x.subject) for x in best.diagnostics[:1]] == [("error_unrun", "a, b, c")]


def test_runs_too_few_to_check_the_model_are_noted():
    for n_runs in (10, 11):
        best = fitted(TOY_FACTORS, toy, n_runs).optimize(Variance())
        assert codes(best, "note") == ["few_runs"] * (n_runs == 10)


@pytest.mark.slow
def test_a_poor_fit_hides_only_what_follows_from_it():
    factors = [Control("x", 0.1, 1, log=True, error=stats.norm(0, 0.1)), TOY_FACTORS[1]]
    X = MaxProLHD([Control("x", 0.1, 1), TOY_FACTORS[1]], n_runs=30, random_state=0).generate()
    with pytest.warns(RobustWarning, match="Poor fit of 'b'"):
        model = RobustGPEvaluator(factors, random_state=0).fit(
            X, {"a": X["z"], "b": np.sin(1e3 * X["z"])}
        )
    with pytest.warns(RobustWarning, match="to zero or below"):
        model.evaluate(0.1, Mean(response="b"))
    with warnings.catch_warnings(action="ignore"):
        best = model.optimize(Mean(response="a"), [Constraint(Mean(response="b"), upper=99)])
    assert {"poor_fit", "flat"} <= set(codes(best))


def test_a_campaign_says_when_failed_runs_come_to_hold_the_setting_back():
    campaign = Campaign(TOY_FACTORS, Mean(), n_runs=30, progress=False, random_state=0)
    X = MaxProLHD(TOY_FACTORS, n_runs=20, random_state=0).generate()
    y = (X["z"] / 10 - X["x"]).where(X["x"] < 0.7)
    first = (X["x"] < 0.7) & (X.index != X["x"].sub(0.3).abs().idxmin())
    campaign.tell(X[X["x"] < 0.7], y.where(first)[X["x"] < 0.7])
    with pytest.warns(RobustWarning, match="1 of 14 runs failed"):
        campaign.result()
    campaign.tell(X[X["x"] > 0.7], y[X["x"] > 0.7])
    with pytest.warns(RobustWarning, match="7 of 20 runs failed.*held back"):
        assert codes(campaign.result()) == ["failed_runs"]


def test_a_part_of_a_mixture_is_marked_only_at_a_bound_of_its_own():
    factors = [Mixture({"p": (0, 1), "q": (0.3, 1), "r": (0, 1)})]
    best = fitted(factors, lambda X: X["q"] + 2 * X["r"]).optimize(Mean())
    assert [each.subject for each in best.diagnostics] == ["q"]


def test_the_runner_warns_in_the_same_class():
    with pytest.warns(RobustWarning, match="1 of 2 runs failed"):
        run_simulator(lambda run: 1 / run["x"], {"x": [0, 1]})


@pytest.mark.parametrize(
    ("best", "remark"),
    [
        (-0.2, "at its lower bound"),
        (0.005, "near its lower bound"),
        (0.99, "near its upper bound"),
        (0.9, None),
    ],
)
def test_a_setting_on_or_next_to_the_end_of_its_range_is_marked(best, remark):
    model = fitted(TOY_FACTORS, lambda X: (X["x"] - best) ** 2 + X["z"] / 10)
    result = model.optimize(Mean())
    notes = [(x.code, x.severity, x.subject, x.message) for x in result.diagnostics]
    assert notes == [("range_end", "note", "x", f"x is {remark}.")] * bool(remark)
    assert ("widen the range" in " ".join(repr(result).split())) == bool(remark)
    assert not model.optimize(Mean(), fixed={"x": 0}).diagnostics


@pytest.fixture(scope="module")
def ramp():
    scatter = np.random.default_rng(0).normal(0, 0.02, 30)
    return fitted(TOY_FACTORS, lambda X: X["x"] + X["z"] - 0.5 + scatter, 30, scatter="smooth")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skrobust.exceptions.UncertaintyWarning")
@pytest.mark.parametrize(
    ("limit", "verdict"),
    [
        (Constraint(Mean(), lower=0.5), "met"),
        (Constraint(Mean(), lower=0.5, confidence=0.7), "met"),
        (Constraint(Mean(), lower=-1, confidence=None), "met"),
        (Constraint(Mean(), lower=0.5, confidence=None), "borderline"),
        (Constraint(Mean(), 0.498, 0.502, confidence=None), "borderline"),
        (Constraint(OutOfSpec(lower=0.2), upper=0.01, confidence=None), "borderline"),
        (Constraint(Mean(), lower=2), "not met"),
    ],
)
def test_a_limit_has_one_verdict_everywhere(ramp, limit, verdict):
    best = ramp.optimize(LEAST_X, [limit])
    probability = best.constraint_intervals["probability"].item()
    assert best.verdicts == [verdict]
    assert (probability >= (limit.confidence or 0.95) - 1e-9) == (verdict == "met")
    assert best.feasible == best.constraints["met"].item() == (verdict != "not met")
    labels = re.findall(r"^  (met|borderline|unchecked|NOT MET) ", repr(best), re.MULTILINE)
    page = make_report(ramp, best).html
    tags = re.findall(r'<td><span class="tag \w+">(.*?)</span>', page)
    live = re.findall(r'"verdicts": \[\["\w+", "(.*?)"\]\]', page)
    assert [each.lower() for each in labels + tags + live] == [verdict] * 3


def test_a_limit_of_a_regressor_without_a_posterior_is_unchecked():
    model = fitted(TOY_FACTORS, lambda X: X["x"] + X["z"], regressor=LinearRegression())
    assert model.optimize(LEAST_X, [Constraint(Mean(), lower=1)]).verdicts == ["unchecked"]


@pytest.mark.slow
def test_a_search_writes_a_line_a_round_to_a_log(capsys, monkeypatch):
    monkeypatch.setattr("skrobust._progress._DELAY", 0.01)
    options = {"n_runs": 20, "n_initial_runs": 8, "batch_size": 3, "random_state": 0}
    RobustSearch(TOY_FACTORS, toy, Variance(), **options).fit()
    log = capsys.readouterr().err
    assert "\r" not in log
    counts = [re.search(r"(\d+)/20", line)[1] for line in log.splitlines()]
    # A slow design has a line too.
    assert counts[counts[0] == "0" :] == ["8", "11", "14", "17", "18", "20"]
