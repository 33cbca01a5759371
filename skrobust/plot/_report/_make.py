"""Checking a report's arguments, filling in its template, and writing it."""

import mimetypes
import os
from html import escape
from importlib import import_module, resources
from pathlib import Path
from typing import Any

from ... import __version__
from ..._decision._result import RobustSetting
from ..._files import write_atomically
from ..._model._product import NoProductError
from ..._progress import showing_progress
from ..._runs import Units, check_units, units_by_column, unknown_units
from ..._threads import blas_threads_for
from ..._typing import FilePath
from .._models import Placed, place
from .._study import Study
from ._profiler import TAGS, profiler_record
from ._sections import Sections

# In order of need.
_SCRIPTS = (
    *("interpolation", "arrays", "model", "posterior", "responses", "goal"),  # which compute
    *("controls", "charts", "curves", "readout", "profiler"),  # which show
)
_FRAME_HEIGHT = 760  # pixels, in a notebook, where the reader can drag it taller


class Report:
    """What `make_report` returns. It shows in a notebook.

    Attributes
    ----------
    html : str
        The whole page.
    path : Path or None
        The file to which it was written, if any.
    """

    def __init__(self, html: str, path: Path | None) -> None:
        self.html, self.path = html, path

    def __repr__(self) -> str:
        where = f"in {self.path}" if self.path else "not written; pass path=, or use its html"
        return f"<report of {len(self.html) / 1e6:.1f} MB, {where}>"

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles and scripts from the notebook's, and MathJax out.
        return (
            f'<div style="height:{_FRAME_HEIGHT}px;resize:vertical;overflow:hidden">'
            '<iframe title="Report" sandbox="allow-scripts" '
            f'style="width:100%;height:100%;border:0" srcdoc="{escape(self.html)}"></iframe></div>'
        )


def make_report(
    estimator: Any, result: Any = None, *, path: FilePath | None = None, units: Units = None
) -> Report:
    """Make one HTML page of a study, with a live profiler, for people who have no Python.

    It leads with the setting, the goal, the limits and any warning. It needs no server and no
    network. Making it needs the ``plot`` extra.

    Parameters
    ----------
    estimator : RobustGPEvaluator, RobustSearch, Campaign or DesignStudy
        The fitted model. If the page cannot evaluate its regressor, it has plots in place of the
        profiler, and says why.
    result : RobustSetting, Series or mapping, default=None
        What this model's ``optimize`` returned, or just a setting. If None, the result of a search
        or a campaign, or else the middle of the ranges.
    path : str or path, default=None
        The file to write, such as ``"bracket.html"``.
    units : dict or str, default=None
        The responses' units by name, or that of the only one. A `Cost` or a response function can
        have one too, under its function's name.

    Returns
    -------
    report
        It shows in a notebook, and has the page's text in ``html`` and the file in ``path``.

    Raises
    ------
    ValueError
        If the model is not fitted, the result is of another model, or `units` names no response or
        contradicts the model's own.
    OSError
        If `path` cannot be written.

    Examples
    --------
    >>> from skrobust import DesignStudy, RobustDesign, make_report, problems
    >>> problem = problems.lr_circuit()
    >>> study = DesignStudy(RobustDesign(problem.factors, random_state=0), problem.simulator).fit()
    >>> report = make_report(study, study.model_.optimize(problem.objective), units="A")
    >>> "mean squared deviation of response from 10 A" in report.html
    True
    """
    environment, target = _template_environment(), _checked_path(path)
    if isinstance(result, os.PathLike) or (isinstance(result, str) and result.endswith(".html")):
        raise TypeError(f"The second argument is a result. Give the file as path={str(result)!r}.")
    study = Study(estimator, result, is_quiet=True)  # the page itself gives every warning
    _add_units(study, check_units(units))
    with (
        showing_progress("Making the report", study.evaluator.progress),
        blas_threads_for(len(study.fit.runs)),
    ):
        found = _own_result(study)
        html = _page(environment, study, place(study), found)
    if target:
        try:
            write_atomically(target, html.encode(errors="replace"))
        except OSError as error:
            raise _unwritable(type(error), target, error.strerror) from error
    return Report(html, target)


def _page(environment: Any, study: Study, placed: Placed, result: RobustSetting | None) -> str:
    profiler, reason = None, ""
    try:
        profiler = profiler_record(study, placed, result.verdicts if result else [])
    except NoProductError as error:
        reason = str(error)
    folder = resources.files(__package__) / "page"
    return environment.get_template("report.html").render(
        study=Sections(study, placed, result),
        profiler=profiler,
        tags=TAGS,
        why_static=reason,
        style=(folder / "report.css").read_text("utf-8"),
        scripts=[(folder / f"{name}.js").read_text("utf-8") for name in _SCRIPTS],
        version=__version__,
    )


def _template_environment() -> Any:
    try:
        jinja2, _ = map(import_module, ("jinja2", "matplotlib"))
    except ImportError as error:
        raise ImportError(
            "A report needs matplotlib and Jinja2. Run: pip install matplotlib jinja2, or install "
            "skrobust[plot]."
        ) from error
    return jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _checked_path(path: Any) -> Path | None:
    """Return the file to write, or say before any work why it cannot be."""
    if path is None:
        return None
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name, such as 'report.html'; got {path!r}.")
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise _unwritable(IsADirectoryError, target, "it is a folder")
    if not target.parent.is_dir():
        raise _unwritable(FileNotFoundError, target, "its folder does not exist")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise _unwritable(PermissionError, target, "it is read-only")
    if target.exists() and target.suffix.lower() not in (".html", ".htm"):  # it may hold runs
        raise FileExistsError(
            f"{target} exists and is no HTML file, so it was left as it is. Give a name that ends "
            "in .html."
        )
    if mimetypes.guess_type(target.name)[0] not in (None, "text/html"):
        raise ValueError(
            f"A report is an HTML file, so it cannot be called {target.name!r}. Give a name that "
            "ends in .html. For a PDF, print that from a browser."
        )
    return target


def _unwritable(kind: type[OSError], target: Path, cause: str | None) -> OSError:
    return kind(
        f"{target} cannot be written ({cause}). Give the path of a file in a folder that exists, "
        "is writable and has room."
    )


def _add_units(study: Study, units: Units) -> None:
    if complaint := unknown_units(units, study.fit.models, study.wording.names):
        raise ValueError(complaint)
    given = units_by_column(units, study.fit.models)
    for name, unit in given.items():
        if study.units.get(name, unit) != unit:
            raise ValueError(
                f"units gives {name!r} in {unit!r}, but the model has it in {study.units[name]!r}, "
                "and nothing is converted. Leave it out, or fit the model with the right unit."
            )
    study.units |= given


def _own_result(study: Study) -> RobustSetting | None:
    """Return the result to show; None for a plain setting. Refuse that of another model."""
    result = study.settings
    if not (isinstance(result, RobustSetting) and (account := result._account)):
        return None
    if account.question is None:
        raise ValueError(
            "result has lost its goal, whose functions did not survive a pickle. Call optimize "
            "again."
        )
    if not study.has_found(result):
        raise ValueError(
            "result is not from this model: it was found with other factors, runs or options, or "
            "has been edited since. Call this model's optimize again, or pass result.setting to "
            "see what this model makes of that setting."
        )
    return result
