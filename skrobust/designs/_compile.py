"""Compilation of the inner loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Serial, because numba's parallel mode kills forked and threaded joblib workers. Reassociation
# lets sums vectorise; the rest of fastmath is left out, as it assumes that nothing is infinite.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "nsz"}}


def compiled(function: Function) -> Function:
    """Compile a function on first use, and cache it on disk where a folder is writable."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))
