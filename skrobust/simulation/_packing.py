"""Sending a simulator to another process, with random numbers of its own."""

import gc
import io
import mmap
import os
import pickle
import random
import secrets
import socket
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.random import BitGenerator, RandomState, SeedSequence

from .._pickling import Parcel, Pickler, global_generators
from ._outcome import Outcome, Run, Simulator, attempt

_LARGE_BYTES = 1_000_000  # the size from which joblib, too, maps an array into memory

# A NumPy Generator has no state but that of its bit generator and its seed sequence.
_GENERATORS = (BitGenerator, RandomState, SeedSequence, random.Random)
_SEED_BITS = 128  # as many as NumPy takes from the system
_MOST_CHILDREN = 2**31  # half of what a seed sequence can count, so that it can spawn on
# These keep no generator for a simulator, and searching them would slow the start of each worker.
_UNSEARCHED = {*sys.stdlib_module_names, "numpy", "pandas", "scipy", "sklearn"}

# The modules and generators of this process that have been seen to, by their ids.
_seen: dict[int, Any] = {id(each): each for each in global_generators()}


class Packed(NamedTuple):
    """A pickled simulator. Its large arrays are kept beside it, so that workers can share them."""

    pickled: bytes  # the simulator, and then its random generators
    arrays: list[np.ndarray]
    entropies: list[int]  # one for each generator
    origin: tuple[str, int]  # the process that packed it
    label: tuple[int, ...] = ()  # copies with different labels draw different numbers

    def labelled(self, number: int) -> "Packed":
        """Return a copy whose draws are independent of those with any other number."""
        return self._replace(label=(*self.label, number))

    def opened(self) -> Simulator:
        """Return a copy of the simulator, with random streams of its own."""
        unpickler = _Unpickler(self)
        simulator, generators = unpickler.load(), unpickler.load()
        for generator, entropy in zip(generators, self.entropies, strict=True):
            reseed(generator, entropy, self.label)
        # Dask's workers may be threads of the study's process, and then share its modules.
        if self.origin != _this_process():
            reseed_modules()
        return simulator

    def mapped(self, folder: Path) -> "Packed":
        """Move the arrays to files, of which joblib sends local workers only the names."""
        arrays = [
            _mapped(array, folder / f"array-{place}.npy") for place, array in enumerate(self.arrays)
        ]
        return self._replace(arrays=arrays)


def _this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def _mapped(array: np.ndarray, path: Path) -> np.ndarray:
    # joblib reopens a map's file. That loses changes made in memory, and garbles a transposed or
    # reversed view, so only a map that is the same as its file is passed on.
    if isinstance(array, np.memmap) and isinstance(array.base, mmap.mmap) and array.mode != "c":
        return array
    try:
        np.save(path, array)
        return np.load(path, mmap_mode="c")  # copy on write, as a simulator may use it as scratch
    except OSError:  # then it is sent whole
        return np.array(array)


def pack(simulator: Simulator) -> Packed:
    """Serialise a simulator, or say why it cannot be sent."""
    pickler = _PicklerOfSmallParts(buffer := io.BytesIO())
    try:
        pickler.dump(simulator)
        generators = list(pickler.generators)  # pickled as references into the simulator
        pickler.dump(generators)
    except Exception as error:
        raise TypeError(
            f"The simulator cannot be pickled ({type(error).__name__}: {error}), so it cannot be "
            "sent to another process, and nothing was run. Open files, locks and connections "
            "inside it, not outside; or run it here, with no timeout and n_jobs=None or joblib's "
            "threading backend."
        ) from error
    entropies = list(map(draw_entropy, generators))
    return Packed(buffer.getvalue(), list(pickler.arrays.values()), entropies, _this_process())


def attempt_packed(
    simulator: Packed, run: Run, on_start: Callable[[], None] = lambda: None
) -> Outcome:
    """Unpack the simulator, and do one run."""
    try:
        unpacked = simulator.opened()
    except Exception as error:
        cause = RuntimeError(
            f"The simulator cannot be unpickled in another process ({type(error).__name__}: "
            f"{error}). Install its modules there, or run it here, with no timeout or workers."
        )
        return Outcome.of_error(cause, 0.0, is_fatal=True)
    on_start()
    return attempt(unpacked, run)


class _PicklerOfSmallParts(Pickler):
    """Sets large arrays aside, and writes their places in that list. Notes random generators."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.arrays: dict[int, np.ndarray] = {}
        self.generators: list[Any] = []

    def reducer_override(self, obj: Any) -> Any:
        if type(obj) is Parcel and obj.contents:  # as of a Noise, whose generator it would hide
            return _Unwrapped, (obj.contents,)
        if is_generator(obj) and obj not in global_generators():
            self.generators.append(obj)
        return super().reducer_override(obj)

    def persistent_id(self, obj: Any) -> int | None:
        is_array = type(obj) in (np.ndarray, np.memmap)
        if not is_array or obj.nbytes < _LARGE_BYTES or obj.dtype.hasobject:
            return None
        self.arrays.setdefault(id(obj), obj)
        return list(self.arrays).index(id(obj))


class _Unwrapped(Parcel):
    """A parcel whose contents came in the simulator's own pickle."""

    def __init__(self, contents: Callable[[], Any]) -> None:
        self._make = contents

    def __call__(self) -> Any:
        return self._make()

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self._make,)


class _Unpickler(pickle.Unpickler):
    def __init__(self, simulator: Packed) -> None:
        super().__init__(io.BytesIO(simulator.pickled))
        self._arrays = simulator.arrays

    def persistent_load(self, place: int) -> np.ndarray:
        return self._arrays[place]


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
    """Start a generator, in place, on the stream that this entropy has for this label.

    A generator reaches a worker in one of two ways, and either would repeat its draws from run to
    run. One that is pickled with the simulator is seeded for each run, from a draw of the original.
    One that a module makes as it is imported, as each worker does afresh, is seeded from the
    system.
    """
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
