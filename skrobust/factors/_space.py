"""A checked list of factors."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._display import spell, with_unit
from .._limits import check_width
from .._tables import read_table, rows
from .._typing import Floats
from ._base import Factor
from ._blends import balanced, check_blends
from ._control import Control
from ._distribution import Distribution, Rule
from ._measures import Measure
from ._mixture import Mixture
from ._nodes import noise_nodes
from ._noise import Noise
from ._normal_space import NormalSpace
from ._scales import Range
from ._univariate import Univariate
from ._warp import Warp


class Tolerance(NamedTuple):
    """A multiplier on the spread of the noise, or of the error, in some columns of the runs."""

    columns: tuple[str, ...]
    scale: Range  # of the multiplier


class FactorSpace:
    """The factors of a study in the order declared, and which columns are whose.

    Scatter is noise that is no input of the simulator. Each of its `n_scatter` axes is a standard
    normal score, which has a column in the noise nodes, but none in the runs.

    A setting has a value for each control, and then a multiplier for each of the `tolerances`.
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
        self.set_factors = [factor for factor in self.factors if not isinstance(factor, Noise)]
        self.controls = [
            control
            for factor in self.set_factors
            for control in (factor._controls if isinstance(factor, Mixture) else [factor])
        ]
        self.noises = [factor for factor in self.factors if isinstance(factor, Noise)]
        self.internals = [control for control in self.controls if control._distribution]
        self.control_names = [control.name for control in self.controls]
        self.control_groups = [factor._columns for factor in self.set_factors]
        self.control_units = {n: unit for n, unit in self.units.items() if n in self.control_names}
        self.noise_names = [name for noise in self.noises for name in noise._columns]
        self.is_control = np.isin(self.names, self.control_names)
        self.is_part = np.isin(self.names, [name for each in self.mixtures for name in each.parts])
        self.is_internal = np.isin(self.names, [control.name for control in self.internals])
        # A noise node has the columns of external noise, then of internal errors, then of scatter.
        self.random = [*self.noises, *self.internals]
        self.distributions = [
            factor._distribution for factor in self.random if factor._distribution
        ]
        self.node_columns = [name for factor in self.random for name in factor._columns]
        self.source_names = ["+".join(noise._columns) for noise in self.noises]
        self.source_names += [f"{control.name} error" for control in self.internals]
        for _ in range(n_scatter):
            self.distributions.append(_standard_normal())
            self.node_columns.append("scatter")
            self.source_names.append("scatter")
        self.tolerances: dict[str, Tolerance] = {}
        self._with_scatter: dict[int, FactorSpace] = {n_scatter: self}
        self._rules: dict[tuple[int, bool], Rule] = {}
        self._normal_spaces: dict[int, NormalSpace] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        # All the rest follows from these.
        return type(self), (self.factors, self.n_scatter), {"tolerances": self.tolerances}

    def with_scatter(self, n_axes: int) -> "FactorSpace":
        """Return the same factors with so many axes of scatter. It is kept, for its nodes."""
        if n_axes not in self._with_scatter:
            self._with_scatter[n_axes] = FactorSpace(self.factors, n_axes)
        return self._with_scatter[n_axes].with_tolerances(self.tolerances)

    def with_tolerances(self, tolerances: dict[str, Tolerance]) -> "FactorSpace":
        """Return the same factors with these tolerances in their settings. It shares the nodes."""
        if tolerances == self.tolerances:
            return self
        other = object.__new__(FactorSpace)  # copy would build it anew, as a pickle does
        vars(other).update(vars(self), tolerances=tolerances)
        return other

    @property
    def setting_scales(self) -> dict[str, Range]:
        """The scale of each column of a setting."""
        scales = {name: self.scales[name] for name in self.control_names}
        return scales | {name: each.scale for name, each in self.tolerances.items()}

    @property
    def setting_names(self) -> list[str]:
        """The name of each column of a setting."""
        return [*self.control_names, *self.tolerances]

    def nominal(self, controls: Floats) -> Floats:
        """Return the settings with these values of the controls, and the noise as declared."""
        return np.hstack([controls, np.ones((len(controls), len(self.tolerances)))])

    def nodes(self, budget: int, smooth: bool) -> Rule:
        """Return nodes and weights over the noise. They are kept, as a search asks at each step."""
        if (budget, smooth) not in self._rules:
            self._rules[budget, smooth] = noise_nodes(self.distributions, budget, smooth=smooth)
        return self._rules[budget, smooth]

    def normal_space(self, most_strata: int) -> NormalSpace:
        """Return the noise as strata and normal scores. It is kept, as the nodes are."""
        if most_strata not in self._normal_spaces:
            self._normal_spaces[most_strata] = NormalSpace(self.distributions, most_strata)
        return self._normal_spaces[most_strata]

    @property
    def heavy_tailed(self) -> list[str]:
        """The columns whose noise has no variance that the nodes can reach."""
        pairs = zip(self.random, self.distributions, strict=False)  # scatter has no factor
        return [
            name
            for factor, distribution in pairs
            if distribution.is_heavy_tailed
            for name in factor._columns
        ]

    @property
    def n_values(self) -> list[float]:
        """How many values each column can take; infinity for a continuous one."""
        return [
            factor._distribution.n_atoms if isinstance(factor, Noise) else scale.n_levels or np.inf
            for factor in self.factors
            for scale in factor._scales
        ]

    def blocks(self) -> Iterator[tuple[Factor, slice]]:
        """Yield each factor with its columns."""
        start = 0
        for factor in self.factors:
            yield factor, slice(start, start := start + len(factor._columns))

    def coded_blocks(self) -> Iterator[tuple[Factor, slice]]:
        """Yield each factor with its columns in coded units."""
        for factor, block in self.blocks():
            yield factor, slice(*np.searchsorted(self.coded_owners, [block.start, block.stop]))

    def noise_blocks(self) -> Iterator[tuple[Distribution, list[str]]]:
        """Yield the distribution of each external noise factor, with the names of its columns."""
        for noise in self.noises:
            yield noise._distribution, list(noise._columns)

    def measures(self, power: float) -> list[tuple[Measure, slice]]:
        """Return the measure that design criteria use for each factor, with its coded columns.

        The density of noise and of internal errors is raised to `power`, and normalised.
        """
        return [(factor._measure(power), block) for factor, block in self.coded_blocks()]

    def density(self, runs: Floats) -> Floats:
        """Return the joint density, in coded units, of runs that are given in the user's units."""
        densities = [factor._density(runs[:, block]) for factor, block in self.blocks()]
        return np.prod(densities, axis=0)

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

    def balanced(self, settings: pd.DataFrame) -> pd.DataFrame:
        """Return settings whose rounded blends sum to their totals, as the model needs."""
        for mixture in self.mixtures:
            settings, parts = settings.copy(), list(mixture.parts)
            settings[parts] = balanced(mixture, settings[parts].to_numpy())
        return settings

    def convert(self, table: Floats, method: Callable[[Factor, Floats], Floats]) -> Floats:
        """Apply ``method(factor, its columns)`` across a table."""
        return np.hstack([method(factor, table[:, block]) for factor, block in self.blocks()])

    @property
    def support(self) -> Floats:
        """Two rows: the least and the greatest value of each column."""
        return np.hstack([factor._support() for factor in self.factors])

    @property
    def core(self) -> Floats:
        """Two rows: the range of each column that the runs of a study ought to span."""
        return np.hstack([factor._core() for factor in self.factors])

    def from_unit(self, unit: Floats, warp: Warp) -> Floats:
        """Map a design from the unit cube to the user's units."""
        return self.convert(unit, lambda factor, levels: factor._from_unit(levels, warp))

    def to_unit(self, runs: Floats, warp: Warp) -> Floats:
        """Invert `from_unit`."""
        return self.convert(runs, lambda factor, values: factor._to_unit(values, warp))

    def from_unit_by_factor(self, unit: Floats, warps: Sequence[Warp]) -> Floats:
        """Map a design from the unit cube to the user's units, with a warp for each factor."""
        pairs = zip(self.blocks(), warps, strict=True)
        return np.hstack([each._from_unit(unit[:, block], warp) for (each, block), warp in pairs])

    def to_unit_by_factor(self, runs: Floats, warps: Sequence[Warp]) -> Floats:
        """Invert `from_unit_by_factor`."""
        pairs = zip(self.blocks(), warps, strict=True)
        return np.hstack([each._to_unit(runs[:, block], warp) for (each, block), warp in pairs])

    def straighten(self, runs: Floats) -> Floats:
        """Take logarithms of the columns that are on a log scale."""
        pairs = zip(self.scales.values(), runs.T, strict=True)
        return np.column_stack([scale.straighten(column) for scale, column in pairs])

    def code(self, runs: Floats) -> Floats:
        """Map runs from the user's units to coded units."""
        return self.convert(runs, lambda factor, values: factor._code(values))

    def decode(self, coded: Floats) -> Floats:
        """Invert `code`, onto runs that can be made."""
        return np.hstack([factor._decode(coded[:, block]) for factor, block in self.coded_blocks()])

    def settings_from_unit(self, unit: Floats) -> Floats:
        """Map points of the controls' unit cube to settings, with the noise as declared."""
        ends = np.cumsum([len(factor._columns) for factor in self.set_factors])
        pairs = zip(self.set_factors, np.hsplit(unit, ends[:-1]), strict=True)
        return self.nominal(np.hstack([factor._from_unit(levels) for factor, levels in pairs]))

    def settings_to_unit(self, settings: Floats) -> Floats:
        """Invert `settings_from_unit`."""
        pairs = zip(self.controls, settings.T, strict=True)
        return np.column_stack([control._to_unit(column) for control, column in pairs])

    def realise(self, settings: Floats, nodes: Floats) -> Floats:
        """Return the simulator's inputs. The leading axes of the two arrays are broadcast."""
        shape = np.broadcast_shapes(settings.shape[:-1], nodes.shape[:-1])
        runs = np.empty((*shape, len(self.names)))
        n_external = np.sum(~self.is_control)
        if self.tolerances:
            settings, nodes = settings[..., : len(self.controls)], self.scaled(nodes, settings)
        runs[..., self.is_control] = settings
        runs[..., ~self.is_control] = nodes[..., :n_external]
        for position, column in enumerate(np.flatnonzero(self.is_internal)):
            errors = nodes[..., n_external + position]
            runs[..., column] = self.internals[position]._realise(runs[..., column], errors)
        return runs

    def scaled(self, nodes: Floats, settings: Floats) -> Floats:
        """Return the nodes with the settings' tolerances applied."""
        multipliers, medians = (
            np.ones((*settings.shape[:-1], nodes.shape[-1])),
            np.zeros(nodes.shape[-1]),
        )
        medians[: len(self.node_columns)] = np.hstack([each.median for each in self.distributions])
        for position, tolerance in enumerate(self.tolerances.values(), len(self.controls)):
            columns = list(map(self.node_columns.index, tolerance.columns))
            multipliers[..., columns] = settings[..., position, None]
        return nodes + (multipliers - 1) * (nodes - medians)

    def parts(self, control: Control, settings: Floats, scores: Floats) -> Floats:
        """Return the values nearest to its parts that a control with an error can be set to.

        The errors are given as standard normal scores.
        """
        assert control._distribution
        realised = control._realise(settings, control._distribution.from_scores(scores))
        return control._decode(control._code(realised))

    def cross(self, settings: Floats, nodes: Floats) -> Floats:
        """Return the simulator's inputs for each setting in turn, at every noise node."""
        return self.realise(settings[:, None], nodes).reshape(-1, len(self.names))

    def columns_of(self, runs: Floats, names: list[str] | None = None) -> dict[str, np.ndarray]:
        """Return runs as arrays by name, with labels in place of their codes."""
        pairs = zip(names or self.names, runs.T, strict=True)
        return {name: self._scale_of(name).write(column) for name, column in pairs}

    def _scale_of(self, name: str) -> Range:
        return self.tolerances[name].scale if name in self.tolerances else self.scales[name]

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

    def spell_setting(self, setting: Floats, digits: int = 4) -> str:
        """Spell a setting on one line."""
        pairs = zip(self.setting_names, setting, strict=True)
        return ", ".join(f"{name} = {self.spell(name, x, digits=digits)}" for name, x in pairs)


@cache
def _standard_normal() -> Distribution:
    return Univariate(stats.norm(), "Scatter")


def _check_factors(factors: Any) -> list[Control | Mixture | Noise]:
    # A generator would be used up by the first fit, and a set has no order.
    is_ordered = isinstance(factors, list | tuple | np.ndarray)
    if not is_ordered:
        raise TypeError(f"factors must be a list of Control and Noise objects, got {factors!r}.")
    if len(factors) == 0:
        raise ValueError("factors is empty. Declare at least one Control or Noise.")
    for position, factor in enumerate(factors):
        if not isinstance(factor, Factor):
            raise TypeError(
                f"factors[{position}] is {factor!r}. Declare it as Control(name, low, high) "
                "or Noise(name, dist)."
            )
    _check_distinct(name for factor in factors for name in factor._columns)
    return list(factors)


def _check_distinct(names: Iterable[str]) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise ValueError(f"The factor name {name!r} is used twice. Rename one of the two.")
        seen.add(name)
