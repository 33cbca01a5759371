"""Responses that one function computes together."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from .._tables import unmasked
from .._typing import Floats
from ..factors._space import FactorSpace
from ._model import Surrogate

Formula = Callable[[Floats], Mapping[Hashable, Any]]  # from runs to each column's values


def formula_surrogates(
    space: FactorSpace, formula: Formula, names: Iterable[Hashable]
) -> dict[Hashable, Surrogate]:
    """Return a surrogate for each of a formula's columns, which takes its values as true."""
    outputs = _Outputs(formula)
    return {name: Surrogate(space, partial(outputs.column, name)) for name in names}


class _Outputs:
    """A formula's columns. The last are kept, as the model of each column asks for them in turn."""

    def __init__(self, formula: Formula) -> None:
        self._formula = formula
        self._last: tuple[bytes, Mapping[Hashable, Any]] = b"", {}

    def column(self, name: Hashable, runs: Floats) -> Floats:
        if self._last[0] != (key := runs.tobytes()):
            self._last = key, self._formula(runs)
        return np.array(unmasked(self._last[1][name]), dtype=float)
