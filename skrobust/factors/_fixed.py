"""Reading the values at which controls are held."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import check_number
from .._display import with_unit
from ._scales import Discrete
from ._space import FactorSpace

_ROUNDING = 1e-9  # relative; a level or a bound that was computed may differ by this much


def read_fixed(fixed: Any, space: FactorSpace) -> dict[str, float]:
    """Return each held control's value as a float, with a label as its code."""
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping | pd.Series):
        raise TypeError(
            f"fixed must map names of controls to values, as in "
            f"{{{space.control_names[0]!r}: ...}}; got {fixed!r}."
        )
    for name in dict(fixed).keys() - set(space.control_names):
        kind = "noise, which cannot be held" if name in space.names else "no factor"
        raise ValueError(
            f"fixed names {name!r}, which is {kind}. Choose among the controls "
            f"{space.control_names}."
        )
    return {name: _read_value(name, value, space) for name, value in fixed.items()}


def _read_value(name: str, value: Any, space: FactorSpace) -> float:
    what, scale = f"fixed[{name!r}]", space.scales[name]
    if scale.labels:
        if np.ndim(value) or value not in scale.labels.labels:
            raise ValueError(
                f"{what} is {value!r}. Give one of the levels {list(scale.labels.labels)}."
            )
        return float(scale.labels.labels.index(value))
    number = check_number(value, what)
    nearest = float(np.clip(number, scale.low, scale.high))
    ends = with_unit(f"{scale.low} to {scale.high}", space.units.get(name))
    remedy = f"outside its range, {ends}. Give a value in it, or widen it."
    if isinstance(scale, Discrete):
        level = scale.decode(scale.code(np.array([nearest])))
        nearest = level.item()
        remedy = f"which is none of its levels. Give one of them, such as {scale.write(level)[0]}."
    if abs(number - nearest) > _ROUNDING * (abs(nearest) or scale.high - scale.low):
        raise ValueError(f"{what} is {value}, {remedy}")
    return nearest
