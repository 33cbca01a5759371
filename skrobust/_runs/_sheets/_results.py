"""Which columns of a sheet hold results, and which runs have failed or are still under way."""

import re
from collections import Counter
from typing import Any
from unicodedata import normalize

import numpy as np

from ..._curves import Point, curves_in, in_point_order, responses_in, spell_names, with_points
from ..._tables import is_blank, tidy
from .. import Status
from .._errors import owner_of
from ._grids import NOT_CALCULATED
from ._names import as_words, columns_named, only_columns, remedy_for, split_unit
from ._numbers import is_failure, is_number, is_to_come, says_failed
from ._table import Table

# These go by a title's letters alone, in lower case.
_BOOKKEEPING = re.compile(
    r"(job|eval(uation)?|case|task|trial|sample|sim(ulation)?|row|designpoint|dp)?"
    r"(id|#|no\.?|nr\.?|num(ber)?|name)?|index|interface|seed|unnamed:\d+"
    r"|(note|comment|remark)s?"
)
_STATUS = re.compile(r"(run|job|solver|sim(ulation)?|exit)?(status|state|outcome)")
_TRUE_IF_DONE = re.compile(r"(is|has|run|solver)?(converged|success(ful)?|ok|valid)")
_TRUE_IF_FAILED = re.compile(
    r"(is|has|run|solver)?(failed|diverged|crashed)|(exit|return|error)code"
)

_DONE = re.compile(
    r"ok(ay)?|done|good|valid|succe\w+|converged|complete(d)?|finished|solved|pass(ed)?|up.to.date",
    re.IGNORECASE,
)
_TRUTHS = {"true": True, "yes": True, "y": True, "false": False, "no": False, "n": False}
_OUTCOMES = {word: str(int(truth)) for word, truth in _TRUTHS.items()}
_OUTCOMES |= {"pass": "1", "passed": "1", "fail": "0", "failed": "0"}
# Such as "4.5 N", "$3" or "(2.5)"; but not a time, which is likelier to be how long the run took.
_NEARLY_A_NUMBER = re.compile(
    r"[+-]?[\d.,]*\d ?(?!(s|sec|min|h|st|nd|rd|th)\Z)[^\d\s.,:+-]{1,6}|[-($\u20ac\xa3]+ ?[\d.,]+\)?"
    r"|[+-]?\d*\.\d+(e?[+-][\d.]+)+[ij]?",
    re.IGNORECASE,
)
_FEWEST_COUNTED = 3  # rows; fewer whole numbers show no pattern


def named_columns(names: list[str], table: Table, spare: list[int]) -> dict[str, int]:
    """Return the column of each response that is asked for, or of each of its points."""
    titles = [title if j in spare else "" for j, title in enumerate(table.titles)]
    curves, found = curves_in(with_points(titles)), dict[str, list[int]]()
    whole, single = columns_named(names, list(map(str, curves))), columns_named(names, titles)
    for name in names:
        if name in whole and name not in titles:
            curve = list(curves)[whole[name][0]]
            for place, title in enumerate(with_points(titles)):
                if isinstance(title, Point) and title.curve == curve:
                    found.setdefault(Point(name, title.label), []).append(place)
        elif name in single:
            found[name] = single[name]
        else:
            remedy = remedy_for(name, list(filter(None, titles)))
            raise ValueError(f"{table.name} has no column for the response {name!r}. {remedy}")
    _read_outcomes(table, [place for own in found.values() for place in own])
    return _in_order(found, table)


def error_titles(names: list[str], table: Table, spare: list[int]) -> list[str]:
    """Return the titles under which a sheet has the standard errors of these responses."""
    titles = responses_in(with_points(table.titles[place] for place in spare))
    bare = (_without_unit(str(each)) for each in titles)
    return [each for each in bare if each not in names and owner_of(each, names)]


def _read_outcomes(table: Table, places: list[int]) -> None:
    """Put 1 and 0 in place of the words of those columns that say only pass or fail."""
    for place in places:
        cells = table.cells[place]
        words = cells.map(lambda cell: tidy(str(cell)).lower())
        is_outcome = words.isin(list(_OUTCOMES))
        is_other = ~is_outcome & ~cells.map(lambda x: is_to_come(x) or is_failure(x))
        # A "fail" beside numbers, or by itself, is a run that gave none.
        if not is_other.any() and (is_outcome & ~words.str.startswith("fail")).any():
            table.cells[place] = cells.mask(is_outcome, words.map(_OUTCOMES))


def numeric_columns(table: Table, spare: list[int]) -> dict[str, int]:
    """Return the columns that hold more numbers than other text, with the rest of their curves.

    If there are none, they are those of a pass or a fail. If no result is in yet, they are the
    columns that hold no other text.
    """
    words = {j: _kind_of(table, j) for j in spare}
    spare = [
        j for j, x in words.items() if not (_BOOKKEEPING.fullmatch(x) or _says_how_runs_went(x))
    ]
    if not any(_is_meant_as_number(cell) for place in spare for cell in table.cells[place]):
        _read_outcomes(table, spare)
    titles = dict(zip(spare, with_points(table.titles[j] for j in spare), strict=True))
    filled = {j: [x for x in table.cells[j] if not (is_to_come(x) or is_failure(x))] for j in spare}
    empty = [j for j in spare if not filled[j]]
    numeric = [
        j for j in spare if 0 < len(filled[j]) <= 2 * sum(map(_is_meant_as_number, filled[j]))
    ]
    whole = {
        j: _distinct_whole_numbers(filled[j]) for j in numeric if not isinstance(titles[j], Point)
    }
    counting = [j for j in whole if len(numeric) > 1 and _could_count(whole[j])]
    if empty and len(whole) == len(numeric) and all(whole.values()):  # so no result may be in yet
        counting = numeric
    if counting:
        raise ValueError(
            f"In {table.name}, the whole numbers under {spell_names(titles[j] for j in counting)} "
            "may count jobs, or be results. Name the results with responses=."
        )
    chosen = numeric or empty
    curves = {titles[j].curve for j in chosen if isinstance(titles[j], Point)}
    chosen = [j for j in spare if j in chosen or getattr(titles[j], "curve", None) in curves]
    if not chosen:
        others = [title for title in table.titles[table.n_factors :] if title]
        raise ValueError(
            f"{table.name} has no column of results among {others}. Give each response a named "
            "column, with only a number in each cell, and name those with responses=."
        )
    # A unit is no part of a name, unless it is all that tells two columns apart.
    bare = {
        j: titles[j] if isinstance(titles[j], Point) else _without_unit(titles[j]) for j in chosen
    }
    counts, found = (
        Counter([*bare.values(), *table.titles[: table.n_factors]]),
        dict[str, list[int]](),
    )
    for place in chosen:
        found.setdefault(bare[place] if counts[bare[place]] == 1 else titles[place], []).append(
            place
        )
    return _in_order(found, table)


def _without_unit(title: str) -> str:
    """Take off a unit that a space sets apart. Without one, it may be an argument, as in v(out)."""
    name = split_unit(title)[0]
    return name if title.startswith(f"{name} ") else title


def _in_order(found: dict[str, list[int]], table: Table) -> dict[str, int]:
    columns = only_columns(found, table.titles, table.name)
    return {name: columns[name] for name in in_point_order(columns)}


def _is_meant_as_number(cell: Any) -> bool:
    return (
        is_number(cell)
        or cell == NOT_CALCULATED
        or bool(_NEARLY_A_NUMBER.fullmatch(tidy(str(cell))))
    )


def _distinct_whole_numbers(cells: list[Any]) -> list[int]:
    """Return the cells as such, or none of them if they are not."""
    texts = [tidy(str(cell)) for cell in cells]
    are_such = all(text.isdecimal() for text in texts) and len(set(texts)) == len(texts)
    return list(map(int, texts)) if are_such else []


def _could_count(numbers: list[int]) -> bool:
    """Tell whether distinct numbers rise from row to row, or leave none out."""
    if len(numbers) < _FEWEST_COUNTED:
        return False
    return numbers == sorted(numbers) or max(numbers) - min(numbers) < len(numbers)


def verdicts(
    table: Table, spare: list[int], has_result: np.ndarray
) -> tuple[list[str], np.ndarray]:
    """Return what the other columns say: why each run failed, or ""; and which are to come."""
    reasons, is_waiting = [""] * len(table.cells), np.zeros(len(table.cells), dtype=bool)
    for place in spare:
        title, cells = table.titles[place], table.cells[place]
        texts = ["" if is_blank(x) else normalize("NFKC", tidy(str(x))).rstrip(".!") for x in cells]
        kind, words = _kind_of(table, place), {text.lower() for text in texts}
        if _says_how_runs_went(kind):
            meanings = {text: _status_in(text, kind) for text in set(texts)}
            is_one_code = len(words) == 1 < len(texts)  # which says nothing, if it is unknown
            statuses = [
                Status.DONE if meanings[x] is None and is_one_code else meanings[x] for x in texts
            ]
        else:
            is_verdict = bool(words & {"pass", "passed"})
            statuses = [_note_in(*pair, is_verdict) for pair in zip(texts, has_result, strict=True)]
        for row, (text, status) in enumerate(zip(texts, statuses, strict=True)):
            if status is None:
                raise ValueError(
                    f"Row {cells.index[row]} of {table.name} has {text!r:.40} under {title!r}, "
                    "which does not say whether that run worked. If that is what the column is "
                    "for, head it 'status', and write 'ok', 'failed' or 'running'. If not, give it "
                    "another title and other words."
                )
            if status == Status.FAILED:
                where = "" if is_failure(text) else f" under {title!r}"
                reasons[row] = f"The sheet says {text!r}{where}."
            is_waiting[row] |= status == Status.PENDING
    return reasons, is_waiting


def _kind_of(table: Table, place: int) -> str:
    """Return the letters of a column's title, as "converged" for "Converged? (y/n)"."""
    kind = as_words(split_unit(table.titles[place])[0]).rstrip("?")
    is_worded = kind == "convergence" and not any(map(is_number, table.cells[place]))  # no residual
    return "converged" if is_worded else kind


def _says_how_runs_went(title: str) -> bool:
    return any(each.fullmatch(title) for each in (_STATUS, _TRUE_IF_DONE, _TRUE_IF_FAILED))


def _status_in(text: str, title: str) -> Status | None:
    """Return what a cell of such a column says of its run; None if that is unclear."""
    if not text or _DONE.fullmatch(text):
        return Status.DONE
    if is_to_come(text):
        return Status.PENDING
    if _STATUS.fullmatch(title) or not (text.lower() in _TRUTHS or is_number(text)):
        return Status.FAILED if is_failure(text) and text[0].isalpha() else None
    is_true = _TRUTHS.get(text.lower(), bool(text.strip("0.,")))
    return Status.DONE if is_true == bool(_TRUE_IF_DONE.fullmatch(title)) else Status.FAILED


def _note_in(text: str, has_result: bool, is_verdict: bool) -> Status | None:
    """Do the same for any other column. Beside a result, "fail" may judge the part, not the run."""
    if not says_failed(text):
        return Status.DONE
    if has_result and text.lower().startswith("fail") and "converge" not in text.lower():
        return Status.DONE if is_verdict else None
    return Status.FAILED
