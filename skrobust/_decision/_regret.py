"""An upper bound on the regret of a setting: how much better the best allowed one may be.

Each draw of the true responses has its own best setting among some candidates, and so gives the
setting a regret. The bound is the 90% point of those regrets.

References
----------
Wilson (2024), Stopping Bayesian optimization with probabilistic regret bounds, arXiv:2402.16811.
"""

from functools import partial

import numpy as np

from .._integration._effort import LOOK_AHEAD, REPORT, SCREEN, SEARCH, Effort
from .._integration._trust import joint_draws
from .._typing import Floats
from ..objectives._constraints import sign_of
from ._candidates import candidate_points
from ._solve import Solution, solve_from
from ._solver._local_search import random_steps
from ._task import Task

_PROBABILITY = 0.9
_NEARBY_DISTANCES = np.geomspace(0.004, 0.4, 32)  # from the setting, at every scale
# For 64 settings all over the region, since a draw may have its best where no prediction has.
_FAR_EXPONENT = 6
_N_ON_RAYS = 32  # candidates, where a tail is dear; the others hardly ever have a draw's best
_NEAR_A_LIMIT = 0.01  # of its typical size; a descent ends a little inside one that binds


def regret_of(task: Task, solution: Solution) -> float | None:
    """Return the bound for a task's solution; None if a model has no posterior."""
    if any(each.parts and not each.has_posterior for each in task.integrators):
        return None
    if not solution.found.is_feasible:
        return np.inf
    if not task.has_posterior:  # all is known
        return 0.0
    # Where a few failures hold the setting back, they do not show how far the simulator works.
    task = task if solution.set_aside else task.avoiding_failure()
    effort = SCREEN if task.is_large else LOOK_AHEAD
    candidates = candidate_points(task, effort, np.random.default_rng(task.seed))[0]
    return regret_bound(task, solution.found.points[0], candidates)


def regret_bound(task: Task, point: Floats, candidates: Floats) -> float:
    """Return the bound, in the objective's units, for a point of the region's unit cube.

    A setting is allowed if it keeps the limits in truth, whatever confidence they ask for. The
    task's models must all have posteriors.
    """
    task, region = task.without_confidence(), task.region
    rng = np.random.default_rng([task.seed, 3])
    copies = np.tile(point, (len(_NEARBY_DISTANCES), 1))
    nearby = random_steps(copies, _NEARBY_DISTANCES, region, rng)
    far = region.cover(_FAR_EXPONENT, rng)
    others = np.vstack([candidates, nearby[region.allows(nearby)], far])
    effort, shift, sample = LOOK_AHEAD, np.zeros(1), others
    if task.is_large and task.is_sampled:
        # In many axes, the draws' few rays may misplace a limit by more than the model does.
        effort, shift = SCREEN, _difference(task, point, REPORT, SEARCH)
        others = _most_promising(task, point, sample)
    edge = _Edge(task, point, sample, effort, shift) if task.has_limits else None
    points = np.vstack([point, edge.point if edge else point, others])
    rows = task.rows(joint_draws(task.main_terms, region.settings(points), rng)) + shift
    values = np.where(np.isnan(rows[..., 0]), np.inf, rows[..., 0])
    least = values.min(axis=0, where=(rows[..., 1:] <= 0).all(axis=-1), initial=np.inf)
    if edge:
        least = np.fmin(least, edge.least_values(rows[1]))
    (objective,) = task.objectives
    sign = sign_of(objective.objective)
    ours, best = (sign * objective.from_working(sign * x) for x in (values[0], least))
    with np.errstate(invalid="ignore"):
        regrets = np.where(ours > best, ours - best, np.where(ours == np.inf, np.inf, 0))
    return float(np.quantile(regrets, _PROBABILITY, method="higher"))


def _most_promising(task: Task, point: Floats, others: Floats) -> Floats:
    """Return those of the others that come nearest to beating a point, by first-order estimates.

    To do so, each must err by its greatest excess: over the point's value, or over a limit.
    """
    settings = task.region.settings(np.vstack([point, others]))
    rows = task.predicted(settings, SCREEN)
    with np.errstate(invalid="ignore"):
        excesses = (rows[1:] - np.append(rows[0, 0], rows[0, 1:].clip(0))) / task.sizes(
            settings, rows
        )
    return others[excesses.max(axis=1).argsort()[:_N_ON_RAYS]]


def _difference(task: Task, point: Floats, fine: Effort, coarse: Effort) -> Floats:
    """Return by how much a point's row changes with more effort."""
    rows = [task.predicted(task.region.settings(point[None]), each) for each in (fine, coarse)]
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(rows[0] - rows[1], posinf=0, neginf=0)


class _Edge:
    """The optimum on the limits that is nearest to a point, and how it moves with those limits.

    Where several limits bind, a few candidates seldom come near a draw's own optimum. So its value
    is also taken to first order, from the price of each limit: its Lagrange multiplier. This
    correction is the package's own.
    """

    def __init__(
        self, task: Task, point: Floats, sample: Floats, effort: Effort, shift: Floats
    ) -> None:
        self._sizes = task.sizes(task.region.settings(sample))
        self._solve = partial(solve_from, task, effort, self._sizes)
        # The descents take little effort, and are corrected to agree with the draws at the point.
        self._corrections = _difference(task, point, SEARCH, effort) + shift
        self.point, self._row = self._solve(point, self._corrections)

    def least_values(self, rows: Floats) -> Floats:
        """Return each draw's least value, given its row at the `point`."""
        least = rows[:, 0].copy()
        for column in range(1, rows.shape[1]):
            slacks, margin = -rows[:, column], -self._row[column]
            reach = np.quantile(slacks, _PROBABILITY, method="higher") - margin
            binds = margin < max(reach, _NEAR_A_LIMIT * self._sizes[column])
            # The limit is moved out as far as the bound looks, and the price is that of the secant.
            if binds and np.isfinite(slacks).all():
                reach = max(reach, margin, _NEAR_A_LIMIT * self._sizes[column])
                offsets = self._corrections - reach * np.eye(rows.shape[1])[column]
                moved = self._solve(self.point, offsets)[1]
                least -= slacks * max(self._row[0] - moved[0], 0) / reach
        return least
