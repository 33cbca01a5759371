"""Finding the Gaussian process inside a fitted regressor, through public attributes only."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MaxAbsScaler, MinMaxScaler, RobustScaler, StandardScaler

from .._typing import Floats
from ..kriging import Kriging

_COLUMN_SCALERS = (MaxAbsScaler, MinMaxScaler, RobustScaler, StandardScaler)


@dataclass(frozen=True)
class Process:
    """A regressor that predicts ``offset + scale * kernel_(encode(X), X_train_) @ alpha_``."""

    steps: tuple[Any, ...]
    final: Any
    gpr: GaussianProcessRegressor
    offset: float
    scale: float

    @property
    def keeps_columns(self) -> bool:
        """Whether each input of the process depends on its own column alone."""
        return all(type(step) in _COLUMN_SCALERS for step in self.steps)

    def encode(self, runs: pd.DataFrame) -> Floats:
        """Map runs in the user's units to the inputs of the process."""
        for step in self.steps:
            runs = step.transform(runs)
        inputs = np.asarray(runs, dtype=float)
        return self.final._scale(inputs) if isinstance(self.final, Kriging) else inputs


def refitted(regressor: Any) -> Any:
    """Return the winner of a fitted search, or any other regressor as it is."""
    while hasattr(regressor, "best_estimator_"):
        regressor = regressor.best_estimator_
    return regressor


def find_process(regressor: Any, y: Floats) -> Process | None:
    """Look through searches and pipelines that were fitted to `y`; None if no process is there.

    Types must match exactly, because a subclass may predict in its own way.
    """
    steps: list[Any] = []
    final = refitted(regressor)
    while type(final) is Pipeline:
        steps += [step for _, step in final.steps[:-1] if step not in (None, "passthrough")]
        final = refitted(final[-1])
    if type(final) is Kriging:
        return Process(tuple(steps), final, final.gpr_, final.y_offset_, final.y_scale_)
    if type(final) is GaussianProcessRegressor:
        offset, scale = (y.mean(), y.std()) if final.normalize_y else (0.0, 1.0)
        return Process(tuple(steps), final, final, offset, scale)
    return None
