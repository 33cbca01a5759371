"""Refusing answers that cannot be right: too rare, without a value, or far from any run."""

from collections.abc import Iterable

import numpy as np
from scipy import optimize, special

from .._integration._cases import Cases
from .._integration._choice import uses_rays
from .._integration._effort import ALL_OVER, LEAST_PROBABILITY, REPORT, THRIFTY, least_resolved
from .._integration._quadrature import Quadrature
from .._integration._rays import Rays
from .._model._fit import Fit
from .._model._model import Models, space_of
from .._model._posterior import flat
from .._model._trim import Trim
from .._typing import Floats
from ..factors._distribution import Rule
from ..factors._measures import sobol_points
from ..factors._region import Region
from ..factors._space import FactorSpace
from ..objectives._base import Objective, least_probability, reduce_table
from ..objectives._constraints import Constraint, Quantity, sign_of, signed_limits
from ..objectives._moments import mean_and_variance
from ..objectives._specification import FailureProbability
from ._task import Limit, Task

# Responses of either sign and any usual size, to try an objective on before there are any runs.
_ANY_RESPONSES = np.outer([-1, 1], np.geomspace(1e-12, 1e12, 200)).ravel()

# Plain nodes must find this many times a tail's probability, and exceed it by so many standard
# errors, to show that the rays have missed some of it.
_MOST_MISSED, _N_STANDARD_ERRORS = 1.5, 2.5

# For `_check_runs_reach`. Its bound is generous, and designs leave smaller gaps than chance does.
_LEAST_CHANCE = 1e-3
_N_SETTINGS = 2048  # which give the share to about 0.01
_MARGIN = 0.1  # of a range: an optimal design may keep so far from its ends, so they do not count
_SUM_WEIGHT = 1e3  # in coded units; it holds the weights of a convex combination to a sum of 1

# For `check_knobs_act`. A knob must move its response by this much of the noise's standard
# deviation, with which it could take out 1% of that, and by more than rounding in the whole spread.
_LEAST_REACH, _NO_EFFECT = 0.02, 1e-4
_SURE_ERROR = 5.0  # times that reach; a model that errs less would have seen a knob of any use
_N_TRIAL_SETTINGS = 8
_MOST_UNSETTLED = 0.1  # of the parts; a few far ones may only show the model's own errors

_ROUNDING = 1e-3  # of a range; a setting so near the hull is on it

_REMEDY = "Pass feasible here too, as it was given to the design"


def check_solution(task: Task, settings: Floats, fit: Fit | None) -> None:
    """Refuse chosen settings that the runs or the nodes cannot vouch for."""
    if fit and fit.held is None:  # a search knows its region, and gathers its runs at will
        _check_runs_reach(settings, fit.inputs, task.region)
    for limit in task.limits:
        _check_own_event(limit, settings[0])


def check_resolved(
    space: FactorSpace, objectives: Iterable[Quantity], constraints: Iterable[Constraint] = ()
) -> None:
    """Insist that the integration over this noise can give each probability that is asked for."""
    for objective in objectives:
        _check(objective, least_probability(objective), space)
    for each in constraints:
        _check(each.objective, least_probability(each.objective, each.upper), space)
        if isinstance(each.objective, Objective) and _may_be_too_rare(each, space):
            _check_if_probability(each, each.objective, _ANY_RESPONSES, space)


def _check_own_event(limit: Limit, setting: Floats) -> None:
    """Do as `check_resolved` for a probability that only shows as one at a setting."""
    integrator = limit.integrator.in_one_case
    if isinstance(integrator, Quadrature) and _may_be_too_rare(
        limit.constraint, integrator.tabulator.space
    ):
        responses = integrator.tabulator.table(
            limit.integrator.worst_cases(setting[None]), integrator.rule(REPORT)
        )[0]
        _check_if_probability(
            limit.constraint, integrator.reducer, responses, integrator.tabulator.space
        )


def _tail_of(constraint: Constraint) -> float:
    """Return the least probability that its limits turn on, if they are on a probability."""
    return min(min(abs(limit), abs(1 - limit)) for _, limit in signed_limits(constraint))


def _may_be_too_rare(constraint: Constraint, space: FactorSpace) -> bool:
    is_built_in = isinstance(constraint.objective, FailureProbability)
    return not is_built_in and _tail_of(constraint) < least_resolved(space)


def _check_if_probability(
    constraint: Constraint, objective: Objective, responses: Floats, space: FactorSpace
) -> None:
    """Check a probability that the user has written. With no noise, its values are 0 and 1."""
    try:
        with np.errstate(all="ignore"):
            values = reduce_table(objective, np.column_stack([responses] * 2), np.full(2, 0.5))
    except ValueError:  # as from a table that covers only the true responses
        return
    if set(values) == {0, 1}:
        _check(constraint.objective, _tail_of(constraint), space)


def _check(objective: Quantity, tail: float, space: FactorSpace) -> None:
    least, remedy = least_resolved(space), "For rarer events, use OutOfSpec, Quantile or CVaR."
    if uses_rays(objective, space):
        # The rays reach the very ends of bounded noise, so there a probability can be zero.
        is_bounded = all(np.isfinite(each.support).all() for each in space.distributions)
        least = 0.0 if is_bounded and not space.measured else LEAST_PROBABILITY
        remedy = "The noise has no bound: allow a small share, such as 1e-6, or truncate the noise."
        if space.measured:
            remedy = (
                "Measured noise goes on beyond its rows: allow a share, or declare a distribution."
            )
    if tail < 0.999 * least:  # not for the rounding in 1 - q
        raise ValueError(
            f"{objective!r} turns on a probability of {tail:.1g}, but no setting can be shown to "
            f"have one below {least:g}. {remedy}"
        )


def check_no_failures_are_missed(
    rays: Rays, setting: Floats, probability: float, level: float, limit: float, where: str
) -> None:
    """Refuse a tail's probability if plain sampling finds far more, and more than any `limit`."""
    plain, error = rays.plain_probability(setting, level)
    least = max(_MOST_MISSED * max(probability, least_resolved(rays.space)), limit)
    if plain > least and plain - probability > _N_STANDARD_ERRORS * error:
        raise ValueError(
            f"{rays.objective!r} cannot be integrated {where}: the tail has a probability of "
            f"{probability:.2g} along rays, but of {plain:.2g} by plain sampling. Failures in a "
            "narrow band of the noise can be missed; give each limit a smooth response of its own."
        )


def check_knobs_act(models: Models, only_if_sure: bool = False) -> None:
    """Refuse an adjustment that does not move its response, by the predictions.

    A search asks `only_if_sure`, as its first models may well overlook a small effect.
    """
    space = space_of(models)
    if not isinstance(trim := space.trim, Trim):
        return
    settings = space.settings_from_unit(sobol_points(len(space.controls), _N_TRIAL_SETTINGS))
    cases = flat(Cases(space, {}).on_grid(settings, ALL_OVER))[:, None]
    nodes, weights = THRIFTY.inducing_rule(space)
    for knob, name in zip(trim.knobs, trim.columns, strict=True):
        model = trim.model_of(knob)
        table = model.predict(flat(space.before_adjustment(cases, nodes))).reshape(len(cases), -1)
        noise = np.sqrt(mean_and_variance(table, weights)[1]).mean()
        least = max(_LEAST_REACH * noise, _NO_EFFECT * table.std())
        if only_if_sure and model.loo_error * model.spread > _SURE_ERROR * least:  # type: ignore[attr-defined]
            continue
        if (trim.reach(knob, space, cases, nodes).reshape(table.shape) @ weights).max() <= least:
            response = repr(name) if isinstance(name, str) else "the response"
            raise ValueError(
                f"{knob._owner} does not move {response}, as far as the runs can tell. Check that "
                "the simulator uses it and that response= names the right one, widen its range, "
                "or leave it out."
            )
    if len(trim.knobs) > 1 and not only_if_sure:
        _check_knobs_settle(trim, space, cases, (nodes, weights))


def _check_knobs_settle(trim: Trim, space: FactorSpace, cases: Floats, rule: Rule) -> None:
    shares = trim.unsettled(space, cases, rule[0]).reshape(len(cases), -1) @ rule[1]
    if shares.mean() > _MOST_UNSETTLED:
        raise ValueError(
            f"The adjustments {[each.name for each in trim.knobs]} do not settle, as each undoes "
            "what the others have done. Aim each at the response that it moves most."
        )


def check_region_is_given(needs_feasible: bool, region: Region) -> None:
    """Insist on `feasible`, if the runs are known to come from a design that had one."""
    if needs_feasible and region.is_whole:
        raise ValueError(
            "X is from a design that was kept to a feasible region, but this study knows of "
            f"none. {_REMEDY}. If every setting is allowed after all, call X.attrs.clear()."
        )


def _check_runs_reach(settings: Floats, runs: Floats, region: Region) -> None:
    """Refuse chosen settings that lie beyond the runs, by more than chance would leave.

    A table does not say why it avoids a region. The model would extrapolate there, to settings that
    may well be forbidden.

    A setting outside the runs' convex hull has a half-space about it that holds no run. Let that
    involve k of the d controls, and let its allowed part be a share v of all settings. If n
    distinct settings were run at random, the chance of so large a gap is at most about

        C(d, k) C(n, k - 1) (1 - v)^(n - k + 1).

    The first factor counts the choices of controls, and the second those of the runs that fix its
    tilt.
    """
    space, rng = region.space, np.random.default_rng(0)
    whole = Region(space)
    unit = rng.random((_N_SETTINGS, len(whole.names)))
    unit = np.where(whole.n_levels > 0, unit, _MARGIN + (1 - 2 * _MARGIN) * unit)
    sample = whole.settings(whole.spread(unit))
    chosen, run, allowed = (
        space.coded_controls(each)
        for each in (settings, runs[:, space.is_control], sample[region.allows_settings(sample)])
    )
    distinct = np.unique(run, axis=0)
    is_free = np.isin(space.control_names, region.names)[space.control_owners]
    for setting, point in zip(settings, chosen, strict=True):
        if len(columns := _columns_of_gap(point, distinct, allowed, is_free)):
            names = [space.control_names[each] for each in np.unique(space.control_owners[columns])]
            raise ValueError(
                f"The model's optimum is at {space.spell_setting(setting)}, but the runs keep well "
                f"away from such values of {names}. Is that part forbidden? {_REMEDY}. Otherwise "
                "add runs there, as with suggest, or narrow the ranges to those that were run."
            )


def _columns_of_gap(
    point: Floats, runs: Floats, allowed: Floats, is_free: np.ndarray
) -> np.ndarray:
    """Return the columns in which a point lies in a significant gap; none if there are no such.

    The column that tilts the gap's edge least is dropped, one at a time, as a rule on a few
    controls is hidden among many.
    """
    (n_runs, width), columns = runs.shape, np.arange(runs.shape[1])
    found = columns[:0]
    while is_free[columns].any():  # a gap in held controls alone is where the user has asked about
        own, size = runs[:, columns], len(columns)
        weights = optimize.nnls(
            np.vstack([own.T, np.full(n_runs, _SUM_WEIGHT)]), np.append(point[columns], _SUM_WEIGHT)
        )[0]
        normal = point[columns] - weights @ own  # from the nearest point of the hull
        if np.linalg.norm(normal) < _ROUNDING:
            break
        share = (
            np.sum(allowed[:, columns] @ normal > (own @ normal).max() + _ROUNDING**2) / _N_SETTINGS
        )
        n_ways = special.comb(width, size) * special.comb(n_runs, size - 1)
        if size <= n_runs and n_ways * (1 - share) ** (n_runs - size + 1) < _LEAST_CHANCE:
            found = columns
        columns = np.delete(columns, np.abs(normal).argmin())
    return found


def check_finite_value(task: Task, value: float) -> None:
    """Refuse an objective that has no finite value at its best."""
    if np.isfinite(value):
        return
    objective = task.objectives[0].objective
    where = "every setting that was tried" + " and keeps the constraints" * bool(task.constraints)
    if np.isnan(value):
        raise ValueError(
            f"{objective!r} has no value at {where}. It must be finite wherever the noise can "
            "take the responses; clip them, as with np.maximum, before a root or a logarithm."
        )
    if sign_of(objective) * value < 0:
        raise ValueError(
            f"{objective!r} is infinite at its best, as where the response has no spread. "
            "Declare the noise that moves it, pass scatter='include' if the runs scatter, or use "
            "an objective such as NominalTheBest."
        )
    raise ValueError(
        f"{objective!r} is infinite at {where}, as the response may be zero or negative. Use "
        "Mean(maximize=True) or MeanStd(k, maximize=True)."
    )
