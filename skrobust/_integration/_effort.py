"""How much work a figure gets: its counts of nodes, rays and draws, and the switches on size.

Which rule a count of nodes buys is a matter of the noise alone, and is in `factors/_nodes.py`.
"""

import math
from dataclasses import dataclass, replace

from ..factors._distribution import Rule
from ..factors._space import FactorSpace

LEAST_PROBABILITY = 1e-9  # for rays; a distribution's quantiles are only checked that far out
CELLS_PER_BATCH = 2**18  # which bounds the memory
# A stratum's least. With many strata, the errors of so few partly cancel.
_FEWEST_RAYS, _FEWEST_RADII = 32, 16
_RAYS_PER_START = 8  # half go to the starts, and each start needs two opposite pairs
FEW_AXES = 8  # in which Sobol directions are far more even than random ones
_FEWEST_ROWS_IN_TAIL = 3  # a share of 3 / n is missed by n rows one time in twenty


@dataclass(frozen=True)
class CaseBudget:
    """The most that the search for the worst conditions may use at one setting."""

    kept: int  # distinct conditions, from the worst down, at which a figure is then taken
    # Combinations of levels that are kept besides, however mild their predictions. A model may know
    # little of a load case, where it knows a range from its other values.
    levels: int = 8
    grid: int = 16  # points of the first grid
    per_range: int = 5  # of those along one axis
    starts: int = 1  # of those points, from which sweeps go on
    sweeps: int = 1  # along each axis in turn
    nodes: int = 32  # of the noise, by which conditions are ranked
    # Of each control's range: so near a setting, its conditions serve. A gradient spans less.
    reuse: float = 0.025
    most_swept: float = math.inf  # settings; a larger sample is only tried at known points

    @property
    def is_thorough(self) -> bool:
        """Whether it rests on no earlier search."""
        return self.starts > 1


# An optimum mostly lies where two conditions tie, and now and then three or four. A report keeps
# more, as the truth may rank them otherwise; 17 values miss a parabola's top by a 256th of it.
_FEW_CASES, _SOME_CASES = CaseBudget(kept=2, most_swept=16), CaseBudget(kept=4)
MANY_CASES = CaseBudget(
    kept=12, levels=64, grid=512, per_range=17, starts=4, sweeps=4, nodes=64, reuse=0
)
ALL_OVER = CaseBudget(kept=1, starts=2)  # whose first points reach the ends of every range


@dataclass(frozen=True)
class RayBudget:
    """The most that a tail estimate may use at one setting. Rays and starts are powers of two."""

    strata: int  # combinations of discrete noise that are listed
    rays: int = 0  # none stands for the first-order estimate
    radii: int = 0  # on each ray
    starts: int = 0  # of the search for design points
    steps: int = 0  # of that search
    refinements: int = 0  # how often the rays or the radii may be quadrupled, if the error is large
    bisections: int = 0  # of each interval in which a ray crosses a limit, which may be at a jump
    inner: float = 0.5  # of the reliability index; between the origin and there, no radius is spent
    cases: CaseBudget = _FEW_CASES  # for each side of each limit

    def of_stratum(self, n_axes: int, n_strata: int) -> "RayBudget":
        """Return what each stratum gets, in so many axes."""
        n_shares = 1 << (n_strata - 1).bit_length()
        rays = max(self.rays // n_shares, _FEWEST_RAYS)
        if n_axes <= 2:
            # A line has two directions, and a plane needs few. What that saves goes to the radii,
            # up to a spacing at which their error is negligible too.
            rays = 2 if n_axes == 1 else max(rays // 8, _FEWEST_RAYS)
            radii = min(self.rays * self.radii // n_shares // rays, self.radii**2)
            return replace(self, rays=rays, radii=max(radii - radii % 2, _FEWEST_RADII), starts=0)
        radii = self.radii if rays * n_shares <= self.rays else min(self.radii, _FEWEST_RADII)
        if n_axes == 3:  # where evenly spread directions are far better than random ones
            rays = max(rays // 2, _FEWEST_RAYS)
        elif n_axes > FEW_AXES and radii > _FEWEST_RADII:  # g then changes slowly along a ray
            rays, radii = 2 * rays, radii // 2
        starts = min(self.starts, rays // _RAYS_PER_START, _on_each_axis(n_axes))
        return replace(self, rays=rays, radii=radii, starts=starts)

    def with_more_rays(self, n_axes: int) -> "RayBudget":
        """Return a stratum's with four times the rays, and starts too until all axes have one."""
        return replace(self, rays=4 * self.rays, starts=min(4 * self.starts, _on_each_axis(n_axes)))


def _on_each_axis(n_axes: int) -> int:
    """Return the least power of two that gives a start to both ends of every axis."""
    return 1 << (2 * n_axes - 1).bit_length()


@dataclass(frozen=True)
class Effort:
    """The most that one stage of a decision may use. Draws are counted in antithetic pairs."""

    smooth: int | None  # nodes for a smooth objective; None stands for the inducing nodes
    separable: int  # for the same, if every kernel is separable, which makes a table far cheaper
    steps: int  # for an objective with steps, which gets sampled nodes and no Gauss rule
    inducing: int  # nodes on which paths are exact; the work grows as their cube
    tails: RayBudget
    cases: CaseBudget = _FEW_CASES
    # A limit's error is taken out by a shift, so a tail that is the objective may need more rays.
    objective_tails: RayBudget | None = None

    pairs: int = 24  # of random draws; the best of 48 is about two standard deviations out
    # If not 0, a tail's draws are this many paths, on rays. Otherwise they are
    # those of its linearisation, on so many points.
    ray_pairs: int = 0
    tail_points: int = 16  # enough to follow several limits and their curvature
    # A smooth objective's expectation has a pair for each inducing node, which makes it exact for a
    # quadratic. One with steps cannot afford that, and has this many for each part.
    step_pairs: int = 8
    piecewise: int = 1024  # nodes for its draws, if only a model's clip or jump makes the steps
    # Sampled nodes in place of a Gauss rule, where a knob's steps make each part's response jump.
    # They are fewer than `steps`, as each takes some ten predictions to set its knob.
    adjusted: int = 64
    # Whether they also serve for a continuous knob, which only leaves a kink where it runs out.
    resolves_kinks: bool = False
    # One on a curve has this many pairs in all: by its components, or whole.
    component_pairs: int = 32
    curve_pairs: int = 4
    widest: int = 16  # numbers in a source that holds only components, and not a whole curve
    many_runs: int = 500  # with which the posterior is too slow to search on, and small

    def rule(self, space: FactorSpace, is_smooth: bool, is_separable: bool = False) -> Rule:
        """Return the nodes on which predictions are integrated."""
        if not is_smooth:
            return space.nodes(self.steps, False)
        if space.has_stepped_knobs or (space.trim and self.resolves_kinks):
            return space.nodes(self.adjusted, False)
        budget = self.separable if is_separable else self.smooth
        return space.nodes(budget, True) if budget else self.inducing_rule(space)

    def inducing_rule(self, space: FactorSpace) -> Rule:
        """Return the nodes on which the posterior is drawn exactly."""
        # One and two axes get Gauss rules. Up to seven, 64 sampled nodes are the fewest that can be
        # weighted to the noise's exact mean and covariance.
        n_axes = len(space.node_columns)
        wanted = {1: 16, 2: 32}.get(n_axes, 64 if n_axes <= 7 else 128)
        return space.nodes(min(wanted, self.inducing), True)


_FEW_RAYS = RayBudget(strata=64, rays=64, radii=6, starts=8, steps=2, cases=CaseBudget(kept=3))
_TAIL_CASES = replace(MANY_CASES, kept=6)

# To rank thousands of settings, where an error of some percent does no harm.
SCREEN = Effort(smooth=None, separable=256, steps=256, inducing=64, tails=RayBudget(strata=32))
# To choose runs, for which a tail's first-order estimate is too rough.
LOOK_AHEAD = replace(SCREEN, tails=_FEW_RAYS, cases=_SOME_CASES)
# To compare settings on joint draws, of which a dozen then lie beyond a 90% point.
COMPARE = replace(LOOK_AHEAD, pairs=64, curve_pairs=16, cases=CaseBudget(kept=3))
# For the local searches, which take hundreds of values.
SEARCH = Effort(
    smooth=256,
    separable=2048,
    steps=2048,
    inducing=128,
    tails=replace(_FEW_RAYS, rays=128),
    objective_tails=replace(_FEW_RAYS, rays=256, radii=12),
    cases=CaseBudget(kept=3),
    adjusted=1024,
)
# The same for a large task, whose optimum is then only checked with the effort of a report.
THRIFTY = replace(
    SEARCH,
    steps=512,
    inducing=32,
    adjusted=512,
    objective_tails=replace(_FEW_RAYS, rays=128, radii=8),
)
# For the last steps, and for every figure that is shown.
REPORT = Effort(
    smooth=2048,
    separable=2048,
    steps=8192,
    inducing=128,
    tails=RayBudget(
        strata=2048,
        rays=2048,
        radii=24,
        starts=64,
        steps=5,
        refinements=2,
        bisections=4,
        cases=_TAIL_CASES,
    ),
    cases=MANY_CASES,
    adjusted=8192,
    resolves_kinks=True,
)
# An interval needs quantiles, and so many draws, but of one setting only.
INTERVAL = replace(
    REPORT,
    steps=2048,
    tails=replace(_FEW_RAYS, rays=128, radii=8, inner=0.25, cases=_TAIL_CASES),
    pairs=512,
    ray_pairs=128,
)
# For the sampling error in an interval, which takes a value for each of a thousand populations.
POPULATIONS = replace(LOOK_AHEAD, smooth=256, steps=512)


def suits_rays(space: FactorSpace) -> bool:
    """Tell whether some noise is left for the rays, once its discrete values are listed."""
    return not _is_enumerable(space) and space.normal_space(REPORT.tails.strata).n_axes > 0


def _is_enumerable(space: FactorSpace) -> bool:
    """Tell whether every combination of the noise's values is a node of the searches."""
    n_atoms = math.prod(each.n_atoms for each in space.distributions)
    return not space.measured and n_atoms <= SEARCH.steps


def least_resolved(space: FactorSpace) -> float:
    """Return the least probability that the reported nodes give to within about 20%."""
    if _is_enumerable(space):
        return 0.0
    of_nodes = 1e-5 if len(space.node_columns) == 1 else 1e-3  # see tests/factors/test_nodes.py
    return max(of_nodes, _FEWEST_ROWS_IN_TAIL / space.fewest_rows)
