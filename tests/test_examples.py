import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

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
