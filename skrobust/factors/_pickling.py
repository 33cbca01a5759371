"""Faithful pickles of scipy distributions.

Plain pickle turns ``stats.Normal(mu=10, sigma=2)`` into a standard normal, also inside a
truncation or a mixture. It fails on the results of ``stats.make_distribution``, and it stores
NumPy's global random state with every frozen distribution.
"""

import io
import pickle
from typing import Any

import cloudpickle
import numpy as np
from scipy import stats


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if type(obj) is stats.Normal:
            return _blank_normal, (), vars(obj)
        if isinstance(obj, np.random.RandomState):
            return np.random.RandomState, ()  # we never draw from a distribution
        return super().reducer_override(obj)


def _blank_normal() -> Any:
    # Normal.__new__, called without parameters as pickle does, returns a StandardNormal.
    return object.__new__(stats.Normal)


def dump_distribution(dist: Any) -> bytes:
    """Serialise a distribution."""
    buffer = io.BytesIO()
    _Pickler(buffer).dump(dist)
    return buffer.getvalue()


def load_distribution(data: bytes) -> Any:
    """Invert `dump_distribution`."""
    return pickle.loads(data)
