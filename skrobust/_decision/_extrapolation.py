"""Checks for noise that matters, but that no run reaches."""

from collections.abc import Iterator

import numpy as np

from .._diagnostic import Diagnostic, warning
from .._display import listed
from .._integration._effort import REPORT, SEARCH
from .._model._curve import combination_of
from .._model._model import FittedModel
from .._typing import Floats
from ..factors._distribution import MOST_BELOW_ZERO, MOST_UNREACHED, far_share, moments_of
from ..factors._space import LEAST_LIKELY, FactorSpace

_STEP = 0.25  # of the runs' range: long enough to smooth over a wiggle, short enough to be local
_MOST_CHANGE = 0.1  # in the response's standard deviation
_LEAST_CHANGE = 0.01  # of the spread of all responses: a smaller one sways no decision
_MOST_DEVIATION = 0.1  # of the posterior, over the response's spread
_MOST_SETTINGS = 32  # which keeps a long table of settings quick
# The most that loosening may add to the fraction of parts beyond the runs. An error gets more room:
# its control was run over a range many times as wide, which shows how the response goes on.
_MOST_ADDED_NOISE, _MOST_ADDED_ERROR = 0.01, 0.05


def check_noise_is_reached(model: FittedModel, settings: Floats) -> Iterator[Diagnostic]:
    """Find noise that, at these settings, goes beyond the runs."""
    yield from _errors_beyond_the_runs(model, settings)
    yield from _unrun_likeliest_case(model, settings)
    yield from _noise_beyond_the_runs(model, settings)


def _errors_beyond_the_runs(model: FittedModel, settings: Floats) -> Iterator[Diagnostic]:
    """Find internal noise that carries the outermost settings to where the model only guesses."""
    space, guessed = model.space, dict[str, str]()
    for column in np.flatnonzero(space.is_internal):
        name, (nodes, weights) = space.names[column], SEARCH.rule(space, True)
        least, most = model.runs[:, column].min(), model.runs[:, column].max()
        order = settings[:, space.control_names.index(name)].argsort()
        for setting in settings[order[[0, -1]]]:
            runs = space.realise(setting, nodes)
            outside = (runs[:, column] < least) | (runs[:, column] > most)
            fraction = weights @ outside
            if fraction > _MOST_ADDED_ERROR and _is_guess(model, runs, weights * outside):
                guessed[name] = (
                    f"The error of {name!r} takes {fraction:.0%} of parts outside the simulated "
                    f"range, {space.spell(name, least, most)}, where the model is unsure."
                )
                break
    if guessed:
        first, *others = guessed
        message = guessed[first] + f" So it is for {listed(others)}." * bool(others)
        remedy = "Add runs beyond it, or keep the setting inside it."
        yield warning("error_unrun", ", ".join(guessed), message, remedy)


def _is_guess(model: FittedModel, runs: Floats, weights: Floats) -> bool:
    if not model.has_posterior:
        return True
    deviation = np.sqrt(weights @ combination_of([model]).deviations(runs)[:, 0] ** 2)
    return bool(deviation > _MOST_DEVIATION * model.spread)


def _unrun_likeliest_case(model: FittedModel, settings: Floats) -> Iterator[Diagnostic]:
    """Find if no run has all the discrete noise at its modes, and the model is unsure there.

    If that is most of the distribution, the model's word is not taken: at such a corner, its error
    can be nearly three times its own standard deviation.
    """
    space = model.space
    columns, case, probability = space.likeliest_case()
    if probability < LEAST_LIKELY or (model.runs[:, columns] == case).all(axis=1).any():
        return
    nodes, weights = SEARCH.rule(space, True, model.is_separable)
    for setting in _few_of(settings):
        runs = space.realise(setting, nodes)
        runs[:, columns] = case
        if probability > 0.5 or _is_guess(model, runs, probability * weights):
            values = space.present(runs[:1]).iloc[:, columns].to_dict("records")[0]
            yield warning(
                "case_unrun",
                ", ".join(values),
                "The runs cannot tell what happens at the likeliest values of the discrete noise, "
                f"{values}, which hold in {probability:.0%} of cases: none has them all.",
                "Add runs with them, as RobustDesign's augment does.",
            )
            return


def _noise_beyond_the_runs(model: FittedModel, settings: Floats) -> Iterator[Diagnostic]:
    """Find noise in which the response's standard deviation depends on how the model extrapolates.

    A mixture's rare part or a long tail can hold much of a factor's variance, and yet get no run.
    There a Gaussian process levels off, whatever the simulator does. So the standard deviation is
    computed again with the model continued as it goes at its edge, and the two are compared.
    """
    space, (nodes, weights) = model.space, REPORT.rule(model.space, True)
    names = list(_far_reaching(model))
    for setting in _few_of(settings) if names else ():
        predicted = model.predict(runs := space.realise(setting, nodes))
        for name in names.copy():
            column, responses = space.names.index(name), np.column_stack([predicted, predicted])
            least, most = model.runs[:, column].min(), model.runs[:, column].max()
            if (is_beyond := (runs[:, column] < least) | (runs[:, column] > most)).any():
                responses[is_beyond, 1] = _continued(model, runs[is_beyond], column, least, most)
            stated, continued = np.sqrt(moments_of(responses, weights)[1].diagonal())
            if abs(continued - stated) > max(_MOST_CHANGE * stated, _LEAST_CHANGE * model.spread):
                names.remove(name)
                yield warning(
                    "noise_unrun",
                    name,
                    f"The runs cannot tell how much variance comes from far beyond them: the noise "
                    f"{name!r} was run only from {space.spell(name, least, most)}. The model gives "
                    f"a standard deviation of {stated:.3g}; if the response goes on as it does at "
                    f"that edge, it is {continued:.3g}.",
                    "Add runs out there, as RobustDesign's augment does, or truncate the "
                    "distribution to what can really occur.",
                )


def _far_reaching(model: FittedModel) -> Iterator[str]:
    """Name the noise that has a long tail or a rare value beyond its runs.

    Noise without a variance, and noise that was never varied, have checks of their own.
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


def _few_of(settings: Floats) -> Floats:
    """Return the distinct settings or, of too many, each control's extremes and a fixed sample."""
    distinct = np.unique(settings, axis=0)
    sampled = np.random.default_rng(0).permutation(len(distinct))[:_MOST_SETTINGS]
    return distinct[np.union1d(sampled, [distinct.argmin(axis=0), distinct.argmax(axis=0)])]


def _continued(model: FittedModel, runs: Floats, column: int, least: float, most: float) -> Floats:
    """Return f(e) + s t + c t (t + 1) / 2.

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
    return outer + steps * (slopes + bends * (bends * slopes > 0) * (steps + 1) / 2)


def check_log_scales(space: FactorSpace, settings: Floats) -> Iterator[Diagnostic]:
    """Find errors that take a control on a log scale to zero."""
    for name in (each.name for each in space.internals if space.scales[each.name].is_log):
        (nodes, weights), column = SEARCH.rule(space, True), space.names.index(name)
        order = settings[:, space.control_names.index(name)].argsort()
        runs = space.realise(settings[order[[0, -1]], None], nodes)
        if (share := ((runs[..., column] <= 0) @ weights).max()) > MOST_BELOW_ZERO:
            yield warning(
                "below_zero",
                name,
                f"The runs cannot tell what happens where the error of {name!r} takes {share:.2%} "
                "of parts to zero or below: its log scale has no meaning there.",
                "Raise the low end of its range, use relative_error, or leave log False.",
            )


def check_tolerances(model: FittedModel, settings: Floats) -> Iterator[Diagnostic]:
    """Find tolerances that take the noise to values that no run had."""
    space, settings = model.space, _few_of(settings)
    for position, (title, tolerance) in enumerate(space.tolerances.items(), len(space.controls)):
        for name in tolerance.columns:
            yield from _loosened(model, name, position, settings[settings[:, position] > 1])
            simulated = np.unique(model.runs[:, space.names.index(name)])
            is_tightened = (settings[:, position] < 1).any()
            if len(simulated) == 2 and name in space.noise_names and is_tightened:
                yield warning(
                    "tolerance_unrun",
                    name,
                    f"{title!r} puts {name!r} between the only two values that were run, "
                    f"{space.spell(name, *simulated)}, where the model only guesses.",
                    "Add runs at a third value.",
                )


def _loosened(
    model: FittedModel, name: str, position: int, settings: Floats
) -> Iterator[Diagnostic]:
    space, column = model.space, model.space.names.index(name)
    least, most = model.runs[:, column].min(), model.runs[:, column].max()
    allowed, remedy = _MOST_ADDED_NOISE, "Declare the loosest spread that you would accept"
    if name in space.control_names:
        allowed, remedy = _MOST_ADDED_ERROR, "Widen the control's range"
    for setting in settings:
        nodes, weights = SEARCH.rule(space, False)
        declared = np.where(np.arange(len(setting)) == position, 1, setting)
        values = space.realise(np.array([declared, setting])[:, None], nodes)[..., column]
        before, after = ((values < least) | (values > most)) @ weights
        if after - before > allowed:
            yield warning(
                "tolerance_unrun",
                name,
                f"{space.setting_names[position]!r} is loosened to {setting[position]:.3g}, beyond "
                f"what was simulated: {after:.0%} of parts have {name!r} outside the runs' "
                f"{space.spell(name, least, most)}, where the model only guesses.",
                f"{remedy} and add runs, or keep the tolerance at 1 or less.",
            )
            return
