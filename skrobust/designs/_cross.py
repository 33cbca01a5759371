"""Cross arrays: every control setting meets every noise condition."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arguments import check_run_count
from .._typing import Floats, Seed
from ..criteria import fill_distance
from ..factors import Control, Noise
from ._anneal import optimal_hypercube
from ._base import SpaceFillingDesign
from ._jitter import jitter
from ._sizes import array_sizes


class _Crossing(SpaceFillingDesign):
    def __init__(
        self,
        factors: Sequence[Control | Noise],
        *,
        n_runs: int | None = None,
        n_control_runs: int | None = None,
        n_noise_runs: int | None = None,
        noise_transform: Any = "double",
        random_state: Seed = None,
    ) -> None:
        self.factors = factors
        self.n_runs = n_runs
        self.n_control_runs = n_control_runs
        self.n_noise_runs = n_noise_runs
        self.noise_transform = noise_transform
        self.random_state = random_state

    def _input_names(self) -> list[str]:
        return self._space.control_names

    def _build(self, given: Floats | None, rng: np.random.Generator) -> tuple[Floats, dict]:
        space = self._space
        n_control_runs, n_noise_runs = self._sizes(given)
        noises = optimal_hypercube(n_noise_runs, len(space.noises), rng, maximin=True)
        controls = (
            optimal_hypercube(n_control_runs, len(space.controls), rng, maximin=True)
            if given is None
            else given.copy()
        )
        crossed = space.combine(controls, noises)
        return crossed.copy(), {
            "control_array_": controls,
            "noise_array_": noises,
            "cross_array_": crossed,
            # A point's nearest run pairs its nearest control row with its nearest noise row.
            "fill_distance_": float(np.hypot(fill_distance(controls), fill_distance(noises))),
        }

    def _sizes(self, given: Floats | None) -> tuple[int, int]:
        n_controls, n_noises = len(self._space.controls), len(self._space.noises)
        if not (n_controls and n_noises):
            raise ValueError(
                f"A cross array needs a Control and a Noise, but {self._space.names} hold no "
                f"{'Noise' if n_controls else 'Control'}. Add one, or use MaxProLHD."
            )
        n_runs, n_control_runs, n_noise_runs = (
            check_run_count(getattr(self, name), name)
            for name in ("n_runs", "n_control_runs", "n_noise_runs")
        )
        if given is not None:
            if n_control_runs not in (None, len(given)):
                raise ValueError(
                    f"The control array X has {len(given)} runs, but "
                    f"n_control_runs={n_control_runs}. Leave n_control_runs None."
                )
            n_control_runs = len(given)
        return array_sizes(n_controls, n_noises, n_runs, n_control_runs, n_noise_runs)


class CrossArray(_Crossing):
    """Every row of a control array crossed with every row of a noise array.

    Both arrays are maximin Latin hypercubes, unless you pass your own control array to
    `generate` or `fit`. Levels repeat, so for a simulator `JitteredCrossArray` is usually the
    better choice.

    Parameters
    ----------
    factors : list of Control and Noise
        The simulator's inputs, with at least one of each kind.
    n_runs : int, default=None
        The most runs that you can afford. The design has the product of the two sizes.
    n_control_runs, n_noise_runs : int, default=None
        The sizes of the arrays. One left None is chosen within `n_runs` or, without that, is
        ``max(2 * k + 1, 6)`` for k factors.
    noise_transform : {"double", "single"} or transformer, default="double"
        How `generate` maps the unit cube to your units. See `DoubleTransformNoise`.
    random_state : int, Generator or RandomState, default=None
        An integer makes the design reproducible.

    Attributes
    ----------
    control_array_, noise_array_ : ndarray
        The two arrays, in the unit cube.
    cross_array_ : ndarray of shape (n_runs_, n_factors)
        The design in the unit cube. The noise rows vary fastest.
    fill_distance_ : float
        The fill distance of `cross_array_`.
    n_runs_ : int
        The number of runs.

    Examples
    --------
    >>> from scipy import stats
    >>> from skrobust import Control, CrossArray, Noise
    >>> factors = [Control("x", 10, 20), Noise("z", stats.norm(0, 1))]
    >>> X = CrossArray(factors, n_noise_runs=3, random_state=0).generate([[0], [1]])
    >>> X["x"].tolist()
    [10.0, 10.0, 10.0, 20.0, 20.0, 20.0]
    """


class JitteredCrossArray(_Crossing):
    """A cross array whose runs are moved a little, so that no level repeats.

    This is the design of [1]_. It keeps a cross array's view of the control-by-noise
    interactions, and it is a Latin hypercube. Pass an array to `generate` or `fit` to use it
    as the control array.

    Parameters
    ----------
    factors : list of Control and Noise
        The simulator's inputs, with at least one of each kind.
    n_runs : int, default=None
        The most runs that you can afford. The design has the product of the two sizes.
    n_control_runs, n_noise_runs : int, default=None
        The sizes of the arrays. One left None is chosen within `n_runs` or, without that, is
        ``max(2 * k + 1, 6)`` for k factors.
    noise_transform : {"double", "single"} or transformer, default="double"
        How `generate` maps the unit cube to your units. See `DoubleTransformNoise`.
    random_state : int, Generator or RandomState, default=None
        An integer makes the design reproducible.

    Attributes
    ----------
    control_array_, noise_array_ : ndarray
        The two arrays, in the unit cube.
    cross_array_ : ndarray of shape (n_runs_, n_factors)
        Each run's parent in the unit cube, row for row with the design.
    fill_distance_ : float
        The fill distance of `cross_array_`, which sets the reach of the jitter.
    n_runs_ : int
        The number of runs.

    References
    ----------
    .. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
       Experiments".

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
        return jitter(crossed, described["fill_distance_"], rng), described
