"""A search whose runs the user does: ask for some, and tell their results."""

from collections.abc import Mapping, Sequence, Sized
from numbers import Integral
from operator import attrgetter
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.exceptions import NotFittedError

from .._arguments import check_count, draw_seed
from .._decision._checks import check_noise
from .._decision._refusals import check_region_is_given
from .._decision._result import RobustSetting, best_setting
from .._diagnostic import Diagnostic, by_kind, warn, warning
from .._display import Summarised
from .._limits import check_model_size
from .._model._declared import ResponseRange
from .._progress import announce, showing_progress
from .._runs import Runs, Status, numbered, numbered_cells
from .._tables import is_blank_row, rows
from .._typing import Seed
from ..factors import AnyFactor
from ..factors._region import Predicate, is_from_region, marked
from ..objectives._constraints import Constraint, Quantity
from ._asking import Asker
from ._evaluator import RobustGPEvaluator
from ._plan import Plan, check_tol
from ._state import Moment, State, Step, Verdict, WarmStart, history_of
from ._status import (
    changes,
    describe_mistakes,
    describe_news,
    describe_shortfall,
    missing_results,
    news_of_responses,
    status_lines,
)
from ._steps import Stepper
from ._stopping import StoppingRule


class Campaign(Summarised):
    """A search for a simulator that you run yourself: `ask` for runs, and `tell` their results.

    Keep it between sessions with `save` and `load`.

    Parameters
    ----------
    factors, objective, constraints, n_initial_runs, regressor, feasible, fixed, scatter, outliers
        As for `RobustSearch`. They are checked at once, and cannot be changed afterwards.
    responses : list of ResponseRange, default=()
        As for `RobustGPEvaluator`.
    n_runs : int
        The whole budget. Pending and failed runs count, and so do your own; cancelled ones do not.
        Set the attribute to go on with a larger one.
    tol : float, default=None
        As for `RobustSearch`. Once it is reached, `ask` gives no more runs. Set the attribute to go
        on to a smaller one.
    progress : bool, default=True
        Whether `tell` prints where the campaign stands, and long work shows its progress.
    random_state : int, Generator or RandomState, default=None
        An integer makes the campaign reproducible.

    Attributes
    ----------
    X_ : DataFrame
        The finished runs, with their inputs as told, in the order of their numbers.
    y_ : Series or DataFrame
        Their responses. Failed runs are NaN, with reasons in ``y_.attrs["failures"]``. Any known
        errors are further columns.
    pending_ : DataFrame
        The runs that were asked for, and are neither told nor cancelled.
    model_ : RobustGPEvaluator
        The model of the finished runs. It is fitted when it is first used after new results.
    outliers_ : Index
        The runs whose responses the other runs contradict.
    history_ : DataFrame
        As for `RobustSearch`: a row for each time that runs were chosen, and one for now.
    converged_ : bool
        Whether the finished runs are enough for `tol`.
    stop_reason_ : str or None
        Why the campaign is over; None if it is not.

    Examples
    --------
    >>> from scipy import stats
    >>> from skrobust import Campaign, Control, Noise
    >>> from skrobust.objectives import Variance
    >>> factors = [Control("x", 0, 1), Noise("z", stats.norm(0, 1))]
    >>> campaign = Campaign(factors, Variance(), n_runs=16, random_state=0)
    >>> while len(X := campaign.ask(8)):
    ...     campaign.tell(X, (X["x"] - 0.3) * X["z"])
    Told 8 new runs. Now 8 of 16 are finished, 0 pending and 8 left to ask for.
    Told 8 new runs. Now 16 of 16 are finished, 0 pending and 0 left to ask for.
    >>> campaign.result().setting.round(2).to_dict()
    {'x': 0.3}
    """

    factors = property(attrgetter("_plan.factors"))
    objective = property(attrgetter("_plan.objective"))
    constraints = property(attrgetter("_plan.constraints"))
    n_initial_runs = property(attrgetter("_plan.n_initial_runs"))
    regressor = property(attrgetter("_plan.regressor"))
    feasible = property(attrgetter("_plan.feasible"))
    fixed = property(attrgetter("_plan.fixed"))
    scatter = property(attrgetter("_plan.scatter"))
    outliers = property(attrgetter("_plan.outliers"))
    responses = property(attrgetter("_plan.responses"))
    progress = property(attrgetter("_plan.progress"))

    def __init__(
        self,
        factors: Sequence[AnyFactor],
        objective: Quantity,
        *,
        n_runs: int,
        tol: float | None = None,
        constraints: Sequence[Constraint] = (),
        n_initial_runs: int | None = None,
        regressor: Any = None,
        feasible: Predicate | None = None,
        fixed: Mapping[str, Any] | None = None,
        scatter: str = "auto",
        outliers: str = "auto",
        responses: Sequence[ResponseRange] = (),
        progress: bool = True,
        random_state: Seed = None,
    ) -> None:
        plan = Plan(
            factors=factors,
            objective=objective,
            n_runs=n_runs,
            tol=tol,
            constraints=constraints,
            n_initial_runs=n_initial_runs,
            regressor=regressor,
            feasible=feasible,
            fixed=fixed,
            scatter=scatter,
            outliers=outliers,
            responses=responses,
            progress=bool(progress),
            seed=draw_seed(random_state),
        )
        plan.rehearse()
        self._set_up(plan)

    @classmethod
    def _of(cls, plan: Plan, state: State | None = None) -> Self:
        """Return the campaign of a plan that has been rehearsed before."""
        campaign = cls.__new__(cls)
        campaign._set_up(plan, state)
        return campaign

    def _set_up(self, plan: Plan, state: State | None = None) -> None:
        self._plan, self._stepper = plan, Stepper(plan)
        self._asker = Asker(plan, self._stepper)
        self._stopping = StoppingRule(plan, self._stepper)
        none = np.empty((0, len(plan.space.names)))
        runs = Runs.of_inputs(pd.DataFrame(none, columns=plan.space.names)).with_numbers([])
        self._state = state or State(runs, design=none)
        self._raised: set[tuple[str, str]] = set()  # the findings that have been warned of
        self._announced: set[tuple[str, str]] = set()

    def ask(self, n: int | None = None, *, fixed: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Return new runs to do, which are pending until they are told or cancelled.

        The starting design comes first. Later runs are chosen from the results so far, as the rest
        of one batch with those that are pending. While results are too few, they fill the space.

        Parameters
        ----------
        n : int, default=None
            How many. If None, all that is left of the starting design, and after that one.
        fixed : dict, default=None
            Controls to hold in these runs only, with their values, as for one load of an oven.

        Returns
        -------
        DataFrame of shape (n, n_factors)
            The runs in your units, each under its own number in an index called ``run``. They are
            fewer, or none, once the budget is spent or every combination of levels has been run.
            Once `tol` is reached, there are none.
        """
        wanted = None if n is None else check_count(n, "n")
        if self.converged_:
            self._say(self.stop_reason_)
            return self.pending_.iloc[:0]
        warn(check_noise(self._plan.space), self._raised)  # which matters before any run is spent
        before = self._asker.with_design(self._state)
        wanted = wanted or len(before.design) or 1
        state = self._asker.asking(before, wanted, fixed)
        runs = state.runs[len(before.runs) :]
        if state.warm_start is not before.warm_start:
            self._say(describe_mistakes(self._plan, state.warm_start))
            self._announce(news_of_responses(self._plan, state.runs, state.warm_start))
        self._state = state
        if len(runs) < wanted:
            self._say(describe_shortfall(len(runs), self._plan, state.runs))
        return self._presented(runs)

    def tell(
        self, X: ArrayLike, y: ArrayLike, y_std: ArrayLike | None = None, *, replace: bool = False
    ) -> None:
        """Take in results, in any order and in part, and print where the campaign stands.

        Telling a row again changes nothing. Nor does a call that raises an error.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_factors)
            The runs as they were made, with their numbers in an index or a column called ``run``.
            A row without a number must have a run's very inputs. One that is like no run, or has a
            new number, is a run of your own.
        y : array-like of shape (n_runs,) or (n_runs, n_responses)
            Their responses, as for `RobustGPEvaluator.fit`. NaN is a failure, which a later value
            replaces.
        y_std : array-like of the shape of y, default=None
            Their known standard errors, as for `RobustGPEvaluator.fit`.
        replace : bool, default=False
            Whether these rows correct the finished runs that they match. Otherwise a second,
            different result for a run is an error.
        """
        if _is_empty(X) and _is_empty(y):
            return
        check_region_is_given(is_from_region(X), self._plan.region)
        told = Runs.from_table(X, y, self._plan.space, "tell", y_std=y_std, is_numbered=True)
        before = self._runs
        told = self._take_in(told, replace)
        if self._plan.is_by_hand:
            self._say(describe_news(self._plan, before, told, self._runs))

    def _take_in(self, told: Runs, overwrite: bool = False) -> Runs:
        """Merge runs into the campaign's, and return them under their numbers."""
        plan, state, before = self._plan, self._state, self._runs
        check_model_size(len(told))
        try:
            if not before.has_values.any():
                told = told.named_like(plan.response_names)
            told = numbered(told, before, plan.space, overwrite)
            after = plan.judged(before.merge(told, overwrite=overwrite))
            check_model_size(len(after.finished))
        except ValueError as error:
            error.add_note("Nothing was told.")
            raise
        is_corrected, is_completed = changes(before, after)
        if is_corrected.any():  # a wrong value may have led the hyperparameters astray
            state = state._replace(warm_start=WarmStart({}))
        if (is_corrected | is_completed).any() or len(after.finished) > len(before.finished):
            state = state._replace(model=None, last_step=None, verdict=None)
        self._state = state._replace(runs=after)
        return told

    def cancel(self, X: Any) -> None:
        """Give up pending runs, and return them to the budget.

        Other runs are asked for in their place. If a result comes after all, it can still be told.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_factors), int or list of int
            Rows of `pending_`, or their numbers.
        """
        runs, numbers = self._runs, self._numbers_of(X)
        for number in numbers:
            if number in runs.finished.numbers:
                raise ValueError(
                    f"Run {number} is finished, so nothing was cancelled. To correct its result, "
                    "or to make it NaN, use tell with replace=True."
                )
            if number not in runs.numbers:
                raise ValueError(
                    f"Run {number} was never asked for, so nothing was cancelled. Choose from "
                    "pending_."
                )
        cancelled = runs.with_status(np.isin(runs.numbers, numbers), Status.CANCELLED)
        self._state = self._state._replace(runs=cancelled)

    def _numbers_of(self, X: Any) -> list[int]:
        """Return the numbers of some runs, which are given as a table or by those numbers."""
        listed, space = [X] if isinstance(X, Integral) else X, self._plan.space
        is_listed = isinstance(listed, list | tuple | set | range | pd.Index | np.ndarray)
        if is_listed and all(isinstance(x, Integral) and not isinstance(x, bool) for x in listed):
            return list(map(int, listed))
        if isinstance(X, str) or (isinstance(X, pd.Series) and X.dtype == bool):
            raise TypeError(
                f"cancel takes rows of pending_, or their numbers as in [3, 7]; got {X!r:.40}."
            )
        if _is_empty(X):
            return []
        cells, given = numbered_cells(X, space.names, "cancel")
        is_run = ~is_blank_row(cells)
        told = Runs.of_inputs(space.read(cells[is_run]), given[is_run])
        waiting = self._runs[~self._runs.is_finished]
        numbers = numbered(told, waiting, space).numbers
        if (is_unknown := (numbers != told.numbers) & (numbers >= waiting.next_number)).any():
            raise ValueError(
                f"No pending run has the inputs in {rows(told.inputs.index[is_unknown])} of X, so "
                "nothing was cancelled. Pass rows of pending_, or their numbers."
            )
        return numbers.tolist()

    def result(self) -> RobustSetting:
        """Return the best setting by the runs that have finished so far.

        Returns
        -------
        RobustSetting
            As from `RobustGPEvaluator.optimize`.

        Warns
        -----
        RobustWarning
            As that does; if runs have failed; and if the budget was spent before `tol` was reached.
            Each is raised once in a campaign, and is in the ``diagnostics`` of every result.
        """
        result = self._result()
        warn(result.diagnostics, self._raised)
        return result

    def _result(self) -> RobustSetting:
        """Find the result, and keep it as the last step, with any verdict on it."""
        plan, table, model = self._plan, self._runs, self.model_
        with model._working("Optimising"):
            task, fit = model._task(
                [plan.objective], plan.constraints, None, plan.fixed, model._fit.space
            )
            result = best_setting(task, fit)
        findings = result.diagnostics
        # The failed runs are one cause, whatever they do to the setting.
        failures = [
            *missing_results(plan, table),
            *(x for x in findings if x.code == "failed_runs"),
        ]
        findings[:] = by_kind(failures) + [x for x in findings if x.code != "failed_runs"]
        self._state = self._state._replace(
            last_step=Step.of(len(table.finished), result, plan.space)
        )
        if plan.tol:
            self._judge(result)
        return result

    def _judge(self, result: RobustSetting) -> None:
        """Keep the verdict on a result, and say why the campaign is over, if it is."""
        verdict = self._stopping.verdict_on(result, self._state)
        self._state = self._state._replace(verdict=verdict)
        if not (result._account and (reason := self._stopping.stop_reason(verdict, self._state))):
            return
        is_explained = any(x.code in ("poor_fit", "infeasible") for x in result.diagnostics)
        if verdict.is_converged or is_explained:
            result._account.stop_reason = reason
        else:
            remedy = "To go on, raise n_runs." * (len(self._runs.finished) >= self.n_runs)
            result.diagnostics.append(warning("tol_missed", "", reason, remedy))

    def _verdict(self) -> Verdict | None:
        if self.tol and not self._state.verdict and self._stepper.can_model(self._runs):
            self._result()
        return self._state.verdict

    @property
    def converged_(self) -> bool:
        """Whether the finished runs are enough for `tol`."""
        if not self.tol or self._stopping.checks_to_come(self._state):  # which needs no new model
            return False
        return bool((verdict := self._verdict()) and verdict.is_converged)

    @property
    def stop_reason_(self) -> str | None:
        """Why the campaign is over; None if it is not."""
        is_over = self.converged_ or self._stopping.is_spent(self._state)
        return self._stopping.stop_reason(self._verdict(), self._state) if is_over else None

    @property
    def tol(self) -> float | None:
        """The regret that will do."""
        return self._plan.tol

    @tol.setter
    def tol(self, tol: float | None) -> None:
        self._plan.tol = check_tol(tol)
        self._state = self._state._replace(verdict=None)

    @property
    def n_runs(self) -> int:
        """The whole budget."""
        return self._plan.n_runs

    @n_runs.setter
    def n_runs(self, n_runs: int) -> None:
        self._plan.n_runs = self._plan.checked_budget(n_runs)

    @property
    def X_(self) -> pd.DataFrame:
        """The finished runs."""
        return self._presented(self._runs.finished)

    @property
    def y_(self) -> pd.Series | pd.DataFrame:
        """Their responses."""
        return self._runs.finished.to_frame()

    @property
    def pending_(self) -> pd.DataFrame:
        """The runs that are under way."""
        return self._presented(self._runs.pending)

    @property
    def model_(self) -> RobustGPEvaluator:
        """The model of the finished runs."""
        plan, state, runs = self._plan, self._state, self._runs.finished
        if state.model is not None:
            return state.model
        if (count := plan.results_in(runs).notna().any(axis=1).sum()) < plan.fewest_runs:
            raise NotFittedError(
                f"There are {count} results so far: too few runs for a model, which takes at least "
                f"{plan.fewest_runs}. Ask for more, and tell their results."
            )
        model, earlier = plan.evaluator(), state.warm_start.models_to_continue(len(runs))
        held = list(plan.region.fixed)
        with showing_progress("Fitting", plan.progress):
            fit = model._fitted(plan.space, runs, plan.feasible is not None, earlier, held)
            model._keep(fit, runs.inputs)
        model._raised = self._raised
        self._state = state._replace(model=model)
        return model

    @property
    def outliers_(self) -> pd.Index:
        """The numbers of the runs whose responses the other runs contradict."""
        return self.model_.outliers_

    @property
    def history_(self) -> pd.DataFrame:
        """The best setting at each step, and now."""
        if self._state.last_step is None and self._stepper.can_model(self._runs):
            self._result()
        if skipped := self._state.skipped:
            steps, _ = self._stepper.retrace(self._runs, skipped)
            self._state = self._state._replace(steps=steps + self._state.steps, skipped=())
        steps, last = self._state.steps, self._state.last_step
        if last:
            steps = (*(each for each in steps if each.n_runs < last.n_runs), last)
        return history_of(steps, self._plan)

    @property
    def _runs(self) -> Runs:
        return self._state.runs

    @property
    def _n_starting(self) -> int:
        """How many of the finished runs came before any that a model chose."""
        state, runs = self._state, self._runs
        counts = [len(each.finished) for each in state.skipped] + [x.n_runs for x in state.steps]
        # Some of the starting design may still have been under way at the first step.
        size = max(state.n_initial or 0, counts[0]) if counts else len(runs)
        return int(runs.is_finished[runs.status != Status.CANCELLED][:size].sum())

    def _ask_for_design(self) -> pd.DataFrame:
        """Ask for what is left of the starting design, which may be nothing."""
        self._state = self._asker.with_design(self._state)
        return self.ask() if len(self._state.design) else self.pending_.iloc[:0]

    def _skip_steps(self, moments: Sequence[Moment]) -> None:
        """Take on the models that steps at these moments would have left, and choose nothing.

        When a search with a `tol` stops depends on its steps, so those are worked out at once.
        """
        if self.tol:
            steps, warm_start = self._stepper.retrace(self._runs, moments)
            self._state = self._state._replace(steps=steps, warm_start=warm_start)
        else:
            warm_start = self._stepper.last_models(self._runs, moments)
            self._state = self._state._replace(skipped=tuple(moments), warm_start=warm_start)

    def _presented(self, runs: Runs) -> pd.DataFrame:
        table = self._plan.space.present(runs.inputs.to_numpy())
        return marked(table.set_axis(runs.inputs.index.copy()), self._plan.feasible)

    def _say(self, text: str | None) -> None:
        if self._plan.is_by_hand and self._plan.progress and text:
            print(text)

    def _announce(self, findings: list[Diagnostic]) -> None:
        """Show each kind of finding once, while there are still runs to save. A search does too."""
        for each in findings if self._plan.progress else ():
            if (key := (each.code, each.subject)) not in self._announced:
                self._announced.add(key)
                (print if self._plan.is_by_hand else announce)(str(each))

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        return "Campaign", status_lines(self._plan, self._runs)


def _is_empty(table: Any) -> bool:
    return isinstance(table, Sized) and not len(table)
