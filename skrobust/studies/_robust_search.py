"""The search that chooses its own next runs."""

import threading
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._arguments import check_count, draw_seed
from .._decision._look_ahead import default_rule
from .._decision._refusals import check_region_is_given
from .._decision._words import Wording
from .._limits import MOST_SUGGESTED, check_design_size
from .._model._declared import ResponseRange
from .._model._fit import check_runs_suit_factors
from .._runs import Runs, Status, Units, check_units, unknown_units
from .._runs._attempts import Attempt, runs_of
from .._typing import FilePath, Seed
from ..factors import AnyFactor
from ..factors._region import Predicate, is_from_region
from ..objectives._constraints import Constraint, Quantity
from ..simulation._outcome import Outcome, Run, Simulator
from ..simulation._run import as_runs
from ..simulation._runner import Runner
from ._campaign import Campaign
from ._plan import N_FINAL, Plan
from ._resuming import Resumption

_RESULTS = "result_", "model_", "outliers_", "history_", "converged_", "stop_reason_", "_campaign"


class RobustSearch(BaseEstimator):
    """Run a whole study: a design to begin with, and then runs by the knowledge gradient.

    It does the runs of a `Campaign`, with a simulator that Python can call.

    Parameters
    ----------
    factors : list of factors
        The simulator's inputs.
    simulator : callable
        As for `run_simulator`.
    objective : objective
        What to optimise, from `skrobust.objectives` or your own. Responses that neither it nor a
        constraint uses are kept and modelled, but play no part in the choice of runs.
    n_runs : int
        The whole budget. Failed runs count, and so do those in the journal or given to `fit`.
    tol : float, default=None
        The regret that you would accept, in the objective's units. `n_runs` is then only a cap. The
        search starts small, and stops once the result's ``regret_bound`` is within `tol`, further
        runs have checked that setting and other peaks, the model fits, and the constraints are
        settled. If the cap comes first, a warning says how near the search came.
    constraints : list of Constraint, default=()
        Limits that the setting must keep.
    batch_size : int, default=1
        How many runs are chosen at a time. Match it to the number of workers.
    asynchronous : bool, default=False
        Whether each worker gets a new run as it becomes free, which saves time where run times
        vary. `batch_size` is then the fewest runs under way. The choices depend on which runs end
        first, so they are not reproducible.
    n_initial_runs : int, default=None
        The most runs in the starting design, a jittered cross array. If None, about half the
        budget, and at most that of a `RobustDesign`; with a `tol`, three a factor or ten in all.
    regressor : regressor, default=None
        As for `RobustGPEvaluator`. It must be a Gaussian process.
    feasible : callable, default=None
        Takes a DataFrame of control settings, and returns True for each row that is allowed.
    fixed : dict, default=None
        Controls to hold, with their values, in the runs and in the result. One with an error is
        run about its value, so that the error's effect can be learnt.
    scatter : {"auto", "smooth", "include"}, default="auto"
        As for `RobustGPEvaluator`. With "auto", a run is repeated to see whether scatter is real.
    outliers : {"auto", "keep"}, default="auto"
        As for `RobustGPEvaluator`.
    responses : list of ResponseRange, default=()
        As for `RobustGPEvaluator`.
    units : dict or str, default=None
        The responses' units by name, such as ``{"stress": "MPa"}``, or that of the only one. They
        are shown in the result, in plots and in a report, and convert nothing.
    n_jobs, journal, timeout, progress
        As for `run_simulator`. On its journal, a search goes on where it stopped, or with a
        larger budget, and repeats no finished run.
    random_state : int, Generator or RandomState, default=None
        An integer makes the search reproducible.

    Attributes
    ----------
    result_ : RobustSetting
        The best setting, with its value and interval.
    model_ : RobustGPEvaluator
        The model of all the runs.
    X_ : DataFrame
        The runs, in order: as they were chosen or, if `asynchronous`, as they ended.
    y_ : Series or DataFrame
        Their responses. Failed runs are NaN, with reasons in ``y_.attrs["failures"]``.
    outliers_ : Index
        The runs whose responses the other runs contradict.
    history_ : DataFrame
        A row for each step: ``n_runs`` so far, the best setting's estimated ``value``, a 90%
        interval from ``lower`` to ``upper``, whether it is ``feasible``, and each control's value.
        With a `tol`, it has the ``regret_bound`` too.
    converged_ : bool
        Whether `tol` was reached.
    stop_reason_ : str
        Why the search stopped.

    Examples
    --------
    >>> from scipy import stats
    >>> from skrobust import Control, Noise, RobustSearch
    >>> from skrobust.objectives import Variance
    >>> factors = [Control("x", 0, 1), Noise("z", stats.norm(0, 1))]
    >>> def simulator(run):
    ...     return (run["x"] - 0.3) * run["z"]
    >>> search = RobustSearch(factors, simulator, Variance(), n_runs=16, random_state=0).fit()
    >>> search.result_.setting.round(2).to_dict()
    {'x': 0.3}
    """

    _acquisition_rule = staticmethod(default_rule)

    def __init__(
        self,
        factors: Sequence[AnyFactor],
        simulator: Simulator,
        objective: Quantity,
        *,
        n_runs: int,
        tol: float | None = None,
        constraints: Sequence[Constraint] = (),
        batch_size: int = 1,
        asynchronous: bool = False,
        n_initial_runs: int | None = None,
        regressor: Any = None,
        feasible: Predicate | None = None,
        fixed: Mapping[str, Any] | None = None,
        scatter: str = "auto",
        outliers: str = "auto",
        responses: Sequence[ResponseRange] = (),
        units: Units = None,
        n_jobs: int | None = None,
        journal: FilePath | None = None,
        timeout: float | None = None,
        progress: bool = True,
        random_state: Seed = None,
    ) -> None:
        self.factors = factors
        self.simulator = simulator
        self.objective = objective
        self.n_runs = n_runs
        self.tol = tol
        self.constraints = constraints
        self.batch_size = batch_size
        self.asynchronous = asynchronous
        self.n_initial_runs = n_initial_runs
        self.regressor = regressor
        self.feasible = feasible
        self.fixed = fixed
        self.scatter = scatter
        self.outliers = outliers
        self.responses = responses
        self.units = units
        self.n_jobs = n_jobs
        self.journal = journal
        self.timeout = timeout
        self.progress = progress
        self.random_state = random_state

    def fit(self, X: ArrayLike | None = None, y: ArrayLike | None = None) -> Self:
        """Spend the budget, or as much as `tol` takes, and find the robust setting.

        Parameters
        ----------
        X : array-like of shape (n_existing, n_factors), default=None
            Runs that you already have. They take the place of the starting design, or part of it.
        y : array-like of shape (n_existing,) or (n_existing, n_responses), default=None
            Their responses, with NaN for any that failed.

        Returns
        -------
        self
            The finished search. If it is interrupted, `X_` and `y_` hold the finished steps.
        """
        plan, units = self._plan(), check_units(self.units)
        given = self._read_given(X, y, plan)
        plan.rehearse(len(given or ()))
        for stale in _RESULTS:
            self.__dict__.pop(stale, None)
        options = self.n_jobs, self.journal, self.timeout, self.progress, self.n_runs
        with Runner(self.simulator, plan.space.names, *options) as runner:
            batch_size = None if self.asynchronous else self.batch_size
            start = Resumption(Campaign._of(plan), given, runner, units, batch_size)
            loop = SearchLoop(start, runner, units, self.batch_size, self.asynchronous)
            campaign = start.campaign
            try:
                loop.spend()
            finally:
                order = loop.ended if self.asynchronous else slice(None)
                self.X_, self.y_ = (
                    x.loc[order].rename_axis(None) for x in (campaign.X_, campaign.y_)
                )
            self.model_, self.result_ = campaign.model_, campaign.result()
        self.converged_, self.stop_reason_ = campaign.converged_, campaign.stop_reason_
        self.outliers_, self._campaign = campaign.outliers_, campaign
        return self

    @cached_property
    def history_(self) -> pd.DataFrame:
        """The steps. Those that a journal spared are only worked out if this is asked for."""
        if "_campaign" not in vars(self):
            raise AttributeError("history_ is set by fit, once the search has finished.")
        return self._campaign.history_

    def _plan(self) -> Plan:
        check_design_size(check_count(self.batch_size, "batch_size"), "batch_size", MOST_SUGGESTED)
        if not isinstance(self.asynchronous, bool | np.bool_):
            raise TypeError(f"asynchronous must be True or False, got {self.asynchronous!r}.")
        names = {each.name for each in fields(Plan)} - {"seed", "is_by_hand", "rule"}
        shared = {name: getattr(self, name) for name in names}
        seed = draw_seed(self.random_state)
        return Plan(**shared, seed=seed, is_by_hand=False, rule=self._acquisition_rule)

    def _read_given(self, X: Any, y: Any, plan: Plan) -> Runs | None:
        if X is None and y is None:
            return None
        check_region_is_given(is_from_region(X), plan.region)
        runs = Runs.from_table(X, y, plan.space, type(self).__name__)
        check_runs_suit_factors(plan.space, runs.inputs)
        # No result will follow, for those that a sheet has in part.
        return runs.with_values(runs.columns, runs.values, runs.errors).with_units(
            self.units or runs.units
        )


class SearchLoop:
    """Asks for runs whenever some are wanted, and tells each result as it comes."""

    def __init__(
        self,
        start: Resumption,
        runner: Runner,
        units: Units,
        batch_size: int,
        is_asynchronous: bool,
    ) -> None:
        self._campaign, self._runner, self._units = start.campaign, runner, units
        self._batch_size, self._is_asynchronous = batch_size, is_asynchronous
        self.ended = list(start.ended)  # the numbers of the runs, in the order in which they ended
        X = pd.concat([self._campaign.X_, self._campaign.pending_]).sort_index()
        # By number: each run, and how many had finished when it was chosen.
        self._under_way = {n: (as_runs(X.loc[[n]])[0], after) for n, after in start.due.items()}
        self._untold: deque[tuple[int, Attempt]] = deque()
        self._thread, self._is_started, self._is_over = threading.current_thread(), False, False
        runner.bar.update(len(X) - len(start.due))

    def spend(self) -> None:
        """Do the runs that are due, and then the rest of the budget."""
        self._check_units()
        try:
            self._runner.run({n: run for n, (run, _) in self._under_way.items()}, self._keep, self)
        finally:
            self._tell()

    def n_wanted(self, capacity: int) -> int:
        """Return how many runs are due now, if so many can go at once."""
        self._tell()
        runs, plan, n_under_way = self._campaign._runs, self._campaign._plan, len(self._under_way)
        if self._is_over or (n_under_way and not self._is_asynchronous):
            return 0
        if not self._is_started:
            # Workers wait for half the starting design, or many of them would spend the whole
            # budget on the evidence of its first few runs.
            least = max(plan.fewest_runs, (self._campaign._state.n_initial or 0) / 2)
            if n_under_way and (runs.status == Status.DONE).sum() < least:
                return 0
            self._runner.check_some_succeeded(runs, as_runs(self._campaign.X_[:1])[0])
            self._is_started = True
        n_free = max(capacity if self._is_asynchronous else 0, self._batch_size) - n_under_way
        n_left = plan.n_runs - runs.n_spent
        if n_left > N_FINAL and not self._is_asynchronous:  # the final runs wait for all others
            n_left -= N_FINAL
        return max(min(n_free, n_left, MOST_SUGGESTED), 0)

    def choose(self, count: int) -> Mapping[int, Run]:
        """Ask for so many runs. Once `tol` is reached there are none, until a result undoes it."""
        X = self._campaign.ask(count)
        self._is_over = X.empty
        runs = dict(zip(X.index.tolist(), as_runs(X), strict=True)) if len(X) else {}
        self._under_way |= {n: (run, len(self.ended)) for n, run in runs.items()}
        return runs

    def _keep(self, number: int, outcome: Outcome) -> None:
        run, chosen_after = self._under_way[number]
        self._untold.append((number, self._runner.record(run, outcome, number, chosen_after)))
        # Another thread keeps a run that ends during a choice. That one is told afterwards.
        if threading.current_thread() is self._thread:
            self._tell()

    def _tell(self) -> None:
        while self._untold:
            number, attempt = self._untold.popleft()
            index = pd.Index([number], name=self._campaign._runs.inputs.index.name)
            X = pd.DataFrame([self._under_way.pop(number)[0]], index)
            y = runs_of([attempt], X, self._runner.responses).with_units(self._units).to_frame()
            self._campaign.tell(X, y, replace=True)  # as it may have failed before, in the journal
            if number not in self.ended:
                self.ended.append(number)
            self._is_over = False
            self._check_units()

    def _check_units(self) -> None:
        """Insist that each unit belongs to a response, or to a cost or a function."""
        campaign, runs = self._campaign, self._campaign._runs
        if self._units and runs.has_values.any():
            names = Wording(runs.columns, {}, campaign.objective, campaign.constraints).names
            if complaint := unknown_units(self._units, runs.columns, names):
                raise ValueError(complaint)
