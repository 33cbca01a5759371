import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression

from skrobust import Control, MaxProLHD, Noise, RobustDesign, RobustGPEvaluator
from skrobust.objectives import (
    AnyOutOfSpec,
    Constraint,
    Cost,
    Mean,
    NominalTheBest,
    OutOfSpec,
    Quantile,
    Variance,
)
from tests.helpers import (
    BRACKET,
    BRACKET_OPTIMUM,
    TOY_FACTORS,
    Z_95,
    bracket,
    centred_levels,
    slow_except,
    toy,
)

FACTORS = [
    Control("x", 1, 3, error=stats.norm(0, 0.2)),
    Control("w", 0, 1),
    Noise("z", stats.norm()),
]
SETTING = {"x": 2, "w": 0.5}
MEAN, DEVIATION = 4.04, np.sqrt(16 * 0.04 + 2 * 0.04**2 + 0.05**2)


def square(run):
    return run["x"] ** 2 + 0.05 * run["z"]


@pytest.fixture(scope="module")
def model():
    X = RobustDesign(FACTORS, n_runs=30, random_state=0).generate()
    return RobustGPEvaluator(FACTORS, random_state=0).fit(X, square(X))


@pytest.fixture(scope="module")
def runs(model):
    return model.sample_runs(SETTING, 20, random_state=0)


@pytest.mark.slow
def test_the_sample_is_stratified_and_has_the_errors(model, runs):
    assert runs.index.tolist() == list(range(30, 50))
    assert (runs["w"] == 0.5).all()
    for levels in (stats.norm(2, 0.2).cdf(runs["x"]), stats.norm.cdf(runs["z"])):
        assert sorted((20 * levels).astype(int)) == list(range(20))
    pd.testing.assert_frame_equal(runs, model.sample_runs(SETTING, 20, random_state=0))


def test_scrap_from_a_tolerance_is_confirmed(model, runs):
    x, z = np.random.default_rng(0).standard_normal((2, 10**6))
    truth = np.mean(np.abs(square({"x": 2 + 0.2 * x, "z": z}) - 4) > 1)
    found = model.confirm(SETTING, runs.round(3), square(runs), OutOfSpec(3, 5))
    assert truth == pytest.approx(0.21, abs=0.005)
    assert [found.predicted, found.value, *found.interval] == pytest.approx([truth] * 4, abs=0.003)
    assert found.agrees


@pytest.mark.parametrize(("shift", "agrees"), slow_except([(0.05, True), (0.5, False)], 1))
def test_a_shift_is_corrected_and_disagrees_if_it_matters(model, runs, shift, agrees):
    y = square(runs) + shift * DEVIATION
    found = model.confirm(SETTING, runs, y, Mean())
    assert [found.predicted, found.value] == pytest.approx(
        [MEAN, MEAN + shift * DEVIATION], abs=1e-3
    )
    assert found.agrees is model.confirm(SETTING, runs, y, Variance()).agrees is agrees
    assert ("DO NOT agree" not in repr(found)) is agrees


@pytest.fixture(scope="module")
def queue():
    """A model of x plus exponential scatter."""
    X = pd.DataFrame({"x": np.linspace(0, 1, 120)})
    y = X["x"] + np.random.default_rng(0).exponential(size=120)
    return RobustGPEvaluator([Control("x", 0, 1)], scatter="include", random_state=0).fit(X, y)


def test_a_large_difference_that_is_not_significant_agrees(queue):
    y = np.array([0.8, 1.6, 2.2, 3.8])
    found = queue.confirm(0.5, queue.sample_runs(0.5, 4), y, Mean())
    assert found.interval == pytest.approx(
        stats.t(3, y.mean(), stats.sem(y)).interval(0.9), abs=0.02
    )
    assert found.value - found.predicted > 0.4
    assert found.agrees


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "truth"), [(Quantile(0.5), 0.5 + np.log(2)), (OutOfSpec(upper=1.5), np.exp(-1))]
)
def test_skewed_scatter_keeps_its_shape(queue, objective, truth):
    y = 0.5 + np.random.default_rng(1).permutation(stats.expon.ppf(centred_levels(200)))
    found = queue.confirm(0.5, queue.sample_runs(0.5, 200), y, objective)
    assert found.value == pytest.approx(truth, rel=0.04)


def test_a_cliff_that_the_model_missed_disagrees_and_is_named(model, runs):
    with pytest.warns(UserWarning, match=f"off in row {runs['z'].idxmax()} by far more"):
        assert not model.confirm(
            SETTING, runs, square(runs) - 20 * (runs["z"] > 1.645), Mean()
        ).agrees


def test_a_rare_level_that_no_run_had_is_left_as_predicted():
    factors = [
        Control("x", 0, 1),
        Noise("z", stats.norm()),
        Noise("e", levels=[0, 1], weights=[99, 1]),
    ]
    X = MaxProLHD(factors, n_runs=20, random_state=0).generate()
    model = RobustGPEvaluator(factors, random_state=0).fit(X, X["x"] + 0.2 * X["z"] + 10 * X["e"])
    runs = model.sample_runs(0.5, 20, random_state=0).assign(e=0)
    with pytest.warns(UserWarning, match=r"9\d% of the variance comes from rare noise"):
        found = model.confirm(0.5, runs, 0.5 + 0.1 * runs["z"], Variance())
    assert found.value == pytest.approx(0.99 + 0.01, abs=0.01)


@pytest.mark.filterwarnings("ignore:The model is off")
def test_scatter_that_the_model_lacks_counts(model):
    many = model.sample_runs(SETTING, 400, random_state=0)
    found = model.confirm(
        SETTING, many, square(many) + np.random.default_rng(0).normal(size=400), Variance()
    )
    assert found.interval[0] < DEVIATION**2 + 1 < found.interval[1] < 1.4 * found.interval[0]
    # The runs estimate the scatter's variance, and twice its covariance with the known response.
    error = np.sqrt((2 + 4 * DEVIATION**2) / 400)
    assert np.ptp(found.interval) == pytest.approx(2 * Z_95 * error, rel=0.2)
    assert not found.agrees


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The error of")
def test_a_rough_model_is_still_a_good_control_variate():
    X = MaxProLHD(FACTORS, n_runs=12, random_state=0).generate()
    model, errors, n_held = RobustGPEvaluator(FACTORS, LinearRegression()).fit(X, square(X)), [], 0
    widths = []
    for seed in range(20):
        runs = model.sample_runs(SETTING, 20, random_state=seed)
        found = model.confirm(SETTING, runs, square(runs), NominalTheBest(4))
        errors.append(found.value - (DEVIATION**2 + 0.04**2))
        widths.append(np.ptp(found.interval))
        n_held += found.interval[0] < DEVIATION**2 + 0.04**2 < found.interval[1]
    error = np.sqrt(np.mean(np.square(errors)))
    assert error < 0.2 * DEVIATION**2 * np.sqrt(2 / 20)
    assert n_held >= 17
    # The jackknife takes the runs as independent, so it overstates the error of stratified ones.
    assert 1 < np.mean(widths) / (2 * Z_95 * error) < 2.5


@pytest.mark.slow
def test_a_limit_that_the_runs_never_break_still_moves_with_them(toy_runs):
    X, y = toy_runs
    model = RobustGPEvaluator(TOY_FACTORS, random_state=0).fit(X, {"a": y, "b": X["z"]})
    scrap = AnyOutOfSpec([OutOfSpec(upper=4, response="a"), OutOfSpec(lower=-1 / 6, response="b")])
    runs = model.sample_runs(0.8, 20, random_state=0)
    found = model.confirm(0.8, runs, {"b": runs["z"] - 1 / 6, "a": toy(runs)}, scrap)
    assert [found.predicted, found.value] == pytest.approx(stats.norm.sf([4, 3]), rel=0.05)
    assert not found.agrees


@pytest.mark.slow
def test_labels_and_discrete_noise():
    X = MaxProLHD(BRACKET, n_runs=60, random_state=0).generate()
    model = RobustGPEvaluator(BRACKET, random_state=0).fit(X, bracket(X))
    runs = model.sample_runs(BRACKET_OPTIMUM, 20, random_state=0)
    assert runs["site"].value_counts().to_dict() == {"dry": 15, "wet": 5}
    assert model.confirm(BRACKET_OPTIMUM, runs, bracket(runs), Mean()).value == pytest.approx(
        1.27, abs=0.01
    )
    with pytest.raises(ValueError, match=r"'material' is steel in rows 60, .*has brass"):
        model.confirm(BRACKET_OPTIMUM, runs.assign(material="steel"), bracket(runs), Mean())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda runs: runs.assign(w=0.52), "another setting: 'w' is 0.52"),
        (lambda runs: runs.assign(x=runs["x"] + 0.4), "another setting: 'x' goes from"),
        (lambda runs: runs.assign(x=2), "'x' has one value.*error was not applied"),
        (lambda runs: runs.assign(z=runs["z"] + 5), "no sample of the noise"),
    ],
)
def test_runs_that_are_no_sample_at_the_setting_are_refused(model, runs, change, message):
    with pytest.raises(ValueError, match=f"{message}.*sample_runs"):
        model.confirm(SETTING, change(runs), square(runs), Mean())


def test_other_bad_input(model, runs):
    with pytest.raises(ValueError, match="at least 3"):
        model.confirm(SETTING, runs[:2], square(runs[:2]), Mean())
    with pytest.raises(ValueError, match="nothing to confirm"):
        model.confirm(SETTING, runs, square(runs), Cost(sum))
    with pytest.raises(TypeError, match=r"constraint\.objective"):
        model.confirm(SETTING, runs, square(runs), Constraint(Mean(), upper=5))
    with pytest.raises(ValueError, match="has 2 rows"):
        model.sample_runs({"x": [1, 2], "w": [0, 1]}, 5)
    with pytest.warns(UserWarning, match="failed in row 31"):
        assert not model.confirm(SETTING, runs, square(runs).mask(runs.index == 31), Mean()).agrees


def test_runs_that_were_fitted_cannot_check_the_model(toy_model, toy_runs):
    runs = toy_model.sample_runs(0.8, 5, random_state=0)
    X = pd.concat([toy_runs[0], runs])
    with pytest.raises(ValueError, match="was fitted to these runs"):
        toy_model.fit(X, toy(X)).confirm(0.8, runs, toy(runs), Mean())
