"""Findings as data, and as warnings that point at the user's line."""

import inspect
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ._display import listed
from .exceptions import RobustWarning, UncertaintyWarning

_PACKAGE = str(Path(__file__).parent)
_OF_UNCERTAINTY = {
    *("poor_fit", "infeasible", "limit_in_doubt", "flat", "no_conflict"),
    *("error_unrun", "unsure_tail", "unsure_shares"),
}

_MOST_MESSAGES = 4  # of one kind; more would bury the other findings


@dataclass(frozen=True)
class Diagnostic:
    """One finding about an answer, as listed in `RobustSetting.diagnostics`.

    Attributes
    ----------
    code : str
        The kind of finding, such as ``"poor_fit"``. Programs should go by this, and not the words.
    severity : {"warning", "note"}
        A warning is a reason to doubt the answer, and is also raised as a `RobustWarning`.
    subject : str
        The factor, response or limit that it is about; "" if it is about the whole answer.
    message : str
        What was found.
    remedy : str
        What to do about it.

    Examples
    --------
    >>> from skrobust import Diagnostic
    >>> print(Diagnostic("range_end", "note", "x", "x is at its upper bound.", "Widen its range."))
    x is at its upper bound. Widen its range.
    """

    code: str
    severity: Literal["warning", "note"]
    subject: str
    message: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.message} {self.remedy}".strip()


def warning(code: str, subject: object, message: str, remedy: str) -> Diagnostic:
    """Return a finding that is a reason for doubt."""
    return Diagnostic(code, "warning", str(subject), message, remedy)


def distinct(findings: Iterable[Diagnostic]) -> list[Diagnostic]:
    """Keep the first finding of each kind on each subject."""
    first: dict[tuple[str, str], Diagnostic] = {}
    for each in findings:
        first.setdefault((each.code, each.subject), each)
    return list(first.values())


def by_kind(findings: Iterable[Diagnostic]) -> list[Diagnostic]:
    """Join the findings of each kind, to be read as one paragraph."""
    kinds: dict[str, list[Diagnostic]] = {}
    for each in findings:
        kinds.setdefault(each.code, []).append(each)
    return [
        Diagnostic(
            code,
            own[0].severity,
            ", ".join(dict.fromkeys(filter(None, (each.subject for each in own)))),
            _paragraph(own),
            " ".join(dict.fromkeys(filter(None, (each.remedy for each in own)))),
        )
        for code, own in kinds.items()
    ]


def _paragraph(findings: list[Diagnostic]) -> str:
    """Join the messages. Of many that are alike, only the first few are given whole."""
    alike = [each for each in findings if each.subject and each.remedy == findings[0].remedy]
    others = alike[_MOST_MESSAGES:] if len(alike) > _MOST_MESSAGES + 1 else []
    whole = " ".join(dict.fromkeys(each.message for each in findings if each not in others))
    subjects = listed([each.subject for each in others])
    return whole + f" Much the same holds for {subjects}." * bool(others)


def warn(findings: Iterable[Diagnostic], raised: set[tuple[str, str]] | None = None) -> None:
    """Raise those that are warnings, from the first frame outside this package.

    Given the codes and subjects that have been `raised`, it raises none twice.
    """
    raised = set() if raised is None else raised
    new = [x for x in findings if x.severity == "warning" and (x.code, x.subject) not in raised]
    raised.update((each.code, each.subject) for each in new)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for each in by_kind(new):
        category = UncertaintyWarning if each.code in _OF_UNCERTAINTY else RobustWarning
        warnings.warn(str(each), category, stacklevel=level)
