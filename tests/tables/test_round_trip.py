"""A design goes out as CSV, gains results in a spreadsheet, and comes back."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skrobust import Control, JitteredCrossArray, Noise, RobustGPEvaluator
from skrobust.objectives import NominalTheBest

pytestmark = pytest.mark.slow

FACTORS = [
    Control("x", 0, 1),
    Control("grade", levels=["007", "8.10", "12"]),
    Control("coated", levels=[True, False]),
    Noise("z", stats.norm(0.5, 1 / 6)),
]
X = JitteredCrossArray(FACTORS, n_runs=48, random_state=0).generate()
OFFSETS = X["grade"].map({"007": 1, "8.10": 0, "12": 2}) + ~X["coated"]
SHEET = X.assign(y=1 + 6 * (X["x"] - 0.3) * (X["z"] - 0.5) + OFFSETS)


def answer(sheet):
    model = RobustGPEvaluator(FACTORS, random_state=0).fit(sheet, sheet["y"])
    return model.optimize(NominalTheBest(1), plug_in=True).setting.to_dict()


def reread(text, **options):
    return pd.read_csv(io.BytesIO(text.encode()), **options)


@pytest.mark.parametrize(
    "saved",
    [
        lambda: reread(SHEET.to_csv()),  # the labels come back as 7.0, 8.1 and 12.0
        lambda: reread(SHEET.to_csv(index=False, sep=";", decimal=","), sep=";"),
        lambda: reread(SHEET.to_csv(index=False, sep="\t").replace("8.10", "8,1"), sep="\t"),
        lambda: reread("\ufeff" + SHEET.to_csv(index=False), encoding="latin-1"),
        lambda: reread(SHEET.round(3).to_csv(index=False)),
        lambda: reread(SHEET.to_csv(index=False) + ",,,,\n , ,,,\n"),
        lambda: reread(
            SHEET.sort_values("y").to_csv(index=False).replace("True", "TRUE"), dtype=str
        ),
        lambda: SHEET.astype({"grade": "category", "coated": int}),
    ],
)
def test_the_answer_survives(saved):
    assert answer(saved()) == {"x": pytest.approx(0.3, abs=0.01), "grade": "8.10", "coated": True}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"grade": "8.11"},
            "'grade' of X holds '8.11' in row 5, which is none.*Did you mean '8.10'",
        ),
        ({"grade": np.nan}, "'grade' of X holds nan in row 5.*keep_default_na"),
        ({"y": "#DIV/0!"}, "y is NaN or infinite in row 5 .found '#DIV/0!'"),
        (dict.fromkeys(X, np.nan), "'x' of X is NaN or infinite in row 5"),
    ],
)
def test_a_spoilt_cell_is_named(change, message):
    sheet = SHEET.astype(object)
    sheet.loc[5, list(change)] = list(change.values())
    with pytest.raises(ValueError, match=message):
        answer(sheet)


def test_labels_that_a_spreadsheet_merged_are_refused():
    factors = [Control("part", levels=["01", "1"]), Control("x", 0, 1)]
    runs = pd.DataFrame({"part": [1, 1, 1, 1], "x": [0, 0.3, 0.6, 1]})
    with pytest.raises(ValueError, match=r"'part' .* may be any of the levels \['01', '1'\]"):
        RobustGPEvaluator(factors).fit(runs, runs["x"])


def test_a_row_of_totals_is_noticed():
    sheet = pd.concat([SHEET, SHEET[:1].assign(**SHEET[["x", "z", "y"]].sum())], ignore_index=True)
    with pytest.raises(ValueError, match=r"'x' goes from .* to 24, in row 48"):
        RobustGPEvaluator(FACTORS, random_state=0).fit(sheet, sheet["x"])
