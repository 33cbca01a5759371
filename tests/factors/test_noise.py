import copy
import pickle

import numpy as np
import pytest
from joblib import Parallel, delayed
from scipy import stats
from sklearn.base import clone

from skrobust import DoubleTransformNoise, Noise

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
