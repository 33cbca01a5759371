"""A design's projections."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._display import titled
from .._typing import Floats
from ..factors import AnyFactor
from ..factors._copula import margins_of
from ..factors._distribution import Distribution
from ..factors._measures import sobol_points
from ..factors._space import FactorSpace
from ._canvas import ACCENT, CHOSEN, grid_of_axes, label, legend, scale_axis
from ._study import count_starting_runs, evaluator_of

_N_BINS = 12


class DesignDisplay:
    """Every pair of a design's factors, with each one's histogram and the noise's density.

    Parameters
    ----------
    X : array-like of shape (n_runs, n_factors)
        The runs, in your units.
    factors : list of factors
        Their factors.
    n_starting : int, default=None
        How many of the runs, from the top, a search started with. The rest, which it chose, are
        drawn in another colour.

    Attributes
    ----------
    axes_ : ndarray of Axes, of shape (n_factors, n_factors)
        The panels. Those above the diagonal are hidden.
    scatters_ : dict
        The points of each panel, by its pair of names.
    densities_ : dict
        The line of each noise factor, by name.
    figure_ : Figure
        The figure.

    Examples
    --------
    >>> from skrobust import JitteredCrossArray, problems
    >>> from skrobust.plot import DesignDisplay
    >>> design = JitteredCrossArray(problems.lr_circuit().factors, random_state=0)
    >>> list(DesignDisplay.from_estimator(design).densities_)
    ['V', 'f']
    """

    def __init__(
        self,
        X: ArrayLike,
        factors: Sequence[AnyFactor],
        *,
        n_starting: int | None = None,
    ) -> None:
        self.X, self.factors, self.n_starting = X, factors, n_starting

    @classmethod
    def from_estimator(cls, estimator: Any, X: ArrayLike | None = None, *, ax: Any = None) -> Self:
        """Plot a design's runs, or those of a finished study.

        Parameters
        ----------
        estimator : design, RobustGPEvaluator, RobustSearch, Campaign or DesignStudy
            What gives the factors.
        X : array-like, default=None
            The runs. If None, a study's own, or else those that the design generates.
        ax : Axes or array of Axes, default=None
            Where to draw; a new figure if None.

        Returns
        -------
        DesignDisplay
        """
        factors, n_starting = getattr(estimator, "design", estimator).factors, None
        if X is None and hasattr(estimator, "X_"):
            X, n_starting = estimator.X_, count_starting_runs(estimator)
        elif X is None and hasattr(estimator, "generate"):
            X = estimator.generate()
        elif X is None or factors is None:
            fit = evaluator_of(estimator)._fit
            X, factors = (
                fit.space.present(fit.runs.inputs.to_numpy()) if X is None else X,
                fit.space.factors,
            )
        display = cls(X, factors)
        display.n_starting = n_starting
        return display.plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure, and return this display."""
        space = FactorSpace(self.factors)
        runs, count = space.read(self.X), len(space.names)
        side = float(np.clip(7 / count, 1.2, 3))
        self.axes_ = grid_of_axes(ax, count, count, (side, side))
        self.figure_ = self.axes_[0, 0].figure
        self.scatters_: dict[tuple[str, str], Any] = {}
        self.densities_: dict[str, Any] = {}
        is_chosen = np.arange(len(runs)) >= (self.n_starting or len(runs))
        # Hollow as well as coloured, so that they differ in grey too.
        style = {"edgecolors": np.where(is_chosen, CHOSEN, "C0"), "linewidths": 1}
        style["facecolors"] = np.where(is_chosen, "none", "C0")
        for (row, column), panel in np.ndenumerate(self.axes_):
            x, y = space.names[column], space.names[row]
            panel.set_visible(row >= column)
            if row == column:
                self._histogram(panel, space, runs[x])
            elif row > column:
                panel.sharex(self.axes_[column, column])
                self.scatters_[x, y] = panel.scatter(runs[x], runs[y], s=12, **style)
                scale_axis(panel, "y", space.scales[y])
            scale_axis(panel, "x", space.scales[x])
            is_bottom, is_left = row == count - 1, column == 0
            x_title, y_title = (titled(name, space.units.get(name)) for name in (x, y))
            label(panel, x_title if is_bottom else None, y_title if is_left else None)
            panel.tick_params(labelbottom=is_bottom, labelleft=is_left, labelsize="small")
        if is_chosen.any() and count > 1:
            corner = self.axes_[0, -1]
            corner.set_visible(True)
            corner.set_axis_off()
            marks = [corner.scatter([], [], s=16, color="C0")]
            marks.append(corner.scatter([], [], s=16, edgecolors=CHOSEN, facecolors="none"))
            texts = [f"{np.sum(~is_chosen)} starting runs", f"{is_chosen.sum()} chosen later"]
            legend(corner, marks, texts, loc="upper right")
            corner.get_legend().set_in_layout(False)
        return self

    def _histogram(self, ax: Any, space: FactorSpace, values: pd.Series) -> None:
        scale = space.scales[values.name]
        noise, names = next(
            (block for block in space.noise_blocks() if values.name in block[1]), (None, [])
        )
        is_discrete = scale.n_listed or (noise and _is_discrete(noise))
        if is_discrete:
            proportions = values.value_counts(normalize=True)
            ax.vlines(proportions.index, 0, proportions, linewidth=5, alpha=0.5)
        else:
            spacing = np.geomspace if scale.is_log else np.linspace
            margin = 0 if np.ptp(values) else 0.1 * (abs(values.max()) or 1)
            bins = spacing(values.min() - margin, values.max() + margin, _N_BINS + 1)
            ax.hist(values, bins, density=not scale.is_log, alpha=0.5)
        if noise:
            curve, style = _marginal(noise, names, values), "o" if is_discrete else "-"
            (self.densities_[values.name],) = ax.plot(*curve, style, color=ACCENT)
        ax.set(yticks=[], ylim=(0, None))


def _is_discrete(distribution: Distribution) -> bool:
    """Tell whether to draw a probability for each value, in place of a density."""
    most_atoms = max(2 * _N_BINS, distribution.scale.n_levels)
    return distribution.width == 1 and distribution.n_atoms <= most_atoms


def _marginal(
    distribution: Distribution, names: list[str], values: pd.Series
) -> tuple[Floats, Floats]:
    """Return one column's probabilities, or its density over the range of the runs."""
    column = names.index(values.name)
    distribution = margins_of(distribution)[column]
    if _is_discrete(distribution):
        levels, weights = distribution.rule(int(distribution.n_atoms))
        return levels[:, 0], weights
    if distribution.width == 1 and np.isinf(distribution.n_atoms):
        grid = np.linspace(values.min(), values.max(), 200)
        return grid, distribution.density(grid[:, None]) / distribution.coding[1]
    draws = distribution.draw(sobol_points(distribution.width, 2**13))[0][:, column]
    counts, edges = np.histogram(draws, _N_BINS, (values.min(), values.max()))
    return (edges[1:] + edges[:-1]) / 2, counts / np.diff(edges) / len(draws)
