"""The report in a real browser, against `evaluate` and against the users' own functions."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skrobust import (
    Control,
    Kriging,
    MaxProLHD,
    Mixture,
    Noise,
    RobustGPEvaluator,
    RobustSearch,
    make_report,
    problems,
)
from skrobust._integration._effort import REPORT
from skrobust.objectives import (
    AnyOutOfSpec,
    Constraint,
    Cost,
    Cpk,
    CVaR,
    Mean,
    MeanStd,
    NominalTheBest,
    OutOfSpec,
    Quantile,
    SignalToNoise,
    Variance,
)
from tests.helpers import T_95

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="chromium is not on PATH")]

# Each would end a script, start a tag or a comment, or be read as mathematics or a template.
WIDTH, GRADE, STRESS, SAG = (
    "</script> w",
    "$x$ {{ 1 }}",
    '<img src="s" onerror="f()">',
    "<!-- &amp;",
)
STEEL, BRASS = "<b>steel</b>", "'brass\""
FACTORS = [
    Control(WIDTH, 1, 30, log=True, relative_error=stats.norm(0, 0.03), unit="<i>mm"),
    Control("t", 2, 6, step=0.5, error=stats.uniform(-0.1, 0.2)),
    Control(GRADE, levels=[STEEL, BRASS]),
    Noise("load", stats.lognorm(0.15, scale=100)),
    Noise("site", levels=["dry", "wet"], weights=[0.8, 0.2]),
]
LIMITS = [OutOfSpec(upper=12, response=STRESS), OutOfSpec(1.5, 3, response=SAG)]


def mass(setting):
    return np.sqrt(setting[WIDTH]) * setting["t"] * (1 if setting[GRADE] == STEEL else 1.2)


def is_allowed(settings):
    return settings[WIDTH] < 5 * settings["t"]


def fitted(factors, simulator, n_runs=40, **options):
    X = MaxProLHD(factors, n_runs=n_runs, random_state=0).generate()
    return RobustGPEvaluator(factors, random_state=0, **options).fit(X, simulator(X))


def quietly(work, *arguments, **options):
    """Far from the runs, the model warns. It is the page's agreement with it that is tested."""
    with warnings.catch_warnings(action="ignore"):
        return work(*arguments, **options)


class Reader:
    """A page that fails its test if it logs anything, or asks for anything."""

    def __init__(self, browser, path):
        self.page, self.complaints = browser.new_page(), []
        self.page.on("pageerror", self.complaints.append.__call__)
        self.page.on("console", lambda message: self.complaints.append(message.text))
        self.page.route("**", self._answer)
        self._path = path

    def _answer(self, route):
        if route.request.url == self._path.as_uri():
            return route.continue_()
        self.complaints.append(route.request.url)
        return route.abort()

    def open(self, html):
        self._path.write_text(html, encoding="utf-8")
        self.page.goto(self._path.as_uri())
        return self.page

    def slide(self, position, stop):
        self.page.locator("input[type=range]").nth(position).fill(str(stop))

    def setting(self, names):
        script = """() => [...document.querySelectorAll(".control :is([type=text], select)")]
            .map((each) => each.selectedOptions?.[0].textContent ?? Number(each.value))"""
        return dict(zip(names, self.page.evaluate(script), strict=True))

    def figures(self, table):
        """Return the value and the stated error in each cell, as rows by cells by two."""
        script = """(rows) => rows.map((row) => [...row.querySelectorAll("td")].map(
            ({ dataset }) => [Number(dataset.value), Number(dataset.error)]))"""
        return self.page.eval_on_selector_all(f"#{table} tbody tr", script)

    def assert_moments(self, model, suffixes=("",)):
        controls = [each for each in model.factors_ if not isinstance(each, Noise)]
        names = [name for each in controls for name in getattr(each, "parts", None) or [each.name]]
        truth = quietly(model.evaluate, self.setting(names)).iloc[0]
        for suffix, (mean, std, _) in zip(suffixes, self.figures("responses"), strict=True):
            expected = truth[[f"mean{suffix}", f"std{suffix}"]].tolist()
            assert [mean[0], std[0]] == pytest.approx(expected, rel=0.01, abs=1e-9)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def reader(browser, tmp_path):
    reader = Reader(browser, tmp_path / "report.html")
    yield reader
    reader.page.close()
    assert reader.complaints == []


@pytest.fixture(scope="module")
def beam():
    def simulator(X):
        stress = X["load"] / np.sqrt(X[WIDTH]) / X["t"] * (1 + 0.1 * (X["site"] == "wet"))
        return pd.DataFrame({STRESS: stress, SAG: X["load"] / 50 + 0.3 * (X[GRADE] == BRASS)})

    model = fitted(FACTORS, simulator, feasible=is_allowed)
    limits = [Constraint(AnyOutOfSpec(LIMITS), upper=0.1)]
    best = quietly(model.optimize, Cost(mass), limits, plug_in=True, fixed={"t": 4, GRADE: STEEL})
    return model, best, make_report(model, best, units={STRESS: "</style>MPa"})


def test_moments_shares_and_the_cost_follow_the_controls(reader, beam):
    model, _, report = beam
    page, rng = reader.open(report.html), np.random.default_rng(0)
    shares = []
    for label in (BRASS, STEEL, BRASS, STEEL):
        page.locator(".control select").select_option(label=label)
        reader.slide(0, rng.integers(30, 101))
        reader.slide(1, rng.integers(9))
        reader.slide(1, rng.integers(9))  # a second step of one drag reuses the first's sums
        reader.assert_moments(model, [f"_{STRESS}", f"_{SAG}"])
        setting = reader.setting([WIDTH, "t", GRADE])
        goals = dict(enumerate([*LIMITS, AnyOutOfSpec(LIMITS)]))
        truth = quietly(model.evaluate, setting, goals).iloc[0]
        (cost, _), (joint, _) = reader.figures("goal")
        for position, (share, error) in enumerate(
            [*(x[2] for x in reader.figures("responses")), joint]
        ):
            assert abs(share - truth[position]) <= error < 0.035
            shares.append(share)
        assert cost[0] == pytest.approx(mass(setting), rel=0.002)
    assert sum(0.02 < each < 0.98 for each in shares) >= 6
    assert "2,048 noise nodes" in page.inner_text("#resolution")


@pytest.mark.parametrize("way", ["another page", "an anchor", "reload"])
def test_the_controls_and_the_figures_agree_on_coming_back(reader, beam, way):
    model, _, report = beam
    page = reader.open(report.html)
    charts = page.inner_html("#columns .chart >> nth=0")
    if way == "an anchor":
        reader.slide(0, 10)
        page.evaluate("location.hash = 'runs'")
    reader.slide(0, 90)
    page.locator(".control select").select_option(label=BRASS)
    page.check("#zoom")
    if way == "another page":
        page.goto("about:blank")
    page.reload() if way == "reload" else page.go_back()
    page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
    reader.assert_moments(model, [f"_{STRESS}", f"_{SAG}"])
    stop = int(page.locator("input[type=range]").first.input_value())
    assert 30 ** (stop / 100) == pytest.approx(reader.setting([WIDTH, "t", GRADE])[WIDTH], rel=0.02)
    assert page.is_checked("#zoom") == (page.inner_html("#columns .chart >> nth=0") != charts)


def test_a_typed_number_is_taken_or_the_page_says_why_not(reader, beam):
    model, _, report = beam
    page = reader.open(report.html)
    for control, typed, value, message in [
        (0, "22,5", 22.5, ""),
        (0, "1,500", 22.5, "1,500 could be 1500 or 1.5"),
        (0, "31", 22.5, "31 is outside the range, 1 to 30. It stays at 22.5"),
        (0, "1,500.5", 22.5, "outside the range"),
        (0, "\u22125", 22.5, "outside the range"),
        (0, "0x10", 22.5, "not a plain number"),
        (0, "1,2,3", 22.5, "not a plain number"),
        (0, "", 22.5, "Type a number"),
        (0, " 1,25e1 ", 12.5, ""),
        (1, "4.4", 4.5, "4.4 cannot be set. The nearest that can is 4.5"),
        (1, "3", 3, ""),
    ]:
        box = page.locator(".control [type=text]").nth(control)
        box.fill(typed)
        box.press("Enter")
        box.blur()
        shown = page.locator(".control [role=alert]").nth(control)
        assert float(box.input_value()) == value
        assert message in shown.inner_text()
        assert shown.is_visible() == bool(message)
        reader.assert_moments(model, [f"_{STRESS}", f"_{SAG}"])


def test_the_models_uncertainty_is_that_of_evaluate(reader, beam):
    model, _, report = beam
    reader.open(report.html)
    reader.slide(0, 20)
    truth = quietly(model.evaluate, reader.setting([WIDTH, "t", GRADE]), interval=True).iloc[0]
    width = truth[f"mean_{STRESS}_upper"] - truth[f"mean_{STRESS}_lower"]
    assert 2 * reader.figures("responses")[0][0][1] == pytest.approx(width, rel=0.35)


def test_the_drawn_curves_are_the_models(reader, beam):
    model, best, report = beam
    page = reader.open(report.html)
    reader.slide(1, 6)
    path = page.locator(".chart path.mean").first.get_attribute("d")
    places, heights = np.array([x.split() for x in path[1:].split("L")], dtype=float).T
    settings = best.setting.to_dict() | {WIDTH: 30 ** (places / 100), "t": 5}
    means = quietly(model.evaluate, pd.DataFrame(settings))[f"mean_{STRESS}"]
    limit = float(page.locator(".chart path.limit").first.get_attribute("d").split()[-1])
    slope, offset = np.polyfit(heights, means, 1)
    np.testing.assert_allclose(offset + slope * heights, means, rtol=0.01)
    assert offset + slope * limit == pytest.approx(12, rel=0.01)


def test_the_keyboard_reaches_a_forbidden_setting_and_the_way_back(reader, beam):
    _, best, report = beam
    page = reader.open(report.html)
    start = reader.setting([WIDTH, "t", GRADE])
    assert start[WIDTH] == pytest.approx(best.setting[WIDTH], rel=1e-3)
    assert "Forbidden" not in page.inner_text("#state")
    page.focus("#zoom")
    for key in ["Tab", "Tab", "Tab", "End", "ArrowLeft", "Tab", "Tab", "Home", "ArrowRight"]:
        page.keyboard.press(key)
    moved = reader.setting([WIDTH, "t", GRADE])
    assert (moved[WIDTH], moved["t"]) == (pytest.approx(30**0.99, rel=1e-3), 2.5)
    assert "Forbidden setting" in page.inner_text("#state")
    assert page.locator(".chart path.forbidden").count()
    for stop in (73, 75):  # about the edge, where the width is 12.5
        reader.slide(0, stop)
        assert ("Forbidden" in page.inner_text("#state")) == (30 ** (stop / 100) > 12.5)
    page.focus("#reset")
    page.keyboard.press("Enter")
    assert reader.setting([WIDTH, "t", GRADE]) == start


def test_names_show_as_typed_and_a_narrow_screen_needs_no_scrolling(reader, beam):
    reader.page.set_viewport_size({"width": 360, "height": 640})
    page = reader.open(beam[2].html)
    for part in ("#summary", "#columns", "#factors", "#runs"):
        assert all(each in page.inner_text(part) for each in (WIDTH, GRADE, "<i>mm"))
    assert f"{STRESS} above 12 </style>MPa or {SAG} outside 1.5 to 3" in page.inner_text(
        "#findings"
    )
    assert set(page.locator(".control option").all_inner_texts()) == {BRASS, STEEL}
    assert page.evaluate("[...document.images].every((each) => each.naturalWidth > 0)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.emulate_media(media="print")
    assert page.locator("#runs tbody tr").last.is_visible()
    assert not page.locator("#reset").is_visible()


def test_it_works_within_a_notebooks_frame(reader, beam):
    frame = reader.open(beam[2]._repr_html_()).frame_locator("iframe")
    frame.locator("input[type=range]").nth(1).fill("0")
    assert "Moved" in frame.locator("#state").inner_text()


def test_every_formula_of_the_goal(reader):
    factors = [Control("x", 0, 1), Control("w", 0, 1), Noise("z", stats.gumbel_r(1, 0.2))]
    model = fitted(factors, lambda X: (1 + X["x"]) * X["z"] + X["w"], 25)
    followed = [MeanStd(2, True), Variance(), NominalTheBest(2), Cpk(0, 5), SignalToNoise()]
    followed += [Quantile(0.9), CVaR(0.9), CVaR(0.1, True)]
    others = [Quantile(0.9999), Mean(response=lambda r: r["x"]), Cost(lambda s: s["x"] // 0.07)]
    limits = [Constraint(each, upper=2, confidence=None) for each in followed + others]
    best = quietly(model.optimize, Mean(), limits, plug_in=True, fixed={"x": 0.2, "w": 0.1})
    page = reader.open(make_report(model, best).html)
    reader.slide(0, 70)
    truth = model.evaluate({"x": 0.7, "w": 0.1}, dict(enumerate([Mean(), *followed]))).iloc[0]
    rows = page.locator("#goal tbody tr").all_inner_texts()
    for position, ((value, error), _) in enumerate(reader.figures("goal")[: -len(others)]):
        assert abs(value - truth[position]) <= error < 0.03 * abs(value)
        assert not position or ("broken" if truth[position] > 2 else "holds") in rows[position]
    assert all("Not followed here" in each for each in rows[-len(others) :])


def test_a_verdict_claims_no_more_than_the_model_and_the_nodes_support(reader):
    factors = [Control("x", 0, 1), Noise("z", stats.norm())]
    X = MaxProLHD([Control("x", 0, 0.5), factors[1]], n_runs=20, random_state=0).generate()
    y = pd.DataFrame({"line": 10 * X["x"] + X["z"], "wave": np.sin(20 * X["x"]) + X["z"] / 10})
    model = quietly(RobustGPEvaluator(factors, random_state=0).fit, X, y)
    limits = [Constraint(OutOfSpec(upper=6, response="line"), upper=1e-6)]
    limits.append(Constraint(Mean(response="wave"), upper=0.2))
    best = quietly(model.optimize, Mean(response="line"), limits, plug_in=True)
    page = reader.open(make_report(model, best).html)

    def verdicts(stop):
        reader.slide(0, stop)
        return page.locator("#goal .tag").all_inner_texts()[1:]

    assert verdicts(8) == ["too rare to tell", "broken"]  # truly 0.1 ppm, and 1.0
    assert verdicts(29) == ["likely broken", "predicted to hold"]  # 970 ppm, and -0.46
    assert verdicts(100) == ["broken", "model unsure"]  # far from the runs


def test_a_blend_keeps_its_sum_and_scatter_counts(reader):
    blend = Mixture({"a": (10, 80), "b": (0, 30), "c": (5, 60)}, total=100)
    factors, rng = [blend, Noise("z", stats.norm())], np.random.default_rng(0)

    def simulator(X):
        return np.exp(X["a"] / 40 + X["b"] * X["z"] / 100 + rng.normal(0, 0.1, len(X)))

    model = quietly(fitted, factors, simulator, 60, scatter="include")
    reader.open(make_report(model, {"a": 50, "b": 20, "c": 30}).html)
    reader.slide(0, 100)
    reader.slide(0, 50)  # within one drag, b and c keep their proportions above their bounds
    assert list(reader.setting("abc").values()) == pytest.approx([45, 200 / 9, 295 / 9], abs=0.01)
    for position, stop in [(0, 0), (1, 10), (2, 100), (1, 100)]:
        reader.slide(position, stop)
        amounts = reader.setting("abc")
        assert sum(amounts.values()) == pytest.approx(100, abs=0.01)
        assert all(low <= amounts[name] <= high for name, (low, high) in blend.parts.items())
        reader.assert_moments(model)


@pytest.mark.parametrize("n_points", [4, 16])  # a model for each point, or for each component
def test_a_curve_under_its_mask_with_a_tolerance(reader, n_points):
    problem = problems.sallen_key(n_points)
    model = fitted(
        problem.factors,
        lambda X: problem.simulator(X)["gain"].rename(columns="gain[{:g}]".format),
        30,
    )
    held = {"R1": 10.4, "R2": 10.7, "C1": 18.8, "C2": 6.9, "C1 tolerance": 2}
    best = quietly(model.optimize, problem.objective, plug_in=True, fixed=held)
    page = reader.open(make_report(model, best).html)
    page.locator(".curve select").select_option(label="3000")
    reader.slide(3, 40)
    truth = quietly(model.evaluate, held | {"C2": 6}, problem.objective).iloc[0]
    ((mean, std, (share, error)),) = reader.figures("responses")
    expected = truth[["mean_gain[3000]", "std_gain[3000]"]].tolist()
    assert [mean[0], std[0]] == pytest.approx(expected, rel=0.01)
    assert abs(share - truth["objective"]) <= error < 0.035 < share
    assert page.locator(".curve path.limit").count() >= 4
    assert "C1 tolerance = 2" in page.inner_text("#live")


def test_a_users_process_with_a_sum_of_kernels_under_heavy_tails(reader):
    kernel = 2.0 * kernels.RBF([1, 2, 2]) + 0.1 * kernels.RBF(0.7) + kernels.WhiteKernel(1e-6)
    process = GaussianProcessRegressor(kernel, optimizer=None, normalize_y=True)
    noise = Noise(["u", "v"], stats.multivariate_normal([0, 5], [[1, 0.6], [0.6, 1]]))
    for noises in ([noise], [Noise("u", stats.t(3)), Noise("v", stats.poisson(4))]):
        options = {"regressor": make_pipeline(StandardScaler(), process)}
        factors = [Control("x", 1e6, 1e6 + 1), *noises]
        model = quietly(
            fitted, factors, lambda X: (X["x"] - 1e6) * np.tanh(X["u"]) + X["v"], **options
        )
        reader.open(make_report(model).html)
        reader.slide(0, 83)
        reader.assert_moments(model)


def test_a_held_control_is_locked_and_failures_are_marked(reader):
    def simulator(run):
        if run["x"] > 0.7:
            raise RuntimeError("<no convergence>")
        return (run["x"] - 0.3) ** 2 + run["w"] + 0.1 * run["z"]

    factors = [Control("x", 0, 1), Control("w", 0, 1), Noise("z", levels=[-1, 0, 2])]
    options = {"n_runs": 30, "n_initial_runs": 27, "batch_size": 3, "random_state": 0}
    search = quietly(
        RobustSearch(factors, simulator, OutOfSpec(upper=0.6), fixed={"w": 0.5}, **options).fit
    )
    page = reader.open(make_report(search).html)
    n_failed = search.y_.isna().to_numpy().sum()
    assert f"{30 - n_failed} runs; {n_failed} more failed" in page.inner_text("#summary")
    assert page.locator("input[type=range]").nth(1).is_disabled()
    assert "runs failed" in page.inner_text("#warnings")
    assert "starting; failed: RuntimeError" in page.inner_text("#runs")
    assert "chosen" in page.locator("#runs tbody tr").last.inner_text()
    reader.slide(0, 40)
    assert reader.figures("responses")[0][2] == [pytest.approx(1 / 3), 0]
    assert "fail" not in page.inner_text("#state")
    reader.slide(0, 95)
    assert "expected to fail here" in page.inner_text("#state")


def test_a_model_with_a_trend_has_the_evaluators_moments_and_interval(reader):
    noises = [Noise(f"z{number}", stats.norm()) for number in range(20)]
    factors = [Control("a", 0, 1, error=stats.norm(0, 0.02)), Control("b", 0, 1), *noises]

    def simulator(X):
        z = X[[each.name for each in noises]].to_numpy()
        return (
            9 * (X["a"] - 0.4) ** 2
            + X["b"]
            + z**2 @ np.linspace(0.1, 0.2, 20)
            + 0.1 * z[:, 0] * z[:, 1]
        )

    model = quietly(fitted, factors, simulator, 60, regressor=Kriging(response_transform=None))
    assert "Trend" in repr(model.regressor_.gpr_.kernel_)
    reader.open(make_report(model, quietly(model.optimize, Mean())).html)
    for stop in (10, 90):
        reader.slide(0, stop)
        reader.assert_moments(model)
        # The interval is that of the process's mean on the page's nodes, by scikit-learn.
        (own,), kriging = model._fit.models.values(), model.regressor_
        nodes, weights = REPORT.inducing_rule(own.space)
        runs = own.space.realise(np.array([*reader.setting("ab").values()]), nodes)
        means, covariance = kriging.gpr_.predict(kriging._encode(runs), return_cov=True)
        error = T_95 * own.calibration * own._process.growth(weights @ means) * kriging.y_scale_
        expected = error * np.sqrt(weights @ covariance @ weights)
        assert reader.figures("responses")[0][0][1] == pytest.approx(expected, rel=0.03)


def test_clips_jumps_and_passes_are_as_evaluate_has_them(reader):
    def simulator(X):
        v = X["x"] + X["z"] / 5
        return {
            "clipped": np.clip(3 * v - 1, 0, 1),
            "jumping": v + 2 * (v > 0.6),
            "passed": v > 0.4,
        }

    model = fitted([Control("x", 0, 1), Noise("z", stats.norm())], simulator)
    reader.open(quietly(make_report, model).html)
    for stop in (35, 50, 65):
        reader.slide(0, stop)
        reader.assert_moments(model, ["_clipped", "_jumping", "_passed"])
