"""An upper bound on the regret of a setting: how much better the best allowed one may be.

Each draw of the true responses has its own best setting among some candidates, and so gives the
setting a regret. The bound is the 90% point of those regrets.

References
----------
Wilson (2024), Stopping Bayesian optimization with probabilistic regret bounds, arXiv:2402.16811.
"""

import numpy as np

from .._estimation import FEW_RAYS, SEARCH, Goal, joint_sample
from .._solver import Problem, descend, random_steps, typical_sizes
from .._typing import Floats
from ..factors._region import Region
from ..objectives._constraints import sign_of
from ._settings import CandidateSettings

_PROBABILITY = 0.9
_NEARBY_DISTANCES = np.geomspace(0.004, 0.4, 32)  # from the setting, at every scale
_EXPLORATION = 3.0  # by which distant settings are ranked, so that uncertain ones are among them
_N_DESCENT_STEPS, _TOLERANCE = 8, 1e-4  # the optimum moves only a little with a limit
_NEAR_A_LIMIT = 0.01  # of its typical size; a descent ends a little inside one that binds
_WIDE_STEP = 0.01  # of a difference, which must span many jumps of an estimate that has steps


def regret_bound(
    goal: Goal, region: Region, point: Floats, candidates: CandidateSettings, seed: int
) -> float:
    """Return the bound, in the objective's units, for a point of the region's unit cube.

    A setting is allowed if it keeps the limits in truth, whatever confidence they ask for. The
    goal's models must all have posteriors.
    """
    goal, rng = goal.without_confidence(), np.random.default_rng([seed, 3])
    copies = np.tile(point, (len(_NEARBY_DISTANCES), 1))
    nearby = random_steps(copies, _NEARBY_DISTANCES, region, rng)
    others = np.vstack(
        [candidates.most_promising(_EXPLORATION).points, nearby[region.allows(nearby)]]
    )
    edge = _Edge(goal, region, point, others) if goal.has_limits else None
    points = np.vstack([point, edge.point if edge else point, others])
    rows = goal.rows(joint_sample(goal.main_terms, region.settings(points), rng))
    values = np.where(np.isnan(rows[..., 0]), np.inf, rows[..., 0])
    least = values.min(axis=0, where=(rows[..., 1:] <= 0).all(axis=-1), initial=np.inf)
    if edge:
        least = np.fmin(least, edge.least_values(rows[1]))
    sign = sign_of(goal.objective)
    ours, best = (sign * goal.estimate.from_working(sign * x) for x in (values[0], least))
    with np.errstate(invalid="ignore"):
        regrets = np.where(ours > best, ours - best, np.where(ours == np.inf, np.inf, 0))
    return float(np.quantile(regrets, _PROBABILITY, method="higher"))


class _Edge:
    """The optimum on the limits that is nearest to a point, and how it moves with those limits.

    Where several limits bind, a few candidates seldom come near a draw's own optimum. So its value
    is also taken to first order, from the price of each limit: its Lagrange multiplier.
    """

    def __init__(self, goal: Goal, region: Region, point: Floats, sample: Floats) -> None:
        self._goal, self._region = goal, region
        self._sizes = typical_sizes(goal.predicted(region.settings(sample), FEW_RAYS))
        # The descents are on few rays, and are corrected to agree with the draws at the point.
        fine, coarse = (goal.predicted(region.settings(point[None]), x) for x in (SEARCH, FEW_RAYS))
        with np.errstate(invalid="ignore"):
            self._corrections = np.nan_to_num(fine - coarse, posinf=0, neginf=0)
        self.point, self._row = self._descend(point, np.zeros(len(self._sizes)))

    def least_values(self, rows: Floats) -> Floats:
        """Return each draw's least value, given its row at the `point`."""
        least = rows[:, 0].copy()
        for column in range(1, rows.shape[1]):
            slacks, margin = -rows[:, column], -self._row[column]
            reach = np.quantile(slacks, _PROBABILITY, method="higher") - margin
            binds = margin < max(reach, _NEAR_A_LIMIT * self._sizes[column])
            # The limit is moved out as far as the bound looks, and the price is that of the secant.
            if binds and np.isfinite(slacks).all() and (reach := max(reach, margin)) > 0:
                moved = self._descend(self.point, reach * np.eye(rows.shape[1])[column])[1]
                least -= slacks * max(self._row[0] - moved[0], 0) / reach
        return least

    def _descend(self, start: Floats, shifts: Floats) -> tuple[Floats, Floats]:
        """Return the local optimum by the predictions, with the limits moved out, and its row."""

        def rows(settings: Floats) -> Floats:
            return self._goal.predicted(settings, FEW_RAYS) + self._corrections - shifts

        problem = Problem(rows, self._region, self._sizes, _TOLERANCE)
        steps = () if self._goal.is_smooth else (_WIDE_STEP,)
        end = descend(problem, problem(start[None]), _N_DESCENT_STEPS, *steps).end.unit
        return end[0], rows(self._region.settings(end))[0]
