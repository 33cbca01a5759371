"""Sobol indices: the shares of the variance at a setting, and the controls' hold on the noise.

For the shares, let A and B be independent samples of the noise, A_i be A with the source i taken
from B, and B_i the reverse. Each of d = f(A) - f(A_i) and e = f(B_i) - f(B) is the effect of the
same change in that source, at other values of the rest. With V = E[(f(A) - f(B))^2] / 2::

    first-order index = E[d e] / (2 V)        total index = E[d^2 + e^2] / (4 V)

The first never exceeds the second, and the two agree for a source that interacts with nothing. For
a curve, the numerators and V are summed over the points.

References
----------
Jansen (1999) for the total index, and Azzini and others (2020) for the first-order one; as named in
``sobol_indices`` of the R package sensobol.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import gen_batches

from .._curves import responses_in
from .._decision._checks import Answer, diagnose
from .._decision._words import Wording
from .._diagnostic import Diagnostic, warning
from .._integration._cases import Cases
from .._integration._choice import one_case_integrator
from .._integration._effort import CELLS_PER_BATCH, REPORT
from .._integration._integrator import Integrator
from .._integration._source import Source, source_of
from .._integration._trust import interval_of
from .._model._fit import Fit
from .._model._model import Model, space_of
from .._model._posterior import flat
from .._progress import advance
from .._typing import Floats, Integers
from ..factors._distribution import Distribution, Rule
from ..factors._measures import sobol_points
from ..factors._nodes import noise_nodes, sample
from ..factors._region import Region
from ..factors._space import FactorSpace
from ..objectives import Variance
from ..objectives._base import ResponseChoice
from ..objectives._moments import mean_and_variance
from ._inputs import models_for

# Pairs of samples. The first usually give an index to about 0.003, and the second are taken if
# its standard error is large, as for a skewed response.
_N_PAIRS, _MOST_ERROR = (2**13, 2**17), 0.02
_MANY_SOURCES = 32  # with more, the pairs are fewer in proportion, as each takes a run a source
_MOST_CALIBRATED = 10**7  # pairs times moments, which bounds the time and memory to match those
_NO_SPREAD = 1e-9  # of the response's size; a smaller standard deviation is rounding
# The width of the variance's 90% interval, over the variance. Beyond it, the model's error may
# be much of what is shared out.
_MOST_UNCERTAINTY = 1.2

_MOST_PRINTED = 60  # rows; of more, pandas prints only the ends, so the greatest come first

_N_POINTS = 2**12  # which give the index of an interaction to about 0.001


def contributions_at(
    fit: Fit, setting: pd.DataFrame, response: ResponseChoice, at: Any = None
) -> tuple[pd.DataFrame, list[Diagnostic]]:
    """Return the table that `RobustGPEvaluator.contributions` promises, and findings."""
    chosen, models = setting.to_numpy(), models_for(setting, fit.models)
    source, wording = (
        source_of(response, models, "contributions()"),
        Wording(models, fit.runs.units),
    )
    space = source.noise_space(space_of(models))
    held = space.read_at(at, "contributions")
    varied = _Varied(source, space, [name for name in space.bounded if name not in held])
    case = varied.where_greatest(chosen, held) if space.conditions else chosen
    table, error = _variance_shares(varied, case[0])
    if len(table) > _MOST_PRINTED:
        table = table.sort_values("total", ascending=False, kind="stable").round(5)
    name = next(iter(responses_in(source.columns))) if response is None else response
    table.attrs["response"] = name if isinstance(name, str) else "response"
    if declared := [name for name in space.conditions if name not in space.bounded]:
        table.attrs["at"] = space.present_conditions(case)[declared].to_dict("records")[0]
    answer = Answer(fit, source.columns, chosen, wording, labels=setting.index)
    findings = diagnose(answer)
    if error > _MOST_ERROR:
        message = (
            f"The shares are rough: each may be off by {error:.0%} or so, as the variance comes "
            "from rare extremes of the response."
        )
        remedy = (
            "Ask about its logarithm, with response=, or truncate the noise to what can really "
            "occur."
        )
        findings.append(warning("rough_shares", wording.response(response), message, remedy))
    if len(table) > 1 and table.notna().all(axis=None) and answer.fits_well(source.columns):
        variance = one_case_integrator(Variance(response=response), models, fit.seed)
        findings += _unsure_shares(variance, case, wording.response(response))
    return table, findings


class _Varied:
    """A response as a function of all its sources: the `bounded` errors, and then the noise."""

    def __init__(self, source: Source, space: FactorSpace, bounded: list[str]) -> None:
        self.source, self._space = source, space
        uniform = (space.bounded[name]._distribution for name in bounded)
        self.distributions = [*filter(None, uniform), *space.distributions]
        if not self.distributions:
            raise ValueError(
                "There is no noise to share the variance among. Declare a Noise or an error, or "
                "pass scatter='include' if the runs scatter."
            )
        # Each response's scatter has an axis. Those may be dependent, so they are one source.
        self.names = [*bounded, *space.source_names[: len(space.random) + 1]]
        self._columns = [
            len(space.setting_names) + list(space.conditions).index(x) for x in bounded
        ]

    def __call__(self, case: Floats, points: Floats) -> Floats:
        """Return the response in one case, as points by its own columns."""
        errors, nodes = np.hsplit(points, [len(self._columns)])
        if self._columns:
            case = np.tile(case, (len(points), 1))
            case[:, self._columns] = errors
        runs, source = self._space.realise(case, nodes), self.source
        tables = {part: part.predict(runs) for part in source.parts}
        return source(tables, source.inputs(case, nodes)).reshape(len(points), -1)

    def where_greatest(self, settings: Floats, held: dict[str, float]) -> Floats:
        """Return the case of one setting in which the variance is greatest."""
        space, (nodes, weights) = self._space, noise_nodes(self.distributions, REPORT.cases.nodes)
        middles = zip(space.conditions, space.middle_case, strict=True)
        held = {name: x for name, x in middles if name in space.bounded} | held

        def variances(cases: Floats) -> Floats:
            return np.array([mean_and_variance(self(x, nodes).T, weights)[1].sum() for x in cases])

        return Cases(space, held).worst(variances, settings, REPORT.cases)[0][:, 0]


def _variance_shares(varied: _Varied, case: Floats) -> tuple[pd.DataFrame, float]:
    """Return the indices by source of noise, and their greatest standard error."""
    widths, response = [each.width for each in varied.distributions], partial(varied, case)
    owners = np.minimum(np.repeat(np.arange(len(widths)), widths), len(varied.names) - 1)
    thinning = 2 ** max(0, math.ceil(math.log2((owners.max() + 1) / _MANY_SOURCES)))
    for count in _N_PAIRS[0] // thinning, _N_PAIRS[1] // thinning**2:
        pairs = _pairs_of_samples(varied.distributions, count)
        shares, error = _indices(response, owners, pairs, varied.source.width)
        if not error > _MOST_ERROR:
            break
    return pd.DataFrame(shares, varied.names, ["first_order", "total"]), error


def _indices(
    response: Callable[[Floats], Floats], owners: Integers, rule: Rule, width: int
) -> tuple[Floats, float]:
    """Return both indices of each source, and their greatest standard error.

    That is the error of a ratio of means over independent pairs, which Sobol points beat.
    """
    nodes, weights = rule
    terms, halved_squares = np.empty((owners.max() + 1, 2, len(nodes))), np.empty(len(nodes))
    mean_square, is_swapped = 0.0, owners == np.arange(-1, len(terms))[:, None]

    def starred(own: Floats, other: Floats) -> Floats:
        """Return f(A), and each f(A_i). Side by side they share most of a kernel's work."""
        points = np.where(is_swapped, other[:, None], own[:, None])
        return response(flat(points)).reshape(*points.shape[:2], -1).swapaxes(0, 1)

    size = CELLS_PER_BATCH // len(is_swapped) // max(width, len(owners) // 4)
    for batch in gen_batches(len(nodes), max(1, size)):
        a, b = np.hsplit(nodes[batch], 2)
        at_a, at_b = starred(a, b), starred(b, a)
        halved_squares[batch] = ((at_a[0] - at_b[0]) ** 2).sum(axis=1) / 2
        mean_square += (weights[batch] @ at_a[0] ** 2).sum()
        d, e = at_a[0] - at_a[1:], at_b[1:] - at_b[0]
        terms[..., batch] = np.stack([d * e / 2, (d**2 + e**2) / 4], axis=1).sum(axis=-1)
        advance()
    if not (np.isfinite(terms).all() and np.isfinite(halved_squares).all()):
        raise ValueError(
            "The response has no value for some of the noise, and so no variance. Clip what it "
            "reads, as with np.maximum, before a root or a logarithm."
        )
    if (variance := float(halved_squares @ weights)) <= _NO_SPREAD**2 * mean_square:
        variance = np.nan  # there is none to share
    shares = terms @ weights / variance
    errors = np.linalg.norm((terms - shares[..., None] * halved_squares) * weights, axis=-1)
    return np.clip(shares, 0, 1), float(errors.max() / variance)


def _pairs_of_samples(distributions: list[Distribution], count: int) -> Rule:
    """Return A beside B. Where it is affordable they are weighted to the noise's moments."""
    twice, width = distributions * 2, 2 * sum(each.width for each in distributions)
    if count * width**2 / 2 <= _MOST_CALIBRATED:
        return noise_nodes(twice, count, smooth=False)
    return sample(twice, sobol_points(width, count))


def _unsure_shares(variance: Integrator, settings: Floats, name: str) -> Iterator[Diagnostic]:
    """Find if the model's error could be much of the variance, as near a setting that damps it."""
    values = variance.predicted(settings)
    low, high = np.maximum(interval_of(variance, settings, values)[:, 0], 0)
    if high - low > _MOST_UNCERTAINTY * values[0]:
        yield warning(
            "unsure_shares",
            name,
            "The shares are rough, as the model is unsure of the spread itself: its standard "
            f"deviation is {np.sqrt(values[0]):.3g}, but may lie from {np.sqrt(low):.3g} to "
            f"{np.sqrt(high):.3g}.",
            "Add runs near this setting, as from sample_runs, and fit again.",
        )


def interaction_indices(model: Model, multipliers: Floats | tuple = ()) -> pd.DataFrame:
    """Return the Sobol index V_ij / V of each control i with each source of noise j.

    A contrast f(x, z) - f(x', z) - f(x, z') + f(x', z') keeps only the effects that hold both
    factors. Two of them at independent values of all other factors have in common just the pure
    interaction, and their covariance is four times its variance V_ij. Any tolerances are held at
    the `multipliers`.

    References
    ----------
    Liu and Owen (2006), Estimating mean dimensionality of analysis of variance decompositions, JASA
    101, for the contrast; as implemented by ``sobolTIIlo`` in the R package sensitivity. Its mean
    square would give all the effects that hold both factors.
    """
    space = model.space
    names = space.control_groups
    widths = [*map(len, names), *(each.width for each in space.distributions)]
    owners = np.repeat(np.arange(len(widths)), widths)
    units = np.hsplit(sobol_points(2 * len(owners), _N_POINTS), 2)
    first, second = (_sample(model, unit) for unit in units)

    def response(points: Floats, others: Floats, *swapped: int) -> Floats:
        mixed = np.where(np.isin(owners, swapped), others, points)
        values, nodes = np.hsplit(mixed, [len(space.controls)])
        settings = np.hstack([values, np.tile(multipliers, (len(values), 1))])
        return model.predict(space.realise(settings, nodes))

    controls, sources = np.split(np.arange(len(widths)), [len(names)])
    contrasts, plain = [], []
    for pair in ((first, second), (second, first)):
        plain.append(response(*pair))
        single = np.array([response(*pair, each) for each in range(len(widths))])
        double = np.array([[response(*pair, i, j) for j in sources] for i in controls])
        contrasts.append(plain[-1] - single[controls, None] - single[sources] + double)
    variance = np.var(plain) if model.spread else np.inf
    indices = np.maximum((contrasts[0] * contrasts[1]).mean(axis=-1) / 4 / variance, 0)
    return pd.DataFrame(indices, index=list(map("+".join, names)), columns=space.source_names)


def _sample(model: Model, unit: Floats) -> Floats:
    controls, noises = np.hsplit(unit, [len(model.space.controls)])
    region = Region(model.space.with_tolerances({}))
    settings = region.settings(region.spread(controls))
    return np.hstack([settings, sample(model.space.distributions, noises)[0]])
