"""No band or interval runs to absurd values."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone

from skrobust import Control, Noise, RobustDesign, RobustGPEvaluator, RobustSearch, problems
from skrobust.objectives import LargerTheBetter
from tests.helpers import slow_except


@pytest.mark.parametrize("seed", slow_except(range(2), 1))
def test_larger_the_better_has_a_finite_interval(seed):
    def response(run):
        return 5 + 2 * np.sin(3 * run["x"] + 0.5 * run["z1"]) + run["w"] * np.tanh(run["z2"])

    factors = [
        Control("x", 0, 1),
        Control("w", 0, 1),
        *(Noise(z, stats.norm()) for z in ("z1", "z2")),
    ]
    X = RobustDesign(factors, n_runs=30, random_state=seed).generate()
    best = (
        RobustGPEvaluator(factors, random_state=0).fit(X, response(X)).optimize(LargerTheBetter())
    )
    z1, z2 = np.random.default_rng(0).standard_normal((2, 10**5))
    truth = np.mean(response({**best.setting, "z1": z1, "z2": z2}) ** -2.0)
    assert truth / 2 < best.interval[0] < truth < best.interval[1] < 2 * truth


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*may well be missed")
def test_the_pid_search_ends_with_a_model_as_good_as_a_fresh_one():
    loop, options = problems.pid_loop(), {"batch_size": 12, "progress": False, "random_state": 1}
    search = RobustSearch(
        loop.factors,
        loop.simulator,
        loop.objective,
        n_runs=72,
        constraints=[replace(each, confidence=None) for each in loop.constraints],
        **options,
    ).fit()
    fresh = clone(search.model_).fit(search.X_, search.y_)
    assert (search.model_.loo_error_ <= 1.1 * fresh.loo_error_).all()
    truth = loop.evaluate(search.result_, loop.constraints[0].objective)["objective"].item()
    assert truth < search.result_.constraint_intervals["value_upper"].item() < 30
    bands = search.model_.evaluate(search.X_[search.result_.setting.index][:8], interval=True)
    assert bands["mean_overshoot_upper"].max() < 2 * search.y_["overshoot"].max()
