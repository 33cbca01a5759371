"""The runs that one model is fitted to."""

from typing import Any, NamedTuple, Self

import numpy as np

from .._typing import Floats, Integers
from ..kriging._likelihood import distinct_rows
from ..kriging._readings import Readings


class Sample(NamedTuple):
    """Runs with the values of one response, or of all the points of a curve."""

    runs: Floats
    y: Floats
    errors: Floats  # the known standard errors, in the shape of y
    rows: Integers  # the runs' positions in the whole table
    sides: Integers  # as in `Readings`

    @classmethod
    def of(cls, runs: Floats, y: Floats, errors: Floats | None = None) -> Self:
        """Return runs that are not censored; by default, exact ones."""
        errors = np.zeros(y.shape) if errors is None else errors
        return cls(runs, y, errors, np.arange(len(y)), np.zeros(len(y), dtype=int))

    @classmethod
    def of_signs(cls, runs: Floats, is_positive: np.ndarray) -> Self:
        """Return distinct runs that show only the sign of a margin."""
        signs = np.where(is_positive, 1, -1)
        return cls.of(runs, signs.astype(float))._replace(sides=signs).distinct()

    def with_every_error(self) -> Self:
        """Take an error that is NaN as the greatest known, so that its run rules no others."""
        greatest = np.nan_to_num(self.errors).max(axis=0, initial=0)
        return self._replace(errors=np.where(np.isnan(self.errors), greatest, self.errors))

    def take(self, which: Any) -> Self:
        """Return the runs at some positions, or under a mask."""
        return type(self)(*(each[which] for each in self))

    def distinct(self) -> Self:
        """Return the `distinct_rows`."""
        return self.take(distinct_rows(self.runs, self.y))

    def column(self, position: int | list[int]) -> Self:
        """Return one column of a table, or some."""
        return self._replace(y=self.y[:, position], errors=self.errors[:, position])

    @property
    def readings(self) -> Readings | None:
        """How the values are to be read, unless all are exact."""
        return Readings(self.errors, self.sides) if self.errors.any() or self.sides.any() else None
