from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

from skrobust import (
    Control,
    JitteredCrossArray,
    MaxProLHD,
    Noise,
    RobustGPEvaluator,
    objectives,
    problems,
)
from skrobust.criteria import min_distance
from tests.helpers import (
    BRACKET,
    EVERY_KIND,
    banana,
    bracket,
    centred_levels,
    no_corner,
    slow_except,
)

pytestmark = pytest.mark.filterwarnings("ignore:Poor fit")
CIRCUIT = problems.lr_circuit()


@pytest.fixture(scope="module")
def circuits():
    designs = [JitteredCrossArray(CIRCUIT.factors, n_runs=16, random_state=i) for i in range(7)]
    return [
        RobustGPEvaluator(CIRCUIT.factors, random_state=0).fit(X, CIRCUIT.simulator(X))
        for X in (design.generate() for design in designs)
    ]


@pytest.fixture(scope="module")
def circuit(circuits):
    return circuits[0]


def least_distance(runs):
    """In units of each control's range, and of six standard deviations of each noise."""
    ends = [
        (each.low, each.high)
        if isinstance(each, Control)
        else each.dist.mean() + each.dist.std() * np.array([-3, 3])
        for each in CIRCUIT.factors
    ]
    low, high = np.transpose(ends)
    return min_distance(np.clip((runs.to_numpy() - low) / (high - low), 0, 1))


@pytest.mark.parametrize("phase", range(4))
def test_the_run_has_nearly_the_greatest_knowledge_gradient_by_brute_force(phase):
    x, z = np.linspace(0, 1, 41), np.linspace(0, 1, 5)
    factors = [Control("x", 0, 1), Noise("z", levels=z, weights=[1, 1, 2, 8, 4])]
    X = MaxProLHD(factors, n_runs=8, random_state=0).generate()
    process = GaussianProcessRegressor(RBF([0.25, 0.3], "fixed"))
    model = RobustGPEvaluator(factors, process, random_state=0)
    run = model.fit(X, np.sin(7 * X["x"] + phase) / 2 + X["x"] * X["z"] / 2).suggest(
        objectives.Mean()
    )
    grid = pd.DataFrame(product(x, z), columns=["x", "z"])
    mean, covariance = model.regressor_.predict(pd.concat([grid, run]), return_cov=True)
    average = np.kron(np.eye(len(x)), factors[1].weights / np.sum(factors[1].weights))
    # A run's standardised result moves the mean at each setting along a line.
    slopes = average @ covariance[:-1] / np.sqrt(np.diag(covariance) + 1e-10)
    now, results = average @ mean[:-1], stats.norm.ppf(centred_levels(200))
    gains = now.min() - (now[:, None, None] + slopes[..., None] * results).min(axis=0).mean(axis=1)
    # It is the best of some candidates, on fewer results. A run at random gains under a quarter.
    assert gains[-1] > 0.75 * gains.max() > 3 * np.median(gains)


@pytest.mark.slow
def test_a_batch_is_reproducible_and_does_not_bunch(circuit, circuits):
    runs = circuit.suggest(CIRCUIT.objective, 6)
    pd.testing.assert_frame_equal(runs, circuit.suggest(CIRCUIT.objective, 6))
    assert list(runs.index) == list(range(16, 22))
    assert np.median([least_distance(x.suggest(CIRCUIT.objective, 6)) for x in circuits]) > 0.1
    assert not circuit.suggest(CIRCUIT.objective, 20).duplicated().any()


@pytest.mark.parametrize(
    ("n_done", "are_checks"),
    [(10, [False]), (11, [True]), (10, [False, True]), (11, [False, True])],
)
def test_a_model_that_is_sure_of_itself_is_checked_by_every_other_run(n_done, are_checks):
    X = pd.DataFrame({"x": np.linspace(0, 0.7, n_done)})
    model = RobustGPEvaluator([Control("x", 0, 1)], GaussianProcessRegressor(RBF(0.25, "fixed")))
    model.set_params(random_state=0).fit(X, 4 * (X["x"] - 0.3) ** 2)
    x = model.suggest(objectives.Mean(), len(are_checks))["x"]
    assert np.where(are_checks, x > 0.7, abs(x - 0.3) < 0.05).all()


@pytest.mark.slow
def test_runs_go_where_the_target_can_be_met(circuit):
    means = CIRCUIT.evaluate(circuit.suggest(CIRCUIT.objective, 6)[["R", "L"]])["mean"]
    assert (means - 10).abs().median() < 1  # over the whole box the mean runs from 7 to 29


@pytest.mark.parametrize(
    "objective",
    slow_except(
        [
            objectives.Variance(),
            objectives.Mean(maximize=True),
            objectives.MeanStd(2),
            objectives.SmallerTheBetter(),
            objectives.LargerTheBetter(),
            objectives.ExpectedLoss(np.abs),
            objectives.Quantile(0.9),
            objectives.CVaR(0.9),
            objectives.OutOfSpec(9, 11),
            objectives.Cost(lambda setting: setting["R"]),
        ],
        0,
        6,
        8,
        9,
    ),
    ids=repr,
)
def test_every_objective_gets_runs_in_range(circuit, objective):
    limit = objectives.Constraint(objectives.Mean(), upper=20)
    runs = circuit.suggest(objective, 2, [limit])
    assert runs["R"].between(0.05, 9.5).all()
    assert runs["V"].between(88, 112).all()
    assert runs["V"].nunique() == 2


@pytest.mark.slow
def test_every_kind_of_noise_gets_runs_that_can_be_made():
    X = MaxProLHD(EVERY_KIND, n_runs=30, random_state=0).generate()
    model = RobustGPEvaluator(EVERY_KIND, random_state=0).fit(
        X, X["x"] * X["a"] + X["t"] * X["count"]
    )
    runs = model.suggest(objectives.Variance(), 4)
    assert runs["count"].isin(range(5)).all()
    assert runs["t"].between(0, 1).all()
    assert runs["heat"].between(*banana(100)["heat"].agg(["min", "max"])).all()


@pytest.mark.slow
def test_levels_and_the_region_are_kept():
    X = MaxProLHD(BRACKET, n_runs=24, random_state=0).generate()
    model = RobustGPEvaluator(BRACKET, feasible=no_corner, random_state=0).fit(X, bracket(X))
    runs = model.suggest(objectives.Mean(), 8, feasible=lambda s: s["size"] != 10)
    assert no_corner(runs).all()
    assert runs["size"].isin([4, 6, 16]).all()
    assert runs["site"].isin(["dry", "wet"]).all()


def test_runs_keep_away_from_failures():
    X = JitteredCrossArray(CIRCUIT.factors, n_runs=36, random_state=0).generate()
    y = CIRCUIT.simulator(X).mask(X["V"] > 102)
    model = RobustGPEvaluator(CIRCUIT.factors, on_missing="drop", random_state=0).fit(X, y)
    assert (model.suggest(CIRCUIT.objective, 10)["V"] > 102).sum() <= 1


@pytest.mark.slow
def test_runs_under_way_are_the_first_of_the_batch(circuit, circuits):
    first = circuit.suggest(CIRCUIT.objective, 3)
    more = circuit.suggest(CIRCUIT.objective, 3, pending=first.round(4))
    assert list(more.index) == [19, 20, 21]
    distances = []
    for model in circuits:
        pending = model.suggest(CIRCUIT.objective, 3)
        runs = pd.concat([pending, model.suggest(CIRCUIT.objective, 3, pending=pending)])
        distances.append(least_distance(runs))
    assert np.median(distances) > 0.1
    pd.testing.assert_frame_equal(circuit.suggest(CIRCUIT.objective, 3, pending=first[:0]), first)
    with pytest.raises(ValueError, match="pending has no column 'V'"):
        circuit.suggest(CIRCUIT.objective, pending=first.drop(columns="V"))


def test_a_pending_run_takes_out_the_variance_that_its_result_would():
    class Exploring(RobustGPEvaluator):
        _acquisition_rule = staticmethod(lambda look_ahead: look_ahead.variances)

    X = pd.DataFrame({"x": [0.3, 0.45, 0.55, 0.65]})
    model = Exploring([Control("x", 0, 1)], GaussianProcessRegressor(RBF(0.2, "fixed")))
    model.set_params(random_state=0).fit(X, (X["x"] - 0.5) ** 2)
    assert model.suggest(objectives.Mean())["x"].item() > 0.9
    assert model.suggest(objectives.Mean(), pending={"x": [0.95]})["x"].item() < 0.1
