"""The report's size, the time to make it, and its profiler's redraw and accuracy in Chromium."""

import shutil
import statistics
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright
from scipy import stats

from skrobust import Control, MaxProLHD, Noise, RobustGPEvaluator, make_report
from skrobust.objectives import AnyOutOfSpec, Constraint, Mean, OutOfSpec

from ..measuring import measuring
from ..rows import Case, Row

CONTROLS = {
    "width": (30, 60),
    "height": (70, 120),
    "wall": (2, 6),
    "span": (800, 1100),
    "boss": (0, 2),
}
LIMITS = [
    OutOfSpec(upper=150, response="stress"),
    OutOfSpec(upper=4, response="sag"),
    OutOfSpec(lower=70, response="frequency"),
]
SCRAP = AnyOutOfSpec(LIMITS)
N_SETTINGS = 12  # at which the page is compared with evaluate

# Moves each slider in turn, and times each redraw with the layout that it causes.
DRAG = """(count) => [...document.querySelectorAll("input[type=range]")].flatMap((slider) =>
  Array.from({ length: count }, (_, i) => {
    const start = performance.now();
    slider.value = 30 + 5 * i;
    slider.dispatchEvent(new Event("input"));
    document.body.offsetHeight;
    return performance.now() - start;
  }))"""
READ = """(setting) => {
  document.querySelectorAll(".control [type=text]").forEach((box, i) => {
    box.value = setting[i];
    box.dispatchEvent(new Event("change"));
  });
  return [...document.querySelectorAll("#responses tbody tr, #goal tbody tr")].map((row) =>
    [...row.querySelectorAll("td")].map((cell) => ({ ...cell.dataset })));
}"""


def tube_factors() -> list:
    """Return five controls, with an error on each, and four noise factors."""
    controls = [
        Control(name, low, high, error=stats.norm(0, (high - low) / 60))
        for name, (low, high) in CONTROLS.items()
    ]
    return [
        *controls,
        Noise("load", stats.gumbel_r(3700, 350)),
        Noise("modulus", stats.norm(210e3, 8e3)),
        Noise("density", stats.uniform(7.7e-6, 0.3e-6)),
        Noise("offset", stats.norm(0, 15)),
    ]


def tube(run: pd.DataFrame) -> pd.DataFrame:
    """Return the responses of a cantilevered tube, with a boss at its tip."""
    width, height, wall = run["width"], run["height"], run["wall"]
    inner = width - 2 * wall, height - 2 * wall
    inertia = (width * height**3 - inner[0] * inner[1] ** 3) / 12
    arm, own = run["span"] + run["offset"], run["density"] * (width * height - inner[0] * inner[1])
    stiffness = 3 * run["modulus"] * inertia / arm**3
    return pd.DataFrame(
        {
            "stress": run["load"] * arm * height / 2 / inertia / (1 + 0.1 * run["boss"]),
            "sag": run["load"] / stiffness,
            "frequency": np.sqrt(1e3 * stiffness / (run["boss"] + own * arm / 4)) / (2 * np.pi),
            "mass": own * run["span"] + run["boss"],
        }
    )


def report(case: Case) -> Row:
    """Make the report of a study of `budget` runs, and drag its sliders."""
    if not (chromium := shutil.which("chromium")):
        raise FileNotFoundError("This needs chromium on PATH, as from Debian's package.")
    factors = tube_factors()
    X = MaxProLHD(factors, n_runs=case.budget, random_state=case.seed).generate()
    model = RobustGPEvaluator(factors, random_state=case.seed, progress=False).fit(X, tube(X))
    best = model.optimize(Mean(response="mass"), [Constraint(SCRAP, upper=0.02)])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "report.html")
        with measuring() as row:
            make_report(model, best, path=path)
        with sync_playwright() as driver:
            page = driver.chromium.launch(executable_path=chromium).new_page()
            page.goto(path.as_uri())
            row["redraw_ms"] = statistics.median(page.evaluate(DRAG, 8))
            return row | {"page_mb": path.stat().st_size / 1e6} | errors_of(page, model, best)


def errors_of(page: Any, model: RobustGPEvaluator, best: Any) -> Row:
    """Compare the page with `evaluate`, at settings from the optimum out to anywhere."""
    rng, names = np.random.default_rng(0), list(model.regressor_)
    anywhere = rng.uniform(*np.transpose(list(CONTROLS.values())), (N_SETTINGS, len(CONTROLS)))
    fractions = np.linspace(0, 1, N_SETTINGS)[:, None] ** 2
    settings = (1 - fractions) * best.setting.to_numpy() + fractions * anywhere
    truth = model.evaluate(settings, interval=True)
    shares = model.evaluate(settings, dict(enumerate([*LIMITS, SCRAP])))
    moments, widths, misses = [], [], []
    for row, setting in enumerate(settings):
        cells, own = page.evaluate(READ, setting.tolist()), truth.iloc[row]
        for name, (mean, std, _) in zip(names, cells, strict=False):
            moments.append(float(mean["value"]) / own[f"mean_{name}"] - 1)
            moments.append(float(std["value"]) / own[f"std_{name}"] - 1)
            width = own[f"mean_{name}_upper"] - own[f"mean_{name}_lower"]
            widths.append(2 * float(mean["error"]) / width)
        for column, cell in enumerate([*(each[2] for each in cells[: len(LIMITS)]), cells[-1][0]]):
            misses.append(abs(float(cell["value"]) - shares[column][row]) / float(cell["error"]))
    row = {"miss": np.abs(moments).max(), "share_miss": max(misses)}
    return row | {"least_width": min(widths), "most_width": max(widths)}
