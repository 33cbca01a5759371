"""Whether a search with a `tol` may stop, and the reason in words.

It may stop once three things hold:

1. The regret bound is within `tol`.
2. It has stayed there through some checks: runs that go where another setting could yet prove best,
   if the model were less sure. A model of few runs can be sure of the wrong peak. If the checks
   find another, they begin anew.
3. Each constraint is met, and is not likely to be missed clearly.
"""

from ..analysis import RobustSetting
from ..analysis._account import spell_regret
from ..analysis._result import account_of
from ..objectives._wording import Wording
from ._plan import Plan
from ._state import CampaignState, Verdict
from ._steps import checks_began


def n_checks_left(plan: Plan, state: CampaignState) -> int:
    """Return how many checks are still to finish; all, unless the last step met the bound."""
    start = checks_began(state.steps, state.last_step, plan)
    return plan.n_checks if start is None else max(start + plan.n_checks - len(state.table.runs), 0)


def verdict_on(result: RobustSetting, plan: Plan, state: CampaignState) -> Verdict:
    """Judge the result of the finished runs."""
    account, table = account_of(result), state.table
    assert plan.tol
    assert account
    assert result.regret_bound is not None  # as a search's models have posteriors
    wording = Wording(table.responses.columns, table.units, plan.objective, plan.constraints)
    bound, tol = (spell_regret(x, plan.objective, wording) for x in (result.regret_bound, plan.tol))
    if not result.feasible:
        return Verdict(False, "no setting is known to meet the constraints")
    if result.regret_bound > plan.tol:
        return Verdict(False, f"the regret bound is {bound}, where tol is {tol}")
    within = f"the regret bound of {bound} is within tol"
    if account.unsettled:
        limit = wording.limit(plan.constraints[account.unsettled[0]])
        return Verdict(False, f'{within}, but the limit "{limit}" may well be missed')
    if n_left := n_checks_left(plan, state):
        return Verdict(False, f"{within}, but other peaks need {n_left} more run(s) to check")
    settled = ", the constraints are settled" * bool(plan.constraints)
    return Verdict(True, f"{within}{settled}, and other peaks have been checked")


def stop_reason(verdict: Verdict | None, plan: Plan, state: CampaignState) -> str | None:
    """Say why no more runs are asked for; None if more are, or the last are still pending."""
    n_runs = len(state.table.runs)
    if verdict and verdict.is_converged:
        return f"Stopped after {n_runs} of at most {plan.n_runs} runs: {verdict.reason}."
    if n_runs < plan.n_runs:
        return None
    if verdict:
        return f"All {n_runs} runs were spent before tol was reached: {verdict.reason}."
    return f"All {n_runs} runs were spent."
