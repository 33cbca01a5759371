"""Giving each run that leaves this process random numbers of its own.

A generator reaches a worker in one of two ways, and either would repeat its draws from run to run.
One that is pickled with the simulator is seeded for each run, from a draw of the original. One
that a module makes as it is imported, as each worker does afresh, is seeded from the system.
"""

import builtins
import gc
import importlib
import random
import secrets
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from types import FrameType, ModuleType
from typing import Any

import numpy as np
from numpy.random import BitGenerator, RandomState, SeedSequence

from .._pickling import global_generators

# A NumPy Generator has no state but that of its bit generator and its seed sequence.
_GENERATORS = (BitGenerator, RandomState, SeedSequence, random.Random)
_SEED_BITS = 128  # as many as NumPy takes from the system
_MOST_CHILDREN = 2**31  # half of what a seed sequence can count, so that it can spawn on
# These keep no generator for a simulator, and searching them would slow the start of each worker.
_UNSEARCHED = {*sys.stdlib_module_names, "numpy", "pandas", "scipy", "sklearn"}

# The modules and generators of this process that have been seen to, by their ids.
_seen: dict[int, Any] = {id(each): each for each in global_generators()}
# Set while a run is under way in this thread, but not during an import.
_AFTER_IMPORT: ContextVar[Callable[[], None] | None] = ContextVar("after_import", default=None)


def is_generator(thing: Any) -> bool:
    """Tell whether this holds the state of a stream of random numbers."""
    return issubclass(type(thing), _GENERATORS)  # isinstance would wake a lazy proxy


def draw_entropy(generator: Any) -> int:
    """Return a number from which to seed its copies. It moves on, so later copies get others."""
    if isinstance(generator, BitGenerator):
        return int.from_bytes(generator.random_raw(_SEED_BITS // 32).astype(">u4").tobytes())
    if isinstance(generator, SeedSequence):
        return int(generator.spawn(1)[0].generate_state(1)[0])
    # A RandomState is stood for by its bit generator.
    return generator.getrandbits(_SEED_BITS) if isinstance(generator, random.Random) else 0


def reseed(generator: Any, entropy: int, label: Sequence[int] = ()) -> None:
    """Start a generator, in place, on the stream that this entropy has for this label."""
    seed = SeedSequence(entropy, spawn_key=label)
    number = int.from_bytes(seed.generate_state(_SEED_BITS // 32).astype(">u4").tobytes())
    if isinstance(generator, BitGenerator):
        generator.state = type(generator)(seed).state
    elif isinstance(generator, RandomState):  # it keeps a normal draw in hand
        generator.set_state({**generator.get_state(legacy=False), "has_gauss": 0})
    elif isinstance(generator, SeedSequence):  # it is the same seed, but spawns other children
        state: Any = {**generator.state, "n_children_spawned": number % _MOST_CHILDREN}
        SeedSequence.__init__(generator, **state)
    else:
        generator.seed(number)


@contextmanager
def fresh_module_streams(prepare: Callable[[], None]) -> Iterator[None]:
    """Seed a worker's global generators and its modules', and those of any that it imports here.

    `prepare` does whatever else modules need, and is called at the same times.
    """
    prepare()
    _watch_imports()
    _reseed_modules()
    _reseed_globals()
    token = _AFTER_IMPORT.set(prepare)
    try:
        yield
    finally:
        _AFTER_IMPORT.reset(token)


@cache
def _watch_imports() -> None:
    # Python has no hook for the end of an import.
    builtins.__import__ = _followed_by_reseeding(builtins.__import__)
    importlib.import_module = _followed_by_reseeding(importlib.import_module)


def _followed_by_reseeding(load: Callable[..., ModuleType]) -> Callable[..., ModuleType]:
    """Reseed after a whole import, and not within: a module may draw its constants from a seed."""

    @wraps(load)
    def watched(name: str, *arguments: Any, **keywords: Any) -> ModuleType:
        if not (prepare := _AFTER_IMPORT.get()) or _is_loaded(name, *arguments, **keywords):
            return load(name, *arguments, **keywords)
        token, n_modules, before = _AFTER_IMPORT.set(None), len(sys.modules), _global_states()
        try:
            module = load(name, *arguments, **keywords)
            if len(sys.modules) != n_modules:
                prepare()
                _reseed_modules()
                if _global_states() != before:  # otherwise a seed of the run's own must stand
                    _reseed_globals()
            return module
        finally:
            _AFTER_IMPORT.reset(token)

    return watched


def _is_loaded(
    name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0, **_: Any
) -> bool:
    """Tell at little cost that an import, as in a function that is often called, loads nothing."""
    members = getattr(sys.modules.get(name), "__dict__", None)
    return not level and members is not None and all(each in members for each in fromlist or ())


def _global_states() -> tuple:
    numpys, pythons = global_generators()
    parts = numpys.get_state(legacy=False)["state"].values()
    return [np.asarray(each).tobytes() for each in parts], pythons.getstate()


def _reseed_globals() -> None:
    for generator in global_generators():
        generator.seed()


def _reseed_modules() -> None:
    """Seed each generator that a newly imported module holds, however deep."""
    modules = sys.modules.copy()
    new = {
        id(module): module
        for name, module in modules.items()
        if id(module) not in _seen and name.partition(".")[0] not in _UNSEARCHED
    }
    if not new:
        return
    # A function refers to its module's globals, which are searched only with that module.
    visited = {id(part) for module in modules.values() for part in gc.get_referents(module)}
    visited.add(id(sys.modules))
    waiting = gc.get_referents(*gc.get_referents(*new.values()))
    while waiting:
        thing = waiting.pop()
        if not gc.is_tracked(thing) or id(thing) in visited or id(thing) in _seen:
            continue
        visited.add(id(thing))
        if is_generator(thing):
            reseed(thing, secrets.randbits(_SEED_BITS))
            new[id(thing)] = thing
        if not issubclass(type(thing), ModuleType | FrameType):  # a frame may be another run's
            waiting += gc.get_referents(thing)
    _seen.update(new)
