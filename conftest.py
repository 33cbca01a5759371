"""Set-up for the tests and the docstring examples alike."""

import os
import signal
import sys

import pytest

os.environ["MPLBACKEND"] = "Agg"
# The tests already run in parallel, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A shell starts background jobs with Ctrl-C ignored, which the tests' own processes would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    """Offer the long form of the sweep over scipy's distributions."""
    parser.addoption(
        "--all-distributions", action="store_true", help="test every family in scipy.stats"
    )


def pytest_xdist_auto_num_workers():
    """Start one worker more than there are cores, as many tests wait for other processes."""
    return (os.cpu_count() or 1) + 1


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
