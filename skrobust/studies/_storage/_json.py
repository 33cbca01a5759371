"""Numbers in a saved file. JSON has no NaN, which is null here, and no infinity, which is text."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import msgspec
import numpy as np

from ..._typing import Floats

Record = dict[str, Any]
Count = Annotated[int, msgspec.Meta(ge=0)]


def plain(value: Any) -> Any:
    """Return nested records, lists and arrays as what `json` can write."""
    if isinstance(value, np.ndarray | np.generic):
        is_finite = value.dtype.kind == "f" and np.isfinite(value).all()
        return value.tolist() if is_finite else plain(value.tolist())
    if isinstance(value, msgspec.Struct):
        return plain(msgspec.structs.asdict(value))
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
        array = array.reshape(0, *(max(each, 0) for each in shape[1:]))
    is_shaped = array.ndim == len(shape) and all(
        wanted in (-1, found) for wanted, found in zip(shape, array.shape, strict=True)
    )
    if not is_shaped:
        raise ValueError(f"an array has the shape {array.shape} where {shape} belongs")
    if is_finite and not np.isfinite(array).all():
        raise ValueError("a number is missing or infinite")
    return array
