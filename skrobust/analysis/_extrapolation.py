"""Warnings of noise that matters, but that no run reaches."""

from collections.abc import Iterator

import numpy as np

from .._estimation import REPORT, SEARCH
from .._surrogate import FittedSurrogate, Surrogate
from .._typing import Floats
from .._warn import warn
from ..factors._distribution import MOST_BELOW_ZERO, MOST_UNREACHED, far_share, moments_of
from ..factors._space import LEAST_LIKELY
from ._tolerance_checks import warn_if_tolerances_leave_the_runs

_STEP = 0.25  # of the runs' range: long enough to smooth over a wiggle, short enough to be local
_MOST_CHANGE = 0.1  # in the response's standard deviation
_LEAST_CHANGE = 0.01  # of the spread of all responses: a smaller one sways no decision
_MOST_DEVIATION = 0.1  # of the posterior, over the response's spread
_MOST_SETTINGS = 32  # which keeps a long table of settings quick


def warn_if_noise_is_missed(model: Surrogate, settings: Floats) -> None:
    """Warn if, at these settings, noise that matters goes beyond the runs."""
    if not isinstance(model, FittedSurrogate):
        return
    warn_if_tolerances_leave_the_runs(model, few_of(settings))
    _warn_if_errors_leave_the_runs(model, settings)
    _warn_if_likeliest_case_is_unrun(model, settings)
    _warn_if_noise_leaves_the_runs(model, settings)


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
            if space.scales[space.names[column]].is_log and below_zero > MOST_BELOW_ZERO:
                warn(
                    f"The runs cannot tell what happens where the error of {space.names[column]!r} "
                    f"takes {below_zero:.2%} of parts to zero or below: its log scale has no "
                    "meaning there. Raise the low end of its range, use relative_error, or leave "
                    "log False."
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
    space = model.space
    columns, case, probability = space.likeliest_case()
    if probability < LEAST_LIKELY or (model.runs[:, columns] == case).all(axis=1).any():
        return
    nodes, weights = SEARCH.rule(space, True, model.is_separable)
    for setting in few_of(settings):
        runs = space.realise(setting, nodes)
        runs[:, columns] = case
        if probability > 0.5 or _is_guess(model, runs, probability * weights):
            values = space.present(runs[:1]).iloc[:, columns].to_dict("records")[0]
            warn(
                "The runs cannot tell what happens at the likeliest values of the discrete noise, "
                f"{values}, which hold in {probability:.0%} of cases: none has them all. Add runs "
                "with them, as RobustDesign's augment does."
            )
            return


def _warn_if_noise_leaves_the_runs(model: FittedSurrogate, settings: Floats) -> None:
    """Warn if the response's standard deviation depends on how the model extrapolates in a noise.

    A mixture's rare part or a long tail can hold much of a factor's variance, and yet get no run.
    There a Gaussian process levels off, whatever the simulator does. So the standard deviation is
    computed again with the model continued as it goes at its edge, and the two are compared.
    """
    space, (nodes, weights) = model.space, REPORT.rule(model.space, True)
    for name in _far_reaching(model):
        column = space.names.index(name)
        least, most = model.runs[:, column].min(), model.runs[:, column].max()
        for setting in few_of(settings):
            runs = space.realise(setting, nodes)
            responses = _stated_and_continued(model, runs, column, least, most)
            stated, continued = np.sqrt(moments_of(responses, weights)[1].diagonal())
            if abs(continued - stated) > max(_MOST_CHANGE * stated, _LEAST_CHANGE * model.spread):
                warn(
                    f"The runs cannot tell how much variance comes from far beyond them: the noise "
                    f"{name!r} was run only from {space.spell(name, least, most)}. The model gives "
                    f"a standard deviation of {stated:.3g}; if the response goes on as it does at "
                    f"that edge, it is {continued:.3g}. Add runs out there, as RobustDesign's "
                    "augment does, or truncate the distribution to what can really occur."
                )
                break


def _far_reaching(model: FittedSurrogate) -> Iterator[str]:
    """Name the noise that has a long tail or a rare value beyond its runs.

    Noise without a variance, and noise that was never varied, have warnings of their own.
    """
    space = model.space
    for distribution, names in space.noise_blocks():
        nodes, weights = distribution.fine_rule
        for name, values in zip(names, nodes.T, strict=True):
            run = model.runs[:, space.names.index(name)]
            if distribution.is_heavy_tailed or name in space.labels or not np.ptp(run):
                continue
            is_far = far_share(values, weights, run.min(), run.max()) > MOST_UNREACHED
            if is_far or distribution.is_long_tailed:
                yield name


def few_of(settings: Floats, count: int = _MOST_SETTINGS) -> Floats:
    """Return the distinct settings or, of too many, each control's extremes and a fixed sample."""
    distinct = np.unique(settings, axis=0)
    sampled = np.random.default_rng(0).permutation(len(distinct))[:count]
    return distinct[np.union1d(sampled, [distinct.argmin(axis=0), distinct.argmax(axis=0)])]


def _stated_and_continued(
    model: FittedSurrogate, runs: Floats, column: int, least: float, most: float
) -> Floats:
    """Return two columns: f(z), and f(e) + s t + c t (t + 1) / 2.

    Here e is z clipped to the runs' range, and t is the distance between them in steps. The first
    and second differences of f, over steps inwards from e, are s and c. So this is the parabola
    through those three points. If c would turn the response back, it is left out.
    """

    def predict(values: Floats) -> Floats:
        moved = runs.copy()
        moved[:, column] = values
        return model.predict(moved)

    values, step = runs[:, column], _STEP * (most - least)
    edges = values.clip(least, most)
    outer, middle, inner = (predict(edges - k * step * np.sign(values - edges)) for k in range(3))
    slopes, bends, steps = outer - middle, outer - 2 * middle + inner, np.abs(values - edges) / step
    continued = outer + steps * (slopes + bends * (bends * slopes > 0) * (steps + 1) / 2)
    return np.column_stack([predict(values), continued])
