import copy
import functools
import operator
import pickle

import numpy as np
import pytest
from joblib import Parallel, delayed
from scipy import special, stats
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

from skrobust import (
    Control,
    DesignStudy,
    DoubleTransformNoise,
    HybridTransformNoise,
    JitteredCrossArray,
    MaxProLHD,
    Noise,
    RobustGPEvaluator,
    RobustSearch,
)
from skrobust.objectives import Mean

# Each is built afresh, because calls made on one of scipy's objects can mask a faulty copy.
WITH_MEDIAN_TEN = {
    "frozen": lambda: stats.norm(10, 2),
    "discrete": lambda: stats.binom(20, 0.5),
    "histogram": lambda: stats.rv_histogram(([1, 2, 1], [7, 9, 11, 13]), density=False),
    "table": lambda: stats.rv_discrete(values=([1, 10, 12], [0.25, 0.5, 0.25])),
    "new": lambda: stats.Normal(mu=10, sigma=2),
    "truncated": lambda: stats.truncate(stats.Normal(mu=10, sigma=2), 6, 14),
    "shifted": lambda: 2 * stats.Normal(mu=1, sigma=2) + 8,
    "mixture": lambda: stats.Mixture([stats.Normal(mu=9, sigma=1), stats.Normal(mu=11, sigma=1)]),
    "made": lambda: stats.make_distribution(stats.t)(df=5) + 10,
}


def median(noise):
    return DoubleTransformNoise([noise]).fit_transform([[0.5]])[0, 0]


@pytest.mark.slow
@pytest.mark.parametrize("make", WITH_MEDIAN_TEN.values(), ids=WITH_MEDIAN_TEN)
def test_copies_keep_the_distribution(make):
    copies = [
        copy.deepcopy(Noise("z", make())),
        pickle.loads(pickle.dumps(Noise("z", make()))),
        clone(DoubleTransformNoise([Noise("z", make())])).factors[0],
    ]
    for noise in copies:
        assert median(noise) == pytest.approx(10)
        assert noise == Noise("z", make())
        assert hash(noise) == hash(Noise("z", make()))


@pytest.mark.slow
def test_worker_processes_get_the_same_distribution():
    transformers = [DoubleTransformNoise([Noise("z", make())]) for make in WITH_MEDIAN_TEN.values()]
    medians = Parallel(n_jobs=2)(delayed(each.fit_transform)([[0.5]]) for each in transformers)
    np.testing.assert_allclose(medians, 10)


def test_noise_compares_by_its_parameters():
    assert Noise("z", stats.norm(1, 2)) == Noise("z", stats.norm(scale=2.0, loc=1))
    assert Noise("z", stats.norm(1, 2)) != Noise("z", stats.norm(1, 3))
    assert Noise("z", stats.norm(1, 2)) != Noise("w", stats.norm(1, 2))


def test_a_bounded_factor_shows_its_true_range():
    assert "from 1350 to 3850" in repr(Noise("z", stats.truncnorm(50, 150, loc=100, scale=25)))


@pytest.mark.parametrize(
    "dist",
    [
        stats.norm(0, 0),
        stats.norm(0, -1),
        stats.norm(np.nan, 1),
        stats.norm([0, 1], 1),
        stats.loguniform(-1, 10),
        stats.Normal(mu=0, sigma=-1),
        stats.norm,
        stats.Normal,
        stats.multivariate_normal([0, 0]),
        (0, 1),
    ],
)
def test_an_impossible_distribution_names_the_factor(dist):
    with pytest.raises((ValueError, TypeError), match="Noise 'load'"):
        Noise("load", dist)


def straight_line(dist):
    factors = [Control("x", 0, 1), Noise("z", dist)]
    X = JitteredCrossArray(factors, n_runs=20, random_state=0).generate()
    return RobustGPEvaluator(factors, random_state=0).fit(X, X["x"] + X["z"])


def moments(model):
    return model.evaluate({"x": 0.5}).iloc[0].tolist()


class Bump(stats.rv_continuous):
    def __init__(self, centre=0, **options):
        super().__init__(**options)
        self.centre = centre

    def _cdf(self, x):
        return special.ndtr((x - self.centre) / 2)


@pytest.mark.parametrize(
    ("make", "mean", "deviation"),
    [
        (WITH_MEDIAN_TEN["new"], 10, 2),
        (
            lambda: stats.truncate(stats.Normal(mu=10, sigma=2), 5, 15),
            10,
            stats.truncnorm(-2.5, 2.5, scale=2).std(),
        ),
        (lambda: stats.poisson(4, loc=0.1), 4.1, 2),
        (lambda: stats.make_distribution(stats.poisson)(mu=3.0), 3, np.sqrt(3)),
        (lambda: stats.rv_discrete(values=([0.1, 0.7], [0.5, 0.5]))(loc=0.2), 0.6, 0.3),
        (lambda: Bump(centre=10), 10, 2),
    ],
)
def test_the_default_model_keeps_its_noise_when_pickled(make, mean, deviation):
    model = straight_line(make())
    for each in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model), model):
        assert moments(each) == pytest.approx([0.5 + mean, deviation], abs=0.01)


@pytest.mark.slow
def test_every_fitted_object_keeps_its_noise():
    def factors():
        normal = stats.Normal(mu=0, sigma=0.05)
        return [
            Control("x", 0, 1, error=normal),
            Control("w", 0, 1),
            Noise("z", WITH_MEDIAN_TEN["new"]()),
        ]

    for kind in (DoubleTransformNoise, HybridTransformNoise):
        fitted = pickle.loads(pickle.dumps(kind(factors()).fit([[0.2] * 3, [0.5] * 3, [0.8] * 3])))
        assert fitted.transform([[0.5] * 3])[0, 2] == pytest.approx(10, abs=0.01)
    design = MaxProLHD(factors(), n_runs=15, random_state=0)
    study = DesignStudy(design, operator.itemgetter("z")).fit()
    search = RobustSearch(factors(), operator.itemgetter("z"), Mean(), n_runs=10, progress=False)
    with pytest.warns(UserWarning, match="No setting is better"):
        search.fit()
    for fitted in pickle.loads(pickle.dumps([study, search])):
        row = fitted.model_.evaluate({"x": 0.5, "w": 0.5}).iloc[0]
        assert row.tolist() == pytest.approx([10, 2], abs=0.05)


def median_plus_x(dist, run):
    return dist.median() + run["x"]


@pytest.mark.parametrize(
    "make",
    [WITH_MEDIAN_TEN["new"], WITH_MEDIAN_TEN["truncated"], lambda: stats.poisson_binom([0.9] * 11)],
)
def test_a_distribution_inside_a_simulator_survives_scikit_learns_copies(make):
    study = DesignStudy(MaxProLHD([Control("x", 0, 1)]), functools.partial(median_plus_x, make()))
    for each in (clone(study), pickle.loads(pickle.dumps(study))):
        assert each.simulator({"x": 0}) == pytest.approx(10)


def test_changing_a_distribution_later_does_not_change_the_factor():
    bump = Bump(centre=10)
    noise, bump.centre = Noise("z", bump), 20
    assert median(noise) == median(pickle.loads(pickle.dumps(noise))) == pytest.approx(10)


def test_a_lognormal_given_by_its_mean_and_sd_gets_the_conversion():
    with pytest.raises(
        ValueError, match=r"Noise 'load': the parameters of stats\.lognorm"
    ) as caught:
        Noise("load", stats.lognorm(500, 270))
    meant = eval(str(caught.value).rpartition("that is ")[2].rstrip("."))
    assert (meant.mean(), meant.std()) == pytest.approx((500, 270), rel=1e-3)
    factors = [Control("x", 0, 1), Noise("load", stats.lognorm(10, 2))]
    with pytest.raises(ValueError, match="For m=10 and d=2"):
        MaxProLHD(factors).generate()


def test_what_scipy_cannot_evaluate_is_refused_when_declared():
    class OnlyQuantiles(stats.rv_continuous):
        def _ppf(self, p):
            return p

    for dist in (OnlyQuantiles(a=0, b=1), stats.lognorm(500)):
        with pytest.raises(ValueError, match="Noise 'load': scipy cannot evaluate"):
            Noise("load", dist)
        with pytest.raises(ValueError, match="Control 'x', error: scipy cannot evaluate"):
            Control("x", 0, 1, error=dist)


def test_too_much_probability_is_refused():
    class Bell(stats.rv_continuous):
        def _pdf(self, x):
            return np.exp(-(x**2) / 2)

    class Coin(stats.rv_discrete):
        def _pmf(self, k):
            return np.ones_like(k)

    with pytest.raises(ValueError, match=r"Noise 'z': the density integrates to 2\.507"):
        Noise("z", Bell())
    with pytest.raises(ValueError, match=r"Noise 'z'.*probabilities sum to 2"):
        Noise("z", Coin(a=0, b=1))


def test_a_rare_value_that_was_never_run_is_pointed_out():
    factors = [Control("x", 0, 1), Noise("z", stats.bernoulli(0.02))]
    X = {"x": np.linspace(0, 1, 8), "z": np.zeros(8)}
    with pytest.warns(UserWarning, match="'z' was run from 0 to 0, but matters from 0 to 1"):
        RobustGPEvaluator(factors).fit(X, X["x"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "dist", [stats.zipf(1.6), stats.zipf(2.2), stats.yulesimon(1.3), stats.betanbinom(5, 1.4, 1)]
)
def test_a_discrete_tail_that_is_too_long_to_list_still_warns(dist):
    factors = [Control("x", 0, 1), Noise("z", dist)]
    X = MaxProLHD(factors, n_runs=8, random_state=0).generate()
    model = RobustGPEvaluator(factors, LinearRegression()).fit(X, X["x"])
    with pytest.warns(UserWarning, match="no finite variance"):
        model.evaluate({"x": 0.5})
