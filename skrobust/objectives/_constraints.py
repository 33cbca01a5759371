"""Known costs, and bounds on any objective."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import check_number
from .._typing import Floats
from ._base import CheckedArguments, Objective, check_limits

_CONFIDENCE = 0.95  # one-sided, so that the limit lies at an end of the 90% interval


@dataclass(frozen=True, repr=False)
class Cost(CheckedArguments):
    """A known function of the control setting, such as a mass or a price, to be minimised.

    Parameters
    ----------
    function : callable
        Takes one setting, a Series of values by control name, and returns a number.

    Examples
    --------
    >>> import pandas as pd
    >>> from skrobust.objectives import Cost
    >>> Cost(lambda setting: setting["w"] * setting["t"])(pd.DataFrame({"w": [2], "t": [3]}))
    array([6.])
    """

    function: Callable[[pd.Series], float]

    def __call__(self, settings: pd.DataFrame) -> Floats:
        """Return the cost of each row.

        Parameters
        ----------
        settings : DataFrame
            A column for each control.

        Returns
        -------
        ndarray of shape (n_settings,)
            The costs.
        """
        table = pd.DataFrame(settings)
        if len(set(table.dtypes)) > 1:  # or integers would turn into floats
            table = table.astype(object)
        return table.apply(self._cost_of, axis="columns").to_numpy(dtype=float)

    def _cost_of(self, setting: pd.Series) -> float:
        try:
            cost = np.asarray(self.function(setting))[()]
        except KeyError as error:
            raise ValueError(
                f"{self!r} asked for {error}, but a setting holds only {list(setting.index)}."
            ) from error
        if np.ndim(cost) or np.asarray(cost).dtype.kind not in "fiub" or not np.isfinite(cost):
            raise ValueError(
                f"{self!r} returned {cost} at {setting.to_dict()}. It must return one finite "
                "number at every setting."
            )
        return float(cost)


Quantity = Objective | Cost  # what has a value at each setting, and can be optimised or bounded


def sign_of(quantity: Quantity) -> float:
    """Return the factor that turns a value into something to minimise."""
    return -1.0 if getattr(quantity, "maximize", False) else 1.0


def check_objective(objective: Any, what: str = "objective") -> Quantity:
    """Return `objective`, or say what it should have been."""
    if isinstance(objective, list | tuple | set | dict):
        raise TypeError(
            f"{what} must be one objective, but got a {type(objective).__name__} of them. "
            "Optimise one and bound the others, as in constraints=[Constraint(Mean(), upper=5)], "
            "or combine responses with a function, as in Mean(response=lambda r: r['a'] + r['b'])."
        )
    if not isinstance(objective, Quantity):
        raise TypeError(
            f"{what} must be an instance from skrobust.objectives, such as Variance() or "
            f"NominalTheBest(10), with the parentheses, or of your own subclass of Objective; got "
            f"{objective!r}."
        )
    return objective


@dataclass(frozen=True, repr=False)
class Constraint:
    """Limits on an objective or a cost, which the chosen setting must keep.

    Parameters
    ----------
    objective : objective or Cost
        What to bound.
    lower, upper : float, default=None
        The limits; give one or both.
    confidence : float or None, default=0.95
        The posterior probability with which the limits must hold. If None, they are kept in
        expectation, and the truth misses one that binds about half the time. A regressor with no
        posterior keeps them by its predictions, and its result calls them unchecked.

    Examples
    --------
    >>> from skrobust.objectives import Constraint, MeanStd
    >>> Constraint(MeanStd(3, response="stress"), upper=0)
    Constraint(MeanStd(k=3.0, response='stress'), upper=0.0)
    >>> Constraint(MeanStd(3), upper=0, confidence=None)
    Constraint(MeanStd(k=3.0), upper=0.0, confidence=None)
    """

    objective: Quantity
    lower: float | None = None
    upper: float | None = None
    _: KW_ONLY
    confidence: float | None = _CONFIDENCE

    def __post_init__(self) -> None:
        check_objective(self.objective)
        for name, limit in self._limits.items():
            object.__setattr__(self, name, check_number(limit, f"Constraint: {name}"))
        check_limits(self.lower, self.upper, f"Constraint on {self.objective!r}")
        if self.confidence is not None:
            confidence = check_number(self.confidence, "Constraint: confidence")
            if not 0 < confidence < 1:
                raise ValueError(
                    f"Constraint on {self.objective!r}: confidence must lie between 0 and 1, got "
                    f"{self.confidence}. For 95%, pass 0.95; no model can give certainty."
                )
            object.__setattr__(self, "confidence", confidence)

    def __repr__(self) -> str:
        limits = "".join(f", {name}={limit!r}" for name, limit in self._limits.items())
        confidence = f", confidence={self.confidence!r}" * (self.confidence != _CONFIDENCE)
        return f"Constraint({self.objective!r}{limits}{confidence})"

    @property
    def _limits(self) -> dict[str, float]:
        given = {"lower": self.lower, "upper": self.upper}
        return {name: limit for name, limit in given.items() if limit is not None}


def signed_limits(constraint: Constraint) -> list[tuple[int, float]]:
    """Return a sign and a limit for each side. A value keeps it if sign * (value - limit) <= 0."""
    return [(1 if name == "upper" else -1, limit) for name, limit in constraint._limits.items()]


def check_constraints(constraints: Any) -> list[Constraint]:
    """Return a list of constraints from one, several or None."""
    listed = [] if constraints is None else constraints
    listed = list(listed) if np.iterable(listed) else [listed]
    for constraint in listed:
        if not isinstance(constraint, Constraint):
            raise TypeError(
                f"constraints holds {constraint!r}. Wrap an objective with its limits, as in "
                "Constraint(Mean(), upper=5)."
            )
    return listed
