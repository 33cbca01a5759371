"""How far the truth may lie from a figure: summaries of its values on calibrated paths."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._model._model import Model, calibrated_scores, standard_scores
from .._model._posterior import flat
from .._progress import advance
from .._typing import Floats
from ..factors._measures import midpoints
from ..kriging._latent import DEGREES_OF_FREEDOM, t_quantile
from ._effort import COMPARE, INTERVAL, POPULATIONS, SCREEN, SEARCH, Effort
from ._integrator import Integrator
from ._sampling import has_sampling_error, sampling_errors

_TAIL = 0.05  # on each side of an interval
# Errors in many noise factors add to a variance on every path, so that all can lie on one side of
# the truth, if the model is better than it knows. An interval also holds that of paths with this
# fraction of the process's own errors. It changes nothing for a figure that is linear in them.
_SLIGHT = 0.3
_RAY_ERROR = 0.25  # of a response's spread: the most by which a few rays misplace a tail's edge
# Inducing points of paths that hold at all settings at once. They leave a few for each setting, and
# take some milliseconds to factorise.
_N_JOINT_INDUCING = 384


class Posterior(NamedTuple):
    """The 5% point, the median and the 95% point of some figures' true values.

    Each half is taken as that of a Student t distribution, scaled to pass through its point. That
    is exact for a figure that is linear in one model. It gives probabilities that are smooth, and
    go beyond what a few hundred draws resolve.
    """

    lower: Floats
    median: Floats
    upper: Floats

    def bound(self, sign: int, probability: Floats | float) -> Floats:
        """Return what the value stays below with this probability; for a `sign` of -1, above."""
        widths = sign * t_quantile(probability) / t_quantile(1 - _TAIL)
        with np.errstate(invalid="ignore"):
            return self.median + widths * self._half_width(widths > 0)

    def probability_beyond(self, sign: int, limit: Floats | float) -> Floats:
        """Return the probability that the value is above a limit; for a `sign` of -1, below it."""
        gaps = limit - self.median
        with np.errstate(divide="ignore", invalid="ignore"):
            half_widths = self._half_width(np.where(gaps == 0, sign > 0, gaps > 0))
            scores = -sign * gaps / half_widths * t_quantile(1 - _TAIL)
        return np.where(
            np.isnan(scores), ~(sign * gaps >= 0), special.stdtr(DEGREES_OF_FREEDOM, scores)
        )

    def _half_width(self, is_upper: np.ndarray) -> Floats:
        return np.where(is_upper, self.upper - self.median, self.median - self.lower)


def posterior_of(
    integrator: Integrator,
    settings: Floats,
    values: Floats,
    effort: Effort = INTERVAL,
    with_rows: bool = True,
) -> Posterior | None:
    """Return the posterior of figures whose estimates are `values`.

    Its interval holds those. Figures that rest on no model are certain. If a model has no
    posterior, the result is None. Unless `with_rows`, measured noise is taken as known.
    """
    if not integrator.parts:
        return Posterior(values, values, values)
    if not integrator.has_posterior:
        return None
    with_rows = with_rows and has_sampling_error(integrator)
    if (
        key := (settings.tobytes(), values.tobytes(), effort, with_rows)
    ) not in integrator.posteriors:
        rng = np.random.default_rng([integrator.seed, 1])
        n_points, n_pairs = integrator.n_inducing(effort), integrator.n_pairs(effort)
        scores = np.array([calibrated_scores(x, n_points, n_pairs, rng) for x in integrator.parts])
        slight = _SLIGHT * standard_scores(len(scores), n_points, n_pairs // 4, rng)
        found = integrator.draws(settings, effort, np.concatenate([scores, slight], axis=-1))
        draws, nearby = np.split(found, [2 * n_pairs], axis=-1)
        if (errors := integrator.integration_errors(settings)) is not None and errors.any():
            draws += np.outer(errors, special.ndtri(rng.permutation(midpoints(2 * n_pairs))))
        if with_rows:
            draws = _with_errors(
                draws, sampling_errors(integrator, settings, POPULATIONS, 2 * effort.pairs), values
            )
        lower, upper = (
            sign
            * np.fmax.reduce([sign * values, _quantile(sign * draws), _quantile(sign * nearby)])
            for sign in (-1, 1)
        )
        median = np.clip(_quantile(draws, 0.5), lower, upper)
        integrator.posteriors[key] = Posterior(lower, median, upper)
        advance()
    return integrator.posteriors[key]


def _with_errors(draws: Floats, errors: Floats, values: Floats) -> Floats:
    """Add sampling errors to the draws, in turn. What neither takes below zero, both do not."""
    draws = np.tile(draws, errors.shape[-1] // draws.shape[-1])
    is_positive = (np.minimum(draws, values[..., None] + errors) >= 0).all(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore"):
        return np.maximum(draws + errors, np.where(is_positive, 0, -np.inf))


def _quantile(draws: Floats, probability: float = 1 - _TAIL) -> Floats:
    """Return one of the draws. Any that has no value is taken as the greatest."""
    known = np.where(np.isnan(draws), np.inf, draws)
    return np.quantile(known, probability, axis=-1, method="higher")


def interval_of(integrator: Integrator, settings: Floats, values: Floats) -> Floats:
    """Return two rows, the ends of 90% intervals in the objective's units; NaN with no posterior.

    `values` has the estimates, on the working scale.
    """
    if (posterior := posterior_of(integrator, settings, values)) is None:
        return np.full((2, *values.shape), np.nan)
    return integrator.from_working(np.array([posterior.lower, posterior.upper]))


def joint_draws(
    integrators: Sequence[Integrator], settings: Floats, rng: np.random.Generator
) -> list[Floats]:
    """Return each one's values as settings by draws, where a draw is one truth for all of them.

    A probe has few points, whose own error may be far above the model's. So the predictions serve
    as a control variate: each draw is moved by what more points would do to them.
    """
    probes = {each: each.probe(settings, COMPARE) for each in integrators if each.parts}
    points = dict[Model, list[Floats]]()
    for integrator, probe in probes.items():
        for part in integrator.parts:
            points.setdefault(part, []).append(flat(probe.points))
    is_wide = any(len(each.models) > COMPARE.widest for each in integrators)
    n_pairs, paths = COMPARE.curve_pairs if is_wide else COMPARE.pairs, {}
    for part, own in points.items():
        pool = np.vstack(own)
        inducing = pool[rng.choice(len(pool), min(len(pool), _N_JOINT_INDUCING), replace=False)]
        scores = calibrated_scores(part, len(inducing), n_pairs, rng)
        # The first path is the prediction.
        paths[part] = part.paths(inducing[None], np.insert(scores, 0, 0, axis=1))
    draws = []
    for each in integrators:
        coarse = np.zeros((len(settings), 1 + 2 * n_pairs))
        if each.parts:
            runs, shape = flat(probes[each].points)[None], probes[each].points.shape[:2]
            coarse = (
                probes[each].function([paths[x](runs).reshape(-1, *shape) for x in each.parts]).T
            )
        centres, drawn = np.hsplit(coarse, [1])
        with np.errstate(invalid="ignore"):
            moved = each.predicted(settings, SEARCH)[:, None] + (drawn - centres)
        if each.is_sampled:
            # Its probe is centred on the posterior, which may be far from the predictions.
            gaps = centres - each.predicted(settings, COMPARE)[:, None]
            of_rays = each.tolerance(settings[0], _RAY_ERROR)
            moved += gaps - np.clip(gaps, -of_rays, of_rays)
        if has_sampling_error(each):
            with np.errstate(invalid="ignore"):
                moved += sampling_errors(each, settings, SCREEN, 2 * n_pairs)
        draws.append(np.where(np.isfinite(centres), moved, drawn))
    return draws
