"""Time from a new process to the first design, over that to import scikit-learn's process."""

import os
import subprocess
import sys
import tempfile
import time

from report import is_quick, publish

PEER = "import pandas, scipy.stats, sklearn.gaussian_process"
OURS = """
from scipy import stats
from skrobust import Control, Noise, RobustDesign
factors = [Control(name, 0, 1) for name in "ab"] + [Noise(name, stats.norm()) for name in "yz"]
RobustDesign(factors, n_runs=40).generate()
"""


def seconds(code: str, cache: str) -> float:
    """Run code in a new process, with this folder for compiled loops."""
    started = time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
    return time.perf_counter() - started


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        first, repeats = seconds(OURS, folder), range(1 if is_quick() else 3)
        later, peer = (min(seconds(code, folder) for _ in repeats) for code in (OURS, PEER))
    cases = {"after installing": first, "later": later}
    rows = [{"when": when, "seconds": t, "over the imports": t / peer} for when, t in cases.items()]
    publish({"The first design": rows})
