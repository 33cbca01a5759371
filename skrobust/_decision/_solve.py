"""Solving a task. Nothing else drives the solver."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from .._integration._effort import REPORT, SCREEN, SEARCH, THRIFTY, Effort
from .._model._curve import to_check
from .._typing import Floats, Integers
from ..objectives import Mean
from ..objectives._constraints import sign_of
from ._failures import FailureRisk
from ._solver._envelope import lower_envelope
from ._solver._minimize import minimize, rough_descent, roughly_least
from ._solver._pareto import Axes, pareto_front
from ._solver._problem import Found, Function, typical_sizes
from ._task import Task

_CENTRING = 1e-6  # of a cost's typical size: below any price, and far above a difference's rounding
_SHARPNESS = 30.0  # of the smooth maximum, which then errs by a few hundredths of a typical excess
# Of a typical size, which is about the least regret that counts; and how often to solve again.
_MISSED, _MOST_EXCHANGES = 0.005, 3
_MOST_SAFE_TRIALS = 3  # each is a whole search, and if these are not feasible, few others are


class Solution(NamedTuple):
    """The best setting, then any others of note; or the settings of a front, in order."""

    settings: Floats
    found: Found  # by the solver, in the region's unit cube
    set_aside: Sequence[Floats] = ()  # settings that the model prefers, but where runs may fail
    is_known_to_work: bool = True


def solve(
    task: Task, effort: Effort = REPORT, rng: np.random.Generator | None = None, count: int = 1
) -> Solution:
    """Return the best allowed setting or, for two objectives, `count` along their front.

    With the effort of a `REPORT`, it keeps to settings that are known to work, if it can. With
    less it only comes near the optimum, and also returns the good settings that it met.
    """
    rng = rng or np.random.default_rng(task.seed)
    if effort is not REPORT:
        efforts = [SCREEN, effort] if task.is_sampled else [SCREEN]
        forms = [partial(task.predicted, effort=each) for each in efforts]
        return _solution(task, roughly_least(forms, task.region, rng, task.is_smooth))
    if len(task.objectives) > 1:
        solution = _front_known_to_work(task, _front(task.avoiding_failure(), count, rng))
    else:
        optimum = _optimum(task, rng)
        for _ in range(_MOST_EXCHANGES):
            if not _has_worse_conditions(task, optimum):
                break
            optimum = _optimum(task, rng)
        solution = _known_to_work(task, task.risk, optimum) if task.risk else optimum
    if any(limit.rows_needed(each) for limit in task.limits for each in solution.settings):
        return solution._replace(found=solution.found._replace(is_feasible=False))
    return solution


def solve_from(
    task: Task, effort: Effort, sizes: Floats, point: Floats, offsets: Floats
) -> tuple[Floats, Floats]:
    """Return the local optimum nearest a point, with `offsets` added to each row; and its row."""

    def rows(settings: Floats) -> Floats:
        return task.predicted(settings, effort) + offsets

    end = rough_descent(rows, task.region, sizes, point, task.is_smooth)
    return end, rows(task.region.settings(end[None]))[0]


def envelope(task: Task, sample: Floats, n_strips: int, rng: np.random.Generator) -> list[Floats]:
    """Return the settings of the least second objective at each level of the first, in pieces."""
    function = partial(task.predicted, effort=SCREEN)
    return lower_envelope(function, task.region, sample, n_strips, rng, task.has_posterior)


def _solution(task: Task, found: Found) -> Solution:
    return Solution(task.region.settings(found.points), found)


class _Forms(NamedTuple):
    """A task's rows as functions, from the cheapest to the exact one."""

    searched: list[Function]  # by the predictions on few nodes, and then on more
    exact: Function | None  # unless the last of those will do
    is_costly: bool  # whether that one is too slow to search on


def _forms(task: Task) -> _Forms:
    uses_posterior = task.has_posterior and not task.is_plug_in
    is_slow = uses_posterior and any(x.n_runs >= SEARCH.many_runs for x in task.models.values())
    search = task.expected if uses_posterior and not is_slow else task.predicted
    forms: list[Function] = [
        partial(task.predicted, effort=SCREEN),
        partial(search, effort=THRIFTY if task.is_large else SEARCH),
    ]
    is_dear = task.is_sampled or task.has_conditions or bool(task.region.space.adjustments)
    if is_dear and not task.has_limits:  # which has had work enough to place its optimum
        return _Forms(forms, None, True)
    is_costly = is_dear or task.has_confidence or is_slow or task.is_large
    is_exact = all(each.is_exact(SEARCH) for each in task.integrators) and not is_costly
    return _Forms(forms, None if is_exact else task.stated, is_costly)


def _optimum(task: Task, rng: np.random.Generator) -> Solution:
    forms, exact, is_costly = _forms(task)
    if exact and not is_costly:  # so it is searched on too; otherwise it only has the last word
        forms, exact = [*forms, exact], None
    if task.region.space.tolerances and task.has_limits and not task.objectives[0].parts:
        sample = task.region.settings(task.region.cover(6, rng))  # a rough size will do
        centred = partial(_design_centring, task.sizes(sample))
        forms, exact = list(map(centred, forms)), exact and centred(exact)
    found = minimize(
        forms,
        task.region,
        rng,
        is_smooth=task.is_smooth,
        is_sampled=task.is_sampled,
        reference=exact,
        hints=_extremes(task, rng),
        is_reference_far=task.has_confidence,
        is_large=task.is_large,
    )
    return _solution(task, found)


def _has_worse_conditions(task: Task, optimum: Solution) -> bool:
    """Search thoroughly at an optimum, and tell whether the quick search had missed a worse case.

    The quick one then knows of it. To solve again is the exchange method of semi-infinite
    programming.
    """
    if not task.has_conditions:
        return False
    settings, sizes = optimum.settings[:1], typical_sizes(optimum.found.sample_rows)
    before = task.predicted(settings, SEARCH)[0]
    for each in task.integrators:
        each.worst_cases(settings)
    after = task.predicted(settings, SEARCH)[0]
    after[1:] = np.where(after[1:] > 0, after[1:], before[1:])  # a limit that holds even so
    with np.errstate(invalid="ignore"):
        return bool((after - before > _MISSED * sizes).any())


def _front(task: Task, count: int, rng: np.random.Generator) -> Solution:
    forms, exact, _ = _forms(task)
    signs = np.array([sign_of(each.objective) for each in task.objectives])

    def natural(values: Floats) -> Floats:
        columns = zip(task.objectives, (signs * values).T, strict=True)
        return signs * np.column_stack([each.from_working(own) for each, own in columns])

    bounds = np.sort(signs * np.column_stack([x.useful_range for x in task.objectives]), axis=0)
    found = pareto_front(
        forms,
        task.region,
        Axes(bounds, natural),
        count,
        rng,
        is_smooth=task.is_smooth,
        is_sampled=task.is_sampled,
        reference=partial(task.stated, with_objectives=False)
        if exact and task.has_limits
        else None,
        hints=_extremes(task, rng),
    )
    return _solution(task, found)


def _design_centring(sizes: Floats, function: Function) -> Function:
    """Among settings of one cost, prefer that which is farthest inside its limits.

    The cost of some grades seldom depends on the controls, which would then be left anywhere that
    is just feasible. So a tiny multiple of a smooth maximum of the excesses is added to it.
    """

    def centred(settings: Floats) -> Floats:
        rows = function(settings)
        excesses = np.arcsinh(np.nan_to_num(rows[:, 1:] / sizes[1:]))
        worst = special.logsumexp(_SHARPNESS * excesses, axis=1) / _SHARPNESS
        return np.column_stack([rows[:, 0] + _CENTRING * sizes[0] * worst, rows[:, 1:]])

    return centred


def _extremes(task: Task, rng: np.random.Generator) -> list[Floats]:
    """Return the points where a response's mean is least and greatest, if its objective has steps.

    That may be flat everywhere but near one of them, as when nearly every setting fails a limit. A
    sample would miss that.
    """
    names = {name for each in task.integrators if not each.is_smooth for name in each.models}
    means = [
        Task([Mean(maximize, response=name)], [], task.models, task.region)
        for name in filter(names.__contains__, to_check(task.models))
        for maximize in (False, True)
    ]
    return [solve(each, SCREEN, rng).found.points[0] for each in means]


def _front_known_to_work(task: Task, front: Solution) -> Solution:
    """Put the nearest setting that is known to work, if there is one, in the place of each other.

    With none at all, the front stays as it is.
    """
    kept, doubted = [], []
    for setting in front.settings:
        if not (task.risk and (groups := task.risk.controls_in_doubt(setting))):
            kept.append(setting)
            continue
        doubted.append(setting)
        copies = _known_copies(task, task.risk, setting, np.concatenate(groups))
        steps = task.region.points(copies) - task.region.points(setting[None])
        nearest = copies[np.linalg.norm(steps, axis=1).argsort()[:_MOST_SAFE_TRIALS]]
        kept += [x for x in nearest if np.all(task.stated(x[None])[0, 2:] <= 0)][:1]
    return Solution(np.array(kept), front.found, doubted) if kept else front


def _known_to_work(task: Task, risk: FailureRisk, optimum: Solution) -> Solution:
    """Return the best solution that is known to work; or else the nearest to that.

    The model of failure first keeps it from where runs fail. Controls whose values are still in
    doubt are then held at values that are known to work, and the others are chosen again.
    """
    solution, held, works = optimum, dict(task.region.fixed), True
    if is_held_back := bool(risk.is_expected(optimum.settings)[0]):
        solution = _optimum(task.avoiding_failure(), np.random.default_rng(task.seed))
        if not solution.found.is_feasible:
            return optimum._replace(is_known_to_work=False)
    names = np.array(task.region.space.control_names)
    while groups := risk.controls_in_doubt(best := solution.settings[0], is_held_back):
        controls = groups[0][~np.isin(names[groups[0]], list(held))]
        for setting in _best_known(task.holding(held), risk, best, controls):
            values = dict(zip(names[controls].tolist(), setting[controls], strict=True))
            trial = _optimum(task.holding(held | values), np.random.default_rng(task.seed))
            if trial.found.is_feasible or not solution.found.is_feasible:
                break
        else:
            # With nothing left to move, a setting that was only held back may well be known.
            works = not (len(controls) or risk.controls_in_doubt(best))
            break
        solution, held, is_held_back = trial, held | values, False
    if solution is optimum:
        return optimum._replace(is_known_to_work=works)
    points = task.region.points(solution.settings)
    found = optimum.found._replace(points=points, is_feasible=solution.found.is_feasible)
    return Solution(solution.settings, found, list(optimum.settings), works)


def _best_known(task: Task, risk: FailureRisk, setting: Floats, controls: Integers) -> Floats:
    """Return the best few allowed settings that are known to work, by changing these controls."""
    if not (len(controls) and len(settings := _known_copies(task, risk, setting, controls))):
        return np.empty((0, len(setting)))
    rows = task.predicted(settings, SCREEN)
    violations = np.maximum(rows[:, 1:] / typical_sizes(rows)[1:], 0).sum(axis=1)
    return settings[np.lexsort([rows[:, 0], violations])[:_MOST_SAFE_TRIALS]]


def _known_copies(task: Task, risk: FailureRisk, setting: Floats, controls: Integers) -> Floats:
    """Return allowed copies of a setting, with values of these controls that are known to work."""
    region, space = task.region, task.region.space
    names = {space.control_names[each] for each in controls}
    for mixture in space.mixtures:  # whose other parts make up the total
        names |= set(mixture.parts) if names & set(mixture.parts) else set()
    moved = np.flatnonzero(np.isin(space.control_names, list(names)))
    settings = risk.near_successes(setting, moved)
    settings = np.unique(region.settings(region.points(settings)), axis=0)  # as they can be set
    return settings[region.allows_settings(settings) & risk.is_known_to_work(settings, controls)]
