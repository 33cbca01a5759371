import copy
import pickle

import numpy as np
import pandas as pd
import pytest

from skrobust.objectives import AnyOutOfSpec, Mean, NominalTheBest, OutOfSpec

RUNS = pd.DataFrame(
    {"a": [1, 5, 5, 1], "b": [1, 1, 5, 5], "c[1]": [0, 0, 0, 0], "c[2]": [3, 0, 0, 0]}
)
A, B = OutOfSpec(upper=4, response="a"), OutOfSpec(upper=4, response=lambda r: r["b"] * r["a"])


def test_a_part_fails_once_however_many_limits_it_breaks():
    assert AnyOutOfSpec([A, B])(RUNS, [4, 3, 2, 1]) == pytest.approx(0.6)
    mask = OutOfSpec(upper={2: 1, 1: 5}, response="c")
    assert AnyOutOfSpec([AnyOutOfSpec([A]), mask])(RUNS) == 0.75
    assert AnyOutOfSpec([OutOfSpec(lower=2), OutOfSpec(upper=3)])([[4, 1, 3, 2]]) == [0.5]


def test_a_mask_is_a_value_that_survives_copies_and_prints_briefly():
    given = pd.Series(np.arange(20.0), np.arange(20) / 10)
    mask = OutOfSpec(upper=given)
    given[:] = 0
    for other in (copy.deepcopy(mask), pickle.loads(pickle.dumps(mask))):
        assert (other, hash(other), other.upper.labels[3]) == (mask, hash(mask), "0.3")
    assert OutOfSpec(upper={"a": 1, "b": 2}) != OutOfSpec(upper={"b": 1, "a": 2})
    assert mask.upper[-1] == 19
    assert repr(AnyOutOfSpec([mask])) == "AnyOutOfSpec([OutOfSpec(upper=<20 values>)])"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: AnyOutOfSpec([]), "empty list of limits"),
        (lambda: AnyOutOfSpec([A])(RUNS[["b"]]), r"needs the response 'a', but got \['b'\]"),
        (lambda: AnyOutOfSpec([A, B])([1, 2]), "a bare array"),
        (lambda: AnyOutOfSpec(A), "takes a list"),
        (lambda: AnyOutOfSpec([A, Mean()]), r"limits\[1\] is Mean"),
        (lambda: OutOfSpec([0, 0], [1, 1, 1], response="c"), "'c': lower has 2 values"),
        (lambda: OutOfSpec([0, 2], 1), "less than upper .* at position 1"),
        (lambda: OutOfSpec(upper=[1, np.nan]), "nan at position 1.*inf for no limit"),
        (lambda: OutOfSpec(lower=[np.inf, 0]), "inf at position 0.*-inf for no limit"),
        (lambda: OutOfSpec(upper=[np.inf, np.inf]), "no limit at any point"),
        (lambda: OutOfSpec(upper=[[1, 2]]), "one number for each point"),
        (lambda: NominalTheBest([1, np.inf]), "inf at position 1"),
    ],
)
def test_bad_limits(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
