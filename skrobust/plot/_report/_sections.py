"""What a report says of a study: words, tables and images, for the template."""

import base64
import io
import re
import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._curves import curves_in, responses_in
from ..._decision._checks import Answer, diagnose
from ..._decision._in_use import moments_in_use
from ..._decision._result import RobustSetting
from ..._decision._words import (
    FATES,
    Lines,
    SpeltValue,
    Statement,
    is_share,
    levels_of,
    moment_lines,
    regret_lines,
    scatter_lines,
    spell_at,
    statements_of,
)
from ..._diagnostic import Diagnostic, by_kind, distinct
from ..._digits import spell_digits
from ..._display import titled
from ..._integration._moments import column_moments
from ..._model._model import modelled
from ..._progress import advance
from ...factors._wording import describe_factors
from ...objectives._specification import readers_in
from ...studies._sobol import contributions_at
from .._contributions import ContributionsDisplay, bars_of, height_for
from .._convergence import convergence_of
from .._curve import CurveDisplay, curve_table
from .._distribution import distribution_of
from .._effects import effects_of
from .._left_out import LeaveOneOutDisplay, left_out_of
from .._models import Placed, responses_to_show
from .._study import Study, count_starting_runs

SMALL = (4.4, 3.2)  # inches; at this size, text is still legible on a telephone
_PIXELS_PER_INCH = 96
# Text stays text, which keeps the file small. The salt makes the same study give the same file.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "skrobust", "axes.titlesize": "medium"}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f]")

_RUN_DIGITS = 6  # and more in a column whose values share their leading digits
_LEAST_SPREAD = 1e-3  # of that of all the runs; a greater one is drawn, however poor the fit
# A failure's reason may hold keys, paths or a program's output, and a report is passed round. So
# only what one of these finds is shown, with the first that does.
_KINDS_OF_FAILURE = {
    r"Timeout(?:Error|Expired): ": "timeout",
    r".*(?:ended with exit code|returned non-zero exit status) (\d+)\.": r"exit code \1",
    r".*was killed by signal (\d+) ": r"signal \1",
    r"((?:[A-Z][A-Za-z]*)?(?:Error|Exception|Exit)): ": r"\1",
}


class Image(NamedTuple):
    """An SVG image as a data address, with its text for readers who cannot see it."""

    source: str
    description: str
    width: int  # in pixels


def image_of(
    display: Any,
    description: str,
    size: tuple[float, float] = SMALL,
    shape: tuple[int, int] = (1, 1),
) -> Image:
    """Draw a display in matplotlib's default style, and leave pyplot's figures as they are."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the reader's fonts serve, and not ours
        figure, text = Figure(size, layout="constrained"), io.StringIO()
        display.plot(figure.subplots(*shape))
        figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    data = base64.b64encode(_NOT_IN_XML.sub("", text.getvalue()).encode(errors="replace")).decode()
    return Image(
        f"data:image/svg+xml;base64,{data}", description, round(_PIXELS_PER_INCH * size[0])
    )


class Sections:
    """Has an attribute or a method for each part of page/report.html."""

    def __init__(self, study: Study, placed: Placed, result: RobustSetting | None) -> None:
        self._study, self._placed, self.result = study, placed, result
        self._names = responses_to_show(study, None)
        self._account = result._account if result else None
        self.n_runs, self.is_given = len(study.fit.runs), study.settings is not None
        self._has_failed = ~study.fit.runs.has_values
        self.n_failed, self.has_tolerances = self._has_failed.sum(), placed.region.space.tolerances
        self.is_plug_in = bool(study.question and study.question.is_plug_in)
        self.has_posterior = all(x.has_posterior for x in modelled(placed.models).values())

    @property
    def levels(self) -> dict[str, SpeltValue]:
        """The setting."""
        return (
            self._account.levels
            if self._account
            else levels_of(self._placed.base, self._placed.region)
        )

    def statements(self) -> list[Statement]:
        """Return the goal and each limit."""
        question = self._study.question
        if not (self._account and question):
            return []
        return list(statements_of(self.result, question, self._study.wording, self._account.in_use))

    @property
    def knobs(self) -> Lines:
        """How each adjustment is set, and what it does at the result."""
        return self._account.in_use.lines if self._account else []

    @property
    def remarks(self) -> list[str]:
        """The regret bound, why a search stopped early, any scatter, and the result's notes."""
        account, question, wording = self._account, self._study.question, self._study.wording
        if not (self.result and account and question):
            return []
        regret = regret_lines(self.result.regret_bound, question.objective, wording)
        notes = [each for each in by_kind(self.result.diagnostics) if each.severity == "note"]
        return [
            *(f"{text[0].upper()}{text[1:]}." for _, text in regret),
            *filter(None, [account.stop_reason]),
            *(f"Scatter: {text}." for _, text in scatter_lines(self._placed.models, wording)),
            *(f"{each.code.replace('_', ' ').capitalize()}: {each}" for each in notes),
        ]

    @property
    def has_shares(self) -> bool:
        """Whether the goal or a limit is a share of parts."""
        if not (question := self._study.question):
            return False
        asked = [question.objective, *(each.objective for each in question.constraints)]
        return any(map(is_share, asked))

    def moments(self) -> list[tuple[str, str]]:
        """Return each response's mean and standard deviation."""
        models = self._placed.models
        base, conditions = self._placed.base, self._study.conditions
        found = moments_in_use(models, base, conditions)
        table = pd.DataFrame(np.vstack(list(found.values())), list(found), ["mean", "std"])
        return moment_lines(table, models, self._study.wording, conditions)

    @cached_property
    def _warnings(self) -> list[Diagnostic]:
        """The result's, and any that the other responses earn at its setting."""
        study, placed = self._study, self._placed
        answer = Answer(study.fit, placed.models, placed.base[None], study.wording)
        findings = [*(self.result.diagnostics if self.result else ()), *diagnose(answer)]
        return [each for each in distinct(findings) if each.severity == "warning"]

    def warnings(self) -> list[str]:
        """Return the reasons to doubt the figures."""
        texts = list(map(str, by_kind(self._warnings)))
        if not self._placed.region.allows_settings(self._placed.base[None])[0]:
            texts.insert(0, "This setting is forbidden: the study's own rule does not allow it.")
        return texts

    def effects(self) -> Iterator[Image]:
        """Yield what stands in for the profiler, where that cannot be live."""
        count = len(self._placed.region.space.controls)
        for name in self._names:
            display = effects_of(self._study, self._placed, name)
            description = f"The mean and sd of {display.name} against each control"
            yield image_of(display, description, (2.2 + 2.2 * count, 5.4), (2, count))

    def distributions(self) -> Iterator[Image]:
        """Yield each response against its limits, and each function of them that the goal has."""
        study = self._study
        for name in self._choices():
            advance()
            placed = self._placed.for_response(study, name)
            title = placed.title(study, name)
            if not callable(name) and name in curves_in(placed.models):
                curve = CurveDisplay(curve_table(study, placed, name), title)
                yield image_of(curve, f"The curve {title} under its mask", (5.6, 5.0), (2, 1))
            elif self.has_noise and not self._is_steady(name):
                display = distribution_of(study, placed, name, [""])
                yield image_of(display, f"The distribution of {title} against its limits")

    @property
    def has_noise(self) -> bool:
        """Whether anything varies at a given setting."""
        return bool(self._study.fit.space.distributions) or self._study.fit.scatter == "include"

    def _is_steady(self, choice: Any) -> bool:
        """Return whether a response's spread is too small to be told from the model's error.

        That is so for a mass, say, which no noise affects. Plots of it would show only that error.
        """
        models = self._placed.for_response(self._study, choice).models
        if callable(choice) or not (model := modelled(models).get(choice)):
            return False
        _, std = column_moments({choice: model}, self._placed.base[None])[choice][0]
        return bool(std <= min(model.loo_error, _LEAST_SPREAD) * model.spread)

    def _choices(self) -> list:
        question = self._study.question
        readers = readers_in(question.objective, question.constraints) if question else ()
        choices: list = [each.response for each in readers]
        return [*self._names, *dict.fromkeys(filter(callable, choices))]

    def contributions(self) -> Iterator[tuple[Image | None, list[str]]]:
        """Yield each response's sources of spread, with any warning that has not been given."""
        study, placed = self._study, self._placed
        setting = pd.DataFrame([placed.base], columns=placed.region.space.setting_names)
        given = {each.code for each in self._warnings}
        is_bounded = bool(study.fit.space.bounded)
        for choice in self._choices() if self.has_noise or is_bounded else ():
            name = study.wording.response(choice)
            if not is_bounded and self._is_steady(choice):
                yield None, [f"{name} varies too little with the noise for the model to resolve."]
                continue
            try:
                table, found = contributions_at(study.fit, setting, choice)
            except ValueError as error:  # it has no noise, or no value for some of that
                yield None, [f"{name}: {error}"]
                continue
            name += spell_at(table.attrs.get("at"))
            notes = [f"{name}: {each}" for each in found if each.code not in given]
            if table.isna().all(axis=None):
                yield None, notes
                continue
            if len(table) == 1:
                yield None, [f"{name}: {table.index[0]} is the only source of noise.", *notes]
                continue
            size = SMALL[0], height_for(len(table))
            description = f"The sources of the spread of {name}: " + ", ".join(
                f"{source} {share:.0%}" for source, share in bars_of(table)["total"].items()
            )
            yield image_of(ContributionsDisplay(table, name), description, size), notes

    def fits(self) -> Iterator[Image]:
        """Yield each response's leave-one-out predictions."""
        for name in self._names:
            display = LeaveOneOutDisplay(*left_out_of(self._study, name))
            yield image_of(
                display, f"Each run of {display.name} against its prediction from the others"
            )

    def progress(self) -> Image | None:
        """Return the search's progress, if there was a search."""
        if not self._study.chooses_runs:
            return None
        display = convergence_of(self._study)
        if len(display.history) < 2:
            return None
        return image_of(display, f"The best {display.name} against the number of runs", (5.6, 3.4))

    def factors(self) -> list[tuple[str, str, str]]:
        """Return each factor's name, role and values."""
        return list(describe_factors(self._study.fit.space))

    def runs(self) -> tuple[list[str], list[list[str]], list[str]]:
        """Return the titles and the cells of the runs, and the curves that are left out."""
        fit, wording = self._study.fit, self._study.wording
        curves = curves_in(fit.runs.columns)
        numbers = [name for name in responses_in(fit.runs.columns) if name not in curves]
        titles = ["run", *(titled(name, fit.space.units.get(name)) for name in fit.space.names)]
        columns = [
            fit.runs.inputs.index,
            *fit.space.columns_of(fit.runs.inputs.to_numpy()).values(),
        ]
        titles += map(wording.title, numbers)
        columns += [fit.runs.y[name].to_numpy() for name in numbers]
        if any(remarks := self._remarks()):
            titles, columns = [*titles, "remarks"], [*columns, remarks]
        cells = list(map(list, zip(*map(_cells, columns), strict=True)))
        return titles, cells, list(map(wording.response, curves))

    def _remarks(self) -> list[str]:
        study, fit = self._study, self._study.fit
        n_starting = count_starting_runs(study.estimator)
        mistakes = {each.position for found in fit.outliers.values() for each in found}
        remarks = []
        for position, reason in enumerate(fit.runs.reasons):
            own = []
            if n_starting is not None:
                own.append("starting" if position < n_starting else "chosen later")
            if self._has_failed[position]:
                own.append(_failure(reason))
            remarks.append(
                "; ".join(own + [f"outlier, {FATES[fit.outlier_rule]}"] * (position in mistakes))
            )
        return remarks


def _failure(reason: Any) -> str:
    """Say that a run failed and, if its reason shows it, in what way."""
    for pattern, kind in _KINDS_OF_FAILURE.items():
        if match := re.match(pattern, str(reason)):
            return f"failed: {match.expand(kind)}"
    return "failed"


def _cells(column: Any) -> list[str]:
    numbers = [each for each in column if isinstance(each, float) and np.isfinite(each)]
    width = np.ptp(numbers) if numbers else 0
    shared = int(np.log10(max(np.abs(numbers).max() / width, 1))) if width else 0
    return [_cell(each, min(_RUN_DIGITS + shared, np.finfo(float).precision)) for each in column]


def _cell(value: Any, digits: int) -> str:
    if not isinstance(value, float):
        return str(value)
    return spell_digits(value, digits) if np.isfinite(value) else ""
