"""Setting each part's adjustments, by the predictions of the responses that they aim.

With f that response, the knob of a part with the noise z at the setting x goes to

    u*(x, z) = argmin_u |f(x, z, c0, u) + e - target|,

where c0 is the condition at which it is set, and e the error of measurement. A knob that sees only
some of the noise has the mean of f over the rest in place of f.
"""

import math
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from sklearn.utils import gen_batches

from .._typing import Floats, Integers
from ..factors import Adjustment
from ..factors._distribution import Rule
from ..factors._measures import midpoints
from ..factors._nodes import noise_nodes
from ..factors._rules import product_rule
from ..factors._scales import Range
from ..factors._space import FactorSpace
from ._model import Model, Models, pick_response, space_of
from ._posterior import ProcessErrors, flat
from ._process import Process
from ._trimmed_errors import TrimmedErrors

_GRID = np.linspace(0, 1, 5)  # of a knob's range, on which a crossing of the target is bracketed
_MOST_TRIED = 8  # levels that are each tried; among more, that nearest to the crossing is taken
# Of the range. The secant method's next error is about a hundredth of a step so short.
_LAST_STEP, _MOST_STEPS = 1e-4, 8
_MOST_ROUNDS = 6  # of extrapolating several knobs; one is exact for two whose effects are linear
_UNSETTLED = 0.02  # of a range, beyond the steps between which knobs may swing for ever
# Nodes for a mean over the noise that a knob does not see: on each axis, which is exact to degree
# 5, or else in all.
_N_UNSEEN_PER_AXIS, _MOST_UNSEEN = 3, 64
_RUNS_PER_BATCH = 2**14  # which bounds the memory
_N_KEPT = 4  # answers, as each response asks for the same parts in turn

Misses = Callable[[Integers | slice, Floats], Floats]  # from parts, and knob values for each


class _Views(NamedTuple):
    """What is known of some distinct parts: runs that may be theirs, with probabilities."""

    runs: Floats  # parts by possibilities by factors
    weights: Floats
    aims: Floats  # the target, less each part's error of measurement
    places: Integers  # of each part that was asked about, among the distinct ones


class Trim:
    """Sets some `knobs`. Each aims its response in `aimed`, whose column is in `columns`."""

    def __init__(self, knobs: Sequence[Adjustment], models: Models) -> None:
        self.knobs = knobs
        self.columns = [pick_response(each.response, models, each._owner) for each in knobs]
        self.aimed: dict[Hashable, Model] = {name: models[name] for name in self.columns}
        self.n_predictions = 2 * len(_GRID) * len(knobs) ** 2
        self._rules: dict[Hashable, Rule] = {}
        self._kept: dict[Hashable, Floats] = {}

    def unadjusted(self) -> "Trim":
        """Return knobs that each have one value for all parts: that which centres the mean."""
        blind = []
        for knob in self.knobs:
            own = replace(knob, sees=(), measurement_error=None)
            ends: dict = {"low": knob._scale.low, "high": knob._scale.high}
            blind.append(
                own if knob._scale.labels else replace(own, step=None, levels=None, **ends)
            )
        return Trim(blind, self.aimed)

    def set_knobs(self, space: FactorSpace, runs: Floats, cases: Floats, nodes: Floats) -> None:
        """Fill in the knobs' columns of the runs that these cases and noise nodes give."""
        view = *space.setting_names, *space.node_columns, *space.usual_case
        key = view, cases.shape, nodes.shape, cases.tobytes(), nodes.tobytes()
        if key not in self._kept:
            table = flat(runs).copy()
            self._settle(space, table, cases, nodes)
            latest = dict(list(self._kept.items())[1 - _N_KEPT :])
            self._kept = latest | {key: table[:, space.is_adjustment]}
        runs[..., space.is_adjustment] = self._kept[key].reshape(*runs.shape[:-1], -1)

    def unsettled(self, space: FactorSpace, cases: Floats, nodes: Floats) -> np.ndarray:
        """Tell for each part whether a knob would still move far, if all were set once more."""
        runs = flat(space.realise(cases, nodes))
        before, after = self._coded(space, runs), self._set_in_turn(space, runs, cases, nodes)
        steps = np.array(
            [1 / (x._scale.n_levels - 1) if x._scale.n_levels else 0 for x in self.knobs]
        )
        return np.asarray((np.abs(after - before) > _UNSETTLED + 2 * steps).any(axis=1))

    def _settle(self, space: FactorSpace, runs: Floats, cases: Floats, nodes: Floats) -> None:
        """Set the knobs in turn until none moves.

        That alone is slow, or goes astray, if each moves the other's response much. So every
        second round the moves are extrapolated to their limit, by Aitken's delta-squared process.
        """
        start = self._set_in_turn(space, runs, cases, nodes)
        for _ in range(_MOST_ROUNDS if len(self.knobs) > 1 else 0):
            once = self._set_in_turn(space, runs, cases, nodes)
            if np.abs(once - start).max(initial=0) <= _LAST_STEP:
                return
            twice = self._set_in_turn(space, runs, cases, nodes)
            move, bend = twice - once, twice - 2 * once + start
            squares = (bend**2).sum(axis=1, keepdims=True)
            limits = twice - move * (move * bend).sum(axis=1, keepdims=True) / (squares + 1e-18)
            for knob, coded in zip(self.knobs, limits.T, strict=True):
                if not knob._scale.labels:
                    runs[:, space.names.index(knob.name)] = knob._scale.decode(coded)
            start = self._set_in_turn(space, runs, cases, nodes)

    def _set_in_turn(
        self, space: FactorSpace, runs: Floats, cases: Floats, nodes: Floats
    ) -> Floats:
        """Set each knob once, and return their coded values."""
        for knob in self.knobs:
            values = self._over_parts(_nearest_value, knob, space, runs, cases, nodes)
            runs[:, space.names.index(knob.name)] = values
        return self._coded(space, runs)

    def _coded(self, space: FactorSpace, runs: Floats) -> Floats:
        columns = [Range.code(x._scale, runs[:, space.names.index(x.name)]) for x in self.knobs]
        return np.column_stack(columns)

    def demands(self, knob: Adjustment, space: FactorSpace, cases: Floats, nodes: Floats) -> Floats:
        """Return where each part's target lies, from 0 to 1 within all that the knob can give.

        With steps, that goes half of one beyond each end.
        """
        runs = space.realise(cases, nodes)
        demands = self._over_parts(_demand, knob, space, flat(runs), cases, nodes)
        return demands.reshape(runs.shape[:-1])

    def reach(self, knob: Adjustment, space: FactorSpace, cases: Floats, nodes: Floats) -> Floats:
        """Return how far the knob's whole range moves each part's response."""
        runs = space.before_adjustment(cases, nodes)
        return self._over_parts(_reach, knob, space, flat(runs), cases, nodes)

    def _over_parts(
        self,
        function: Callable[[Misses, Range], Floats],
        knob: Adjustment,
        space: FactorSpace,
        runs: Floats,
        cases: Floats,
        nodes: Floats,
    ) -> Floats:
        """Return a function of how each part misses its aim, as one knob moves."""
        model, column = self.model_of(knob), space.names.index(knob.name)
        shape = np.broadcast_shapes(cases.shape[:-1], nodes.shape[:-1])
        nodes = nodes[..., : len(space.node_columns)]  # without any further axes of scatter
        nodes = np.broadcast_to(nodes, (*shape, nodes.shape[-1])).reshape(len(runs), -1)
        cases = np.broadcast_to(cases, (*shape, cases.shape[-1])).reshape(len(runs), -1)

        def misses(views: _Views, rows: Integers | slice, values: Floats) -> Floats:
            # The knob goes fastest, as a kernel is quicker where a run is much like the last.
            tried = np.repeat(views.runs[rows, :, None], values.shape[1], axis=2)
            tried[..., column] = values[:, None]
            responses = model.predict(flat(tried)).reshape(tried.shape[:-1])
            return views.weights @ responses - views.aims[rows, None]

        found = np.empty(len(runs))
        size = _RUNS_PER_BATCH * (_MOST_UNSEEN if knob.sees is None else 1)
        for batch in gen_batches(len(runs), size):
            views = self._views(knob, space, runs[batch], cases[batch], nodes[batch])
            found[batch] = function(partial(misses, views), knob._scale)[views.places]
        return found

    def model_of(self, knob: Adjustment) -> Model:
        """Return the response that a knob aims."""
        return self.aimed[self.columns[self.knobs.index(knob)]]

    def _views(
        self, knob: Adjustment, space: FactorSpace, runs: Floats, cases: Floats, nodes: Floats
    ) -> _Views:
        aims = np.full(len(runs), knob.target)
        if knob._distribution:
            errors = space.scaled(nodes, cases) if space.tolerances else nodes
            aims -= errors[:, space.node_columns.index(knob.name)]
        runs = space.where_set(knob, runs)
        runs[:, space.names.index(knob.name)] = knob._usual
        if knob.sees is None:
            firsts, places = _distinct(np.column_stack([runs, aims]))
            return _Views(runs[firsts, None], np.ones(1), aims[firsts], places)

        seen = space.seen_by(knob)
        is_seen = np.isin(space.node_columns, list(seen))
        names = [space.bounded[x].name if x in space.bounded else x for x in space.conditions]
        unseen_case = space.with_conditions(space.read_at(knob.at, knob._owner), space.middle_case)
        conditions = np.where(np.isin(names, list(seen)), space.conditions_of(cases), unseen_case)
        cases, knobs = space.cases(cases, conditions), runs[:, space.is_adjustment]
        firsts, places = _distinct(np.column_stack([cases, nodes[:, is_seen], knobs, aims]))
        others, weights = self._unseen_rule(space, seen)
        possible = np.where(is_seen, nodes[firsts, None], others)
        runs = space.before_adjustment(cases[firsts, None], possible)
        runs[..., space.is_adjustment] = knobs[firsts, None]
        return _Views(runs, weights, aims[firsts], places)

    def _unseen_rule(self, space: FactorSpace, seen: set[str]) -> Rule:
        """Return nodes over the noise that a knob does not see, with zero for all else."""
        if (key := (*space.node_columns, None, *sorted(seen))) not in self._rules:
            unseen = [x for x in (*space.noises, *space.statistical) if x._columns[0] not in seen]
            names = [name for each in unseen for name in each._columns]
            distributions = [each._distribution for each in unseen if each._distribution]
            if (
                names
                and math.prod(x.rule_size(_N_UNSEEN_PER_AXIS) for x in distributions)
                <= _MOST_UNSEEN
            ):
                values, weights = product_rule([x.rule(_N_UNSEEN_PER_AXIS) for x in distributions])
            else:
                values, weights = noise_nodes(distributions, _MOST_UNSEEN)
            nodes = np.zeros((len(weights), len(space.node_columns)))
            nodes[:, list(map(space.node_columns.index, names))] = values
            self._rules[key] = nodes, weights
        return self._rules[key]

    def errors(self, process: Process) -> ProcessErrors:
        """Return a process's errors in adjusted parts.

        A knob that goes by the part's own response takes out the model's error there, and passes
        it on to the other responses. One that goes by what it `sees` does the same if its rule is
        learnt on real parts, and neither if this model sets it. So its own response keeps the
        error, and the others get it too.
        """
        aimed = {}
        for knob in self.knobs:
            model = self.model_of(knob)
            piece, *others = model.pieces or [model]
            keeps_error = knob.sees is not None and piece._process is process
            if piece._process and not (keeps_error or knob._scale.labels or others):
                aimed[knob] = piece._process
        return TrimmedErrors(process, aimed) if aimed else ProcessErrors(process)


def with_aimed(names: Collection[Hashable], models: Models) -> Models:
    """Return the models of these columns, and of those that any knobs go by."""
    trim = space_of(models).trim
    used = {*names, *(trim.columns if names and isinstance(trim, Trim) else ())}
    return {name: each for name, each in models.items() if name in used}


def _distinct(rows: Floats) -> tuple[Integers, Integers]:
    """Return where each distinct row first occurs, and which of those each row is.

    A hash of their bits stands for the rows, which takes a tenth of the time to sort.
    """
    bits = np.ascontiguousarray(rows).view(np.uint64)
    multipliers = np.random.default_rng(0).integers(2**63, size=rows.shape[1], dtype=np.uint64) | 1
    keys = (bits ^ (bits >> 32)) @ multipliers
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def _profile(misses: Misses, scale: Range) -> tuple[Floats, Floats]:
    """Return some values that span a knob, and how each part misses its aim at those."""
    if scale.labels or 0 < scale.n_levels <= _MOST_TRIED:
        values = scale.from_unit(midpoints(scale.n_levels))
    else:
        values = Range.decode(scale, _GRID)
    return values, misses(slice(None), values[None])


def _reach(misses: Misses, scale: Range) -> Floats:
    return np.ptp(_profile(misses, scale)[1], axis=1)


def _demand(misses: Misses, scale: Range) -> Floats:
    values, table = _profile(misses, scale)
    table = np.sort(table, axis=1)
    steps = np.diff(table)[:, [0, -1]]  # at the two ends
    if len(values) != scale.n_levels:
        steps = np.ptp(table, axis=1, keepdims=True) / (
            scale.n_levels - 1 if scale.n_levels else np.inf
        )
    least, greatest = (table[:, [0, -1]] + steps * [-0.5, 0.5]).T
    return np.divide(-least, greatest - least, np.sign(-least) * 2, where=greatest > least)


def _nearest_value(misses: Misses, scale: Range) -> Floats:
    """Return the value of a knob at which each part misses its aim least."""
    values, table = _profile(misses, scale)
    best = np.abs(table).argmin(axis=1)
    if len(values) == scale.n_levels:
        return values[best]
    coded = _GRID[best]
    is_crossed = table[:, :-1] * table[:, 1:] <= 0

    # An aim that is out of reach is missed least at an end, or where the response turns back.
    rows = np.flatnonzero(~is_crossed.any(axis=1) & (best > 0) & (best < len(_GRID) - 1))
    before, at, after = np.abs(table[rows, best[rows] + np.array([[-1], [0], [1]])])
    coded[rows] += _GRID[1] * (before - after) / (2 * (before + after - 2 * at) + 1e-300)

    # Of several crossings, that nearest to the middle is taken.
    rows = np.flatnonzero(is_crossed.any(axis=1))
    first = np.where(is_crossed[rows], np.abs(midpoints(len(_GRID) - 1) - 0.5), 1).argmin(axis=1)
    ends = np.array([first, first + 1])
    coded[rows] = _crossing(misses, scale, rows, _GRID[ends], table[rows, ends])
    return scale.decode(coded)


def _crossing(misses: Misses, scale: Range, rows: Integers, ends: Floats, values: Floats) -> Floats:
    """Return the coded value between two ends at which each miss is zero, by the secant method."""
    is_nearer = np.abs(values[1]) < np.abs(values[0])
    (older, newer), (was, now) = (np.where(is_nearer, x, x[::-1]) for x in (ends, values))
    found, left = np.empty(len(rows)), np.arange(len(rows))
    for step in range(_MOST_STEPS):
        moves = np.divide(now * (older - newer), now - was, np.zeros(len(left)), where=now != was)
        found[left] = (newer + moves).clip(*ends[:, left])
        goes_on = (np.abs(found[left] - newer) > _LAST_STEP) | (step == 0)
        if not len(left := left[goes_on]):
            break
        older, was, newer = newer[goes_on], now[goes_on], found[left]
        now = misses(rows[left], Range.decode(scale, newer)[:, None])[:, 0]
    return found
