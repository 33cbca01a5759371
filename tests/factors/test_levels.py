import itertools
import pickle

import numpy as np
import pytest
from scipy import stats

from skrobust import Control, Kriging, MaxProLHD, Noise, RobustGPEvaluator
from skrobust.criteria import imse, irmse, maxpro
from tests.helpers import BRACKET, unit_controls


@pytest.mark.parametrize("factor", BRACKET, ids=repr)
def test_factors_are_values(factor):
    copy = pickle.loads(pickle.dumps(factor))
    assert (copy, hash(copy), repr(copy)) == (factor, hash(factor), repr(factor))
    assert BRACKET.count(factor) == 1


def test_weights_follow_their_levels():
    assert Noise("s", levels=["b", "a"], weights=[1, 3]) == Noise(
        "s", levels=np.array(["a", "b"]), weights={"b": 0.25, "a": 0.75}
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Control("k", 0, 1, log=True), "needs positive values"),
        (lambda: Control("k", -1, 1, log=True), "needs positive values"),
        (lambda: Control("k", levels=[1]), "at least 2 levels"),
        (lambda: Control("k", levels=[1, 1.0]), "listed twice"),
        (lambda: Control("k", levels="abc"), "must be a list"),
        (lambda: Control("k", levels=[1, np.nan]), "finite"),
        (lambda: Control("k", levels=range(10**9)), "above the limit"),
        (lambda: Control("k", ["a", "b"]), "levels="),
        (lambda: Control("k", 0, 1, levels=[0, 1]), "not both"),
        (lambda: Control("k", levels=["a", "b"], error=stats.norm()), "labels can have no"),
        (lambda: Noise("k", levels=[1, 2], weights=[1]), "one weight for each"),
        (lambda: Noise("k", levels=[1, 2], weights=[1, -1]), "must be positive"),
        (lambda: Noise("k", levels=[1, 2], weights={1: 1, 3: 1}), "Name each"),
        (lambda: Noise("k", stats.norm(), weights=[1, 2]), "no distribution"),
        (lambda: Noise("k", [1, 2]), "levels="),
    ],
)
def test_a_bad_declaration_names_the_factor(make, message):
    with pytest.raises((ValueError, TypeError), match=f"'k'.*{message}"):
        make()


def test_maxpro_with_ties_matches_the_formula_and_is_annealed():
    factors = BRACKET[:3]
    unit = MaxProLHD(factors, n_runs=12, random_state=0).fit_transform(None)
    terms = [
        ((int(a[0] * 3) != int(b[0] * 3)) + 1 / 3)
        * (abs(int(a[1] * 4) - int(b[1] * 4)) / 3 + 1 / 4)
        * (a[2] - b[2])
        for a, b in itertools.combinations(unit, 2)
    ]
    assert maxpro(unit, factors) == pytest.approx(np.mean(np.power(terms, -2)) ** (1 / 3))
    blind = MaxProLHD(unit_controls(3), n_runs=12, random_state=0).fit_transform(None)
    assert maxpro(unit, factors) < maxpro(blind, factors)


def test_criteria_put_all_labels_equally_far_apart():
    factors = [Control("m", levels=["a", "b", "c"])]
    for label in "abc":  # two of three labels are unknown, but for a correlation of exp(-2)
        assert imse({"m": [label]}, factors, 2) == pytest.approx(2 / 3 * (1 - np.exp(-4)))
        assert irmse({"m": [label]}, factors, 2) == pytest.approx(
            2 / 3 * np.sqrt(1 - np.exp(-4)), 1e-3
        )


def test_limits_refuse_before_allocating():
    with pytest.raises(ValueError, match="201 factors, above the limit"):
        MaxProLHD(unit_controls(201)).generate()
    runs = np.random.default_rng(0).random((100_000, 2))
    for model in (Kriging(), RobustGPEvaluator()):
        with pytest.raises(ValueError, match="100,000 runs, above Kriging's limit"):
            model.fit(runs, runs[:, 0])
