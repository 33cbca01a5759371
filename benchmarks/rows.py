"""A case, the row that it gives, and the file of committed rows."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

ROOT = Path(__file__).parents[1]
COMMITTED = Path(__file__).with_name("rows.csv")

Row = dict[str, Any]


class Case(NamedTuple):
    """One thing to measure. A `budget` of 0 stands for the problem's usual one."""

    problem: str
    workflow: str
    seed: int = 0
    budget: int = 0

    def __str__(self) -> str:
        return "/".join(map(str, self))


KEY = list(Case._fields)
# What else a row may have; docs/benchmarks.md gives the meanings. A column may be empty.
COLUMNS = [
    *["regret", "stated", "true", "interval_held", "interval_score", "bound_held", "bound_score"],
    *["limits", "runs", "findings", "seconds", "fits", "peak_mb", "wall", "error"],
]
_TEXT = ["limits", "findings", "error"]
# A stated and a true value are compared with each other, so they need more digits than the rest.
_DIGITS, _MORE_DIGITS = 3, dict.fromkeys(["stated", "true", "best", "blind"], 10)


def table_of(rows: Iterable[Row]) -> pd.DataFrame:
    """Return rows as a table. Figures that only one workflow gives follow the usual columns."""
    table = pd.DataFrame(rows)
    table = table.reindex(columns=list(dict.fromkeys([*KEY, *COLUMNS, *table.columns])))
    table[_TEXT] = table[_TEXT].astype(object).fillna("")
    return table.astype(dict.fromkeys(table.columns.difference(KEY + _TEXT), float))


def cases_in(table: pd.DataFrame) -> list[Case]:
    """Return the case of each row."""
    return [Case(*key) for key in table[KEY].itertuples(index=False)]


def read(path: Path = COMMITTED) -> pd.DataFrame:
    """Return the rows in a file. Refuse it if a merge has left marks, or a case twice."""
    lines = pd.read_csv(path)
    if list(lines) != [*KEY, *COLUMNS, "more"]:
        raise SystemExit(f"{path} has other columns than this program writes. Restore it with git.")
    if (is_wrong := lines[KEY].isna().any(axis=1) | lines.duplicated(KEY)).any():
        raise SystemExit(
            f"Line {is_wrong.idxmax() + 2} of {path} names no case, or repeats one. After a "
            "conflict, take either side of the file, and run the cases that the other side moved."
        )
    rows = lines.fillna({"more": "{}"}).to_dict("records")
    return table_of(json.loads(row.pop("more")) | row for row in rows)


def write(table: pd.DataFrame, path: Path = COMMITTED) -> None:
    """Write rows in a fixed order, with the unusual figures of each as JSON under ``more``."""
    lines = []
    for row in table.sort_values(KEY).to_dict("records"):
        own = {name: _rounded(name, value) for name, value in row.items() if pd.notna(value)}
        more = {name: own.pop(name) for name in sorted(own.keys() - {*KEY, *COLUMNS})}
        lines.append(own | {"more": json.dumps(more) if more else ""})
    pd.DataFrame(lines, columns=[*KEY, *COLUMNS, "more"], dtype=object).to_csv(path, index=False)


def _rounded(name: str, value: Any) -> Any:
    if not isinstance(value, float):
        return value
    if not value.is_integer():
        value = float(f"{value:.{_MORE_DIGITS.get(name, _DIGITS)}g}")
    return int(value) if value.is_integer() else value
