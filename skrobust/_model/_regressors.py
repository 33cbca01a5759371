"""Preparing a user's regressor, and fitting it whatever it makes of labels."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder

from .._typing import Floats
from ..factors._space import FactorSpace
from ..kriging import Kriging

_NUDGE = 1e-6  # relative: too small to change a numeric prediction, enough to make another label
_N_PROBED_RUNS, _N_PROBED_LABELS = 20, 50  # which keep the probe quick


def prepared(regressor: Any, space: FactorSpace, seed: int) -> Any:
    """Return a clone, with `seed` wherever it has none, and with what Kriging needs to know."""
    if regressor is None:
        regressor = Kriging()
    if isinstance(regressor, type) or not hasattr(regressor, "fit"):
        raise TypeError(
            f"regressor must be a scikit-learn regressor, such as Kriging(); got {regressor!r}."
        )
    model = clone(regressor)
    unseeded = [
        name
        for name, value in model.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    model.set_params(**dict.fromkeys(unseeded, seed))
    inner = getattr(model, "estimator", model)  # a search passes the table on as it is
    if isinstance(inner, Kriging):
        is_plain = not any(scale.labels or scale.is_log for scale in space.scales.values())
        inner.set_params(factors=None if is_plain else space.factors)
    return model


def fit_clone(model: Any, space: FactorSpace, runs: Floats, y: Floats) -> Any:
    """Return a clone that is fitted to these runs."""
    model = clone(model)
    with warnings.catch_warnings():
        # These fire on excellent fits and miss ruined ones. Leave-one-out error is the judge.
        warnings.filterwarnings(
            "ignore", category=ConvergenceWarning, module=r"sklearn\.gaussian_process"
        )
        if not space.labels or isinstance(model, Kriging):
            return model.fit(space.present(runs), y)
        return fit_with_labels(model, space.present(runs), y, list(space.labels))


def fit_with_labels(model: Any, table: pd.DataFrame, y: Floats, labelled: list[str]) -> Any:
    """Fit the model, behind a one-hot encoder if it refuses labels or takes them for numbers."""
    # Only trying shows whether a regressor has its own way with labels.
    try:
        model.fit(table, y)
    except (TypeError, ValueError):
        return _behind_encoder(model, labelled).fit(table, y)
    misread = [name for name in labelled if _reads_as_number(model, table, y, name)]
    if not misread:
        return model
    try:
        return _behind_encoder(model, misread).fit(table, y)
    except (KeyError, TypeError, ValueError):  # it asks for those columns by name
        raise ValueError(
            f"The regressor takes the labels of {misread} for numbers, in their order. If they are "
            "numbers, declare the levels as such; if not, give those columns to a OneHotEncoder."
        ) from None


def _behind_encoder(model: Any, names: list[str]) -> Any:
    encoder = make_pipeline(
        FunctionTransformer(_as_text, feature_names_out="one-to-one"),
        OneHotEncoder(sparse_output=False, handle_unknown="ignore"),
    )
    columns = ColumnTransformer(
        [("labels", encoder, names)], remainder="passthrough", verbose_feature_names_out=False
    )
    return make_pipeline(columns.set_output(transform="pandas"), clone(model))


def _as_text(labels: pd.DataFrame) -> pd.DataFrame:
    """Spell the labels, as the encoder refuses a mixture of numbers and text."""
    return labels.map(lambda label: str(label if isinstance(label, str | bool) else float(label)))


def _reads_as_number(model: Any, table: pd.DataFrame, y: Floats, name: str) -> bool:
    """Tell whether labels such as "1" and "100" are converted to floats, as scikit-learn does.

    A copy of the model is fitted to a response that rises with those numbers, and is asked about
    others right beside them. One that knows labels refuses these, or treats all unknown ones alike;
    one that converts them tells them apart.
    """
    labels = table[name].unique()[:_N_PROBED_LABELS]
    if all(isinstance(label, bool | np.bool_) for label in labels):  # 0 and 1 are a fair code
        return False
    runs = table.head(_N_PROBED_RUNS)
    try:
        strangers = [repr(float(label) * (1 + _NUDGE) + _NUDGE) for label in labels]
        # Within the range of y, which the model is known to accept.
        rising = y.min() + np.ptp(y) * table[name].astype(float).rank(pct=True).to_numpy()
        with warnings.catch_warnings(action="ignore"):
            probe = clone(model).fit(table, rising)
            predictions = [probe.predict(runs.assign(**{name: each})) for each in strangers]
    except Exception:  # they are no numbers, or it refuses them, in any way of its own
        return False
    # Rounding apart: some regressors sum in threads, in no fixed order.
    return not np.allclose(predictions, predictions[0], rtol=1e-12, atol=0)
