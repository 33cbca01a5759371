"""What a few real runs at a setting say of the model's value there."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from .._curves import responses_in, spell_names
from .._diagnostic import Diagnostic, warning
from .._digits import spell_estimate, with_interval
from .._display import Summarised
from .._integration._any_case import OnePart
from .._integration._choice import rebound
from .._integration._control_variate import ControlVariate
from .._integration._effort import REPORT, SEARCH, Effort
from .._integration._integrator import Integrator
from .._integration._moments import column_moments
from .._integration._rays import Rays
from .._integration._sampling import has_sampling_error
from .._integration._trust import posterior_of
from .._model._curve import to_check
from .._model._declared import by_column, check_within
from .._model._fit import Fit
from .._model._fitting import with_scatter_added
from .._model._model import FittedModel, Models, modelled, space_of
from .._model._scatter import shows_scatter
from .._model._trim import with_aimed
from .._progress import advance
from .._runs import Runs
from .._tables import rows
from .._typing import Floats
from ..factors._measures import sobol_points
from ..factors._mixture import rounding_allowances
from ..factors._space import FactorSpace
from ..objectives import LargerTheBetter, NominalTheBest, SmallerTheBetter, Variance
from ..objectives._constraints import Constraint, Quantity, check_objective, signed_limits
from ..objectives._specification import FailureProbability
from ._inputs import models_for
from ._parts import realised

_MEAN_SQUARES = LargerTheBetter, NominalTheBest, SmallerTheBetter, Variance
_CHANGE_THAT_MATTERS = 0.2  # of the response's standard deviation: Cohen's "small" effect
_LEAST_SPREAD = 0.01  # of a response's whole spread, which stands in where noise has no effect
_WILD = 3  # times the largest error on a left-out run, which a sound model hardly ever exceeds
_MOST_UNSEEN = 0.5  # of the variance
_SIGNIFICANCE = 0.05
_MOST_TESTS = 10  # that the significance is shared among, since a curve's points move together
_POINTS_THAT_COUNT = 0.1  # of a curve's greatest spread; an error where nothing varies is no news

_FEWEST_RUNS = 3  # for a correction, and two degrees of freedom for its error
_ROUNDING = 0.005  # of a control's range; a sheet with three digits is off by less
_N_REFERENCE_RUNS = 1024  # which stand for the distribution that the runs should have
_SAMPLE_SIGNIFICANCE = 1e-4  # so that a true sample, of however many factors, is never refused
_REMEDY = (
    "Simulate the rows of sample_runs(setting, n_runs) as they are, and pass the same setting."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Confirmation(Summarised):
    """A model's value beside real runs, as returned by `RobustGPEvaluator.confirm`.

    Attributes
    ----------
    predicted : float
        The objective's value by the model alone, as `RobustGPEvaluator.evaluate` gives it.
    value : float
        That value, corrected by the runs.
    interval : tuple of two floats
        A 90% interval for the true value.
    agrees : bool
        False if the runs differ from the model both significantly and by enough to matter: in the
        objective, or by a fifth of a standard deviation in a response's mean or spread. Also False
        if a run failed, or is far beyond the model's usual errors.

    Examples
    --------
    >>> from skrobust import Confirmation
    >>> Confirmation(predicted=0.04, value=0.05, interval=(0.03, 0.06), agrees=True)
    The runs agree with the model
      predicted  0.040
      corrected  0.050 (90% interval 0.030 to 0.060)
    """

    predicted: float
    value: float
    interval: tuple[float, float]
    agrees: bool

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        value, interval = spell_estimate(self.value, self.interval)
        predicted = spell_estimate(self.predicted, self.interval)[0]
        lines = [("predicted", predicted), ("corrected", with_interval(value, interval))]
        if self.agrees:
            return "The runs agree with the model", lines
        remedy = "if the simulator is unchanged, add these runs to X and y, and fit again"
        return "The runs DO NOT agree with the model", [*lines, ("remedy", remedy)]


def confirmation_of(
    integrator: Integrator,
    used: Models,
    setting: Floats,
    runs: Floats,
    responses: pd.DataFrame,
    smoothed: Floats,
) -> tuple[Confirmation, list[Diagnostic]]:
    """Compare a model's value with the `used` responses, at runs that sample one setting.

    `smoothed` has, for each response, a variance of scatter that is not to count as noise.
    """
    models, settings = modelled(used), setting[None]
    cases = integrator.worst_cases(settings)  # in which the moments are compared
    is_known = np.isfinite(responses).all(axis=1).to_numpy()
    variate = ControlVariate(models, runs[is_known], responses.to_numpy()[is_known], smoothed)
    corrected = list(variate.corrected())
    figures = _figures(integrator, corrected[0], settings, cases, REPORT)
    replicates = np.array(
        [_figures(integrator, each, settings, cases, SEARCH) for each in corrected]
    )
    predicted = np.append(integrator.predicted(settings), _moments(models, cases))
    # Where a response is flat, runs that all agree with the model do not show how far it is right.
    if has_flats := not all(each.is_smooth for each in models.values()):
        predicted[0] = integrator.to_working(integrator.from_working(predicted[0]))
        figures[0] = integrator.to_working(integrator.from_working(figures[0]))
    tolerances = _tolerances(integrator, models, setting, predicted[1:])
    if has_flats:
        tolerances = np.maximum(tolerances, _hidden_by_ties(models, responses[is_known]))
    with np.errstate(invalid="ignore"):  # an infinite value has no error
        errors, freedoms = np.nan_to_num(variate.standard_errors(replicates)), len(replicates) - 2
        level = 1 - _SIGNIFICANCE / 2 / min(len(figures), _MOST_TESTS)
        lows, highs = _intervals(integrator, figures, errors * special.stdtrit(freedoms, level))
        differs = ((predicted < lows) | (predicted > highs)) & (
            np.abs(figures - predicted) > tolerances
        )
        ends = _intervals(integrator, figures, errors * special.stdtrit(freedoms, 0.95))[:, 0]
    is_wild, unseen = (
        _are_wild(models, variate.errors, tolerances[1::2]),
        variate.unseen_share(cases[0]),
    )
    is_unseen = unseen > _MOST_UNSEEN or _is_too_rare(integrator, setting, len(variate.errors))
    if has_flats:
        ends = _with_models_interval(integrator, settings, ends, 0.0)
    elif is_unseen or has_sampling_error(integrator):
        ends = _with_models_interval(integrator, settings, ends, figures[0] - predicted[0])
    model_value, value, low, high = integrator.from_working(
        np.array([predicted[0], figures[0], *ends])
    ).tolist()
    agrees = bool(is_known.all() and not (differs.any() or is_wild.any()))
    found = Confirmation(predicted=model_value, value=value, interval=(low, high), agrees=agrees)
    return found, list(_findings(responses.index, is_known, is_wild, unseen))


def _are_wild(models: Mapping[Hashable, FittedModel], errors: Floats, tolerances: Floats) -> Floats:
    """Tell which runs contradict the model.

    Such runs inflate the jackknife's error as much as the difference, so no t test finds them.
    """
    largest = np.array([np.abs(x.left_out[0] - x.left_out[1]).max() for x in models.values()])
    allowed = np.maximum(_WILD * largest, tolerances * np.sqrt(len(errors)))
    return np.asarray((np.abs(errors) > allowed).any(axis=1))


def _findings(
    labels: pd.Index, is_known: np.ndarray, is_wild: np.ndarray, unseen: float
) -> Iterator[Diagnostic]:
    if not is_known.all():
        yield warning(
            "failed_runs",
            "",
            f"The confirmation runs failed in {rows(labels[~is_known])}. The value is a guess for "
            "such cases, and the model is not taken to agree.",
            "Mend the simulator there.",
        )
    if 0 < is_wild.sum() <= len(is_wild) / 2:
        yield warning(
            "wild_runs",
            "",
            f"The model is off in {rows(labels[is_known][is_wild])} by far more than in any run "
            "that it was fitted to. Either those responses are mistakes, or it has missed a "
            "feature there.",
            "The corrected value rests on them, so check them first.",
        )
    if unseen > _MOST_UNSEEN:
        yield warning(
            "noise_unrun",
            "",
            f"By the model, {unseen:.0%} of the variance comes from rare noise that none of these "
            "runs came near, so they cannot check it.",
            "Confirm with more runs.",
        )


def _figures(
    integrator: Integrator, models: Models, settings: Floats, cases: Floats, effort: Effort
) -> Floats:
    """Return the objective on the integrator's working scale, and then the responses' moments."""
    own = rebound(integrator, models)
    value = own.predicted(settings, effort)
    if own.is_sampled != integrator.is_sampled:  # the residuals have made the noise continuous
        value = integrator.to_working(own.from_working(value))
    advance()
    return np.append(value, _moments(models, cases))


def _moments(models: Models, settings: Floats) -> Floats:
    return np.ravel(list(column_moments(models, settings).values()))


def _tolerances(integrator: Integrator, models: Models, setting: Floats, moments: Floats) -> Floats:
    """Return the least change that matters in each of the `_figures`."""
    floors = [_LEAST_SPREAD * each.spread for each in models.values()]
    spreads = pd.Series(np.maximum(moments[1::2], floors), list(models))
    for names in responses_in(models).values():
        spreads.loc[names] = spreads.loc[names].clip(_POINTS_THAT_COUNT * spreads.loc[names].max())
    of_moments = _CHANGE_THAT_MATTERS * spreads.to_numpy().repeat(2)
    return np.append(integrator.tolerance(setting, _CHANGE_THAT_MATTERS), of_moments)


def _hidden_by_ties(models: Mapping[Hashable, FittedModel], responses: pd.DataFrame) -> Floats:
    """Return what one run at the other end of a response that ties would do to the `_figures`.

    Runs that tie show no error at all, however few they are. The moments then speak for the
    objective.
    """
    is_tied, count = responses.apply(pd.Series.duplicated).any().to_numpy(), len(responses)
    ranges = is_tied * [np.ptp(each.y) or 1 for each in models.values()]
    return np.append(np.inf if is_tied.any() else 0, np.outer(ranges, [1 / count, count**-0.5]))


def _intervals(integrator: Integrator, figures: Floats, half_widths: Floats) -> Floats:
    """Return two rows of ends. A spread's or a mean square's are symmetric in its logarithm."""
    changes = np.outer([-1, 1], half_widths)
    is_logged = np.arange(len(figures)) % 2 == 0  # the objective, and each standard deviation
    is_logged[0] = isinstance(integrator.objective, _MEAN_SQUARES)
    is_logged &= figures > 0
    ends = figures + changes
    ends[:, is_logged] = figures[is_logged] * np.exp(changes[:, is_logged] / figures[is_logged])
    if isinstance(integrator.objective, FailureProbability) and not isinstance(
        integrator, Rays | OnePart
    ):
        ends[:, 0] = ends[:, 0].clip(0, 1)
    return ends


def _is_too_rare(integrator: Integrator, setting: Floats, n_runs: int) -> bool:
    """Tell whether the objective rests on a tail that no run is expected to have reached."""
    if not isinstance(integrator, Rays):
        integrator, setting = integrator.in_one_case, integrator.worst_cases(setting[None])[0]
    if not isinstance(integrator, Rays):
        return False
    probability = integrator.report(setting, is_plug_in=True).probability
    return n_runs * min(probability, 1 - probability) < 1


def _with_models_interval(
    integrator: Integrator, settings: Floats, ends: Floats, correction: float
) -> Floats:
    """Widen an interval to the model's own, once that is moved by the correction."""
    predicted = integrator.predicted(settings)
    if not (posterior := posterior_of(integrator, settings, predicted)):
        return ends
    low, high = np.append(posterior.lower, posterior.upper) + correction
    return np.array([np.fmin(ends[0], low), np.fmax(ends[1], high)])


def side_limited(setting: Any, objective: Quantity) -> float:
    """Return the side on which a result limits an objective: 1 or -1, or 0 if it has no such limit.

    Of two, it is that of the value which the result shows.
    """
    account = getattr(setting, "_account", None)
    if not (account and (question := account.question)) or question.objective == objective:
        return 0.0
    for constraint, value in zip(question.constraints, setting.constraints["value"], strict=True):
        if constraint.objective == objective:
            return max(signed_limits(constraint), key=lambda x: x[0] * (value - x[1]))[0]
    return 0.0


def check_confirmed(objective: Any) -> Quantity:
    """Return the one objective that is to be confirmed."""
    if isinstance(objective, Constraint | Mapping | list | tuple):
        raise TypeError(
            f"confirm takes one objective, but got a {type(objective).__name__}. Call it for each, "
            "with the same runs; for a constraint, pass constraint.objective."
        )
    return check_objective(objective)


def read_confirmation_runs(
    X: Any, y: Any, y_std: Any, setting: Floats, integrator: Integrator, models: Models, fit: Fit
) -> tuple[Floats, pd.DataFrame, Floats]:
    """Return the runs, the responses to be confirmed, and the mean variance of their known errors.

    A run that failed has NaN, also for a code for failure.
    """
    if not integrator.models:
        raise ValueError(
            f"{integrator.objective!r} rests on no response, so there is nothing to confirm. Pass "
            "the objective of a constraint, as in constraint.objective."
        )
    space = space_of(models)
    given = Runs.from_table(X, y, space, "confirm", y_std=y_std)
    runs, errors = given.inputs, pd.DataFrame(given.errors, columns=given.y.columns)
    responses, errors = (_columns_used(each, integrator, models) for each in (given.y, errors))
    check_within(responses, by_column(fit.declared, fit.models))
    responses = responses.mask(responses.isin({name: fit.codes(name) for name in responses}))
    is_known = np.isfinite(responses).all(axis=1).to_numpy()
    if is_known.sum() < _FEWEST_RUNS:
        raise ValueError(
            f"confirm got {is_known.sum()} run(s) with a result, and needs at least "
            f"{_FEWEST_RUNS}. About 20 is usual."
        )
    _check_setting(space, setting, runs)
    fitted = next(iter(modelled(integrator.models).values())).runs
    if np.isinf(np.array(space.n_values)[space.is_random]).any() and _are_among(runs, fitted):
        raise ValueError(
            "The model was fitted to these runs, so they cannot check it. Confirm before you add "
            "them to X, or simulate new ones from sample_runs."
        )
    return runs.to_numpy(), responses, (errors[is_known] ** 2).mean().fillna(0).to_numpy()


def _columns_used(outputs: pd.DataFrame, integrator: Integrator, models: Models) -> pd.DataFrame:
    """Match the columns of y to the model's: by name, or by position if either has no names."""
    names, used = list(models), list(with_aimed(integrator.models, models))
    is_named = all(isinstance(name, str) for name in [*names, *outputs])
    if outputs.shape[1] == len(names) and (not is_named or len(names) == 1):
        outputs = outputs.set_axis(names, axis=1)
    elif outputs.shape[1] == len(used) == 1 and not is_named:
        outputs = outputs.set_axis(used, axis=1)
    if missing := [name for name in used if name not in outputs]:
        raise ValueError(
            f"{integrator.objective!r} needs the response {missing[0]!r}, but y has "
            f"{spell_names(outputs)}. Give y as it was given to fit."
        )
    return outputs[used]


def _check_setting(space: FactorSpace, setting: Floats, runs: pd.DataFrame) -> None:
    """Insist that the controls are at the setting, and that the noise has its distribution."""
    unit = sobol_points(max(len(space.node_columns), 1), _N_REFERENCE_RUNS)
    reference = realised(space.viewed(trim=None), setting, unit)
    allowances = pd.DataFrame(0.0, runs.index, runs.columns)
    for mixture in space.mixtures:
        parts = list(mixture.parts)
        allowances[parts] = rounding_allowances(mixture, runs[parts].to_numpy())
    # A control may lie anywhere within a min/max tolerance, whose middle the reference has.
    greatest = space.cases(setting, np.array([each.high for each in space.conditions.values()]))
    edge = realised(space.viewed(trim=None), greatest, unit[:1])[0]
    for column, (name, expected) in enumerate(zip(space.names, reference.T, strict=True)):
        values, scale = runs[name].to_numpy(), space.scales[name]
        if space.is_random[column]:
            _check_sample(space, name, values, expected)
        if space.is_random[column] or not space.is_control[column]:
            continue
        gaps = np.abs(scale.code(values[:, None]) - scale.code(expected[:1, None])).max(axis=1)
        allowed = _ROUNDING + allowances[name].to_numpy() / (scale.high - scale.low)
        is_within = np.abs(values - expected[0]) <= abs(edge[column] - expected[0]) + _ROUNDING * (
            scale.high - scale.low
        )
        if (is_off := (gaps > allowed) & ~(is_within & space.is_internal[column])).any():
            found, wanted = (space.spell(name, x[0], digits=6) for x in (values[is_off], expected))
            raise ValueError(
                f"The runs are from another setting: {name!r} is {found} in "
                f"{rows(runs.index[is_off])} of X, but the setting has {wanted}. {_REMEDY}"
            )


def _check_sample(space: FactorSpace, name: str, values: Floats, expected: Floats) -> None:
    """Refuse a column that is constant, or too far from its distribution by Kolmogorov's test."""
    is_control = name in space.control_names
    levels, counts = np.unique(expected, return_counts=True)
    if not np.ptp(values) and (counts.max() / len(expected)) ** len(values) < _SAMPLE_SIGNIFICANCE:
        what = "error" if is_control else "noise"
        raise ValueError(
            f"{name!r} has one value in every run of X, so its {what} was not applied. {_REMEDY}"
        )
    # Each value is taken as the nearest that can occur, so that rounding does not part a tie.
    nearest = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, values)]
    if stats.ks_2samp(nearest, expected, method="asymp").pvalue < _SAMPLE_SIGNIFICANCE:
        what = "are from another setting" if is_control else "are no sample of the noise"
        found = space.spell(name, values.min(), values.max())
        usual = space.spell(name, *np.quantile(expected, [0.05, 0.95], method="nearest"))
        raise ValueError(
            f"The runs {what}: {name!r} goes from {found} in X, but nine in ten should lie from "
            f"{usual}. {_REMEDY}"
        )


def _are_among(runs: pd.DataFrame, others: Floats) -> bool:
    return {*map(tuple, runs.to_numpy())} <= {*map(tuple, others)}


def variances_to_smooth(fit: Fit, names: Collection[Hashable], setting: pd.DataFrame) -> Floats:
    """Return the variance of each response's scatter at a setting, if it is not to count."""
    smooth = {name: fit.models[name] for name in names}
    if fit.scatter != "smooth" or not any(map(shows_scatter, modelled(to_check(smooth)).values())):
        return np.zeros(len(names))
    without, with_it = (
        np.vstack(list(column_moments(models_for(setting, each), setting.to_numpy()).values()))
        for each in (smooth, with_scatter_added(smooth, fit.inputs, fit.is_known))
    )
    return np.maximum(with_it[:, 1] ** 2 - without[:, 1] ** 2, 0)
