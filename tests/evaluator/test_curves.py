"""Curves through the model, the objectives and the search, against the simulator itself."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.linear_model import LinearRegression

from skrobust import Control, MaxProLHD, Noise, RobustGPEvaluator, RobustSearch, objectives, plot
from skrobust.objectives import AnyOutOfSpec, Constraint, Cost, Mean, NominalTheBest, OutOfSpec
from tests.helpers import slow_except

FACTORS = [Control("x", 0, 1), Noise("z", stats.norm())]
RUNS = MaxProLHD(FACTORS, n_runs=24, random_state=0).generate()
T = np.linspace(0, 2, 41)
SCORES = np.linspace(-7, 7, 5601)
WEIGHTS = stats.norm.pdf(SCORES) / stats.norm.pdf(SCORES).sum()


def rise(run, t=T):
    """Return a step response, which is the same in every run at t = 0."""
    x, z = (np.asarray(run[name], dtype=float)[..., None] for name in "xz")
    return 1 + (2 + x + z / 20) * (1 - np.exp(-(1 + 2 * x + z / 10) * t))


def simulator(run):
    return {"rise": pd.Series(rise(run), T), "mass": 1 + run["x"]}


def truth(x, t=T):
    return rise({"x": x + 0 * SCORES, "z": SCORES}, t)


def fitted(t=T, **options):
    y = {"rise": pd.DataFrame(rise(RUNS, t), columns=t), "mass": 1 + RUNS["x"]}
    return RobustGPEvaluator(FACTORS, random_state=0, **options).fit(RUNS, y)


@pytest.fixture(scope="module")
def model():
    return fitted()


TARGET = rise({"x": 0.4, "z": 0})
FLOOR, CEILING = np.where(T >= 1, 2.72, -np.inf), np.where(T <= 0.5, 2.9, np.inf)
MASK = OutOfSpec(FLOOR, CEILING, response="rise")


def scrap(x):
    return ((truth(x) < FLOOR) | (truth(x) > CEILING)).any(axis=1) @ WEIGHTS


CASES = {
    "Mean": (Mean(response="rise"), lambda y: WEIGHTS @ y.mean(axis=1)),
    "Variance": (
        objectives.Variance(response="rise"),
        lambda y: np.mean(WEIGHTS @ y**2 - (WEIGHTS @ y) ** 2),
    ),
    "NominalTheBest": (
        NominalTheBest(TARGET, response="rise"),
        lambda y: np.mean(WEIGHTS @ (y - TARGET) ** 2),
    ),
    "SmallerTheBetter": (
        objectives.SmallerTheBetter(response="rise"),
        lambda y: np.mean(WEIGHTS @ y**2),
    ),
    "LargerTheBetter": (
        objectives.LargerTheBetter(response="rise"),
        lambda y: np.mean(WEIGHTS @ y**-2),
    ),
    "ExpectedLoss": (
        objectives.ExpectedLoss(lambda y: abs(y - 3), response="rise"),
        lambda y: np.mean(WEIGHTS @ abs(y - 3)),
    ),
    "mask": (MASK, lambda y: scrap(0.3)),
    "point": (Mean(response="rise[0.5]"), lambda y: WEIGHTS @ y[:, 10]),
    "function": (
        Mean(response=lambda r: r["rise"].max(axis=-1) / r["mass"]),
        lambda y: WEIGHTS @ y.max(axis=1) / 1.3,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_objectives_on_the_model_and_on_runs(model, name):
    objective, formula = CASES[name]
    expected = formula(truth(0.3))
    assert model.evaluate(0.3, objective)["objective"][0] == pytest.approx(expected, rel=0.02)
    runs = pd.DataFrame(truth(0.3), columns=model.loo_error_.index[:-1]).assign(mass=1.3)
    assert objective(runs, WEIGHTS) == pytest.approx(expected)


def test_every_point_has_its_predictions_and_moments(model):
    run = {"x": [0.2, 0.7], "z": [1, -1]}
    mean, deviation = model.predict(run, return_std=True)
    assert (np.abs(mean[:, :-1] - rise(run)) <= 4 * deviation[:, :-1] + 1e-12).all()
    assert deviation.max() < 5e-3
    assert model.regressor_["rise[0.5]"].predict(pd.DataFrame(run)) == pytest.approx(mean[:, 10])
    row, y = model.evaluate(0.3, MASK).iloc[0], truth(0.3)
    variances = WEIGHTS @ (y - WEIGHTS @ y) ** 2
    assert row.filter(like="std_rise").to_numpy() == pytest.approx(np.sqrt(variances), abs=5e-4)
    assert row[["mean", "std"]].tolist() == pytest.approx(
        [np.mean(WEIGHTS @ y), np.sqrt(variances.mean())], rel=0.01
    )
    assert model.loo_error_.max() < 0.02


@pytest.mark.slow
def test_the_optimum_under_a_mask_and_near_a_target(model):
    best, x = model.optimize(MASK), np.linspace(0.3, 0.7, 81)
    assert scrap(best.setting["x"]) < 1.25 * min(map(scrap, x))
    assert best.value == pytest.approx(scrap(best.setting["x"]), rel=0.3)
    assert best.interval[0] <= scrap(best.setting["x"]) <= best.interval[1]
    assert len(repr(best).splitlines()) == 8
    nearest = pickle.loads(pickle.dumps(model)).optimize(CASES["NominalTheBest"][0])
    assert nearest.setting["x"] == pytest.approx(0.4, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("n_points", [5, 500])
def test_a_short_curve_has_a_model_a_point_and_a_long_one_few(n_points):
    t, fits = np.linspace(0.1, 2, n_points), []

    class Counted(GaussianProcessRegressor):
        def fit(self, X, y):
            fits.append(len(X))
            return super().fit(X, y)

    y, process = {"rise": rise(RUNS, t)}, Counted(RBF([1, 10], "fixed"), normalize_y=True)
    RobustGPEvaluator(FACTORS, process).fit(RUNS, y)
    n_models = fits.count(len(RUNS))  # the other fits leave runs out
    assert n_models == 5 if n_points == 5 else 1 < n_models <= 13
    best = fitted(t).optimize(NominalTheBest(3, response="rise"), fixed={"x": 0.6})
    assert best.value == pytest.approx(np.mean(WEIGHTS @ (truth(0.6, t) - 3) ** 2), rel=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Poor fit")
def test_what_the_components_leave_out_counts_as_error():
    rng = np.random.default_rng(0)
    y = rise(RUNS, np.linspace(1, 2, 300)) + 0.05 * rng.standard_normal((len(RUNS), 300))
    noisy = RobustGPEvaluator(FACTORS, scatter="smooth", random_state=0).fit(RUNS, {"rise": y})
    assert np.median(noisy.predict(RUNS[:1], return_std=True)[1]) == pytest.approx(0.05, rel=0.25)
    expected = noisy.optimize(NominalTheBest(3), fixed={"x": 0.5}).value
    predicted = noisy.evaluate(0.5, NominalTheBest(3))["objective"].item()
    assert expected - predicted == pytest.approx(0.05**2, rel=0.5)


@pytest.mark.slow
def test_a_mask_by_label_and_a_regressor_with_no_posterior():
    y = {"line": pd.DataFrame(RUNS[["x"]].to_numpy() * T + RUNS[["z"]].to_numpy(), columns=T)}
    linear = RobustGPEvaluator(FACTORS, LinearRegression()).fit(RUNS, y)
    backwards = pd.Series(np.where(T == 2, 5.0, 9.0), T)[::-1]
    found = linear.evaluate(0.25, OutOfSpec(upper=backwards))["objective"][0]
    assert found == pytest.approx(stats.norm.sf(4.5), rel=0.01)


@pytest.mark.parametrize("name", slow_except(["NominalTheBest", "function"], 0))
def test_suggest_on_a_curve(model, name):
    runs = model.suggest(CASES[name][0], 2)
    best = 1 if name == "function" else 0.4
    assert runs["x"].tolist() == pytest.approx([best] * 2, abs=0.05)


@pytest.mark.slow
def test_a_search_with_a_mask_a_number_a_gap_and_a_journal(tmp_path):
    calls = []

    def flawed(run):
        calls.append(run)
        result = simulator(run)
        result["rise"].iloc[7] = np.nan if len(calls) == 3 else result["rise"].iloc[7]
        return result

    limit = Constraint(AnyOutOfSpec([MASK, OutOfSpec(upper=1.8, response="mass")]), upper=0.01)
    options = {"n_runs": 20, "batch_size": 5, "journal": tmp_path / "j", "random_state": 0}
    search = RobustSearch(FACTORS, flawed, Cost(lambda s: s["x"]), constraints=[limit], **options)
    for _ in range(2):
        with pytest.warns(UserWarning, match="1 of 20 runs gave no whole curve for 'rise'.*row 2"):
            search.fit()
        assert len(calls) == 20
        assert scrap(search.result_.setting["x"]) == pytest.approx(0.01, rel=0.15)


def test_one_point_can_be_plotted_but_not_the_curve(model):
    assert plot.LeaveOneOutDisplay.from_estimator(model, response="rise[1]").ax_.has_data()
    with pytest.raises(ValueError, match=r"not a whole curve.*response='rise\[0\]'"):
        model.interactions("rise")


MISTAKES = [
    (OutOfSpec(upper=[1, 2, 3], response="rise"), "'rise': upper has 3 values.*41 points"),
    (NominalTheBest([1, 2], response="rise"), "'rise'.*2 values.*41 points"),
    (OutOfSpec(upper=pd.Series(9.0, T + 1), response="rise"), "no value for the curve's point 0"),
    (OutOfSpec(upper=CEILING, response="mass"), "one number, not a curve"),
    (objectives.Cpk(1, 5, response="rise"), r"no meaning on a whole curve.*max\(axis=-1\)"),
    (objectives.Quantile(0.9, response="rise"), "no meaning on a whole curve"),
    (Mean(response=lambda r: r["rise"] * 2), "one more axis, which you must reduce"),
    (AnyOutOfSpec([MASK, OutOfSpec(1, response="ris")]), r"'ris', but y has \['rise', 'mass'\]"),
]


@pytest.mark.parametrize(("objective", "message"), MISTAKES)
def test_mistakes_are_named_by_the_model_and_at_a_searchs_first_run(model, objective, message):
    with pytest.raises(ValueError, match=message):
        model.optimize(objective)
    calls = []
    search = RobustSearch(FACTORS, lambda r: calls.append(r) or simulator(r), objective, n_runs=20)
    with pytest.raises(ValueError, match=message):
        search.fit()
    assert len(calls) == 1


@pytest.mark.slow
def test_a_function_of_a_curve_passes_the_rehearsal():
    search = RobustSearch(FACTORS, simulator, CASES["function"][0], n_runs=8, n_initial_runs=8)
    best = search.set_params(random_state=0).fit().result_
    assert best.setting["x"] == pytest.approx(1, abs=0.05)  # (3 + x) / (1 + x) falls


@pytest.mark.slow
def test_gaps_and_too_many_points_in_a_table():
    y = rise(RUNS)
    y[5, 3] = np.nan
    with pytest.raises(ValueError, match="'rise' has a gap in row 5"):
        RobustGPEvaluator(FACTORS).fit(RUNS, {"rise": y})
    with pytest.warns(UserWarning, match="'rise' has a gap in row 5.*count as failed"):
        RobustGPEvaluator(FACTORS, LinearRegression(), on_missing="drop").fit(RUNS, {"rise": y})
    with pytest.raises(ValueError, match="'rise' has 2,001 points, above the limit of 2,000"):
        RobustGPEvaluator(FACTORS).fit(RUNS, {"rise": np.ones((len(RUNS), 2001))})


@pytest.mark.slow
@pytest.mark.parametrize("n_points", [5, 41])
def test_a_point_that_always_lies_on_its_limit_is_within_it(n_points):
    t = np.linspace(0, 2, n_points)
    limit = Constraint(OutOfSpec(1, 3.5, response="rise"), upper=1e-3)
    best = fitted(t).optimize(Cost(lambda setting: -setting["x"]), [limit])
    assert (truth(best.setting["x"], t)[:, -1] > 3.5) @ WEIGHTS == pytest.approx(1e-3, rel=0.1)
