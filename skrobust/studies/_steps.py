"""The steps of a search: start, then model, choose and run until the budget is spent."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._acquisition import AcquisitionRule, Suggestion, choose_runs
from .._curves import labels_in, responses_in
from .._display import unused_name
from .._estimation import FailureExcess, Goal, ResponseFunction, interval_of
from .._progress import showing_progress
from .._surrogate import Surrogates, fewest_runs, fit_surrogates, response_columns
from .._tables import rows
from .._threads import blas_threads_for
from .._typing import Floats
from .._warn import warn
from ..analysis import RobustSetting
from ..factors._region import Region
from ..objectives._checks import check_fits
from ..objectives._constraints import Constraint, Quantity
from ..objectives._specification import readers_in
from ..simulation._outcome import Response, Run
from ..simulation._run import report_failures
from ._run_history import RunHistory
from ._start import SpaceFilling

# A model goes on from the last one's hyperparameters until the runs have grown by this factor.
_GROWTH_BETWEEN_FULL_FITS = 1.2
_HISTORY = ("n_runs", "value", "lower", "upper", "feasible")


class Stepper:
    """Decides each next batch from the runs so far alone, so that a replay decides the same."""

    def __init__(
        self,
        region: Region,
        filling: SpaceFilling,
        objective: Quantity,
        constraints: Sequence[Constraint],
        regressor: Any,
        rule: AcquisitionRule,
        seed: int,
        include_scatter: bool,
    ) -> None:
        self.region, self._space, self._filling, self.seed = region, region.space, filling, seed
        self._objective, self._constraints = objective, constraints
        self._regressor, self._rule, self._include_scatter = regressor, rule, include_scatter
        self._models: Surrogates = {}
        self._n_at_full_fit = 0
        self._steps: list[tuple[Any, ...]] = []

    def check_first_run(self, history: RunHistory, run: Run, response: Response) -> None:
        """Insist that the simulator gives each response that the goal asks for."""
        values = pd.DataFrame([response if isinstance(response, dict) else {0: response}])
        history.require(self._responses_used(self._space.read([run]).to_numpy(), values))

    def spend(self, history: RunHistory, n_runs: int, n_initial: int, batch_size: int) -> None:
        """Do runs until the history holds the whole budget."""
        if not len(history):
            design = self._filling.start(n_initial)
            history.request(design, retry_failed=True)
            n_initial = len(design)
        while len(history) < n_initial:
            more = self._filling.augment(history.coded, n_initial - len(history))
            history.request(more, retry_failed=True)
        if not all(outcome.error for outcome in history.outcomes):
            # A gap in the first run may have hidden what else a response function reads.
            history.require(self._responses_used(history.coded, pd.DataFrame(history.y)))
        if all(outcome.error for outcome in history.judged):
            report_failures(history.judged, history.runs, range(len(history)))
        while len(history) < n_runs:
            history.request(self._next_runs(history, min(batch_size, n_runs - len(history))))
        history.take_the_rest()

    def models_to_continue(self, n_runs: int) -> Surrogates:
        """Return the last step's models, unless too much has been run since.

        A fresh fit at the end could favour a setting that no run is left to check.
        """
        is_recent = self._steps and n_runs < _GROWTH_BETWEEN_FULL_FITS * self._steps[-1][0]
        return self._models if is_recent else {}

    def history(self, n_runs: int, result: RobustSetting) -> pd.DataFrame:
        """Return the steps, ending with the result."""
        band = result.interval or (np.nan, np.nan)
        last = (n_runs, result.value, *band, result.feasible, *result.setting)
        names = self._space.control_names
        columns = [*_HISTORY, *(unused_name(name, _HISTORY) for name in names)]
        return pd.DataFrame([*self._steps, last], columns=columns)

    def warn_of_gaps(self, history: RunHistory) -> None:
        """Warn of the runs that gave some of the responses that the goal uses, but not all."""
        responses = pd.DataFrame(history.y)[[not each.error for each in history.judged]]
        used = self._responses_used(history.coded[responses.index], responses)
        for name, columns in responses_in(used).items():
            if len(gaps := responses.index[responses[columns].isna().any(axis=1)]):
                what = "whole curve" if len(columns) > 1 else "value"
                warn(
                    f"{len(gaps)} of {len(history)} runs gave no {what} for {name!r}, and the "
                    f"model only guesses there: {rows(gaps)} of y_."
                )

    def _responses_used(self, runs: Floats, responses: pd.DataFrame) -> list[Hashable]:
        """Return the responses that the goal rests on."""
        names, used = list(responses), set[Hashable]()
        for each in readers_in(self._objective, self._constraints):
            if callable(each.response):
                function = ResponseFunction(each.response, self._space, names, repr(each))
                used |= function.check_on_results(runs, responses)
            else:
                columns = response_columns(each.response, names, repr(each))
                check_fits(each, labels_in(map(str, columns)) if len(columns) > 1 else None)
                used.update(columns)
        return [name for name in names if name in used]

    def _next_runs(self, history: RunHistory, count: int) -> Floats:
        runs, responses = history.coded, pd.DataFrame(history.y)
        # A known cost rests on no response. Its runs go where the best-known one is least certain.
        used = self._responses_used(runs, responses) or [responses.count().idxmax()]
        succeeded = responses[used].notna().all(axis=1).to_numpy()
        if succeeded.sum() < fewest_runs(runs.shape[1], self._include_scatter):
            return self._filling.augment(runs, count)
        is_stale = len(runs) >= _GROWTH_BETWEEN_FULL_FITS * self._n_at_full_fit
        if is_stale or list(responses) != list(self._models):
            self._models, self._n_at_full_fit = {}, len(runs)
        with blas_threads_for(len(runs)), showing_progress("Choosing runs"):
            self._models = fit_surrogates(
                self._space,
                self._regressor,
                runs,
                responses,
                self.seed,
                self._models,
                used,
                include_scatter=self._include_scatter,
            )
            goal = Goal(self._objective, self._constraints, self._models, self.seed)
            if goal.surrogates and not succeeded.all():
                goal = goal.avoiding(FailureExcess(self._space, runs, succeeded))
            models = {name: self._models[name] for name in used}
            suggestion = choose_runs(
                goal, models, self.region, count, runs, succeeded, self._rule, self.seed
            )
            self._record(len(runs), goal, suggestion)
        return suggestion.runs

    def _record(self, n_runs: int, goal: Goal, suggestion: Suggestion) -> None:
        estimate, settings = goal.estimate, suggestion.setting[None]
        working = estimate.expected(settings)
        ends = interval_of(estimate, settings, working, self.seed, "optimum")[:, 0]
        figures = *estimate.from_working(working), *ends, suggestion.is_feasible
        self._steps.append((n_runs, *figures, *self._space.present_setting(suggestion.setting)))
