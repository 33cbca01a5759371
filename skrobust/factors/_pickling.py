"""Faithful pickles of scipy distributions.

Plain pickle turns ``stats.Normal(mu=10, sigma=2)`` into a standard normal, also inside a
truncation or a mixture. In a fresh process, new-style distributions arrive without access to
their parameters. It fails on the results of ``stats.make_distribution``, and it stores NumPy's
global random state with every frozen distribution.
"""

import inspect
import io
import pickle
from typing import Any

import cloudpickle
import numpy as np


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if hasattr(type(obj), "icdf") and hasattr(obj, "__dict__"):
            return _blank, (type(obj), _parameter_properties(type(obj))), vars(obj)
        if isinstance(obj, np.random.RandomState):
            return np.random.RandomState, ()  # we never draw from a distribution
        return super().reducer_override(obj)


def _parameter_properties(kind: type) -> dict[str, property]:
    """Return the properties that scipy adds to a class when it builds the first instance."""
    members = inspect.getmembers(kind, lambda member: isinstance(member, property))
    return {name: member for name, member in members if member.fget.__name__ == "<lambda>"}


def _blank(kind: type, properties: dict[str, property]) -> Any:
    for name, member in properties.items():
        if not hasattr(kind, name):
            setattr(kind, name, member)
    # Normal.__new__, called without parameters as pickle does, returns a StandardNormal.
    return object.__new__(kind)


def dump_faithfully(arguments: dict[str, Any]) -> bytes:
    """Serialise arguments that may hold distributions."""
    buffer = io.BytesIO()
    _Pickler(buffer).dump(arguments)
    return buffer.getvalue()


def rebuild(kind: type, data: bytes) -> Any:
    """Call `kind` with the arguments from `dump_faithfully`."""
    return kind(**pickle.loads(data))
