"""Designs vary every factor as much as in use, and reach where its variance is."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skrobust import (
    Campaign,
    Control,
    CrossArray,
    JitteredCrossArray,
    MaximinLHD,
    MaxProLHD,
    Mixture,
    Noise,
    OptimalDesign,
    RobustDesign,
    RobustGPEvaluator,
)
from skrobust.objectives import Mean
from tests.helpers import unit_controls

LIGHT = [stats.norm(5, 2), stats.uniform(1, 3), stats.gamma(4), stats.poisson(3), stats.beta(2, 5)]
LONG = {
    "lognormal": stats.lognorm(1),
    "weibull": stats.weibull_min(0.5),
    "pareto": stats.pareto(5),
    "gamma": stats.gamma(0.2),
    "rare value": stats.rv_discrete(values=([0, 1, 2, 40], [0.5, 0.3, 0.199, 0.001])),
}
EFFECTS = {
    "linear": lambda z: z,
    "quadratic": lambda z: z + 0.05 * z**2,
    "saturating": lambda z: np.tanh(z / 2),
}


def sizes():
    """Yield the corners of the range of sizes, and a sample that is even in the logarithms."""
    yield from [(1, 1, 6), (1, 1, 40), (40, 1, 123), (1, 100, 402), (16, 3, 95), (2, 30, 160)]
    logs = np.random.default_rng(0).uniform(np.log([1, 1, 3]), np.log([40, 100, 20]), (12, 3))
    for n_controls, n_noises, each in np.rint(np.exp(logs)).astype(int).tolist():
        if (n_runs := each * (n_controls + n_noises)) <= 150:
            yield n_controls, n_noises, n_runs


@pytest.mark.slow
@pytest.mark.parametrize(("n_controls", "n_noises", "n_runs"), list(sizes()))
def test_every_factor_varies_at_every_size(n_controls, n_noises, n_runs):
    dists = {f"z{i}": LIGHT[i % len(LIGHT)] for i in range(n_noises)}
    factors = [*unit_controls(n_controls), *(Noise(*each) for each in dists.items())]
    X = RobustDesign(factors, n_runs=n_runs, random_state=0).generate()
    assert all(X[name].std(ddof=0) >= 0.9 * dist.std() for name, dist in dists.items())
    assert X.iloc[:, :n_controls].std(ddof=0).min() > 0.8 * stats.uniform.std()


@pytest.mark.slow
@pytest.mark.parametrize("kind", [JitteredCrossArray, CrossArray, MaxProLHD, MaximinLHD])
@pytest.mark.parametrize(("n_controls", "n_noises"), [(1, 1), (40, 1), (1, 100)])
def test_the_other_designs_vary_every_factor(kind, n_controls, n_noises):
    noises = [Noise(f"z{i}", LIGHT[i % len(LIGHT)]) for i in range(n_noises)]
    design = kind([*unit_controls(n_controls), *noises], random_state=0)
    assert design.set_params(n_runs=n_controls + n_noises + 4).generate().nunique().min() > 1


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0.5, -0.99])
def test_correlated_noise_varies_in_its_sum_and_its_difference(correlation):
    dist = stats.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]])
    factors = [*unit_controls(16), Noise(["a", "b"], dist)]
    X = RobustDesign(factors, n_runs=60, random_state=0).generate()
    for sign in (1, -1):
        assert (X["a"] + sign * X["b"]).std() >= 0.9 * np.sqrt(2 + 2 * sign * correlation)


@pytest.mark.slow
@pytest.mark.parametrize("feasible", [None, lambda s: s["x0"] + s["x1"] < 1.2])
def test_every_kind_varies_among_many_and_in_further_runs(feasible):
    samples = pd.DataFrame(np.random.default_rng(0).gamma(5, size=(50, 2)), columns=["s", "t"])
    factors = [
        *unit_controls(10),
        Control("log", 1, 100, log=True),
        Control("step", 0, 100, step=1),
        Control("label", levels=["p", "q", "r"]),
        Control("part", 0, 1, error=stats.norm(0, 0.05)),
        Mixture({"m": (0, 1), "n": (0, 1), "o": (0, 1)}),
        Noise(["a", "b"], stats.multivariate_normal([0, 0], [[1, 1], [1, 4]])),
        Noise.from_samples(samples),
        Noise("flag", stats.bernoulli(0.2)),
    ]
    declared = pd.Series({"a": 1, "b": 2, "flag": 0.4, **samples.std(ddof=0)})
    design = RobustDesign(factors, n_runs=66, feasible=feasible, random_state=0)
    first = design.generate()
    for X in (first, pd.concat([first, design.augment(first, 40)])):
        assert (X[declared.index].std(ddof=0) >= 0.9 * declared).all()
        assert (X.std(numeric_only=True)[["x5", "part", "m"]] > 0.2).all()
        assert min(np.log10(X["log"]).std() / 2, X["step"].std() / 100) > 0.2
        assert X["label"].nunique() == 3


@pytest.mark.slow
def test_an_optimal_design_of_too_few_runs_varies_its_noise():
    factors = [*unit_controls(4), Noise("z", stats.norm())]
    X = OptimalDesign(factors, n_runs=25, criterion="imse", random_state=0).generate()
    assert X["z"].std(ddof=0) >= 0.9


def true_std(dist, effect):
    mean = dist.expect(effect)
    return np.sqrt(dist.expect(lambda z: (effect(z) - mean) ** 2))


def found_std(factors, X, effect):
    model = RobustGPEvaluator(factors, random_state=0).fit(X, X["x"] + effect(X["z"]))
    return model.evaluate({"x": 0.5})["std"].item()


@pytest.mark.parametrize(
    "name", [x if x == "lognormal" else pytest.param(x, marks=pytest.mark.slow) for x in LONG]
)
def test_a_long_tail_gives_the_right_spread(name):
    dist = LONG[name]
    factors = [Control("x", 0, 1), Noise("z", dist)]
    truth = {key: true_std(dist, effect) for key, effect in EFFECTS.items()}
    for seed in range(2):
        X = RobustDesign(factors, n_runs=30, random_state=seed).generate()
        found = {key: found_std(factors, X, effect) for key, effect in EFFECTS.items()}
        assert found == pytest.approx(truth, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("centre", [-30, 30])
def test_a_search_and_further_runs_reach_the_rare_part_of_a_mixture(centre):
    dist = stats.Mixture([stats.Normal(), stats.Normal(mu=centre)], weights=[0.998, 0.002])
    factors = [Control("x", 0, 1), Noise("z", dist)]
    start = Campaign(factors, Mean(), n_runs=40, n_initial_runs=20, random_state=0).ask(20)
    own = MaxProLHD(factors, n_runs=20, random_state=0).generate()
    for X in (start, pd.concat([own, RobustDesign(factors, random_state=0).augment(own, 5)])):
        found = found_std(factors, X[["x", "z"]], EFFECTS["linear"])
        assert found == pytest.approx(dist.standard_deviation(), rel=0.03)


def test_the_likeliest_case_is_run():
    faults = [Noise(f"d{i}", levels=["ok", "bad"], weights=[0.98, 0.02]) for i in range(8)]
    factors, names = [Control("x", 0, 1), *faults], [fault.name for fault in faults]
    start = Campaign(factors, Mean(), n_runs=60, n_initial_runs=24, random_state=0).ask(24)
    for X in (start, RobustDesign(factors, n_runs=24, random_state=0).generate()):
        assert (X[names] == "ok").all(axis=1).any()
        assert (X[names] == "bad").sum().min() >= 4
