"""One step of a search: model the runs so far, and choose the next."""

from collections.abc import Hashable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._acquisition import AcquisitionRule, Suggestion, Tolerance, choose_runs
from .._curves import labels_in
from .._estimation import FailureExcess, Goal, ResponseFunction, interval_of
from .._progress import showing_progress
from .._surrogate import (
    Fitted,
    Surrogates,
    fit_surrogates,
    modelled,
    repeats_agree,
    repeats_needed,
    response_columns,
    to_check,
)
from .._threads import blas_threads_for
from .._typing import Floats
from ..analysis._outliers import Outliers, fit_despite_outliers, without_outliers
from ..objectives._checks import check_fits
from ..objectives._specification import readers_in
from ._checks import Checks
from ._history import Step
from ._plan import Plan
from ._run_table import RunTable

# A model goes on from the last one's hyperparameters until the runs have grown by this factor.
_GROWTH_BETWEEN_FULL_FITS = 1.2


class WarmStart(NamedTuple):
    """The last step's models, and how many runs there were then and at the last full fit."""

    models: Surrogates
    n_runs: int = 0
    n_at_full_fit: int = 0
    # Those that the models found. Each step looks anew, so they are not saved.
    outliers: Outliers = {}  # noqa: RUF012

    def models_to_continue(self, n_runs: int) -> Surrogates:
        """Return the models for a final fit to go on from, unless too much has been run since.

        A fresh fit at the end could favour a setting that no run is left to check.
        """
        return self.models if n_runs < _GROWTH_BETWEEN_FULL_FITS * self.n_runs else {}


def responses_used(plan: Plan, runs: Floats, responses: pd.DataFrame) -> list[Hashable]:
    """Return the responses that the goal rests on, and insist that they are there."""
    names, used = list(responses), set[Hashable]()
    for each in readers_in(plan.objective, plan.constraints):
        if callable(each.response):
            function = ResponseFunction(each.response, plan.space, names, repr(each))
            used |= function.check_on_results(runs, responses)
        else:
            columns = response_columns(each.response, names, repr(each))
            check_fits(each, labels_in(map(str, columns)) if len(columns) > 1 else None)
            used.update(columns)
    return [name for name in names if name in used]


class Stepper:
    """Decides from the runs and the last models alone, so that a replay decides the same."""

    def __init__(self, plan: Plan, rule: AcquisitionRule) -> None:
        self._plan, self._rule = plan, rule

    @cached_property
    def checks(self) -> Checks:
        """The checks of other peaks, which come before a stop."""
        return Checks(self._plan)

    def n_checks_left(
        self, table: RunTable, checked: Sequence[Step], count_pending: bool, setting: Floats
    ) -> tuple[int, int]:
        """Return how many more checks must succeed, or with `count_pending` must be asked for."""
        counts = pd.Series(count_pending, table.inputs.index)
        counts[table.runs.index] = self.used(table)[1]
        return self.checks.n_left(checked, table, counts, setting)

    def can_model(self, table: RunTable) -> bool:
        """Tell whether enough runs have given all that the goal uses."""
        least = self._plan.fewest_runs
        return bool(table.has_values.sum() >= least and self.used(table)[1].sum() >= least)

    def step(
        self, table: RunTable, last: WarmStart, count: int, earlier: Sequence[Step]
    ) -> tuple[Floats, WarmStart, Step]:
        """Return `count` new runs, the models that chose them, and where the search stands."""
        plan, runs, (used, gave_values) = self._plan, table.runs.to_numpy(), self.used(table)
        checked, tolerance = self.checks.under_way(earlier) if plan.tol else [], None
        if plan.tol:
            n_due = partial(self.n_checks_left, table, checked, True)
            tolerance = Tolerance(plan.tol, self.checks.neighbourhood, n_due)
        with blas_threads_for(len(runs)), showing_progress("Choosing runs", plan.progress):
            fitted = self._fit(table, last, used)
            responses = without_outliers(table.responses, fitted.outliers, plan.outliers)[used]
            succeeded = responses.notna().all(axis=1).to_numpy()
            repeats = self._repeats_due(table, responses, fitted.models)[:count]
            goal = Goal(plan.objective, plan.constraints, fitted.models, plan.seed)
            if goal.surrogates and not succeeded.all():
                goal = goal.avoiding(FailureExcess(plan.space, runs, succeeded, gave_values))
            suggestion = choose_runs(
                goal,
                {name: fitted.models[name] for name in used},
                plan.region,
                count - len(repeats),
                runs,
                succeeded,
                self._rule,
                plan.seed,
                np.vstack([table.pending, repeats]),
                table.cancelled.to_numpy(),
                tolerance,
            )
            step = self._describe(len(runs), goal, suggestion)
        if plan.tol and step.regret_bound <= plan.tol:
            if not checked:
                step = step._replace(n_before_checks=table.n_spent)
            elif self.checks.under_way(earlier, step):
                step = step._replace(n_before_checks=checked[0].n_before_checks)
        return np.vstack([repeats, suggestion.runs]), fitted, step

    def _repeats_due(self, table: RunTable, responses: pd.DataFrame, models: Surrogates) -> Floats:
        """Return runs to do again, which tell what looks like scatter from a rough response.

        They are those that lie farthest from the fit, where any scatter is sure to be.
        """
        plan, runs = self._plan, table.runs.to_numpy()
        used = modelled(to_check({name: models[name] for name in responses}))
        for name, model in used.items():
            if plan.scatter != "auto" or not model.counts_scatter:
                continue
            is_known = responses[name].notna().to_numpy()
            own, y = runs[is_known], responses[name].to_numpy()[is_known]
            asked = np.vstack([own, table.pending])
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

    def last_models(self, table: RunTable, counts: Sequence[int]) -> WarmStart:
        """Return the models that steps after so many runs ended with, from the last full fit on."""
        counts, first = self._modelled(table, counts), 0
        for position, count in enumerate(counts):
            if count >= _GROWTH_BETWEEN_FULL_FITS * counts[first]:
                first = position
        last = WarmStart({})
        with blas_threads_for(len(table.runs)), showing_progress("Fitting", self._plan.progress):
            for earlier in map(table.first, counts[first:]):
                last = self._fit(earlier, last, self.used(earlier)[0])
        return last

    def retrace(self, table: RunTable, counts: Sequence[int]) -> tuple[list[Step], WarmStart]:
        """Return where the search stood at steps after so many runs, and its last models."""
        last, steps = WarmStart({}), list[Step]()
        with showing_progress("Retracing the steps", self._plan.progress):
            for count in self._modelled(table, counts):
                _, last, step = self.step(table.first(count), last, 0, steps)
                steps.append(step)
        return steps, last

    def _modelled(self, table: RunTable, counts: Sequence[int]) -> list[int]:
        """Leave out the first steps, if they had too few results and only filled the space."""
        for position, count in enumerate(counts):
            if self.can_model(table.first(count)):
                return list(counts[position:])
        return []

    def used(self, table: RunTable) -> tuple[list[Hashable], np.ndarray]:
        """Return the responses to learn about, and which runs have them all."""
        responses = table.responses
        # A known cost rests on no response. Its runs go where the best-known one is least certain.
        used = responses_used(self._plan, table.runs.to_numpy(), responses)
        used = used or [responses.count().idxmax()]
        return used, responses[used].notna().all(axis=1).to_numpy()

    def _fit(self, table: RunTable, last: WarmStart, used: list[Hashable]) -> WarmStart:
        plan, n_runs = self._plan, len(table.runs)
        is_stale = n_runs >= _GROWTH_BETWEEN_FULL_FITS * last.n_at_full_fit
        if is_stale or list(table.responses) != list(last.models):
            last = WarmStart({}, n_at_full_fit=n_runs)
        runs = table.runs.to_numpy()

        def fit(responses: pd.DataFrame) -> Fitted:
            return fit_surrogates(
                plan.space,
                plan.regressor,
                runs,
                responses,
                plan.seed,
                last.models,
                used,
                scatter=plan.scatter,
                trusts_repeats=True,
                ends=plan.ends_sought(list(responses)),
            )

        models, found = fit_despite_outliers(fit, table.responses, runs, plan.seed, plan.outliers)
        return WarmStart(models, n_runs, last.n_at_full_fit, found)

    def _describe(self, n_runs: int, goal: Goal, suggestion: Suggestion) -> Step:
        estimate, settings = goal.estimate, suggestion.setting[None]
        working = estimate.expected(settings)
        lower, upper = interval_of(estimate, settings, working, self._plan.seed, "optimum")[:, 0]
        (value,) = estimate.from_working(working)
        _, setting, is_feasible, bound = suggestion
        return Step(n_runs, value, lower, upper, is_feasible, setting, bound)
