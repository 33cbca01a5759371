"""Doing a campaign's runs with a simulator: in batches, or as workers become free."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from .._typing import Floats
from ..simulation._outcome import Outcome, Response, Run
from ..simulation._run import as_runs, report_failures
from ..simulation._runner import Runner
from ._campaign import Campaign
from ._run_history import RunHistory
from ._run_table import RunTable
from ._steps import responses_used


class SearchLoop:
    """Asks, runs and tells until the budget is spent. The history is the record of what was run."""

    def __init__(self, campaign: Campaign, runner: Runner, batch_size: int) -> None:
        self._campaign, self._plan = campaign, campaign._plan
        self._runner, self._batch_size = runner, batch_size
        self.history = RunHistory(self._plan.space, runner)
        self.skipped_steps: list[int] = []  # the runs before each step that the journal spared
        runner.check_first_run_with(self._check_first_run)

    def spend(self) -> None:
        """Do the starting design, and then a batch of chosen runs at a time."""
        history, n_runs = self.history, self._plan.n_runs
        self._tell()
        while count := len(self._campaign._starting_runs()):
            history.request(self._ask(count), retry_failed=True)
            self._tell()
        self._check_start()
        if len(history) < n_runs <= len(history) + history.n_in_journal:
            # A journal from before steps were noted is taken to have had these batches.
            steps = history.steps_in_journal() or range(len(history), n_runs, self._batch_size)
            history.take_the_rest(is_sorted=True)
            self._skip_steps(list(steps))
        while len(history) < n_runs:
            self._tell()
            history.request(self._ask(self._batch_size), is_chosen=True)
        history.take_the_rest()
        self._tell()

    def _ask(self, count: int) -> Floats:
        return self._plan.space.read(self._campaign.ask(count)).to_numpy()

    def _tell(self, under_way: list[Run] | None = None) -> None:
        """Tell the campaign of all the runs, as the journal may have put others in place of its."""
        space, y = self._plan.space, self.history.y
        table = replace(
            RunTable.empty(space.names),
            runs=pd.DataFrame(self.history.coded, columns=space.names),
            responses=pd.DataFrame(y),
            failures=y.attrs["failures"],
            is_series=isinstance(y, pd.Series),
        )
        if under_way:
            table = table.with_pending(space.read(under_way).to_numpy())
        self._campaign._state = self._campaign._state.with_results(table)

    def _skip_steps(self, counts: list[int]) -> None:
        """Leave the campaign with the models that it would have after those steps."""
        self.skipped_steps = [count for count in counts if 0 < count < len(self.history)]
        self._tell()
        campaign = self._campaign
        warm_start = campaign._stepper.last_models(campaign._state.table, self.skipped_steps)
        campaign._state = campaign._state._replace(warm_start=warm_start)

    def _check_first_run(self, run: Run, response: Response) -> None:
        """Insist that the simulator gives each response that the goal asks for."""
        values = pd.DataFrame([response if isinstance(response, dict) else {0: response}])
        inputs = self._plan.space.read([run]).to_numpy()
        self.history.require(responses_used(self._plan, inputs, values))

    def _check_start(self) -> None:
        """Raise the first run's error if every run so far has failed."""
        history = self.history
        if not all(outcome.error for outcome in history.outcomes):
            # A gap in the first run may have hidden what else a response function reads.
            history.require(responses_used(self._plan, history.coded, pd.DataFrame(history.y)))
        if all(outcome.error for outcome in history.judged):
            report_failures(history.judged, history.runs, range(len(history)))


class AsynchronousLoop(SearchLoop):
    """Chooses a run for each worker as it becomes free. The runs stand in the order they ended."""

    def __init__(self, campaign: Campaign, runner: Runner, batch_size: int) -> None:
        super().__init__(campaign, runner, batch_size)
        # By key: each run, and how many had finished when it was chosen, unless it is the design's.
        self._under_way: dict[int, tuple[Run, int | None]] = {}
        # Outcomes may come from another thread, while the history is being modelled.
        self._ended: deque[tuple[int, Outcome]] = deque()
        self._n_keys, self._has_results = 0, False

    def spend(self) -> None:
        """Take in the journal, and do what is left of the starting design and of the budget."""
        history, first = self.history, list[Run]()
        self._tell()
        steps, design = history.steps_in_journal(), self._campaign._starting_runs()
        missing = history.resume(design)
        self._skip_steps(steps)
        if len(missing := missing[: max(self._plan.n_runs - len(history), 0)]):
            first = as_runs(self._plan.space.present(missing))
        self._campaign._state = self._campaign._state._replace(design=design[:0])
        try:
            self._runner.stream(self._start(first, None), self._keep, self)
        finally:
            self._add_ended()
        self._check_start()
        self._tell()

    def n_wanted(self, capacity: int) -> int:
        """Return how many runs are due now. None are while every result so far is a failure."""
        self._add_ended()
        history, n_under_way = self.history, len(self._under_way)
        if not self._has_results:
            self._has_results = not all(outcome.error for outcome in history.judged)
            if len(history) and (self._has_results or not n_under_way):
                self._check_start()
        n_free = max(capacity, self._batch_size) - n_under_way
        n_left = self._plan.n_runs - len(history) - n_under_way
        return max(min(n_free, n_left), 0) if self._has_results else 0

    def choose(self, count: int) -> Mapping[int, Run]:
        """Ask the campaign for so many runs, with those under way as pending."""
        self._tell([run for run, _ in self._under_way.values()])
        return self._start(as_runs(self._campaign.ask(count)), len(self.history))

    def _start(self, runs: list[Run], chosen_after: int | None) -> dict[int, Run]:
        by_key = dict(enumerate(runs, self._n_keys))
        self._n_keys += len(runs)
        self._under_way |= {key: (run, chosen_after) for key, run in by_key.items()}
        return by_key

    def _keep(self, key: int, outcome: Outcome) -> None:
        (run, chosen_after), position = self._under_way[key], len(self.history) + len(self._ended)
        self._ended.append((key, self._runner.keep(run, outcome, position, chosen_after)))

    def _add_ended(self) -> None:
        while self._ended:
            key, outcome = self._ended.popleft()
            self.history.add([self._under_way.pop(key)[0]], [outcome])
