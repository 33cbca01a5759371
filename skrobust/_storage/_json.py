"""Numbers and layout in a saved file. JSON has no NaN, which is null here, and no infinity."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._typing import Floats

Record = dict[str, Any]

_LINE_WIDTH = 100  # a record that is longer is spread over lines; a list of numbers never is


def plain(value: Any) -> Any:
    """Return nested records, lists and arrays as what `json` can write."""
    if isinstance(value, np.ndarray | np.generic):
        is_finite = value.dtype.kind == "f" and np.isfinite(value).all()
        return value.tolist() if is_finite else plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def numbers(value: Any, *shape: int, is_finite: bool = True) -> Floats:
    """Return an array of this shape, in which -1 stands for any length.

    Compiled code does not check its indexes, so no array from a file may go unchecked.
    """
    array = np.array(value, dtype=float)
    if array.shape == (0,) and len(shape) > 1:  # no rows
        array = array.reshape(0, *shape[1:])
    is_shaped = array.ndim == len(shape) and all(
        wanted in (-1, found) for wanted, found in zip(shape, array.shape, strict=True)
    )
    if not is_shaped:
        raise ValueError(f"an array has the shape {array.shape} where {shape} belongs")
    if is_finite and not np.isfinite(array).all():
        raise ValueError("a number is missing or infinite")
    return array


def whole(value: Any, below: float = math.inf) -> int:
    """Return a count or a position."""
    if type(value) is not int or not 0 <= value < below:
        raise ValueError(f"{value!r:.40} stands where a count or a position belongs")
    return value


def laid_out(value: Any, indent: str = "") -> str:
    """Return JSON for people to read, with a line for each run and each list of numbers."""
    is_record, inner = isinstance(value, dict), indent + "  "
    if is_record and "inputs" not in value:
        parts = [f"{laid_out(key)}: {laid_out(each, inner)}" for key, each in value.items()]
    elif isinstance(value, list) and any(isinstance(each, dict | list) for each in value):
        parts = [laid_out(each, inner) for each in value]
    else:
        return json.dumps(value, ensure_ascii=False, allow_nan=False)
    (opening, closing), line = ("{", "}") if is_record else ("[", "]"), ", ".join(parts)
    if len(indent + line) < _LINE_WIDTH:
        return opening + line + closing
    return f"{opening}\n{inner}" + f",\n{inner}".join(parts) + f"\n{indent}{closing}"
