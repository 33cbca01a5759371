"""Making sense of the evaluator's arguments."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._tables import read_table
from .._typing import Floats
from ..factors import Control
from ..factors._space import FactorSpace
from ._response import ResponseModel


def read_runs(X: Any, factors: Any) -> tuple[FactorSpace, pd.DataFrame]:
    """Return the factors, taken from the table if there are none, and the table's runs."""
    space = None if factors is None else FactorSpace(factors)
    if space and not space.controls:
        raise ValueError(f"The factors {space.names} are all noise. Declare a Control to set.")
    runs = read_table(X, space.names if space else None, reader="RobustGPEvaluator")
    check_enough_runs(len(runs), runs.shape[1], "X")
    return space or FactorSpace([_observed_control(runs[name]) for name in runs]), runs


def check_enough_runs(n_runs: int, n_factors: int, what: str) -> None:
    """Insist on enough runs to fit a linear model, and a few to check it."""
    least = max(n_factors + 1, 4)
    if n_runs < least:
        raise ValueError(
            f"{what} has {n_runs} sample(s): too few runs to fit and check a model of {n_factors} "
            f"factor(s). It takes at least {least}; about {10 * n_factors} is usual."
        )


def _observed_control(column: pd.Series) -> Control:
    if column.min() == column.max():
        raise ValueError(
            f"Column {column.name!r} of X never changes, so it has no range to search. "
            "Leave it out, or declare the factors."
        )
    return Control(str(column.name), column.min(), column.max())


def read_settings(settings: Any, space: FactorSpace) -> pd.DataFrame:
    """Read one control setting or many, as a table."""
    names = space.control_names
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
        settings = np.reshape(np.asarray(settings), (-1, 1) if len(names) == 1 else (1, -1))
    return read_table(settings, names, what="settings", reader="evaluate")


def _is_flat(values: Any) -> bool:
    if np.isscalar(values):
        return True
    return np.iterable(values) and np.isscalar(next(iter(values), None))


def fit_models(
    space: FactorSpace, regressor: Any, runs: Floats, responses: pd.DataFrame, seed: int
) -> dict[Hashable, ResponseModel]:
    """Fit each response to the runs that have it."""
    known = np.isfinite(responses)
    for name, count in known.sum().items():
        check_enough_runs(count, runs.shape[1], f"Without its gaps, the response {name!r}")
    return {
        name: ResponseModel(space, regressor, runs[known[name]], y[known[name]].to_numpy(), seed)
        for name, y in responses.items()
    }
