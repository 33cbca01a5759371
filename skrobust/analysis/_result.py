"""What an optimisation returns."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from .._digits import spell_estimate, with_interval
from .._display import Summarised, spell, spell_probability, with_unit
from ..objectives._constraints import signed_limits
from ..objectives._wording import Wording
from ._account import Account, Finding, Lines, Question, in_words, spell_moments


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RobustSetting(Summarised):
    """The best setting by a model, as returned by `RobustGPEvaluator.optimize`.

    It prints in words, with the digits that its intervals justify, and with the first sentence of
    each warning that came with it. The attributes keep every digit.

    Attributes
    ----------
    setting : Series
        The value of each control, by name and in your units.
    value : float
        The estimate of the objective there.
    interval : tuple of two floats, or None
        A 90% interval for the objective's true value there; None if the regressor has no
        posterior. For a known `Cost`, both ends are its value.
    regret_bound : float or None
        With 90% probability, no allowed setting is better by more than this, in the objective's
        units. It is infinite if the setting is not feasible, and None if the regressor has no
        posterior.
    mean, std : float
        The predicted mean and standard deviation of the objective's response, over the noise.
        For a `Cost` or `AnyOutOfSpec` with several responses, each is a Series. For a curve, the
        mean and the variance are averaged over the points.
    responses : DataFrame
        The ``mean`` and ``std`` of every response, and of every point of a curve.
    feasible : bool
        Whether the setting keeps the constraints. If none does, it is the nearest.
    constraints : DataFrame
        Each constraint's ``value`` there, and whether it is ``met``: with its confidence, or else
        in expectation. If the regressor has no posterior, that is by its predictions, and the
        result prints the limit as unchecked.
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
      x          0.3
      objective  0.040 (90% interval 0.030 to 0.060)
      response   mean 1.00, sd 0.20
    """

    setting: pd.Series
    value: float
    interval: tuple[float, float] | None = None
    regret_bound: float | None = None
    mean: float
    std: float
    responses: pd.DataFrame = field(default_factory=pd.DataFrame)
    feasible: bool = True
    constraints: pd.DataFrame = field(default_factory=pd.DataFrame)
    constraint_intervals: pd.DataFrame = field(default_factory=pd.DataFrame)
    units: Mapping[str, str] = field(default_factory=dict)
    _account: Account | None = field(default=None, init=False)

    def _summary(self) -> tuple[str, Lines]:
        account = account_of(self)
        lines = [(str(name), self._level(name, account)) for name in self.setting.index]
        if account:
            warnings = (in_words(each, account.wording) for each in account.warnings)
            lines += account.lines
            lines += [("WARNING", each.partition(". ")[0].rstrip(".")) for each in warnings]
        else:
            lines += self._bare_figures()
        return "Robust setting" if self.feasible else "Nearest setting; none is feasible", lines

    def _level(self, name: str, account: Account | None) -> str:
        level = account.levels.get(name) if account else None
        if level is None or level.value != self.setting[name]:  # as after an edit
            return with_unit(spell(self.setting[name]), self.units.get(name))
        return f"{level.text} ({level.remark})" if level.remark else level.text

    def _bare_figures(self) -> Lines:
        """Return the lines of a result that was made by hand, so that its goal is not known."""
        lines = [("objective", with_interval(*spell_estimate(self.value, self.interval)))]
        for name, (value, met) in self.constraints.iterrows():
            lines.append(("met" if met else "NOT MET", f"{name} at {spell(value)}"))
        if isinstance(self.mean, pd.Series):
            return lines
        return [*lines, ("response", "mean {}, sd {}".format(*spell_moments(self.mean, self.std)))]


def account_of(result: RobustSetting) -> Account | None:
    """Return what a result was found for; None if it was made by hand, or by ``replace``."""
    return result._account


def set_account(result: RobustSetting, account: Account) -> None:
    """Attach an account."""
    object.__setattr__(result, "_account", account)


def add_warnings(result: RobustSetting, messages: Iterable[str]) -> None:
    """Keep warnings with the result that they are about."""
    if account := account_of(result):
        account.warnings = list(dict.fromkeys([*account.warnings, *messages]))


def add_stop_reason(result: RobustSetting, reason: str) -> None:
    """Keep with a result why its search stopped early, for it to print."""
    if account := account_of(result):
        account.stop_reason = reason
        account.lines.append(("search", reason))


def findings_in(result: RobustSetting, question: Question, wording: Wording) -> list[Finding]:
    """Word the goal and each limit, with their values."""
    objective = question.objective
    found = [
        Finding(wording.goal(objective), *wording.value(objective, result.value, result.interval))
    ]
    figures = result.constraints.itertuples(), result.constraint_intervals.to_numpy().tolist()
    for constraint, row, (low, high, chance) in zip(question.constraints, *figures, strict=True):
        value, interval = wording.value(constraint, row.value, (low, high), not row.met)
        probability = spell_probability(chance) if low < high else ""
        is_crossed = any(low < limit < high for _, limit in signed_limits(constraint))
        is_met = bool(row.met)
        is_unchecked = is_met and math.isnan(chance)  # as the regressor has no posterior
        statement = wording.limit(constraint)
        found.append(
            Finding(
                statement, value, interval, is_met, probability, is_met and is_crossed, is_unchecked
            )
        )
    return found
