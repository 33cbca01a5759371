"""What every objective is."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import check_number
from .._typing import Floats


@dataclass(frozen=True, repr=False)
class Quantity:
    """Something that has a value at each setting, and can be optimised or bounded."""

    # Whether the value is a smooth function of a smooth response. If not, it gets more noise
    # nodes, and a search that needs no gradients.
    _is_smooth: ClassVar[bool] = True

    def __repr__(self) -> str:
        shown = [each for each in fields(self) if getattr(self, each.name) != each.default]
        arguments = [
            f"{each.name}={_spell(getattr(self, each.name))}"
            for each in sorted(shown, key=lambda each: bool(each.kw_only))
        ]
        return f"{type(self).__name__}({', '.join(arguments)})"

    def __post_init__(self) -> None:
        for each in fields(self):
            value, what = getattr(self, each.name), f"{type(self).__name__}: {each.name}"
            if each.type is float or (each.type == float | None and value is not None):
                object.__setattr__(self, each.name, check_number(value, what))
            elif each.type is bool and not isinstance(value, bool | np.bool_):
                raise TypeError(f"{what} must be True or False, got {value!r}.")
            elif each.name in ("loss", "function") and not callable(value):
                raise TypeError(f"{what} must be a function, got {value!r}.")

    @property
    def _sign(self) -> float:
        """The factor that turns the value into something to minimise."""
        return -1.0 if getattr(self, "maximize", False) else 1.0

    def _tail(self, limit: float | None) -> float:
        """Return the least probability that the noise nodes must resolve, under this limit."""
        return 1.0


@dataclass(frozen=True, repr=False)
class Objective(Quantity, ABC):
    """A reduction of a table of responses, settings by noise nodes, to a value a setting."""

    response: Hashable = field(default=None, kw_only=True)

    def __call__(self, responses: ArrayLike, weights: ArrayLike | None = None) -> Floats:
        """Reduce responses over the noise.

        Parameters
        ----------
        responses : array-like of shape (..., n_nodes)
            Responses from a model or from the simulator, with the noise along the last axis.
        weights : array-like of shape (n_nodes,), default=None
            The nodes' relative probabilities; equal if None.

        Returns
        -------
        ndarray of shape (...)
            The objective's value for each setting.
        """
        table = np.atleast_1d(np.asarray(responses, dtype=float))
        n_nodes = table.shape[-1]
        shares = np.ones(n_nodes) if weights is None else np.asarray(weights, dtype=float)
        if shares.shape != (n_nodes,) or not (np.all(shares >= 0) and shares.sum() > 0):
            raise ValueError(
                f"weights must be {n_nodes} non-negative numbers, one for each noise node along "
                "the last axis of the responses, and not all zero."
            )
        return self._reduce(table, shares / shares.sum())

    @abstractmethod
    def _reduce(self, table: Floats, weights: Floats) -> Floats:
        """Reduce the last axis, with weights that sum to one."""

    def _guide(self, table: Floats, weights: Floats) -> Floats:
        """Reduce as `_reduce` does, but break ties in a way that helps a search."""
        return self._reduce(table, weights)


def check_objective(objective: Any) -> Quantity:
    """Return `objective`, or say what it should have been."""
    if not isinstance(objective, Quantity):
        raise TypeError(
            "objective must be an instance from skrobust.objectives, such as Variance() or "
            f"NominalTheBest(10), with the parentheses; got {objective!r}."
        )
    return objective


def check_limits(lower: float | None, upper: float | None, owner: str) -> None:
    """Insist on at least one limit, and on the right order."""
    if lower is None and upper is None:
        raise ValueError(f"{owner} needs a limit. Give lower, upper or both.")
    if lower is not None and upper is not None and lower >= upper:
        raise ValueError(
            f"{owner}: lower ({lower}) must be less than upper ({upper}). Swap the limits or, to "
            "hold a value, allow a small tolerance about it."
        )


def _spell(value: Any) -> str:
    return getattr(value, "__name__", None) or repr(value)
