"""Every kind of distribution, through a fitted evaluator and each way of copying one.

A seeded sample runs by default, and ``pytest --all-distributions`` runs all.
"""

import pickle
import warnings

import numpy as np
import pytest
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

from skrobust import Control, MaxProLHD, Noise, RobustGPEvaluator
from skrobust.objectives import Quantile
from tests.factors.families import BUILT, CASES, FAMILIES

pytestmark = pytest.mark.slow

# Each of these fails in scipy in a way of its own, or has no moments.
AWKWARD = ["cauchy", "fisk", "levy_stable", "poisson_binom", "randint", "t", "zipf"]
AWKWARD += ["made invgauss", "made poisson", "made triang", "made zipfian"]
# With the shapes drawn, a third or more of their variance lies beyond a probability of 1e-9.
BARELY_FINITE = ["betaprime", "dpareto_lognorm", "t"]
SAMPLE = [*BUILT, *AWKWARD, *np.random.default_rng(0).choice(sorted(FAMILIES), 12, replace=False)]
SAMPLE.remove("mixture with a gap")  # whose quantiles take scipy a quarter of a minute


def pytest_generate_tests(metafunc):
    is_all = metafunc.config.getoption("--all-distributions")
    metafunc.parametrize("case", list(CASES) if is_all else sorted(set(map(str, SAMPLE))))


def test_the_mean_sd_and_quantile_survive_every_copy(case):
    make, truth = CASES[case]
    with warnings.catch_warnings(action="ignore"):
        mean, deviation, quantile = truth()
    is_heavy_tailed = not np.isfinite(deviation) or case.removeprefix("made ") in BARELY_FINITE
    factors = [Control("x", 0, 1), Noise("z", make())]
    X = MaxProLHD(factors, n_runs=8, random_state=0).generate()
    # A straight line is fitted exactly, so any error is that of the distribution.
    model = RobustGPEvaluator(factors, LinearRegression()).fit(X, X["x"] + X["z"])
    saved = pickle.dumps(model)

    def summarise(model):
        with warnings.catch_warnings(record=True, action="always") as caught:
            row = model.evaluate({"x": 0.5}, Quantile(0.9)).iloc[0]
        return (
            row["mean"] - 0.5,
            row["std"],
            row["objective"] - 0.5,
            [str(w.message) for w in caught],
        )

    results = [
        *Parallel(n_jobs=2)([delayed(summarise)(model)]),
        summarise(pickle.loads(saved)),
        summarise(clone(model).fit(X, X["x"] + X["z"])),
        summarise(model),
    ]
    for *found, messages in results:
        assert all("no finite variance" in message for message in messages)
        assert bool(messages) == is_heavy_tailed
        if not is_heavy_tailed:
            assert found == pytest.approx([mean, deviation, quantile], abs=0.01 * deviation)
        else:
            assert found[2] == pytest.approx(quantile, rel=0.01)
