"""Probabilities from fitted models: the optimum, its interval, the warnings and the next runs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.linear_model import LinearRegression

from skrobust import Control, MaxProLHD, Noise, RobustGPEvaluator, RobustSearch, problems
from skrobust.objectives import AnyOutOfSpec, Constraint, Cost, OutOfSpec, Quantile
from tests.helpers import error_factors

PHI = stats.norm()
X, W, Z = Control("x", 0, 1), Control("w", 0, 1), Noise("z", PHI)
CHEAP = Cost(lambda setting: setting["x"])


def fitted(factors, simulator, n_runs=30, regressor=None):
    runs = MaxProLHD(factors, n_runs=n_runs, random_state=0).generate()
    return RobustGPEvaluator(factors, regressor, random_state=0).fit(runs, simulator(runs))


def test_a_rare_failure_as_the_objective():
    model = fitted([X, W, Z], lambda r: (r["x"] - 0.3) ** 2 + (r["w"] - 0.6) ** 2 + r["z"] / 10)
    best = model.optimize(OutOfSpec(upper=0.43))
    assert best.value == pytest.approx(PHI.sf(4.3), rel=0.1)
    assert best.interval[0] <= PHI.sf(4.3) <= best.interval[1] < 1.1 * best.interval[0]
    assert best.setting.tolist() == pytest.approx([0.3, 0.6], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("regressor", [None, LinearRegression()])
def test_the_joint_yield_as_objective_and_as_constraint(regressor):
    def simulator(run):
        return {"stress": 100 + 50 * run["x"] + 10 * run["z"], "sag": 6 - 5 * run["x"] + run["v"]}

    def truth(x):
        return 1 - PHI.cdf(7 - 5 * x) * PHI.cdf(2 + 5 * x)

    model = fitted([X, Z, Noise("v", PHI)], simulator, regressor=regressor)
    scrap = AnyOutOfSpec(
        [OutOfSpec(upper=170, response="stress"), OutOfSpec(None, 8, response="sag")]
    )
    best = model.optimize(scrap)
    assert best.setting["x"] == pytest.approx(0.5, abs=0.01)
    assert best.value == pytest.approx(truth(0.5), rel=0.05)
    assert list(best.mean.index) == ["stress", "sag"]
    cheapest = model.optimize(CHEAP, [Constraint(scrap, upper=1e-4)])
    assert cheapest.feasible
    assert truth(cheapest.setting["x"]) == pytest.approx(1e-4, rel=0.05)


@pytest.fixture(scope="module")
def vague():
    process = GaussianProcessRegressor(RBF([1, 2], "fixed"), alpha=1e-6)
    runs = MaxProLHD([X, Z], n_runs=10, random_state=0).generate()
    return RobustGPEvaluator([X, Z], process, random_state=0).fit(
        runs, runs["x"] / 3 + runs["z"] / 3
    )


@pytest.mark.filterwarnings("ignore:The model is too uncertain")
def test_the_expected_probability_against_quadrature_of_the_posterior(vague):
    z = np.linspace(-7, 7, 1401)
    process = vague.regressor_
    mean, deviation = process.predict(pd.DataFrame({"x": 0.5, "z": z}), return_std=True)
    deviation *= error_factors(process, process.X_train_, process.y_train_, mean)  # of size 1
    truth = np.trapezoid(PHI.pdf(z) * PHI.sf((1.2 - mean) / deviation), z)
    scrap, held = OutOfSpec(upper=1.2), {"x": 0.5}
    assert vague.optimize(scrap, fixed=held).value == pytest.approx(truth, rel=0.02)
    assert vague.evaluate(held, scrap)["objective"].item() < truth / 2
    assert vague.optimize(Quantile(1 - truth), fixed=held).value == pytest.approx(1.2, abs=0.005)


def test_a_probability_that_the_runs_cannot_support_warns(vague):
    with pytest.warns(UserWarning, match="too uncertain .* in row 0.*AnyOutOfSpec or a mask"):
        vague.evaluate(0.5, OutOfSpec(upper=1.2))
    common = vague.evaluate(0.5, OutOfSpec(upper=0.5))["objective"][0]  # which raises no warning
    assert common == pytest.approx(PHI.sf(1), rel=0.1)


def steepening(run):  # near the centre it looks linear, and fails far later than it does
    return 12 * run["x"] - run["z"] - 0.004 * run["z"] ** 4 + 0.3 * run["v"] * run["x"]


@pytest.mark.slow
def test_the_search_runs_near_five_deviations_and_keeps_a_limit_there():
    factors, limit = [X, Z, Noise("v", PHI)], Constraint(OutOfSpec(lower=0), upper=PHI.sf(5))
    options = {"n_runs": 28, "batch_size": 2, "constraints": [limit], "random_state": 0}
    search = RobustSearch(factors, steepening, CHEAP, **options).fit()
    assert 4.5 < search.X_["z"].max() < 7.5
    x, z = search.result_.setting["x"], np.linspace(-8, 8, 16001)
    failing = PHI.cdf(-steepening({"x": x, "z": z, "v": 0}) / (0.3 * x))
    assert np.trapezoid(PHI.pdf(z) * failing, z) == pytest.approx(PHI.sf(5), rel=0.15)


@pytest.mark.slow
def test_suggest_reaches_the_far_errors_of_controls():
    problem = problems.youn_choi(beta=5)
    model = fitted(problem.factors, problem.simulator, 14)
    runs = model.suggest(problem.objective, 4, problem.constraints)
    worst = np.min([problem.simulator(runs)[name] for name in ("g1", "g2")], axis=0)
    assert np.sum(np.abs(worst) < 0.1) >= 2  # on a limit, which is 5 sd from the best setting


@pytest.mark.slow
def test_a_folded_worst_margin_gets_bands_that_hold_and_a_pointer_to_curves():
    curve, rng = problems.sallen_key(), np.random.default_rng(0)
    lower, upper = np.array(curve.objective.lower), np.array(curve.objective.upper)

    def worst_margin(run):
        gain = np.asarray(curve.simulator(run)["gain"])
        return np.minimum(gain - lower, upper - gain).min(axis=-1)

    errors = {each.name: each.relative_error.rvs(10_000, rng) for each in curve.factors}
    search = RobustSearch(curve.factors, worst_margin, OutOfSpec(lower=0), n_runs=48, batch_size=4)
    held = []
    with pytest.warns(UserWarning, match="Poor fit|too uncertain") as caught:
        steps = pd.concat(search.set_params(random_state=seed).fit().history_ for seed in range(3))
    assert any("mask on the curve" in str(each.message) for each in caught)
    for step in steps.to_dict("records"):
        parts = {name: step[name] * (1 + error) for name, error in errors.items()}
        held.append(step["lower"] <= np.mean(worst_margin(parts) < 0) <= step["upper"])
    assert sum(held) >= 18  # of 24 bands of 90%, which is what chance gives 99% of the time
    # Bands from 0 to 1 would hold too. At the last step, under 4% of the parts fail in truth.
    assert steps.loc[steps.index.max(), "upper"].median() < 0.6
