"""An objective at its worst conditions: W(x) = max_c J(x, c), or the least if it is maximised."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._model._posterior import flat
from .._typing import Floats
from ..factors._space import FactorSpace
from ._cases import Cases
from ._effort import CELLS_PER_BATCH, REPORT, SCREEN, SEARCH, Effort
from ._integrator import Deciding, Integrator, Probe

_N_DEAR = 2  # cases that get a report's effort if that is dear, once less has ranked them all
_INDUCING_CASES = 3  # a path is exact at as many points as this many cases have
_MOST_DRAWN_CELLS = 16 * CELLS_PER_BATCH  # as each batch of paths takes the whole kernel again
LEAST_INDUCING = 8  # for each case, however many there are, as one level tells little of another


class OverCases(Integrator):
    """An objective in several cases at once, on the working scale of its `inner` one in each."""

    def __init__(self, inner: Integrator) -> None:
        super().__init__(inner.objective, seed=inner.seed)
        self._inner, self.width = inner, inner.width
        self.models, self.parts, self.has_posterior = inner.models, inner.parts, inner.has_posterior
        self.is_smooth, self.is_sampled = inner.is_smooth, inner.is_sampled
        self.useful_range, self.bounds = inner.useful_range, inner.bounds

    @property
    def in_one_case(self) -> Integrator:
        """The same objective, for settings that are followed by their conditions."""
        return self._inner

    def draws(self, settings: Floats, effort: Effort, scores: Floats) -> Floats:
        """Return J on paths of the parts, as settings by draws. A path holds in all the cases."""
        probe, values = self.probe(settings, effort), []
        count = probe.points.shape[1]
        inducing = probe.points[:, np.random.default_rng(0).permutation(count)[: scores.shape[1]]]
        size = max(1, _MOST_DRAWN_CELLS // (len(settings) * count * self.width))
        for start in range(0, scores.shape[-1], size):
            own = scores[:, : inducing.shape[1], start : start + size]
            paths = [part.paths(inducing, x) for part, x in zip(self.parts, own, strict=True)]
            values.append(probe.function([each(probe.points) for each in paths]))
        return np.vstack(values).T

    def n_inducing(self, effort: Effort) -> int:
        """Return at how many points, at most, its paths are exact."""
        own = self._inner.n_inducing(replace(effort, ray_pairs=0))
        return max(
            own * min(effort.cases.kept, _INDUCING_CASES),
            self._n_cases(effort) * min(own, LEAST_INDUCING),
        )

    def _n_cases(self, effort: Effort) -> int:
        """Return in how many cases, at most, a probe has points."""
        raise NotImplementedError

    @property
    def work(self) -> int:
        """That of the cases that are tried for each setting."""
        return self._inner.work * (1 + len(self.parts[0].space.conditions)) if self.parts else 0

    def is_exact(self, effort: Effort) -> bool:
        """Tell whether this effort already gives the value that a result states."""
        return effort is REPORT

    def tolerance(self, setting: Floats, fraction: float) -> float:
        """Return that in the worst case."""
        return self._inner.tolerance(self.worst_cases(setting[None])[0], fraction)

    def working_limit(self, limit: float, sign: int) -> float:
        """Map a limit on J to the working scale."""
        return self._inner.working_limit(limit, sign)

    def to_working(self, values: Floats) -> Floats:
        """Map J to the working scale."""
        return self._inner.to_working(values)

    def from_working(self, values: Floats) -> Floats:
        """Map values on the working scale to J."""
        return self._inner.from_working(values)


class WorstCase(OverCases):
    """The greatest of an objective over some `cases` or, for a `side` of -1, the least.

    The predictions show which few conditions may be the worst. Every figure is then the worst of
    its values at those, and a draw has its own worst among them.
    """

    def __init__(self, inner: Integrator, cases: Cases, side: float) -> None:
        super().__init__(inner)
        self.cases, self.side = cases, side
        self._is_dear = self.is_sampled or bool(cases.space.trim)  # in a report

    def _candidates(self, settings: Floats, effort: Effort) -> Floats:
        count = effort.cases.nodes
        rough = replace(SCREEN, inducing=count, separable=count, adjusted=count)

        def badness(cases: Floats) -> Floats:
            return self.side * self._inner.predicted(cases, rough)

        if self.cases.count <= self.cases.n_kept(effort.cases):
            return self.cases.on_grid(settings, effort.cases)
        return self.cases.worst(badness, settings, effort.cases)[0]

    def _n_cases(self, effort: Effort) -> int:
        return self.cases.n_kept(effort.cases)

    def _by_case(self, figure: Callable, settings: Floats, effort: Effort) -> tuple[Floats, Floats]:
        """Return the candidates, and how bad a figure of the inner objective is in each."""
        self._inner.sign, cases = self.sign, self._candidates(settings, effort)
        if self._is_dear and effort is REPORT:
            rough = self.side * figure(flat(cases), SEARCH).reshape(cases.shape[:2])
            cases = np.take_along_axis(cases, (-rough).argsort(axis=1)[:, :_N_DEAR, None], axis=1)
        return cases, self.side * figure(flat(cases), effort).reshape(cases.shape[:2])

    def _worst(self, figure: Callable, settings: Floats, effort: Effort) -> Floats:
        return self.side * self._by_case(figure, settings, effort)[1].max(axis=1)

    def worst_cases(self, settings: Floats) -> Floats:
        """Return the settings, each followed by the conditions at which its prediction is worst."""
        cases, values = self._by_case(self._inner.predicted, settings, REPORT)
        return cases[np.arange(len(cases)), values.argmax(axis=1)]

    def deciding(self, setting: Floats) -> list[Deciding]:
        """Return the worst case."""
        return [Deciding(self.objective, self.models, self.worst_cases(setting[None])[0])]

    def branches(self, setting: Floats) -> list[Integrator]:
        """Return the inner objective in each case that may be the worst."""
        cases = self._candidates(setting[None], REPORT)[0]
        return held_in(self._inner, cases, self.cases.space, self.side)

    def predicted(self, settings: Floats, effort: Effort = REPORT) -> Floats:
        """Return J if the predictions were true: the plug-in estimate."""
        return self._worst(self._inner.predicted, settings, effort)

    def expected(self, settings: Floats, effort: Effort = REPORT) -> Floats:
        """Return the worst of the posterior expectations."""
        return self._worst(self._inner.expected, settings, effort)

    def moved(self, settings: Floats, effort: Effort, n_deviations: float) -> Floats:
        """Return the worst of the confidence bounds."""
        return self._worst(partial(self._inner.moved, n_deviations=n_deviations), settings, effort)

    def probe(self, settings: Floats, effort: Effort) -> Probe:
        """Return the worst of the inner probes, each moved to agree with its prediction."""
        cases = self._candidates(settings, effort)
        inner, shape = self._inner.probe(flat(cases), effort), cases.shape[:2]
        runs, own_shape = flat(inner.points), inner.points.shape[:2]
        coarse = inner.function([part.predict(runs).reshape(own_shape) for part in self.parts])
        fine = self._inner.predicted(
            flat(cases), SEARCH if effort.ray_pairs and self._is_dear else effort
        )
        with np.errstate(invalid="ignore"):
            shifts = np.nan_to_num(fine - coarse, posinf=0, neginf=0)

        def worst(tables: Sequence[Floats]) -> Floats:
            values = inner.function([x.reshape(*x.shape[:-2], *own_shape) for x in tables]) + shifts
            by_case = self.side * values.reshape(*values.shape[:-1], *shape)
            return self.side * by_case.max(axis=-1)

        probe = Probe(inner.points.reshape(len(settings), -1, runs.shape[-1]), worst)
        probe.is_in_tail, probe.cases = inner.is_in_tail, cases
        return probe

    def draws(self, settings: Floats, effort: Effort, scores: Floats) -> Floats:
        """Return J on paths of the parts. For an interval, they are moved to a report's value."""
        draws = super().draws(settings, effort, scores)
        if not (effort.ray_pairs and self._is_dear):
            return draws
        errors = self.predicted(settings) - self.predicted(settings, SEARCH)
        return draws + np.nan_to_num(errors)[:, None]

    def integration_errors(self, settings: Floats) -> Floats | None:
        """Return those in the worst cases."""
        return self._inner.integration_errors(self.worst_cases(settings))

    def tie_breaker(self) -> Integrator | None:
        """Return the worst of the inner one's."""
        breaker = self._inner.tie_breaker()
        return breaker and worst_case(breaker, Cases(self.cases.space, self.cases.held), self.side)


class HeldCase(WorstCase):
    """An objective with all its conditions held, whose draws are those of the inner one."""

    def _case(self, settings: Floats) -> Floats:
        return self.cases.on_grid(settings, SCREEN.cases)[:, 0]

    def _by_case(self, figure: Callable, settings: Floats, effort: Effort) -> tuple[Floats, Floats]:
        self._inner.sign, cases = self.sign, self._case(settings)
        return cases[:, None], self.side * figure(cases, effort)[:, None]

    def probe(self, settings: Floats, effort: Effort) -> Probe:
        """Return that of the inner objective. Its points are no other probe's."""
        probe = self._inner.probe(cases := self._case(settings), effort)
        probe.key, probe.cases = probe, cases[:, None]
        return probe

    def draws(self, settings: Floats, effort: Effort, scores: Floats) -> Floats:
        """Return J on paths of the parts, as settings by draws."""
        return self._inner.draws(self._case(settings), effort, scores)

    def n_inducing(self, effort: Effort) -> int:
        """Return at how many points its paths are exact."""
        return self._inner.n_inducing(effort)

    def n_pairs(self, effort: Effort) -> int:
        """Return how many pairs of random draws it can afford."""
        return self._inner.n_pairs(effort)


def worst_case(inner: Integrator, cases: Cases, side: float) -> WorstCase:
    """Return an objective at the worst of some conditions, which may all be held."""
    return (HeldCase if cases.count == 1 else WorstCase)(inner, cases, side)


def held_in(inner: Integrator, cases: Floats, space: FactorSpace, side: float) -> list[Integrator]:
    """Return an objective at the conditions of each of several cases, whatever the setting.

    Without levels there are none, as a run anywhere in a range tells of all the rest.
    """
    if len(cases) == 1 or not any(each.n_levels for each in space.conditions.values()):
        return []
    held = (dict(zip(space.conditions, each, strict=True)) for each in space.conditions_of(cases))
    return [HeldCase(inner, Cases(space, each), side) for each in held]
