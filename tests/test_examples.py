import runpy
import shutil
from itertools import product
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient
from scipy import stats

from tests.helpers import run_python

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.ipynb")), ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
def test_a_notebook_runs_and_draws_without_warnings(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any("Warning" in output.get("text", "") for output in outputs)


def test_the_papers_figures_are_all_redrawn(tmp_path):
    printed = run_python(EXAMPLES / "paper", "--quick", "--out", tmp_path)
    published = {path.name for path in (EXAMPLES.parent / "docs" / "figures").glob("paper_*")}
    assert {path.name for path in tmp_path.iterdir()} == published
    assert "theta = 10, double: IRMSE 0.000819" in printed


def test_the_readmes_picture_is_drawn(tmp_path):
    run_python(EXAMPLES / "idea.py", tmp_path / "idea.png")
    assert (tmp_path / "idea.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_ngspice_agrees_with_the_closed_form():
    assert "ngspice is within" in run_python(EXAMPLES / "ngspice_filter.py")


def example(name):
    return runpy.run_path(str(EXAMPLES / name))


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_the_trimmed_reference_agrees_with_parts_that_are_trimmed_in_ngspice():
    names = example("ngspice_reference.py")
    best, ngspice, squares = names["search"].fit().result_, names["ngspice"], []
    # A Gauss rule for the saturation current, and a grid for the offset, as the trim has steps.
    (currents, masses), offsets = np.polynomial.hermite_e.hermegauss(4), np.linspace(-4.5, 4.5, 41)
    weights = np.outer(masses, stats.norm.pdf(offsets)).ravel()
    for current, offset in product(currents, offsets):
        part = {**best.setting, "saturation": np.exp(0.15 * current), "offset": 0.3 * offset}
        tried = [ngspice(part | {"T": 25, "trim": x})["v"] for x in (-8, 0, 7)]
        codes = np.arange(-8, 8)
        parabola = np.polyval(np.polyfit([-8, 0, 7], tried, 2), codes)
        part["trim"] = codes[np.abs(parabola - 1200).argmin()]
        squares.append([(ngspice(part | {"T": T})["v"] - 1200) ** 2 for T in (-40, 125)])
    assert np.average(squares, 0, weights).max() == pytest.approx(best.value, rel=0.05)
    assert best.unadjusted["objective"] > 5 * best.value


def test_the_bracket_is_just_within_its_limits_in_every_load_case():
    names = example("fem_bracket.py")
    best = names["search"].fit().result_
    nominal = {**best.setting, "load": 1, "modulus": 70e3}
    found = pd.DataFrame([names["bracket"](nominal | {"case": x}) for x in names["LOADS"]]).max()
    # Both are in proportion to the load, and the sag is inverse to the modulus.
    load, modulus = stats.norm(1, 0.08), stats.norm(1, 2 / 70)
    mean, square = (load.moment(k) * modulus.expect(lambda x, k=k: x**-k, lb=0.8) for k in (1, 2))
    sag = found["sag"] * (mean + 3 * np.sqrt(square - mean**2))
    assert best.verdicts == ["met", "met"]
    assert 0.99 * 0.45 < sag < 1.001 * 0.45
    assert found["stress"] * load.ppf(0.99) < 110
