import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from skrobust import (
    Control,
    CrossArray,
    DoubleTransformNoise,
    HybridTransformNoise,
    JitteredCrossArray,
    MaxProLHD,
    Noise,
    OptimalDesign,
    RobustDesign,
    RobustGPEvaluator,
    RobustSearch,
    load,
    make_report,
    save,
)
from skrobust.criteria import imse, irmse, wrmse
from skrobust.exceptions import RobustWarning
from skrobust.objectives import CVaR, OutOfSpec, Quantile, Variance
from skrobust.plot import DesignDisplay

X_CONTROL = Control("x", 0, 1)
NAMES = ["a", "b"]
SKEWED = [stats.lognorm(0.5), stats.weibull_min(2)]
PAIR = Noise(NAMES, SKEWED, correlation=0.6)
RARE_PART = stats.Mixture([stats.Normal(), stats.Normal(mu=30, sigma=1)], weights=[0.995, 0.005])
UNIT = stats.qmc.Sobol(2, rng=0).random(2**15)


def alike(width, correlation):
    return np.where(np.eye(width), 1, correlation)


def brute_force(dists, of_scores):
    """Return a large sample of a copula, and the noise that has the sample's correlations."""
    sampler = stats.qmc.MultivariateNormalQMC(np.zeros(len(dists)), of_scores, rng=0)
    pairs = zip("abcdef", dists, stats.norm.cdf(sampler.random(2**19)).T, strict=False)
    table = pd.DataFrame({name: dist.ppf(levels) for name, dist, levels in pairs})
    return table, Noise(list(table), dists, correlation=table.corr())


def exact_model(factors, quadratic):
    """Return an evaluator whose only error is that of integration."""
    X = MaxProLHD(factors, n_runs=60, random_state=0).generate()
    regressor = make_pipeline(PolynomialFeatures(), LinearRegression())
    return RobustGPEvaluator(factors, regressor, random_state=0).fit(X, quadratic(X))


def drawn(noise):
    return DoubleTransformNoise([noise], alpha=1).fit_transform(UNIT)


@pytest.mark.parametrize(("s", "t", "wanted"), [(0.3, 0.5, -0.8), (1, 1, -0.35), (1, 0.5, 0.9)])
def test_the_scores_of_lognormal_pairs_have_the_closed_form(s, t, wanted):
    noise = Noise(NAMES, [stats.lognorm(s), stats.lognorm(t)], correlation=wanted)
    covariance = np.log1p(wanted * np.sqrt(np.expm1(s**2) * np.expm1(t**2)))
    expected = [[s**2, covariance], [covariance, t**2]]
    np.testing.assert_allclose(np.cov(np.log(drawn(noise)).T), expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("dists", "wanted"),
    [
        (SKEWED, -0.85),
        ([stats.Uniform(a=2, b=3), stats.Normal(mu=10, sigma=2)], 0.97),
        ([stats.Mixture([stats.Normal(), stats.Normal(mu=20, sigma=1)]), stats.expon()], 0.6),
    ],
)
def test_the_columns_themselves_have_the_correlation(dists, wanted):
    values = drawn(Noise(NAMES, dists, correlation=wanted))
    assert np.corrcoef(values.T)[0, 1] == pytest.approx(wanted, abs=0.002)
    for column, dist in zip(values.T, dists, strict=True):
        assert stats.kstest(column, dist.cdf).statistic < 0.002


def assert_lognormal_moments(shapes, correlation, n_others):
    shapes, names = np.array(shapes), list("abcdef"[: len(shapes)])
    pearson, spreads = alike(len(shapes), correlation), np.sqrt(np.expm1(shapes**2))
    others = [f"z{i}" for i in range(n_others)]
    noise = Noise(names, [stats.lognorm(s) for s in shapes], correlation=pearson)
    factors = [X_CONTROL, noise, *(Noise(name, stats.norm()) for name in others)]
    model = exact_model(factors, lambda X: X["a"] * (X["b"] + X["a"] / 30) + X[others].sum(axis=1))
    of_logs = np.log1p(pearson * np.outer(spreads, spreads))[:2, :2]

    def moment(*powers):
        return np.exp(powers @ of_logs @ powers / 2)

    mean = moment(1, 1) + moment(2, 0) / 30
    square = moment(2, 2) + moment(3, 1) / 15 + moment(4, 0) / 900 + n_others
    found = model.evaluate(0.5).loc[0, ["mean", "std"]]
    assert found.tolist() == pytest.approx([mean, np.sqrt(square - mean**2)], rel=0.01)


@pytest.mark.parametrize(
    ("shapes", "correlation", "n_others"),
    [([1, 1], 0.9, 0), ([1, 0.5], -0.4, 0), ([1, 0.5], 0.7, 1), ([0.5] * 6, 0.5, 0)],
)
def test_lognormal_moments(shapes, correlation, n_others):
    assert_lognormal_moments(shapes, correlation, n_others)


@pytest.mark.filterwarnings("ignore:The runs cannot tell")
def test_a_rare_part_keeps_its_variance():
    noise = Noise(NAMES, [RARE_PART, stats.norm()], correlation=0.3)
    model = exact_model([X_CONTROL, noise], lambda X: X["a"] - 2 * X["b"])
    deviation = RARE_PART.standard_deviation()
    expected = np.sqrt(deviation**2 + 4 - 4 * 0.3 * deviation)
    assert model.evaluate(0.5)["std"][0] == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "width", "of_scores"), [(0.5, 2, 0.97), (1, 2, -0.8), (1, 2, 0.8), (0.5, 6, 0.5)]
)
def test_a_study_agrees_with_brute_force(shape, width, of_scores):
    dists = [stats.lognorm(shape), stats.weibull_min(1.5)] * (width // 2)
    table, noise = brute_force(dists, alike(width, of_scores))

    def response(X):
        return X[list(table)].sum(axis=1) + X["x"] * X["a"] + 3 * np.tanh(X["b"] / 2)

    X = RobustDesign([X_CONTROL, noise], n_runs=40 + 8 * width, random_state=0).generate()
    model = RobustGPEvaluator([X_CONTROL, noise], random_state=0).fit(X, response(X))
    y = response(table.assign(x=0.5))
    low, high, far = y.quantile([0.01, 0.99, 0.999])
    asked = {"low": OutOfSpec(lower=low), "far": OutOfSpec(upper=far)}
    found = model.evaluate(0.5, asked | {"q": Quantile(0.99), "cvar": CVaR(0.99)}).iloc[0]
    assert found[["low", "far"]].tolist() == pytest.approx([0.01, 0.001], rel=0.1)
    assert found[["mean", "std", "q", "cvar"]].tolist() == pytest.approx(
        [y.mean(), y.std(), high, y[y > high].mean()], rel=0.01
    )


def test_a_long_tail_gets_runs_or_a_warning():
    factors = [X_CONTROL, Noise(NAMES, [stats.norm(), RARE_PART], correlation=0.3)]
    assert RobustDesign(factors, n_runs=30, random_state=0).generate()["b"].max() > 25
    X = MaxProLHD(factors, n_runs=20, random_state=0).generate()
    model = RobustGPEvaluator(factors, random_state=0).fit(X, np.sin(X["a"]) + np.exp(X["b"] / 3))
    with pytest.warns(RobustWarning, match="the noise 'b' was run only"):
        model.evaluate(0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", [CrossArray, JitteredCrossArray, MaxProLHD, OptimalDesign, RobustDesign]
)
def test_designs_follow_the_dependence(kind):
    design = kind([X_CONTROL, Noise(NAMES, SKEWED, correlation=-0.8)], n_runs=24, random_state=0)
    X = design.generate()
    both = pd.concat([X, design.augment(X, 4)])[NAMES]
    assert (both > 0).all(axis=None)
    assert both.corr("spearman").loc["a", "b"] < -0.7


@pytest.mark.parametrize(
    "kind", [DoubleTransformNoise, pytest.param(HybridTransformNoise, marks=pytest.mark.slow)]
)
def test_transforms_invert(kind):
    transformer = kind([PAIR])
    runs = transformer.fit_transform(UNIT[:8])
    np.testing.assert_allclose(transformer.inverse_transform(runs), UNIT[:8], atol=1e-7)


def test_the_ends_of_the_cube_are_those_of_the_margins():
    bounded = Noise(NAMES, [stats.uniform(2, 1), stats.beta(2, 2)], correlation=0)
    assert DoubleTransformNoise([bounded]).fit_transform([[0, 1]]).tolist() == [[2, 1]]
    with pytest.raises(ValueError, match=r"'a'.*infinite"):
        DoubleTransformNoise([PAIR]).fit_transform([[1, 0.5]])


def test_normal_margins_give_the_multivariate_normal():
    listed = Noise(NAMES, [stats.norm(1, 2), stats.Normal(mu=5, sigma=3)], correlation=0.5)
    joint = Noise(NAMES, stats.multivariate_normal([1, 5], [[4, 3], [3, 9]]))
    X, same = (
        MaxProLHD([X_CONTROL, each], n_runs=12, random_state=0).generate()
        for each in (listed, joint)
    )
    np.testing.assert_allclose(X, same, atol=1e-6)
    for criterion in imse, irmse, lambda *given: wrmse(*given, X + 0.1):
        ours, theirs = (criterion(X, [X_CONTROL, each], 5) for each in (listed, joint))
        assert ours == pytest.approx(theirs, rel=0.01)


@pytest.mark.slow
def test_a_search_and_what_follows_it(tmp_path):
    def simulator(X):
        return X["a"] - X["x"] * X["b"] + X["z"]

    a, b = (each.std() for each in SKEWED)
    factors = [X_CONTROL, PAIR, Noise("z", stats.norm(0, 0.3))]
    search = RobustSearch(factors, simulator, Variance(), n_runs=30, random_state=0).fit()
    save(search.model_, tmp_path / "model.json")
    model = load(tmp_path / "model.json")
    assert model.factors == factors
    best, own = model.optimize(Variance()), a**2 * (1 - 0.6**2)
    assert best.setting["x"] == pytest.approx(0.6 * a / b, abs=0.01)
    shares = model.contributions(best)["total"]
    assert shares["a+b"] == pytest.approx(own / (own + 0.09), abs=0.01)
    halved = model.evaluate({**best.setting, "a+b tolerance": 0.5})
    assert halved["std"][0] == pytest.approx(np.sqrt(own / 4 + 0.09), rel=0.01)
    runs = model.sample_runs(best, 400, random_state=0)
    assert runs["a"].corr(runs["b"]) == pytest.approx(0.6, abs=0.08)
    assert model.confirm(best, runs, simulator(runs), Variance()).value == pytest.approx(
        own + 0.09, rel=0.02
    )
    assert "Weibull, mean 0.8862, sd 0.4633; correlation 0.60 with a" in (
        make_report(model, best).html
    )


@pytest.mark.slow
def test_the_design_plot_shows_each_margin():
    display = DesignDisplay.from_estimator(MaxProLHD([PAIR], n_runs=10, random_state=0))
    for name, dist in zip(NAMES, SKEWED, strict=True):
        grid, density = display.densities_[name].get_data()
        np.testing.assert_allclose(density, dist.pdf(grid))


def test_it_is_a_value_however_the_matrix_is_given():
    matrix = [[1, 0.6], [0.6, 1]]
    for given in matrix, np.array(matrix), pd.DataFrame(matrix), pd.DataFrame(matrix, None, NAMES):
        assert {Noise(NAMES, SKEWED, correlation=given)} == {PAIR}
    assert Noise(NAMES, SKEWED, correlation=0.5) != PAIR
    assert Noise(NAMES, SKEWED[::-1], correlation=0.6) != PAIR
    noise = Noise(NAMES, [stats.Normal(mu=10, sigma=2), stats.uniform(1, 2)], correlation=0.1)
    assert pickle.loads(pickle.dumps(noise)) == noise == clone(MaxProLHD([noise])).factors[0]
    assert "uniform(loc=1, scale=2) from 1 to 3], correlation=[[1.0, 0.1], [0.1" in repr(noise)


def test_a_frame_is_matched_by_name():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 4)), columns=list("cdab"))
    names, dists = list("abc"), [stats.norm()] * 3
    expected = table[names].corr().to_numpy()
    found = Noise(names, dists, correlation=table.corr().iloc[::-1]).correlation
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("dists", "correlation", "message"),
    [
        ([stats.lognorm(1)] * 2, -0.5, "'a' and 'b' cannot .* -0.367 to 0.999"),  # -1 / e
        ([stats.norm(), stats.uniform()], 0.99, "-0.977 to 0.977"),  # the root of 3 / pi
        (SKEWED, None, "needs correlation=.*a Noise for each"),
        (SKEWED, [[1, 0.5], [0, 1]], "'a' with 'b' is 0.5.* round it is 0,.*symmetric"),
        (SKEWED, [[1, 0.5], [0.5, 4]], "'b' with 'b' is 4.*covariances"),
        (SKEWED, np.nan, "'a' with 'b' is nan"),
        (SKEWED, 60, "between -1 and 1"),
        (SKEWED, 1, "fixed by the other"),
        (SKEWED, np.eye(3), r"shape \(3, 3\).*2 by 2"),
        (SKEWED, [[1, 0.5], [1]], "must be a 2 by 2"),
        (SKEWED, pd.DataFrame(np.eye(2), list("ax"), list("ax")), r"must have \['b'\]"),
        (SKEWED[:1], 0.5, "2 names, but a list of 1"),
        ([stats.norm(), stats.poisson(3)], 0.5, "'b' is discrete.*from_samples"),
        ([stats.cauchy(), stats.norm()], 0.5, "'a' has no finite variance.*Truncate"),
        ([stats.norm(), stats.norm], 0.5, "for 'b'.*no parameters yet"),
        ([stats.norm(), stats.lognorm(10, 2)], 0.1, "for 'b'.*deviation of the logarithm"),
        (stats.norm(), 0.5, "a distribution for each"),
        (stats.multivariate_normal([0, 0]), 0.5, "has it in cov"),
    ],
)
def test_a_bad_pair_is_refused_with_its_cause(dists, correlation, message):
    with pytest.raises((ValueError, TypeError), match=rf"\['a', 'b'\].*{message}"):
        Noise(NAMES, dists, correlation=correlation)


@pytest.mark.parametrize(
    ("among_three", "message"), [(-0.6, "cannot all hold"), (-0.47, "is possible alone")]
)
def test_correlations_that_conflict_are_named(among_three, message):
    matrix = np.eye(4)
    matrix[1:, 1:] = alike(3, among_three)
    with pytest.raises(ValueError, match=rf"among \['b', 'c', 'd'\] {message}"):
        Noise(list("abcd"), [stats.lognorm(0.5)] * 4, correlation=matrix)


@pytest.mark.parametrize("arguments", [{"dist": stats.norm()}, {"levels": [1, 2]}])
def test_one_name_takes_no_correlation(arguments):
    with pytest.raises(ValueError, match="two or more names"):
        Noise("a", **arguments, correlation=0.5)
