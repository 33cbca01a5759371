"""Measure skrobust, and tell whether a change has made it worse. See docs/benchmarks.md."""

import argparse
import os
import signal
import sys
import tempfile
from fnmatch import fnmatchcase
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from . import gate, pages, rows, running
from .cases import CASES, GATE, SMOKE, SUITES, USUAL
from .rows import KEY, Case
from .sabotage import SABOTAGES

# What the extras of pyproject.toml install, as it is imported.
_BENCH = [
    "cma",
    "cocoex",
    "control",
    "distributed",
    "openturns",
    "playwright",
    "pymoo",
    "simpy",
    "smt",
]
_LISTED = ["regret", "stated", "true", "interval_held", "bound_held", "limits", "runs", "seconds"]


def matching(patterns: list[str], among: list[Case]) -> list[Case]:
    """Return the cases that a pattern names: a suite, or the first parts of a case's name."""
    chosen = set(among) if not patterns else set()
    for pattern in patterns:
        whole = pattern + "/*" * (len(KEY) - 1 - pattern.count("/"))
        found = set(SUITES.get(pattern, ())) or {x for x in CASES if fnmatchcase(str(x), whole)}
        if not found:
            raise SystemExit(
                f"{pattern!r} names no case. Give a suite, of {', '.join(SUITES)}; "
                "or the first parts of problem/workflow/seed/budget, in which * is anything."
            )
        if not found & set(among):
            raise SystemExit(f"No case of {pattern!r} is in the gate. `list gate` shows its cases.")
        chosen |= found
    return [case for case in among if case in chosen]


def require_extras(cases: list[Case]) -> None:
    """Refuse to start without the packages that the cases need."""
    has_botorch = any(case.workflow == "botorch" for case in cases)
    extra, modules = ("botorch", [*_BENCH, "botorch"]) if has_botorch else ("bench", _BENCH)
    if missing := [name for name in modules if not find_spec(name)]:
        raise SystemExit(f'{missing[0]} is not installed. Run: pip install -e ".[{extra}]"')


def show(table: pd.DataFrame) -> None:
    """Print a table, to three digits."""
    print(table.to_string(index=False, na_rep="", float_format="{:.3g}".format))


def list_cases(options: argparse.Namespace) -> bool:
    """Print the main columns of the committed rows, with the processor time that they took."""
    table = rows.read()
    table = table[pd.Series(rows.cases_in(table)).isin(matching(options.patterns, CASES))]
    show(table[KEY + _LISTED])
    print(f"{len(table)} cases, {table['seconds'].sum() / 60:.1f} minutes of processor time")
    return True


def run(options: argparse.Namespace) -> bool:
    """Run cases, and put their rows in place of the committed ones, and in the docs."""
    cases = matching(options.patterns, CASES) if options.patterns else USUAL
    require_extras(cases)
    # The truths come first, since the other rows are judged by them.
    for is_truth in (True, False):
        if own := [case for case in cases if (case.workflow == "truth") == is_truth]:
            new = running.run(own, running.journal_for("run"), options.jobs)
            table = pd.concat([rows.read(), new.query("error == ''")]).drop_duplicates(
                KEY, keep="last"
            )
            rows.write(table[[case in CASES for case in rows.cases_in(table)]])
            if n_errors := (new["error"] != "").sum():
                raise SystemExit(
                    f"{n_errors} cases ended in the errors above, and keep their old rows."
                )
    print(f"{len(cases)} rows are written to {rows.COMMITTED}. `git diff` shows what moved.")
    return write_docs(options)


def write_docs(options: argparse.Namespace) -> bool:
    """Write the tables and figures of the docs from the committed rows."""
    committed_rows(CASES)  # the tables need them all
    for path, text in pages.rendered().items():
        path.write_text(text, encoding="utf-8")
    return True


def committed_rows(cases: list[Case]) -> pd.DataFrame:
    """Return the committed row of each case."""
    table = rows.read()
    if missing := set(cases) - set(rows.cases_in(table)):
        raise SystemExit(
            f"{min(missing)} has no committed row, of {len(missing)} such. Run those first."
        )
    return table.set_index(KEY).loc[cases].reset_index()


def run_gate(options: argparse.Namespace) -> bool:
    """Rerun a fixed subset, and fail if it is worse than the committed rows."""
    cases = matching(options.patterns, GATE)
    old = committed_rows(cases)
    require_extras(cases)
    moved = [case._replace(seed=case.seed + options.seeds_from) for case in cases]
    journal = running.journal_for(f"gate-{options.sabotage or 'sound'}")
    new = running.run(moved, journal, options.jobs, options.sabotage)
    rows.write(new, journal.with_name("gate.csv"))
    journal.unlink()  # so that the next gate measures again
    checks = gate.compare(new, old)
    shown = checks.assign(passed=checks["passed"].map({True: "", False: "FAILED"}))
    show(shown.rename(columns={"passed": ""}))
    if not checks["passed"].all():
        print("The gate is FAILED.")
    elif cases == GATE:
        print("The gate is passed.")
    else:
        print(f"No loss shows in these {len(cases)} cases. It takes all {len(GATE)} to pass.")
    return checks["passed"].all()


def smoke(options: argparse.Namespace) -> bool:
    """Run a few quick cases afresh, only to show that the harness works."""
    require_extras(SMOKE)
    with tempfile.TemporaryDirectory() as folder:
        new = running.run(SMOKE, Path(folder, "rows.jsonl"), options.jobs)
    n_errors = (new["error"] != "").sum()
    print(f"{len(new)} cases ran, {n_errors} with an error.")
    return not n_errors


def main() -> None:
    """Read the command line, and exit with 1 if the command fails."""
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    commands, added = parser.add_subparsers(required=True), {}
    actions = {"gate": run_gate, "run": run, "list": list_cases, "docs": write_docs, "smoke": smoke}
    for name, action in actions.items():
        added[name] = commands.add_parser(name, help=action.__doc__, description=action.__doc__)
        added[name].set_defaults(action=action)
    for name in ("gate", "run", "list"):
        added[name].add_argument(
            "patterns",
            nargs="*",
            help=f"a suite ({', '.join(SUITES)}), or the first parts of "
            "problem/workflow/seed/budget, as in piston or '*/search'",
        )
    for name in ("gate", "run", "smoke"):
        added[name].add_argument(
            "--jobs", type=int, default=os.cpu_count(), help="one a core by default"
        )
    added["gate"].add_argument(
        "--seeds-from", type=int, default=0, metavar="N", help="add N to every seed"
    )
    added["gate"].add_argument(
        "--sabotage", choices=SABOTAGES, help="put in a fault, which it should catch"
    )
    options = parser.parse_args()
    if getattr(options, "jobs", 1) < 1 or getattr(options, "seeds_from", 0) < 0:
        parser.error("--jobs must be 1 or more, and --seeds-from 0 or more")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # which leaves no process behind
    try:
        sys.exit(0 if options.action(options) else 1)
    except KeyboardInterrupt:
        sys.exit("Stopped. The same `run` or `gate` goes on from the cases that have ended.")


if __name__ == "__main__":
    main()
