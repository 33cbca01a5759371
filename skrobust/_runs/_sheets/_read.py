"""Sheets of runs: reading them as people save them, and writing one to fill in."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._progress import announce
from ..._tables import as_frame, is_blank, readings, rows, tidy
from ..._typing import FilePath
from ...factors import AnyFactor
from ...factors._space import FactorSpace
from .. import Runs, Status, run_column
from ._grids import contents_of
from ._names import only_columns
from ._numbers import is_failure, is_to_come, read_numbers
from ._results import error_titles, named_columns, numeric_columns, verdicts
from ._table import Table, find_header, is_run_title

_FEWEST_SUMMED = 3  # rows; a last row could equal the sum of fewer by design


def read_runs(
    path: FilePath,
    factors: Sequence[AnyFactor],
    *,
    responses: str | Sequence[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    r"""Read the finished runs in a CSV or xlsx file, or in a solver's table.

    The encoding, the separator, the decimal mark and the header's row are found from the file and
    the factors. Titles, a row of units, empty rows, totals and other columns are left out, and so
    are runs that have no result yet. Whatever could be read in two ways is an error that names the
    row. The tables of Dakota, COMSOL and Ansys Workbench are read as they are exported.

    Parameters
    ----------
    path : str or path
        The file. It has a column for each factor, named in any case, and a row for each run.
    factors : list of factors
        The study's factors.
    responses : str or list of str, default=None
        The columns of results; a curve's name stands for all its points. If None, they are all the
        other columns of numbers, but for those such as ``job`` or ``status``. A column of standard
        errors, such as ``stress_stderr``, comes with its response.
    sheet : str or int, default=None
        A workbook's sheet, by name or by position from 0. If None, the one that names the factors.
    encoding : str, default=None
        That of a text file, such as "cp1251". If None, it is Unicode or cp1252.

    Returns
    -------
    X : DataFrame of shape (n_runs, n_factors)
        The runs, with labels as they were declared. A column called ``run`` becomes the index.
    y : DataFrame of shape (n_runs, n_responses)
        The results, with NaN for none. ``y.attrs["failures"]`` has the rows that say ``failed``,
        ``#N/A`` or the like, and ``y.attrs["units"]`` the units that the sheet states.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skrobust import Control, read_runs
    >>> factors = [Control("gap", 0, 2), Control("grade", levels=["01", "NA"])]
    >>> lines = ["Week 3", "Run;Gap ;GRADE;force", ";mm;;N", "7;0,5;NA;12,25", "4;1;01;failed"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (path := pathlib.Path(folder, "runs.csv")).write_text("\n".join(lines), "utf-16")
    ...     X, y = read_runs(path, factors)
    >>> X.join(y).reset_index()
       run  gap grade  force
    0    7  0.5    NA  12.25
    1    4  1.0    01    NaN
    """
    space, wanted, source = FactorSpace(factors), response_names(responses), Path(path).expanduser()
    header = find_header(contents_of(source, encoding, sheet), source.name, space, wanted)
    table = Table(header, space)
    spare = list(range(len(space.names), len(table.titles)))
    index = _index_of(table, [j for j in spare if table.titles[j] not in wanted], space)
    spare = [j for j in spare if table.titles[j] in wanted or not is_run_title(table.titles[j])]
    wanted += error_titles(wanted, table, spare)
    outputs = named_columns(wanted, table, spare) if wanted else numeric_columns(table, spare)
    table.check_lengths(list(outputs.values()))
    reasons, is_open = _progress_in(table, list(outputs.values()), spare)
    values, units = _numbers_in(table, outputs, space)
    X = space.present(space.read(values, what=table.name).to_numpy()).set_axis(index)
    runs = Runs.of_inputs(X).with_values(list(outputs), values[list(outputs)].to_numpy(float))
    runs = replace(runs, is_series=False).with_status(is_open, Status.PENDING).with_units(units)
    if (is_left_out := is_open & ~runs.has_values).any():
        announce(
            f"{table.name} has no result yet in {rows(table.cells.index[is_left_out])}. Such runs "
            "are left out; write 'failed' for one that will give none."
        )
    y = runs[~is_left_out].to_frame()
    y.attrs["failures"] = {x: why for x, why in zip(index.tolist(), reasons, strict=True) if why}
    return X[~is_left_out], y


def _progress_in(
    table: Table, outputs: list[int], spare: list[int]
) -> tuple[list[str], np.ndarray]:
    """Return why each run failed, or "", and which have results to come.

    The results of a run whose status is one of those are emptied, as they are none.
    """
    is_to_fill = table.cells[outputs].map(is_to_come).to_numpy(bool)
    reasons, is_waiting = verdicts(
        table, [j for j in spare if j not in outputs], ~is_to_fill.all(axis=1)
    )
    table.cells.loc[is_waiting | (np.array(reasons) != ""), outputs] = None
    for row, cells in enumerate(table.cells[outputs].to_numpy()):
        if word := next(filter(is_failure, cells), None):
            reasons[row] = f"The sheet says {tidy(word)!r}."
    return reasons, (is_waiting | is_to_fill.any(axis=1)) & (np.array(reasons) == "")


def response_names(responses: Any) -> list[str]:
    """Return the names that an argument `responses` gives."""
    if responses is None:
        return []
    is_listed = np.iterable(responses) and not isinstance(responses, str)
    names = list(responses) if is_listed else [responses]
    if not (names and all(isinstance(name, str) for name in names)):
        raise TypeError(
            f"responses must be a column's name, or a list of names; got {responses!r}."
        )
    return names


def _numbers_in(
    table: Table, outputs: dict[str, int], space: FactorSpace
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the inputs and results by name, as floats but for labels, and the results' units."""
    if both := set(outputs) & set(space.names):
        raise ValueError(f"{both.pop()!r} is a factor. Give each response a name of its own.")
    places = {name: place for place, name in enumerate(space.names)} | outputs
    units = {name: table.unit_of(name, place) for name, place in places.items()}
    for name, declared in space.units.items():
        # Case is all that tells mm from Mm, but sheets often have a header in capitals.
        if units[name] not in ("", tidy(declared), tidy(declared).upper()):
            raise ValueError(
                f"{table.name} gives {name!r} in {units[name]!r}, but the factor is in "
                f"{declared!r}. Head that column with {declared!r}, once it is in that unit."
            )
    cells = table.cells[list(places.values())].set_axis(list(places), axis="columns")
    ranges, labels = dict(zip(space.names, space.core.T, strict=True)), list(space.labels)
    values = read_numbers(
        cells.drop(columns=labels), ranges, units | space.units, table.name, table.separator
    )
    # A last row that holds each column's sum, as rounded to three digits.
    sums, last = values.iloc[:-1].sum(), values.iloc[-1]
    is_sum = np.allclose(last, sums, rtol=5e-3, atol=0) and (sums != 0).sum() > 1
    if is_sum and len(values) > _FEWEST_SUMMED:
        raise ValueError(
            f"Row {values.index[-1]} of {table.name} holds the sum of each column, so it looks "
            "like totals and no run. Delete it or, if it is a run, move it up."
        )
    return values.join(cells[labels]), {name: units[name] for name in outputs}


def _index_of(table: Table, spare: list[int], space: FactorSpace) -> pd.Index:
    """Return the runs' numbers, with NA for a row that has none; or else those cells' text."""
    found = [place for place in spare if is_run_title(table.titles[place])]
    exact = [place for place in found if table.titles[place].casefold() == run_column(space.names)]
    if not found:
        return pd.RangeIndex(len(table.cells))
    cells = table.cells[only_columns({"run": exact or found}, table.titles, table.name)["run"]]
    texts = [None if is_blank(cell) else tidy(str(cell)) for cell in cells]
    matches = [text and re.fullmatch(r"(\d{1,15})(?:[.,]0{1,2})?", text) for text in texts]
    words = {
        row: x for row, x, match in zip(cells.index, texts, matches, strict=True) if x and not match
    }
    for row, word in words.items() if any(matches) else ():
        if not word[0].isdigit():  # unlike "7b"
            raise ValueError(
                f"Row {row} of {table.name} is headed {word!r:.40} where the others have "
                "numbers, so it may be no run. Delete it or, if it is a run, number it."
            )
    if words:
        return pd.Index(texts, name=run_column(space.names))
    numbers = [int(match[1]) if match else None for match in matches]
    return pd.Index(numbers, "Int64" if None in numbers else "int64", name=run_column(space.names))


def write_runs(X: Any, path: FilePath, *, responses: str | Sequence[str] | None = None) -> None:
    """Write runs to a new xlsx or CSV file, with an empty column for each result.

    Text stays text when a spreadsheet opens the file, even a label such as ``=1+1``. In a CSV file
    such a label gains an apostrophe in front, which `read_runs` takes off.

    Parameters
    ----------
    X : DataFrame
        The runs. If their index has a name, as that from `Campaign.ask` has, it is written too. NaN
        becomes an empty cell, which stands for a result to come; for a failure, fill in "failed".
    path : str or path
        The file, which must not exist yet, as it may hold results. It is a workbook if its name
        ends in ``.xlsx``, and that is the safer kind for labels such as ``007`` or ``1-2``.
    responses : str or list of str, default=None
        The titles of the empty columns, such as ``"stress (MPa)"``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skrobust import write_runs
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "runs.csv")
    ...     write_runs({"gap": [0.5], "grade": ["=A"]}, path, responses="force")
    ...     print(path.read_text("utf-8-sig"), end="")
    gap,grade,force
    0.5,'=A,
    """
    frame, target = as_frame(X, "X"), Path(path).expanduser()
    frame = frame if frame.index.name is None else frame.reset_index()
    names = response_names(responses)
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = [[*frame, *names], *([*row, *[None] * len(names)] for row in cells)]
    data = _workbook_of(rows) if target.suffix.lower() == ".xlsx" else _text_of(rows)
    try:
        with target.open("xb") as file:
            file.write(data)
    except FileExistsError:
        raise FileExistsError(
            f"{target} exists, and may hold results. Give another path, or delete it first."
        ) from None


def _text_of(rows: list[list]) -> bytes:
    def as_text(cell: Any) -> Any:
        is_formula = isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r"))
        return f"'{cell}" if is_formula and not readings(cell) else cell

    csv.writer(file := io.StringIO()).writerows(map(as_text, row) for row in rows)
    return file.getvalue().encode("utf-8-sig")  # by whose mark Excel knows the encoding


def _workbook_of(rows: list[list]) -> bytes:
    import openpyxl  # which takes a while

    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell in (cell for row in book.active.rows for cell in row if isinstance(cell.value, str)):
        cell.data_type = "s"
    book.save(file := io.BytesIO())
    return file.getvalue()
