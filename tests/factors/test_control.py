import copy
import pickle

import numpy as np
import pytest

from skrobust import Control, MaxProLHD


def test_a_control_is_an_immutable_value():
    control = Control("x", 0, 100)
    assert control == Control("x", 0.0, np.float64(100)) != Control("x", 0, 99)
    assert len({control, copy.deepcopy(control), pickle.loads(pickle.dumps(control))}) == 1
    with pytest.raises(AttributeError):
        control.low = 1


@pytest.mark.parametrize("bounds", [(1, 1), (2, 1), (0, np.inf), (np.nan, 1), ("0", 1), (0, None)])
def test_impossible_bounds_name_the_factor(bounds):
    with pytest.raises((ValueError, TypeError), match="Control 'gap'"):
        Control("gap", *bounds)


@pytest.mark.parametrize("name", ["", " ", 3])
def test_a_factor_needs_a_name(name):
    with pytest.raises((ValueError, TypeError), match="name"):
        Control(name, 0, 1)


@pytest.mark.parametrize(
    ("factors", "message"),
    [
        ([Control("x", 0, 1), Control("x", 0, 2)], "'x' is used twice"),
        ([Control("x", 0, 1), ("y", 0, 1)], r"factors\[1\]"),
        (Control("x", 0, 1), "must be a list"),
        ([], "empty"),
    ],
)
def test_a_bad_list_of_factors_is_refused(factors, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MaxProLHD(factors).generate()
