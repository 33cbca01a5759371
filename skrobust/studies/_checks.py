"""The runs that check other peaks, between the regret bound's coming within `tol` and a stop."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._acquisition import Neighbourhood
from ..objectives._constraints import sign_of
from ._history import Step
from ._plan import Plan
from ._run_table import RunTable

# More factors leave more room for another peak. In trials, two checks let one stop in ten be wrong.
_PER_FACTOR, _FEWEST = 0.5, 3


class Checks:
    """Counts the checks. A run is one if it succeeds, away from the setting that is checked."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self.neighbourhood = plan, Neighbourhood(plan.region)
        self._count = max(math.ceil(_PER_FACTOR * len(plan.space.names)), _FEWEST)

    def under_way(self, steps: Sequence[Step], now: Step | None = None) -> list[Step]:
        """Return the steps since the checks began; none if they have not, or must begin anew.

        They must if they have found another peak: the setting `now` is far from one that was
        checked, and better by more than `tol`. The bound was then wrong.
        """
        tol, start = self._plan.tol, steps[-1].n_before_checks if steps else None
        checked = [each for each in steps if each.n_before_checks == start]
        if not tol or start is None or any(each.regret_bound > tol for each in checked):
            return []
        if now is None:
            return checked
        is_far = self.neighbourhood.are_outside(np.array([x.setting for x in checked]), now.setting)
        gains = sign_of(self._plan.objective) * np.array([x.value - now.value for x in checked])
        return [] if (is_far & (gains > tol)).any() else checked

    def n_left(self, checked: Sequence[Step], table: RunTable, counts: pd.Series) -> int:
        """Return how many more are needed. `counts` tells, by number, which runs may count."""
        if self.neighbourhood.is_all or self.is_exhausted(table):
            return 0
        if not checked:
            return self._count
        later = pd.concat([table.runs, table.pending]).sort_index()[checked[0].n_before_checks :]
        settings = later[counts[later.index]].to_numpy()[:, self._plan.space.is_control]
        are_far = [self.neighbourhood.are_outside(settings, each.setting) for each in checked]
        return max(self._count - int(np.any(are_far, axis=0).sum()), 0)

    def control_with_unrun_label(self, runs: pd.DataFrame) -> str | None:
        """Name a control that has an allowed label in no run. No model can judge that label."""
        space = self._plan.space
        for name, allowed in zip(space.control_names, self.neighbourhood.sample.T, strict=True):
            if name in space.labels and not np.isin(allowed, runs[name]).all():
                return name
        return None

    def is_exhausted(self, table: RunTable) -> bool:
        """Tell whether every combination of levels has been run, and no repeat could teach more."""
        space = self._plan.space
        n_values = np.array(space.n_values)
        if self._plan.scatter != "auto" or np.isinf(n_values).any():
            return False
        n_combinations = len(self.neighbourhood.sample) * n_values[~space.is_control].prod()
        return len(table.runs.drop_duplicates()) >= n_combinations
