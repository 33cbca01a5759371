"""The user's own code, of which a file holds only the names."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from ._json import Record


def name_of(code: Any) -> str:
    """Return the name of a function or a class; for any other object, that of its class."""
    name = getattr(code, "__name__", None)
    return name if isinstance(name, str) else type(code).__name__


class Namer:
    """Collects the names of the code that a study uses, while it is being saved."""

    def __init__(self) -> None:
        self._code: dict[str, Any] = {}
        self.uses: dict[str, str] = {}  # where each is used, for the error if it is not given back

    def record(self, code: Any, where: str) -> Record:
        """Return what stands for this code in the file."""
        name = name_of(code)
        if name == "<lambda>" or (isinstance(code, partial) and name == "partial"):
            raise ValueError(
                f"The {name.strip('<>')} in {where} cannot be saved, as functions are saved by "
                "name and it has none. Write it with def, or name it by setting its __name__. "
                "Nothing was written."
            )
        if not (self._code.setdefault(name, code) is code or self._code[name] == code):
            raise ValueError(
                f"Two different functions are called {name!r}, in {self.uses[name]} and in "
                f"{where}, so they cannot be saved by name. Give one another __name__. Nothing was "
                "written."
            )
        self.uses.setdefault(name, where)
        return {"function": name}


def read_functions(functions: Any, uses: Mapping[str, str], path: Any) -> dict[str, Any]:
    """Return the code for each name in a file, from what `load` was given."""
    given = {} if functions is None else functions
    if isinstance(given, list | tuple | set):
        given = {name_of(each): each for each in given}
    if not isinstance(given, Mapping):
        raise TypeError(
            f"functions must be a list of functions, or a dict of them by name; got {given!r:.60}."
        )
    if missing := [name for name in uses if name not in given]:
        places = ", ".join(f"{name!r} (in {uses[name]})" for name in missing)
        example = ", ".join(f"{name!r}: ..." for name in uses)
        raise ValueError(
            f"{path} uses your own code, which is saved only by name, and is missing: {places}. "
            f"Define it as before, and pass functions={{{example}}}."
        )
    for name in uses:
        if not callable(given[name]):
            raise TypeError(
                f"functions[{name!r}] is {given[name]!r:.60}, but must be the function or class "
                f"that was used in {uses[name]}."
            )
    return {name: given[name] for name in uses}


class WrongCode(ValueError):
    """What was given back under a name is not what was saved. The file is not at fault."""
