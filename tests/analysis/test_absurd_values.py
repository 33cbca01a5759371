"""No band or interval runs to absurd values."""

import numpy as np
import pytest

from skrobust import Kriging, RobustDesign, RobustGPEvaluator
from tests.helpers import TOY_FACTORS


def test_errors_grow_linearly_past_the_extreme_run_but_predictions_do_not():
    X = RobustDesign(TOY_FACTORS, n_runs=20, random_state=0).generate()
    y = np.exp(4 * X["x"] + 2 * X["z"])
    model = RobustGPEvaluator(TOY_FACTORS, Kriging("gaussian"), random_state=0).fit(X, y)
    process = model._models[0]._process
    top = process.gpr.y_train_.max()
    within, beyond = top - np.arange(3.0), top + np.arange(3.0)
    np.testing.assert_allclose(process.decode_draws(top - 1, within), process.decode(within))
    slope = (process.decode(np.array(top + 1e-6)) - y.max()) / 1e-6
    np.testing.assert_allclose(np.diff(process.decode_draws(top - 1, beyond)), slope, rtol=1e-3)
    assert model.predict([[1, 1.3]]).item() == pytest.approx(np.exp(6.6), rel=0.01)
