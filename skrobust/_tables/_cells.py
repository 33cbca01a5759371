"""Reading a column of numbers or labels, which may have arrived as text."""

import difflib
import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._display import listed
from .._typing import Floats

_NO_VALUE = re.compile(r"|-|n/?a|nan|null|none|#n/?[av]|#[a-z/0]+[!?]", re.IGNORECASE)
_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d{4,}(e[+-]?\d+)?)?")  # most cells, which need no more
# Fortran writes D for E. Grouping marks come in threes after a digit from 1 to 9, which is what
# tells "0,125" from "1,125".
_NUMBER = r"[+-]?(?:[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+|\d*)(?:[{point}]\d*)?(?:[eEdD][+-]?\d+)?"
_STYLES = {
    ".": re.compile(_NUMBER.format(point=".", groups=", '")),
    ",": re.compile(_NUMBER.format(point=",", groups=". '")),
}
_PLAIN_CHARACTERS = str.maketrans("\u2212\xa0\u202f\u2009\u2019", "-   '", "\ufeff\u200b")


def rows(labels: Iterable[Any]) -> str:
    """Name some rows in a message."""
    texts = [str(label) for label in labels]
    return f"row{'s' * (len(texts) != 1)} {listed(texts)}"


def tidy(text: str) -> str:
    """Take out the padding and the typographic characters that spreadsheets put in."""
    # Not NFKC, which would turn a superscript into a plain digit.
    return unicodedata.normalize("NFC", text).translate(_PLAIN_CHARACTERS).strip()


def is_blank(cell: Any) -> bool:
    """Tell whether a cell is empty."""
    if isinstance(cell, str):
        return not tidy(cell)
    return cell is np.ma.masked or pd.isna(cell) is True


def has_no_value(cell: Any) -> bool:
    """Tell whether a cell is empty, or holds a spreadsheet's word for a missing number."""
    if not isinstance(cell, str):
        return is_blank(cell)
    # A dash that is padded on its right is how the accounting format shows zero.
    return bool(_NO_VALUE.fullmatch(tidy(cell))) and not cell.lstrip().startswith(("- ", "-\xa0"))


def readings(text: str) -> dict[str, float]:
    """Return the number that a text stands for under each decimal mark that suits it."""
    if plain := _PLAIN_NUMBER.fullmatch(text):
        return dict.fromkeys("." if plain[1] else _STYLES, float(text))
    found = {}
    for point, style in _STYLES.items():
        if style.fullmatch(text):
            digits = re.sub(rf"[^\de+\-{point}]", "", text.lower().replace("d", "e"))
            digits = digits.replace(point, ".")
            if re.match(r"[+-]?\.?\d", digits):
                found[point] = float(digits)
    return found


def to_floats(column: pd.Series, what: str) -> Floats:
    """Return a column as floats, with NaN where it has no value."""
    if column.dtype.kind in "cmM":
        raise ValueError(f"{what} holds {column.dtype} values. Convert them to real numbers.")
    if column.dtype.kind in "fiub":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    options = [_options(cell, label, what) for label, cell in column.items()]
    # The cells that can be read in one way only show the column's decimal mark.
    shown = {point for each in options if len(each) == 1 for point in each}
    if not shown and not any("," in cell for cell in column if isinstance(cell, str)):
        shown = {"."}
    pairs = zip(options, column.items(), strict=True)
    return np.array([_choose(each, shown, cell, label, what) for each, (label, cell) in pairs])


def check_finite(values: Floats, column: pd.Series, what: str, remedy: str) -> None:
    """Name the rows of a column that have no finite value."""
    if not np.isfinite(values).all():
        missing = column[~np.isfinite(values)]
        texts = [cell for cell in missing if isinstance(cell, str) and tidy(cell)]
        found = f" (found {texts[0]!r})" if texts else ""
        raise ValueError(f"{what} is NaN or infinite in {rows(missing.index)}{found}. {remedy}")


def _options(cell: Any, label: Any, what: str) -> dict[str, float]:
    if isinstance(cell, str) and (found := readings(tidy(cell))):
        return found
    if has_no_value(cell):
        return dict.fromkeys(_STYLES, np.nan)
    try:
        return dict.fromkeys(_STYLES, float(tidy(cell) if isinstance(cell, str) else cell))
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"{what} holds {cell!r} in row {label}, which is not a number ({error}). Leave only "
            "the number in the cell or, for labels, declare the factor with levels=[...]."
        ) from None


def _choose(options: dict[str, float], shown: set[str], cell: Any, label: Any, what: str) -> float:
    first, *others = options.values()
    if not others or first == others[0] or np.isnan(first):
        return first
    if len(shown) == 1:
        return options[next(iter(shown))]
    raise ValueError(
        f"{what} holds {cell!r} in row {label}, which may mean {first:.12g} or {others[0]:.12g}. "
        "Say which, by passing decimal=',' or thousands=',' to pandas.read_csv."
    )


class LabelSet:
    """Distinct labels, each of which stands in tables of floats as its position."""

    def __init__(self, labels: Sequence[Hashable]) -> None:
        self.labels = tuple(labels)
        self._array = np.array(self.labels, dtype=object)

    def write(self, codes: Floats) -> np.ndarray:
        """Return the labels that the codes stand for."""
        return self._array[np.rint(codes).astype(int)]

    def read(self, column: pd.Series, what: str) -> Floats:
        """Return the code of each cell."""
        codes: dict[tuple[type, Any], int] = {}
        for cell in column:
            if (type(cell), cell) not in codes:
                codes[type(cell), cell] = self._code(cell, column, what)
        return np.array([codes[type(cell), cell] for cell in column], dtype=float)

    def has(self, cell: Any) -> bool:
        """Tell whether a cell stands for any of the labels."""
        return not is_blank(cell) and bool(self._codes_of(cell))

    def _codes_of(self, cell: Any) -> list[int]:
        # From the strictest likeness to the loosest, so that "a" and "A" can both be labels.
        for forms in (_as_typed, _as_tidied, _as_converted):
            own = forms(cell)
            if codes := [code for code, label in enumerate(self.labels) if forms(label) & own]:
                break
        return codes

    def _code(self, cell: Any, column: pd.Series, what: str) -> int:
        codes = self._codes_of(cell)
        if len(codes) == 1 and not is_blank(cell):
            return codes[0]
        where = rows(label for label, other in column.items() if repr(other) == repr(cell))
        raise ValueError(f"{what} holds {cell!r} in {where}, {self._complaint(cell, codes)}")

    def _complaint(self, cell: Any, codes: list[int]) -> str:
        if is_blank(cell):
            return (
                f"where one of the levels {list(self.labels)} belongs. Fill it in; if pandas took "
                "a label such as 'NA' or 'None' for a gap, pass keep_default_na=False to read_csv."
            )
        if codes:
            return (
                f"which may be any of the levels {[self.labels[code] for code in codes]}. Keep "
                "the column as text, with dtype=str in pandas.read_csv, or rename the levels."
            )
        near = difflib.get_close_matches(str(cell), list(map(str, self.labels)), n=1)
        hint = f"Did you mean {near[0]!r}? " if near else ""
        return (
            f"which is none of the levels {list(self.labels)}. {hint}Correct it, or add it to "
            "the factor's levels."
            + " If letters are garbled, read the file with its encoding."
            * (not str(cell).isascii())
        )


def _as_typed(value: Any) -> set:
    return {value} if isinstance(value, str) else set()


def _as_tidied(value: Any) -> set:
    """Return a text without padding, and without the apostrophe that keeps it from being run."""
    return {tidy(value).removeprefix("'")} if isinstance(value, str) else set()


def _as_converted(value: Any) -> set:
    """Return what a spreadsheet may have turned the value into, or from."""
    if isinstance(value, bool | np.bool_):
        return {str(value).casefold(), float(value)}
    if isinstance(value, Real):
        return {float(value)}
    text = tidy(str(value))
    numbers = readings(text)
    if "," not in text and "." in numbers:
        return {numbers["."]}
    return {text.casefold(), *numbers.values()}
