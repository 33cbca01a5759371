"""Which runs a campaign asks for next: from its starting design, space-filling, or chosen."""

import numpy as np

from .._limits import MOST_SUGGESTED, check_design_size
from .._surrogate import modelled
from .._typing import Floats
from ._plan import Plan
from ._run_table import RunTable
from ._start import SpaceFilling, are_repeats
from ._state import CampaignState
from ._steps import Stepper


class Asker:
    """Adds pending runs to a campaign's state.

    If `must_spend`, it gives as many as are wanted, even when nothing is left but repeats.
    """

    def __init__(self, plan: Plan, stepper: Stepper, must_spend: bool) -> None:
        self._plan, self._stepper, self._must_spend = plan, stepper, must_spend
        self._filling = SpaceFilling(plan.region, plan.feasible, plan.seed)

    def with_design(self, state: CampaignState) -> CampaignState:
        """Bring the starting design up to date, with no run of it asked for.

        The user's own runs take the place of some of its runs. Space-filling runs take the place of
        cancelled ones, which may be impossible to do.
        """
        table, design, n_initial = state.table, state.design, state.n_initial
        if n_initial is None and table.inputs.empty:
            design = self._filling.start(self._plan.n_initial)
            n_initial = len(design)
        n_initial = self._plan.n_initial if n_initial is None else n_initial
        count = max(min(n_initial, self._plan.n_runs) - table.n_spent, 0)
        design = design[~_are_among(design, np.vstack([table.runs, table.pending]))][:count]
        if count and not len(design):
            design = self._new(table, self._filling.augment(table.inputs.to_numpy(), count))
        return state._replace(design=design, n_initial=n_initial)

    def asking(self, state: CampaignState, count: int) -> CampaignState:
        """Return the state with `count` more runs pending, or as many as the budget has left."""
        count = max(min(count, self._plan.n_runs - state.table.n_spent), 0)
        from_design, rest = state.design[:count], state.design[count:]
        table, count = state.table.with_pending(from_design), count - len(from_design)
        state = state._replace(table=table, design=rest)
        if not count:
            return state
        if not self._stepper.can_model(table) or self._is_label_due(state):
            runs = self._new(table, self._filling.augment(table.inputs.to_numpy(), count))
        else:
            check_design_size(count, "n", MOST_SUGGESTED)
            runs, warm_start, step = self._stepper.step(table, state.warm_start, count, state.steps)
            earlier = (each for each in state.steps if each.n_runs < step.n_runs)
            state = state._replace(warm_start=warm_start, steps=(*earlier, step))
            if not any(each.counts_scatter for each in modelled(warm_start.models).values()):
                runs = self._new(table, runs)
        return state._replace(table=table.with_pending(runs))

    def _is_label_due(self, state: CampaignState) -> bool:
        """Tell whether the checks before a stop must yet try a label, as space-filling runs do."""
        if not self._plan.tol:
            return False
        checks, asked = self._stepper.checks, state.table.inputs
        return bool(checks.under_way(state.steps) and checks.control_with_unrun_label(asked))

    def _new(self, table: RunTable, runs: Floats) -> Floats:
        """Replace repeats, which only levels can cause. Drop them if they could teach nothing."""
        if self._must_spend or self._plan.include_scatter:
            return runs
        spent = np.vstack([table.runs, table.pending])
        for known in (table.inputs.to_numpy(), spent):  # a cancelled run is better than a repeat
            runs = self._filling.with_repeats_replaced(known, runs)
        return runs[~are_repeats(runs, spent)] if self._plan.scatter == "auto" else runs


def _are_among(runs: Floats, others: Floats) -> np.ndarray:
    known = set(map(tuple, others))
    return np.array([tuple(run) in known for run in runs], dtype=bool)
