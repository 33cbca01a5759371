"""Doing a campaign's runs with a simulator: in batches, or as workers become free."""

from collections import deque
from collections.abc import Mapping, Sequence

import pandas as pd

from .._limits import MOST_SUGGESTED
from .._typing import Floats
from ..simulation._outcome import Outcome, Response, Run
from ..simulation._run import as_runs, report_failures
from ..simulation._runner import Runner
from ._driven import DrivenCampaign
from ._run_history import RunHistory
from ._steps import responses_used


class SearchLoop:
    """Asks, runs and tells until no more is needed. The history is the record of what was run."""

    def __init__(self, campaign: DrivenCampaign, runner: Runner, batch_size: int) -> None:
        self._campaign, self._plan = campaign, campaign.plan
        self._runner, self._batch_size = runner, batch_size
        self.history = RunHistory(self._plan.space, runner)
        runner.check_first_run_with(self._check_first_run)

    def spend(self) -> None:
        """Do the starting design, and then a batch of chosen runs at a time."""
        history, n_runs = self.history, self._plan.n_runs
        noted = history.steps_in_journal()
        self._tell()
        while count := len(self._campaign.starting_runs()):
            self._request(count, noted, retry_failed=True)
        self._check_start()
        self._tell()  # as that may have learnt which runs count as failed
        if len(history) < n_runs <= len(history) + history.n_in_journal:
            # A journal from before steps were noted is taken to have had these batches.
            steps = history.steps_in_journal() or range(len(history), n_runs, self._batch_size)
            history.take_the_rest(is_sorted=True)
            self._tell()
            self._campaign.skip_steps(steps)
        while len(history) < n_runs:
            if not self._campaign.converged_:
                self._request(self._batch_size, noted, is_chosen=True)
            elif history.n_in_journal:  # whose runs may yet show that it was too soon
                history.take_the_rest()
                self._tell()
            else:
                return
        history.take_the_rest()
        self._tell()

    def _request(self, count: int, steps_in_journal: list[int], **options: bool) -> None:
        """Ask for runs, do them, and tell their results."""
        is_as_asked = self.history.request(self._ask(count), **options)
        self._tell()
        if self._plan.tol and not is_as_asked:  # the journal's own steps may have been enough
            self._campaign.skip_steps(steps_in_journal)

    def _ask(self, count: int) -> Floats:
        return self._plan.space.read(self._campaign.ask(count)).to_numpy()

    def _tell(self, under_way: Sequence[Run] = ()) -> None:
        pending = self._plan.space.read(list(under_way)).to_numpy() if under_way else None
        self._campaign.tell_all(self.history.coded, self.history.y, pending)

    def _check_first_run(self, run: Run, response: Response) -> None:
        """Insist that the simulator gives each response that the goal asks for."""
        values = pd.DataFrame([response if isinstance(response, dict) else {0: response}])
        self._campaign.check_units(values.columns)
        inputs = self._plan.space.read([run]).to_numpy()
        self.history.require(responses_used(self._plan, inputs, values))

    def _check_start(self) -> None:
        """Raise the first run's error if every run so far has failed."""
        history = self.history
        if not all(outcome.error for outcome in history.outcomes):
            self._campaign.check_units(pd.DataFrame(history.y).columns)
            # A gap in the first run may have hidden what else a response function reads.
            history.require(responses_used(self._plan, history.coded, pd.DataFrame(history.y)))
        if all(outcome.error for outcome in history.judged):
            report_failures(history.judged, history.runs, range(len(history)))


class AsynchronousLoop(SearchLoop):
    """Chooses a run for each worker as it becomes free. The runs stand in the order they ended."""

    def __init__(self, campaign: DrivenCampaign, runner: Runner, batch_size: int) -> None:
        super().__init__(campaign, runner, batch_size)
        # By key: each run, and how many had finished when it was chosen, unless it is the design's.
        self._under_way: dict[int, tuple[Run, int | None]] = {}
        # Outcomes may come from another thread, while the history is being modelled.
        self._ended: deque[tuple[int, Outcome]] = deque()
        self._n_keys, self._is_started = 0, False
        self._n_converged: int | None = None  # how many finished runs were found to be enough

    def spend(self) -> None:
        """Take in the journal, and do what is left of the starting design and of the budget."""
        self._tell()
        steps, design = self.history.steps_in_journal(), self._campaign.starting_runs()
        due = self.history.resume(design, self._plan.n_runs)
        first = as_runs(self._plan.space.present(due)) if len(due) else []
        self._campaign.forget_design()
        self._tell(first)
        self._campaign.skip_steps(steps)
        if count := len(self._campaign.starting_runs()):  # to make up for another, smaller design
            first += as_runs(self._campaign.ask(count))
        try:
            self._runner.stream(self._start(first, None), self._keep, self)
        finally:
            self._add_ended()
        self._check_start()  # a journal may have held every run
        if self._n_converged != len(self.history):
            self._tell()

    def n_wanted(self, capacity: int) -> int:
        """Return how many runs are due now."""
        self._add_ended()
        history, n_under_way = self.history, len(self._under_way)
        if self._n_converged == len(history):  # until a run that is under way shows otherwise
            return 0
        if not self._is_started:
            # Workers wait for half the starting design, or many of them would spend the whole
            # budget on the evidence of its first few runs.
            least = max(self._plan.fewest_runs, self._campaign.n_initial / 2)
            if n_under_way and sum(not each.error for each in history.judged) < least:
                return 0
            self._check_start()
            self._is_started = True
        n_free = max(capacity, self._batch_size) - n_under_way
        n_left = self._plan.n_runs - len(history) - n_under_way
        return max(min(n_free, n_left, MOST_SUGGESTED), 0)

    def choose(self, count: int) -> Mapping[int, Run]:
        """Ask the campaign for so many runs, with those under way as pending."""
        self._tell([run for run, _ in self._under_way.values()])
        if self._campaign.converged_:
            self._n_converged = len(self.history)
            return {}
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
