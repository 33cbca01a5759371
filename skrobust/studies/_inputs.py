"""Making sense of the evaluator's arguments."""

from collections.abc import Hashable, Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import check_count
from .._decision._refusals import check_knobs_act
from .._decision._result import RobustSetting
from .._limits import MOST_FRONT_SETTINGS, MOST_SUGGESTED, check_design_size
from .._model._curve import in_space
from .._model._fitting import check_enough_runs
from .._model._model import Models, space_of
from .._runs import Runs
from .._tables import as_frame, unmasked
from ..factors import Control
from ..factors._space import FactorSpace
from ..factors._tolerances import (
    check_multipliers,
    tolerances_among,
    with_given_tolerances,
    with_tolerances_named,
)
from ..objectives._constraints import Quantity, check_objective


def read_fit_inputs(
    X: Any, y: Any, y_std: Any, factors: Any, allow_missing: bool
) -> tuple[FactorSpace, Runs]:
    """Return the factors, taken from the table if there are none, and the runs."""
    space = None if factors is None else space_with_controls(factors)
    if space and hasattr(X, "columns"):
        _check_not_wide(as_frame(X, "X"), y, space)
    runs = Runs.from_table(
        X, y, space, "RobustGPEvaluator", y_std=y_std, allow_missing=allow_missing
    )
    check_enough_runs(len(runs), runs.inputs.shape[1], "X")
    return space or FactorSpace([_observed_control(x) for _, x in runs.inputs.items()]), runs


def _check_not_wide(X: pd.DataFrame, y: Any, space: FactorSpace) -> None:
    n_results = max(X.shape[1] - len(space.controls), *getattr(y, "shape", ())[1:], 0)
    if remedy := space.how_to_stack(X.columns, n_results):
        raise ValueError(f"X has no column {space.noise_names[0]!r}. Add it. {remedy}")


def read_pending(pending: Any, space: FactorSpace) -> pd.DataFrame:
    """Return the runs that are under way, of which there may be none."""
    if pending is None or (isinstance(pending, Sized) and not len(pending)):
        return pd.DataFrame(np.empty((0, len(space.names))), columns=space.names)
    runs = space.read(pending, what="pending", reader="suggest")
    check_design_size(len(runs), "pending", MOST_SUGGESTED)
    return runs


def check_scatter(scatter: Any) -> str:
    """Return what is to be done with scatter."""
    if not (isinstance(scatter, str) and scatter in ("auto", "smooth", "include")):
        raise ValueError(
            f"scatter must be 'auto', 'smooth' or 'include', got {scatter!r}. To count it as "
            "noise, pass 'include'."
        )
    return scatter


def check_outliers(outliers: Any) -> str:
    """Return what is to be done with outliers."""
    if not (isinstance(outliers, str) and outliers in ("auto", "keep")):
        raise ValueError(
            f"outliers must be 'auto' or 'keep', got {outliers!r}. To fit every run as it is "
            "given, pass 'keep'."
        )
    return outliers


def check_front_size(n_settings: Any) -> int:
    """Return how many settings a Pareto front is to have."""
    if not 2 <= check_count(n_settings, "n_settings") <= MOST_FRONT_SETTINGS:
        raise ValueError(
            f"n_settings is {n_settings}, but a front takes from 2, its ends, to "
            f"{MOST_FRONT_SETTINGS}. About 12 is usual."
        )
    return int(n_settings)


def read_objectives(objective: Any) -> dict[Hashable, Quantity]:
    """Return the objectives that `evaluate` is given, by the names of their columns."""
    if isinstance(objective, list | tuple | set):
        raise TypeError(
            f"objective must be one objective, but got a {type(objective).__name__} of them. To "
            "evaluate several, name them in a dict, as in {'spread': Variance(), 'level': Mean()}."
        )
    if not isinstance(objective, Mapping):
        objective = {} if objective is None else {"objective": objective}
    return {name: check_objective(each) for name, each in objective.items()}


def space_with_controls(factors: Any) -> FactorSpace:
    """Return the checked factors, which must include something to set."""
    space = FactorSpace(factors)
    if not space.controls:
        raise ValueError(
            f"The factors {space.names} are all noise or conditions. Declare a Control to set."
        )
    return space


def _observed_control(column: pd.Series) -> Control:
    if column.min() == column.max():
        raise ValueError(
            f"Column {column.name!r} of X never changes, so it has no range to search. "
            "Leave it out, or declare the factors."
        )
    return Control(str(column.name), column.min(), column.max())


def read_settings(settings: Any, space: FactorSpace) -> pd.DataFrame:
    """Read one control setting or many, as a table; a result of `optimize` is its setting.

    The controls are followed by any tolerances that it has.
    """
    names, settings = space.control_names, unmasked(_bare(settings))
    if isinstance(settings, pd.Series):
        is_column = settings.name in names and not settings.index.isin(names).any()
        if is_column:
            settings = settings.to_frame()
        elif any(isinstance(label, str) for label in settings.index):
            settings = settings.to_dict()
    if isinstance(settings, Mapping):
        if all(np.ndim(value) == 0 for value in settings.values()):
            settings = [settings]
    elif not hasattr(settings, "columns") and _is_flat(settings):
        settings = np.reshape(
            np.asarray(settings, dtype=object), (-1, 1) if len(names) == 1 else (1, -1)
        )
    table = with_tolerances_named(as_frame(settings, "settings"), space)
    if noise := [name for name in space.noise_names if name in table.columns]:
        raise ValueError(
            f"settings has values for the noise {noise}, but a setting's figures are averages over "
            f"the noise. Pass only the controls {names}; for one value of the noise, use predict."
        )
    for name in (x for x in table.columns if x in space.conditions):
        raise ValueError(
            f"settings has values for the condition {name!r}, but each figure is taken at its "
            f"worst. Pass only the controls {names}; for one condition, use at={{{name!r}: ...}}."
        )
    for name in (each.name for each in space.adjustments if each.name in table.columns):
        raise ValueError(
            f"settings has values for the adjustment {name!r}, but each part gets its own. Pass "
            f"only the controls {names}; for one part, use adjust or predict."
        )
    tolerances = tolerances_among(table.columns, space)
    table = table.fillna(dict.fromkeys(tolerances, 1.0))  # for settings that have none
    frame = space.read(table, names + tolerances, what="settings", reader="evaluate")
    check_multipliers(frame[tolerances], "settings")
    return space.balanced(frame)


def models_for(settings: pd.DataFrame, models: Models) -> Models:
    """Return the models as functions of these settings, which may have tolerances."""
    models = in_space(models, with_given_tolerances(space_of(models), settings.columns))
    check_knobs_act(models)
    return models


def read_setting(setting: Any, space: FactorSpace) -> pd.DataFrame:
    """Do as `read_settings`, and insist on just one."""
    frame = read_settings(setting, space)
    check_one_setting(frame)
    return frame


def check_one_setting(settings: Sized) -> None:
    """Refuse several settings where only one will do."""
    if len(settings) > 1:
        raise ValueError(f"setting has {len(settings)} rows. Give one, such as optimize's result.")


def _bare(settings: Any) -> Any:
    if isinstance(settings, list):
        return [_bare(each) if isinstance(each, RobustSetting) else each for each in settings]
    return settings.setting.to_dict() if isinstance(settings, RobustSetting) else settings


def _is_flat(values: Any) -> bool:
    if np.isscalar(values):
        return True
    return np.iterable(values) and np.isscalar(next(iter(values), None))
