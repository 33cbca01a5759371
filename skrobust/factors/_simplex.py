"""The bounded simplex: amounts that lie between their bounds, and sum to a total.

Points are held in coded units, in which each part's range spans [0, 1]. With w the widths of the
ranges, the blends are the points v of the unit cube that lie on the plane ``w' v = s``, where s is
the total less the lower bounds.
"""

from functools import cached_property

import numpy as np
from scipy import optimize

from .._typing import Floats

ROUNDING = 1e-12  # of the total; what adding up twenty floats can lose is far less
_TRACE = 1e-8  # of a part's range; a solver's rounding can leave this much where it means none
_LEAST_RATE = 1e-5  # of an exponential distribution, below which its formulas lose their digits


class Simplex:
    """The blends with at least `lows` and at most `highs` of each part.

    Its own `lows` and `highs` are those that a blend can reach, given the other parts' bounds.
    """

    def __init__(self, lows: Floats, highs: Floats, total: float) -> None:
        self.total = total
        implied = np.array([total - (highs.sum() - highs), total - (lows.sum() - lows)])
        # Rounded, so that a bound of 1 - 0.1 - 0.2 reads 0.7.
        implied = implied.round(-int(np.floor(np.log10(ROUNDING * total / 100))))
        self.lows, self.highs = np.clip(implied, lows, highs)
        self.widths = self.highs - self.lows

    def amounts(self, coded: Floats) -> Floats:
        """Return the blends that are nearest to these points, in the user's units."""
        coded = self.project(coded)
        return np.clip((1 - coded) * self.lows + coded * self.highs, self.lows, self.highs)

    def code(self, amounts: Floats) -> Floats:
        """Map amounts to coded units."""
        return (amounts - self.lows) / self.widths

    def project(self, coded: Floats) -> Floats:
        """Return the nearest blends: clip(v + t w, 0, 1), with the t that gives the total.

        The sum is piecewise linear in t, with a knot wherever a part leaves or meets a bound.
        """
        widths, inside = self.widths, np.clip(coded, 0, 1)
        rooms = np.minimum(coded, 1 - coded)
        is_blend = ((rooms == 0) | (rooms >= _TRACE)).all(axis=1)
        is_blend &= np.abs(self._gaps(coded)) <= self._rounding
        if is_blend.all():
            return inside
        knots = np.hstack([-coded, 1 - coded]) / np.tile(widths, 2)
        order = knots.argsort(axis=1)
        knots = np.take_along_axis(knots, order, axis=1)
        slopes = np.append(widths**2, -(widths**2))[order].cumsum(axis=1)[:, :-1]
        sums = (slopes * np.diff(knots, axis=1)).cumsum(axis=1)  # at each knot but the first
        pieces = np.minimum((sums < self._slack).sum(axis=1, keepdims=True), sums.shape[1] - 1)
        ends = np.take_along_axis(knots, pieces + np.arange(2), axis=1)
        below, above = (np.clip(coded + t[:, None] * widths, 0, 1) for t in ends.T)
        rises = (above - below) @ widths
        fractions = np.clip(self._gaps(below) / np.where(rises > 0, rises, 1), 0, 1)
        blends = below + fractions[:, None] * (above - below)
        return np.where(is_blend[:, None], inside, self._without_traces(blends))

    def _without_traces(self, blends: Floats) -> Floats:
        """Put parts that are all but on a bound there, at the expense of that with most room."""
        rooms = np.minimum(blends, 1 - blends)
        blends = np.where(rooms < _TRACE, np.rint(blends), blends)
        roomiest = (rooms * self.widths).argmax(axis=1)
        blends[np.arange(len(blends)), roomiest] += self._gaps(blends) / self.widths[roomiest]
        return np.clip(blends, 0, 1)

    def spread(self, unit: Floats) -> Floats:
        """Map evenly spread points of the unit cube to blends that are nearly so.

        Independent exponential amounts of one rate are uniform, once their sum is given. So each
        part is drawn from that distribution, cut off at its bounds, and the point is projected.
        Some then lie on the faces.
        """
        return self.project(self._quantiles(unit))

    def stretched(self, coded: Floats, factors: Floats | float) -> Floats:
        """Move blends away from the centre by these factors, and back onto the faces."""
        return self.project(self.centre + np.reshape(factors, (-1, 1)) * (coded - self.centre))

    def along_piepel_direction(self, blend: Floats, part: int, levels: Floats) -> Floats:
        """Return copies of a blend with one part at these levels, all in coded units.

        What the other parts have above their lower bounds keeps its proportions, as far as their
        upper bounds allow. This is Piepel's direction.

        References
        ----------
        Piepel (1982), Measuring component effects in constrained mixture experiments,
        Technometrics; as used by ``EffPlot`` in the R package mixexp.
        """
        is_other = np.arange(len(blend)) != part
        others = blend * is_other
        others = others if others @ self.widths > self._rounding else self.centre * is_other
        left = self._slack - levels * self.widths[part]
        blends = np.minimum(np.outer(left / (others @ self.widths), others), 1)
        rooms = (1 - blends) * is_other  # which take any excess over a bound, in proportion
        fractions = (left - blends @ self.widths) / np.maximum(rooms @ self.widths, self._rounding)
        blends += fractions[:, None] * rooms
        blends[:, part] = levels
        return self.project(blends)

    @cached_property
    def centre(self) -> Floats:
        """Nearly the centroid: the mean of the distributions that `spread` draws from."""
        return self.project(_truncated_exponential_mean(self._rates)[None])[0]

    @property
    def _slack(self) -> float:
        return self.total - self.lows.sum()

    @property
    def _rounding(self) -> float:
        return ROUNDING * self.total

    def _gaps(self, coded: Floats) -> Floats:
        return self._slack - coded @ self.widths

    @cached_property
    def _rates(self) -> Floats:
        """The exponential rates in coded units, at which the parts' means sum to the total."""
        widths = self.widths / self.widths.max()

        def gap(rate: float) -> float:
            return float(self._gaps(_truncated_exponential_mean(rate * widths)))

        # A mean is within 1 / rate of its bound, and the total is a whole width from either sum.
        reach = 2.0 * len(widths)
        return optimize.brentq(gap, -reach, reach) * widths

    def _quantiles(self, unit: Floats) -> Floats:
        rates = np.where(np.abs(self._rates) < _LEAST_RATE, _LEAST_RATE, self._rates)
        levels = np.where(rates > 0, unit, 1 - unit)  # a negative rate is the mirror image
        masses = np.minimum(-levels * np.expm1(-np.abs(rates)), np.nextafter(1, 0))
        values = -np.log1p(-masses) / np.abs(rates)
        return np.where(rates > 0, values, 1 - values)


def _truncated_exponential_mean(rates: Floats) -> Floats:
    """Return the mean of the density on [0, 1] that is proportional to exp(-rate v)."""
    rates = np.where(np.abs(rates) < _LEAST_RATE, _LEAST_RATE, rates)
    return 0.5 + 1 / rates - 0.5 / np.tanh(rates / 2)
