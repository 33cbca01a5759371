import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from skrobust import Campaign, Control, RobustGPEvaluator
from skrobust.objectives import Cost

FACTORS = [Control("x", 1, 3)]
X = pd.DataFrame({"x": [1.0, 2.0, 3.0]}, index=list("abc"))
VALUES, MASS, POINTS = np.arange(6.0).reshape(3, 2) + 0.5, [7.0, 8.0, 9.0], [0.1 + 0.2, 400.0]
FRAME = pd.DataFrame(VALUES, X.index, POINTS)
SERIES, WHOLE = [row for _, row in FRAME.iterrows()], VALUES[1]


def read(y, runs=X):
    """Return the responses as a campaign keeps them."""
    campaign = Campaign(FACTORS, Cost(lambda setting: setting["x"]), n_runs=9, progress=False)
    campaign.tell(runs, y)
    return campaign.y_.set_axis(runs.index)


def fit(y, runs=X):
    RobustGPEvaluator(FACTORS).fit(runs, y)


def expected(*columns):
    return pd.DataFrame(VALUES, X.index, list(columns)).assign(mass=MASS)


def through_csv(frame, **options):
    return pd.read_csv(io.StringIO(frame.to_csv(**options)), index_col=0)


@pytest.mark.parametrize(
    "y",
    [
        {"gain": VALUES, "mass": MASS},
        {"gain": VALUES.tolist(), "mass": np.array(MASS)[:, None]},
        {"gain": VALUES.astype(str), "mass": pd.Series(MASS, X.index)},
        [{"gain": row, "mass": np.array([m])} for row, m in zip(VALUES, MASS, strict=True)],
        pd.DataFrame({"gain": list(VALUES), "mass": MASS}, X.index),
        pl.DataFrame({"gain": VALUES, "mass": MASS}),
        pl.DataFrame({"gain": VALUES.tolist(), "mass": MASS}),
        pa.table({"gain": VALUES.tolist(), "mass": MASS}),
    ],
)
def test_the_points_of_arrays_are_counted(y):
    pd.testing.assert_frame_equal(read(y), expected("gain[0]", "gain[1]"))


@pytest.mark.parametrize(
    "y",
    [
        {"gain": FRAME, "mass": MASS},
        {"gain": FRAME.astype("Float64"), "mass": MASS},
        {"gain": through_csv(FRAME), "mass": MASS},
        {"gain": [SERIES[0], SERIES[1][::-1], SERIES[2]], "mass": MASS},
        [{"gain": row, "mass": m} for row, m in zip(SERIES, MASS, strict=True)],
        through_csv(expected("gain[0.3]", "gain[400]")),
        through_csv(expected("gain[0.3]", "gain[400]"), decimal=","),
        expected("\ufeffgain[0.3]", "gain[400]"),
        expected("gain[0.3]", " gain[400] "),
    ],
)
def test_labelled_points_keep_their_labels(y):
    pd.testing.assert_frame_equal(read(y), expected("gain[0.3]", "gain[400]"))


def test_a_series_of_curves_gives_them_its_name():
    y = pd.Series(list(VALUES), X.index, name="gain")
    pd.testing.assert_frame_equal(read(y), expected("gain[0]", "gain[1]").drop(columns="mass"))


@pytest.mark.parametrize(
    "y",
    [
        {"gain": [None, WHOLE, [4.5, None], WHOLE]},
        {"gain": np.ma.array([*VALUES, WHOLE], mask=[[1, 1], [0, 0], [0, 1], [0, 0]])},
        [None, {"gain": WHOLE}, {"gain": (4.5, np.ma.masked)}, {"gain": WHOLE}],
        [{"gain": x} for x in (np.nan, WHOLE, pd.Series([4.5, None], dtype="Float64"), WHOLE)],
    ],
)
def test_a_missing_curve_is_told_from_a_gap(y):
    runs = pd.DataFrame({"x": [1.0, 2.0, 2.5, 3.0]}, index=list("abcd"))
    np.testing.assert_array_equal(read(y, runs), [[np.nan, np.nan], WHOLE, [4.5, np.nan], WHOLE])
    message = "whole curve 'gain' .* in row a.*'gain' has a gap in row c.*the point 1.*on_missing"
    with pytest.raises(ValueError, match=message):
        fit(y, runs)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ({"gain": FRAME[::-1]}, "X and y have different indexes"),
        ({"gain": VALUES, "mass": pd.Series(MASS)}, "X and y have different indexes"),
        ({"gain": VALUES.T}, "3 runs but y has 2 rows for 'gain'.*transpose"),
        ({"gain": np.ones((3, 2, 2))}, r"run a .*'gain' has the shape \(2, 2\)"),
        ({"gain": VALUES * 1j}, "run a .*'gain' holds complex.*abs"),
        ({"gain": [[1, 2], [], [1, 2]]}, "run b .*'gain' is empty"),
        ({"gain": [[1, 2], 3, [1, 2]]}, "run b .*'gain' is 3, but in other runs a curve"),
        (
            {"gain": [np.ones(500), np.ones(500), np.ones(100)]},
            r"run c .*'gain'.*run a \(100 against 500\).*lacks the points 100, .*397 more.*interp",
        ),
        ({"gain": FRAME.set_axis([1, 1 + 1e-14], axis=1)}, "'gain' repeats the point 1"),
        ({"gain": VALUES, "gain[0]": MASS}, r"curve 'gain'.*the response 'gain\[0\]'"),
        (pd.Series(list(VALUES), X.index), "curves without a name"),
        ([[1, 2], [1, 2], [1, 2, 3]], "3 values at position 2"),
    ],
)
def test_a_bad_curve_gets_a_short_error(y, message):
    with pytest.raises((TypeError, ValueError), match=message) as caught:
        fit(y)
    assert len(str(caught.value)) < 300


def test_responses_on_different_indexes_are_refused_though_x_has_none():
    with pytest.raises(ValueError, match="responses in y have different indexes"):
        fit({"gain": FRAME, "phase": FRAME[::-1]}, X.to_numpy())


def test_a_long_curve_is_read_and_is_one_name_in_a_message():
    values = np.arange(6000.0).reshape(3, 2000)
    y = read({"gain": values})
    np.testing.assert_array_equal(y, values)
    with pytest.raises(ValueError, match=r"unused columns \['gain' \(2,000 points\)\]\.$"):
        fit(values[:, 0], runs=y)
