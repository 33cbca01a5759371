"""The hybrid transform: levels from the optimal design for one noise factor."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._typing import Floats
from ..criteria._integrated import IntegratedError
from ..criteria._optimum import most_efficient_design, spread_starts
from ..criteria._theta import read_thetas
from ..factors import Control, Mixture, Noise
from ..factors._distribution import Distribution
from ..factors._measures import midpoints
from ..factors._space import FactorSpace
from ..factors._warp import DOUBLE, Warp
from ._transform import NoiseTransform

_MOST_SOLVED = 100  # levels; it bounds the time, and further levels are interpolated
_MOST_SOLVED_SLOWLY = 20  # up to this many levels, double-double arithmetic is affordable
_FARTHEST_SCORE = 7.0  # a tail probability of 1e-12; it stands for a bound of the support


class HybridTransformNoise(NoiseTransform):
    """Map a design from the unit cube to your units, with optimal levels for each noise factor.

    The n centred levels of a noise column go to the n runs that minimise
    `skrobust.criteria.irmse` for that factor alone. Other levels are interpolated.

    Parameters
    ----------
    factors : list of Control, Mixture and Noise, default=None
        The factors of the columns. Named columns are matched by name, others by position. If
        None, every column is normal noise with mean 1/2 and standard deviation 1/6.
    theta : float, list or dict, default=30
        The correlation parameter, in coded units. Too large a value costs less than too small a
        one. A list asks for the best worst efficiency over its values. A dict gives a value for
        each noise column, by name.

    Attributes
    ----------
    factors_ : list of Control, Mixture and Noise
        The factors in use.
    n_solved_ : dict
        For each optimised column, the size of its optimal design. That is the number of distinct
        levels seen in `fit`, or fewer: at most 100, and as many as double precision can resolve.
    n_features_in_ : int
        The number of factors.
    feature_names_in_ : ndarray of str
        The factors' names, if the columns given to `fit` had names.

    Notes
    -----
    Correlated normal noise gets optimal levels before it is correlated. Discrete and sampled
    noise have no density to optimise for, and get the double transform.

    This is the hybrid design of [1]_: the level ``(i - 0.5) / n`` goes to the i-th smallest run of
    the optimal design. Between those levels we interpolate linearly, on the scale of normal scores.

    References
    ----------
    .. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
       Experiments", section 4.2.

    Examples
    --------
    >>> import numpy as np
    >>> from skrobust import HybridTransformNoise
    >>> levels = (np.arange(10).reshape(-1, 1) + 0.5) / 10
    >>> HybridTransformNoise(theta=10).fit_transform(levels)[:5, 0].round(2)
    array([0.03, 0.15, 0.26, 0.36, 0.45])
    """

    def __init__(
        self, factors: Sequence[Control | Mixture | Noise] | None = None, *, theta: Any = 30
    ) -> None:
        self.factors = factors
        self.theta = theta

    def _fit_warps(self, space: FactorSpace, unit: pd.DataFrame) -> list[Warp]:
        names = space.noise_names or ["noise"]
        is_flat = np.ndim(self.theta) == 1 and not isinstance(self.theta, pd.Series)
        theta = [[each] for each in self.theta] if is_flat else self.theta
        thetas = pd.DataFrame(read_thetas(theta, names), columns=names)
        self.n_solved_: dict[str, int] = {}
        by_first_column = {
            columns[0]: self._fit_warp(distribution, unit[columns], thetas)
            for distribution, columns in space.noise_blocks()
        }
        # A control ignores its warp.
        return [
            by_first_column.get(space.names[block.start], DOUBLE) for _, block in space.blocks()
        ]

    def _fit_warp(self, joint: Distribution, unit: pd.DataFrame, thetas: pd.DataFrame) -> Warp:
        distribution = joint.optimal_axes()
        if distribution is None:
            return DOUBLE
        columns = []
        for name in unit:
            n_levels = max(unit[name].nunique(), 2)
            columns.append(_optimal_scores(distribution, n_levels, tuple(thetas[name])))
            self.n_solved_[name] = len(columns[-1])
        return _InterpolatedWarp(columns)


class _InterpolatedWarp:
    """Maps each column's centred levels to given scores, interpolating linearly in Phi^-1(u)."""

    def __init__(self, columns: list[Floats]) -> None:
        self._knots = [(special.ndtri(midpoints(len(scores))), scores) for scores in columns]

    def to_scores(self, unit: Floats) -> Floats:
        pairs = zip(special.ndtri(unit).T, self._knots, strict=True)
        return np.column_stack([_interpolate(column, *knots) for column, knots in pairs])

    def to_unit(self, scores: Floats) -> Floats:
        pairs = zip(scores.T, self._knots, strict=True)
        plain = [_interpolate(column, *knots[::-1]) for column, knots in pairs]
        return special.ndtr(np.column_stack(plain))


def _interpolate(values: Floats, before: Floats, after: Floats) -> Floats:
    # Beyond the knots the slope is 1, so that further levels thin out as the noise itself does.
    return values + np.interp(values, before, after - before)


@lru_cache(maxsize=64)
def _optimal_scores(distribution: Distribution, n_levels: int, thetas: tuple[float, ...]) -> Floats:
    """Return the normal scores of the optimal design, at this size or the largest solvable."""
    space = FactorSpace([Noise("z", distribution)])
    criteria = [IntegratedError(space, np.array([theta]), 1) for theta in thetas]

    def starts(size: int) -> list[Floats]:
        return spread_starts(space, [midpoints(size)[:, None]] * 2)

    def is_solvable(size: int) -> bool:
        double, double_double = criteria[np.argmin(thetas)].forms
        form = double_double if n_levels <= _MOST_SOLVED_SLOWLY else double
        return form(starts(size)[0]).is_resolved

    size = 2
    for step in (64, 32, 16, 8, 4, 2, 1):  # bisection: the criterion falls with the size
        if size + step <= min(n_levels, _MOST_SOLVED) and is_solvable(size + step):
            size += step
    runs, _ = most_efficient_design(criteria, starts(size))
    scores = np.sort(distribution.to_scores(space.decode(runs))[:, 0])
    # A run on a bound has an infinite score, and runs that coincide would have no inverse.
    return np.clip(scores, -_FARTHEST_SCORE, _FARTHEST_SCORE) + 1e-9 * (midpoints(size) - 0.5)
