"""A digest of a simulator's code and data, by which a journal notices that it has changed."""

import copyreg
import dis
import hashlib
import site
import sys
import sysconfig
import uuid
import warnings
from collections.abc import Iterator
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, NoneType
from typing import Any

import numpy as np

from ._command import CommandSimulator
from ._packing import is_generator

_MOST_PARTS = 5_000_000  # a few seconds; only a huge table of Python objects has more
_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
    str(Path(__file__).parents[1]),
)
# The digest that a simulator had, by the one that its own runs have left it with.
_BEFORE_RUNS: dict[str, str] = {}


def fingerprint(simulator: Any) -> str:
    """Return a digest of the user's code that a simulator reaches, and of the values that it holds.

    Comments, line numbers, the code of installed packages and the state of random generators are
    left out. A digest that changes for nothing costs one run, so all else counts.
    """
    digest = _digest(simulator)
    return _BEFORE_RUNS.get(digest, digest)


def note_change_of_state(simulator: Any, before: str) -> None:
    """Keep what a simulator has done to itself, as to a counter or a cache, from counting."""
    _BEFORE_RUNS[_digest(simulator)] = before


def _digest(simulator: Any) -> str:
    digest, stack = hashlib.sha256(), [simulator]
    seen: dict[int, Any] = {}  # which keeps each object alive, so that its id is its own
    with warnings.catch_warnings(action="ignore"):
        for _ in range(_MOST_PARTS):
            if not stack:
                return digest.hexdigest()[:16]
            kind = type(thing := stack.pop())  # since isinstance would wake a lazy proxy
            if issubclass(kind, str | bytes | int | float | complex | NoneType):
                digest.update(f"{thing!a},".encode())
            elif issubclass(kind, memoryview):
                digest.update(thing)
            elif id(thing) not in seen:
                seen[id(thing)] = thing
                parts = [kind.__name__]
                with suppress(Exception):  # as for a lock or a connection, which holds no result
                    parts += _parts_of(thing, kind)
                stack += reversed(parts)
    return uuid.uuid4().hex[:16]  # what cannot be seen whole counts as changed


def _parts_of(thing: Any, kind: type) -> list:
    if issubclass(kind, FunctionType | CodeType | ModuleType | type):
        try:
            return list(_code_of(thing))
        except Exception:  # code that cannot be read counts as changed
            return [uuid.uuid4().hex]
    if is_generator(thing):
        return []
    if issubclass(kind, np.memmap) and thing.filename:  # which may be larger than the memory
        return [thing.shape, *_stamp(Path(thing.filename))]
    if issubclass(kind, np.ndarray) and not thing.dtype.hasobject:
        return [thing.shape, np.ascontiguousarray(thing).reshape(-1).view(np.uint8).data]
    if issubclass(kind, set | frozenset):  # whose order differs from one process to the next
        return sorted(thing, key=repr)
    if issubclass(kind, dict | list | tuple):
        return [len(thing), *(thing.items() if issubclass(kind, dict) else thing)]
    if issubclass(kind, CommandSimulator):
        what = thing.command, thing.template, thing.parse, thing.points, thing.output_name
        return [*what, *map(_stamp, thing._files)]
    return _parts_of_other(thing, kind)


def _parts_of_other(thing: Any, kind: type) -> list:
    """Return the functions that something stands for, or else what a pickle would make it from."""
    if issubclass(kind, property):
        return [thing.fget]
    if wrapped := getattr(thing, "__dict__", {}).get("__wrapped__"):  # by a cache or a compiler
        return [wrapped]
    if hasattr(thing, "__func__"):  # a method, bound or not
        return [thing.__func__, getattr(thing, "__self__", None)]
    recipe = copyreg.dispatch_table.get(kind, lambda x: x.__reduce_ex__(4))(thing)
    return [list(each) if isinstance(each, Iterator) else each for each in recipe]


def _code_of(thing: Any) -> Iterator[Any]:
    if isinstance(thing, CodeType):
        yield from (thing.co_code, thing.co_names, thing.co_consts)
        # A module that the run itself imports may not be loaded yet, so its file stands for it.
        for name in (x.argval for x in dis.get_instructions(thing) if x.opname == "IMPORT_NAME"):
            file = getattr(PathFinder.find_spec(name.partition(".")[0]), "origin", None)
            if file and not file.startswith(_LIBRARIES):
                yield Path(file).read_bytes()
    elif isinstance(thing, ModuleType):
        yield thing.__name__
    elif isinstance(thing, type):
        yield thing.__qualname__
        if _is_users(sys.modules.get(thing.__module__)):
            yield thing.__bases__
            yield {k: x for k, x in vars(thing).items() if callable(x) or not k.startswith("__")}
    else:
        held = []
        for cell in thing.__closure__ or ():
            with suppress(ValueError):  # the enclosing function never set this variable
                held.append(cell.cell_contents)
        held += [thing.__defaults__, thing.__kwdefaults__]
        if not _is_users(sys.modules.get(thing.__module__)):
            yield from (thing.__qualname__, held)
            return
        names = sorted(_names_in(thing.__code__))
        held += [thing.__globals__[name] for name in names if name in thing.__globals__]
        # Of a module of the user's, all that this code may read from it.
        modules = [each for each in held if type(each) is ModuleType]
        for module in modules:
            own = [vars(module)[x] for x in names if x in vars(module) and _is_users(module)]
            modules += [x for x in own if type(x) is ModuleType and x not in modules]
            held += own
        yield from (thing.__code__, held)


def _names_in(code: CodeType) -> set[str]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*map(_names_in, inner))


def _is_users(module: ModuleType | None) -> bool:
    """Tell whether code is from a script, a notebook or a module that is not installed."""
    if module is None or module.__name__ == "__main__":
        return True
    file = vars(module).get("__file__")
    return bool(file) and not str(file).startswith(_LIBRARIES)


def _stamp(path: Path) -> tuple[int, int]:
    return path.stat().st_size, path.stat().st_mtime_ns
