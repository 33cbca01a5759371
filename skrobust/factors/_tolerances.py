"""Reading tolerances: multipliers on the spread of a factor's noise or error, about its median.

With the multiplier m, a value z of the noise becomes ``median + m (z - median)``. A tolerance is
part of a setting, in a column such as "R1 tolerance", but is no input of the simulator.
"""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._tables import rows
from ._columns import Tolerance
from ._control import Control
from ._scales import Range
from ._space import FactorSpace

_SUFFIX = " tolerance"
_WORD = "tols?|tol+[aeo]?r[a-z]*"  # "tolerance", shortened or misspelt
_ANY_MULTIPLIER = Range(0, np.inf)


def with_chosen_tolerances(space: FactorSpace, tolerances: Any, fixed: Any = None) -> FactorSpace:
    """Return the factors with these tolerances to choose, and any others that `fixed` holds."""
    listed = [tolerances] if isinstance(tolerances, Control) else tolerances
    listed = () if listed is None else listed
    if not (isinstance(listed, list | tuple) and all(isinstance(each, Control) for each in listed)):
        raise TypeError(
            "tolerances must be a list such as [Control('R1', 0.2, 1)], with the range or the "
            f"levels of a multiplier for each source of noise; got {tolerances!r}."
        )
    chosen = [(_checked_name(each, space), each._scale) for each in listed]
    held = list(fixed.keys()) if hasattr(fixed, "keys") else []
    held = [name for name in tolerances_among(held, space) if name not in dict(chosen)]
    return _with(space, chosen + [(name, _ANY_MULTIPLIER) for name in held])


def with_given_tolerances(space: FactorSpace, columns: Iterable[Any]) -> FactorSpace:
    """Return the factors with the tolerances that a table of settings has columns for."""
    return _with(space, [(name, _ANY_MULTIPLIER) for name in tolerances_among(columns, space)])


def tolerances_among(columns: Iterable[Any], space: FactorSpace) -> list[str]:
    """Return the columns that hold a tolerance for some source of noise."""
    known = {source + _SUFFIX for source in _sources(space)} - set(space.names)
    return [name for name in columns if name in known]


def with_tolerances_named(settings: pd.DataFrame, space: FactorSpace) -> pd.DataFrame:
    """Give a column such as "V_tolerance" its proper name, and refuse one that is in doubt."""
    known = {*space.names, *tolerances_among(settings, space)}
    others = [name for name in settings if isinstance(name, str) and name not in known]
    proper = {name: meant for name in others if (meant := _tolerance_meant(name, space))}
    for name, meant in proper.items():
        if [*settings, *proper.values()].count(meant) > 1:
            raise ValueError(
                f"The column {name!r} gives {meant!r} a second time. Keep one of them."
            )
    return settings.rename(columns=proper) if proper else settings


def _tolerance_meant(column: str, space: FactorSpace) -> str | None:
    """Return the tolerance that a column stands for; None if it is about something else."""
    plain, sources = _plain(column), _sources(space)
    if "tol" not in plain:
        return None
    words = {
        name: match["after"] or match["before"]
        for name in [*space.names, *sources]
        for stem in [f"{re.escape(_plain(name))}(?:error)?"]
        if (match := re.fullmatch(f"{stem}(?P<after>{_WORD})|(?P<before>{_WORD}){stem}", plain))
    }
    meant = [name + _SUFFIX for name in words if name in sources]
    if meant and list(words.values()) == [_plain(_SUFFIX)]:
        return meant[0]
    if meant:
        raise ValueError(
            f"The column {column!r} looks like a tolerance. If it is a multiplier of the spread, "
            f"call it {' or '.join(map(repr, meant))}. If not, leave it out."
        )
    if plain.endswith(_plain(_SUFFIX)):
        source = next(iter(words), column[: column.lower().rfind("tol")].rstrip(" _") or column)
        raise ValueError(
            f"The column {column!r} cannot be applied. {_no_source(source, space)} If it is no "
            "tolerance of a factor, leave it out."
        )
    return None


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


def check_multipliers(multipliers: pd.DataFrame, what: str) -> None:
    """Insist that a table's tolerances are positive."""
    for name, column in multipliers.items():
        if (column <= 0).any():
            where = f"{rows(column.index[column <= 0])} of " * (len(column) > 1) + what
            raise ValueError(
                f"{name!r} is at or below zero in {where}. It multiplies the spread, so give 1 for "
                "the declared one, or 0.5 for half of that."
            )


def _source_of(name: str) -> str:
    return name.removesuffix(_SUFFIX)


def _sources(space: FactorSpace) -> dict[str, tuple[str, ...]]:
    """Return the columns that each name stands for. Dependent noise has one name for all, too."""
    varying = [*space.random, *space.bounded.values()]
    groups = [each._columns for each in varying if not each._scale.labels]
    return {"+".join(x): x for x in groups} | {name: (name,) for x in groups for name in x}


def _no_source(name: str, space: FactorSpace) -> str:
    why = f"{name!r} is no source of noise"
    if name in space.labels and name in space.noise_names:
        why = f"{name!r} has labels, which have no spread to scale"
    elif name == "scatter":
        why = "Scatter is no factor, and so has no tolerance"
    elif name in space.control_names:
        why = f"The control {name!r} has no error to scale"
    if not (sources := list(_sources(space))):
        return f"{why}. Declare a Noise, or a Control with error= or relative_error=."
    return f"{why}. A tolerance is named after one of {sources}."


def _checked_name(tolerance: Control, space: FactorSpace) -> str:
    name, scale = tolerance.name, tolerance._scale
    if name not in _sources(space):
        if name not in space.errors:
            raise ValueError(f"tolerances: {_no_source(name, space)}")
        name = space.errors[name].name  # it is named as in contributions
    if scale.labels or tolerance._distribution:
        raise ValueError(
            f"The tolerance of {name!r} must be a plain multiplier on its spread, with no labels "
            f"or error. For grades, give numbers, as in Control({name!r}, levels=[0.1, 0.5, 1])."
        )
    if scale.low <= 0:
        raise ValueError(
            f"The tolerance of {name!r} starts at {scale.low:g}, but multiplies its spread, and "
            "must be above zero. Give 1 for the declared spread, and 0.1 for a tenth of that."
        )
    if name + _SUFFIX in space.names:
        raise ValueError(
            f"The tolerance of {name!r} would have the name of the factor {name + _SUFFIX!r}. "
            "Rename that factor."
        )
    return name + _SUFFIX


def _with(space: FactorSpace, scales: list[tuple[str, Range]]) -> FactorSpace:
    sources = _sources(space)
    columns = [column for name, _ in scales for column in sources[_source_of(name)]]
    for column in columns:
        if columns.count(column) > 1:
            raise ValueError(f"{column!r} is given two tolerances. Keep one of them.")
    return space.with_tolerances(
        {name: Tolerance(sources[_source_of(name)], scale) for name, scale in scales}
    )
