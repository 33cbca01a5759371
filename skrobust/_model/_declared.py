"""What a user can declare of a response: its bounds, and its codes for failure."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._curves import responses_in, spell_names
from .._display import spell
from .._tables import rows

_ROUNDING = 1e-12  # relative: a value so little beyond a bound is on it


@dataclass(frozen=True)
class ResponseRange:
    """What a response can be, where its runs leave that unclear.

    Give a list of these to a study, as ``responses=``. Whatever is left None is read from the runs.

    Parameters
    ----------
    name : str, default=None
        The response, or a curve. It may be left out if there is only one.
    low, high : float, default=None
        Its floor and its ceiling. No figure goes beyond them, a run at one says only that the
        response would reach it, and a run beyond one is an error. An infinite one says that there
        is none.
    failure_codes : list of float, default=None
        The values by which the simulator says that it has failed. An empty list says that it has
        none.

    Examples
    --------
    >>> import numpy as np
    >>> from skrobust import Control, ResponseRange, RobustGPEvaluator
    >>> X = np.linspace(0, 0.7, 8).reshape(-1, 1)
    >>> percent = ResponseRange(low=0, high=100, failure_codes=[-1])
    >>> model = RobustGPEvaluator([Control("x", 0, 1)], responses=[percent], random_state=0)
    >>> model.fit(X, 140 * X[:, 0]).predict([[0.9]])
    array([100.])
    """

    name: str | None = None
    low: float | None = None
    high: float | None = None
    _: KW_ONLY
    failure_codes: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str | None):
            raise TypeError(
                f"ResponseRange takes a response's name first, but got {self.name!r}. If that has "
                "none, give the bounds by keyword, as in ResponseRange(low=0)."
            )
        codes: Any = self.failure_codes
        codes = codes if codes is None else tuple(codes) if np.iterable(codes) else (codes,)
        given = [x for x in (self.low, self.high) if x is not None] + list(codes or ())
        if wrong := [x for x in given if not isinstance(x, Real) or np.isnan(float(x))]:
            raise TypeError(f"{self!r} has {wrong[0]!r} for a bound or a code. Give a number.")
        low, high = self.bounds_within(-np.inf, np.inf)
        if not low < high:
            raise ValueError(f"{self!r} has a low that is not below its high. Swap or widen them.")
        object.__setattr__(
            self, "failure_codes", None if codes is None else tuple(map(float, codes))
        )

    def bounds_within(self, low: float, high: float) -> tuple[float, float]:
        """Return its bounds, with these for any that are not declared."""
        return (
            float(low if self.low is None else self.low),
            float(high if self.high is None else self.high),
        )


def check_declared(responses: Any) -> tuple[ResponseRange, ...]:
    """Return the argument `responses`, or say what it should have been."""
    listed = [responses] if isinstance(responses, ResponseRange) else responses
    if not (isinstance(listed, list | tuple) and all(isinstance(x, ResponseRange) for x in listed)):
        raise TypeError(
            "responses must be a list of ResponseRange, as in [ResponseRange('yield', 0, 100)]; "
            f"got {responses!r:.200}."
        )
    names = [each.name for each in listed]
    if len(set(names)) < len(names) or (None in names and len(names) > 1):
        raise ValueError(f"responses declares {names}. Give each its own name, and only once.")
    return tuple(listed)


def by_column(
    declared: Sequence[ResponseRange], columns: Collection[Hashable]
) -> dict[Hashable, ResponseRange]:
    """Return what is declared of each column."""
    groups, found = responses_in(columns), dict.fromkeys(columns, ResponseRange())
    for each in declared:
        is_only = len(groups) == 1 and not (each.name and isinstance(next(iter(groups)), str))
        found |= dict.fromkeys(columns if is_only else groups.get(each.name, ()), each)
    return found


def check_as_declared(y: pd.DataFrame, declared: Sequence[ResponseRange]) -> None:
    """Insist that each declared response is there, and within its bounds."""
    ranges = by_column(declared, y.columns)
    if unknown := [each.name for each in declared if each not in ranges.values()]:
        what = repr(unknown[0]) if unknown[0] else "one without a name"
        raise ValueError(
            f"responses declares {what}, but y has {spell_names(y.columns)}. Give it one of those "
            "names."
        )
    if declared:
        check_within(y, ranges)


def check_within(y: pd.DataFrame, ranges: Mapping[Hashable, ResponseRange]) -> None:
    """Insist that each column is within its bounds, but for its codes."""
    for name, each in ((name, ranges[name]) for name in y):
        low, high = each.bounds_within(-np.inf, np.inf)
        is_outside = (y[name] - y[name].clip(low, high)).abs() > _ROUNDING * y[name].abs()
        is_outside &= ~y[name].isin(each.failure_codes or ())
        if is_outside.any():
            value, what = y[name][is_outside].iloc[0], repr(name) if isinstance(name, str) else "y"
            raise ValueError(
                f"The response {what} is outside its declared bounds, {low:g} to {high:g}, in "
                f"{rows(y.index[is_outside])}, where it is {spell(float(value), 15)}. Correct it, "
                "widen the bounds or, if it says that the run failed, add it to failure_codes."
            )
