"""The share of parts that break a limit at any condition: P(min_c g(x, z, c) < 0).

That is more than the share at the worst condition, where some parts fail hot and others cold.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._model._model import Models, space_of
from .._model._posterior import flat
from .._typing import Floats
from ..objectives import OutOfSpec
from ..objectives._specification import one_sided
from ._cases import Cases
from ._effort import REPORT, CaseBudget, Effort, RayBudget
from ._integrator import Deciding, Integrator, Probe
from ._quadrature import LEAST_SPREAD, Quadrature, Tabulator, mean_and_deviation
from ._rays import NEVER_BINDS, ProbabilityRays
from ._source import Margins, WorstMargin
from ._worst_case import LEAST_INDUCING, OverCases, WorstCase, held_in

_N_DEVIATIONS = 3.0  # of a margin, by which conditions are ranked: midway to the rarest failures

# For `_with_those_of_single_parts`. The nodes favour the tails, so these parts reach far into them.
_N_PARTS, _N_AT_RISK = 512, 64
_FINE = replace(REPORT.cases, per_range=65, grid=300)  # enough for a whole turn of a direction
_N_ROUGH = 12  # of its points, by which those parts are picked
_MOST_MISSED = 0.002  # of a margin's standard deviation, which moves a share of 0.1% by a 150th
_MOST_ADDED = 48  # cases, as each takes the whole time of a tail again


class Sides:
    """Finds the conditions at which each side of each limit is most at risk."""

    def __init__(self, limits: Sequence[OutOfSpec], models: Models) -> None:
        space, self.limits = space_of(models), list(one_sided(limits))
        self._cases = [Cases(space, space.read_at(each.at, repr(each))) for each in self.limits]
        margins = [WorstMargin(Margins([each], models), models) for each in self.limits]
        self._margins = [Tabulator(each, space) for each in margins]
        self.is_smooth = all(each.of_limits.is_smooth for each in margins)

    def _ranked(self, settings: Floats, budget: CaseBudget) -> list[tuple[Floats, Floats]]:
        pairs = zip(self._cases, self._margins, strict=True)
        return [x.worst(partial(_risk, own, budget.nodes), settings, budget) for x, own in pairs]

    def n_kept(self, budget: CaseBudget) -> int:
        """Return how many `cases` a setting has at most."""
        return sum(each.n_kept(budget) for each in self._cases)

    def cases(self, settings: Floats, budget: CaseBudget) -> Floats:
        """Return settings by cases: the worst few of each side or, if they are no more, all."""
        first, n_kept = self._cases[0], self.n_kept(budget)
        if all(each.held == first.held for each in self._cases) and first.count <= n_kept:
            return first.on_grid(settings, budget)
        ranked = [own for own, _ in self._ranked(settings, budget)]
        if budget.is_thorough:
            pairs = zip(self._cases, self._margins, ranked, strict=True)
            ranked = [_with_those_of_single_parts(*each) for each in pairs]
        cases = np.hstack(ranked)
        distinct = {each.tobytes(): each for each in cases.swapaxes(0, 1)}
        return np.stack(list(distinct.values()), axis=1)

    def worst(self, settings: Floats) -> Floats:
        """Return the worst case of the side that is most at risk."""
        cases, risks = zip(*self._ranked(settings, REPORT.tails.cases), strict=True)
        sides = np.argmax([each[:, 0] for each in risks], axis=0)
        return np.array([each[:, 0] for each in cases])[sides, np.arange(len(settings))]

    def deciding(self, setting: Floats) -> list[Deciding]:
        """Return the worst case of each side, from that which is most at risk down."""
        cases, risks = zip(*self._ranked(setting[None], REPORT.tails.cases), strict=True)
        return [
            Deciding(self.limits[i], self._margins[i].source.columns, cases[i][0, 0])
            for i in np.argsort([-each[0, 0] for each in risks], kind="stable")
        ]


def _with_those_of_single_parts(conditions: Cases, margin: Tabulator, kept: Floats) -> Floats:
    """Add cases to those of each setting, until the parts that are most at risk have their own.

    The worst condition may differ from part to part, as does the direction of a load. Each case
    that is added is that of a fine grid which lowers those parts' least margins most.
    """
    space, source = margin.space, margin.source
    if not (space.distributions and conditions.is_range.any()):
        return kept

    def margins(cases: Floats, nodes: Floats) -> Floats:
        runs = space.realise(cases[:, None], nodes)
        tables = {x: x.predict(flat(runs)).reshape(runs.shape[:2]) for x in source.parts}
        return np.nan_to_num(source(tables, source.inputs(cases[:, None], nodes)))

    added, nodes = [], space.nodes(_N_PARTS, False)[0]
    for own in kept:
        grid = conditions.on_grid(own[:1], _FINE)[0]
        table = margins(np.vstack([own, grid[:: len(grid) // _N_ROUGH + 1]]), nodes)
        at_risk = table.min(axis=0).argsort()[:_N_AT_RISK]
        least, fine = table[: len(own), at_risk].min(axis=0), margins(grid, nodes[at_risk])
        allowed = _MOST_MISSED * table[0].std()
        for _ in range(_MOST_ADDED):
            if np.maximum(least - fine.min(axis=0), 0).mean() <= allowed:
                break
            best = np.minimum(fine, least).mean(axis=1).argmin()
            least = np.minimum(least, fine[best])
            added.append(space.conditions_of(grid[best]))
    if not added:
        return kept
    return np.hstack([kept, space.cases(kept[:, :1], np.unique(added, axis=0))])


def _risk(margin: Tabulator, n_nodes: int, cases: Floats) -> Floats:
    rule = replace(REPORT, inducing=n_nodes).inducing_rule(margin.space)
    return margin.summarise(cases, rule, mean_and_deviation) @ [-1, _N_DEVIATIONS]


class _BySides:
    """What all forms of the share have in common: its `sides` say which conditions decide it."""

    sides: Sides

    def worst_cases(self, settings: Floats) -> Floats:
        """Return the settings, each followed by the conditions at which it is most at risk."""
        return self.sides.worst(settings)

    def deciding(self, setting: Floats) -> list[Deciding]:
        """Return the worst case of each side of each limit."""
        return self.sides.deciding(setting)


class AnyCaseRays(_BySides, ProbabilityRays):
    """The share, along rays on which each margin is the least of its values in some cases."""

    def __init__(self, inner: ProbabilityRays, sides: Sides) -> None:
        super().__init__(inner.on_nodes, inner._margins)
        self._inner, self.sides, self.side = inner, sides, 1.0

    @property
    def in_one_case(self) -> Integrator:
        """The same objective, for settings that are followed by their conditions."""
        return self._inner

    def _n_path_points(self, effort: Effort) -> int:
        # Half of them are spread over the cases.
        of_cases = 2 * LEAST_INDUCING * max(x.n_kept(effort.tails.cases) for x in self.sides._cases)
        return max(super()._n_path_points(effort), of_cases)

    def _cases(self, settings: Floats, budget: RayBudget) -> Floats:
        return self.sides.cases(settings, budget.cases)

    def branches(self, setting: Floats) -> list[Integrator]:
        """Return the share in each case that may decide it."""
        cases = self.sides.cases(setting[None], REPORT.tails.cases)[0]
        return held_in(self._inner, cases, self.space, self.side)

    def probe(self, settings: Floats, effort: Effort) -> Probe:
        """Return J as a linear function of the errors, each at the worst case of its part."""
        probe = super().probe(settings, effort)
        probe.cases = self._cases(settings, effort.tails)
        return probe

    @property
    def work(self) -> int:
        """That of all the cases that a point may have."""
        return super().work * len(self.sides.limits) * (1 + len(self.space.conditions))


class AnyCase(_BySides, OverCases):
    """The share on nodes, for noise that has few values.

    It is the reduction by `margins` of each part's least margin in any case.
    """

    def __init__(self, inner: Integrator, margins: Quadrature, sides: Sides) -> None:
        super().__init__(inner)
        self._margins, self.sides, self.side = margins, sides, 1.0

    def probe(self, settings: Floats, effort: Effort) -> Probe:
        """Return how J at these settings depends on its parts, at every node in every case."""
        cases, tabulator = self.sides.cases(settings, effort.tails.cases), self._margins.tabulator
        rule = self._margins.rule(effort)
        shape = *cases.shape[:2], len(rule[1])

        def share(tables: Sequence[Floats]) -> Floats:
            own = [x.reshape(*x.shape[:-2], -1, shape[-1]) for x in tables]
            margins = tabulator.combine(own, flat(cases), rule, are_drawn=True)
            least = margins.reshape(*margins.shape[:-2], *shape).min(axis=-2)
            return self._margins.reduce(least, rule[1])

        points = tabulator.space.realise(cases[:, :, None], rule[0])
        probe = Probe(points.reshape(len(settings), -1, points.shape[-1]), share)
        probe.cases = cases
        return probe

    def _n_cases(self, effort: Effort) -> int:
        return self.sides.n_kept(effort.tails.cases)

    def _n_fixed_pairs(self, effort: Effort) -> int:
        return effort.step_pairs * len(self.parts)

    def moved(self, settings: Floats, effort: Effort, n_deviations: float) -> Floats:
        """Return the farthest of some draws whose errors are so large, as for any steps."""
        return self._farthest_draw(settings, effort, n_deviations)

    def tie_breaker(self) -> Integrator | None:
        """Return that of the margins, on each part's least."""
        breaker = self._margins.tie_breaker()
        return (
            AnyCase(self._inner, breaker, self.sides) if isinstance(breaker, Quadrature) else None
        )


class OnePart(_BySides, WorstCase):
    """The share where there is no noise, which is 0 or 1.

    Its working value is the greatest `excess` over a limit, which shows a search the way.
    """

    def __init__(self, share: Integrator, excess: Quadrature, sides: Sides) -> None:
        super().__init__(excess, Cases(excess.tabulator.space, {}), 1.0)
        self._share, self.sides, self.is_smooth = share, sides, sides.is_smooth

    @property
    def in_one_case(self) -> Integrator:
        """The same objective, for settings that are followed by their conditions."""
        return self._share

    def _candidates(self, settings: Floats, effort: Effort) -> Floats:
        return self.sides.cases(settings, effort.cases)

    def _n_cases(self, effort: Effort) -> int:
        return self.sides.n_kept(effort.cases)

    def tolerance(self, setting: Floats, fraction: float) -> float:
        """Return this fraction of the least spread that counts, as the margins are standardised."""
        return fraction * LEAST_SPREAD

    def working_limit(self, limit: float, sign: int) -> float:
        """Return the margin of zero, unless both 0 and 1 keep the limit, or neither does."""
        n_kept = sum(sign * (each - limit) <= 0 for each in (0, 1))
        return sign * (n_kept - 1) * NEVER_BINDS

    def to_working(self, values: Floats) -> Floats:
        """Map shares to the working scale, with 0 and 1 on either side of its zero."""
        return np.where(values > 0, np.finfo(float).tiny, 0.0)

    def from_working(self, values: Floats) -> Floats:
        """Map values on the working scale to shares."""
        return np.where(np.isnan(values), np.nan, values > 0)
