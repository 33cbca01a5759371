"""Bringing a search's campaign to where its journal left off."""

from copy import copy

import numpy as np

from .._runs import NO_NUMBER, Runs, Status, Units, exact_pairs, numbered
from .._runs._attempts import runs_of
from .._typing import Integers
from ..simulation._runner import Runner
from ._campaign import Campaign
from ._state import Moment

_NOT_CHOSEN = -1  # in place of how many runs had finished, for one that no step chose


class Resumption:
    """Tells a new campaign the `given` runs and the journal's. An asynchronous one has no batches.

    With the same arguments as before, the campaign asks for the same starting design, and for the
    same last batch. What the journal lacks of those is then due, so the search ends as if unbroken.

    Attributes
    ----------
    campaign : Campaign
        Knows all those runs.
    due : dict
        The numbers of the runs to do first, with how many had finished when each was chosen.
    ended : list of int
        The numbers of the finished runs, in the order in which they ended.
    """

    def __init__(
        self,
        campaign: Campaign,
        given: Runs | None,
        runner: Runner,
        units: Units,
        batch_size: int | None,
    ) -> None:
        self.campaign, self._n_given = campaign, len(given or ())
        self._runs, self._after, self._order = _in_journal(campaign, runner, units)
        if given:
            given = self._without_copies(given)
            campaign._take_in(given.with_numbers(np.arange(len(given))))
        self._numbers = np.full(len(self._runs), NO_NUMBER)
        in_design = self._tell_start()
        self.due: dict[int, int | None] = {}
        self._tell_chosen(batch_size or 0)
        self.campaign._ask_for_design()
        self.ended: list[int] = self._ended().tolist()
        has_steps = (self._after != _NOT_CHOSEN).any()
        is_over = batch_size is None and has_steps and self.campaign.stop_reason_
        if not is_over:
            failed = self._numbers[in_design][self._runs.status[in_design] == Status.FAILED]
            waiting = np.append(failed, self.campaign._runs.pending.numbers).tolist()
            self.due = {number: self.due.get(number) for number in waiting}

    def _without_copies(self, given: Runs) -> Runs:
        """Return the given runs, merged with the journal's copies of them, which then go."""
        is_chosen = self._after != _NOT_CHOSEN
        n_given_before = self._after[is_chosen].min() - (~is_chosen).sum() if is_chosen.any() else 0
        if n_given_before >= len(given) or not len(self._runs):  # the journal has only replicates
            return given
        known = self._runs.with_numbers(np.arange(len(self._runs)))
        try:
            given = numbered(given, known, self.campaign._plan.space)
            both = known.merge(given)
        except ValueError as error:
            error.add_note(
                "That run is the journal's. Leave the row out of X, or edit the journal."
            )
            raise
        is_own = ~np.isin(known.numbers, given.numbers)
        self._runs = self._runs[is_own]
        self._after, self._order = self._after[is_own], self._order[is_own]
        return both[np.searchsorted(both.numbers, given.numbers)]

    def _tell_start(self) -> Integers:
        """Tell the runs that no step chose, and return the rows of those in the starting design."""
        trial, is_start = copy(self.campaign), self._after == _NOT_CHOSEN
        design = trial._ask_for_design()
        in_design = self._tell(trial, is_start)
        n_most = max(trial.n_runs, self._n_given + len(self._runs))
        is_same_design = len(in_design) == min(len(design), is_start.sum())
        if is_same_design and trial._runs.n_spent + (~is_start).sum() <= n_most:
            self.campaign = trial
            return in_design
        return self._tell(self.campaign, is_start)

    def _tell_chosen(self, batch_size: int) -> None:
        """Tell the others. A last batch that was cut short is asked for again."""
        last = int(self._after.max(initial=_NOT_CHOSEN))
        is_last = (self._after == last) & (last != _NOT_CHOSEN)
        self._tell(self.campaign, (self._after != _NOT_CHOSEN) & ~is_last)
        has_budget = self._n_given + len(self._runs) < self.campaign.n_runs
        if has_budget and 0 < is_last.sum() < batch_size:
            trial = copy(self.campaign)
            trial._skip_steps([each for each in self._moments() if len(each.finished) < last])
            batch = trial.ask(batch_size)
            if len(self._tell(trial, is_last)) == is_last.sum():
                self.campaign, self.due = trial, dict.fromkeys(batch.index.tolist(), last)
                return
        self._tell(self.campaign, is_last)
        self.campaign._skip_steps(self._moments())

    def _tell(self, campaign: Campaign, rows: np.ndarray) -> Integers:
        """Tell some runs, and return the rows of those that were pending."""
        pending, places = campaign._runs.pending, np.flatnonzero(rows)
        pairs = exact_pairs(*(map(tuple, x.inputs.to_numpy()) for x in (self._runs[rows], pending)))
        asked, new = places[list(pairs)], np.delete(places, list(pairs))
        self._numbers[asked] = pending.numbers[list(pairs.values())]
        self._numbers[new] = campaign._runs.next_number + np.arange(len(new))
        if len(places):
            campaign._take_in(self._runs[rows].with_numbers(self._numbers[rows]))
        return asked

    def _ended(self) -> Integers:
        return np.append(np.arange(self._n_given), self._numbers[np.argsort(self._order)])

    def _moments(self) -> list[Moment]:
        """Return what had ended, and what was under way, each time that runs were chosen."""
        ended, after, unfinished = self._ended(), self._after, self.campaign._runs.pending.numbers
        return [
            Moment(
                ended[:n], np.setdiff1d(np.append(unfinished, self._numbers[after < n]), ended[:n])
            )
            for n in np.unique(after[(after > 0) & (after < len(ended))])
        ]


def _in_journal(
    campaign: Campaign, runner: Runner, units: Units
) -> tuple[Runs, Integers, Integers]:
    """Return the journal's runs as they were chosen, when that was, and the order of their ends.

    A run that failed and was tried again is there once, in the place of its first attempt.
    """
    plan, attempts = campaign._plan, runner.earlier
    inputs = campaign._runs.inputs
    if attempts:
        inputs = plan.space.read([each.inputs for each in attempts], what="the journal")
    runs = runs_of(attempts, inputs, runner.responses).with_errors_apart()
    runs = plan.judged(runs.named_like(plan.response_names).with_units(units))
    latest: dict[int, int] = {}  # the row of each run's last attempt, by that of its first
    failed: dict[tuple, list[int]] = {}  # the first attempts that may yet be tried again, by inputs
    for row, attempt in enumerate(attempts):
        earlier = failed.setdefault(runner.key(attempt.inputs), [])
        first = earlier.pop() if earlier and attempt.chosen_after is None else row
        latest[first] = row
        if runs.status[row] == Status.FAILED:
            earlier.append(first)
    after = np.array(
        [_NOT_CHOSEN if x.chosen_after is None else x.chosen_after for x in attempts], int
    )
    order = sorted(latest, key=lambda row: (after[row], attempts[row].position or 0))
    return runs[np.array([latest[row] for row in order], int)], after[order], np.array(order, int)
