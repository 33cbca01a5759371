"""The cache of compiled loops only saves time, so no fault in it is an error."""

import pytest

from tests.helpers import run_python

pytestmark = pytest.mark.slow

QUANTILE = "from skrobust.objectives import Quantile; print(Quantile(0.75)([4, 1, 3, 2]))"
N_LOADED = """
from skrobust.objectives._tails import _fill_quantiles
print(len(_fill_quantiles.stats.cache_hits))
"""
# No file may grow, as on a full disk; numba's check that it can make an empty one still passes.
FULL_DISK = """
import resource, signal, skrobust.objectives
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
"""


def quantile(folder, prelude=""):
    return float(run_python("-c", prelude + QUANTILE, NUMBA_CACHE_DIR=str(folder)))


def test_a_full_disk_only_costs_time(tmp_path):
    assert quantile(tmp_path, FULL_DISK) == 3
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*.nbi", lambda content: b""),
        ("*.nbi", lambda content: content[:40]),
        ("*.nbc", lambda content: content[:1000] + bytes(500) + content[1500:]),
    ],
)
def test_a_damaged_cache_is_written_anew(tmp_path, pattern, damage):
    assert quantile(tmp_path) == 3
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    assert quantile(tmp_path) == 3
    assert run_python("-c", QUANTILE + N_LOADED, NUMBA_CACHE_DIR=str(tmp_path)).split() == [
        "3.0",
        "1",
    ]
