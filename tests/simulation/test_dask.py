"""Studies on a real local cluster."""

import os
import pickle
import signal
import threading
import time
from collections import Counter

import dask
import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy import optimize, stats

from skrobust import (
    CommandSimulator,
    Control,
    JitteredCrossArray,
    Noise,
    RobustGPEvaluator,
    RobustSearch,
    compare_designs,
    read_journal,
    run_simulator,
)
from skrobust.objectives import NominalTheBest, Variance
from tests.helpers import TOY_FACTORS, is_gone, run_python, wait_until

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning"),
]


@pytest.fixture
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        LocalCluster(dashboard_address="127.0.0.1:0", **options) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        yield client


def test_the_circuit_under_truncated_noise_gives_the_right_setting_when_reloaded(client, tmp_path):
    factors = [
        Control("R", 0.05, 9.5),
        Control("L", 0.01, 0.03),
        Noise("V", stats.truncate(stats.Normal(mu=100, sigma=3), 94, 106)),
        Noise("f", stats.truncate(stats.Normal(mu=55, sigma=5 / 3), 50, 60)),
    ]

    def current(run):
        return run["V"] / np.hypot(run["R"], 2 * np.pi * run["f"] * run["L"])

    levels = (np.arange(400) + 0.5) / 400
    volts = stats.truncnorm(-2, 2, 100, 3).ppf(levels)[:, None]
    hertz = stats.truncnorm(-3, 3, 55, 5 / 3).ppf(levels)

    def true_loss(setting):
        run = {"R": setting[0], "L": setting[1], "V": volts, "f": hertz}
        return np.mean((current(run) - 10) ** 2)

    least = optimize.differential_evolution(true_loss, [(0.05, 9.5), (0.01, 0.03)], rng=0).fun
    X = JitteredCrossArray(factors, n_runs=40, random_state=0).generate()
    y = run_simulator(current, X, journal=tmp_path / "design")
    model = RobustGPEvaluator(factors, random_state=0).fit(X, y)
    options = {"n_runs": 32, "batch_size": 4, "journal": tmp_path / "search", "random_state": 0}
    search = RobustSearch(factors, current, NominalTheBest(10), **options).fit()
    assert [len(read_journal(tmp_path / name)) for name in ("design", "search")] == [40, 32]
    (tmp_path / "models").write_bytes(pickle.dumps([model, search.model_]))
    script = """
import pickle, sys
from skrobust.objectives import NominalTheBest
for model in pickle.load(open(sys.argv[1], "rb")):
    best = model.optimize(NominalTheBest(10))
    print(*best.setting, best.value)
"""
    results = np.loadtxt(run_python("-c", script, tmp_path / "models").splitlines())
    assert results.shape == (2, 3)
    for *setting, value in results:
        assert true_loss(setting) < 1.05 * least
        assert value == pytest.approx(least, rel=0.1)


def test_an_asynchronous_search_keeps_the_other_worker_busy(client, tmp_path):
    def simulator(run):
        try:
            (tmp_path / "first").mkdir()
        except FileExistsError:
            (tmp_path / f"done {run}").touch()
        else:  # until a chosen run has been done
            deadline = time.monotonic() + 120
            while len(list(tmp_path.glob("done*"))) < 8:
                assert time.monotonic() < deadline
                time.sleep(0.02)
        return (run["x"] - 0.3) * (run["z"] - 0.5)

    options = {"n_runs": 12, "n_initial_runs": 8, "journal": tmp_path / "runs", "random_state": 0}
    search = RobustSearch(TOY_FACTORS, simulator, Variance(), asynchronous=True, **options).fit()
    assert search.history_["n_runs"][0] < 8
    assert len(search.X_.drop_duplicates()) == len(read_journal(tmp_path / "runs")) == 12
    assert search.result_.setting["x"] == pytest.approx(0.3, abs=0.01)


def test_a_run_that_always_kills_its_worker_is_nan_and_no_other_is_repeated(client, tmp_path):
    def simulator(run):
        with open(tmp_path / "log", "a") as log:
            print(run["x"], file=log)
        if run["x"] == 7:
            os.kill(os.getpid(), signal.SIGKILL)
        return run["x"]

    with pytest.warns(UserWarning, match="1 of 30 runs failed.*signal 9"):
        y = run_simulator(simulator, {"x": range(30)})
    assert y.drop(7).tolist() == [x for x in range(30) if x != 7]
    assert Counter(map(int, (tmp_path / "log").read_text().split())) == Counter([*range(30), 7])


def test_a_worker_that_is_killed_takes_its_program_along_and_the_run_is_done_again(
    client, tmp_path
):
    pids = tmp_path / "pids"
    script = (
        "cd ..; [ -e pids ] || { sleep 1; echo $$ $PPID > new; mv new pids; sleep 600; }; echo {x}"
    )
    simulator = CommandSimulator(["sh", "-c", script], template="", parse=float, folder=tmp_path)

    def kill_the_worker():
        wait_until(pids.exists)
        os.kill(int(pids.read_text().split()[1]), signal.SIGKILL)

    killer = threading.Thread(target=kill_the_worker)
    killer.start()
    assert run_simulator(simulator, {"x": [3]}).tolist() == [3]
    killer.join()
    wait_until(lambda: is_gone(int(pids.read_text().split()[0])))


def test_what_the_cluster_cannot_do_is_an_error_and_not_a_hang(client):
    lock = threading.Lock()
    with pytest.raises(TypeError, match="simulator cannot be pickled"):
        run_simulator(lambda run: lock.locked(), {"x": [1, 2]})
    normal = stats.Normal(mu=10, sigma=2)
    assert run_simulator(lambda run: normal.median(), {"x": [1]}).tolist() == [10]
    with pytest.raises(RuntimeError, match="KeyboardInterrupt"):
        run_simulator(lambda run: signal.default_int_handler(2, None), {"x": [1]})


@pytest.mark.parametrize(
    ("fault", "kind", "message"),
    [
        (lambda client: client.cluster.scale(0), TimeoutError, "no worker for 1 s"),
        (lambda client: client.restart(), RuntimeError, "Dask cancelled the runs"),
    ],
)
def test_a_cluster_that_goes_away_is_an_error_and_not_a_hang(
    client, tmp_path, monkeypatch, fault, kind, message
):
    monkeypatch.setattr(
        "skrobust.simulation._dask._LEAST_PATIENCE", 1 if kind is TimeoutError else 600
    )
    path = tmp_path / "runs"

    def strike():
        wait_until(lambda: path.exists() and len(read_journal(path)) > 0)
        fault(client)

    striker = threading.Thread(target=strike)
    striker.start()
    with (
        joblib.parallel_config(backend="dask", wait_for_workers_timeout=1),
        pytest.raises(kind, match=message),
    ):
        run_simulator(lambda run: time.sleep(0.5) or 0, {"x": range(1000)}, journal=path)
    striker.join()


def test_designs_can_be_compared_on_a_cluster(client):
    design = JitteredCrossArray(TOY_FACTORS, n_runs=20)
    options = {"n_seeds": 1, "n_test_runs": 4, "vectorized": True, "progress": False}
    table = compare_designs(
        [design], lambda run: (run["x"] - 0.3) * (run["z"] - 0.5), Variance(), **options
    )
    assert table["regret"].item() < 0.01


def test_the_cluster_keeps_a_worker_that_is_restarting(client):
    # So short a timeout always falls within the restart.
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1 ms"}),
        pytest.warns(UserWarning, match="3 of 4 runs failed"),
    ):
        run_simulator(lambda run: run["x"] and os._exit(1), {"x": range(4)})
    assert len(client.cluster.workers) == 2
