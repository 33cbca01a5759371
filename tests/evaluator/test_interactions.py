import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skrobust import Control, MaxProLHD, Noise, RobustGPEvaluator
from tests.helpers import COVARIANCE, unit_controls


def shares(factors, simulator):
    X = MaxProLHD(factors, n_runs=60, random_state=0).generate()
    return RobustGPEvaluator(factors, random_state=0).fit(X, simulator(X)).interactions()


def test_against_the_closed_form():
    factors = [
        Control("a", -1, 1),
        Control("b", -1, 1),
        Noise("z", stats.norm()),
        Noise("w", stats.norm()),
    ]
    table = shares(factors, lambda X: X["a"] + X["z"] + 3 * X["a"] * X["z"] + X["b"] * X["w"])
    total = 1 / 3 + 1 + 3 + 1 / 3
    expected = pd.DataFrame([[3, 0], [0, 1 / 3]], ["a", "b"], ["z", "w"]) / total
    pd.testing.assert_frame_equal(table, expected, atol=0.01)


def test_against_scipys_sobol_indices():
    def response(x):  # its one interaction is the total index less the first-order one
        return np.sin(3 * x[0]) * np.exp(x[2] / 2) + x[1] ** 2

    factors = [*unit_controls(2), Noise("z", stats.norm())]
    dists = [stats.uniform(), stats.uniform(), stats.norm()]
    peer = stats.sobol_indices(func=response, n=2**15, dists=dists, rng=0)
    table = shares(factors, lambda X: response(X.to_numpy().T))
    np.testing.assert_allclose(table["z"], (peer.total_order - peer.first_order)[:2], atol=0.01)


def test_dependent_noise_is_a_group_and_an_error_is_a_source():
    factors = [
        Control("x", -1, 1, error=stats.norm(0, 0.1)),
        Noise(["a", "b"], stats.multivariate_normal([0, 0], COVARIANCE)),
    ]
    table = shares(factors, lambda X: X["x"] * (X["a"] - X["b"]))
    assert table.loc["x"].to_dict() == pytest.approx({"a+b": 1 / 1.03, "x error": 0}, abs=0.02)
