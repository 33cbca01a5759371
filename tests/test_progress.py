import sys
import threading
import time

import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression

from skrobust import Control, MaxProLHD, Noise, RobustGPEvaluator, RobustSearch, _progress
from skrobust.objectives import Cost, Mean

FACTORS = [Control("x", 0, 1), Noise("z", stats.norm())]


class Slow(LinearRegression):
    def fit(self, X, y):
        time.sleep(0.03)
        return super().fit(X, y)


@pytest.fixture
def impatient(monkeypatch, tmp_path):
    monkeypatch.setattr(_progress, "_DELAY", 0.01)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))  # where no other study has left runs


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("progress", [True, False])
def test_a_long_call_shows_its_steps_unless_told_not_to(capsys, progress):
    X = MaxProLHD(FACTORS, n_runs=6, random_state=0).generate()
    capsys.readouterr()
    model = RobustGPEvaluator(FACTORS, Slow(), progress=progress).fit(X, X["x"] + X["z"])
    model.optimize(Cost(lambda setting: time.sleep(1e-4) or setting["x"]))
    printed = capsys.readouterr().err
    assert (
        ("Fitting: step" in printed and "Optimising: step" in printed) if progress else not printed
    )


@pytest.mark.slow
@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("progress", [True, False])
def test_a_search_names_its_task_on_its_own_bar(capsys, progress):
    options = {"n_runs": 8, "progress": progress, "random_state": 0}
    RobustSearch(FACTORS, lambda run: run["x"] + run["z"], Mean(), **options).fit()
    printed = capsys.readouterr().err
    assert ("Choosing runs" in printed and ": step" not in printed) if progress else not printed


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("is_terminal", [True, False])
def test_only_a_terminal_gets_a_bar_redrawn(capsys, monkeypatch, is_terminal):
    X = MaxProLHD(FACTORS, n_runs=6, random_state=0).generate()
    capsys.readouterr()
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    RobustGPEvaluator(FACTORS, Slow()).fit(X, X["x"] + X["z"])
    printed = capsys.readouterr().err
    assert printed.count("\r") > 2 if is_terminal else printed.count("Fitting") == 1


def test_a_quick_task_is_silent_and_an_error_leaves_nothing_behind(capsys, monkeypatch):
    class Broken(LinearRegression):
        def fit(self, X, y):
            raise KeyError

    X, before = MaxProLHD(FACTORS, n_runs=6, random_state=0).generate(), threading.enumerate()
    capsys.readouterr()
    monkeypatch.setattr(_progress, "_DELAY", 600)
    with pytest.raises(KeyError):
        RobustGPEvaluator(FACTORS, Broken()).fit(X, X["x"])
    assert not capsys.readouterr().err
    assert set(threading.enumerate()) <= set(before)
    monkeypatch.setattr(_progress, "_DELAY", 0.01)
    RobustGPEvaluator(FACTORS, Slow()).fit(X, X["x"])
    assert "Fitting: step" in capsys.readouterr().err  # and not as a part of the broken task
