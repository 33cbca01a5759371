import itertools

import numpy as np
import pytest
from scipy.spatial import HalfspaceIntersection
from scipy.spatial.distance import pdist

from skrobust import Control
from skrobust.criteria import fill_distance, imse, maxpro, min_distance
from tests.helpers import centred_levels


def exact_fill_distance(points):
    """The remotest point is a vertex of some run's cell, clipped to the cube."""
    width = points.shape[1]
    walls = np.block(
        [[-np.eye(width), np.zeros((width, 1))], [np.eye(width), -np.ones((width, 1))]]
    )
    radii = []
    for row, point in enumerate(points):
        others = np.delete(points, row, axis=0)
        planes = np.column_stack([2 * (others - point), point @ point - (others**2).sum(axis=1)])
        vertices = HalfspaceIntersection(np.vstack([planes, walls]), point).intersections
        radii.append(np.linalg.norm(vertices - point, axis=1).max())
    return max(radii)


def test_spacing_criteria_match_their_definitions():
    points = np.random.default_rng(0).random((9, 3))
    gaps = np.array([a - b for a, b in itertools.combinations(points, 2)])
    assert maxpro(points) == pytest.approx(np.mean(1 / np.prod(gaps**2, axis=1)) ** (1 / 3))
    assert min_distance(points) == pytest.approx(np.linalg.norm(gaps, axis=1).min())


def test_maxpro_is_infinite_for_a_shared_level():
    assert maxpro([[0.1, 0.5], [0.9, 0.5]]) == np.inf


def test_maxpro_does_not_overflow_with_many_factors():
    assert maxpro([[0.5] * 300, [0.51] * 300]) == pytest.approx(1e4)


@pytest.mark.parametrize("shape", [(4, 2), (30, 2), (7, 3), (9, 4), (11, 5), (13, 6)])
@pytest.mark.parametrize("seed", range(3))
def test_fill_distance_matches_the_voronoi_vertices(shape, seed):
    points = np.random.default_rng(seed).random(shape)
    assert fill_distance(points) == pytest.approx(exact_fill_distance(points), rel=1e-6)


def test_fill_distance_on_a_line():
    assert fill_distance(centred_levels(5)[:, None]) == pytest.approx(0.1)
    assert fill_distance([[0], [0.2], [1]]) == pytest.approx(0.4)


@pytest.mark.parametrize("criterion", [maxpro, min_distance, fill_distance])
def test_criteria_insist_on_the_unit_cube(criterion):
    with pytest.raises(ValueError, match="outside the unit cube in row 1"):
        criterion([[0.5, 0.5], [0.2, 7]])


@pytest.mark.slow
def test_criteria_in_blocks_equal_those_over_all_pairs():
    U = np.random.default_rng(0).random((2500, 3))  # six blocks
    products = np.prod([pdist(column[:, None]) ** 2 for column in U.T], axis=0)
    assert maxpro(U) == pytest.approx(np.mean(1 / products) ** (1 / 3))
    assert min_distance(U) == pytest.approx(pdist(U).min())
    U[-1, 0] = U[-2, 0]
    assert maxpro(U) == np.inf


def test_a_huge_design_is_refused_without_filling_the_memory():
    U = np.linspace(0, 1, 200_001)[:, None]
    for criterion in (maxpro, min_distance):
        with pytest.raises(ValueError, match=r"U has 200,001 runs.*Judge a sample"):
            criterion(U)
    with pytest.raises(ValueError, match=r"X has 200,001 runs.*Judge a sample"):
        imse(U, [Control("x", 0, 1)], theta=10)
