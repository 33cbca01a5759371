"""Compilation of the inner loops, on first use.

All are serial, because numba's parallel mode kills forked and threaded joblib workers. None makes
an array: its caller passes in whatever it fills. So they need no reference counts, without which
they compile far sooner. For the same reason, some spell out a `min` or a `max`.
"""

import gc
import pickle
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, serialize
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def compiled(function: Function) -> Function:
    """Compile a function whose sums may be reordered, so that they vectorise."""
    # The rest of fastmath is left out, as it assumes that nothing is infinite.
    return _compile(function, fastmath={"reassoc", "nsz"})


def compiled_loosely(function: Function) -> Function:
    """Compile a function that may also fuse products into sums, where the processor can."""
    return _compile(function, fastmath={"reassoc", "nsz", "contract"})


def compiled_exactly(function: Function) -> Function:
    """Compile a function that depends on each operation's own rounding."""
    return _compile(function, fastmath=False)


def inner(function: Function) -> Function:
    """Compile a function for others to call, with their rules of rounding. Python runs it as is."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def _compile(function: Function, **options: Any) -> Function:
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    if dispatcher is function:  # under NUMBA_DISABLE_JIT
        return function
    with suppress(RuntimeError):  # no cache folder is writable
        dispatcher._cache = _OptionalCache(function)  # what cache=True does, with its own class
    dispatcher.compile = _without_collection()(dispatcher.compile)
    return cast(Function, dispatcher)


@contextmanager
def _without_collection() -> Iterator[None]:
    """Hold back the garbage collector, which would take a sixth of the compiler's time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _Checksummed(caching.CompileResultCacheImpl):
    """Keeps machine code behind zlib's checksum, since damaged code would crash the process."""

    def reduce(self, result: Any) -> bytes:
        return zlib.compress(serialize.dumps(super().reduce(result)))

    def rebuild(self, context: Any, packed: bytes) -> Any:
        return super().rebuild(context, pickle.loads(zlib.decompress(packed)))


class _OptionalCache(caching.FunctionCache):
    """numba's cache, which only saves time. A full disk is no error, and damage is written over."""

    _impl_class = _Checksummed

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling can fail in any way
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):  # as on a full disk, where a damaged index also stays
            super().save_overload(signature, result)
