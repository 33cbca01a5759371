"""The runs that check a setting and other peaks, once the regret bound is within `tol`."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._decision._next_runs import Neighbourhood
from .._runs import Runs, Status
from .._typing import Floats
from ..objectives._constraints import sign_of
from ._plan import N_FINAL, Plan
from ._state import Step

# More factors leave more room for another peak. In trials, two checks let one stop in ten be wrong.
_PER_FACTOR, _FEWEST = 0.5, 3


class Checks:
    """Counts the checks: runs that succeed outside the best setting's neighbourhood, then at it."""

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

    def n_left(
        self, checked: Sequence[Step], table: Runs, counts: np.ndarray, setting: Floats
    ) -> tuple[int, int]:
        """Return how many more are needed at the setting and outside, if this one is checked too.

        `counts` tells which runs may count. Those at the setting follow all the others.
        """
        if self.is_exhausted(table):
            return 0, 0
        is_spent = table.status != Status.CANCELLED
        runs = table.inputs[is_spent]
        start = (checked[0].n_before_checks or 0) if checked else len(runs)
        may_count, is_new = counts[is_spent], np.arange(len(runs)) >= start
        settings = runs.to_numpy()[:, self._plan.space.is_control]
        # The setting may drift along a ridge, or in an inert control, while it is being checked.
        centres = [setting, *(each.setting for each in checked)]
        are_outside = np.array([self.neighbourhood.are_outside(settings, x) for x in centres])
        is_check = may_count & is_new & are_outside.any(axis=0)
        n_needed = 0 if self.neighbourhood.is_all else self._count
        n_final = int((may_count & is_new & (is_check.cumsum() - is_check >= n_needed)).sum())
        return max(N_FINAL - n_final, 0), max(n_needed - int(is_check.sum()), 0)

    def control_with_unrun_label(self, runs: pd.DataFrame) -> str | None:
        """Name a control that has an allowed label in no run. No model can judge that label."""
        space = self._plan.space
        for name, allowed in zip(space.control_names, self.neighbourhood.sample.T, strict=True):
            if name in space.labels and not np.isin(allowed, runs[name]).all():
                return name
        return None

    def is_exhausted(self, table: Runs) -> bool:
        """Tell whether every combination of levels has been run, and no repeat could teach more."""
        space = self._plan.space
        n_values = np.array(space.n_values)
        if self._plan.scatter != "auto" or np.isinf(n_values).any():
            return False
        n_combinations = len(self.neighbourhood.sample) * n_values[~space.is_control].prod()
        finished = table.finished
        n_distinct = len(finished.inputs.drop_duplicates())
        outcomes = pd.DataFrame(np.hstack([finished.inputs, finished.values])[finished.has_values])
        repeats_differ = len(outcomes.drop_duplicates()) > n_distinct
        return n_distinct >= n_combinations and not repeats_differ
