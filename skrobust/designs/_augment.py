"""Further runs for an existing table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._arguments import check_count, draw_seed
from .._limits import check_design_size
from .._tables import next_label, without_blank_rows
from .._typing import Floats, Seed
from ..criteria._gaps import Gaps
from ..factors import Control, Mixture, Noise
from ..factors._region import Predicate, Region, marked
from ..factors._space import FactorSpace
from ..factors._warp import DOUBLE
from ._blends import runs_with_blends
from ._filling import anywhere_in, further_runs, into_region


class AugmentMixin:
    """Gives a design its `augment` method, and the tables that it returns."""

    factors: Sequence[Control | Mixture | Noise]
    feasible: Predicate | None
    random_state: Seed

    def augment(self, X: ArrayLike, n_runs: int) -> pd.DataFrame:
        """Return further runs that fill the gaps in an existing table, whoever made it.

        Parameters
        ----------
        X : array-like of shape (n_existing, n_factors)
            The runs that you have, in your units. Other columns are left out.
        n_runs : int
            How many to add.

        Returns
        -------
        DataFrame of shape (n_runs, n_factors)
            The new runs alone. Their index goes on from that of X, ready for ``pandas.concat``.
        """
        space, count = FactorSpace(self.factors), check_count(n_runs, "n_runs")
        existing = space.read(without_blank_rows(X, space.names, "X"))
        check_design_size(len(existing) + count, "X with n_runs")
        rng = np.random.default_rng([draw_seed(self.random_state), len(existing)])
        runs = self._further_runs(Region(space, self.feasible), existing.to_numpy(), count, rng)
        table = self._table(space, runs)
        return table.set_axis(pd.RangeIndex(count) + next_label(existing.index))

    def _table(self, space: FactorSpace, runs: Floats) -> pd.DataFrame:
        """Return runs as users get them, with a mark if they keep to a feasible region."""
        return marked(space.present(runs), self.feasible)

    def _further_runs(
        self, region: Region, existing: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        space, gaps = region.space, Gaps.of(region.space)
        to_unit, from_unit = self._unit_maps(space, len(existing) + count)
        old = np.clip(to_unit(np.clip(existing, *space.support)), 0, 1)
        unit = np.vstack([old, further_runs(old, count, gaps, rng)])
        if not region.is_whole:
            propose = anywhere_in(region, count, rng)
            unit = into_region(unit, space.is_control, gaps, region, propose, n_fixed=len(old))
        return from_unit(runs_with_blends(unit, region, rng, len(old))[len(old) :])

    def _unit_maps(self, space: FactorSpace, n_runs: int) -> tuple[Any, Any]:
        """Return the maps to the unit cube and back, for a design of this size."""
        return lambda runs: space.to_unit(runs, DOUBLE), lambda unit: space.from_unit(unit, DOUBLE)
