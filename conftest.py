"""Set-up for the tests and the docstring examples alike."""

import os
import sys

import pytest

os.environ["MPLBACKEND"] = "Agg"
# The tests already run in parallel, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
