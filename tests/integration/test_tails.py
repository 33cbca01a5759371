"""Tail estimates on true functions, against closed forms and quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

from skrobust import Control, Noise, problems
from skrobust.objectives import AnyOutOfSpec, Constraint, Cost, CVaR, OutOfSpec, Quantile
from skrobust.problems import Problem
from tests.helpers import slow_except

PHI, X = stats.norm(), Control("x", 0, 1)
PROBABILITIES = [0.1, 1e-4, 1e-7]


def value_of(objective, simulator, noises, x=0.5):
    table = Problem("", [X, *noises], simulator, objective, 0).evaluate({"x": x})
    return table["objective"].to_numpy().squeeze()[()]


def on_columns(objective, function, width, distribution=PHI):
    names = [f"z{axis}" for axis in range(width)]

    def simulator(run):
        return function(np.column_stack([run[name] for name in names]))

    return value_of(objective, simulator, [Noise(name, distribution) for name in names])


def linear(z):
    slopes = np.cos(np.arange(z.shape[1]))
    return z @ slopes / np.linalg.norm(slopes)


def paraboloid_limit(width, p):
    def tail(limit):
        squares = stats.chi2(width - 1)
        return integrate.quad(lambda t: squares.pdf(t) * PHI.sf(limit + t / 10), 0, 80, epsabs=0)[0]

    return optimize.brentq(lambda limit: tail(limit) - p, -5, 8, xtol=1e-4)


# Each gives the function, and the limits outside which it lies with probability p.
SHAPES = {
    "plane": (linear, lambda d, p: (None, PHI.isf(p))),
    "two sides": (linear, lambda d, p: (PHI.ppf(0.3 * p), PHI.isf(0.7 * p))),
    "lognormal": (lambda z: np.exp(linear(z)), lambda d, p: (None, np.exp(PHI.isf(p)))),
    "sphere": (lambda z: (z**2).sum(axis=1), lambda d, p: (None, stats.chi2.isf(p, d))),
    "many regions": (lambda z: z.max(axis=1), lambda d, p: (None, PHI.ppf((1 - p) ** (1 / d)))),
}


@pytest.mark.parametrize("width", slow_except([1, 2, 3, 8, 20], 0, 2))
@pytest.mark.parametrize("shape", slow_except(SHAPES, 0, 3))
def test_probabilities_against_closed_forms(shape, width):
    function, limits = SHAPES[shape]
    for p in PROBABILITIES:
        found = on_columns(OutOfSpec(*limits(width, p)), function, width)
        assert found == pytest.approx(p, rel=0.1 if width > 2 else 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("width", [4, 12])
def test_limits_that_curve_away_need_more_rays_and_get_them(width):
    limit = OutOfSpec(upper=paraboloid_limit(width, 1e-6))
    found = on_columns(limit, lambda z: z[:, 0] - (z[:, 1:] ** 2).sum(axis=1) / 10, width)
    assert found == pytest.approx(1e-6, rel=0.1)
    limit = OutOfSpec(lower=stats.gamma.ppf(1e-7, width))
    found = on_columns(limit, lambda z: z.sum(axis=1), width, stats.expon())
    assert found == pytest.approx(1e-7, rel=0.1)


def test_the_four_branches_as_one_response_and_as_four():
    def branches(run):
        a, b = run["a"], run["b"]
        bowl, across = 3 + 0.1 * (a - b) ** 2, (a + b) / np.sqrt(2)
        sides = {"r": 6 / np.sqrt(2) + a - b, "s": 6 / np.sqrt(2) - a + b}
        return {"p": bowl + across, "q": bowl - across} | sides

    joint = AnyOutOfSpec([OutOfSpec(lower=0, response=name) for name in "pqrs"])
    for inert in ([], [Noise(name, PHI) for name in "cde"]):
        found = value_of(joint, branches, [Noise("a", PHI), Noise("b", PHI), *inert])
        assert found == pytest.approx(4.457e-3, rel=0.05)
    found = problems.four_branches().evaluate(0, OutOfSpec(lower=0))["objective"].item()
    assert found == pytest.approx(4.457e-3, rel=0.01)


def test_limits_in_units_far_apart_and_a_part_that_breaks_two_counts_once():
    def simulator(run):
        return {"pascals": 1e9 * run["a"], "metres": 1e-6 * run["b"], "same": 3 * run["a"]}

    limits = {"pascals": 5e9, "metres": 4.9e-6, "same": 15.3}
    joint = AnyOutOfSpec([OutOfSpec(upper=x, response=name) for name, x in limits.items()])
    found = value_of(joint, simulator, [Noise(name, PHI) for name in "abc"])
    assert found == pytest.approx(PHI.sf(5) + PHI.sf(4.9), rel=0.05)


@pytest.mark.parametrize("width", slow_except([1, 2, 6, 20], 1))
@pytest.mark.parametrize("tail", slow_except([0.5, 0.05, 1e-7], 1))
def test_quantiles_and_tail_means_of_a_lognormal(tail, width):
    def function(z):
        return np.exp(linear(z) / 2)

    score = PHI.isf(tail)
    for objective, truth in [
        (Quantile(1 - tail), np.exp(score / 2)),
        (Quantile(tail), np.exp(-score / 2)),
        (CVaR(1 - tail), np.exp(1 / 8) * PHI.sf(score - 0.5) / tail),
        (CVaR(tail, maximize=True), np.exp(1 / 8) * PHI.sf(score + 0.5) / tail),
    ][:: 1 if width < 20 else 2]:
        assert on_columns(objective, function, width) == pytest.approx(truth, rel=0.015)


COUNTS = np.arange(40)
# Each gives noise factors, what they add to a standard normal, and that sum's values and masses.
DISCRETE = {
    "a rare label": (
        [Noise("k", levels=["a", "b", "c"], weights=[0.6, 1e-4, 0.4 - 1e-4])],
        lambda run: 3.0 * (np.asarray(run["k"]) == "b"),
        ([0, 3], [1 - 1e-4, 1e-4]),
    ),
    "counts": (
        [Noise("k", stats.poisson(3))],
        lambda run: run["k"] / 2,
        (COUNTS / 2, stats.poisson(3).pmf(COUNTS)),
    ),
    "too many to list": (
        [Noise(f"k{i}", levels=[0, 1], weights=[0.9, 0.1]) for i in range(13)],
        lambda run: sum(run[f"k{i}"] for i in range(13)) / 2,
        (COUNTS / 2, stats.binom(13, 0.1).pmf(COUNTS)),
    ),
}


@pytest.mark.parametrize("kind", slow_except(DISCRETE, 0, 2))
def test_discrete_noise_beside_a_normal(kind):
    noises, effect, (values, masses) = DISCRETE[kind]
    limit = optimize.brentq(lambda c: PHI.sf(c - np.array(values)) @ masses - 1e-6, 0, 30)
    arguments = lambda run: effect(run) + run["z"], [*noises, Noise("z", PHI)]
    assert value_of(OutOfSpec(upper=limit), *arguments) == pytest.approx(1e-6, rel=0.1)
    assert value_of(Quantile(1 - 1e-6), *arguments) == pytest.approx(limit, abs=0.03)


def test_correlated_skewed_and_bounded_noise():
    pair = Noise(["a", "b"], stats.multivariate_normal([1, 2], [[1, 0.8], [0.8, 4]]))
    limit = OutOfSpec(upper=3 + np.sqrt(6.6) * PHI.isf(1e-7))
    assert value_of(limit, lambda r: r["a"] + r["b"], [pair]) == pytest.approx(1e-7, rel=0.01)
    found = on_columns(OutOfSpec(upper=14), lambda z: z.max(axis=1), 3, stats.gumbel_r())
    assert found == pytest.approx(3 * np.exp(-14), rel=0.05)
    corner = on_columns(OutOfSpec(lower=0.02), lambda z: z.sum(axis=1), 3, stats.uniform())
    assert corner == pytest.approx(0.02**3 / 6, rel=0.1)
    assert on_columns(OutOfSpec(upper=3.01), lambda z: z.sum(axis=1), 3, stats.uniform()) == 0


def test_joint_limits_on_noise_that_is_all_discrete_are_summed_exactly():
    dice = [Noise(name, levels=range(1, 7)) for name in "ab"]
    joint = AnyOutOfSpec([OutOfSpec(upper=10, response="sum"), OutOfSpec(lower=2, response="a1")])
    found = value_of(joint, lambda r: {"sum": r["a"] + r["b"], "a1": 1.0 * r["a"]}, dice)
    assert found == pytest.approx(9 / 36)


@pytest.mark.slow
def test_the_estimate_is_smooth_in_the_setting():
    def simulator(run):  # the direction of failure turns with the setting, and the sides change
        turned = run["a"] * np.cos(3 * run["x"]) + run["b"] * np.sin(3 * run["x"])
        return 0.8 * turned + 0.6 * run["c"] + run["x"] - 0.5

    noises = [Noise(name, PHI) for name in "abcd"]
    for step in (1e-3, 1e-5):  # a jump's second differences would not shrink with the step
        x = 0.497 + step * np.arange(7)
        errors = np.log(value_of(OutOfSpec(-5, 5), simulator, noises, x))
        errors -= np.log(PHI.sf(5.5 - x) + PHI.cdf(-4.5 - x))
        assert np.abs(errors).max() < 0.03
        assert np.abs(np.diff(errors)).max() < step  # where the logarithm itself has slopes of 5
        assert np.abs(np.diff(errors, 2)).max() < 200 * step**2 + 1e-7


def test_a_limit_of_one_in_ten_million_is_kept_at_the_least_cost():
    def simulator(run):
        return 10 * run["x"] - np.exp((run["a"] + run["b"] + run["c"]) / np.sqrt(27))

    limits = [Constraint(OutOfSpec(lower=0), upper=1e-7)]
    factors = [X, *(Noise(name, PHI) for name in "abc")]
    best = Problem("", factors, simulator, Cost(lambda s: s["x"]), 0, limits).optimum
    assert best.feasible
    assert best.constraints["value"].item() <= 1e-7
    assert best.value == pytest.approx(np.exp(PHI.isf(1e-7) / 3) / 10, rel=3e-3)


def test_a_thin_failure_region_warns():
    with pytest.warns(UserWarning, match="is rough in row 0.*integration error"):
        on_columns(OutOfSpec(lower=stats.chi2.ppf(1e-7, 3)), lambda z: (z**2).sum(axis=1), 3)


def test_failures_that_the_rays_step_over_are_refused():
    def simulator(run):  # the band lies between two radii
        return np.abs(run["z"] - 0.004) + 0 * run["x"]

    with pytest.raises(ValueError, match=r"cannot be integrated.*by plain sampling"):
        value_of(OutOfSpec(lower=0.002), simulator, [Noise("z", PHI)])


def samples(n_rows, names):
    rows = np.random.default_rng(1).standard_normal((n_rows, len(names)))
    return rows[:, 0], Noise.from_samples(pd.DataFrame(rows, columns=list(names)))


@pytest.mark.parametrize("names", ["a", "ab"])
def test_many_samples_keep_their_outermost_rows(names):
    values, noise = samples(10_000, names)
    limit = np.sort(values)[-3]
    found = value_of(
        OutOfSpec(upper=limit), lambda r: r["a"] + r["z"] / 10, [noise, Noise("z", PHI)]
    )
    assert found == pytest.approx(PHI.sf(10 * (limit - values)).mean(), rel=0.05)
    alone = value_of(OutOfSpec(upper=1.5), lambda r: r["a"], [noise])
    assert alone == pytest.approx(np.mean(values > 1.5), rel=0.02)


def test_two_tables_are_independent():
    tables = [samples(3000, names)[1] for names in ("ab", "cd")]
    sums = samples(3000, "ab")[0][:, None] + tables[1].dist.rows[:, 1]
    found = value_of(OutOfSpec(upper=3), lambda r: r["a"] + r["d"], tables)
    assert found == pytest.approx(np.mean(sums > 3), rel=0.05)


@pytest.mark.slow
def test_the_optimum_sees_a_rare_level_among_many_combinations():
    def simulator(run):
        coins = sum(run[f"c{i}"] for i in range(6)) / 20
        return run["x"] + coins + 0.5 * (run["k"] == 1) + run["z"] / 10

    rare = Noise("k", levels=[0, 1, 2], weights=[0.5, 1e-4, 0.5 - 1e-4])
    factors = [X, rare, Noise("z", PHI), *(Noise(f"c{i}", levels=[0, 1]) for i in range(6))]
    best = Problem("", factors, simulator, OutOfSpec(0.1, 1.3), 0).optimum
    x, coins = np.linspace(0, 1, 1001)[:, None], np.arange(7)

    def outside(shift):
        means = x + coins / 20 + shift
        return (PHI.cdf(1 - 10 * means) + PHI.sf(13 - 10 * means)) @ stats.binom(6, 0.5).pmf(coins)

    assert best.value == pytest.approx(
        ((1 - 1e-4) * outside(0) + 1e-4 * outside(0.5)).min(), rel=0.05
    )


@pytest.mark.slow
def test_limits_of_zero_and_one_never_bind():
    def optimum(sign, lower, upper):
        limits = [Constraint(OutOfSpec(upper=15), lower, upper)]
        cost = Cost(lambda setting: sign * setting["x"])
        problem = Problem("", [X, Noise("z", PHI)], lambda r: 30 * r["x"] + r["z"], cost, 0, limits)
        return problem.optimum.setting["x"]

    assert (optimum(1, 0, 0.01), optimum(-1, 0.5, 1)) == (0, 1)


@pytest.mark.slow
def test_a_tail_at_the_origin_a_response_on_its_limit_and_one_with_no_value():
    found = on_columns(Quantile(0.01), lambda z: (z**2).sum(axis=1), 3)
    assert found == pytest.approx(stats.chi2.ppf(0.01, 3), rel=0.02)
    found = on_columns(OutOfSpec(upper=0), lambda z: np.maximum(linear(z) - 4, 0), 3)
    assert found == pytest.approx(PHI.sf(4), rel=0.1)
    root = OutOfSpec(lower=0.3, response=lambda r: np.sqrt(5 - r[0]))
    assert on_columns(root, linear, 1) == pytest.approx(PHI.sf(4.91), rel=0.05)


def test_a_subclass_keeps_its_own_reduction():
    class Percent(OutOfSpec):
        def reduce(self, responses, weights):
            return 100 * super().reduce(responses, weights)

    assert Percent(upper=0)([1, -1]) == 50
    with pytest.raises(ValueError, match="no meaning on a whole curve"):
        Percent(upper=0, response="c")({"c[1]": [1], "c[2]": [1]})
    with pytest.raises(TypeError, match="Each must be an OutOfSpec"):
        AnyOutOfSpec([Percent(upper=0)])
    assert on_columns(Percent(upper=1), linear, 1) == pytest.approx(100 * PHI.sf(1), rel=0.01)


@pytest.mark.slow
def test_a_mixture_with_a_rare_part_far_away():
    parts = [stats.Normal(mu=0, sigma=1), stats.Normal(mu=12, sigma=1)]
    noises = [
        Noise("m", stats.Mixture(parts, weights=[1 - 1e-5, 1e-5])),
        Noise("a", PHI),
        Noise("b", PHI),
    ]
    found = value_of(OutOfSpec(upper=10), lambda r: r["m"] + r["a"] + r["b"], noises)
    assert found == pytest.approx(1e-5 * PHI.cdf(2 / 3**0.5) + PHI.sf(10 / 3**0.5), rel=0.05)
