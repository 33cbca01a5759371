"""A checked list of factors, and their columns in the tables that users give and get."""

from collections.abc import Container, Iterable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from .._display import listed, spell, with_unit
from .._limits import check_width
from .._tables import read_table, rows
from .._typing import Floats
from ._adjustment import Adjustment
from ._base import Factor
from ._condition import Condition, checked_at
from ._control import Control
from ._distribution import Distribution
from ._mixture import Mixture, balanced, check_blends
from ._noise import Noise
from ._samples import Samples
from ._scales import Range
from ._univariate import Univariate

AnyFactor = Control | Mixture | Noise | Condition | Adjustment


class Tolerance(NamedTuple):
    """A multiplier on the spread of the noise, or of the error, in some columns of the runs."""

    columns: tuple[str, ...]
    scale: Range  # of the multiplier


class FactorColumns:
    """The factors of a study in the order declared, and which columns are whose.

    Scatter is noise that is no input of the simulator. Each of its `n_scatter` axes is a standard
    normal score, which has a column in the noise nodes, but none in the runs.

    A setting has a value for each control, and then a multiplier for each of the `tolerances`.

    A case is a setting that is followed by a value for each of the `conditions`: those that are
    declared as such, and then the errors that have min/max tolerances.
    """

    def __init__(self, factors: Any, n_scatter: int = 0) -> None:
        self.factors, self.n_scatter = _check_factors(factors), n_scatter
        self.names = [name for factor in self.factors for name in factor._columns]
        check_width(len(self.names))
        scales = (scale for factor in self.factors for scale in factor._scales)
        self.scales = dict(zip(self.names, scales, strict=True))
        units = (unit for factor in self.factors for unit in factor._units)
        self.units = {name: unit for name, unit in zip(self.names, units, strict=True) if unit}
        self.n_levels = np.array([scale.n_levels for scale in self.scales.values()])
        self.n_listed = np.array([scale.n_listed for scale in self.scales.values()])
        self.labels = {name: scale.labels for name, scale in self.scales.items() if scale.labels}
        self.is_label = np.isin(self.names, list(self.labels))
        # In coded units each label has a column; this says whose each coded column is.
        widths = [scale.coded_width for scale in self.scales.values()]
        self.coded_owners = np.repeat(np.arange(len(self.names)), widths)
        self.mixtures = [factor for factor in self.factors if isinstance(factor, Mixture)]
        # What the engineer sets, and the same column by column, with a control for each part.
        self.set_factors = [
            factor for factor in self.factors if isinstance(factor, Control | Mixture)
        ]
        self.controls = [
            control
            for factor in self.set_factors
            for control in (factor._controls if isinstance(factor, Mixture) else [factor])
        ]
        self.noises = [factor for factor in self.factors if isinstance(factor, Noise)]
        self.internals = [control for control in self.controls if control._distribution]
        self.errors = {f"{control.name} error": control for control in self.internals}
        self.bounded = {name: each for name, each in self.errors.items() if each._is_bounded}
        self.statistical = [each for each in self.internals if not each._is_bounded]
        self.adjustments = [each for each in self.factors if isinstance(each, Adjustment)]
        declared = [each for each in self.factors if isinstance(each, Condition)]
        self.conditions = {each.name: each._scale for each in declared}
        self.conditions |= {name: Range(*x._ends) for name, x in self.bounded.items() if x._ends}
        _check_distinct([*self.names, *self.bounded])
        middles = [np.mean(each._ends or 0) for each in self.bounded.values()]
        self.middle_case = (*(each._usual for each in declared), *map(float, middles))
        self.usual_case = self.middle_case  # for a setting that is given without conditions
        self.control_names = [control.name for control in self.controls]
        self.control_groups = [factor._columns for factor in self.set_factors]
        self.control_units = {n: unit for n, unit in self.units.items() if n in self.control_names}
        self.noise_names = [name for noise in self.noises for name in noise._columns]
        self.is_control = np.isin(self.names, self.control_names)
        self.is_noise = np.isin(self.names, self.noise_names)
        self.is_condition = np.isin(self.names, [each.name for each in declared])
        self.is_adjustment = np.isin(self.names, [each.name for each in self.adjustments])
        self.is_random = self.is_noise | np.isin(self.names, [x.name for x in self.statistical])
        self.is_part = np.isin(self.names, [name for each in self.mixtures for name in each.parts])
        self.is_internal = np.isin(self.names, [control.name for control in self.internals])
        self.measured = {x._columns: x.dist for x in self.noises if isinstance(x.dist, Samples)}
        self.is_measured = np.isin(self.names, [name for each in self.measured for name in each])
        self.fewest_rows = min((len(each.rows) for each in self.measured.values()), default=np.inf)
        # A noise node has the columns of external noise, then of internal errors, then of errors of
        # measurement, then of scatter.
        measuring = [each for each in self.adjustments if each._distribution]
        self.random: list[Factor] = [*self.noises, *self.statistical, *measuring]
        self.distributions = [
            factor._distribution for factor in self.random if factor._distribution
        ]
        self.node_columns = [name for factor in self.random for name in factor._columns]
        self.source_names = ["+".join(noise._columns) for noise in self.noises]
        self.source_names += [name for name in self.errors if name not in self.bounded]
        self.source_names += [f"{each.name} measurement" for each in measuring]
        for _ in range(n_scatter):
            self.distributions.append(_standard_normal())
            self.node_columns.append("scatter")
            self.source_names.append("scatter")
        self.tolerances: dict[str, Tolerance] = {}
        for each in self.adjustments:
            self._check_what_is_seen(each)

    def _check_what_is_seen(self, knob: Adjustment) -> None:
        owner, held = knob._owner, self.read_at(knob.at, knob._owner)
        for name in held.keys() & self.bounded.keys():
            raise ValueError(
                f"{owner}: at names {name!r}, but a part has one error for life. Leave it out."
            )
        if held.keys() != (self.adjustments[0].at or {}).keys():
            raise ValueError(
                f"{owner} and {self.adjustments[0]._owner} must name the same conditions in at, "
                "with any values. Otherwise one would move whenever the other is set anew. Have "
                "the simulator itself set the knob that follows the conditions."
            )
        if knob.sees is None:
            return
        declared = [name for name in self.conditions if name not in self.bounded]
        known = [*self.noise_names, *(each.name for each in self.internals), *declared]
        for name in (each for each in knob.sees if each not in [*known, *self.errors]):
            raise ValueError(
                f"{owner}: sees names {name!r}, which is no noise, no control with an error and no "
                f"condition. Choose among {known}."
            )
        for columns in (set(each._columns) for each in self.noises):
            if columns & set(knob.sees) and columns - set(knob.sees):
                raise ValueError(
                    f"{owner}: sees names only a part of the dependent noise {sorted(columns)}. "
                    "Name all of it, or none."
                )
        for name in declared:
            if (name in knob.sees) == (name in held):
                raise ValueError(
                    f"{owner} must have the condition {name!r} in just one of sees and at. Name it "
                    "in sees if the knob is set anew for each value, or give at the value at which "
                    "it is set once."
                )

    def seen_by(self, knob: Adjustment) -> set[str]:
        """Return the factors in a knob's `sees`, which may name a control by its error."""
        return {self.errors[x].name if x in self.errors else x for x in knob.sees or ()}

    def read_at(self, at: Any, owner: str) -> dict[str, float]:
        """Return the conditions that an argument `at` holds, with labels as codes."""
        held = {}
        for name, value in (checked_at(at, owner) or {}).items():
            if name not in self.conditions:
                kind = "no condition" if name in self.names else "no factor"
                remedy = f"Choose among {list(self.conditions)}"
                remedy = remedy if self.conditions else "Declare it with Condition, or leave at out"
                raise ValueError(f"{owner}: at names {name!r}, which is {kind}. {remedy}.")
            what = f"{owner}: at[{name!r}]"
            held[name] = self.conditions[name].read(value, what, self.units.get(name))
        return held

    @property
    def can_be_crossed(self) -> bool:
        """Whether there are controls, and something that varies at a setting of them."""
        return bool(self.controls and (self.internals or not self.is_control.all()))

    @property
    def setting_scales(self) -> dict[str, Range]:
        """The scale of each column of a setting."""
        scales = {name: self.scales[name] for name in self.control_names}
        return scales | {name: each.scale for name, each in self.tolerances.items()}

    @property
    def setting_names(self) -> list[str]:
        """The name of each column of a setting."""
        return [*self.control_names, *self.tolerances]

    def read(
        self, table: Any, names: list[str] | None = None, what: str = "X", reader: str = "skrobust"
    ) -> pd.DataFrame:
        """Read a user's table of some or all of the factors as floats, with labels as codes."""
        frame = read_table(table, names or self.names, what=what, reader=reader, labels=self.labels)
        for name, column in frame.items():
            if name in self.scales and self.scales[name].is_log and (column <= 0).any():
                raise ValueError(
                    f"Column {name!r} of {what} is on a log scale, but is not positive in "
                    f"{rows(frame.index[column <= 0])}. Give values in the factor's own units, "
                    "not their logarithms, and see that a spreadsheet has not rounded them to 0."
                )
        for mixture in self.mixtures:
            if set(mixture.parts) <= set(frame):
                check_blends(mixture, frame[list(mixture.parts)], what)
        return frame

    def how_to_stack(self, columns: Container[Any], n_others: int) -> str:
        """Give the remedy for a table that has a column for each noise run; "" if it is not so.

        Such a table has these `columns`, with every control but no noise, and several others.
        """
        is_wide = all((name in columns) == (name in self.control_names) for name in self.names)
        if not (is_wide and self.noise_names and n_others > 1):
            return ""
        return (
            "If this is Taguchi's layout, with a row for each control run and a column for each "
            "noise run, stack it so that each result has a row. Let outer be a DataFrame of "
            f"{self.noise_names}, indexed by those columns' names, and use sheet.melt("
            f"{self.control_names}, list(outer.index), 'noise run', 'y')"
            ".join(outer, on='noise run')."
        )

    def balanced(self, settings: pd.DataFrame) -> pd.DataFrame:
        """Return settings whose rounded blends sum to their totals, as the model needs."""
        for mixture in self.mixtures:
            settings, parts = settings.copy(), list(mixture.parts)
            settings[parts] = balanced(mixture, settings[parts].to_numpy())
        return settings

    def columns_of(self, runs: Floats, names: list[str] | None = None) -> dict[str, np.ndarray]:
        """Return runs as arrays by name, with labels in place of their codes."""
        pairs = zip(names or self.names, runs.T, strict=True)
        return {name: self._scale_of(name).write(column) for name, column in pairs}

    def _scale_of(self, name: str) -> Range:
        if name in self.tolerances:
            return self.tolerances[name].scale
        return self.conditions[name] if name in self.bounded else self.scales[name]

    def present(self, runs: Floats, names: list[str] | None = None) -> pd.DataFrame:
        """Return runs as the table that users and their regressors see."""
        frame = pd.DataFrame(self.columns_of(runs, names))
        return frame.infer_objects() if self.labels else frame

    def present_settings(self, settings: Floats) -> pd.DataFrame:
        """Return control settings as the table that users see."""
        return self.present(settings, self.setting_names)

    def present_setting(self, setting: Floats) -> pd.Series:
        """Return one control setting by name. Labels and whole numbers keep their types."""
        columns = self.columns_of(setting[None], self.setting_names)
        is_mixed = any(scale.is_whole for scale in self.setting_scales.values())
        values = {name: column.item() for name, column in columns.items()}
        return pd.Series(values, dtype=object if is_mixed else float)

    def spell(self, name: str, *values: float, digits: int = 4) -> str:
        """Spell a value of a factor, or a range from one to another, with its unit."""
        shown = self._scale_of(name).write(np.array(values, dtype=float)).tolist()
        return with_unit(" to ".join(spell(each, digits) for each in shown), self.units.get(name))

    def spell_setting(self, setting: Floats) -> str:
        """Spell a setting on one line."""
        pairs = zip(self.setting_names, setting, strict=True)
        return ", ".join(f"{name} = {self.spell(name, x)}" for name, x in pairs)

    def conditions_of(self, cases: Floats) -> Floats:
        """Return the conditions in some cases, along the last axis; for settings, the usual."""
        if cases.shape[-1] > (width := len(self.controls) + len(self.tolerances)):
            return cases[..., width:]
        return np.broadcast_to(self.usual_case, (*cases.shape[:-1], len(self.usual_case)))

    def cases(self, settings: Floats, conditions: Floats) -> Floats:
        """Join settings and conditions, whose leading axes broadcast. Any others are replaced."""
        width = len(self.controls) + len(self.tolerances)
        shape = np.broadcast_shapes(settings.shape[:-1], conditions.shape[:-1])
        cases = np.empty((*shape, width + len(self.conditions)))
        cases[..., :width], cases[..., width:] = settings[..., :width], conditions
        return cases

    def with_conditions(self, held: Mapping[str, float], conditions: ArrayLike) -> Floats:
        """Return conditions, along the last axis, with some replaced."""
        values = np.array([held.get(name, np.nan) for name in self.conditions])
        return np.where(np.isnan(values), conditions, values)

    def present_conditions(self, cases: Floats) -> pd.DataFrame:
        """Return the conditions in some cases, as the table that users see."""
        columns = zip(self.conditions.items(), self.conditions_of(cases).T, strict=True)
        return pd.DataFrame({name: scale.write(x) for (name, scale), x in columns}).infer_objects()

    def spell_conditions(self, conditions: Iterable[float], but: Container[str] = ()) -> str:
        """Spell some conditions on one line. Errors at their ends are listed together."""
        texts, ends = [], {"min": list[str](), "max": list[str]()}
        for (name, scale), value in zip(self.conditions.items(), conditions, strict=True):
            if name in but:
                continue
            if name in self.bounded and value in (scale.low, scale.high):
                ends["min" if value == scale.low else "max"].append(self.bounded[name].name)
            else:
                texts.append(f"{name} = {self.spell(name, value)}")
        texts += [f"{end} ({listed(names)})" for end, names in ends.items() if names]
        return ", ".join(texts)


@cache
def _standard_normal() -> Distribution:
    return Univariate(stats.norm(), "Scatter")


def _check_factors(factors: Any) -> list[AnyFactor]:
    # A generator would be used up by the first fit, and a set has no order.
    is_ordered = isinstance(factors, list | tuple | np.ndarray)
    if not is_ordered:
        raise TypeError(f"factors must be a list of Control and Noise objects, got {factors!r}.")
    if len(factors) == 0:
        raise ValueError("factors is empty. Declare at least one Control or Noise.")
    for position, factor in enumerate(factors):
        if not isinstance(factor, Factor):
            raise TypeError(
                f"factors[{position}] is {factor!r}. Declare it as Control(name, low, high), "
                "Noise(name, dist), Condition(name, low, high) or Mixture(parts)."
            )
    _check_distinct(name for factor in factors for name in factor._columns)
    return list(factors)


def _check_distinct(names: Iterable[str]) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise ValueError(f"The factor name {name!r} is used twice. Rename one of the two.")
        seen.add(name)
