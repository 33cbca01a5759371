"""Cross arrays: every control setting meets every noise condition."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from .._arguments import check_run_count
from .._typing import Floats, Seed
from ..criteria import fill_distance
from ..criteria._spacing import Gaps
from ..factors import AnyFactor
from ..factors._distribution import PLAIN, Warp
from ..factors._region import Predicate, Region
from ..factors._space import FactorSpace
from ._anneal import reach_ends
from ._base import SpaceFillingDesign
from ._blends import runs_with_blends, with_blends
from ._filling import anywhere_in, balanced_hypercube, into_region
from ._jitter import jitter, jitter_within
from ._sizes import array_sizes
from ._transform import NoiseTransform

_ARRAYS = {
    "control": "Control without an error",
    "internal": "Control with an error",
    "noise": "Noise",
}

_N_PAIRINGS = 200  # random orders that are tried; each costs one matrix of distances


class _Crossing(SpaceFillingDesign):
    def __init__(
        self,
        factors: Sequence[AnyFactor],
        *,
        n_runs: int | None = None,
        n_control_runs: int | None = None,
        n_noise_runs: int | None = None,
        n_internal_runs: int | None = None,
        noise_transform: Any = "double",
        feasible: Predicate | None = None,
        random_state: Seed = None,
    ) -> None:
        self.factors = factors
        self.n_runs = n_runs
        self.n_control_runs = n_control_runs
        self.n_noise_runs = n_noise_runs
        self.n_internal_runs = n_internal_runs
        self.noise_transform = noise_transform
        self.feasible = feasible
        self.random_state = random_state

    def _columns_by_array(self) -> dict[str, np.ndarray]:
        """Return the columns of each array that has any, from the slowest to the fastest."""
        space = self._space
        if not space.can_be_crossed:
            raise ValueError(
                f"A cross array needs a Control and a Noise, but {space.names} hold no "
                f"{'Noise or internal error' if space.controls else 'Control'}. Add one, or use "
                "MaxProLHD."
            )
        masks = {
            "control": space.is_control & ~space.is_internal,
            "internal": space.is_internal,
            "noise": ~space.is_control,
        }
        return {array: np.flatnonzero(mask) for array, mask in masks.items() if mask.any()}

    def _input_names(self) -> list[str]:
        first, *_ = self._columns_by_array().values()
        return [self._space.names[column] for column in first]

    def _build(self, given: Floats | None, rng: np.random.Generator) -> tuple[Floats, dict]:
        columns = self._columns_by_array()
        sizes = self._sizes(columns, given)
        # From the noise array up, so that it is the same whether or not X is given.
        arrays = {}
        for array in reversed(columns):
            is_given = given is not None and array == next(iter(columns))
            arrays[array] = np.array(given) if is_given else self._array(array, sizes[array], rng)
        rows = np.indices(list(sizes.values())).reshape(len(sizes), -1)
        crossed = np.empty((rows.shape[1], len(self._space.names)))
        for array, row in zip(sizes, rows, strict=True):
            crossed[:, columns[array]] = arrays[array][row]
        # A point's nearest run joins its nearest row of each array.
        radius = math.hypot(*map(fill_distance, arrays.values()))
        if not self._region.is_whole:
            self._move_into_region(crossed, sizes.get("noise", 1), given is not None, rng)
            if len(columns.keys() - {"noise"}) == 1:
                first = next(iter(columns))
                arrays[first] = crossed[:: sizes.get("noise", 1), columns[first]]
        described = {f"{array}_array_": arrays.get(array, np.empty((1, 0))) for array in _ARRAYS}
        return crossed.copy(), described | {"cross_array_": crossed, "fill_distance_": radius}

    def _move_into_region(
        self, crossed: Floats, n_noise_runs: int, is_given: bool, rng: np.random.Generator
    ) -> None:
        """Replace the settings that are not allowed, each in all its runs."""
        is_control, region = self._space.is_control, self._region
        settings = crossed[::n_noise_runs, is_control]
        propose, refused = anywhere_in(region, len(settings), rng), ~region.allows(settings)
        if is_given and refused.any():
            raise ValueError(
                f"feasible does not allow {refused.sum()} of the settings in your array X, such "
                f"as {settings[refused][0].tolist()}. Leave those rows out, or pass no array."
            )
        gaps, everywhere = Gaps.of(self._space, is_control), is_control[is_control]
        settings = into_region(settings, everywhere, gaps, region, propose, maximin=True)
        crossed[:, is_control] = np.repeat(settings, n_noise_runs, axis=0)

    def _array(self, array: str, n_runs: int, rng: np.random.Generator) -> Floats:
        gaps = Gaps.of(self._space, self._columns_by_array()[array])
        unit = balanced_hypercube(n_runs, gaps, rng, maximin=True)
        if array != "noise":
            return reach_ends(unit, array == "internal")
        transformer = self._make_transformer()
        warp = transformer._warp_for_samples() if isinstance(transformer, NoiseTransform) else PLAIN
        is_noise = self._space.is_noise[~self._space.is_control]
        if is_noise.any():
            unit[:, is_noise] = with_support_points(unit[:, is_noise], self._space, warp, rng)
        return reach_ends(unit, self._space.is_condition[~self._space.is_control])

    def _sizes(self, columns: dict[str, np.ndarray], given: Floats | None) -> dict[str, int]:
        asked = {}
        for array in _ARRAYS:
            name = f"n_{array}_runs"
            size = check_run_count(getattr(self, name), name)
            if array in columns:
                asked[array] = size
            elif size:
                raise ValueError(f"{name}={size}, but there is no {_ARRAYS[array]}. Leave it None.")
        first = next(iter(asked))
        if given is not None:
            if asked[first] not in (None, len(given)):
                raise ValueError(
                    f"The {first} array X has {len(given)} runs, but "
                    f"n_{first}_runs={asked[first]}. Leave n_{first}_runs None."
                )
            asked[first] = len(given)
        levels = {array: self._space.n_listed[indexes] for array, indexes in columns.items()}
        return array_sizes(levels, asked, check_run_count(self.n_runs, "n_runs"))


class CrossArray(_Crossing):
    """Every row of a control array crossed with every row of a noise array.

    The arrays are maximin Latin hypercubes, unless you pass your own control array to
    `generate` or `fit`. Levels repeat, so for a simulator `JitteredCrossArray` is usually the
    better choice.

    Parameters
    ----------
    factors : list of factors
        The simulator's inputs, with a control, and noise that is external or internal.
        Controls with internal noise form a third array, whose levels reach their bounds.
    n_runs : int, default=None
        The most runs that you can afford. The design has the product of the arrays' sizes.
    n_control_runs, n_noise_runs, n_internal_runs : int, default=None
        The sizes of the arrays. One left None is chosen within `n_runs` or, without that, is
        ``max(2 * k + 1, 6)`` for k factors.
    noise_transform : {"double", "single", "hybrid"} or transformer, default="double"
        How `generate` maps the unit cube to your units. See `DoubleTransformNoise`.
    feasible : callable, default=None
        Takes a DataFrame of control settings, and returns True for each row that is allowed.
        The design then fills that region, and is no longer a Latin hypercube in the controls.
    random_state : int, Generator or RandomState, default=None
        An integer makes the design reproducible.

    Attributes
    ----------
    control_array_, noise_array_, internal_array_ : ndarray
        The arrays, in the unit cube. One without factors has a single empty row.
    cross_array_ : ndarray of shape (n_runs_, n_factors)
        The design in the unit cube. The noise rows vary fastest.
    fill_distance_ : float
        The fill distance of `cross_array_`.
    n_runs_ : int
        The number of runs.

    Notes
    -----
    A cross array estimates the effect of the noise at every control setting, and so the
    control-by-noise interactions [1]_. The run nearest to any point joins the nearest row of each
    array. So the squared fill distance is the sum of those of the arrays.

    References
    ----------
    .. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
       Experiments", sections 3 and 5.

    Examples
    --------
    >>> from scipy import stats
    >>> from skrobust import Control, CrossArray, Noise
    >>> factors = [Control("x", 10, 20), Noise("z", stats.norm(0, 1))]
    >>> X = CrossArray(factors, n_noise_runs=3, random_state=0).generate([[0], [1]])
    >>> X["x"].tolist()
    [10.0, 10.0, 10.0, 20.0, 20.0, 20.0]
    """

    def _array(self, array: str, n_runs: int, rng: np.random.Generator) -> Floats:
        unit, space = super()._array(array, n_runs, rng), self._space
        if array != "control":
            return unit
        own = FactorSpace([each for each in space.set_factors if each not in space.internals])
        return with_blends(unit, Region(own), rng)


class JitteredCrossArray(_Crossing):
    """A cross array whose runs are moved a little, so that no level repeats.

    This is the design of [1]_. It keeps a cross array's view of the control-by-noise
    interactions, and it is a Latin hypercube. Pass an array to `generate` or `fit` to use it
    as the control array. The runs follow its rows, whose order changes nothing else.

    Parameters
    ----------
    factors : list of factors
        The simulator's inputs, with a control, and noise that is external or internal.
        Controls with internal noise form a third array, whose levels reach their bounds.
    n_runs : int, default=None
        The most runs that you can afford. The design has the product of the arrays' sizes.
    n_control_runs, n_noise_runs, n_internal_runs : int, default=None
        The sizes of the arrays. One left None is chosen within `n_runs` or, without that, is
        ``max(2 * k + 1, 6)`` for k factors.
    noise_transform : {"double", "single", "hybrid"} or transformer, default="double"
        How `generate` maps the unit cube to your units. See `DoubleTransformNoise`.
    feasible : callable, default=None
        Takes a DataFrame of control settings, and returns True for each row that is allowed.
        The design then fills that region, and is no longer a Latin hypercube in the controls.
    random_state : int, Generator or RandomState, default=None
        An integer makes the design reproducible.

    Attributes
    ----------
    control_array_, noise_array_, internal_array_ : ndarray
        The arrays, in the unit cube. One without factors has a single empty row.
    cross_array_ : ndarray of shape (n_runs_, n_factors)
        Each run's parent in the unit cube, row for row with the design.
    fill_distance_ : float
        The fill distance of `cross_array_`, which sets the reach of the jitter.
    n_runs_ : int
        The number of runs.

    Notes
    -----
    In d factors, each run may move by up to ``fill_distance_ / sqrt(d)`` in each. The run nearest
    the centre goes to the centre. The others follow in random order, each to the point u that
    minimises ``sum_j 1 / prod_l (u_l - x_jl)**2`` over the runs x_j placed so far. Each column is
    then replaced by equally spaced levels. The best of several orders, by
    `skrobust.criteria.maxpro`, is kept.

    References
    ----------
    .. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
       Experiments", sections 3 and 5.

    Examples
    --------
    >>> from scipy import stats
    >>> from skrobust import Control, JitteredCrossArray, Noise
    >>> factors = [Control("x", 10, 20), Noise("z", stats.norm(0, 1))]
    >>> design = JitteredCrossArray(factors, n_runs=50, random_state=0)
    >>> design.generate().nunique().tolist()
    [49, 49]
    >>> len(design.control_array_), len(design.noise_array_)
    (7, 7)
    """

    def _build(self, given: Floats | None, rng: np.random.Generator) -> tuple[Floats, dict]:
        crossed, described = super()._build(given, rng)
        space, radius, region = self._space, described["fill_distance_"], self._region
        # The jitter draws by row number, so it takes a user's rows sorted, however they came.
        order = np.arange(len(crossed))
        if given is not None:
            order = order.reshape(len(given), -1)[np.lexsort(given.T[::-1])].ravel()
        parents = crossed[order]
        if region.is_whole:
            unit = reach_ends(jitter(parents, radius, rng, Gaps.of(space)), space.is_internal)
        else:
            unit = jitter_within(region, parents, radius, rng)
        return runs_with_blends(unit, region, rng)[order.argsort()], described


def with_support_points(
    unit: Floats, space: FactorSpace, warp: Warp, rng: np.random.Generator
) -> Floats:
    """Put support points in the columns of a noise array that belong to sampled noise.

    The array is in the unit cube, so they are stored as the levels that `warp` maps back to them.

    As [1]_ suggests for dependent noise that is not normal, the runs are support points of the
    data.

    References
    ----------
    .. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
       Experiments", section 4.1.
    """
    distributions = [distribution for distribution, _ in space.noise_blocks()]
    ends = np.cumsum([each.width for each in distributions])
    blocks = np.hsplit(unit, ends[:-1])
    for position, distribution in enumerate(distributions):
        points = distribution.support_points(len(unit), rng)
        if points is not None:
            others = np.hstack([unit[:, :0], *blocks[:position], *blocks[position + 1 :]])
            blocks[position] = _paired(distribution.to_unit(points, warp), others, rng)
    return np.hstack(blocks)


def _paired(levels: Floats, others: Floats, rng: np.random.Generator) -> Floats:
    """Return the random order of `levels` that, beside `others`, is best by maximin distance."""
    orders = (rng.permutation(levels) for _ in range(_N_PAIRINGS))
    return max(orders, key=lambda rows: pdist(np.hstack([rows, others])).min())
