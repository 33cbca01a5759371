"""Reading the correlation parameters that users give."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import check_number
from .._typing import Floats

_POWERS = {"irmse": 1, "imse": 2}  # the k of IRMSE_k


def read_theta(theta: Any, names: Sequence[str]) -> Floats:
    """Read one theta: a number for all columns, or one for each, in order or by name."""
    if _is_named(theta):
        if set(theta.keys()) != set(names):
            raise ValueError(
                f"theta names {list(theta.keys())}. Give a value for each of {list(names)}."
            )
        theta = [theta[name] for name in names]
    values = list(theta) if np.iterable(theta) and not isinstance(theta, str) else [theta]
    if len(values) not in (1, len(names)):
        raise ValueError(
            f"theta has {len(values)} values. Give one number, or one for each of {list(names)}."
        )
    pairs = zip(values * (len(names) // len(values)), names, strict=True)
    return np.array([_positive(value, name) for value, name in pairs])


def read_thetas(theta: Any, names: Sequence[str]) -> list[Floats]:
    """Read one theta, or a list of those that may be true."""
    if _is_named(theta) or not np.iterable(theta) or isinstance(theta, str):
        return [read_theta(theta, names)]
    theta = list(theta) or [[]]
    thetas = [read_theta(each, names) for each in theta]
    if len(theta) == len(names) > 1 and not any(map(np.iterable, theta)):
        raise ValueError(
            f"theta={theta} could be one value a factor, or {len(theta)} values that may each hold "
            "for all factors. For the first, pass a dict by name; for the second, pass "
            f"{[[float(each)] for each in theta]}."
        )
    return thetas


def read_power(criterion: Any) -> int:
    """Return the k for which the named criterion is IRMSE_k to the power k."""
    if not isinstance(criterion, str) or criterion not in _POWERS:
        raise ValueError(f"criterion must be 'irmse' or 'imse', got {criterion!r}.")
    return _POWERS[criterion]


def _is_named(theta: Any) -> bool:
    return isinstance(theta, Mapping | pd.Series)


def _positive(value: Any, name: str) -> float:
    number = check_number(value, f"theta for {name!r}")
    if number <= 0:
        raise ValueError(
            f"theta for {name!r} must be positive, got {number}. It is in coded units, where "
            "5 is a smooth effect and 50 a rough one."
        )
    return number
