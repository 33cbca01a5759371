"""Runs in a saved file: a record for each, with its inputs in the user's units and labels."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._limits import MOST_MODELLED_RUNS
from .._typing import Floats
from ..factors._space import FactorSpace
from ._json import Record, numbers


def input_rows(runs: Floats, space: FactorSpace, names: list[str] | None = None) -> list[list]:
    """Return each run's values of these factors, or of all."""
    columns = [each.tolist() for each in space.columns_of(runs, names).values()]
    return [list(row) for row in zip(*columns, strict=True)]


def inputs_from(rows: list[list], space: FactorSpace, names: list[str] | None = None) -> Floats:
    """Invert `input_rows`. Labels must match exactly, since no spreadsheet has touched them."""
    names, coded = names or space.names, [list(row) for row in rows]
    for column, name in enumerate(names):
        if name in space.labels:
            codes = {(type(x), x): code for code, x in enumerate(space.labels[name].labels)}
            for row in coded:
                row[column] = codes[type(row[column]), row[column]]
    return numbers(coded, -1, len(names))


def run_records(
    runs: pd.DataFrame, space: FactorSpace, responses: pd.DataFrame | None = None
) -> list[Record]:
    """Describe each run, under its number or label."""
    pairs = zip(runs.index, input_rows(runs.to_numpy(), space), strict=True)
    records: list[Record] = [{"run": _label(label), "inputs": row} for label, row in pairs]
    for record, values in zip(
        records, [] if responses is None else responses.to_numpy(), strict=False
    ):
        record["responses"] = values
    return records


def runs_from(records: list[Record], space: FactorSpace, index_name: Any) -> pd.DataFrame:
    """Return the inputs of these records."""
    if len(records) > MOST_MODELLED_RUNS:
        raise ValueError(f"it has more than the limit of {MOST_MODELLED_RUNS:,} runs")
    labels = [record["run"] for record in records]
    index = pd.Index(labels, dtype=None if labels else np.int64, name=index_name)
    inputs = inputs_from([record["inputs"] for record in records], space)
    return pd.DataFrame(inputs, index, space.names)


def responses_from(records: list[Record], names: list[Hashable], index: pd.Index) -> pd.DataFrame:
    """Return the responses of these records."""
    if not names or len(set(names)) < len(names):
        raise ValueError("the responses lack distinct names")
    values = numbers([each["responses"] for each in records], -1, len(names), is_finite=False)
    return pd.DataFrame(values, index, pd.Index(names, tupleize_cols=False))


def _label(label: Any) -> Any:
    """Return a row's label; as text if it is no number, such as a date."""
    label = label.item() if isinstance(label, np.number) else label
    return label if type(label) in (int, float, str) else None if label is pd.NA else str(label)
