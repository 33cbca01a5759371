import json
import threading
import time

import joblib
import numpy as np
import pandas as pd
import pytest

from skrobust import RobustSearch, read_journal, run_simulator
from skrobust.objectives import ExpectedLoss, Mean, Variance
from skrobust.simulation import _dispatch
from skrobust.studies import _steps
from tests.helpers import ONLY_LEVELS, TOY_FACTORS, toy, wait_until


def search(simulator, objective=None, **options):
    options = {"n_runs": 14, "n_initial_runs": 8, "progress": False, "random_state": 0} | options
    return RobustSearch(TOY_FACTORS, simulator, objective or Variance(), **options)


@pytest.fixture(autouse=True)
def _on_threads():
    with joblib.parallel_config(backend="threading"):
        yield


class Recorded:
    """Runs `before` with the number of each call, and keeps the runs."""

    def __init__(self, before=lambda number: None):
        self.calls, self._before, self._lock = [], before, threading.Lock()

    def __call__(self, run):
        with self._lock:
            self.calls.append(run)
            number = len(self.calls)
        self._before(number)
        return toy(run)


def test_one_slow_run_holds_up_no_other():
    simulator = Recorded(lambda n: n == 2 and wait_until(lambda: len(simulator.calls) == 14))
    done = search(simulator, asynchronous=True, n_jobs=2).fit()
    assert simulator.calls[1] in done.X_[-2:].to_dict("records")
    assert len(done.X_.drop_duplicates()) == 14
    assert done.y_.equals(toy(done.X_))
    assert done.result_.setting["x"] == pytest.approx(0.3, abs=0.01)


@pytest.mark.slow
def test_with_one_worker_it_is_the_plain_search():
    plain, free = (search(toy, n_runs=11, asynchronous=each).fit() for each in (False, True))
    pd.testing.assert_frame_equal(plain.X_, free.X_)
    pd.testing.assert_frame_equal(plain.history_, free.history_)


@pytest.mark.slow
def test_a_run_that_ends_during_a_choice_is_in_the_journal_before_the_choice_ends(
    tmp_path, monkeypatch
):
    def loss(y):  # which a choice calls
        if len(simulator.calls) == 8 and not is_choosing.is_set():
            is_choosing.set()
            wait_until(lambda: len(read_journal(tmp_path / "runs")) == 8)
        return (y - 1) ** 2

    is_choosing = threading.Event()
    monkeypatch.setattr(_dispatch, "_SECONDS_UNRECORDED", 0)
    simulator = Recorded(lambda number: number == 8 and wait_until(is_choosing.is_set))
    options = {"n_runs": 9, "asynchronous": True, "n_jobs": 2, "journal": tmp_path / "runs"}
    done = search(simulator, ExpectedLoss(loss), **options).fit()
    assert done.history_["n_runs"].tolist() == [7, 9]


@pytest.mark.slow
def test_a_stopped_search_does_what_its_design_lacks_and_repeats_nothing(tmp_path):
    options = {"asynchronous": True, "n_jobs": 2, "journal": tmp_path / "runs", "n_runs": 12}
    first = Recorded(lambda n: n == 2 and wait_until(lambda: len(first.calls) == 12))
    search(first, **options).fit()
    lines = options["journal"].read_text().splitlines(keepends=True)
    kept = [line for line in lines[:11] if json.loads(line).get("inputs") != first.calls[1]]
    options["journal"].write_text("".join(kept))  # as a kill would have left it
    resumed = search(Recorded(), **options).fit()
    assert first.calls[1] in resumed.simulator.calls
    assert len(resumed.simulator.calls) == 1 + 2  # as another function, it is checked first
    assert len(resumed.X_.drop_duplicates()) == len(read_journal(options["journal"])) == 12


def test_an_interrupt_during_a_choice_keeps_the_runs_under_way(tmp_path):
    def loss(y):  # which a choice calls
        if len(simulator.calls) == 8:
            is_choosing.set()
            raise KeyboardInterrupt
        return y

    is_choosing = threading.Event()
    simulator = Recorded(lambda number: number == 8 and wait_until(is_choosing.is_set))
    options = {"asynchronous": True, "n_jobs": 2, "journal": tmp_path / "runs"}
    stopped = search(simulator, ExpectedLoss(loss), **options)
    with pytest.raises(KeyboardInterrupt):
        stopped.fit()
    assert len(stopped.X_) == len(read_journal(tmp_path / "runs")) == 8


@pytest.mark.slow
def test_a_broken_simulator_costs_only_the_starting_design(tmp_path):
    options = {"asynchronous": True, "n_jobs": 3, "journal": tmp_path / "runs", "n_runs": 9}
    with pytest.raises(ValueError, match="returned nan"):
        search(lambda run: np.nan, **options).fit()
    assert len(read_journal(tmp_path / "runs")) == 8
    assert search(toy, **options).fit().y_.count() == 9


@pytest.mark.slow
def test_failures_under_another_seed_do_not_end_it(tmp_path):
    options = {"asynchronous": True, "journal": tmp_path / "runs", "n_runs": 12}
    run_simulator(lambda run: 1, {"x": [0.5, 0.6], "z": 0.5}, journal=options["journal"])
    failed = options["journal"].read_text().replace('"response": 1.0', '"error": "No licence."')
    options["journal"].write_text(failed)
    with pytest.warns(UserWarning, match="2 of 12 runs failed|Poor fit"):
        assert search(toy, **options).fit().y_.count() == 10


@pytest.mark.slow
def test_with_a_larger_budget_it_begins_no_second_design(tmp_path):
    def simulator(run):
        return run["a"] * (run["z"] + 1) + (run["b"] == "x")

    options = {"asynchronous": True, "journal": tmp_path / "runs", "progress": False}
    for n_runs, seed in [(14, 0), (16, 1)]:
        RobustSearch(
            ONLY_LEVELS, simulator, Mean(), n_runs=n_runs, random_state=seed, **options
        ).fit()
    assert all("chosen_after" in line for line in options["journal"].read_text().splitlines()[-2:])


@pytest.mark.slow
def test_many_workers_wait_for_enough_results_to_choose_by():
    simulator = Recorded(lambda number: time.sleep(0.03 * min(number, 8)))
    done = search(simulator, asynchronous=True, n_jobs=13).fit()
    assert 4 <= done.history_["n_runs"][0] < 14


@pytest.mark.slow
@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_finished_search_reopens_without_its_steps(tmp_path, monkeypatch, asynchronous):
    options = {"batch_size": 2, "n_jobs": 2, "journal": tmp_path / "runs"}
    options["asynchronous"] = asynchronous
    first = search(Recorded(lambda number: time.sleep(0.05 * (number % 2))), **options).fit()
    with monkeypatch.context() as patch:
        patch.setattr(_steps, "choose_runs", pytest.fail)
        again = search(first.simulator, **options).fit()
    assert len(first.simulator.calls) == 14
    assert repr(again.result_) == repr(first.result_)
    for name in ("X_", "history_"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(first, name))


@pytest.mark.slow
def test_a_journal_that_has_no_notes_of_the_steps_gives_its_runs(tmp_path, monkeypatch):
    first = search(toy, batch_size=3, journal=(path := tmp_path / "runs")).fit()
    data = path.read_bytes()
    start = data.rindex(b', "chosen_after": 12, "position": 13}')
    for end in range(start, len(data) - 1):  # a crash within the notes tears only that line
        path.write_bytes(data[:end])
        assert len(read_journal(path)) == 13
    path.write_bytes(data.replace(b"chosen_after", b"mine"))
    with monkeypatch.context() as patch:
        patch.setattr(_steps, "choose_runs", pytest.fail)
        again = search(toy, batch_size=3, journal=path).fit()
    pd.testing.assert_frame_equal(again.X_, first.X_)
