"""The cache of compiled loops only saves time, so no fault in it is an error."""

import pytest

from tests.helpers import run_python

pytestmark = pytest.mark.slow

QUANTILE = "from skrobust.objectives import Quantile; print(Quantile(0.75)([4, 1, 3, 2]))"
# No file may grow, as on a full disk; numba's check that it can make an empty one still passes.
FULL_DISK = """
import resource, signal, skrobust.objectives
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
"""


def test_a_full_disk_or_a_damaged_cache_only_costs_time(tmp_path):
    def quantile(prelude=""):
        return float(run_python("-c", prelude + QUANTILE, NUMBA_CACHE_DIR=str(tmp_path)))

    assert quantile(FULL_DISK) == 3
    assert not list(tmp_path.rglob("*.nbi"))
    assert quantile() == 3
    indexes = list(tmp_path.rglob("*.nbi"))
    assert indexes
    for index in indexes:
        index.write_bytes(index.read_bytes()[:40])
    assert quantile() == 3
