"""The space that the factors span."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from .._limits import MOST_OVERSHOOT
from .._typing import Floats, Integers
from ._adjustment import Adjustment
from ._base import Factor
from ._columns import FactorColumns, Tolerance
from ._control import Control
from ._distribution import Distribution, Rule, Warp
from ._measures import Measure
from ._nodes import NormalSpace, noise_nodes
from ._noise import Noise
from ._scales import Range

LEAST_LIKELY = 0.2  # a rarer combination is one of many, which a design need not all have
# A last column of the settings, beside any tolerances: the number of a population.
_POPULATION = "population number"
_MOST_LEVELS = 64  # with more, no one value of a factor is likely


class KnobSetter(Protocol):
    """Sets the adjustments of each part, which takes a model of the responses."""

    knobs: Sequence[Adjustment]
    n_predictions: int  # that it takes for each part, about

    def set_knobs(self, space: "FactorSpace", runs: Floats, cases: Floats, nodes: Floats) -> None:
        """Fill in the knobs' columns of the runs that these cases and noise nodes give."""

    def errors(self, process: Any) -> Any:
        """Return the errors of a process in such runs."""


class FactorSpace(FactorColumns):
    """The factors of a study: the maps between their units, and the rules over their noise."""

    def __init__(self, factors: Any, n_scatter: int = 0) -> None:
        super().__init__(factors, n_scatter)
        self._with_scatter: dict[int, FactorSpace] = {n_scatter: self}
        self._rules: dict[tuple[int, bool], Rule] = {}
        self._normal_spaces: dict[int, NormalSpace] = {}
        self.trim: KnobSetter | None = None  # without which each knob stays in the middle

    @property
    def has_stepped_knobs(self) -> bool:
        """Whether a part's response jumps, as the noise takes a knob from one level to the next."""
        return bool(self.trim and any(each._scale.n_levels for each in self.trim.knobs))

    @property
    def view(self) -> dict[str, Any]:
        """All in which two spaces of the same factors may differ."""
        return {"tolerances": self.tolerances, "usual_case": self.usual_case, "trim": self.trim}

    def viewed(self, **changes: Any) -> "FactorSpace":
        """Return the same factors with another `view`, or a part of one. It shares the nodes."""
        if all(value == getattr(self, name) for name, value in changes.items()):
            return self
        other = object.__new__(FactorSpace)  # copy would build it anew, as a pickle does
        vars(other).update(vars(self), **changes)
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        # All the rest follows from these.
        return type(self), (self.factors, self.n_scatter), self.view

    def with_scatter(self, n_axes: int) -> "FactorSpace":
        """Return the same factors with so many axes of scatter. It is kept, for its nodes."""
        if n_axes not in self._with_scatter:
            self._with_scatter[n_axes] = FactorSpace(self.factors, n_axes)
        return self._with_scatter[n_axes].viewed(**self.view)

    def with_tolerances(self, tolerances: dict[str, Tolerance]) -> "FactorSpace":
        """Return the same factors with these tolerances in their settings. It shares the nodes."""
        return self.viewed(tolerances=tolerances)

    def by_population(self) -> "FactorSpace":
        """Return the same factors, with the number of a population at the end of each setting."""
        return self.with_tolerances(
            self.tolerances | {_POPULATION: Tolerance((), Range(0, np.inf))}
        )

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

    def likeliest_case(self) -> tuple[list[int], list[float], float]:
        """Return the columns of discrete noise, their modes, and the probability of all those."""
        columns, modes, probability = [], [], 1.0
        for distribution, names in self.noise_blocks():
            if distribution.width == 1 and distribution.n_atoms <= _MOST_LEVELS:
                values, masses = distribution.fine_rule
                columns.append(self.names.index(names[0]))
                modes.append(values[masses.argmax(), 0])
                probability *= masses.max()
        return columns, modes, probability

    def measures(self, power: float) -> list[tuple[Measure, slice]]:
        """Return the measure that design criteria use for each factor, with its coded columns.

        The density of noise and of internal errors is raised to `power`, and normalised.
        """
        return [(factor._measure(power), block) for factor, block in self.coded_blocks()]

    def density(self, runs: Floats) -> Floats:
        """Return the joint density, in coded units, of runs that are given in the user's units."""
        densities = [factor._density(runs[:, block]) for factor, block in self.blocks()]
        return np.prod(densities, axis=0)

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

    def is_astray(self, runs: Floats) -> np.ndarray:
        """Tell which cells hold a control so far outside its range that it must be a slip."""
        (lows, highs), values = self.straighten(self.core), self.straighten(runs)
        overshoots = np.maximum(values - highs, lows - values)
        return (overshoots > MOST_OVERSHOOT * (highs - lows)) & self.is_control

    def code(self, runs: Floats) -> Floats:
        """Map runs from the user's units to coded units."""
        return self.convert(runs, lambda factor, values: factor._code(values))

    def coded_controls(self, settings: Floats) -> Floats:
        """Map the controls of some settings to coded units."""
        runs = np.tile(self.core[0], (len(settings), 1))  # any noise will do
        runs[:, self.is_control] = settings[:, : len(self.controls)]
        return self.code(runs)[:, self.is_control[self.coded_owners]]

    @property
    def control_owners(self) -> np.ndarray:
        """For each column of `coded_controls`, its control's position. A label has several."""
        owners = self.coded_owners[self.is_control[self.coded_owners]]
        return (np.cumsum(self.is_control) - 1)[owners]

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
        """Return the simulator's inputs for settings or cases. Leading axes are broadcast."""
        runs = self.before_adjustment(settings, nodes)
        if self.trim:
            self.trim.set_knobs(self, runs, settings, nodes)
        return runs

    def before_adjustment(self, settings: Floats, nodes: Floats) -> Floats:
        """Do as `realise`, but leave each knob in the middle."""
        shape = np.broadcast_shapes(settings.shape[:-1], nodes.shape[:-1])
        runs, n_external = np.empty((*shape, len(self.names))), len(self.noise_names)
        if self.tolerances:
            nodes = self.scaled(nodes, settings)
        runs[..., self.is_control] = self._as_made(settings)
        runs[..., self.is_noise] = nodes[..., :n_external]
        for position, control in enumerate(self.statistical, n_external):
            column = self.names.index(control.name)
            runs[..., column] = control._realise(runs[..., column], nodes[..., position])
        if n_declared := len(self.conditions) - len(self.bounded):
            runs[..., self.is_condition] = self.conditions_of(settings)[..., :n_declared]
        for knob in self.adjustments:
            runs[..., self.names.index(knob.name)] = knob._usual
        return runs

    def where_set(self, knob: Adjustment, runs: Floats) -> Floats:
        """Return runs of the same parts, at the conditions at which a knob is set."""
        runs = runs.copy()
        for name, value in self.read_at(knob.at, knob._owner).items():
            runs[..., self.names.index(name)] = value
        return runs

    def _as_made(self, cases: Floats) -> Floats:
        """Return the controls, with the errors of their min/max tolerances."""
        values = cases[..., : len(self.controls)]
        if not self.bounded:
            return values
        values, errors = values.copy(), self._errors_of(cases)
        for position, control in enumerate(self.bounded.values()):
            column = self.control_names.index(control.name)
            values[..., column] = control._realise(values[..., column], errors[..., position])
        return values

    def _errors_of(self, cases: Floats) -> Floats:
        """Return the error of each min/max tolerance, with any multiplier on it applied."""
        errors = self.conditions_of(cases)[..., len(self.conditions) - len(self.bounded) :].copy()
        for position, tolerance in enumerate(self.tolerances.values(), len(self.controls)):
            for column, control in enumerate(self.bounded.values()):
                if control.name in tolerance.columns:
                    away = errors[..., column] - np.mean(control._ends or 0)
                    errors[..., column] += (cases[..., position] - 1) * away
        return errors

    def scaled(self, nodes: Floats, settings: Floats) -> Floats:
        """Return the nodes with the settings' population and tolerances applied."""
        if _POPULATION in self.tolerances:
            numbers = settings[..., self.setting_names.index(_POPULATION)]
            nodes = self._redrawn(nodes, numbers.astype(int))
        multipliers = np.ones((*settings.shape[:-1], nodes.shape[-1]))
        medians = np.zeros(nodes.shape[-1])  # the nodes may have further columns, of scatter
        medians[: len(self.node_columns)] = [x for each in self.distributions for x in each.median]
        for position, tolerance in enumerate(self.tolerances.values(), len(self.controls)):
            columns = [i for i, name in enumerate(self.node_columns) if name in tolerance.columns]
            multipliers[..., columns] = settings[..., position, None]
        return nodes + (multipliers - 1) * (nodes - medians)

    def _redrawn(self, nodes: Floats, numbers: Integers) -> Floats:
        shape = np.broadcast_shapes(nodes.shape[:-1], numbers.shape)
        redrawn = np.broadcast_to(nodes, (*shape, nodes.shape[-1])).copy()
        for position, (names, samples) in enumerate(self.measured.items()):
            columns = list(map(self.node_columns.index, names))
            # Each table takes its draws from another start, as their errors are independent.
            own = np.where(numbers > 0, numbers + position, 0)
            redrawn[..., columns] = samples.populations.redrawn(nodes[..., columns], own)
        return redrawn

    def parts(self, control: Control, settings: Floats, scores: Floats) -> Floats:
        """Return the values nearest to its parts at which a control with an error may be run.

        The errors are given as standard normal scores.
        """
        assert control._distribution
        realised = control._realise(settings, control._distribution.from_scores(scores))
        return control._runnable(realised)

    def runnable(self, runs: Floats) -> Floats:
        """Return the runs with measured noise and internal noise at values that may be run."""
        runs = runs.copy()
        for control, column in zip(self.internals, np.flatnonzero(self.is_internal), strict=True):
            runs[:, column] = control._runnable(runs[:, column])
        for names, samples in self.measured.items():
            columns = list(map(self.names.index, names))
            runs[:, columns] = samples.runnable(runs[:, columns])
        return runs

    def ends_passed(self, runs: Floats) -> np.ndarray:
        """Tell which cells lie below, and which above, all that was declared of their factor.

        Only an error takes runs there, or the tail of measured noise. The first axis is the side.
        """
        (lows, highs), has_tail = self.support, self.is_internal | self.is_measured
        return np.array([runs < lows, runs > highs]) & has_tail

    def is_outside(self, runs: Floats) -> np.ndarray:
        """Tell which runs have any of the `ends_passed`."""
        return np.asarray(self.ends_passed(runs).any(axis=(0, 2)))

    def cross(self, settings: Floats, nodes: Floats) -> Floats:
        """Return the simulator's inputs for each setting in turn, at every noise node."""
        return self.realise(settings[:, None], nodes).reshape(-1, len(self.names))
