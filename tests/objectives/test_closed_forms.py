"""Each objective on a true function, whose response is normal or lognormal."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from skrobust import Control, Noise
from skrobust.objectives import (
    Constraint,
    Cost,
    CVaR,
    ExpectedLoss,
    LargerTheBetter,
    Mean,
    MeanStd,
    NominalTheBest,
    OutOfSpec,
    Quantile,
    SmallerTheBetter,
    Variance,
)
from skrobust.problems import Problem
from tests.helpers import slow_except

NORMAL = stats.norm()


def true_value(objective, n_noises, transform=lambda y: y):
    """The response is N(3, 2), before `transform`."""
    names = [f"z{i}" for i in range(n_noises)]
    factors = [Control("x", 0, 5), *(Noise(name, NORMAL) for name in names)]

    def simulator(run):
        return transform(run["x"] + 2 * sum(run[name] for name in names) / np.sqrt(n_noises))

    return Problem("", factors, simulator, objective, 0).evaluate(3)["objective"].item()


@pytest.mark.parametrize("n_noises", slow_except([1, 3, 6], 0))
@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        (Mean(), 3),
        (Variance(), 4),
        (MeanStd(2), 7),
        (MeanStd(2, maximize=True), -1),
        (NominalTheBest(4), 5),
        (SmallerTheBetter(), 13),
        (ExpectedLoss(lambda y: abs(y - 3)), 2 * np.sqrt(2 / np.pi)),
        (Quantile(0.95), 3 + 2 * NORMAL.ppf(0.95)),
        (CVaR(0.9), 3 + 20 * NORMAL.pdf(NORMAL.ppf(0.9))),
        (CVaR(0.25, maximize=True), 3 - 8 * NORMAL.pdf(NORMAL.ppf(0.25))),
        (OutOfSpec(0, 7), NORMAL.cdf(-1.5) + NORMAL.sf(2)),
    ],
    ids=repr,
)
def test_against_the_closed_form(objective, expected, n_noises):
    assert true_value(objective, n_noises) == pytest.approx(expected, rel=0.02)


def test_larger_the_better_of_a_lognormal():
    value = true_value(LargerTheBetter(), 2, lambda y: np.exp(y / 10))
    assert value == pytest.approx(np.exp(-0.6 + 0.4**2 / 2))


@given(
    values=st.lists(st.integers(-5, 5) | st.floats(-9, 9), min_size=1, max_size=40),
    q=st.floats(0.01, 0.99),
    seed=st.integers(0, 99),
)
def test_selection_gives_numpys_weighted_quantile(values, q, seed):
    weights = np.random.default_rng(seed).random(len(values))
    expected = np.quantile(values, q, weights=weights, method="inverted_cdf")
    assert Quantile(q)(values, weights) == expected


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Quantile(95), "between 0 and 1.*pass 0.95"),
        (lambda: CVaR(0), "between 0 and 1"),
        (lambda: OutOfSpec(2, 1), "Swap the limits"),
        (lambda: OutOfSpec(), "needs a limit"),
        (lambda: Constraint(Mean(), lower=2, upper=1), "Swap the limits"),
        (lambda: Constraint(Mean, upper=1), "parentheses"),
        (lambda: ExpectedLoss(np.log)([-1, 1]), "the loss is nan at a response of -1"),
        (lambda: ExpectedLoss(np.mean)([1, 2]), "one loss for each response"),
        (lambda: ExpectedLoss(lambda y: 1 if y > 0 else 0)([1, 2]), "np.where"),
        (lambda: Cost(lambda s: s["w"])({"x": [1]}), "asked for 'w'"),
        (lambda: Cost(lambda s: np.nan)({"x": [1]}), "one finite number"),
    ],
)
def test_bad_arguments_come_with_a_remedy(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
