"""Refusing a region, or a level's part of it, that has no volume.

An equality such as ``np.isclose(a + b, 1)`` holds on a sliver. Sampling hits that a few times at
most, so that a design repeats its settings, and the search for the optimum cannot move. A region
may also just end in a corner at some numeric level, as ``n * x <= 1`` does. Such corners are
listed, so that the search for the optimum can try them.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._typing import Floats, Integers
from ._measures import midpoints
from ._scales import Range
from ._space import FactorSpace

# Of a control's range. It is more than np.isclose allows about a value near 1, and a region of this
# width is still hit a few times.
_LEAST_WIDTH = 2.5e-5
_N_PROBED = 32  # points at which the width is measured
_N_ROUND_SETTINGS = 2**16  # which hold most four-digit values of a control, or pairs of two digits
_N_STEPS = (1, 2, 3, 4, 5, 8, 10, 20)  # simple fractions of a range, whose ends are among them


class _Region(Protocol):
    space: FactorSpace
    names: list[str]
    scales: list[Range]
    n_levels: Integers

    def settings(self, points: Floats) -> Floats: ...

    def points(self, settings: Floats) -> Floats: ...

    def rebalanced(self, settings: Floats) -> Floats: ...

    def allows_settings(self, settings: Floats) -> np.ndarray: ...


class Unsampled(NamedTuple):
    """What a sample of a region misses."""

    labels: dict[str, list]  # for which no allowed setting was found, by their control
    corners: list[Floats]  # tables of points of the unit cube


def check_volume(region: _Region, points: Floats) -> Unsampled:
    """Raise if the allowed `points` of a sample lie on a sliver, or a level is left only one."""
    missed = Unsampled({}, [])
    if region.n_levels.all():
        return missed
    settings = region.settings(points)
    if pinned := _pinned_controls(region, settings[:_N_PROBED]):
        raise ValueError(
            f"feasible allows a region with no volume: it leaves {pinned} no room to move, as an "
            "equality does. To hold a control, use fixed= in optimize or the search. For "
            "controls with a fixed sum, declare a Mixture. For any other equality, drop one "
            "control, and compute it from the rest in the simulator. If the region is only very "
            "narrow, narrow the ranges to it."
        )
    for name, scale in zip(region.names, region.scales, strict=True):
        levels = scale.from_unit(midpoints(scale.n_listed))
        unseen = np.setdiff1d(levels, settings[:, region.space.setting_names.index(name)])
        for level, found in _allowed_at(region, name, unseen):
            if len(found):
                missed.corners.append(_corner(region, name, level, found))
            elif scale.labels:
                missed.labels.setdefault(name, []).append(level)
    return missed


def _allowed_at(region: _Region, name: str, levels: Floats) -> Iterator[tuple[Any, Floats]]:
    """Yield each level as users see it, with a few allowed settings that have it, if any is found.

    People pin controls at round numbers, so those are where a sliver is looked for.
    """
    if not len(levels):
        return
    rng, column = np.random.default_rng(0), region.space.setting_names.index(name)
    settings = _round_settings(region, rng)
    settings[:, column] = rng.choice(levels, len(settings))
    settings = settings[region.allows_settings(settings)]
    shown = region.space.setting_scales[name].write(levels).tolist()
    for level, label in zip(levels, shown, strict=True):
        yield label, settings[settings[:, column] == level][:_N_PROBED]


def _corner(region: _Region, name: str, level: Any, settings: Floats) -> Floats:
    """Return the points of a level that has no room to move, and refuse any but a corner.

    A model knows a number from its neighbours, but a label only from runs of its own.
    """
    points, pinned = region.points(settings), _pinned_controls(region, settings)
    if not pinned:
        return points[:0]
    values = settings[:, np.isin(region.space.setting_names, pinned)]
    is_corner = (values == values[0]).all() and region.allows_settings(
        region.settings(points)
    ).all()
    if region.space.setting_scales[name].labels or not is_corner:
        raise ValueError(
            f"For {name} = {level!r}, feasible allows a region with no volume: it leaves {pinned} "
            "no room to move, so designs and the optimum would lose that level. Allow the whole "
            "range there, and let the simulator ignore it; or study that level by itself, with "
            "fixed=."
        )
    return points


def _round_settings(region: _Region, rng: np.random.Generator) -> Floats:
    """Return random settings, with the continuous controls at simple fractions or round numbers."""
    count = _N_ROUND_SETTINGS
    settings = region.settings(rng.random((count, len(region.names))))
    digits, n_steps = rng.integers(1, 5, count), rng.choice(_N_STEPS, count)
    for name, scale in zip(region.names, region.scales, strict=True):
        if not scale.n_levels:
            values = settings[:, region.space.setting_names.index(name)]
            size = values if scale.is_log else scale.high - scale.low
            decimals = digits - np.ceil(np.log10(size))
            # Dividing by a power of ten gives the float that the decimal number stands for.
            up, down = 10 ** np.maximum(decimals, 0), 10 ** np.maximum(-decimals, 0)
            rounded = np.clip(np.round(values * up / down) * down / up, scale.low, scale.high)
            fractions = scale.from_unit(rng.integers(n_steps + 1) / n_steps)
            values[:] = np.where(rng.random(count) < 0.25, fractions, rounded)
    return region.rebalanced(settings)


def _pinned_controls(region: _Region, settings: Floats) -> list[str]:
    """Name the continuous controls that can move neither up nor down, at most of the settings."""
    pinned = []
    for name, scale in zip(region.names, region.scales, strict=True):
        if scale.n_levels:
            continue
        column = region.space.setting_names.index(name)
        moved = np.vstack([settings, settings])
        unit = scale.to_unit(moved[:, column]) + np.repeat([-1, 1], len(settings)) * _LEAST_WIDTH
        moved[:, column] = scale.from_unit(unit)
        can_move = region.allows_settings(region.rebalanced(moved)) & (unit >= 0) & (unit <= 1)
        if can_move.reshape(2, -1).any(axis=0).mean() < 0.5:
            pinned.append(name)
    return pinned
