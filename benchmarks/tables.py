"""The tables and figures of the docs. Each public function writes one, from all the rows."""

from collections.abc import Iterable
from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import gmean

from .cases import COPULAS, GATE, LIMITED, LOAD_CASES, MEASURED, STAGES, SUITES, USUAL
from .comparing import FLOOR, floored, geometric_mean, regret_ratios
from .problems import SOLVERS, problem_for
from .problems.conditions import CONDITIONS
from .problems.held_out import HELD_OUT_LARGE, HELD_OUT_LIMITS, HELD_OUT_SMALL
from .problems.not_smooth import KINDS_OF_RESPONSE
from .rows import Case, cases_in
from .spelling import (
    LOSING_SHARE,
    count,
    held,
    markdown,
    number,
    percent,
    ratio,
    regret,
    with_interval,
)
from .workflows.noise import SHARES
from .workflows.studies import TOL

NAMES = {
    "paper": "The paper's",
    "jittered": "`JitteredCrossArray`",
    "design": "`RobustDesign`",
    "scikit-learn": "`RobustDesign`, with scikit-learn's process",
    "augment": "Half a design, then `augment`",
    "suggest": "Half a design, then `suggest`",
    "search": "`RobustSearch`",
    "fours": "The search, in fours",
    "tol": "The search, with a `tol`",
    "rounds": "A `Campaign` of four rounds",
    "asynchronous": "Four asynchronous workers",
}
_UNLIMITED = HELD_OUT_SMALL | HELD_OUT_LARGE
_LEAST_HELD, _WIDEST_MARGIN = 0.9, 1.5  # the targets for measured noise
_MOMENTS_MISS, _TAILS_MISS = 0.01, 0.1  # and those for dependent noise
_MOST_PLAIN_FITS = 5  # the target for a response that is not smooth
_MOST_REGRET, _MOST_WORST_CASE_FITS = 0.02, 20  # those for studies with conditions
_CLOSE = 1.5  # a spoilt study counts as right if its regret is within this of the clean one's


def _of(rows: pd.DataFrame, suite: str, problems: Iterable[str] | None = None) -> pd.DataFrame:
    own = rows[pd.Series(cases_in(rows)).isin(SUITES[suite]).to_numpy()]
    return own if problems is None else own[own["problem"].isin(list(problems))]


def _by(rows: pd.DataFrame, workflow: str) -> pd.DataFrame:
    return rows[rows["workflow"] == workflow]


def _one(rows: pd.DataFrame, problem: str, workflow: str, budget: int = 0) -> pd.DataFrame:
    return _by(rows, workflow).query("problem == @problem and budget == @budget")


def _verdicts(rows: pd.DataFrame) -> pd.Series:
    return rows["limits"].str.split().explode().dropna()


def _limits_held(rows: pd.DataFrame) -> pd.Series:
    """Tell of each limit that was called met whether it held in truth."""
    verdicts = _verdicts(rows)
    return verdicts[verdicts != "unmet"] == "held"


def _coverage(rows: pd.DataFrame) -> dict[str, object]:
    return {"Interval held": held(rows["interval_held"]), "Bound held": held(rows["bound_held"])}


def _comparison(rows: pd.DataFrame, workflow: str, base: str) -> dict[str, object]:
    ratios = regret_ratios(rows, workflow, base)
    return {
        "Problems": len(ratios),
        "Regret ratio": with_interval(geometric_mean(ratios)),
        "Its median": ratio(ratios.median()),
        "Its worst": f"{ratio(ratios.max())}, on `{ratios.idxmax()}`",
    } | _coverage(_by(rows, workflow))


def headline(rows: pd.DataFrame) -> str:
    """Give the README's figures."""
    own, lines = _of(rows, "held_out", _UNLIMITED), []
    for workflow in ("design", "search"):
        figures = _comparison(own, workflow, "paper")
        lines.append(
            {"Workflow": NAMES[workflow]} | {x: figures[x] for x in figures if x != "Problems"}
        )
    with_limits = _of(rows, "held_out", HELD_OUT_LIMITS).query("workflow != 'paper'")
    searches = _by(own, "tol")
    early = searches.query("share_used < 1")
    return (
        f"{markdown(lines)}\n\n"
        f"With a `tol`, the search used {percent(searches['share_used'].mean())} of its runs, and "
        f"{count(early['regret'] <= TOL)} early stops were within it. On {len(HELD_OUT_LIMITS)} "
        f"more held-out problems, {count(_limits_held(with_limits))} limits that were called met "
        f"held in truth; {(_verdicts(with_limits) == 'unmet').sum()} others were not called met."
    )


def suites(rows: pd.DataFrame) -> str:
    """Say how large the harness is."""
    cases = pd.Series(cases_in(rows))
    usual, gate = (rows["wall"][cases.isin(each)].sum() / 60 / 2 for each in (USUAL, GATE))
    truths, peers = (_by(rows, each)["seconds"].sum() / 60 / 2 for each in ("truth", "botorch"))
    return (
        f"There are {len(rows):,} rows. On two cores, `run` takes {number(usual)} minutes, and "
        f"the gate's {len(GATE)} cases take {number(gate)}. The truths take {number(truths)} "
        f"minutes more, and BoTorch {number(peers)}. The reference fit takes "
        f"{number((rows['seconds'] / rows['fits']).median())} s."
    )


def regrets(rows: pd.DataFrame) -> str:
    """Compare each workflow with the paper's, on each set of problems."""
    sets = [
        ("Held out, up to 6 factors", _of(rows, "held_out", HELD_OUT_SMALL), "design search tol"),
        ("Held out, 15 to 40 factors", _of(rows, "held_out", HELD_OUT_LARGE), "design search"),
        ("SMT's and pymoo's", _of(rows, "public"), "design fours"),
        ("Ours", _of(rows, "ours"), "design scikit-learn"),
    ]
    ours = (
        {"Set": title, "Workflow": NAMES[workflow]} | _comparison(own, workflow, "paper")
        for title, own, workflows in sets
        for workflow in workflows.split()
    )
    papers = []
    for title, own, _ in sets:
        base = _by(own, "paper")
        is_right = base.groupby("problem")["regret"].mean() < FLOOR
        line = {
            f"Problems with a mean regret under {FLOOR}": f"{is_right.sum()} of {len(is_right)}"
        }
        papers.append({"Set": title} | line | _coverage(base))
    return (
        f"{markdown(ours)}\n\nWhere the paper's workflow is already right, the best ratio is a "
        f"tie. Its own figures are:\n\n{markdown(papers)}"
    )


def held_out(rows: pd.DataFrame) -> str:
    """Give each held-out problem without limits."""
    own = _of(rows, "held_out", _UNLIMITED)
    papers = _by(own, "paper").groupby("problem")["regret"].mean().sort_values(ascending=False)
    ratios = {NAMES[x]: regret_ratios(own, x, "paper") for x in ("design", "search", "tol")}
    lines = [
        {"Problem": f"`{name}`", "Runs": number(own.query("problem == @name")["runs"].max())}
        | {"The paper's regret": regret(value)}
        | {title: ratio(each.get(name, np.nan)) for title, each in ratios.items()}
        for name, value in papers.items()
    ]
    return markdown(lines)


def stopping(rows: pd.DataFrame) -> str:
    """Say how the searches with a tol stopped, and how the bound fares where it matters."""
    lines = []
    for title, suite in (("Held out", "held_out"), ("Ours", "workflows")):
        own = _of(rows, suite)
        searches = _by(own, "tol")
        early = searches.query("share_used < 1")
        matters = own.query("workflow != 'paper' and regret > @FLOOR")
        lines.append(
            {
                "Set": title,
                "Runs used": percent(searches["share_used"].mean()),
                "Stopped early": f"{len(early)} of {len(searches)}",
                "Of those, within `tol`": count(early["regret"] <= TOL),
                "Bound held": held(_by(matters, "tol")["bound_held"]),
                "The same, in all workflows but the paper's": held(matters["bound_held"]),
            }
        )
    return markdown(lines)


def workflows(rows: pd.DataFrame) -> str:
    """Compare the other ways of spending runs with the search, a run at a time."""
    own = _of(rows, "workflows")
    others = ["design", "augment", "suggest", "fours", "rounds", "asynchronous"]
    lines = ({"Workflow": NAMES[x]} | _comparison(own, x, "search") for x in others)
    clock = number(_by(own, "asynchronous")["clock"].mean())
    return (
        f"{markdown(lines)}\n\nThe asynchronous study takes {clock} of the time of batches of four."
    )


def botorch(rows: pd.DataFrame) -> str:
    """Compare the search with BoTorch."""
    lines = []
    for name, own in _of(rows, "botorch").groupby("problem"):
        ours, its = _by(own, "search"), _by(own, "botorch")
        lines.append(
            {
                "Problem": f"`{name}`",
                "Seeds": len(its),
                "Our regret": regret(ours["regret"].mean()),
                "BoTorch's": regret(its["regret"].mean()),
                "By its own final rule": regret(its["own_regret"].mean()),
                "Our time over its": ratio(ours["fits"].mean() / its["fits"].mean()),
            }
        )
    return markdown(lines)


def many_factors(rows: pd.DataFrame) -> str:
    """Compare the two designs on our large problems."""
    own = _of(rows, "many_factors")
    line = _comparison(own, "design", "jittered")
    worst = _by(own, "design").groupby("problem")["regret"].mean()
    return markdown([line | {"Greatest regret": f"{regret(worst.max())}, on `{worst.idxmax()}`"}])


def _over_fit(rows: pd.DataFrame, stage: str, most: float) -> str:
    worst = rows[f"{stage}_over_fit"].max()
    return number(worst, worst > most)


def decisions(rows: pd.DataFrame) -> str:
    """Give the time of decisions in large studies, over that of their own fits."""
    own = _by(_of(rows, "large"), "decide")
    return markdown(
        {
            "Problem": f"`{name}`",
            "Runs": number(each["runs"].max()),
            "Fit, s": number(each["fit_seconds"].mean()),
            "`optimize`": _over_fit(each, "optimize", 10),
            "`contributions`": _over_fit(each, "contributions", 2),
            "Interval held": count(each["interval_held"].dropna()),
            "Limits held": count(_limits_held(each)),
        }
        for name, each in own.groupby("problem")
    )


def hundreds(rows: pd.DataFrame) -> str:
    """Give the models of about a hundred factors, with their peers."""

    def farthest(ratios: pd.Series, allowed: float) -> str:
        worst = ratios.iloc[(ratios - 1).abs().argmax()]
        return f"**{worst:.3f}**" if abs(worst - 1) > allowed else f"{worst:.3f}"

    lines, own = [], _of(rows, "large").query("workflow != 'decide'")
    for name, each in own.groupby("problem"):
        ours, errors = _by(each, "hundred"), each.groupby("workflow")["miss"].mean().round(4)
        lines.append(
            {
                "Problem": f"`{name}`",
                "Runs": number(ours["runs"].max()),
                "Our error": number(errors["hundred"], errors["hundred"] > errors.min()),
                "The lasso's": number(errors["lasso"]),
                "The chaos's": number(errors.get("chaos", np.nan)),
                "sd over the true": farthest(ours["sd_over_true"], _MOMENTS_MISS),
                "Tail over the true": farthest(ours["stated"] / ours["true"], 0.2),
                "Fit, s": number(ours["fit_seconds"].mean()),
                "The tail's time": _over_fit(ours, "tail", 3),
                "`contributions`": _over_fit(ours, "contributions", 2),
            }
        )
    return markdown(lines)


def largest(rows: pd.DataFrame) -> str:
    """Give the study at the stated limits."""
    (row,) = _of(rows, "largest").itertuples()
    return (
        f"With {number(row.runs)} runs of 200 factors, the fit takes {number(row.fit_seconds)} s, "
        f"`optimize` {number(row.optimize_over_fit)} fits and `contributions` "
        f"{number(row.contributions_over_fit)}. With its design, the study takes "
        f"{number(row.seconds / 60)} minutes, and {number(row.peak_mb)} MB beyond the imports."
    )


def kinds(rows: pd.DataFrame) -> str:
    """Give the problems of each kind, and the fronts."""
    own = pd.concat([_of(rows, suite) for suite in ("kinds", "fronts")])
    return markdown(
        {
            "Problem": f"`{name}`",
            "Regret in one shot": regret(each.query("workflow != 'fours'")["regret"].mean()),
            "By the search, in fours": regret(_by(each, "fours")["regret"].mean()),
            "Interval held": held(each["interval_held"]),
        }
        for name, each in own.groupby("problem")
    )


def coverage(rows: pd.DataFrame) -> str:
    """Say how each workflow's interval and bound fare on the held-out problems."""
    sets = {"Held out": _of(rows, "held_out", _UNLIMITED), "Corners": _of(rows, "corners")}
    return markdown(
        {
            "Set": title,
            "Workflow": NAMES[workflow],
            "Interval held": held(own["interval_held"]),
            "Its score": number(gmean(floored(own["interval_score"]))),
            f"Bound held, at a regret over {FLOOR}": held(own["bound_held"][own["regret"] > FLOOR]),
        }
        for title, each in sets.items()
        for workflow, own in each.query("workflow != 'paper'").groupby("workflow")
    )


def predictions(rows: pd.DataFrame) -> str:
    """Say how many unseen runs lie in the 90% band of `predict`."""
    own = _of(rows, "predictions")
    sets = own["problem"].map(lambda name: f"`{name}`" if name in SOLVERS else "Held out")
    return markdown(
        {
            "Problems": title,
            "Studies": len(shares),
            "Runs in the band": percent(shares.mean(), shares.mean() < LOSING_SHARE),
            "In the worst study": percent(shares.min(), shares.min() < LOSING_SHARE),
        }
        for title, shares in own["interval_held"].groupby(sets)
    )


def intervals(rows: pd.DataFrame) -> str:
    """Say how the intervals of `evaluate` and `confirm` fare."""
    own = _by(_of(rows, "checks"), "evaluate")
    shares = own.groupby("problem")["interval_held"].mean()
    return (
        f"At eight settings that the model did not choose, those of `evaluate` held in "
        f"{held(own['interval_held'])} studies of our problems. The worst is `{shares.idxmin()}`, "
        f"at {percent(shares.min(), shares.min() < LOSING_SHARE)}."
    )


def confirmation(rows: pd.DataFrame) -> str:
    """Say what a confirmation gains."""
    own = _by(_of(rows, "checks"), "confirm")
    return (
        f"The interval held in {held(own['interval_held'])} studies. "
        f"The confirmed value's error is a median {ratio(own['over_plain'].median())} of that of "
        "the same runs without the model. A simulator that had shifted by half a standard "
        f"deviation was found to disagree in {count(own['shift_seen'])} studies."
    )


def _limits_line(rows: pd.DataFrame, best: pd.Series) -> dict[str, object]:
    optimum = rows["problem"].map(best)
    excess = (rows["true"] - optimum).abs() / optimum.abs()
    return {
        "Studies": len(rows),
        "Limits called met": f"{len(_limits_held(rows))} of {len(_verdicts(rows))}",
        "Held in truth": count(_limits_held(rows)),
        "Objective off its best: median": percent(excess.median()),
        "Worst": percent(excess.max()),
    }


def _optima(rows: pd.DataFrame) -> pd.Series:
    return _by(rows, "truth").set_index("problem")["best"]


def limits(rows: pd.DataFrame) -> str:
    """Say whether limits hold, on the held-out problems and on ours."""
    unseen, best = _of(rows, "held_out", HELD_OUT_LIMITS), _optima(rows)
    groups = {f"Held out: {NAMES[x]}": _by(unseen, x) for x in ("paper", "design", "search")}
    for name, budget in LIMITED:
        own = _one(_of(rows, "limits"), name, "design", budget)
        groups[f"`{name}`, {own['runs'].max():.0f} runs"] = own
    return markdown({"Problems": title} | _limits_line(own, best) for title, own in groups.items())


def reliability(rows: pd.DataFrame) -> str:
    """Give the problems of least cost, at their usual budgets."""
    own = _of(rows, "reliability").query("limits != ''")
    return markdown(
        {"Problem": f"`{name}`", "Workflow": NAMES[workflow], "Runs": number(each["runs"].max())}
        | _limits_line(each, _optima(rows))
        | {"Time, s": number(each["seconds"].median())}
        for (name, workflow), each in own.groupby(["problem", "workflow"])
    )


def the_filter(rows: pd.DataFrame) -> str:
    """Compare the filter's whole curve with its worst margin."""
    own, best = _of(rows, "reliability", ["sallen_key", "folded_filter"]), _optima(rows)
    return markdown(
        {
            "Response": "The curve" if name == "sallen_key" else "The worst margin",
            "Workflow": NAMES[workflow],
            "True scrap over the least: median": ratio(each["true"].median() / best[name]),
            "Stated over true": number((each["stated"] / each["true"]).median()),
            "Interval held": count(each["interval_held"]),
            "Warned": number((each["findings"] != "").sum()),
        }
        for (name, workflow), each in own.groupby(["problem", "workflow"])
    )


def spoilt(rows: pd.DataFrame) -> str:
    """Say what one wrong response costs, and how often a clean study loses a run."""
    own = _of(rows, "spoilt")
    table = floored(own.pivot(index=["problem", "seed"], columns="workflow", values="regret"))
    is_close = table.le(_CLOSE * table["design"], axis=0)
    clean = _by(rows, "design")
    n_lost = clean["outliers"].count()
    line = {
        "The run is in `outliers_`": count(_by(own, "spoilt")["named"]),
        "Right": count(is_close["spoilt"]),
        "Right if that run is deleted by hand": count(is_close["deleted"]),
        "Clean designs of any problem that lost a run": f"{n_lost} of {len(clean)}",
    }
    return markdown([line])


def not_smooth(rows: pd.DataFrame) -> str:
    """Give the search's figures on each kind of response, and the cost of its model."""
    own, lines = _of(rows, "not_smooth"), []
    for kind, makers in KINDS_OF_RESPONSE.items():
        for name in (each.__name__ for each in makers):
            found, timed = _one(own, name, "search"), _by(own, "pieces").query("problem == @name")
            is_amiss = found["limits"].str.contains("broken|unmet")
            regrets = found["regret"].abs().clip(upper=1).mask(is_amiss, 1)
            cost = timed.groupby("budget")["over_plain"].mean().max()
            line = {"Kind": kind, "Problem": f"`{name}`", "Mean regret": regret(regrets.mean())}
            line |= {"Median": regret(regrets.median()), **_coverage(found)}
            line |= {"Limits held": count(_limits_held(found))}
            line |= {"Search, s": number(found["seconds"].mean())}
            lines.append(line | {"Plain fits": number(cost, cost > _MOST_PLAIN_FITS)})
    pid = _one(own, "pid_loop", "search", 72)
    best = _one(rows, "pid_loop", "truth")["best"].item()
    is_near = (pid["true"] <= 1.05 * best) & (pid["limits"] == "held")
    return (
        f"{markdown(lines)}\n\n`pid_loop` has a floor and several jumps. From 72 runs, "
        f"{count(is_near)} searches end within 5% of its optimum with its limit true. The median "
        f"is {percent(pid['true'].median() / best - 1)} off, and {count(_limits_held(pid))} "
        "limits hold."
    )


def _regrets_or_one(rows: pd.DataFrame) -> pd.Series:
    """Return the regrets, with 1 for a limit that is broken or not met, and at most that."""
    return rows["regret"].clip(0, 1).mask(rows["limits"].str.contains("broken|unmet"), 1)


def conditions(rows: pd.DataFrame) -> str:
    """Give the search's figures on the problems with conditions."""
    lines = []
    for name in CONDITIONS:
        found = _one(_of(rows, "conditions"), name, "fours")
        regrets, kept = _regrets_or_one(found), _limits_held(found.query("limits != ''"))
        line = {"Problem": f"`{name}`", "Runs": f"{found['runs'].max():.0f}"}
        line |= {
            "Median regret": number(round(regrets.median(), 4), regrets.median() > _MOST_REGRET)
        }
        line |= {"Mean": number(round(regrets.mean(), 4), regrets.mean() > _MOST_REGRET)}
        line |= {
            "Under 0.02": count(regrets < _MOST_REGRET),
            "Limits held": count(kept) if len(kept) else "",
        }
        line |= {"Interval held": held(found["interval_held"])}
        lines.append(line | {"Bound held": held(found["bound_held"])})
    return markdown(lines)


def load_cases(rows: pd.DataFrame) -> str:
    """Give the median regret by the number of solves, with a `Condition` and without."""
    own, lines = _of(rows, "load_cases"), []
    ways = {"fours": "A `Condition`", "every_case": "Every load case at every run"}
    for name, (workflow, way) in product(LOAD_CASES, ways.items()):
        line = {"Problem": f"`{name}`", "Way": way} | dict.fromkeys(["25", "50", "100 solves"], "")
        for runs, found in _by(own, workflow).query("problem == @name").groupby("runs"):
            regrets, title = _regrets_or_one(found), f"{runs:.0f}" + " solves" * (runs == 100)
            line[title] = f"{regret(regrets.median())}; {count(regrets < _MOST_REGRET)}"
        lines.append(line)
    return markdown(lines)


def worst_case_speed(rows: pd.DataFrame) -> str:
    """Give the time of `optimize` with conditions, in fits of the same runs."""
    found = _by(_of(rows, "conditions"), "worst_case").groupby("problem")["own_fits"].median()
    return markdown(
        {"Problem": f"`{name}`", "Fits": number(fits, fits > _MOST_WORST_CASE_FITS)}
        for name, fits in found.items()
    )


def queue(rows: pd.DataFrame) -> str:
    """Give the stochastic queue."""
    return markdown(
        {
            "Workflow": NAMES[workflow],
            "Mean regret": regret(own["regret"].mean()),
            "Worst": regret(own["regret"].max()),
            "Worst error of the stated value": percent(
                (own["stated"] / own["true"] - 1).abs().max()
            ),
            "Interval held": count(own["interval_held"]),
        }
        for workflow, own in _of(rows, "queue").groupby("workflow")
    )


def tails(rows: pd.DataFrame) -> str:
    """Compare our tail estimates with subset sampling."""
    own, lines = _of(rows, "tails"), []
    for function, each in own.groupby(own["problem"].str.partition(":")[0]):
        ours, its = (_by(each, x).set_index("problem") for x in ("tail", "openturns"))
        times = ours["fits"] / its["fits"]
        lines.append(
            {
                "Function": function.replace("_", " ").capitalize(),
                "Our error": percent(np.sqrt((ours["miss"] ** 2).mean())),
                "At worst": percent(ours["miss"].max()),
                "Subset sampling's": percent(np.sqrt((its["miss"] ** 2).mean())),
                "Our calls over its": ratio((ours["runs"] / its["runs"]).median()),
                "Our time over its: median": ratio(times.median()),
                "Worst": ratio(times.max()),
            }
        )
    return markdown(lines)


def measured_noise(rows: pd.DataFrame) -> str:
    """Say how often limits on measured noise are called met, and how often those hold."""
    own, lines = _of(rows, "measured").set_index("problem"), []
    for problem, share in product(MEASURED, SHARES):
        name, n_rows = problem.split(":")
        met, holds, margin = (
            own.loc[problem].get(f"{each}_{share:g}", np.nan) for each in ("met", "held", "margin")
        )
        lines.append(
            {
                "Population": name.capitalize(),
                "Rows": n_rows,
                "Limit": percent(share),
                "Called met": percent(met),
                "Of those, held": percent(holds, holds < _LEAST_HELD),
                "Margin over the exact one": _places(margin, margin > _WIDEST_MARGIN),
            }
        )
    return markdown(lines)


def _places(value: float, is_loss: bool) -> str:
    """Spell a ratio to two places, as its target turns on the second."""
    return "" if np.isnan(value) else f"**{value:.2f}**" if is_loss else f"{value:.2f}"


def dependent_noise(rows: pd.DataFrame) -> str:
    """Give the worst errors of studies with dependent noise, against brute force."""
    own, lines = _of(rows, "dependent"), []
    figures = {
        "mean": ("Mean", _MOMENTS_MISS),
        "std": ("Standard deviation", _MOMENTS_MISS),
        "low": ("Lower 1% tail", _TAILS_MISS),
        "far": ("Upper 0.1% tail", _TAILS_MISS),
        "cvar": ("`CVaR(0.99)`", _TAILS_MISS),
    }
    for problem in COPULAS:
        headings = "Columns", "Sigma", "Correlation of the scores"
        line = dict(zip(headings, problem.split(":")[1:], strict=True))
        for name, (heading, target) in figures.items():
            miss = own.loc[own["problem"] == problem, f"miss_{name}"].max()
            line[heading] = percent(round(miss, 4), miss > target)
        lines.append(line)
    return markdown(lines)


def solver(rows: pd.DataFrame) -> str:
    """Compare the solver with brute force."""
    own = _of(rows, "solver")
    line = {"Problems": len(own), "Short by over 0.002": (own["miss"] > 0.002).sum()}
    line["Worst shortfall"] = regret(own["miss"].max())
    return markdown([line | {"Wrong on a limit": (own["limits"] == "broken").sum()}])


def hypercubes(rows: pd.DataFrame) -> str:
    """Compare our hypercubes with scipy's."""
    lines = []
    own = _of(rows, "speed").dropna(subset="maxpro").set_index("workflow")
    for (budget, name), each in own.groupby(["budget", "problem"]):
        over = (
            each[["maxpro", "min_distance", "fits"]]
            / each.loc["random-cd", ["maxpro", "min_distance", "fits"]]
        )
        lines.append(
            {
                "Runs by factors": f"{budget} by {len(problem_for(Case(name, '')).factors)}",
                "`MaxProLHD`: its criterion": ratio(over.loc["maxpro", "maxpro"]),
                "Its time": ratio(over.loc["maxpro", "fits"]),
                "`MaximinLHD`: its least distance": number(over.loc["maximin", "min_distance"]),
                "Its time ": ratio(over.loc["maximin", "fits"]),
            }
        )
    return markdown(lines)


def fitting(rows: pd.DataFrame) -> str:
    """Compare our fits with scikit-learn's."""
    lines = []
    for budget, own in _of(rows, "speed").query("workflow.str.startswith('fit')").groupby("budget"):
        means = own.groupby("workflow")[["fits", "miss"]].agg(gmean)
        for workflow, title in (("fit", "The default"), ("fit_paper", "The paper's")):
            time, error = map(ratio, means.loc[workflow] / means.loc["fit_scikit-learn"])
            lines.append({"Runs": budget, "Model": title, "Time": time, "Error": error})
    return markdown(lines)


def stages(rows: pd.DataFrame) -> str:
    """Give the cost of each stage of a study."""
    lines = []
    for name, budget in STAGES:
        row = _one(rows, name, "stages", budget).iloc[0]
        line = {"Problem": f"`{name}`", "Runs": number(row["runs"])}
        for stage in ("design", "fit", "optimize", "suggest", "evaluate"):
            line[stage.capitalize() if stage == "design" else f"`{stage}`"] = number(
                row[f"{stage}_fits"]
            )
        lines.append(line | {"Peak MB": number(row["peak_mb"])})
    return markdown(lines)


def overheads(rows: pd.DataFrame) -> str:
    """Give the cost of starting, of the journal, of a sheet and of an optimal design."""
    own = _of(rows, "speed").drop_duplicates("workflow").set_index("workflow")
    seconds, fits, per_run = own["seconds"], own["fits"], 1000 * own["seconds"] / own["runs"]
    sheets = _of(rows, "speed").set_index(["workflow", "budget"]).sort_index()["seconds"]
    large = sheets["read_runs", 100_000]
    lines = {
        "The README's example, in a new process": f"{number(seconds['example'])} s, or "
        f"{number(fits['example'] / fits['imports'])} times the import of pandas, scipy and "
        "scikit-learn",
        "The same the first time, which compiles": f"{number(seconds['first_example'])} s, or "
        f"{number(first := fits['first_example'] / fits['example'], first > 2)} times that",
        "`run_simulator` with a journal": f"{number(per_run['journal'])} ms a run, to plain "
        f"joblib's {number(per_run['joblib'])}",
        "`read_runs` on 100,000 rows": f"{number(large)} s, which is "
        f"{number(large / sheets['read_runs', 10_000])} times that of 10,000 rows, and "
        f"{number(large / sheets['read_csv', 100_000], True)} times that of `pandas.read_csv`",
        "An IMSE `OptimalDesign` of 40 runs by 4 factors": f"{number(fits['optimal_design'])} "
        f"reference fits, for {number(own['imse'].max())} of a MaxPro design's IMSE",
    }
    return markdown({"Work": work, "Cost": cost} for work, cost in lines.items())


def report(rows: pd.DataFrame) -> str:
    """Give the report's costs and errors."""
    return markdown(
        {
            "Runs": number(row.budget),
            "MB": number(row.page_mb),
            "Making, in reference fits": number(row.fits),
            "Median redraw, ms": number(row.redraw_ms, row.redraw_ms > 100),  # which feels jerky
            "Worst error of a mean or sd": percent(row.miss),
            "Of a share, over its stated ±": number(row.share_miss),
            "Interval's width": f"{number(row.least_width)} to {number(row.most_width)}",
        }
        for row in _by(rows, "report").itertuples()
    )


def faults(rows: pd.DataFrame) -> str:
    """Say what went wrong on the cluster."""
    errors = _of(rows, "faults")["error"]
    return f"Of {len(errors)} rounds, {(errors == '').sum()} had none of those faults."


def _papers_medians(rows: pd.DataFrame, problem: str, designs: list[str]) -> str:
    row, lines = _of(rows, "paper", [problem]).iloc[0].dropna(), []
    for design in designs:
        measures = [
            x.split(": ")[1]
            for x in row.index
            if x.startswith(f"{design}: ") and x.endswith("median")
        ]
        ends = {
            x: [row[f"{design}: {x}: {end}"] for end in ("median", "low", "high")] for x in measures
        }
        cells = {f"Median {x}": "{:.3f} ({:.3f} to {:.3f})".format(*ends[x]) for x in sorted(ends)}
        lines.append({"Design": design} | cells)
    return markdown(lines)


def papers_example(rows: pd.DataFrame) -> str:
    """Give the paper's simulated example."""
    return _papers_medians(rows, "simulated", ["TrMaxProLHD", "DTMaxProLHD", "TrJCA", "DTJCA"])


def packing_line(rows: pd.DataFrame) -> str:
    """Give our stand-in for the paper's packing line."""
    return _papers_medians(rows, "packing_line", ["TrMaxProLHD", "DTJCA"])


def noise_levels(rows: pd.DataFrame) -> str:
    """Give the figures on optimal levels."""
    row = _of(rows, "paper", ["noise_levels"]).iloc[0]
    lines = {
        "The sd of 50 optimal levels at θ = 30, over that of the noise": number(row["dispersion"]),
        "The IRMSE of 50 double-transformed levels, at θ = 30": f"{row['irmse_of_double']:.0e}",
        "At 15 runs, the efficiency at θ = 5 of the design for θ = 30": percent(
            row["efficiency_at_5"]
        ),
        "The efficiency at θ = 30 of that for θ = 5": percent(row["efficiency_at_30"]),
    }
    return markdown({"Figure": name, "Value": value} for name, value in lines.items())
