"""Sending a simulator to another process."""

import io
import mmap
import os
import pickle
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._pickling import Parcel, Pickler, global_generators
from ._outcome import Outcome, Run, Simulator, attempt
from ._streams import draw_entropy, is_generator, reseed, reseed_modules

_LARGE_BYTES = 1_000_000  # the size from which joblib, too, maps an array into memory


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
