"""Calling a user's function of the responses and the factors."""

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._curves import curves_in, responses_in
from .._typing import Floats
from ..factors._space import FactorSpace

ResponseValues = Callable[[Hashable], Floats]  # a response's value or curve at each run, by name

_REFINEMENT = 16
_ALONG = np.linspace(0, 1, 32 * _REFINEMENT + 1)
_ROUNDING = 1e-10  # of a function's size; smaller differences show nothing
_STRETCH = 1.5  # of the responses' range in a trial, since an optimum may lie beyond it


class _Columns(Mapping):
    """The function's argument: responses and factors by name, each computed when it is read.

    It lists the columns of y. A whole curve is read by its own name.
    """

    def __init__(
        self,
        space: FactorSpace,
        runs: Floats,
        n_copies: int,
        responses: Collection[Hashable],
        curves: Collection[Hashable],
        values_of: ResponseValues,
    ) -> None:
        self._curves = curves
        self._space, self._runs, self._n_copies = space, runs, n_copies
        self._responses, self._values_of = responses, values_of

    def __getitem__(self, name: Hashable) -> np.ndarray:
        if name in self._responses and name in self._space.names:
            raise _AmbiguousError(name)
        if name in self._responses:
            return np.array(self._values_of(name))  # a copy, which the function may overwrite
        if isinstance(name, str) and name in self._space.names:
            column = self._runs[:, self._space.names.index(name)]
            return np.tile(self._space.scales[name].write(column), self._n_copies)
        if name in self._curves:
            return np.array(self._values_of(name))
        raise KeyError(name)

    def __contains__(self, name: object) -> bool:
        return name in self._responses or name in self._space.names or name in self._curves

    def __iter__(self) -> Iterator[Hashable]:
        return iter([*self._responses, *self._space.names])

    def __len__(self) -> int:
        return len(self._responses) + len(self._space.names)


class _AmbiguousError(Exception):
    """A name is both a response and a factor."""


class _NoValuesError(Exception):
    """A response has no value to try the function on."""


class ResponseFunction:
    """A known function of the responses and the factors, with errors that say what to change."""

    def __init__(
        self, function: Callable, space: FactorSpace, responses: Collection[Hashable], asker: str
    ) -> None:
        self._function, self._space, self._responses = function, space, responses
        self._owner = f"The response function of {asker}"
        self._curves = curves_in(responses) if isinstance(responses, list) else {}

    def __call__(self, runs: Floats, n_copies: int, values_of: ResponseValues) -> Floats:
        """Return the function's value at each run, for one draw of the responses after another."""
        shape = (len(runs) * n_copies,)
        try:
            result = self.call_unchecked(runs, n_copies, values_of)
        except Exception as error:
            if explained := self._explain(error):
                raise explained from error
            raise
        values = np.ma.filled(result, np.nan) if np.ma.is_masked(result) else np.asarray(result)
        if values.shape != shape or values.dtype.kind not in "fiub":
            raise ValueError(
                f"{self._owner} returned {values.dtype} values of shape {values.shape} for arrays "
                f"of shape {shape}. Return one number for each element, without averaging: "
                "the objective does that. A curve has one more axis, which you must reduce, as "
                "with .max(axis=-1)."
            )
        return values.astype(float)

    def call_unchecked(self, runs: Floats, n_copies: int, values_of: ResponseValues) -> Any:
        """Return whatever the function returns."""
        columns = _Columns(self._space, runs, n_copies, self._responses, self._curves, values_of)
        with np.errstate(all="ignore"):  # the caller deals with what is not finite
            return self._function(columns)

    def check(self, runs: Floats, values_of: ResponseValues) -> dict[Hashable, Floats]:
        """Try the function on some runs, and return the responses that it reads."""
        read: dict[Hashable, Floats] = {}

        def on(rows: slice) -> Floats:
            def recording(name: Hashable) -> Floats:
                if name not in read:
                    read[name] = values_of(name)
                return read[name][rows]

            return self(runs[rows], 1, recording)

        values, half = on(slice(None)), len(runs) // 2
        by_halves = np.append(on(slice(half)), on(slice(half, None)))
        size = np.abs(values[np.isfinite(values)]).max(initial=0)
        if not np.allclose(values, by_halves, rtol=0, atol=1e-6 * size, equal_nan=True):
            raise ValueError(
                f"{self._owner} gives a value that depends on the other elements of its arrays, or "
                "on chance. They mix many settings, so treat each element by itself; for a "
                "summary over the noise, write a subclass of Objective."
            )
        return read

    def check_on_results(self, runs: Floats, responses: pd.DataFrame) -> set[Hashable]:
        """Do as `check` on a simulator's results, and keep their gaps from the function.

        It returns the columns that are read. If a response has no value yet, only that one's.
        """
        has_result = responses.notna().any(axis=1).to_numpy()

        def values_of(name: Hashable) -> Floats:
            cells = responses.loc[has_result, self._curves.get(name, name)]
            if cells.isna().all().any():
                raise _NoValuesError(name)
            return np.concatenate([cells.fillna(cells.median())] * 2)

        try:  # each run twice, so that even one run has two halves
            read = set(self.check(np.tile(runs[has_result], (2, 1)), values_of))
        except _NoValuesError as error:
            read = set(error.args)
        return {column for name in read for column in self._curves.get(name, [name])}

    def _explain(self, error: Exception) -> Exception | None:
        if isinstance(error, _AmbiguousError):
            return ValueError(
                f"{self._owner} asks for {error.args[0]!r}, which is both a response and a factor. "
                "Rename the response."
            )
        if isinstance(error, KeyError) and error.args and error.args[0] not in self._responses:
            return ValueError(
                f"{self._owner} asks for {error}, but the responses are "
                f"{list(responses_in(self._responses))} and the factors {self._space.names}. Use "
                "those names."
            )
        if isinstance(error, AttributeError) and isinstance(error.obj, _Columns):
            return TypeError(f"{self._owner} gets a mapping. Write r[{error.name!r}].")
        if isinstance(error, TypeError | ValueError):
            error.add_note(
                f"{self._owner} raised this. It gets one argument, a mapping of arrays. If it was "
                "written for numbers, use np.where in place of if, np.maximum in place of max, and "
                "np.log for math.log."
            )
        return None


def has_kinks(
    function: ResponseFunction,
    space: FactorSpace,
    runs: Floats,
    responses: Mapping[Hashable, Floats],
) -> bool:
    """Tell whether a response function may have a kink, a step or a gap between these runs.

    It is tabulated along some lines, at a spacing h and at h / 16. Where it is smooth, its second
    differences shrink by 16^2. At a kink they shrink only by about 16, and at a step not at all.
    """

    def lines(values: Floats) -> Floats:
        along = _ALONG.reshape(-1, *[1] * (values.ndim - 1))  # a curve has one more axis
        points = values[:-1, None] + np.diff(values, axis=0)[:, None] * along
        return points.reshape(-1, *values.shape[1:])

    columns = [
        np.repeat(column[:-1], len(_ALONG)) if n_levels else lines(column)
        for column, n_levels in zip(runs.T, space.n_levels, strict=True)
    ]
    try:
        values = function(
            np.column_stack(columns), 1, lambda name: lines(_stretched(responses[name]))
        )
    except (ValueError, LookupError):  # it is defined only at or near the true values
        return True
    values = values.reshape(-1, len(_ALONG))
    # If it never changes, it is likely the indicator of an event that no line reached.
    return not np.isfinite(values).all() or not np.ptp(values) or _is_rough(values)


def _stretched(values: Floats) -> Floats:
    """Widen the values about their median; on a log scale if they have one sign, to keep it."""
    middle = np.median(values, axis=0)
    if values.min() * values.max() > 0:
        return middle * (values / middle) ** _STRETCH
    return middle + _STRETCH * (values - middle)


def _is_rough(lines: Floats) -> bool:
    """Tell whether on any line the differences shrink four times less than a smooth function's."""
    fine, coarse, size = (
        np.fmax.reduce(np.abs(each), axis=1)
        for each in (np.diff(lines, 2), np.diff(lines[:, ::_REFINEMENT], 2), lines)
    )
    return bool((fine > 4 * coarse / _REFINEMENT**2 + _ROUNDING * size).any())
