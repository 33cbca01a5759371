"""Objectives of a function of the responses and the factors."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

from skrobust import Control, MaxProLHD, Noise, RobustGPEvaluator, RobustSearch
from skrobust.objectives import Constraint, Cost, Mean, NominalTheBest, OutOfSpec, Variance

FACTORS = [Control("x", 0, 1), Noise("z", stats.norm())]


def simulator(run):
    x, z = run["x"], run["z"]
    return {"power": 1 + np.sin(2 * x) + 0.1 * z, "mass": 1 + x**2 + 0.1 * x * z}


def ratio(r):
    return r["power"] / r["mass"]


def true_mean(function, x):
    def integrand(z):
        return function({"x": x, "z": z} | simulator({"x": x, "z": z})) * stats.norm.pdf(z)

    return integrate.quad(integrand, -7, 7, limit=200)[0]


@pytest.fixture(scope="module")
def model():
    X = MaxProLHD(FACTORS, n_runs=30, random_state=0).generate()
    return RobustGPEvaluator(FACTORS, random_state=0).fit(X, simulator(X))


@pytest.mark.slow
@pytest.mark.parametrize(
    "function",
    [
        ratio,
        lambda r: np.maximum(r["power"], 1.5 * r["mass"]),
        lambda r: r["power"] > 1.8,
        lambda r: r["power"] * r["z"] + r["x"],
        lambda r: np.sqrt(r["power"] - 1),
    ],
)
def test_the_mean_of_a_function_equals_quadrature(model, function):
    row = model.evaluate(0.5, Mean(response=function)).iloc[0]
    assert [row["objective"], row["mean"]] == pytest.approx(
        [true_mean(function, 0.5)] * 2, abs=1e-3
    )


@pytest.mark.slow
def test_the_optimum_of_a_ratio(model):
    best, grid = model.optimize(Mean(True, response=ratio)), np.linspace(0.3, 0.6, 61)
    truth = [true_mean(ratio, x) for x in grid]
    assert best.setting["x"] == pytest.approx(grid[np.argmax(truth)], abs=5e-3)
    assert [best.value, best.mean, *best.interval] == pytest.approx([max(truth)] * 4, abs=1e-3)


@pytest.mark.slow
def test_a_limit_on_a_difference(model):
    limit = Constraint(
        OutOfSpec(lower=0, response=lambda r: r["power"] - r["mass"]), upper=0.01, confidence=None
    )
    x = model.optimize(Cost(lambda s: -s["x"]), [limit]).setting["x"]
    assert stats.norm.cdf(0, np.sin(2 * x) - x**2, 0.1 * (1 - x)) == pytest.approx(0.01, rel=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Poor fit")
def test_the_errors_of_two_models_add_as_independent():
    X = MaxProLHD(FACTORS, n_runs=6, random_state=0).generate()
    model = RobustGPEvaluator(FACTORS, GaussianProcessRegressor(RBF([0.3, 3], "fixed")))
    with pytest.warns(UserWarning, match="Poor fit"):
        model.fit(X, simulator(X))

    def added(response):
        loss = NominalTheBest(0, response=response)
        expected, predicted = (
            model.optimize(loss, fixed={"x": 1}, plug_in=x) for x in (False, True)
        )
        return expected.value - predicted.value

    both = added(lambda r: r["power"] - r["mass"])
    assert 0 < both == pytest.approx(added("power") + added("mass"))


def test_it_gets_labels_and_the_values_that_parts_have():
    factors = [Control("t", 1, 2, error=stats.norm(0, 0.1)), Control("m", levels=["a", "b"])]
    X = MaxProLHD(factors, n_runs=12, random_state=0).generate()
    model = RobustGPEvaluator(factors, random_state=0).fit(X, X["t"].to_numpy())
    spread = Variance(response=lambda r: np.where(r["m"] == "a", 3, 1) * r["t"] + r[0])
    table = model.evaluate({"t": [1.5, 1.5], "m": ["a", "b"]}, spread)
    assert table["std"].tolist() == pytest.approx([0.4, 0.2], rel=1e-3)


def test_a_function_of_the_factors_alone_is_certain(model):
    best = model.optimize(NominalTheBest(0.4, response=lambda r: r["x"] + 0.1 * r["z"]))
    assert [best.setting["x"], best.value] == pytest.approx([0.4, 0.01], rel=1e-3)
    assert best.interval == (best.value, best.value)
    assert len(model.suggest(Mean(response=lambda r: r["x"]), 2)) == 2


@pytest.mark.slow
def test_settings_where_it_has_no_value_are_avoided(model):
    objective = Mean(response=lambda r: np.sqrt(r["power"] - 1))
    edge = np.arcsin(0.1 * stats.norm.isf(1e-6)) / 2
    assert model.optimize(objective).setting["x"] == pytest.approx(edge, abs=0.02)
    assert model.evaluate([0, 0.5], objective)["objective"].isna().tolist() == [True, False]
    with pytest.raises(ValueError, match="no value at every setting"):
        model.optimize(OutOfSpec(0, response=lambda r: np.log(-r["power"])))


MISTAKES = [
    (lambda r: r["power"].mean(), r"shape \(\).*one number for each element"),
    (lambda r: np.c_[r["power"], r["mass"]], "one number for each element"),
    (lambda r: r["power"] - r["power"].mean(), "treat each element by itself"),
    (lambda r: r["power"] / r["x"].max(), "treat each element by itself"),
    (lambda r: max(r["power"], r["mass"]), "np.maximum in place of max"),
    (lambda r: math.log(r["power"]), "np.log for math.log"),
    (lambda r: r.power, r"Write r\['power'\]"),
]


@pytest.mark.parametrize(("function", "message"), MISTAKES)
def test_mistakes_get_a_remedy_before_any_run(model, function, message):
    search = RobustSearch(FACTORS, pytest.fail, Mean(response=function), n_runs=10)
    for work in (search.fit, lambda: model.optimize(Mean(response=function))):
        with pytest.raises((TypeError, ValueError), match=message):
            work()


def test_an_unknown_response_is_named_after_one_run(model):
    objective, calls = Mean(response=lambda r: r["powr"]), []
    search = RobustSearch(
        FACTORS, lambda run: calls.append(run) or simulator(run), objective, n_runs=10
    )
    for work in (search.set_params(progress=False).fit, lambda: model.evaluate(0.5, objective)):
        with pytest.raises(ValueError, match=r"'powr', but the responses are \['power', 'mass'\]"):
            work()
    assert len(calls) == 1


def test_a_name_that_is_both_a_response_and_a_factor(toy_runs):
    X, y = toy_runs
    model = RobustGPEvaluator(random_state=0).fit(X, pd.DataFrame({"x": y}))
    with pytest.raises(ValueError, match="both a response and a factor"):
        model.optimize(Mean(response=lambda r: r["x"]))


@pytest.mark.parametrize(
    ("function", "is_smooth"),
    [
        (ratio, True),
        (lambda r: r["power"] - 2 * r["mass"], True),
        (lambda r: np.log(r["power"]) * np.exp(r["z"] * r["x"]), True),
        (lambda r: abs(r["power"] - 1.5), False),
        (lambda r: np.minimum(r["power"], r["mass"]), False),
        (lambda r: r["power"] + 0.01 * (r["z"] > 1), False),
        (lambda r: r["power"] + 100 * (r["power"] > 2.3), False),
        (lambda r: r["power"] > 9, False),
        (lambda r: 1 / (r["power"] - r["mass"]), False),
    ],
)
def test_only_a_smooth_function_is_integrated_on_few_nodes(model, function, is_smooth):
    nodes = set()

    def watched(r):
        if np.all(r["x"] == 0.5):
            nodes.update(np.ravel(r["z"]))
        return function(r)

    model.evaluate(0.5, Mean(response=watched))
    assert 0 < len(nodes) < 200 if is_smooth else len(nodes) > 2000


@pytest.mark.slow
def test_the_search_optimises_a_function_that_no_failed_run_reaches():
    def fragile(run):
        return simulator(run) if run["x"] < 0.8 else 1 / 0

    objective = Mean(True, response=lambda r: np.asarray_chkfinite(ratio(r)))
    search = RobustSearch(FACTORS, fragile, objective, n_runs=16, progress=False, random_state=0)
    with pytest.warns(UserWarning, match="runs failed"):
        assert len(search.fit().X_) == 16
    best = max(true_mean(ratio, x) for x in np.linspace(0.3, 0.6, 31))
    assert true_mean(ratio, search.result_.setting["x"]) > best - 1e-3
    is_near = abs(search.X_["x"][8:] - search.result_.setting["x"]) < 0.06
    assert is_near.sum() >= 3  # of the eight added runs; by chance, one would be


def test_an_objective_takes_its_response_from_a_table_of_runs():
    runs = pd.DataFrame({"power": [2, 6], "mass": [1, 2]})
    assert [Mean(response=each)(runs) for each in ("mass", ratio)] == [1.5, 2.5]


def test_a_list_of_objectives(model):
    with pytest.raises(TypeError, match="Optimise one and bound the others"):
        model.optimize([Mean(response="power"), Mean(response="mass")])
