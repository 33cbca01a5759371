"""Recognising a run whose inputs a spreadsheet has rounded."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._typing import Floats, Integers
from ..factors._space import FactorSpace
from ._rounding import FEWEST_TO_AGREE, PRECISION, rounding_errors

# The most that rounding may explain, as a fraction of a factor's range: under a run's own number,
# for a pending run that has lost its number, and for a run that is already in the table. The less
# else there is to go by, the less is allowed, or a run of the user's own would pass for another.
IF_NUMBERED, IF_PENDING, IF_FINISHED = 0.25, 0.05, 0.01
# Under its own number a run may also have been set a little off, as to a dial's nearest mark.
_SET_OFF = 0.02


@dataclass(frozen=True)
class Inputs:
    """The inputs of one run or several, each with the error that rounding may have left in it."""

    space: FactorSpace
    runs: Floats
    errors: Floats

    @classmethod
    def as_told(cls, space: FactorSpace, runs: Floats) -> Self:
        """Return a user's rows, which are known only to their last digits."""
        errors = np.column_stack([rounding_errors(column) for column in runs.T])
        errors[:, [scale.is_whole for scale in space.scales.values()]] = 0
        return cls(space, runs, errors)

    @classmethod
    def as_asked(cls, space: FactorSpace, runs: Floats) -> Self:
        """Return runs that are exact."""
        return cls(space, runs, np.zeros_like(runs))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(self.space, self.runs[rows], self.errors[rows])

    def differences(self, others: Self, most: float, widths: Floats) -> np.ndarray:
        """Tell which inputs differ from the others' by more than rounding, or `most` `widths`."""
        allowed = np.minimum(self.errors + others.errors, most * widths)
        return np.abs(others.runs - self.runs) > allowed + PRECISION * np.abs(self.runs)

    def check_is(self, number: int, known: Self) -> None:
        """Insist that one row has the inputs of the run whose number it has."""
        space, core = self.space, self.space.core
        is_misfit = self.differences(known, IF_NUMBERED, np.ptp(core, axis=0))
        low, high, ours, theirs = space.straighten(np.vstack([core, known.runs, self.runs]))
        is_misfit &= space.is_label | (np.abs(ours - theirs) > _SET_OFF * (high - low))
        for column in np.flatnonzero(is_misfit):
            name = space.names[column]
            first, second = (space.spell(name, x.runs[column], digits=6) for x in (known, self))
            raise ValueError(
                f"Run {number} has {name} = {first} in this campaign, but {second} in X, so "
                "nothing was changed. Is this a sheet of another study, or was one column sorted "
                "by itself? If the run was really made there, tell it without a run number, and "
                "cancel the one asked for."
            )

    def fits(self, others: Self, most: float) -> np.ndarray:
        """Tell which rows may be which of the other runs, as rows by others."""
        widths, fits = (
            np.ptp(self.space.core, axis=0),
            np.zeros((len(self.runs), len(others.runs)), bool),
        )
        for row in range(len(self.runs)):
            fits[row] = ~self[row].differences(others, most, widths).any(axis=1)
        return fits

    def paired(
        self, rows: Integers, others: Self, allowed: np.ndarray, most: float, n_convincing: int
    ) -> dict[int, int]:
        """Pair these rows with one other run each, where `allowed`, and return its position.

        If `n_convincing` pairs can be made, that is as good as their numbers, and rounding may be
        as coarse as under those. Otherwise `most` limits it.
        """
        pairs = self[rows]._pairs(others, allowed, IF_NUMBERED)
        if len(pairs) < max(n_convincing, FEWEST_TO_AGREE):
            pairs = self[rows]._pairs(others, allowed, most)
        return {int(rows[row]): other for row, other in pairs}

    def _pairs(self, others: Self, allowed: np.ndarray, most: float) -> list[tuple[int, int]]:
        """Make as many pairs as can be, and of those the nearest."""
        fits = self.fits(others, most) & allowed
        costs, (ours, theirs) = np.zeros(fits.shape), np.nonzero(fits)
        gaps = np.abs(self.runs[ours] - others.runs[theirs]) / np.ptp(self.space.core, axis=0)
        costs[ours, theirs] = gaps.mean(axis=1) / max(len(fits), 1) - 1  # any pair beats none
        pairs = zip(*linear_sum_assignment(costs), strict=True)
        return [(int(row), int(other)) for row, other in pairs if fits[row, other]]
