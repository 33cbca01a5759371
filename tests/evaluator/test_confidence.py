"""Intervals on every figure, and limits that hold."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.linear_model import LinearRegression

from skrobust import Control, MaxProLHD, Noise, RobustDesign, RobustGPEvaluator, RobustSearch
from skrobust.objectives import Constraint, Cost, Mean, OutOfSpec, Quantile, Variance
from tests.helpers import T_95, TOY_FACTORS, calibrated_posterior, reach_needed, slow_except, toy

REACTOR = [
    Control("x", 0.2, 8),
    Control("w", 0, 1),
    *(Noise(z, stats.norm()) for z in ("z1", "z2")),
]
LEAST_X = Cost(lambda setting: setting["x"])


def reactor(run):
    k = np.exp(4 * run["w"] - 2 + 0.3 * run["z1"])
    return (1 - np.exp(-k * run["x"])) * np.exp(-0.08 * run["x"] * k**2 * np.exp(0.2 * run["z2"]))


def true_yield(setting):
    z1, z2 = np.random.default_rng(0).standard_normal((2, 100_000))
    return reactor({**setting, "z1": z1, "z2": z2}).mean()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_doubtful_limit_warns_and_with_confidence_it_holds(seed):
    X = RobustDesign(REACTOR, n_runs=30, random_state=seed).generate()
    model = RobustGPEvaluator(REACTOR, random_state=seed).fit(X, reactor(X))
    with pytest.warns(UserWarning, match="may well be missed.*confidence at 0.95"):
        bold = model.optimize(LEAST_X, [Constraint(Mean(), lower=0.55, confidence=None)])
    lower, upper, probability = bold.constraint_intervals.iloc[0]
    assert true_yield(bold.setting) < upper
    assert lower < 0.45 < 0.55 < upper
    assert 0.3 < probability < 0.7
    safe = model.optimize(LEAST_X, [Constraint(Mean(), lower=0.55)])
    assert safe.constraints["met"].item()
    assert safe.constraint_intervals["probability"].item() == pytest.approx(0.955, abs=0.005)
    assert 0.55 < true_yield(safe.setting) < safe.constraint_intervals["value_upper"].item()


@pytest.mark.slow
def test_the_search_narrows_the_margin_of_a_confidence():
    limits = [Constraint(Mean(), lower=0.55, confidence=0.95)]
    options, values = {"constraints": limits, "n_runs": 42, "batch_size": 4, "progress": False}, []
    for seed in range(3):
        search = RobustSearch(REACTOR, reactor, LEAST_X, random_state=seed, **options).fit()
        assert 0.55 < true_yield(search.result_.setting) < 0.57
        X = RobustDesign(REACTOR, n_runs=len(search.X_), random_state=seed).generate()
        model = RobustGPEvaluator(REACTOR, random_state=seed).fit(X, reactor(X))
        values.append([search.result_.value, model.optimize(LEAST_X, limits).value])
    of_search, of_one_shot = np.mean(values, axis=0)
    least = 0.6135  # by brute force
    assert of_search - least < (of_one_shot - least) / 2


@pytest.fixture(scope="module")
def ramp():
    """A model of x + (z - 1/2), from runs whose scatter leaves it a little unsure."""
    X = MaxProLHD(TOY_FACTORS, n_runs=30, random_state=0).generate()
    y = X["x"] + X["z"] - 0.5 + np.random.default_rng(0).normal(0, 0.02, 30)
    return RobustGPEvaluator(TOY_FACTORS, scatter="smooth", random_state=0).fit(X, y)


@pytest.mark.parametrize(
    ("objective", "limits", "true_least", "score"),
    slow_except(
        [
            (Mean(), {"lower": 0.5}, 0.5, 0),
            (Mean(), {"lower": 0.5, "upper": 0.6}, 0.5, 0),
            (Quantile(0.1), {"lower": 0.3}, 0.3 + stats.norm.isf(0.1) / 6, stats.norm.ppf(0.1)),
            (
                OutOfSpec(lower=0.2),
                {"upper": 0.01},
                0.2 + stats.norm.isf(0.01) / 6,
                stats.norm.ppf(0.01),
            ),
            (OutOfSpec(upper=0.5), {"lower": 0.5}, 0.5, 0),
        ],
        0,
    ),
)
def test_more_confidence_gives_a_wider_margin(ramp, objective, limits, true_least, score):
    results = [
        ramp.optimize(LEAST_X, [Constraint(objective, **limits, confidence=c)]) for c in (0.8, 0.95)
    ]
    found = [each.constraint_intervals["probability"].item() for each in results]
    assert found == pytest.approx([0.805, 0.955], abs=0.005)
    assert true_least - 0.005 < results[0].value < results[1].value < true_least + 0.12
    # Each limit rests on the response at one value of the noise. Least squares has its error there,
    # and the model's is near that, as the response is a plane.
    terms = np.insert(
        MaxProLHD(TOY_FACTORS, n_runs=30, random_state=0).generate().to_numpy(), 0, 1, 1
    )
    point = np.array([1, true_least, 0.5 + score / 6])
    error = 0.02 * np.sqrt(point @ np.linalg.solve(terms.T @ terms, point))
    margin = T_95 * error
    gap = margin * (1 - stats.t(4).ppf(0.8) / stats.t(4).ppf(0.95))
    assert 0.7 * gap < results[1].value - results[0].value < 1.7 * gap  # as errors may grow


@pytest.mark.slow
def test_a_confidence_that_no_setting_reaches_says_so(ramp):
    narrow = Constraint(Mean(), 0.499, 0.501, confidence=0.95)
    with pytest.warns(UserWarning, match="with the confidence asked for.*add runs"):
        best = ramp.optimize(LEAST_X, [narrow])
    assert not best.feasible
    assert not best.constraints["met"].item()
    assert best.mean == pytest.approx(0.5, abs=0.01)


@pytest.mark.slow
def test_a_confidence_holds_with_plug_in_fixed_and_noise_of_a_few_values():
    factors = [Control("x", 0, 1), Control("w", 0, 1), Noise("z", levels=[-1, 0, 1])]
    X = MaxProLHD(factors, n_runs=24, random_state=0).generate()
    y = X["x"] + X["w"] + 0.1 * X["z"] + np.random.default_rng(0).normal(0, 0.01, 24)
    model = RobustGPEvaluator(factors, scatter="smooth", random_state=0).fit(X, y)
    for limit, least in ((0.4, 0.5), (0, 0.6)):
        scrap = Constraint(OutOfSpec(lower=1), upper=limit, confidence=0.95)
        best = model.optimize(LEAST_X, [scrap], fixed={"w": 0.5}, plug_in=True)
        assert best.feasible
        assert least < best.value < least + 0.05
    bold = model.optimize(
        LEAST_X, [Constraint(OutOfSpec(lower=1), upper=0, confidence=None)], fixed={"w": 0.5}
    )
    assert bold.constraint_intervals["probability"].item() < 0.9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No setting meets", "ignore:.*may well be missed")
def test_the_posterior_is_a_student_t_on_each_side(ramp):
    def judged(confidence=None, **limit):
        limits = [Constraint(Mean(), **limit, confidence=confidence)]
        return ramp.optimize(LEAST_X, limits, fixed={"x": 0.5})

    t, mean = stats.t(4), ramp.evaluate(0.5)["mean"].item()
    for side in ("lower", "upper"):
        end = judged(**{side: mean}).constraint_intervals[f"value_{side}"].item()
        limits = mean + (end - mean) * np.array([0.5, 1, 1.5])
        found = [judged(**{side: x}).constraint_intervals["probability"].item() for x in limits]
        scores = t.ppf(found)
        assert found[1] == pytest.approx(0.95)
        assert scores[2] - scores[1] == pytest.approx(scores[1] - scores[0])
        assert scores[0] == pytest.approx(scores[1] / 2, rel=0.1)  # the median is near the mean
        for confidence, is_met in ((found[2] - 1e-4, True), (found[2] + 1e-4, False)):
            assert judged(confidence, **{side: limits[2]}).constraints["met"].item() == is_met


@pytest.mark.parametrize("confidence", [0, 1, 95, -0.5])
def test_a_confidence_must_be_a_probability(confidence):
    with pytest.raises(ValueError, match=r"between 0 and 1.*pass 0\.95"):
        Constraint(Mean(), upper=1, confidence=confidence)


@pytest.mark.slow
def test_a_known_cost_prints_no_interval_and_is_certain(toy_model):
    limits = [Constraint(LEAST_X, lower=0.4, confidence=0.99), Constraint(Variance(), upper=1)]
    best = toy_model.optimize(LEAST_X, limits)
    assert best.interval == (best.value, best.value) == pytest.approx((0.4, 0.4))
    assert best.constraint_intervals.iloc[0].tolist() == [best.value, best.value, 1]
    assert best.constraint_intervals.index.equals(best.constraints.index)
    assert repr(best).count("interval") == 1
    assert "holds with probability over 99%" in repr(best)


@pytest.mark.slow
def test_without_a_posterior_there_is_no_confidence():
    X = MaxProLHD(TOY_FACTORS, n_runs=10, random_state=0).generate()
    model = RobustGPEvaluator(TOY_FACTORS, LinearRegression()).fit(X, X["x"] + X["z"])
    best = model.optimize(LEAST_X, [Constraint(Mean(), lower=1)])
    assert best.constraint_intervals.isna().all(axis=None)
    with pytest.raises(TypeError, match="no posterior"):
        model.evaluate(0.5, interval=True)


def test_the_interval_of_a_mean_is_scikit_learns_but_for_its_calibration():
    X = MaxProLHD(TOY_FACTORS, n_runs=12, random_state=0).generate()
    process = GaussianProcessRegressor(RBF([0.3, 0.4], "fixed"), alpha=1e-8)
    model = RobustGPEvaluator(TOY_FACTORS, process, random_state=0).fit(X, X["x"] * X["z"])
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    runs, weights = pd.DataFrame({"x": 1.0, "z": 0.5 + nodes / 6}), weights / weights.sum()
    covariance = calibrated_posterior(model.regressor_, runs)[1]
    expected = T_95 * np.sqrt(weights @ covariance @ weights)
    row = model.evaluate(1, Mean(), interval=True).iloc[0]
    for name in ("mean", "objective"):
        assert row[f"{name}_upper"] - row[name] == pytest.approx(expected, rel=0.15)
        assert row[name] - row[f"{name}_lower"] == pytest.approx(expected, rel=0.15)


@pytest.mark.slow
def test_several_objectives_and_responses_each_get_an_interval(toy_runs):
    X, y = toy_runs
    model = RobustGPEvaluator(TOY_FACTORS, random_state=0).fit(X, {"a": y, "b": np.exp(X["z"])})
    objectives = {"spread": Variance(response="a"), "price": LEAST_X}
    table = model.evaluate(pd.DataFrame({"x": [0.5, 0.8]}, ["p", "q"]), objectives, interval=True)
    names = [*objectives, "mean_a", "std_a", "mean_b", "std_b"]
    assert list(table) == [name + end for name in names for end in ("", "_lower", "_upper")]
    for name, truth in {
        "spread": 0.25,
        "price": 0.8,
        "std_a": 0.5,
        "mean_b": np.exp(0.5 + 1 / 72),
    }.items():
        lower, upper = table.loc["q", [f"{name}_lower", f"{name}_upper"]]
        assert truth - 0.01 < lower <= truth <= upper < truth + 0.01
    doubled = model.evaluate(0.8, Mean(response=lambda r: 2 * r["a"]), interval=True).iloc[0]
    assert 0.99 < doubled["std_lower"] <= 1 <= doubled["std_upper"] < 1.01
    with pytest.raises(ValueError, match="two columns called 'mean_a'"):
        model.evaluate(0.5, {"mean_a": LEAST_X})
    with pytest.raises(TypeError, match="name them in a dict"):
        model.evaluate(0.5, [LEAST_X])


def test_each_step_of_a_search_has_an_interval():
    options = {"n_runs": 12, "n_initial_runs": 8, "progress": False, "random_state": 0}
    steps = (
        RobustSearch(TOY_FACTORS, lambda r: np.sin(toy(r)) + r["x"], Mean(), **options)
        .fit()
        .history_
    )
    truth = np.sin(1) * np.exp(-((steps["x"] - 0.3) ** 2) / 2) + steps["x"]
    assert truth.between(steps["lower"], steps["upper"]).mean() >= 0.8
    # A truth in 90% intervals is nearer than a fifth of the way to the end one time in four.
    assert reach_needed(truth, steps["value"], steps["lower"], steps["upper"]).max() > 0.2
    assert (steps["lower"] < steps["value"]).all()
    assert (steps["value"] < steps["upper"]).all()


def test_a_two_level_factorial_on_continuous_factors_warns():
    X = pd.DataFrame(2.0 * np.indices([2] * 4).reshape(4, -1).T - 1, columns=list("abcz"))
    y = 10 + X["a"] + X["b"] / 2 + (1 + 0.8 * X["c"]) * X["z"]
    factors = [*(Control(name, -1, 1) for name in "abc"), Noise("z", stats.norm())]
    with pytest.warns(UserWarning, match=r"\['a', 'b', 'c', 'z'\] were run at only two.*levels="):
        RobustGPEvaluator(factors, random_state=0).fit(X, y)
    factors = [*(Control(name, levels=[-1, 1]) for name in "abc"), Noise("z", levels=[-1, 1])]
    best = RobustGPEvaluator(factors, random_state=0).fit(X, y).optimize(Variance())
    assert (best.setting["c"], best.std) == (-1, pytest.approx(0.2, abs=1e-3))
