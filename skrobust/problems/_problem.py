"""A problem whose simulator is cheap enough to know the truth."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats
from ..analysis import RobustSetting
from ..analysis._decide import decide, summarise
from ..analysis._goal import Goal
from ..analysis._inputs import read_settings
from ..analysis._response import Surface
from ..factors import Control, Noise
from ..factors._measures import sobol_points
from ..factors._space import FactorSpace
from ..objectives._base import Quantity
from ..objectives._constraints import Constraint

_N_BLIND_CHOICES = 2048


@dataclass(frozen=True, eq=False)
class Problem:
    """Factors, a simulator and an objective, with the true optimum computed on demand.

    Parameters
    ----------
    name : str
        What to call it.
    factors : list of Control and Noise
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
    factors: Sequence[Control | Noise]
    simulator: Callable[[Any], Any]
    objective: Quantity
    n_runs: int
    constraints: Sequence[Constraint] = ()

    @cached_property
    def optimum(self) -> RobustSetting:
        """The best setting on the simulator itself, with its ``setting`` and ``value``."""
        goal = Goal(self._space, self._truth, self.objective, self.constraints, True, 0)
        return decide(goal, self._truth, 0)

    def evaluate(self, settings: Any, objective: Quantity | None = None) -> pd.DataFrame:
        """Return what `RobustGPEvaluator.evaluate` estimates, from the simulator itself.

        Parameters
        ----------
        settings : DataFrame, mapping, Series or array-like
            One control setting or many.
        objective : objective, default=None
            The problem's own if None.

        Returns
        -------
        DataFrame
            A row for each setting.
        """
        frame = read_settings(settings, self._space)
        table = summarise(self._truth, frame.to_numpy(), objective or self.objective)
        return table.set_axis(frame.index)

    def regret(self, setting: Any) -> float:
        """Return how much worse than the optimum a setting is: 0 at best, 1 for a blind choice.

        Parameters
        ----------
        setting : Series, mapping or array-like
            One value for each control.

        Returns
        -------
        float
            The true objective's distance from its best, over that of its median in the control
            box. Constraints are not checked, so a setting that breaks one may score below 0.
        """
        value, best = self.evaluate(setting)["objective"].item(), self.optimum.value
        return float((value - best) / (self._median - best))

    @cached_property
    def _space(self) -> FactorSpace:
        return FactorSpace(self.factors)

    @cached_property
    def _truth(self) -> dict[Hashable, Surface]:
        centre = self._space.decode(np.full((1, len(self._space.names)), 0.5))
        return {
            name: Surface(self._space, partial(self._respond, name))
            for name in self._responses(centre)
        }

    @cached_property
    def _median(self) -> float:
        unit = sobol_points(len(self._space.controls), _N_BLIND_CHOICES)
        settings = self._space.present_settings(self._space.settings_from_unit(unit))
        return float(self.evaluate(settings)["objective"].median())

    def _responses(self, runs: Floats) -> Mapping[Hashable, Any]:
        result = self.simulator(self._space.columns_of(runs))
        return result if isinstance(result, Mapping) else {0: result}

    def _respond(self, name: Hashable, runs: Floats) -> Floats:
        return np.asarray(self._responses(runs)[name], dtype=float)
