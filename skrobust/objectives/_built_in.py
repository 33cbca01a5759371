"""What the built-in objectives have in common: they are checked values that cannot change."""

from dataclasses import dataclass, field, fields

import numpy as np

from .._arguments import check_number
from ._base import Objective, ResponseChoice, has_own_reduction, spell


@dataclass(frozen=True, repr=False)
class CheckedArguments:
    """Checks each field against its annotation, and prints those that are not at their default."""

    def __repr__(self) -> str:
        shown = [each for each in fields(self) if getattr(self, each.name) != each.default]
        arguments = [
            f"{each.name}={spell(getattr(self, each.name))}"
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


@dataclass(frozen=True, repr=False)
class BuiltInObjective(CheckedArguments, Objective):
    """An objective of this package, which may name its least probability and its tie-breaker."""

    response: ResponseChoice = field(default=None, kw_only=True)

    @property
    def smooth(self) -> bool:  # type: ignore[override]
        """Whether `reduce` is smooth, which is not known if a subclass has its own."""
        return not has_own_reduction(self)

    def _least_probability(self, limit: float | None) -> float:
        return 1.0

    def _tie_breaker(self) -> Objective | None:
        return None


def least_probability(objective: object, limit: float | None = None) -> float:
    """Return the smallest probability that the noise nodes must resolve, under this limit."""
    return objective._least_probability(limit) if isinstance(objective, BuiltInObjective) else 1.0


def tie_breaker(objective: object) -> Objective | None:
    """Return a smooth objective in [0, 1] that rises with this one, and also where it is flat."""
    return objective._tie_breaker() if isinstance(objective, BuiltInObjective) else None


def check_limits(lower: float | None, upper: float | None, owner: str) -> None:
    """Insist on at least one limit, and on the right order."""
    if lower is None and upper is None:
        raise ValueError(f"{owner} needs a limit. Give lower, upper or both.")
    if lower is not None and upper is not None and lower >= upper:
        raise ValueError(
            f"{owner}: lower ({lower}) must be less than upper ({upper}). Swap the limits or, to "
            "hold a value, allow a small tolerance about it."
        )
