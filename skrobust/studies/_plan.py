"""The arguments of a study that chooses its own runs, and their checks."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import check_count, check_number
from .._curves import labels_in, spell_names
from .._decision._look_ahead import AcquisitionRule, default_rule
from .._integration._function import ResponseFunction
from .._limits import check_design_size, usual_runs
from .._model._declared import ResponseRange, check_as_declared, check_declared
from .._model._fitting import check_enough_runs, fewest_runs
from .._model._model import pick_response, response_columns
from .._model._outliers import coded_failures, without_codes
from .._runs import NO_RESPONSE, Runs, Status
from ..factors import AnyFactor
from ..factors._region import Predicate, Region
from ..objectives._checks import check_fits
from ..objectives._constraints import Constraint, Quantity, check_constraints, check_objective
from ..objectives._specification import readers_in
from ._evaluator import RobustGPEvaluator
from ._inputs import check_outliers, check_scatter, space_with_controls
from ._rehearsal import made_up_runs, rehearse_fit, rehearse_goal

# With a tol, the start is only large enough to show where to look. Chosen by trial.
_FEW_RUNS_PER_FACTOR, _FEWEST_STARTING_RUNS = 3, 10
_RUNS_PER_LABEL = 2  # so that a cross array can show every one
# The last runs, which are at the best setting. Two show a level and a spread. By trial, more gain
# nothing in trust, and are missed in the search.
N_FINAL = 2


def check_tol(tol: Any) -> float | None:
    """Return a tolerance on the regret as a float, or None."""
    if tol is not None and check_number(tol, "tol, unless None,") <= 0:
        raise ValueError(
            f"tol must be above zero, got {tol}. It is the regret that you would accept, in the "
            "objective's units. To spend all of n_runs, leave it None."
        )
    return None if tol is None else float(tol)


@dataclass(kw_only=True)
class Plan:
    """What a `Campaign` is given, which documents it; with the seed drawn, and the region."""

    factors: Sequence[AnyFactor]
    objective: Quantity
    n_runs: int
    constraints: Sequence[Constraint]
    n_initial_runs: int | None
    regressor: Any
    feasible: Predicate | None
    fixed: Mapping[str, Any] | None
    scatter: str
    outliers: str
    responses: Sequence[ResponseRange]
    progress: bool
    seed: int
    tol: float | None = None
    # A search's campaign prints nothing, and spends its budget even where only repeats are left.
    is_by_hand: bool = True
    rule: AcquisitionRule = default_rule

    def __post_init__(self) -> None:
        self.space = space_with_controls(self.factors)
        self.include_scatter = check_scatter(self.scatter) == "include"
        self.tol, self.outliers = check_tol(self.tol), check_outliers(self.outliers)
        self.n_runs = self.checked_budget(self.n_runs)
        self.region = Region(self.space, self.feasible, fixed=self.fixed)
        # Copies, as the user's own lists may change over the weeks.
        self.factors, self.objective = self.space.factors, check_objective(self.objective)
        self.constraints = check_constraints(self.constraints)
        self.responses = check_declared(self.responses)
        self.fixed = None if self.fixed is None else dict(self.fixed)

    def checked_budget(self, n_runs: int) -> int:
        """Return a number of runs, if it leaves room for a starting design."""
        check_design_size(check_count(n_runs, "n_runs"), "n_runs")
        if self.n_initial_runs is not None:
            check_count(self.n_initial_runs, "n_initial_runs")
            if self.n_initial_runs > n_runs:
                raise ValueError(f"n_initial_runs={self.n_initial_runs} exceeds n_runs. Lower it.")
        check_enough_runs(self._n_initial(n_runs), len(self.space.names), "The starting design")
        return int(n_runs)

    @property
    def fewest_runs(self) -> int:
        """How many results a model takes."""
        return fewest_runs(len(self.space.names), self.include_scatter)

    @property
    def n_initial(self) -> int:
        """The most runs in the starting design."""
        return self._n_initial(self.n_runs)

    def _n_initial(self, n_runs: int) -> int:
        if self.n_initial_runs is not None:
            return self.n_initial_runs
        n_factors = len(self.space.names)
        usual = min(n_runs // 2, usual_runs(n_factors))
        if self.tol and not self.include_scatter:  # which takes many runs to learn
            n_labels = int(self.space.n_levels[self.space.is_label].max(initial=0))
            few = (
                _FEW_RUNS_PER_FACTOR * n_factors,
                _FEWEST_STARTING_RUNS,
                _RUNS_PER_LABEL * n_labels,
            )
            usual = min(usual, max(few))
        return min(n_runs, max(usual, fewest_runs(n_factors) + 2))

    @property
    def response_names(self) -> list[str]:
        """The names by which the goal asks for responses."""
        asked = [each.response for each in readers_in(self.objective, self.constraints)]
        asked += [each.response for each in self.space.adjustments]
        return list(dict.fromkeys(name for name in asked if isinstance(name, str)))

    def columns_used(self, runs: Runs) -> list[Hashable]:
        """Return the columns that the goal rests on, and insist that these runs have them."""
        used, columns = set[Hashable](), runs.columns
        unseen = [each.name for each in runs.responses if each.points is None]
        for each in readers_in(self.objective, self.constraints):
            try:
                if callable(each.response):
                    function = ResponseFunction(each.response, self.space, columns, repr(each))
                    used |= function.check_on_results(runs.inputs.to_numpy(), runs.y)
                else:
                    own = response_columns(each.response, columns, repr(each))
                    check_fits(each, labels_in(own) if len(own) > 1 else None)
                    used.update(own)
            except (IndexError, TypeError, ValueError):
                # The goal may suit a curve whose points no run has shown yet.
                name = each.response
                awaited = [x for x in unseen if callable(name) or f"{name}[".startswith(f"{x}[")]
                if not awaited:
                    raise
                used.update(awaited)
        for knob in self.space.adjustments:
            awaited = [x for x in unseen if f"{knob.response}[".startswith(f"{x}[")]
            used.update(awaited or [pick_response(knob.response, columns, knob._owner)])
        return [name for name in columns if name in used]

    def results_in(self, runs: Runs) -> pd.DataFrame:
        """Return the responses, with NaN for each code for failure."""
        return without_codes(runs.y, coded_failures(runs.y, self.outliers, self.responses))

    def judged(self, runs: Runs) -> Runs:
        """Return the runs as done only if they have a response that the goal uses."""
        if not runs.has_values.any():
            return runs
        check_as_declared(runs.y, self.responses)
        used = self.columns_used(runs) or runs.columns
        is_done = runs.y[used].notna().any(axis=1).to_numpy()
        reason = f"It has no value for {spell_names(used)}."
        is_lacking = (runs.status == Status.DONE) & ~is_done
        reasons = np.where(np.isin(runs.reasons, ["", NO_RESPONSE]), reason, runs.reasons)
        return runs.failing(is_lacking, reasons).with_status(is_done, Status.DONE)

    def rehearse(self, n_existing: int = 0) -> None:
        """Check all that can be checked before the first run, with the user's code tried."""
        space, include_scatter = self.space, self.include_scatter
        n_most = max(self.n_runs, n_existing)
        check_enough_runs(n_most, len(space.names), "The search", include_scatter)
        runs = made_up_runs(self.region, max(self.n_initial, n_existing))
        rehearse_goal(self.objective, self.constraints, space, runs, include_scatter)
        rehearse_fit(
            self.regressor,
            space,
            runs,
            self.seed,
            needs_posterior=True,
            include_scatter=include_scatter,
        )

    def evaluator(self) -> RobustGPEvaluator:
        """Return the model of the study, not yet fitted."""
        return RobustGPEvaluator(
            self.factors,
            self.regressor,
            feasible=self.feasible,
            on_missing="drop",
            scatter=self.scatter,
            outliers=self.outliers,
            responses=self.responses,
            random_state=self.seed,
            progress=self.progress,
        )
