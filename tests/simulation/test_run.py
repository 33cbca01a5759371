import functools
import importlib
import os
import re
import signal
import threading
import time

import joblib
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

from skrobust import read_journal, run_simulator
from skrobust.simulation._workers import Scratch
from tests.helpers import run_python

X = pd.DataFrame({"x": [1.0, 2.0, 3.0, 4.0]}, index=list("abcd"))


def misbehaving(action):
    """Return a simulator that workers can unpickle without importing anything."""
    return lambda run: action() if run["x"] == 2 else 10 * run["x"]


def assert_only_the_second_fails(simulator, reason, **options):
    with pytest.warns(UserWarning, match="1 of 4 runs failed, and are NaN: row b"):
        y = run_simulator(simulator, X, **options)
    pd.testing.assert_series_equal(y, pd.Series([10, np.nan, 30, 40], X.index))
    assert re.search(reason, y.attrs["failures"]["b"])


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_responses_come_on_the_index(n_jobs):
    y = run_simulator(lambda run: {"a": run["x"], "b": np.array([-run["x"]])}, X, n_jobs=n_jobs)
    pd.testing.assert_frame_equal(y, pd.DataFrame({"a": X["x"], "b": -X["x"]}))


def test_values_keep_their_types():
    seen = []
    run_simulator(lambda run: seen.append(run) or 0, {"n": [3], "x": [0.1], "m": ["007"]})
    assert repr(seen) == "[{'n': 3, 'x': 0.1, 'm': '007'}]"


@pytest.mark.parametrize(
    ("action", "reason", "options"),
    [
        (lambda: 1 / 0, "ZeroDivisionError", {}),
        (lambda: 1 / 0, "ZeroDivisionError", {"n_jobs": 2}),
        (lambda: 1 / 0, "ZeroDivisionError", {"timeout": 60}),
        (lambda: float("inf"), "returned inf", {}),
        (lambda: 10**400, "returned 1000", {}),
        (lambda: None, "returned None", {}),
        (lambda: __import__("sys").exit(3), "SystemExit", {}),
        pytest.param(
            lambda: time.sleep(600), "more than 2 s", {"timeout": 2}, marks=pytest.mark.slow
        ),
        (lambda: os._exit(7), "exit code 7", {"timeout": 60}),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), "signal 9", {"n_jobs": 2}),
    ],
)
def test_a_failed_run_is_nan_and_the_others_go_on(action, reason, options):
    assert_only_the_second_fails(misbehaving(action), reason, **options)


def test_an_error_that_cannot_be_pickled_does_not_break_the_pool():
    class Awkward(Exception):
        def __init__(self, first, second):
            super().__init__(first + second)

    def fail():
        raise Awkward("no ", "luck")

    assert_only_the_second_fails(misbehaving(fail), "Awkward: no luck", n_jobs=2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
def test_dask_works_and_a_killed_worker_loses_nothing(tmp_path):
    from distributed import Client, LocalCluster

    def kill_once():
        if not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return 20

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(
            scheduler_kwargs={"allowed_failures": 0, "dashboard_address": "127.0.0.1:0"}, **options
        ) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        assert os.getpid() not in run_simulator(lambda run: os.getpid(), X).tolist()
        y = run_simulator(misbehaving(kill_once), X, journal=tmp_path / "journal")
        assert y.tolist() == [10, 20, 30, 40]
        assert sorted(read_journal(tmp_path / "journal")["response"]) == [10, 20, 30, 40]
        assert (tmp_path / "killed").exists()
        assert_only_the_second_fails(misbehaving(lambda: os._exit(1)), "exit code 1")


def test_if_every_run_fails_the_first_cause_is_raised():
    with pytest.raises(KeyError, match="typo") as caught:
        run_simulator(lambda run: run["typo"], X)
    assert caught.value.__notes__ == ["This happened in run a, {'x': 1.0}.", "All 4 runs failed."]


@pytest.mark.parametrize(
    ("action", "kind", "message"),
    [
        (lambda: "20", TypeError, "In run b.*returned '20'"),
        (lambda: [1, 2], TypeError, "In run b.*a mapping"),
        (lambda: {"y": 1}, ValueError, "In run b.*earlier runs gave one number"),
        (lambda: signal.raise_signal(signal.SIGINT), KeyboardInterrupt, None),
    ],
)
def test_a_study_that_is_cut_short_saves_its_runs(action, kind, message, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(kind, match=message) as caught:
        run_simulator(misbehaving(action), X)
    (saved,) = tmp_path.iterdir()
    assert str(saved) in caught.value.__notes__[-1]
    assert read_journal(saved)["response"][0] == 10
    assert run_simulator(misbehaving(lambda: 0), X, journal=saved).tolist() == [10, 0, 30, 40]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"simulator": 3}, "simulator must be a function"),
        ({"X": X.to_numpy()}, "named columns"),
        ({"X": X.assign(z=[1, np.nan, 1, 1])}, "Column 'z' .* row b"),
        ({"timeout": 0}, "timeout must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"n_jobs": "all"}, "n_jobs must be"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run_simulator(**{"simulator": len, "X": X} | arguments)


def test_a_simulator_with_an_argument_for_each_factor_is_told_what_to_do():
    def ohm(volts, ohms):
        return volts / ohms

    runs = {"volts": [6], "ohms": [3]}
    with pytest.raises(TypeError, match=r"takes \(volts, ohms\).*simulator\(\*\*run\)"):
        run_simulator(ohm, runs)
    wrapped = functools.wraps(ohm)(lambda run: ohm(**run))
    assert run_simulator(wrapped, runs).tolist() == [2]


@pytest.mark.slow
def test_a_study_does_not_wait_for_scikit_learn_and_a_worker_for_any_heavy_import():
    script = """
import sys, skrobust

def n_heavy(run):
    from skrobust import CommandSimulator
    return len({"scipy", "sklearn", "numba", "pandas"} & set(sys.modules))

skrobust.run_simulator(lambda run: run["x"], {"x": [1, 2]})
print("sklearn" in sys.modules, *skrobust.run_simulator(n_heavy, {"x": [1, 2]}, n_jobs=2))
"""
    assert run_python("-c", script).strip() == "False 0.0 0.0"


@pytest.mark.slow
def test_progress_shows_on_a_slow_study(capsys):
    run_simulator(lambda run: time.sleep(0.3) or 0, X)
    assert "4/4" in capsys.readouterr().err


@pytest.mark.parametrize("missing", [np.ma.masked, np.ma.array([1.0], mask=True), pd.NA], ids=str)
def test_a_masked_response_is_a_failed_run(missing):
    assert_only_the_second_fails(misbehaving(lambda: missing), "The simulator returned")
    y = run_simulator(lambda run: {"a": missing, "b": np.ma.array([2.0])}, X[:1])
    np.testing.assert_array_equal(y, [[np.nan, 2]])


def test_repeated_labels_and_a_blank_row_keep_every_result_in_order():
    table = pd.DataFrame({"x": [1, -2, np.nan, -4, 5]}, index=list("aabab"))

    def simulator(run):
        if run["x"] < 0:
            raise ValueError(run["x"])
        return 10 * run["x"]

    with pytest.warns(UserWarning, match="2 of 4 runs failed, and are NaN: rows a, a"):
        y = run_simulator(simulator, table)
    pd.testing.assert_series_equal(y, pd.Series([10, *[np.nan] * 3, 50], table.index))
    assert y.attrs["failures"] == {"a": "ValueError: -2.0", ("a", 3): "ValueError: -4.0"}


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"n_jobs": 2}, {"timeout": 60}], ids=str)
def test_a_distribution_in_the_simulator_reaches_the_worker_intact(options):
    normal = stats.Normal(mu=10, sigma=2)
    cut, made = stats.truncate(normal, 6, 14), stats.make_distribution(stats.t)(df=5) + 10
    y = run_simulator(
        lambda run: {"a": normal.median(), "b": cut.median(), "c": made.median(), "d": cut.lb + 4},
        X[:1],
        **options,
    )
    np.testing.assert_allclose(y, 10)


@pytest.mark.parametrize("options", [{"n_jobs": 2}, {"timeout": 60}], ids=str)
def test_a_simulator_that_cannot_be_sent_is_refused_before_the_journal_is_made(options, tmp_path):
    lock = threading.Lock()
    with pytest.raises(TypeError, match=r"simulator cannot be pickled.*threading backend"):
        run_simulator(lambda run: lock.locked(), X, journal=tmp_path / "runs", **options)
    assert not list(tmp_path.iterdir())
    with joblib.parallel_config(backend="threading"):
        assert run_simulator(lambda run: lock.locked(), X, n_jobs=2).tolist() == [0] * 4


def test_a_simulator_that_a_worker_cannot_load_stops_the_study():
    class Unloadable:
        def __call__(self, run):
            return 0

        def __reduce__(self):
            return importlib.import_module, ("only_on_the_laptop",)

    with pytest.raises(RuntimeError, match=r"cannot be unpickled.*only_on_the_laptop"):
        run_simulator(Unloadable(), X, n_jobs=2)


@pytest.mark.slow
def test_a_worker_that_dies_with_a_result_in_hand_does_not_repeat_the_run(tmp_path):
    def simulator(run):
        with open(tmp_path / "log", "a") as log:
            print(run["x"], file=log)
        if run["x"] == 3:  # die after the run, on the way back with its outcome
            leave = Scratch.leave
            Scratch.leave = lambda *arguments: leave(*arguments) or os._exit(1)
        return run["x"]

    assert run_simulator(simulator, {"x": range(6)}, n_jobs=2).tolist() == list(range(6))
    assert (tmp_path / "log").read_text().split().count("3") == 1


@pytest.mark.slow
def test_workers_share_a_large_array_and_leave_no_copy(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    table = np.arange(200_000.0)

    def simulator(run):
        return {"value": table[int(run["x"])], "is_shared": isinstance(table, np.memmap)}

    y = run_simulator(simulator, X, n_jobs=2)
    np.testing.assert_array_equal(y, X.assign(is_shared=1))
    assert run_simulator(simulator, X[:1], timeout=60)["value"].item() == 1
    assert not list(tmp_path.glob("skrobust*"))


@pytest.mark.parametrize("order", "CF")
def test_workers_see_a_mapped_array_as_the_study_does(tmp_path, order):
    np.save(path := tmp_path / "table.npy", np.arange(4e5).reshape((1000, 400), order=order))
    whole, changed = np.load(path, mmap_mode="r"), np.load(path, mmap_mode="c")
    changed *= 5
    views = {"whole": whole, "transposed": whole.T, "reversed": whole[::-1], "changed": changed}

    def simulator(run):
        return {name: view[3, 7] for name, view in views.items()}

    y = run_simulator(simulator, X, n_jobs=2)
    assert y.to_dict("records") == [simulator(None)] * len(X)


def test_a_simulator_may_write_to_a_large_array_of_its_own():
    scratch = np.zeros(200_000)

    def simulator(run):
        scratch[:] = run["x"]
        return scratch.mean()

    np.testing.assert_allclose(run_simulator(simulator, X, n_jobs=2), X["x"])


@pytest.mark.slow
def test_the_multiprocessing_backend_works_and_survives_a_dead_worker():
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        assert os.getpid() not in run_simulator(lambda run: os.getpid(), X).tolist()
        assert_only_the_second_fails(misbehaving(lambda: os._exit(1)), "exit code 1")


def test_a_pyarrow_table_is_a_table():
    table = pa.table({"x": [1.0, 2.0], "m": ["a", "bb"]})
    assert run_simulator(lambda run: run["x"] * len(run["m"]), table).tolist() == [1, 4]
