import numpy as np
import pytest
from scipy.stats import rankdata

from skrobust import CrossArray, JitteredCrossArray
from skrobust.criteria import maxpro
from skrobust.designs import _jitter
from tests.helpers import MIXED_FACTORS


def slow_jitter(parents, radius, rng):
    """The paper's algorithm, written for reading. It draws the same random numbers."""
    n_runs, n_factors = parents.shape
    reach = radius / np.sqrt(n_factors)
    first = min(range(n_runs), key=lambda run: np.sum((parents[run] - 0.5) ** 2))
    designs = []
    for _ in range(_jitter._N_ORDERS):
        order = rng.permutation([run for run in range(n_runs) if run != first])
        draws = rng.random((n_runs, _jitter._N_CANDIDATES, n_factors))
        placed = {first: np.full(n_factors, 0.5)}
        for run in order:
            low, high = np.clip([parents[run] - reach, parents[run] + reach], 0, 1)
            placed[run] = slow_choice(low + (high - low) * draws[run], list(placed.values()))
        points = [placed[run] for run in range(n_runs)]
        designs.append((rankdata(points, axis=0) - 0.5) / n_runs)
    return min(designs, key=maxpro)


def slow_choice(candidates, earlier):
    def sequential_maxpro(point):
        return np.sum(1 / np.prod((point - np.array(earlier)) ** 2, axis=1))

    point = min(candidates, key=sequential_maxpro)
    for moved in list(np.eye(len(point), dtype=bool)) * _jitter._N_SWEEPS:
        point = min((np.where(moved, other, point) for other in candidates), key=sequential_maxpro)
    return point


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_jitter_equals_the_slow_version(seed):
    base = CrossArray(MIXED_FACTORS, n_runs=12, random_state=seed).fit()
    fast, slow = (
        jitter(base.cross_array_, base.fill_distance_, np.random.default_rng(seed))
        for jitter in (_jitter.jitter, slow_jitter)
    )
    np.testing.assert_allclose(fast, slow)


@pytest.mark.parametrize("n_runs", [20, 40, 90])
@pytest.mark.parametrize("seed", range(3))
def test_each_run_stays_near_its_parent(n_runs, seed):
    design = JitteredCrossArray(MIXED_FACTORS, n_runs=n_runs, random_state=seed)
    moves = design.fit_transform(None) - design.cross_array_
    assert np.linalg.norm(moves, axis=1).max() <= design.fill_distance_


def test_before_the_ranking_each_run_is_in_its_inscribed_cube(monkeypatch):
    monkeypatch.setattr(_jitter, "equal_levels", lambda points: points)
    design = JitteredCrossArray(MIXED_FACTORS, n_runs=40, random_state=0)
    points = design.fit_transform(None)
    at_centre = (points == 0.5).all(axis=1)
    assert at_centre.sum() == 1
    reach = np.abs(points - design.cross_array_)[~at_centre].max()
    assert 0.95 < reach / (design.fill_distance_ / np.sqrt(4)) <= 1


def test_jitter_projects_better_than_a_random_one():
    design = JitteredCrossArray(MIXED_FACTORS, n_runs=40, random_state=0)
    unit = design.fit_transform(None)
    moves = np.random.default_rng(0).uniform(-1, 1, (20, 40, 4)) * design.fill_distance_ / 2
    blind = (rankdata(design.cross_array_ + moves, axis=1) - 0.5) / 40
    assert maxpro(unit) < min(map(maxpro, blind))
