import copy
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from skrobust import JitteredCrossArray, RobustGPEvaluator

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
def test_the_example_and_its_regret_over_eight_seeds(capsys):
    example = runpy.run_path(str(ROOT / "examples" / "lr_circuit.py"))
    assert "Robust setting from 40 runs" in capsys.readouterr().out
    factors, typical = example["factors"], np.median(example["losses"])
    assert example["true_loss"](9.394, 0.01) == pytest.approx(0.0912, abs=5e-5)
    regrets = []
    for seed in range(8):
        X = JitteredCrossArray(factors, n_runs=40, random_state=seed).generate()
        model = RobustGPEvaluator(factors, random_state=seed).fit(X, example["current"](X))
        loss = example["true_loss"](*model.optimize(example["objective"]).setting)
        regrets.append((loss - 0.0912) / (typical - 0.0912))
    assert np.mean(regrets) < 0.02


def python_blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), flags=re.DOTALL)


@pytest.fixture(scope="module")
def first_example():
    exec(python_blocks(PAGES[0])[0], names := {})
    return names


def test_the_readmes_first_example_gives_a_good_model(first_example):
    assert first_example["model"].loo_error_ < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(python_blocks, PAGES)), ids=lambda page: page.name)
def test_the_code_in_the_manual_runs(page, first_example, tmp_path, monkeypatch):
    """Each page may use the names that the README's first example defines."""
    monkeypatch.chdir(tmp_path)
    mutable = {name: first_example[name] for name in ("factors", "X", "model")}
    names = first_example | copy.deepcopy(mutable)
    for block in python_blocks(page):
        exec(block, names)
    assert "factors" in names


@pytest.mark.slow
def test_the_readmes_bracket_keeps_its_limits_in_truth(first_example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(python_blocks(PAGES[0])[1], names := dict(first_example))
    result, rng = names["search"].result_, np.random.default_rng(0)
    noise = {"load": rng.gumbel(4000, 400, 4_000_000), "E": rng.normal(70e3, 3e3, 4_000_000)}
    parts = names["bracket"]({**result.setting, **noise})
    assert result.feasible
    assert np.mean(parts["stress"] > 120) <= 0.01
    assert 0.008 < np.mean(parts["sag"] > 3) <= 0.01  # which binds
    assert "WARNING" not in str(result)
    assert 'id="warnings"' not in (tmp_path / "bracket.html").read_text(encoding="utf-8")
