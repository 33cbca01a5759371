"""The limit-state function g of structural reliability: a part fails where g is negative.

It is the least of the margins, as a function of independent standard normal scores. It has a row
for each setting and stratum. Each margin is divided by its slope in the scores, so that g is about
the distance to the nearest limit in standard deviations, whatever the responses' units. If a
setting has several cases, each margin is the least of its values in those.

References
----------
OpenTURNS's manual for ``DirectionalSampling``, for the limit state in the standard space.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy import special
from sklearn.utils import gen_batches

from .._model._posterior import Paths, flat
from .._typing import Floats, Integers
from ..factors._nodes import NormalSpace
from ..factors._space import FactorSpace
from ._effort import CELLS_PER_BATCH
from ._source import Inputs, Margins, SignedResponse

_MOST_POINTS_PER_CALL = 4096  # whose correlations with the runs stay in the processor's cache
_FARTHEST = 20  # in scaled units at the origin, so that a margin with no slope there still counts
_MOST_DRAWN_CELLS = 8 * CELLS_PER_BATCH  # as hundreds of paths would leave few points a batch
_MOST_PLANES = 16  # which bounds the memory for a curve; farther ones add little
_TINY = 1e-100


# What stands for the responses. None takes the predictions as true, and the others use the
# marginals. With "axes", each part's error is one more score, so that the probability of failure is
# its posterior expectation. A number moves every margin, at every point, by so many of its
# posterior standard deviations.
Responses = float | Literal["axes"] | None


class LimitState:
    """Gives g at any scores. Slopes are secants from the origin, `reach` along each axis.

    `settings` is settings by cases.
    """

    def __init__(
        self,
        margins: Margins | SignedResponse,
        space: FactorSpace,
        noise: NormalSpace,
        settings: Floats,
        reach: float,
        responses: Responses = None,
    ) -> None:
        self._source, self._space, self._noise, self._settings = margins, space, noise, settings
        self._responses, self._parts, self._n_cases = responses, margins.parts, settings.shape[1]
        self._width = margins.width * self._n_cases
        self.weights, self.n_noise_axes = noise.weights, noise.n_axes  # the weights of the strata
        self.n_axes = noise.n_axes + len(margins.parts) * (responses == "axes")
        self.rows = np.arange(len(settings) * len(self.weights))
        size = max(1, CELLS_PER_BATCH // (2 * self.n_axes * self._width))
        batches = [self._secants(self.rows[i : i + size], reach) for i in self.rows[::size]]
        figures = np.concatenate(batches, axis=1)
        (self._centre, self._fall, self._rise, steepest), by_axis = figures[:4], figures[4:]
        self._slopes, self._curvatures = np.split(by_axis, 2)
        self._scales = np.ones_like(self._centre)
        if self._centre.shape[1] > 1:
            self._scales = np.fmax(steepest, np.abs(self._centre) / _FARTHEST) + _TINY

    def _secants(self, rows: Integers, reach: float) -> Floats:
        """Return each margin at the origin, then its slopes down, up and either way.

        Last come the coefficients of its parabola along each axis: the slopes, then the squares'.
        """
        steps = reach * np.eye(self.n_axes)
        scores = np.tile(np.vstack([steps, -steps, 0 * steps[:1]]), (len(rows), 1))
        star = self._margins(rows.repeat(2 * self.n_axes + 1), scores)
        star = star.reshape(len(rows), 2 * self.n_axes + 1, -1)
        slopes = (star[:, :-1] - star[:, -1:]).reshape(len(rows), 2, self.n_axes, -1) / reach
        norms = map(_norms, (-slopes, slopes, np.abs(slopes)))
        central, curvatures = (slopes[:, 0] - slopes[:, 1]) / 2, slopes.mean(axis=1) / reach
        return np.array([star[:, -1], *norms, *central.swapaxes(0, 1), *curvatures.swapaxes(0, 1)])

    @property
    def at_origin(self) -> Floats:
        """The value of g with all scores zero, in each row."""
        return (self._centre / self._scales).min(axis=1)

    def __call__(self, rows: Integers, scores: Floats) -> Floats:
        """Return g at scores along the last axis; `rows` broadcasts to the other axes."""
        points, own = flat(scores), np.broadcast_to(rows, scores.shape[:-1]).ravel()
        values = np.empty(len(points))
        size = max(min(_MOST_POINTS_PER_CALL // self._n_cases, CELLS_PER_BATCH // self._width), 1)
        for start in range(0, len(points), size):
            batch = slice(start, start + size)
            margins = self._margins(own[batch], points[batch])
            if margins.shape[1] > 1:
                margins /= self._scales[own[batch]]
            values[batch] = margins.min(axis=1)
        return values.reshape(scores.shape[:-1])

    def on_paths(
        self, paths: Sequence[Paths], count: int, rows: Integers, scores: Floats
    ) -> Floats:
        """Return g for flat arrays of rows and scores, on each of `count` paths of every part."""
        values, size = [], _MOST_DRAWN_CELLS // count // self._width
        for batch in gen_batches(len(rows), max(size, 1)):
            inputs = self._inputs(rows[batch], scores[batch])
            runs = self._space.realise(inputs.settings, inputs.nodes)
            margins = self._of_draws([each(runs[None])[:, 0] for each in paths], runs, inputs)
            values.append((self._least(margins) / self._scales[rows[batch]]).min(axis=-1))
        return np.hstack(values)

    def gradients(self, rows: Integers, scores: Floats, step: float) -> tuple[Floats, Floats]:
        """Return g and its forward differences, which are zero where it has no value."""
        # The point itself comes between the noise axes and the error axes; see `_margins`.
        moves = np.insert(step * np.eye(self.n_axes), self.n_noise_axes, 0, axis=0)
        values = self(rows[..., None], scores[..., None, :] + moves)
        centre = values[..., self.n_noise_axes]
        slopes = (np.delete(values, self.n_noise_axes, axis=-1) - centre[..., None]) / step
        return centre, np.where(np.isnan(slopes), 0, slopes)

    def first_order_index(self) -> Floats:
        """Return each row's reliability index, if every margin were linear with its secants.

        A margin's own is its value over its slope towards the limit. A group counts by its least,
        as the points of a curve move together, and groups count as independent.
        """
        slopes = np.where(self._centre >= 0, self._fall, self._rise)
        indices = np.minimum.reduceat(self._centre / (slopes + _TINY), self._source.groups, axis=1)
        if indices.shape[1] == 1:
            return indices[:, 0]
        joint = special.ndtri_exp(special.log_ndtr(indices).sum(axis=1))
        return np.where(np.isfinite(joint), joint, indices.min(axis=1))

    def moment_index(self) -> Floats:
        """Return each row's least mean over standard deviation, if margins were sums of parabolas.

        Many slight curvatures add up. They can make failure rare even where the origin fails. Far
        from any limit the parabolas are no guide, so it fades to zero at a first-order index of 2.
        """
        variances = (self._slopes**2 + 2 * self._curvatures**2).sum(axis=0)
        means = self._centre + self._curvatures.sum(axis=0)
        indices = (means / np.sqrt(variances + _TINY)).min(axis=1)
        return np.nan_to_num(indices * np.clip(2 - self.first_order_index(), 0, 1))

    def planes(self) -> tuple[Floats, Floats]:
        """Return the nearest limits of the linearised margins: their distances and unit normals.

        Those are rows by margins, and rows by axes by margins.
        """
        slopes = np.nan_to_num(self._slopes.swapaxes(0, 1))
        lengths = np.linalg.norm(slopes, axis=1) + _TINY
        distances = np.nan_to_num(self._centre / lengths, nan=1 / _TINY)
        nearest = distances.argsort(axis=1)[:, :_MOST_PLANES]
        normals = np.take_along_axis(-slopes / lengths[:, None], nearest[:, None], axis=2)
        return np.take_along_axis(distances, nearest, axis=1), normals

    def first_order_moments(self) -> tuple[Floats, Floats]:
        """Return each row's one margin at the origin, and its slope downwards."""
        return self._centre[:, 0], self._fall[:, 0]

    def runs(self, rows: Integers, scores: Floats) -> Floats:
        """Return the simulator's inputs for flat rows and scores, each in its worst case."""
        inputs = self._inputs(rows, scores)
        runs = self._space.realise(inputs.settings, inputs.nodes)
        if self._n_cases == 1:
            return runs
        margins = self._by_case(rows, scores).reshape(len(rows), self._n_cases, -1)
        worst = (margins / self._scales[rows, None]).min(axis=-1).argmin(axis=1)
        return runs[self._n_cases * np.arange(len(rows)) + worst]

    def _inputs(self, rows: Integers, scores: Floats) -> Inputs:
        settings, strata = np.divmod(rows, len(self.weights))
        nodes = self._noise.nodes(strata, scores).repeat(self._n_cases, axis=0)
        return self._source.inputs(flat(self._settings[settings]), nodes)

    def _margins(self, rows: Integers, scores: Floats) -> Floats:
        """Return every margin, and NaN where one has no finite value."""
        return self._least(self._by_case(rows, scores))

    def _least(self, margins: Floats) -> Floats:
        if self._n_cases == 1:
            return margins
        return margins.reshape(*margins.shape[:-2], -1, self._n_cases, margins.shape[-1]).min(
            axis=-2
        )

    def _by_case(self, rows: Integers, scores: Floats) -> Floats:
        inputs = self._inputs(rows, scores)
        runs = self._space.realise(inputs.settings, inputs.nodes)
        responses = self._responses
        if responses is None:
            return self._combined([part.predict(runs) for part in self._parts], inputs)
        if isinstance(responses, float):
            return self._moved(runs, inputs, responses)
        # Neighbours that differ only in their errors share one prediction.
        by_point, count = runs.reshape(len(rows), -1), self._n_cases
        is_new = np.append(True, (by_point[1:] != by_point[:-1]).any(axis=1))
        places = (count * (is_new.cumsum() - 1)[:, None] + np.arange(count)).ravel()
        pairs = zip(self._parts, scores[:, self.n_noise_axes :].repeat(count, 0).T, strict=True)
        tables = [x.marginals(runs[is_new.repeat(count)]).at(own, places) for x, own in pairs]
        return self._of_draws(tables, runs, inputs)

    def _of_draws(self, tables: Sequence[Floats], runs: Floats, inputs: Inputs) -> Floats:
        margins = self._combined(tables, inputs)
        if np.isnan(margins).any():  # a draw may go where the true responses cannot
            predicted = self._combined([part.predict(runs) for part in self._parts], inputs)
            margins = np.where(np.isnan(margins), predicted, margins)
        return margins

    def _moved(self, runs: Floats, inputs: Inputs, n_deviations: float) -> Floats:
        """Move each margin by the root sum of squares of what each part's error can do to it."""
        errors = n_deviations * np.array([[0], [1], [-1]])
        tables = [part.marginals(runs).at(errors) for part in self._parts]
        predicted, sign = [each[0] for each in tables], np.sign(n_deviations)
        margins = self._combined(predicted, inputs)
        squares = np.zeros_like(margins)
        for position, (_, *erring) in enumerate(tables):
            changes = [
                self._combined([*predicted[:position], each, *predicted[position + 1 :]], inputs)
                - margins
                for each in erring
            ]
            squares += np.fmax(np.fmax(sign * changes[0], sign * changes[1]), 0) ** 2
        return margins + sign * np.sqrt(squares)

    def _combined(self, tables: Sequence[Floats], inputs: Inputs) -> Floats:
        margins = self._source(dict(zip(self._source.parts, tables, strict=True)), inputs)
        margins[np.isinf(margins)] = np.nan
        return margins


def _norms(slopes: Floats) -> Floats:
    """Return the length, over the axes, of the greater of each axis's two slopes if positive."""
    return np.sqrt(np.square(np.fmax(np.fmax(slopes[:, 0], slopes[:, 1]), 0)).sum(axis=1))
