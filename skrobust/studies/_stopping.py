"""Whether a search with a `tol` may stop, and the reason in words.

A bound is only as good as its model, and a model of few runs can be sure of the wrong peak, or of a
setting that no run came near. So it may stop once all of these hold:

1. The regret bound is within `tol`.
2. The model predicts left-out runs well.
3. Each constraint is met, and is not likely to be missed clearly.
4. The bound has stayed within `tol` through some checks: runs that go where another setting
   could yet prove best if the model were less sure, and then runs at the setting.
"""

from .._decision._result import RobustSetting
from .._decision._words import Wording, spell_regret
from .._model._model import FittedModel, modelled
from .._model._scatter import shows_scatter
from ._plan import Plan
from ._state import State, Verdict
from ._steps import Stepper

_MOST_LOO_ERROR = 0.1**0.5  # which leaves a tenth of the variance unexplained


class StoppingRule:
    """Judges the state of a campaign."""

    def __init__(self, plan: Plan, stepper: Stepper) -> None:
        self._plan, self._stepper = plan, stepper

    def checks_to_come(self, state: State) -> str:
        """Say what is still to be checked; "" if nothing is."""
        checks, table = self._stepper.checks, state.runs
        checked = checks.under_way(state.steps, state.last_step)
        if not (checked or checks.is_exhausted(table)):
            return "the runs that check it have yet to be made"
        if checked:
            left = self._stepper.n_checks_left(table, checked, False, checked[-1].setting)
            if any(left):
                return f"{sum(left)} more run(s) must check it"
        name = checks.control_with_unrun_label(table.finished.inputs)
        return f"a level of {name!r} has not been run" if name else ""

    def verdict_on(self, result: RobustSetting, state: State) -> Verdict:
        """Judge the result of the finished runs."""
        plan, table = self._plan, state.runs
        assert plan.tol
        assert result.regret_bound is not None  # as a search's models have posteriors
        wording = Wording(table.columns, table.units, plan.objective, plan.constraints)
        figures = result.regret_bound, plan.tol
        bound, tol = (spell_regret(each, plan.objective, wording) for each in figures)
        if not result.feasible:
            return Verdict(False, "no setting is known to meet the constraints")
        if result.regret_bound > plan.tol:
            return Verdict(False, f"the regret bound is {bound}, where tol is {tol}")
        within = f"the regret bound of {bound} is within tol"
        if (error := self._loo_error(state)) > _MOST_LOO_ERROR:
            return Verdict(False, f"{within}, but the model's leave-one-out error is {error:.0%}")
        for each in result.diagnostics:
            if each.code == "limit_in_doubt":
                return Verdict(
                    False, f'{within}, but the limit "{each.subject}" may well be missed'
                )
            if each.code == "poor_fit":
                return Verdict(False, f"{within}, but the model of {each.subject} fits poorly")
        if to_come := self.checks_to_come(state):
            return Verdict(False, f"{within}, but {to_come}")
        settled = ", the constraints are settled" * bool(plan.constraints)
        return Verdict(True, f"{within}{settled}, and other peaks have been checked")

    def _loo_error(self, state: State) -> float:
        """Return the worst of the goal's responses, but for those that are known to scatter."""
        assert state.model
        if self._stepper.checks.is_exhausted(state.runs):
            return 0.0
        models = state.model._fit.models
        used = modelled({name: models[name] for name in self._stepper.used(state.runs)[0]})
        return max((x.smooth_error for x in used.values() if not self._scatters(x)), default=0.0)

    def _scatters(self, model: FittedModel) -> bool:
        if self._plan.scatter == "auto":
            return model.counts_scatter and model.has_replicates
        return shows_scatter(model)

    def is_spent(self, state: State) -> bool:
        """Tell whether the budget has been run, or all that could be."""
        table = state.runs
        return len(table.finished) >= self._plan.n_runs or self._stepper.checks.is_exhausted(table)

    def stop_reason(self, verdict: Verdict | None, state: State) -> str | None:
        """Say why no more runs are asked for; None if more are, or the last are still pending."""
        n_runs, most = len(state.runs.finished), self._plan.n_runs
        if verdict and verdict.is_converged:
            return f"Stopped after {n_runs} of at most {most} runs: {verdict.reason}."
        if not self.is_spent(state):
            return None
        spent = f"All {n_runs} runs were spent"
        spent = spent if n_runs >= most else "Every combination of levels was run"
        return f"{spent} before tol was reached: {verdict.reason}." if verdict else f"{spent}."
