"""A search whose runs the user does: ask for some, and tell their results."""

from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.exceptions import NotFittedError

from .._acquisition import AcquisitionRule, default_rule
from .._arguments import check_count, draw_seed
from .._display import Summarised
from .._typing import Seed
from .._warn import recording, warn
from ..analysis import RobustGPEvaluator, RobustSetting
from ..analysis._regressor import fit_for_search
from ..analysis._result import add_stop_reason, add_warnings
from ..analysis._unrun import check_region_is_given
from ..factors import Control, Mixture, Noise
from ..factors._region import Predicate, is_from_region, marked
from ..objectives._constraints import Constraint, Quantity
from ._asking import Asker
from ._cancelling import numbers_to_cancel
from ._history import Step, history_of
from ._merging import Merger
from ._plan import Plan, check_tol
from ._run_table import RunTable
from ._sheet import is_empty, read_sheet
from ._state import CampaignState, Verdict
from ._status import (
    describe_mistakes,
    describe_news,
    describe_shortfall,
    status_lines,
    warn_of_missing_results,
)
from ._steps import Stepper, WarmStart
from ._stopping import StoppingRule


class Campaign(Summarised):
    """A search for a simulator that you run yourself: `ask` for runs, and `tell` their results.

    Keep it between sessions with `save` and `load`.

    Parameters
    ----------
    factors, objective, constraints, n_initial_runs, regressor, feasible, fixed, scatter, outliers
        As for `RobustSearch`. They are checked at once, and cannot be changed afterwards.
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
        Their responses. Failed runs are NaN, with reasons in ``y_.attrs["failures"]``.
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

    _is_by_hand = True

    factors = property(attrgetter("_plan.factors"))
    objective = property(attrgetter("_plan.objective"))
    constraints = property(attrgetter("_plan.constraints"))
    n_initial_runs = property(attrgetter("_plan.n_initial_runs"))
    regressor = property(attrgetter("_plan.regressor"))
    feasible = property(attrgetter("_plan.feasible"))
    fixed = property(attrgetter("_plan.fixed"))
    scatter = property(attrgetter("_plan.scatter"))
    outliers = property(attrgetter("_plan.outliers"))
    progress = property(attrgetter("_plan.progress"))

    def __init__(
        self,
        factors: Sequence[Control | Mixture | Noise],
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
            progress=bool(progress),
            seed=draw_seed(random_state),
        )
        plan.rehearse()
        self._set_up(plan, default_rule)

    def _set_up(self, plan: Plan, rule: AcquisitionRule) -> None:
        self._plan, self._stepper = plan, Stepper(plan, rule)
        self._asker = Asker(plan, self._stepper, must_spend=not self._is_by_hand)
        self._stopping = StoppingRule(plan, self._stepper)
        table = RunTable.empty(plan.space.names)
        self._state = CampaignState(table, design=table.runs.to_numpy())

    def ask(self, n: int | None = None) -> pd.DataFrame:
        """Return new runs to do, which are pending until they are told or cancelled.

        The starting design comes first. Later runs are chosen from the results so far, as the rest
        of one batch with those that are pending. While results are too few, they fill the space.

        Parameters
        ----------
        n : int, default=None
            How many. If None, all that is left of the starting design, and after that one.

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
        before = self._asker.with_design(self._state)
        wanted = wanted or len(before.design) or 1
        state = self._asker.asking(before, wanted)
        runs = state.table.pending.iloc[len(before.table.pending) :]
        if state.warm_start is not before.warm_start:
            self._say(describe_mistakes(self._plan, state.warm_start))
        self._state = state
        if len(runs) < wanted:
            self._say(describe_shortfall(len(runs), self._plan, state.table))
        return self._presented(runs)

    def tell(self, X: ArrayLike, y: ArrayLike, *, replace: bool = False) -> None:
        """Take in results, in any order and in part, and print where the campaign stands.

        Telling a row again changes nothing. Nor does a call that raises an error.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_factors)
            The runs as they were made, rounded or not, with their numbers in an index or a column
            called ``run``. A row without a number is matched by its values. One that matches no
            run, or has a new number, is a run of your own.
        y : array-like of shape (n_runs,) or (n_runs, n_responses)
            Their responses, as for `RobustGPEvaluator.fit`. NaN is a failure, which a later value
            replaces. But a run whose cells `read_runs` found blank stays pending.
        replace : bool, default=False
            Whether these rows correct the finished runs that they match. Otherwise a second,
            different result for a run is an error.
        """
        if is_empty(X) and is_empty(y):
            return
        check_region_is_given(is_from_region(X), self._plan.region)
        sheet = read_sheet(X, y, self._plan.space)
        merger = Merger(self._plan, self._state.table, sheet, replace)
        table, state = merger.merged(), self._state
        if merger.counts["replaced"]:  # a wrong value may have led the hyperparameters astray
            state = state._replace(warm_start=WarmStart({}))
        news = describe_news(merger.counts, self._plan, state.table, table)
        is_same = table.runs is state.table.runs
        self._state = state._replace(table=table) if is_same else state.with_results(table)
        self._say(news)

    def cancel(self, X: Any) -> None:
        """Give up pending runs, and return them to the budget.

        Other runs are asked for in their place. If a result comes after all, it can still be told.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_factors), int or list of int
            Rows of `pending_`, or their numbers.
        """
        table = self._state.table
        numbers = numbers_to_cancel(self._plan, table, X)
        self._state = self._state._replace(table=table.with_cancelled(numbers))

    def result(self) -> RobustSetting:
        """Return the best setting by the runs that have finished so far.

        Returns
        -------
        RobustSetting
            As from `RobustGPEvaluator.optimize`.

        Warns
        -----
        UserWarning
            As that does; if runs have failed; and if the budget was spent before `tol` was reached.
        """
        plan, table = self._plan, self._state.table
        result = self.model_.optimize(plan.objective, plan.constraints, fixed=plan.fixed)
        self._state = self._state._replace(last_step=Step.of(len(table.runs), result, plan.space))
        with recording() as messages:
            warn_of_missing_results(plan, table)
            if plan.tol:
                self._judge(result)
        add_warnings(result, messages)
        return result

    def _judge(self, result: RobustSetting) -> None:
        """Keep the verdict on a result, and say why the campaign is over, if it is."""
        verdict = self._stopping.verdict_on(result, self._state)
        self._state = self._state._replace(verdict=verdict)
        reason = self._stopping.stop_reason(verdict, self._state)
        if reason and verdict.is_converged:
            add_stop_reason(result, reason)
        elif reason:
            warn(reason + " To go on, raise n_runs." * (len(self._state.table.runs) >= self.n_runs))

    def _verdict(self) -> Verdict | None:
        if self.tol and not self._state.verdict and self._stepper.can_model(self._state.table):
            with recording(is_quiet=True):
                self.result()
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
        return self._presented(self._state.table.runs)

    @property
    def y_(self) -> pd.Series | pd.DataFrame:
        """Their responses."""
        return self._state.table.y

    @property
    def pending_(self) -> pd.DataFrame:
        """The runs that are under way."""
        return self._presented(self._state.table.pending)

    @property
    def model_(self) -> RobustGPEvaluator:
        """The model of the finished runs."""
        plan, state = self._plan, self._state
        if state.model is not None:
            return state.model
        if (count := state.table.has_values.sum()) < plan.fewest_runs:
            raise NotFittedError(
                f"There are {count} results so far: too few runs for a model, which takes at least "
                f"{plan.fewest_runs}. Ask for more, and tell their results."
            )
        model, earlier = (
            plan.evaluator(),
            state.warm_start.models_to_continue(len(state.table.runs)),
        )
        ends = plan.ends_sought(list(state.table.responses))
        fit_for_search(model, self.X_, self.y_, earlier, plan.region.fixed, ends)
        self._state = state._replace(model=model)
        return model

    @property
    def outliers_(self) -> pd.Index:
        """The numbers of the runs whose responses the other runs contradict."""
        return self.model_.outliers_

    @property
    def history_(self) -> pd.DataFrame:
        """The best setting at each step, and now."""
        if self._state.last_step is None and self._stepper.can_model(self._state.table):
            self.result()
        steps, last = self._state.steps, self._state.last_step
        if last:
            steps = (*(each for each in steps if each.n_runs < last.n_runs), last)
        return history_of(steps, self._plan)

    def _presented(self, runs: pd.DataFrame) -> pd.DataFrame:
        table = self._plan.space.present(runs.to_numpy())
        return marked(table.set_axis(runs.index.copy()), self._plan.feasible)

    def _say(self, text: str | None) -> None:
        if self._is_by_hand and self._plan.progress and text:
            print(text)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        return "Campaign", status_lines(self._plan, self._state.table)


def parts_of(campaign: Campaign) -> tuple[Plan, CampaignState]:
    """Return all that there is to a campaign."""
    return campaign._plan, campaign._state


def n_starting_runs(campaign: Campaign) -> int:
    """Return how many of the finished runs came before any that a model chose."""
    state, table = campaign._state, campaign._state.table
    if not state.steps:
        return len(table.runs)
    # Some of the starting design may still have been under way at the first step.
    asked = table.runs.index.union(table.pending.index)
    starting = asked[: max(state.n_initial or 0, state.steps[0].n_runs)]
    return int(table.runs.index.isin(starting).sum())


def campaign_from(plan: Plan, state: CampaignState) -> Campaign:
    """Invert `parts_of`."""
    campaign = Campaign.__new__(Campaign)  # whose plan was rehearsed when it was first made
    campaign._set_up(plan, default_rule)
    campaign._state = state
    return campaign
