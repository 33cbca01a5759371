"""Control-by-noise interactions."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from .._decision._result import RobustSetting
from .._display import spell, titled
from .._model._model import FittedModel
from .._threads import blas_threads_for
from .._typing import Floats
from ..factors import Control
from ..factors._measures import sobol_points
from ..factors._nodes import sample
from ..factors._region import Region
from ..factors._space import FactorSpace
from ..studies._sobol import interaction_indices
from ._canvas import (
    caption,
    draw_levels,
    drawn,
    grid_of_axes,
    label,
    legend,
    line_style,
    scale_axis,
)
from ._limits import as_pairs
from ._models import held_note, place, responses_to_show, shown_column, study_to_plot, sweep

_N_PAIRS, _N_NODES, _MOST_LINES = 3, 128, 8
_PANEL = (3.6, 3.2)  # inches


class InteractionDisplay:
    """The response against a control, at low, middle and high noise.

    Where the lines meet, the control damps that noise.

    Parameters
    ----------
    curves : dict of DataFrame
        For each pair of a control's name and a noise's: a column for each level of the noise,
        indexed by the control's values.
    controls : list of Control
        The controls.
    name : str, default="response"
        What to call the response.
    units : dict, default=None
        The unit of each noise that has one.
    limits : list of (float, str), default=()
        Levels of the response to draw, each with what to call it.
    note : str, default=""
        A line above the plot, such as where the other controls are held.

    Attributes
    ----------
    axes_ : ndarray of Axes, of shape (n_pairs,)
        The panels.
    lines_ : dict
        The lines of each pair.
    figure_ : Figure
        The figure.

    Examples
    --------
    >>> from skrobust import DesignStudy, RobustDesign, problems
    >>> from skrobust.plot import InteractionDisplay
    >>> problem = problems.lr_circuit()
    >>> study = DesignStudy(RobustDesign(problem.factors, random_state=0), problem.simulator).fit()
    >>> len(InteractionDisplay.from_estimator(study.model_, [("R", "f")]).lines_["R", "f"])
    3
    """

    def __init__(
        self,
        curves: Mapping[tuple[str, str], pd.DataFrame],
        controls: Sequence[Control],
        name: str = "response",
        *,
        units: Mapping[str, str] | None = None,
        limits: Sequence[tuple[float, str]] = (),
        note: str = "",
    ) -> None:
        self.curves, self.controls, self.name, self.units = curves, controls, name, units
        self.limits, self.note = limits, note

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        pairs: Sequence[tuple[str, str]] | None = None,
        *,
        setting: Any = None,
        response: Hashable = None,
        ax: Any = None,
    ) -> Any:
        """Plot a model's interactions, averaged over all other noise.

        Parameters
        ----------
        estimator : RobustGPEvaluator, RobustSearch or DesignStudy
            The fitted model.
        pairs : list of (control, noise) names, default=None
            What to show; the three strongest if None. Internal noise is called "x error".
        setting : RobustSetting, Series or mapping, default=None
            Where the other controls are held. A result brings the limits of its goal. If None,
            the result of a search or a campaign, or else the middle of the ranges.
        response : str, default=None
            The column of y, as for `EffectsDisplay`; all of them if None.
        ax : Axes or array of Axes, default=None
            Where to draw; a new figure if None.

        Returns
        -------
        InteractionDisplay
            With several responses and none named, an object with a display for each in its
            ``displays_``, and with ``axes_`` and ``figure_``.
        """
        if isinstance(pairs, RobustSetting) and setting is None:  # as the other displays take it
            pairs, setting = None, pairs
        study = study_to_plot(estimator, setting)
        placed, displays = place(study), {}
        base, region, space = placed.base, placed.region, placed.region.space
        if not space.distributions:
            raise ValueError("There is no noise to interact with. Declare a Noise, or an error.")
        for each in responses_to_show(study, response):
            model, _, name, levels = shown_column(study, placed, each)
            with blas_threads_for(model.n_runs):
                curves = {
                    (pair[0], pair[-1]): _curves(model, region, base, pair)
                    for pair in pairs or _strongest(model, region, base)
                }
            displays[each] = cls(curves, space.controls, name, units=_units(space))
            displays[each].limits = as_pairs(levels)
        return drawn(displays, ax, held_note(study, placed), (1, len(curves)), _PANEL)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure, and return this display."""
        self.axes_ = grid_of_axes(ax, 1, len(self.curves), _PANEL)[0]
        self.figure_, self.lines_ = self.axes_[0].figure, {}
        space = FactorSpace(list(self.controls))
        scales, units = space.scales, space.units | dict(self.units or {})
        for panel, ((control, noise), curves) in zip(self.axes_, self.curves.items(), strict=True):
            lines = panel.plot(curves.index, curves.to_numpy(), **line_style(scales[control]))
            self.lines_[control, noise] = lines
            scale_axis(panel, "x", scales[control])
            label(panel, titled(control, units.get(control)), self.name)
            levels = draw_levels(panel.axhline, self.limits)
            handles, texts = [*lines, *levels.values()], [*map(spell, curves), *levels]
            legend(panel, handles, texts, titled(noise, units.get(noise)))
        caption(self.axes_[0], self.note, is_own_figure=ax is None)
        return self


def _sources(model: FittedModel) -> list[str]:
    """Name each column of the noise nodes."""
    space = model.space
    return space.noise_names + space.source_names[len(space.noises) :]


def _units(space: FactorSpace) -> dict[str, str]:
    """Return the factors' units, and those of the errors that are not fractions."""
    additive = {name: each for name, each in space.errors.items() if each.error is not None}
    return space.units | {name: each.unit for name, each in additive.items() if each.unit}


def _strongest(model: FittedModel, region: Region, base: Floats) -> list[tuple[str, str]]:
    """Return the pairs of greatest Sobol index. A mixture is shown by its most telling part."""
    space, sources = model.space, _sources(model)
    widths = [each.width for each in space.distributions]
    indices = (
        interaction_indices(model, base[len(space.controls) :]).to_numpy().repeat(widths, axis=1)
    )
    strongest = np.argsort(-indices, axis=None, kind="stable")[:_N_PAIRS]

    def change_of_effect(pair: tuple[str, str]) -> float:
        effects = np.diff(_curves(model, region, base, pair).dropna())
        return float(np.ptp(effects, axis=0).max()) if effects.size else 0.0

    candidates = [
        [(name, sources[column]) for name in space.control_groups[row]]
        for row, column in zip(*np.unravel_index(strongest, indices.shape), strict=True)
    ]
    return [max(each, key=change_of_effect) if each[1:] else each[0] for each in candidates]


def _curves(model: FittedModel, region: Region, base: Floats, pair: Sequence[str]) -> pd.DataFrame:
    space, sources = model.space, _sources(model)
    if len(pair) != 2 or pair[0] not in space.control_names or pair[1] not in sources:
        raise ValueError(
            f"pairs holds {pair!r}. Pair one of the controls {space.control_names} with one of "
            f"the noises {sources}."
        )
    axis, column = space.control_names.index(pair[0]), sources.index(pair[1])
    settings = sweep(base, pair[0], region)
    draws = sample(space.distributions, sobol_points(len(sources), 2**11))[0]
    levels = np.unique(draws[:, column])
    if len(levels) > _MOST_LINES and pair[1] not in space.labels:
        levels = np.quantile(draws[:, column], special.ndtr([-2, 0, 2]), method="nearest")
        levels = 0.0 + np.unique(levels.round(1 - int(np.floor(np.log10(np.ptp(levels) / 4 or 1)))))
    curves = []
    for level in levels:
        nodes = _nodes_at(level, column, draws, [each.width for each in space.distributions])
        responses = model.predict(space.cross(settings, nodes))
        curves.append(responses.reshape(len(settings), -1).mean(axis=1))
    if space.tolerances:
        levels = space.scaled(np.tile(levels[:, None], len(sources)), base)[:, column]
    shown = space.scales[pair[1]].write(levels) if pair[1] in space.scales else levels
    table = pd.DataFrame(np.transpose(curves), settings[:, axis], shown.tolist())
    table[~region.allows_settings(settings)] = np.nan
    return table


def _nodes_at(level: float, column: int, draws: Floats, widths: list[int]) -> Floats:
    """Hold one column at a level. Noise that depends on it comes from the nearest draws."""
    owners = np.repeat(range(len(widths)), widths)
    nearest = draws[np.abs(draws[:, column] - level).argsort()[:_N_NODES]]
    nodes = np.where(owners == owners[column], nearest, draws[:_N_NODES])
    nodes[:, column] = level
    return nodes
