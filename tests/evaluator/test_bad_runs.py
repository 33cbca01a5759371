import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.ensemble import ExtraTreesRegressor

from skrobust import (
    Control,
    MaxProLHD,
    Noise,
    RobustDesign,
    RobustGPEvaluator,
    RobustSearch,
    problems,
)
from skrobust.objectives import Mean
from tests.helpers import slow_except

CIRCUIT = problems.lr_circuit()
FACTORS = [Control("x", 0, 1), Control("w", 0, 1), Noise("z", stats.norm())]


@pytest.fixture(scope="module")
def circuit():
    X = RobustDesign(CIRCUIT.factors, n_runs=40, random_state=0).generate()
    X.index = [f"run {number}" for number in X.index]
    return X, CIRCUIT.simulator(X)


@pytest.fixture(scope="module")
def X():
    return RobustDesign(FACTORS, n_runs=30, random_state=0).generate()


@pytest.mark.parametrize(
    "mistake",
    slow_except(
        [
            lambda y: 0,
            lambda y: -999,
            lambda y: 1e12,
            lambda y: 10 * y,
            lambda y: y / 10,
            lambda y: -y,
        ],
        1,
    ),
)
def test_a_wrong_response_is_named_and_left_out(circuit, mistake):
    X, y = circuit[0], circuit[1].copy()
    y["run 7"] = mistake(y["run 7"])
    model = RobustGPEvaluator(CIRCUIT.factors, random_state=0).fit(X, y)
    assert model.outliers_.tolist() == ["run 7"]
    assert len(model.regressor_.gpr_.X_train_) == 39
    assert model.fit(X.drop(model.outliers_), y.drop(model.outliers_)).outliers_.empty


@pytest.mark.slow
def test_away_from_the_corners_any_large_slip_is_named(circuit):
    X, y = circuit
    middle = (((X - X.mean()) / X.std()) ** 2).sum(axis=1).idxmin()
    model = RobustGPEvaluator(CIRCUIT.factors, random_state=0).fit(X, y + 4 * (y.index == middle))
    assert model.outliers_.tolist() == [middle]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Poor fit of 'other'")
@pytest.mark.parametrize("regressor", [None, ExtraTreesRegressor(10)])
def test_several_mistakes_among_gaps_and_other_responses(circuit, regressor):
    X, y = circuit[0], circuit[1].copy()
    y.iloc[[1, 5, 20, 30]] = np.nan, -999, -999, 0
    model = RobustGPEvaluator(CIRCUIT.factors, regressor, on_missing="drop", random_state=0)
    model.fit(X, {"other": X["R"], "current": y})
    assert model.outliers_.tolist() == ["run 5", "run 20", "run 30"]


@pytest.mark.slow
def test_one_wrong_point_of_a_long_curve_is_named(X):
    curves = 2 + np.sin(np.outer(X["x"] + 0.1 * X["z"], np.linspace(0.1, 2, 30)))
    curves[4, 17] = 0
    clean = RobustGPEvaluator(FACTORS, random_state=0).fit(
        X.drop(4), {"c": np.delete(curves, 4, 0)}
    )
    model = RobustGPEvaluator(FACTORS, random_state=0).fit(X, {"c": curves})
    assert model.outliers_.tolist() == [4]
    np.testing.assert_allclose(model.predict(X), clean.predict(X))


@pytest.mark.filterwarnings("ignore:Poor fit")
@pytest.mark.parametrize(
    "corner",
    slow_except(
        [
            lambda total: 1 / (2.02 - total),
            lambda total: 8 * np.exp(9 * (total - 2)),
            lambda total: -40 * np.maximum(total - 1.6, 0) ** 2,
            lambda total: np.minimum(total, 1.7),
        ],
        1,
    ),
)
def test_a_real_steep_corner_is_not_accused(X, corner):
    y = corner(X["x"] + X["w"]) + 0.1 * X["z"] * X["x"]
    assert RobustGPEvaluator(FACTORS, random_state=0).fit(X, y).outliers_.empty


@pytest.mark.slow
def test_a_response_that_is_cut_off_at_zero_is_not_accused(X):
    y = X["x"] + X["w"] + 0.1 * X["z"]
    y = np.maximum(y - np.sort(y)[1:3].mean(), 0)
    assert RobustGPEvaluator(FACTORS, random_state=0).fit(X, y).outliers_.empty


def bowl(run):
    return 1 + (run["x"] - 0.9) ** 2 + (run["w"] - 0.8) ** 2 + 0.1 * run["z"] * (1.2 - run["x"])


@pytest.mark.slow
def test_the_optimum_keeps_to_where_runs_work(X):
    model = RobustGPEvaluator(FACTORS, on_missing="drop", random_state=0)
    model.fit(X, bowl(X).where(X["x"] + X["w"] <= 1.3))
    with pytest.warns(UserWarning, match=r"held back by failed runs.*x = 0\.(9|89)"):
        best = model.optimize(Mean())
    assert best.feasible
    assert best.setting.sum() < 1.3
    worked = X[X["x"] + X["w"] <= 1.3].assign(z=0)
    assert bowl({**best.setting, "z": 0}) == pytest.approx(bowl(worked).min())
    with pytest.warns(UserWarning, match="expected to fail in row 1,"):
        model.evaluate([[0.2, 0.2], [0.9, 0.8]])
    assert model.optimize(Mean(maximize=True)).setting.tolist() == [0, 0]


@pytest.mark.slow
def test_the_search_finds_the_edge():
    def simulator(run):
        return bowl(run) if run["x"] + run["w"] <= 1.3 else np.nan

    search = RobustSearch(
        FACTORS, simulator, Mean(), n_runs=40, batch_size=4, progress=False, random_state=3
    )
    with pytest.warns(UserWarning, match="held back|runs failed"):
        setting = search.fit().result_.setting
    assert 1.2 < setting.sum() < 1.3
    assert setting.tolist() == pytest.approx([0.7, 0.6], abs=0.1)


@pytest.mark.parametrize("seed", slow_except(range(4), 0))
def test_failures_at_random_limit_nothing(X, seed):
    y = bowl(X).mask(pd.Series(np.random.default_rng(seed).random(30) < 0.2))
    best = RobustGPEvaluator(FACTORS, on_missing="drop", random_state=0).fit(X, y).optimize(Mean())
    assert best.setting.tolist() == pytest.approx([0.9, 0.8], abs=0.02)


def test_where_every_allowed_setting_fails_the_optimum_stays_with_one_warning(X):
    model = RobustGPEvaluator(FACTORS, on_missing="drop", random_state=0)
    with pytest.warns(UserWarning, match="None that is allowed") as caught:
        best = model.fit(X, bowl(X).where(X["x"] < 0.7)).optimize(Mean(), fixed={"x": 0.95})
    assert (len(caught), best.feasible) == (1, True)
    assert best.setting["w"] == pytest.approx(0.8, abs=0.02)


@pytest.mark.filterwarnings("ignore:Poor fit")
def test_a_rare_flag_is_no_mistake(X):
    flag = ((X["x"] + X["w"]).rank() > 28).astype(float)
    assert RobustGPEvaluator(FACTORS, random_state=0).fit(X, flag).outliers_.empty


@pytest.mark.slow
def test_a_shared_label_is_told_by_its_position(X):
    twice = pd.concat([X, X])
    model = RobustGPEvaluator(FACTORS).fit(twice, np.where(np.arange(60) == 35, -999, bowl(twice)))
    assert "row 5 (at position 35)" in str(model.optimize(Mean()))


def test_a_run_that_goes_on_with_the_trend_is_not_accused():
    problem = problems.youn_choi()  # whose third margin nears a pole at the origin, where it is 15
    X = MaxProLHD(problem.factors, n_runs=20, random_state=0).generate()
    for runs in (X, pd.concat([X, 0 * X[:1]], ignore_index=True)):
        model = RobustGPEvaluator(problem.factors, random_state=0)
        assert model.fit(runs, problem.simulator(runs)["g3"]).outliers_.empty
