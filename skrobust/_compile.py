"""Compilation of the inner loops, on first use.

All are serial, because numba's parallel mode kills forked and threaded joblib workers.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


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


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no cache folder is writable
        return cast(Function, numba.njit(**options)(function))
