"""The user's own code, of which a file holds only the names and some results."""

import math
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ..._curves import curves_in
from ..._runs import Runs
from ..._typing import Floats
from ...factors._region import Predicate, Region
from ...factors._space import FactorSpace
from ...objectives import Constraint, Cost, ExpectedLoss
from ...objectives._base import has_own_reduction
from ...objectives._specification import readers_in
from .._rehearsal import made_up_runs
from ._json import Record

_SHAPE = 16, 8  # of the probes, which as a Latin hypercube see a limit move by 1% of a range
_SAME = 1e-9  # relative; a function may have been tidied, or be run on another processor
# Responses to try a function on, while the runs have none. This is part of the file's format.
_MADE_UP = np.geomspace(1e-3, 1e4, 29)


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


def probe_inputs(space: FactorSpace) -> Floats:
    """Return runs that are spread over all the factors, whether they are allowed or not."""
    return made_up_runs(Region(space), math.prod(_SHAPE))


class Prober:
    """Calls each of a study's functions at some inputs, and on the responses of its runs."""

    def __init__(
        self,
        space: FactorSpace,
        feasible: Predicate | None,
        goal: Mapping[str, Any],
        runs: Runs,
        inputs: Floats,
    ) -> None:
        self._space, self._feasible, self._goal = space, feasible, goal
        self._runs, self._inputs = runs.finished, inputs

    def results(self) -> dict[str, Floats]:
        """Return what each gives, if it takes these values and gives the same twice."""
        found = {}
        for where, _, call in self._calls():
            first, second = _tried(call), _tried(call)
            if first is not None and _are_same(first, second):
                found[where] = first
        return found

    def check(self, saved: Mapping[str, Floats], path: Any) -> None:
        """Insist that each gives what it gave."""
        for where, function, call in self._calls():
            if where in saved and not _are_same(saved[where], _tried(call)):
                raise WrongCode(
                    f"{name_of(function)!r}, in {where}, no longer gives what it gave when {path} "
                    "was saved. Define it as it was then. To change it, load with the old one, and "
                    "give the runs to a new study."
                )

    def _calls(self) -> Iterator[tuple[str, Any, Callable[[], Any]]]:
        space, inputs = self._space, self._inputs
        settings = space.present_settings(inputs[:, space.is_control])
        if feasible := self._feasible:
            yield "feasible", feasible, lambda: feasible(settings.copy())
            # A cost need not be known where there can be no setting.
            allowed = _tried(lambda: feasible(settings.copy()))
            settings = settings if allowed is None else settings[allowed > 0]
        for where, each in self._goal.items():
            quantity = each.objective if isinstance(each, Constraint) else each
            if isinstance(quantity, Cost):
                yield where, quantity.function, partial(quantity, settings)
            for place, reader in enumerate(readers_in(quantity, [])):
                if callable(reader.response):
                    call = partial(self._call_response, reader.response)
                    yield f"{where} (response {place})", reader.response, call
                if has_own_reduction(reader) or isinstance(reader, ExpectedLoss):
                    code = reader.loss if type(reader) is ExpectedLoss else reader
                    yield f"{where} (reduction {place})", code, partial(self._reduce, reader)

    def _values_of(self, name: Hashable) -> Floats:
        """Return a response's values over and over, one for each probe."""
        columns = curves_in(self._runs.columns).get(name, name)
        known = self._runs.y.get(columns)
        values = _MADE_UP if known is None or known.dropna().empty else known.dropna().to_numpy()
        return values[np.arange(len(self._inputs)) % len(values)]

    def _call_response(self, function: Callable) -> Any:
        prober = self

        class Columns(dict):
            def __missing__(self, name: Hashable) -> Floats:
                return prober._values_of(name)

        responses = {name: self._values_of(name) for name in self._runs.columns}
        return function(Columns(responses | self._space.columns_of(self._inputs.copy())))

    def _reduce(self, objective: Any) -> Any:
        name = (
            next(iter(self._runs.columns), None)
            if objective.response is None
            else objective.response
        )
        values = self._values_of(name).reshape(len(self._inputs), -1)[:, 0]
        return objective.reduce(values.reshape(_SHAPE), np.full(_SHAPE[1], 1 / _SHAPE[1]))


def _tried(call: Callable[[], Any]) -> Floats | None:
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        return np.array(call(), dtype=float).ravel()
    return None


def _are_same(old: Floats, new: Floats | None) -> bool:
    if new is None or old.shape != new.shape:
        return False
    # A value near 0 may be a difference of large ones, and carries their rounding errors.
    rounding = np.abs(old[np.isfinite(old)]).max(initial=0) * np.finfo(float).eps / _SAME**0.5
    return np.allclose(new, old, rtol=_SAME, atol=rounding, equal_nan=True)
