"""The steps of a search: start, then model, choose and run until the budget is spent."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._display import unused_name
from .._threads import blas_threads_for
from .._typing import Floats
from ..analysis import RobustSetting
from ..analysis._estimate import pick_response
from ..analysis._fitting import fit_models
from ..analysis._goal import Goal
from ..analysis._inputs import fewest_runs
from ..analysis._response import ResponseModel
from ..analysis._suggest import Suggestion, suggest
from ..designs import MaxProLHD
from ..designs._filling import with_repeats_replaced
from ..designs._robust import starting_design
from ..factors._region import Predicate, Region
from ..objectives._base import Objective, Quantity
from ..objectives._constraints import Constraint
from ..simulation._run import report_failures
from ._ledger import Ledger

# A model goes on from the last one's hyperparameters until the runs have grown by this factor.
_GROWTH_BETWEEN_FULL_FITS = 1.2
_HISTORY = ("n_runs", "value", "lower", "upper", "feasible")


class Stepper:
    """Decides each next batch from the ledger alone, so that a replay decides the same."""

    def __init__(
        self,
        region: Region,
        feasible: Predicate | None,
        objective: Quantity,
        constraints: Sequence[Constraint],
        regressor: Any,
        seed: int,
    ) -> None:
        self._region, self._space, self.seed = region, region.space, seed
        self._design = MaxProLHD(region.space.factors, feasible=feasible, random_state=seed)
        self._objective, self._constraints, self._regressor = objective, constraints, regressor
        self._models: dict[Hashable, ResponseModel] = {}
        self._n_at_full_fit = 0
        self._steps: list[tuple[Any, ...]] = []

    def check_responses(self, names: list[str] | None) -> None:
        """Insist that the simulator gives each response that the goal asks for."""
        given: list[Hashable] = [*names] if names else [0]
        for each in (self._objective, *(limit.objective for limit in self._constraints)):
            if isinstance(each, Objective):
                pick_response(each.response, dict.fromkeys(given), repr(each))

    def spend(self, ledger: Ledger, n_runs: int, n_initial: int, batch_size: int) -> None:
        """Fill the ledger up to the budget."""
        if not len(ledger):
            design = starting_design(self._space, n_initial, self._design.feasible, self.seed)
            runs, rng = self._space.read(design).to_numpy(), np.random.default_rng(self.seed)
            ledger.request(with_repeats_replaced(runs, 0, self._region, rng), retry_failed=True)
            n_initial = len(design)
        while len(ledger) < n_initial:
            ledger.request(self._filling(ledger, n_initial - len(ledger)), retry_failed=True)
        if all(outcome.error for outcome in ledger.outcomes):
            report_failures(ledger.outcomes, ledger.runs, range(len(ledger)))
        while len(ledger) < n_runs:
            ledger.request(self._next_runs(ledger, min(batch_size, n_runs - len(ledger))))
        ledger.take_the_rest()

    def models_to_continue(self, n_runs: int) -> dict[Hashable, ResponseModel]:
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

    def _filling(self, ledger: Ledger, count: int) -> Floats:
        return self._space.read(self._design.augment(ledger.X, count)).to_numpy()

    def _next_runs(self, ledger: Ledger, count: int) -> Floats:
        runs, responses = ledger.coded, pd.DataFrame(ledger.y)
        is_done = responses.notna().all(axis=1).to_numpy()
        if is_done.sum() < fewest_runs(runs.shape[1]):
            return self._filling(ledger, count)
        is_stale = len(runs) >= _GROWTH_BETWEEN_FULL_FITS * self._n_at_full_fit
        if is_stale or list(responses) != list(self._models):
            self._models, self._n_at_full_fit = {}, len(runs)
        with blas_threads_for(len(runs)):
            models = fit_models(
                self._space, self._regressor, runs, responses, self.seed, self._models
            )
            goal = Goal(self._region, models, self._objective, self._constraints, False, self.seed)
            suggestion = suggest(goal, models, count, runs[is_done], runs[~is_done], self.seed)
        self._models = models
        self._record(len(runs), goal, suggestion)
        return suggestion.runs

    def _record(self, n_runs: int, goal: Goal, suggestion: Suggestion) -> None:
        values = suggestion.draws[0]
        band = np.quantile(values, [0.05, 0.95], method="nearest")
        excesses = goal.rows([draws.mean(keepdims=True) for draws in suggestion.draws])[0, 1:]
        setting = self._space.present_setting(suggestion.setting[0])
        self._steps.append((n_runs, values.mean(), *band, bool((excesses <= 0).all()), *setting))
