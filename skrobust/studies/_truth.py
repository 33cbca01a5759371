"""The optimum and the regret on responses that are taken as true."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._curves import Point, in_point_order, label_of
from .._decision._result import RobustSetting, best_setting
from .._decision._task import Task
from .._diagnostic import warn
from .._integration._choice import integrator_for
from .._integration._effort import REPORT, SEARCH
from .._model._curve import in_space
from .._model._model import Model, Models, models_of_formula
from .._progress import showing_progress
from .._typing import Floats
from ..factors._distribution import PLAIN
from ..factors._measures import sobol_points
from ..factors._region import Region
from ..factors._space import FactorSpace
from ..objectives._constraints import Constraint, Quantity, check_objective
from ._inputs import models_for, read_settings
from ._summary import summarise

_N_BLIND_CHOICES = 2048  # which give their median to about 1%


class Truth:
    """Judges settings by given responses."""

    def __init__(
        self,
        region: Region,
        models: Models,
        objective: Quantity,
        constraints: Sequence[Constraint],
    ) -> None:
        self._region, self._models = region, (models := in_space(models, region.space))
        certain = [replace(each, confidence=None) for each in constraints]
        self._objective = check_objective(objective)
        self._task = Task([self._objective], certain, models, region, is_plug_in=True)

    @cached_property
    def optimum(self) -> RobustSetting:
        """The best setting."""
        with showing_progress("Finding the true optimum"):
            result = best_setting(self._task, None)
        warn(result.diagnostics)
        return result

    @cached_property
    def median(self) -> float:
        """The objective's value at a typical blind choice."""
        space, region = self._region.space, self._region
        unit = region.spread(sobol_points(len(space.controls), _N_BLIND_CHOICES))
        if not region.is_whole:
            unit = region.sample(_N_BLIND_CHOICES, np.random.default_rng(0))
        (integrator,) = self._task.objectives
        effort = SEARCH if integrator.is_sampled else REPORT  # ample for a median
        with showing_progress("Judging blind choices"):
            values = integrator.predicted(space.settings_from_unit(unit), effort)
        return float(np.median(integrator.from_working(values)))

    def evaluate(self, settings: Any, objective: Quantity | None = None) -> pd.DataFrame:
        """Return the table of `RobustGPEvaluator.evaluate`."""
        frame = read_settings(settings, self._region.space)
        models = models_for(frame, self._models)
        chosen = self._objective if objective is None else check_objective(objective)
        is_known = objective is None and models is self._models
        integrator = self._task.objectives[0] if is_known else integrator_for(chosen, models)
        with showing_progress("Evaluating"):
            table, findings = summarise(None, models, frame, {"objective": integrator}, integrator)
        warn(findings)
        return table

    def regret(self, setting: Any) -> float:
        """Return the objective's distance from its best, over that of a blind choice."""
        value, best = self.evaluate(setting)["objective"].item(), self.optimum.value
        return float((value - best) / ((self.median - best) or 1))

    def keeps_limits(self, setting: Any) -> bool:
        """Tell whether a setting meets the constraints."""
        frame = read_settings(setting, self._region.space)
        models = models_for(frame, self._models)
        task = Task([self._objective], self._task.constraints, models, self._region)
        return bool((task.predicted(frame.to_numpy())[:, 1:] <= 0).all())


def formula_models(space: FactorSpace, formula: Callable[[Any], Any]) -> dict[Hashable, Model]:
    """Return the responses of a simulator that works on whole columns."""
    columns = partial(_columns_of, space, formula)
    centre = space.from_unit(np.full((1, len(space.names)), 0.5), PLAIN)
    return models_of_formula(space, columns, columns(centre))


def _columns_of(
    space: FactorSpace, formula: Callable[[Any], Any], runs: Floats
) -> dict[Hashable, Any]:
    result = formula(space.present(runs) if space.labels else space.columns_of(runs))
    columns: dict[Hashable, Any] = {}
    for name, values in (result if isinstance(result, Mapping) else {0: result}).items():
        if np.ndim(values) == 2 and np.shape(values)[1] > 1:  # runs by a curve's points
            points = getattr(values, "columns", range(np.shape(values)[1]))
            names = [Point(str(name), label_of(point)) for point in points]
            columns |= dict(zip(names, np.asanyarray(values).T, strict=True))
        else:
            columns[name] = values
    return {name: columns[name] for name in in_point_order(columns)}
