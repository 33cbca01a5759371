"""Whether a search with a `tol` may stop, and the reason in words.

It may stop once three things hold:

1. The regret bound is within `tol`.
2. It has stayed there through some checks: runs that go where another setting could yet prove best,
   if the model were less sure. A model of few runs can be sure of the wrong peak.
3. Each constraint is met, and is not likely to be missed clearly.
"""

from ..analysis import RobustSetting
from ..analysis._account import spell_regret
from ..analysis._result import account_of
from ..objectives._wording import Wording
from ._plan import Plan
from ._state import CampaignState, Verdict
from ._steps import Stepper


class StoppingRule:
    """Judges the state of a campaign."""

    def __init__(self, plan: Plan, stepper: Stepper) -> None:
        self._plan, self._stepper = plan, stepper

    def checks_to_come(self, state: CampaignState) -> str:
        """Say what is still to be checked; "" if nothing is."""
        checks, table = self._stepper.checks, state.table
        checked = checks.under_way(state.steps, state.last_step)
        if n_left := self._stepper.n_checks_left(table, checked, count_pending=False):
            return f"other peaks need {n_left} more run(s) to check"
        name = checks.control_with_unrun_label(table.runs)
        return f"a level of {name!r} has not been run" if name else ""

    def verdict_on(self, result: RobustSetting, state: CampaignState) -> Verdict:
        """Judge the result of the finished runs."""
        plan, account, table = self._plan, account_of(result), state.table
        assert plan.tol
        assert account
        assert result.regret_bound is not None  # as a search's models have posteriors
        wording = Wording(table.responses.columns, table.units, plan.objective, plan.constraints)
        figures = result.regret_bound, plan.tol
        bound, tol = (spell_regret(each, plan.objective, wording) for each in figures)
        if not result.feasible:
            return Verdict(False, "no setting is known to meet the constraints")
        if result.regret_bound > plan.tol:
            return Verdict(False, f"the regret bound is {bound}, where tol is {tol}")
        within = f"the regret bound of {bound} is within tol"
        if account.unsettled:
            limit = wording.limit(plan.constraints[account.unsettled[0]])
            return Verdict(False, f'{within}, but the limit "{limit}" may well be missed')
        if to_come := self.checks_to_come(state):
            return Verdict(False, f"{within}, but {to_come}")
        settled = ", the constraints are settled" * bool(plan.constraints)
        return Verdict(True, f"{within}{settled}, and other peaks have been checked")

    def is_spent(self, state: CampaignState) -> bool:
        """Tell whether the budget has been run, or all that could be."""
        table = state.table
        return len(table.runs) >= self._plan.n_runs or self._stepper.checks.is_exhausted(table)

    def stop_reason(self, verdict: Verdict | None, state: CampaignState) -> str | None:
        """Say why no more runs are asked for; None if more are, or the last are still pending."""
        n_runs, most = len(state.table.runs), self._plan.n_runs
        if verdict and verdict.is_converged:
            return f"Stopped after {n_runs} of at most {most} runs: {verdict.reason}."
        if not self.is_spent(state):
            return None
        spent = f"All {n_runs} runs were spent"
        spent = spent if n_runs >= most else "Every combination of levels was run"
        return f"{spent} before tol was reached: {verdict.reason}." if verdict else f"{spent}."
