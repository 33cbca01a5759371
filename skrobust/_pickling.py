"""The one way in which distributions, and whatever may hold one, are copied and sent.

Left to itself, scipy 1.17 gets five things wrong:

- ``stats.Normal(mu=10, sigma=2)`` becomes a standard normal, also inside a truncation or mixture.
- ``stats.poisson_binom`` becomes an array of Bernoulli distributions.
- In a fresh process, new-style distributions arrive without access to their parameters.
- The results of ``stats.make_distribution`` cannot be pickled.
- A frozen distribution takes along a copy of NumPy's global random state, so that every run in a
  worker would draw the same numbers from it.

scipy is not imported here, as every worker loads this module and should start quickly.
"""

import copyreg
import inspect
import io
import pickle
import random
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np


def dumps(thing: Any) -> bytes:
    """Serialise anything that cloudpickle can, with its distributions intact."""
    buffer = io.BytesIO()
    Pickler(buffer).dump(thing)
    return buffer.getvalue()


class Parcel:
    """A call that any pickler carries faithfully, be it pickle's, joblib's or Dask's."""

    def __init__(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> None:
        self.contents: Callable[[], Any] | None = partial(function, *arguments, **keywords)
        self._call = dumps(self.contents)

    def __getstate__(self) -> dict[str, Any]:
        return {"contents": None, "_call": self._call}

    def __call__(self) -> Any:
        """Make the call, on a fresh copy of the function and its arguments."""
        return pickle.loads(self._call)()


def mend_copies(stats: ModuleType) -> None:
    """Make ``scipy.stats`` distributions survive the copies that are out of our hands.

    ``clone`` deep-copies a simulator or a cost that may hold one, and ``GridSearchCV`` sends it to
    workers. The registered reducers call scipy's constructors, so such pickles need only scipy.
    """
    frozen_poisson_binom: Any = type(stats.poisson_binom([0.5]))

    def reduce_normal(dist: Any) -> tuple[Any, ...]:
        names = ("mu", "sigma", "tol", "validation_policy", "cache_policy")
        return partial(stats.Normal, **{name: getattr(dist, name) for name in names}), ()

    def reduce_poisson_binom(dist: Any) -> tuple[Any, ...]:
        return partial(frozen_poisson_binom, dist.dist, *dist.args, **dist.kwds), ()

    copyreg.pickle(stats.Normal, reduce_normal)
    copyreg.pickle(frozen_poisson_binom, reduce_poisson_binom)


class Pickler(cloudpickle.Pickler):
    """cloudpickle's pickler, with distributions kept intact."""

    def reducer_override(self, obj: Any) -> Any:
        """Say how to rebuild the objects that would otherwise go wrong."""
        if _is_new_style_distribution(type(obj)):
            return _blank, (type(obj), _parameter_properties(type(obj))), vars(obj)
        for place, generator in enumerate(global_generators()):
            if obj is generator:
                return _global_generator, (place,)
        return super().reducer_override(obj)


def _is_new_style_distribution(kind: type) -> bool:
    # Their base class is not public.
    return hasattr(kind, "icdf") and any(
        base.__module__.startswith("scipy.stats") for base in kind.__mro__
    )


def global_generators() -> tuple[Any, Any]:
    """Return the generators behind the functions of ``numpy.random`` and of ``random``."""
    return np.random.get_state.__self__, random.getstate.__self__  # type: ignore[attr-defined]


def _global_generator(place: int) -> Any:
    return global_generators()[place]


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
