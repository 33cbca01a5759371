"""One step of a search: model the runs so far, and choose the next."""

from collections.abc import Hashable, Sequence
from functools import cached_property, partial
from itertools import dropwhile

import numpy as np
import pandas as pd

from .._decision._next_runs import Stop, Suggestion, choose_runs
from .._decision._refusals import check_knobs_act
from .._decision._task import Task
from .._integration._integrator import Integrator
from .._integration._trust import interval_of
from .._model._curve import to_check
from .._model._fit import Fit
from .._model._fitting import Fitted, fit_models
from .._model._model import Models, modelled
from .._model._outliers import fit_despite_outliers
from .._model._scatter import repeats_agree, repeats_needed
from .._progress import showing_progress
from .._runs import Runs, Status
from .._threads import blas_threads_for
from .._typing import Floats
from ._checks import Checks
from ._plan import N_FINAL, Plan
from ._state import GROWTH_BETWEEN_FULL_FITS, Moment, Step, WarmStart


class Stepper:
    """Decides from the runs and the last models alone, so that a replay decides the same."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    @cached_property
    def checks(self) -> Checks:
        """The checks of other peaks, which come before a stop."""
        return Checks(self._plan)

    def n_checks_left(
        self, table: Runs, checked: Sequence[Step], count_pending: bool, setting: Floats
    ) -> tuple[int, int]:
        """Return how many more checks must succeed, or with `count_pending` must be asked for."""
        counts = (table.status == Status.PENDING) & count_pending
        counts[table.is_finished] = self.used(table)[1]
        return self.checks.n_left(checked, table, counts, setting)

    def can_model(self, table: Runs) -> bool:
        """Tell whether enough runs have given all that the goal uses."""
        least = self._plan.fewest_runs
        return bool(table.finished.has_values.sum() >= least and self.used(table)[1].sum() >= least)

    def step(
        self, table: Runs, last: WarmStart, count: int, earlier: Sequence[Step]
    ) -> tuple[Floats, WarmStart, Step]:
        """Return `count` new runs, the models that chose them, and where the search stands."""
        plan, runs = self._plan, table.finished
        used, _ = self.used(table)
        checked, stop = self.checks.under_way(earlier) if plan.tol else [], None
        if plan.tol:
            n_due = partial(self.n_checks_left, table, checked, True)
            stop = Stop(plan.tol, self.checks.neighbourhood, n_due)
        with blas_threads_for(len(runs)), showing_progress("Choosing runs", plan.progress):
            fitted = self._fit(table, last, used)
            options = plan.seed, plan.regressor, plan.scatter, plan.outliers
            fit = Fit(plan.space, runs, fitted.models, fitted.outliers, *options)
            fit = fit.toward(plan.objective, plan.constraints)
            repeats = self._repeats_due(table, runs.y[used].where(fit.is_known[used]), fit.models)
            repeats = repeats[:count]
            asked = [plan.objective], plan.constraints, fit.models, plan.region
            task = Task(*asked, seed=plan.seed, is_cautious=True, failure_of=fit.failure)
            check_knobs_act(task.all_models, only_if_sure=True)
            pending = np.vstack([table.pending.inputs, repeats])
            cancelled = table.inputs.to_numpy()[table.status == Status.CANCELLED]
            n_new, n_later = count - len(repeats), plan.n_runs - table.n_spent - count
            n_final = min(max(N_FINAL - n_later, 0), n_new)
            suggestion = choose_runs(task, fit, n_new, plan.rule, pending, cancelled, stop, n_final)
            step = _step_of(len(runs), task.objectives[0], suggestion)
        if plan.tol and step.regret_bound <= plan.tol:
            if not checked:
                step = step._replace(n_before_checks=table.n_spent)
            elif self.checks.under_way(earlier, step):
                step = step._replace(n_before_checks=checked[0].n_before_checks)
        return np.vstack([repeats, suggestion.runs]), fitted, step

    def _repeats_due(self, table: Runs, responses: pd.DataFrame, models: Models) -> Floats:
        """Return runs to do again, which tell what looks like scatter from a rough response.

        They are those that lie farthest from the fit, where any scatter is sure to be.
        """
        plan, runs = self._plan, table.finished.inputs.to_numpy()
        used = modelled(to_check({name: models[name] for name in responses}))
        for name, model in used.items():
            if plan.scatter != "auto" or not (model.counts_scatter and model.residuals):
                continue
            is_known = responses[name].notna().to_numpy()
            own, y = runs[is_known], responses[name].to_numpy()[is_known]
            asked = np.vstack([own, table.pending.inputs])
            n_due = repeats_needed(own, y) - (len(asked) - len(np.unique(asked, axis=0)))
            if n_due > 0 and repeats_agree(own, y, model.relative_scatter * model.spread):
                farthest = own[np.argsort(-np.abs(y - model.predict(own)))]
                return farthest[self._may_ask_for(farthest)][:n_due]
        return runs[:0]

    def _may_ask_for(self, runs: Floats) -> np.ndarray:
        """Tell which runs keep `feasible` and `fixed`, as the user's own need not."""
        space, region = self._plan.space, self._plan.region
        is_allowed = region.allows_settings(runs[:, space.is_control])
        # A held control that has an error is run about its value, and any other at it.
        for name in region.fixed.keys() - {each.name for each in space.internals}:
            is_allowed &= runs[:, space.names.index(name)] == region.fixed[name]
        return is_allowed

    def last_models(self, table: Runs, moments: Sequence[Moment]) -> WarmStart:
        """Return the models that earlier steps ended with, from the last full fit on."""
        moments, first = self._modelled(table, moments), 0
        for position, moment in enumerate(moments):
            if len(moment.finished) >= GROWTH_BETWEEN_FULL_FITS * len(moments[first].finished):
                first = position
        last = WarmStart({})
        with blas_threads_for(len(table)), showing_progress("Fitting", self._plan.progress):
            for earlier in (moment.of(table) for moment in moments[first:]):
                last = self._fit(earlier, last, self.used(earlier)[0])
        return last

    def retrace(self, table: Runs, moments: Sequence[Moment]) -> tuple[tuple[Step, ...], WarmStart]:
        """Return where the search stood at earlier steps, and its last models."""
        last, steps = WarmStart({}), list[Step]()
        with showing_progress("Retracing the steps", self._plan.progress):
            for moment in self._modelled(table, moments):
                _, last, step = self.step(moment.of(table), last, 0, steps)
                steps.append(step)
        return tuple(steps), last

    def _modelled(self, table: Runs, moments: Sequence[Moment]) -> list[Moment]:
        """Leave out the first steps, if they had too few results and only filled the space."""
        return list(dropwhile(lambda moment: not self.can_model(moment.of(table)), moments))

    def used(self, table: Runs) -> tuple[list[Hashable], np.ndarray]:
        """Return the responses to learn about, and which finished runs have them all."""
        y = self._plan.results_in(table.finished)
        # A known cost rests on no response. Its runs go where the best-known one is least certain.
        used = self._plan.columns_used(table.finished) or [y.count().idxmax()]
        return used, y[used].notna().all(axis=1).to_numpy()

    def _fit(self, table: Runs, last: WarmStart, used: list[Hashable]) -> WarmStart:
        plan, n_runs = self._plan, len(table.finished)
        is_stale = n_runs >= GROWTH_BETWEEN_FULL_FITS * last.n_at_full_fit
        if is_stale or list(table.finished.y) != list(last.models):
            last = WarmStart({}, n_at_full_fit=n_runs)
        runs = table.finished.inputs.to_numpy()

        def fit(responses: pd.DataFrame) -> Fitted:
            return fit_models(
                plan.space,
                plan.regressor,
                runs,
                responses,
                plan.seed,
                last.models,
                used,
                scatter=plan.scatter,
                trusts_repeats=True,
                errors=table.finished.errors,
                declared=plan.responses,
            )

        options = plan.seed, plan.outliers, plan.responses
        models, found = fit_despite_outliers(fit, table.finished.y, runs, *options)
        return WarmStart(models, n_runs, last.n_at_full_fit, found)


def _step_of(n_runs: int, objective: Integrator, suggestion: Suggestion) -> Step:
    _, setting, is_feasible, bound = suggestion
    working = objective.expected(setting[None])
    lower, upper = interval_of(objective, setting[None], working)[:, 0]
    return Step(
        n_runs, objective.from_working(working)[0], lower, upper, is_feasible, setting, bound
    )
