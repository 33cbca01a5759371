import itertools

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from skrobust import MaximinLHD, MaxProLHD
from skrobust.criteria import maxpro, min_distance
from skrobust.designs._anneal import pair_terms, try_swaps
from tests.helpers import centred_levels, is_latin, unit_controls


def hypercube(kind, n_runs, n_factors):
    return kind(unit_controls(n_factors), n_runs=n_runs, random_state=0).fit_transform(None)


@pytest.mark.slow
def test_small_hypercubes_are_the_best_of_all():
    levels = centred_levels(6)
    every = [np.column_stack([levels, other]) for other in itertools.permutations(levels)]
    assert maxpro(hypercube(MaxProLHD, 6, 2)) == pytest.approx(min(map(maxpro, every)))
    assert min_distance(hypercube(MaximinLHD, 6, 2)) == pytest.approx(max(map(min_distance, every)))


def test_quality_reaches_that_of_the_r_packages():
    assert maxpro(hypercube(MaxProLHD, 20, 4)) < 19.8
    assert min_distance(hypercube(MaximinLHD, 13, 6)) > 0.8838


@pytest.mark.parametrize("kind", [MaximinLHD, MaxProLHD])
@pytest.mark.parametrize("shape", [(2, 3), (5, 1), (6, 150)])
def test_odd_shapes(kind, shape):
    unit = hypercube(kind, *shape)
    assert unit.shape == shape
    assert is_latin(unit)


def test_a_given_start_is_improved():
    diagonal = np.tile(centred_levels(12)[:, None], 3)
    improved = MaxProLHD(unit_controls(3), random_state=0).fit_transform(diagonal)
    assert is_latin(improved)
    assert maxpro(improved) < maxpro(diagonal) / 2


@pytest.mark.parametrize("maximin", [False, True])
def test_the_running_total_equals_a_fresh_sum(maximin):
    rng = np.random.default_rng(0)
    levels = np.array([rng.permutation(12) for _ in range(3)], dtype=float)
    lower = rng.integers(11, size=2000)
    swaps = np.column_stack([rng.integers(3, size=2000), lower, lower + 1])
    terms = pair_terms(levels, maximin)
    total = try_swaps(levels, levels.argsort(axis=1), swaps, np.full(2000, 0.05), *terms)
    squares = pdist(levels.T, "sqeuclidean")
    if maximin:
        expected = ((squares.mean() / squares) ** 16).sum()
    else:
        expected = pdist(levels.T, lambda a, b: np.prod(4.5 * (a - b) / 12) ** -2).sum()
    assert total == pytest.approx(expected, rel=1e-6)
