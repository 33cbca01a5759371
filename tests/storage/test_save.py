import hashlib
import json
import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression

from skrobust import (
    Campaign,
    Control,
    MaxProLHD,
    Noise,
    RobustGPEvaluator,
    RobustSearch,
    load,
    objectives,
    save,
)
from skrobust.kriging import _posterior_mode
from skrobust.objectives import Constraint, Cost, Mean, Variance
from tests.helpers import TOY_FACTORS, run_python, toy
from tests.storage import studies
from tests.storage.studies import FUNCTIONS, Ramp, Shortfall, price

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parents[2]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.json"


def campaign_of(factors=TOY_FACTORS, objective=None, **options):
    options = {"n_runs": 20, "progress": False, "random_state": 0} | options
    return Campaign(factors, objective or Variance(), **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_loaded_study_gives_the_saved_ones_answers_in_a_new_process(tmp_path):
    made = studies.make_all()
    for name, study in made.items():
        save(study, tmp_path / f"{name}.json")
    printed = run_python("-m", "tests.storage.studies", tmp_path, PYTHONPATH=str(ROOT))
    loaded = json.loads(printed)
    assert loaded.keys() == made.keys()
    for name, study in made.items():
        np.testing.assert_allclose(loaded[name], studies.answers(name, study), 1e-9, 1e-12)
    kinds = {type(each).__name__ for each in studies.OBJECTIVES}
    assert kinds >= set(objectives.__all__) - {"Objective", "Constraint"}


def take_out_version_3(record):
    """Remove what that version adds, all of which must say that the runs are exact."""
    assert all(run.pop("errors") is None for run in record["runs"])
    for part in filter(None, (record["fit"], record.get("warm_start"))):
        for model in (each for own in part["models"] for each in own.get("components", [own])):
            if kriging := model.get("kriging"):
                assert (kriging.pop("readings"), kriging.pop("log_variance")) == (None, 0)
                assert [each.pop() for each in kriging["bounds"]] == [0, 0]
        assert all(x.pop("clipped_to") == ["-inf", "inf"] for x in part["models"] if "axes" in x)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("sample", sorted(DATA.glob("*_v[123].json")), ids=lambda path: path.stem)
def test_the_samples_of_each_version_open_whole_and_without_a_fit(sample, path, monkeypatch):
    for owner, name in [
        (optimize, "minimize"),
        (_posterior_mode, "minimize_by_newton"),
        (PCA, "fit"),
    ]:
        monkeypatch.setattr(owner, name, pytest.fail)
    study = load(sample, FUNCTIONS)
    model, stored = getattr(study, "model_", study), json.loads(sample.read_text())
    names = list(MaxProLHD(model.factors_, n_runs=2).fit().get_feature_names_out())
    runs = pd.DataFrame([each["inputs"] for each in stored["runs"]], columns=names)
    expected = json.loads((DATA / "predictions.json").read_text())[sample.stem.replace("v2", "v1")]
    found = np.ravel(model.predict(runs[:2] if sample.stem == "controls_v1" else runs[:2] * 0.9))
    np.testing.assert_allclose(found, np.array(expected, dtype=float), rtol=1e-4, atol=1e-6)
    save(study, path)
    again = json.loads(path.read_text())
    if stored["version"] == 1:
        stored["scatter"] = stored["scatter"].replace("auto", "smooth")  # as it meant then
        assert again["outliers"] == "keep"
        assert_same_runs(stored, again)
        for step in filter(None, [*again.get("steps", ()), again.get("result")]):
            for key in ("regret_bound", "n_before_checks") if "tol" not in stored else ():
                assert step.pop(key) is None
    if stored["version"] < 3:
        take_out_version_3(again)
    changed = {"checksum", "release", "version", "probes"}
    assert all(again[key] == stored[key] for key in stored.keys() - changed)
    if isinstance(study, Campaign):  # and it goes on
        monkeypatch.undo()
        study.n_runs, study.tol, count = 99, None, len(study.X_)
        study.tell(
            study.ask(1), study.y_.dropna()[:1].to_dict("list") if study.y_.ndim > 1 else [1]
        )
        assert len(study.X_) == count + 1


def assert_same_runs(old, new):
    """Compare the runs of version 1 with those of version 2, and take them out of the first."""
    columns = [
        (f"{each['name']}[{point}]" if each["points"] else each["name"], each["unit"])
        for each in new["responses"]
        for point in each["points"] or [None]
    ]
    names = old.pop("responses")
    assert columns == list(zip(names, old.pop("response_units", [None] * len(names)), strict=True))
    for key, statuses in [("runs", "done failed"), ("pending",) * 2, ("cancelled",) * 2]:
        runs = [each for each in new["runs"] if each["status"] in statuses]
        for before, after in zip(old.pop(key, []), runs, strict=True):
            assert before.pop("error", "") == after["reason"]
            assert before.items() <= after.items()


NORMAL = stats.Normal(mu=1 / 3, sigma=0.1)
DISTRIBUTIONS = {
    "truncated": lambda: stats.truncnorm(-np.inf, 2, loc=1, scale=0.5),
    "discrete": lambda: stats.poisson(3, loc=0.5),
    "array": lambda: stats.poisson_binom([0.1, 0.5, 0.7]),
    "table": lambda: stats.rv_discrete(values=([1, 2.5, 4], [0.2, 0.3, 0.5])),
    "counts": lambda: stats.rv_histogram(([1, 4, 2], [0, 1, 3, 4]), density=False),
    "density": lambda: stats.rv_histogram(([1, 4, 2], [0, 1, 3, 4]), density=True)(loc=2),
    "standard": stats.Normal,
    "binomial": lambda: stats.Binomial(n=5, p=0.3),
    "transformed": lambda: 2 - stats.exp(stats.truncate(NORMAL, ub=0.5)) / 3,
    "power": lambda: stats.Uniform(a=1, b=2) ** 3,
    "made": lambda: stats.make_distribution(stats.weibull_min)(c=2) * 3,
    "mixture": lambda: stats.Mixture([NORMAL, NORMAL + 1], weights=[1 / 3, 2 / 3]),
}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_every_kind_of_distribution_comes_back(name, path):
    factors = [Control("x", 0, 1), Noise("z", DISTRIBUTIONS[name]())]
    save(campaign_of(factors), path)
    assert load(path).factors == factors


@pytest.mark.slow
def test_a_search_with_a_lambda_for_a_simulator_is_saved_as_its_model(path):
    options = {"n_runs": 10, "batch_size": 4, "progress": False, "random_state": 0}
    search = RobustSearch(TOY_FACTORS, lambda run: toy(run), Variance(), **options).fit()
    save(search, path)
    assert repr(load(path).optimize(Variance())) == repr(search.result_)


def test_a_loaded_model_names_its_outliers(toy_runs, path):
    X, y = (each.set_axis([f"r{i}" for i in range(30)]) for each in toy_runs)
    save(RobustGPEvaluator(TOY_FACTORS).fit(X, y.mask(y.index == "r4", 999)), path)
    model = load(path)
    assert list(model.outliers_) == ["r4"]
    assert "row r4, treated as failed" in str(model.optimize(Variance()))


def test_functions_are_asked_for_by_name_and_checked(path):
    factors = [Control("x", 0, 1), Noise("z", Ramp(a=0, b=1)(2.0))]
    limit = Constraint(Shortfall(np.ones(1)), upper=1)
    save(campaign_of(factors, Cost(price), constraints=[limit]), path)
    given = {"price": price, "Ramp": Ramp(a=0, b=1), "Shortfall": Shortfall(None), "spare": 0}
    assert load(path, given).constraints[0].objective.levels == [1]
    for functions, message in [
        (None, r"missing: 'price' \(in the objective\).*'Ramp' \(in the factor 'z'\)"),
        (given | {"price": 3}, r"functions\['price'\] is 3"),
        (given | {"Ramp": stats.gamma}, "does not give the distribution that was saved"),
        (given | {"Shortfall": price}, "must be your objective's class"),
        (price, "must be a list of functions"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            load(path, functions)


def other_price(setting):
    return 1.0


other_price.__name__ = "price"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: campaign_of(objective=Cost(lambda s: s["x"])), "lambda in the objective.*def"),
        (lambda: campaign_of(feasible=partial(studies.not_thin)), "partial in feasible"),
        (
            lambda: campaign_of(
                objective=Cost(price), constraints=Constraint(Cost(other_price), 0)
            ),
            "Two different functions are called 'price'",
        ),
        (
            lambda: campaign_of(objective=Shortfall(np.ma.ones(1))),
            "MaskedArray in the attribute 'levels' of Shortfall",
        ),
        (
            lambda: RobustGPEvaluator(None, LinearRegression()).fit(np.c_[:9], np.arange(9)),
            "LinearRegression cannot be saved",
        ),
        (lambda: "study.json", "and then a path"),
    ],
)
def test_what_cannot_be_saved_says_so_and_writes_nothing(make, message, path):
    thing = make()
    with pytest.raises((TypeError, ValueError), match=message):
        save(thing, path)
    assert not list(path.parent.iterdir())


def test_an_unfitted_model_and_a_bad_path_are_refused(path):
    with pytest.raises(NotFittedError):
        save(RobustGPEvaluator(), path)
    with pytest.raises(FileNotFoundError, match="folder that exists"):
        save(campaign_of(), path / "inside.json")
    path.write_bytes(journal := (ROOT / "tests/simulation/data/journal_v1.jsonl").read_bytes())
    with pytest.raises(ValueError, match="journal of runs"):
        save(campaign_of(), path)
    assert path.read_bytes() == journal
    path.with_suffix(".csv").write_text("x,z,y")
    with pytest.raises(ValueError, match="may be a sheet"):
        save(campaign_of(), path.with_suffix(".csv"))


def test_saving_over_runs_keeps_a_copy_of_them(path, capsys):
    campaign, stages = campaign_of(), []
    X = campaign.ask(2)
    for step in (
        lambda: campaign.ask(1),
        lambda: campaign.tell(X, [1.0, np.nan]),
        lambda: campaign.tell(X, [1.0, 2.0]),
        lambda: campaign.tell(X.set_axis(X.index + 10), [1.0, 2.0]),
    ):
        save(campaign, path)
        stages.append(load(path))
        step()
    save(campaign, path)
    assert list(path.parent.iterdir()) == [path]
    for number, stale in enumerate(reversed(stages), 1):
        save(campaign, path)
        before, kept = path.read_bytes(), set(path.parent.iterdir())
        save(stale, path)
        (copy,) = set(path.parent.iterdir()) - kept
        assert f"kept as {copy.name}" in capsys.readouterr().err
        assert copy.read_bytes() == before
        assert load(path).y_.equals(campaign.y_), number


@pytest.mark.slow
def test_a_regressor_set_after_the_fit_changes_no_answer(toy_model, path):
    save(toy_model.set_params(regressor=LinearRegression()), path)
    assert load(path).evaluate(0.5, interval=True).equals(toy_model.evaluate(0.5, interval=True))


def test_a_link_and_the_files_mode_are_kept(path):
    save(campaign_of(), path)
    path.chmod(0o600)
    (link := path.with_name("link.json")).symlink_to(path)
    save(campaign_of(objective=Mean()), link)
    assert (load(path).objective, path.stat().st_mode & 0o777) == (Mean(), 0o600)


@pytest.mark.slow
def test_a_kill_during_save_leaves_the_old_file_whole(path):
    save(campaign_of(), path)
    before = path.read_bytes()
    script = """
import os, resource, signal, sys
from skrobust import load, save
campaign = load(sys.argv[1])
campaign.n_runs = 30
for size in (1, 200, os.path.getsize(sys.argv[1]) - 1):
    if not os.fork():  # the system kills it as it writes the byte after that many
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
        save(campaign, sys.argv[1])
        os._exit(0)
    print(os.WTERMSIG(os.wait()[1]), flush=True)
os.replace = lambda *paths: os.kill(os.getpid(), signal.SIGKILL)
save(campaign, sys.argv[1])
"""
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, check=False)
    assert list(map(int, done.stdout.split())) == [signal.SIGXFSZ] * 3
    assert done.returncode == -signal.SIGKILL
    assert path.read_bytes() == before


def test_a_full_disk_leaves_the_old_file_and_no_other(path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    save(campaign_of(), path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left.*left as it was"):
        save(campaign_of(objective=Mean()), path)
    assert (list(path.parent.iterdir()), load(path).objective) == ([path], Variance())


SAMPLE = (DATA / "campaign_v1.json").read_bytes()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"run,x\n0,1\n", "not a study.*read_runs"),
        (b'{"format": "other"}', "not a study"),
        (b'{"format": "skrobust-journal", "version": 1}\n{}', "journal.*read_journal"),
        (SAMPLE[:-500], "damaged: it is not JSON"),
        (SAMPLE.replace(b'"version": 1', b'"version": 4'), "version 4, which is newer.*Upgrade"),
        (SAMPLE.replace(b'"n_runs": 20', b'"n_runs": 21'), "damaged.*checksum"),
        (SAMPLE[:50] + b'"": ' + b"[" * 100_000, "damaged"),
        (SAMPLE.replace(b'"version": 1', b'"version": 0'), "damaged: its version is 0"),
    ],
    ids=range(9),
)
def test_a_bad_file_names_the_cause(data, message, path):
    path.write_bytes(data)
    with pytest.raises(ValueError, match=message):
        load(path, FUNCTIONS)


def test_a_huge_file_is_not_read(path):
    with path.open("wb") as file:
        file.truncate(2**28 + 1)
    with pytest.raises(ValueError, match="limit of 256 MB"):
        load(path)


def test_another_layout_or_encoding_of_the_same_content_opens(path):
    path.write_text(json.dumps(json.loads(SAMPLE), indent=1, sort_keys=True), "utf-16")
    assert load(path, FUNCTIONS).X_.equals(load(DATA / "campaign_v1.json", FUNCTIONS).X_)


def signed(record):
    """Return the file of a record, with the checksum that the manual describes."""
    rest = {key: value for key, value in record.items() if key != "checksum"}
    text = json.dumps(rest, sort_keys=True, separators=(",", ":"))
    return json.dumps(record | {"checksum": hashlib.sha256(text.encode()).hexdigest()})


@pytest.mark.parametrize(
    "dist",
    [
        {"family": "describe", "parameters": {}},
        {"family": "__builtins__", "arguments": [], "keywords": {}},
        {"call": "attrgetter", "arguments": [], "keywords": {}},
        {"function": "os.system", "parameters": {}, "support": [0, 1]},
    ],
)
def test_a_file_can_name_nothing_but_distributions(dist, path):
    record = json.loads(SAMPLE)
    record["factors"][1]["dist"] = dist
    path.write_text(signed(record))
    with pytest.raises(ValueError, match=r"damaged.*(no distribution called|be built by|KeyError)"):
        load(path, FUNCTIONS)


def test_an_outlier_must_be_one_of_the_runs(path):
    save(load(DATA / "controls_v1.json", FUNCTIONS), path)
    record = json.loads(path.read_text())
    outlier = {"response": 0, "position": len(record["runs"]), "label": "1"}
    record["fit"]["outliers"] = [outlier | {"value": 1.0, "predicted": 2.0}]
    path.write_text(signed(record))
    with pytest.raises(ValueError, match=r"damaged.*outlier is none of the runs"):
        load(path, FUNCTIONS)


@pytest.mark.slow
def test_any_damage_to_the_bytes_is_refused_or_changes_nothing(path):
    rng, n_refused = np.random.default_rng(0), 0
    for _ in range(400):
        start, filler = rng.integers(len(SAMPLE)), rng.choice(list(b' 019e-."[]{},\n\0\xff'), 2)
        end = start + rng.choice([0, 1, 1, 40, 9000])
        path.write_bytes(SAMPLE[:start] + bytes(filler[: rng.integers(3)].tolist()) + SAMPLE[end:])
        try:
            load(path, FUNCTIONS)
        except ValueError as error:
            assert str(path) in str(error)  # noqa: PT017
            n_refused += 1
        else:
            assert json.loads(path.read_bytes()) == json.loads(SAMPLE)
    assert 200 < n_refused < 400


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["campaign", "scatter", "responses"])
def test_content_that_is_wrong_under_a_right_checksum_crashes_nothing(name, path):
    rng, n_refused = np.random.default_rng(0), 0
    strangers = [None, True, -1, 10**9, 0.5, "inf", "x", [], [[1]], {}, {"kind": "Mean"}]
    for _ in range(60):
        record = holder = json.loads((DATA / f"{name}_v1.json").read_text())
        while True:
            keys = list(holder) if isinstance(holder, dict) else range(len(holder))
            key = keys[rng.integers(len(keys))]
            if not (isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.9):
                break
            holder = holder[key]
        holder[key] = strangers[rng.integers(len(strangers))]
        path.write_text(signed(record))
        try:
            study = load(path, FUNCTIONS)
        except ValueError as error:
            assert str(path) in str(error)  # noqa: PT017
            n_refused += 1
        else:
            save(study, path.with_name("again.json"))
    assert n_refused > 15
