import pickle
import re
import sys
import warnings
from html import unescape

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.interpolate import BarycentricInterpolator
from sklearn.exceptions import NotFittedError
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.linear_model import LinearRegression

from skrobust import (
    Campaign,
    Control,
    MaxProLHD,
    Mixture,
    Noise,
    RobustGPEvaluator,
    load,
    make_report,
    save,
)
from skrobust.factors._space import FactorSpace
from skrobust.objectives import Constraint, Cost, Mean, OutOfSpec, Variance
from skrobust.plot._report._lookups import lagrange_weights, tabulate_region
from tests.helpers import TOY_FACTORS


def text_of(report):
    html = re.sub(r"<(script|style).*?</\1>", "", report.html, flags=re.DOTALL)
    return " ".join(unescape(re.sub("<[^>]*>", " ", html)).split())


def test_it_leads_with_the_setting_the_limits_and_the_warnings_in_words(toy_model, tmp_path):
    limit = Constraint(OutOfSpec(upper=0.5), upper=0.01)
    with pytest.warns(UserWarning, match="No setting meets"):
        best = toy_model.optimize(Variance(), [limit])
    report = make_report(toy_model, best, path=tmp_path / "a.html", units="V")
    assert (tmp_path / "a.html").read_text(encoding="utf-8") == report.html
    text = text_of(report)
    order = ["No setting meets the limits", "least variance of response", "V²", "Not met"]
    order += [
        "response above 0.5 V in at most 1%",
        "relax a limit",
        "Profiler",
        "against their limits",
    ]
    places = [text.index(x) for x in [*order, "causes the spread", "the fit is", "Factors", "Runs"]]
    assert places == sorted(places)
    assert not re.search(r"\w\(", text)  # as in code
    assert not plt.get_fignums()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("regressor", "reason"),
    [
        (LinearRegression(), "is not a Gaussian process"),
        (GaussianProcessRegressor(kernels.Matern(2, nu=2.5), optimizer=None), "not a product"),
    ],
)
def test_a_regressor_that_the_page_cannot_evaluate_gives_a_static_report(
    toy_runs, regressor, reason
):
    X = toy_runs[0]
    model = RobustGPEvaluator(TOY_FACTORS, regressor).fit(X, X["x"] + X["z"])
    report = make_report(model, model.optimize(Mean()))
    assert re.search(f"This report is static, because [^.]*{reason}", text_of(report))
    assert "<script" not in report.html
    assert 'alt="The mean and sd of response against each control"' in report.html


@pytest.mark.slow
def test_the_fits_warnings_are_on_the_page_and_not_raised_again(toy_runs):
    X, y = toy_runs
    y = pd.DataFrame({"good": y, "bad": np.sin(1e3 * X["z"]) + X["x"] / 9})
    with pytest.warns(UserWarning, match="Poor fit of 'bad'"):
        model = RobustGPEvaluator(TOY_FACTORS, random_state=0).fit(X, y)
    text = text_of(make_report(model, model.optimize(Variance(response="good"))))
    assert text.index("Poor fit of 'bad'") < text.index("Profiler")


@pytest.mark.slow
def test_a_binding_limit_is_borderline_and_a_response_without_noise_has_no_causes(toy_runs):
    X = toy_runs[0]
    y = pd.DataFrame({"mass": np.exp(X["x"]), "sag": np.cos(2 * X["x"]) + X["z"]})
    model = RobustGPEvaluator(TOY_FACTORS, random_state=0).fit(X, y)
    limits = [Constraint(Mean(response="sag"), upper=each, confidence=None) for each in (1, 2)]
    report = make_report(model, model.optimize(Mean(response="mass"), limits))
    text = text_of(report)
    assert "Borderline mean of sag at most 1" in text
    assert "Met mean of sag at most 2" in text
    assert "mass varies too little with the noise" in text
    assert "sag: z is the only source" in text
    assert re.findall('alt="The distribution of (\\w+)', report.html) == ["sag"]


@pytest.mark.slow
def test_a_curve_with_an_unmodelled_point_is_shown_at_the_goals_point(toy_runs):
    X, y = toy_runs
    y = pd.DataFrame({"g[1]": y, "g[2]": 2 * y, "g[3]": y.where(X.index < 2)})
    with pytest.warns(UserWarning, match="g\\[3\\]"):
        model = RobustGPEvaluator(TOY_FACTORS, on_missing="drop", random_state=0).fit(X, y)
    report = make_report(model, model.optimize(Variance(response="g[2]")))
    assert "Each run of g[2] against" in report.html
    assert "static" not in text_of(report)


def test_runs_that_share_their_leading_digits_get_more():
    X = pd.DataFrame({"x": np.linspace(0, 1, 12)})
    y = (1e7 + 0.125 + 1.375 * X["x"]).mask(X.index == 5)
    model = RobustGPEvaluator([Control("x", 0, 1)], LinearRegression(), on_missing="drop")
    with warnings.catch_warnings(action="ignore"):  # of the failed run
        html = make_report(model.fit(X, y)).html
    for cell in ("10000000.125", "10000001.5", ""):
        assert f"<td>{cell}</td>" in html


@pytest.mark.slow
def test_a_saved_model_and_a_pickled_result_still_belong_together(toy_model, tmp_path):
    best = pickle.loads(pickle.dumps(toy_model.optimize(Cost(lambda s: s["x"]))))
    save(toy_model, tmp_path / "model.json")
    assert "least cost" in text_of(make_report(load(tmp_path / "model.json"), best))


def test_bad_input_is_refused_with_the_remedy(toy_model, toy_runs, tmp_path, monkeypatch):
    (X, y), best = toy_runs, toy_model.optimize(Variance(), fixed={"x": 0.5})
    with pytest.raises(NotFittedError, match="Call its fit first"):
        make_report(RobustGPEvaluator(TOY_FACTORS))
    with pytest.raises(NotFittedError, match="too few runs for a model"):
        make_report(Campaign(TOY_FACTORS, Variance(), n_runs=20))
    with pytest.raises(TypeError, match="Pass the model, the search or the campaign first"):
        make_report(best)
    wider = [TOY_FACTORS[0], Noise("z", stats.norm(0.5, 0.17))]
    for factors, rows in ((TOY_FACTORS, slice(25)), (wider, slice(None))):
        other = RobustGPEvaluator(factors, random_state=0).fit(X[rows], y[rows])
        with pytest.raises(ValueError, match=r"not from this model.*optimize again"):
            make_report(other, best)
    with pytest.raises(ValueError, match="'stress', which is no response"):
        make_report(toy_model, best, units={"stress": "MPa"})
    with pytest.raises(ValueError, match="setting has 2 rows"):
        make_report(toy_model, {"x": [0.1, 0.2]})
    (sheet := tmp_path / "runs.csv").write_text("x,y")
    for path, cause in ((tmp_path, "is a folder"), (tmp_path / "no" / "a.html", "does not exist")):
        with pytest.raises(OSError, match=f"{cause}.*Give the path of a file"):
            make_report(toy_model, best, path=path)
    with pytest.raises(FileExistsError, match=r"ends in \.html"):
        make_report(toy_model, best, path=sheet)
    assert sheet.read_text() == "x,y"
    with pytest.raises(ValueError, match="print that from a browser"):
        make_report(toy_model, best, path=tmp_path / "a.pdf")
    with pytest.raises(TypeError, match=r"path='a\.html'"):
        make_report(toy_model, "a.html")
    (y := y.rename("stress")).attrs["units"] = "MPa"
    with pytest.raises(ValueError, match="nothing is converted"):
        make_report(RobustGPEvaluator(TOY_FACTORS, random_state=0).fit(X, y), units="psi")
    monkeypatch.setitem(sys.modules, "jinja2", None)
    with pytest.raises(ImportError, match=r"skrobust\[plot\]"):
        make_report(toy_model, best)


def test_the_interpolation_is_lagranges():
    knots, x = np.geomspace(1, 9, 12), np.array([4.0])
    near = np.flatnonzero(lagrange_weights(knots, x)[0])
    assert knots[near[2]] < 4 < knots[near[3]]
    expected = BarycentricInterpolator(knots[near], np.sin(knots[near]))(x)
    np.testing.assert_allclose(lagrange_weights(knots, x) @ np.sin(knots), expected)


def test_a_region_that_a_table_would_misplace_is_not_marked():
    space, base = FactorSpace([Control(name, 0, 1) for name in "abc"]), np.full(3, 0.5)
    assert tabulate_region(lambda s: s[:, 0] > s[:, 2], space, base, 400)["controls"] == [0, 2]
    assert tabulate_region(lambda s: s.min(axis=1) > 0.97, space, base, 400)["controls"] == [
        0,
        1,
        2,
    ]
    assert tabulate_region(lambda s: np.sin(300 * s[:, 0] * s[:, 1]) > 0, space, base, 400) is None


@pytest.mark.slow
def test_the_factors_in_words():
    factors = [
        Control("t", 2, 6, step=0.5, relative_error=stats.norm(0, 0.02), unit="mm"),
        Mixture({"a": (10, 95), "b": (20, 60)}, total=100, unit="%"),
        Noise("load", stats.uniform(0, 6), unit="kN"),
        Noise("site", levels=["dry", "wet"], weights=[3, 1]),
        Noise(["u", "v"], stats.multivariate_normal([1, 2], [[4, 1], [1, 1]])),
    ]
    X = MaxProLHD(factors, n_runs=16, random_state=0).generate()
    report = make_report(RobustGPEvaluator(factors, LinearRegression()).fit(X, X["a"] + X["u"]))
    rows = re.findall(r"<tr>(.*?)</tr>", report.html, flags=re.DOTALL)
    cells = [re.findall(r"<t[dh]\b[^>]*>(.*?)</t[dh]>", row) for row in rows]
    words = {row[0]: unescape(row[2]) for row in cells if len(row) == 3}
    assert words["t"] == "2 to 6 mm, in steps of 0.5; its relative error is normal, sd 2 %"
    assert words["a"] == "40 to 80 %"
    assert words["load"] == "uniform, mean 3 kN, sd 1.732 kN, from 0 to 6 kN"
    assert words["site"] == "dry (75%) or wet (25%)"
    assert words["u"] == "normal, mean 1, sd 2; correlation 0.50 with v"
