"""The control settings that are allowed."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc

from .._typing import Floats
from ._space import FactorSpace

Predicate = Callable[[pd.DataFrame], Any]

_BATCH, _MOST_BATCHES, _MOST_WALKS = 2**12, 64, 24


class Region:
    """The part of the controls' unit cube where every predicate holds; None always holds."""

    def __init__(self, space: FactorSpace, *predicates: Predicate | None) -> None:
        self.space = space
        self._predicates: Sequence[Predicate] = [each for each in predicates if each is not None]
        for predicate in self._predicates:
            if not callable(predicate):
                raise TypeError(
                    "feasible must be a function of a table of control settings, such as "
                    f"lambda s: s['a'] + s['b'] < 1; got {predicate!r}."
                )
        self.is_whole = not (self._predicates and space.controls)

    def allows(self, unit: Floats) -> np.ndarray:
        """Tell for each point of the controls' unit cube whether it is allowed."""
        if self.is_whole:
            return np.ones(len(unit), dtype=bool)
        return self.allows_settings(self.space.settings_from_unit(unit))

    def allows_settings(self, settings: Floats) -> np.ndarray:
        """Tell for each setting whether it is allowed."""
        allowed = np.ones(len(settings), dtype=bool)
        for predicate in self._predicates if settings.size else ():
            allowed &= _verdicts(predicate, self.space.present_settings(settings))
        return allowed

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Return `count` points that are spread over the region."""
        sampler, found = qmc.Sobol(len(self.space.controls), rng=rng), []
        for _ in range(_MOST_BATCHES):
            points = sampler.random(_BATCH)
            found.append(points[self.allows(points)])
            if sum(map(len, found)) >= count:
                break
        points = np.vstack(found)
        if not len(points):
            raise ValueError(
                f"feasible allows none of {_BATCH * _MOST_BATCHES:,} settings spread over "
                f"{self.space.control_names}. It must return True for the allowed rows; check it, "
                "or narrow the ranges to the region. An equality must be solved for one control."
            )
        return points[:count] if len(points) >= count else self._walk(points, count, rng)

    def pull_back(self, points: Floats, anchors: Floats) -> Floats:
        """Move each point that is not allowed towards its allowed anchor, as far as the edge."""
        inside, outside = np.where(self.allows(points)[:, None], points, anchors), points
        for _ in range(0 if np.array_equal(inside, points) else 24):
            middle = (inside + outside) / 2
            is_in = self.allows(middle)[:, None]
            inside, outside = np.where(is_in, middle, inside), np.where(is_in, outside, middle)
        return inside

    def _walk(self, seeds: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Spread copies of a few points through a region that is too small to hit by chance."""
        points = np.resize(seeds, (count, seeds.shape[1]))
        for size in np.resize([0.1, 0.01, 0.001], _MOST_WALKS):
            trials = points + size * rng.standard_normal(points.shape)
            is_in = (np.abs(trials - 0.5) <= 0.5).all(axis=1) & self.allows(np.clip(trials, 0, 1))
            points[is_in] = trials[is_in]
        return points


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
