"""A simulator's random draws differ from run to run, wherever the runs are done."""

# ruff: noqa: NPY002

import functools
import importlib
import random
import sys
import uuid
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy import stats

from skrobust import Control, MaxProLHD, Noise, RobustSearch, compare_designs, run_simulator
from skrobust.objectives import Mean

X = pd.DataFrame({"x": [1.0] * 4})
ELSEWHERE = pytest.mark.parametrize("options", [{"n_jobs": 2}, {"timeout": 60}], ids=str)

MODULE = """
import random
import numpy as np

np.random.seed(0)
random.seed(0)
rng = np.random.default_rng(0)
CONSTANT = rng.random() + np.random.rand()


class Model:
    parts = {"legacy": np.random.RandomState(0)}


def simulate(run, python=random.Random(0)):
    return {
        "constant": CONSTANT,
        "global": np.random.rand(),
        "python's global": random.random(),
        "generator": rng.random(),
        "attribute": Model.parts["legacy"].rand(),
        "default": python.random(),
    }
"""


def scattering():
    rng, legacy, bits = np.random.default_rng(0), np.random.RandomState(0), np.random.Philox(0)
    python, seeds, frozen = random.Random(0), np.random.SeedSequence(0), stats.norm()
    frozen.random_state = 1
    noise = Noise("z", stats.uniform())
    noise.dist.random_state = 2
    legacy.normal(), python.gauss()  # each now has its next normal draw in hand
    method = functools.partial(np.random.default_rng(2).normal, 0, 1)
    return lambda run: {
        "generator": rng.normal(),
        "child": rng.spawn(1)[0].normal(),
        "legacy": legacy.normal(),
        "bits": np.random.Generator(bits).normal(),
        "python": python.gauss(),
        "spawned": np.random.default_rng(seeds.spawn(1)[0]).normal(),
        "frozen": frozen.rvs(),
        "noise": noise.dist.rvs(),
        "partial": method(),
    }


def assert_distinct(y):
    assert y.nunique().to_dict() == dict.fromkeys(y, len(y))


@pytest.fixture
def module_name(tmp_path, monkeypatch):
    name = f"model_{uuid.uuid4().hex}"
    (tmp_path / f"{name}.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    joblib.externals.loky.get_reusable_executor().shutdown()  # its workers have the old path
    states = np.random.get_state(), random.getstate()
    yield name
    np.random.set_state(states[0])
    random.setstate(states[1])
    sys.modules.pop(name, None)


def test_every_kind_of_generator_gives_new_draws_in_each_run_and_call():
    simulator = scattering()
    assert_distinct(pd.concat([run_simulator(simulator, X, n_jobs=2) for _ in range(2)]))


@pytest.mark.slow
def test_the_draws_follow_from_the_seed_wherever_the_runs_are_done():
    y = run_simulator(scattering(), X[:2], n_jobs=2)
    pd.testing.assert_frame_equal(run_simulator(scattering(), X[:2], timeout=60), y)
    cluster = LocalCluster(n_workers=1, processes=False, dashboard_address=None)
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        pd.testing.assert_frame_equal(run_simulator(scattering(), X[:2]), y)


@pytest.mark.slow
def test_the_draws_have_their_distribution():
    rng = np.random.default_rng(0)
    y = run_simulator(lambda run: rng.normal(), {"x": [1] * 200}, n_jobs=2, progress=False)
    assert stats.kstest(y, "norm").pvalue > 0.01


@pytest.mark.slow
def test_a_resumed_journal_gets_new_draws(tmp_path):
    for count in (2, 4):
        y = run_simulator(scattering(), X[:count], n_jobs=2, journal=tmp_path / "runs")
    assert_distinct(y)


@pytest.mark.slow
@ELSEWHERE
def test_a_modules_generators_give_new_draws_and_its_constants_stay(module_name, options):
    simulator = importlib.import_module(module_name).simulate
    y = run_simulator(simulator, X, progress=False, **options)
    constant = np.random.default_rng(0).random() + np.random.RandomState(0).rand()
    assert (y.pop("constant") == constant).all()
    assert_distinct(y)


@pytest.mark.slow
@ELSEWHERE
def test_a_seed_that_is_set_within_the_run_stands(options):
    held, seeds, gauss = np.random.RandomState(1), np.random.SeedSequence(0), random.gauss

    def simulator(run):
        held.seed(0), np.random.seed(0), random.seed(0)
        own, again = np.random.default_rng(0), np.random.default_rng(seeds)
        draws = held.rand(), np.random.rand(), gauss(), own.random(), again.random()
        return dict(zip("abcde", draws, strict=True))

    legacy, new = np.random.RandomState(0).rand(), np.random.default_rng(0).random()
    y = run_simulator(simulator, X[:2], **options)
    assert y.to_numpy().tolist() == [[legacy, legacy, random.Random(0).gauss(), new, new]] * 2


@pytest.mark.slow
def test_a_distribution_without_a_generator_draws_from_the_workers():
    frozen = stats.norm()
    assert run_simulator(lambda run: frozen.rvs(), X, n_jobs=2).nunique() == len(X)


@pytest.mark.slow
@pytest.mark.parametrize("asynchronous", [False, True])
def test_no_step_of_a_search_repeats_a_draw(asynchronous):
    rng = np.random.default_rng(0)
    search = RobustSearch(
        [Control("x", 0, 1)],
        lambda run: {"y": (run["x"] - 0.3) ** 2, "draw": rng.random()},
        Mean(response="y"),
        n_runs=9,
        n_initial_runs=6,
        n_jobs=2,
        asynchronous=asynchronous,
        progress=False,
        random_state=0,
    )
    with warnings.catch_warnings(action="ignore"):
        assert search.fit().y_["draw"].nunique() == 9


@pytest.mark.slow
def test_compared_studies_do_not_share_their_draws(tmp_path):
    rng = np.random.default_rng(0)

    def simulator(run):
        (tmp_path / f"{rng.random()}").touch(exist_ok=False)
        return run["x"]

    designs = [MaxProLHD([Control("x", 0, 1)], n_runs=6)]
    compare_designs(designs, simulator, Mean(), n_seeds=2, n_test_runs=4, n_jobs=2, progress=False)
    assert len(list(tmp_path.iterdir())) == 4 + 2 * 6 + 4 * 6
