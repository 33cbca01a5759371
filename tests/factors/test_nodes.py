import numpy as np
import pytest
from scipy import stats

from skrobust import Noise
from skrobust.factors._nodes import noise_nodes

DISTRIBUTIONS = {
    "normal": stats.norm(100, 3),
    "uniform": stats.uniform(50, 250),
    "lognormal": stats.lognorm(0.5),
    "u-shaped": stats.beta(0.5, 0.5),
    "student": stats.t(8),
    "poisson": stats.poisson(3),
    "large poisson": stats.poisson(1e4),
    "rare event": stats.bernoulli(0.001),
    "histogram": stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3]), density=False),
}


@pytest.mark.parametrize("n_factors", [1, 2, 3, 4, 6])
@pytest.mark.parametrize("dist", DISTRIBUTIONS.values(), ids=DISTRIBUTIONS)
def test_nodes_have_the_moments_of_the_distribution(dist, n_factors):
    nodes, weights = noise_nodes([Noise(f"z{i}", dist)._distribution for i in range(n_factors)])
    assert weights.sum() == pytest.approx(1)
    np.testing.assert_allclose(weights @ nodes, dist.mean(), atol=0.005 * dist.std())
    covariance = np.atleast_2d(np.cov(nodes.T, aweights=weights, ddof=0))
    np.testing.assert_allclose(covariance / dist.var(), np.eye(n_factors), atol=0.01)


@pytest.mark.parametrize("n_factors", [1, 3, 4, 5, 8, 12])
def test_variance_of_a_curved_response(n_factors):
    nodes, weights = noise_nodes(
        [Noise(f"z{i}", stats.norm())._distribution for i in range(n_factors)]
    )
    response = (nodes + nodes**2 / 4).sum(axis=1)
    variance = np.cov(response, aweights=weights, ddof=0)
    assert variance == pytest.approx(n_factors * (1 + 2 / 16), rel=0.01)


def test_a_few_atoms_are_summed_exactly():
    nodes, weights = noise_nodes([Noise("z", stats.binom(3, 0.5))._distribution])
    np.testing.assert_array_equal(nodes[:, 0], [0, 1, 2, 3])
    np.testing.assert_allclose(weights, np.array([1, 3, 3, 1]) / 8)


@pytest.mark.parametrize(
    ("n_factors", "least", "error"), [(1, 1e-5, 0.1), (4, 1e-3, 0.2), (8, 1e-3, 0.2)]
)
def test_the_smallest_probability_that_is_promised(n_factors, least, error):
    nodes, weights = noise_nodes(
        [Noise("z", stats.norm())._distribution] * n_factors, 8192, smooth=False
    )
    directions = np.random.default_rng(0).normal(size=(n_factors, 100))
    scores = nodes @ directions / np.linalg.norm(directions, axis=0)
    found = weights @ (scores > stats.norm.isf(least))
    assert np.sqrt(np.mean((found / least - 1) ** 2)) < error


@pytest.mark.parametrize("probability", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize(("n_switches", "n_normal"), [(7, 3), (12, 0), (20, 5)])
def test_many_rare_events_keep_their_probabilities(probability, n_switches, n_normal):
    switch = Noise("s", levels=[0, 1], weights=[1 - probability, probability])._distribution
    nodes, weights = noise_nodes(
        [switch] * n_switches + [Noise("z", stats.norm())._distribution] * n_normal
    )
    np.testing.assert_allclose(weights @ nodes[:, :n_switches], probability, rtol=1e-6)
    count = nodes[:, :n_switches].sum(axis=1)
    assert np.sqrt(np.cov(count, aweights=weights, ddof=0)) == pytest.approx(
        stats.binom(n_switches, probability).std(), rel=0.02
    )


def test_rare_labels_among_many_keep_their_probabilities():
    masses = [0.9, 0.09, 0.009, 0.001]
    nodes, weights = noise_nodes(
        [Noise("s", levels=list("abcd"), weights=masses)._distribution] * 8
    )
    for column in nodes.T.astype(int):
        np.testing.assert_allclose(np.bincount(column, weights), masses, rtol=1e-6)


@pytest.mark.parametrize("n_others", [0, 4, 19])
@pytest.mark.parametrize("smooth", [True, False])
def test_an_outlier_among_many_rows_keeps_its_weight(smooth, n_others):
    a, b = np.random.default_rng(0).normal(size=(2, 20_000))
    a[0] = 100
    distributions = [
        Noise.from_samples({"a": a, "b": b})._distribution,
        *[Noise("z", stats.norm())._distribution] * n_others,
    ]
    nodes, weights = noise_nodes(distributions, 2048 if smooth else 8192, smooth=smooth)
    assert weights @ (nodes[:, 0] == 100) == pytest.approx(1 / 20_000, rel=0.1)
    assert weights @ (np.abs(nodes[:, 0]) > 2) == pytest.approx(np.mean(np.abs(a) > 2), rel=0.15)


@pytest.mark.parametrize(("n_long", "n_normal"), [(1, 3), (1, 7), (3, 0), (10, 0), (1, 99)])
def test_long_tails_among_others_keep_their_moments(n_long, n_normal):
    long, normal = (Noise("z", each)._distribution for each in (stats.lognorm(1), stats.norm()))
    nodes, weights = noise_nodes([long] * n_long + [normal] * n_normal)
    for power, tolerance in (2, 0.01), (4, 0.05):
        found = weights @ nodes[:, :n_long] ** power
        np.testing.assert_allclose(found, np.exp(power**2 / 2), rtol=tolerance)
    np.testing.assert_allclose(weights @ nodes[:, n_long:] ** 2, 1, rtol=0.01)
