"""Designs that minimise a model's prediction error."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._arguments import check_run_count, draw_seed
from .._limits import MOST_OPTIMAL_RUNS, check_design_size
from .._tables import record_columns
from .._typing import Floats, Seed
from ..criteria._integrated import (
    N_SEARCH_NODES,
    IntegratedError,
    most_efficient_design,
    spread_starts,
)
from ..criteria._model_based import read_power, read_thetas, resolved_value
from ..criteria._spacing import Gaps
from ..factors import AnyFactor
from ..factors._region import Predicate, Region
from ..factors._space import FactorSpace
from ._base import AugmentMixin, check_designable
from ._blends import runs_with_blends
from ._coverage import with_ends_of_conditions, with_full_spread
from ._filling import anywhere_in, balanced_hypercube, into_region, pulled_into_region
from ._sizes import hypercube_size

_N_STARTS = 4  # the criterion has local minima; one start for each spread in `spread_starts`
# Of the noise's standard deviation. The optimum is often only half as wide, and is then kept. Below
# this it has given the factor up, and no model could be fitted to it.
_LEAST_SPREAD = 0.25


class OptimalDesign(AugmentMixin, BaseEstimator):
    """The design from which a Gaussian process with a given correlation predicts best.

    Parameters
    ----------
    factors : list of factors
        The simulator's inputs.
    n_runs : int, default=None
        The number of runs. If None, ten for each of the first twelve factors, and three for
        each further one.
    theta : float, dict or list, default=10
        The correlation parameter in coded units: a number for all columns, or a dict by name. A
        list of those asks for the design whose worst efficiency over them is best. If there are
        as many numbers as factors, put each in a list of its own.
    criterion : {"irmse", "imse"}, default="irmse"
        The function of `skrobust.criteria` to minimise. With several factors, "imse" is faster.
    feasible : callable, default=None
        Takes a DataFrame of control settings, and returns True for each row that is allowed.
        The criterion is then integrated over that region, and the runs stay in it.
    random_state : int, Generator or RandomState, default=None
        Seeds the four starts. An integer makes the design reproducible.

    Attributes
    ----------
    design_ : DataFrame of shape (n_runs_, n_factors)
        The runs, in your units.
    criteria_ : ndarray of shape (n_thetas,)
        The criterion for each theta. At the numerical floor it is NaN, `fit` warns, and the
        design is one of many that predict all but perfectly.
    efficiencies_ : ndarray of shape (n_thetas,)
        For each theta, the least criterion found for it alone, over this design's.
    n_runs_ : int
        The number of runs.

    Notes
    -----
    The design is no Latin hypercube, and may repeat levels. That is wasteful if a factor proves
    inert, so prefer `JitteredCrossArray` unless you know theta. Factors with levels keep those
    of the start, which are balanced, and a mixture keeps its blends. Where the runs are too few for
    theta, the optimum hardly varies a noise factor; such a one is widened to its own spread.

    For a list of theta, the design maximises ``min over theta of C(best for theta) / C(design)``,
    where C is the criterion at that theta [1]_.

    References
    ----------
    .. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
       Experiments", section 2.

    Examples
    --------
    >>> from scipy import stats
    >>> from skrobust import Noise, OptimalDesign
    >>> factors = [Noise("z", stats.norm(0, 1))]
    >>> X = OptimalDesign(factors, n_runs=4, theta=10, random_state=0).generate()
    >>> X["z"].round(1).tolist()
    [-1.4, -0.4, 0.4, 1.4]
    """

    def __init__(
        self,
        factors: Sequence[AnyFactor],
        *,
        n_runs: int | None = None,
        theta: Any = 10,
        criterion: str = "irmse",
        feasible: Predicate | None = None,
        random_state: Seed = None,
    ) -> None:
        self.factors = factors
        self.n_runs = n_runs
        self.theta = theta
        self.criterion = criterion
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
            The runs in your units, sorted by their columns.
        """
        return self.fit(X).design_.copy()

    def fit(self, X: ArrayLike | None = None, y: None = None) -> Self:
        """Search for the design, by L-BFGS with analytic gradients.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_factors), default=None
            A design in your units to improve. If None, the starts are MaxPro hypercubes.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted design.
        """
        space, power = FactorSpace(self.factors), read_power(self.criterion)
        region, thetas = Region(space, self.feasible), read_thetas(self.theta, space.names)
        check_designable(region)
        given = None if X is None else space.read(X, reader=type(self).__name__)
        rng = np.random.default_rng(draw_seed(self.random_state))
        runs, ratios = self._search(region, thetas, self._starts(region, given, rng), 0, rng)
        measured = [IntegratedError(space, theta, power, region=region) for theta in thetas]
        self.criteria_ = np.array([resolved_value(m, space.code(runs), power) for m in measured])
        self.efficiencies_ = np.where(np.isnan(self.criteria_), np.nan, ratios**power)
        self.design_ = self._table(space, runs[np.lexsort(runs.T[::-1])])
        self.n_runs_ = len(runs)
        record_columns(self, X, given)
        return self

    def _further_runs(
        self, region: Region, existing: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        check_design_size(len(existing) + count, "X with n_runs", MOST_OPTIMAL_RUNS)
        start = np.vstack([existing, super()._further_runs(region, existing, count, rng)])
        thetas = read_thetas(self.theta, region.space.names)
        return self._search(region, thetas, [region.space.code(start)], len(existing), rng)[0]

    def _search(
        self,
        region: Region,
        thetas: list[Floats],
        starts: list[Floats],
        n_fixed: int,
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        """Return the runs after the first `n_fixed` in the user's units, and the efficiencies."""
        space, power = region.space, read_power(self.criterion)
        criteria = [IntegratedError(space, each, power, N_SEARCH_NODES, region) for each in thetas]
        coded, ratios = most_efficient_design(criteria, starts, n_fixed)
        runs = with_full_spread(space.decode(coded), n_fixed, space, _LEAST_SPREAD)
        runs = with_ends_of_conditions(runs, n_fixed, space)
        ratios *= [each(coded).bound / each(space.code(runs)).bound for each in criteria]
        return pulled_into_region(runs[n_fixed:], region, rng), np.minimum(ratios, 1)

    def _starts(
        self, region: Region, given: pd.DataFrame | None, rng: np.random.Generator
    ) -> list[Floats]:
        space, gaps = region.space, Gaps.of(region.space)
        n_runs = hypercube_size(len(space.names), check_run_count(self.n_runs, "n_runs"), given)
        check_design_size(n_runs, "n_runs", MOST_OPTIMAL_RUNS)
        if given is not None:
            # Equal levels have equal gradients, and would never part.
            coded = space.code(given.to_numpy())
            return [coded + 1e-4 * rng.standard_normal(coded.shape)]
        propose = anywhere_in(region, n_runs, rng) if not region.is_whole else None
        units = [
            balanced_hypercube(n_runs, gaps, rng, maximin=False, is_short=True)
            for _ in range(_N_STARTS)
        ]
        if propose:
            units = [into_region(unit, space.is_control, gaps, region, propose) for unit in units]
        return spread_starts(space, [runs_with_blends(unit, region, rng) for unit in units])
