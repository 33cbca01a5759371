"""Noise that is known from rows: its tails, its dependence and its sampling error."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.workflows.noise import POPULATIONS, Beam, tolerance_factor
from skrobust import Control, MaxProLHD, Noise, RobustGPEvaluator, make_report
from skrobust.exceptions import RobustWarning
from skrobust.factors._dependence import Dependence, normal_scores
from skrobust.factors._space import FactorSpace
from skrobust.objectives import Constraint, Cost, Mean, OutOfSpec, Quantile
from skrobust.problems import Problem
from tests.helpers import banana

LOAD = stats.norm(100, 10)
STRENGTH = Control("strength", 80, 300)
WEAKEST = Cost(lambda setting: setting["strength"])


def fitted(loads, response=lambda X: X["load"] - X["strength"]):
    factors = [STRENGTH, Noise.from_samples({"load": loads})]
    X = MaxProLHD(factors, n_runs=20, random_state=0).generate()
    return RobustGPEvaluator(factors, random_state=0).fit(X, response(X))


def at_most(share):
    return [Constraint(OutOfSpec(upper=0), upper=share)]


def codes(result):
    return [each.code for each in result.diagnostics]


def share_beyond(limit, function, rows):
    factors = [STRENGTH, Noise.from_samples(pd.DataFrame(rows, columns=["a", "b"]))]
    problem = Problem("", factors, lambda run: function(run["a"], run["b"]), Mean(), 0)
    return problem.evaluate({"strength": 100}, OutOfSpec(upper=limit))["objective"].item()


def ring(count, rng):
    angles, radii = rng.uniform(0, 2 * np.pi, count), rng.normal(3, 0.3, count)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])


def t_copula(count, rng):
    joint = stats.multivariate_t(shape=[[1, 0.5], [0.5, 1]], df=4)
    return stats.norm.ppf(stats.t(4).cdf(joint.rvs(count, random_state=rng)))


@pytest.mark.parametrize("seed", [0, *(pytest.param(x, marks=pytest.mark.slow) for x in (1, 2, 3))])
def test_a_limit_that_is_met_on_fifteen_rows_holds_in_the_population(seed):
    loads = LOAD.rvs(15, random_state=seed)
    best = fitted(loads).optimize(WEAKEST, constraints=at_most(1e-3))
    assert best.verdicts == ["met"]
    assert LOAD.sf(best.setting["strength"]) < 1e-3 < LOAD.sf(loads.max())
    assert codes(best) == ["more_rows"]


@pytest.mark.slow
def test_the_margin_is_near_that_of_the_tolerance_factor():
    exact, rng = tolerance_factor(30, 0.01), np.random.default_rng(0)
    assert exact == pytest.approx(3.064, abs=0.001)  # as in the tables
    beams = [Beam(LOAD.rvs(30, random_state=rng)) for _ in range(11)]
    margins = [(x.least_met(0.01, x.mean + exact * x.std) - x.mean) / x.std for x in beams]
    assert 1 < np.median(margins) / exact < 1.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "n_rows", "share"),
    [("normal", 30, 1e-3), ("lognormal", 100, 1e-3), ("gumbel", 10, 0.01)],
)
@pytest.mark.parametrize("seed", [0, 1])
def test_optimize_spends_no_more_margin_than_the_verdict_needs(name, n_rows, share, seed):
    beam = Beam(POPULATIONS[name].rvs(n_rows, random_state=seed))
    least = beam.least_met(share, beam.mean + tolerance_factor(n_rows, share) * beam.std)
    found = beam.optimized(share).setting["strength"]
    assert found - beam.mean == pytest.approx(least - beam.mean, rel=0.05)


@pytest.mark.parametrize("n_rows", [40, 3000])
def test_the_interval_of_a_mean_is_about_students(n_rows):
    loads = LOAD.rvs(n_rows, random_state=0)
    best = fitted(loads, lambda X: X["load"] + X["strength"]).optimize(Mean())
    exact = stats.t.interval(0.9, n_rows - 1, loads.mean() + 80, stats.sem(loads))
    assert best.interval == pytest.approx(exact, abs=0.3 * stats.sem(loads))
    assert "more_rows" in codes(best)


@pytest.mark.filterwarnings("ignore::skrobust.exceptions.RobustWarning")
def test_more_rows_are_not_asked_for_where_the_runs_are_the_doubt():
    factors = [STRENGTH, Noise.from_samples({"load": LOAD.rvs(3000, random_state=0)})]
    X = MaxProLHD(factors, n_runs=12, random_state=0).generate()
    model = RobustGPEvaluator(factors, random_state=0)
    model.fit(X, X["load"] / 100 + 3 * np.cos(X["strength"] / 20))
    assert "more_rows" not in codes(model.optimize(Mean()))


@pytest.mark.parametrize(
    "limit",
    [
        at_most(1e-4)[0],
        pytest.param(Constraint(Quantile(1 - 1e-4), upper=0), marks=pytest.mark.slow),
    ],
)
def test_a_probability_that_the_rows_cannot_support_is_not_met(limit):
    model = fitted(LOAD.rvs(50, random_state=0))
    with pytest.warns(RobustWarning, match="50 measured rows cannot tell.*is 101"):
        best = model.optimize(WEAKEST, constraints=[limit])
    assert (best.feasible, best.verdicts, codes(best)) == (False, ["not met"], ["few_rows"])
    assert best.constraint_intervals["probability"].isna().all()
    assert "holds with probability" not in str(best)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The limit")
def test_the_report_gives_no_probability_that_the_rows_cannot_support():
    model = fitted(LOAD.rvs(50, random_state=0))
    html = make_report(model, model.optimize(WEAKEST, constraints=at_most(1e-4))).html
    assert "50 measured rows cannot tell" in html
    assert "under 1%" not in html


@pytest.mark.slow
def test_a_rare_limit_that_does_not_rest_on_the_rows_is_met():
    factors = [STRENGTH, Noise("load", LOAD), Noise.from_samples({"inert": np.arange(12)})]
    X = MaxProLHD(factors, n_runs=30, random_state=0).generate()
    model = RobustGPEvaluator(factors, random_state=0).fit(X, X["load"] - X["strength"])
    best = model.optimize(WEAKEST, constraints=at_most(1e-4))
    assert best.verdicts == ["met"]
    assert best.setting["strength"] == pytest.approx(LOAD.isf(1e-4), abs=1)


@pytest.mark.filterwarnings("ignore::skrobust.exceptions.RobustWarning")
def test_a_figure_with_no_value_in_many_populations_is_not_met():
    loads = LOAD.rvs(12, random_state=0)

    def room(run):  # which has a value for every row, but not far beyond them
        gap = loads.max() + 1 - run["y"]
        return np.sqrt(np.where(gap > 0, gap, np.nan))

    model = fitted(loads, lambda X: (X["load"] + X["strength"] / 1e4).rename("y"))
    best = model.optimize(WEAKEST, constraints=[Constraint(Mean(response=room), lower=1)])
    assert best.constraints["value"].item() == pytest.approx(room({"y": loads}).mean(), rel=0.02)
    assert best.verdicts == ["not met"]


@pytest.mark.slow
def test_runs_are_suggested_beyond_the_rows():
    loads = LOAD.rvs(20, random_state=0)
    model = fitted(loads, lambda X: X["load"] + 5 * np.sin(X["load"] / 15) - X["strength"])
    runs = model.suggest(WEAKEST, 4, constraints=at_most(1e-3))
    assert runs["load"].max() > loads.max() + loads.std()


def test_runs_do_not_cross_zero_if_no_row_does():
    steps = np.arange(10.0)
    noise = Noise.from_samples({"gap": 1 + steps, "dip": -steps, "heat": steps - 3})
    runs = FactorSpace([noise]).runnable(np.array([[-50.0] * 3, [50.0] * 3]))
    assert runs.tolist() == [[0.01, -50, -50], [50, 0, 50]]


@pytest.mark.slow
@pytest.mark.parametrize("make", [ring, t_copula])
def test_joint_tails_of_a_large_table_agree_with_brute_force(make):
    rng = np.random.default_rng(0)
    rows, population = make(10_000, rng), make(10**6, rng).T
    for function in np.add, np.subtract:
        for share, tolerance in (1e-2, 0.25), (1e-3, 0.5):  # of 100 rows and of 10
            limit = np.quantile(function(*population), 1 - share)
            assert share_beyond(limit, function, rows) == pytest.approx(share, rel=tolerance)


@pytest.mark.parametrize("rows", [banana(500).to_numpy(), t_copula(500, np.random.default_rng(0))])
def test_the_mixture_is_inverted_far_into_its_tails(rows):
    dependence = Dependence(normal_scores(rows))
    scores = np.random.default_rng(0).uniform(-4, 4, (500, 2))
    dependent = dependence.make_dependent(scores)
    np.testing.assert_allclose(dependence.make_independent(dependent), scores, atol=1e-4)


@pytest.mark.parametrize("correlation", [-0.8, 0, 0.8])
def test_coarsely_rounded_rows_keep_their_correlation(correlation):
    joint = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]])
    scores = normal_scores((joint.rvs(2000, random_state=0) / 2).round())
    assert np.corrcoef(scores.T)[0, 1] == pytest.approx(correlation, abs=0.05)
