"""Which runs a campaign asks for next: from its starting design, space-filling, or chosen."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._limits import MOST_SUGGESTED, check_design_size
from .._model._model import modelled
from .._runs import Runs, Status
from .._typing import Floats
from ..designs import MaxProLHD
from ..designs._coverage import with_errors_reached, with_rare_cases
from ..designs._filling import with_repeats_replaced
from ..designs._robust import starting_design
from ..factors import Adjustment, AnyFactor, Control, Mixture
from ..factors._region import Predicate, Region, free_parts, read_fixed
from ..factors._space import FactorSpace
from ._plan import Plan
from ._state import State
from ._steps import Stepper

_ERROR_SCORES = np.array([-3.0, 3.0])  # the runs span all but 0.3% of a fixed control's parts


class SpaceFilling:
    """Designs in the factors that still vary. The others get their fixed values."""

    def __init__(self, region: Region, feasible: Predicate | None, seed: int) -> None:
        self._space, self._feasible, self._seed = region.space, feasible, seed
        factors = [_as_run(factor, region) for factor in region.space.factors]
        if not any(factors):
            raise ValueError(
                "fixed holds every factor, so there is nothing to run. Free a control."
            )
        self.varied = FactorSpace([factor for factor in factors if factor])
        self._region = region
        self._columns = np.isin(self._space.names, self.varied.names)
        self._predicate = self._allows if feasible and region.fixed else feasible

    def start(self, n_runs: int) -> Floats:
        """Return a starting design of at most `n_runs` runs, with no repeats if it can."""
        design = starting_design(self.varied, n_runs, self._predicate, self._seed)
        region, rng = Region(self.varied, self._predicate), np.random.default_rng(self._seed)
        runs = with_rare_cases(self.varied.read(design).to_numpy(), 0, self.varied)
        runs = with_errors_reached(runs, 0, region)
        return self._completed(with_repeats_replaced(runs, 0, region, rng))

    def augment(self, runs: Floats, count: int) -> Floats:
        """Return `count` runs that fill the gaps among these."""
        design = MaxProLHD(self.varied.factors, feasible=self._predicate, random_state=self._seed)
        known = runs[:, self._columns]
        if len(known):
            table = design.augment(self.varied.present(known), count)
        else:
            table = design.set_params(n_runs=count + 1).generate()[
                :count
            ]  # a design has two or more
        more = self.varied.read(table).to_numpy()
        both = with_rare_cases(np.vstack([known, more]), len(known), self.varied)
        return self._completed(both[len(known) :])

    def with_repeats_replaced(self, known: Floats, runs: Floats) -> Floats:
        """Put unused runs in the place of those that repeat one another, or the `known` ones."""
        both, is_repeat = np.vstack([known, runs]), are_repeats(runs, known)
        if not is_repeat.any():
            return runs
        region, rng = Region(self.varied, self._predicate), np.random.default_rng(self._seed)
        others = with_repeats_replaced(both[:, self._columns], len(known), region, rng)
        return np.where(is_repeat[:, None], self._completed(others[len(known) :]), runs)

    def _completed(self, varied: Floats) -> Floats:
        """Add the fixed values. They also stand in where a run about them is not allowed."""
        space, fixed = self._space, self._region.fixed
        held = np.empty((len(varied), len(space.names)))
        held[:, self._columns] = varied
        held[:, [space.names.index(name) for name in fixed]] = list(fixed.values())
        runs = held.copy()
        runs[:, self._columns] = varied
        return np.where(
            self._region.allows_settings(runs[:, space.is_control])[:, None], runs, held
        )

    def _allows(self, settings: pd.DataFrame) -> np.ndarray:
        assert self._feasible
        fixed = self._region.fixed
        held = self._space.present(np.tile(list(fixed.values()), (len(settings), 1)), list(fixed))
        return self._feasible(settings.assign(**held)[self._space.control_names])


def are_repeats(runs: Floats, known: Floats) -> np.ndarray:
    """Tell which runs have the inputs of an earlier one, or of one of the `known`."""
    return pd.DataFrame(np.vstack([known, runs])).duplicated().to_numpy()[len(known) :]


def _as_run(factor: AnyFactor, region: Region) -> AnyFactor | None:
    """Return the factor as the runs vary it, or None if they do not.

    The effect of a fixed control's error can only be learnt from runs about its value. So a range
    is narrowed to where its parts fall, and levels, between which no run can be made, are kept.
    """
    space = region.space
    if isinstance(factor, Mixture):
        return free_parts(factor, region.fixed)
    if isinstance(factor, Adjustment):  # whose `sees` may name a control that no longer varies
        return replace(factor, sees=None)
    if not isinstance(factor, Control) or factor.name not in region.fixed:
        return factor
    if factor not in space.internals:
        return None
    if factor.levels:
        return factor
    reached = space.parts(factor, np.full(2, region.fixed[factor.name]), _ERROR_SCORES)
    if factor.step:  # the parts may all be nearest to the setting itself, so its neighbours are run
        beside = region.fixed[factor.name] + np.array([-factor.step, factor.step])
        reached = np.append(reached, factor._runnable(beside))
    low, high = reached.min(), reached.max()
    return Control(factor.name, low, high, factor.log, step=factor.step) if low < high else None


class Asker:
    """Adds pending runs to a campaign's state."""

    def __init__(self, plan: Plan, stepper: Stepper) -> None:
        self._plan, self._stepper = plan, stepper
        self._filling = SpaceFilling(plan.region, plan.feasible, plan.seed)

    def with_design(self, state: State) -> State:
        """Bring the starting design up to date, with no run of it asked for.

        The user's own runs take the place of some of its runs. Space-filling runs take the place of
        cancelled ones, which may be impossible to do.
        """
        table, design, n_initial = state.runs, state.design, state.n_initial
        if n_initial is None and not len(table):
            design = self._filling.start(self._plan.n_initial)
            n_initial = len(design)
        n_initial = self._plan.n_initial if n_initial is None else n_initial
        count = max(min(n_initial, self._plan.n_runs) - table.n_spent, 0)
        known = set(map(tuple, table.inputs.to_numpy()))
        design = design[[tuple(run) not in known for run in design]][:count]
        if count and not len(design):
            design = self._filled(table, count)
        return state._replace(design=design, n_initial=n_initial)

    def asking(self, state: State, count: int, fixed: Mapping[str, Any] | None) -> State:
        """Return the state with `count` more runs pending, or as many as the budget has left."""
        count = max(min(count, self._plan.n_runs - state.runs.n_spent), 0)
        if fixed is not None:
            return self._holding(state, count, fixed)
        from_design, rest = state.design[:count], state.design[count:]
        table, count = state.runs.with_pending(from_design), count - len(from_design)
        state = state._replace(runs=table, design=rest)
        if not count:
            return state
        if not self._stepper.can_model(table) or self._is_label_due(state):
            return state._replace(runs=table.with_pending(self._filled(table, count)))
        state, runs = self._stepping(state, count)
        return state._replace(runs=table.with_pending(runs))

    def _stepping(self, state: State, count: int) -> tuple[State, Floats]:
        """Return the state after a step, and the runs that the step chooses."""
        check_design_size(count, "n", MOST_SUGGESTED)
        runs, warm_start, step = self._stepper.step(
            state.runs, state.warm_start, count, state.steps
        )
        earlier = (each for each in state.steps if each.n_runs < step.n_runs)
        if not any(each.counts_scatter for each in modelled(warm_start.models).values()):
            runs = self._new(state.runs, runs)
        return state._replace(warm_start=warm_start, steps=(*earlier, step)), runs

    def _holding(self, state: State, count: int, fixed: Mapping[str, Any]) -> State:
        """Choose as a campaign that always held these controls would. Its steps are not ours."""
        plan, table = self._plan, state.runs
        values = read_fixed(fixed, plan.space)
        for name, value in values.items():
            if plan.region.fixed.get(name, value) != value:
                raise ValueError(
                    f"The campaign holds {name!r} at another value. Leave it out of fixed."
                )
        held_plan = replace(plan, fixed={**(plan.fixed or {}), **fixed}, tol=None)
        held = Asker(held_plan, Stepper(held_plan))
        if not count:
            return state
        if len(state.design) or not self._stepper.can_model(table):
            runs = held._filled(table, count)
        else:
            _, runs = held._stepping(state, count)
            state, _ = self._stepping(state, 0)
        for name, value in values.items():  # even one that has an error
            runs[:, plan.space.names.index(name)] = value
        return state._replace(runs=table.with_pending(runs))

    def _filled(self, table: Runs, count: int) -> Floats:
        return self._new(table, self._filling.augment(table.inputs.to_numpy(), count))

    def _is_label_due(self, state: State) -> bool:
        """Tell whether the checks before a stop must yet try a label, as space-filling runs do."""
        if not self._plan.tol:
            return False
        checks, asked = self._stepper.checks, state.runs.inputs
        return bool(checks.under_way(state.steps) and checks.control_with_unrun_label(asked))

    def _new(self, table: Runs, runs: Floats) -> Floats:
        """Replace repeats, which only levels can cause. Drop them if they could teach nothing."""
        if self._plan.include_scatter or not (self._plan.is_by_hand and len(runs)):
            return runs
        spent = table.inputs.to_numpy()[table.status != Status.CANCELLED]
        for known in (table.inputs.to_numpy(), spent):  # a cancelled run is better than a repeat
            runs = self._filling.with_repeats_replaced(known, runs)
        return runs[~are_repeats(runs, spent)] if self._plan.scatter == "auto" else runs
