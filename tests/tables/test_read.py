import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.dummy import DummyRegressor

from skrobust import Control, DoubleTransformNoise, RobustGPEvaluator
from tests.helpers import TOY_FACTORS

TABLE = pd.DataFrame({"a": [1.0, 2.0, 3.0], "b": [4.0, 5.0, 6.0]})
FACTORS = [Control("a", 1, 3), Control("b", 4, 6)]


class Witness(DummyRegressor):
    def predict(self, X):
        self.seen_ = X
        return super().predict(X)


def reader(factors, X):
    """Return a function that gives a table as it reaches a user's regressor."""
    with pytest.warns(UserWarning, match="Poor fit"):
        model = RobustGPEvaluator(factors, Witness()).fit(X, np.arange(len(X)))

    def read(table):
        model.predict(table)
        return model.regressor_.seen_

    return read


@pytest.fixture(scope="module")
def read():
    return reader(FACTORS, pd.concat([TABLE, TABLE.assign(b=[6.0, 4.0, 5.0])]))


@pytest.mark.parametrize(
    "table",
    [
        TABLE[["b", "a"]],
        TABLE.assign(note=["first", None, "last"]),
        TABLE.astype("Int64"),
        TABLE.astype("float32"),
        TABLE.astype(str),
        TABLE.rename(columns={"a": "\ufeffa"}),
        TABLE.to_numpy(),
        pd.DataFrame(TABLE.to_numpy()),
        TABLE.to_numpy().tolist(),
        TABLE.to_dict("list"),
        TABLE.to_dict("records"),
        pl.DataFrame({"b": [4, 5, 6], "a": [1, 2, 3]}),
    ],
)
def test_every_form_of_a_table_reads_alike(read, table):
    pd.testing.assert_frame_equal(read(table), TABLE)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.rename(columns={"b": " B "}), "no column 'b'. Did you mean ' B '"),
        (TABLE[["a"]], "no column 'b'. Add it"),
        (TABLE[["a", "b", "b"]], "more than one column 'b'"),
        (TABLE.assign(b=[np.nan, 5, np.inf]), "'b' of X is NaN or infinite in rows 0, 2"),
        (TABLE.assign(b=pd.array([4, None, 6], "Int64")), "'b' of X is NaN or infinite in row 1"),
        (
            TABLE.assign(b=["4", "1,500", "6"]),
            "'b' of X holds '1,500' in row 1.*1500 or 1.5.*decimal",
        ),
        (
            TABLE.assign(b=["4", "#N/A", "6"]),
            r"'b' of X is NaN or infinite in row 1 \(found '#N/A'",
        ),
        (TABLE.assign(b=["4", "5 mm", "6"]), "'b' of X holds '5 mm' in row 1"),
        (TABLE.assign(b=["4", "5%", "6"]), "'b' of X holds '5%' in row 1"),
        (TABLE.assign(b=["4", "1,2,3", "6"]), "'b' of X holds '1,2,3' in row 1"),
        (pd.DataFrame({"a;b": ["1;4"]}), "no column 'a'.*sep=';'"),
        (pd.DataFrame({"Title": ["a", 1], "Unnamed: 1": ["b", 4]}), "no column 'a'.*skiprows"),
        (TABLE.assign(b=pd.date_range("2020", periods=3)), "'b' of X holds datetime"),
        (TABLE.iloc[:0], "empty"),
        (np.ones((3, 3)), r"3 features.*\['a', 'b'\]"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(read, table, message):
    with pytest.raises(ValueError, match=message):
        read(table)


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,5", "2", " \u22123,25 "], [1.5, 2, -3.25]),
        (["1,500", "0,125"], [1.5, 0.125]),
        (["1,500", "2,000.5"], [1500, 2000.5]),
        (["1.500", "2.000,5", "1.000.000"], [1500, 2000.5, 1e6]),
        (["1.500", "2.250"], [1.5, 2.25]),
        (["1\xa0500,5", "1'200", "1,5E-03", 7], [1500.5, 1200, 0.0015, 7]),
        (["1.5", "2,5"], [1.5, 2.5]),
    ],
)
def test_numbers_in_text_are_read_by_their_columns_style(cells, numbers):
    read = reader([Control("a", -1e6, 1e6)], pd.DataFrame({"a": np.linspace(-1e6, 1e6, 5)}))
    assert read({"a": cells})["a"].tolist() == numbers


def test_a_label_matches_however_its_accents_and_padding_are_stored():
    factors = [Control("m", levels=["st\xe5l", "Brass", "brass"])]
    transformer = DoubleTransformNoise(factors).fit([[0.5]])
    cells = ["sta\u030al", " brass ", "Brass", "ST\xc5L"]
    found = transformer.transform(transformer.inverse_transform({"m": cells}))
    assert np.ravel(found).tolist() == ["st\xe5l", "brass", "Brass", "st\xe5l"]


def test_values_outside_the_unit_cube_are_named():
    with pytest.raises(ValueError, match=r"'b' .* outside the unit cube in row 1 \(found -0.1"):
        DoubleTransformNoise(FACTORS).fit([[0, 1], [1, -0.1]])


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (pd.Series([1, 2, 3, 4], index=[3, 2, 1, 0]), "different indexes"),
        ([1, 2], "4 runs but y has 2"),
        ([np.nan, 2, np.inf, 4], "rows 0, 2"),
    ],
)
def test_a_bad_response_is_refused(y, message):
    with pytest.raises(ValueError, match=message):
        RobustGPEvaluator(FACTORS[:1]).fit(pd.DataFrame({"a": [1, 2, 2.5, 3]}), y)


@pytest.mark.slow
@pytest.mark.parametrize("form", [lambda y: y, list, lambda y: y[:, None], lambda y: {"y": y}])
def test_a_masked_response_is_a_failed_run(toy_runs, form):
    X, y = toy_runs
    masked = form(np.ma.masked_equal(y.mask(y.index == 4, -999).to_numpy(), -999))
    with pytest.raises(ValueError, match="NaN or infinite in row 4"):
        RobustGPEvaluator(TOY_FACTORS).fit(X, masked)
    model = RobustGPEvaluator(TOY_FACTORS, on_missing="drop", random_state=0).fit(X, masked)
    assert model.predict(X)[4] == pytest.approx(y[4], abs=0.01)


def test_a_masked_input_is_named(toy_runs, toy_model):
    X = np.ma.array(toy_runs[0].to_numpy())
    X[2, 1] = np.ma.masked
    with pytest.raises(ValueError, match="Column 'z' of X is NaN or infinite in row 2"):
        toy_model.predict(X)
    with pytest.raises(ValueError, match="Column 'x' of settings is NaN or infinite in row 1"):
        toy_model.evaluate(np.ma.array([0.2, 0.4], mask=[False, True]))


@pytest.mark.slow
def test_pyarrow_tables_give_the_same_model(toy_runs, toy_model):
    X, y = toy_runs
    table = pa.Table.from_pandas(X.assign(y=y))
    model = RobustGPEvaluator(TOY_FACTORS, random_state=0).fit(table, table["y"])
    np.testing.assert_array_equal(model.predict(table), toy_model.predict(X))
    assert model.evaluate(table.select(["x"])).equals(toy_model.evaluate(X[["x"]]))
