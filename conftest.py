"""Set-up for the tests and the docstring examples alike."""

import os
import signal
import sys

import pytest

os.environ["MPLBACKEND"] = "Agg"
# The tests already run in parallel, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# glibc gives each large array back to the system, and faults it in again for the next. In the
# workers, which inherit these, keeping up to 256 MB saves about a tenth of the time.
for threshold in ("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"):
    os.environ.setdefault(threshold, str(2**28))
# A shell starts background jobs with Ctrl-C ignored, which the tests' own processes would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    """Offer the long form of the sweep over scipy's distributions."""
    parser.addoption(
        "--all-distributions", action="store_true", help="test every family in scipy.stats"
    )


def pytest_itemcollected(item):
    """Mark as slow the docstring examples of the packages that run a whole study in each."""
    packages = "plot", "_report", "problems", "studies"
    if item.nodeid.startswith(tuple(f"skrobust/{package}/" for package in packages)):
        item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
