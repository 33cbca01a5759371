"""Runs whose responses the other runs contradict.

A wrong response bends the model that is to judge it, and can hide another. So the suspects are left
out together, and judged by a new fit to the other runs: by their externally studentised residuals.
Size alone does not tell a mistake from a steep corner, where a model is often wrong by dozens of
its standard deviations. So a run is only named if it also looks like one of the usual mistakes.

References
----------
The manual of statsmodels, under ``OLSInfluence.resid_studentized_external``.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from .._typing import Floats, Integers
from ..kriging._regressor import FEWEST_VALUES
from ._curve import to_check
from ._declared import ResponseRange, by_column
from ._fitting import Fitted, fewest_runs, fitted_together
from ._model import POOR_FIT, FittedModel, Models, modelled
from ._piecewise import Regimes
from ._smooth import fit_default
from ._ties import ABSURD, NINES, codes_in

# The thresholds were chosen by trial, on the benchmark problems and on some with steep corners.
# Those on residuals are in the model's own standard deviations.
_FEWEST_RUNS = 12  # with fewer, no model can contradict a run
_MUCH_SCATTER = 0.3  # of the response's spread; its size and skew at a suspect then matter
_MOST_SUSPECTS = 0.1  # of the runs; what is more common is no mistake, but how the simulator works
_LEAST_ERROR = 0.05  # of the response's spread
_STANDS_OUT = 3.5  # a residual, with the run still in the fit, that makes any run a suspect
# The residual that names a run is the larger, the likelier its sign is to occur by chance. A round
# number hardly ever does, a tenfold ratio now and then, and sound runs can have residuals of 10.
_IF_ROUND, _IF_SLIPPED, _IF_ANY = 3.0, 4.5, 15.0
_OVER_LARGEST = 1.75  # times any other run's residual, as heavy-tailed scatter can be tenfold too
_OVER_OTHERS = 8  # times the greatest error on any other run, if it has no other sign of a mistake
# A slipped decimal is mended to within this fraction of the prediction. A suspect has the second.
_MENDED, _NEARLY_MENDED = 0.3, 0.6
# In ranges of the other responses. In a corner of the design, a pole or a cliff may be near.
_FAR, _FAR_IN_A_CORNER = 3, ABSURD
# Runs among the others have a leverage of a few at most. With more, the others cannot judge them.
_MOST_LEVERAGE = 20
_RIDGE = 1e-6  # which keeps a leverage finite where the others leave a term undetermined
_MOST_RUNS_REFITTED = 300  # the nearest to the suspects, which keeps the check quick
_N_ROUNDS = 3  # since a gross mistake hides a lesser one


class Outlier(NamedTuple):
    """A run that gives a code for failure; or a mistake, with what the other runs predict."""

    position: int
    label: str
    value: float
    predicted: float | None = None  # None for a code


Outliers = Mapping[Hashable, Sequence[Outlier]]  # by the column of y


def fit_despite_outliers(
    fit: Callable[[pd.DataFrame], Fitted],
    responses: pd.DataFrame,
    runs: Floats,
    seed: int,
    rule: str,
    declared: Sequence[ResponseRange],
) -> tuple[Fitted, Outliers]:
    """Return the models that `fit` makes of the responses, and the outliers among those.

    Unless the `rule` is "keep", the models rest on the other runs alone. A long curve is judged at
    its worst-fitted point.
    """
    outliers = coded_failures(responses, rule, declared)
    kept, seen = without_outliers(responses, outliers, rule), set[Hashable]()
    models = fit(kept)
    for _ in range(_N_ROUNDS):  # as each looks at only one point of a long curve
        unseen = {name: each for name, each in to_check(models).items() if name not in seen}
        found, seen = _find_outliers(unseen, kept, runs, seed), seen | set(unseen)
        outliers |= {name: [*outliers.get(name, ()), *own] for name, own in found.items()}
        before, kept = kept, without_outliers(responses, outliers, rule)
        if kept.equals(before):
            break
        models = fit(kept)
    return models, outliers


def coded_failures(
    responses: pd.DataFrame, rule: str, declared: Sequence[ResponseRange]
) -> dict[Hashable, Sequence[Outlier]]:
    """Return the runs that give a code for failure. If the `rule` is "keep", it must be declared.

    A long curve is judged by the runs in which it has one value throughout, unless it is declared.
    """
    found, ranges = dict[Hashable, Sequence[Outlier]](), by_column(declared, responses.columns)
    for names in fitted_together(responses.columns):
        own, table = ranges[names[0]], responses[names].to_numpy()
        if own.failure_codes is not None:
            is_code: Any = np.isin(table, own.failure_codes)
        elif rule != "keep":
            point = table[:, np.nan_to_num(np.abs(np.diff(table, axis=0))).sum(axis=0).argmax()]
            is_code = np.isin(table, codes_in(point, own)).all(axis=1, keepdims=True)
        else:
            continue
        if len(positions := np.flatnonzero(is_code.any(axis=1)).tolist()):
            values = table[positions, is_code[positions].argmax(axis=1)].tolist()
            labels = (_label(responses.index, each) for each in positions)
            found[names[0]] = list(map(Outlier, positions, labels, values))
    return found


def without_codes(responses: pd.DataFrame, outliers: Outliers) -> pd.DataFrame:
    """Return the responses with NaN for each code for failure."""
    return without_outliers(responses, outliers, "keep")


def without_outliers(responses: pd.DataFrame, outliers: Outliers, rule: str) -> pd.DataFrame:
    """Return the responses with NaN, as for a failed run, for codes, and outliers not kept."""
    if rule == "keep":
        outliers = {name: [x for x in own if x.predicted is None] for name, own in outliers.items()}
    if not any(outliers.values()):
        return responses
    is_wrong = np.zeros(responses.shape, dtype=bool)
    for names in fitted_together(responses.columns):
        positions = [each.position for name in names for each in outliers.get(name, ())]
        is_wrong[np.ix_(positions, [list(responses).index(name) for name in names])] = True
    return responses.mask(is_wrong)


def _find_outliers(models: Models, responses: pd.DataFrame, runs: Floats, seed: int) -> Outliers:
    """Return the outliers of each response."""
    found = {}
    for name, model in modelled(models).items():
        y = responses[name].to_numpy()
        sides = model.sides if isinstance(model, Regimes) else [model]
        named = [each for side in sides for each in _outliers_of(side, seed)]
        # The model may lack failed runs and exact repeats, so each is found again by its values.
        found[name] = [
            Outlier(int(position), _label(responses.index, int(position)), value, predicted)
            for run, value, predicted in named
            for position in np.flatnonzero(_is_among(runs, y, run[None], np.array([value])))
        ]
    return found


def _label(index: pd.Index, position: int) -> str:
    """Name a row; by its position too, if others have its label."""
    is_shared = not index.is_unique
    return f"{index[position]}" + f" (at position {position})" * is_shared


def _outliers_of(model: FittedModel, seed: int) -> list[tuple[Floats, float, float]]:
    """Return the inputs, the response and the prediction of each outlier."""
    runs, y = model.runs, model.y  # of those that are not yet named
    most, found = max(1, int(_MOST_SUSPECTS * len(y))), list[tuple[Floats, float, float]]()
    can_judge = len(y) - most >= fewest_runs(runs.shape[1]) and len(y) >= _FEWEST_RUNS
    for _ in range(_N_ROUNDS if can_judge and len(np.unique(y)) >= FEWEST_VALUES else 0):
        suspects = _suspects(model, most)[: most - len(found)]
        if not len(suspects):
            break
        own_runs, own_y = model.runs[suspects], model.y[suspects]
        others = _nearest_others(model, runs, y, own_runs, own_y)
        model = fit_default(model.space, runs[others], y[others], seed)
        is_named = _are_mistakes(model, own_runs, own_y)
        can_learn = len(others) >= fewest_runs(runs.shape[1], include_scatter=True)
        if is_named.any() and can_learn and model.relative_scatter > _MUCH_SCATTER:
            model = fit_default(model.space, runs[others], y[others], seed, has_scatter=True)
            is_named &= _are_mistakes(model, own_runs, own_y)
        if not is_named.any():
            break
        predicted = model.predict(own_runs)
        found += zip(own_runs[is_named], own_y[is_named], predicted[is_named], strict=True)
        is_kept = ~_is_among(runs, y, own_runs[is_named], own_y[is_named])
        runs, y = runs[is_kept], y[is_kept]
    return found


def _suspects(model: FittedModel, most: int) -> Integers:
    """Return the runs that are worth a refit, the likeliest mistakes first."""
    y, predicted = model.y, model.left_out[1]
    errors = np.abs(y - predicted)
    is_far = _distances_beyond(y, np.sort(y)[most : len(y) - most]) > _FAR
    scores = errors / (np.sqrt(np.mean(errors**2)) or 1)
    if (deviations := model.left_out_deviations(is_calibrated=False)) is not None:
        scores = np.maximum(scores, errors / np.maximum(deviations, 1e-300))
    is_suspect = is_far | (scores > _STANDS_OUT) & (scores == scores.max())
    is_suspect |= _is_round(y, y) | _is_slipped(y, predicted, _NEARLY_MENDED) & (scores > 2)
    is_suspect &= errors > np.maximum(_LEAST_ERROR * model.spread, _IF_SLIPPED * model.known_errors)
    order = np.lexsort([-scores, ~is_far])
    return order[is_suspect[order]]


def _are_mistakes(model: FittedModel, runs: Floats, y: Floats) -> np.ndarray:
    """Judge runs by a model of the others."""
    predicted, (others, others_predicted) = model.predict(runs), model.left_out
    errors, residuals = y - predicted, model.studentised_residuals(runs, y)
    beyond, largest = _distances_beyond(y, others), model.largest_residual
    # A response that is cut off, as at zero, lies between the other runs and their trend.
    is_cut_off = (beyond >= 0) & (_distances_beyond(predicted, others) > beyond)
    is_cut_off &= errors * (y - np.median(others)) < 0
    # A run goes on with the trend if hardly any other lies past its prediction, on its side.
    is_past = np.sign(errors)[:, None] * (others - predicted[:, None]) > 0
    is_on_trend = is_past.mean(axis=1) < _MOST_SUSPECTS
    coded, theirs = model.space.code(runs), model.space.code(model.runs)
    is_corner = is_on_trend | _is_in_a_corner(coded, theirs)
    can_judge = _leverages(coded, theirs) < _MOST_LEVERAGE
    can_judge |= _is_nines(y) | (beyond > _FAR_IN_A_CORNER)
    # Round inputs, as at the ends of the ranges, can give a round response, and a blank 0.
    is_blank = (runs == 0).any(axis=1)
    is_round = _is_round(y, model.y) & ~is_cut_off
    is_round &= ~is_on_trend | _is_nines(y) | (y == 0) & ~is_blank
    is_far = beyond > np.where(is_corner, _FAR_IN_A_CORNER, _FAR)
    is_slipped = _is_slipped(y, predicted, _MENDED) & (model.loo_error < POOR_FIT)
    is_isolated = np.abs(errors) > _OVER_OTHERS * np.abs(others - others_predicted).max()
    has_a_sign = (
        (residuals > _IF_ROUND) & (is_far | is_round)
        | (residuals > max(_IF_SLIPPED, _OVER_LARGEST * largest)) & is_slipped
        | (residuals > _IF_ANY) & is_isolated & ~is_corner & ~is_cut_off
    )
    return has_a_sign & can_judge & (np.abs(errors) > _LEAST_ERROR * model.spread)


def _leverages(coded: Floats, others: Floats) -> Floats:
    """Return f' (F' F)^-1 f, for the terms f of a regression of the others on each factor.

    It has squares too, if the runs suffice. It is huge where a run alone shows an effect, as at a
    rare level, far out in a tail, or at the centre of a Box-Behnken design. A Gaussian process can
    be sure of its prediction there, and wrong.
    """
    powers = (1, 2) if len(others) > 3 * others.shape[1] else (1,)
    own, theirs = (
        np.hstack([np.ones((len(each), 1)), *((2 * each - 1) ** power for power in powers)])
        for each in (coded, others)
    )
    information = theirs.T @ theirs + _RIDGE * np.eye(theirs.shape[1])
    return (own * np.linalg.solve(information, own.T).T).sum(axis=1)


def _is_in_a_corner(coded: Floats, others: Floats) -> np.ndarray:
    """Tell which runs lie beyond all the others, in a sum or a difference of any two factors."""
    is_beyond = np.zeros(len(coded), dtype=bool)
    for column, sign in product(range(coded.shape[1]), (1, -1)):
        own, theirs = (each + sign * each[:, [column]] for each in (coded, others))
        is_beyond |= ((own > theirs.max(axis=0)) | (own < theirs.min(axis=0))).any(axis=1)
    return is_beyond


def _is_round(values: Floats, among: Floats) -> np.ndarray:
    """Tell which are round: a rare zero, a rare whole number, or all nines."""
    most = _MOST_SUSPECTS * len(among)
    is_zero = (values == 0) & (np.sum(among == 0) <= most)
    is_whole = (values % 1 == 0) & (np.sum(among % 1 == 0) <= most)
    return is_zero | is_whole | _is_nines(values)


def _is_nines(values: Floats) -> np.ndarray:
    return np.isin(np.abs(values), NINES)


def _is_slipped(values: Floats, predicted: Floats, tolerance: float) -> np.ndarray:
    """Tell which would be near their predictions, with the decimal point or the sign changed."""
    with np.errstate(divide="ignore", invalid="ignore"):
        decades = np.log10(np.abs(values / predicted))
        is_near = np.abs(decades - np.rint(decades)) < np.log10(1 + tolerance)
    return is_near & ((np.rint(decades) == 0) == (values * predicted < 0))


def _distances_beyond(values: Floats, others: Floats) -> Floats:
    """Return how far each lies outside the others' range, in such ranges; negative if inside."""
    distances = np.maximum(values - others.max(), others.min() - values)
    return distances / np.ptp(others) if np.ptp(others) else np.zeros(len(values))


def _is_among(runs: Floats, y: Floats, some_runs: Floats, some_y: Floats) -> np.ndarray:
    return ((runs[:, None] == some_runs).all(axis=-1) & (y[:, None] == some_y)).any(axis=1)


def _nearest_others(
    model: FittedModel, runs: Floats, y: Floats, suspects: Floats, their_y: Floats
) -> Integers:
    others = np.flatnonzero(~_is_among(runs, y, suspects, their_y))
    distances = cdist(model.space.code(runs[others]), model.space.code(suspects)).min(axis=1)
    return np.sort(others[distances.argsort()[:_MOST_RUNS_REFITTED]])
