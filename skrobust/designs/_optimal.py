"""Designs that minimise a model's prediction error."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._arguments import check_run_count, draw_seed
from .._tables import read_table, record_columns
from .._typing import Floats, Seed
from ..criteria._integrated import IntegratedError
from ..criteria._model_based import resolved_value
from ..criteria._optimum import N_SEARCH_NODES, most_efficient_design, spread_starts
from ..criteria._theta import read_power, read_thetas
from ..factors import Control, Noise
from ..factors._space import FactorSpace
from ._anneal import optimal_hypercube
from ._sizes import hypercube_size

_N_STARTS = 4


class OptimalDesign(BaseEstimator):
    """The design from which a Gaussian process with a given correlation predicts best.

    Parameters
    ----------
    factors : list of Control and Noise
        The simulator's inputs.
    n_runs : int, default=None
        The number of runs; ten for each factor if None.
    theta : float, dict or list, default=10
        The correlation parameter in coded units: a number for all columns, or a dict by name. A
        list of those asks for the design whose worst efficiency over them is best.
    criterion : {"irmse", "imse"}, default="irmse"
        The function of `skrobust.criteria` to minimise. With several factors, "imse" is faster.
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
    inert, so prefer `JitteredCrossArray` unless you know theta.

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
        factors: Sequence[Control | Noise],
        *,
        n_runs: int | None = None,
        theta: Any = 10,
        criterion: str = "irmse",
        random_state: Seed = None,
    ) -> None:
        self.factors = factors
        self.n_runs = n_runs
        self.theta = theta
        self.criterion = criterion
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
        thetas = read_thetas(self.theta, space.names)
        given = None if X is None else read_table(X, space.names, reader=type(self).__name__)
        searched = [IntegratedError(space, theta, power, N_SEARCH_NODES) for theta in thetas]
        runs, ratios = most_efficient_design(searched, self._starts(space, given))
        measured = [IntegratedError(space, theta, power) for theta in thetas]
        self.criteria_ = np.array([resolved_value(each, runs, power) for each in measured])
        self.efficiencies_ = np.where(np.isnan(self.criteria_), np.nan, ratios**power)
        design = pd.DataFrame(space.decode(runs), columns=space.names)
        self.design_ = design.sort_values(space.names, ignore_index=True)
        self.n_runs_ = len(design)
        record_columns(self, X, given)
        return self

    def _starts(self, space: FactorSpace, given: pd.DataFrame | None) -> list[Floats]:
        width, rng = len(space.names), np.random.default_rng(draw_seed(self.random_state))
        n_runs = hypercube_size(width, check_run_count(self.n_runs, "n_runs"), given)
        if given is not None:
            # Equal levels have equal gradients, and would never part.
            return [space.code(given.to_numpy()) + 1e-4 * rng.standard_normal(given.shape)]
        units = (optimal_hypercube(n_runs, width, rng, maximin=False) for _ in range(_N_STARTS))
        return spread_starts(space, units)
