"""Regret, the interval's coverage and the cantilever, over 20 seeds.

``--quick`` runs two problems on two seeds. ``--resume`` keeps the studies of an earlier run.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from cases import Case, results_of
from families import FAMILIES
from ratios import FLOOR, ratio
from report import is_quick, publish
from suite import HELD_OUT, MAKERS, TUNING, problem_for

from skrobust import problems

STANDARD = [name for name in MAKERS if hasattr(problems, name)]
GROUPS = {
    "all": list(MAKERS),
    "tuning": [make.__name__ for make in TUNING],
    "held out": [make.__name__ for make in HELD_OUT],
    "standard": STANDARD,
    "families": list(FAMILIES),
}
# The most that each may have of the paper's regret, by group.
TARGETS = {
    "design": {"all": 0.4, "held out": 0.4},
    "search": {"all": 0.12, "held out": 0.12, "standard": 0.25},
    "search, fours": {"standard": 0.4},
    "search, half": {"all": 0.7, "held out": 0.7},
}
WORST_RATIO = 1.25
POOLED = ("standard", "all", "families")  # the groups over which coverage is pooled


def planned() -> list[Case]:
    """Return the studies to run."""
    everything = [*MAKERS, *FAMILIES]
    plan = dict.fromkeys(["search", "paper", "design"], everything)
    plan["search, half"] = [name for name in everything if name != "cantilever"]
    plan |= dict.fromkeys(["jittered", "search, fours"], STANDARD)
    seeds, kept = (
        (range(2), ["lr_circuit", "sine_linear"]) if is_quick() else (range(20), everything)
    )
    return [(w, name, seed) for w in plan for name in plan[w] if name in kept for seed in seeds]


def overall(regrets: pd.DataFrame) -> list[dict]:
    """Compare each workflow with the paper's, on each group of problems that it ran in full."""
    rows, problems_run = [], regrets.index.unique("problem")
    for workflow in regrets.columns.difference(["paper"]):
        for group, members in GROUPS.items():
            names = [name for name in members if name in problems_run]
            if names and regrets[workflow].loc[names].notna().all():
                row = {"workflow": workflow, "problems": group} | ratio(regrets, workflow, names)
                target = TARGETS.get(workflow, {}).get(group, np.nan)
                rows.append(row | {"target": target, "met": not row["ratio"] > target})
    return rows


def by_problem(regrets: pd.DataFrame) -> list[dict]:
    """Give the paper's mean regret on each problem, and each workflow's ratio to it."""
    means = regrets.groupby("problem").mean()
    ratios = (means + FLOOR).div(means["paper"] + FLOOR, axis=0).assign(paper=means["paper"])
    ratios["met"] = ratios[["design", "search"]].max(axis=1) <= WORST_RATIO
    return (
        ratios.loc[[name for name in [*MAKERS, *FAMILIES] if name in means.index]]
        .reset_index()
        .to_dict("records")
    )


def coverage(results: pd.DataFrame) -> list[dict]:
    """Say how often the 90% interval held the truth, and its median width in units of regret."""
    rows = []
    for workflow in ("jittered", "design", "search"):
        own = results[(results["workflow"] == workflow) & results["side"].notna()]
        groups = {name: own[own["problem"].isin(GROUPS[name])] for name in POOLED}
        parts = {name: part for name, part in groups.items() if len(part)}
        for name, part in (parts | dict(list(own.groupby("problem")))).items():
            held, least, most = (
                (part["side"] == 0).mean(),
                *((0.8, 0.97) if name in parts else (0.6, 1)),
            )
            row = {
                "workflow": workflow,
                "problem": name,
                "held": held,
                "worse": (part["side"] > 0).mean(),
            }
            rows.append(row | {"width": part["width"].median(), "met": least <= held <= most})
    return rows


def cantilever(results: pd.DataFrame) -> list[dict]:
    """Count the seeds that are near the least cost, and miss no constraint by over 0.1 sd."""
    rows = []
    for workflow, part in results[results["problem"] == "cantilever"].groupby("workflow"):
        allowed = 0.02 if workflow.startswith("search") else 0.03
        n_good = int(((part["excess cost"].abs() <= allowed) & (part["miss"] <= 0.1)).sum())
        rows.append(
            {"workflow": workflow, "within": allowed, "seeds": n_good}
            | {
                "median excess": part["excess cost"].median(),
                "worst excess": part["excess cost"].max(),
            }
            | {
                "worst miss, sd": part["miss"].max(),
                "met": workflow == "paper" or n_good > len(part) / 2,
            }
        )
    return rows


def draw(regrets: pd.DataFrame, path: Path) -> None:
    """Plot each problem's mean regret against its runs."""
    means = regrets.groupby("problem").mean() + FLOOR
    figure, axes = plt.subplots(3, 5, figsize=(13, 7), sharey=True, layout="constrained")
    for ax, name in zip(axes.flat, [name for name in MAKERS if name in means.index], strict=False):
        n_runs, own = problem_for(name, 0).n_runs, means.loc[name]
        ax.plot([n_runs // 2, n_runs], own[["search, half", "search"]], "o-", label="RobustSearch")
        marks = {
            "design": ("s", "RobustDesign"),
            "paper": ("k^", "the paper"),
        }
        for workflow, (style, label) in marks.items():
            if workflow in own:
                ax.plot(n_runs, own[workflow], style, label=label)
        title = name + (" (held out)" if name in GROUPS["held out"] else "")
        ax.set(
            title=title,
            yscale="log",
            xlim=(0.3 * n_runs, 1.15 * n_runs),
            xticks=[n_runs // 2, n_runs],
        )
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.supxlabel("simulator runs")
    figure.supylabel(f"mean regret + {FLOOR}")
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    results = results_of(planned(), resume="--resume" in sys.argv)
    unconstrained = results[results["problem"] != "cantilever"]
    regrets = unconstrained.pivot(index=["problem", "seed"], columns="workflow", values="regret")
    if not is_quick():
        draw(regrets, Path(__file__).parents[1] / "docs" / "figures" / "regret.png")
    tables = {"Regret over the paper's": overall(regrets), "By problem": by_problem(regrets)}
    tables |= {"The 90% interval": coverage(results), "The cantilever": cantilever(results)}
    publish(tables)
