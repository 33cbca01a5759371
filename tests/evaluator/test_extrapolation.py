"""Noise that no run reaches."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression

from skrobust import Control, JitteredCrossArray, MaxProLHD, Noise, RobustGPEvaluator
from skrobust.objectives import Variance
from tests.helpers import slow_except

FAR = r"^The runs cannot tell .* far beyond them: the noise 'z' was run only from .*Add runs"


def contaminated(probability, centre):
    parts = [stats.Normal(), stats.Normal(mu=centre, sigma=1)]
    return stats.Mixture(parts, weights=[1 - probability, probability])


def fitted(dist, effect, regressor=None, extra=()):
    factors = [Control("x", 0, 1), Noise("z", dist)]
    X = MaxProLHD(factors, n_runs=20, random_state=0).generate()
    X = pd.concat([X, *(X.head(3).assign(z=value) for value in extra)], ignore_index=True)
    y = X["x"] + (1 + X["x"]) * effect(X["z"])
    return RobustGPEvaluator(factors, regressor, random_state=0).fit(X, y)


@pytest.mark.parametrize("dist", slow_except([contaminated(1e-3, 100), stats.lognorm(1.5)], 1))
def test_a_spread_that_rests_on_extrapolation_warns(dist):
    model = fitted(dist, lambda z: z)
    with pytest.warns(UserWarning, match=FAR):
        model.evaluate({"x": np.linspace(0, 1, 12)})
    with pytest.warns(UserWarning, match=FAR):
        model.optimize(Variance())


@pytest.mark.slow
@pytest.mark.parametrize("inert", [contaminated(1e-4, 1000), stats.t(2.1)], ids=["far", "heavy"])
def test_only_the_factor_that_matters_is_named_at_any_row(inert):
    factors = [Control("x", 0, 1), Noise("inert", inert), Noise("z", contaminated(1e-3, 100))]
    factors.append(Noise("u", stats.norm()))
    X = MaxProLHD(factors, n_runs=30, random_state=0).generate()
    model = RobustGPEvaluator(factors, random_state=0).fit(X, X["x"] * (1 + X["z"]) + X["u"])
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.evaluate({"x": [0, 1] * 50})
    far = [str(each.message) for each in caught if "far beyond" in str(each.message)]
    assert len(far) == 1
    assert "the noise 'z'" in far[0]


def test_runs_at_the_rare_part_mend_the_answer():
    dist = contaminated(1e-3, 100)
    found = fitted(dist, lambda z: z, extra=[98, 102]).evaluate({"x": 0.5})
    assert found["std"].item() == pytest.approx(1.5 * dist.standard_deviation(), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dist", "effect"),
    [(contaminated(1e-3, 100), np.zeros_like), (stats.lognorm(1), np.arcsinh)],
    ids=["no effect", "an effect that levels off"],
)
def test_a_tail_that_does_not_matter_is_quiet(dist, effect):
    quantile = dist.ppf if hasattr(dist, "ppf") else dist.icdf
    truth = 1.5 * effect(quantile((np.arange(20_000) + 0.5) / 20_000)).std()
    found = fitted(dist, effect).evaluate({"x": 0.5})
    assert found["std"].item() == pytest.approx(truth, rel=0.03, abs=1e-3)


@pytest.mark.parametrize("seed", slow_except(range(3), 0))
def test_a_response_that_curves_beyond_the_runs_warns(seed):
    factors = [Control("x", 0, 1), Noise("z", stats.lognorm(1))]
    X = JitteredCrossArray(factors, n_runs=30, random_state=seed).generate()
    model = RobustGPEvaluator(factors, random_state=0).fit(X, X["x"] + X["z"] + 0.05 * X["z"] ** 2)
    with pytest.warns(UserWarning, match=FAR):
        model.evaluate({"x": 0.5})


@pytest.mark.slow
def test_a_very_rare_part_among_many_factors_gets_nodes():
    others = [Noise(f"u{i}", stats.norm()) for i in range(19)]
    factors = [Control("x", 0, 1), Noise("z", contaminated(1e-6, 2000)), *others]
    X = MaxProLHD(factors, n_runs=40, random_state=0).generate()
    model = RobustGPEvaluator(factors, LinearRegression()).fit(X, X["x"] + X["z"])
    assert model.evaluate({"x": 0.5})["std"].item() == pytest.approx(np.sqrt(1 + 4), rel=0.02)


def test_the_likeliest_case_is_asked_for_until_it_is_run():
    faults = [Noise(f"d{i}", levels=["ok", "bad"], weights=[0.98, 0.02]) for i in range(8)]
    factors = [Control("x", 0, 1), *faults]

    def simulator(X):
        return X["x"] + np.sqrt((X.drop(columns="x") == "bad").sum(axis=1))

    X = MaxProLHD(factors, n_runs=24, random_state=0).generate()
    usual = X.head(2).assign(**{fault.name: "ok" for fault in faults})
    with warnings.catch_warnings(action="ignore"):
        model = RobustGPEvaluator(factors, random_state=0).fit(X, np.cos(simulator(X)))
    with pytest.warns(
        UserWarning, match=r"cannot tell .* likeliest values.*'d7': 'ok'.*85% of cases"
    ):
        model.evaluate({"x": 0.5})
    X = pd.concat([X, usual], ignore_index=True)
    with warnings.catch_warnings(action="ignore"):
        model.fit(X, np.cos(simulator(X)))
    counts = np.arange(9)
    truth = stats.binom(8, 0.02).pmf(counts) @ np.cos(0.5 + np.sqrt(counts))
    assert model.evaluate({"x": 0.5})["mean"].item() == pytest.approx(truth, abs=0.1)
