"""The table of a study's runs."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from .._curves import curves_in, labels_in, spell_points
from .._display import spell
from .._tables import check_finite, read_table, rows, to_floats
from .._typing import Floats, Integers
from ._errors import error_column, split_errors
from ._pairing import NO_NUMBER, paired_cells, run_column
from ._responses import (
    Response,
    UnitOfValues,
    Units,
    columns_of,
    named_like,
    responses_of,
    units_by_column,
    with_those_of,
)
from ._rounding import conflicts

if TYPE_CHECKING:  # it takes scipy, for which a plain run of a simulator should not wait
    from ..factors._space import FactorSpace

NO_RESPONSE = "No response given."
_IF_MISSING = (
    "Leave those rows out, or fit the rest with RobustGPEvaluator(..., on_missing='drop')."
)


class Status(IntEnum):
    """Where a run stands. Of two reports of one run, the later in this list holds.

    A run that has ended is done if it has any value, and has failed if not. A campaign asks more:
    the value must be one that its goal uses. Until then, a run with blank cells stays pending.
    """

    PENDING = 0
    CANCELLED = 1
    FAILED = 2
    DONE = 3


@dataclass(frozen=True, eq=False)
class Runs:
    """Runs, each with its number, inputs, responses and status. A change makes a new table.

    So whatever fails half way, as on a bad sheet or an interrupt, leaves a study as it was.
    """

    # As the factors read them, with labels as codes; where no factors are declared, as given. The
    # index is what messages call each run: in a campaign its number, elsewhere the user's label.
    inputs: pd.DataFrame
    numbers: Integers  # NO_NUMBER for a run that has none
    status: Integers
    reasons: np.ndarray  # why each run failed, or ""
    responses: tuple[Response, ...]
    values: Floats  # a column for each number and each point; NaN wherever there is no value
    errors: Floats  # the standard error of each value; NaN wherever none is known
    is_series: bool = True  # whether a lone response is shown as a Series
    other_units: Mapping[Any, str] = field(default_factory=dict)  # as of a cost

    @classmethod
    def of_inputs(cls, inputs: pd.DataFrame, numbers: Any = None) -> Self:
        """Return runs that are pending; by default, without numbers."""
        n = len(inputs)
        numbers = np.full(n, NO_NUMBER) if numbers is None else np.asarray(numbers, np.int64)
        reasons = np.full(n, "", dtype=object)
        return cls(inputs, numbers, np.full(n, Status.PENDING), reasons, (), *np.empty((2, n, 0)))

    @classmethod
    def from_table(
        cls,
        X: Any,
        y: Any,
        space: "FactorSpace | None",
        reader: str,
        *,
        y_std: Any = None,
        allow_missing: bool = True,
        is_numbered: bool = False,
    ) -> Self:
        """Read a user's runs and responses. A run with no value has failed.

        Designs go beyond the factors' ranges unasked, so there a run may fail even without
        `allow_missing`.

        Without a `space`, all the columns of X are inputs. `reader` names the caller in messages.
        ``y.attrs`` may give ``"units"``, the reasons of ``"failures"``, and the rows that are still
        ``"pending"`` in part.
        """
        names = space.names if space else None
        cells, outputs, errors, numbers, labels = paired_cells(
            X, y, y_std, names, reader, is_numbered
        )
        inputs = space.read(cells, reader=reader) if space else read_table(cells, reader=reader)
        values, points = np.empty(outputs.shape), curves_in(outputs.columns).values()
        in_curves = {x for own in points for x in own}
        may_fail = allow_missing | (space.is_outside(inputs.to_numpy()) if space else False)
        is_needed = ~np.broadcast_to(may_fail, len(inputs))
        for place, (name, column) in enumerate(outputs.items()):
            what = f"The response {name!r}" if outputs.shape[1] > 1 else "The response y"
            values[:, place] = to_floats(column, what)
            if is_needed.any() and name not in in_curves:
                check_finite(values[is_needed, place], column[is_needed], what, _IF_MISSING)
        runs = cls.of_inputs(inputs, numbers).with_values(outputs.columns, values, errors)
        if is_needed.any():
            runs[is_needed]._check_curves_are_whole()
        is_series = isinstance(y, pd.Series) or not isinstance(outputs.columns[0], str)
        return replace(runs, is_series=is_series)._with_notes(getattr(y, "attrs", {}), labels)

    def _with_notes(self, attrs: Mapping[str, Any], labels: pd.Index) -> Self:
        """Take in a y's ``attrs``, where another library may keep other things under our keys."""
        notes = {key: each for key, each in attrs.items() if isinstance(each, Mapping)}
        failures, pending = notes.get("failures", {}), notes.get("pending", {})
        reasons = [str(failures.get(x, old)) for x, old in zip(labels, self.reasons, strict=True)]
        is_pending = labels.isin(list(pending)) & np.isnan(self.values).any(axis=1)
        is_pending &= self.has_values | ~labels.isin(list(failures))  # as rows may share a label
        runs = replace(self, reasons=np.array(reasons, dtype=object))
        units = attrs["units"] if isinstance(attrs.get("units"), Mapping | str) else None
        return runs.with_status(is_pending, Status.PENDING).with_units(units)

    def with_values(
        self, columns: Sequence[Hashable], values: Floats, errors: Floats | float = np.nan
    ) -> Self:
        """Return these runs as finished, with these columns of responses."""
        is_known: Any = np.isfinite(values)
        responses = responses_of(dict(zip(columns, is_known.any(axis=0), strict=True)))
        places = {column: place for place, column in enumerate(columns)}
        order = [places[x] for x in columns_of(responses)]
        values, errors = (np.where(is_known, each, np.nan)[:, order] for each in (values, errors))
        done = replace(self, responses=responses, values=values, errors=errors)
        return done.with_status(True, Status.DONE).failing(~is_known.any(axis=1))

    def with_errors_apart(self) -> Self:
        """Return finished runs with any columns of errors taken as such, as `from_table` does."""
        y, errors = split_errors(self.y, None)
        return (
            self.with_values(y.columns, y.to_numpy(), errors) if y.shape != self.y.shape else self
        )

    def with_status(self, where: Any, status: Status) -> Self:
        """Return the table with some runs in this status."""
        return replace(self, status=np.where(where, status, self.status))

    def failing(self, where: np.ndarray, reasons: Any = None) -> Self:
        """Return the table with some runs failed, for their `reasons` or else any earlier ones."""
        new = self.reasons.copy()
        for row in np.flatnonzero(where):
            new[row] = (reasons is not None and reasons[row]) or new[row] or NO_RESPONSE
        return replace(self, reasons=new).with_status(where, Status.FAILED)

    def with_units(self, units: Units) -> Self:
        """Return the table with these units, but for any that were stated for other values."""
        stated = units_by_column(units, self.columns)
        stated = {name: unit for name, unit in stated.items() if isinstance(unit, str)}
        responses = []
        for each in self.responses:
            unit, *_ = (stated.pop(name, None) for name in [*each.columns, each.name])
            if isinstance(unit, UnitOfValues) and not unit.holds_for(self.y[each.columns].values):
                unit = None
            responses.append(each._replace(unit=str(unit)) if unit else each)
        # The unit of a response that is not in this table is of no use, unlike that of a cost.
        others = {name: unit for name, unit in stated.items() if type(unit) is not UnitOfValues}
        return replace(self, responses=tuple(responses), other_units={**self.other_units, **others})

    def with_numbers(self, numbers: Any) -> Self:
        """Return the runs under these numbers, by which messages then call them."""
        numbers = np.asarray(numbers, np.int64)
        index = pd.Index(numbers, name=run_column(list(self.inputs)))
        return replace(self, inputs=self.inputs.set_axis(index), numbers=numbers)

    def with_pending(self, inputs: Floats) -> Self:
        """Return the table with these runs under way too, under the next numbers."""
        asked = self.of_inputs(pd.DataFrame(inputs, columns=self.inputs.columns))
        return self.merge(asked.with_numbers(self.next_number + np.arange(len(inputs))))

    def named_like(self, names: Sequence[Hashable]) -> Self:
        """Return the table with its responses under those of these names that they stand for."""
        return replace(self, responses=named_like(self.responses, names))

    def merge(self, other: Self, *, overwrite: bool = False) -> Self:
        """Return the runs of both tables by their numbers, each number once.

        A run has the values of either table, the inputs of the first that shows it finished, and
        the later `Status`. Two different values for one response are an error. But if `overwrite`,
        whatever the other table says of a run takes the place of what this one said.
        """
        if (is_again := pd.Index(other.numbers).duplicated()).any():
            return self.merge(other[~is_again], overwrite=overwrite).merge(other[is_again])
        # Until there is a value, the names of the responses are not settled.
        known = self.responses if self.has_values.any() or not other.responses else ()
        other = other.named_like([each.name for each in known])
        numbers = np.union1d(self.numbers, other.numbers)
        responses = with_those_of(known, other.responses)
        old, new = (each._spread_over(numbers, responses) for each in (self, other))
        has_news = new.is_finished | new.has_values
        if overwrite:  # a finished run also takes back the values that it lacks, in its own columns
            names = {each.name for each in other.responses}
            is_told = np.array([x.name in names for x in responses for _ in x.columns], dtype=bool)
            old.values[~np.isnan(new.values) | np.outer(new.is_finished, is_told)] = np.nan
            old.status[has_news], old.reasons[has_news] = Status.PENDING, ""
        old._check_agrees(new.values, "result")
        told_before = replace(old, values=np.where(np.isnan(old.values), np.nan, old.errors))
        told_before._check_agrees(new.errors, "standard error")
        is_as_told = (has_news & ~old.is_finished) | ~np.isin(numbers, self.numbers)
        inputs = np.where(is_as_told[:, None], new.inputs, old.inputs)
        return type(self)(
            pd.DataFrame(inputs, columns=self.inputs.columns),
            numbers,
            np.maximum(old.status, new.status),
            np.where(old.reasons == "", new.reasons, old.reasons),
            responses,
            np.where(np.isnan(old.values), new.values, old.values),
            np.where(np.isnan(old.values) | ~np.isnan(new.errors), new.errors, old.errors),
            self.is_series if known else other.is_series,
            {**other.other_units, **self.other_units},
        ).with_numbers(numbers)

    def _spread_over(self, numbers: Integers, responses: tuple[Response, ...]) -> Self:
        """Return the table with these rows and responses. Those that it lacks are empty."""
        at = np.searchsorted(numbers, self.numbers)
        places = {column: place for place, column in enumerate(columns_of(responses))}
        kept = [place for place, column in enumerate(self.columns) if column in places]
        inputs = np.full((len(numbers), self.inputs.shape[1]), np.nan)
        values, errors = np.full((2, len(numbers), len(places)), np.nan)
        inputs[at] = self.inputs
        cells = at[:, None], [places[self.columns[x]] for x in kept]
        values[cells], errors[cells] = self.values[:, kept], self.errors[:, kept]
        wide = self.of_inputs(pd.DataFrame(inputs), numbers)
        wide.status[at], wide.reasons[at] = self.status, self.reasons
        return replace(wide, responses=responses, values=values, errors=errors)

    def _check_agrees(self, values: Floats, what: str) -> None:
        for row, place in np.argwhere(conflicts(self.values, values)):
            name = self.columns[place]
            raise ValueError(
                f"Run {self.numbers[row]} already has the {what} "
                + spell(self.values[row, place].item(), 15)
                + f" for {name!r}" * isinstance(name, str)
                + f", but y gives {spell(values[row, place].item(), 15)}. To correct it, pass "
                f"replace=True. If it was run again, give that a new number, such as "
                f"{self.next_number}."
            )

    def _check_curves_are_whole(self) -> None:
        for name, columns in curves_in(self.columns).items():
            curve, problems = self.y[columns], []
            if (is_missing := curve.isna().all(axis=1)).any():
                where = rows(curve.index[is_missing])
                problems.append(f"The whole curve {name!r} is NaN or infinite in {where}.")
            if gaps := describe_gaps(name, curve):
                problems.append(f"{gaps} Fill in a gap if you can, as with np.interp.")
            if problems:
                raise ValueError(" ".join([*problems, _IF_MISSING]))

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, which: Any) -> Self:
        """Return the runs at some positions, or under a mask."""
        by_run = "numbers", "status", "reasons", "values", "errors"
        parts = {name: getattr(self, name)[which] for name in by_run}
        return replace(self, inputs=self.inputs.iloc[which], **parts)

    @cached_property
    def columns(self) -> list:
        """The name of each column of the values."""
        return columns_of(self.responses)

    @cached_property
    def y(self) -> pd.DataFrame:
        """The values as a table, whose columns know their curves."""
        columns = pd.Index(self.columns, dtype=object, tupleize_cols=False)
        return pd.DataFrame(self.values, self.inputs.index, columns)

    @property
    def units(self) -> dict[Hashable, str]:
        """The unit of each column that has one, and the other units."""
        own = {each.name: each.unit for each in self.responses if each.unit}
        return units_by_column({**self.other_units, **own}, self.columns)

    @property
    def has_values(self) -> np.ndarray:
        """Whether each run has any."""
        return np.count_nonzero(~np.isnan(self.values), axis=1) > 0

    @property
    def is_finished(self) -> np.ndarray:
        """Whether each run is done or has failed."""
        return self.status >= Status.FAILED

    @cached_property
    def finished(self) -> Self:
        """The runs that are done or have failed."""
        return self[self.is_finished]

    @cached_property
    def pending(self) -> Self:
        """The runs that are under way."""
        return self[self.status == Status.PENDING]

    @property
    def n_spent(self) -> int:
        """How many runs count against a budget."""
        return int((self.status != Status.CANCELLED).sum())

    @property
    def next_number(self) -> int:
        """The least number above all that are in use."""
        return int(self.numbers.max(initial=-1)) + 1

    @property
    def failures(self) -> dict[Any, str]:
        """The reason of each failed run, by its label; if that is taken, with its position."""
        found: dict[Hashable, str] = {}
        labels = self.inputs.index.tolist()
        for row in np.flatnonzero(self.status == Status.FAILED).tolist():
            found[(labels[row], row) if labels[row] in found else labels[row]] = self.reasons[row]
        return found

    def to_frame(self) -> pd.Series | pd.DataFrame:
        """Return the responses as users see them, with the ``attrs`` that `from_table` reads.

        Any known errors follow, in columns of their own.
        """
        names = [str(name) if isinstance(name, str) else name for name in self.columns]
        y = pd.DataFrame(self.values.copy(), self.inputs.index.copy(), names)
        for place in np.flatnonzero(~np.isnan(self.errors).all(axis=0)):
            y[str(error_column(self.columns[place], len(names) == 1))] = self.errors[:, place]
        if self.is_series and y.shape[1] <= 1:
            y = y.iloc[:, 0].rename(names[0] or None) if names else pd.Series(np.nan, y.index)
        y.attrs = {"failures": self.failures}
        if units := {
            each.name: UnitOfValues.of(each.unit, self.y[each.columns].to_numpy())
            for each in self.responses
            if each.unit
        } | dict(self.other_units):
            y.attrs["units"] = units
        if len(labels := self.pending.inputs.index[self.pending.has_values]):
            y.attrs["pending"] = dict.fromkeys(labels.tolist(), True)
        return y


def describe_gaps(name: Hashable, curve: pd.DataFrame) -> str:
    """Name the runs that have only a part of this curve, and the first one's gaps; "" if none."""
    is_gap = curve.isna().to_numpy()
    positions = np.flatnonzero(is_gap.any(axis=1) & ~is_gap.all(axis=1))
    if not len(positions):
        return ""
    labels, points = curve.index[positions], labels_in(curve.columns[is_gap[positions[0]]])
    others = f", and has gaps in {rows(labels[1:])} too" if len(labels) > 1 else ""
    return (
        f"The curve {name!r} has a gap in {rows(labels[:1])}: it is NaN or infinite at "
        f"{spell_points(points)}{others}."
    )
