"""The nodes and weights that an objective is given, against the noise's own moments and masses."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skrobust import Control, Noise
from skrobust.objectives import Objective
from skrobust.problems import Problem


def rule_of(noises, smooth=True):
    """Return the nodes and the weights on which a user's objective is evaluated."""
    tables, rules = [], []

    def row_number(run):
        first = sum(map(len, tables))
        tables.append(pd.DataFrame(run).drop(columns="x"))
        return first + np.arange(len(tables[-1]), dtype=float)

    class Spy(Objective):
        def reduce(self, responses, weights):
            rules.append((responses[0].astype(int), weights))
            return responses @ weights

    Spy.smooth = smooth
    Problem("", [Control("x", 0, 1), *noises], row_number, Spy(), 10).evaluate({"x": 0.5})
    rows, weights = rules[-1]
    return pd.concat(tables).to_numpy()[rows], weights


def several(count, dist=None, name="z", **options):
    return [Noise(f"{name}{i}", dist, **options) for i in range(count)]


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
    nodes, weights = rule_of(several(n_factors, dist))
    assert weights.sum() == pytest.approx(1)
    np.testing.assert_allclose(weights @ nodes, dist.mean(), atol=0.005 * dist.std())
    covariance = np.atleast_2d(np.cov(nodes.T, aweights=weights, ddof=0))
    np.testing.assert_allclose(covariance / dist.var(), np.eye(n_factors), atol=0.01)


@pytest.mark.parametrize("n_factors", [1, 3, 4, 5, 8, 12])
def test_variance_of_a_curved_response(n_factors):
    nodes, weights = rule_of(several(n_factors, stats.norm()))
    response = (nodes + nodes**2 / 4).sum(axis=1)
    variance = np.cov(response, aweights=weights, ddof=0)
    assert variance == pytest.approx(n_factors * (1 + 2 / 16), rel=0.01)


def test_a_few_atoms_are_summed_exactly():
    nodes, weights = rule_of([Noise("z", stats.binom(3, 0.5))])
    np.testing.assert_array_equal(nodes[:, 0], [0, 1, 2, 3])
    np.testing.assert_allclose(weights, np.array([1, 3, 3, 1]) / 8)


@pytest.mark.parametrize("n_normals", [0, 1, 6])
def test_discrete_noise_is_summed_exactly_beside_any_other(n_normals):
    first, last = Noise("a", levels=[5, 1, 2], weights=[1, 2, 7]), Noise("b", stats.binom(2, 0.1))
    nodes, weights = rule_of([first, *several(n_normals, stats.norm(3, 2)), last])
    table = pd.Series(weights).groupby([nodes[:, 0], nodes[:, -1]]).sum()
    np.testing.assert_allclose(table, np.outer([0.2, 0.7, 0.1], [0.81, 0.18, 0.01]).ravel())
    np.testing.assert_allclose(weights @ nodes[:, 1:-1], [3] * n_normals)


@pytest.mark.parametrize(
    ("n_factors", "least", "error"), [(1, 1e-5, 0.1), (4, 1e-3, 0.2), (8, 1e-3, 0.2)]
)
def test_the_smallest_probability_that_is_promised(n_factors, least, error):
    nodes, weights = rule_of(several(n_factors, stats.norm()), smooth=False)
    directions = np.random.default_rng(0).normal(size=(n_factors, 100))
    scores = nodes @ directions / np.linalg.norm(directions, axis=0)
    found = weights @ (scores > stats.norm.isf(least))
    assert np.sqrt(np.mean((found / least - 1) ** 2)) < error


@pytest.mark.slow
@pytest.mark.parametrize("probability", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize(("n_switches", "n_normal"), [(7, 3), (12, 0), (20, 5)])
def test_many_rare_events_keep_their_probabilities(probability, n_switches, n_normal):
    switches = several(n_switches, name="s", levels=[0, 1], weights=[1 - probability, probability])
    nodes, weights = rule_of(switches + several(n_normal, stats.norm()))
    np.testing.assert_allclose(weights @ nodes[:, :n_switches], probability, rtol=1e-6)
    count = nodes[:, :n_switches].sum(axis=1)
    assert np.sqrt(np.cov(count, aweights=weights, ddof=0)) == pytest.approx(
        stats.binom(n_switches, probability).std(), rel=0.02
    )


def test_rare_labels_among_many_keep_their_probabilities():
    masses = [0.9, 0.09, 0.009, 0.001]
    nodes, weights = rule_of(several(8, levels=list("abcd"), weights=masses))
    for column in nodes.T:
        np.testing.assert_allclose(pd.Series(weights).groupby(column).sum(), masses, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("n_others", [0, 4, 19])
@pytest.mark.parametrize("smooth", [True, False])
def test_an_outlier_among_many_rows_keeps_its_weight(smooth, n_others):
    a, b = np.random.default_rng(0).normal(size=(2, 20_000))
    a[0] = 100
    noises = [Noise.from_samples({"a": a, "b": b}), *several(n_others, stats.norm())]
    nodes, weights = rule_of(noises, smooth)
    assert weights @ (nodes[:, 0] == 100) == pytest.approx(1 / 20_000, rel=0.1)
    assert weights @ (np.abs(nodes[:, 0]) > 2) == pytest.approx(np.mean(np.abs(a) > 2), rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(("n_long", "n_normal"), [(1, 3), (1, 7), (3, 0), (10, 0), (1, 99)])
def test_long_tails_among_others_keep_their_moments(n_long, n_normal):
    long = several(n_long, stats.lognorm(1), "long")
    nodes, weights = rule_of(long + several(n_normal, stats.norm()))
    for power, tolerance in (2, 0.01), (4, 0.05):
        found = weights @ nodes[:, :n_long] ** power
        np.testing.assert_allclose(found, np.exp(power**2 / 2), rtol=tolerance)
    np.testing.assert_allclose(weights @ nodes[:, n_long:] ** 2, 1, rtol=0.01)
