"""The harness's bookkeeping and the gate's verdicts. The smoke test runs its cases."""

import inspect
import json

import numpy as np
import pandas as pd
import pytest

from benchmarks import gate, pages, rows, running
from benchmarks.__main__ import matching
from benchmarks.cases import CASES, GATE, SMOKE
from benchmarks.problems import HELD_OUT, KINDS, LIMITS, OURS, problem_for
from benchmarks.problems.rule import objective_for
from benchmarks.rows import Case
from benchmarks.workflows import WORKFLOWS
from benchmarks.workflows.judging import Yardstick, judge
from skrobust import Control, Mixture, Noise, RobustSetting, objectives


def test_every_case_has_one_sound_row():
    table = rows.read()
    assert sorted(rows.cases_in(table)) == sorted(CASES)
    assert (table["error"] == "").all()
    assert {*GATE, *SMOKE} <= set(CASES)


def test_the_docs_have_the_figures_of_the_rows():
    texts = pages.rendered()
    assert {path.name for path in texts} == {"README.md", "benchmarks.md", "factors.md", "paper.md"}
    stale = [path.name for path, text in texts.items() if path.read_text(encoding="utf-8") != text]
    assert not stale, "Run: python -m benchmarks docs"


def test_rows_survive_their_file(tmp_path):
    rows.write(rows.read(), tmp_path / "rows.csv")
    assert (tmp_path / "rows.csv").read_text() == rows.COMMITTED.read_text()


@pytest.mark.parametrize("added", ["<<<<<<< HEAD", "{first_row}"])
def test_rows_from_a_merge_conflict_are_refused(tmp_path, added):
    lines = rows.COMMITTED.read_text().splitlines()[:3]
    (tmp_path / "rows.csv").write_text("\n".join([*lines, added.format(first_row=lines[1])]))
    with pytest.raises(SystemExit, match="Line 4 of"):
        rows.read(tmp_path / "rows.csv")


def test_the_gate_has_every_workflow_of_ours_and_nothing_held_out():
    peers = {"botorch", "openturns", "fit_scikit-learn", "random-cd", "joblib", "imports"}
    peers |= {"read_csv", "lasso", "chaos"}
    left_out = {"truth", "reproduce", "first_example"}  # the yardsticks, and two that are slow
    assert {case.workflow for case in GATE} == WORKFLOWS.keys() - peers - left_out
    assert not {case.problem for case in GATE} & HELD_OUT.keys()


def test_the_gate_has_every_objective_and_kind_of_factor():
    names = {case.problem for case in GATE} & (KINDS | OURS | LIMITS).keys()
    problems = [problem_for(Case(name, "")) for name in names]
    goals = [
        x for each in problems for x in (each.objective, *(c.objective for c in each.constraints))
    ]
    goals += map(objective_for, range(8))  # those of the public problems, which need an extra
    built_in = {x for _, x in inspect.getmembers(objectives, inspect.isclass)}
    assert built_in - set(map(type, goals)) == {objectives.Constraint, objectives.Objective}
    factors = [x for each in problems for x in each.factors]
    assert any(isinstance(x, Mixture) for x in factors)
    for option in ("log", "step", "levels", "error", "relative_error"):
        assert any(getattr(x, option) for x in factors if isinstance(x, Control)), option
    noises = " ".join(repr(x) for x in factors if isinstance(x, Noise))
    for kind in ("multivariate_normal", "samples", "levels", "poisson"):
        assert kind in noises


def test_a_filter_takes_a_suite_or_the_parts_of_a_name():
    assert {case.problem for case in matching(["queue"], CASES)} == {"queue"}
    assert matching(["sine*/search/0"], CASES) == [Case("sine_linear", "search")]
    with pytest.raises(SystemExit, match="No case of 'held_out' is in the gate"):
        matching(["held_out"], GATE)
    with pytest.raises(SystemExit, match="names no case"):
        matching(["piston/design/0/0/1"], CASES)


def test_an_answer_is_judged_against_the_closed_form():
    problem = problem_for(Case("grades", ""))
    setting = pd.Series({"x1": 0.0} | {f"z{n} tolerance": 1 for n in range(1, 5)})
    said = {"value": 11, "mean": 0, "std": 1, "constraints": pd.DataFrame({"met": [True]})}
    row = judge(problem, Yardstick(27, 47), RobustSetting(setting=setting, **said))
    assert row["regret"] == pytest.approx((11 - 27) / 20)
    assert row["limits"] == "broken"  # an sd of sqrt(6), against a limit of 2.2


@pytest.mark.parametrize(("interval", "held", "score"), [((0, 9), 1, 4.5), ((2, 3), 0, 10.5)])
def test_a_maximised_objectives_regret_interval_and_bound(interval, held, score):
    problem, setting = problem_for(Case("sine_linear", "")), pd.Series({"x": 0.3})
    true = problem.evaluate(setting)["objective"].item()
    ends = tuple(true - 1 + end for end in interval)
    said = {"value": true, "mean": 0, "std": 1, "interval": ends, "regret_bound": held}
    row = judge(problem, Yardstick(true + 0.5, true - 1.5), RobustSetting(setting=setting, **said))
    expected = {"regret": 0.25, "interval_held": held, "interval_score": score, "bound_held": held}
    assert {name: row[name] for name in expected} == pytest.approx(expected)


def studies(seed, n_problems=60):
    """Rows whose regrets scatter by a factor of three about each problem's own."""
    rng, n = np.random.default_rng(seed), 4 * n_problems
    columns = {
        "problem": np.repeat(np.arange(n_problems).astype(str), 4),
        "workflow": np.tile(["design", "search", "search", "search"], n_problems),
        "seed": np.tile([0, 0, 1, 2], n_problems),
        "regret": np.repeat(np.geomspace(1e-3, 1, n_problems), 4) * rng.lognormal(0, 1.1, n),
        "interval_held": rng.random(n) < 0.85,
        "fits": 20 * rng.lognormal(0, 0.2, n),
    }
    return rows.table_of(pd.DataFrame(columns).assign(budget=0).to_dict("records"))


def failures(new, old):
    checks = gate.compare(new, old)
    return set(checks[~checks["passed"]][["measure", "of"]].itertuples(index=False))


@pytest.mark.slow
def test_the_gate_seldom_fails_by_chance():
    assert sum(bool(failures(studies(2 * x), studies(2 * x + 1))) for x in range(20)) <= 1


def test_a_few_pairs_fail_the_gate_only_if_something_has_broken():
    old = studies(0, 2)
    assert not failures(old.assign(regret=3 * old["regret"]), old)
    assert ("regret", "all") in failures(old.assign(regret=100 * old["regret"]), old)


@pytest.mark.parametrize(
    ("rows_hit", "column", "change", "check"),
    [
        ("workflow == 'search'", "regret", lambda x: 2.5 * x, ("regret", "sequential")),
        ("problem == '0'", "regret", lambda x: x + 1, ("regret", "0, sequential")),
        ("index % 4 == 3", "interval_held", lambda x: 0, ("interval missed", "all")),
        (
            "workflow == 'search'",
            "interval_held",
            lambda x: np.nan,
            ("interval missed", "search, which lacks it now"),
        ),
        ("fits > 0", "fits", lambda x: 1.5 * x, ("time", "all")),
        ("index == 7", "error", lambda x: "KeyError", ("errors", "all")),
    ],
)
def test_the_gate_names_what_got_worse(rows_hit, column, change, check):
    old, new = studies(0, 40), studies(1, 40)
    hit = new.eval(rows_hit)
    new.loc[hit, column] = change(new.loc[hit, column])
    assert check in failures(new, old)
    assert check not in failures(old, new)


@pytest.mark.slow
def test_a_run_resumes_past_a_torn_line_and_keeps_no_error(tmp_path):
    done, new, bad = Case("a", "design"), Case("sine_linear", "paper"), Case("none", "design")
    journal = tmp_path / "rows.jsonl"
    journal.write_text(json.dumps(done._asdict() | {"regret": 7}) + '\n{"problem": "si')
    table = running.run([done, new, bad], journal, 1)
    assert table["regret"][0] == 7
    assert 0 < table["runs"][1] <= 20
    assert table["error"].tolist() == ["", "", "KeyError: 'none'"]
    assert [json.loads(x)["problem"] for x in journal.read_text().splitlines()] == [
        "a",
        "sine_linear",
    ]
