"""Taking the constants of a user's modules to a worker, as they stand in the study's process.

A worker imports modules afresh, and would not see a change such as ``model.GAIN = 2``.
"""

import ast
import os
import sys
from collections import Counter
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePath
from types import ModuleType
from typing import Any

import numpy as np

Constants = dict[str, dict[str, Any]]  # by module and name

_INSTALLED = ("site-packages", "dist-packages")
# A script's globals are pickled with its functions.
_NOT_THE_USERS = {*sys.stdlib_module_names, "__main__", "__mp_main__", "skrobust"}


def module_constants() -> Constants:
    """Return the present values of the constants in each of the user's own modules."""
    constants = {}
    for name, module in sys.modules.copy().items():
        if type(module) is not ModuleType or name.partition(".")[0] in _NOT_THE_USERS:
            continue
        members = vars(module)
        path = members.get("__file__") or ""
        if not path.endswith(".py") or any(folder in path for folder in _INSTALLED):
            continue
        with suppress(OSError, SyntaxError):  # its source has gone, or is being edited
            names = _constants_in(path, os.path.getmtime(path)) & members.keys()
            constants[name] = {x: members[x] for x in names if _is_plain(members[x])}
    return constants


def set_constants(waiting: Constants) -> None:
    """Set those of the modules that have been imported here, and take them out of `waiting`."""
    for module in waiting.keys() & sys.modules.copy().keys():
        members = vars(sys.modules[module])
        for name, value in waiting.pop(module).items():
            if type(value) is type(members.get(name)) is dict:  # other modules may hold it too
                members[name].update(value)
            else:
                members[name] = value


@cache
def _constants_in(path: str, modified: float) -> set[str]:
    """Return the public names to which a module's top level gives a literal, and nothing else.

    What it computes, such as a temporary folder, may belong to its process. So may what starts
    empty for its functions to fill in, such as a cache, a count or a flag.
    """
    tree = ast.parse(Path(path).read_bytes())
    top = (x for each in tree.body if not hasattr(each, "name") for x in ast.walk(each))
    counts = Counter(x.id for x in top if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Store))
    rebound = {name for x in ast.walk(tree) if isinstance(x, ast.Global) for name in x.names}
    names = set()
    for statement in tree.body:
        match statement:
            case ast.Assign([ast.Name(name)], ast.expr() as text) | ast.AnnAssign(
                ast.Name(name), _, ast.expr() as text
            ):
                with suppress(TypeError, ValueError):  # it is no literal
                    value = ast.literal_eval(text)
                    is_state = not value and (
                        name in rebound or isinstance(value, list | dict | set)
                    )
                    if counts[name] == 1 and not (name.startswith("_") or is_state):
                        names.add(name)
    return names


def _is_plain(value: Any) -> bool:
    if type(value) in (list, tuple, set, dict):
        return all(map(_is_plain, value.items() if isinstance(value, dict) else value))
    if isinstance(value, np.ndarray | np.generic):
        return not value.dtype.hasobject
    return (
        value is None
        or type(value) in (bool, int, float, complex, str, bytes)
        or isinstance(value, PurePath)
    )
