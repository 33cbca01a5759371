"""The search that chooses its own next runs."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._acquisition import default_rule
from .._arguments import check_count, draw_seed
from .._limits import MOST_SUGGESTED, check_design_size
from .._progress import hosting_progress
from .._surrogate import check_enough_runs, fewest_runs
from .._tables import pair_runs, read_responses
from .._typing import FilePath, Seed
from .._warn import warn
from ..analysis import RobustGPEvaluator
from ..analysis._inputs import check_scatter, space_with_controls
from ..analysis._regressor import fit_for_search
from ..factors import Control, Mixture, Noise
from ..factors._region import Predicate, Region
from ..objectives._constraints import Constraint, Quantity, check_constraints, check_objective
from ..simulation._outcome import Simulator
from ..simulation._runner import Runner
from ._rehearsal import made_up_runs, rehearse_fit, rehearse_goal
from ._run_history import RunHistory
from ._start import SpaceFilling
from ._steps import Stepper


class RobustSearch(BaseEstimator):
    """Run a whole study: a design to begin with, and then runs by the knowledge gradient.

    Parameters
    ----------
    factors : list of Control, Mixture and Noise
        The simulator's inputs.
    simulator : callable
        As for `run_simulator`.
    objective : objective
        What to optimise, from `skrobust.objectives` or your own. Responses that neither it nor a
        constraint uses are kept and modelled, but play no part in the choice of runs.
    n_runs : int
        The whole budget. Failed runs count, and so do those in the journal or given to `fit`.
    constraints : list of Constraint, default=()
        Limits that the setting must keep.
    batch_size : int, default=1
        How many runs are chosen at a time. Match it to the number of workers.
    n_initial_runs : int, default=None
        The most runs in the starting design, a jittered cross array. If None, about half the
        budget, and at most ten a factor.
    regressor : regressor, default=None
        As for `RobustGPEvaluator`. It must be a Gaussian process.
    feasible : callable, default=None
        Takes a DataFrame of control settings, and returns True for each row that is allowed.
    fixed : dict, default=None
        Controls to hold, with their values, in the runs and in the result. One with an error is
        run about its value, so that the error's effect can be learnt.
    scatter : {"auto", "smooth", "include"}, default="auto"
        As for `RobustGPEvaluator`. Pass "include" for a stochastic simulator.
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
        The runs, in order.
    y_ : Series or DataFrame
        Their responses. Failed runs are NaN, with reasons in ``y_.attrs["failures"]``.
    history_ : DataFrame
        A row for each step: ``n_runs`` so far, the best setting's estimated ``value``, a 90%
        interval from ``lower`` to ``upper``, whether it is ``feasible``, and each control's value.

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
    scatter = "auto"  # for a subclass whose own __init__ does not set it

    def __init__(
        self,
        factors: Sequence[Control | Mixture | Noise],
        simulator: Simulator,
        objective: Quantity,
        *,
        n_runs: int,
        constraints: Sequence[Constraint] = (),
        batch_size: int = 1,
        n_initial_runs: int | None = None,
        regressor: Any = None,
        feasible: Predicate | None = None,
        fixed: Mapping[str, Any] | None = None,
        scatter: str = "auto",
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
        self.constraints = constraints
        self.batch_size = batch_size
        self.n_initial_runs = n_initial_runs
        self.regressor = regressor
        self.feasible = feasible
        self.fixed = fixed
        self.scatter = scatter
        self.n_jobs = n_jobs
        self.journal = journal
        self.timeout = timeout
        self.progress = progress
        self.random_state = random_state

    def fit(self, X: ArrayLike | None = None, y: ArrayLike | None = None) -> Self:
        """Spend the budget, and find the robust setting.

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
        space = space_with_controls(self.factors)
        existing = self._read_existing(X, y)
        stepper = self._stepper(len(existing[0]) if existing else 0)
        for stale in ("result_", "model_", "history_"):
            self.__dict__.pop(stale, None)
        options = {
            name: getattr(self, name) for name in ("n_jobs", "journal", "timeout", "progress")
        }
        with (
            Runner(self.simulator, space.names, total=self.n_runs, **options) as runner,
            hosting_progress(runner.bar),
        ):
            history = RunHistory(space, runner)
            runner.check_first_run_with(partial(stepper.check_first_run, history))
            try:
                if existing:
                    history.add_existing(*existing)
                    runner.bar.update(len(history))
                stepper.spend(
                    history, self.n_runs, self._n_initial(len(space.names)), self.batch_size
                )
            finally:
                self.X_, self.y_ = history.X, history.y
            self._conclude(stepper)
            stepper.warn_of_gaps(history)
        return self

    def _stepper(self, n_existing: int) -> Stepper:
        """Check all that can be checked before the first run."""
        space, seed = space_with_controls(self.factors), draw_seed(self.random_state)
        check_design_size(check_count(self.n_runs, "n_runs"), "n_runs")
        check_design_size(check_count(self.batch_size, "batch_size"), "batch_size", MOST_SUGGESTED)
        n_factors, include_scatter = len(space.names), check_scatter(self.scatter) == "include"
        check_enough_runs(self._n_initial(n_factors), n_factors, "The starting design")
        check_enough_runs(max(self.n_runs, n_existing), n_factors, "The search", include_scatter)
        region = Region(space, self.feasible, fixed=self.fixed)
        objective, constraints = (
            check_objective(self.objective),
            check_constraints(self.constraints),
        )
        n_first = max(self._n_initial(len(space.names)), n_existing)
        runs = made_up_runs(region, n_first)
        rehearse_goal(objective, constraints, space, runs, include_scatter)
        rehearse_fit(
            self.regressor, space, runs, seed, needs_posterior=True, include_scatter=include_scatter
        )
        filling, rule = SpaceFilling(region, self.feasible, seed), self._acquisition_rule
        return Stepper(
            region, filling, objective, constraints, self.regressor, rule, seed, include_scatter
        )

    def _n_initial(self, n_factors: int) -> int:
        if self.n_initial_runs is None:
            # Ten runs a factor are usually enough for a first model.
            return min(
                self.n_runs, max(min(self.n_runs // 2, 10 * n_factors), fewest_runs(n_factors) + 2)
            )
        if check_count(self.n_initial_runs, "n_initial_runs") > self.n_runs:
            raise ValueError(f"n_initial_runs={self.n_initial_runs} exceeds n_runs. Lower it.")
        return self.n_initial_runs

    def _read_existing(self, X: Any, y: Any) -> tuple[Any, pd.DataFrame, bool] | None:
        if X is None and y is None:
            return None
        space = space_with_controls(self.factors)
        runs, cells = pair_runs(X, y, space.names, type(self).__name__)
        responses = read_responses(cells, allow_missing=True)
        if len(runs) >= self.n_runs:
            warn(f"X already has {len(runs)} runs, so none is added. n_runs counts them; raise it.")
        is_named = responses.shape[1] > 1 or isinstance(responses.columns[0], str)
        return space.read(runs).to_numpy(), responses, is_named

    def _conclude(self, stepper: Stepper) -> None:
        model = RobustGPEvaluator(
            self.factors,
            self.regressor,
            feasible=self.feasible,
            on_missing="drop",
            scatter=self.scatter,
            random_state=stepper.seed,
            progress=self.progress,
        )
        earlier = stepper.models_to_continue(len(self.X_))
        fit_for_search(model, self.X_, self.y_, earlier, stepper.region.fixed)
        self.model_ = model
        self.result_ = model.optimize(self.objective, self.constraints, fixed=self.fixed)
        self.history_ = stepper.history(len(self.X_), self.result_)
        if failures := self.y_.attrs["failures"]:
            warn(
                f"{len(failures)} of {len(self.X_)} runs failed, and the model only guesses where "
                f"they did. y_.attrs['failures'] has each reason; the first is "
                f"{next(iter(failures.values()))}"
            )
