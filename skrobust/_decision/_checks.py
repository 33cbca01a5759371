"""What the runs cannot tell about an answer. Each check returns findings, which say what to do.

One cause gives one finding. So where a model fits poorly, no check goes on to list what follows.
"""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd

from .._curves import curves_in
from .._diagnostic import Diagnostic, distinct, warning
from .._display import spell, spell_probability, with_unit
from .._integration._effort import COMPARE, INTERVAL, SCREEN
from .._integration._integrator import Integrator
from .._integration._quadrature import Quadrature
from .._integration._rays import ProbabilityRays, Rays
from .._integration._sampling import has_sampling_error
from .._integration._trust import interval_of, posterior_of
from .._model._curve import MOST_COMPONENTS, PointModel, PointRegressor, to_check
from .._model._fit import Fit
from .._model._fitting import fewest_runs
from .._model._model import POOR_FIT, FittedModel, MissingModel, Models, modelled, space_of
from .._model._piecewise import PiecewiseRegressor
from .._runs import describe_gaps
from .._tables import rows
from .._typing import Floats, Integers
from ..factors._region import Region
from ..factors._scales import Range
from ..factors._space import FactorSpace
from ..kriging import Kriging
from ..objectives import Constraint
from ._extrapolation import check_log_scales, check_noise_is_reached, check_tolerances
from ._failures import FailureRisk
from ._recognised import check_plateaus, recognised
from ._refusals import check_no_failures_are_missed
from ._solve import Solution
from ._task import Limit, Task
from ._words import Wording, levels_of, outlier_notes

_MOST_SCATTER = 0.8  # of the response's spread; with more, too little is left to fit
_LEAST_COVERAGE = 1 / 3  # of a factor's range; even a design of a few runs spans more
_MOST_LEFT_OUT = 0.25  # of the variance of a curve's errors; with more, it shapes what joins points
_RESOLUTION = 1e-4  # of the response's spread: smaller differences mean nothing
# A limit that binds is missed slightly about half the time, which is no news. It is clearly missed
# if that takes a change in the response of this fraction of its standard deviation over the noise.
_CLEAR_MISS = 0.1
_MOST_RISK = 0.1  # of a clear miss, or of a probability that is far greater than stated
_MOST_FACTOR = 10  # by which the model's error may raise a probability without a finding
_NEGLIGIBLE = 1e-7  # a probability that stays below this, even so, is as good as stated
_MOST_INTEGRATION_ERROR = 0.1  # relative; an estimate is refined to half of this where it can be
_MOST_CHECKED = 8  # settings of a long table, for the checks that take further work

# The findings of `check_fit` that hold whatever is asked, so that one warning of each is enough.
OF_THE_FIT = {
    "uncovered",
    "two_values",
    "poor_fit",
    "curve_scatter",
    "no_model",
    "one_outcome",
    "two_groups",
}


@dataclass(frozen=True)
class Answer:
    """Figures at some settings, which a user is about to be given."""

    fit: Fit | None  # None if the models are taken as true
    models: Models  # that the figures rest on
    settings: Floats
    wording: Wording
    objectives: Sequence[Integrator] = ()
    labels: pd.Index | None = None  # of the settings, unless there is just the one that was chosen
    task: Task | None = None  # if they were chosen, and then there is a solution too
    solution: Solution | None = None

    @classmethod
    def of(cls, task: Task, solution: Solution, fit: Fit | None, wording: Wording) -> Self:
        """Return the answer to a task."""
        settings = solution.settings
        labels = pd.RangeIndex(len(settings)) if len(task.objectives) > 1 else None
        return cls(fit, task.models, settings, wording, task.objectives, labels, task, solution)

    @property
    def is_plug_in(self) -> bool:
        """Whether the figures take the predictions as true."""
        return not self.task or self.task.is_plug_in

    def where(self, positions: Any) -> str:
        """Name some of the settings."""
        if self.labels is None:
            return "at the chosen setting"
        return "along the front, " * bool(self.task) + f"in {rows(self.labels[positions])}"

    def fits_well(self, models: Models) -> bool:
        """Tell whether these models have no poor fit, which would explain any doubt about them."""
        fitted = modelled(to_check(models)).values()
        return not (
            self.fit and any(_is_poor(x, self.fit.scatter) or _has_one_outcome(x) for x in fitted)
        )


def diagnose(answer: Answer) -> list[Diagnostic]:
    """Return the findings of all the `CHECKS`."""
    if not len(answer.settings):
        message = "No setting meets the constraints and gives both objectives a value"
        remedy = "Relax a constraint, or widen the ranges; optimize shows the nearest setting."
        empty = warning("infeasible", "", f"{message}, so the front is empty.", remedy)
        return distinct([*_study(answer), empty])
    return distinct(each for check in CHECKS for each in check(answer))


def check_fit(fit: Fit, names: Collection[Hashable], values: Any = ()) -> Iterator[Diagnostic]:
    """Check the factors, and the models of these responses.

    A search's runs were not meant to cover the controls that it held. Those are only checked if
    they are asked about beyond their runs; `values` maps factors to all that is asked about.
    """
    space, held = fit.space, set(fit.held or ())
    narrowed = held.union(*(x.parts for x in space.mixtures if held & set(x.parts)))
    factors = [name for name in space.names if name not in narrowed]
    yield from _uncovered(fit, factors, "uncovered")
    yield from _only_two_values(fit, factors)
    if asked := [
        name for name in held if name not in values or _is_beyond(fit, name, values[name])
    ]:
        remedy = (
            "The search was run with fixed=. Ask only about the values that were run, or search "
            "without it."
        )
        yield from (replace(each, remedy=remedy) for each in _uncovered(fit, asked, "held"))
    for name, model in to_check({name: fit.models[name] for name in names}).items():
        if isinstance(model, FittedModel):
            yield from _check_model(fit, name, model)
        elif isinstance(model, MissingModel) and fit.held is None:
            yield warning(
                "no_model",
                name,
                f"The response {name!r} has a value in {model.n_values} run(s). So few runs cannot "
                "tell what it does, and it is predicted as NaN.",
                "Add runs, or leave it out.",
            )


def _is_beyond(fit: Fit, name: str, values: Any) -> bool:
    run = fit.runs.inputs[name].to_numpy()
    if name in fit.space.labels:
        return not np.isin(values, run).all()
    return bool(np.min(values) < run.min() or np.max(values) > run.max())


def _uncovered(fit: Fit, names: Collection[str], code: str) -> Iterator[Diagnostic]:
    """Find the factors of which the runs span little."""
    space, runs = fit.space, fit.inputs
    cores, spans = space.core, np.array([runs.min(axis=0), runs.max(axis=0)])
    (lows, highs), (leasts, mosts) = space.straighten(cores), space.straighten(spans)
    covered = np.minimum(highs, mosts) - np.maximum(lows, leasts)
    is_short = (covered < _LEAST_COVERAGE * (highs - lows)) & ~space.is_label
    gaps = {
        name: f"{name!r} was run from {space.spell(name, *spans[:, column])}, but matters from "
        + space.spell(name, *cores[:, column])
        for column, name in enumerate(space.names)
        if is_short[column] and name in names
    }
    if gaps:
        yield warning(
            code,
            ", ".join(gaps),
            "The runs do not cover the factors, and cannot tell what happens beyond them: "
            f"{'; '.join(gaps.values())}.",
            "Add runs with a design's augment, or declare the range that was run.",
        )
    for name, labels in space.labels.items():
        unseen = np.setdiff1d(np.arange(len(labels.labels)), fit.runs.inputs[name])
        if len(unseen) and name in names:
            yield warning(
                code,
                name,
                f"The runs do not cover the factors: {name!r} was never run at "
                f"{labels.write(unseen).tolist()}, so they cannot tell what it does.",
                "Add runs with a design's augment, or leave those levels out.",
            )


def _only_two_values(fit: Fit, names: Collection[str]) -> Iterator[Diagnostic]:
    """Find numeric factors that were run at two of their values, which show no curvature."""
    space = fit.space
    found = [
        name
        for name, column, count in zip(space.names, fit.inputs.T, space.n_values, strict=True)
        if name in names and len(np.unique(column)) == 2 < count and name not in space.labels
    ]
    if found:
        yield warning(
            "two_values",
            ", ".join(found),
            f"The factors {found} were run at only two values each, so the runs cannot tell what "
            "happens between and beyond those.",
            "Declare them with levels=[...], or add runs at a third value, such as centre points.",
        )


def _is_poor(model: FittedModel, scatter: str) -> bool:
    """Tell whether the model predicts left-out runs little better than their mean does.

    No model can predict scatter, so only the rest of the error counts. But a nugget also takes in
    structure that the model misses. So scatter may only be nearly all of the variance if the user
    says so, or replicates confirm it.
    """
    if model.smooth_error <= POOR_FIT:
        return False
    allowed = model.relative_scatter * (scatter != "auto" or model.counts_scatter)
    yardstick = 1.0
    if scatter == "auto" and not model.pure_error:
        allowed = min(allowed, _MOST_SCATTER)
        yardstick = 1 - allowed**2  # the variance that is left to explain
    return model.smooth_error**2 - allowed**2 > POOR_FIT**2 * yardstick


def _has_one_outcome(model: FittedModel) -> bool:
    return model.is_two_valued and not model.spread


def _check_model(fit: Fit, name: Hashable, model: FittedModel) -> Iterator[Diagnostic]:
    label = f" of {name!r}" * (len(fit.models) > 1)
    # Which point of a curve is fitted worst may change with every run.
    subject = Wording(fit.models, {}).response(getattr(name, "curve", name))
    if _is_poor(model, fit.scatter):
        remedy = "Add runs, narrow the control ranges, or look for failed runs and jumps in y."
        if model.pure_error:
            remedy += f" The scatter among replicates alone is {model.pure_error:.0%}."
        elif fit.scatter == "auto":
            remedy += " If the runs are measured or stochastic, repeat a few."
        if not isinstance(model.regressor, Kriging | PointRegressor | PiecewiseRegressor):
            remedy += " Check that your regressor scales X and y, or leave it None to use Kriging."
        yield warning(
            "poor_fit",
            subject,
            f"Poor fit{label}: the leave-one-out error is {model.error_in_regime:.0%} of the "
            "response's standard deviation, so the runs cannot tell which setting is best.",
            remedy,
        )
    curve = model.curve if isinstance(model, PointModel) and model.counts_scatter else None
    if curve and curve.left_out_share > _MOST_LEFT_OUT:
        yield warning(
            "curve_scatter",
            subject,
            f"The curve's scatter, as that{label}, changes from point to point. The runs give each "
            "point's spread, but cannot tell how the points move together, as a mask, a maximum or "
            "a difference needs.",
            "Model that as a response of its own, or keep at most 12 points.",
        )


def check_gaps(responses: pd.DataFrame) -> Iterator[Diagnostic]:
    """Find runs that have only a part of a long curve."""
    for name, columns in curves_in(responses).items():
        if len(columns) > MOST_COMPONENTS and (gaps := describe_gaps(name, responses[columns])):
            message = f"{gaps} Such runs cannot tell the whole curve, and count as failed."
            yield warning("gaps", name, message, "Fill it in, as with np.interp.")


def check_noise(space: FactorSpace) -> Iterator[Diagnostic]:
    """Find noise whose moments, and so perhaps the response's, do not exist."""
    if names := space.heavy_tailed:
        yield warning(
            "heavy_tail",
            ", ".join(names),
            f"The noise {names} has no finite variance, or one that lies too far out in its tails "
            "for any run. So the runs cannot tell whether the response has a mean or a standard "
            "deviation.",
            "Truncate the distribution to the range that can really occur.",
        )


def check_ranges(space: FactorSpace, settings: pd.DataFrame) -> Iterator[Diagnostic]:
    """Find given settings that lie outside the controls' ranges."""
    for name in space.control_names:
        scale = space.scales[name]
        outside = np.abs(Range.code(scale, settings[name].to_numpy()) - 0.5) > 0.5 + 1e-6
        if outside.any():
            ends = with_unit(f"{scale.low} to {scale.high}", space.units.get(name))
            yield warning(
                "out_of_range",
                name,
                f"Control {name!r} lies outside its range, {ends}, in "
                f"{rows(settings.index[outside])}. The runs cannot tell what happens there.",
                "Check the units, or widen the range and add runs.",
            )


def _study(answer: Answer) -> Iterator[Diagnostic]:
    """Check the fit and the noise, and that given settings lie within the ranges."""
    if not (fit := answer.fit):
        return
    controls = answer.settings[:, : len(fit.space.controls)]
    given = pd.DataFrame(controls, answer.labels, fit.space.control_names)
    yield from check_fit(fit, answer.models, answer.task.region.fixed if answer.task else given)
    yield from () if answer.task else check_ranges(fit.space, given)
    yield from check_noise(fit.space)


def _extrapolation(answer: Answer) -> Iterator[Diagnostic]:
    for name, model in modelled(to_check(answer.models)).items():
        yield from check_tolerances(model, answer.settings)
        yield from (at_zero := list(check_log_scales(model.space, answer.settings)))
        if answer.fits_well({name: model}) and not at_zero:
            yield from check_noise_is_reached(model, answer.settings)


def _failed_runs(answer: Answer) -> Iterator[Diagnostic]:
    """Say how failed runs bear on the settings."""
    task, solution, settings = answer.task, answer.solution, answer.settings
    remedy = "To look there, mend the simulator and add runs; to rule it out, use feasible."
    if not (task and solution):
        read = [name for each in answer.objectives for name in each.models]
        used = read or modelled(answer.models)
        if not (answer.fit and (failure := answer.fit.failure(dict.fromkeys(used)))):
            return
        is_failing = FailureRisk(failure, space_of(answer.models)).is_expected(settings)
        if is_failing.any():
            message = (
                f"The simulator is expected to fail {answer.where(is_failing)}, so the runs cannot "
                "tell what the response is there."
            )
            yield warning("failed_runs", "", message, remedy)
    elif task.risk and (message := _effect_of_failures(answer, task.risk, solution)):
        if answer.labels is None and solution.is_known_to_work and not solution.set_aside:
            remedy = "Check the setting with confirm."
        # Each subject is news to a campaign, whatever it has said of failed runs before.
        subject = "setting" if solution.is_known_to_work else "simulator"
        yield warning("failed_runs", subject, message, remedy)


def _effect_of_failures(answer: Answer, risk: FailureRisk, solution: Solution) -> str:
    if answer.labels is not None:
        near = [risk.is_near(x) or bool(risk.controls_in_doubt(x)) for x in answer.settings]
        coded = risk.space.coded_controls
        for each in solution.set_aside:
            near[np.linalg.norm(coded(answer.settings) - coded(each[None]), axis=1).argmin()] = True
        where = f"{rows(answer.labels[near])} of the front"
        count = len(solution.set_aside)
        lost = f" {count} setting(s) that are not known to work were moved or left out." * bool(
            count
        )
        message = f"Runs failed near {where}, so they cannot tell how it goes on there.{lost}"
        return message if any(near) else ""
    if not solution.is_known_to_work:
        return (
            "The runs cannot tell whether the simulator works at the chosen setting. None that is "
            "allowed and keeps the constraints is known to work."
        )
    sentences = [
        "The setting is held back by failed runs, so they cannot tell whether a better one works. "
        "It is the best that is known to work, and the model's optimum is at "
        f"{risk.space.spell_setting(each)}."
        for each in solution.set_aside
    ]
    if risk.is_near(answer.settings[0]):
        sentences.append(
            "Runs near the chosen setting failed, so they cannot tell what happens there for some "
            "of the noise."
        )
    return " ".join(sentences)


def _limits(answer: Answer) -> Iterator[Diagnostic]:
    """Find limits that are not met, and borderline ones that may well be missed clearly."""
    if not ((task := answer.task) and answer.solution):
        return
    if not answer.solution.found.is_feasible:
        yield from _infeasible(answer, task)
    for limit in task.limits:
        is_judged = limit.integrator.has_posterior and not (task.is_plug_in or limit.confidence)
        if is_judged and answer.fits_well(limit.integrator.models):
            yield from _doubts_of(limit, answer)


def _infeasible(answer: Answer, task: Task) -> Iterator[Diagnostic]:
    needs = {each: max(map(each.rows_needed, answer.settings)) for each in task.limits}
    for limit in filter(needs.get, needs):
        statement, space = answer.wording.limit(limit.constraint), task.region.space
        yield warning(
            "few_rows",
            statement,
            f'The limit "{statement}" is not called met: {space.fewest_rows} measured rows cannot '
            "tell how often so rare an event occurs. The setting rests on a guess at their tail.",
            f"Measure more rows (the fewest that will do is {needs[limit]:,}), allow a larger "
            "share, or declare a distribution that you can vouch for.",
        )
    judged = (each for each in task.limits if not needs[each])
    missed = [each for each in judged if each.verdict(answer.settings[0]) == "not met"]
    if any(needs.values()) and not missed:
        return
    is_search = answer.fit and answer.fit.held is not None  # which raises a poor fit only now
    if is_search and missed and not any(answer.fits_well(x.integrator.models) for x in missed):
        return
    message = "No setting meets the constraints, as far as the runs can tell"
    remedy = "Relax one, or widen the ranges."
    if all(each.confidence for each in missed):
        message += ", with the confidence asked for"
        remedy = (
            "If the interval is wide, add runs with suggest or a search. Otherwise relax a limit, "
            "or widen the ranges."
        )
    if not task.region.names:
        remedy = (
            "Every control is held, so only that setting was tried. Free one, or relax a limit."
        )
    subject = "; ".join(answer.wording.limit(each.constraint) for each in missed)
    yield warning("infeasible", subject, f"{message}. The nearest misses: {subject}.", remedy)


def _doubts_of(limit: Limit, answer: Answer) -> Iterator[Diagnostic]:
    """Check the few settings at which a limit binds most, as a posterior is slow."""
    settings, integrator, values = answer.settings, limit.integrator, limit.values(answer.settings)
    excesses = np.max([sign * (values - level) for sign, level in limit.sides.items()], axis=0)
    margin = integrator.tolerance(settings[excesses.argmax()], _CLEAR_MISS)
    tightest = np.flatnonzero(~(excesses < excesses.max() - margin))
    for row in np.unique([excesses.argmax(), *tightest[[0, -1]]]):
        if limit.verdict(settings[row]) != "borderline":
            continue
        posterior = limit.posterior(settings[[row]])
        assert posterior
        if (risk := 1 - limit.probability(posterior, margin)[0]) > _MOST_RISK:
            statement = answer.wording.limit(limit.constraint)
            yield warning(
                "limit_in_doubt",
                statement,
                f'The limit "{statement}" is kept in expectation, but the runs cannot tell whether '
                f"it holds, and it may well be missed {answer.where([row])}: the probability of a "
                f"clear miss is {spell_probability(risk)}.",
                "Leave its confidence at 0.95 to keep to the safe side, add runs with suggest or a "
                "search, or check the setting with confirm.",
            )


def _flat_objective(answer: Answer) -> Iterator[Diagnostic]:
    """Find an objective that the solver's whole sample changes by no more than is negligible."""
    if not (answer.task and answer.solution):
        return
    found, task = answer.solution.found, answer.task
    if (
        not found.is_feasible
        or len(found.sample) < 2
        or len(answer.settings) < len(task.objectives)
    ):
        return
    tried = np.vstack([task.region.settings(found.sample), answer.settings])
    at_answer = task.predicted(answer.settings, SCREEN)
    for column, each in enumerate(task.objectives):
        values = np.append(found.sample_rows[:, column], at_answer[:, column])
        if answer.fits_well(each.models) and _is_flat(each, tried, values):
            name = answer.wording.name(each.objective)
            yield warning(
                "flat",
                name,
                f"No setting is better than another, as far as the runs can tell: the {name} is "
                "the same at every setting that was tried, so the one returned is arbitrary.",
                "Choose another objective, or check that the response depends on the factors.",
            )


def _is_flat(integrator: Integrator, settings: Floats, values: Floats) -> bool:
    inner = integrator.in_one_case
    on_nodes = inner.on_nodes if isinstance(inner, Rays) else inner
    if not (isinstance(on_nodes, Quadrature) and modelled(on_nodes.models)):
        return False
    if not np.isfinite(values).all():
        return False
    rule, negligible = SCREEN.inducing_rule(on_nodes.tabulator.space), 0.0
    # The response's spread is taken over the deciles of the sample. Its effect is judged at the
    # median, as the best setting may be near a pole, such as that of Cpk.
    quantiles = values.argsort()[np.linspace(0, len(values) - 1, 11).astype(int)]
    space = on_nodes.tabulator.space
    conditions = space.conditions_of(integrator.worst_cases(settings[-1:]))
    table = on_nodes.tabulator.table(space.cases(settings[quantiles], conditions), rule)
    responses, nudge = table[len(table) // 2], _RESOLUTION * table.std()
    if on_nodes.is_smooth:
        outwards = np.where(responses > responses @ rule[1], nudge, -nudge)
        moved = np.array([responses, responses + nudge, responses - nudge, responses + outwards])
        negligible = np.ptp(np.nan_to_num(on_nodes.reduce(moved, rule[1]), posinf=0, neginf=0))
    return bool(not np.ptp(table) or np.ptp(values) <= negligible)


def _no_conflict(answer: Answer) -> Iterator[Diagnostic]:
    """Find a front along which all that an objective gains may be error."""
    if len(answer.objectives) < 2 or answer.is_plug_in:
        return
    names = [answer.wording.name(each.objective) for each in answer.objectives]
    for name, each in zip(names, answer.objectives, strict=True):
        working = each.stated(answer.settings, answer.is_plug_in)
        change = float(np.ptp(each.from_working(working)))
        least_width = np.ptp(interval_of(each, answer.settings, working), axis=0).min()
        if 0 < change < least_width / 2 and answer.fits_well(each.models):
            yield warning(
                "no_conflict",
                "",
                f"The {names[0]} and the {names[1]} do not conflict, as far as the runs can tell: "
                f"along the whole front the {name} changes by {spell(change, 3)}, which is within "
                "its uncertainty.",
                "Optimise the other alone, or add runs.",
            )


def _tails(answer: Answer) -> Iterator[Diagnostic]:
    """Check each integration on rays, and the model under any probability that is no limit.

    An integration that is plainly wrong is refused.
    """
    limits = answer.task.limits if answer.task else ()
    asked = [(x, None) for x in answer.objectives] + [(x.integrator, x.constraint) for x in limits]
    for integrator, constraint in asked:
        if isinstance(integrator, Rays):
            yield from _tail(answer, integrator, constraint)
        elif isinstance(rays := integrator.in_one_case, Rays):
            cases = integrator.worst_cases(answer.settings)
            yield from _tail(replace(answer, settings=cases), rays, constraint)


def _tail(answer: Answer, rays: Rays, constraint: Constraint | None) -> Iterator[Diagnostic]:
    is_probability = isinstance(rays, ProbabilityRays)
    reports = np.array([rays.report(each, answer.is_plug_in) for each in answer.settings])
    values, probabilities, errors, levels, _ = reports.T
    probabilities = rays.from_working(values) if is_probability else probabilities
    # An error that leaves a probability under its limit does not matter.
    limit = (constraint.upper or 0.0) if constraint and is_probability else 0.0
    name, defined = answer.wording.name(rays.objective), np.flatnonzero(~np.isnan(values))
    few = defined[:: len(defined) // (_MOST_CHECKED + 1) + 1]
    is_rough = (_MOST_FACTOR * probabilities >= limit) & (errors > _MOST_INTEGRATION_ERROR)
    if len(rough := defined[is_rough[defined]]):
        yield warning(
            "rough_tail",
            name,
            f"The {name} is rough {answer.where(rough)}: the tail's probability has an "
            f"integration error of about {errors[rough].max():.0%}. The failures lie in "
            "thin or scattered regions.",
            "Drop noise factors that have no effect, or give each way of failing a response of "
            "its own, within AnyOutOfSpec.",
        )
    for row in few:
        tail = probabilities[row], levels[row]
        check_no_failures_are_missed(rays, answer.settings[row], *tail, limit, answer.where([row]))
    is_judged = not (constraint or (answer.task and answer.is_plug_in)) and len(few)
    if is_judged and is_probability and rays.has_posterior and answer.fits_well(rays.models):
        yield from _unsure_tail(answer, rays, values, defined if answer.task else few)


def _unsure_tail(answer: Answer, rays: Rays, values: Floats, own: Integers) -> Iterator[Diagnostic]:
    # A chosen setting has had its interval. For others, the linearisation will do.
    effort = INTERVAL if answer.task else COMPARE
    posterior = posterior_of(rays, answer.settings[own], values[own], effort, with_rows=False)
    assert posterior
    stated, likely = map(rays.from_working, (values[own], posterior.bound(1, 1 - _MOST_RISK)))
    if (is_unsure := likely > np.maximum(_MOST_FACTOR * stated, _NEGLIGIBLE)).any():
        name = answer.wording.name(rays.objective)
        yield warning(
            "unsure_tail",
            name,
            f"The model is too uncertain for the {name} {answer.where(own[is_unsure])}: it gives "
            f"{stated[is_unsure][0]:.2g}, but the truth may well be {likely[is_unsure][0]:.2g}.",
            "Add runs with suggest or a search, which go where parts begin to fail."
            + (
                " If the response is the worst of several margins, or of a curve, return them all "
                "and use AnyOutOfSpec or a mask on the curve: each is far easier to model."
            )
            * (len(rays.models) == 1),
        )


def _measurements(answer: Answer) -> Iterator[Diagnostic]:
    """Find figures in which measured noise leaves over half of the interval's variance."""
    if not (task := answer.task) or answer.labels is not None:
        return
    names, settings, space = [], answer.settings, task.region.space
    if any(each.rows_needed(settings[0]) for each in task.limits):  # which has its own finding
        return
    for each in task.integrators:
        if has_sampling_error(each) and each.has_posterior:
            values = each.stated(settings, answer.is_plug_in)
            both, model = (posterior_of(each, settings, values, with_rows=x) for x in (True, False))
            assert both
            assert model
            if both.upper - both.lower > np.sqrt(2) * (model.upper - model.lower):
                names.append(answer.wording.name(each.objective))
    if names:
        columns = ", ".join(name for each in space.measured for name in each)
        yield Diagnostic(
            "more_rows",
            "note",
            columns,
            f"More measurements of {columns} would help more than more runs: most of the doubt in "
            f"the {' and the '.join(dict.fromkeys(names))} is from having "
            f"{space.fewest_rows:,} rows.",
            "Four times as many about halve it.",
        )


def _lost_outside(answer: Answer) -> Iterator[Diagnostic]:
    """Note runs beyond the factors' ranges that failed, and so are left out."""
    if answer.fit and answer.task and (lost := answer.fit.lost_outside(answer.models)).any():
        space = answer.fit.space
        is_passed = np.asarray(space.ends_passed(answer.fit.inputs[lost]).any(axis=(0, 1)))
        names = ", ".join(compress(space.names, is_passed))
        yield Diagnostic(
            "lost_outside",
            "note",
            names,
            f"{lost.sum()} run(s) beyond the range of {names} failed, and are left out.",
            "To spend no run out there, give the control a run_range."
            * bool(space.is_internal[is_passed].any()),
        )


def _kinds_of_response(answer: Answer) -> Iterator[Diagnostic]:
    """Say what the responses have been taken to be, and ask about a plateau that was chosen."""
    if fit := answer.fit:
        yield from recognised(fit.runs, answer.models, answer.wording)
        if answer.task:
            yield from check_plateaus(fit, answer.models, answer.settings[0], answer.wording)


def _notes(answer: Answer) -> Iterator[Diagnostic]:
    """Note outliers, runs too few to check the model, and controls that their ranges may hold."""
    if not answer.task or answer.labels is not None:
        return
    if fit := answer.fit:
        yield from outlier_notes(fit.outliers, fit.outlier_rule, Wording(fit.models, {}))
        least = fewest_runs(len(fit.space.names), include_scatter=True)  # to learn an error's size
        count = min((each.n_runs for each in answer.models.values()), default=least)
        if count < least and answer.fits_well(answer.models):
            message = (
                f"The model can fit {count} runs by chance, so its intervals may be far too narrow."
            )
            yield Diagnostic(
                "few_runs", "note", "", message, f"Use at least {least}, or confirm it."
            )
    region = answer.task.region
    for name, level in levels_of(answer.settings[0], region).items():
        if level.remark and name not in region.fixed and _can_widen(name, level.value, region):
            remedy = (
                "A better setting may lie beyond. If it can be made, widen the range and add runs."
            )
            yield Diagnostic("range_end", "note", name, f"{name} is {level.remark}.", remedy)


def _can_widen(name: str, value: float, region: Region) -> bool:
    """Tell whether a control's own range ends near it. A mixture's total may end it first."""
    for mixture in (each for each in region.space.mixtures if name in each.parts):
        scale = region.space.scales[name]
        end = min(scale.low, scale.high, key=lambda each: abs(each - value))
        return bool(0 < end < mixture.total and np.isclose(end, mixture.parts[name]).any())
    return True


# In the order in which their findings are shown.
CHECKS: list[Callable[[Answer], Iterable[Diagnostic]]] = [
    _study,
    _kinds_of_response,
    _failed_runs,
    _limits,
    _flat_objective,
    _no_conflict,
    _extrapolation,
    _tails,
    _measurements,
    _lost_outside,
    _notes,
]
