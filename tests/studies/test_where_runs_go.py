"""Runs beyond the ranges, where the parts go; and the last runs, at the returned setting."""

import numpy as np
import pytest
from scipy import stats

from skrobust import (
    Campaign,
    Control,
    Noise,
    RobustDesign,
    RobustGPEvaluator,
    RobustSearch,
    load,
    run_simulator,
    save,
)
from skrobust.objectives import Mean

ERROR = stats.norm(0, 0.1)
GOAL = Mean(maximize=True)
WITH_ERRORS = [Control(name, 1, 2, error=ERROR) for name in "ab"]
AT_THE_CORNER = 2 * np.exp(2 * 2 + 0.2**2 / 2)  # the mean of `steep`, from the lognormal's


def steep(run):
    return np.exp(2 * run["a"]) + np.exp(2 * run["b"])


def only_inside(run):
    if not (1 <= run["a"] <= 2 and 1 <= run["b"] <= 2):
        raise ValueError("outside the tables")
    return run["a"] + run["b"] ** 2


def ends_run(control):
    X = RobustDesign([control, Noise("z", ERROR)], n_runs=30, random_state=0).generate()
    return X["x"].min(), X["x"].max()


@pytest.mark.parametrize(
    ("control", "ends"),
    [
        (Control("x", 1, 2, error=ERROR), (0.75, 2.25)),
        (Control("x", -1, 1, error=ERROR), (-1.25, 1.25)),
        (Control("x", 1, 2, relative_error=ERROR), (0.75, 2.5)),
        (Control("x", 2, 10, relative_error=stats.norm(0, 0.02)), (1.9, 10.5)),
        (Control("x", 0, 2, error=ERROR), (0, 2.25)),
        (Control("x", 0.1, 2, error=ERROR), (0.025, 2.25)),
        (Control("x", -2, -0.1, error=ERROR), (-2.25, -0.025)),
        (Control("x", 1, 2, error=ERROR, run_range=(1, 2)), (1, 2)),
        (Control("x", 0, 2, error=ERROR, run_range=(-1, 2.1)), (-0.25, 2.1)),
    ],
)
def test_a_design_goes_as_far_as_the_parts_may(control, ends):
    least, most = ends_run(control)
    assert ends[0] - 1e-9 <= least <= control.low - 0.3 * (control.low - ends[0])
    assert control.high + 0.3 * (ends[1] - control.high) <= most <= ends[1] + 1e-9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"run_range": (0, 3)}, "only an error"),
        ({"run_range": (1.5, 3), "error": ERROR}, "must hold the whole range"),
        ({"run_range": 3, "error": ERROR}, "the least and the greatest"),
        ({"run_range": (0, 3), "error": ERROR, "log": True}, "be positive"),
    ],
)
def test_a_bad_run_range_is_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=f"'x'.*{message}"):
        Control("x", 1, 2, **arguments)


def test_a_corner_is_returned_inside_the_ranges_with_its_true_value():
    X = RobustDesign(WITH_ERRORS, n_runs=30, random_state=0).generate()
    best = RobustGPEvaluator(WITH_ERRORS, random_state=0).fit(X, steep(X)).optimize(GOAL)
    assert best.setting.tolist() == [2, 2]
    assert best.value == pytest.approx(AT_THE_CORNER, rel=2e-3)
    assert best.interval[0] <= AT_THE_CORNER <= best.interval[1]


@pytest.mark.filterwarnings("ignore::skrobust.exceptions.RobustWarning")
def test_failures_beyond_the_ranges_do_not_spoil_the_answer():
    X = RobustDesign(WITH_ERRORS, n_runs=30, random_state=0).generate()
    y = run_simulator(only_inside, X)
    best = RobustGPEvaluator(WITH_ERRORS, random_state=0).fit(X, y).optimize(GOAL)
    assert 0 < y.isna().sum() <= 10
    assert best.setting.tolist() == [2, 2]
    assert best.value == pytest.approx(6.01, rel=2e-3)
    assert "lost_outside" in [each.code for each in best.diagnostics]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skrobust.exceptions.RobustWarning")
def test_a_search_stops_going_where_it_has_failed():
    search = RobustSearch(WITH_ERRORS, only_inside, GOAL, n_runs=30, random_state=0).fit()
    assert search.result_.setting.tolist() == [2, 2]
    assert search.y_[15:].isna().sum() <= 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skrobust.exceptions.RobustWarning")
def test_a_search_keeps_to_a_run_range_and_saves_it(tmp_path):
    factors = [Control("a", 1, 2, error=ERROR, run_range=(1, 2)), WITH_ERRORS[1]]
    search = RobustSearch(factors, steep, GOAL, n_runs=20, random_state=0).fit()
    assert search.X_["a"].between(1, 2).all()
    assert search.X_["b"].max() > 2.1
    save(search.model_, tmp_path / "model.json")
    assert load(tmp_path / "model.json").factors == factors


def bowl(run):
    return np.cosh(3 * (run["a"] - 0.4)) + np.abs(run["b"] - 0.7 + 0.1 * run["z"]) ** 1.5


BOWL = [Control("a", 0, 1), Control("b", 0, 1), Noise("z", stats.norm())]


def assert_at_the_setting(runs, setting):
    assert (runs[["a", "b"]] - setting).abs().max(axis=None) < 0.03
    assert runs["z"].nunique() == len(runs)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"batch_size": 4}, {"batch_size": 10}, {"tol": 0.02}])
def test_a_search_ends_at_its_setting(options):
    search = RobustSearch(BOWL, bowl, Mean(), n_runs=40, random_state=0, **options).fit()
    assert_at_the_setting(search.X_.tail(2), search.result_.setting)


@pytest.mark.slow
def test_a_campaign_ends_at_its_setting():
    campaign = Campaign(BOWL, Mean(), n_runs=40, random_state=0)
    for count in None, 12, 8:
        X = campaign.ask(count)
        campaign.tell(X, bowl(X))
    assert len(X[["a", "b"]].tail(2).drop_duplicates()) == 1
    assert_at_the_setting(X.tail(2), campaign.result().setting)
