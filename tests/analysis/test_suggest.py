import numpy as np
import pandas as pd
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

from skrobust import Control, JitteredCrossArray, MaxProLHD, RobustGPEvaluator, objectives, problems
from skrobust._acquisition._batch import rounds
from skrobust._estimation import estimate_of
from skrobust.criteria import min_distance
from tests.helpers import BRACKET, EVERY_KIND, TOY_FACTORS, bracket, no_corner, toy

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


def least_distance(model, runs):
    return min_distance(np.clip(model._space.code(np.asarray(runs)), 0, 1))


def test_the_foreseen_effect_of_a_run_equals_refitting():
    X = MaxProLHD(TOY_FACTORS, n_runs=8, random_state=0).generate()
    model = RobustGPEvaluator(TOY_FACTORS, GaussianProcessRegressor(RBF(0.3, "fixed"), alpha=1e-4))
    run, settings = pd.DataFrame({"x": [0.95], "z": [0.9]}), np.array([[0.2], [0.9]])
    estimate = estimate_of(objectives.Mean(), model.fit(X, toy(X))._models)
    sensitivity = estimate.sensitivity(settings)
    update = model._models[0].update(sensitivity.points, run.to_numpy())
    slopes = sensitivity.hermite_coefficients([update])[0][..., 0]
    before, (mean, std) = model.evaluate(settings)["mean"], model.predict(run, return_std=True)
    model.fit(pd.concat([X, run]), np.append(toy(X), mean + np.hypot(std, 0.01)))
    np.testing.assert_allclose(slopes[0], model.evaluate(settings)["mean"] - before, atol=1e-5)
    update.condition_on(0)
    assert update.variances[0] == pytest.approx(model.predict(run, return_std=True)[1][0] ** 2)


def test_a_batch_is_reproducible_and_does_not_bunch(circuit, circuits):
    runs = circuit.suggest(CIRCUIT.objective, 6)
    pd.testing.assert_frame_equal(runs, circuit.suggest(CIRCUIT.objective, 6))
    assert list(runs.index) == list(range(16, 22))
    assert np.median([least_distance(x, x.suggest(CIRCUIT.objective, 6)) for x in circuits]) > 0.1
    assert not circuit.suggest(CIRCUIT.objective, 20).duplicated().any()


def test_a_model_that_is_sure_of_itself_is_checked_where_it_has_no_runs():
    X = pd.DataFrame({"x": np.linspace(0, 0.7, 10)})
    model = RobustGPEvaluator([Control("x", 0, 1)], GaussianProcessRegressor(RBF(0.25, "fixed")))
    model.set_params(random_state=0).fit(X, 4 * (X["x"] - 0.3) ** 2)
    polish, check = model.suggest(objectives.Mean(), 2)["x"]
    assert polish < 0.7 < check


@pytest.mark.parametrize("count", [1, 2, 5, 40])
def test_every_other_run_is_a_check_whatever_the_batch(count):
    planned = [each for done in (10, 10 + count) for each in rounds(count, done, True)]
    assert sum(size for _, size in planned) == 2 * count
    assert sum(size for purpose, size in planned if purpose == "explore") == count
    assert {purpose for purpose, _ in rounds(count, 11, False)} == {"improve"}
    before_a_stop = [
        purpose for purpose, size in rounds(count, 11, False, 2, 3) for _ in range(size)
    ]
    assert before_a_stop[:5] == (["inside"] * 2 + ["outside"] * 3)[:count]


def test_runs_go_where_the_target_can_be_met(circuit):
    means = CIRCUIT.evaluate(circuit.suggest(CIRCUIT.objective, 6)[["R", "L"]])["mean"]
    assert (means - 10).abs().median() < 1  # over the whole box the mean runs from 7 to 29


@pytest.mark.parametrize(
    "objective",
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
    ids=repr,
)
def test_every_objective_gets_runs_in_range(circuit, objective):
    limit = objectives.Constraint(objectives.Mean(), upper=20)
    runs = circuit.suggest(objective, 2, [limit])
    assert runs["R"].between(0.05, 9.5).all()
    assert runs["V"].between(88, 112).all()
    assert runs["V"].nunique() == 2


def test_every_kind_of_noise_gets_runs_that_can_be_made():
    X = MaxProLHD(EVERY_KIND, n_runs=30, random_state=0).generate()
    model = RobustGPEvaluator(EVERY_KIND, random_state=0).fit(
        X, X["x"] * X["a"] + X["t"] * X["count"]
    )
    runs = model.suggest(objectives.Variance(), 4)
    assert runs["count"].isin(range(5)).all()
    assert runs["t"].between(0, 1).all()
    assert runs["heat"].between(*EVERY_KIND[3]._support()[:, 0]).all()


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


def test_runs_under_way_are_the_first_of_the_batch(circuit, circuits):
    first = circuit.suggest(CIRCUIT.objective, 3)
    more = circuit.suggest(CIRCUIT.objective, 3, pending=first.round(4))
    assert list(more.index) == [19, 20, 21]
    distances = []
    for model in circuits:
        pending = model.suggest(CIRCUIT.objective, 3)
        runs = pd.concat([pending, model.suggest(CIRCUIT.objective, 3, pending=pending)])
        distances.append(least_distance(model, runs))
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
