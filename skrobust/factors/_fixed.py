"""Reading the values at which controls are held."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import check_number
from .._display import with_unit
from ._blends import balanced, check_blends
from ._mixture import Mixture
from ._scales import Discrete
from ._space import FactorSpace
from ._steps import Steps
from ._tolerances import check_multipliers, tolerances_among

_ROUNDING = 1e-9  # relative; a level or a bound that was computed may differ by this much


def read_fixed(fixed: Any, space: FactorSpace) -> dict[str, float]:
    """Return each held control's value as a float, with a label as its code.

    If the held parts of a mixture leave the others no choice, those are held too.
    """
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping | pd.Series):
        raise TypeError(
            f"fixed must map names of controls to values, as in "
            f"{{{space.control_names[0]!r}: ...}}; got {fixed!r}."
        )
    for name in dict(fixed).keys() - set(space.setting_names):
        kind = "noise, which cannot be held" if name in space.names else "no factor"
        if tolerances_among([name], space):
            kind = "a tolerance, which only optimize and trade_off take"
        raise ValueError(
            f"fixed names {name!r}, which is {kind}. Choose among the controls "
            f"{space.control_names}."
        )
    held = {name: _read_value(name, value, space) for name, value in fixed.items()}
    for mixture in space.mixtures:
        held |= _determined_parts(mixture, held)
    return held


def free_parts(mixture: Mixture, held: Mapping[str, float]) -> Mixture | None:
    """Return the mixture of the parts that are not held, if there are any."""
    bounds, left = _what_is_left(mixture, held)
    if len(bounds) == len(mixture.parts):
        return mixture
    return Mixture(bounds, left, unit=mixture.unit) if bounds else None


def _what_is_left(mixture: Mixture, held: Mapping[str, float]) -> tuple[dict, float]:
    bounds = {name: each for name, each in mixture.parts.items() if name not in held}
    return bounds, mixture.total - sum(held.get(name, 0) for name in mixture.parts)


def _determined_parts(mixture: Mixture, held: Mapping[str, float]) -> dict[str, float]:
    bounds, left = _what_is_left(mixture, held)
    if not bounds:
        blend = pd.DataFrame([held])[list(mixture.parts)]
        check_blends(mixture, blend, "fixed")
        return dict(zip(blend, balanced(mixture, blend.to_numpy())[0], strict=True))
    (lows, highs), rounding = np.transpose(list(bounds.values())), _ROUNDING * mixture.total
    if not lows.sum() - rounding <= left <= highs.sum() + rounding:
        raise ValueError(
            f"fixed holds {[name for name in mixture.parts if name in held]} at amounts that leave "
            f"{left:.6g} of the total for {list(bounds)}, which can take "
            f"{lows.sum():.6g} to {highs.sum():.6g}. Change the amounts, or hold fewer parts."
        )
    if len(bounds) == 1:
        return dict.fromkeys(bounds, float(np.clip(left, lows[0], highs[0])))
    for ends in (lows, highs):
        if abs(ends.sum() - left) <= rounding:
            return dict(zip(bounds, ends, strict=True))
    return {}


def _read_value(name: str, value: Any, space: FactorSpace) -> float:
    what, scale = f"fixed[{name!r}]", space.setting_scales[name]
    if scale.labels:
        if np.ndim(value) or value not in scale.labels.labels:
            raise ValueError(
                f"{what} is {value!r}. Give one of the levels {list(scale.labels.labels)}."
            )
        return float(scale.labels.labels.index(value))
    number = check_number(value, what)
    if name in space.tolerances:
        check_multipliers(pd.DataFrame({name: [number]}), "fixed")
    nearest = float(np.clip(number, scale.low, scale.high))
    ends = with_unit(f"{scale.low} to {scale.high}", space.units.get(name))
    remedy = f"outside its range, {ends}. Give a value in it, or widen it."
    if isinstance(scale, Discrete):
        level = scale.decode(scale.code(np.array([nearest])))
        nearest = level.item()
        kind = f"steps of {scale.step}" if isinstance(scale, Steps) else "levels"
        remedy = f"which is none of its {kind}. Give one of them, such as {scale.write(level)[0]}."
    if abs(number - nearest) > _ROUNDING * (abs(nearest) or scale.high - scale.low):
        raise ValueError(f"{what} is {value}, {remedy}")
    return nearest
