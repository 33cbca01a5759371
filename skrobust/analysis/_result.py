"""What an optimisation returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import pandas as pd

from .._curves import responses_in
from .._display import Summarised, spell, spell_probability, with_unit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RobustSetting(Summarised):
    """The best setting by a model, as returned by `RobustGPEvaluator.optimize`.

    Attributes
    ----------
    setting : Series
        The value of each control, by name and in your units.
    value : float
        The estimate of the objective there.
    interval : tuple of two floats, or None
        A 90% interval for the objective's true value there; None if the regressor has no
        posterior. For a known `Cost`, both ends are its value.
    mean, std : float
        The predicted mean and standard deviation of the objective's response, over the noise.
        For a `Cost` or `AnyOutOfSpec` with several responses, each is a Series. For a curve, the
        mean and the variance are averaged over the points.
    responses : DataFrame
        The ``mean`` and ``std`` of every response, and of every point of a curve.
    feasible : bool
        Whether the setting keeps the constraints. If none does, it is the nearest.
    constraints : DataFrame
        Each constraint's ``value`` there, and whether it is ``met``: in expectation, or with its
        confidence.
    constraint_intervals : DataFrame
        Row for row with `constraints`: a 90% interval from ``value_lower`` to ``value_upper``, and
        the ``probability`` that the limits hold in truth. NaN if the regressor has no posterior.
    units : dict
        The unit of each control that has one.

    Examples
    --------
    >>> import pandas as pd
    >>> from skrobust import RobustSetting
    >>> setting = pd.Series({"x": 0.3})
    >>> RobustSetting(setting=setting, value=0.04, interval=(0.03, 0.06), mean=1.0, std=0.2)
    Robust setting
      x             0.3
      objective     0.04
      90% interval  0.03 to 0.06
      mean, std     1, 0.2
    """

    setting: pd.Series
    value: float
    interval: tuple[float, float] | None = None
    mean: float
    std: float
    responses: pd.DataFrame = field(default_factory=pd.DataFrame)
    feasible: bool = True
    constraints: pd.DataFrame = field(default_factory=pd.DataFrame)
    constraint_intervals: pd.DataFrame = field(default_factory=pd.DataFrame)
    units: Mapping[str, str] = field(default_factory=dict)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        lines = [
            (str(name), with_unit(spell(level), self.units.get(name)))
            for name, level in self.setting.items()
        ]
        lines.append(("objective", spell(self.value)))
        if not self.interval:
            lines.append(("90% interval", "none, as the regressor has no posterior"))
        elif self.interval[0] < self.interval[1]:
            lines.append(("90% interval", " to ".join(map(spell, self.interval))))
        lines += [*self._moments(), *self._limits()]
        return "Robust setting" if self.feasible else "Nearest setting; none is feasible", lines

    def _limits(self) -> Iterator[tuple[str, str]]:
        """Yield a line for each constraint, and one more if its value is uncertain."""
        intervals = iter(self.constraint_intervals.to_numpy().tolist())
        for name, (value, met) in self.constraints.iterrows():
            yield "met" if met else "NOT MET", f"{name} at {spell(value)}"
            lower, upper, probability = next(intervals, (value, value, met))
            if lower < upper:
                ends = f"{spell(lower)} to {spell(upper)}"
                yield (
                    "",
                    f"90% interval {ends}; holds with probability {spell_probability(probability)}",
                )

    def _moments(self) -> list[tuple[str, str]]:
        """Return a line for each response. That of a curve has the ranges over its points."""
        if len(self.responses) <= 1:
            return [("mean, std", f"{spell(self.mean)}, {spell(self.std)}")]
        lines = []
        for name, columns in responses_in(self.responses.index).items():
            ends = self.responses.loc[columns].agg(["min", "max"][: len(columns)])
            text = ", ".join(" to ".join(map(spell, own)) for _, own in ends.items())
            lines.append((f"mean, std of {name}", text))
        return lines
