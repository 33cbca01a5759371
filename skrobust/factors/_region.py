"""The control settings that are allowed."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy.stats import qmc

from .._arguments import check_number
from .._typing import Floats, Integers
from ._measures import midpoints
from ._mixture import Mixture, balanced, check_blends
from ._scales import Discrete, Range
from ._simplex import Simplex
from ._space import FactorSpace
from ._tolerances import check_multipliers, tolerances_among

Predicate = Callable[[pd.DataFrame], Any]

_BATCH, _MOST_BATCHES = 2**12, 64  # so a region is found if it has 1 / 100,000 of the box
_N_WALKING_STEPS = 48  # enough for the copies of a point to drift apart
_N_BISECTIONS = 24  # which find an edge to within 1e-7 of the way

# For the values at which controls are held.
_ROUNDING = 1e-9  # relative; amounts that were computed may miss their total by this much

# For `check_volume`.
# Of a control's range. It is more than np.isclose allows about a value near 1, and a region of this
# width is still hit a few times.
_LEAST_WIDTH = 2.5e-5
_N_PROBED = 32  # points at which the width is measured
_N_ROUND_SETTINGS = 2**16  # which hold most four-digit values of a control, or pairs of two digits
_N_STEPS = (1, 2, 3, 4, 5, 8, 10, 20)  # simple fractions of a range, whose ends are among them


class Region:
    """The allowed part of a unit cube that has an axis for each free control and tolerance.

    A point is allowed where every predicate holds; None always holds. On the axes of a mixture, it
    stands for the nearest blend.
    """

    def __init__(
        self, space: FactorSpace, *predicates: Predicate | None, fixed: Any = None
    ) -> None:
        self.space, self.fixed = space, read_fixed(fixed, space)
        self._predicates: Sequence[Predicate] = [each for each in predicates if each is not None]
        for predicate in self._predicates:
            if not callable(predicate):
                raise TypeError(
                    "feasible must be a function of a table of control settings, such as "
                    f"lambda s: s['a'] + s['b'] < 1; got {predicate!r}."
                )
        self.is_whole = not (self._predicates and space.controls)
        self.names = [name for name in space.setting_names if name not in self.fixed]
        scales, self.simplices = space.setting_scales, []
        for mixture in filter(None, (free_parts(each, self.fixed) for each in space.mixtures)):
            scales |= dict(zip(mixture.parts, mixture._scales, strict=True))
            axes = np.flatnonzero(np.isin(self.names, mixture._columns))
            self.simplices.append((axes, mixture._simplex))
        self.scales = [scales[name] for name in self.names]
        self.n_levels = np.array([scale.n_levels for scale in self.scales], dtype=int)
        self.discrete = {i: x for i, x in enumerate(self.scales) if isinstance(x, Discrete)}
        self.is_label = np.array([bool(scale.labels) for scale in self.scales], dtype=bool)
        self._is_checked = self.is_whole
        self._unsampled = Unsampled({}, [])

    def settings(self, points: Floats) -> Floats:
        """Map points of the unit cube to the values of all controls, the fixed ones included."""
        settings = np.empty((len(points), len(self.space.setting_names)))
        axes = zip(self.scales, self._on_simplices(points, Simplex.project).T, strict=True)
        for column, name in enumerate(self.space.setting_names):
            if name in self.fixed:
                settings[:, column] = self.fixed[name]
            else:
                scale, levels = next(axes)
                settings[:, column] = scale.from_unit(levels)
        return settings

    def holding(self, values: dict[str, float]) -> "Region":
        """Return the region with these values fixed, in place of its own. Labels are codes."""
        scales = self.space.setting_scales
        fixed = {name: scales[name].write(np.array([each]))[0] for name, each in values.items()}
        return Region(self.space, *self._predicates, fixed=fixed)

    def points(self, settings: Floats) -> Floats:
        """Invert `settings`."""
        values = settings[:, np.isin(self.space.setting_names, self.names)]
        return np.column_stack([x.to_unit(v) for x, v in zip(self.scales, values.T, strict=True)])

    def rebalanced(self, settings: Floats) -> Floats:
        """Return settings whose amounts were changed, with the nearest blends in their place."""
        settings, is_free = settings.copy(), np.isin(self.space.setting_names, self.names)
        for axes, simplex in self.simplices:
            columns = np.flatnonzero(is_free)[axes]
            settings[:, columns] = simplex.amounts(simplex.code(settings[:, columns]))
        return settings

    def spread(self, unit: Floats) -> Floats:
        """Map points that are spread evenly over the cube to settings' points that are so too."""
        return self._on_simplices(unit, Simplex.spread)

    def _on_simplices(self, points: Floats, move: Callable[[Simplex, Floats], Floats]) -> Floats:
        for axes, simplex in self.simplices:
            points = points.copy()
            points[:, axes] = move(simplex, points[:, axes])
        return points

    def snap(self, points: Floats) -> Floats:
        """Move points into the cube, onto blends, and to the middles of their discrete levels."""
        points = np.clip(self._on_simplices(points, Simplex.project), 0, 1)
        for axis, scale in self.discrete.items():
            points[:, axis] = scale.unit_at(scale.index_at(points[:, axis]))
        return points

    def allows(self, points: Floats) -> np.ndarray:
        """Tell for each point of the unit cube whether it is allowed."""
        if self.is_whole:
            return np.ones(len(points), dtype=bool)
        return self.allows_settings(self.settings(points))

    def allows_settings(self, settings: Floats) -> np.ndarray:
        """Tell for each setting whether every predicate holds."""
        allowed = np.ones(len(settings), dtype=bool)
        for predicate in self._predicates if settings.size else ():
            allowed &= _verdicts(predicate, self.space.present_settings(settings))
        return allowed

    @property
    def lost_labels(self) -> dict[str, list]:
        """The labels at which no allowed setting was found, by their control."""
        self._check()
        return self._unsampled.labels

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Return `count` points that are spread over the region."""
        self._check()
        points = self._hits(count, rng)
        if not len(points):  # the check, on other points, found a few
            points = self._hits(count, np.random.default_rng(0))
        return points[:count] if len(points) >= count else self._walk(points, count, rng)

    def cover(self, exponent: int, rng: np.random.Generator) -> Floats:
        """Return some 2^exponent distinct points of the region; all of them, if they are few.

        A third are moved to the faces of the cube, as the best setting often lies on a bound.
        """
        self._check()
        counts = self.n_levels.tolist()
        if 0 < math.prod(counts) <= 2 ** (exponent + 1):
            levels = [each.unit_at(np.arange(each.n_levels)) for each in self.discrete.values()]
            points = np.array(list(itertools.product(*levels)))
            return points[self.allows(points)]
        interior = self.spread(qmc.Sobol(len(counts), rng=rng).random_base2(exponent))
        half = interior[: len(interior) // 2]
        outer = np.where(self.is_label, half, 2 * half - 0.5)
        for axes, simplex in self.simplices:  # from its faces, right out to its vertices
            outer[:, axes] = simplex.stretched(
                half[:, axes], np.geomspace(1.5, len(axes), len(half))
            )
        points = self.snap(np.vstack([interior, outer]))
        points = points[self.allows(points)]
        if not self.is_whole and len(points) < len(half):
            points = np.vstack([points, self.snap(self.sample(len(half), rng))])
        return np.unique(np.vstack([points, *self._unsampled.corners]), axis=0)

    def pull_back(self, points: Floats, allowed: Floats) -> Floats:
        """Move each point that is not allowed towards one that is, as far as the edge."""
        inside, outside = np.where(self.allows(points)[:, None], points, allowed), points
        for _ in range(0 if np.array_equal(inside, points) else _N_BISECTIONS):
            middle = (inside + outside) / 2
            is_in = self.allows(middle)[:, None]
            inside, outside = np.where(is_in, middle, inside), np.where(is_in, outside, middle)
        return inside

    def _check(self) -> None:
        """Refuse a region that is empty, or that sampling cannot reach. This is done once."""
        if self._is_checked:
            return
        if not self.names and not self.allows(np.empty((1, 0)))[0]:
            raise ValueError(
                "fixed holds every control, at a setting that feasible forbids. Change one."
            )
        points = self._hits(_BATCH, np.random.default_rng(0), most_batches=4)
        if len(points) < 2**5:  # too few to judge by
            points = self._hits(2**5, np.random.default_rng(0))
        if not len(points):
            shown = self.space.present_setting(self.settings(np.zeros((1, len(self.names))))[0])
            held = f" with fixed={shown[list(self.fixed)].to_dict()}" if self.fixed else ""
            raise ValueError(
                f"feasible allows none of {_BATCH * _MOST_BATCHES:,} settings spread over "
                f"{self.names}{held}. It must return True for the allowed rows; check it, or "
                "narrow the ranges to the region. To hold a control, use fixed= in optimize or "
                "the search. Any other equality must be solved for one control."
            )
        self._unsampled = check_volume(self, points)
        self._is_checked = True

    def _hits(
        self, count: int, rng: np.random.Generator, most_batches: int = _MOST_BATCHES
    ) -> Floats:
        """Return the allowed points of a Sobol sequence, which ends once there are `count`."""
        sampler, found = qmc.Sobol(len(self.names), rng=rng), []
        for _ in range(most_batches):
            points = self.spread(sampler.random(_BATCH))
            found.append(points[self.allows(points)])
            if sum(map(len, found)) >= count:
                break
        return np.vstack(found)

    def _walk(self, seeds: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Spread copies of a few points through a small region, by a Metropolis random walk.

        Normal steps of several sizes alternate with steps along the difference of two other
        points, which take on the region's shape, however thin it is.
        """
        points = np.resize(seeds, (count, seeds.shape[1]))
        for size in np.resize([0.1, 0, 0.01, 0, 0.001, 0], _N_WALKING_STEPS):
            if size:
                trials = points + size * rng.standard_normal(points.shape)
            else:
                differences = rng.permutation(points) - rng.permutation(points)
                trials = points + rng.random((count, 1)) * differences
            is_in = (np.abs(trials - 0.5) <= 0.5).all(axis=1) & self.allows(np.clip(trials, 0, 1))
            points[is_in] = trials[is_in]
        return self._on_simplices(points, Simplex.project)


def marked(runs: pd.DataFrame, feasible: Predicate | None) -> pd.DataFrame:
    """Return a table of runs, with a mark if they are kept to a feasible region."""
    if feasible is not None:
        runs.attrs["feasible"] = True
    return runs


def is_from_region(X: Any) -> bool:
    """Tell whether a table is `marked`."""
    return getattr(X, "attrs", {}).get("feasible") is True


def of_controls(predicate: Predicate | None, space: FactorSpace) -> Predicate | None:
    """Return a predicate that was written for the controls alone, for settings with tolerances."""
    if predicate is None or not space.tolerances:
        return predicate
    return lambda settings: predicate(settings[space.control_names])


def _verdicts(predicate: Predicate, settings: pd.DataFrame) -> np.ndarray:
    names = list(settings)
    try:
        verdicts = np.asarray(predicate(settings))
    except KeyError as error:
        raise ValueError(f"feasible asked for {error}, but is given only {names}.") from error
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"feasible failed on a table of {names} ({error}). Write it for whole columns, with "
            "&, | and ~ in place of and, or and not."
        ) from error
    if verdicts.shape != (len(settings),) or verdicts.dtype != bool:
        raise ValueError(
            f"feasible must return True or False for each row of a table of {names}, but for "
            f"{len(settings)} rows it returned {verdicts.dtype} values of shape {verdicts.shape}."
        )
    return verdicts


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
        kind = "no control, and cannot be held" if name in space.names else "no factor"
        kind = "noise, which cannot be held" if name in space.noise_names else kind
        if name in space.conditions:
            kind = "a condition, which an objective holds with at="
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
    what = f"fixed[{name!r}]"
    if name in space.tolerances:
        check_multipliers(pd.DataFrame({name: [check_number(value, what)]}), "fixed")
    return space.setting_scales[name].read(value, what, space.units.get(name))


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
    """Raise if the allowed `points` of a sample lie on a sliver, or a level is left only one.

    An equality such as ``np.isclose(a + b, 1)`` holds on a sliver. Sampling hits that a few times
    at most, so that a design repeats its settings, and the search for the optimum cannot move. A
    region may also just end in a corner at some numeric level, as ``n * x <= 1`` does. Such corners
    are listed, so that the search for the optimum can try them.
    """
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
