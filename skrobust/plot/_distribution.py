"""The response's distribution at chosen settings."""

from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np

from .._estimation import REPORT, response_of
from .._typing import Floats
from ..objectives import OutOfSpec
from ._canvas import ACCENT, label, legend, one_axes
from ._models import model_of

_N_BINS = 60


class DistributionDisplay:
    """How the predicted response varies with the noise at some settings, against its limits.

    Parameters
    ----------
    responses : ndarray of shape (n_settings, n_nodes)
        The response at each noise node.
    weights : ndarray of shape (n_nodes,)
        The nodes' probabilities.
    labels : list of str
        What to call each setting.
    lower, upper : float, default=None
        The specification.
    name : str, default="response"
        What to call the response.

    Attributes
    ----------
    histograms_, limits_ : list
        The artists of the settings, and of the limits.
    ax_ : Axes
        The axes.
    figure_ : Figure
        The figure.

    Examples
    --------
    >>> from skrobust import DesignStudy, RobustDesign, problems
    >>> from skrobust.plot import DistributionDisplay
    >>> problem = problems.lr_circuit()
    >>> study = DesignStudy(RobustDesign(problem.factors, random_state=0), problem.simulator).fit()
    >>> settings = {"R": [9.4, 2], "L": [0.01, 0.028]}
    >>> len(DistributionDisplay.from_estimator(study.model_, settings, upper=11).histograms_)
    2
    """

    def __init__(
        self,
        responses: Floats,
        weights: Floats,
        labels: Sequence[str],
        lower: float | None = None,
        upper: float | None = None,
        name: str = "response",
    ) -> None:
        self.responses, self.weights, self.labels = responses, weights, labels
        self.lower, self.upper, self.name = lower, upper, name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        settings: Any,
        *,
        lower: float | None = None,
        upper: float | None = None,
        labels: Sequence[str] | None = None,
        response: Hashable = None,
        ax: Any = None,
    ) -> Self:
        """Plot the predicted distributions.

        Parameters
        ----------
        estimator : RobustGPEvaluator, RobustSearch or DesignStudy
            The fitted model.
        settings : DataFrame, mapping, RobustSetting or list of those results
            The settings to compare.
        lower, upper : float, default=None
            The specification. The legend then gives each setting's fraction outside it.
        labels : list of str, default=None
            What to call the settings; their values if None.
        response : str, default=None
            The column of y, if it has several.
        ax : Axes, default=None
            Where to draw; a new figure if None.

        Returns
        -------
        DistributionDisplay
        """
        model, name, _, chosen = model_of(estimator, response, settings)
        if chosen is None:
            raise ValueError("settings is None. Pass one or more, such as optimize's result.")
        values = response_of(model)
        rule = values.rule(REPORT, is_smooth=False)
        if labels is None:
            labels = [model.space.spell_setting(setting, digits=3) for setting in chosen]
        if len(labels) != len(chosen):
            raise ValueError(f"There are {len(chosen)} settings. Give as many labels.")
        return cls(values.table(chosen, rule), rule[1], labels, lower, upper, name).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure, and return this display."""
        limits, texts = [x for x in (self.lower, self.upper) if x is not None], list(self.labels)
        if limits:
            fractions = OutOfSpec(self.lower, self.upper)(self.responses, self.weights)
            texts = [
                f"{text}: {fraction:.1%} out"
                for text, fraction in zip(texts, fractions, strict=True)
            ]
        self.ax_ = one_axes(ax)
        self.figure_, self.histograms_ = self.ax_.figure, []
        for values in self.responses:
            ends = np.quantile(
                values, [1e-4, 1 - 1e-4], weights=self.weights, method="inverted_cdf"
            )
            heights = np.histogram(values, _N_BINS, tuple(ends), weights=self.weights, density=True)
            self.histograms_.append(self.ax_.stairs(*heights, fill=True, alpha=0.55))
        self.limits_ = [self.ax_.axvline(limit, color=ACCENT, ls="--") for limit in limits]
        self.ax_.set_ylim(0, self.ax_.get_ylim()[1] * (1.1 + 0.08 * len(texts)))  # for the legend
        label(self.ax_, self.name, "density")
        legend(self.ax_, self.histograms_, texts)
        return self
