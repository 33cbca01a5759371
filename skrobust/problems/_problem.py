"""A problem whose simulator is cheap enough to know the truth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from .._decision._result import RobustSetting
from ..factors import AnyFactor
from ..factors._region import Region
from ..factors._space import FactorSpace
from ..objectives._constraints import Constraint, Quantity
from ..studies._truth import Truth, formula_models


@dataclass(frozen=True, eq=False)
class Problem:
    """Factors, a simulator and an objective, with the true optimum computed on demand.

    Parameters
    ----------
    name : str
        What to call it.
    factors : list of factors
        The simulator's inputs.
    simulator : callable
        Takes a mapping of names to values and returns a response, or a mapping of them. It must
        work on whole columns too, as a formula does.
    objective : objective
        What to optimise.
    n_runs : int
        The usual budget.
    constraints : list of Constraint, default=()
        Limits on the setting.

    Examples
    --------
    >>> from skrobust import problems
    >>> problem = problems.lr_circuit()
    >>> round(problem.optimum.value, 4)
    0.0912
    >>> round(problem.regret({"R": 9, "L": 0.012}), 3)
    0.004
    """

    name: str
    factors: Sequence[AnyFactor]
    simulator: Callable[[Any], Any]
    objective: Quantity
    n_runs: int
    constraints: Sequence[Constraint] = ()

    @property
    def optimum(self) -> RobustSetting:
        """The best setting on the simulator itself, with its ``setting`` and ``value``."""
        return self._truth.optimum

    def evaluate(self, settings: Any, objective: Quantity | None = None) -> pd.DataFrame:
        """Return what `RobustGPEvaluator.evaluate` estimates, from the simulator itself.

        Parameters
        ----------
        settings : DataFrame, mapping, Series, RobustSetting or array-like
            One control setting or many.
        objective : objective, default=None
            The problem's own if None.

        Returns
        -------
        DataFrame
            A row for each setting.
        """
        return self._truth.evaluate(settings, objective)

    def regret(self, setting: Any) -> float:
        """Return how much worse than the optimum a setting is: 0 at best, 1 for a blind choice.

        Parameters
        ----------
        setting : Series, mapping, RobustSetting or array-like
            One value for each control.

        Returns
        -------
        float
            The true objective's distance from its best, over that of its median in the control
            box. Constraints are not checked, so a setting that breaks one may score below 0.
        """
        return self._truth.regret(setting)

    @cached_property
    def _truth(self) -> Truth:
        space = FactorSpace(self.factors)
        models = formula_models(space, self.simulator)
        return Truth(Region(space), models, self.objective, self.constraints)
