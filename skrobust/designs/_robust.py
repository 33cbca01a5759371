"""The one-shot design that we recommend: a jittered cross array, improved by its IMSE."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize
from sklearn.base import BaseEstimator

from .._arguments import check_run_count, draw_seed
from .._tables import record_columns
from .._threads import blas_threads_for
from .._typing import Floats, Seed
from ..criteria._hierarchical import HierarchicalError
from ..criteria._integrated import VARIABLE_SCALE, movable_box
from ..factors import AnyFactor
from ..factors._region import Predicate, Region
from ..factors._space import FactorSpace
from ._base import AugmentMixin, check_designable
from ._coverage import with_errors_reached, with_full_spread, with_rare_cases
from ._cross import JitteredCrossArray
from ._filling import pulled_into_region, with_repeats_replaced
from ._hypercube import MaxProLHD
from ._sizes import hypercube_size

_N_STEPS = 40  # of L-BFGS-B; chosen by trial
_REACH = 0.55  # noise stays within 3.3 standard deviations
_MOST_RUNS_MOVED = 400  # each step takes time in proportion to the cube of the runs
_N_ALLOWED = 1024  # settings that stand for a feasible region
_LEAST_ERROR = np.log(1e-5)  # below this the criterion is mostly rounding


class RobustDesign(AugmentMixin, BaseEstimator):
    """The one-shot design with the least regret that we know of. It may improve between releases.

    A jittered cross array is filled up to the budget. Its runs are then moved to lower the
    integrated error of a typical hierarchical model, weighted by the density of the noise. Last,
    the noise is made to vary as much as in use, and to reach its long tails and its likeliest case.
    If controls have errors, a third of the runs go beyond their ranges, as far as the parts do.

    Parameters
    ----------
    factors : list of factors
        The simulator's inputs, of any kinds.
    n_runs : int, default=None
        The exact number of runs. If None, ten for each of the first twelve factors, and three for
        each further one.
    feasible : callable, default=None
        Takes a DataFrame of control settings, and returns True for each row that is allowed.
    random_state : int, Generator or RandomState, default=None
        An integer makes the design reproducible, within one release.

    Attributes
    ----------
    design_ : DataFrame of shape (n_runs_, n_factors)
        The runs, in your units.
    n_runs_ : int
        The number of runs.

    Notes
    -----
    The criterion is the integral of ``MSE(u) f(u)`` over the controls and the noise, with f the
    density of the noise [1]_. The MSE is that of kriging with the ANOVA kernel [2]_::

        k(x, x') = prod_l (1 - w + w exp(-theta_l (x_l - x'_l)**2))

    In coded units, theta is 15 for a control and 5 for noise. The ANOVA weight w is 0.3, or 3 / d
    for d factors above ten. At most 40 steps of L-BFGS-B are taken. The combination is this
    package's own.

    References
    ----------
    .. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
       Experiments", sections 2 and 3.
    .. [2] Y. Deville, D. Ginsbourger and O. Roustant, the manual of the R package kergp, under
       covANOVA.

    Examples
    --------
    >>> from scipy import stats
    >>> from skrobust import Control, Noise, RobustDesign
    >>> factors = [Control("x", 0, 1), Noise("z", stats.norm(20, 2))]
    >>> RobustDesign(factors, n_runs=17, random_state=0).generate().shape
    (17, 2)
    """

    def __init__(
        self,
        factors: Sequence[AnyFactor],
        *,
        n_runs: int | None = None,
        feasible: Predicate | None = None,
        random_state: Seed = None,
    ) -> None:
        self.factors = factors
        self.n_runs = n_runs
        self.feasible = feasible
        self.random_state = random_state

    def generate(self, X: ArrayLike | None = None) -> pd.DataFrame:
        """Fit the design afresh, and return its runs.

        Parameters
        ----------
        X : array-like, default=None
            Your own start, as for `fit`.

        Returns
        -------
        DataFrame of shape (n_runs, n_factors)
            The runs, in your units.
        """
        return self.fit(X).design_.copy()

    def fit(self, X: ArrayLike | None = None, y: None = None) -> Self:
        """Build the design.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_factors), default=None
            A design in your units to start from, in place of the jittered cross array.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted design.
        """
        space = FactorSpace(self.factors)
        region, rng = (
            Region(space, self.feasible),
            np.random.default_rng(draw_seed(self.random_state)),
        )
        check_designable(region)
        given = None if X is None else space.read(X, reader=type(self).__name__)
        n_runs = hypercube_size(len(space.names), check_run_count(self.n_runs, "n_runs"), given)
        start = self._start(region, n_runs, rng) if given is None else given.to_numpy()
        self.design_ = self._table(space, _optimized(start, 0, region, rng))
        self.n_runs_ = n_runs
        record_columns(self, X, given)
        return self

    def _start(self, region: Region, n_runs: int, rng: np.random.Generator) -> Floats:
        space = region.space
        runs = space.read(starting_design(space, n_runs, self.feasible, rng)).to_numpy()
        if len(runs) == n_runs:
            return runs
        return np.vstack([runs, super()._further_runs(region, runs, n_runs - len(runs), rng)])

    def _further_runs(
        self, region: Region, existing: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        start = np.vstack([existing, super()._further_runs(region, existing, count, rng)])
        return _optimized(start, len(existing), region, rng)


def starting_design(
    space: FactorSpace, n_runs: int, feasible: Predicate | None, random_state: Seed
) -> pd.DataFrame:
    """Return a jittered cross array within the budget or, if there can be none, a hypercube."""
    can_cross = space.can_be_crossed and n_runs >= max(8, len(space.names) + 2)
    kind = JitteredCrossArray if can_cross else MaxProLHD
    return kind(
        space.factors, n_runs=n_runs, feasible=feasible, random_state=random_state
    ).generate()


def _optimized(runs: Floats, n_fixed: int, region: Region, rng: np.random.Generator) -> Floats:
    """Return the runs after the first `n_fixed`, moved to lower the integrated error."""
    space = region.space
    allowed = None if region.is_whole else space.settings_from_unit(region.sample(_N_ALLOWED, rng))
    coded, criterion = space.code(runs), HierarchicalError(space, allowed)
    lower, upper = movable_box(space, coded, n_fixed, _REACH)

    def cost(flat: Floats) -> tuple[float, Floats]:
        value, gradient = criterion(flat.reshape(coded.shape) / VARIABLE_SCALE)
        return len(runs) * value, len(runs) * gradient.ravel() / VARIABLE_SCALE

    with blas_threads_for(len(runs)):
        can_move = len(runs) <= _MOST_RUNS_MOVED and any(lower < upper)
        if can_move and criterion(coded)[0] > _LEAST_ERROR:
            result = optimize.minimize(
                cost,
                np.clip(coded.ravel(), lower, upper) * VARIABLE_SCALE,
                jac=True,
                bounds=optimize.Bounds(lower * VARIABLE_SCALE, upper * VARIABLE_SCALE),
                method="L-BFGS-B",
                options={"maxiter": _N_STEPS, "maxls": 8},
            )
            runs = space.decode(result.x.reshape(coded.shape) / VARIABLE_SCALE)
    runs = np.vstack([runs[:n_fixed], pulled_into_region(runs[n_fixed:], region, rng)])
    runs = with_rare_cases(with_full_spread(runs, n_fixed, space), n_fixed, space)
    runs = with_errors_reached(runs, n_fixed, region)
    return with_repeats_replaced(runs, n_fixed, region, rng)[n_fixed:]
