"""Single arrays: Latin hypercubes over all the factors."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from .._arguments import check_run_count
from .._typing import Floats, Seed
from ..criteria._spacing import Gaps
from ..factors import AnyFactor
from ..factors._region import Predicate
from ._anneal import reach_ends
from ._base import SpaceFillingDesign
from ._blends import runs_with_blends
from ._filling import anywhere_in, balanced_hypercube, into_region
from ._sizes import hypercube_size


class _Hypercube(SpaceFillingDesign):
    _maximin: ClassVar[bool]

    def __init__(
        self,
        factors: Sequence[AnyFactor],
        *,
        n_runs: int | None = None,
        noise_transform: Any = "double",
        feasible: Predicate | None = None,
        random_state: Seed = None,
    ) -> None:
        self.factors = factors
        self.n_runs = n_runs
        self.noise_transform = noise_transform
        self.feasible = feasible
        self.random_state = random_state

    def _input_names(self) -> list[str]:
        return self._space.names

    def _build(self, given: Floats | None, rng: np.random.Generator) -> tuple[Floats, dict]:
        space, gaps, region, maximin = (
            self._space,
            Gaps.of(self._space),
            self._region,
            self._maximin,
        )
        n_runs = hypercube_size(len(space.names), check_run_count(self.n_runs, "n_runs"), given)
        propose = None if region.is_whole else anywhere_in(region, n_runs, rng)
        unit = balanced_hypercube(n_runs, gaps, rng, maximin=maximin, start=given)
        unit = reach_ends(unit, space.is_internal)
        if propose:
            unit = into_region(unit, space.is_control, gaps, region, propose, maximin=maximin)
        return runs_with_blends(unit, region, rng), {}


class MaximinLHD(_Hypercube):
    """A Latin hypercube whose two closest runs are as far apart as can be found.

    Parameters
    ----------
    factors : list of factors
        The simulator's inputs.
    n_runs : int, default=None
        The number of runs. If None, ten for each of the first twelve factors, and three for
        each further one.
    noise_transform : {"double", "single", "hybrid"} or transformer, default="double"
        How `generate` maps the unit cube to your units. See `DoubleTransformNoise`.
    feasible : callable, default=None
        Takes a DataFrame of control settings, and returns True for each row that is allowed.
        The design then fills that region, and is no longer a Latin hypercube in the controls.
    random_state : int, Generator or RandomState, default=None
        An integer makes the design reproducible.

    Attributes
    ----------
    n_runs_ : int
        The number of runs.

    Notes
    -----
    Simulated annealing swaps entries within columns, to minimise the sum of ``distance**-32`` over
    the pairs of runs. That is the phi_p criterion of [1]_ with p = 32, which the closest pairs
    dominate.

    References
    ----------
    .. [1] M. D. Morris and T. J. Mitchell (1995), "Exploratory designs for computational
       experiments", Journal of Statistical Planning and Inference 43, 381-402; as described in the
       manual of the R package DiceDesign, under maximinSA_LHS and phiP.

    Examples
    --------
    >>> from skrobust import Control, MaximinLHD
    >>> factors = [Control("a", 0, 10), Control("b", 0, 1)]
    >>> X = MaximinLHD(factors, n_runs=5, random_state=0).generate()
    >>> sorted(X["a"].round(6))
    [1.0, 3.0, 5.0, 7.0, 9.0]
    """

    _maximin = True


class MaxProLHD(_Hypercube):
    """A Latin hypercube that fills the space of every subset of the factors.

    It minimises `skrobust.criteria.maxpro`, so it stays good when some factors prove inert.

    Parameters
    ----------
    factors : list of factors
        The simulator's inputs.
    n_runs : int, default=None
        The number of runs. If None, ten for each of the first twelve factors, and three for
        each further one.
    noise_transform : {"double", "single", "hybrid"} or transformer, default="double"
        How `generate` maps the unit cube to your units. See `DoubleTransformNoise`.
    feasible : callable, default=None
        Takes a DataFrame of control settings, and returns True for each row that is allowed.
        The design then fills that region, and is no longer a Latin hypercube in the controls.
    random_state : int, Generator or RandomState, default=None
        An integer makes the design reproducible.

    Attributes
    ----------
    n_runs_ : int
        The number of runs.

    Notes
    -----
    Simulated annealing swaps entries within columns, to minimise the sum over pairs of runs of
    ``1 / prod_l (x_il - x_jl)**2`` [1]_.

    References
    ----------
    .. [1] V. R. Joseph, E. Gul and S. Ba (2015), "Maximum projection designs for computer
       experiments", Biometrika 102, 371-380; as described in the manual of the R package SFDesign,
       under maxpro.crit.

    Examples
    --------
    >>> from scipy import stats
    >>> from skrobust import Control, MaxProLHD, Noise
    >>> factors = [Control("x", 0, 1), Noise("z", stats.norm(20, 2))]
    >>> MaxProLHD(factors, n_runs=12, random_state=0).generate().shape
    (12, 2)
    """

    _maximin = False
