"""One response, known or modelled, and its grids."""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import PredefinedSplit, cross_val_predict

from .._typing import Floats
from ..factors._nodes import noise_nodes
from ..factors._space import FactorSpace
from ..kriging import Kriging
from ._grid import Grid, process_grid
from ._process import Process, find_process, refitted

_MOST_FOLDS = 20
# Budgets of noise nodes, by whether the objective is smooth.
_FINE = {True: 2048, False: 8192}
_ROUGH = {True: 256, False: 2048}


class Surface:
    """A response as a function of runs, on grids of several sizes."""

    process: Process | None = None
    spread = 0.0

    def __init__(
        self, space: FactorSpace, predict: Callable[[Floats], Floats], n_runs: int = 1
    ) -> None:
        self.space, self.predict, self.n_runs = space, predict, n_runs
        self._grids: dict[tuple[int, bool], Grid] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_grids": {}}

    def fine_grid(self, smooth: bool = True) -> Grid:
        """Return the grid from which results are reported."""
        return self._grid(_FINE[smooth], smooth)

    def rough_grid(self, smooth: bool = True) -> Grid:
        """Return a grid that is cheap enough to search on."""
        is_cheap = smooth and self.fine_grid().is_fast
        return self.fine_grid() if is_cheap else self._grid(_ROUGH[smooth], smooth)

    def anchors(self) -> Any:
        """Return the few nodes on which the posterior is drawn."""
        n_axes = sum(law.width for law in self.space.laws)
        return self._grid({1: 16, 2: 32}.get(n_axes, 64 if n_axes <= 5 else 128), True)

    def _grid(self, budget: int, smooth: bool) -> Grid:
        if (budget, smooth) not in self._grids:
            rule = noise_nodes(self.space.laws, budget, smooth=smooth)
            self._grids[budget, smooth] = (
                process_grid(self.process, rule)
                if self.process
                else Grid(self.space, rule, self.predict, self.n_runs)
            )
        return self._grids[budget, smooth]


class ResponseModel(Surface):
    """A regressor fitted to one column of y."""

    def __init__(
        self, space: FactorSpace, regressor: Any, runs: Floats, y: Floats, seed: int
    ) -> None:
        super().__init__(space, self._predict, len(y))
        self.runs, self.y = runs, y
        self.regressor = _fit(regressor, space.present(runs), y, seed)
        self.process = find_process(space, self.regressor, y)
        self.spread = float(y.std()) if np.ptp(y) else 0.0

    def _predict(self, runs: Floats) -> Floats:
        if self.process:
            return self.process.respond(self.process.latent(runs))
        table = self.space.present(runs)
        values = np.asarray(self.regressor.predict(table), dtype=float).ravel()
        if not np.isfinite(values).all():
            raise ValueError(
                "The regressor predicts NaN or infinity at "
                f"{table.iloc[np.argmin(np.isfinite(values))].to_dict()}. It must be defined "
                "wherever the noise can go: change the regressor, or truncate the distribution."
            )
        return values

    @cached_property
    def left_out(self) -> tuple[Floats, Floats, Floats | None]:
        """The responses, their predictions when left out, and those predictions' deviations."""
        if self.process is None:
            folds = PredefinedSplit(np.arange(len(self.y)) % _MOST_FOLDS)
            table = self.space.present(self.runs)
            return (
                self.y,
                cross_val_predict(refitted(self.regressor), table, self.y, cv=folds),
                None,
            )
        errors, deviations = self.process.leave_one_out()
        values = np.asarray(self.process.gpr.y_train_)
        observed, predicted = self.process.respond(np.array([values, values - errors]))
        return observed, predicted, self.process.half_width(values - errors, deviations)

    @property
    def loo_error(self) -> float:
        """The root mean square error on left-out runs, over the response's spread."""
        if not self.spread:
            return 0.0
        observed, predicted, _ = self.left_out
        return float(np.sqrt(np.mean((observed - predicted) ** 2)) / self.spread)


def _fit(regressor: Any, runs: pd.DataFrame, y: Floats, seed: int) -> Any:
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
