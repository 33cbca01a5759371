import numpy as np
import pytest

from skrobust.objectives import Mean, NominalTheBest, Variance

SCORES, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


def test_moments_of_a_lognormal():
    responses, mean, variance = np.exp(SCORES), np.exp(0.5), (np.e - 1) * np.e
    assert Mean()(responses, WEIGHTS) == pytest.approx(mean)
    assert Mean(maximize=True)(responses, WEIGHTS) == pytest.approx(mean)
    assert Variance()(responses, WEIGHTS) == pytest.approx(variance)
    assert NominalTheBest(3)(responses, WEIGHTS) == pytest.approx(variance + (mean - 3) ** 2)


def test_a_large_mean_does_not_swamp_the_variance():
    assert Variance()(1e9 + 0.1 * SCORES, WEIGHTS) == pytest.approx(0.01, rel=1e-5)


def test_leading_axes_are_kept_and_the_input_is_untouched():
    table = np.random.default_rng(0).random((2, 3, 5))
    before = table.copy()
    np.testing.assert_allclose(Variance()(table), before.var(axis=-1))
    np.testing.assert_array_equal(table, before)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: NominalTheBest(np.nan), "target"),
        (lambda: Mean("max"), "maximize"),
        (lambda: Mean()([1, 2], weights=[1]), "weights"),
        (lambda: Mean()([1, 2], weights=[2, -1]), "weights"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
