"""Objectives and constraints in a saved file, with whatever they hold."""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ... import objectives
from ...objectives import Constraint, Cost, Objective
from ...objectives._points import PointValues
from ._functions import Namer, WrongCode
from ._json import Record

_BUILT_IN = {name: getattr(objectives, name) for name in objectives.__all__ if name != "Objective"}


def value_record(value: Any, namer: Namer, where: str) -> Any:
    """Describe an objective, a constraint or one of their arguments. A record's keys say which."""
    value = value.item() if isinstance(value, np.generic) else value
    if type(value) is float and not math.isfinite(value):
        return {"number": value}
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, Objective | Cost | Constraint):
        return _objective_record(value, namer, where)
    if type(value) is list:
        return [value_record(each, namer, where) for each in value]
    if record := _container_record(value, partial(value_record, namer=namer, where=where)):
        return record
    if callable(value):
        is_instance = not hasattr(value, "__name__")  # it is saved under its class's name
        return namer.record(value, where) | ({"is_instance": True} if is_instance else {})
    raise TypeError(
        f"The {type(value).__name__} in {where} cannot be saved. Keep only numbers, text, lists, "
        "dicts, arrays and named functions there, or use pickle. Nothing was written."
    )


def value_from(record: Any, code: Mapping[str, Any]) -> Any:
    """Invert `value_record`."""
    value = partial(value_from, code=code)
    match record:
        case {"number": number}:
            return float("nan" if number is None else number)
        case {"kind": kind, **arguments}:
            given = {str(name): value(each) for name, each in arguments.items()}
            if kind == "Constraint":  # an argument that is None is left out of the record
                given.setdefault("confidence", None)
            return _BUILT_IN[kind](**given)
        case {"function": name, "attributes": attributes}:
            return _own_objective(name, code[name], {k: value(x) for k, x in attributes.items()})
        case {"function": name}:
            return _function(name, code[name], bool(record.get("is_instance")))
        case dict():
            return _container_from(record, value)
        case list():
            return list(map(value, record))
    return record


def _container_record(value: Any, record: Callable[[Any], Any]) -> Record | None:
    if isinstance(value, PointValues):
        return {"points": value.labels, "values": list(value)}
    if type(value) is tuple:
        return {"tuple": record(list(value))}
    if type(value) is dict:
        return {"items": record([list(each) for each in value.items()])}
    if type(value) is np.ndarray and value.dtype.kind in "fiub":
        return {"array": record(value.tolist())}
    if type(value) is pd.Series:
        return {"series": record(value.tolist()), "index": record(value.index.tolist())}
    return None


def _container_from(record: Record, value: Callable[[Any], Any]) -> Any:
    match record:
        case {"points": labels, "values": values}:
            points = PointValues(map(float, values))
            points.labels = None if labels is None else tuple(labels)
            return points
        case {"tuple": items}:
            return tuple(value(items))
        case {"items": items}:
            return dict(value(items))
        case {"array": items}:
            return np.array(value(items))
        case {"series": items, "index": index}:
            return pd.Series(value(items), value(index))
    raise ValueError(f"a record has the unknown keys {list(record)!r:.60}")


def _objective_record(objective: Any, namer: Namer, where: str) -> Record:
    """Describe one of ours by its arguments, and a user's by its class and its attributes."""
    kind = type(objective)
    if kind in _BUILT_IN.values():
        record: Record = {"kind": kind.__name__}
        for name in (each.name for each in fields(objective) if each.init):
            if (argument := getattr(objective, name)) is not None:
                record[name] = value_record(argument, namer, where)
        return record
    state = object.__getstate__(objective) or {}
    if not isinstance(state, dict):
        raise TypeError(
            f"{kind.__name__} in {where} has __slots__, so it cannot be saved. Use plain "
            "attributes. Nothing was written."
        )
    attributes = {
        name: value_record(each, namer, f"the attribute {name!r} of {kind.__name__}")
        for name, each in state.items()
    }
    return namer.record(kind, where) | {"attributes": attributes}


def _function(name: str, given: Any, is_instance: bool) -> Any:
    if is_instance and isinstance(given, type):
        raise WrongCode(f"functions[{name!r}] is a class. Pass an instance of it, made as before.")
    return given


def _own_objective(name: str, given: Any, attributes: Record) -> Any:
    kind = given if isinstance(given, type) else type(given)
    if not issubclass(kind, Objective | Cost | Constraint):
        raise WrongCode(
            f"functions[{name!r}] is {given!r:.60}, but must be your objective's class."
        )
    objective = object.__new__(kind)
    vars(objective).update(attributes)
    return objective
