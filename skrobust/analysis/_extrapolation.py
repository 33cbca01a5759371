"""Warnings of noise that matters, but that no run or no node reaches."""

from collections.abc import Iterable

import numpy as np

from .._estimation import REPORT, SEARCH
from .._surrogate import FittedSurrogate, Surrogate
from .._typing import Floats
from .._warn import warn
from ..factors._distribution import moments_of
from ._tolerance_checks import warn_if_tolerances_leave_the_runs

# A normal factor has less than this fraction of its variance far beyond even three Latin hypercube
# levels, so ordinary studies skip the check.
_LEAST_FAR_FRACTION = 0.05
_STEP = 0.25  # of the runs' range: long enough to smooth over a wiggle, short enough to be local
_MOST_CHANGE = 0.1  # in the response's standard deviation
_LEAST_CHANGE = 0.01  # of the spread of all responses: a smaller one sways no decision
_MOST_LEVELS = 64  # with more, no one value of a factor is likely
_LEAST_LIKELY = 0.2  # a rarer combination is one of many, which a design need not all have
_MOST_DEVIATION = 0.1  # of the posterior, over the response's spread
_MOST_NODE_ERROR = 0.05  # in a factor's standard deviation; sound nodes are within about 1%
# Parts below zero on a log scale are modelled as if at a thousandth of the low end, which is so far
# from every run that even this fraction of them can sway a variance.
_MOST_BELOW_ZERO = 1e-4
_MOST_SETTINGS = 32  # which keeps a long table of settings quick


def warn_if_noise_is_missed(model: Surrogate, settings: Floats) -> None:
    """Warn if, at these settings, noise that matters goes beyond the runs or the nodes."""
    if not isinstance(model, FittedSurrogate):
        return
    warn_if_tolerances_leave_the_runs(model, few_of(settings))
    _warn_if_errors_leave_the_runs(model, settings)
    heavy = model.space.heavy_tailed  # which have their own warning
    names = [name for name in model.space.names if name not in heavy]
    _warn_if_likeliest_case_is_unrun(model, settings)
    _warn_if_noise_leaves_the_runs(model, settings, names)
    _warn_if_nodes_miss_the_spread(model, names)


def _warn_if_nodes_miss_the_spread(model: FittedSurrogate, names: list[str]) -> None:
    space, (nodes, weights) = model.space, REPORT.rule(model.space, True)
    found = np.sqrt(moments_of(nodes, weights)[1].diagonal())
    exact = np.sqrt(
        np.hstack([[], *(each.moments()[1].diagonal() for each in space.distributions)])
    )
    for name, ours, theirs in zip(space.node_columns, found, exact, strict=True):
        if name in names and abs(ours - theirs) > _MOST_NODE_ERROR * theirs:
            warn(
                f"The noise nodes give {name!r} a standard deviation of {ours:.3g}, not "
                f"{theirs:.3g}: among so many factors, they miss its rarest values. Drop noise "
                "factors that have no effect, or declare the rare event as a factor of its own, "
                "with Noise(name, levels=[...], weights=[...])."
            )


def _warn_if_errors_leave_the_runs(model: FittedSurrogate, settings: Floats) -> None:
    """Warn if internal noise carries the outermost settings to where the model only guesses."""
    space = model.space
    for column in np.flatnonzero(space.is_internal):
        (nodes, weights), simulated = SEARCH.rule(space, True), model.runs[:, column]
        order = settings[:, space.control_names.index(space.names[column])].argsort()
        for setting in settings[order[[0, -1]]]:
            runs = space.realise(setting, nodes)
            outside = (runs[:, column] < simulated.min()) | (runs[:, column] > simulated.max())
            fraction, below_zero = weights @ outside, weights @ (runs[:, column] <= 0)
            if space.scales[space.names[column]].is_log and below_zero > _MOST_BELOW_ZERO:
                warn(
                    f"The error of {space.names[column]!r} takes {below_zero:.2%} of parts to zero "
                    "or below, where its log scale has no meaning, so the model is wrong there. "
                    "Raise the low end of its range, use relative_error, or leave log False."
                )
                break
            if fraction > 0.05 and _is_guess(model, runs, weights * outside):
                ends = space.spell(space.names[column], simulated.min(), simulated.max())
                warn(
                    f"The error of {space.names[column]!r} takes {fraction:.0%} of parts outside "
                    f"the simulated range, {ends}, where the model is unsure. Add runs beyond it, "
                    "or keep the setting inside it."
                )
                break


def _is_guess(model: FittedSurrogate, runs: Floats, weights: Floats) -> bool:
    if not model.has_posterior:
        return True
    deviation = np.sqrt(weights @ model.posterior_deviation(runs) ** 2)
    return bool(deviation > _MOST_DEVIATION * model.spread)


def _warn_if_likeliest_case_is_unrun(model: FittedSurrogate, settings: Floats) -> None:
    """Warn if no run has all the discrete noise at its modes, and the model is unsure there.

    If that is most of the distribution, the model's word is not taken: at such a corner, its error
    can be nearly three times its own standard deviation.
    """
    space, modes, probability = model.space, {}, 1.0
    for name, distribution in zip(
        space.source_names, space.distributions[: len(space.noises)], strict=False
    ):
        if distribution.width == 1 and distribution.n_atoms <= _MOST_LEVELS:
            values, masses = distribution.rule(_MOST_LEVELS)
            modes[name] = values[masses.argmax(), 0]
            probability *= masses.max()
    columns, case = [space.names.index(name) for name in modes], list(modes.values())
    if probability < _LEAST_LIKELY or (model.runs[:, columns] == case).all(axis=1).any():
        return
    nodes, weights = SEARCH.rule(space, True, model.is_separable)
    for setting in few_of(settings):
        runs = space.realise(setting, nodes)
        runs[:, columns] = case
        if probability > 0.5 or _is_guess(model, runs, probability * weights):
            values = space.present(runs[:1])[list(modes)].to_dict("records")[0]
            warn(
                f"No run has the likeliest values of the discrete noise, {values}, which hold in "
                f"{probability:.0%} of cases, so the model only guesses there. Add a run with them."
            )
            return


def _warn_if_noise_leaves_the_runs(
    model: FittedSurrogate, settings: Floats, names: Iterable[str]
) -> None:
    """Warn if the response's standard deviation depends on how the model extrapolates in a noise.

    A mixture's rare part or a long tail can hold much of a factor's variance, and yet get no run.
    There a Gaussian process levels off, whatever the simulator does. So the standard deviation is
    computed again with the model continued in a straight line, and the two are compared.
    """
    space, (nodes, weights) = model.space, REPORT.rule(model.space, True)
    realised = space.realise(settings[0], nodes)
    for name in names:
        column = space.names.index(name)
        least, most = model.runs[:, column].min(), model.runs[:, column].max()
        if space.is_control[column] or space.is_label[column] or least == most:
            continue
        fraction = _far_fraction(realised[:, column], weights, least, most)
        if fraction < _LEAST_FAR_FRACTION:
            continue
        for setting in few_of(settings):
            runs = space.realise(setting, nodes)
            responses = _stated_and_continued(model, runs, column, least, most)
            stated, straight = np.sqrt(moments_of(responses, weights)[1].diagonal())
            if abs(straight - stated) > max(_MOST_CHANGE * stated, _LEAST_CHANGE * model.spread):
                warn(
                    f"The noise {name!r} was run from {space.spell(name, least, most)}, but "
                    f"{fraction:.0%} of its variance comes from far beyond, where the model only "
                    f"guesses. It gives a standard deviation of {stated:.3g}; continued in a "
                    f"straight line, it would give {straight:.3g}. Add runs out there by hand, or "
                    "truncate the distribution to what can really occur."
                )
                break


def few_of(settings: Floats, count: int = _MOST_SETTINGS) -> Floats:
    """Return the distinct settings or, of too many, each control's extremes and a fixed sample."""
    distinct = np.unique(settings, axis=0)
    sampled = np.random.default_rng(0).permutation(len(distinct))[:count]
    return distinct[np.union1d(sampled, [distinct.argmin(axis=0), distinct.argmax(axis=0)])]


def _far_fraction(values: Floats, weights: Floats, least: float, most: float) -> float:
    """Return the fraction of the variance that comes from over a whole range beyond the runs."""
    squares = weights * (values - weights @ values) ** 2
    is_far = np.abs(values - values.clip(least, most)) > most - least
    return float(squares[is_far].sum() / squares.sum()) if squares.any() else 0.0


def _stated_and_continued(
    model: FittedSurrogate, runs: Floats, column: int, least: float, most: float
) -> Floats:
    """Return two columns: f(z), and f(e) + |z - e| (f(e) - f(e')) / h.

    Here e is z clipped to the runs' range, and e' lies a step h inside that end of the range.
    """

    def predict(values: Floats) -> Floats:
        moved = runs.copy()
        moved[:, column] = values
        return model.predict(moved)

    values, step = runs[:, column], _STEP * (most - least)
    edges = values.clip(least, most)
    at_edges = predict(edges)
    slopes = (at_edges - predict(edges - step * np.sign(values - edges))) / step
    return np.column_stack([predict(values), at_edges + slopes * np.abs(values - edges)])
