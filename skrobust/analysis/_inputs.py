"""Making sense of the evaluator's arguments."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from .._tables import read_table
from .._typing import Floats
from ..factors import Control
from ..factors._space import FactorSpace
from ..kriging import Kriging


def read_runs(X: Any, factors: Any) -> tuple[FactorSpace, pd.DataFrame]:
    """Return the factors, taken from the table if there are none, and the table's runs."""
    space = None if factors is None else FactorSpace(factors)
    if space and not space.controls:
        raise ValueError(f"The factors {space.names} are all noise. Declare a Control to set.")
    runs = read_table(X, space.names if space else None, reader="RobustGPEvaluator")
    n_runs, n_factors = runs.shape
    if n_runs < n_factors + 2:
        raise ValueError(
            f"X has {n_runs} sample(s): too few runs to fit and check a model of {n_factors} "
            f"factor(s). It takes at least {n_factors + 2}; about {10 * n_factors} is usual."
        )
    return space or FactorSpace([_observed_control(runs[name]) for name in runs]), runs


def _observed_control(column: pd.Series) -> Control:
    if column.min() == column.max():
        raise ValueError(
            f"Column {column.name!r} of X never changes, so it has no range to search. "
            "Leave it out, or declare the factors."
        )
    return Control(str(column.name), column.min(), column.max())


def read_settings(settings: Any, names: list[str]) -> pd.DataFrame:
    """Read one control setting or many, as a table."""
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


def fit_regressor(regressor: Any, runs: pd.DataFrame, y: Floats, seed: int) -> Any:
    """Fit a clone of the regressor, with `seed` wherever it has no seed of its own."""
    if regressor is None:
        regressor = Kriging()
    if isinstance(regressor, type) or not hasattr(regressor, "fit"):
        raise TypeError(
            f"regressor must be a scikit-learn regressor, such as Kriging(); got {regressor!r}."
        )
    model = clone(regressor)
    unseeded = [
        name
        for name, value in model.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    model.set_params(**dict.fromkeys(unseeded, seed))
    with warnings.catch_warnings():
        # These fire on excellent fits and miss ruined ones. Leave-one-out error is the judge.
        warnings.filterwarnings(
            "ignore", category=ConvergenceWarning, module=r"sklearn\.gaussian_process"
        )
        return model.fit(runs, y)
