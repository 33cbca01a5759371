import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.linear_model import LinearRegression

from skrobust import (
    Control,
    DesignStudy,
    Kriging,
    MaxProLHD,
    Noise,
    RobustGPEvaluator,
    RobustSearch,
    plot,
)
from skrobust.objectives import (
    AnyOutOfSpec,
    Cpk,
    Mean,
    NominalTheBest,
    OutOfSpec,
    Quantile,
    Variance,
)
from tests.helpers import T_95, slow_except

FACTORS = [Control("x", 0, 1), Control("w", 0, 1), Noise("z", stats.norm())]
LINE = [Control("x", 0, 1)]


def smooth(run):
    return 10 + 4 * (run["w"] - 0.5) + (0.3 - 0.2 * run["x"]) * run["z"]


def fitted(factors, X, y, scatter="include", regressor=None):
    return RobustGPEvaluator(factors, regressor, scatter=scatter, random_state=0).fit(X, y)


def normal(count, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


@pytest.fixture(scope="module")
def replicated():
    X = pd.concat([MaxProLHD(FACTORS, n_runs=25, random_state=0).generate()] * 4, ignore_index=True)
    return X, smooth(X) + 0.5 * normal(100)


def test_replicates_are_counted_unless_they_are_to_be_smoothed(replicated):
    setting = {"x": 1, "w": 0.5}
    counted = fitted(FACTORS, *replicated, "auto").evaluate(setting)["std"].item()
    assert counted == pytest.approx(np.hypot(0.5, 0.1), rel=0.2)
    assert fitted(FACTORS, *replicated, "smooth").evaluate(setting)["std"].item() < 0.2


@pytest.mark.slow
def test_included_scatter_is_scrap(replicated):
    model = pickle.loads(pickle.dumps(fitted(FACTORS, *replicated)))
    best = model.optimize(OutOfSpec(9.2, 10.8))
    response = stats.norm(8 + 4 * best.setting["w"], np.hypot(0.5, 0.3 - 0.2 * best.setting["x"]))
    truth = response.cdf(9.2) + response.sf(10.8)
    assert 0.11 < truth < 0.16
    assert best.value == pytest.approx(truth, abs=0.04)
    assert best.interval[0] < truth < best.interval[1]
    # In the standard deviation that gives such scrap, 100 runs err by 1 / sqrt(200) at the least.
    # The errors of the mean, and of how the scatter varies, add less than as much again.
    rise = np.log(stats.norm.isf(best.value / 2) / stats.norm.isf(best.interval[1] / 2))
    assert 1 < rise / (T_95 / np.sqrt(200)) < 2
    drawn = plot.DistributionDisplay.from_estimator(model, best)
    assert np.sqrt(Variance()(drawn.responses, drawn.weights)) == pytest.approx(best.std, rel=0.01)


@pytest.mark.slow
def test_replicates_show_which_level_scatters_less():
    factors = [Control(name, levels=[-1, 1]) for name in "AB"]
    X = pd.DataFrame([[a, b] for a in (-1, 1) for b in (-1, 1)] * 8, columns=["A", "B"])
    y = 10 + 0.1 * (X["A"] < 0) + X["B"] + np.where(X["A"] > 0, 0.43, 0.06) * normal(32)
    assert fitted(factors, X, y, "auto").optimize(NominalTheBest(11)).setting["A"] == -1
    best = fitted(factors, X, y).optimize(NominalTheBest(11))
    assert best.setting.to_dict() == {"A": -1, "B": 1}
    assert best.std == pytest.approx(0.06, rel=0.3)


@pytest.mark.parametrize("regressor", slow_except([None, LinearRegression()], 0))
def test_its_size_is_learnt_without_replicates(regressor):
    X = pd.DataFrame({"x": np.linspace(0, 1, 200)})
    model = fitted(
        LINE, X, 3 * X["x"] + 0.5 * np.exp(-2 * X["x"]) * normal(200), regressor=regressor
    )
    settings = np.array([0.15, 0.5, 0.85])
    np.testing.assert_allclose(
        model.evaluate(settings)["std"], 0.5 * np.exp(-2 * settings), rtol=0.2
    )


@pytest.mark.slow
def test_skewed_scatter_has_its_mean_and_its_quantile():
    X = pd.DataFrame({"x": np.linspace(0, 1, 300)})
    model = fitted(LINE, X, np.exp(2 * X["x"]) * np.random.default_rng(0).gamma(2, size=300))
    row = model.evaluate(0.5, Quantile(0.9), interval=True).iloc[0]
    for name, truth in (("mean", 2), ("std", np.sqrt(2)), ("objective", stats.gamma(2).ppf(0.9))):
        assert row[name] == pytest.approx(np.e * truth, rel=0.15)
        assert row[f"{name}_lower"] < np.e * truth < row[f"{name}_upper"]
    # No fit knows the mean better than 300 runs at this setting would; a quarter of them lie near.
    least = 2 * T_95 * np.e * np.sqrt(2 / 300)
    assert least < row["mean_upper"] - row["mean_lower"] < 2 * least


@pytest.mark.slow
def test_responses_that_scatter_together_fail_together():
    X, shared = pd.DataFrame({"x": np.linspace(0, 1, 120)}), normal(120)
    y = {
        "a": X["x"] + shared,
        "b": X["x"] + shared,
        "c": X["x"] + normal(120, 1),
        "exact": X["x"] ** 2,
    }
    model = fitted(LINE, X, y)
    a, b, c = (OutOfSpec(upper=0.5, response=name) for name in "abc")
    row = model.evaluate(0.5, {"ab": AnyOutOfSpec([a, b]), "ac": AnyOutOfSpec([a, c])}).iloc[0]
    assert row[["ab", "ac"]].tolist() == pytest.approx([0.5, 0.75], abs=0.08)
    assert row["std_exact"] < 1e-4


@pytest.mark.slow
def test_a_long_curve_scatters_by_its_components():
    X, points = pd.DataFrame({"x": np.linspace(0, 1, 60)}), np.linspace(0, 1, 20)
    curves = np.outer(X["x"], np.cos(points)) + 0.1 * np.outer(normal(60), points)
    row = fitted(LINE, X, {"c": curves}).evaluate(0.5, Variance(), interval=True).iloc[0]
    assert row["std_c[19]"] == pytest.approx(0.1, rel=0.2)
    assert row["objective_lower"] < 0.01 * np.mean(points**2) < row["objective_upper"]
    width = 2 * T_95 * np.sqrt(2 / 60)  # of the log of a variance from 60 runs
    assert np.log(row["objective_upper"] / row["objective_lower"]) == pytest.approx(width, rel=0.3)
    shown = fitted(LINE, X, {"c": curves}, "auto").evaluate(0.5)
    assert shown["std_c[19]"].item() == pytest.approx(0.1, rel=0.2)
    with pytest.warns(UserWarning, match="changes from point to point"):
        rough = fitted(LINE, X, {"c": curves + 0.1 * normal((60, 20), 1)})
    expected = 0.01 * np.mean(points**2) + 0.01
    assert rough.evaluate(0.5, Variance())["objective"].item() == pytest.approx(expected, rel=0.15)


@pytest.mark.slow
def test_scatter_in_measured_data_is_not_called_a_ruined_fit():
    factors = [*(Control(name, levels=[1, 2, 3]) for name in "abc"), Noise("z", levels=[1, 2, 3])]
    X = pd.DataFrame(np.indices([3] * 4).reshape(4, -1).T + 1, columns=list("abcz"))
    y = 20 - 2 * (X["a"] - 2) ** 2 + X["b"] + X["z"] + 1.5 * normal(81)
    assert fitted(factors, X, y, "auto").loo_error_ > 0.5
    best = fitted(factors, X, y).optimize(Mean(maximize=True))
    assert best.setting[["a", "b"]].tolist() == [2, 3]


@pytest.mark.slow
def test_the_studies_count_it():
    rng = np.random.default_rng(0)

    def simulator(run):
        return 0.2 * run["x"] + np.exp(-3 * run["x"]) * rng.normal()

    options = {"scatter": "include", "random_state": 0}
    search = RobustSearch(
        LINE, simulator, Quantile(0.9), n_runs=60, batch_size=15, progress=False, **options
    )
    study = DesignStudy(MaxProLHD(LINE, n_runs=60), simulator, **options)
    for best in (search.fit().result_, study.fit().model_.optimize(Quantile(0.9))):
        truth = 0.2 * best.setting["x"] + stats.norm.ppf(0.9) * np.exp(-3 * best.setting["x"])
        assert truth < 0.3  # the least is 0.264, and without the scatter 1.28 would be chosen
        assert best.interval[0] < truth < best.interval[1]


def test_bad_input_is_refused_before_any_run(replicated):
    def simulator(run):
        raise AssertionError

    X, y = replicated
    with pytest.raises(ValueError, match=r"too few runs to learn the scatter.*at least 12"):
        fitted(FACTORS, X[:11], y[:11])
    for scatter, message in (("include", "learn the scatter"), (True, "scatter must be")):
        for study in (
            RobustSearch(FACTORS, simulator, Mean(), n_runs=10, scatter=scatter),
            DesignStudy(MaxProLHD(FACTORS, n_runs=10), simulator, scatter=scatter),
        ):
            with pytest.raises(ValueError, match=message):
                study.fit()


def test_a_row_that_was_entered_twice_does_not_hide_it():
    X = pd.DataFrame({"x": np.linspace(0, 1, 40)}).iloc[[0, *range(40)]].reset_index(drop=True)
    y = 4 * X["x"] + 0.5 * normal(40)[[0, *range(40)]]
    assert fitted(LINE, X, y).evaluate(0.5)["std"].item() == pytest.approx(0.5, rel=0.25)


@pytest.mark.parametrize(
    "regressor", [Kriging(nugget=0), GaussianProcessRegressor(RBF(0.1, "fixed"))]
)
def test_a_regressor_that_cannot_smooth_is_refused_before_any_run(regressor):
    study = DesignStudy(MaxProLHD(LINE, n_runs=12), pytest.fail, regressor, scatter="include")
    with pytest.raises(ValueError, match=r"passes through every run.*WhiteKernel"):
        study.fit()


@pytest.mark.slow
def test_it_can_be_the_only_noise_of_a_capability_index():
    rng = np.random.default_rng(0)
    options = {"n_runs": 24, "batch_size": 12, "progress": False, "random_state": 0}
    search = RobustSearch(
        LINE, lambda run: run["x"] + 0.1 * rng.normal(), Cpk(0, 1), scatter="include", **options
    )
    assert search.fit().result_.value == pytest.approx(0.5 / 0.3, rel=0.35)
