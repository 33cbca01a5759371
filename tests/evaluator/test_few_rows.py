"""Measured noise in a confirmation, and at the low end of a positive quantity."""

import pytest
from scipy import stats

from skrobust import Control, MaxProLHD, Noise, RobustGPEvaluator
from skrobust.objectives import Mean, Quantile


def fitted(rows):
    factors = [Control("s", 0, 1), Noise.from_samples({"load": rows})]
    X = MaxProLHD(factors, n_runs=15, random_state=0).generate()
    return RobustGPEvaluator(factors, random_state=0).fit(X, X["load"] - X["s"])


def test_a_confirmation_keeps_the_sampling_error():
    model = fitted(rows := stats.norm(100, 10).rvs(20, random_state=1))
    runs = model.sample_runs(0, 20, random_state=0)
    interval = model.confirm(0, runs, runs["load"], Mean()).interval
    exact = stats.t(19, rows.mean(), stats.sem(rows)).interval(0.9)
    assert interval == pytest.approx(exact, abs=0.5 * stats.sem(rows))


@pytest.mark.filterwarnings("ignore::skrobust.exceptions.RobustWarning")
def test_the_low_tail_of_a_positive_quantity_only_comes_near_zero():
    population = stats.lognorm(0.5)
    model = fitted(population.rvs(30, random_state=2))
    row = model.evaluate(0, Quantile(0.01), interval=True).iloc[0]
    assert population.ppf(0.01) / 8 < row["objective_lower"] < population.ppf(0.01)
