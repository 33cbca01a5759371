"""What every objective is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import check_number
from .._curves import Point, curves_in, in_point_order, label_of, labels_in, point_order
from .._typing import Floats
from ..factors._condition import checked_at

# A column of y, a function of the responses and the factors, or None for the only response.
ResponseChoice = Hashable | Callable[[Mapping[Any, np.ndarray]], ArrayLike]


class Values(NamedTuple):
    """A response, with the noise along the last axis; for a curve, along the one before it."""

    table: Floats
    labels: list[str] | None = None  # of a curve's points


def values_in(responses: Any, choice: Any, is_curve: bool = False) -> Values:
    """Pick or compute the response from a table of runs; take a bare array as it is.

    `is_curve` says that the objective itself has a value for each point.
    """
    names = names_in(responses)
    curves = curves_in(names)
    if choice is None and list(curves.values()) == [names]:
        (choice,) = curves
    if choice is not None and any(isinstance(name, str) for name in names):
        arrays = {name: np.array(responses[name]) for name in names}
        arrays |= {name: np.stack([arrays[c] for c in own], -1) for name, own in curves.items()}
        if callable(choice):
            return Values(_floats(choice(arrays)))
        if choice in curves:
            return Values(_floats(arrays[choice]), labels_in(curves[choice]))
        if choice in names:
            responses = responses[choice]
            is_curve = is_curve or hasattr(responses, "columns")
    table = _floats(responses)
    if not is_curve:
        return Values(table)
    labels = list(map(label_of, getattr(responses, "columns", range(table.shape[-1]))))
    order = point_order(labels)
    return Values(np.atleast_2d(table)[..., order], [labels[place] for place in order])


def names_in(responses: Any) -> list:
    """Return the columns of a table or the keys of a mapping; none for a bare array."""
    is_mapping = isinstance(responses, Mapping)
    return in_point_order(responses if is_mapping else getattr(responses, "columns", []))


def _floats(values: Any) -> Floats:
    return np.atleast_1d(np.array(values, dtype=float))


def probabilities(weights: Any, n_nodes: int) -> Floats:
    """Return the user's weights, checked and normalised; equal ones for None."""
    masses = np.ones(n_nodes) if weights is None else np.asarray(weights, dtype=float)
    if masses.shape != (n_nodes,) or not (np.all(masses >= 0) and masses.sum() > 0):
        raise ValueError(
            f"weights must be {n_nodes} non-negative numbers, one for each noise node along "
            "the last axis of the responses, and not all zero."
        )
    return masses / masses.sum()


class Objective(ABC):
    """The base class of objectives: a summary of a response's distribution over the noise.

    A subclass defines `reduce`, and then works wherever the built-in objectives do. If it has an
    ``__init__`` of its own, that should take `response` and `at`, and pass them on.

    Parameters
    ----------
    response : str or callable, default=None
        The column of y, if it has several. Or a known function of the responses and the factors,
        such as ``lambda r: r["power"] / r["mass"]``. That gets arrays of one shape, by name, and
        returns an array of the same shape, element by element. A curve has one more axis, the
        last, which the function must reduce: ``lambda r: r["gain"].max(axis=-1)``.
    at : dict, default=None
        Conditions at which alone to judge it, such as ``{"T": 25}``. Over any others, it is taken
        at its worst.

    Attributes
    ----------
    maximize : bool
        Whether a larger value is better. It is False unless a subclass sets it.
    smooth : bool
        False unless a subclass sets it, which suits any `reduce`. If yours is a smooth function of
        the responses, as moments are, True makes it quicker, by Gauss rules and gradients.

    Examples
    --------
    >>> import numpy as np
    >>> from skrobust.objectives import Objective
    >>> class Shortfall(Objective):
    ...     def reduce(self, responses, weights):
    ...         return np.maximum(10 - responses, 0) @ weights
    >>> Shortfall()([[8, 12], [11, 13]])
    array([1., 0.])
    >>> Shortfall(response="strength")
    Shortfall(response='strength')
    """

    maximize: bool = False
    smooth: bool = False
    response: ResponseChoice = None
    at: Mapping[str, Any] | None = None

    def __init__(
        self, *, response: ResponseChoice = None, at: Mapping[str, Any] | None = None
    ) -> None:
        if response is not None:  # or it would hide one that a subclass sets for itself
            self.response = response
        if at is not None:
            self.at = checked_at(at, type(self).__name__)

    @abstractmethod
    def reduce(self, responses: Floats, weights: Floats) -> Floats:
        """Return the objective's value for each row of a table of responses.

        Parameters
        ----------
        responses : ndarray of shape (n_rows, n_nodes)
            The response at each noise node. A row is a setting, or a posterior draw at one.
        weights : ndarray of shape (n_nodes,)
            The nodes' probabilities, which sum to one. They are far from equal, so the mean is
            ``responses @ weights``, and never ``responses.mean(axis=-1)``.

        Returns
        -------
        ndarray of shape (n_rows,)
            The values. NaN stands for none, and `optimize` keeps away from it.
        """

    def __call__(self, responses: ArrayLike, weights: ArrayLike | None = None) -> Floats:
        """Reduce responses over the noise.

        Parameters
        ----------
        responses : array-like of shape (..., n_nodes), DataFrame or mapping
            The values to reduce, from a model or from the simulator, with the noise along the last
            axis. Or a table of runs with named columns, from which `response` takes them.
        weights : array-like of shape (n_nodes,), default=None
            The nodes' relative probabilities; equal if None.

        Returns
        -------
        ndarray of shape (...)
            The objective's value for each setting.
        """
        return self._value_on(responses, weights)[()]

    def _value_on(self, responses: Any, weights: Any) -> Floats:
        table, labels = values_in(responses, self.response, self._has_point_values)
        if labels is None:
            return reduce_table(self, table, probabilities(weights, table.shape[-1]))
        masses = probabilities(weights, table.shape[-2])
        return point_losses(self, table, labels, masses).mean(axis=-1) @ masses

    @property
    def _has_point_values(self) -> bool:
        return False

    def _point_losses(self, curves: Floats, labels: Sequence[str], weights: Floats) -> Floats:
        """Return a loss whose mean, over nodes and then points, is the value on these curves."""
        name = self.response if isinstance(self.response, str) else "gain"
        raise ValueError(
            f"{self!r} has no meaning on a whole curve. Name one point, as in "
            f"response={Point(name, labels[0])!r}, or reduce the curve to a number, as in "
            f"response=lambda r: r[{name!r}].max(axis=-1)."
        )

    def __repr__(self) -> str:
        shown = [f"{name}={spell(value)}" for name, value in vars(self).items() if name[0] != "_"]
        return f"{type(self).__name__}({', '.join(shown)})"


def reduce_table(objective: Objective, table: Floats, weights: Floats) -> Floats:
    """Call `reduce` on a table with any leading axes, which it may overwrite, and check it."""
    rows = table.reshape(-1, table.shape[-1])
    values = np.asarray(objective.reduce(rows, weights.copy()))
    if values.shape != rows.shape[:1] or values.dtype.kind not in "fiub":
        raise ValueError(
            f"{objective!r}: reduce returned {values.dtype} values of shape {values.shape} for "
            f"responses of shape {rows.shape}. Return one number for each row, by reducing the "
            "last axis alone, as responses @ weights does."
        )
    return values.astype(float, copy=False).reshape(table.shape[:-1])


def point_losses(
    objective: Objective, curves: Floats, labels: Sequence[str], weights: Floats
) -> Floats:
    """Return the loss at each node and point, the last two axes, or refuse a whole curve."""
    owner = Objective if has_own_reduction(objective) else type(objective)
    return owner._point_losses(objective, curves, labels, weights)


def has_own_reduction(objective: Objective) -> bool:
    """Tell whether `reduce` is a user's, so that nothing is known of it but its values."""
    module = getattr(objective.reduce, "__module__", None) or ""  # code from exec has none
    return not module.startswith(f"{__package__}.")


def spell(value: Any) -> str:
    """Spell an argument; a function by its name."""
    return getattr(value, "__name__", None) or repr(value)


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
    at: Mapping[str, Any] | None = field(default=None, kw_only=True, hash=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "at", checked_at(self.at, type(self).__name__))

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
