"""Knobs that are set for each part, once it is made."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from .._arguments import check_number
from ._condition import checked_at
from ._ranged import Ranged
from ._scales import Range
from ._scipy import snapshot
from ._univariate import Univariate


@dataclass(frozen=True, repr=False)
class Adjustment(Ranged):
    """A knob that is set for each part, to bring a response nearest to its target.

    It may be a trim, a shim or an operator's dial. It is a column of the runs, and no part of the
    setting. Every figure is of the parts as adjusted.

    Parameters
    ----------
    name : str
        The knob's column in every table of runs.
    low, high : float
        The ends of its range, in your own units.
    log : bool, default=False
        Whether to design and model on a logarithmic scale.
    target : float
        The value at which the response is aimed.
    response : str, default=None
        That response's column of y, if there are several. It may be one point of a curve.
    step : float, default=None
        Keeps the knob to `low`, ``low + step`` and so on. It must divide the range.
    levels : list, default=None
        In place of a range: numbers, such as stock shims, or labels.
    at : dict, default=None
        The conditions at which the knob is set, such as ``{"T": 25}``. It then stays as it is at
        all others. It is set anew for each value of a condition that is not named here.
    sees : list of str, default=None
        If None, the knob is set by the part's own response. Otherwise only these noise factors,
        errors of controls and conditions are known, and it aims the mean over all other noise.
    measurement_error : scipy distribution, default=None
        What is added to the response when that is measured, in the response's units.
    unit : str, default=None
        Such as ``"mm"``. It is shown with the knob's values, and converts nothing.

    Notes
    -----
    Several knobs are set in turn, and again until none moves. Scatter that no factor explains is
    taken to arise afterwards, so no knob takes it out.

    Examples
    --------
    >>> from skrobust import Adjustment
    >>> Adjustment("trim", -8, 7, step=1, target=1.2, response="v", at={"T": 25})
    Adjustment('trim', -8.0, 7.0, step=1, target=1.2, response='v', at={'T': 25})
    """

    name: str
    low: float | None = None
    high: float | None = None
    log: bool = False
    _: KW_ONLY
    target: float
    response: Hashable = None
    step: float | None = None
    levels: Sequence[Any] | None = None
    at: Mapping[str, Any] | None = field(default=None, hash=False)
    sees: Sequence[str] | None = None
    measurement_error: Any = field(default=None, compare=False)
    unit: str | None = None
    _distribution: Univariate | None = field(init=False, default=None)  # of that error
    _scale: Range = field(init=False, compare=False)

    def __post_init__(self) -> None:
        self._set_scale()
        owner = self._owner
        object.__setattr__(self, "target", check_number(self.target, f"{owner}: target"))
        object.__setattr__(self, "at", checked_at(self.at, owner))
        if callable(self.response) or not isinstance(self.response, Hashable):
            raise TypeError(
                f"{owner}: response must name one column of y, got {self.response!r}. Have the "
                "simulator return what is measured as a response of its own."
            )
        if self.sees is not None:
            names = [self.sees] if isinstance(self.sees, str) else self.sees
            if not (np.iterable(names) and all(isinstance(each, str) for each in names)):
                raise TypeError(f"{owner}: sees must be a list of names, got {self.sees!r}.")
            object.__setattr__(self, "sees", tuple(names))
        if self.measurement_error is not None:
            object.__setattr__(self, "measurement_error", snapshot(self.measurement_error))
            error = Univariate(self.measurement_error, f"{owner}, measurement_error")
            object.__setattr__(self, "_distribution", error)

    @property
    def _details(self) -> str:
        given: dict[str, Any] = {"target": self.target, "response": self.response, "at": self.at}
        given["sees"] = None if self.sees is None else list(self.sees)
        text = "".join(f", {name}={x!r}" for name, x in given.items() if x is not None)
        if self._distribution:
            text += f", measurement_error={self._distribution.description}"
        return self._values + text + self._unit_argument

    @property
    def _usual(self) -> float:
        """The value before the knob is set: the middle of its range, or the level nearest that."""
        return float(self._scale.from_unit(np.array([0.5]))[0])
