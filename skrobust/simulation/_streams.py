"""Giving each run that leaves this process random numbers of its own.

A generator reaches a worker in one of two ways, and either would repeat its draws from run to run.
One that is pickled with the simulator is seeded for each run, from a draw of the original. One
that a module makes as it is imported, as each worker does afresh, is seeded from the system.
"""

import gc
import random
import secrets
import sys
from collections.abc import Sequence
from types import FrameType, ModuleType
from typing import Any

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


def reseed_modules() -> None:
    """Seed a worker's global generators, and each that a newly imported module holds."""
    for generator in global_generators():
        generator.seed()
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
