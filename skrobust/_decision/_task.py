"""What is sought: objectives, limits and a region, as functions for the solver."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import reduce
from itertools import chain, starmap
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from .._integration._any_case import OnePart
from .._integration._choice import integrator_for
from .._integration._effort import REPORT, SCREEN, Effort
from .._integration._integrator import Integrator, Probe, deviations_of
from .._integration._sampling import (
    N_ROUGH,
    has_sampling_error,
    sampling_deviations,
    sampling_errors,
)
from .._integration._trust import Posterior, posterior_of
from .._integration._worst_case import WorstCase
from .._model._curve import in_space
from .._model._failure import FailureModel
from .._model._model import Models, space_of
from .._model._trim import with_aimed
from .._progress import advance
from .._typing import Floats
from ..factors._population import MOST_EXTRAPOLATED
from ..factors._region import Region
from ..kriging._latent import t_quantile
from ..objectives._base import least_probability
from ..objectives._constraints import Constraint, Quantity, sign_of, signed_limits
from ._failures import FailureRisk
from ._solver._problem import typical_sizes

# Too small to outweigh a probability that the nodes resolve, and far above the rounding in one.
_TIE_BREAK = 1e-9
_CAUTION = 2.0  # standard deviations; of 0, 0.5, 1 and 2, this left a search the least regret
_SURE = 0.95  # the probability with which a limit holds, if it lies at the end of a 90% interval
# Of a response's spread. A tail that the sampling error moves by less does not rest on the rows.
_SLIGHT_ERROR = 0.1
# Correlations for one point of a gradient. A full search then takes about five seconds.
_MUCH_WORK = 10_000
_MOST_BRANCHES = 4  # of a limit; a step's time grows with them, and a few runs settle no more

LimitVerdict = Literal["met", "borderline", "unchecked", "not met"]


class Task:
    """Gives a row for each setting: the values to minimise, then the excess over each limit.

    There is one objective, or two for a trade-off. Rows are on the integrators' working scales.

    A probability that is summed over nodes is flat wherever it is 0 or 1. So a tiny multiple of its
    tie-breaker is added to the objective, and to an excess that is positive, which shows a search
    the way off the plateau.

    If it `is_cautious`, the objective is judged by a bound on its unfavourable side. A search has
    looked wherever the model saw a gain, so one that appears only at its end is likely an error.
    """

    def __init__(
        self,
        objectives: Sequence[Quantity],
        constraints: Sequence[Constraint],
        models: Models,
        region: Region,
        *,
        seed: int = 0,
        is_plug_in: bool = False,
        is_cautious: bool = False,
        failure_of: Callable[[Models], FailureModel | None] = lambda _: None,
    ) -> None:
        models = in_space(models, region.space)
        self.constraints, self.all_models, self.region = constraints, models, region
        self.seed, self.is_plug_in, self.is_cautious = seed, is_plug_in, is_cautious
        self.objectives = [integrator_for(each, models, seed) for each in objectives]
        for each in self.objectives:
            each.sign = sign_of(each.objective)
        self.by_constraint = [_limits_of(each, models, seed, is_plug_in) for each in constraints]
        self.limits = list(chain.from_iterable(self.by_constraint))
        self.integrators = [*self.objectives, *(each.integrator for each in self.limits)]
        self.is_smooth = all(each.is_smooth for each in self.integrators)
        self.is_smooth &= not space_of(models).has_stepped_knobs
        self.is_sampled = any(each.is_sampled for each in self.integrators)
        self.has_posterior = any(each.has_posterior for each in self.integrators)
        self.is_large = len(region.names) * sum(x.work for x in self.integrators) > _MUCH_WORK
        self.has_conditions = any(each.side for each in self.integrators)
        self.models = with_aimed({x for each in self.integrators for x in each.models}, models)
        failure = failure_of(self.models)
        self.risk = FailureRisk(failure, region.space) if failure else None
        self._arrange([])

    def avoiding_failure(self) -> "Task":
        """Return the task with one more limit, which keeps it from where the simulator fails."""
        if not (self.risk and self.risk.failure.has_pattern):
            return self
        task = copy(self)
        task._arrange([[Side(self.risk, 1, 0.0)]])
        return task

    def without_confidence(self) -> "Task":
        """Return the task with its limits as the truth must keep them."""
        task = copy(self)
        task.limits = [
            Limit(replace(each.constraint, confidence=None), each.integrator, self.is_plug_in)
            for each in self.limits
        ]
        task._arrange(self._further)
        return task

    def with_branches(self, setting: Floats) -> "Task":
        """Return the task with a further bound for each case that may break a limit near a setting.

        The rows mean the same. But a look-ahead narrows a bound by what a run tells of its own
        estimate, and so would never run a load case that only looks harmless for want of runs.
        """
        task = copy(self)
        task.limits = [each.with_branches(setting) for each in self.limits]
        task._arrange(self._further)
        return task

    def holding(self, values: dict[str, float]) -> "Task":
        """Return the task with these controls held, in place of any that are."""
        task = copy(self)
        task.region = self.region.holding(values)
        return task

    def _arrange(self, further: list[list["Side"]]) -> None:
        """List all that a row is made of: the objectives, what is limited, and the tie-breakers."""
        self._further = further
        self._excesses = [group for each in self.limits for group in each.excesses()] + further
        limited = [side.term for group in self._excesses for side in group]
        self.main_terms = list(dict.fromkeys([*self.objectives, *limited]))
        self._tie_breakers = {x: breaker for x in self.main_terms if (breaker := x.tie_breaker())}
        self.terms = [*self.main_terms, *self._tie_breakers.values()]
        self.has_limits = bool(limited)
        self.has_confidence = any(each.confidence for each in self.limits)

    def predicted(self, settings: Floats, effort: Effort = REPORT) -> Floats:
        """Return the rows if the predictions were true."""
        advance()
        return self.rows([each.predicted(settings, own) for each, own in self._at(effort)])

    def expected(self, settings: Floats, effort: Effort = REPORT) -> Floats:
        """Return the rows of the posterior expectations, or of a cautious objective's bound."""
        advance()
        return self.rows([self._judged(each, settings, own) for each, own in self._at(effort)])

    def _judged(self, term: Integrator, settings: Floats, effort: Effort) -> Floats:
        if self.is_cautious and term is self.objectives[0] and term.has_posterior:
            return term.moved(settings, effort, term.sign * _CAUTION)
        return term.expected(settings, effort)

    def stated(self, settings: Floats, with_objectives: bool = True) -> Floats:
        """Return the rows as a result states them, with the full posterior for each confidence."""
        advance()
        known = {} if with_objectives else dict.fromkeys(self.objectives, np.zeros(len(settings)))
        for limit in self.limits:
            known |= limit.exact_bounds(settings)
        for x in (each for each in self.terms if each not in known):
            known[x] = (
                x.predicted(settings) if self.is_plug_in else self._judged(x, settings, REPORT)
            )
        rows = self.rows([known[x] for x in self.terms])
        return rows if with_objectives else rows[:, len(self.objectives) :]

    def sizes(self, settings: Floats, rows: Floats | None = None) -> Floats:
        """Return a typical size for each column, from a sample whose `rows` may be known."""
        if rows is None or self._tie_breakers:  # which are no measure of a column
            rows = self.rows([each.predicted(settings, SCREEN) for each in self.main_terms])
        return typical_sizes(rows)

    def _at(self, effort: Effort) -> list[tuple[Integrator, Effort]]:
        own = effort
        # A front is only picked on these values, and takes too many for the finer ones.
        if effort.objective_tails and len(self.objectives) == 1:
            own = replace(effort, tails=effort.objective_tails)
        return [(each, own if each is self.objectives[0] else effort) for each in self.terms]

    def rows(self, values: Sequence[Floats]) -> Floats:
        """Arrange values of the `terms` along a new last axis. Tie-breakers may be left off."""
        known = dict(zip(self.terms, values, strict=False))
        ties = {x: _TIE_BREAK * known[own] for x, own in self._tie_breakers.items() if own in known}

        def excess(term: Integrator, sign: int, level: float) -> Floats:
            plain = sign * (known[term] - level)
            if term not in ties:
                return plain
            tie = ties[term] if sign > 0 else _TIE_BREAK - ties[term]
            return np.where(plain > 0, plain + tie, plain)

        columns = [sign_of(x.objective) * known[x] + ties.get(x, 0) for x in self.objectives]
        columns += [reduce(np.maximum, starmap(excess, group)) for group in self._excesses]
        return np.stack(np.broadcast_arrays(*columns), axis=-1)


class Side(NamedTuple):
    """One side of a limit, whose excess is ``sign * (term - level)`` on the working scale."""

    term: Integrator
    sign: int
    level: float


class Limit:
    """A constraint's integrator, with the sign and the working value of each of its `sides`."""

    def __init__(self, constraint: Constraint, integrator: Integrator, is_plug_in: bool) -> None:
        self.constraint, self.integrator, self._is_plug_in = constraint, integrator, is_plug_in
        self.sides = {s: integrator.working_limit(x, s) for s, x in signed_limits(constraint)}
        # A cost is certain, and a regressor with no posterior has only its predictions to go by.
        self.confidence = constraint.confidence if integrator.has_posterior else None
        self._bounds: dict[int, Bound] = {}
        self._branches: list[Side] = []
        if self.confidence:
            self._bounds = {sign: Bound(integrator, sign, self.confidence) for sign in self.sides}

    def excesses(self) -> list[list[Side]]:
        """Return the sides to search on, in groups of which only the greatest excess counts.

        Two bounds are one group. In a band that is too narrow, the middle is then the nearest.
        """
        sides = [Side(self._bounds.get(s, self.integrator), s, x) for s, x in self.sides.items()]
        return [sides + self._branches] if self.confidence else [[each] for each in sides]

    def with_branches(self, setting: Floats) -> "Limit":
        """Return the limit with bounds on the few `Integrator.branches` that come nearest to it."""
        sign, limit = int(self.integrator.side), copy(self)
        if self.confidence and sign in self.sides:
            bounds = [Bound(x, sign, self.confidence) for x in self.integrator.branches(setting)]
            bounds.sort(key=lambda each: -sign * each.predicted(setting[None], SCREEN)[0])
            limit._branches = [Side(x, sign, self.sides[sign]) for x in bounds[:_MOST_BRANCHES]]
        return limit

    def values(self, settings: Floats) -> Floats:
        """Return what is limited, as a result states it."""
        return self.integrator.stated(settings, self._is_plug_in)

    def posterior(self, settings: Floats) -> Posterior | None:
        """Return the posterior of what is limited."""
        return posterior_of(self.integrator, settings, self.values(settings))

    def probability(self, posterior: Posterior, margin: float = 0.0) -> Floats:
        """Return the probability that the true value keeps the limits, if moved out by `margin`."""
        misses = [posterior.probability_beyond(s, x + s * margin) for s, x in self.sides.items()]
        return np.clip(1 - np.sum(misses, axis=0), 0, 1)

    def exact_bounds(self, settings: Floats) -> dict[Integrator, Floats]:
        """Return each `Bound` by the full posterior. They keep the limits if the confidence is met.

        Of two sides, each may only be missed with the probability that the other leaves,
        or half of all that is allowed if that is more. Both then fail in a band that is too narrow.
        """
        if not self.confidence or not (posterior := self.posterior(settings)):
            return {}
        bounds: dict[Integrator, Floats] = {}
        for sign, bound in self._bounds.items():
            allowed: Floats | float = 1 - self.confidence
            if -sign in self.sides:
                other = posterior.probability_beyond(-sign, self.sides[-sign])
                allowed = np.maximum(allowed - other, allowed / 2)
            bounds[bound] = posterior.bound(sign, 1 - allowed)
        return bounds

    def rows_needed(self, setting: Floats) -> int:
        """Return how many rows of measured noise its probability takes, if it has fewer; else 0."""
        integrator, constraint = self.integrator, self.constraint
        if not has_sampling_error(integrator):
            return 0
        tail = least_probability(constraint.objective, constraint.upper)
        needed = int(round(1 / (MOST_EXTRAPOLATED * tail), 6)) + 1
        if integrator.parts[0].space.fewest_rows >= needed:
            return 0
        errors = sampling_errors(integrator, setting[None], SCREEN, N_ROUGH)
        is_slight = np.abs(errors) <= integrator.tolerance(setting, _SLIGHT_ERROR)  # but no NaN
        return 0 if is_slight.all() else needed

    def verdict(self, setting: Floats) -> LimitVerdict:
        """Judge a setting. Whatever shows or relies on a verdict has it from here.

        A limit is met if it holds with its confidence. One that asks for none is borderline if its
        value keeps it, but its interval does not. None is met that needs more rows.
        """
        settings = setting[None]
        values = self.exact_bounds(settings) or {self.integrator: self.values(settings)}
        sides = chain.from_iterable(self.excesses())
        if not all(sign * (values[term][0] - level) <= 0 for term, sign, level in sides):
            return "not met"
        if self.rows_needed(setting):
            return "not met"
        if self.confidence:
            return "met"
        if not (posterior := posterior_of(self.integrator, settings, values[self.integrator])):
            return "unchecked"
        return "met" if self.probability(posterior)[0] >= _SURE else "borderline"


def _limits_of(constraint: Constraint, models: Models, seed: int, is_plug_in: bool) -> list[Limit]:
    """Return a constraint as one limit or, if each side has its own worst conditions, as several.

    Those share the risk that its confidence allows.
    """
    objective, (sign, _) = constraint.objective, signed_limits(constraint)[0]
    whole, sides = integrator_for(objective, models, seed, sign), [constraint]
    if isinstance(whole, OnePart) and constraint.lower is None:
        sides = [replace(constraint, objective=each) for each in whole.sides.limits]
    elif type(whole) is WorstCase and len(signed_limits(constraint)) > 1:
        sides = [replace(constraint, upper=None), replace(constraint, lower=None)]
    if len(sides) == 1:
        return [Limit(constraint, whole, is_plug_in)]
    confidence = constraint.confidence and 1 - (1 - constraint.confidence) / len(sides)
    shared = (replace(each, confidence=confidence) for each in sides)
    return [x for each in shared for x in _limits_of(each, models, seed, is_plug_in)]


class Bound(Integrator):
    """A confidence bound on an integrator's value, in a form that is quick enough to search on.

    It is moved towards a limit by `n_deviations`, as if it were linear in the model's errors, and
    by the sampling error of any measured noise. `Limit.exact_bounds` has the last word.
    """

    def __init__(self, integrator: Integrator, sign: int, confidence: float) -> None:
        super().__init__(integrator.objective)
        self._integrator, self.parts = integrator, integrator.parts
        calibration = max(each.calibration for each in self.parts)
        self.n_deviations = sign * calibration * float(t_quantile(confidence))
        self._score = sign * special.ndtri(confidence)

    def probe(self, settings: Floats, effort: Effort) -> Probe:
        """Return that of the value."""
        return self._integrator.probe(settings, effort)

    def predicted(self, settings: Floats, effort: Effort = REPORT) -> Floats:
        """Return the bound. With many runs it is too slow, and near enough to the prediction."""
        integrator = self._integrator
        is_slow = any(each.n_runs >= effort.many_runs for each in self.parts)
        if is_slow:
            bounds = integrator.predicted(settings, effort)
        else:
            bounds = integrator.moved(settings, effort, self.n_deviations)
        if not has_sampling_error(integrator):
            return bounds
        values = bounds if is_slow else integrator.predicted(settings, effort)
        with np.errstate(invalid="ignore"):
            return bounds + self._for_rows(settings, effort, bounds - values)

    def sample(self, settings: Floats, effort: Effort, rng: np.random.Generator) -> Floats:
        """Return draws of the value, all moved as the bound is."""
        draws = self._integrator.sample(settings, effort, rng)
        margins = self.n_deviations * deviations_of(draws)
        if has_sampling_error(self._integrator):
            margins += self._for_rows(settings, effort, margins)
        return draws + margins[:, None]

    def _for_rows(self, settings: Floats, effort: Effort, margins: Floats) -> Floats:
        """Return what the sampling error adds to the model's margins. The two are independent."""
        sign = 1 if self._score > 0 else -1
        of_rows = self._score * sampling_deviations(self._integrator, settings, effort, sign)
        of_model = np.where(np.isfinite(margins), np.maximum(sign * margins, 0), 0)
        return sign * (np.hypot(of_model, of_rows) - of_model)

    def tie_breaker(self) -> Integrator | None:
        """Return that of the value."""
        return self._integrator.tie_breaker()
