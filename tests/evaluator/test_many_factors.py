"""Studies of many factors, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from skrobust import Control, MaxProLHD, Noise, RobustDesign, RobustGPEvaluator, load, save
from skrobust._integration._effort import REPORT
from skrobust._model._grid import Grid, SeparableGrid
from skrobust.factors._measures import orthogonal_points
from skrobust.factors._space import FactorSpace
from skrobust.kriging._kernels import without_trend
from skrobust.objectives import AnyOutOfSpec, Constraint, Cost, Mean, MeanStd, OutOfSpec, Quantile
from skrobust.plot import ContributionsDisplay
from skrobust.problems import Problem
from tests.helpers import unit_controls

SLOPES = np.linspace(0.1, 1, 30)


def normal_noises(count):
    return [Noise(f"z{number}", stats.norm()) for number in range(count)]


def fitted(factors, function, n_runs):
    unit = stats.qmc.LatinHypercube(len(factors), rng=0).random(n_runs)
    runs = np.where([isinstance(each, Noise) for each in factors], stats.norm.ppf(unit), unit)
    X = pd.DataFrame(runs, columns=[each.name for each in factors])
    return RobustGPEvaluator(factors, random_state=0).fit(X, function(runs))


@pytest.fixture(scope="module")
def stack():
    def function(runs):
        x, z = np.hsplit(runs, [1])
        return (x[:, 0] - 0.3) ** 2 + z @ SLOPES + x[:, 0] * z[:, 0]

    return fitted([Control("x", 0, 1), *normal_noises(30)], function, 90)


def test_the_spread_a_tail_and_the_shares_of_a_stack(stack):
    squares = (SLOPES + 0.5 * np.eye(30)[0]) ** 2
    sd = np.sqrt(squares.sum())
    found = stack.evaluate({"x": 0.5}, OutOfSpec(upper=0.04 + 4 * sd)).iloc[0]
    assert found["std"] == pytest.approx(sd, rel=0.01)
    assert found["objective"] == pytest.approx(stats.norm.sf(4), rel=0.03)
    shares = stack.contributions({"x": 0.5})["total"]
    np.testing.assert_allclose(shares[[f"z{i}" for i in range(30)]], squares / sd**2, atol=0.003)


def test_the_greatest_of_very_many_sources_come_first():
    slopes = np.linspace(0, 1, 65)
    model = fitted([Control("x", 0, 1), *normal_noises(64)], lambda runs: runs @ slopes, 80)
    shares = model.contributions({"x": 0.5})["total"]
    assert shares.is_monotonic_decreasing
    np.testing.assert_allclose(shares, slopes[:0:-1] ** 2 / (slopes @ slopes), atol=0.002)


def test_the_plot_sums_the_least_of_many_sources(stack):
    display = ContributionsDisplay.from_estimator(stack, {"x": 0.5})
    assert display.ax_.get_yticklabels()[-1].get_text() == "16 others"
    assert display.total_.datavalues.sum() == pytest.approx(100, abs=2)


def test_separate_parts_give_the_same_paths_of_a_trend_as_the_whole_kernel(stack):
    (model,), settings = stack._fit.models.values(), np.array([[0.1], [1.4]])
    assert without_trend(stack.regressor_.gpr_.kernel_)[1]
    few, more = (model.space.nodes(count, True) for count in (8, 32))
    assert isinstance(model.grid(more), SeparableGrid)
    plain = [Grid(model.space, rule, model.predict, model.paths) for rule in (few, more)]
    scores = np.random.default_rng(0).normal(size=(8, 3))
    np.testing.assert_allclose(
        model.grid(more).table(settings), plain[1].table(settings), atol=1e-5
    )
    ours = model.grid(more).draws(settings, model.grid(few), scores)
    errors = plain[1].draws(settings, plain[0], scores) - plain[1].table(settings)
    np.testing.assert_allclose(ours - plain[1].table(settings), errors, atol=0.02 * errors.std())


def test_a_trend_is_saved(stack, tmp_path):
    save(stack, tmp_path / "stack.json")
    runs = np.random.default_rng(0).random((5, 31))
    ours, theirs = (
        x.predict(runs, return_std=True) for x in (load(tmp_path / "stack.json"), stack)
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)


def test_many_toleranced_controls_reach_the_optimum_and_print_briefly():
    factors = [Control(f"x{i}", 0, 1, error=stats.norm(0, 0.03)) for i in range(16)]
    centres = np.linspace(-0.6, 1.6, 16)
    model = fitted(factors, lambda x: ((x - centres) ** 2).sum(axis=1), 60)
    assert model._task([Mean()], (), None, None, model._fit.space)[0].is_large
    best = model.optimize(Mean())
    np.testing.assert_allclose(best.setting, centres.clip(0, 1), atol=0.005)
    assert len([each for each in best.diagnostics if each.code == "range_end"]) == 10
    assert " ".join(str(best).split()).count(" is at its ") == 4
    assert "x4, x11, x12, x13, x14, x15" in " ".join(str(best).split())


@pytest.mark.slow
def test_joined_limits_in_many_factors_are_met_at_about_the_least_cost():
    def margins(runs):
        x, z = np.hsplit(runs, [4])
        return pd.DataFrame(x - z.reshape(-1, 4, 3).sum(axis=-1) / 10, columns=list("abcd"))

    prices, sd = np.arange(1, 5), np.sqrt(3) / 10
    model = fitted([*unit_controls(4), *normal_noises(12)], margins, 60)
    scrap = AnyOutOfSpec([OutOfSpec(lower=0, response=name) for name in "abcd"])
    best = model.optimize(Cost(lambda s: s @ prices), [Constraint(scrap, upper=0.01)])

    def spare(x):
        return stats.norm.cdf(x / sd).prod() - 0.99

    least = optimize.minimize(prices.dot, [0.5] * 4, constraints={"type": "ineq", "fun": spare}).fun
    assert best.verdicts == ["met"]
    assert spare(best.setting.to_numpy()) > -3e-4
    assert best.value == pytest.approx(least, rel=0.01)


def test_a_tail_that_many_slight_curvatures_make_rare():
    def margin(run):
        return run["x"] + run["z0"] + 4.5 - 0.1 * sum(run[f"z{i}"] ** 2 for i in range(1, 100))

    problem = Problem("", [Control("x", 0, 1), *normal_noises(100)], margin, OutOfSpec(upper=0), 0)
    true = stats.chi2(99).expect(lambda squares: stats.norm.sf(0.1 * squares - 4.5), epsabs=0)
    assert problem.evaluate({"x": 0})["objective"].item() == pytest.approx(true, rel=0.1)


@pytest.mark.slow
def test_a_tail_of_many_rare_events_and_its_quantile():
    noises = [Noise(f"z{number}", stats.bernoulli(0.03)) for number in range(80)]

    def count(run):
        return sum(run[each.name] for each in noises)

    problem = Problem("", [Control("x", 0, 1), *noises], count, OutOfSpec(upper=7.5), 0)
    true = stats.binom(80, 0.03)
    assert problem.evaluate({"x": 0})["objective"].item() == pytest.approx(true.sf(7), rel=0.1)
    assert problem.evaluate({"x": 0}, Quantile(0.995))["objective"].item() == true.ppf(0.995)


@pytest.mark.slow
def test_many_controls_reach_the_least_cost_under_joined_limits():
    rng = np.random.default_rng(4)
    slopes, prices = rng.random((6, 16)) * (rng.random((6, 16)) < 0.4), rng.uniform(0.5, 2, 16)
    factors = [Control(f"x{i}", 0, 1, error=stats.norm(0, 0.03)) for i in range(16)]
    model = fitted(factors, lambda x: pd.DataFrame((x - 0.5) @ slopes.T, columns=[*"abcdef"]), 50)
    scrap = AnyOutOfSpec([OutOfSpec(lower=0, response=name) for name in "abcdef"])
    best = model.optimize(Cost(lambda s: s @ prices), [Constraint(scrap, upper=1e-3)])

    def spare(x):  # by the sum of the six probabilities, which is a little more than their union's
        indices = slopes @ (x - 0.5) / 0.03 / np.linalg.norm(slopes, axis=1)
        return np.log(1e-3) - special.logsumexp(stats.norm.logsf(indices))

    options = {"bounds": [(0, 1)] * 16, "constraints": {"type": "ineq", "fun": spare}}
    # The problem is convex, so any start will do.
    peer = optimize.minimize(prices.dot, best.setting.to_numpy(), **options)
    assert peer.success
    assert best.value == pytest.approx(peer.fun, rel=0.01)


def test_any_two_axes_of_the_orthogonal_points_fill_a_grid_evenly():
    strata = (13 * orthogonal_points(183, 2048)).astype(int)
    for column in range(1, 183):
        cells = 13 * strata[:, :column] + strata[:, [column]]
        assert (np.arange(169).repeat(13) == np.sort(cells, axis=0).T).all()


@pytest.mark.parametrize("dist", [stats.norm(), stats.uniform(), stats.lognorm(0.2)])
def test_the_nodes_of_a_hundred_factors_give_the_spread_of_any_sum(dist):
    space = FactorSpace([Noise(f"z{number}", dist) for number in range(100)])
    (nodes, weights), slopes = (
        REPORT.rule(space, True),
        np.random.default_rng(0).normal(size=(100, 20)),
    )
    sums = (nodes - dist.mean()) @ slopes / dist.std() / np.linalg.norm(slopes, axis=0)
    np.testing.assert_allclose(np.sqrt(weights @ sums**2), 1, atol=0.012)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [MaxProLHD, RobustDesign])
def test_a_design_of_many_factors_has_fewer_than_ten_runs_for_each(kind):
    factors = [*unit_controls(4), *normal_noises(26)]
    X = kind(factors, random_state=0).generate()
    assert len(X) == 174
    model = RobustGPEvaluator(factors, random_state=0).fit(X, (X**2).to_numpy() @ SLOPES)
    found = model.evaluate([[0] * 4], MeanStd(1))["objective"].item()
    assert found == pytest.approx(SLOPES[4:].sum() + np.sqrt(2 * SLOPES[4:] @ SLOPES[4:]), rel=0.01)
