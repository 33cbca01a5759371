"""A response as a function of the runs: predictions, posterior draws and covariances.

This is the only package that looks inside a regressor. Others hold a `Surrogate`, and ask it for a
`Grid`: the response at any control settings, crossed with the nodes of a rule over the noise.
The points of a long curve rest on a few scalar surrogates, its parts: see `Combination`.
A surrogate whose `scatter` counts as noise has one more part: the log variance of that.
"""

from ..kriging._likelihood import Ends
from ._combination import Combination, Tables, combination_of, predict_columns
from ._curve import MOST_COMPONENTS, PointSurrogate, to_check
from ._fitting import (
    Fitted,
    call_regressors,
    check_can_scatter,
    check_enough_runs,
    fewest_runs,
    fit_default,
    fit_surrogates,
    fitted_together,
    prepared,
    unless_clearly_worse,
    with_scatter_added,
)
from ._formula import formula_surrogates
from ._grid import Grid, batches_of
from ._model import (
    FittedSurrogate,
    MissingSurrogate,
    Surrogate,
    Surrogates,
    modelled,
    pick_response,
    response_columns,
)
from ._paths import SamplePaths
from ._posterior import draw_responses
from ._process import refitted
from ._product import ProductForm
from ._scatter import correlation_root, repeats_agree, repeats_needed, shows_scatter
from ._update import PosteriorUpdate
from ._views import in_space

__all__ = [
    "MOST_COMPONENTS",
    "Combination",
    "Ends",
    "Fitted",
    "FittedSurrogate",
    "Grid",
    "MissingSurrogate",
    "PointSurrogate",
    "PosteriorUpdate",
    "ProductForm",
    "SamplePaths",
    "Surrogate",
    "Surrogates",
    "Tables",
    "batches_of",
    "call_regressors",
    "check_can_scatter",
    "check_enough_runs",
    "combination_of",
    "correlation_root",
    "draw_responses",
    "fewest_runs",
    "fit_default",
    "fit_surrogates",
    "fitted_together",
    "formula_surrogates",
    "in_space",
    "modelled",
    "pick_response",
    "predict_columns",
    "prepared",
    "refitted",
    "repeats_agree",
    "repeats_needed",
    "response_columns",
    "shows_scatter",
    "to_check",
    "unless_clearly_worse",
    "with_scatter_added",
]
