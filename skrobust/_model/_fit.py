"""A study's runs, with all that has been fitted to them."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._runs import Runs
from .._tables import rows
from .._typing import Floats
from ..factors._space import FactorSpace
from ..objectives import Cost, CVaR, Mean, MeanStd, Quantile
from ._curve import PointModel
from ._declared import ResponseRange, by_column
from ._failure import FailureModel
from ._fitting import Fitted, check_enough_runs, fewest_runs, fitted_together
from ._model import modelled
from ._outliers import Outliers, without_codes, without_outliers
from ._smooth import suited_to_end

_WRONG_UNITS = (
    "Pass X in the factors' own units (DoubleTransformNoise converts from the unit cube), or "
    "correct the factor."
)
_STRAY_ROW = "Is that a row of totals, or in other units? Correct it, or leave it out."


@dataclass(frozen=True, eq=False)
class Fit:
    """What a fit was given and has found. All of an evaluator's answers follow from it."""

    space: FactorSpace
    runs: Runs
    models: Fitted
    outliers: Outliers
    seed: int
    regressor: Any  # as it was given, since set_params may change it after the fit
    scatter: str
    outlier_rule: str
    held: Collection[str] | None = None  # the fixed controls, if the runs were a search's
    needs_feasible: bool = False  # whether X says that its design was kept to a region
    declared: Sequence[ResponseRange] = ()
    _failures: dict[tuple, FailureModel] = field(default_factory=dict, init=False)
    _toward: dict[tuple[Hashable, bool], "Fit"] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        for model in modelled(self.models).values():
            for part in model.curve.components if isinstance(model, PointModel) else [model]:
                for piece in part.pieces:
                    piece.is_smoothed = self.scatter == "smooth"

    def toward(self, objective: Any, constraints: Collection = ()) -> "Fit":
        """Return the fit for a goal. If that seeks one end of a response, its warp suits that end.

        A limit on a response may hold the setting back anywhere between the ends.
        """
        is_limited = not all(isinstance(each.objective, Cost) for each in constraints)
        if is_limited or not isinstance(objective, Mean | MeanStd | Quantile | CVaR):
            return self
        is_only = objective.response is None and len(self.models) == 1
        name = next(iter(self.models)) if is_only else objective.response
        if name not in list(self.models):  # as for a function of the responses, or a whole curve
            return self
        if (key := (name, objective.maximize)) not in self._toward:
            model = suited_to_end(self.models[name], int(objective.maximize))
            self._toward[key] = replace(self, models=self.models | {name: model})
        return self._toward[key]

    @cached_property
    def inputs(self) -> Floats:
        """The runs' values of the factors."""
        return self.runs.inputs.to_numpy()

    @cached_property
    def is_known(self) -> pd.DataFrame:
        """Which runs have each response, for a model to rest on."""
        return np.isfinite(without_outliers(self.runs.y, self.outliers, self.outlier_rule))

    def codes(self, column: Hashable) -> list[float]:
        """Return a column's codes for failure: those that are declared, or that its runs show."""
        first = next(names[0] for names in fitted_together(self.models) if column in names)
        shown = [x.value for x in self.outliers.get(first, ()) if x.predicted is None]
        return [*shown, *(by_column(self.declared, self.models)[column].failure_codes or ())]

    def lost_outside(self, columns: Iterable[Hashable]) -> np.ndarray:
        """Tell which runs lie beyond the factors' ranges, and lack one of these responses."""
        succeeded = self.is_known[list(columns)].all(axis=1).to_numpy()
        return ~succeeded & self.space.is_outside(self.inputs)

    def failure(self, columns: Iterable[Hashable]) -> FailureModel | None:
        """Return the model of where runs lack one of these responses, if any run did.

        The `lost_outside` are left out. They show where the simulator ends, and no fault of any
        setting.
        """
        names = list(columns)
        succeeded = self.is_known[names].all(axis=1).to_numpy()
        gave_values = (
            np.isfinite(without_codes(self.runs.y, self.outliers)[names]).all(axis=1).to_numpy()
        )
        counts = ~self.lost_outside(names)
        if succeeded[counts].all():
            return None
        model = FailureModel(
            self.space, *(x[counts] for x in (self.inputs, succeeded, gave_values))
        )
        return self._failures.setdefault((succeeded.tobytes(), gave_values.tobytes()), model)


def check_some_are_modelled(responses: pd.DataFrame, n_factors: int, include_scatter: bool) -> None:
    """Insist that at least one response has enough values for a model."""
    counts = np.isfinite(responses).sum()
    best = f"Without its gaps, the response {list(counts.index)[counts.argmax()]!r}"
    what = "X" if counts.max() == len(responses) else best
    check_enough_runs(counts.max(), n_factors, what, include_scatter)


def check_runs_suit_factors(space: FactorSpace, runs: pd.DataFrame) -> None:
    """Refuse runs in other units than their factors, and a row far beyond a control's range."""
    (lows, highs), values = space.straighten(space.core), space.straighten(runs.to_numpy())
    is_astray = space.is_astray(runs.to_numpy())
    is_apart = (values.min(axis=0) > highs) | (values.max(axis=0) < lows)
    is_apart &= len(runs) >= fewest_runs(len(space.names))  # a few may well all lie in one tail
    for column in np.flatnonzero(is_apart | is_astray.any(axis=0)):
        name, own = space.names[column], runs.to_numpy()[:, column]
        if is_apart[column]:
            where, remedy = "", _WRONG_UNITS
        else:
            where, remedy = f", in {rows(runs.index[is_astray[:, column]])}", _STRAY_ROW
        raise ValueError(
            f"The runs do not suit the factors: {name!r} goes from "
            f"{space.spell(name, own.min(), own.max())}{where}, but matters from "
            f"{space.spell(name, *space.core[:, column])}. {remedy}"
        )
