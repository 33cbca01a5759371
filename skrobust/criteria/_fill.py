"""The fill distance: the radius of the largest hole that a design leaves."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize
from scipy.spatial import KDTree
from scipy.stats import qmc

from .._tables import read_unit_cube
from .._typing import Floats

_N_STARTS = 256  # starts of the random local search; chosen by trial
_N_POLISHED = 12  # few, since each takes a call of SLSQP


def fill_distance(U: ArrayLike) -> float:
    """Return how far a point of the unit cube can be from every run; lower is better.

    Parameters
    ----------
    U : array-like of shape (n_runs, n_factors)
        A design in the unit cube.

    Returns
    -------
    float
        The Euclidean distance from the remotest point of the cube to its nearest run.

    Notes
    -----
    The remotest point is found by a deterministic search of the corners, faces and interior.
    The result is a distance that some point attains, so it is never too large. With many
    factors it can be slightly too small.

    The fill distance, or covering radius, is ``max over u of min over i of |u - x_i|``, for u in
    the cube and the runs x_i [1]_. A minimax design minimises it. The search takes the remotest of
    some Sobol points, improves them by random steps from a fixed seed, and polishes the best by
    sequential quadratic programming.

    References
    ----------
    .. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
       Experiments", section 3.

    Examples
    --------
    >>> from skrobust.criteria import fill_distance
    >>> round(fill_distance([[0.5, 0.5]]), 4)
    0.7071
    """
    runs = KDTree(read_unit_cube(U, what="U").to_numpy())
    starts = _remotest(runs, _candidates(runs.n, runs.m), _N_STARTS)
    peaks = _remotest(runs, _local_search(runs, starts), _N_POLISHED)
    polished = [_polish(runs, peak) for peak in peaks]
    return float(runs.query(np.vstack([peaks, *polished]))[0].max())


def _candidates(n_runs: int, n_factors: int) -> Floats:
    """Sample the interior, and also the faces and corners, where the remotest point often is."""
    exponent = max(12, int(np.log2(16 * n_runs)))
    interior = qmc.Sobol(n_factors, rng=0).random_base2(exponent)
    faces = np.clip(2 * interior - 0.5, 0, 1)
    return np.unique(np.vstack([interior, faces, np.round(interior)]), axis=0)


def _remotest(runs: KDTree, points: Floats, count: int) -> Floats:
    """Return up to `count` points that are far from the runs.

    They are the remotest `count / 2`, and the remotest point in each of that many Voronoi cells, so
    that not all lie in one hole.
    """
    distances, cells = runs.query(points)
    order = np.argsort(-distances, kind="stable")
    _, first_in_cell = np.unique(cells[order], return_index=True)
    chosen = np.union1d(np.arange(len(order))[: count // 2], np.sort(first_in_cell)[: count // 2])
    return points[order[chosen]]


def _local_search(runs: KDTree, points: Floats) -> Floats:
    """Move each point away from its nearest run, by random steps of shrinking size."""
    rng = np.random.default_rng(0)
    distances = runs.query(points)[0]
    for step in np.geomspace(0.5, 0.005, 60) * distances.max() / np.sqrt(runs.m):
        trials = np.clip(points + step * rng.standard_normal(points.shape), 0, 1)
        reached = runs.query(trials)[0]
        points = np.where((reached > distances)[:, None], trials, points)
        distances = np.maximum(reached, distances)
    return points


def _polish(runs: KDTree, start: Floats) -> Floats:
    """Find the peak near `start`: maximise t, with every nearby run at least t away."""
    distances, nearest = runs.query(start, k=range(1, min(runs.n, 6 * runs.m + 6) + 1))
    near = runs.data[nearest]
    clearance = {
        "type": "ineq",
        "fun": lambda v: ((v[:-1] - near) ** 2).sum(axis=1) - v[-1] ** 2,
        "jac": lambda v: 2 * np.column_stack([v[:-1] - near, np.full(len(near), -v[-1])]),
    }
    result = optimize.minimize(
        lambda v: -v[-1],
        np.append(start, distances[0]),
        jac=lambda v: np.append(np.zeros(runs.m), -1.0),
        bounds=[(0, 1)] * runs.m + [(0, None)],
        constraints=clearance,
        method="SLSQP",
        options={"ftol": 1e-12},
    )
    return np.clip(result.x[:-1], 0, 1)
