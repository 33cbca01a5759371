"""The measures over which design criteria integrate, one for each factor, in coded units.

With the Gaussian correlation ``k(u, x) = exp(-sum(theta (u - x)^2))``, the kernel integrals of a
measure P are the matrix::

    A[i, j] = integral of k(u, x_i) k(u, x_j) dP(u)

over the runs x_i. They give the integrated mean squared error as 1 - tr(R^-1 A) [1]_. Their
derivatives are taken in x_i, and form one matrix for each of the factor's columns.

Exponents are capped at 200, to keep clear of subnormal numbers, which are slow.

References
----------
.. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
   Experiments", section 5.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from .._typing import Floats

_N_GRID = 2048  # points of a fine table, far more than a design has levels
_MOST_INTEGRAL_NODES = 513  # roughly, of a grid; a search sums over them at every step
# A grid is thinned further if its gaps stay this small beside the correlation's range.
_THINNING, _FINE_GAP = 4, 0.25
_REACH = 8.0  # standard deviations, beyond which lies a probability of about 1e-15


class Measure(ABC):
    """A probability measure over one factor's columns."""

    width: int

    @abstractmethod
    def kernel_integrals(self, runs: Floats, theta: Floats) -> tuple[Floats, Floats]:
        """Return the matrix A, and its derivatives, of shape (width, n_runs, n_runs)."""

    @abstractmethod
    def tabulated(self) -> "Table":
        """Return a fine table of the measure."""

    def sample(self, unit: Floats, tempering: float) -> tuple[Floats, Floats]:
        """Map points of the unit cube to an importance sample, with unnormalised weights.

        A point of the table with mass p is drawn with probability proportional to p^t, for t the
        `tempering`, and gets the weight p^(1 - t). A t below 1 reaches farther into the tails,
        where the error of a smooth model is concentrated.
        """
        table = self.tabulated()
        proposal = table.masses**tempering
        rows = np.searchsorted(np.cumsum(proposal)[:-1] / proposal.sum(), unit[:, 0])
        return table.points[rows], table.masses[rows] ** (1 - tempering)


class Table(Measure):
    """Weighted points. If `is_grid`, they lie on a smooth grid that can be thinned."""

    def __init__(self, points: Floats, masses: Floats, is_grid: bool = False) -> None:
        self.points, self.masses = points[masses > 0], masses[masses > 0] / masses.sum()
        self.width = points.shape[1]
        self._stride = max(1, round(len(masses) / _MOST_INTEGRAL_NODES)) if is_grid else 1
        self._widest_gap = np.abs(np.diff(self.points[:: self._stride, 0])).max(initial=0)
        self._can_thin = is_grid and len(self.masses) >= _MOST_INTEGRAL_NODES

    def kernel_integrals(self, runs: Floats, theta: Floats) -> tuple[Floats, Floats]:
        """Return A and its derivatives, as weighted sums over the points."""
        is_smooth = self._can_thin and _THINNING * self._widest_gap * np.sqrt(theta[0]) < _FINE_GAP
        stride = self._stride * (_THINNING if is_smooth else 1)
        points, masses = self.points[::stride], self.masses[::stride]
        squares = cdist(runs * np.sqrt(theta), points * np.sqrt(theta), "sqeuclidean")
        roots = np.exp(-np.minimum(squares, 200.0)) * np.sqrt(masses / masses.sum())
        gaps = points.T[:, None, :] - runs.T[:, :, None]
        return roots @ roots.T, 2 * theta[:, None, None] * ((gaps * roots) @ roots.T)

    def tabulated(self) -> "Table":
        """Return this table."""
        return self


@dataclass
class UniformPlusNormal(Measure):
    """A uniform setting in [0, 1] plus a normal error, whose deviation may be zero."""

    deviation: float = 0.0
    width = 1

    def kernel_integrals(self, runs: Floats, theta: Floats) -> tuple[Floats, Floats]:
        """Return A and its derivatives in closed form.

        With ``c = sqrt(theta / (1 + 4 theta deviation^2))`` and ``s = x_i + x_j``::

            A[i, j] = sqrt(pi / (2 theta)) exp(-theta (x_i - x_j)^2 / 2) (Phi(c (2 - s)) - Phi(-c
            s))

        The paper has 2 in place of 4, because it squares the error's density, which halves the
        variance. Here `deviation` has been adjusted for that already.
        """
        rate = max(theta[0], 1e-12)
        gaps, sums = runs - runs.T, runs + runs.T
        steepness = np.sqrt(rate / (1 + 4 * rate * self.deviation**2))
        upper, lower = steepness * (2 - sums), -steepness * sums
        common = np.sqrt(np.pi / (2 * rate)) * np.exp(-np.minimum(rate / 2 * gaps**2, 200.0))
        integral = common * (special.erf(upper / np.sqrt(2)) - special.erf(lower / np.sqrt(2))) / 2
        edges = (np.exp(-(lower**2) / 2) - np.exp(-(upper**2) / 2)) / np.sqrt(2 * np.pi)
        return integral, (common * steepness * edges - rate * gaps * integral)[None]

    def density(self, points: Floats) -> Floats:
        """Return the density at each point."""
        if self.deviation == 0:
            return (np.abs(points - 0.5) <= 0.5 + 1e-9).astype(float)
        inside = 0.5 - np.abs(points - 0.5)
        return special.ndtr(inside / self.deviation) - special.ndtr((inside - 1) / self.deviation)

    def tabulated(self) -> Table:
        """Return a fine table of the measure."""
        points = 0.5 + (1 + 2 * _REACH * self.deviation) * (midpoints(_N_GRID) - 0.5)
        return Table(points[:, None], self.density(points))


class Gaussian(Measure):
    """A normal distribution about the centre of the cube."""

    def __init__(self, covariance: Floats) -> None:
        self.covariance, self.width = covariance, len(covariance)

    def kernel_integrals(self, runs: Floats, theta: Floats) -> tuple[Floats, Floats]:
        """Return A and its derivatives in closed form.

        Let T = diag(theta), S be the covariance, d = x_i - x_j and m = (x_i + x_j) / 2 - 1/2::

            A[i, j] = exp(-d' T d / 2 - 2 m' (I + 4 T S)^-1 T m) / sqrt(det(I + 4 T S))
        """
        # k(u, a) k(u, b) is a Gaussian bump in u about (a + b) / 2, whose mean is in closed form.
        inflation = np.eye(self.width) + 4 * theta[:, None] * self.covariance
        gaps, middles = runs[:, None] - runs, (runs[:, None] + runs) / 2 - 0.5
        scaled_middles = middles @ np.linalg.solve(inflation, np.diag(2 * theta))
        exponent = (gaps**2) @ theta / 2 + (scaled_middles * middles).sum(axis=2)
        integral = np.exp(-np.minimum(exponent, 200.0)) / np.sqrt(np.linalg.det(inflation))
        return integral, -integral * np.moveaxis(gaps * theta + scaled_middles, 2, 0)

    def sample(self, unit: Floats, tempering: float) -> tuple[Floats, Floats]:
        """Draw from the normal with covariance / `tempering`, with importance weights."""
        scores = special.ndtri(unit) / np.sqrt(tempering)
        weights = np.exp(-(1 - tempering) * (scores**2).sum(axis=1) / 2)
        return 0.5 + scores @ np.linalg.cholesky(self.covariance).T, weights

    def tabulated(self) -> Table:
        """Return a fine table of the measure."""
        return Table(*self.sample(sobol_points(self.width, 4 * _N_GRID), 0.5))


class Drawn(Table):
    """A measure without closed forms, which is known by the function that `sample` calls."""

    def __init__(self, draw: Callable[[Floats, float], tuple[Floats, Floats]], width: int) -> None:
        self._draw = draw
        # Tempering spreads the weights unevenly, which many columns cannot afford.
        super().__init__(*draw(sobol_points(width, _N_GRID), 1 - 1 / width))

    def sample(self, unit: Floats, tempering: float) -> tuple[Floats, Floats]:
        """Map points of the unit cube to an importance sample, with unnormalised weights."""
        return self._draw(unit, tempering)


def midpoints(count: int) -> Floats:
    """Return the levels (i - 0.5) / count."""
    return (np.arange(count) + 0.5) / count


def sobol_points(width: int, count: int) -> Floats:
    """Return `count` scrambled Sobol points, a power of two, on the levels (i - 0.5) / count."""
    # A fixed scramble, so that results carry no sampling noise from one call to the next.
    return (np.floor(qmc.Sobol(width, rng=0).random(count) * count) + 0.5) / count


def orthogonal_points(n_axes: int, count: int) -> Floats:
    """Return a Latin hypercube of about `count` points, in which any two axes fill a grid evenly.

    For a prime q, its q^3 rows are the vectors modulo q. A column holds their products with one
    more, of which none is a multiple of another's. That is an orthogonal array of strength 2, with
    room for q^2 + q + 1 columns. Each of its levels is then spread over its stratum [1]_.

    Sobol points are less even in the pairs of many axes, on which the variance of a sum rests.

    References
    ----------
    .. [1] Tang (1993), Orthogonal array-based Latin hypercubes, Journal of the American Statistical
       Association 88; as described in scipy's ``qmc.LatinHypercube``, which has only q^2 rows.
    """
    roomy = (q for q in itertools.count(2) if q**2 + q + 1 >= n_axes and q**3 >= 0.8 * count)
    prime = next(q for q in roomy if all(q % each for each in range(2, q)))
    rows, rng = np.indices([prime] * 3).reshape(3, -1).T, np.random.default_rng(0)
    leads = rows[np.arange(len(rows)), (rows > 0).argmax(axis=1)]
    levels = rows @ rng.permutation(rows[leads == 1])[:n_axes].T % prime
    names = rng.permuted(np.tile(np.arange(prime), (n_axes, 1)), axis=1)  # so no axis is special
    places = names[np.arange(n_axes), levels] + rng.random(levels.shape)
    return midpoints(len(rows))[places.argsort(axis=0).argsort(axis=0)][rng.permutation(len(rows))]
