"""Runs and results from a sheet, as people save it."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._curves import in_point_order
from .._limits import MOST_SHEET_BYTES
from .._tables import is_blank, run_column, tidy
from .._typing import FilePath
from ..factors import Control, Mixture, Noise
from ..factors._space import FactorSpace
from . import _text, _workbooks
from ._body import check_short_rows, run_rows
from ._header import (
    MOST_ROWS_ABOVE,
    Header,
    best_header,
    factor_columns,
    is_run_column,
    named_responses,
    only_columns,
)
from ._numbers import read_numbers
from ._results import numeric_columns, with_gaps_marked
from ._units import stated_units, warn_of_other_units

_UNNAMED = re.compile(r"Unnamed: \d+")  # pandas's title for an index that it has read back
_FEWEST_SUMMED = 3  # rows; a last row could equal the sum of fewer by design


def read_runs(
    path: FilePath,
    factors: Sequence[Control | Mixture | Noise],
    *,
    responses: str | Sequence[str] | None = None,
    sheet: str | int | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    r"""Read runs and their results from a CSV, TSV or xlsx file, as people save it.

    The encoding, the separator, the decimal mark and the header's row are found from the file and
    the factors. Titles, a row of units, empty rows, totals and other columns are left out. Whatever
    could be read in two ways is an error that names the row.

    Parameters
    ----------
    path : str or path
        The file. It has a column for each factor, named in any case, and a row for each run.
    factors : list of Control, Mixture and Noise
        The study's factors.
    responses : str or list of str, default=None
        The columns of results; a curve's name stands for all its points. If None, they are all the
        other columns of numbers.
    sheet : str or int, default=None
        A workbook's sheet, by name or by position from 0. If None, the one that names the factors.

    Returns
    -------
    X : DataFrame of shape (n_runs, n_factors)
        The runs, with labels as they were declared. A column called ``run`` becomes the index.
    y : DataFrame of shape (n_runs, n_responses)
        The results, with NaN for none. ``y.attrs["failures"]`` has the rows that say ``failed``,
        ``#N/A`` or the like. The NaN of any other empty cell carries a mark, by which
        `Campaign.tell` knows that the run is still under way. ``y.attrs["units"]`` has the units
        that the sheet states.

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
    space, wanted = FactorSpace(factors), _check_responses(responses)
    header = _find_header(Path(path).expanduser(), space, wanted or [], sheet)
    inputs = factor_columns(header, space)
    titles = ["" if j in inputs.values() else title for j, title in enumerate(header.titles)]
    run = _run_column(titles, wanted or [], header, space)
    cells, units = run_rows(header, inputs, run, space)
    warn_of_other_units(stated_units(inputs, header, units), header, space)
    titles = [
        "" if j == run or _UNNAMED.fullmatch(title) else title for j, title in enumerate(titles)
    ]
    outputs = (
        named_responses(wanted, titles, header)
        if wanted
        else numeric_columns(titles, cells, header)
    )
    outputs = {name: outputs[name] for name in in_point_order(outputs)}
    check_short_rows(header, cells.index, list(outputs.values()))
    table = pd.DataFrame({name: cells[column] for name, column in (inputs | outputs).items()})
    ranges = dict(zip(space.names, space.core.T, strict=True))
    values = read_numbers(table.drop(columns=list(space.labels)), ranges, header.grid)
    _check_no_totals(values, header)
    coded = space.read(values.join(table[list(space.labels)]), what=header.grid.name)
    index = pd.RangeIndex(len(cells)) if run is None else _run_index(cells[run], space)
    others = cells.drop(columns=list(inputs.values()))
    y = with_gaps_marked(values[list(outputs)].set_axis(index), others, list(outputs.values()))
    y.attrs["units"] = stated_units(outputs, header, units)
    return space.present(coded.to_numpy()).set_axis(index), y


def _check_responses(responses: Any) -> list[str] | None:
    if responses is None:
        return None
    names = (
        [responses] if isinstance(responses, str) or not np.iterable(responses) else list(responses)
    )
    if not (names and all(isinstance(name, str) for name in names)):
        raise TypeError(
            f"responses must be a column's name, or a list of names; got {responses!r}."
        )
    return names


def _find_header(path: Path, space: FactorSpace, responses: list[str], sheet: Any) -> Header:
    """Return the best header of any worksheet, or under any separator."""
    with path.open("rb") as file:
        data = file.read(MOST_SHEET_BYTES + 1)
    if len(data) > MOST_SHEET_BYTES:
        raise ValueError(f"{path} is larger than the limit of {MOST_SHEET_BYTES // 2**20} MB.")
    if data.startswith(_workbooks.OLD_OR_ENCRYPTED):
        raise ValueError(
            f"{path.name} is an old xls workbook, or has a password. Save it as plain xlsx or CSV."
        )
    if data.startswith(_workbooks.ZIP):
        headers = [best_header(x, space) for x in _workbooks.worksheets(data, path.name, sheet)]
        if len(whole := [x.grid.name for x in headers if len(x.columns) == len(space.names)]) > 1:
            raise ValueError(
                f"Both {whole[0]} and {whole[1]} name the factors. Choose with sheet=."
            )
        return max(headers, key=lambda each: len(each.columns))
    if sheet is not None:
        raise ValueError(f"{path.name} is a text file, which has no sheets. Leave sheet None.")
    labels = [str(label) for each in space.labels.values() for label in each.labels]
    text = _text.decoded(
        data, [*space.names, *labels, *responses, *space.units.values()], path.name
    )
    heads = (_text.split(text, each, path.name, MOST_ROWS_ABOVE) for each in _text.SEPARATORS)
    best = max((best_header(each, space) for each in heads), key=lambda each: len(each.columns))
    assert best.grid.separator
    return (
        best._replace(grid=_text.split(text, best.grid.separator, path.name))
        if best.columns
        else best
    )


def _run_column(
    titles: list[str], responses: list[str], header: Header, space: FactorSpace
) -> int | None:
    found = [j for j, x in enumerate(titles) if x not in responses and is_run_column(x, space)]
    exact = [column for column in found if titles[column].casefold() == run_column(space.names)]
    return only_columns({"run": exact or found}, header)["run"] if found else None


def _check_no_totals(values: pd.DataFrame, header: Header) -> None:
    """Refuse a last row that holds each column's sum, as rounded to three digits."""
    sums, last = values.iloc[:-1].sum(), values.iloc[-1]
    is_sum = np.allclose(last, sums, rtol=5e-3, atol=0) and (sums != 0).sum() > 1
    if is_sum and len(values) > _FEWEST_SUMMED:
        raise ValueError(
            f"Row {values.index[-1]} of {header.grid.name} holds the sum of each column, so it "
            "looks like totals and no run. Delete it or, if it is a run, move it up."
        )


def _run_index(cells: pd.Series, space: FactorSpace) -> pd.Index:
    """Return whole numbers, with NA for a row that has none; or else the cells' text."""
    texts = [None if is_blank(cell) else tidy(str(cell)) for cell in cells]
    matches = [text and re.fullmatch(r"(\d{1,15})(?:[.,]0{1,2})?", text) for text in texts]
    if any(text and not match for text, match in zip(texts, matches, strict=True)):
        return pd.Index(texts, name=run_column(space.names))
    numbers = [int(match[1]) if match else None for match in matches]
    return pd.Index(numbers, "Int64" if None in numbers else "int64", name=run_column(space.names))
