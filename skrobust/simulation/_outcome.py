"""How one run ended, and the numbers that it gave."""

import math
import pickle
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from .._curves import (
    check_distinct,
    columns_for,
    curves_in,
    in_point_order,
    is_array,
    points_of,
    responses_in,
    values_of,
)
from .._pickling import dumps

Result = float | dict[str, float]  # of one run: a number, or one for each name and point

_MOST_CHARACTERS = 200  # of a value in a message: two lines

Run = dict[str, Any]
Simulator = Callable[[Run], Any]


def as_response(result: Any) -> Result:
    """Return the numbers in a simulator's result, with NaN for each that is missing."""
    is_named = isinstance(result, Mapping) or hasattr(result, "to_dict")
    if is_named and all(isinstance(name, str) for name in dict(result)):
        return _as_columns(dict(result))
    if is_array(result) and not hasattr(result, "columns"):
        if len(result) != 1 or np.size(result) != 1:
            raise TypeError(
                f"The simulator returned values of length {len(result):,} without a name. Return "
                'a mapping that names each number or curve, as in {"gain": curve}.'
            )
        return _as_number(values_of("y", result)[0], "")
    if is_named:
        raise TypeError(f"The simulator returned {_cut(result)}. Name each response with a string.")
    return _as_number(result, "")


def spell_response(response: Result) -> str:
    """Show a response in a message, without the values of its curves."""
    if not isinstance(response, dict):
        return repr(response)
    items = [
        f"{name!r}: {response[group[0]] if len(group) == 1 else _spell_curve(response, group)}"
        for name, group in responses_in(response).items()
    ]
    return _shortened("{" + ", ".join(items) + "}")


def _spell_curve(response: dict[str, float], columns: list[str]) -> str:
    is_missing = all(math.isnan(response[column]) for column in columns)
    return f"<{'NaN at ' if is_missing else ''}{len(columns):,} points>"


def _as_columns(result: dict[str, Any]) -> dict[str, float]:
    response, curves = dict[str, float](), {}
    for name, value in result.items():
        values = values_of(name, value) if is_array(value) else [value]
        if len(values) == 1:
            response[name] = _as_number(values[0], f" for {name!r}")
            continue
        curves[name] = columns_for(name, points_of(value))
        for column, each in zip(curves[name], values, strict=True):
            response[column] = _as_number(each, f" for {column!r}")
    check_distinct(curves, [name for name in result if name not in curves])
    return {name: response[name] for name in in_point_order(response)}


def _as_number(value: Any, where: str) -> float:
    if _is_missing(value):
        return math.nan
    number = (
        value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value
    )
    if not isinstance(number, Real):
        is_complex = isinstance(number, complex)
        remedy = "take np.abs or np.angle of it" if is_complex else "convert text with float()"
        raise TypeError(
            f"The simulator returned {_cut(value)}{where}. It must return a number, or a mapping "
            f"of response names to numbers or curves; {remedy}."
        )
    with suppress(OverflowError):  # an integer that is too large for a float
        return float(number) if math.isfinite(number) else math.nan
    return math.nan


def _is_missing(value: Any) -> bool:
    """Tell whether this is None, masked, or pandas' NA, known by name to spare the import."""
    is_masked = isinstance(value, np.ma.MaskedArray) and value.size == 1 and value.mask.all()
    return value is None or bool(is_masked) or type(value).__name__ == "NAType"


def _cut(value: Any) -> str:
    return _shortened(repr(value))


def _shortened(text: str) -> str:
    return text if len(text) <= _MOST_CHARACTERS else f"{text[:_MOST_CHARACTERS]}..."


class FatalError(ValueError):
    """A fault in how runs are done or read, which stops the study."""


@dataclass
class Outcome:
    """A response, or the reason why there is none."""

    response: Result | None = None
    error: str | None = None
    seconds: float = 0.0
    # What to raise if the failure ends the study. It is not stored.
    cause: BaseException | None = field(default=None, compare=False)
    is_fatal: bool = False  # whether every other run would fail in the same way

    @classmethod
    def of_error(cls, cause: BaseException, seconds: float, is_fatal: bool = False) -> "Outcome":
        """Describe a failure."""
        return cls(None, f"{type(cause).__name__}: {cause}", seconds, cause, is_fatal)

    def __reduce__(self) -> tuple[Any, ...]:
        # An exception that cannot travel back from a worker must not break the pool.
        try:
            cause = dumps(self.cause)
        except Exception:
            cause = b""
        return _unpickle_outcome, (self.response, self.error, self.seconds, cause, self.is_fatal)


def _unpickle_outcome(
    response: Result | None, error: str | None, seconds: float, cause: bytes, is_fatal: bool
) -> Outcome:
    outcome = Outcome(response, error, seconds, is_fatal=is_fatal)
    with suppress(Exception):  # the text of the error says enough
        outcome.cause = pickle.loads(cause)
    return outcome


def attempt(simulator: Simulator, run: Run) -> Outcome:
    """Call the simulator, and catch whatever it raises but an interrupt."""
    started = time.perf_counter()
    try:
        result = simulator(dict(run))
    except (Exception, SystemExit) as error:
        return Outcome.of_error(error, time.perf_counter() - started, isinstance(error, FatalError))
    return judge(result, time.perf_counter() - started)


def judge(result: Any, seconds: float) -> Outcome:
    """Turn what a simulator returned into an outcome."""
    try:
        response = as_response(result)
    except (TypeError, ValueError) as error:
        return Outcome.of_error(error, seconds, is_fatal=True)
    if all(map(math.isnan, response.values() if isinstance(response, dict) else [response])):
        has_curves = isinstance(response, dict) and bool(curves_in(response))
        shown = spell_response(response) if has_curves else repr(result)
        return Outcome.of_error(ValueError(f"The simulator returned {shown}."), seconds)
    return Outcome(response, seconds=seconds)
