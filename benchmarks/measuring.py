"""What a piece of work costs, and what it warns of."""

import re
import resource
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import psutil
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

from .rows import Row

_BYTES_IN_MAXRSS = 1 if sys.platform == "darwin" else 1024
_N_WORDS = 5  # of a warning, which mostly tell it from the others


def scikit_learn_process(n_inputs: int, n_starts: int = 3) -> GaussianProcessRegressor:
    """Return scikit-learn's Gaussian process, with a length scale for each input."""
    kernel = ConstantKernel() * RBF(np.ones(n_inputs), (1e-2, 1e3))
    options = {"n_restarts_optimizer": n_starts - 1, "normalize_y": True, "random_state": 0}
    return GaussianProcessRegressor(kernel, alpha=1e-8, **options)


def reference_seconds() -> float:
    """Time the reference fit: scikit-learn's process on 100 fixed runs of 7 inputs, from one start.

    It uses none of the package, so only the machine and its load can move it. The jitter on the
    response keeps the likelihood well conditioned, so that rounding does not change the work.
    """
    rng = np.random.default_rng(0)
    X = rng.random((100, 7))
    y = np.sin(3 * X).sum(axis=1) + rng.normal(0, 0.01, len(X))
    started = _processor_seconds()
    with warnings.catch_warnings(action="ignore"):
        scikit_learn_process(7, n_starts=1).set_params(alpha=1e-3).fit(X, y)
    return _processor_seconds() - started


@contextmanager
def measuring() -> Iterator[Row]:
    """Yield a row which, after the block, has the block's time, memory and findings."""
    row: Row = {}
    reference = reference_seconds()
    held, started = psutil.Process().memory_info().rss, _processor_seconds()
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield row
    row["seconds"] = _processor_seconds() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _BYTES_IN_MAXRSS
    # The machine's load changes, so the reference is timed on both sides of the work.
    row["fits"] = row["seconds"] / np.mean([reference, reference_seconds()])
    row["peak_mb"] = round(max(peak - held, 0) / 1e6)
    words = (re.findall(r"[A-Za-z]{2,}", str(each.message))[:_N_WORDS] for each in caught)
    row["findings"] = "|".join(dict.fromkeys(map(" ".join, words)))


def _processor_seconds() -> float:
    """Return the time of this process, and of its children that have ended."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)
