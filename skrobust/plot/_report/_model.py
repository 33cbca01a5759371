"""The fitted models as tables, which the page interpolates and multiplies.

See `ProductForm` for the formula, and page/model.js for the other half of this module.
"""

from collections.abc import Hashable, Mapping
from functools import partial

import numpy as np

from ..._integration._effort import REPORT, SCREEN, SEARCH, least_resolved
from ..._model._curve import Combination
from ..._model._model import Model
from ..._model._piecewise import Piecewise
from ..._model._product import NoProductError, ProductForm
from ..._model._scatter import correlation_root
from ..._progress import advance
from ..._typing import Floats
from ...factors._distribution import Rule
from ...factors._measures import midpoints
from ...factors._space import FactorSpace
from ...kriging._latent import t_quantile
from ._lookups import Record, packed, refined

# The error of interpolation in one factor, over the spread of all the runs: that aimed at, and the
# most that is accepted. The first leaves 1% of an sd that is a thousandth of that spread.
_TOLERANCE, _MOST_ERROR = 1e-5, 1e-3
_LOG_VARIANCE_IMPORTANCE = 0.01  # since its error is a relative one, and may be a thousandth
_LEAST_SHARE = 0.001  # about the weight of two nodes, which may be missed or hit by chance
_N_FIRST_KNOTS = 9
_MOST_LISTED = 32  # values of a discrete factor, which are then the knots themselves
_N_PROBES = 32  # runs through which each factor is swept, to check its knots
_MOST_NUMBERS = 6_000_000  # in the tables, which then take 64 MB of the file


class ModelTables:
    """Some responses over the noise, for any setting that has the tolerances of `base`."""

    def __init__(
        self,
        responses: Mapping[Hashable, list[Combination]],
        space: FactorSpace,
        base: Floats,
    ) -> None:
        self._responses, self._base = responses, base
        listed = (part for own in responses.values() for each in own for part in each.parts)
        self._parts: list[Model] = list(dict.fromkeys(listed))
        self._forms = [each.product_form() for each in self._parts]
        self._check_size(_N_FIRST_KNOTS * len(space.names))
        self._scatters = {p: each.scatter for p, each in enumerate(self._parts) if each.scatter}
        self._space = space = space.with_scatter(len(self._scatters))
        # The very nodes of `evaluate`; nodes that suit a count of failures; and a few to draw by.
        self._rules: dict[str, Rule] = {
            "moments": REPORT.rule(space, True),
            "shares": SEARCH.rule(space, False),
            "curves": REPORT.inducing_rule(space),
        }
        if not all(each.is_smooth for own in responses.values() for each in own):
            self._rules |= {"moments": self._rules["shares"], "curves": SCREEN.rule(space, False)}
        self._joined: dict[Model, Record] = {}  # the models that are made of others, those first

    def record(self) -> Record:
        """Return what page/model.js reads."""
        space, rules = self._space, dict(self._rules)
        knots = [self._knots(column) for column in range(len(space.names))]
        self._check_size(sum(map(len, knots)))
        if np.array_equal(rules["moments"][0], rules["shares"][0]):
            del rules["moments"]
        controls = np.flatnonzero(space.is_control)
        return {
            "knots": list(map(packed, knots)),
            "controls": controls.tolist(),
            "noises": np.flatnonzero(~space.is_control).tolist(),
            "errors": [
                {"control": space.controls.index(each), "isRelative": each.error is None}
                for each in space.internals
            ],
            "rules": {name: self._rule_record(rule) for name, rule in rules.items()},
            "isExact": least_resolved(space) == 0,
            "leastShare": max(_LEAST_SHARE, least_resolved(space) / 2),
            "parts": [
                self._part_record(*x, knots) for x in zip(self._parts, self._forms, strict=True)
            ],
            "responses": [self._response_record(own) for own in self._responses.values()],
            "joined": list(self._joined.values()),
        }

    def _check_size(self, n_knots: int) -> None:
        sizes = [len(x.cholesky) ** 2 / 2 + n_knots * len(x.coefficients) for x in self._forms]
        if sum(sizes) > _MOST_NUMBERS:
            raise NoProductError("the model has too many runs and responses for one page to hold")

    def _nodes(self, rule: Rule) -> Floats:
        return self._space.scaled(rule[0], self._base) if self._space.tolerances else rule[0]

    def _rule_record(self, rule: Rule) -> Record:
        n_factors = len(self._space.node_columns) - len(self._scatters)
        (nodes, scores), scatter = np.hsplit(self._nodes(rule), [n_factors]), {}
        if self._scatters:
            scores = correlation_root(list(self._scatters.values())) @ scores.T
            pairs = zip(self._scatters.items(), scores, strict=True)
            scatter = {part: packed(each.shape(own)) for (part, each), own in pairs}
        return {"weights": packed(rule[1]), "nodes": list(map(packed, nodes.T)), "scatter": scatter}

    def _reached(self, column: int) -> tuple[Floats, bool]:
        """Return values that span all that a factor takes, and whether it takes no others."""
        space, name = self._space, self._space.names[column]
        nodes, scale = np.vstack([rule[0] for rule in self._rules.values()]), space.scales[name]
        if not space.is_control[column]:
            values = np.unique(space.cross(self._base[None], nodes)[:, column])
            return values, bool(scale.labels) or len(values) <= _MOST_LISTED
        is_listed = bool(scale.labels) or 0 < scale.n_listed <= _MOST_LISTED
        levels = (
            scale.from_unit(midpoints(scale.n_listed)) if is_listed else [scale.low, scale.high]
        )
        settings = np.tile(self._base, (1 + len(levels), 1))  # the base may lie outside the range
        settings[1:, space.control_names.index(name)] = levels
        has_error = space.is_internal[column]
        runs = space.cross(settings, nodes if has_error else nodes[:1])
        return np.unique(runs[:, column]), is_listed and not has_error

    def _knots(self, column: int) -> Floats:
        space, name = self._space, self._space.names[column]
        (reached, is_all), scale = self._reached(column), space.scales[name]
        if is_all:
            return reached
        spacing = np.geomspace if scale.is_log and reached[0] > 0 else np.linspace
        first = spacing(reached[0], reached[-1], _N_FIRST_KNOTS)
        if not space.is_control[column]:  # or a heavy tail would leave all the runs in one interval
            first = _with_middle(first, np.quantile(reached, [0.05, 0.95]))
        mask, probes = np.arange(len(space.names)) == column, self._probes()
        others = [
            form.with_runs(probes, ~mask)
            * form.coefficients
            * self._importance(part)
            / (form.spread or 1)
            for part, form in zip(self._parts, self._forms, strict=True)
        ]
        knots, error = refined(first, partial(self._along, column, others), _TOLERANCE)
        if error > _MOST_ERROR:
            raise NoProductError(f"the model changes too sharply with {name} to be tabulated")
        advance()
        return knots

    def _importance(self, part: Model) -> float:
        """Return a part's spread over the greatest beside it, as a curve has minor components."""
        for each in (each for own in self._responses.values() for each in own):
            for owner in (term for term in each.terms if part in term.pieces):
                return owner.spread / (max(term.spread for term in each.terms) or 1) or 1
        return _LOG_VARIANCE_IMPORTANCE

    def _probes(self) -> Floats:
        """Return runs that are spread over the settings and the noise, and some at the base."""
        space, rng = self._space, np.random.default_rng(0)
        settings = np.tile(self._base, (_N_PROBES, 1))
        spread = space.settings_from_unit(rng.random((_N_PROBES * 3 // 4, len(space.controls))))
        settings[: len(spread), : len(space.controls)] = spread[:, : len(space.controls)]
        return space.realise(settings, rng.choice(self._rules["shares"][0], _N_PROBES))

    def _along(self, column: int, others: list[Floats], values: Floats) -> Floats:
        """Return each process at each probe, with one factor at these values."""
        tables = (form.with_runs(*self._with(column, values)) for form in self._forms)
        return np.hstack([table @ rest.T for table, rest in zip(tables, others, strict=True)])

    def _with(self, column: int, values: Floats) -> tuple[Floats, np.ndarray]:
        """Return runs that have these values in one column, and the mask of that."""
        runs = self._space.cross(self._base[None], self._rules["curves"][0][:1])
        mask = np.arange(runs.shape[1]) == column
        return np.where(mask, values[:, None], runs), mask

    def _part_record(self, part: Model, form: ProductForm, knots: list[Floats]) -> Record:
        space, (nodes, weights) = self._space, self._rules["curves"]
        noise, is_noise = space.cross(self._base[None], nodes), ~space.is_control
        amplitudes = np.repeat(form.amplitudes, len(form.cholesky))
        amplitudes = np.append(amplitudes, np.ones_like(form.trend_variances))
        runs = [self._with(column, each) for column, each in enumerate(knots)]
        return {
            "coefficients": packed(form.coefficients),
            "tables": [packed(form.with_runs(*each)) for each in runs],
            "decoding": form.decoding._asdict(),
            "scatter": part.scatter
            and {
                "logVariance": self._parts.index(part.scatter.log_variance),
                "isOfProcess": part.scatter.process is not None,
            },
            # For the posterior variance of the mean over the noise.
            "cholesky": packed(form.cholesky[np.tril_indices(len(form.cholesky))]),
            "amongKnots": [packed(form.among(*runs[i])) for i in np.flatnonzero(space.is_control)],
            "noiseWithRuns": packed(amplitudes * (weights @ form.with_runs(noise, is_noise))),
            "noisePriors": packed(
                form.amplitudes * (form.among(noise, is_noise) @ weights @ weights)
            ),
            "trendVariances": packed(form.trend_variances),
            "trendWithRuns": packed(form.trend_with_runs),
            "halfWidth": float(t_quantile(0.95) * part.calibration),  # of a 90% interval, in sd
            "growth": form.growth_terms,
        }

    def _place_of(self, model: Model) -> int:
        """Return a model's place among the parts, which those that are made of others follow."""
        if isinstance(model, Piecewise) and model not in self._joined:
            members = list(map(self._place_of, model.members))
            self._joined[model] = {"members": members, "bounds": packed(model.bounds)}
        return [*self._parts, *self._joined].index(model)

    def _response_record(self, combinations: list[Combination]) -> Record:
        """Return a response's columns as ``offsets + loadings @ parts``."""
        terms = list(dict.fromkeys(term for each in combinations for term in each.terms))
        blocks = []
        for each in combinations:
            block = np.zeros((len(each.offsets), len(terms)))
            block[:, list(map(terms.index, each.terms))] = each.matrix.T
            blocks.append(block)
        return {
            "parts": list(map(self._place_of, terms)),
            "bounds": packed(np.vstack([x.column_bounds for x in combinations])),
            "offsets": packed(np.hstack([each.offsets for each in combinations])),
            "loadings": packed(np.vstack(blocks)),
        }


def _with_middle(knots: Floats, ends: Floats) -> Floats:
    """Return the knots with as many again between the `ends`, if those lie close together."""
    if np.ptp(ends) > np.ptp(knots) / 4 or not np.ptp(ends):
        return knots
    margin = np.ptp(ends) / len(knots)
    outer = knots[(knots < ends[0] - margin) | (knots > ends[1] + margin)]
    return np.union1d(outer, np.linspace(ends[0], ends[1], len(knots)))
