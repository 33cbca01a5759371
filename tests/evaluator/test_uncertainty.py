from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from skrobust import Control, MaxProLHD, Noise, RobustGPEvaluator, problems
from skrobust.objectives import Mean, Objective, OutOfSpec, Quantile, Variance
from tests.helpers import T_95, TOY_FACTORS, calibrated_posterior, reach_needed, toy

pytestmark = pytest.mark.filterwarnings("ignore:Poor fit")


@pytest.fixture(params=[RBF([0.3, 0.4], "fixed"), Matern([0.3, 0.4], "fixed", nu=2.5)], ids=repr)
def sparse(request):
    X = MaxProLHD(TOY_FACTORS, n_runs=8, random_state=0).generate()
    process = GaussianProcessRegressor(request.param, alpha=1e-8)
    return RobustGPEvaluator(TOY_FACTORS, process, random_state=0).fit(X, toy(X))


def posterior_by_scikit_learn(model, z, x=0.95):
    return model.regressor_.predict(pd.DataFrame({"x": x, "z": z}), return_cov=True)


class SquaredMean(Objective):
    smooth = True

    def reduce(self, responses, weights):
        return (responses @ weights) ** 2


@pytest.mark.slow
@pytest.mark.usefixtures("no_growth")
def test_draws_have_the_posterior_covariance(sparse):
    """The expectation of (a'y)^2 is (a'm)^2 + a'Ca, and six such forms fix a 3 by 3 matrix C."""
    z, X = np.array([0.2, 0.5, 0.9]), MaxProLHD(TOY_FACTORS, n_runs=8, random_state=0).generate()
    factors = [TOY_FACTORS[0], Noise("z", levels=z)]
    X["z"] = np.resize(z, 8)
    model = RobustGPEvaluator(factors, sparse.regressor, random_state=0).fit(X, toy(X))
    mean, covariance = posterior_by_scikit_learn(model, z)
    for terms in np.random.default_rng(0).normal(size=(6, 3)):
        weight = np.polynomial.Polynomial(terms)
        form = SquaredMean(response=lambda r, weight=weight: weight(r["z"]) * r[0])
        a = weight(z) / 3
        found = model.optimize(form, fixed={"x": 0.95}).value
        assert found - (a @ mean) ** 2 == pytest.approx(a @ covariance @ a, abs=1e-8)


@pytest.mark.usefixtures("no_growth")
def test_the_expected_variance_has_its_closed_form(sparse):
    scores, weights = np.polynomial.hermite_e.hermegauss(100)
    mean, covariance = posterior_by_scikit_learn(sparse, 0.5 + scores / 6)
    weights /= weights.sum()
    centring = np.diag(weights) - np.outer(weights, weights)
    expected = mean @ centring @ mean + np.sum(centring * covariance)
    best = sparse.optimize(Variance(), fixed={"x": 0.95})
    assert best.value == pytest.approx(expected, rel=5e-3)
    assert best.std**2 == pytest.approx(mean @ centring @ mean)


@pytest.fixture(scope="module")
def optima():
    """The results of 32 studies of the circuit, each with its true value and its true regret."""
    problem, rows = problems.lr_circuit(), []
    for n_runs, seed in product((16, 40), range(16)):
        X = MaxProLHD(problem.factors, n_runs=n_runs, random_state=seed).generate()
        model = RobustGPEvaluator(problem.factors, random_state=seed).fit(X, problem.simulator(X))
        best = model.optimize(problem.objective)
        truth = problem.evaluate(best.setting)["objective"].item()
        rows.append([n_runs, truth, best.value, *best.interval, best.regret_bound])
    table = pd.DataFrame(rows, columns=["n_runs", "truth", "value", "lower", "upper", "bound"])
    return table.assign(regret=table["truth"] - problem.optimum.value)


@pytest.mark.slow
def test_the_interval_mostly_holds_the_truth_and_narrows_with_runs(optima):
    reach = reach_needed(*optima[["truth", "value", "lower", "upper"]].to_numpy().T)
    assert np.sum(reach <= 1) >= 28
    assert np.sum(reach > 0.4) >= 4  # of exact intervals, some fifteen would
    widths = (optima["upper"] - optima["lower"]).groupby(optima["n_runs"]).median()
    assert widths[40] < widths[16] / 2


@pytest.mark.slow
def test_the_regret_bound_mostly_holds_and_is_of_the_regrets_order(optima):
    shares = optima["regret"] / optima["bound"]
    assert np.sum(shares <= 1) >= 28
    # Near a smooth optimum the regret is a squared normal error, whose median is a sixth of its
    # 90% point.
    assert 1 / 12 < shares.median() < 1 / 3


@pytest.mark.parametrize("maximize", [False, True])
def test_the_interval_has_one_factor_on_both_sides_chosen_or_not(sparse, maximize):
    scores, weights = np.polynomial.hermite_e.hermegauss(20)
    weights /= weights.sum()
    best = sparse.optimize(Mean(maximize))
    covariance = calibrated_posterior(
        sparse.regressor_, pd.DataFrame({"x": best.setting["x"], "z": 0.5 + scores / 6})
    )[1]
    expected = T_95 * np.sqrt(weights @ covariance @ weights)
    assert np.abs(np.array(best.interval) - best.value) == pytest.approx(expected, rel=0.12)
    row = sparse.evaluate(best, Mean(), interval=True).iloc[0]
    for name in ("mean", "objective"):
        assert row[[f"{name}_lower", f"{name}_upper"]].tolist() == pytest.approx(best.interval)


@pytest.mark.slow
@pytest.mark.parametrize(("n_noises", "n_runs", "length"), [(1, 8, 2.0), (4, 50, 4.0)])
def test_the_interval_of_a_tail_is_that_of_whole_draws_by_scikit_learn(n_noises, n_runs, length):
    factors = [Control("x", 0, 1), *(Noise(f"z{n}", stats.norm()) for n in range(n_noises))]
    X = MaxProLHD(factors, n_runs=n_runs, random_state=0).generate()
    y = (X.iloc[:, 1:].sum(axis=1) / n_noises**0.5 + 0.3 * np.sin(X["z0"]) + X["x"]) / 3
    process = GaussianProcessRegressor(RBF([1] + [length] * n_noises, "fixed"), alpha=1e-8)
    model = RobustGPEvaluator(factors, process, random_state=0).fit(X, y)
    z, rng = stats.norm.ppf(stats.qmc.Sobol(n_noises, rng=0).random(2048)), np.random.default_rng(0)
    points = pd.DataFrame(np.insert(z, 0, 0.5, axis=1), columns=X.columns)
    means, covariance = calibrated_posterior(model.regressor_, points)
    errors = np.linalg.cholesky(covariance + 1e-10 * np.eye(2048)) @ rng.normal(size=(2048, 2000))
    draws = means[:, None] + np.sqrt(4 / rng.chisquare(4, 2000)) * errors
    for objective, values in [
        (OutOfSpec(-0.5, 0.9), np.mean((draws < -0.5) | (draws > 0.9), axis=0)),
        (Quantile(0.95), np.quantile(draws, 0.95, axis=0)),
    ]:
        ends = np.quantile(values, [0.05, 0.95])
        found = model.evaluate(0.5, objective, interval=True).filter(like="objective_").iloc[0]
        assert found.tolist() == pytest.approx(ends, abs=0.2 * np.ptp(ends))


@pytest.mark.slow
def test_the_interval_allows_that_the_uncertainty_in_many_noise_factors_is_overstated():
    factors = [Control("x", 0, 1), *(Noise(f"z{n}", stats.norm()) for n in range(6))]
    X = MaxProLHD(factors, n_runs=30, random_state=0).generate()
    regressor = GaussianProcessRegressor(RBF(1.5, "fixed"))
    model = RobustGPEvaluator(factors, regressor, random_state=0).fit(X, 0.1 * X["z0"])
    best = model.optimize(Variance())
    added = best.value - best.std**2
    assert best.interval[0] - best.std**2 < 0.15 * added


@pytest.mark.slow
def test_a_regressor_without_a_posterior_optimises_and_says_so(toy_runs):
    regressor = make_pipeline(PolynomialFeatures(), LinearRegression())
    model = RobustGPEvaluator(TOY_FACTORS, regressor).fit(*toy_runs)
    best = model.optimize(Variance())
    assert (best.setting["x"], best.interval) == (pytest.approx(0.3, abs=1e-4), None)
    assert "has no posterior" in repr(best)
    with pytest.raises(TypeError, match="no posterior"):
        model.suggest(Variance())


@pytest.mark.slow
def test_names_stay_text_in_html(toy_runs):
    name = "<b>$a_1$ & c"
    factors = [Control(name, 0, 1), Noise("z", stats.norm(0.5, 1 / 6))]
    model = RobustGPEvaluator(factors, random_state=0).fit(toy_runs[0].to_numpy(), toy_runs[1])
    for shown in (model.optimize(Variance()), factors[0], Noise("z", levels=[name, "b"])):
        assert "&lt;b&gt;$a_1$ &amp; c" in shown._repr_html_()
        assert name in repr(shown)
