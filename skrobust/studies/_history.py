"""Where a search stood at each step."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._display import unused_name
from .._typing import Floats
from ..analysis import RobustSetting
from ..factors._space import FactorSpace
from ._plan import Plan


class Step(NamedTuple):
    """The best setting after so many runs, with its estimated value and the interval of that."""

    n_runs: int
    value: float
    lower: float
    upper: float
    feasible: bool
    setting: Floats
    regret_bound: float = np.nan  # only if there is a tol
    # How many runs had been asked for when that came within tol, if it has stayed there since.
    n_before_checks: int | None = None

    @classmethod
    def of(cls, n_runs: int, result: RobustSetting, space: FactorSpace) -> "Step":
        """Return the step that a result makes."""
        lower, upper = result.interval or (np.nan, np.nan)
        setting = space.read([result.setting.to_dict()], space.control_names).to_numpy()[0]
        bound = np.nan if result.regret_bound is None else result.regret_bound
        return cls(n_runs, result.value, lower, upper, result.feasible, setting, bound)


def history_of(steps: Sequence[Step], plan: Plan) -> pd.DataFrame:
    """Return a row for each step, with a column for each control."""
    space = plan.space
    figures = ["n_runs", "value", "lower", "upper", "feasible"] + ["regret_bound"] * bool(plan.tol)
    columns = [*figures, *(unused_name(name, figures) for name in space.control_names)]
    table = [(*attrgetter(*figures)(step), *space.present_setting(step.setting)) for step in steps]
    return pd.DataFrame(table, columns=columns)
